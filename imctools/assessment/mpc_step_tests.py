"""Unit steps under an `MPC` whose limits, zones or prices decide where it operates.

Zero is no steady state of such a controller, or lies outside its limits. So the steps start from a
steady state of its own, and the results are deviations from that.
"""

from typing import TypeGuard

import numpy as np

from .._numerics.arrays import Floats
from ..constrained.controller import MPC
from ..constrained.operation import Operation
from ..constrained.running import RunningMPC
from ..constrained.steady_states import RestingPoint
from ..errors import DesignError
from ..models.delay_system import DelaySystem
from ..simulation.result import Simulation, in_deviations
from ..simulation.signals import Signal
from ..simulation.simulate import simulate
from ..simulation.trial import in_turn, settling_samples
from .limit_sets import LimitReview
from .step_tests import Steps, Where


def needs_operating_point(controller: object) -> TypeGuard[MPC | RunningMPC]:
    """True for a run of an `MPC`, and for one that is more than a linear law near zero."""
    if not isinstance(controller, MPC):
        return isinstance(controller, RunningMPC)
    operation = Operation(controller)
    design = operation.design
    has_economics = design.has_prices or np.isfinite(design.input_target).any()
    return bool(has_economics or not design.has_setpoint.all() or not _holds_zero(operation))


def _holds_zero(operation: Operation) -> bool:
    """True if zero is within the limits of every signal."""
    limits = operation.limits
    return bool(max(*limits.u_min, *limits.y_min) <= 0 <= min(*limits.u_max, *limits.y_max))


def _starting_point(operation: Operation) -> RestingPoint:
    """Where a run is heading, or where the controller comes to rest from inside its limits."""
    states = operation.steady_states
    if operation.run is None:
        u, y = states.middle()
        if _holds_zero(operation):
            u = np.zeros(len(u))
            y = np.zeros(len(y))
        point = states.after(u, np.where(states.integrating, 0.0, y), y)
    else:
        point = operation.present_steady_state()
    if point is None:
        raise DesignError("Its inputs cannot stop a level within their limits. Widen those.")
    return point


class MPCStepTests:
    """Unit steps in the set points or the input loads. `limits` is the review of its limits."""

    def __init__(self, plant: DelaySystem, controller: MPC | RunningMPC) -> None:
        self._plant = plant
        self._operation = Operation(controller)
        self.limits = LimitReview(plant, self._operation)
        self._start = _starting_point(self._operation)

    @property
    def note(self) -> str:
        """What the figures mean for this controller."""
        active = ", ".join(self._start.names) or "no limit"
        text = f"Its steps start from a steady state with {active} active, and keep its limits."
        if self._operation.run is None:
            text += " Give a run, from start(u0=, y0=), to choose the operating point."
        if not self._operation.design.has_setpoint.all():
            text += " The error of an output without a set point is its excess over its limits."
        if self.limits.principal is not None:
            text += f" The margins are those with {self.limits.principal.title} active."
        return text

    def settling_time(self) -> float:
        """The time after which a step has died out in the loop that has the margins."""
        design = self._operation.design
        samples = int(design.ahead.max())
        if (loop := self.limits.principal) is not None:
            samples = max(samples, settling_samples(loop.plant, loop.controller, load=True))
        return samples * design.dt

    def steps(self, where: Where, duration: float) -> Steps:
        """Step each channel for `duration`. Without any set point, those sums are NaN."""
        has_setpoint = self._operation.design.has_setpoint
        is_stepped = has_setpoint if where == "setpoint" else np.ones(self._plant.ninputs, bool)
        count = len(is_stepped)
        each = [self._run(where, step, duration) for step in np.eye(count)[is_stepped]]
        if count == len(each) == 1:
            whole = in_deviations(each[0])
        else:
            whole = in_deviations(self._run(where, in_turn(count, duration), count * duration))
        if not each:
            return Steps(whole, np.nan, np.nan)
        return Steps(whole, sum(map(self._iae, each)), sum(run.total_variation for run in each))

    def _run(self, where: Where, signal: Signal, end: float) -> Simulation:
        start = self._start
        level = np.where(self._operation.design.has_setpoint, start.r, start.y)

        def step(time: float) -> Floats:
            return np.asarray(signal(time) if callable(signal) else signal)

        def setpoint(time: float) -> Floats:
            return level + step(time) if where == "setpoint" else level

        return simulate(
            self._plant,
            self._operation.controller,
            end,
            setpoint=setpoint,
            input_load=step if where == "input_load" else 0.0,
            u0=start.u,
            y0=start.y,
        )

    def _iae(self, run: Simulation) -> float:
        """The error from each set point, and the excess of every other output over its limits."""
        limits = self._operation.limits
        y = np.atleast_2d(run.y)[:, 1:]
        excess = np.abs(y - np.clip(y, limits.y_min[:, None], limits.y_max[:, None]))
        in_zones = excess.sum(axis=1) * run.dt / run.substeps
        errors = np.where(self._operation.design.has_setpoint, run.iae_per_output, in_zones)
        return float(errors.sum())
