"""The linear law that an `MPC` follows for as long as one set of its limits is active.

An input on a limit does not move. An output on a limit is steered to it all along the horizon,
with the limit's weight. The first move of the plan is then a fixed gain on the predictor's state.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._network import wiring
from .._network.evaluate import Evaluator
from .._network.feedback import wire_loop
from .._network.network import STATE, Network
from .._network.realize import modes
from .._numerics.arrays import Bools, Floats
from .._numerics.boundary import UNSTABLE_RADIUS
from ..controller.design import Design
from ..controller.metadata import DesignSettings
from ..controller.structure import feedback_form
from ..design.feedforward import MAX_SAMPLES, causal_share
from ..models.responses import settling_time
from .design import RANK_RTOL, MPCDesign
from .sparse_model import sparse_model
from .targets import Ranks

DRIFT_RTOL = 1e-10  # a direction of the inputs with less gain than this beside the others has none


class ActiveLimits(NamedTuple):
    """Marks for the outputs that rest on a limit or beyond it, and for the inputs on a limit."""

    outputs: Bools
    inputs: Bools

    @classmethod
    def empty(cls, design: MPCDesign) -> "ActiveLimits":
        return cls(np.zeros(design.model.noutputs, bool), np.zeros(design.model.ninputs, bool))


class MoveGains(NamedTuple):
    """The first move, per unit of what the predictor gives, of the set points and of the last u."""

    predicted: Floats  # (inputs, steps + 1, outputs)
    setpoint: Floats
    last_input: Floats


def plan_gains(design: MPCDesign, active: ActiveLimits) -> tuple[Floats, Floats]:
    """The first move per error ``(steps, outputs)``, and per distance to the steady inputs."""
    steps, p, moves, m = design.forced.shape
    is_free = ~active.inputs
    weight = np.hypot(design.output_weight, design.limit_weight * active.outputs)
    cost = design.cost(weight)[:, np.tile(is_free, moves)]
    first_move = np.zeros((m, len(cost)))
    first_move[is_free] = np.linalg.pinv(cost, rtol=RANK_RTOL)[: is_free.sum()]
    first_move *= design.columns[:, None]
    on_outputs, on_levels, _ = np.hsplit(first_move, [len(cost) - 2 * moves * m, -moves * m])
    on_errors = np.zeros((m, steps, p))
    on_errors[:, weight > 0] = on_outputs * weight[weight > 0]
    return on_errors, on_levels.reshape(m, moves, m).sum(axis=1) * design.input_weight


def steady_gains(design: MPCDesign, ranks: Ranks, active: ActiveLimits) -> list[Floats]:
    """The steady-state change per distance to the limits, the set points and the input targets."""
    p = len(active.outputs)
    is_goal = np.concatenate([active.outputs, np.ones(p, bool), ~np.isnan(design.input_target)])
    return np.hsplit(ranks.linear_map(is_goal, ~active.inputs, design.columns), [p, 2 * p])


def move_gains(design: MPCDesign, active: ActiveLimits) -> MoveGains:
    """The gains of the plan's first move. A limit is taken as the origin of its signal."""
    on_errors, on_distance = plan_gains(design, active)
    on_setpoint = on_errors.sum(axis=1) * ~active.outputs
    on_final = np.zeros(on_setpoint.shape)
    on_last_input = np.zeros(on_distance.shape)
    if (ranks := design.ranks) is not None:  # the plan steers for the steady state
        by_limit, by_setpoint, by_target = steady_gains(design, ranks, active)
        on_reached = on_errors.sum(axis=1) * ~ranks.integrating
        on_change = on_reached @ ranks.gain + on_distance
        on_setpoint = np.where(ranks.integrating, on_setpoint, on_change @ by_setpoint)
        on_final = on_reached - on_change @ (by_limit + by_setpoint)
        on_last_input = -on_change @ by_target
    on_predicted = np.concatenate([-on_errors, on_final[:, None]], axis=1)
    return MoveGains(on_predicted, on_setpoint, on_last_input)


