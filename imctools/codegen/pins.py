"""A controller as a block with one named pin for each number that enters or leaves it.

The function block, the FMU and the test vectors have the same pins.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from .lowering import UNLIMITED
from .names import tags
from .program import Kind, Number
from .subject import Subject

INPUT_PREFIXES = ("u", "u0", "applied", "manual")
OUTPUT_PREFIXES = ("r", "y", "y0", "lost")
DISTURBANCE_PREFIXES = ("d", "d0")
KEYWORDS = ("r_trig", "r_edge")  # the only words of structured text that have such a prefix
FLAGS = {
    "automatic": ("is_automatic", "the law is in control: neither in manual nor holding"),
    "missing": ("is_missing", "a measurement, a disturbance or a set point was not usable"),
    "limited": ("is_limited", "a limit shaped the move"),
    "failed": ("has_failed", "no move could be computed, and the input is held"),
}


class NamedSignal(NamedTuple):
    """A signal of the plant. Its identifiers end in `tag`."""

    label: str
    unit: str
    tag: str


class NamedSignals(NamedTuple):
    setpoints: list[NamedSignal]
    outputs: list[NamedSignal]
    disturbances: list[NamedSignal]
    inputs: list[NamedSignal]


class Pin(NamedTuple):
    """One number. `group` is the prefix of its name, and `place` its index in that group."""

    group: str
    role: Literal["input", "parameter", "output"]
    kind: Kind
    note: str
    default: Number
    signal: NamedSignal | None = None
    place: int = 0

    @property
    def name(self) -> str:
        return self.group if self.signal is None else f"{self.group}_{self.signal.tag}"


def signals_of(subject: Subject, taken: Iterable[str]) -> NamedSignals:
    """The plant's signals, with identifiers that are not `taken`."""
    reserved = [*taken, *KEYWORDS]

    def named(labels: list[str], prefixes: tuple[str, ...]) -> list[NamedSignal]:
        endings = tags(labels, prefixes, reserved)
        units = (subject.units.signals.get(label, "") for label in labels)
        return list(map(NamedSignal, labels, units, endings))

    outputs = named(subject.labels.outputs, OUTPUT_PREFIXES)
    disturbances = named(subject.labels.disturbances, DISTURBANCE_PREFIXES)
    inputs = named(subject.labels.inputs, INPUT_PREFIXES)
    return NamedSignals(outputs[: len(subject.setpoints)], outputs, disturbances, inputs)


def pins_of(signals: NamedSignals) -> list[Pin]:
    """The inputs, the parameters and the outputs, each with those that every user needs first."""
    setpoints, outputs, disturbances, inputs = signals

    def each(group: list[NamedSignal], pin: Pin) -> list[Pin]:
        return [pin._replace(signal=signal, place=k) for k, signal in enumerate(group)]

    pins = [
        *each(setpoints, Pin("r", "input", "real", "set point", 0.0)),
        *each(outputs, Pin("y", "input", "real", "measurement", 0.0)),
        *each(disturbances, Pin("d", "input", "real", "measured disturbance", 0.0)),
        *each(outputs, Pin("lost", "input", "bool", "true while the sensor is bad", False)),
        Pin("use_applied", "input", "bool", "true if the applied inputs are reported", False),
        *each(inputs, Pin("applied", "input", "real", "what acted over the last sample", 0.0)),
        Pin("manual", "input", "bool", "true for manual, false for automatic", False),
        *each(inputs, Pin("manual", "input", "real", "in manual; by default it stays", UNLIMITED)),
    ]
    if len(setpoints) < len(outputs):
        pins += [
            Pin("local", "input", "bool", "true to open only the outer loop", False),
            Pin(
                "local_setpoint",
                "input",
                "real",
                "the inner set point while local is true",
                UNLIMITED,
            ),
        ]
    return [
        *pins,
        *each(inputs, Pin("u0", "parameter", "real", "input at the start", 0.0)),
        *each(outputs, Pin("y0", "parameter", "real", "measurement at the start", 0.0)),
        *each(disturbances, Pin("d0", "parameter", "real", "disturbance at the start", 0.0)),
        *each(inputs, Pin("u", "output", "real", "input to hold until the next sample", 0.0)),
        *(Pin(flag, "output", "bool", note, False) for flag, (_, note) in FLAGS.items()),
    ]
