"""Rerun the thesis's figures, draw them, and check its numbers."""

import argparse
import sys
from pathlib import Path

import matplotlib

from .drawing import draw_all
from .records import Check
from .report import report
from .studies import run_all


def main(arguments: list[str] | None = None) -> int:
    """Return 1 if a number that should be reproduced is not, and otherwise 0."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.thesis", description=__doc__)
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/thesis"),
        metavar="DIR",
        help="the folder for the figures and report.txt (default: %(default)s)",
    )
    folder = parser.parse_args(arguments).out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}")

    matplotlib.use("Agg")
    records = run_all()
    text = report(records)
    print(text, flush=True)
    (folder / "report.txt").write_text(text + "\n", "utf-8")
    print(f"{len(draw_all(records, folder))} figures and report.txt are in {folder}.")
    return int(any(record.failed for record in records if isinstance(record, Check)))


if __name__ == "__main__":
    sys.exit(main())
