"""Parse the command line, and turn errors and warnings into plain messages."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack

import matplotlib

from .._version import __version__
from . import catalogue, compare, design, diagnose, export, fit, retune
from .output import complain

COMMANDS = (design, fit, diagnose, retune, compare, export, catalogue)
FAILED = 2
INTERRUPTED = 130  # as shells report Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, 2 after an error, or 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(
        prog="imctools", description="Internal Model Control for processes with dead time."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in COMMANDS:
        module.add_command(commands)
    arguments = parser.parse_args(argv)

    matplotlib.use("Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        warnings.simplefilter("ignore", DeprecationWarning)  # those are for programmers
        try:
            with ExitStack() as reservations:
                arguments.run(arguments, reservations)
        except KeyboardInterrupt:
            complain("interrupted")
            return INTERRUPTED
        except (ValueError, TypeError, OSError) as error:
            failure = error
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        complain(f"warning: {message}")
    if failure is None:
        return 0
    if isinstance(failure, OSError) and failure.filename:
        complain(f"error: {failure.filename}: {failure.strerror}.")
    else:
        complain(f"error: {failure}")
    return FAILED
