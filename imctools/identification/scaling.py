"""A test without its units, so that no result depends on them."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from .._numerics import checks
from .._numerics.arrays import Bools, Floats, Ints
from ..records.conditions import spells
from ..records.plant_test import inputs_of, outputs_of, refuse_still_inputs
from .held import FEW_MOVES, Moves
from .joining import Joined
from .noise_model import RANDOM_WALK
from .record import REST, Background, Fixed, Record
from .stretches import Reason, restarts

LATEST_RESPONSE = 0.9  # of the time after an input's first move: the longest dead time sought
MAX_INPUTS = 20
MAX_OUTPUTS = 100
MAX_VALUES = 5_000_000  # inputs times rows
ROWS_PER_SIGNAL = 6  # twice the parameters of a first-order path


class Scaling(NamedTuple):
    """The usual time step of a test, and the spread of each input, disturbance and output."""

    step: float
    u: Floats
    y: Floats

    @classmethod
    def of(cls, tests: Joined, y: Floats) -> "Scaling":
        """`y` holds the outputs without their spikes."""
        step = tests.test.dt or float(np.median(np.diff(tests.test.time)))
        ranges = np.ptp(np.column_stack([tests.before, tests.inputs]), axis=1)
        return cls(step, np.where(ranges > 0, ranges, 1.0), np.nanstd(y, axis=1))

    @property
    def gains(self) -> Floats:
        """The unit of each element's gain."""
        return self.y[:, None] / self.u


class Output:
    """One output of a test, scaled. It makes a `Record` of any choice of its rows."""

    def __init__(
        self,
        tests: Joined,
        i: int,
        scaling: Scaling,
        fixed: Sequence[Fixed] = (),
        max_delay: float = np.inf,
    ) -> None:
        y = outputs_of(tests.test)[i]
        self.tests = tests
        self.least_delay = 0.0
        self.unit = scaling.y[i]
        self.y = (y - np.nanmedian(y)) / self.unit
        self.steps = tests.steps / scaling.u[:, None]
        self.fixed = fixed or [Fixed()] * len(self.steps)
        self.is_first = np.isin(np.arange(len(y)), tests.firsts)
        self.time = (tests.test.time - tests.test.time[0]) / scaling.step
        longest = max(np.ptp(part) for part in np.split(self.time, tests.firsts[1:]))
        self._most_delay = min(max_delay / scaling.step, LATEST_RESPONSE * longest)
        # No dead time reaches across a pause as long as the longest test.
        self.time += longest * (np.cumsum(self.is_first) - 1)

    def record(self, reasons: Ints, spacing: int = 1, kept: Bools | None = None) -> Record:
        """The rows that have no reason against them, as means over `spacing` samples.

        If only some rows are `kept`, the time between them is cut out, with the moves in it.
        """
        time, steps = self.time, self.steps
        used = reasons == Reason.USED
        is_restart = np.isin(np.arange(len(time)), restarts(self.tests, reasons))
        is_shift = np.isin(np.arange(len(time)), spells(reasons == Reason.UPSET)[1])
        is_break = self.is_first | is_restart | is_shift
        if kept is not None:
            kept = kept | self.is_first
            time = np.cumsum(np.diff(time, prepend=0.0) * kept)
            steps = steps * kept
            used = used & kept
            is_break = is_break | ~kept

        # A row is a block of samples that holds no break.
        breaks = np.cumsum(is_break)[used]
        blocks = time[used] // spacing if spacing > 1 else time[used]
        firsts = np.flatnonzero(np.diff(blocks, prepend=-1) + np.diff(breaks, prepend=0))
        counts = np.diff(firsts, append=len(blocks))
        row_time, y = (np.add.reduceat(one[used], firsts) / counts for one in (time, self.y))
        waits = np.diff(row_time, prepend=0.0)
        follows_gap = np.diff(breaks[firsts], prepend=0) > 0
        follows_gap |= waits > FEW_MOVES * np.median(waits)

        moves = [self._moves(time, sizes, spacing) for sizes in steps]
        large = [one.large_steps() for one in moves]
        is_busy = max(map(len, large)) + 1 >= FEW_MOVES
        return Record(
            time=row_time,
            y=y,
            moves=moves,
            delays=np.array([self._delays(j, one, row_time[-1]) for j, one in enumerate(moves)]),
            fixed=self.fixed,
            first_step=None if is_busy else min(np.concatenate(large), default=np.inf),
            starts=time[self.is_first],
            restarts=np.unique(time[is_restart]),
            shifts=time[is_shift],
            follows_gap=follows_gap,
            spacing=spacing,
        )

    def with_early_answers(self) -> "Output":
        """The same output, which may answer a move in that move's own row."""
        early = copy(self)
        early.least_delay = -1.0
        return early

    def _moves(self, time: Floats, sizes: Floats, spacing: int) -> Moves:
        """An input's moves. In blocks, each is shared between two edges so as to keep its area."""
        rows = np.flatnonzero(sizes)
        time_of, size_of = time[rows], sizes[rows]
        if spacing > 1:
            edge, late = np.divmod(time_of, spacing)
            shares = np.append(spacing - late, late) / spacing
            edges, index = np.unique(np.append(edge, edge + 1), return_inverse=True)
            time_of = spacing * edges
            size_of = np.bincount(index, shares * np.tile(size_of, 2)).astype(float)
        # Each later test is cut off from the one before, as early as a dead time can reach back.
        cuts = np.append(0.0, time[self.is_first][1:] - self._most_delay - spacing)
        time_of = np.append(cuts, time_of)
        size_of = np.append(np.zeros(len(cuts)), size_of)
        order = np.argsort(time_of, kind="stable")
        return Moves(time_of[order], size_of[order], begins_test=order < len(cuts))

    def _delays(self, j: int, moves: Moves, end: float) -> tuple[float, float]:
        fixed = self.fixed[j].delay
        latest = np.clip(LATEST_RESPONSE * (end - moves.first), 0.0, self._most_delay)
        return (self.least_delay, float(latest)) if fixed is None else (fixed, fixed)


