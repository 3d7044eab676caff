"""The flags that say how to read a record, and the reading of it."""

import argparse
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import warn
from ..files.sample import SAMPLE_FILE
from ..records.moments import OutsideRecord
from ..records.plant_test import PlantTest, changed
from ..records.tables.reader import read_loops, read_test
from ..records.tables.table import NoSamplingTime
from ..reporting.code import call

SAMPLE = "sample"


def column(text: str) -> str | int:
    """A name, or a position."""
    return int(text) if re.fullmatch("[0-9]+", text) else text


def _column_or_none(text: str) -> str | int | None:
    return None if text == "-" else column(text)


def _time_or_stamp(text: str) -> float | str | None:
    """A time, a stamp, or "-" for the record's start or end."""
    try:
        return float(text)
    except ValueError:
        return None if text == "-" else text


_COLUMNS: dict[str, Any] = {"nargs": "+", "type": column, "metavar": "COLUMN"}
_OPTIONAL: dict[str, Any] = _COLUMNS | {"nargs": "*"}  # the bare flag says that there are none
# The keywords of read_test that have a flag: those that choose signals, and those of the format.
SIGNAL_OPTIONS: dict[str, dict[str, Any]] = {
    "inputs": _COLUMNS | {"help": "by name, or by position from 0 (default: OP, CO, MV or CV)"},
    "outputs": _COLUMNS | {"help": "by name or by position (default: PV)"},
    "setpoints": _OPTIONAL
    | {"type": _column_or_none, "help": "one for each output, or - (default: SP or SV)"},
    "mode": _OPTIONAL | {"help": "the controller's mode (default: MODE)"},
    "disturbances": _OPTIONAL | {"help": "measured, and not manipulated"},
    "loop": {"metavar": "TAG", "help": "one loop of an export that has several"},
    "step": {
        "nargs": "+",
        "type": float,
        "metavar": "X",
        "help": "BEFORE AFTER [TIME], for a step of the input that the file does not hold",
    },
    "u_before": {"nargs": "+", "type": float, "metavar": "U", "help": "each input before row 0"},
}
FORMAT_OPTIONS: dict[str, dict[str, Any]] = {
    "automatic": {"nargs": "+", "metavar": "MODE", "help": "the modes that count as automatic"},
    "time": _COLUMNS | {"help": "the time column, or a date and a clock"},
    "time_unit": {"metavar": "UNIT", "help": "of the results: ms, s, min, h or d"},
    "decimal": {"metavar": "MARK", "help": "'.' or ',', if the numbers leave it open"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02 is in February"},
    "time_format": {"metavar": "CODES", "help": "of unusual stamps, as for strptime"},
    "timezone": {"metavar": "ZONE", "help": "for stamps across a change of summer time"},
    "sheet": {"type": column, "help": "of a workbook"},
}
READING = SIGNAL_OPTIONS | FORMAT_OPTIONS
RECORD_OPTIONS = [*READING, "test_dt", "between", "without"]


def add_reading_options(parser: argparse.ArgumentParser, *other_names_for_dt: str) -> None:
    add = parser.add_argument_group("to read a plant test or an operating record").add_argument
    for key, options in READING.items():
        add(flag(key), **options)
    add("--test-dt", *other_names_for_dt, type=float, metavar="DT", help="the time between rows")
    text = "use only this range: times, stamps such as '2024-03-14 09:30', or - for an end"
    add("--between", type=_time_or_stamp, nargs=2, metavar=("T0", "T1"), help=text)
    text = "T0 T1 [OUTPUT ...]: cut this range out, of some outputs or all; may be repeated"
    add("--without", nargs="+", action="append", metavar="X", help=text)


def read_file(arguments: argparse.Namespace, name: str | None = None) -> PlantTest:
    """The record in a file, by default ``arguments.model``, with the flags' cuts."""
    return read_files(arguments, [name or arguments.model])[0]


def read_files(arguments: argparse.Namespace, names: Sequence[str]) -> list[PlantTest]:
    """The record in each file. A range is cut out of those that reach into it."""
    with naming_flags():
        return _cut(arguments, [_read(arguments, name) for name in names])


def read_file_loops(arguments: argparse.Namespace, name: str) -> dict[str, PlantTest | ValueError]:
    """Each loop in a file by its tag, or the one record whose signals the flags choose."""
    if given(arguments, SIGNAL_OPTIONS):
        test = read_file(arguments, name)
        return {arguments.loop or test.output_labels[0]: test}
    with naming_flags():
        loops = read_loops(_path(name), dt=arguments.test_dt, **given(arguments, FORMAT_OPTIONS))
    for tag, loop in loops.items():
        try:
            with naming_flags():
                if isinstance(loop, ValueError):
                    raise loop
                loops[tag] = _cut(arguments, [loop])[0]
        except ValueError as error:
            loops[tag] = error
    return loops


def reading_code(arguments: argparse.Namespace) -> list[str]:
    """The lines of Python that give what `read_file` gave, as `test`."""
    options = given(arguments, READING) | ({"dt": arguments.test_dt} if arguments.test_dt else {})
    lines = [call("test", "imt.read_test", [repr(arguments.model)], options)]
    if not Path(arguments.model).exists():
        lines = ["test = imt.sample_test()"]
    for start, stop, outputs in _ranges(arguments):
        named = {"outputs": outputs} if outputs else {}
        lines.append(call("test", "test.without", [repr(start), repr(stop)], named))
    if arguments.between:
        lines.append(call("test", "test.between", list(map(repr, arguments.between)), {}))
    return lines


def given(arguments: argparse.Namespace, keys: Iterable[str]) -> dict[str, Any]:
    """Those of the options `keys` that are on the command line."""
    values = vars(arguments)
    return {key: values[key] for key in keys if values[key] is not None}


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


@contextmanager
def naming_flags(
    extra_keys: Iterable[str] = (), renamed: Mapping[str, str] | None = None
) -> Iterator[None]:
    """Reword errors and warnings to name the command's flags, and not Python's keywords.

    `renamed` has the keywords whose flag goes by another name.
    """
    keys = {key: key for key in (*READING, *extra_keys)} | {"dt": "test_dt", **(renamed or {})}
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        except ValueError as error:
            raise ValueError(_reworded(error, keys)) from None
    for warning in caught:
        warn(_reworded(warning.message, keys), warning.category)


def _reworded(message: object, keys: Mapping[str, str]) -> str:
    def as_flag(found: re.Match[str]) -> str:
        keyword, value = found.groups()
        name = flag(keys[keyword])
        if value == "False":
            return flag(f"no_{keyword}")
        return f"{name} " if value is None else name  # the value follows, if there is one

    keyword = rf"(?<![\w'/])({'|'.join(keys)})=(True|False|(?=[\s.,]|$))?"
    return re.sub(keyword, as_flag, str(message))


def _path(name: str) -> Path:
    if Path(name).exists():
        return Path(name)
    if name != SAMPLE:
        raise FileNotFoundError(f"There is no file {name}. `{SAMPLE}` is a generated test.")
    return SAMPLE_FILE


def _read(arguments: argparse.Namespace, name: str) -> PlantTest:
    options = given(arguments, READING)
    try:
        return read_test(_path(name), dt=arguments.test_dt, **options)
    except NoSamplingTime:
        if not vars(arguments).get("dt"):
            raise
    arguments.test_dt = arguments.dt  # the table is taken to be sampled as the controller will be
    return read_test(_path(name), dt=arguments.dt, **options)


def _ranges(
    arguments: argparse.Namespace,
) -> Iterator[tuple[float | str | None, float | str | None, list[str]]]:
    """The start, the stop and the outputs of each ``--without``."""
    for words in arguments.without or []:
        if len(words) < 2:
            raise ValueError(f"--without {words[0]} needs a start and a stop.")
        yield _time_or_stamp(words[0]), _time_or_stamp(words[1]), words[2:]


def _cut(arguments: argparse.Namespace, tests: list[PlantTest]) -> list[PlantTest]:
    for start, stop, outputs in _ranges(arguments):
        misses = []
        for k, test in enumerate(tests):
            try:
                with _naming_range("--without"):
                    tests[k] = test.without(start, stop, outputs=outputs or None)
            except OutsideRecord as error:
                misses.append(error)
        if len(misses) == len(tests):
            raise misses[0]
    if arguments.between:
        with _naming_range("--between"):
            tests = [test.between(*arguments.between) for test in tests]
    return [
        changed(test, notes=[_reworded(note, {"automatic": "automatic"}) for note in test.notes])
        for test in tests
    ]


@contextmanager
def _naming_range(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(re.sub("^((start|stop|outputs)=)?", f"{option}: ", str(error))) from None
