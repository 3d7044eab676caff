"""Any plant under any running controller, one sample at a time."""

from typing import Any

import numpy as np

from ..errors import AccuracyWarning, warn
from .process import Process
from .signals import Drive, Trace

DIVERGED = 1e150


def stepped_loop(process: Process, running: Any, drive: Drive) -> Trace:
    """Measure, step the controller and advance the plant, for each sample of `drive`."""
    grid, r, d = drive.grid, drive.r, drive.d
    measured, moves = drive.seen.copy(), np.zeros((len(drive.u0), grid.sampled.points))
    loads, outputs = np.ascontiguousarray(drive.load.T), np.zeros((grid.points, len(r)))
    coming, failed = r[:, :: grid.substeps], []
    for k, begin in enumerate(range(0, grid.points, grid.substeps)):
        reading = measured[:, k] + process.output(loads[begin])
        if not np.abs(reading).max() < DIVERGED:
            raise diverged(k * grid.dt)
        if process.direct is not None:
            reading = running._measurement_with(process.direct, r[:, begin], reading, d[:, begin])
        measured[:, k] = reading
        wanted = coming[:, k : k + running._preview] if running._preview else r[:, begin]
        move = moves[:, k] = running.step(wanted, reading, d=d[:, begin] if len(d) else None)
        if running._solver == "failed":
            failed.append(k * grid.dt)
        held = slice(begin, begin + grid.substeps)
        process.advance(move, loads[held], outputs[held])
    if failed:
        warn(
            f"The controller's solver failed at {len(failed)} sample(s), first at t={failed[0]:g}, "
            "and a safe move was made instead. Try more move_weight.",
            AccuracyWarning,
        )
    return Trace(outputs.T, moves, measured)


def diverged(time: float) -> ValueError:
    """The error for a measurement that has run away."""
    return ValueError(
        f"The loop is unstable: its output passes {DIVERGED:g} at t={time:g}. "
        "Use a shorter t_final to see it diverge, or check it with stability()."
    )
