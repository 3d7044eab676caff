"""Least squares on the simulation error of one output. Time is counted in samples.

Gains, the offset and the initial state enter linearly and are solved for at every step (variable
projection), so the optimizer sees only the delays and the shapes.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._numerics.arrays import Bools, Floats
from .held import FEW_MOVES, UNIT_STEP, Moves
from .noise import Noise
from .structures import Form

DIFFERENCE = 1e-5  # in samples of delay, or in the logarithm of a shape
RANK_RTOL = 1e-9
LEAST_RANGE = 1e-9  # of a delay: the optimizer needs some room
MAX_STEPS = 60
FINAL_RTOL = 1e-10


class Record(NamedTuple):
    """One output and all the inputs, scaled, with each input's least and greatest delay."""

    time: Floats
    y: Floats
    moves: list[Moves]
    delays: Floats
    spikes: Bools  # rows that do not count; `y` holds a likely value there
    drifts: bool = False  # at a steady rate, whatever the inputs do

    @property
    def is_sparse(self) -> bool:
        """True for a few steps, and false for a busy signal."""
        return max(len(moves.steps) + 1 for moves in self.moves) < FEW_MOVES

    def baselines(self, time: Floats) -> Floats:
        """The signals that the output has without any input: a level, and perhaps a ramp."""
        return np.array([np.ones(len(time)), time][: 1 + self.drifts])

    def rows(self, index: Any) -> "Record":
        """Some of the measurements. The inputs stay whole."""
        return self._replace(time=self.time[index], y=self.y[index], spikes=self.spikes[index])


class Path(NamedTuple):
    """The dynamics from one input: `x` is the delay, then the shape. A borrowed one is fixed."""

    form: Form
    x: tuple[float, ...]
    borrowed: bool = False


class Start(NamedTuple):
    """What is unknown about the time before the record."""

    name: str
    level: bool = False  # the value at which each input stood
    state: bool = False
    skip: float = 0.0  # until this time, inputs that were not recorded still arrive


REST, LEVEL = Start("rest"), Start("step", level=True)
TRANSIENT, MOVING = Start("transient", state=True), Start("moving", level=True, state=True)
STARTS = (REST, LEVEL, TRANSIENT, MOVING)  # simplest first


def columns(path: Path, moves: Moves, start: Start, time: Floats) -> Floats:
    """The signals whose weighted sum is one path's part of the output; its gains come first."""
    form, (delay, *shape) = path.form, path.x
    found = form.responses(shape, moves, time - delay)[: form.gains]
    if start.level:
        found += form.responses(shape, UNIT_STEP, time - delay)[: form.gains]
    if start.state:
        found += form.responses(shape, UNIT_STEP, time)
    return np.array(found)


def decompose(signals: Floats, *, whole: bool = False) -> tuple[Floats, Floats]:
    """An orthonormal basis of some signals, and the weights that make it from them.

    A `whole` one keeps the directions that the signals do not span, with huge weights.
    """
    size = np.linalg.norm(signals, axis=1)
    size[size == 0] = 1.0
    basis, values, turn = np.linalg.svd(signals.T / size, full_matrices=False)
    rank = len(values) if whole else np.count_nonzero(values > RANK_RTOL * values[0])
    values = np.maximum(values, RANK_RTOL * values[0])
    return basis.T[:rank], turn[:rank] / size / values[:rank, None]


