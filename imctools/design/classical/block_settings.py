"""From the numbers that are typed into a plant's block to its law, and back.

A block's `own` settings are a gain and two times in its form, but in the model's units. Its
`values` are what is typed. `seconds` is the length of the model's unit of time.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._numerics import checks
from ...models.time_units import SECONDS, time_unit_of
from .pid import Settings
from .pid_forms import DIALECTS, Dialect, WeightedPID, series_law, standard_law

if TYPE_CHECKING:
    from .pid_block import PIDBlock

USUAL_FILTER_RATIO = 0.1  # tf / td, which is a derivative gain of 10
TYPED_DIGITS = 3  # significant ones: more than any model is good for
DIGITS = 4  # that are printed


class BlockSettings(dict[str, float | str]):
    """What to type into a block, by its own names. Printing it adds the `units` and the action."""

    def __init__(
        self, values: Mapping[str, float | str], units: Mapping[str, str], action: str
    ) -> None:
        super().__init__(values)
        self.units = dict(units)
        self.action = action

    def shown(self, name: str) -> str:
        """One setting with its unit."""
        value = self[name]
        if isinstance(value, str):
            return value
        return "off" if value == np.inf else f"{value:.{DIGITS}g} {self.units[name]}".strip()

    def __repr__(self) -> str:
        words = [f"{name} {self.shown(name)}" for name in self if name != "action"]
        moves = "falls" if self.action == "reverse" else "rises"
        return f"{', '.join(words)}; {self.action} action (the output {moves} when the PV rises)"


def seconds_in(time_unit: str) -> float:
    """The length of a model's unit of time."""
    symbol = time_unit_of(time_unit or "s")
    if symbol not in SECONDS:
        raise ValueError(
            f"The model's times are in {time_unit!r}, which cannot be set against a scan in "
            f"seconds. Give it one of the time units {', '.join(SECONDS)}."
        )
    return SECONDS[symbol]


def dialect_of(block: PIDBlock) -> Dialect:
    """The block's form and names, with its band and its repeats."""
    dialect = DIALECTS[block.form]
    gain, integral, derivative = dialect.names
    names = "band" if block.band else gain, "repeats" if block.repeats else integral, derivative
    return dialect._replace(names=names)


def filter_time_of(block: PIDBlock, td: float, seconds: float) -> float:
    """The derivative's filter, in a unit of so many `seconds`, like td."""
    if not td or dialect_of(block).is_preset:
        return 0.0
    if block.filter_time is not None:
        return block.filter_time * seconds_in(block.time_unit) / seconds
    return td * (USUAL_FILTER_RATIO if block.filter_ratio is None else block.filter_ratio)


def law_of(block: PIDBlock, own: Settings, seconds: float) -> WeightedPID:
    """The law for settings in the block's form, in engineering units and the model's time."""
    weight = block.proportional_on
    if isinstance(weight, str):
        weight = float(weight == "error")
    law = series_law if block.form == "series" else standard_law
    return law(own, filter_time_of(block, own.td, seconds), weight, block.derivative_on == "error")


def values_of(block: PIDBlock, own: Settings, seconds: float) -> dict[str, float | str]:
    """The numbers to type, for settings in the block's form in engineering units."""
    dialect = dialect_of(block)
    time_factor = seconds / seconds_in(block.time_unit)
    gain = own.kc * _span_ratio(block)
    if dialect.switch:
        gain = abs(gain)
    ti = own.ti * time_factor
    td = own.td * time_factor
    if dialect.form == "parallel":
        terms = gain, gain / ti, gain * td
    else:
        terms = 100 / gain if block.band else gain, 1 / ti if block.repeats else ti, td
    values: dict[str, float | str] = {
        name: float(f"{term:.14g}") + 0.0 for name, term in zip(dialect.names, terms, strict=True)
    }
    if dialect.switch:
        name, reverse, direct = dialect.switch
        values[name] = reverse if own.kc > 0 else direct
    return values


def own_settings(block: PIDBlock, values: Mapping[str, Any], seconds: float) -> Settings:
    """The inverse of `values_of`."""
    dialect = dialect_of(block)
    first, second, third = (values[name] for name in dialect.names)
    gain = 100 / first if block.band else first
    if dialect.form == "parallel":
        ti = first / second if second else np.inf
        td = third / first
    else:
        ti = (1 / second if second else np.inf) if block.repeats else second
        td = third
    if dialect.switch and values[dialect.switch[0]] != dialect.switch[1]:
        gain = -gain
    time_factor = seconds_in(block.time_unit) / seconds
    return Settings(gain / _span_ratio(block), ti * time_factor, td * time_factor)


def as_typed(values: Mapping[str, float | str]) -> dict[str, float | str]:
    """The settings, rounded as a person would type them."""
    return {
        name: value if isinstance(value, str) else float(f"{value:.{TYPED_DIGITS}g}")
        for name, value in values.items()
    }


def _works_in_percent(block: PIDBlock) -> bool:
    return block.pv_range is not None and not dialect_of(block).is_preset


def _span_ratio(block: PIDBlock) -> float:
    """The factor from a gain in engineering units to the block's own."""
    if not (_works_in_percent(block) and block.pv_range and block.op_range):
        return 1.0
    return (block.pv_range[1] - block.pv_range[0]) / (block.op_range[1] - block.op_range[0])


def with_units(block: PIDBlock, values: Mapping[str, Any], gain_unit: str) -> BlockSettings:
    """The numbers to type, with the unit of each and the block's action."""
    dialect = dialect_of(block)
    time = block.time_unit
    gain = "%/%" if _works_in_percent(block) else gain_unit or "OP/PV"
    units = "%" if block.band else gain, f"per {time}" if block.repeats else time, time
    if dialect.form == "parallel":
        units = gain, f"{gain} per {time}", f"{gain} times {time}"
    action = "reverse" if own_settings(block, values, 1.0).kc > 0 else "direct"
    return BlockSettings(values, dict(zip(dialect.names, units, strict=True)), action)


def checked_values(block: PIDBlock, settings: Mapping[str, Any]) -> dict[str, float | str]:
    """All of the block's settings, with those that were left out switched off."""
    dialect = dialect_of(block)
    gain, integral, derivative = dialect.names
    known = [*dialect.names, *(dialect.switch or ())[:1]]
    if gain not in settings or not set(settings) <= set(known):
        raise ValueError(
            f"This block's settings are {', '.join(known)}, of which {gain} is needed. "
            f"It was given {', '.join(settings) or 'none'}."
        )
    given = {gain: 0.0, integral: np.inf if integral == "ti" else 0.0, derivative: 0.0, **settings}
    values: dict[str, float | str] = {}
    for name in dialect.names:
        is_off = name == "ti" and given[name] == np.inf
        value = np.inf if is_off else checks.number(name, given[name])
        if value < 0 and dialect.switch:
            raise ValueError(f"{name}={value:g} must not be negative: {known[-1]} sets the sign.")
        if not value and name in (gain, "ti"):
            cure = "Leave it out for no integral action." if name == "ti" else "Give a small one."
            raise ValueError(f"{name}=0 is not taken. {cure}")
        if np.sign(value) * np.sign(given[gain]) < 0:
            raise ValueError(f"{name}={value:g} must have the sign of {gain}={given[gain]:g}.")
        values[name] = value
    if dialect.switch:
        name, *choices = dialect.switch
        values[name] = checks.choice(name, given.get(name, choices[0]), choices)
    return values
