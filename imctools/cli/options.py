"""The arguments and the output that several commands share."""

import argparse
import re
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt

from ..files.disk import replacing
from ..models.plant import Plant
from ..models.sampling import suggest_dt
from ..plots.canvas import plain

PLOT_FORMATS = (".png", ".svg", ".pdf")


def add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", default="wood_berry", help="a catalogue name or a TOML model file")
    add("--dt", type=float, help="sampling time (default: the model's own suggestion)")
    add("--ms", type=float, default=1.6, help="the peak sensitivity to tune for (1.6)")
    add(
        "--plot", type=Path, metavar="FILE", help="png, svg or pdf (default: named after the model)"
    )
    add("--force", action="store_true", help="overwrite the plot file")


def sampling_time(given: float | None, plant: Plant) -> float:
    return given if given is not None else plant.suggested_dt or suggest_dt(plant._network)


def plot_path(given: Path | None, name: str, *, force: bool) -> Path:
    """Where to write the plot: the given file, or a new one named after the model."""
    if given is None:
        stem = re.sub(r"[^\w-]+", "_", name)[:80]
        path, number = Path(f"{stem}.png"), 1
        while path.exists() and not force:
            number += 1
            path = Path(f"{stem}-{number}.png")
        return path
    if given.suffix.lower() not in PLOT_FORMATS:
        raise ValueError(f"--plot {given} must end in one of {', '.join(PLOT_FORMATS)}.")
    if given.exists() and not force:
        raise FileExistsError(f"{given} exists. Give --force to overwrite it.")
    if not given.parent.is_dir():
        raise FileNotFoundError(f"--plot {given}: there is no folder {given.parent}.")
    return given


def save_plot(plot: ct.ControlPlot, title: str, path: Path) -> None:
    plot.figure.suptitle(plain(title))
    with replacing(path) as scratch:
        plot.figure.savefig(scratch, dpi=110)
    plt.close(plot.figure)
