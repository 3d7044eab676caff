"""``imctools compare``: several methods tuned to one specification."""

import argparse
from contextlib import ExitStack
from typing import Any

from ..assessment.comparison import compare
from ..assessment.table import wrapped
from ..assessment.wording import describe_uncertainty, duration
from ..tuning.methods import METHODS
from .output import PLOT_FORMATS, OutputFiles, add_output_options, save_plot, show, width, working
from .source import Commands, add_model_options, fit_summary, load_model, name_of, sampling_time
from .specification import add_specification, scaling_note, specification


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("compare", help="compare methods at equal robustness")
    parser.set_defaults(run=run)
    add_model_options(parser)
    add_output_options(parser)
    text = f"any of {', '.join(METHODS)} (default: all)"
    parser.add_argument("--methods", nargs="+", default=METHODS, metavar="METHOD", help=text)
    add_specification(parser)


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    name = name_of(arguments.model)
    path = OutputFiles(arguments, reservations).path("plot", f"{name}-compare", PLOT_FORMATS)
    plant, fitted = load_model(arguments)
    if fitted:
        show(fit_summary(fitted), "")
    dt, keywords = sampling_time(arguments, plant), specification(arguments, plant)
    with working(f"Tuning {len(arguments.methods)} method(s)"):
        result = compare(plant, arguments.methods, dt=dt, **keywords)

    first: Any = next(iter(result.controllers.values()))
    asked = first.info["asked"]
    heading = (
        f"{plant.name} at dt = {dt:g}, tuned for the least {asked['objective']} error with a peak "
        f"sensitivity within {asked['ms']:g} on the model and {asked['worst_ms']:g} with "
        f"{describe_uncertainty(asked['uncertainty'])}, and a noise gain within "
        f"{asked['noise_gain']:g}. Each unit step is given {duration(result.t_final, plant)}."
    )
    show(*wrapped(heading, width()), *scaling_note(keywords), "", repr(result))
    save_plot(result.plot, f"{plant.name}, dt = {dt:g}", path)
    show(f"\nPlot: {path}")
