"""Test vectors: signals that exercise every mode, and the moves that Python computes from them."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import Bools, Floats
from ..controller.limits import LARGEST_READING
from ..controller.running import Running
from .equations import longest_lags
from .interpreter import Interpreter
from .lowering import DOUBLE, SINGLE, Precision
from .pins import Pin
from .program import StepProgram
from .subject import Subject

# The rows of each event, in samples of the slowest loop from the end of the first dead time.
APPLIED_SHORT = slice(10, 14)
LOST = slice(18, 22)
MANUAL = slice(26, 31)
LARGE_STEP = slice(45, 51)
EVENT_SAMPLES = 70
LARGE_STEP_FACTOR = 30.0  # times the usual step, which is made to stay within the limits
MAX_ROWS = 25_000  # twice the longest dead time that a controller can have, and the events
LEAST_RTOL = {DOUBLE: 1e-9, SINGLE: 1e-5}
TOLERANCE_FACTOR = 10.0  # on the rounding seen here, since a target may reorder its operations


@dataclass(frozen=True)
class Vectors:
    """Each signal is ``(rows, signals)``, and NaN where it is lost or not reported.

    The moves `u` must be met to within `tolerance`. In `manual` rows the input `manual_u` is held.
    """

    u0: Floats
    y0: Floats
    d0: Floats
    r: Floats
    y: Floats
    d: Floats
    applied: Floats
    manual: Bools
    manual_u: Floats
    u: Floats
    tolerance: Floats

    @property
    def swing(self) -> Floats:
        """The range of each move; for one that never moves, its size."""
        swing = np.ptp(self.u, axis=0)
        return np.where(swing > 0, swing, np.maximum(np.abs(self.u0), 1.0))


def vectors_of(subject: Subject, program: StepProgram, precision: Precision) -> Vectors:
    """An open-loop test: the measurements are prescribed, and do not respond to the moves."""
    ratio = 1 if subject.cascade is None else subject.cascade.ratio
    dead_time = max(_dead_time(subject, 0) * ratio, _dead_time(subject, -1))
    rows = min(2 * dead_time + EVENT_SAMPLES * ratio, MAX_ROWS)
    clock = (np.arange(rows) - dead_time) // ratio

    def during(event: slice) -> Bools:
        return np.asarray((clock >= event.start) & (clock < event.stop))

    def rounded(values: Floats) -> Floats:
        return values.astype(precision.dtype).astype(float)

    limits = subject.loops[-1].limits
    u0, room = _middle(limits.u_min, limits.u_max)
    room = np.minimum(room, np.where(limits.du_max > 0, limits.du_max, np.inf))
    middle, reading_room = _middle(*_reading_ranges(subject))
    p = len(subject.labels.outputs)
    y0, d0 = np.split(rounded(middle), [p])
    u0 = np.clip(rounded(u0), limits.u_min, limits.u_max)

    steps = _steps(len(subject.setpoints), p, len(d0), rows, ratio)
    sizes = np.minimum(_sizes(subject, steps, y0, room), reading_room)
    r, y, d = np.hsplit(np.tensordot(sizes, steps, 1), np.cumsum([len(subject.setpoints), p]))
    r[during(LARGE_STEP)] *= LARGE_STEP_FACTOR
    y[during(LOST), -1] = np.nan
    r, y, d = rounded(y0[: r.shape[1]] + r), rounded(y0 + y), rounded(d0 + d)

    manual = during(MANUAL)
    manual_u = rounded(u0 + room / 3)
    applied = np.full((rows, len(u0)), np.nan)
    u = np.empty_like(applied)
    running = subject.controller.start(
        u0=u0, y0=y0, d0=_or_zero(d0), limits=subject.limits, sensor_range=subject.sensor_range
    )
    is_short = during(APPLIED_SHORT)
    for k in range(rows):
        if is_short[k]:
            applied[k] = rounded(running.u - room / 5)
        if manual[k]:
            running.manual(manual_u)
        else:
            running.automatic()
        u[k] = _step(running, r[k], y[k], d[k], applied[k])

    vectors = Vectors(u0, y0, d0, r, y, d, applied, manual, manual_u, u, np.zeros(len(u0)))
    seen = np.abs(replayed(vectors, Interpreter(program, precision)) - u).max(axis=0)
    least = LEAST_RTOL[precision] * vectors.swing + TOLERANCE_FACTOR * np.finfo(
        precision.dtype
    ).eps * abs(u0)
    return replace(vectors, tolerance=np.fmax(TOLERANCE_FACTOR * seen, least))


@np.errstate(all="ignore")
def replayed(vectors: Vectors, interpreter: Interpreter) -> Floats:
    """The moves that a program computes from the vectors' signals."""
    interpreter.start(vectors.u0, vectors.y0, vectors.d0)
    moves = []
    for k, is_manual in enumerate(vectors.manual):
        if is_manual:
            interpreter.manual(vectors.manual_u)
        else:
            interpreter.automatic()
        moves.append(interpreter.step(vectors.r[k], vectors.y[k], vectors.d[k], vectors.applied[k]))
    return np.array(moves, float)


