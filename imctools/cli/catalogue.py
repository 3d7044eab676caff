"""``imctools plants``: the catalogue, or one model as it was read."""

import argparse
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from .. import plants
from .source import find_model


def add_command(commands: Any) -> None:
    parser = commands.add_parser("plants", help="list the catalogue, or show one model")
    parser.add_argument("model", nargs="?", help="a catalogue name or a TOML model file")
    parser.set_defaults(run=run)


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
        "Ranges: ": plant.uncertainty,
    }
    lines = [f"{title}{fact}" for title, fact in facts.items() if fact]
    console.print(repr(plant), *lines, sep="\n", soft_wrap=True)
