"""Where the stem of a valve with friction and play goes, given the controller's output."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats

# How a stem that has started to move comes to rest again, as in the published models.
HE = 0  # at once, so it moves in jumps
KANO = 1  # when the output stops or turns; it then needs only the jump to go on the same way
CHOUDHURY = 2  # likewise, but it then needs the whole band either way
CHOUDHURY_CHART = 3  # his flow chart to the letter: the band counts from each turn, even at rest


class Valve(NamedTuple):
    """The two-parameter valve, in the units of the controller's output.

    After a reversal the output must travel `band` before the stem moves, and the stem then slips
    by `jump`. A band without a jump is backlash. `start` is the first force on the stem, as a
    share of the one that moves it.
    """

    band: float = 0.0
    jump: float = 0.0
    kind: int = HE
    start: float = 0.0


def stem_positions(valves: Sequence[Valve], output: Floats, stride: int) -> Floats:
    """Each valve's position less its first, as means of `stride` samples: (valves, means)."""
    means = np.zeros((len(valves), len(output) // stride))
    _compiled()(np.array(valves, float), output - output[0], stride, means)
    return means


@cache
def _compiled() -> Callable[[Floats, Floats, int, Floats], None]:
    try:
        import numba
    except ImportError:  # numba refuses a NumPy that is newer than itself
        return _follow
    return numba.njit(_follow, nogil=True)


def _follow(valves: Floats, output: Floats, stride: int, means: Floats) -> None:
    for row in range(len(valves)):
        band = valves[row, 0]
        jump = valves[row, 1]
        kind = valves[row, 2]
        drag = (band - jump) / 2  # by how much sliding friction holds the stem back
        first = -valves[row, 3] * (drag + jump)
        stem = first
        stuck_at = -valves[row, 3] * band
        previous = 0.0
        last_move = 0.0
        sliding = 0.0  # the direction, or 0 at rest
        for block in range(means.shape[1]):
            total = 0.0
            for k in range(block * stride, (block + 1) * stride):
                demand = output[k]
                move = demand - previous
                has_turned = move * last_move <= 0
                if has_turned and (sliding != 0 or kind == CHOUDHURY_CHART):
                    stuck_at = previous
                if has_turned or kind == HE:
                    sliding = 0.0
                if sliding == 0:
                    force = demand - (stuck_at if kind >= CHOUDHURY else stem)
                    if abs(force) > (band if kind >= CHOUDHURY else drag + jump):
                        sliding = 1.0 if force > 0 else -1.0
                if sliding != 0:
                    stem = demand - sliding * drag
                previous = demand
                last_move = move
                total += stem
            means[row, block] = total / stride - first
