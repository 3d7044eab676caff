"""``imctools plants``, and finding the model that a command names."""

import argparse
from pathlib import Path
from typing import Any

import control as ct
from rich import box
from rich.console import Console
from rich.table import Table

from .. import plants
from ..files.store import load
from ..models.delay_system import DelaySystem
from ..models.plant import Plant


def add_command(commands: Any) -> None:
    parser = commands.add_parser("plants", help="list the catalogue, or show one model")
    parser.add_argument("model", nargs="?", help="a catalogue name or a TOML model file")
    parser.set_defaults(run=run)


def find_model(name: str) -> Plant:
    """The model in a file, or else the catalogue's plant of that name."""
    path = Path(name)
    if path.is_file():
        found = load(path)
        if not isinstance(found, DelaySystem | ct.TransferFunction | ct.StateSpace) or hasattr(
            found, "start"
        ):
            raise ValueError(f"{name} holds a {type(found).__name__}, and a model is needed.")
        return found if isinstance(found, Plant) else Plant(found, name=path.stem.replace(".", "_"))
    if path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(
            f"There is no file {name}. `imctools plants` lists built-in models."
        )
    return plants.get(name)


def table(*headers: str) -> Table:
    """A table that wraps long cells and never cuts them."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for header in headers:
        result.add_column(header, overflow="fold")
    return result


def run(arguments: argparse.Namespace, console: Console) -> None:
    if arguments.model is None:
        listing = table("name", "size", "time", "description")
        listing.columns[0].no_wrap = True
        for plant in map(plants.get, plants.names()):
            size = f"{plant.noutputs}x{plant.ninputs}"
            listing.add_row(plant.name, size, plant.time_unit, plant.description)
        console.print(listing)
        return
    plant = find_model(arguments.model)
    facts = {
        "": plant.description,
        "Source: ": plant.source,
        "Time unit: ": plant.time_unit,
        "Units: ": ", ".join(f"{name} [{unit}]" for name, unit in plant.units.items()),
        "Disturbances: ": plant.disturbance_model,
    }
    lines = [f"{title}{fact}" for title, fact in facts.items() if fact]
    console.print(repr(plant), *lines, sep="\n", soft_wrap=True)
