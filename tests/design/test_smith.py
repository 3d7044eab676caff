import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import at, closed_loop, late_load, radius, sampling_times, square_lags

import imctools as imt

s = ct.tf("s")
UNSTABLE = imt.plants.thesis_unstable()


@pytest.mark.parametrize(
    ("plant", "gain", "error"),
    [(imt.plants.thesis_mp(), 3.03, 11.54), (imt.plants.thesis_nmp(), 0.6, 25.545)],
)
def test_figures_4_4_and_4_6(plant, gain, error):
    controller = imt.smith_predictor(plant, imt.velocity_pi(gain, 0.67, 4), 4)
    assert imt.simulate(plant, controller, 400, output_load=late_load).iae == pytest.approx(
        error, abs=0.003
    )


def test_figures_4_28_and_4_30():
    primary = imt.velocity_pi([0.670, -0.385], [0.942, 0.933], 1)
    for plant, error in (
        (imt.plants.wood_berry(), 3.747),
        (imt.plants.wood_berry_unbalanced(), 8.260),
    ):
        run = imt.simulate(plant, imt.ogunnaike_ray(plant, primary, 1), 100, setpoint=[0.75, 0])
        assert (run.iae, run.effort) == pytest.approx((error, 1.086), abs=5e-4)
    default = imt.ogunnaike_ray(plant, dt=1).settings["primary"].settings
    assert_allclose([default["gain"], default["phi"]], [[0.670, -0.385], [0.942, 0.933]], atol=3e-3)


@given(square_lags, sampling_times, st.booleans())
def test_a_smith_predictor_equals_its_imc_form(lags, dt, decouple):
    n, model = len(lags.gain), lags.system()
    primary = imt.velocity_pi(0.1 * (np.ones(n) if decouple else 1 / np.diag(lags.gain)), 0.9, dt)
    c = np.linalg.inv(lags.gain) @ at(primary) if decouple else at(primary)
    lags.delay *= 0
    q = c @ np.linalg.inv(np.eye(n) + at(imt.c2d(lags.system(), dt)) @ c)
    expected = q @ np.linalg.inv(np.eye(n) - at(imt.c2d(model, dt)) @ q)
    plain = ct.ss(primary.A, primary.B, primary.C, primary.D, dt)
    controllers = [imt.ogunnaike_ray(model, one, decouple=decouple) for one in (primary, plain)]
    for controller in controllers + ([] if decouple else [imt.smith_predictor(model, primary)]):
        assert_allclose(at(controller), expected, rtol=1e-8, atol=1e-10)
        assert_allclose(at(controller.q), q, rtol=1e-8, atol=1e-10)
        assert np.sum(controller.poles() == 1) == n


def test_discrete_models_lose_the_same_delay():
    model = imt.plants.wood_berry()
    assert_allclose(at(imt.ogunnaike_ray(imt.c2d(model, 1))), at(imt.ogunnaike_ray(model, dt=1)))


def test_the_continuous_predictor_leaves_only_the_delay():
    model = imt.fopdt(1, 10, 5)
    closed = imt.feedback(model * imt.smith_predictor(model, 1 + 1 / (10 * s)))
    t = np.linspace(0, 40, 41)
    assert_allclose(
        imt.step_response(closed, t).outputs, 1 - np.exp(-np.maximum(t - 5, 0) / 10), atol=1e-9
    )


MIXED = imt.with_delay(
    ct.tf([[[0.2], [0.05]], [[0.3], [2]]], [[[1, 0], [2, 1, 0]], [[5, 1], [20, -1]]]),
    [[2, 2.5], [1.5, 1]],
)


