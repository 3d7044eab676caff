"""The steady-state step, or target calculation: where to go when not all goals can be met.

It is a lexicographic least-squares problem. Each rank's violations are minimized without making
an earlier rank's worse, and a linear program in the prices takes what freedom is left.

Ranges are arrays whose first axis holds the low end and the high end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp, nnls

from .._numerics.arrays import ROUNDING_RTOL, Bools, Floats

EARLIER_RANK_WEIGHT = 1e5  # holds what earlier ranks reached; the present rank weighs 1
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


class TargetSolution(NamedTuple):
    """The change of the inputs, which ignores the prices if no limit bounds the profit."""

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
        """The rank of each output limit, set point and input target. Stopping a level is first."""
        limits = np.where(self.integrating, np.inf, self.limit_rank)
        setpoints = np.where(self.integrating, -np.inf, self.setpoint_rank)
        return np.concatenate([limits, setpoints, self.target_rank])

    def _scaled(self, columns: Floats) -> tuple[Floats, Floats]:
        """A row for each goal in `_order`, per scaled input; and the outputs' factors in them."""
        gain = self.rows[:, None] * self.gain * columns
        slope_size = np.where(self.integrating, np.linalg.norm(gain, axis=1), 1.0)
        gain = gain / slope_size[:, None]
        return np.vstack([gain, gain, np.eye(len(columns))]), self.rows / slope_size

    def solve(self, goals: Goals, columns: Floats, guess: Floats) -> TargetSolution:
        """The steady-state change of the inputs, whose scale factors are `columns`.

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
        constraints = _Constraints(np.eye(m), goals.du_range / columns)
        x = constraints.within_box(guess / columns)
        for present in np.unique(rank[rank < np.inf]):
            rows, wanted = matrix[rank == present], ranges[:, rank == present]
            x = constraints.nearest(rows, wanted, x)
            constraints = constraints.with_rank(rows, wanted, x)
        is_unbounded = False
        if goals.price is not None:
            price = goals.price * columns
            price = price[None] / np.abs(price).max()
            cheapest = constraints.cheapest(price[0], x)
            is_unbounded = cheapest is None
            if cheapest is not None:
                x = cheapest
                constraints = constraints.with_rank(price, np.zeros((2, 1)), x)
        x = constraints.nearest(np.eye(m), np.zeros((2, m)), x)
        if goals.price is not None:  # project back: weighted limits yield a little at a vertex
            x = constraints.nearest(np.eye(m), np.array([x, x]), x)
        return TargetSolution(x * columns, is_unbounded)

    def linear_map(self, is_goal: Bools, is_free: Bools, columns: Floats) -> Floats:
        """The change per unit of the distance to each goal, with all of them taken as equalities.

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


class _Constraints(NamedTuple):
    """The ranges that later ranks must keep: the inputs' own first, then earlier ranks' goals."""

    rows: Floats
    ranges: Floats

    def within_box(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.ranges[0, : len(x)]), self.ranges[1, : len(x)])

    def with_rank(self, rows: Floats, wanted: Floats, x: Floats) -> "_Constraints":
        """With a rank added: its equalities move to what `x` reached, and its ranges widen."""
        reached = rows @ x
        widened = np.array([np.minimum(wanted[0], reached), np.maximum(wanted[1], reached)])
        kept = np.where(wanted[0] == wanted[1], reached, widened)
        return _Constraints(np.vstack([self.rows, rows]), np.hstack([self.ranges, kept]))

    def nearest(self, rows: Floats, wanted: Floats, start: Floats) -> Floats:
        """The x that keeps these ranges, as `start` does, with ``rows x`` nearest to `wanted`.

        Most limits of a large unit play no part, so each joins the working set once violated.
        """
        weight = np.repeat([EARLIER_RANK_WEIGHT, 1.0], [len(self.rows), len(rows)])
        matrix = np.vstack([self.rows, rows])
        room = np.hstack([self.ranges, wanted]) - matrix @ start
        is_equality = room[0] == room[1]
        in_working_set = np.zeros(room.shape, bool)
        in_working_set[0] = is_equality
        change: Floats = np.zeros(len(start))
        is_first = True
        while True:
            values = matrix @ change
            tolerance = ROUNDING_RTOL * np.abs(change).max()
            is_violated = np.array([values < room[0] - tolerance, values > room[1] + tolerance])
            is_new = is_violated & ~in_working_set & ~is_equality
            if not (is_new.any() or (is_first and is_violated.any())):
                return self.within_box(start + change)
            is_first = False
            in_working_set |= is_new
            side, row = np.nonzero(in_working_set)
            factor = weight[row] * np.where(side, -1.0, 1.0)
            weighted = factor[:, None] * matrix[row]
            change = _least_violation(weighted, factor * room[side, row], is_equality[row])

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


def _least_violation(matrix: Floats, least: Floats, is_equality: Bools) -> Floats:
    """The x with the least squared violation of ``matrix x >= least``; marked rows are equalities.

    With a slack for each inequality, this is non-negative least squares.
    """
    n = matrix.shape[1]
    if is_equality.all():
        return np.linalg.lstsq(matrix, least, ROUNDING_RTOL)[0]
    slacks = -np.eye(len(matrix))[:, ~is_equality]
    whole = np.hstack([matrix, -matrix, slacks])
    found = nnls(whole, least, maxiter=50 * whole.shape[1])[0]
    return found[:n] - found[n : 2 * n]