def law_network(design: MPCDesign, gains: MoveGains) -> Network:
    """The law from ``[r, y, d, applied u]`` to u.

    With more inputs than goals, some combination of the inputs and the predictor's state is
    conserved: a mode at z = 1 that no signal excites. Feeding it back changes no response, and
    makes the loop strictly stable.
    """
    p, m = design.model.noutputs, design.model.ninputs
    predictor = sparse_model(design.predictor)
    n, width = predictor.step.shape
    on_signals = gains.predicted.reshape(m, -1) @ predictor.readout
    on_last_input = np.eye(m) + gains.last_input

    conserved = _undriven_directions(design, gains) / design.columns
    if len(conserved):
        identity_less_A = sparse.csc_array(sparse.eye_array(n) - predictor.step[:, :n])
        reading = splu(identity_less_A).solve((conserved @ on_signals[:, :n]).T, trans="T").T
        feedback = design.columns[:, None] ** 2 * conserved.T / len(design.forced)
        on_signals[:, :n] -= feedback @ reading
        on_last_input -= feedback @ conserved @ on_last_input

    w = wiring.Wiring(discrete=True)
    r = w.signal(p)
    signals = np.append(w.signal(n, STATE), w.signal(width - n))
    u = w.signal(m)
    step = predictor.step.tocoo()
    w.link(signals[step.row], signals[step.col], step.data)
    w.mix(u, r, gains.setpoint)
    w.mix(u, signals[:-m], on_signals[:, :-m])
    w.mix(u, signals[-m:], on_last_input, delay=1)
    return w.finish(np.append(r, signals[n:]), u).pruned()


def _undriven_directions(design: MPCDesign, gains: MoveGains) -> Floats:
    """Orthonormal rows, in scaled inputs, along which no constant signal asks for a move."""
    on_constant = gains.predicted[:, :-1].sum(axis=1)
    if design.ranks is not None:
        on_constant += gains.predicted[:, -1] * ~design.ranks.integrating
    z = np.exp([1j / len(design.forced)])
    output_sizes = np.linalg.norm(Evaluator(design.model).response(z)[0] * design.columns, axis=1)
    scaled = np.hstack([on_constant * output_sizes, gains.last_input * design.columns])
    left, values, _ = np.linalg.svd(scaled / design.columns[:, None])
    return left[:, values <= DRIFT_RTOL * values[0]].T


def linear_design(design: MPCDesign, active: ActiveLimits) -> Design:
    """The law under one set of limits, as the design of a linear controller."""
    law = law_network(design, move_gains(design, active))
    p = design.model.noutputs
    keys = DesignSettings.__annotations__
    settings = {key: value for key, value in design.settings.items() if key in keys}
    return Design(
        "mpc",
        design.dt,
        design.names,
        p,
        law,
        model=design.model,
        q=wiring.close_loop(feedback_form(law, p), design.model),
        disturbances=design.disturbances,
        settings=settings,  # type: ignore[arg-type]
        load=design.load,
        units=design.units,
    )


def with_causal_share(linear: Design, weight: Floats) -> Design:
    """The design with what its feedforward achieves beside its feedback alone, in `info`.

    An unstable load has none: it grows without bound, and the plant's response with it.
    """
    if linear.load is None or linear.model is None or "causal_share" in linear.info:
        return linear
    if (np.abs(modes(linear.load)) > UNSTABLE_RADIUS).any():
        return linear
    w = wiring.Wiring(discrete=True)
    d = w.signal(linear.load.ninputs)
    effect = w.through(linear.load, d)
    outputs = []
    for is_measured in (False, True):
        u = w.signal(linear.model.ninputs)
        y = w.signal(len(effect))
        w.link(y, [effect, w.through(linear.model, u)])
        loop = wire_loop(w, linear.law, u, y)
        if is_measured:
            w.link(loop.disturbance, d)
        outputs.append(y)
    errors = w.finish(d, np.concatenate(outputs))
    samples = int(min(settling_time(errors), MAX_SAMPLES))
    share = causal_share(errors, weight, samples)
    return replace(linear, info=linear.info | {"causal_share": share})


class LoopPart(NamedTuple):
    """The outputs that a law reads, the inputs that it moves, and its feedback between them."""

    outputs: list[int]
    inputs: list[int]
    controller: Network


def acting_part(design: MPCDesign, active: ActiveLimits, law: Network) -> LoopPart | None:
    """The part of the loop in which there is feedback; None if there is none."""
    controller = feedback_form(law, design.model.noutputs).pruned()
    is_read = np.isin(controller.inputs, controller.src)
    is_moved = np.isin(controller.outputs, controller.dst) & ~active.inputs
    if not (is_read.any() and is_moved.any()):
        return None
    outputs, inputs = np.flatnonzero(is_read).tolist(), np.flatnonzero(is_moved).tolist()
    return LoopPart(outputs, inputs, wiring.select(controller, inputs, outputs))
