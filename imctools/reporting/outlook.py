"""What an `MPC` plans at one sample, and what then happens on its model."""

from functools import cached_property

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._numerics.arrays import Floats, Ints
from ..assessment.wording import signal_unit, time_unit
from ..constrained.operation import Operation
from ..constrained.running import RunningMPC
from ..controller.running import checkpoint_of
from ..models.delay_system import DelaySystem
from ..plots.canvas import axes_for, draw_near_limits, finished, legend, plain

SETPOINT_STEP = (
    0.2  # of an output's reach, for a controller that would otherwise have nothing to do
)
HORIZONS = 2  # for which the loop is followed
MOST_SAMPLES = 1000
MOST_PANELS = 6  # of inputs, and of outputs


class Outlook:
    """The next step of a run, or else of one that starts inside all limits.

    Attributes
    ----------
    u, y, r : array
        The inputs, the outputs and the set points before that step.
    status : Status
        That of the step.
    origin : str
        A sentence on where it starts.
    """

    def __init__(self, model: DelaySystem, operation: Operation) -> None:
        self._model = model
        self._operation = operation
        design = operation.design
        would_rest = not design.has_prices and bool(np.isnan(design.input_target).all())
        if operation.run is None:
            running = self._default_run(would_rest=would_rest)
            self.origin = "No operating point was given, so it starts from one inside the limits."
        else:
            running = operation.run.snapshot()
            self.origin = "It starts from the state of the run."
        setup, state, _, steps = checkpoint_of(running)
        self.u = state.u
        self.y = setup.y0 + state.y
        self.r = setup.y0 + state.r
        if would_rest and not steps and design.has_setpoint.any():
            i = np.argmax(design.has_setpoint)
            self.r[i] += SETPOINT_STEP * operation.steady_states.y_reach[i]
            self.origin += f" The set point of {design.labels.outputs[i]} is raised."
        running.automatic()
        running.step(self.r, None if steps else self.y)
        self.status = running.status
        self._running = running

    def _default_run(self, *, would_rest: bool) -> RunningMPC:
        """A run from the middle of the limits. With only zones, one output starts outside."""
        operation = self._operation
        u, y = operation.steady_states.middle()
        ends = np.array([operation.limits.y_min, operation.limits.y_max])
        if would_rest and not operation.design.has_setpoint.any() and np.isfinite(ends).any():
            side, i = np.argwhere(np.isfinite(ends))[-1]
            y[i] = (
                ends[side, i]
                + (1 if side else -1) * SETPOINT_STEP * operation.steady_states.y_reach[i]
            )
        return operation.controller.start(u0=u, y0=y)

    @cached_property
    def _closed_loop_run(self) -> tuple[Floats, Floats]:
        """The inputs and outputs ``(samples, signals)``. Without readings, the model stands in."""
        running = self._running.snapshot()
        samples = min(HORIZONS * int(self._operation.design.ahead.max()), MOST_SAMPLES)
        states = [checkpoint_of(running).state]
        for _ in range(samples):
            running.step(self.r, None)
            states.append(checkpoint_of(running).state)
        y0 = checkpoint_of(running).setup.y0
        return np.array([one.u for one in states]), y0 + np.array([one.y for one in states])

    def plot(self) -> ct.ControlPlot:
        """Outputs on the left and inputs on the right. Of many, those at a limit come first."""
        design, limits = self._operation.design, self._operation.limits
        reach = self._operation.steady_states
        u, y = self._closed_loop_run
        time = design.dt * np.arange(len(u))
        outputs = self._chosen(design.labels.outputs, np.ptp(y, axis=0) / reach.y_reach)
        inputs = self._chosen(design.labels.inputs, np.ptp(u, axis=0) / reach.u_reach)
        rows = max(len(outputs), len(inputs))
        axes = axes_for(None, (rows, 2), (9, 1.2 + 1.5 * rows))
        status = self.status
        plan, predicted = (None, None) if status is None else (status.plan, status.predicted)
        for axis, i in zip(axes[:, 0], outputs, strict=False):
            axis.plot(time, y[:, i], label="on the model")
            if predicted is not None:
                axis.plot(design.dt * design.ahead[:, i], predicted[i], ":", label="first plan")
            if design.has_setpoint[i]:
                axis.axhline(self.r[i], ls="--", color="0.4", lw=1, label="set point")
            self._finish(axis, design.labels.outputs[i], limits.y_min[i], limits.y_max[i])
        for axis, j in zip(axes[:, 1], inputs, strict=False):
            axis.step([0, *time], [self.u[j], *u[:, j]], where="post")
            if plan is not None:
                times = design.dt * np.append(design.move_times, len(design.forced))
                axis.step(times, [*plan[j], plan[j, -1]], ":", where="post")
            self._finish(axis, design.labels.inputs[j], limits.u_min[j], limits.u_max[j])
        for column, count in zip(axes.T, (len(outputs), len(inputs)), strict=True):
            column[count - 1].set_xlabel(plain("time", time_unit(self._model)))
            for axis in column[count:]:
                axis.set_axis_off()
        legend(axes[0, 0])
        return finished(axes)

    def _chosen(self, names: list[str], swings: Floats) -> Ints:
        active = [] if self.status is None else self.status.active
        resting = {one.split(": ", 1)[1] for one in active if not one.startswith("du")}
        order = np.lexsort((-swings, ~np.isin(names, list(resting))))
        return np.sort(order[:MOST_PANELS])

    def _finish(self, axis: Axes, name: str, *limits: float) -> None:
        draw_near_limits(axis, limits)
        axis.set_ylabel(plain(name, signal_unit(self._model, name)))
        axis.ticklabel_format(axis="y", useOffset=False)
