"""The steady-state step: where to go when limits and set points cannot all be met.

Ranges are arrays whose first axis holds the low end and the high end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, nnls

from .._numerics.arrays import ROUNDING_RTOL, Bools, Floats

HOLD = 1e5  # the weight of what earlier ranks have settled, beside 1 for the present one
RANK_RTOL = 1e-10  # a scaled gain this small beside the largest is rounding


class Goals(NamedTuple):
    """What one sample asks of the steady state, in changes of the inputs and in outputs.

    `final` is where the outputs end if no input moves. NaN is no set point, or no target.
    `price` is the cost of a unit of each input, with its effect on the priced outputs.
    """

    final: Floats
    setpoint: Floats
    y_range: Floats
    du_range: Floats
    du_target: Floats
    price: Floats | None = None


class SteadyState(NamedTuple):
    """The change of the inputs, which ignores the prices if no limit bounds their gain."""

    change: Floats
    is_unbounded: bool = False


@dataclass(frozen=True, eq=False)
class Ranks:
    """The order in which goals are met, the lowest rank first; inf where there is no goal.

    `gain` is the steady-state gain, or the slope per sample for an integrating output, and
    `rows` weighs the outputs within a rank.
    """

    gain: Floats
    integrating: Bools
    rows: Floats
    limit_rank: Floats
    setpoint_rank: Floats
    target_rank: Floats

    @cached_property
    def _order(self) -> Floats:
        """The rank of each output limit, set point and input target. A level must first rest."""
        limits = np.where(self.integrating, np.inf, self.limit_rank)
        setpoints = np.where(self.integrating, -np.inf, self.setpoint_rank)
        return np.concatenate([limits, setpoints, self.target_rank])

    def _scaled(self, columns: Floats) -> tuple[Floats, Floats]:
        """A row for each goal in `_order`, per scaled input; and the outputs' factors in them."""
        gain = self.rows[:, None] * self.gain * columns
        slope_size = np.where(self.integrating, np.linalg.norm(gain, axis=1), 1.0)
        gain = gain / slope_size[:, None]
        return np.vstack([gain, gain, np.eye(len(columns))]), self.rows / slope_size

    def solve(self, goals: Goals, columns: Floats, guess: Floats) -> SteadyState:
        """The steady-state change of the inputs, whose natural sizes are `columns`.

        Each rank's violations are made least in squares while earlier ranks keep what they
        reached. Of what is left it takes the cheapest, and of that the least change. A good
        `guess` at it saves work, and changes nothing else.
        """
        m = len(columns)
        matrix, scale = self._scaled(columns)
        setpoint = np.where(self.integrating, 0 * goals.setpoint, goals.setpoint)
        points = np.concatenate([scale * (setpoint - goals.final), goals.du_target / columns])
        ranges = np.hstack([scale * (goals.y_range - goals.final), [points, points]])
        rank = np.where(np.isfinite(ranges).any(axis=0), self._order, np.inf)
        held = _Held(np.eye(m), goals.du_range / columns)
        x = held.within_box(guess / columns)
        for present in np.unique(rank[rank < np.inf]):
            rows, wanted = matrix[rank == present], ranges[:, rank == present]
            x = held.nearest(rows, wanted, x)
            held = held.keeping(rows, wanted, x)
        is_unbounded = False
        if goals.price is not None:
            price = goals.price * columns
            price = price[None] / np.abs(price).max()
            cheapest = held.cheapest(price[0], x)
            is_unbounded = cheapest is None
            if cheapest is not None:
                x = cheapest
                held = held.keeping(price, np.zeros((2, 1)), x)
        x = held.nearest(np.eye(m), np.zeros((2, m)), x)
        if goals.price is not None:  # a corner's many limits gave way a little, which this undoes
            x = held.nearest(np.eye(m), np.array([x, x]), x)
        return SteadyState(x * columns, is_unbounded)

    def linear_map(self, is_goal: Bools, is_free: Bools, columns: Floats) -> Floats:
        """The change per unit of the distance to each goal, while all of them count as points.

        `is_goal` marks the limits that are active, the set points and the input targets. Only the
        inputs that are marked `is_free` move.
        """
        matrix, scale = self._scaled(columns)
        distances = np.diag(np.concatenate([scale, scale, 1 / columns]))
        rank = np.where(is_goal, self._order, np.inf)
        change = np.zeros(matrix.T.shape)
        freedom = np.eye(len(columns))[:, is_free]
        for present in np.unique(rank[rank < np.inf]):
            rows = matrix[rank == present]
            left, values, right = np.linalg.svd(rows @ freedom)
            used = np.sum(values > RANK_RTOL * np.abs(rows).max())
            inverse = freedom @ right[:used].T / values[:used] @ left[:, :used].T
            change += inverse @ (distances[rank == present] - rows @ change)
            freedom = freedom @ right[used:].T
        return columns[:, None] * change


