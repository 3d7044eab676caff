import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import any_lags, markov, sampling_times, seeds, wood_berry
from scipy.linalg import expm

import imctools as imt

s = ct.tf("s")
Z = np.exp(1j * np.array([0.1, 1.0, 2.9]))


def sampled_step(sys, dt, samples):
    return np.cumsum(markov(imt.c2d(sys, dt), samples), axis=2)


@given(any_lags, sampling_times)
def test_pulse_response_lies_on_the_continuous_one(lags, dt):
    truth = np.diff(lags.step(dt * np.arange(60)), prepend=0)
    assert_allclose(markov(imt.c2d(lags.system(), dt), 60), truth, rtol=0, atol=1e-12)


@given(seeds, sampling_times, st.booleans())
def test_state_space_with_input_output_and_element_delays(seed, dt, per_element):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3)) / 4 - 0.5 * np.eye(3)
    B, C, D = rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), rng.normal(size=(2, 2))
    before, after = rng.uniform(0, 3, (2, 2))
    each = rng.uniform(0, 3, (2, 2)) * per_element
    G = imt.with_delay(ct.ss(A, B, C, D), each, input_delay=before, output_delay=after)
    truth = np.zeros((2, 2, 25))
    for i, j, k in np.ndindex(truth.shape):
        t = k * dt - before[j] - after[i] - each[i, j]
        truth[i, j, k] = (t >= 0) and D[i, j] + C[i] @ np.linalg.solve(
            A, expm(A * t) - np.eye(3)
        ) @ B[:, j]
    assert_allclose(sampled_step(G, dt, 25), truth, rtol=1e-10, atol=1e-11)
    assert_allclose(imt.step_response(G, dt * np.arange(25)).outputs, truth, rtol=1e-10, atol=1e-11)


def test_published_fractional_delays():
    first = ct.c2d(3 * imt.exp(-1.95 * s) / (s + 3), 0.1)
    assert isinstance(first, ct.StateSpace)
    assert first.nstates == 21
    assert_allclose(first(Z), Z**-20 * (0.139292 * Z + 0.119890) / (Z - 0.740818), rtol=3e-5)
    second = imt.c2d(imt.with_delay(10 / (s**2 + 3 * s + 10), 0.25), 0.1)
    num, den = [0.0118732, 0.0640836, 0.0097207], [1, -1.6551408, 0.7408182]
    assert_allclose(second(Z), Z**-3 * np.polyval(num, Z) / np.polyval(den, Z), rtol=1e-5)


@given(st.integers(0, 200), st.sampled_from([0.1, 0.3, 1e-5, 7e4]))
def test_whole_samples_give_a_pure_shift(samples, dt):
    sys = imt.c2d(imt.delay(samples * dt), dt)
    assert sys.nstates == samples
    assert np.array_equal(markov(sys, samples + 2)[0, 0], np.arange(samples + 2) == samples)


def test_fractions_that_add_to_whole_samples_leave_no_spurious_term():
    G = imt.delay(0.17) * (1 / (s + 1)) * imt.delay(0.13)
    assert np.flatnonzero(markov(imt.c2d(G, 0.1), 6))[0] == 4


def test_delays_between_and_beside_lags():
    G = 1 / (s + 1) * (1 + 2 * imt.delay(0.45)) * (1 / (s + 1))
    t = 0.2 * np.arange(30)

    def step(t):
        return np.where(t > 0, 1 - (1 + t) * np.exp(-t), 0)

    assert_allclose(sampled_step(G, 0.2, 30)[0, 0], step(t) + 2 * step(t - 0.45), atol=1e-13)


def test_elements_share_delay_lines():
    assert imt.c2d(wood_berry(), 1).nstates == 4 + 7 + 3
    gains = np.arange(1.0, 9).reshape(2, 4)
    assert imt.c2d(imt.fopdt(gains, gains, 50), 1).nstates == 8 + 2 * 50
    assert imt.c2d(imt.fopdt(gains.T, gains.T, 50), 1).nstates == 8 + 2 * 50
    dense = ct.ss(-np.eye(5) + 0.1, np.ones((5, 2)), np.ones((2, 5)), 0)
    delayed = imt.with_delay(dense, input_delay=[3, 20], output_delay=[0, 10])
    assert imt.c2d(delayed, 1).nstates == 5 + 3 + 20 + 10


def test_a_loop_of_whole_delays_is_exact():
    sys = imt.c2d(imt.feedback(imt.delay(1.5), imt.delay(1)), 0.5)
    assert sys.nstates <= 3 + 5
    assert_allclose(sys(Z), Z**-3 / (1 + Z**-5), rtol=1e-12)


def integrator_loop_step(gain, delay, t):
    """Unit feedback around gain exp(-delay s) / s, by the method of steps."""
    terms, factorial = np.zeros_like(t), 1.0
    for k in range(1, int(t.max() / delay) + 1):
        factorial *= k
        terms -= (-gain * np.maximum(t - k * delay, 0)) ** k / factorial
    return terms


@pytest.mark.parametrize(
    ("delay", "bounds"),
    [(1.0, [1e-5, 1e-9, 1e-12]), (0.83, [1e-4, 1e-5, 1e-7]), (0.2, [1e-4, 1e-5, 1e-7])],
)
def test_a_delay_inside_a_loop_converges(delay, bounds):
    loop = imt.feedback(0.8 * imt.delay(delay) / s)
    for dt, bound in zip([1.0, 0.25, 0.0625], bounds, strict=True):
        t = dt * np.arange(int(8 / dt))
        error = sampled_step(loop, dt, len(t))[0, 0] - integrator_loop_step(0.8, delay, t)
        assert np.abs(error).max() < bound


def test_a_jump_that_circles_between_samples_warns():
    with pytest.warns(imt.AccuracyWarning, match="divides the delays"):
        imt.c2d(imt.feedback(0.9 * imt.delay(1)), 0.37)


def test_long_discrete_transfer_functions_never_pass_through_roots():
    taps = 0.95 ** np.arange(100)
    fir = ct.tf(taps, np.eye(1, 100)[0], 1)
    assert_allclose(markov(imt.c2d(fir), 100)[0, 0], taps, rtol=1e-14)
    lagged = ct.tf([0.001], [1, -0.9, *[0] * 200], 1)
    assert np.abs(imt.feedback(lagged).poles()).max() < 1


def test_measured_responses():
    a = np.cumsum(np.random.default_rng(0).normal(size=(2, 3, 12)), axis=2)
    model = imt.from_step_response(a, 0.5)
    assert_allclose(sampled_step(model, 0.5, 12), a)
    assert_allclose(model.dcgain(), a[..., -1])
    assert_allclose(markov(imt.c2d(imt.from_impulse_response(a, 2)), 12), a)


@pytest.mark.parametrize(
    ("sys", "dt", "message"),
    [
        (wood_berry(), 1e-4, "needs 100,004 states.*limit is 10,000"),
        (wood_berry(), 1e-15, "longer dt"),
        (wood_berry(), 0, "dt=0 must be a positive"),
        (wood_berry(), None, "dt must be given"),
        (ct.tf(1, [1, 0.5], 1), 2, r"discrete \(dt=1\) but dt=2"),
        (1 / (s - 1), 1e4, "overflows"),
    ],
)
def test_a_bad_sampling_time_is_refused(sys, dt, message):
    with pytest.raises(ValueError, match=message):
        imt.c2d(sys, dt)


def test_only_the_zero_order_hold_is_offered():
    with pytest.raises(ValueError, match="tustin"):
        ct.c2d(wood_berry(), 1, method="tustin")
