"""Run a graph with a limiter in it, one linear stretch at a time.

While the same limits stay active, the limiter is linear too. So the tape is filled far ahead on the
guess that they do, and the guess is then checked by the conditions of optimality of the projection.
The first sample that fails is solved on its own, and its active set is the next guess.

If the active limits change at almost every sample, as under noise, all samples are solved on their
own. Only they are slow in Python, and the loop is compiled once they have cost as much as that.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints
from .compiled import compiled, limit, limited_samples
from .kernel import Tape

FIRST_GUESS_ENTRIES = 5000  # a guess is first followed for about as long as its check takes
BREAK_EVEN_SAMPLES = 4  # a guess that lasts for fewer costs more than it saves
MAX_BACKOFF = 256  # samples that are solved on their own before the next guess
# Work is counted and not timed, so that a program takes the same route on any machine.
COMPILING_SECONDS = 2.5
GUESS_SECONDS = 5e-5  # to make a guess, and to check it
SAMPLE_SECONDS = 5e-6  # of one that is solved in Python, for each limited signal
PROJECTION_SECONDS = 1e-6  # more, times the cube of their number

_python_seconds = 0.0  # estimated, of all samples so far that a compiled loop would have saved


class Limiter(NamedTuple):
    """Feeds a network's last outputs, limited, to as many of its last inputs, from zero.

    Values out of reach give way to the nearest: in ``metrics[1]`` if one of them is out of
    range, and in ``metrics[0]`` if they only pass the rates. None clips each one alone.
    A limiter that `must_stay_idle` raises `LimitReachedError` instead.
    """

    low: Floats
    high: Floats
    rate: Floats
    metrics: Floats | None = None
    must_stay_idle: bool = False

    @property
    def has_rates(self) -> bool:
        return bool(self.rate.min() < np.inf)


class LimitReachedError(Exception):
    """A limiter that had to stay idle would have acted."""


class HeldSignals(NamedTuple):
    """For each signal: the side on which it is held (-1, 0 or 1), and whether by its rate.

    `beyond` is a signal that is wanted out of range, and its side, where that decides the metric.
    """

    sides: tuple[int, ...]
    by_rate: tuple[bool, ...]
    beyond: tuple[int, int] | None


class Region(NamedTuple):
    """The limiter ``applied = gains @ [wanted, last] + offset``, and where it is that.

    It holds while ``[wanted, last, applied] @ normals >= bounds``.
    """

    gains: Floats
    offset: Floats
    normals: Floats
    bounds: Floats


class LimitedFiller:
    """Fills a tape whose slots from `cut` on are those at `wanted`, limited.

    Each of those slots has an edge from every wanted value, and if there are rates, from every
    last value. The slots that are `computed` are those that are no inputs.
    """

    def __init__(
        self, limiter: Limiter, wanted: Ints, cut: int, computed: slice, tape: Tape
    ) -> None:
        m = len(wanted)
        self._limiter = limiter
        self._tape = tape
        self._wanted = wanted
        self._applied = slice(cut, cut + m)
        self._computed = tape.values[tape.past :, computed]
        self._edges = tape.gain[:, tape.first[cut] : tape.first[cut + m]]
        applied = np.arange(cut, cut + m)
        checked = np.concatenate([wanted, applied - tape.size, applied]) + tape.past * tape.size
        self._checked = checked + tape.size * np.arange(tape.rows)[:, None]

        metrics = (
            np.zeros((2, 0)) if limiter.metrics is None else np.reshape(limiter.metrics, (2, -1))
        )
        self._arrays = np.array(limiter[:3], float), np.array(metrics, float)
        self._bounds, self._metrics = (array.tolist() for array in self._arrays)
        self._work = [[0.0] * size for size in (m, m, m, m, m * m)]
        self._has_rates = limiter.has_rates
        self._seconds = m * SAMPLE_SECONDS + (m**3 * PROJECTION_SECONDS if metrics.size else 0.0)

        self._regions: dict[HeldSignals, Region] = {}
        self._first_guess = FIRST_GUESS_ENTRIES // tape.gain.shape[1] + BREAK_EVEN_SAMPLES
        self._backoff = 1
        self._guess(HeldSignals((0,) * m, (False,) * m, None))

    @np.errstate(all="ignore")
    def __call__(self, k: int, stop: int) -> None:
        global _python_seconds
        while k < stop:
            if _python_seconds >= COMPILING_SECONDS and not self._limiter.must_stay_idle:
                return self._solve_compiled(k, stop)
            end = min(k + self._ahead, stop)
            held = self._follow_guess(k, end)
            k += held
            self._lasted += held
            if k == end:
                self._ahead *= 2
                continue
            if self._limiter.must_stay_idle:
                raise LimitReachedError
            has_paid_off = self._lasted >= BREAK_EVEN_SAMPLES
            self._backoff = 1 if has_paid_off else min(2 * self._backoff, MAX_BACKOFF)
            end = min(k + self._backoff, stop)
            for sample in range(k, end):
                solved = self._solve(sample)
            _python_seconds += (end - k) * self._seconds + GUESS_SECONDS
            self._guess(self._active_set(*solved))
            k = end

    def _guess(self, active: HeldSignals) -> None:
        if active not in self._regions:
            self._regions[active] = _region(self._limiter, active)
        self._region = self._regions[active]
        self._edges[:] = self._region.gains
        self._ahead = self._first_guess
        self._lasted = 0

    def _follow_guess(self, k: int, end: int) -> int:
        """Fill these samples in the present region, and return how many of them lie in it."""
        tape = self._tape
        _, offset, normals, bounds = self._region
        tape.values[tape.past + k : tape.past + end, self._applied] = offset
        tape.fill(k, end)
        fails = (tape.flat.take(self._checked[k:end]).dot(normals) < bounds).ravel()
        first = int(fails.argmax())
        if not fails[first]:
            return end - k
        held = first // len(bounds)
        self._computed[k + held : end] = 0.0
        return held

    def _solve(self, k: int) -> tuple[list[float], list[float]]:
        """Fill one sample, and return its wanted and its applied values."""
        tape = self._tape
        row = tape.values[tape.past + k]
        tape.fill_slots(k, 0, self._applied.start)
        wanted = row[self._wanted].tolist()
        applied = wanted.copy()
        last = tape.values[tape.past + k - 1, self._applied].tolist()
        limit(wanted, last, applied, self._bounds, self._metrics, self._work)
        row[self._applied] = applied
        tape.fill_slots(k, self._applied.stop, tape.size)
        return wanted, applied

    def _solve_compiled(self, k: int, stop: int) -> None:
        tape = self._tape
        layout = tape.size, tape.past, self._applied.start, self._wanted
        rows = tape.first, tape.taps, tape.gain[0]
        bounds, metrics = map(tuple, self._arrays)
        compiled(limited_samples)(k, stop, layout, rows, tape.flat, bounds, metrics)

    def _active_set(self, wanted: list[float], applied: list[float]) -> HeldSignals:
        """That of the sample which was solved last."""
        lows, highs, _ = self._bounds
        least, most = self._work[:2]
        sides = []
        by_rate = []
        beyond = None
        for j, (asked, got) in enumerate(zip(wanted, applied, strict=True)):
            side = 0 if asked == got else (got == most[j]) - (got == least[j])
            if least[j] == most[j]:  # it cannot move
                side = 1 if asked > got else -1
            sides.append(side)
            by_rate.append(side != 0 and got != (highs[j] if side > 0 else lows[j]))
            if self._has_rates and beyond is None and not lows[j] <= asked <= highs[j]:
                beyond = j, 1 if asked > highs[j] else -1
        return HeldSignals(tuple(sides), tuple(by_rate), beyond)


def _region(limiter: Limiter, active: HeldSignals) -> Region:
    """The projection with these limits active, and the conditions under which they are."""
    low, high, rate, metrics, _ = limiter
    m = len(low)
    unit = np.eye(3 * m)
    wanted, last, applied = unit[:m], unit[m : 2 * m], unit[2 * m :]
    gains = wanted.copy()
    offset = np.zeros(m)
    held = [j for j, side in enumerate(active.sides) if side]
    free = [j for j, side in enumerate(active.sides) if not side]
    conditions = []  # pairs of a normal and the bound that it must not fall below
    for j in range(m):
        side = active.sides[j]
        conditions += [(applied[j], low[j]), (-applied[j], -high[j])]
        for way in (1, -1):
            if rate[j] < np.inf and not (active.by_rate[j] and way == side):
                conditions.append((way * (last[j] - applied[j]), -rate[j]))
        if side:
            gains[j] = last[j] if active.by_rate[j] else 0.0
            offset[j] = side * rate[j] if active.by_rate[j] else high[j] if side > 0 else low[j]

    shortfall = wanted - applied  # its sign at a held signal is that of the limit's multiplier
    if held and metrics is not None:
        is_on_level = active.beyond is not None or not limiter.has_rates
        metric = metrics[int(is_on_level)]
        shortfall = metric @ shortfall
        if free:  # these make up for what the others fall short by
            coupling = np.linalg.solve(metric[free][:, free], metric[free][:, held])
            gains[free] += coupling @ (wanted[held] - gains[held])
            offset[free] = -coupling @ offset[held]
        if active.beyond is not None:
            j, side = active.beyond
            conditions.append((side * wanted[j], high[j] if side > 0 else -low[j]))
        elif not is_on_level:
            conditions += [*zip(wanted, low, strict=True), *zip(-wanted, -high, strict=True)]
    conditions += [(active.sides[j] * shortfall[j], 0.0) for j in held]
    normals, bounds = map(np.array, zip(*conditions, strict=True))
    return Region(
        gains[:, : 2 * m if limiter.has_rates else m].ravel(), offset, normals.T.copy(), bounds
    )
