"""The reader of format version 2, which is frozen. It has its own runs, and more objects."""

from typing import Any

from .._numerics import checks
from .._numerics.arrays import Floats
from ..adaptive.running import Estimate, Histories, SignalSizes, TunerState
from ..constrained.law import MPCState
from ..constrained.unit import Unit
from ..controller.bumpless import Transfer
from ..controller.cascade import Cascade
from ..controller.cascade_design import CascadeDesign
from ..controller.cascade_running import RunningCascade
from ..controller.design import Design
from ..controller.limits import Limits
from ..controller.linear import LinearLaw, LinearState
from ..controller.running import Running, checkpoint_of
from ..controller.step import State
from ..design.classical.pid import PID, named
from ..models.convert import plant_names_of
from ..models.plant import Plant
from . import version_1
from .decoding import Builders, RecordFormat, require
from .runs import resume

KINDS = ("run", "cascade", "cascade_run", "mpc", "unit", "tuned_pid")  # that a whole file can be


def _run(
    of: Any,
    state: State,
    limits: Limits | None,
    steps: int,
    u0: Floats,
    y0: Floats,
    d0: Floats,
    sensor_low: Floats,
    sensor_high: Floats,
) -> Running:
    operating_point = {"u0": u0, "y0": y0, "d0": d0}
    return resume(of, state, limits, steps, operating_point, (sensor_low, sensor_high))


def _check_cascade(design: CascadeDesign) -> None:
    require(type(design.outer) is type(design.inner) is Design, "a loop is not a linear design")
    design.check()


def _cascade(design: CascadeDesign) -> Cascade:
    require(isinstance(design, CascadeDesign), "the cascade holds the wrong record")
    return Cascade(design)


def _cascade_run(
    of: CascadeDesign, outer: Running, inner: Running, phase: int, unmet: float
) -> RunningCascade:
    for running, part in ((outer, of.named_outer), (inner, of.named_inner)):
        law = checkpoint_of(running).setup.law
        is_linear = type(running) is Running and isinstance(law, LinearLaw)
        require(is_linear and law.labels == part.labels, "a loop's run is not of this cascade")
    phase = checks.count("phase", phase, least=0, most=of.ratio - 1)
    return RunningCascade(of, outer, checkpoint_of(inner), phase, checks.number("unmet", unmet))


def _unit(plant: Plant, limits: Limits, operating_point: Any, mpc_options: Any) -> Unit:
    require(isinstance(plant, Plant) and isinstance(limits, Limits), "a unit has the wrong parts")
    require(type(operating_point) is type(mpc_options) is dict, "a unit's options are no table")
    return Unit(plant, limits, operating_point, mpc_options)


def _tuned_pid(pid: PID, units: dict[str, Any]) -> PID:
    require(isinstance(pid, PID), "the tuned PID holds the wrong record")
    return named(pid, plant_names_of(pid), version_1.checked_units(**units))


BUILDERS: Builders = {
    **version_1.BUILDERS,
    "run": _run,
    "unit": _unit,
    "tuned_pid": _tuned_pid,
    "cascade": _cascade,
    "loops": RecordFormat(CascadeDesign, "outer inner outer_limits", _check_cascade),
    "cascade_run": _cascade_run,
    "state": RecordFormat(State, "law expectation transfer r y d u is_manual manual_u"),
    "transfer": RecordFormat(
        Transfer, "share fade setpoint_gap input_gap tracking_outputs tracking_inputs"
    ),
    "linear_state": RecordFormat(LinearState, "memory restraint signals wanted"),
    "mpc_state": RecordFormat(MPCState, "memory signals moves steady_input in_service"),
    "tuner_state": RecordFormat(
        TunerState, "past sizes estimate prediction_error blind estimating"
    ),
    "histories": RecordFormat(Histories, "outputs setpoints weighted_inputs inputs"),
    "sizes": RecordFormat(SignalSizes, "output input variance_bounds"),
    "estimate": RecordFormat(Estimate, "values upper diagonal"),
}
