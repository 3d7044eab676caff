"""Strategies for continuous plants with dead time, made of round numbers."""

from functools import reduce

import control as ct
import numpy as np
from hypothesis import strategies as st

from .._numerics import checks
from ..models.constructors import fopdt, with_delay
from ..models.delay_system import DelaySystem

Range = tuple[float, float]
Plants = st.SearchStrategy[DelaySystem]

GAIN, TAU, DELAY = (0.1, 10.0), (1.0, 20.0), (0.0, 10.0)


def stable_plants(
    *, gain: Range = GAIN, tau: Range = TAU, delay: Range = DELAY, max_order: int = 3
) -> Plants:
    """Stable, minimum-phase single loops: lags, a damped pair or a lead, and a dead time.

    With the default ranges they shrink to ``1/(s + 1)``.

    Parameters
    ----------
    gain : (low, high)
        The size of the steady-state gain, which takes either sign.
    tau, delay : (low, high)
        The time constants and the dead time. A pair's is 1 over its natural frequency, and its
        damping is at least 0.3.
    max_order : int
        The most poles.
    """
    return _single_loops("stable", gain, tau, delay, max_order)


def nonminimum_phase_plants(
    *, gain: Range = GAIN, tau: Range = TAU, delay: Range = DELAY, max_order: int = 3
) -> Plants:
    """Stable single loops with one zero in the right half-plane, and two poles or more.

    The options are those of `stable_plants`. They shrink to ``(1 - s)/(s + 1)**2``.
    """
    return _single_loops("nonminimum phase", gain, tau, delay, max_order)


def integrating_plants(
    *, gain: Range = GAIN, tau: Range = TAU, delay: Range = DELAY, max_order: int = 3
) -> Plants:
    """Single loops with one integrator; `gain` is the slope of the step response.

    The options are those of `stable_plants`. They shrink to ``1/s``.
    """
    return _single_loops("integrating", gain, tau, delay, max_order)


def unstable_plants(
    *, gain: Range = GAIN, tau: Range = TAU, delay: Range = DELAY, max_order: int = 3
) -> Plants:
    """Single loops with one real unstable pole.

    The options are those of `stable_plants`. So that feedback has time to act, the pole's time
    constant is raised to twice the sum of the dead time and the other time constants if it is
    less, even beyond `tau`. They shrink to ``1/(s - 1)``.
    """
    return _single_loops("unstable", gain, tau, delay, max_order)


def mimo_plants(
    *,
    gain: Range = GAIN,
    tau: Range = TAU,
    delay: Range = DELAY,
    max_size: int = 3,
    interaction: float = 0.8,
) -> Plants:
    """Square matrices of first-order lags, each with its own dead time.

    They shrink to two separate loops ``1/(s + 1)``.

    Parameters
    ----------
    gain, tau, delay : (low, high)
        As for `stable_plants`; `gain` is that of the diagonal.
    max_size : int
        The most inputs and outputs; the fewest are 2.
    interaction : float
        The most that a row's other gains add up to in size, over its diagonal one. Below 1 the
        steady-state gain is never singular.
    """
    return _matrices(gain, tau, delay, max_size, interaction, None)


def unbalanced_plants(
    *,
    gain: Range = GAIN,
    tau: Range = TAU,
    delay: Range = DELAY,
    max_size: int = 3,
    interaction: float = 0.8,
    imbalance: Range = (1.0, 5.0),
) -> Plants:
    """Matrices of lags in which the first input is the soonest to reach every output.

    No decoupling controller can then move each output after only its shortest dead time. The
    options are those of `mimo_plants`. `delay` is the first input's dead time, and each other
    element in the row is later by a time within `imbalance`.
    """
    if checks.number("interaction", interaction) == 0:
        raise ValueError("interaction=0 leaves separate loops, which are balanced. Use more.")
    return _matrices(gain, tau, delay, max_size, interaction, _numbers("imbalance", imbalance))


