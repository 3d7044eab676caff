"""A constrained controller in operation: predict, choose a target, plan, and move."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._numerics import checks
from .._numerics.arrays import Bools, Floats
from .._numerics.qp import QuadraticProgram
from .._numerics.stepper import Stepper
from ..controller.limits import Bounds, Limits, bounds
from ..controller.running import Running, Status
from .problem import Problem

RIDGE = 1e-12  # makes the program strictly convex where a move has no cost and no effect


class RunningMPC(Running):
    """An `MPC` in operation. Made by `MPC.start`."""

    _STATE = (*Running._STATE, "_predictor")
    _keeps_outputs = True

    def __init__(
        self, problem: Problem, u0: ArrayLike, y0: ArrayLike, limits: Limits | None
    ) -> None:
        _, p, moves, m = problem.forced.shape
        shape, start = (p, m, len(problem.disturbances)), (u0, y0, limits)
        super().__init__(
            problem.dt, problem.names, shape, start, problem.expectation, problem.disturbances
        )
        self._problem, self._predictor = problem, Stepper(problem.predictor)
        self._preview = int(problem.ahead.max()) + 1 if problem.settings["preview"] else 0
        self._free = bounds(Limits(), p, m)
        self._effect = (problem.forced * problem.columns).reshape(-1, moves * m)
        self._programs: dict[bytes, tuple[QuadraticProgram, float]] = {}
        self._planned: tuple[Floats, Floats, Floats, Floats] | None = None

    @property
    def _source(self) -> Problem:
        return self._problem

    def _setpoints(self, r: ArrayLike) -> Floats:
        p, values = self._shape[0], checks.real_array("r", r)
        if values.shape in ((), (p,)):
            return np.full((1, p), values)
        if np.atleast_2d(values).shape[:-1] != (p,) or not values.size:
            raise ValueError(
                f"r has shape {values.shape}. Give one set point per output ({p}), or an array "
                "(outputs, samples) of the set points from now on."
            )
        return np.atleast_2d(values).T

    def _close(self, previous: Floats) -> None:
        super()._close(previous)
        self._predictor.advance(np.concatenate([self._seen, previous]))

    def _move(self, r: Floats, y: Floats, d: Floats, previous: Floats) -> Floats:
        problem, (p, m, _) = self._problem, self._shape
        outlook = self._predictor.output(np.concatenate([y, d, np.zeros(m)]))
        self._planned = None
        if not np.isfinite(outlook).all():
            return np.full(m, np.nan)
        free, limits = outlook[:-p].reshape(-1, p), self._bounds or self._free
        y_range = limits.y_low - self._y0, limits.y_high - self._y0
        wanted = r[np.minimum(problem.ahead, len(r) - 1), np.arange(p)] if len(r) > 1 else r
        u, target = self._u0 + previous, r[-1]
        level: Floats = np.zeros(m)
        if (ranks := problem.ranks) is not None:
            du_range, du_target = (limits.low - u, limits.high - u), problem.input_target - u
            level = ranks.solve(outlook[-p:], target, y_range, du_range, du_target, problem.columns)
            target = np.where(ranks.integrating, target, outlook[-p:] + ranks.gain @ level)
            wanted = wanted + target - r[-1]
            given_up = np.where(ranks.integrating, np.nan, target)
            y_range = np.fmin(y_range[0], given_up), np.fmax(y_range[1], given_up)

        moves = len(problem.move_weight)
        errors = np.append(
            problem.output_weight * (wanted - free), np.tile(problem.input_weight * level, moves)
        )
        scaled = self._plan(errors, free, u, limits, y_range)
        if scaled is None:
            return np.full(m, np.nan)
        self._planned = scaled, free, u, target
        return previous + scaled[:m] * problem.columns

    def _plan(
        self,
        errors: Floats,
        free: Floats,
        u: Floats,
        limits: Bounds,
        y_range: tuple[Floats, Floats],
    ) -> Floats | None:
        """The scaled moves: the unconstrained ones if they keep the limits, else the program's."""
        problem, m = self._problem, len(u)
        best = problem.best @ errors
        moves, soft = len(best) // m, np.isfinite(y_range[0]) | np.isfinite(y_range[1])
        ends = []
        for sign, first, level, edge in zip(
            (-1, 1), limits.reach(u), limits[:2], y_range, strict=True
        ):
            inputs = np.vstack(
                [
                    first - u,
                    np.tile(sign * limits.rate, (moves - 1, 1)),
                    np.tile(level - u, (moves - 1, 1)),
                ]
            )
            ends.append((inputs / problem.columns, (edge - free)[:, soft]))
        (low, y_low), (high, y_high) = ends
        changes = best.reshape(moves, m)
        values = np.vstack([changes, np.cumsum(changes, axis=0)[1:]])
        outputs = (self._effect @ best).reshape(free.shape)[:, soft]
        if ((low <= values) & (values <= high)).all() and (
            (y_low <= outputs) & (outputs <= y_high)
        ).all():
            return best

        program, unit = self._program(soft)
        weight = problem.limit_weight[soft] / unit
        f = np.append(-problem.cost[: len(errors)].T @ errors / unit**2, np.zeros(y_low.size))
        lower, upper = np.append(low, y_low * weight), np.append(high, y_high * weight)
        size = max(np.abs(np.clip(values, low, high)).max(), 1e-4 * np.abs(best).max())
        size = size or float(np.max(np.maximum(lower, -upper)))
        solution = program.solve(f, lower, upper, size)
        self._solver = "solved"
        return None if solution is None else solution[: len(best)]

    def _program(self, soft: Bools) -> tuple[QuadraticProgram, float]:
        """The program for these limited outputs, in the moves and one slack per predicted value.

        The slacks also keep the rows that lie within the dead time from being all zero.
        """
        if (key := soft.tobytes()) not in self._programs:
            problem = self._problem
            steps, _, moves, m = problem.forced.shape
            unit = float(np.linalg.norm(problem.cost, axis=0).max())
            H = problem.cost.T @ problem.cost / unit**2 + RIDGE * np.eye(moves * m)
            rows, slacks = np.tile(soft, steps), np.eye(steps * int(soft.sum()))
            levels = np.kron(np.tri(moves), np.eye(m))[m:]
            outputs = (np.tile(problem.limit_weight, steps)[:, None] * self._effect)[rows] / unit
            A = np.block([[levels, np.zeros((len(levels), len(slacks)))], [outputs, -slacks]])
            self._programs = {key: (QuadraticProgram(linalg.block_diag(H, slacks), A), unit)}
        return self._programs[key]

    @property
    def status(self) -> Status | None:
        """What the last step did, with its plan and prediction; None before the first."""
        status = super().status
        if status is None or self._planned is None or status.mode != "automatic":
            return status
        scaled, free, u, target = self._planned
        plan = u + np.cumsum(scaled.reshape(-1, len(u)) * self._problem.columns, axis=0)
        predicted = self._y0 + free + (self._effect @ scaled).reshape(free.shape)
        active, limits = self._input_limits_met(plan, u), self._bounds or self._free
        for name, met in (
            ("y_min", predicted <= limits.y_low),
            ("y_max", predicted >= limits.y_high),
        ):
            active += tuple(f"{name}: {self._outputs[i]}" for i in np.flatnonzero(met.any(axis=0)))
        return replace(
            status, active=active, plan=plan.T, predicted=predicted.T, target=self._y0 + target
        )
