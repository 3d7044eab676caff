import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import CIRCLE, peak_sensitivity

import imctools as imt

s = ct.tf("s")
X = 1j * np.geomspace(0.01, 10, 7)
times = st.floats(0.1, 50)


def continuous_iae(sys, final):
    t = np.linspace(0, 150, 15001)
    return np.trapezoid(np.abs(imt.step_response(sys, t).outputs - final), t)


@given(st.floats(-5, 5).map(lambda kc: round(kc, 6)), times, times)
def test_the_three_forms_are_one_controller(kc, ti, td):
    pid = imt.PID(kc * (1 + td / ti), ti + td, ti * td / (ti + td))
    (kp, ki, kd), series = pid.parallel, pid.series
    assert_allclose(pid(X), kc * (1 + 1 / (ti * X)) * (1 + td * X), atol=1e-12)
    assert_allclose(pid(X), kp + ki / X + kd * X, atol=1e-12)
    assert_allclose(pid(X), series.kc * (1 + 1 / (series.ti * X)) * (1 + series.td * X), atol=1e-12)


@pytest.mark.parametrize("ti", [0.3, 7, np.inf])
@pytest.mark.parametrize(("td", "tf"), [(0, 0), (2, 0), (2, 0.3)])
def test_the_digital_form_is_the_backward_difference(ti, td, tf):
    pid = pickle.loads(pickle.dumps(imt.PID(-3, ti, td, tf=tf)))
    assert_allclose(pid.discrete(0.5)(CIRCLE), pid((1 - 1 / CIRCLE) / 0.5))


def test_a_saturated_pid_does_not_wind_up():
    running = imt.PID(2, 5, 1, tf=0.1).discrete(0.5).start(limits=imt.Limits(u_max=1))
    assert {running.step(1, 0) for _ in range(500)} == {1}
    assert max(running.step(1, 1.1) for _ in range(10)) < 1


def test_simc_on_an_integrator_and_a_lag():
    plant = imt.delay(1) / s
    pid = imt.simc(plant)
    assert pid.ideal == pytest.approx((0.5, 8, 0))
    assert continuous_iae(imt.feedback(plant, pid), 0) == pytest.approx(16.0, abs=0.01)
    plant = imt.fopdt(1, 4, 1)
    pid = imt.simc(plant)
    assert pid.ideal == pytest.approx((2, 4, 0))
    assert continuous_iae(imt.feedback(plant * pid), 1) == pytest.approx(2.17, abs=0.005)
    assert continuous_iae(imt.feedback(plant, pid), 0) == pytest.approx(2.00, abs=0.005)


def test_the_half_rule_on_skogestads_example():
    model = (
        (1 - 0.3 * s)
        * (1 + 0.08 * s)
        / ((2 * s + 1) * (s + 1) * (0.4 * s + 1) * (0.2 * s + 1) * (0.05 * s + 1) ** 3)
    )
    assert list(vars(imt.half_rule(model)).values()) == pytest.approx([1, 2.5, 0, 1.47])
    second = imt.half_rule(model, order=2)
    assert list(vars(second).values()) == pytest.approx([1, 2, 1.2, 0.77])
    assert_allclose(second.model(X), imt.sopdt(1, 2, 1.2, 0.77)(X))
    assert imt.simc(model, derivative=True).series == pytest.approx((2 / 1.54, 2, 1.2))


def figures(reduced, unit=1.0):
    return [reduced.gain, reduced.tau / unit, reduced.tau2 / unit, reduced.delay / unit]


def time_constant_form(gain, leads, lags):
    num, den = (np.poly(-1 / np.array(times)) * np.prod(times) for times in (leads, lags))
    return gain * np.atleast_1d(num), den


@pytest.mark.parametrize(
    ("leads", "lags", "delay", "expected"),
    [
        # A lead that is exactly 1.6 times a repeated lag, and one midway between two lags.
        ([-0.3, 0.08], [2, 1, 0.4, 0.2, 0.05, 0.05, 0.05], 0, [1, 2.5, 0, 1.47]),
        ([6], [9, 4], 1, [6 / 9, 4, 0, 1]),
        # A lead of exactly five dead times, and rules that hold for two effective delays.
        ([1.5], [10, 0.7], 0.3, [0.15, 0.7, 0, 0.3]),
        ([6, 3], [10, 8, 1], 0.3, [0.225, 1, 0, 0.3]),
        ([], [1] * 14, 0, [1, 1.5, 0, 12.5]),
    ],
)
def test_the_half_rule_does_not_rest_on_the_last_bits(leads, lags, delay, expected):
    rng = np.random.default_rng(0)
    num, den = time_constant_form(1, leads, lags)
    for _ in range(15):
        model = ct.tf(num, den * (1 + 2e-16 * rng.integers(-2, 3, len(den))))
        assert figures(imt.half_rule(imt.with_delay(model, delay))) == pytest.approx(expected)


