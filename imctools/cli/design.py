"""``imctools design``: from a model to a checked controller and a plot."""

import argparse
import re
from pathlib import Path
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from rich.console import Console

from ..analysis.stability import stability
from ..controller.controller import Controller
from ..design.imc import imc
from ..files.disk import replacing
from ..models.plant import Plant
from ..models.sampling import suggest_dt
from ..plots.canvas import plain
from ..simulation.trial import setpoint_trial
from .catalogue import find_model, table

PLOT_FORMATS = (".png", ".svg", ".pdf")


def add_command(commands: Any) -> None:
    parser = commands.add_parser("design", help="design an IMC controller and check it")
    add = parser.add_argument
    add("model", nargs="?", default="wood_berry", help="a catalogue name or a TOML model file")
    add("--dt", type=float, help="sampling time (default: the model's own suggestion)")
    add("--filter-time", type=float, nargs="+", metavar="T", help="one, or one per output")
    add("--ms", type=float, default=1.6, help="peak sensitivity of the default filter (1.6)")
    add("--factorization", choices=("auto", "diagonal", "optimal"), default="auto")
    add("--move-weight", type=float, nargs="+", metavar="W", help="one, or one per input")
    add("--plot", type=Path, metavar="FILE", help="png, svg or pdf (default: NAME.png)")
    add("--force", action="store_true", help="overwrite the file that --plot names")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    plant = find_model(arguments.model)
    path = plot_path(arguments.plot, plant.name, force=arguments.force)
    dt = (
        arguments.dt
        if arguments.dt is not None
        else plant.suggested_dt or suggest_dt(plant._network)
    )
    controller = imc(
        plant,
        dt,
        filter_time=_one_or_each(arguments.filter_time),
        ms=arguments.ms,
        factorization=arguments.factorization,
        move_weight=_one_or_each(arguments.move_weight),
    )
    verdict = stability(plant, controller)
    trial = setpoint_trial(plant, controller)

    console.print(repr(plant), soft_wrap=True)
    console.print(f"\nSampling time: {dt:g} {plant.time_unit}")
    _print_factorization(console, plant, controller)
    console.print(f"\nVerdict: {verdict.verdict}, peak sensitivity {controller.info['ms']:.2f}")
    console.print("\nPerformance for a unit step in each set point, one after the other:")
    figures = table("set point", "output error (IAE)", "control effort", "final error")
    for name, part in zip(plant.output_labels, trial.each, strict=True):
        offset = np.abs(part.y - part.r)[..., -1].max()
        figures.add_row(name, f"{part.iae:.4g}", f"{part.effort:.4g}", f"{offset:.1e}")
    console.print(figures)
    save_plot(trial.together.plot(), f"{plant.name} under IMC, dt = {dt:g}", path)
    console.print(f"\nPlot: {path}", soft_wrap=True)


def _one_or_each(values: list[float] | None) -> float | list[float] | None:
    return values[0] if values and len(values) == 1 else values


def _print_factorization(console: Console, plant: Plant, controller: Controller) -> None:
    settings, info = controller.settings, controller.info
    console.print(f"Factorization: {settings['factorization']}. {info['reason']}")
    columns = {"filter time": [f"{time:.4g}" for time in info["filter_time"]]}
    if "delays" in info:
        columns["delay (samples)"] = [str(delay) for delay in info["delays"]]
        columns["zeros not inverted"] = [_listed(zeros) for zeros in info["zeros"]]
    else:
        columns["weight"] = [f"{weight:.4g}" for weight in settings["output_weight"]]
    factors = table("output", *columns)
    for row in zip(plant.output_labels, *columns.values(), strict=True):
        factors.add_row(*row)
    console.print(factors)
    if "delays" in info:
        console.print(f"Imbalance: {info['imbalance']} samples")
    else:
        console.print(f"Move weights: {_listed(settings['move_weight'])}")


def _listed(values: Any) -> str:
    return ", ".join(f"{value if value.imag else value.real:.4g}" for value in values) or "none"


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
