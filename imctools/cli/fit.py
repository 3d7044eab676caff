"""``imctools fit``: from a plant test to a model file and a plot."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from ..files.store import save
from .output import PLOT_FORMATS, OutputFiles, add_output_options, save_plot, show
from .reading import SAMPLE
from .source import MODEL_SUFFIXES, Commands, add_test_options, fit_file, fit_summary, stem_of


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("fit", help="fit a model to plant tests or operating records")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("model", metavar="FILE", help=f"text or xlsx; `{SAMPLE}` is a generated test to try")
    add("more", nargs="*", metavar="FILE", help="further tests of the plant, for one model")
    add("-o", "--save", type=Path, metavar="FILE", help="for the model (default: NAME.toml)")
    add_output_options(parser)
    add_test_options(parser, "--dt")
    parser.set_defaults(dt=None)  # there is no controller, whose dt a test could borrow


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    name, files = stem_of(arguments.model), OutputFiles(arguments, reservations)
    suffixes = (".json",) if arguments.structure in ("fir", "arx") else MODEL_SUFFIXES
    model_file = files.path("save", name, suffixes)
    picture = files.path("plot", f"{name}-fit", PLOT_FORMATS)
    found = fit_file(arguments, arguments.more)
    show(fit_summary(found))
    save(found, model_file)
    save_plot(found.plot, name, picture)
    show(f"\nModel: {model_file}", f"Plot: {picture}")