def test_simc_takes_the_least_effective_delay_for_which_its_rules_hold():
    model = imt.with_delay(ct.tf(*time_constant_form(1, [6, 3], [10, 8, 1])), 0.3)
    assert imt.simc(model).ideal == pytest.approx((1 / (0.225 * 0.6), 1, 0))


@pytest.mark.parametrize(("gain", "unit"), [(1e-9, 1e-6), (1e9, 1e6), (1e-9, 1e6), (1, 1)])
def test_the_half_rule_keeps_a_zero_in_any_units(gain, unit):
    model = ct.tf(*time_constant_form(gain, [-2 * unit], np.array([5, 3, 1]) * unit))
    expected = pytest.approx([gain, 6.5, 0, 5.5], rel=1e-8, abs=0)
    assert figures(imt.half_rule(imt.with_delay(model, unit)), unit) == expected

    plain = ct.ss(ct.tf(*time_constant_form(1, [-2], [5, 3, 1])))
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    for change in (np.diag([1e-5, 1, 1e5]), np.diag([1e10, 1e5, 1]), rotation * [1e5, 1, 1e-5]):
        back = np.linalg.inv(change)
        A, B, C = back @ plain.A @ change, back @ plain.B, plain.C @ change
        model = ct.ss(A / unit, B / unit, gain * C, 0)
        assert figures(imt.half_rule(imt.with_delay(model, unit)), unit) == expected


def test_the_half_rule_on_repeated_poles_and_integrators():
    assert list(vars(imt.half_rule(3 / (s + 1) ** 8)).values()) == pytest.approx([3, 1.5, 0, 6.5])
    reduced = imt.half_rule(2 * imt.delay(1) / (s * (4 * s + 1)))
    assert_allclose(reduced.model(X), 2 * np.exp(-3 * X) / X)


@given(st.floats(0.1, 5), times, times, times)
def test_imc_pid_on_a_lag_with_delay(gain, tau, theta, time):
    pid = imt.imc_pid(imt.fopdt(-gain, tau, theta), filter_time=time)
    expected = (
        (2 * tau + theta) / (2 * time + theta) / -gain,
        tau + theta / 2,
        tau * theta / (2 * tau + theta),
    )
    assert (pid.kc, pid.ti, pid.td) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "closed"),
    [
        (2 / ((5 * s + 1) * (s + 1)), 1 / (3 * s + 1)),
        (2 / (4 * s**2 + s + 1), 1 / (3 * s + 1)),
        (2 / (s * (s + 1)), (6 * s + 1) / (3 * s + 1) ** 2),
    ],
)
def test_imc_pid_is_exact_without_delay(model, closed):
    assert_allclose(ct.feedback(model * imt.imc_pid(model, filter_time=3))(X), closed(X))


def test_the_nearest_pid_of_a_pid_is_itself():
    pid = imt.PID(-1.5, 9, 1.2, tf=0.12)
    nearest = imt.nearest_pid(pid.discrete(0.2), plant=imt.sopdt(-1, 8, 2, 2))
    assert nearest.pid.ideal == pytest.approx(pid.ideal, rel=1e-5)
    assert nearest.info["figures"]["load_iae"] == pytest.approx(9 / 1.5, rel=0.01)


@pytest.mark.filterwarnings("ignore:The peak sensitivity")
@pytest.mark.parametrize(
    "plant",
    [
        imt.fopdt(2, 1, 10),
        imt.sopdt(-2e3, 50, 20, 4),
        imt.plants.thesis_nmp(),
        imt.plants.thesis_unstable(),
        imt.delay(3) / s,
    ],
)
def test_the_nearest_pid_loses_little_and_reports_it(plant):
    nearest = imt.nearest_pid(imt.imc(plant, 0.5))
    own, design = nearest.info["figures"], nearest.info["design_figures"]
    assert own["ms"] == pytest.approx(peak_sensitivity(plant, nearest), rel=1e-3)
    assert own["ms"] < 1.15 * design["ms"]
    assert own["load_iae"] < 1.4 * design["load_iae"]
    assert "peak sensitivity" in repr(nearest)


