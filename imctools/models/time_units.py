"""Units of time: how they are spelt, how long they are, and which one a system counts in.

A system, a controller or a result that knows its unit of time has it as `_time_unit`. Whatever
makes a system from others passes that on: ``in_time_unit(result, shared_time_unit(parts))``.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

import control as ct

from ..errors import DesignWarning, warn
from .convert import HasModel

System = TypeVar("System", bound=ct.InputOutputSystem)

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SPELLINGS = {
    "ns": r"ns|nanos(ec(ond)?s?)?",
    "us": r"[uμ]s(ec)?|micros(ec(ond)?s?)?",
    "ms": r"ms(ecs?)?|millis(ec(ond)?s?)?",
    "s": r"s|secs?|seconds?|sek(unden)?",
    "min": r"mins?|minutes?|minuten",
    "h": r"h|hrs?|hours?|stunden",
    "d": r"d|days?",
}


def time_unit_of(text: str) -> str | None:
    """The usual symbol for a unit of time, if the text spells one."""
    text = "".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip("._")
    return next((unit for unit, form in SPELLINGS.items() if re.fullmatch(form, text)), None)


def warn_of_time_units(advice: str, **units: str) -> bool:
    """Warn if two arguments, given by name, state different units of time, and tell if they do."""
    (name, unit), (other_name, other_unit) = units.items()
    if not unit or not other_unit or unit == other_unit:
        return False
    symbol = time_unit_of(unit) or unit
    other_symbol = time_unit_of(other_unit) or other_unit
    if symbol == other_symbol:
        return False
    warn(
        f"{name} counts time in {unit}, and {other_name} in {other_unit}. Times are not "
        f"converted, so this result takes 1 {other_symbol} for 1 {symbol}. {advice}",
        DesignWarning,
    )
    return True


def stated_time_unit(sys: object) -> str:
    """The unit of time of a system or a fit, or of a controller's model; "" if it is unknown."""
    return getattr(sys.model if isinstance(sys, HasModel) else sys, "_time_unit", "")


def shared_time_unit(parts: Mapping[str, object]) -> str:
    """The unit of time of those parts, given by title, that state one.

    If two differ this warns, and gives "": no unit is right for what is made of them.
    """
    stated = [(title, unit) for title, part in parts.items() if (unit := stated_time_unit(part))]
    for other in stated[1:]:
        if warn_of_time_units("Give both in one unit.", **dict([stated[0], other])):
            return ""
    return stated[0][1] if stated else ""


def in_time_unit(system: System, unit: str) -> System:
    """A newly made system, marked as counting time in `unit`. No time in it is converted."""
    system._time_unit = unit
    return system
