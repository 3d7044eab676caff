"""Quantities and uncertainties in an engineer's words."""

import numpy as np

from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.time_units import stated_time_unit
from ..models.uncertainty import Uncertainty

RELATIVE = {
    "gain": "gains",
    "actuator": "input gains",
    "tau": "time constants",
    "delay": "dead times",
}


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, with an exponent only if it is very large or small."""
    return f"{float(f'{value:.{digits}g}') + 0.0:g}"


def time_unit(model: DelaySystem) -> str:
    return stated_time_unit(model)


def signal_unit(model: DelaySystem, name: str) -> str:
    return model.units.get(name, "") if isinstance(model, Plant) else ""


def duration(value: float, model: DelaySystem, digits: int = 3) -> str:
    """A time with the model's unit, if that is known."""
    return f"{number(value, digits)} {time_unit(model)}".strip()


def describe_uncertainty(uncertainty: Uncertainty) -> str:
    """As in "gains ±20 %, dead times ±25 %". Of ranges that differ by element, the widest."""
    parts = []
    for key, name in RELATIVE.items():
        relative = getattr(uncertainty, key)
        absolute = 0.0 if key == "actuator" else getattr(uncertainty, f"absolute_{key}")
        sizes = [f"±{number(100 * np.max(relative), 2)} %"] if np.any(relative) else []
        if np.any(absolute):
            sizes.append(f"±{number(np.max(absolute), 2)}")
        if sizes:
            up_to = "up to " if np.ptp(relative) or np.ptp(absolute) else ""
            parts.append(f"{name} {up_to}{' and '.join(sizes)}")
    if uncertainty.models:
        parts.append(f"{len(uncertainty.models)} listed model(s)")
    return ", ".join(parts) or "no error in the model"
