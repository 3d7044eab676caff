"""Set points, loads and noise, in the forms that users give them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats

Signal = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True)
class Grid:
    """The fine time grid; every `substeps`-th point is a sampling instant."""

    dt: float
    substeps: int
    points: int

    @property
    def time(self) -> Floats:
        return np.arange(self.points) / self.substeps * self.dt

    @property
    def sampled(self) -> "Grid":
        return Grid(self.dt, 1, (self.points - 1) // self.substeps + 1)

    def held(self, values: Floats) -> Floats:
        """Values ``(signals, samples)``, each held over the points of its sample."""
        if self.substeps == 1:
            return values
        return np.repeat(values, self.substeps, axis=1)[:, : self.points]


@dataclass(frozen=True)
class Drive:
    """All that acts on a loop from outside, each ``(signals, points)``, and where it starts.

    `seen` is what the sensors read at the samples if the plant stays at rest, and `d` holds the
    disturbances that the controller measures.
    """

    grid: Grid
    r: Floats
    load: Floats
    d: Floats
    seen: Floats
    u0: Floats
    y0: Floats


class Trace(NamedTuple):
    """The change in the plant's output at each point; the moves and readings at each sample."""

    change: Floats
    moves: Floats
    measured: Floats


def on_grid(name: str, signal: Signal, size: int, kind: str, grid: Grid) -> Floats:
    """A signal's values ``(size, points)``. An array is held between its samples."""
    if callable(signal):
        values = [(t, signal(t)) for t in grid.time.tolist()]
        rows = [checks.per_signal(f"{name}({t:g})", value, size, kind) for t, value in values]
        return np.array(rows).T
    array = checks.real_array(name, signal)
    if array.shape in ((), (size,)):
        return np.broadcast_to(array.reshape(-1, 1), (size, grid.points))
    samples, series = grid.sampled.points, np.atleast_2d(array)
    # The value at the final instant acts on nothing, so it may be left out.
    if series.shape not in ((size, samples), (size, samples - 1)) or not series.size:
        raise ValueError(
            f"{name} has shape {array.shape}. Give a constant, one per {kind} ({size}), an array "
            f"({kind}s, samples) = {size, samples}, or a function of time."
        )
    if series.shape[1] < samples:
        series = np.hstack([series, series[:, -1:]])
    return grid.held(series)


def measurement_noise(noise: Signal, size: int, grid: Grid, seed: int | None) -> Floats:
    """Noise at the samples: a constant is a standard deviation, anything else the noise itself."""
    values = on_grid("noise", noise, size, "output", grid.sampled)
    if callable(noise) or np.shape(noise) not in ((), (size,)):
        return values
    checks.nonnegative_array("noise", noise)
    if seed is None and not np.any(noise):
        return values
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed={checks.show(seed)} must be a whole number from 0.") from None
    return values * generator.standard_normal(values.shape[::-1]).T
