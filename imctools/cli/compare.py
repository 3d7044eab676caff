"""``imctools compare``: several methods on one model."""

import argparse
from typing import Any

from rich.console import Console

from .._numerics import checks
from ..assessment.comparison import compare
from ..design.presets import METHODS, preset
from ..errors import DesignError
from .options import add_shared, plot_path, sampling_time, save_plot
from .source import describe, obtain


def add_command(commands: Any) -> None:
    parser = commands.add_parser("compare", help="compare design methods on a model")
    add_shared(parser)
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=METHODS,
        default=METHODS,
        metavar="METHOD",
        help=f"any of {', '.join(METHODS)} (default: all)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    plant, fitted = obtain(arguments)
    if fitted:
        console.print(f"{describe(fitted)}\n", soft_wrap=True)
    path = plot_path(arguments.plot, f"{plant.name}-compare", force=arguments.force)
    dt, ms = sampling_time(arguments.dt, plant), checks.positive("ms", arguments.ms)
    controllers, refused = {}, []
    for method in arguments.methods:
        try:
            controllers[method] = preset(method, plant, dt, ms)
        except DesignError as error:
            refused.append(f"Left out, {method}: {error}")
    if not controllers:
        raise DesignError("\n".join(["No method suits this model.", *refused]))
    result = compare(plant, controllers)

    console.print(f"{plant.name} at dt = {dt:g}; unit steps, each given {result.t_final:g}")
    console.print(repr(result), *refused, sep="\n", soft_wrap=True)
    save_plot(result.plot(), f"{plant.name}, dt = {dt:g}", path)
    console.print(f"\nPlot: {path}", soft_wrap=True)