def test_the_nearest_pid_of_a_continuous_design():
    model = imt.fopdt(2, 10, 1)
    nearest = imt.nearest_pid(
        imt.inferential_smith(model, filter_time=4), plant=model, derivative=False
    )
    assert nearest.pid.ideal == pytest.approx((1, 10, 0), rel=0.06)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imt.simc(imt.plants.thesis_unstable()), "unstable or undamped pole"),
        (lambda: imt.imc_pid(1 / (s**2 + 1), filter_time=1), "unstable or undamped pole"),
        (lambda: imt.simc(imt.delay(1) / s**2), "2 integrators.*derivative=True"),
        (lambda: imt.imc_pid((8 * s + 1) / (2 * s + 1), filter_time=1), "reduces to a plain gain"),
        (lambda: imt.simc(imt.plants.wood_berry()), "single loop, and the model is 2x2"),
        (lambda: imt.simc(1 / (s + 1)), "Give filter_time"),
        (lambda: imt.simc(imt.delay(1) / (s**2 + 0.2 * s + 1)), "oscillates"),
        (lambda: imt.imc_pid(imt.fopdt(1, 1, 1), filter_time=0), "filter_time=0"),
        (lambda: imt.PID(1, 1, 1).series, "no series form"),
        (lambda: imt.PID(1, -1), "ti=-1"),
        (lambda: imt.nearest_pid(imt.velocity_pi(1, 0.9, 1)), "Give the plant"),
    ],
)
def test_bad_input_says_what_to_use(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "duplicate", [imt.PID.copy, copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_copy_of_a_pid_keeps_all_names(duplicate):
    pid = imt.simc(imt.fopdt(2, 10, 3, inputs="steam", outputs="temperature"))
    pid.update_names(inputs="error", outputs="valve")
    other = duplicate(pid)
    assert (other.input_labels, other.output_labels) == (["error"], ["valve"])
    assert other.discrete(1).output_labels == ["steam"]
    other.kc *= 2
    assert_allclose(other(X), 2 * pid(X))


def test_a_changed_setting_counts_everywhere():
    plant, pid = imt.fopdt(2, 10, 3), imt.PID(1, 10)
    digital = pid.discrete(0.1)
    assert imt.stability(plant, pid).stable
    pid.kc = 5
    assert not imt.stability(plant, pid).stable
    assert not imt.stability(plant, pid.discrete(0.1)).stable
    assert digital.pid.kc == digital.kc == 1

    pid.ti, pid.td, pid.tf = np.inf, 2, 0.5
    assert_allclose(ct.ss(pid)(X), 5 * (1 + 2 * X / (0.5 * X + 1)))
    with pytest.raises(ValueError, match="ti=-1"):
        pid.ti = -1
    assert pid.ideal == (5, np.inf, 2)


@pytest.mark.parametrize("gain", [2, -2])
def test_the_nearest_pid_of_a_design_without_integral_action_has_none(gain):
    nearest = imt.nearest_pid(imt.PID(0.9 / gain).discrete(1), plant=imt.fopdt(gain, 10, 2.3))
    assert nearest.pid.ideal == pytest.approx((0.9 / gain, np.inf, 0))


def test_the_refusal_of_a_sampled_outer_loop_names_a_model_that_simc_takes():
    steam = imt.fopdt(2, 4, 1)
    plant = imt.combine([[imt.fopdt(1.5, 60, 12) * steam], [steam]])
    inner_pid = imt.simc(steam)
    inner = inner_pid.discrete(0.5)
    with pytest.raises(imt.DesignError, match=r"dt=2.*\* feedback\(inner_pid, plant\[1, 0\]\)"):
        imt.simc(imt.outer_plant(plant, inner, 2))
    outer = imt.simc(plant[0, 0] * imt.feedback(inner_pid, plant[1, 0]))
    # The closed inner loop adds its mean delay of 2 to the heater's 12.
    assert outer.kc == pytest.approx(60 / (1.5 * 2 * 14), rel=0.05)
    assert imt.stability(plant, imt.cascade(outer.discrete(2), inner)).stable
