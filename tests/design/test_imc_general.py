import control as ct
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import (
    CIRCLE,
    any_lags,
    at,
    closed_loop,
    markov,
    peak_sensitivity,
    radius,
    random_lags,
    sampled_outputs,
    sampling_times,
    seeds,
)
from scipy.linalg import toeplitz

import imctools as imt

s = ct.tf("s")
rings = pytest.mark.filterwarnings("ignore:An input rings")
fragile = pytest.mark.filterwarnings("ignore:The peak sensitivity")


def optimal(model, dt, **options):
    return imt.imc(model, dt, factorization="optimal", alpha=0, **options)


def cost(model, controller, r, samples, weight=1, move_weight=0):
    run = imt.simulate(model, controller, (samples - 1) * controller.dt, setpoint=r, substeps=1)
    errors, moves = np.atleast_2d(run.y - run.r), np.diff(np.atleast_2d(run.u), prepend=0)
    return np.square(errors.T * weight).sum() + np.square(moves.T * move_weight).sum()


def solved_at(sys):
    """Values by Gaussian elimination, which unlike python-control's route is blind to scaling."""
    return sys.D + sys.C @ np.linalg.solve(
        CIRCLE[:, None, None] * np.eye(sys.nstates) - sys.A, sys.B
    )


def variation(run):
    peaks = np.abs(np.atleast_2d(run.u)).max(axis=1)
    return np.max(run.total_variation_per_input / np.maximum(peaks, 1e-9 * peaks.max()))


@rings
def test_the_least_squared_errors_of_the_thesis_plants():
    plants = imt.plants
    for plant, dt, r, least in (
        (plants.thesis_nmp(), 4, 1, 4.8872),
        (plants.wood_berry(), 1, [0.75, 0], 1.1250),
        (plants.wood_berry_unbalanced(), 1, [0.75, 0], 1.8926),
    ):
        assert cost(plant, optimal(plant, dt), r, 200) == pytest.approx(least, abs=5e-5)


def test_the_unbalanced_column_beats_ogunnaike_ray_at_less_effort():
    plant = imt.plants.wood_berry_unbalanced()
    runs = [
        imt.simulate(plant, optimal(plant, 1, move_weight=w), 100, setpoint=[0.75, 0])
        for w in (1, 2, 3)
    ]
    assert_allclose(
        [(run.iae, run.effort) for run in runs[::2]], [(3.61, 1.44), (5.11, 0.88)], atol=5e-3
    )
    assert runs[1].iae < 5
    assert runs[1].effort < 1.086


@rings
@given(seeds, st.sampled_from([(1, 1), (2, 2), (3, 3), (1, 2), (2, 3)]), st.booleans())
def test_optimal_equals_brute_force_least_squares(seed, shape, weighted):
    rng, lags, (p, m), samples = np.random.default_rng(seed), random_lags(seed, *shape), shape, 260
    r, weight = rng.normal(size=p), rng.uniform(0.5, 2, p)
    moves = rng.uniform(0.2, 2, m) * (weighted and p == m)
    step = lags.step(1.9 * np.arange(samples))
    free = samples - 60  # the last moves are held, or a bad zero's cost could be put off for ever
    G = np.block(
        [[weight[i] * toeplitz(step[i, j], np.zeros(free)) for j in range(m)] for i in range(p)]
    )
    matrix = np.vstack([G, np.diag(np.repeat(moves, free))])
    target = np.append(np.repeat(weight * r, samples), np.zeros(m * free))
    least = np.square(matrix @ np.linalg.lstsq(matrix, target)[0] - target).sum()
    try:
        controller = optimal(lags.system(), 1.9, output_weight=weight, move_weight=moves)
    except imt.AccuracyWarning:  # spare inputs that would need moves of 1e8 and more
        assume(p == m)
        raise
    assert cost(lags.system(), controller, r, samples, weight, moves) == pytest.approx(
        least, rel=1e-3
    )