class Solution:
    """The best linear parameters for given paths. Skipped rows have no residual."""

    def __init__(self, record: Record, paths: Sequence[Path], start: Start) -> None:
        self.record, self.paths, self.start = record, tuple(paths), start
        self.used = (record.time >= start.skip) & ~record.spikes
        self.blocks = [
            columns(path, moves, start, record.time) * self.used
            for path, moves in zip(paths, record.moves, strict=True)
        ]
        self.baselines = record.baselines(record.time) * self.used
        self.basis, weights = decompose(np.vstack([*self.blocks, self.baselines]))
        along = self.basis @ record.y
        edges = np.cumsum([len(block) for block in self.blocks])
        *self.weights, self.trend = np.split(along @ weights, edges)
        self.residual = self.used * record.y - along @ self.basis
        self.cost = float(self.residual @ self.residual)

    @property
    def unknowns(self) -> int:
        free = sum(len(path.x) for path in self.paths if not path.borrowed)
        return len(self.basis) + free + int(np.count_nonzero(~self.used))

    @cached_property
    def slopes(self) -> list[Floats]:
        """For each path, the derivatives of the output by its delay and shape."""
        return [self._slopes(j, self.start) for j in range(len(self.paths))]

    def _slopes(self, j: int, start: Start) -> Floats:
        path, (time, _, moves, *_) = self.paths[j], self.record
        steps = path.x + DIFFERENCE * np.eye(0 if path.borrowed else len(path.x), len(path.x))
        slopes = np.empty((len(steps), len(time)))
        for slope, x in zip(slopes, steps, strict=True):
            moved = columns(path._replace(x=x), moves[j], start, time) * self.used
            slope[:] = self.weights[j][: len(moved)] @ (moved - self.blocks[j][: len(moved)])
        return slopes / DIFFERENCE

    def jacobian(self, *, forced: bool = False) -> Floats:
        """The derivatives by everything: each path's slopes and block, then the baselines.

        With `forced`, the slopes leave out the start. Its terms can be huge and cancel, and would
        then seem to pin down a shape.
        """
        slopes = [self._slopes(j, REST) for j in range(len(self.paths))] if forced else self.slopes
        pairs = zip(slopes, self.blocks, strict=True)
        return np.vstack([*(part for pair in pairs for part in pair), self.baselines])

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.residual, decompose(self.jacobian())[0], float(self.used.mean()))

    def predict(self, time: Floats) -> Floats:
        parts = zip(self.weights, self.paths, self.record.moves, strict=True)
        each = [w @ columns(path, moves, self.start, time) for w, path, moves in parts]
        return np.asarray(self.trend @ self.record.baselines(time) + np.sum(each, axis=0))

    def drift(self, time: Floats) -> Floats:
        return np.asarray(self.trend[1:] @ self.record.baselines(time)[1:])


def bounds(record: Record, j: int, form: Form) -> Floats:
    """The least and the greatest `x` of the path from input `j`, as two rows."""
    delays = record.delays[j] + [0, LEAST_RANGE]
    return np.vstack([delays, form.bounds(record.time[-1])]).T


def refine(record: Record, paths: Sequence[Path], start: Start, rtol: float = 1e-5) -> Solution:
    """The nearest minimum of the squared error."""
    free = [j for j, path in enumerate(paths) if not path.borrowed]
    low, high = np.hstack([bounds(record, j, paths[j].form) for j in free])
    first = np.clip(np.concatenate([paths[j].x for j in free]), low, high)
    edges = np.cumsum([len(paths[j].x) for j in free])[:-1]

    @lru_cache(maxsize=1)
    def solve(*shift: float) -> Solution:
        moved = list(paths)
        for j, x in zip(free, np.split(first + np.subtract(shift, 1), edges), strict=True):
            moved[j] = paths[j]._replace(x=tuple(x))
        return Solution(record, moved, start)

    def jacobian(shift: Floats) -> Floats:
        here = solve(*shift)
        slopes = np.vstack(here.slopes)
        return np.asarray((slopes @ here.basis.T @ here.basis - slopes).T)

    # The optimizer sizes its first step by its first point, so that point is made 1.
    with np.errstate(divide="ignore", invalid="ignore"):  # it divides by a gradient of zero
        found = least_squares(
            lambda shift: solve(*shift).residual,
            np.ones(len(first)),
            jacobian,
            (low - first + 1, high - first + 1),
            method="dogbox",
            x_scale=np.concatenate([_scales(paths[j]) for j in free]),
            ftol=rtol,
            xtol=1e-9,
            gtol=1e-14,
            max_nfev=MAX_STEPS,
        )
    return solve(*found.x)


def _scales(path: Path) -> list[float]:
    """Changes of `x` that matter about equally."""
    delay, *shape = path.x
    quick = np.exp(shape[0]) if shape else delay
    return [1 + min(quick, delay + quick / 10) / 2, *[1.0] * len(shape)]
