import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import imctools as imt

LAG = np.concatenate([np.zeros(3), 0.4 * 0.7 ** np.arange(60)])


def coloured(rng, pole, shape):
    return lfilter([1], [1, -pole], rng.normal(size=shape))


def record(u, y, dt=1.0):
    return imt.PlantTest(dt * np.arange(np.shape(u)[-1]), u, y)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_correlated_inputs_and_offsets_leave_a_noise_free_estimate_exact(unit):
    rng = np.random.default_rng(0)
    delay = np.array([[0, 3], [8, 1], [5, 2]])  # one element never responds
    h = rng.uniform(0.2, 1, (3, 2, 8)) * (np.arange(8) >= delay[:, :, None])
    u = np.array([[1, 0], [0.8, 0.3]]) @ coloured(rng, 0.9, (2, 300))
    y = np.array([sum(lfilter(h[i, j], 1, u[j]) for j in range(2)) for i in range(3)])
    estimate = imt.cross_correlate(record(u[:, 50:] + 40, unit * (y[:, 50:] - 900), 0.1), 8)
    assert_allclose(estimate.impulse_response / unit, h, atol=1e-9)
    assert estimate.delay_samples.tolist() == delay.tolist()
    assert_allclose(estimate.model.dcgain() / unit, h.sum(axis=2), atol=1e-9)
    assert estimate.model.dt == 0.1


@pytest.mark.parametrize(("input_pole", "noise_pole"), [(0, 0), (0.9, 0), (0, 0.9), (0.8, 1)])
def test_the_standard_errors_are_the_scatter_of_repeated_tests(input_pole, noise_pole):
    rng, scores, gain_scores, delays = np.random.default_rng(1), [], [], []
    for _ in range(100):
        u = coloured(rng, input_pole, 600)
        y = lfilter(LAG, 1, u) + 0.2 * coloured(rng, noise_pole, 600)
        estimate = imt.cross_correlate(record(u, y), 20)
        scores.append((estimate.impulse_response - LAG[:20]) / estimate.standard_error)
        gain_scores.append((estimate.gain - LAG[:20].sum()) / estimate.gain_error)
        delays.append(estimate.delay_samples)
    assert 0.93 <= np.mean(np.abs(scores) < 1.96) <= 0.97
    assert np.sqrt(np.mean(np.square(gain_scores))) == pytest.approx(1, abs=0.25)
    assert delays.count(3) >= 96


def test_a_response_whose_single_terms_are_lost_in_the_noise_is_found():
    rng, h = np.random.default_rng(2), np.repeat([0, 0.05], [10, 30])
    u = imt.prbs(1023, seed=2)
    estimate = imt.cross_correlate(record(u, lfilter(h, 1, u) + rng.normal(size=1023)), 45)
    assert 10 <= estimate.delay_samples <= 20


def test_a_python_control_response_keeps_its_names():
    plant = ct.ss(0.5, 1, 1, 0, 2, inputs="steam", outputs="level")
    estimate = imt.cross_correlate(ct.forced_response(plant, inputs=imt.prbs(255, seed=0)), 20)
    assert_allclose(estimate.impulse_response, [0, *0.5 ** np.arange(19)], atol=1e-7)
    assert (estimate.delay_samples, estimate.time[1], estimate.model.output_labels) == (
        1,
        2,
        ["level"],
    )


def test_a_model_of_the_wood_berry_column_controls_it():
    column = imt.plants.wood_berry()
    test = imt.open_loop(column, imt.prbs(2047, inputs=2, seed=0), 2.0, noise=0.2, seed=0)
    estimate = imt.cross_correlate(test, 60)
    assert estimate.delay_samples.tolist() == [[1, 2], [4, 2]]
    assert_allclose(estimate.gain, column.dcgain(), atol=0.2)
    run = imt.simulate(column, imt.imc(estimate.model, filter_time=5), 400, setpoint=[1, 0])
    assert_allclose(run.y[:, -1], [1, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_test_of_the_tank_gives_a_controller_without_offset(seed):
    tank = imt.plants.blending_tank()
    test = imt.open_loop(
        tank, imt.prbs(510, amplitude=0.5, clock=2, seed=seed), 0.5, noise=0.1, seed=seed
    )
    estimate = imt.cross_correlate(test, 15)
    assert estimate.delay_samples == 1
    assert abs(estimate.gain - tank.linearize().dcgain()) < 3 * estimate.gain_error < 0.1
    run = imt.simulate(tank, imt.imc(estimate.model, filter_time=1), 30, setpoint=tank.y0 + 1)
    assert_allclose(run.y[-25:], 31.106, atol=1e-3)


def test_doubtful_estimates_warn():
    rng, u = np.random.default_rng(3), imt.prbs(511, seed=3)
    with pytest.warns(imt.AccuracyWarning, match="not died out in terms=6"):
        imt.cross_correlate(record(u, lfilter(LAG, 1, u)), 6)
    for y in (rng.normal(size=511), np.full(511, 0.1)):
        with pytest.warns(imt.AccuracyWarning, match="no response"):
            estimate = imt.cross_correlate(record(u, y), 10)
        assert (estimate.delay_samples, estimate.model.dcgain()) == (10, 0)


U = imt.prbs(100, seed=0)


def test_the_shortest_test_allowed_gives_an_estimate():
    assert imt.cross_correlate(record(U, np.roll(U, 2)), 45).delay_samples == 2


@pytest.mark.parametrize(
    ("test", "terms", "message"),
    [
        (record(U, U), 0, "terms=0"),
        (record(U, U), 46, "at least 102 samples"),
        (record(0 * U, U), 5, r"'u\[0\]' never moves"),
        (record([U, 2 * U], U), 5, "move together"),
        (record(imt.prbs(100, order=3, seed=0), U), 10, "repeat"),
        (record(np.arange(100) > 2, U), 10, "hardly move"),
        (imt.PlantTest(np.arange(100) ** 2, U, U), 5, "not evenly sampled"),
        (record(*[np.arange(30_000)] * 2), 2000, "limit of 50,000,000"),
    ],
)
def test_bad_input_names_its_cause(test, terms, message):
    with pytest.raises(ValueError, match=message):
        imt.cross_correlate(test, terms)


def test_a_bare_array_is_not_a_test():
    with pytest.raises(TypeError, match="Give a PlantTest"):
        imt.cross_correlate(U, 5)