@given(any_lags, sampling_times)
def test_the_default_is_robust_calm_and_without_offset(lags, dt):
    model, p = lags.system(), len(lags.gain)
    controller = imt.imc(model, dt)
    closed = closed_loop(model, controller)
    assert radius(closed) < 1
    assert_allclose(
        np.atleast_2d(closed.dcgain()), lags.gain @ np.linalg.pinv(lags.gain), atol=1e-8
    )
    assert peak_sensitivity(model, controller) <= 1.6
    for r in np.eye(p):
        assert variation(imt.simulate(model, controller, 150, setpoint=r, substeps=1)) <= 5
    assert ("regularized" in controller.info["reason"]) == (
        controller.settings["factorization"] == "optimal"
    )


@given(any_lags, sampling_times, seeds)
def test_the_units_of_the_inputs_do_not_change_the_loop(lags, dt, seed):
    before = imt.imc(lags.system(), dt)
    units = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, lags.gain.shape[1])
    lags.gain = lags.gain * units
    after = imt.imc(lags.system(), dt)
    assert_allclose(
        units[:, None] * solved_at(after.q),
        at(before.q),
        atol=1e-6 + 100 * before.info.get("residual", 0),
    )


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_uneven_output_units_do_not_make_the_loop_sluggish(unit):
    plant = imt.plants.wood_berry_unbalanced()
    errors = []
    for scale in (np.ones(2), np.array([1, unit])):
        model = np.diag(scale) * plant
        controller = imt.imc(model, 0.7)
        assert controller.info["ms"] <= 1.6
        errors.append(
            (imt.simulate(model, controller, 300, setpoint=scale).iae_per_output / scale).sum()
        )
    assert errors[1] < 1.6 * errors[0]


@pytest.mark.parametrize("dt", [1, 0.5, 0.1])
def test_the_ogunnaike_column_does_not_ring(dt):
    plant = imt.plants.ogunnaike_ray()
    controller = imt.imc(plant, dt)
    assert controller.info["ms"] <= 1.6
    for r in np.eye(3):
        assert variation(imt.simulate(plant, controller, 150, setpoint=r, substeps=1)) <= 5


@pytest.mark.parametrize(
    "model",
    [
        imt.from_impulse_response([0, 1, 1], 1),
        imt.from_impulse_response([0, 1, 0.999999], 1),
        imt.from_impulse_response([0, 0, 1, -1, 1], 1),
        imt.from_impulse_response(np.convolve([0, 1, 2, 1], 0.8 ** np.arange(60)), 1),
        imt.from_step_response(
            random_lags(1, 2, 2).step(np.arange(70.0))
            + 0.01 * np.random.default_rng(0).normal(size=(2, 2, 70)),
            1,
        ),
        imt.c2d(imt.delay(3), 1),
    ],
)
def test_zeros_on_the_circle_and_measured_models(model):
    controller = imt.imc(model)
    assert radius(closed_loop(model, controller)) < 0.999
    assert peak_sensitivity(model, controller) <= 1.6
    assert variation(imt.simulate(model, controller, 300, setpoint=np.eye(model.noutputs)[0])) <= 5


MIXED = imt.with_delay(
    ct.tf([[[1], [0.5]], [[0.3], [2]]], [[[5, 0], [3, 1, 0]], [[4, 1], [6, -1]]]),
    [[1, 2.2], [0.5, 0.3]],
)
DENSE = imt.with_delay(
    ct.ss(
        [[0.1, 1, 0], [0, -0.5, 0.2], [0.02, 0, -1]],
        [[0, 1], [1, 0], [1, 1]],
        [[1, 0, 0], [1, 1, 1]],
        0,
    ),
    input_delay=[0.4, 1],
)
LASTING = [
    imt.delay(2.3) / s,
    -1e-3 * imt.delay(1) * (1 - 2 * s) / (s * (5 * s + 1)),
    imt.delay(1) / s**2,
    imt.delay(0.2) / (s**2 + 1),
    imt.plants.thesis_unstable(),
    imt.delay(0.3) / (s**2 - 0.2 * s + 0.5),
    ct.tf([0.1], [1, -1, 0, 0, 0], 0.25),
    imt.with_delay(ct.tf([[[1], [0.5]], [[-0.4], [1]]], [[[1, 0]] * 2] * 2), [[1, 2], [1.6, 0.7]]),
    ct.c2d(1 / (s**2 * (s + 1)), 0.25),
    MIXED,
    MIXED[0, :],
    DENSE,
]


