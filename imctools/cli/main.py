"""Parse the command line, and turn errors and warnings into plain messages."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

import matplotlib
from rich.console import Console

from . import catalogue, compare, design, fit


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, or 2 after an error."""
    parser = argparse.ArgumentParser(
        prog="imctools", description="Internal Model Control for processes with dead time."
    )
    parser.add_argument("--version", action="version", version=version("imctools-control"))
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (design, fit, compare, catalogue):
        module.add_command(commands)
    arguments = parser.parse_args(argv)

    matplotlib.use("Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    console = Console(markup=False, highlight=False, emoji=False)  # users' text stays text
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        warnings.simplefilter("ignore", DeprecationWarning)  # those are for programmers
        try:
            arguments.run(arguments, console)
            failure = None
        except (ValueError, TypeError, OSError) as error:
            failure = error
    for warning in caught:
        sys.stderr.write(f"imctools: warning: {warning.message}\n")
    if failure is not None:
        sys.stderr.write(f"imctools: error: {failure}\n")
    return 2 if failure else 0
