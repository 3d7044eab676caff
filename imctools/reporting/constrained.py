"""What a report says of an `MPC`: its limits and goals, a plan, and the loop at its limits."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.arrays import Floats
from ..assessment.limit_sets import LimitReview, LimitSet
from ..assessment.table import COLOURS
from ..assessment.wording import duration, number, signal_unit
from ..constrained.operation import Operation
from ..models.delay_system import DelaySystem
from .blocks import Block, Paragraph, Picture, Rows
from .outlook import MOST_PANELS, Outlook
from .settings import DIGITS, METHODS, feedforward_facts

VALUE_DIGITS = 6  # a limit such as 99.95 or 10132.5 is shown as it was given
MOST_MOVES = 8  # of a plan that are listed

Columns = dict[str, list[str]]


def mpc_facts(model: DelaySystem, operation: Operation) -> list[tuple[str, str]]:
    """The method, the shape of the plan, and what it is to do."""
    design, limits = operation.design, operation.limits
    steps, p, moves, _ = design.forced.shape
    m = operation.inputs_in_service.sum()
    plan = f"horizon {steps} samples ({duration(steps * design.dt, model)}), {moves} move(s)"
    if np.ptp(design.move_times) >= moves:
        plan += f", after {', '.join(map(str, design.move_times))} samples"
    tracked = int(design.has_setpoint.sum())
    limited = np.isfinite([limits.y_min, limits.y_max]).any(axis=0)
    goals = [f"{m} input(s) for {tracked} set point(s); limits on {limited.sum()} of {p} output(s)"]
    if targets := np.isfinite(design.input_target).sum():
        goals.append(f"{targets} input target(s)")
    if design.has_prices:
        goals.append("then the least cost at the stated prices")
    facts = [
        ("Method", f"{METHODS['mpc']}. Sampling time: {duration(design.dt, model, 6)}"),
        ("Plan", plan),
        ("Goals", "; ".join(goals)),
        *feedforward_facts(design.disturbances),
    ]
    if operation.run is not None and operation.run.out_of_service:
        facts.append(("Out of service", ", ".join(operation.run.out_of_service)))
    return facts


def mpc_sections(model: DelaySystem, limits: LimitReview) -> dict[str, list[Block]]:
    return {
        "Limits and goals": _goals_section(model, limits.operation),
        "The plan": _plan_section(model, limits.operation),
        "At the limits": _limits_section(model, limits),
    }


def _goals_section(model: DelaySystem, operation: Operation) -> list[Block]:
    design, limits, ranks = operation.design, operation.limits, operation.design.ranks
    prices = {
        key: design.settings.get(f"{key}_price", np.zeros(count))
        for key, count in zip(("output", "input"), model.shape, strict=True)
    }
    is_limited = np.isfinite([limits.y_min, limits.y_max]).any(axis=0)
    kinds = np.select(
        [~operation.outputs_in_service, design.has_setpoint, is_limited],
        ["out of service", "set point", "zone"],
        "free",
    )
    outputs = {
        "output": _names(model, design.labels.outputs),
        "goal": list(kinds),
        "min": _cells(limits.y_min),
        "max": _cells(limits.y_max),
        "price": _cells(prices["output"], prices["output"] != 0),
        "weight": _cells(design.output_weight.max(axis=0), design.has_setpoint, DIGITS),
        "limit weight": _cells(design.limit_weight, is_limited, DIGITS),
    }
    if ranks is not None:
        outputs["set-point rank"] = _cells(ranks.setpoint_rank)
        outputs["limit rank"] = _cells(ranks.limit_rank, is_limited)
    in_service = operation.inputs_in_service
    inputs = {
        "input": _names(model, design.labels.inputs),
        "service": ["" if one else "out of service" for one in in_service],
        "min": _cells(limits.u_min, in_service),
        "max": _cells(limits.u_max, in_service),
        "largest move": _cells(limits.du_max),
        "target": _cells(design.input_target),
        "price": _cells(prices["input"], prices["input"] != 0),
        "move weight": _cells(design.move_weight[0], digits=DIGITS),
        "input weight": _cells(design.input_weight, design.input_weight > 0, DIGITS),
    }
    text = "Limits on inputs are hard, and those on outputs soft."
    if ranks is not None:
        text += (
            " In the steady state the ranks are met in their order, 1 first, then the inputs' "
            "targets, and then the prices. A price is the cost of one unit."
        )
    return [Paragraph(text), _table(outputs), _table(inputs)]


def _plan_section(model: DelaySystem, operation: Operation) -> list[Block]:
    design = operation.design
    outlook = Outlook(model, operation)
    status = outlook.status
    if status is None or status.plan is None or status.predicted is None:
        return [Paragraph(f"{outlook.origin} The solver finds no plan there.")]

    def active(side: str, names: list[str]) -> list[str]:
        pairs = [one.split(": ", 1) for one in status.active if side in one.split(":")[0][:2]]
        return [", ".join(kind for kind, signal in pairs if signal == name) for name in names]

    y = partial(_rounded, operation.steady_states.y_reach)
    u = partial(_rounded, operation.steady_states.u_reach)
    outputs = {
        "output": _names(model, design.labels.outputs),
        "now": _cells(outlook.y),
        "set point": _cells(outlook.r, design.has_setpoint),
        "end of horizon": _cells(y(status.predicted[:, -1])),
    }
    inputs = {"input": _names(model, design.labels.inputs), "now": _cells(outlook.u)}
    for sample, levels in zip(design.move_times[:MOST_MOVES], status.plan.T, strict=False):
        inputs[f"at t = {number(sample * design.dt)}"] = _cells(u(levels))
    text = outlook.origin
    if design.ranks is not None and status.target is not None and status.steady_input is not None:
        has_value = ~design.ranks.integrating | design.has_setpoint
        outputs["steady state"] = _cells(y(status.target), has_value)
        inputs["steady state"] = _cells(u(status.steady_input))
        price = design.price_with(operation.outputs_in_service)
        if status.solver == "unbounded":
            text += " No limit bounds the profit from the prices, so they are ignored."
        elif price is not None:
            saving = float(price @ (outlook.u - status.steady_input))
            text += f" The steady state costs {number(abs(saving), DIGITS)} "
            text += f"{'less' if saving >= 0 else 'more'} than the present inputs would."
    outputs["active"] = active("y", design.labels.outputs)
    inputs["active"] = active("u", design.labels.inputs)
    caption = "The first plan, and the closed-loop response on the model."
    if max(model.shape) > MOST_PANELS:
        caption += " Shown are the signals on a limit, and then those that move most."
    return [Paragraph(text), Picture(outlook.plot, caption), _table(outputs), _table(inputs)]


def _limits_section(model: DelaySystem, limits: LimitReview) -> list[Block]:
    if not any(one.names for one in limits.sets):
        return [Paragraph("No limit is active in any steady state.")]
    text = (
        "Random loads and set points of all sizes show which limits can be active in a steady "
        "state. Under each such set of limits the controller follows a different linear law."
    )
    if limits.operation.run is not None:
        text += " The first is that for which the run is heading."
    if limits.rare_sets:
        text += (
            f" It is also stable under {len(limits.rare_sets)} rarer set(s), which are not listed."
        )
    rows = [["share of upsets", "verdict", "gain margin", "delay margin", "active"]]
    for one in limits.sets:
        figures = ["", ""]
        if one.margins is not None and one.margins.stable:
            figures = [number(np.min(one.margins.gain)), duration(np.min(one.margins.delay), model)]
        verdict = "unstable if it stays active" if one.verdict == "settles" else one.verdict
        if verdict == "stable" and (one.fragility or one.margins is None):
            verdict = "fragile" if one.fragility else "settles in a run"
        rows.append([f"{100 * one.share:.0f} %", verdict, *figures, ", ".join(one.names) or "none"])
    return [Paragraph(text), Rows(rows, [_colour(one) for one in limits.sets])]


def _colour(found: LimitSet) -> str:
    if found.verdict in ("unstable", "cycles"):
        return COLOURS["problem"]
    is_sound = found.verdict in ("stable", "no feedback") and not found.fragility
    return COLOURS["ok" if is_sound else "warning"]


def _names(model: DelaySystem, names: list[str]) -> list[str]:
    return [f"{name} [{signal_unit(model, name)}]".removesuffix(" []") for name in names]


def _rounded(reach: Floats, values: Floats) -> Floats:
    """To `DIGITS` of each signal's reach, which leaves out a solver's rounding."""
    step = 10.0 ** (np.floor(np.log10(reach)) - DIGITS)
    return np.round(values / step) * step


def _cells(values: Floats, shown: ArrayLike | None = None, digits: int = VALUE_DIGITS) -> list[str]:
    """The numbers as text; nothing for one that is not finite, or not `shown`."""
    is_shown = np.isfinite(values) & (True if shown is None else np.array(shown))
    return [number(one, digits) if show else "" for one, show in zip(values, is_shown, strict=True)]


def _table(columns: Columns) -> Rows:
    """Without the columns that are empty."""
    filled = [[title, *cells] for title, cells in columns.items() if any(cells)]
    return Rows(list(zip(*filled, strict=True)))
