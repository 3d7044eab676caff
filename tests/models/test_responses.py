import control as ct
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import any_lags, seeds, wood_berry

import imctools as imt

s = ct.tf("s")


def step_at(sys, *times):
    return imt.step_response(sys, times).outputs


def test_reported_cases_without_loops():
    assert_allclose(step_at(imt.exp(-2 * s) / (s + 2), -1, 1, 2, 3), [0, 0, 0, 0.432332], atol=1e-6)
    expected = [[5.332778, -5.357558], [1.587974, -7.468739]]
    assert_allclose(step_at(wood_berry(), 10)[..., 0], expected, atol=1e-6)
    t = np.linspace(0, 3.5, 8)
    y = imt.forced_response(imt.fopdt(1, 2, 0.5), t, 2 * (t >= 1)).outputs
    assert y[-1] == pytest.approx(1.264241, abs=1e-6)


def test_reported_cases_with_loops():
    P, C = imt.fopdt(10, 10, 5), 0.1 * (1 + 1 / (10 * s))
    for closed in (C * P / (1 + C * P), imt.feedback(C * P)):
        assert_allclose(step_at(closed, 12, 20), [0.68, 49 / 48], atol=1e-10)
    neutral = imt.feedback(0.5 * imt.delay(1), 1)
    assert_allclose(step_at(neutral, 0.5, 1, 1.5, 2.5, 3.5), [0, 0.5, 0.5, 0.25, 0.375], atol=1e-12)
    t = np.linspace(0, 3, 301)
    truth = 2 * np.maximum(t - 1, 0) - 2 * np.maximum(t - 2, 0) ** 2
    assert_allclose(step_at(imt.feedback(2 * imt.delay(1) / s), *t), truth, atol=1e-11)


@given(any_lags, seeds)
def test_forced_response_on_uneven_instants_is_a_sum_of_steps(lags, seed):
    rng = np.random.default_rng(seed)
    t = 5 + np.cumsum(rng.uniform(0.01, 1.5, 25))
    u = rng.normal(size=(lags.gain.shape[1], 25))
    moves = np.diff(u, prepend=0)
    truth = sum(np.einsum("ijt,j->it", lags.step(t - t[k]), moves[:, k]) for k in range(25))
    result = imt.forced_response(lags.system(), t, u)
    assert_allclose(np.atleast_2d(result.outputs), truth, atol=1e-11)


@pytest.mark.parametrize(
    ("delay", "tolerance"), [([[1, 3], [7, 3]], 1e-9), ([[1, np.pi], [7.1, 2**0.5]], 1e-6)]
)
@pytest.mark.parametrize("even", [True, False])
def test_a_mimo_loop_equals_its_series_in_the_open_loop(delay, tolerance, even):
    """Up to time T a loop equals L - L^2 + ..., cut after T over the least delay terms."""
    L = 0.05 * wood_berry(delay) * np.diag([1, -1])
    t = np.linspace(0, 4.9, 50) if even else np.geomspace(1, 5.9, 50) - 1
    u = np.array([np.sin(t), t > 1])
    series = L - L**2 + L**3 - L**4
    expected = imt.forced_response(series, t, u).outputs
    assert_allclose(
        imt.forced_response(imt.feedback(L), t, u).outputs, expected, atol=tolerance / 10
    )


def test_a_delay_far_shorter_than_the_horizon():
    t = np.linspace(0, 50, 11)
    y = imt.step_response(imt.feedback(imt.delay(1e-5) / (5 * s)), t).outputs
    assert_allclose(y, 1 - np.exp(-t / 5), atol=3e-6)


def test_the_default_grid_shows_a_short_delay():
    response = imt.step_response(imt.delay(0.01))
    assert response.time[np.argmax(response.outputs > 0.5)] == pytest.approx(0.01)
    assert response.time[-1] > 0.015


@pytest.mark.parametrize(
    "sys",
    [
        imt.fopdt(2, 0.1, 100),
        imt.sopdt(2, 1e4, 1e4, 1),
        2 * imt.delay(1) / (s + 1) ** 8,
        2 * imt.feedback(imt.fopdt(1, 10, 5) * (1 + 1 / (10 * s))),
        imt.c2d(imt.fopdt(2, 3, 40), 0.5),
        imt.from_step_response([0] * 30 + [1, 2], 2),
    ],
)
def test_the_default_horizon_reaches_the_steady_state(sys):
    y = imt.step_response(sys).outputs
    assert y[-1] == pytest.approx(2, rel=0.005)
    assert np.abs(y[len(y) // 20 :] - 2).max() > 0.1


def test_unstable_and_integrating_horizons_pass_the_dead_time():
    for sys in (imt.delay(50) / s, imt.delay(50) / (s - 1)):
        response = imt.step_response(sys)
        assert response.time[-1] > 52
        assert 1 < response.outputs[-1] < 1e3


def test_discrete_responses_match_python_control():
    sys = imt.c2d(wood_berry(), 0.7)
    t = 0.7 * np.arange(40)
    u = np.random.default_rng(1).normal(size=(2, 40))
    assert_allclose(imt.forced_response(sys, t, u).outputs, ct.forced_response(sys, t, u).outputs)
    assert_allclose(imt.step_response(sys, t).outputs, ct.step_response(sys, t).outputs)


def test_responses_plot_with_python_control():
    assert imt.step_response(wood_berry()).plot().axes.shape == (2, 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imt.step_response(imt.delay(1), [0, 2, 1]), "increasing"),
        (lambda: imt.forced_response(wood_berry(), [0, 1, 2], np.ones((3, 2))), r"\(2, 3\)"),
        (lambda: imt.step_response(ct.tf(1, [1, 0], 1), [0, 0.5]), "between the samples"),
        (lambda: imt.step_response(ct.tf(1, [1, 0], 1), 1e12), "limit"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
