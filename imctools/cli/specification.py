"""The flags that state what a controller is tuned for."""

import argparse
from dataclasses import replace
from typing import Any

from ..models.plant import Plant
from ..models.uncertainty import Uncertainty
from .reading import given

MODEL_ERRORS = {
    "gain": "each element's gain",
    "tau": "each element's time constants",
    "delay": "each element's dead time",
    "actuator": "each input's gain",
}
LARGEST_SHARE = 5  # a share this large was meant as a percentage


def _share(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = -1.0
    if not 0 <= value < LARGEST_SHARE:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.2 or 20%")
    return value


def add_specification(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the specification")
    add = group.add_argument
    add("--ms", type=float, help="the largest peak sensitivity on the model (1.6)")
    add(
        "--worst-ms",
        type=float,
        metavar="MS",
        help="the largest on any plant within the model's errors (2.5, or 3)",
    )
    add("--noise-gain", type=float, metavar="N", help="the largest gain from measurement to input")
    for name, what in MODEL_ERRORS.items():
        add(f"--{name}-error", type=_share, metavar="SHARE", help=f"in {what}, as 0.2 or 20%%")
    add("--objective", choices=("load", "setpoint"), help="the error to minimize (load)")
    add = group.add_mutually_exclusive_group().add_argument
    text = "a signal's usual range, to scale it by; once for each output, and for any input"
    add("--range", nargs=2, action="append", metavar=("NAME", "SPAN"), help=text)
    add("--no-scale", action="store_true", help="tune several loops in the model's own units")


def specification(arguments: argparse.Namespace, plant: Plant) -> dict[str, Any]:
    """The keywords of `tune`. A range of error replaces that of the model's file or fit."""
    keywords = given(arguments, ("ms", "worst_ms", "noise_gain", "objective"))
    errors = given(arguments, [f"{name}_error" for name in MODEL_ERRORS])
    if errors:
        shares = {key.removesuffix("_error"): share for key, share in errors.items()}
        keywords["uncertainty"] = replace(plant.uncertainty or Uncertainty(), **shares)
    if arguments.range:
        keywords["scale"] = {name: _span(name, text) for name, text in arguments.range}
    elif not arguments.no_scale and not plant.issiso():  # one loop is the same in any units
        keywords["scale"] = "auto"
    return keywords


def _span(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--range {name} {text}: give the span as a number, such as 5.") from None


def scaling_note(keywords: dict[str, Any]) -> list[str]:
    """A line that says so if the command chose to scale the signals."""
    if keywords.get("scale") != "auto":
        return []
    return ["The signals were scaled automatically: see --range and --no-scale."]
