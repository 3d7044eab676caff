"""From the name on the command line to a model: out of the catalogue, a file or a plant test."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import control as ct

from .. import plants
from ..controller.controller import Controller
from ..design.classical.pid import PID
from ..files.model_file import MAX_BYTES
from ..files.store import load
from ..identification.fitting import fit
from ..identification.result import Fit
from ..identification.routes import STRUCTURES
from ..models.convert import network_of
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.sampling import suggest_dt
from ..records.plant_test import PlantTest
from ..records.tables.names import folded, name_and_unit
from ..reporting.code import call
from ..reporting.sections import describe_fit
from .reading import (
    RECORD_OPTIONS,
    SAMPLE,
    add_reading_options,
    flag,
    given,
    naming_flags,
    read_files,
    reading_code,
)

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

MODEL_SUFFIXES = (".toml", ".json")
LONG_FIT = 20_000  # rows times elements, from which on a fit takes some seconds


# The keywords of fit that have a flag.
FITTING: dict[str, dict[str, Any]] = {
    "structure": {"choices": STRUCTURES, "metavar": "NAME", "help": ", ".join(STRUCTURES)},
    "at_rest": {"action": argparse.BooleanOptionalAction, "help": "the plant starts steady"},
    "max_delay": {"type": float, "metavar": "T", "help": "the longest dead time to consider"},
    "terms": {"type": int, "metavar": "N", "help": "for fir, arx and correlation"},
    "remove_spikes": {"action": argparse.BooleanOptionalAction, "help": "lone outliers (default)"},
}
FIXABLE = ("gain", "tau", "tau2", "delay")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "a catalogue name, a model file or a plant test"
    add("model", nargs="?", default="wood_berry", help=text)
    add("--dt", type=float, help="sampling time (default: the model's own suggestion)")
    add_test_options(parser)


def add_test_options(parser: argparse.ArgumentParser, *other_names_for_dt: str) -> None:
    add_reading_options(parser, *other_names_for_dt)
    add = parser.add_argument_group("to fit it").add_argument
    for key, options in FITTING.items():
        add(flag(key), **options)
    text = "OUTPUT INPUT 0, or OUTPUT INPUT delay=3 gain=2: fix an element; may be repeated"
    add("--fix", nargs="+", action="append", metavar="X", help=text)


def load_model(arguments: argparse.Namespace) -> tuple[Plant, Fit | None]:
    """The model that ``arguments.model`` stands for, and its fit if that is a plant test."""
    name = arguments.model
    if _is_test(name):
        found = fit_file(arguments)
        return found.model, found
    model = find_model(name)
    if stray := given(arguments, [*RECORD_OPTIONS, *FITTING, "fix"]):
        raise ValueError(f"{flag(next(iter(stray)))} is for a plant test, and {name} is a model.")
    return model, None


def sampling_time(arguments: argparse.Namespace, plant: Plant) -> float:
    if arguments.dt is not None:
        return float(arguments.dt)
    return plant.dt or plant.suggested_dt or suggest_dt(network_of(plant))


def name_of(source: str) -> str:
    """The name of the model that `load_model` will give, without fitting it."""
    return stem_of(source) if _is_test(source) else str(find_model(source).name)


def find_model(name: str) -> Plant:
    """The model in a file, or else the catalogue's plant of that name."""
    path = Path(name)
    if path.is_file():
        found = load(path)
        is_system = isinstance(found, DelaySystem | ct.TransferFunction | ct.StateSpace)
        if not is_system or isinstance(found, Controller | PID):
            raise ValueError(f"{name} holds a {type(found).__name__}, and a model is needed.")
        return found if isinstance(found, Plant) else Plant(found, name=stem_of(name))
    if path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(
            f"There is no file {name}. `imctools plants` lists built-in models."
        )
    return plants.get(name)


def stem_of(name: str) -> str:
    """What to call the model in a file. python-control allows no dot in a name."""
    return Path(name).stem.replace(".", "_")


def fit_file(arguments: argparse.Namespace, more: Sequence[str] = ()) -> Fit:
    """Read and fit the test that ``arguments.model`` names, together with any `more`."""
    tests = read_files(arguments, [arguments.model, *more])
    options = _fit_options(arguments, tests[0])
    rows = sum(map(len, tests))
    if rows * len(tests[0].input_labels) * len(tests[0].output_labels) > LONG_FIT:
        sys.stderr.write(f"Fitting {rows:,} rows...\n")
    with naming_flags(FITTING):
        found = fit(tests, **options)
    found.model.name = stem_of(arguments.model)
    return found


def model_code(arguments: argparse.Namespace, fitted: Fit | None) -> str:
    """The lines of Python that give what `load_model` gave, as `model`."""
    name = arguments.model
    if fitted is None:
        function = "imt.load" if Path(name).is_file() else "imt.plants.get"
        return call("model", function, [repr(name)], {})
    lines = reading_code(arguments)
    lines.append(
        call("model", "imt.fit", ["test"], _fit_options(arguments, fitted.test)) + ".model"
    )
    return "\n".join(lines)


def fit_summary(found: Fit) -> str:
    """What was read and fitted, without the warnings, which the command prints at its end."""
    return f"The fit is {found.quality}.\n\n{describe_fit(found)}"


def _fit_options(arguments: argparse.Namespace, test: PlantTest) -> dict[str, Any]:
    """The keywords of `fit` that are on the command line."""
    options = given(arguments, FITTING)
    if arguments.fix:
        options["fixed"] = dict(_fixed_element(words, test) for words in arguments.fix)
    return options


def _fixed_element(
    words: list[str], test: PlantTest
) -> tuple[tuple[str, str], float | dict[str, float]]:
    """The output, the input and the values of one ``--fix``."""
    shown = f"--fix {' '.join(words)}"
    usage = f"{shown}: give an output, an input, and 0 or values such as delay=3 gain=2."
    if len(words) < 3:
        raise ValueError(usage)
    element = []
    causes = test.input_labels + test.disturbance_labels
    for word, labels in zip(words, (test.output_labels, causes), strict=False):
        known = [label for label in labels if folded(label) == folded(name_and_unit(word)[0])]
        if word not in labels and len(known) != 1:
            raise ValueError(f"{shown}: {word!r} is none of {labels}. The output comes first.")
        element.append(word if word in labels else known[0])
    if words[2:] == ["0"]:
        return (element[0], element[1]), 0
    try:
        values = {key: float(value) for key, value in (word.split("=") for word in words[2:])}
    except ValueError:
        raise ValueError(usage) from None
    if unknown := [key for key in values if key not in FIXABLE]:
        raise ValueError(f"{shown}: {unknown[0]!r} cannot be fixed. Use {', '.join(FIXABLE)}.")
    return (element[0], element[1]), values


def _is_test(name: str) -> bool:
    path = Path(name)
    if not path.is_file():
        return name == SAMPLE
    if path.suffix.lower() in MODEL_SUFFIXES:
        return False
    if path.stat().st_size > MAX_BYTES:
        return True
    try:
        load(path)  # a model file may have any suffix
    except ValueError:
        return True
    return False
