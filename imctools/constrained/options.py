"""The options of `mpc`, checked and filled in."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics import checks
from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.binding import bind, in_order, is_labelled
from ..design.predictive.horizon import MAX_ENTRIES, MAX_STEPS, check_horizon, step_weights
from ..models.sampled_model import SampledModel
from . import suggestions
from .design import move_times
from .free_response import FinalGain
from .targets import Ranks

MAX_UNKNOWNS = 3000  # the work of a step grows as the cube of this, and then takes seconds
# The defaults, as multiples of the weight of a set point in scaled units:
FIRM_LIMIT_WEIGHT = 300.0  # an output's limit all but wins over a set point
CALM_LIMIT_WEIGHT = 1.0  # an output beyond its limit is steered like one off its set point
TARGET_WEIGHT = 0.3  # the pull on an input to its steady state is weaker than either


class PlanWeights(NamedTuple):
    """The weights of the plan's cost. `unit` is a set point's, in scaled units."""

    output: Floats  # (steps, outputs)
    move: Floats  # (moves, inputs)
    usual_input: Floats
    unit: float
    is_suggested: bool
    settings: dict[str, Floats]


def horizon_and_moves(
    horizon: Any, moves: Any, model: SampledModel, first: Ints
) -> tuple[int, int | list[int]]:
    """The horizon, and the number of moves or the lengths of their blocks."""
    if np.ndim(moves):
        moves = [checks.count("a block of moves", length, most=MAX_STEPS) for length in moves]
        checks.count("the number of moves", len(moves), most=MAX_STEPS)
    elif moves is not None:
        moves = checks.count("moves", moves, most=MAX_STEPS)
    if horizon is None:
        last_move = 0 if moves is None else int(move_times(moves)[-1])
        horizon = suggestions.suggested_horizon(model, first) + last_move
        if horizon > MAX_STEPS:
            raise ValueError(
                f"At dt={model.dt:g} the model takes {horizon:,} samples to settle, and the "
                f"longest horizon is {MAX_STEPS:,}. Use a longer dt, or give a horizon."
            )
    if moves is None:
        moves = suggestions.suggested_blocks(check_horizon(horizon, 1)[0])
    times = move_times(moves)
    horizon, _ = check_horizon(horizon, len(times))
    if times[-1] >= horizon:
        raise ValueError(f"moves={checks.show(moves)} puts the last move past horizon={horizon}.")
    return horizon, moves


def check_size(shape: tuple[int, int], horizon: Any, moves: Any) -> None:
    """Refuse a program that is too large. What is not yet known counts as 1."""
    p, m = shape
    steps = 1 if horizon is None else checks.count("horizon", horizon, most=MAX_STEPS)
    count = 1 if moves is None else len(moves) if np.ndim(moves) else moves
    unknowns = m * checks.count("moves", count, most=MAX_STEPS)
    if unknowns > MAX_UNKNOWNS:
        raise ValueError(
            f"{count} moves of {m} input(s) are {unknowns:,} unknowns, and the limit is "
            f"{MAX_UNKNOWNS:,}. Use fewer moves, and block them, as in moves=[1, 2, 4, 8, 16]."
        )
    if steps * p * unknowns > MAX_ENTRIES:
        raise ValueError(
            f"horizon={steps} with {count} move(s) needs a dynamic matrix of more than "
            f"{MAX_ENTRIES:,} entries for this model. Use fewer of either, or a longer dt."
        )


def plan_weights(
    model: SampledModel,
    first: Ints,
    shape: tuple[int, int],
    output_weight: Any,
    move_weight: Any,
    should_suggest: bool,
    is_limited: Bools,
) -> PlanWeights:
    """The weights for a plan of `shape` (steps, moves).

    A missing `move_weight` is suggested if `should_suggest`, or if an output is in a zone, which
    means that it has limits and no weight. Otherwise it is 0.
    """
    p, m = model.shape
    rows = model.scales[0]
    output_weight = _filled("output_weight", output_weight, model.outputs, "output", np.ones(p))
    on_outputs = np.array(step_weights("output_weight", output_weight, p, shape[0]))
    largest = on_outputs.max(axis=0)
    unit = float(np.max(largest / rows) or np.max(1 / rows))
    samples = suggestions.response_time(model, first)
    tracking_weight = np.where(largest > 0, largest, unit * rows)
    suggested = suggestions.suggested_move_weight(model, samples, tracking_weight)
    has_zones = (is_limited & (largest == 0)).any() or not largest.any()
    is_suggested = move_weight is None and bool(should_suggest or has_zones)
    if move_weight is None:
        move_weight = suggested if is_suggested else 0
    move_weight = _filled("move_weight", move_weight, model.inputs, "input", suggested)
    on_moves = np.array(step_weights("move_weight", move_weight, m, shape[1]))
    if not (on_outputs.any() or on_moves.any()):
        raise ValueError("output_weight and move_weight are both zero. Give one of them a size.")
    given = {"move_weight": move_weight, "output_weight": output_weight}
    settings = {key: np.array(value, float) for key, value in given.items()}
    on_inputs = TARGET_WEIGHT * unit / model.scales[1]
    if is_suggested:
        on_inputs = suggestions.suggested_input_weight(on_moves, samples)
    return PlanWeights(on_outputs, on_moves, on_inputs, unit, is_suggested, settings)


def _filled(name: str, value: Any, labels: list[str], kind: str, default: Floats) -> Any:
    """Weights by name as a list, in which a signal that is not named has its default."""
    listed = in_order(name, value, labels, kind, optional=True)
    if not is_labelled(value) or listed is value:
        return value
    shape = max((np.shape(one) for one in listed), key=len)
    filled = [default[k] if one is None else one for k, one in enumerate(listed)]
    return [one if np.ndim(one) else np.full(shape, one) for one in filled]


def per_signal(name: str, value: Any, labels: list[str], kind: str, default: Floats) -> Floats:
    return checks.nonnegative_array(name, bind(name, value, labels, kind, default=default))


def input_targets(value: Any, inputs: list[str]) -> Floats:
    """Each input's target, or NaN if it has none."""
    given = in_order("input_target", value, inputs, "input", optional=True)
    listed = list(given) if np.ndim(given) else [given] * len(inputs)
    is_absent = [one is None or one != one for one in listed]
    numbers = [0.0 if absent else one for one, absent in zip(listed, is_absent, strict=True)]
    return np.where(is_absent, np.nan, bind("input_target", numbers, inputs, "input"))


