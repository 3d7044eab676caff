"""A stable loop's responses to unit steps, under any kind of controller."""

import warnings
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .._network import wiring
from .._network.feedback import loop_response
from .._network.improper import make_proper
from .._network.integrate import held_response
from .._network.network import Network
from .._numerics.arrays import Floats
from ..analysis.cascade_loops import as_outer_plant, connect_cascade
from ..analysis.stability import judge
from ..controller.cascade import Cascade, design_of_cascade
from ..errors import AccuracyWarning
from ..models.convert import Names, time_base_of, to_state_space
from ..models.delay_system import DelaySystem
from ..models.loop import connect
from ..models.plant import Plant
from ..models.responses import settling_time
from ..models.sampling import suggest_dt
from ..simulation.result import Simulation, outer_loop_of
from ..simulation.simulate import simulate
from ..simulation.trial import in_turn, settling_samples
from .review import ControllerLike, linear_law
from .wording import time_unit

POINTS_PER_SAMPLE = 20  # a continuous loop is recorded this much finer than one would sample it
FEWEST_POINTS = 4_000
MOST_POINTS = 50_000

Where = Literal["setpoint", "input_load"]


class Steps(NamedTuple):
    """A run with all channels stepped `in_turn`, and the sums over runs with each alone."""

    in_turn: Simulation
    iae: float
    total_variation: float


class StepTests:
    """Unit steps in the set points or the input loads of one loop."""

    def __init__(self, plant: DelaySystem, controller: ControllerLike) -> None:
        self._plant, self._controller = plant, controller
        self._loop = connect(plant, linear_law(controller))

    def settling_time(self) -> float:
        """The time after which every such step has died out."""
        if self._loop.dt:
            samples = settling_samples(self._plant, linear_law(self._controller), load=True)
            return samples * self._loop.dt
        return settling_time(self._closed("input_load", "plant_output"))

    def steps(self, where: Where, duration: float) -> Steps:
        """Step each channel for `duration`."""
        count = self._plant.noutputs if where == "setpoint" else self._plant.ninputs
        each = [self._run(where, step, duration) for step in np.eye(count)]
        whole = each[0]
        if count > 1:
            whole = self._run(where, in_turn(count, duration), count * duration)
        iae = sum(run.iae for run in each)
        variation = sum(run.total_variation for run in each)
        if not self._loop.dt:
            errors = (np.abs(np.atleast_2d(run.y - run.r)).sum(axis=0) for run in each)
            iae = sum(float(np.trapezoid(error, dx=each[0].dt)) for error in errors)
            if not self._closed(where, "applied").is_proper:
                variation = np.inf
        return Steps(whole, iae, variation)

    def _closed(self, where: Where, output: Literal["plant_output", "applied"]) -> Network:
        start = "setpoint" if where == "setpoint" else "plant_input"
        loop = self._loop
        return make_proper(loop_response(loop.plant, loop.controller, [start], [output]))

    def _run(self, where: Where, signal: Any, duration: float) -> Simulation:
        if not self._loop.dt:
            return self._run_continuous(where, signal, duration)
        law = self._controller
        if not time_base_of(linear_law(law)):  # a plain gain on a discrete plant
            law = to_state_space(self._loop.controller, self._loop.dt, Names())
        return simulate(self._plant, law, duration, **{str(where): signal})

    def _run_continuous(self, where: Where, signal: Any, duration: float) -> Simulation:
        points = duration / suggest_dt(self._loop.plant) * POINTS_PER_SAMPLE
        time = np.linspace(0, duration, int(np.clip(points, FEWEST_POINTS, MOST_POINTS)) + 1)
        given = np.array([signal(t) if callable(signal) else signal for t in time], float).T
        y = _respond(self._closed(where, "plant_output"), time, given)
        u = _respond(self._closed(where, "applied"), time, given)
        r = given if where == "setpoint" else np.zeros_like(y)
        plant = self._plant
        units = plant.units if isinstance(plant, Plant) else {}
        labels = plant.input_labels, plant.output_labels, time_unit(plant), units
        return Simulation(time, time[1], 1, *labels, r, y, u, y, np.zeros(len(u)), np.zeros(len(y)))


class CascadeStepTests:
    """The same steps under a cascade, whose runs show the outer measurement alone."""

    def __init__(self, plant: DelaySystem, controller: Cascade) -> None:
        self._plant = plant
        # The steps are deviations from no particular operating point, so no limit applies to them.
        self._controller = Cascade(replace(design_of_cascade(controller), outer_limits=None))

    def settling_time(self) -> float:
        """The time after which such a step has died out in both loops."""
        controller = self._controller
        loops = connect_cascade(self._plant, controller)
        outer_plant = as_outer_plant(self._plant, loops.outer.plant, loops.outer.dt)
        time = StepTests(outer_plant, controller.outer).settling_time()
        if judge(loops.inner):
            time = max(time, StepTests(self._plant[1, 0], controller.inner).settling_time())
        return time

    def run(self, where: Where, duration: float) -> Simulation:
        """The run with both measurements, after a step in the set point or the load."""
        step: dict[str, Any] = {where: 1.0}
        return simulate(self._plant, self._controller, duration, **step)

    def steps(self, where: Where, duration: float) -> Steps:
        """Step the set point or the load for `duration`."""
        run = outer_loop_of(self.run(where, duration))
        return Steps(run, run.iae, run.total_variation)


def _respond(net: Network, time: Floats, inputs: Floats) -> Floats:
    """The response to held inputs. An impulse in it shows as its mean over one step."""
    if net.is_proper:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # at single jumps
            return held_response(net, time, inputs[:, None])[:, 0]
    integrator = wiring.from_ratio(np.ones(1), np.array([1.0, 0.0]), discrete=False)
    area = make_proper(wiring.product(net, wiring.diagonal([integrator] * net.ninputs)))
    return np.diff(_respond(area, time, inputs), prepend=0.0) / time[1]