@pytest.mark.filterwarnings("ignore:The peak sensitivity")
@pytest.mark.parametrize(
    ("model", "primary", "dt"),
    [
        (0.2 * imt.delay(4.3) / s, imt.PID(2, 10), 0.5),
        (0.2 * imt.delay(4.3) / s, 2, 0.5),
        (imt.c2d(0.2 * imt.delay(4) / s, 0.5), 2, None),
        (UNSTABLE, imt.PID(6, 8), 0.5),
        (MIXED, imt.velocity_pi([2, 4], 0.95, 0.5), 0.5),
    ],
)
@pytest.mark.parametrize("filter_time", [None, 6])
def test_the_filtered_predictor_is_internally_stable_without_offset(
    model, primary, dt, filter_time
):
    controller = imt.smith_predictor(model, primary, dt, filter_time=filter_time)
    assert radius(closed_loop(model, controller)) < 0.999
    run = imt.simulate(model, controller, 1500, setpoint=1, input_load=0.3, substeps=1)
    assert_allclose(run.y[..., -1], 1, atol=1e-8)


def test_the_filter_leaves_the_set_point_response_alone():
    primary, rational = imt.PID(2, 10).discrete(0.5), 0.2 / s
    controller = imt.smith_predictor(rational * imt.delay(4), primary, filter_time=6)
    free = ct.step_response(closed_loop(rational, primary), 30).outputs
    run = imt.simulate(rational * imt.delay(4), controller, 34, setpoint=1, substeps=1)
    assert_allclose(run.y[8:], free, atol=1e-10)


def test_the_inferential_predictor_mirrors_an_inverse_response():
    model, x = imt.plants.thesis_nmp(8), 1j * np.geomspace(0.01, 3, 9)
    closed = imt.feedback(model * imt.inferential_smith(model, filter_time=4))
    assert_allclose(closed(x), np.exp(-8 * x) * (1 - 10 * x) / (1 + 10 * x) / (4 * x + 1))


def test_the_hybrid_scheme_designs_on_the_true_delayed_loop():
    scheme = imt.hybrid(UNSTABLE, 4, gain=2, design=imt.predictive_imc, horizon=10, moves=2)
    poles = np.log(scheme.controller.model.poles() + 1e-300) / 4
    assert np.abs(poles - (-0.055891 + 0.202941j)).min() < 1e-6
    run = imt.simulate(scheme.around(1.02 * UNSTABLE), scheme.controller, 600, setpoint=1)
    assert run.y[-1] == pytest.approx(1, abs=1e-6)


def test_a_digital_inner_loop():
    scheme = imt.hybrid(UNSTABLE, 1, gain=2, inner="digital")
    assert_allclose(at(scheme.stabilized), at(ct.feedback(2 * imt.c2d(UNSTABLE, 1))))
    assert imt.stability(scheme.stabilized, scheme.controller)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: imt.smith_predictor(imt.plants.thesis_nmp(), dt=4),
            "does not stabilize.*lower its gain",
        ),
        (
            lambda: imt.smith_predictor(
                imt.plants.wood_berry(), imt.velocity_pi([1, 1, 1], 0.9, 1)
            ),
            "sizes must match",
        ),
        (
            lambda: imt.smith_predictor(imt.fopdt(1, 1, 1), imt.velocity_pi(1, 0.9, 1), 2),
            r"dt=1\) but dt=2",
        ),
        (lambda: imt.smith_predictor(UNSTABLE, imt.PID(6, 8)), "Give dt"),
        (lambda: imt.ogunnaike_ray(MIXED, 1, 1), "Use smith_predictor"),
        (lambda: imt.velocity_pi([1, 2], [0.9, 0.9, 0.9], 1), "one per loop"),
        (lambda: imt.inferential_smith(UNSTABLE, filter_time=1), "stable model"),
        (lambda: imt.inferential_smith(MIXED, filter_time=1), "single loop"),
        (lambda: imt.hybrid(UNSTABLE, 4, gain=0.9), "gain=0.9 does not stabilize"),
        (lambda: imt.hybrid(UNSTABLE, 4, gain=2.92), "gain=2.92 does not stabilize"),
    ],
)
def test_bad_input_says_what_to_use(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_continuous_predictor_prints_in_lowest_terms():
    """With the lag cancelled, C0 G0 = 1/(5 s), so C = (10 s + 1)/(2 (5 s + 1 - exp(-3 s)))."""
    controller = imt.smith_predictor(imt.fopdt(2, 10, 3), imt.PID(1, 10))
    assert str(controller).endswith("\n(5 s + 0.5)/(5 s + 1 - exp(-3 s))")
