"""``imctools design``: from a model or a plant test to a tuned controller and its report."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from ..constrained.controller import MPC
from ..constrained.operation import Operation
from ..controller.controller import Controller
from ..design.internal_model.imc import imc
from ..files.store import save
from ..models.plant import Plant
from ..reporting.code import call, literal, tuning_code, with_imports
from ..reporting.outlook import Outlook
from ..reporting.report import report
from ..simulation.result import Simulation
from ..simulation.trial import setpoint_run
from ..tuning.methods import METHODS, method_name
from ..tuning.tune import tune
from . import constrained
from .output import PLOT_FORMATS, OutputFiles, add_output_options, save_plot, show, width, working
from .reading import flag, given
from .source import (
    Commands,
    add_model_options,
    load_model,
    model_code,
    name_of,
    sampling_time,
)
from .specification import add_specification, scaling_note, specification

BY_HAND = ("filter_time", "factorization", "move_weight")
ONLY_FOR_TUNING = ("worst_ms", "noise_gain", "objective", "range")


def add_command(commands: Commands) -> None:
    parser = commands.add_parser("design", help="tune a controller, check it and write a report")
    parser.set_defaults(run=run)
    add_model_options(parser)
    add_output_options(parser)
    add = parser.add_argument
    add("--method", default="imc", help=f"one of {', '.join(METHODS)}, mpc (imc)")
    add("--report", type=Path, metavar="FILE", help="for the report (default: NAME.html)")
    add("--save", type=Path, metavar="FILE", help="for the controller (NAME-controller.json)")
    add("--full", action="store_true", help="print the whole report, and not just its summary")
    add_specification(parser)
    add = parser.add_argument_group("an IMC design by hand, in place of the tuning").add_argument
    add("--filter-time", type=float, nargs="+", metavar="T", help="one, or one per output")
    add("--factorization", choices=("auto", "diagonal", "optimal"))
    add("--move-weight", type=float, nargs="+", metavar="W", help="one, or one per input")
    constrained.add_options(parser)


def run(arguments: argparse.Namespace, reservations: ExitStack) -> None:
    method = _method(arguments.method)
    is_mpc = method == "mpc"
    constrained.check_flags(arguments, is_mpc=is_mpc)
    name, files = name_of(arguments.model), OutputFiles(arguments, reservations)
    picture = files.path("plot", name, PLOT_FORMATS)
    page = files.path("report", name, (".html", ".htm"))
    controller_file = files.path("save", f"{name}-controller", (".json",))
    plant, fitted = load_model(arguments)
    dt, keywords = sampling_time(arguments, plant), specification(arguments, plant)

    controller: Controller | MPC
    with working("Designing"):
        uncertainty = keywords.get("uncertainty")
        notes = [] if is_mpc else constrained.unused_limits_note(plant)
        if is_mpc:
            controller, code = constrained.design(plant, dt, arguments)
        elif given(arguments, BY_HAND):
            controller, code = _by_hand(plant, dt, method, arguments)
        else:
            controller = tune(plant, dt, method=method, **keywords)
            code = tuning_code(controller)
            uncertainty = None
            notes += scaling_note(keywords)
    with working("Writing the report"):
        code = with_imports(f"{model_code(arguments, fitted)}\n{code}")
        reported = (
            constrained.started(plant, controller) if isinstance(controller, MPC) else controller
        )
        document = report(fitted or plant, reported, uncertainty=uncertainty, code=code)
        save(controller, controller_file)
        document.save(page)
        if isinstance(reported, Controller):
            response: Simulation | Outlook = setpoint_run(plant, reported)
        else:
            response = Outlook(plant, Operation(reported))
        save_plot(response.plot, f"{plant.name}: {method}, dt = {dt:g}", picture)
    show(document.text(width(), full=arguments.full), "")
    hint = "" if arguments.full else " (--full prints it)"
    show(f"Report: {page}{hint}", f"Plot: {picture}", f"Controller: {controller_file}", *notes)


def _method(name: str) -> str:
    if name.lower() == "mpc":
        return "mpc"
    try:
        return method_name(name)
    except ValueError as error:
        raise ValueError(f"{error} For limits on outputs there is also mpc.") from None


def _by_hand(
    plant: Plant, dt: float, method: str, arguments: argparse.Namespace
) -> tuple[Controller, str]:
    """The controller and its line of Python."""
    options = given(arguments, BY_HAND)
    unused = ["method"] if method != "imc" else list(given(arguments, ONLY_FOR_TUNING))
    if unused:
        raise ValueError(
            f"{flag(next(iter(options)))} sets IMC by hand, and {flag(unused[0])} is for tuning. "
            "Give one of them."
        )
    options = {key: value[0] if len(value) == 1 else value for key, value in options.items()}
    options |= given(arguments, ["ms"])
    return imc(plant, dt, **options), call("controller", "imt.imc", ["model", literal(dt)], options)
