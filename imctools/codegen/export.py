"""Write a controller as code for a microcontroller, a PLC or a simulator."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal

import numpy as np

from .._disk import write_together
from ..controller.cascade import Cascade
from ..controller.limits import Limits, SensorRange
from ..errors import AccuracyWarning, DesignError, warn
from ..models.convert import SystemLike
from .file_set import contents_of, paths_of
from .interpreter import Interpreter
from .lowering import DOUBLE, SINGLE, program_of
from .program import StepProgram
from .rounding import MAX_SAMPLES, rounding_of
from .subject import ExportedLoop, Subject, subject_of
from .vectors import Vectors, replayed, vectors_of

PRECISIONS = {"double": DOUBLE, "float": SINGLE, "single": SINGLE}
SAME_MOVES_RTOL = 1e-7  # ill-conditioned laws round by more than 1e-9, in Python too
WARNED_ROUNDING = 5e-4  # half of the 0.1 % that is promised, since only one run is checked
REFUSED_ROUNDING = 0.05
PRECISION_ADVICE = (
    "Use precision='double', a longer dt, or a design with less gain at high frequencies."
)


def export(
    controller: SystemLike | Cascade,
    path: str | os.PathLike[str],
    *,
    limits: Limits | None = None,
    precision: Literal["double", "float", "single"] = "double",
    sensor_range: SensorRange | None = None,
    model: SystemLike | None = None,
) -> list[Path]:
    """Write a controller as C, structured text, PLCopen XML or an FMU, with test vectors.

    The code does what `Controller.start` and `Running.step` do: operating point, feedforward,
    limits with anti-windup, the applied input, lost readings, manual mode and bumpless return.
    Files of the same names are replaced, all of them or none.

    Parameters
    ----------
    controller : Controller, Cascade, any discrete system, or a list of them
    path : str or path
        Its suffix chooses the language. ``NAME.c`` is C99, with ``NAME.h`` and the self-test
        ``NAME_test.c``. ``NAME.st`` is one function block of IEC 61131-3, and ``NAME.xml`` the same
        in PLCopen XML. ``NAME.fmu`` is a co-simulation FMU of FMI 2.0 with the C sources, and
        with a binary if there is a C compiler on the path or in the variable ``CC``.
    limits : Limits, optional
        On the inputs, in the units in which the code is to work.
    precision : {"double", "float"}
        ``LREAL`` or ``REAL`` in structured text. "single" is the same as "float".
    sensor_range : (low, high) or dict, optional
        As for `Controller.start`.
    model : SystemLike, optional
        The plant. It supplies the names and units that the controller lacks, and single precision
        is checked on it. By default that is the internal model.

    Returns
    -------
    list of pathlib.Path
        The files, with `path` first and the test vectors last.

    Raises
    ------
    TypeError
        For `mpc` and the self-tuner, which are not linear.
    ValueError
        If the controller is continuous, the suffix is unknown, or an option does not fit.
    DesignError
        If single precision would change a signal by more than 5 % of its step.
    OSError
        If a file cannot be written.

    Warns
    -----
    AccuracyWarning
        If single precision may change a signal by 0.1 %, or the loop is too slow to tell.

    See Also
    --------
    save : A file that this package reads back.

    Notes
    -----
    The program is run in Python before it is written, so no check needs a compiler. In double
    precision it is held to the moves of `Running.step`. In single precision it is also run in
    closed loop, for steps in the set points and the loads. A controller without a model, such as
    a PID, is run on prescribed measurements unless `model` is given.

    Examples
    --------
    >>> import tempfile
    >>> controller = imt.imc(imt.fopdt(2, 10, 3), 1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = imt.export(controller, f"{folder}/oven.c", limits=imt.Limits(u_min=0, u_max=1))
    >>> [file.name for file in files]
    ['oven.c', 'oven.h', 'oven_test.c', 'oven_c_vectors.csv']
    """
    target = Path(path).expanduser()
    paths = paths_of(target)
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise ValueError(f"precision={precision!r} must be 'double' or 'float'.")
    numbers = PRECISIONS[precision]
    subject = subject_of(controller, limits, sensor_range, model)
    if numbers is SINGLE:
        for loop in subject.loops:
            _check_rounding(loop, _title(subject, loop))
    program = program_of(subject, numbers)
    vectors = vectors_of(subject, program, numbers)
    _check_moves(program, vectors)
    contents = contents_of(target, subject, program, numbers, vectors)
    write_together(dict(zip(paths, contents, strict=True)))
    return paths


def _check_moves(program: StepProgram, vectors: Vectors) -> None:
    moves = replayed(vectors, Interpreter(program, DOUBLE))
    error = (np.abs(moves - vectors.u).max(axis=0) / vectors.swing).max()
    if not error <= SAME_MOVES_RTOL:
        warn(
            f"Even in double precision the exported moves differ from those of step by {error:.1g} "
            "of their range: the controller amplifies rounding errors that much. Use a longer dt, "
            "or a design of lower order.",
            AccuracyWarning,
        )


def _title(subject: Subject, loop: ExportedLoop) -> str:
    if subject.cascade is None:
        return "this loop"
    return "the outer loop" if loop is subject.loops[0] else "the inner loop"


def _check_rounding(loop: ExportedLoop, title: str) -> None:
    measurements, inputs, has_settled = rounding_of(loop)
    effect = f"an input by {inputs:.2%} of its swing"
    if measurements > inputs:
        effect = f"a measurement by {measurements:.2%} of its step"
    if not np.isfinite([measurements, inputs]).all():
        effect = "the moves beyond all bounds"
    message = f"In {title}, single precision changes {effect}. {PRECISION_ADVICE}"
    if max(measurements, inputs) > REFUSED_ROUNDING:
        raise DesignError(message)
    if not has_settled:
        warn(
            f"Single precision could not be checked, because {title} is unstable or does not "
            f"settle in {MAX_SAMPLES:,} samples. Use precision='double' or a longer dt.",
            AccuracyWarning,
        )
    elif max(measurements, inputs) > WARNED_ROUNDING:
        warn(message, AccuracyWarning)