@fragile
@rings
@pytest.mark.parametrize("model", LASTING)
@pytest.mark.parametrize(
    "options", [{}, {"filter_time": 4, "factorization": "optimal", "move_weight": 0.1}]
)
def test_integrating_and_unstable_plants_have_no_hidden_mode_and_no_offset(model, options):
    controller = imt.imc(model, 0.25, **options)
    closed = closed_loop(model, controller)
    assert radius(closed) < 0.9999
    assert_allclose(at(closed), at(controller.model) @ at(controller.q), atol=1e-7)
    load = ct.feedback(imt.c2d(model, 0.25), controller)
    assert_allclose(load.dcgain(), 0, atol=1e-7)
    assert_allclose(np.atleast_2d(closed.dcgain()), np.eye(model.noutputs), atol=1e-8)


def test_an_integrator_gets_the_textbook_filter():
    """Brosilow's and Morari's filter for 1/s: a lead over a double lag, with F'(1) fixed."""
    controller = imt.imc(imt.delay(3) / s, 1, factorization="diagonal", alpha=0.8)
    washout = (CIRCLE - 1) / (CIRCLE - 0.8)
    expected = CIRCLE**-4 * 0.2 / (1 - 0.8 / CIRCLE) * (1 + (4 + 4) * 0.2 * washout)
    assert_allclose(closed_loop(imt.delay(3) / s, controller)(CIRCLE), expected)


def test_too_much_delay_for_an_unstable_pole_is_explained():
    with pytest.warns(imt.DesignWarning, match=r"pole at s = 1, which grows 3.49-fold"):
        imt.imc(imt.delay(1) / (s - 1), 0.25)


@pytest.mark.parametrize(
    "model", [ct.ss([[1, 0], [0, -1]], [[0], [1]], [[1, 1]], 0), (s - 1) / ((s - 1) * (s + 2))]
)
def test_a_hidden_unstable_mode_is_refused(model):
    with pytest.raises(imt.DesignError, match=r"no input reaches|zero"):
        imt.imc(model, 0.1)


def test_a_bound_that_the_filter_order_rules_out_still_gives_a_live_loop():
    level = 0.1 * imt.delay(2) / s
    with pytest.warns(imt.DesignWarning, match="lower filter_order"):
        controller = imt.imc(level, 0.5, factorization="diagonal", filter_order=3)
    assert imt.simulate(level, controller, 400, setpoint=1).iae < 40


def test_a_resonance_does_not_cost_the_bound():
    assert imt.imc(imt.delay(0.2) / (s**2 + 1), 0.1).info["ms"] <= 1.6
    assert imt.imc(imt.delay(1.3) / (s**2 + 0.04 * s + 1), 0.4, load_filter=True).info["ms"] <= 1.6


def test_a_nearly_singular_gain_is_named():
    model = imt.fopdt([[1, 2], [2, 4.001]], [[8, 5], [3, 11]], [[1.3, 0.4], [2.6, 3.1]])
    with pytest.warns(imt.DesignWarning, match="nearly singular"):
        imt.imc(model, 1)


def test_feedforward_leaves_no_offset_behind_a_ramp():
    den = [[[1, 0], [1, 0]], [[4, 1], [3, 1]]]
    model = imt.with_delay(ct.tf([[[1], [0.5]], [[1], [-1]]], den), [[1, 2.5], [0.3, 1]])
    controller = imt.imc(model, 0.5, disturbance_model=model[:, 0])
    run = imt.simulate(model, controller, 400, disturbance=1, disturbance_model=model[:, 0])
    assert_allclose(run.y[:, -1], 0, atol=1e-8)


def test_a_filter_of_higher_order():
    model = imt.fopdt(2, 10, 3)
    controller = imt.imc(model, 1, alpha=0.6, filter_order=3)
    assert_allclose(
        closed_loop(model, controller)(CIRCLE), CIRCLE**-4 * (0.4 / (1 - 0.6 / CIRCLE)) ** 3
    )
    assert 1.59 < peak_sensitivity(model, imt.imc(model, 1, filter_order=3)) <= 1.6


