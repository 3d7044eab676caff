"""``imctools design``: from a model to a checked controller and a plot."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from ..assessment.review import review
from ..controller.controller import Controller
from ..design.imc import imc
from ..files.store import save
from ..models.plant import Plant
from ..simulation.trial import setpoint_trial
from .catalogue import table
from .options import add_shared, output_path, plot_path, sampling_time, save_plot
from .source import describe, obtain


def add_command(commands: Any) -> None:
    parser = commands.add_parser("design", help="design an IMC controller and check it")
    add_shared(parser)
    add = parser.add_argument
    add("--filter-time", type=float, nargs="+", metavar="T", help="one, or one per output")
    add("--factorization", choices=("auto", "diagonal", "optimal"), default="auto")
    add("--move-weight", type=float, nargs="+", metavar="W", help="one, or one per input")
    add(
        "--save",
        type=Path,
        metavar="FILE",
        help="for the controller (default: NAME-controller.json)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    plant, fitted = obtain(arguments)
    if fitted:
        console.print(f"{describe(fitted)}\n", soft_wrap=True)
    path = plot_path(arguments.plot, plant.name, force=arguments.force)
    store = output_path(
        "--save", arguments.save, f"{plant.name}-controller", (".json",), force=arguments.force
    )
    dt = sampling_time(arguments.dt, plant)
    controller = imc(
        plant,
        dt,
        filter_time=_one_or_each(arguments.filter_time),
        ms=arguments.ms,
        factorization=arguments.factorization,
        move_weight=_one_or_each(arguments.move_weight),
    )
    report = review(plant, controller)
    trial = setpoint_trial(plant, controller)

    console.print(repr(plant), soft_wrap=True)
    console.print(f"\nSampling time: {dt:g} {plant.time_unit}")
    _print_factorization(console, plant, controller)
    console.print(f"\n{report.text(console.width)}", soft_wrap=True)
    console.print("\nPerformance for a unit step in each set point, one after the other:")
    figures = table("set point", "output error (IAE)", "control effort", "final error")
    for name, part in zip(plant.output_labels, trial.each, strict=True):
        offset = np.abs(part.y - part.r)[..., -1].max()
        figures.add_row(name, f"{part.iae:.4g}", f"{part.effort:.4g}", f"{offset:.1e}")
    console.print(figures)
    save_plot(trial.together.plot(), f"{plant.name} under IMC, dt = {dt:g}", path)
    save(controller, store)
    console.print(f"\nPlot: {path}\nController: {store}", soft_wrap=True)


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
