"""``imctools export``: from a saved controller to code."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..codegen.export import PRECISIONS, export
from ..codegen.file_set import paths_of
from ..codegen.fmu import has_binary
from ..controller.cascade import Cascade
from ..controller.limits import Limits
from ..controller.running import Runnable, Running
from ..design.classical.pid import PID
from ..files.store import load
from .output import OutputFiles, show, working
from .reading import flag, given
from .source import Commands, find_model

LIMITS = {
    "u_min": "the least input",
    "u_max": "the greatest input",
    "du_max": "the largest change of an input in one sample",
}
SENSORS = {
    "sensor_low": "the least believable measurement",
    "sensor_high": "the greatest believable measurement",
}


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("export", help="write a controller as C, PLC code or an FMU")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("controller", metavar="CONTROLLER", help="a file from `imctools design`, or from save")
    one_of = parser.add_mutually_exclusive_group(required=True).add_argument
    one_of("file", nargs="?", type=Path, metavar="FILE", help="ends in .c, .st, .xml or .fmu")
    one_of("-o", "--output", type=Path, metavar="FILE", help="the same as FILE")
    add("--precision", choices=PRECISIONS, default="double", help="of real numbers (double)")
    add("--model", help="the model's file or catalogue name, for units and the check of float")
    add("--force", action="store_true", help="overwrite existing files")
    group = parser.add_argument_group("limits: one number, one per signal, or NAME=NUMBER")
    for key, text in (LIMITS | SENSORS).items():
        group.add_argument(flag(key), nargs="+", metavar="X", help=text)


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    target = (arguments.file or arguments.output).expanduser()
    files = OutputFiles(arguments, reservations)
    controller = _controller(arguments.controller)
    for path in paths_of(target):
        files.reserve(path)
    values = {
        key: _per_signal(key, words) for key, words in given(arguments, LIMITS | SENSORS).items()
    }
    limits = {key: value for key, value in values.items() if key in LIMITS}
    low, high = map(values.get, SENSORS)
    with working("Exporting"):
        written = export(
            controller,
            target,
            limits=Limits(**limits) if limits else None,
            precision=arguments.precision,
            sensor_range=(low, high),
            model=None if arguments.model is None else find_model(arguments.model),
        )
    titles = ("Code", "Header", "Self-test")[: len(written) - 1]
    show(
        *(
            f"{title}: {path}"
            for title, path in zip((*titles, "Test vectors"), written, strict=True)
        )
    )
    if target.suffix.lower() == ".fmu" and not has_binary(target):
        show("The FMU holds only its C sources, which the simulator must compile.")
    if not limits:
        show("The inputs have no limits. Give the actuators' range with --u-min and --u-max.")


def _controller(name: str) -> Any:
    found = load(name)
    if not isinstance(found, Runnable | Running | Cascade | PID):
        raise ValueError(
            f"{name} holds a model, and a controller is needed. `imctools design {name}` makes "
            "one. Save a discrete system of your own as Controller(system)."
        )
    return found


def _per_signal(key: str, words: list[str]) -> Any:
    """Numbers by position or by name."""
    names, _, texts = zip(*(word.rpartition("=") for word in words), strict=True)
    try:
        numbers = list(map(float, texts))
    except ValueError:
        numbers = []
    if not numbers or any(names) != all(names):
        raise ValueError(
            f"{flag(key)} {' '.join(words)}: give numbers, or NAME=NUMBER for each signal."
        )
    if all(names):
        return dict(zip(names, numbers, strict=True))
    return numbers if len(numbers) > 1 else numbers[0]