def prices(
    model: SampledModel, final: FinalGain, input_price: Any, output_price: Any
) -> dict[str, Floats]:
    """The two prices as settings; neither if there is none."""
    on_inputs = bind("input_price", input_price, model.inputs, "input", default=0.0)
    on_outputs = bind("output_price", output_price, model.outputs, "output", default=0.0)
    for i in np.flatnonzero((on_outputs != 0) & (final.integrators > 0)):
        raise ValueError(
            f"output_price is given for {model.outputs[i]!r}, which integrates, so the inputs' "
            "steady state does not fix its value. Give it a set point, or price the flows."
        )
    if not (on_inputs.any() or on_outputs.any()):
        return {}
    return {"input_price": on_inputs, "output_price": on_outputs}


def solver_limits(max_iterations: Any, time_limit: Any) -> dict[str, Any]:
    """Those of the two that are given, as settings."""
    settings: dict[str, Any] = {}
    if max_iterations is not None:
        settings["max_iterations"] = checks.count("max_iterations", max_iterations, most=10**9)
    if time_limit is not None:
        settings["time_limit"] = checks.positive("time_limit", time_limit)
    return settings


def ranks(
    model: SampledModel, final: FinalGain, weight: Floats, limit_rank: Any, setpoint_rank: Any
) -> Ranks:
    """The steady-state step. `weight` is the outputs' weight, relative to a set point's."""
    limits = bind("limit_rank", limit_rank, model.outputs, "output", default=1)
    setpoints = bind("setpoint_rank", setpoint_rank, model.outputs, "output", default=2)
    has_setpoint = weight.any(axis=0)
    return Ranks(
        gain=final.gain,
        integrating=final.integrators > 0,
        rows=np.where(has_setpoint, weight.max(axis=0), model.scales[0]),
        limit_rank=limits,
        setpoint_rank=np.where(has_setpoint, setpoints, np.inf),
        target_rank=np.full(model.shape[1], max(limits.max(), setpoints.max()) + 1),
    )
