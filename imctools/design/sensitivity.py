"""Choose filter times for a bound on the nominal peak sensitivity."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Complexes, Floats
from .._numerics.circle import resolving_angles
from .._numerics.winding import climb
from ..controller.structure import Inverse
from .filters import SLOWEST, exponential_values, to_alpha

# Filter values (points, channels, outputs) for given alphas and points z.
FilterValues = Callable[[Floats, Complexes], Complexes]

GRID_SLACK = 1e-3  # the search aims this far under the bound, for peaks between grid points
BEST_EFFORT = 1.1  # a bound out of reach is replaced by this multiple of the least peak


class Choice(NamedTuple):
    """The filter's poles, and the peak sensitivity that they give."""

    alpha: Floats
    ms: float


class Sensitivity:
    """``S = I - G Q F`` for one inverse, as a function of the filter F."""

    def __init__(self, inverse: Inverse) -> None:
        self._inverse = inverse
        self._angles = resolving_angles(inverse.response, inverse.evaluator)
        self._nominal = self._nominal_at(self._angles)

    def _nominal_at(self, angles: Floats) -> Complexes:
        return self._inverse.evaluator.response(np.exp(1j * angles))[:, : self._inverse.noutputs]

    def _sizes(
        self, family: FilterValues, alpha: Floats, rows: Floats, angles: Floats | None = None
    ) -> Floats:
        nominal = self._nominal if angles is None else self._nominal_at(angles)
        values = family(alpha, np.exp(1j * (self._angles if angles is None else angles)))
        closed = nominal[:, :, : values.shape[1]] @ values * rows[:, None] / rows
        S = np.eye(len(rows)) - closed
        magnitudes = np.abs(S)
        # Singular values are needed only where a cheap upper bound passes a lower one.
        upper = np.sqrt(magnitudes.sum(axis=1).max(axis=1) * magnitudes.sum(axis=2).max(axis=1))
        sizes = np.sqrt(np.square(magnitudes).sum(axis=1).max(axis=1))
        near = upper > max(sizes.max() * (1 + 1e-12), 1.0)
        sizes[near] = np.linalg.norm(S[near], 2, axis=(1, 2))
        return sizes

    def peak(self, family: FilterValues, alpha: Floats) -> tuple[float, float]:
        """The angle and the height of the largest singular value of S."""
        sizes = partial(self._sizes, family, alpha, np.ones(len(alpha)))
        return climb(sizes, self._angles, sizes())

    def own_times(self, ms: float, order: int = 1) -> Floats:
        """For each output, the filter time in samples that its own loop needs."""
        z, p = np.exp(1j * self._angles), self._inverse.noutputs

        def own(i: int) -> float:
            def peak(time: float) -> float:
                values = exponential_values(to_alpha(np.array([time])), z, order)[:, 0]
                return float(np.abs(1 - self._nominal[:, i, i] * values).max())

            return _first_within(peak, ms * (1 - GRID_SLACK))

        # With no delay in a loop every filter meets the bound, but none at all is infinite gain.
        direct = self._inverse.evaluator.response(np.array([1e100 + 0j]))[0, range(p), range(p)]
        return np.maximum([own(i) for i in range(p)], np.abs(direct) > 0.5)

    def choose(
        self,
        family: FilterValues,
        times: Floats,
        ms: float,
        longest: float,
        rows: Floats | None = None,
    ) -> Choice:
        """Slow all filters from `times` together until the peak, in units `rows`, is `ms`."""
        units = np.ones(len(times)) if rows is None else rows

        def alpha(extra: float) -> Floats:
            return to_alpha(np.minimum(times + extra * (1 + times) / (1 + times.max()), SLOWEST))

        def peak(extra: float) -> float:
            return float(self._sizes(family, alpha(extra), units).max())

        while True:
            chosen = alpha(_first_within(peak, ms * (1 - GRID_SLACK / 2), longest))
            angle, height = self.peak(family, chosen)
            on_grid = self._sizes(family, chosen, units).max()
            if height <= ms or on_grid > ms or rows is not None or angle in self._angles:
                return Choice(chosen, height)
            at = np.searchsorted(self._angles, angle)
            self._angles = np.insert(self._angles, at, angle)
            self._nominal = np.insert(self._nominal, at, self._nominal_at(np.array([angle])), 0)


def _first_within(peak: Callable[[float], float], bound: float, longest: float = SLOWEST) -> float:
    """The least time for which `peak` is within the bound, or near its own least value."""
    times, heights = [0.0], [peak(0.0)]
    while heights[-1] > bound and times[-1] < longest:
        times.append(2 * times[-1] or 0.25)
        heights.append(peak(times[-1]))
    if heights[-1] > bound:
        bound = BEST_EFFORT * min(heights)
    first = int(np.argmax(np.array(heights) <= bound))
    low, high = times[max(first - 1, 0)], times[first]
    for _ in range(11 if first else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if peak(middle) <= bound else (middle, high)
    return high