class _Held(NamedTuple):
    """The ranges that later ranks must keep: the inputs' own first, then earlier ranks' goals."""

    rows: Floats
    ranges: Floats

    def within_box(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.ranges[0, : len(x)]), self.ranges[1, : len(x)])

    def keeping(self, rows: Floats, wanted: Floats, x: Floats) -> "_Held":
        """With a rank added: its points move to what `x` reached, and its ranges widen to it."""
        reached = rows @ x
        widened = np.array([np.minimum(wanted[0], reached), np.maximum(wanted[1], reached)])
        kept = np.where(wanted[0] == wanted[1], reached, widened)
        return _Held(np.vstack([self.rows, rows]), np.hstack([self.ranges, kept]))

    def nearest(self, rows: Floats, wanted: Floats, start: Floats) -> Floats:
        """The x that keeps these ranges, as `start` does, with ``rows x`` nearest to `wanted`.

        Most limits of a large unit play no part, so one is taken in only once it is passed.
        """
        weight = np.repeat([HOLD, 1.0], [len(self.rows), len(rows)])
        matrix = np.vstack([self.rows, rows])
        room = np.hstack([self.ranges, wanted]) - matrix @ start
        is_point = room[0] == room[1]
        is_used = np.zeros(room.shape, bool)
        is_used[0] = is_point
        change: Floats = np.zeros(len(start))
        is_first = True
        while True:
            values = matrix @ change
            near = ROUNDING_RTOL * np.abs(change).max()
            is_passed = np.array([values < room[0] - near, values > room[1] + near])
            is_new = is_passed & ~is_used & ~is_point
            if not (is_new.any() or (is_first and is_passed.any())):
                return self.within_box(start + change)
            is_first = False
            is_used |= is_new
            side, row = np.nonzero(is_used)
            factor = weight[row] * np.where(side, -1.0, 1.0)
            weighted = factor[:, None] * matrix[row]
            change = _least_shortfall(weighted, factor * room[side, row], is_point[row])

    def cheapest(self, price: Floats, start: Floats) -> Floats | None:
        """The x that keeps these ranges at the least ``price x``; None if there is no least."""
        m = len(start)
        room = self.ranges - self.rows @ start
        room = np.array([np.minimum(room[0], 0), np.maximum(room[1], 0)])
        # The solver's tolerances are absolute, so the program is brought to a size of 1.
        widths = np.abs(room[np.isfinite(room)])
        size = np.median(widths[widths >= RANK_RTOL * widths.max()]) if widths.any() else 1.0
        lengths = np.linalg.norm(self.rows, axis=1)
        room = room / (size * lengths)
        limits = LinearConstraint(self.rows[m:] / lengths[m:, None], *room[:, m:])
        found = milp(price, constraints=limits, bounds=Bounds(*room[:, :m]))
        return self.within_box(start + size * found.x) if found.success else None


def _least_shortfall(matrix: Floats, least: Floats, is_point: Bools) -> Floats:
    """The x by which ``matrix x`` falls least short of `least`, or misses it at the points.

    With a slack for each row that is no point, this is non-negative least squares.
    """
    n = matrix.shape[1]
    if is_point.all():
        return np.linalg.lstsq(matrix, least, ROUNDING_RTOL)[0]
    slacks = -np.eye(len(matrix))[:, ~is_point]
    whole = np.hstack([matrix, -matrix, slacks])
    found = nnls(whole, least, maxiter=50 * whole.shape[1])[0]
    return found[:n] - found[n : 2 * n]
