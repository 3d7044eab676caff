"""The flags that state what a controller is tuned for."""

import argparse
from dataclasses import replace
from typing import Any

from ..models.plant import Plant
from ..models.uncertainty import Uncertainty

RANGES = {
    "gain": "each element's gain",
    "tau": "each element's time constants",
    "delay": "each element's dead time",
    "actuator": "each input's gain",
}
IMPLAUSIBLE = 5  # a share this large was meant as a percentage


def _share(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = -1.0
    if not 0 <= value < IMPLAUSIBLE:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.2 or 20%")
    return value


def add_specification(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the specification").add_argument
    add("--ms", type=float, help="the largest peak sensitivity (1.6)")
    add("--noise-gain", type=float, metavar="N", help="the largest gain from measurement to input")
    for name, what in RANGES.items():
        add(f"--{name}-error", type=_share, metavar="SHARE", help=f"in {what}, as 0.2 or 20%%")
    add("--objective", choices=("load", "setpoint"), help="the error to minimize (load)")


def specification(arguments: argparse.Namespace, plant: Plant) -> dict[str, Any]:
    """The keywords of `tune` that were given. A range replaces that of the model's file or fit."""
    given = {key: getattr(arguments, key) for key in ("ms", "noise_gain", "objective")}
    ranges = {name: getattr(arguments, f"{name}_error") for name in RANGES}
    if ranges := {name: share for name, share in ranges.items() if share is not None}:
        given["uncertainty"] = replace(plant.uncertainty or Uncertainty(), **ranges)
    return {key: value for key, value in given.items() if value is not None}
