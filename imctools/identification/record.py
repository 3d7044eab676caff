"""What the fit of one output works on, and what it chooses among. Time is counted in samples."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .held import UNIT_STEP, Moves, through_backlash
from .noise_model import NoiseModel
from .structures import Form


class Fixed(NamedTuple):
    """What the user has fixed of a path. The rest is None."""

    gain: float | None = None
    delay: float | None = None
    shape: tuple[float, ...] | None = None
    forms: Sequence[Form] | None = None


class Record(NamedTuple):
    """The readings of one output that count, and all the inputs, scaled."""

    time: Floats
    y: Floats
    moves: list[Moves]  # of the inputs, then of the measured disturbances
    delays: Floats  # each one's least and greatest
    fixed: Sequence[Fixed]
    first_step: float | None  # its time, in a test of a few steps; None for a busy input
    starts: Floats  # the time at which each test begins
    restarts: Floats  # times at which the plant's state is unknown
    shifts: Floats  # times at which the output's level is unknown
    follows_gap: Bools  # rows whose noise the row before does not predict
    spacing: int = 1  # the samples that are averaged into a row

    def rows(self, index: slice | Ints | Bools) -> "Record":
        """Some of the readings. The inputs stay whole."""
        gaps = np.cumsum(self.follows_gap)[index]
        follows_gap = np.diff(gaps, prepend=0) > 0
        return self._replace(time=self.time[index], y=self.y[index], follows_gap=follows_gap)

    def bounds(self, j: int, form: Form) -> Floats:
        """The least and the greatest `x` of a path from input `j`, as two rows."""
        shape = self.fixed[j].shape
        shapes = form.bounds(self.time[-1]) if shape is None else np.transpose([shape, shape])
        return np.vstack([self.delays[j], shapes.reshape(-1, 2)]).T

    def pieces(self, time: Floats) -> Iterator[tuple[slice, Floats, float, bool]]:
        """The runs of `time` that have a state of their own.

        Each comes with the times since it began, the last of them that has a reading, and whether
        a test begins there.
        """
        restarts = self.restarts.tolist()
        edges = [*sorted({*self.starts.tolist(), *restarts}), np.inf]
        rows = pairwise(np.searchsorted(time, edges))
        lasts = self.time[np.searchsorted(self.time, edges[1:]) - 1]
        for edge, (first, end), last in zip(edges, rows, lasts, strict=False):
            if last >= edge:
                yield slice(first, end), time[first:end] - edge, last - edge, edge not in restarts

    def age(self) -> Floats:
        """The time of each row since its test began."""
        return self.time - self.starts[np.searchsorted(self.starts, self.time, "right") - 1]

    def levels(self, time: Floats) -> Floats:
        """A unit step from each time at which the output's level is unknown."""
        return 1.0 * (time >= np.concatenate([self.starts, self.restarts, self.shifts])[:, None])


class Background(NamedTuple):
    """What moves the output besides the recorded moves of the inputs. By default, white noise."""

    step: bool = False  # each input stepped at the first row, from an unknown value
    state: bool = False  # the initial state is unknown
    drift: bool = False  # a ramp
    skip: float = 0.0  # until this time unrecorded moves still arrive, so the rows do not count
    noise: NoiseModel | None = None

    def trends(self, record: Record, time: Floats) -> Floats:
        """The ramp if there is one, then the offsets. A noise model's drift holds them all."""
        if self.noise:
            return np.empty((0, len(time)))
        return np.vstack([time, record.levels(time)]) if self.drift else record.levels(time)


REST = Background()


class Path(NamedTuple):
    """The dynamics from one input: `x` is the delay, then the shape."""

    form: Form
    x: tuple[float, ...]
    borrowed: bool = False  # `x` is taken from another path or fit, and only the gains are fitted
    backlash: float = 0.0  # the valve's play, which is fitted unless it is 0

    @property
    def delay(self) -> float:
        return self.x[0]

    def with_delay(self, delay: float) -> "Path":
        return self._replace(x=(delay, *self.x[1:]))

    @property
    def growth(self) -> float:
        """The unstable pole, or 0."""
        return np.exp(-self.x[1]) if self.form.unstable else 0.0

    def responses(self, moves: Moves, time: Floats) -> list[Floats]:
        """The response to some moves of each term of the numerator."""
        moves = through_backlash(moves, self.backlash) if self.backlash else moves
        return self.form.responses(self.x[1:], moves, time - self.x[0])

    def transients(self, record: Record, background: Background, time: Floats) -> list[Floats]:
        """The responses to what is unknown at the beginning of each piece of the record."""
        delay, *shape = self.x
        found: list[Floats] = []
        for rows, age, length, is_test in record.pieces(time):
            signals = []
            if background.step and is_test:
                signals += self.form.responses(shape, UNIT_STEP, age - delay)
            if background.state or self.form.unstable or not is_test:
                signals += self.form.modes(shape, age, length)
            for signal in signals:
                found.append(np.zeros(len(time)))
                found[-1][rows] = signal
        return found
