"""The moves over the horizon that keep one set of limits."""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._numerics.arrays import Floats
from .._numerics.qp import QuadraticProgram
from ..controller.limits import Bounds
from .problem import Problem

RIDGE = 1e-12  # makes the program strictly convex where a move has no cost and no effect


class Planner:
    """Holds all that does not change from step to step while the limits stay.

    What is bounded is, in order: each scaled move, each later level, and each limited output.
    """

    def __init__(self, problem: Problem, limits: Bounds) -> None:
        steps, _, moves, m = problem.forced.shape
        self.limits, self._problem = limits, problem
        self.y_range = np.array([limits.y_low, limits.y_high])
        self._soft = np.flatnonzero(np.isfinite(self.y_range).any(axis=0) * problem.limit_weight)
        self._unit = unit = float(np.linalg.norm(problem.cost, axis=0).max())
        self._weight = problem.limit_weight[self._soft, None] / unit
        outputs = problem.effect.reshape(steps, -1, moves * m)[:, self._soft] * self._weight
        levels = np.kron(np.tri(moves), np.eye(m))[m:]
        self._rows = np.vstack([levels, outputs.reshape(-1, moves * m)])
        self._gradient = -problem.cost[: -moves * m].T / unit**2
        self._levels = np.array([[limits.low], [limits.high]])
        self._ends = np.zeros((2, 2 * moves - 1, m)) + np.array([[-limits.rate], [limits.rate]])

    def plan(
        self, errors: Floats, free: Floats, u: Floats, y_range: Floats
    ) -> tuple[Floats | None, str]:
        """The unconstrained scaled moves if they keep the limits, else the program's; and which."""
        problem, ends = self._problem, self._ends
        ends[:, len(problem.move_weight) :] = self._levels - u
        first = self.limits.reach(u)
        ends[0, 0], ends[1, 0] = first[0] - u, first[1] - u
        bounds = (ends / problem.columns).reshape(2, -1)
        if len(self._soft):
            room = (y_range[:, None] - free)[:, :, self._soft] * self._weight.T
            bounds = np.concatenate([bounds, room.reshape(2, -1)], axis=1)
        best = problem.best.dot(errors)
        values = np.concatenate([best, self._rows.dot(best)])
        nearest = np.minimum(np.maximum(values, bounds[0]), bounds[1])
        if not np.count_nonzero(nearest != values):
            return best, "not needed"

        inputs = ends[0].size
        f = np.concatenate([self._gradient.dot(errors), np.zeros(len(values) - inputs)])
        size = max(abs(nearest[:inputs]).max(), 1e-4 * abs(best).max())
        size = size or float(np.max(np.maximum(bounds[0], -bounds[1])))
        solution = self._program.solve(f, bounds[0], bounds[1], size)
        return None if solution is None else solution[: len(best)], "solved"

    @cached_property
    def _program(self) -> QuadraticProgram:
        """The program in the moves and one slack per limited output and step.

        The slacks also keep the rows that lie within the dead time from being all zero.
        """
        cost, slacks = self._problem.cost / self._unit, len(self._problem.forced) * len(self._soft)
        H = linalg.block_diag(cost.T @ cost + RIDGE * np.eye(cost.shape[1]), np.eye(slacks))
        slack = -np.eye(len(self._rows), slacks, slacks - len(self._rows))
        return QuadraticProgram(H, np.hstack([self._rows, slack]))
