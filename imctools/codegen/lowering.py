"""From a controller to the program that runs it."""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ..controller.bumpless import FADE, NEGLIGIBLE_SHARE
from ..controller.limits import LARGEST_READING
from ..controller.linear import LinearLaw
from .program import StepProgram, parse, pruned, renamed
from .rendering import render
from .statements import Statements
from .subject import ExportedLoop, Subject

UNLIMITED = 1e37  # sums of three such numbers are still finite in single precision
ATTEMPTS_PER_INPUT = 4  # of the active-set method, which seldom takes more than two
ENTRIES = (
    "initialize",
    "enter_manual_mode",
    "enter_local_mode",
    "enter_automatic_mode",
    "one_sample",
)
LIMITS = ("u_min", "u_max", "du_max")


class Precision(NamedTuple):
    """A type of real number, by its name in C, in structured text and in NumPy."""

    c: str
    structured_text: str
    dtype: type[np.floating]


DOUBLE = Precision("double", "LREAL", np.float64)
SINGLE = Precision("float", "REAL", np.float32)


def program_of(subject: Subject, precision: Precision) -> StepProgram:
    """The program of a controller or a cascade, with those of the `ENTRIES` that apply to it."""
    if subject.cascade is None:
        return loop_program(subject.loops[0], precision)
    design = subject.cascade
    outer, inner = (_loop(loop, precision) for loop in subject.loops)
    link = render(
        "cascade.py",
        ratio=design.ratio,
        setpoint_per_input=float(design.setpoint_per_input),
        nd=len(design.labels.disturbances),
        disturbances=[
            (name, own, shared)
            for name, part in (("outer", design.outer), ("inner", design.inner))
            for own, shared in enumerate(design.disturbances_of(part))
        ],
    )
    outer = renamed(outer, lambda name: _prefixed("outer", name))
    inner = renamed(inner, lambda name: name if name in LIMITS else _prefixed("inner", name))
    return pruned(_common() | outer | inner | parse(link), ENTRIES)


def loop_program(loop: ExportedLoop, precision: Precision) -> StepProgram:
    """The program of one loop by itself."""
    return pruned(_common() | _loop(loop, precision), ENTRIES)


def _prefixed(loop: str, name: str) -> str:
    return f"{loop.upper() if name.isupper() else loop}_{name}"


def _common() -> StepProgram:
    constants = {"largest_reading": LARGEST_READING, "unlimited": UNLIMITED}
    source = render("common.py", fade=FADE, negligible_share=NEGLIGIBLE_SHARE, **constants)
    return StepProgram(parse(source).variables, {})


def _loop(loop: ExportedLoop, precision: Precision) -> StepProgram:
    design = loop.design
    law = LinearLaw(design)
    p, m = design.noutputs, design.law.noutputs
    relies_on = np.transpose([law.inputs_relying_on(lost) for lost in np.eye(p, dtype=bool)])
    metric, scale = _unit_metrics(design.anti_windup.metrics)
    source = render(
        "loop.py",
        p=p,
        m=m,
        nd=len(design.disturbances),
        has_model=design.expectation is not None,
        has_unstable_model=law.has_unstable_model,
        integrates=law.has_own_integral.tolist(),
        relies_on=relies_on.ravel().tolist(),
        sensor_low=loop.sensor_low.tolist(),
        sensor_high=loop.sensor_high.tolist(),
        code=Statements(loop.blocks, design.labels, compensated=precision is SINGLE),
        metric=metric,
        scale=scale,
        least_pivot=float(np.finfo(precision.dtype).eps),
        attempts=ATTEMPTS_PER_INPUT * m,
        **{
            kind: np.clip(getattr(loop.limits, kind), -UNLIMITED, UNLIMITED).tolist()
            for kind in LIMITS
        },
    )
    return parse(source)


def _unit_metrics(metrics: Floats | None) -> tuple[list[float], list[float]]:
    """The anti-windup's metrics with ones on their diagonals, and the inputs' scales for that."""
    if metrics is None:
        return [], []
    scales = np.sqrt(np.diagonal(metrics, axis1=1, axis2=2))
    unit = metrics / scales[:, :, None] / scales[:, None, :]
    return unit.ravel().tolist(), (scales / scales.max(axis=1, keepdims=True)).ravel().tolist()
