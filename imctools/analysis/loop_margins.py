"""The margins of a loop at one rate, read from its closed-loop frequency response."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._network.timing import TIME_RTOL
from .._numerics.arrays import Complexes, Floats
from .._numerics.boundary import BOUNDARY_RTOL
from .._numerics.norms import two_norms
from .._numerics.search import bisect
from .._numerics.structured import balanced_norm, upper_bound
from .closed_loop import GAIN_RANGE, ClosedLoopResponse, Responses
from .stability import Stability, judge, neutral_limit

MOST_TRIALS = 30  # ranges of gain that are tried for an unstable loop, the nearest first
LONG_DELAY = 10_000  # samples; one more or less is then not worth the seconds that it takes to tell
DELAY_RTOL = 1e-6  # of a delay margin that is found by bisection

PerLoop = float | NDArray[np.float64]  # a number for one loop, and an array for several


@dataclass(frozen=True)
class Crossovers:
    """Every crossover of one loop, by rising frequency in radians per unit of time.

    Attributes
    ----------
    phase_omega, gains : array
        Where the loop is real and negative, and the factor on its gain that would put a
        closed-loop pole there.
    gain_omega, phases, delays : array
        Where the loop's gain is 1, and the phase lag in degrees, from -180 to 180, or the
        added delay that would put a pole there.
    """

    phase_omega: Floats
    gains: Floats
    gain_omega: Floats
    phases: Floats
    delays: Floats


def _diagonal(at: Responses) -> Complexes:
    """The T of each loop, broken at its plant input with the others closed."""
    return np.diagonal(at.input_T, axis1=1, axis2=2)


class Margins:
    """The margins of a loop. Each is computed when it is first read.

    For several inputs the classical margins and `disk` are arrays: each loop is broken at its
    plant input with the others closed. A loop that is not stable has no margins: `delay` and
    the disk margins are then 0, `phase` is not positive, the peaks are infinite, and `gain_down`
    and `gain` bound the nearest range of gains that is stable, or are NaN if there is none.

    Attributes
    ----------
    stability : Stability
    """

    def __init__(self, response: ClosedLoopResponse) -> None:
        self._response = response
        self._loop = response.loop
        self.stability: Stability = judge(response.loop)

    @property
    def stable(self) -> bool:
        """True if the verdict is "stable"."""
        return self.stability.stable

    @property
    def verdict(self) -> str:
        """One of "stable", "marginal" and "unstable"."""
        return self.stability.verdict

    def _per_loop(self, value: Callable[[int], float]) -> PerLoop:
        values = [float(value(i)) for i in range(self._loop.plant.ninputs)]
        return values[0] if len(values) == 1 else np.array(values)

    @cached_property
    def _crossovers(self) -> list[Crossovers]:
        # The loop's gain L = T / (1 - T) has size 1 where the real part of T is 1/2.
        gain_crossovers = self._response.crossings(lambda at: _diagonal(at).real - 0.5)
        found = []
        for i, (phase_omega, gains) in enumerate(self._response.real_crossings(_diagonal)):
            varied = np.arange(len(gain_crossovers)) == i
            limit = neutral_limit(self._loop, varied) if self._loop.has_continuous_delay else np.inf
            if limit < np.inf:
                phase_omega, gains = np.append(phase_omega, np.inf), np.append(gains, limit)
            gain_omega = gain_crossovers[i]
            T = _diagonal(self._response.at(gain_omega))[:, i]
            lag = np.angle(T / (T - 1))
            delays = lag % (2 * np.pi) / gain_omega
            found.append(Crossovers(phase_omega, gains, gain_omega, np.degrees(lag), delays))
        return found

    @property
    def crossovers(self) -> Crossovers | list[Crossovers]:
        """Every crossover; a list with one entry per loop if there are several.

        A continuous dead time gives endless phase crossovers. They are listed until the loop's
        gain has fallen for good below its level at the first few.
        """
        return self._crossovers[0] if len(self._crossovers) == 1 else self._crossovers

    @cached_property
    def _gain_ranges(self) -> list[tuple[float, float]]:
        return [self._gain_range(i) for i in range(len(self._crossovers))]

    def _gain_range(self, i: int) -> tuple[float, float]:
        gains = self._crossovers[i].gains
        if self.stable:
            return gains[gains < 1].max(initial=0.0), gains[gains > 1].min(initial=np.inf)
        # The verdict is the same between two critical gains, so one trial serves each range.
        edges = np.unique([0.0, *gains, np.inf])
        ranges = sorted(pairwise(edges), key=lambda ends: max(ends[0], 1 / ends[1], 1.0))
        for low, high in [*ranges[:MOST_TRIALS], (0.0, edges[1])]:
            factors = np.ones(len(self._crossovers))
            factors[i] = min((low + high) / 2, 2 * low or np.inf, GAIN_RANGE[1])
            if judge(self._loop.changed(gain=factors)):
                return low, high
        return np.nan, np.nan

    @property
    def gain(self) -> PerLoop:
        """The gain margin: the factor by which the gain may rise, as a ratio and not in dB."""
        return self._per_loop(lambda i: self._gain_ranges[i][1])

    @property
    def gain_down(self) -> PerLoop:
        """The lower gain margin: the factor to which the gain may fall, or 0 if all the way."""
        return self._per_loop(lambda i: self._gain_ranges[i][0])

    @property
    def phase(self) -> PerLoop:
        """The phase margin: the least change, in degrees, that puts a pole on the boundary."""

        def least(i: int) -> float:
            phases = np.abs(self._crossovers[i].phases)
            return phases.min(initial=np.inf) if self.stable else -min(phases, default=0.0)

        return self._per_loop(least)

    @cached_property
    def delay(self) -> PerLoop:
        """The delay margin: the dead time that may be added, in the plant's time unit.

        For a continuous plant under a sampled controller it is found on the resampled plant,
        so it holds for fractions of a sample too, up to 10,000 samples.
        """
        return self._per_loop(self._delay_margin)

    def _delay_margin(self, i: int) -> float:
        if not self.stable:
            return 0.0
        loop = self._loop
        estimate = self._crossovers[i].delays.min(initial=np.inf)
        if _diagonal(self._response.final)[0, i].real > 0.5 - BOUNDARY_RTOL:
            estimate = min(estimate, loop.dt)  # the gain is still 1 or more at the end of the axis
        if not loop.dt or loop.source.discrete or estimate == np.inf:
            return estimate

        def is_stable(delay: float) -> bool:
            return judge(loop.changed(delay=delay * np.eye(loop.plant.ninputs)[i])).stable

        # Aliasing moves the limit within a sample of the estimate, or makes one in the first.
        trials = np.linspace(0, min(loop.dt, estimate), 5)
        is_long = estimate > LONG_DELAY * loop.dt
        if not is_long:
            near = np.linspace(max(estimate - loop.dt, 0), estimate + loop.dt, 13)
            trials = np.union1d(trials, np.append(near, near[-1] * 1.2 ** np.arange(1, 25)))
        for shorter, longer in pairwise(trials):
            if not is_stable(longer):
                floor = TIME_RTOL * loop.dt
                return bisect(is_stable, shorter, longer, rtol=DELAY_RTOL, atol=floor).inside
        return estimate if is_long else np.inf

    def _peak(self, gain: Callable[[Responses], Floats]) -> float:
        if not self.stable:
            return np.inf
        response = self._response
        loop = self._loop
        peak = max(response.peak(gain)[1], gain(response.steady)[0])
        if not loop.dt:  # the peak may be approached only at infinite frequency
            delay = np.append(loop.plant.delay, loop.controller.delay).max(initial=0.0)
            two_turns = np.linspace(0, 4 * np.pi / delay, 721) if delay else np.zeros(1)
            peak = max(peak, gain(response.at(1000 * response.omega[-1] + two_turns)).max())
        return float(peak)

    @cached_property
    def ms(self) -> float:
        """The peak of the largest singular value of ``S = (I + G C)**-1``."""
        return self._peak(lambda at: two_norms(at.S))

    @cached_property
    def mt(self) -> float:
        """The peak of the largest singular value of ``T = I - S``."""
        return self._peak(lambda at: two_norms(at.T))

    @cached_property
    def noise_gain(self) -> float:
        """The peak of the largest singular value of ``C S``, from measurement to input."""
        is_proper = self._loop.controller.is_proper
        return self._peak(lambda at: two_norms(at.CS)) if is_proper else np.inf

    @cached_property
    def log_modulus(self) -> float:
        """Luyben's peak closed-loop log modulus, ``20 log10 |1 - det S|``, in dB."""
        with np.errstate(divide="ignore"):
            return float(20 * np.log10(self._peak(lambda at: np.abs(1 - np.linalg.det(at.S)))))

    @cached_property
    def disk(self) -> PerLoop:
        """The balanced disk margin a, one loop at a time.

        The gain may change by ``(2 + a) / (2 - a)`` either way, or the phase by
        ``2 atan(a / 2)``, or both together within the disk through those points.
        """
        return 1 / self._per_loop(lambda i: self._peak(lambda at: abs(_diagonal(at)[:, i] - 0.5)))

    @cached_property
    def disk_all(self) -> float:
        """The disk margin for independent changes at all inputs at once.

        It is exact for up to three inputs, and never too large for more.
        """

        def structured_gain(at: Responses) -> Floats:
            matrices = at.input_T - 0.5 * np.eye(at.input_T.shape[1])
            bounds = balanced_norm(matrices)
            peak = 0.0
            for k in np.argsort(-bounds)[:40]:  # the quick bound will do away from the peak
                if bounds[k] <= peak:
                    break
                bounds[k] = upper_bound(matrices[k])
                peak = max(peak, bounds[k])
            return bounds

        return 1 / self._peak(structured_gain)

    def __repr__(self) -> str:
        def listed(values: PerLoop) -> str:
            return ", ".join(f"{value:z.4g}" for value in np.atleast_1d(values))

        return (
            f"<Margins: {self.stability}>\n"
            f"gain    {listed(self.gain)} (down to {listed(self.gain_down)})\n"
            f"phase   {listed(self.phase)} degrees\n"
            f"delay   {listed(self.delay)}\n"
            f"disk    {listed(self.disk)}\n"
            f"ms, mt  {self.ms:.4g}, {self.mt:.4g}"
        )


def closed_loop_of(margins: Margins) -> ClosedLoopResponse:
    """The frequency response from which the margins are read. Its `loop` holds the two parts."""
    return margins._response