def _numbers(name: str, bounds: Range, *, zero: bool = False) -> st.SearchStrategy[float]:
    """The bounds and the two-digit numbers between them, shrinking to one digit, then to 1."""
    pair = checks.nonnegative_array(name, bounds)
    if pair.shape != (2,) or pair[0] > pair[1] or not (zero or pair[0]):
        raise ValueError(
            f"{name}={checks.show(bounds)} must be (low, high) with 0 {'<=' if zero else '<'} low "
            "<= high. For one value, give it twice."
        )
    low, high = pair.tolist()
    if low == high:
        return st.just(low)
    powers = range(int(np.floor(np.log10(low or high / 100))), int(np.floor(np.log10(high))) + 1)

    def listed(digits: range) -> list[float]:
        values = (float(f"{k}e{power - 1}") for power in powers for k in digits)
        return sorted((x for x in values if low <= x <= high), key=lambda x: (x < 1, max(x, 1 / x)))

    plain = [0.0] * (low == 0) + listed(range(10, 100, 10))
    tiers = plain, listed(range(10, 100)), [low, high]
    return st.one_of([st.sampled_from(tier) for tier in tiers if tier])


def _gains(bounds: Range) -> st.SearchStrategy[float]:
    signed = st.tuples(_numbers("gain", bounds), st.sampled_from([1, -1]))
    return signed.map(lambda pair: pair[0] * pair[1])


def _single_loops(kind: str, gain: Range, tau: Range, delay: Range, max_order: int) -> Plants:
    gains, taus, delays = _gains(gain), _numbers("tau", tau), _numbers("delay", delay, zero=True)
    least = 2 if kind == "nonminimum phase" else 1
    most = checks.count("max_order", max_order, least=least, most=10)
    special = kind in ("integrating", "unstable")

    @st.composite
    def plants(draw: st.DrawFn) -> DelaySystem:
        lags = draw(st.lists(taus, min_size=least - special, max_size=most - special))
        num, dead_time = np.array([draw(gains)]), draw(delays)
        factors = [[lag, 1.0] for lag in lags]
        if len(lags) > 1 and draw(st.booleans()):
            lags[1], damping = lags[0], draw(st.sampled_from([0.5, 0.7, 0.3]))
            factors[:2] = [[lags[0] ** 2, 2 * damping * lags[0], 1.0]]
        if kind == "nonminimum phase":
            num = num * [-draw(taus), 1.0]
        elif kind == "stable" and len(lags) > 1 and draw(st.booleans()):
            num = num * [draw(taus), 1.0]
        elif kind == "integrating":
            factors.append([1.0, 0.0])
        elif kind == "unstable":
            factors.append([max(draw(taus), 2 * (dead_time + sum(lags))), -1.0])
        return with_delay(ct.tf(num, reduce(np.convolve, map(np.array, factors))), dead_time)

    return plants()


def _matrices(
    gain: Range,
    tau: Range,
    delay: Range,
    max_size: int,
    interaction: float,
    later: st.SearchStrategy[float] | None,
) -> Plants:
    gains, taus, delays = _gains(gain), _numbers("tau", tau), _numbers("delay", delay, zero=True)
    sizes = st.integers(2, checks.count("max_size", max_size, least=2, most=10))
    coupling = checks.nonnegative("interaction", interaction)
    shares = [0, 0.5, 1, -0.5, -1, 0.25, -0.25, 0.75, -0.75]

    @st.composite
    def plants(draw: st.DrawFn) -> DelaySystem:
        n = draw(sizes)
        K, lag, late = np.zeros((3, n, n))
        for i in range(n):
            own = draw(gains)
            for j in range(n):
                needed = later is not None and j == 0
                share = draw(st.sampled_from(shares[needed:])) * coupling / (n - 1)
                K[i, j], lag[i, j] = own if i == j else own * share, draw(taus)
                late[i, j] = late[i, 0] + draw(later) if later is not None and j else draw(delays)
        return fopdt(K, lag, late)

    return plants()
