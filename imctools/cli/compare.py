"""``imctools compare``: several methods tuned to one specification."""

import argparse
from typing import Any

from rich.console import Console

from ..assessment.comparison import compare
from ..tuning.solve import METHODS
from .options import add_shared, plot_path, sampling_time, save_plot, working
from .source import describe, obtain
from .specification import add_specification, specification


def add_command(commands: Any) -> None:
    parser = commands.add_parser("compare", help="compare methods at equal robustness")
    add_shared(parser)
    text = f"any of {', '.join(METHODS)} (default: all)"
    parser.add_argument("--methods", nargs="+", default=METHODS, metavar="METHOD", help=text)
    add_specification(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    plant, fitted = obtain(arguments)
    if fitted:
        console.print(f"{describe(fitted)}\n", soft_wrap=True)
    path = plot_path(arguments.plot, f"{plant.name}-compare", force=arguments.force)
    dt = sampling_time(arguments.dt, plant)
    with working(f"Tuning {len(arguments.methods)} method(s)"):
        result = compare(plant, arguments.methods, dt=dt, **specification(arguments, plant))

    asked = next(iter(result.controllers.values())).info["asked"]
    console.print(
        f"{plant.name} at dt = {dt:g}, tuned for the least {asked['objective']} error with peak S "
        f"within {asked['ms']:g}, a noise gain within {asked['noise_gain']:g}, and stability under "
        f"{asked['uncertainty']}. Each unit step is given {result.t_final:g}.\n"
    )
    console.print(repr(result), soft_wrap=True)
    save_plot(result.plot(), f"{plant.name}, dt = {dt:g}", path)
    console.print(f"\nPlot: {path}", soft_wrap=True)
