"""Exact responses to a held input at any times, in time linear in the length of the record."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._numerics.arrays import Floats, Ints

FEW_MOVES = 10
LARGE_MOVE = 0.25  # of an input's range


class Moves(NamedTuple):
    """A held input as a sum of steps. The first is at time 0, and may have no size."""

    time: Floats
    size: Floats

    @classmethod
    def of(cls, time: Floats, u: Floats, before: float) -> "Moves":
        size = np.diff(u, prepend=before)
        moved = size != 0
        moved[0] = True
        return cls(time[moved], size[moved])

    @property
    def first(self) -> float:
        """The time of the first step that is one."""
        return float(self.time[int(not self.size[0] and len(self.size) > 1)])

    @property
    def steps(self) -> Floats:
        """The times of the first few steps. In a measured or ramped input only large ones count."""
        level = np.cumsum(self.size)
        least = LARGE_MOVE * np.ptp(np.append(level, 0)) if len(level) >= FEW_MOVES else 0.0
        found: list[float] = []
        k, was = 0, 0.0
        while len(found) < FEW_MOVES and (is_far := np.abs(level[k:] - was) > least).any():
            k += int(np.argmax(is_far))
            found.append(self.time[k])
            was = level[k]
        return np.array(found)

    def latest(self, at: Floats) -> tuple[Ints, Floats]:
        """The last step before each time, and its age. Before time 0 that is the first, aged 0."""
        index = np.maximum(np.searchsorted(self.time, at, "right") - 1, 0)
        return index, np.maximum(at - self.time[index], 0.0)

    def integral(self, at: Floats) -> Floats:
        """The response of ``1/s``."""
        index, age = self.latest(at)
        level = np.cumsum(self.size)
        area = np.concatenate([[0.0], np.cumsum(level[:-1] * np.diff(self.time))])
        return np.asarray(area[index] + level[index] * age)

    def lagged(self, poles: tuple[Any, ...], at: Floats) -> list[Floats]:
        """The response of one or two poles with unit gain and, for two, its derivative.

        The slower pole comes first. They may be equal, or a complex pair.
        """
        index, age = self.latest(at)
        gaps, slow = np.diff(self.time), poles[0]
        fading = _recur(np.exp(slow * gaps), self.size)
        response = np.cumsum(self.size)[index] - fading[index] * np.exp(slow * age)
        if len(poles) == 1:
            return [response]
        fast = poles[1]
        drive = np.concatenate([[0.0], _pulse(slow, fast, gaps) * fading[:-1]])
        second = _recur(np.exp(fast * gaps), drive)[index] * np.exp(fast * age)
        second += fading[index] * _pulse(slow, fast, age)
        return [(response + slow * second).real, (slow * fast * second).real]


UNIT_STEP = Moves(np.zeros(1), np.ones(1))


def _pulse(slow: Any, fast: Any, age: Floats) -> Any:
    """The impulse response of ``1 / ((s - slow) (s - fast))``, accurate for close poles too."""
    gap = fast - slow
    return np.exp(slow * age) * (np.expm1(gap * age) / gap if gap else age)


def _recur(factor: Any, drive: Any) -> Any:
    """``x[k] = factor[k - 1] x[k - 1] + drive[k]``, solved as a bidiagonal system."""
    bands = np.ones((2, len(drive)), factor.dtype, order="F")
    bands[1, :-1] = -factor
    solve = get_lapack_funcs("tbtrs", (bands,))
    return solve(bands, drive.astype(factor.dtype), uplo="L", diag="U")[0]
