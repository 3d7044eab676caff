r"""The nearest point within hard limits, with a quadratic penalty on the excess over soft ones.

It minimizes ``|z - centre|**2 + |excess of (soft z) over its range|**2`` while ``hard z`` stays
in its range. The cost is piecewise quadratic, so Newton's method ends in finitely many steps:

1. Take the soft rows that are now violated, and add their squares to the cost.
2. Solve that program under the hard limits alone. It has no more unknowns than z.
3. Stop if its solution violates the same rows. Otherwise go to the least cost on the way there.

Each iterate keeps the hard limits and costs less than the one before, so it may be cut short.
The work of a step is in proportion to the number of soft rows.

Ranges are arrays whose first axis holds the low end and the high end.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .arrays import ROUNDING_RTOL, Floats, Ints
from .qp import FEASIBLE_RTOL, QuadraticProgram

FEW_SOFT_ROWS = 400  # up to here DAQP, which takes in one row at a time, is faster than Newton
SOLVED_RTOL = 1e-10  # of the size of z
CHOLESKY_LIMIT = 1e10  # a Hessian with a larger trace is factored by QR, which does not square it


class Budget(NamedTuple):
    """The most Newton steps, and the `time.perf_counter` after which no other is begun."""

    iterations: int = 1000  # a unit of 100 by 40 takes about 100 from cold
    deadline: float = np.inf


NO_BUDGET = Budget()


class SoftProgram:
    """One such program, for any centre and ranges. `size` is that to expect of ``hard z``."""

    def __init__(self, hard: Floats, soft: Floats) -> None:
        self._hard = hard
        self._soft = soft
        self._identity = np.eye(hard.shape[1])
        self._projection = QuadraticProgram(self._identity, hard)
        self._newton_step = QuadraticProgram(self._identity, hard)
        self._lengths = np.sqrt(np.einsum("ij,ij->i", soft, soft))
        self._acts = np.flatnonzero(self._lengths)
        self._last_excess: Floats = np.zeros(len(soft))
        self._whole = None
        if len(self._acts) <= FEW_SOFT_ROWS:
            rows = np.vstack([hard, soft[self._acts]])
            self._whole = QuadraticProgram(self._identity, rows, soft=len(rows) - len(hard))

    def shortfall(self, soft_range: Floats) -> float:
        """A size of z from the soft limits alone: the farthest that one of them is from z = 0."""
        distances = abs(_excess(0 * self._lengths, soft_range)) / np.maximum(self._lengths, 1.0)
        return float(distances.max()) or 1.0

    def project(self, centre: Floats, hard_range: Floats, size: float) -> Floats | None:
        """The solution without soft limits, or None."""
        z = self._projection.solve(-centre, hard_range[0], hard_range[1], size)
        return _least_distance(self._hard, centre, hard_range, size) if z is None else z

    def solve_directly(
        self, centre: Floats, hard_range: Floats, soft_range: Floats, size: float
    ) -> Floats | None:
        """The solution by DAQP alone; None if there are too many soft rows, or it fails."""
        if self._whole is None:
            return None
        ranges = np.concatenate([hard_range, soft_range.take(self._acts, axis=1)], axis=1)
        return self._whole.solve(-centre, ranges[0], ranges[1], size)

    def descend(
        self,
        centre: Floats,
        hard_range: Floats,
        soft_range: Floats,
        size: float,
        starts: list[Floats],
        budget: Budget,
    ) -> tuple[Floats | None, str]:
        """Newton's method from the best of the `starts`, which must keep the hard limits.

        It returns z, or None on failure, and "solved", "iteration limit" or "time limit".
        """

        def cost(z: Floats) -> float:
            excess = _excess(self._soft @ z, soft_range)
            return float(z @ (z - 2 * centre) + excess @ excess)

        z = start = min(starts, key=cost)
        if budget == NO_BUDGET:  # a search that may be cut short must not depend on earlier ones
            z = self._under_last_limits(centre, hard_range, soft_range, size, z)
        values = self._soft.dot(z)
        for _ in range(budget.iterations):
            excess = _excess(values, soft_range)
            (violated,) = excess.nonzero()
            room = hard_range - self._hard.dot(z)
            step = self._step(z - centre, excess[violated], violated, room, size)
            if step is None:
                return None, "failed"
            change = self._soft.dot(step)
            after = _excess(values + change, soft_range)
            (crossing,) = (np.sign(after) != np.sign(excess)).nonzero()
            foreseen = (excess[crossing] != 0) * (excess[crossing] + change[crossing])
            tolerance = SOLVED_RTOL * np.maximum(abs(z), abs(step)).max()
            tolerance += ROUNDING_RTOL * abs(values[crossing])
            if not np.count_nonzero(abs(after[crossing] - foreseen) > tolerance):
                self._last_excess = after
                return z + step, "solved"
            slope = (z - centre).dot(step) + excess.dot(change)
            curvature = step.dot(step) + change[violated].dot(change[violated])
            room = soft_range[:, crossing] - values[crossing]
            share = _line_search(slope, curvature, room, change[crossing])
            if not share:  # no descent is left but rounding
                return z, "solved"
            z = z + share * step
            values = values + share * change
            if time.perf_counter() > budget.deadline:
                return z, "time limit"
        return min(z, start, key=cost), "iteration limit"

    def _under_last_limits(
        self, centre: Floats, hard_range: Floats, soft_range: Floats, size: float, z: Floats
    ) -> Floats:
        """The solution if the rows that the last one violated were violated again, or else z."""
        (rows,) = self._last_excess.nonzero()
        if not len(rows):
            return z
        ends = soft_range[(self._last_excess[rows] > 0).astype(int), rows]
        is_limited = np.isfinite(ends)
        rows = rows[is_limited]
        excess = self._soft.dot(z)[rows] - ends[is_limited]
        step = self._step(z - centre, excess, rows, hard_range - self._hard.dot(z), size)
        return z if step is None else z + step

    def _step(
        self, offset: Floats, excess: Floats, violated: Ints, room: Floats, size: float
    ) -> Floats | None:
        """The Newton step, found in coordinates in which its Hessian is the identity."""
        rows = self._soft.take(violated, axis=0)
        hessian = self._identity + rows.T.dot(rows)
        if hessian.trace() < CHOLESKY_LIMIT:
            root = lapack.dpotrf(hessian)[0]
        else:
            root = np.linalg.qr(np.vstack([rows, self._identity]), mode="r")
        inverse = lapack.dtrtri(root)[0]
        gradient = (offset + excess.dot(rows)).dot(inverse)
        hard = self._hard.dot(inverse)
        self._newton_step.change_rows(hard)
        step = self._newton_step.solve(gradient, room[0], room[1], size)
        if step is None:
            step = _least_distance(hard, -gradient, room, size)
        return None if step is None else inverse @ step


def _excess(values: Floats, ranges: Floats) -> Floats:
    return values - np.minimum(np.maximum(values, ranges[0]), ranges[1])


def _line_search(slope: float, curvature: float, room: Floats, change: Floats) -> float:
    """The share of a step, up to 1, with the least cost, from its first `slope` and `curvature`.

    The slope is piecewise linear. Each row that crosses an end of its range is given by its `room`
    to both ends, and its `change`. It adds to the curvature while it is outside.
    """
    if slope >= 0:
        return 0.0
    shares = (room / change).ravel()
    bends = (np.array([[-1.0], [1.0]]) * change * abs(change)).ravel()
    is_ahead = np.where(bends > 0, shares >= 0, shares > 0)  # on an end, it counts as inside
    (kinks,) = (is_ahead & (shares < 1)).nonzero()
    kinks = kinks[shares[kinks].argsort()]
    knots = np.concatenate([[0.0], shares[kinks], [1.0]])
    curvatures = np.concatenate([[curvature], bends[kinks]]).cumsum()
    slopes = np.concatenate([[slope], curvatures * (knots[1:] - knots[:-1])]).cumsum()
    return float(np.interp(0.0, slopes, knots))


def _least_distance(rows: Floats, centre: Floats, ranges: Floats, size: float) -> Floats | None:
    """The point nearest to `centre` with ``rows z`` in its ranges, or None.

    It is Lawson and Hanson's reduction to non-negative least squares. That is slower than DAQP,
    but copes with rows that are nearly parallel, as an unstable mode makes them.
    """
    at_centre = rows @ centre
    needed = np.concatenate([ranges[0] - at_centre, at_centre - ranges[1]])
    if not np.isfinite(centre).all() or np.isnan(needed).any():
        return None
    is_limited = np.isfinite(needed)
    sides = np.vstack([rows, -rows])[is_limited]
    needed = needed[is_limited]
    lengths = np.linalg.norm(sides, axis=1)
    distance = (needed / lengths).max(initial=0.0)
    if not distance:
        return centre
    matrix = np.vstack([sides.T, needed / distance]) / lengths
    try:
        is_active = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * len(needed))[0] > 0
    except RuntimeError:
        return None
    z = centre + np.linalg.lstsq(sides[is_active], needed[is_active], rcond=0)[0]
    return z if abs(_excess(rows @ z, ranges)).max() <= FEASIBLE_RTOL * size else None
