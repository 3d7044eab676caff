"""``imctools design --method mpc``: the flags for limits and goals, on top of a model file's."""

import argparse
from dataclasses import fields
from typing import Any

from ..constrained.controller import MPC
from ..constrained.mpc import mpc
from ..constrained.running import RunningMPC
from ..constrained.unit import Unit
from ..controller.limits import Limits
from ..models.plant import Plant
from ..reporting.code import call, literal
from .reading import flag, given

FOR_MPC = ("horizon", "moves", "limit", "rate", "zone", "target", "price")
NOT_FOR_MPC = ("ms", "worst_ms", "noise_gain", "objective", "range", "filter_time", "factorization")
NO_LIMIT = "none"


def add_options(parser: argparse.ArgumentParser) -> None:
    text = "--method mpc; these add to the model file's [limits] and [mpc], as does --move-weight"
    add = parser.add_argument_group(text).add_argument
    add("--horizon", type=int, metavar="N", help="in samples (default: until the model settles)")
    add("--moves", type=int, nargs="+", metavar="N", help="their number, or each block's length")
    each: dict[str, Any] = {"action": "append", "nargs": 2}
    text = f"of an input or an output; either may be {NO_LIMIT}"
    add("--limit", action="append", nargs=3, metavar=("NAME", "MIN", "MAX"), help=text)
    add("--rate", **each, metavar=("INPUT", "MAX"), help="the largest move in one sample")
    add("--zone", action="extend", nargs="+", metavar="OUTPUT", help="these have no set point")
    add("--target", **each, metavar=("INPUT", "VALUE"), help="where it should rest if it can")
    add(
        "--price",
        **each,
        metavar=("NAME", "COST"),
        help="the cost of one unit of it; negative for a product",
    )


def check_flags(arguments: argparse.Namespace, *, is_mpc: bool) -> None:
    """Refuse a flag that the method would ignore."""
    for key in given(arguments, NOT_FOR_MPC if is_mpc else FOR_MPC):
        if is_mpc:
            raise ValueError(f"{flag(key)} is not for mpc. Set its speed with --move-weight.")
        raise ValueError(f"{flag(key)} is for --method mpc.")


def unused_limits_note(plant: Plant) -> list[str]:
    """A line for another method's design on a model that has limits."""
    if not isinstance(plant, Unit):
        return []
    return ["The file's limits and [mpc] options play no part here. --method mpc uses them."]


def design(plant: Plant, dt: float, arguments: argparse.Namespace) -> tuple[MPC, str]:
    """The controller and its line of Python."""
    options = dict(plant.mpc_options) if isinstance(plant, Unit) else {}
    limits = plant.limits if isinstance(plant, Unit) else Limits()
    bounds = {kind.name: dict(getattr(limits, kind.name) or {}) for kind in fields(Limits)}

    def add(option: str, name: str, value: float) -> None:
        options[option] = {**options.get(option, {}), name: value}

    for name, *ends in arguments.limit or []:
        side = "u" if _kind("limit", name, plant) == "input" else "y"
        for kind, text in zip((f"{side}_min", f"{side}_max"), ends, strict=True):
            bounds[kind].pop(name, None)
            if text.lower() != NO_LIMIT:
                bounds[kind][name] = _number("limit", name, text)
    for name, text in arguments.rate or []:
        _kind("rate", name, plant, only="input")
        bounds["du_max"][name] = _number("rate", name, text)
    for name in arguments.zone or []:
        add(f"{_kind('zone', name, plant, only='output')}_weight", name, 0)
    for name, text in arguments.target or []:
        _kind("target", name, plant, only="input")
        add("input_target", name, _number("target", name, text))
    for name, text in arguments.price or []:
        add(f"{_kind('price', name, plant)}_price", name, _number("price", name, text))
    options |= given(arguments, ["horizon"])
    for key, values in given(arguments, ["moves", "move_weight"]).items():
        options[key] = values[0] if len(values) == 1 else values

    bounds = {kind: values for kind, values in bounds.items() if values}
    controller = mpc(plant, dt, limits=Limits(**bounds), **options)
    lines = [
        call("limits", "imt.Limits", [], bounds),
        call("controller", "imt.mpc", ["model", literal(dt), "limits=limits"], options),
    ]
    return controller, "\n".join(lines)


def started(plant: Plant, controller: MPC) -> MPC | RunningMPC:
    """A run at the model file's operating point, if it has one."""
    if not isinstance(plant, Unit) or not plant.operating_point:
        return controller
    return controller.start(u0=plant.operating_point, y0=plant.operating_point)


def _kind(option: str, name: str, plant: Plant, only: str | None = None) -> str:
    """Whether a flag's signal is an "input" or an "output"."""
    kinds = {"input": plant.input_labels, "output": plant.output_labels}
    allowed = {kind: names for kind, names in kinds.items() if only in (None, kind)}
    for kind, names in allowed.items():
        if name in names:
            return kind
    known = "; ".join(f"the {kind}s are {', '.join(names)}" for kind, names in allowed.items())
    raise ValueError(f"{flag(option)} {name}: there is no such signal; {known}.")


def _number(option: str, name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag(option)} {name}: {text!r} is not a number.") from None
