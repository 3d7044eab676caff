"""``imctools fit``: from a plant test to a model file and a plot."""

import argparse
from pathlib import Path
from typing import Any

from rich.console import Console

from ..files.store import save
from .options import add_output, output_path, plot_path, save_plot
from .source import MODEL_SUFFIXES, SAMPLE, add_test_options, describe, fit_file, stem_of


def add_command(commands: Any) -> None:
    parser = commands.add_parser("fit", help="fit a model to a plant test")
    add = parser.add_argument
    add("model", metavar="FILE", help=f"text or xlsx; `{SAMPLE}` is a generated test to try")
    add("-o", "--save", type=Path, metavar="FILE", help="for the model (default: NAME.toml)")
    add_output(parser)
    add_test_options(parser, "--dt")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    name, force = stem_of(arguments.model), arguments.force
    suffixes = (".json",) if arguments.structure in ("fir", "arx") else MODEL_SUFFIXES
    store = output_path("--save", arguments.save, name, suffixes, force=force)
    picture = plot_path(arguments.plot, f"{name}-fit", force=force)
    found = fit_file(arguments)
    console.print(describe(found), soft_wrap=True)
    save(found, store)
    save_plot(found.plot(), name, picture)
    console.print(f"\nModel: {store}\nPlot: {picture}", soft_wrap=True)
