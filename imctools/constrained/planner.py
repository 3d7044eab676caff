"""The moves over the horizon that keep the limits."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats
from .._numerics.soft_limits import NO_BUDGET, Budget, SoftProgram
from ..controller.limits import LimitArrays
from .design import SOLVER_LIMITS, MPCDesign

LEAST_SIZE = 1e-4  # of the unconstrained plan: a finer tolerance would be lost in its rounding


class LimitRanges(NamedTuple):
    """One set of limits. The first axis of each range holds its low end and its high end."""

    limits: LimitArrays
    u: Floats
    y: Floats
    rate: Floats  # of each move; the entries for the levels are filled in at each step
    has_hard: bool  # on an input or its rate
    has_soft: bool  # on an output


class Planner:
    """The quadratic program of a design, for the signals that are in service.

    The limits are given at each call. They bound, in this order, each scaled move, the inputs'
    levels after each move but the first, and each predicted output.
    """

    def __init__(self, design: MPCDesign, in_service: Bools) -> None:
        _, p, moves, _ = design.forced.shape
        self.in_service = in_service
        self._design = design
        self._is_held = ~in_service[p:]
        self._has_held = bool(self._is_held.any())
        weight = design.output_weight * in_service[:p]
        is_unchanged = np.array_equal(weight, design.output_weight)
        self._factors = design.factors if is_unchanged else design.factors_for(weight)
        self._weighted = slice(None) if weight.all() else np.flatnonzero(weight)
        self._to_moves = self._factors.hard[: design.move_weight.size]
        self._room_weight = np.where(design.limit_weight > 0, self._factors.soft_weight, 1.0)
        self._program = SoftProgram(self._factors.hard, self._factors.soft)
        self._has_budget = any(key in design.settings for key in SOLVER_LIMITS)
        self._iterations = design.settings.get("max_iterations", NO_BUDGET.iterations)
        times = design.move_times
        self._next_moves = np.searchsorted(times, times + 1, side="right") - 1
        self._moves = moves

    def ranges(self, limits: LimitArrays) -> LimitRanges:
        u = np.array([limits.u_min, limits.u_max])
        y = np.array([limits.y_min, limits.y_max])
        rate = np.repeat([[-limits.du_max], [limits.du_max]], 2 * self._moves - 1, axis=1)
        has_soft = np.isfinite(y[:, self._design.limit_weight > 0]).any()
        has_hard = np.isfinite([*u, limits.du_max]).any()
        return LimitRanges(limits, u, y, rate, bool(has_hard), bool(has_soft))

    def plan(
        self,
        errors: Floats,
        distance: Floats | None,
        room: Floats | None,
        u: Floats,
        ranges: LimitRanges,
        last_plan: Floats,
        deadline: float,
    ) -> tuple[Floats | None, str]:
        """The scaled ``(moves, inputs)`` from the input `u`, or None; and the solver's outcome.

        If no input moves, the outputs have the `errors` ``(steps, outputs)``, and the `room`
        ``(2, steps, outputs)`` to their limits. `distance` is that to the steady inputs.
        """
        factors = self._factors
        centre = factors.on_errors.dot(errors.ravel()[self._weighted])
        if distance is not None:
            centre += factors.on_distance.dot(distance)
        best = factors.unconstrained * centre
        values = factors.hard.dot(best)
        if not (ranges.has_hard or ranges.has_soft or self._has_held):
            return values[: len(best)].reshape(self._moves, -1), "not needed"
        hard = self._hard_range(u, ranges)
        clipped = np.minimum(np.maximum(values, hard[0]), hard[1])
        is_limited = np.count_nonzero(clipped != values)
        soft = None
        if room is not None:
            soft = (room * self._room_weight).reshape(2, -1)
            if not is_limited:
                outputs = factors.soft.dot(best)
                is_limited = np.count_nonzero((outputs < soft[0]) | (outputs > soft[1]))
        if not is_limited:
            return values[: len(best)].reshape(self._moves, -1), "not needed"

        # The solver's tolerance follows the size that the moves are expected to have.
        size = np.maximum(abs(clipped), LEAST_SIZE * abs(values)).max()
        if soft is None:
            z = self._program.project(centre, hard, size or 1.0)
            return self._as_moves(z), "solved"
        size = size or self._program.shortfall(soft)
        z = None if self._has_budget else self._program.solve_directly(centre, hard, soft, size)
        outcome = "solved"
        if z is None:
            starts = list(self._starts(last_plan, hard) @ factors.from_moves)
            budget = Budget(self._iterations, deadline)
            z, outcome = self._program.descend(centre, hard, soft, size, starts, budget)
        return self._as_moves(z), outcome

    def _as_moves(self, z: Floats | None) -> Floats | None:
        if z is None:
            return None
        moves = self._to_moves.dot(z).reshape(self._moves, -1)
        if self._has_held:  # exactly, and not to the solver's tolerance
            moves[:, self._is_held] = 0.0
        return moves

    def _hard_range(self, u: Floats, ranges: LimitRanges) -> Floats:
        changes = ranges.rate.copy()
        room = ranges.u - u
        first = changes[:, 0]
        np.minimum(np.maximum(first, room[0]), room[1], out=first)  # the range wins over the rate
        changes[:, self._moves :] = room[:, None]
        if self._has_held:  # such an input has no limits of its own
            changes[:, : self._moves, self._is_held] = 0.0
        return (changes / self._design.columns).reshape(2, -1)

    def _starts(self, last_plan: Floats, hard: Floats) -> Floats:
        """Two plans within the hard limits: to hold the inputs, and to go on with the last plan."""
        levels = np.cumsum(last_plan, axis=0)
        levels = levels[self._next_moves] - levels[0]
        plans = np.array([0 * levels, np.diff(levels, axis=0, prepend=0.0)])
        low, high = hard.reshape(2, -1, last_plan.shape[1])
        count = self._moves
        levels = np.cumsum(np.clip(plans, low[:count], high[:count]), axis=1)
        levels[:, 1:] = np.clip(levels[:, 1:], low[count:], high[count:])  # no move gets longer
        return np.diff(levels, axis=1, prepend=0.0).reshape(2, -1)