def possible_backgrounds(tests: Joined, at_rest: bool | None, is_closed: bool) -> list[Background]:
    """What may move the outputs besides the recorded inputs, the simplest first."""
    test = tests.test
    if at_rest is not None and checks.flag("at_rest", at_rest):
        return [Background(noise=RANDOM_WALK if is_closed else None)]
    knows_before = test.u_before is not None
    if is_closed:
        states = [False, True] if at_rest is None and knows_before else [True]
        return [Background(state=state, noise=RANDOM_WALK) for state in states]
    starts = []
    if at_rest is None:
        # A lone step at the first row looks just like an initial transient.
        later = np.delete(tests.steps, tests.firsts, axis=1)[: len(test.input_labels)]
        if not later.any(axis=1).all():
            return [REST]
        starts = [REST] if knows_before else [REST, Background(step=True)]
    starts += [Background(state=True), Background(step=True, state=True)]
    return starts + [start._replace(drift=True) for start in starts]


def check_size(tests: Joined) -> None:
    """Raise if a test is too large to fit, or too small or still to show anything."""
    test = tests.test
    m, rows = tests.inputs.shape
    p = len(test.output_labels)
    if m > MAX_INPUTS or p > MAX_OUTPUTS or m * rows > MAX_VALUES:
        raise ValueError(
            f"test has {m} input(s), {p} output(s) and {rows:,} rows. The limits are {MAX_INPUTS} "
            f"inputs, {MAX_OUTPUTS} outputs and {MAX_VALUES:,} for inputs times rows. Resample it, "
            "or fit a part."
        )
    least = ROWS_PER_SIGNAL * (m + 1)
    for name, y in zip(test.output_labels, outputs_of(test), strict=True):
        if (read := np.count_nonzero(~np.isnan(y))) < least:
            whose = "" if read == rows else f" with a reading of {name!r}"
            raise ValueError(
                f"test has too few rows{whose}: {read}, where {m} input(s) need at least {least}. "
                "Record for longer, or sample faster."
            )
    if len(tests.firsts) == 1:
        refuse_still_inputs(test)
    last = ROWS_PER_SIGNAL - 1
    for name, steps in zip(test.input_labels, tests.steps[: len(inputs_of(test))], strict=True):
        if not steps.any():
            raise ValueError(f"Input {name!r} moves in none of the tests. Leave it out.")
        if not steps[:-last].any():
            raise ValueError(
                f"Input {name!r} moves only in the last {last} rows, which are too few "
                "to show a response. Record for longer."
            )
    for name, y in zip(test.output_labels, outputs_of(test), strict=True):
        if np.nanmin(y) == np.nanmax(y):
            raise ValueError(
                f"Output {name!r} never moves: it is {np.nanmin(y):g} throughout. Check the column "
                "and the sensor, or test with larger moves."
            )