def _dead_time(subject: Subject, loop: int) -> int:
    blocks = subject.loops[loop].blocks.equations.values()
    return max((lag for block in blocks for lag in longest_lags(block).values()), default=0)


def _reading_ranges(subject: Subject) -> tuple[Floats, Floats]:
    """The valid ranges of the outputs and the disturbances."""
    if subject.cascade is None:
        return subject.loops[0].sensor_low, subject.loops[0].sensor_high
    size = 2 + len(subject.labels.disturbances)
    low, high = np.empty((2, size))
    for output, loop in enumerate(subject.loops):
        read = np.append(output, 2 + subject.cascade.disturbances_of(loop.design))
        low[read] = loop.sensor_low
        high[read] = loop.sensor_high
    setpoint = subject.loops[0].limits  # the inner set point starts at the inner measurement
    low[1], high[1] = np.clip([low[1], high[1]], setpoint.u_min, setpoint.u_max)
    return low, high


def _middle(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A point well inside each range, and how far a signal may go from it."""
    has_low = low > -LARGEST_READING
    has_high = high < LARGEST_READING
    ends = np.where([has_low, has_high], [low, high], 0.0)
    width = np.where(
        has_low & has_high, ends[1] - ends[0], np.maximum(np.abs(ends).max(axis=0), 4.0)
    )
    middle = np.select([has_low, has_high], [ends[0] + width / 2, ends[1] - width / 2], 0.0)
    return middle, width / 4


def _steps(setpoints: int, p: int, disturbances: int, rows: int, ratio: int) -> Floats:
    """A unit test signal ``(rows, [r, y, d])`` for each output, and then for each disturbance."""
    steps = np.zeros((p + disturbances, rows, setpoints + p + disturbances))
    for channel, own in enumerate(steps):
        time = np.maximum(np.arange(rows) / ratio - 1 - channel, 0)
        if channel < setpoints:
            own[:, channel] = time > 0
        own[:, setpoints + channel] = 1 - np.exp(-time / 5) + np.sin(time / (2 + channel)) / 10
    return steps


def _sizes(subject: Subject, steps: Floats, y0: Floats, room: Floats) -> Floats:
    """The size of each channel's step at which all of them together keep within the `room`."""
    setpoints = len(subject.setpoints)
    sizes = []
    for own in steps:
        running = subject.controller.start(y0=y0)
        r, y, d = np.split(own, [setpoints, setpoints + len(y0)], axis=1)
        signals = zip(y0[:setpoints] + r, y0 + y, d, strict=True)
        peaks = np.abs([np.atleast_1d(_step(running, *row, None)) for row in signals]).max(axis=0)
        largest = np.max(peaks / np.where(room > 0, room, np.inf))
        sizes.append(1 / (len(steps) * largest) if largest > 0 else 1.0)
    return np.array(sizes)


def _or_zero(d0: Floats) -> Floats | float:
    return d0 if len(d0) else 0.0


def _step(
    running: Running, r: Floats, y: Floats, d: Floats, applied: Floats | None
) -> Floats | float:
    return running.step(r, y, d=d if len(d) else None, applied=applied)


def vectors_csv(vectors: Vectors, pins: list[Pin], dt: float) -> str:
    """The vectors as CSV, with a column for each pin that they drive and for each move."""
    rows = len(vectors.u)
    is_lost = np.isnan(vectors.y)
    is_reported = ~np.isnan(vectors.applied)
    values = {
        "r": vectors.r,
        "y": np.where(is_lost, 0.0, vectors.y),
        "d": vectors.d,
        "lost": is_lost,
        "use_applied": is_reported,
        "applied": np.where(is_reported, vectors.applied, 0.0),
        "manual": vectors.manual_u,
        "u0": vectors.u0,
        "y0": vectors.y0,
        "d0": vectors.d0,
        "u": vectors.u,
    }
    columns: dict[str, Floats | Bools] = {"time": dt * np.arange(rows)}
    for pin in pins:
        if pin.name == "manual":
            columns[pin.name] = vectors.manual
        elif pin.group in values:
            columns[pin.name] = np.broadcast_to(values[pin.group][..., pin.place], rows)
    for pin in pins:
        if pin.group == "u":
            columns[f"tolerance_{pin.name}"] = np.full(rows, vectors.tolerance[pin.place])
    cells = [(one.astype(int) if one.dtype == bool else one).tolist() for one in columns.values()]
    lines = [columns, *(map(repr, row) for row in zip(*cells, strict=True))]
    return "".join(",".join(line) + "\n" for line in lines)
