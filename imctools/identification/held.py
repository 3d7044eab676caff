"""Exact responses to a held input at any times, in time linear in the length of the record."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from .._numerics.arrays import Bools, Floats, Ints

FEW_MOVES = 10  # a step test has fewer; a controller or a PRBS makes more
LARGE_MOVE = 0.25  # of an input's range: more than the noise on a measured input

Numbers = NDArray[np.inexact]  # real or complex


@dataclass(frozen=True, eq=False)
class Moves:
    """A held input as a sum of steps. The first is at time 0, and may have no size.

    No earlier step reaches past one that `begins_test`.
    """

    time: Floats
    size: Floats
    begins_test: Bools

    @property
    def first(self) -> float:
        """The time of the first step that has a size."""
        return float(self.time[np.argmax(self.size != 0)])

    @cached_property
    def level(self) -> Floats:
        """The input after each step, from where it was before its test."""
        return self._carried(np.ones(len(self.time) - 1), self.size).real

    def large_steps(self) -> list[float]:
        """The times of the first few steps. In a measured or ramped input only large ones count."""
        level = np.append(0.0, np.cumsum(self.size))
        is_few = np.count_nonzero(self.size) < FEW_MOVES
        least = 0.0 if is_few else LARGE_MOVE * np.ptp(level)
        times: list[float] = []
        k = 0
        while len(times) < FEW_MOVES and (is_far := np.abs(level[k:] - level[k]) > least).any():
            k += int(np.argmax(is_far))
            times.append(self.time[k - 1])
        return times

    def latest(self, at: Floats) -> tuple[Ints, Floats]:
        """The last step before each time, and its age. Before time 0 that is the first, aged 0."""
        index = np.maximum(np.searchsorted(self.time, at, "right") - 1, 0)
        return index, np.maximum(at - self.time[index], 0.0)

    def integral(self, at: Floats) -> Floats:
        """The response of ``1/s``."""
        index, age = self.latest(at)
        gaps = np.diff(self.time)
        gained = np.append(0.0, self.level[:-1] * gaps) * ~self.begins_test
        return self._carried(np.ones(len(gaps)), gained).real[index] + self.level[index] * age

    def lagged(self, poles: tuple[complex, ...], at: Floats) -> list[Floats]:
        """The response of one or two stable poles with unit gain and, for two, its derivative.

        The slower pole comes first. They may be equal, or a complex pair. Each mode's state is
        carried from step to step, and from the latest step to each time.
        """
        index, age = self.latest(at)
        gaps = np.diff(self.time)
        slow, fast = poles[0], poles[-1]
        first = self._carried(np.exp(slow * gaps), self.size)
        response = self.level[index] - first[index] * np.exp(slow * age)
        if len(poles) == 1:
            return [response]
        drive = np.append(0.0, impulse_response(slow, fast, gaps) * first[:-1]) * ~self.begins_test
        second = self._carried(np.exp(fast * gaps), drive)[index] * np.exp(fast * age)
        second += first[index] * impulse_response(slow, fast, age)
        return [(response + slow * second).real, (slow * fast * second).real]

    def bounded(self, pole: float, at: Floats) -> Floats:
        """The one response of an unstable pole with unit gain that stays bounded.

        It is the one that a stabilizing controller brings about, and it depends on later steps.
        """
        index = np.searchsorted(self.time, at, "right")
        factor = np.exp(-pole * np.diff(self.time)) * ~self.begins_test[1:]
        ahead = np.append(_recurrence(factor[::-1], self.size[::-1])[::-1], 0.0)
        wait = np.append(self.time, np.inf)[index] - at
        return np.append(0.0, self.level)[index] + ahead[index] * np.exp(-pole * wait)

    def _carried(self, factor: Numbers, drive: Numbers) -> Numbers:
        return _recurrence(factor * ~self.begins_test[1:], drive)


@lru_cache(maxsize=4)
def through_backlash(moves: Moves, width: float) -> Moves:
    """The moves of a valve that follows only once a reversal has taken up its play.

    Each step clips the valve's position to an interval, and two clips in a row are one clip. So
    the steps are composed in pairs, fours and so on, with no loop over them.
    """
    low = moves.level - width / 2 * ~moves.begins_test
    high = moves.level + width / 2 * ~moves.begins_test
    for k in 2 ** np.arange(len(low).bit_length()):
        limits = low[k:], high[k:]
        low[k:], high[k:] = np.clip(low[:-k], *limits), np.clip(high[:-k], *limits)
    size = np.where(moves.begins_test, moves.size, np.diff(low, prepend=0.0))
    return Moves(moves.time, size, moves.begins_test)


def impulse_response(slow: complex, fast: complex, age: Floats) -> Numbers:
    """That of ``1 / ((s - slow) (s - fast))``, accurate for close poles too."""
    gap = fast - slow
    return np.exp(slow * age) * (np.expm1(gap * age) / gap if gap else age)


def _recurrence(factor: Numbers, drive: Numbers) -> Numbers:
    """``x[k] = factor[k - 1] x[k - 1] + drive[k]``, solved as a bidiagonal system."""
    bands = np.ones((2, len(drive)), factor.dtype, order="F")
    bands[1, :-1] = -factor
    solve = get_lapack_funcs("tbtrs", (bands,))
    return solve(bands, drive.astype(factor.dtype), uplo="L", diag="U")[0]


UNIT_STEP = Moves(np.zeros(1), np.ones(1), np.ones(1, bool))
