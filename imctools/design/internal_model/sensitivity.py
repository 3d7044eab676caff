"""Choose filter times for a bound on the nominal peak sensitivity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._network import wiring
from ..._network.circle import resolving_angles
from ..._network.evaluate import Evaluator
from ..._numerics.arrays import Complexes, Floats, Ints
from ..._numerics.norms import top_norms
from ..._numerics.search import bisect, peak_gain
from ...controller.structure import Inverse
from ..filters import SLOWEST, exponential_values, to_alpha

FilterValues = Callable[[Floats, Complexes], Complexes]
"""A filter's values ``(points, channels, outputs)``, given its poles alpha and points z."""
GridGains = Callable[[float, Ints | slice], Floats]
"""The size of S, given a filter time and some of the grid's points."""

GRID_SLACK = 1e-3  # the search aims this far under the bound, for peaks between grid points
BEST_EFFORT = 1.1  # a bound out of reach is replaced by this multiple of the least peak
CHUNK_ENTRIES = 30_000  # so many values of S stay in the processor's cache
CHEAP_ENTRIES = 1500  # so many values of S cost no more than the overhead of asking for them
LEAST_POINTS = 60  # of the grid, on which a search starts
NEIGHBOURS = 12  # on either side of a peak that the search overlooked, added with it
WHOLE_GRID = slice(None)


class FilterChoice(NamedTuple):
    """The filter's poles, and the peak sensitivity that they give."""

    alpha: Floats
    ms: float


class FilterSearch:
    """The search for a filter F that bounds ``S = I - G Q F``, for one inverse Q."""

    def __init__(self, inverse: Inverse) -> None:
        p = inverse.noutputs
        # In a square loop the filter acts on v alone, and the rest need not be evaluated.
        channels = p if inverse.solver.noutputs == p else inverse.response.ninputs
        self._GQ = Evaluator(wiring.select(inverse.response, np.arange(p), np.arange(channels)))
        self._angles = resolving_angles(inverse.response, self._GQ, stable=True)
        self._on_grid = self._GQ.response(np.exp(1j * self._angles))

    def peak(self, values: FilterValues, alpha: Floats) -> tuple[float, float]:
        """The angle and the height of the largest singular value of S, between grid points too."""
        output_scales = np.ones(len(alpha))

        def gains(angles: Floats) -> Floats:
            z = np.exp(1j * angles)
            return _gains(self._GQ.response(z), values(alpha, z), output_scales)

        on_grid = _gains(self._on_grid, values(alpha, np.exp(1j * self._angles)), output_scales)
        return peak_gain(gains, self._angles, on_grid)

    def single_loop_times(self, ms: float, order: int = 1) -> Floats:
        """For each output, the filter time in samples that its own loop needs."""
        z = np.exp(1j * self._angles)

        def least_time(GQ: Complexes) -> float:
            def gains(time: float, points: Ints | slice) -> Floats:
                values = exponential_values(to_alpha(np.array([time])), z[points], order)
                return np.abs(1 - GQ[points] * values[:, 0])

            return _least_time(gains, len(z), 1, ms * (1 - GRID_SLACK))

        times = [least_time(GQ) for GQ in np.diagonal(self._on_grid, axis1=1, axis2=2).T.copy()]
        # With no delay in a loop every filter meets the bound, but none at all is infinite gain.
        at_infinity = np.diag(self._GQ.response(np.array([1e100 + 0j]))[0])
        return np.maximum(times, np.where(np.abs(at_infinity) > 0.5, 1.0, 0.0))

    def choose(
        self,
        values: FilterValues,
        times: Floats,
        ms: float,
        longest: float,
        output_scales: Floats | None,
    ) -> FilterChoice:
        """Slow all filters from `times` together, until the peak of S is `ms`.

        With `output_scales` the bound is on S in scaled outputs, and holds on the grid only.
        """
        p = len(times)

        def alpha(added: float) -> Floats:
            return to_alpha(np.minimum(times + added * (1 + times) / (1 + times.max()), SLOWEST))

        def gains(added: float, points: Ints | slice) -> Floats:
            F = values(alpha(added), np.exp(1j * self._angles[points]))
            return _gains(
                self._on_grid[points], F, np.ones(p) if output_scales is None else output_scales
            )

        while True:
            added = _least_time(gains, len(self._angles), p**2, ms * (1 - GRID_SLACK / 2), longest)
            angle, height = self.peak(values, alpha(added))
            is_off_grid = output_scales is None and height > ms and angle not in self._angles
            if not is_off_grid or gains(added, WHOLE_GRID).max() > ms:
                return FilterChoice(alpha(added), height)
            at = np.searchsorted(self._angles, angle)
            self._angles = np.insert(self._angles, at, angle)
            self._on_grid = np.insert(self._on_grid, at, self._GQ.response(np.exp([1j * angle])), 0)


def _gains(GQ: Complexes, F: Complexes, output_scales: Floats) -> Floats:
    """The norms of ``I - G Q F`` in scaled outputs. Only the largest is exact."""
    p = len(output_scales)
    gains = np.zeros(len(F))
    chunk = max(CHUNK_ENTRIES // p**2, 1)
    for start in range(0, len(F), chunk):
        some = slice(start, start + chunk)
        S = GQ[some, :, : F.shape[1]] @ F[some]
        S *= -output_scales[:, None] / output_scales
        S[:, range(p), range(p)] += 1
        gains[some] = top_norms(S, gains.max(initial=1.0))
    return gains


def _least_time(
    gains: GridGains, points: int, entries: int, bound: float, longest: float = SLOWEST
) -> float:
    """The least filter time for which the peak on the grid is within the bound.

    If none up to `longest` is, the bound becomes a little more than the least peak. The grid has
    so many `points`, each with so many `entries` of S, and the search looks at only some of them.
    If the whole grid then shows a higher peak, it is repeated with that peak in view.
    """
    stride = max(min(points * entries // CHEAP_ENTRIES, points // LEAST_POINTS), 1)
    watched = np.arange(points) % stride == 0
    while True:
        time, relied_on = _search(gains, np.flatnonzero(watched), bound, longest)
        if watched.all():
            return time
        for trial, assumed in relied_on:
            heights = gains(trial, WHOLE_GRID)
            top = int(np.argmax(heights))
            if heights[top] > assumed and not watched[top]:
                watched[max(top - NEIGHBOURS, 0) : top + NEIGHBOURS + 1] = True
                break
        else:
            return time


def _search(
    gains: GridGains, points: Ints, bound: float, longest: float
) -> tuple[float, list[tuple[float, float]]]:
    """Double the time, then bisect. Also returns the times and peaks that the result rests on."""
    times = [0.0]
    peaks = [gains(0.0, points).max()]
    while peaks[-1] > bound and times[-1] < longest:
        times.append(max(2 * times[-1], 0.25))
        peaks.append(gains(times[-1], points).max())
    relied_on = []
    if peaks[-1] > bound:
        bound = BEST_EFFORT * min(peaks)
        relied_on.append((times[np.argmin(peaks)], min(peaks)))
    first = int(np.argmax(np.array(peaks) <= bound))
    slow, fast = times[first], times[max(first - 1, 0)]
    time, _ = bisect(
        lambda t: gains(t, points).max() <= bound, slow, fast, atol=(slow - fast) / 2e3
    )
    return time, [(time, bound), *relied_on]
