"""Python source for the calls that made a design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..controller.controller import Controller
from ..models.uncertainty import Uncertainty

WIDTH = 88


def literal(value: Any) -> str:
    """Source that gives `value` again, to the last digit."""
    if isinstance(value, Uncertainty):
        given = {
            key: one for key, one in value._arguments().items() if key != "models" and np.any(one)
        }
        listed = ["models=models"] if value.models else []
        return f"imt.Uncertainty({', '.join([*_keywords(given), *listed])})"
    return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def _keywords(values: Mapping[str, Any]) -> list[str]:
    return [f"{key}={literal(value)}" for key, value in values.items()]


def call(target: str, function: str, arguments: list[str], keywords: Mapping[str, Any]) -> str:
    """An assignment of a call's result, on one line if it fits."""
    parts = [*arguments, *_keywords(keywords)]
    line = f"{target} = {function}({', '.join(parts)})"
    if len(line) <= WIDTH:
        return line
    return "\n".join([f"{target} = {function}(", *(f"    {part}," for part in parts), ")"])


def tuning_call(controller: Controller) -> str:
    """The call of `tune` on `model` that gives a tuned controller."""
    keywords = {"method": controller.method, **controller.info["asked"]}
    if (keywords["output_weight"] == 1).all():
        del keywords["output_weight"]
    return call("controller", "imt.tune", ["model", literal(controller.dt)], keywords)