@pytest.mark.parametrize(
    "model",
    [imt.fopdt(2, 200, 4.5), imt.fopdt([[2, 1], [-1, 3]], [[200, 5], [4, 150]], [[2, 4], [5, 3]])],
)
def test_a_load_filter_takes_the_slow_pole_out(model):
    tails = []
    for load_filter in (False, True):
        controller = imt.imc(model, 1, load_filter=load_filter)
        assert controller.info["ms"] <= 1.6
        tails.append(np.abs(imt.simulate(model, controller, 400, input_load=1).y[..., -1]).max())
    assert tails[1] < 1e-6 < 1e-3 < tails[0]


@pytest.mark.parametrize("model", [imt.fopdt(2, 100, 3), imt.delay(3) / s])
def test_set_point_and_load_are_tuned_apart(model):
    one, two = (
        imt.imc(model, 1, filter_time=8, load_filter=True, setpoint_time=t) for t in (None, 2)
    )
    assert_allclose(at(two), at(one))
    expected = 1 - np.exp(-np.maximum(np.arange(41) - 3, 0) / 2)
    assert_allclose(
        sampled_outputs(imt.simulate(model, two, 40, setpoint=1))[0], expected, atol=1e-10
    )
    loop = ct.interconnect([imt.c2d(model, 1), two.iosystem()], inputs="r[0]", outputs="y[0]")
    assert_allclose(ct.step_response(loop, 40).outputs, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "load"),
    [
        (imt.fopdt(2, 10, 3), imt.fopdt(-1, 4, 5.5)),
        (imt.delay(2) / s, imt.delay(3) * -0.5 / s),
        (imt.plants.wood_berry(), imt.plants.wood_berry().disturbance_model),
    ],
)
def test_causal_feedforward_cancels_the_disturbance(model, load):
    controller = imt.imc(model, 1, disturbance_model=load)
    run = imt.simulate(
        model, controller, 60, disturbance=np.cos(np.arange(61)), disturbance_model=load
    )
    assert_allclose(sampled_outputs(run), 0, atol=1e-9)
    assert controller.info["causal_share"] == pytest.approx([1])


def test_feedforward_that_comes_too_late_says_so():
    model, load = imt.fopdt(2, 10, 6), imt.fopdt(1, 4, 2)
    controller = imt.imc(model, 1, disturbance_model=load)
    effect = np.cumsum(markov(imt.c2d(load, 1), 200)[0, 0])
    run = imt.simulate(model, controller, 199, disturbance=1, disturbance_model=load)
    assert_allclose(sampled_outputs(run)[0], effect * (np.arange(200) < 7), atol=1e-10)
    feedback = np.square(effect - np.append(np.zeros(7), effect[:-7])).sum()
    assert controller.info["causal_share"] == pytest.approx(
        [1 - np.square(effect[:7]).sum() / feedback]
    )


@pytest.mark.parametrize("design", [imt.imc, lambda G, dt: imt.dmc(G, dt, horizon=20, moves=3)])
def test_levels_that_always_rise_together_are_explained(design):
    dens = [[[1, 1, 0], [3, 1, 0]], [[2, 1, 0], [1, 0]]]
    plant = imt.with_delay(ct.tf([[[1], [1]], [[1], [1]]], dens), [[1, 2], [3, 1]])
    with pytest.raises(imt.DesignError, match=r"an integrator that no input reaches.*singular"):
        design(plant, 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_spare_inputs_do_not_make_the_default_design_fragile(seed):
    rng, shape = np.random.default_rng(seed), (2, 3)
    gain = np.eye(*shape) + rng.uniform(-0.6, 0.6, shape)
    tau, delay = rng.uniform(3, 20, shape), rng.uniform(0, 4, shape)
    controller = imt.imc(imt.fopdt(gain, tau, delay), 1)
    for factors in rng.uniform(0.9, 1.1, (15, 2, *shape)):
        assert (
            radius(closed_loop(imt.fopdt(gain * factors[0], tau, delay * factors[1]), controller))
            < 1
        )
