"""One step of a constrained controller: predict, choose a steady state, plan, and move."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._network.handover import handed_over
from .._network.network import Network
from .._network.realize import modes
from .._network.stepper import Memory, at_rest
from .._numerics import checks
from .._numerics.arrays import Bools, Floats
from .._numerics.binding import in_order, is_labelled
from .._numerics.boundary import UNSTABLE_RADIUS
from ..controller.law import Law, Move, Sample, Setup, Status
from ..controller.limits import LimitArrays, SignalLabels, limit_names, no_limits
from .design import MPCDesign
from .large_loops import COUNTED_ELEMENTS
from .planner import LimitRanges, Planner
from .targets import Goals

ON_LIMIT_RTOL = 1e-6  # a steady state lies on a limit to within the linear program's tolerance


class MPCState(NamedTuple):
    """The predictor's memory, and the last sample's ``[y, d]``, which it has yet to take in.

    The solvers start from the last sample's scaled `moves` and `steady_input`, a deviation.
    `in_service` marks the outputs, and then the inputs.
    """

    memory: Memory
    signals: Floats
    moves: Floats
    steady_input: Floats
    in_service: Bools


class Plan(NamedTuple):
    """The scaled moves from the present input `u`, and what they were planned on.

    The `free` response, the outputs' steady-state `target` and the `steady_input` are deviations
    from the operating point.
    """

    moves: Floats
    u: Floats
    free: Floats
    target: Floats
    steady_input: Floats


def first_state(design: MPCDesign, memory: Memory, signals: Floats) -> MPCState:
    """The state with no plan yet, and with every signal in service."""
    _, p, moves, m = design.forced.shape
    return MPCState(memory, signals, np.zeros((moves, m)), np.zeros(m), np.ones(p + m, bool))


class MPCLaw(Law[MPCState]):
    """Solves an `MPCDesign`'s program at each step."""

    keeps_output_limits = True
    design: MPCDesign

    def __init__(self, design: MPCDesign) -> None:
        super().__init__(design)
        self.linear = None if isinstance(design.linear, str) else design.linear
        self.preview = int(design.ahead.max()) + 1 if design.settings["preview"] else 0
        self.zones = tuple(np.flatnonzero(~design.has_setpoint).tolist())
        is_small = design.model.noutputs * design.model.ninputs <= COUNTED_ELEMENTS
        is_steered = bool(design.has_setpoint.any()) and not design.has_prices
        self.can_shift_setpoints = is_small and is_steered
        self._no_input = np.zeros(len(design.columns))
        self._time_limit = design.settings.get("time_limit", np.inf)
        self._no_limits = no_limits(self.labels)
        self._planner = Planner(
            design, np.ones(len(self.labels.outputs + self.labels.inputs), bool)
        )
        self._ranges = self._planner.ranges(self._no_limits)

    @property
    def expectation(self) -> Network:
        return self.design.expectation

    @cached_property
    def has_unstable_model(self) -> bool:
        return bool((np.abs(modes(self.design.model)) > UNSTABLE_RADIUS).any())

    def start(self) -> MPCState:
        predictor = self.design.predictor
        signals = np.zeros(predictor.ninputs - len(self._no_input))
        return first_state(self.design, at_rest(predictor), signals)

    def prepare(self, in_service: Bools) -> None:
        """Factor the program for these signals, unless that is done."""
        if not np.array_equal(in_service, self._planner.in_service):
            self._planner = Planner(self.design, in_service)
        self._planner.in_service = in_service

    def setpoints(self, r: Any) -> Floats:
        p = len(self.labels.outputs)
        values = checks.real_array("r", self._named_setpoints(r) if is_labelled(r) else r)
        if values.shape in ((), (p,)):
            return values[None] if values.ndim else np.full((1, p), values)
        if np.atleast_2d(values).shape[:-1] != (p,) or not values.size:
            raise ValueError(
                f"r has shape {values.shape}. Give one set point per output ({p}), or an array "
                "(outputs, samples) of the set points from now on."
            )
        return np.atleast_2d(values).T

    def _named_setpoints(self, r: Any) -> Any:
        """Set points by name as a list. An output in a zone needs none, and gets one of 0."""
        outputs = self.labels.outputs
        values = in_order("r", r, outputs, "output", optional=True)
        if values is r:
            return r
        for name, value, needs_one in zip(outputs, values, self.design.has_setpoint, strict=True):
            if value is None and needs_one:
                raise ValueError(f"r has no value for the output {name!r}, which has a set point.")
        zero = np.zeros(np.shape(next((one for one in values if one is not None), 0.0)))
        return [zero if value is None else value for value in values]

    def step(self, state: MPCState, sample: Sample, setup: Setup) -> tuple[MPCState, Move]:
        deadline = time.perf_counter() + self._time_limit
        memory, _ = state.memory.advance(np.concatenate([state.signals, sample.applied]))
        signals = np.concatenate([sample.y, sample.d])
        predicted = memory.output(np.concatenate([signals, self._no_input]))
        move = None
        if np.count_nonzero(np.isfinite(predicted)) == len(predicted):
            predicted = predicted.reshape(-1, len(sample.y))
            move = self._optimize(state, predicted, sample, setup, deadline)
        if move is None:
            return state._replace(memory=memory, signals=signals), Move(self._no_input + np.nan)
        plan = move.plan
        return MPCState(memory, signals, plan.moves, plan.steady_input, state.in_service), move

    def _optimize(
        self, state: MPCState, predicted: Floats, sample: Sample, setup: Setup, deadline: float
    ) -> Move | None:
        """The first move of the best plan, given the free response and where it ends."""
        design = self.design
        if state.in_service is not self._planner.in_service:
            self.prepare(state.in_service)
        ranges = self._ranges_of(setup.limits or self._no_limits)
        free, final = predicted[:-1], predicted[-1]
        u = setup.u0 + sample.applied
        y_range = ranges.y
        if ranges.has_soft or design.ranks is not None:
            y_range = y_range - setup.y0
        reference = sample.r
        target = reference[-1]
        if len(reference) > 1:
            reference = np.take_along_axis(reference, design.ahead.clip(max=len(reference) - 1), 0)
        change = None
        steady_input = self._no_input
        is_unbounded = False
        if (ranks := design.ranks) is not None:
            has_output, has_input = state.in_service[: len(final)], state.in_service[len(final) :]
            goals = Goals(
                final=final,
                setpoint=np.where(has_output, target, np.nan),
                y_range=y_range,
                du_range=np.where(has_input, ranges.u - u, 0.0),
                du_target=design.input_target - u,
                price=design.price_with(has_output),
            )
            guess = state.steady_input - sample.applied
            change, is_unbounded = ranks.solve(goals, design.columns, guess)
            steady_input = sample.applied + change
            reachable = np.where(ranks.integrating, target, final + ranks.gain @ change)
            reference = reachable + (reference - target) * design.has_setpoint
            target = reachable
            # A limit that the steady state has given up is widened to it.
            settled = np.where(ranks.integrating, np.nan, target)
            y_range = np.array([np.fmin(y_range[0], settled), np.fmax(y_range[1], settled)])

        room = y_range[:, None] - free if ranges.has_soft else None
        moves, solver = self._planner.plan(
            reference - free, change, room, u, ranges, state.moves, deadline
        )
        if moves is None:
            return None
        wanted = sample.applied + moves[0] * design.columns
        plan = Plan(moves, u, free, target, steady_input)
        return Move(wanted, "unbounded" if is_unbounded else solver, plan)

    def _ranges_of(self, limits: LimitArrays) -> LimitRanges:
        if limits is not self._ranges.limits:
            self._ranges = self._planner.ranges(limits)
        return self._ranges

    def take_over(self, old: "MPCLaw", state: MPCState, applied: Floats) -> MPCState:
        present = np.append(state.signals, applied)
        fresh = self.start()
        memory = handed_over(state.memory, fresh.memory, present, present)
        self.prepare(state.in_service)
        has_same_plan = np.array_equal(old.design.move_times, self.design.move_times)
        return state._replace(memory=memory, moves=state.moves if has_same_plan else fresh.moves)

    def describe(self, status: Status, move: Move, setup: Setup) -> Status:
        plan: Plan = move.plan
        changes = plan.moves * self.design.columns
        inputs = plan.u + np.cumsum(changes, axis=0)
        outputs = setup.y0 + plan.free + np.tensordot(self.design.forced, changes, 2)
        active: tuple[str, ...] = ()
        if setup.limits is not None:
            low = outputs <= setup.limits.y_min
            high = outputs >= setup.limits.y_max
            active = setup.limits.active(inputs, plan.u, self.labels.inputs)
            active += limit_names(self.labels.outputs, y_min=low, y_max=high)
        steady_input = None
        if (ranks := self.design.ranks) is not None:
            steady_input = setup.u0 + plan.steady_input
            y = np.where(ranks.integrating, np.nan, setup.y0 + plan.target)
            reach = np.abs(plan.steady_input) + np.abs(plan.u - setup.u0)
            reach = self.design.columns * np.max(reach / self.design.columns)
            limits = setup.limits or self._no_limits
            active += resting_limits(limits, self.labels, steady_input, y, reach, ranks.gain)
        return replace(
            status,
            active=tuple(dict.fromkeys(active)),
            plan=inputs.T,
            predicted=outputs.T,
            target=setup.y0 + plan.target,
            steady_input=steady_input,
        )


def resting_limits(
    limits: LimitArrays, labels: SignalLabels, u: Floats, y: Floats, reach: Floats, gain: Floats
) -> tuple[str, ...]:
    """The limits on or beyond which a steady state lies. `reach` scales the inputs' tolerance."""
    near_u = ON_LIMIT_RTOL * reach
    near_y = np.abs(gain) @ near_u
    low, high = u[None] <= limits.u_min + near_u, u[None] >= limits.u_max - near_u
    names = limit_names(labels.inputs, u_min=low, u_max=high)
    low, high = y[None] <= limits.y_min + near_y, y[None] >= limits.y_max - near_y
    return names + limit_names(labels.outputs, y_min=low, y_max=high)
