"""Run a whole record through a graph of sums, as forward substitution in a sparse matrix.

The values lie on a tape with a row for each sample and a slot for each node, in the order of
evaluation. Each value is a weighted sum of earlier ones, so the tape solves ``v = L v + inputs``
with L strictly lower triangular, and a dead time is one entry of L however long it is. The rows of
L repeat with each sample, so one small block of them slides along the tape.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats, Ints
from .compiled import add_products, compiled

BLOCK_ENTRIES = 3000  # of the sliding block: enough to hide a call's cost, and few enough to cache
WINDOW_VALUES = 30_000  # the part of the tape that is worked on at a time, for the same reasons
HISTORY_VALUES = 2**22  # of its past that the tape keeps; older values are fetched from the record


class Graph(NamedTuple):
    """Edges between `size` slots. One without a lag leads to a later slot.

    The first slots are the inputs. The edges are sorted by `dst`.
    """

    size: int
    dst: Ints
    src: Ints
    gain: Floats
    lag: Ints


class Tape:
    """A window of the tape, and the block of rows that fills it.

    Row `past` of `values` is the window's first sample. `gain` is ``(samples, edges)``.
    """

    def __init__(self, graph: Graph, samples: int) -> None:
        size, dst, src, gain, lag = graph
        self.size = size
        self.past = int(lag.max(initial=1))
        self.rows = min(samples, max(self.past, WINDOW_VALUES // size, 1))
        self.values = np.zeros((self.past + self.rows, size))
        self.flat = self.values.reshape(-1)

        self.block = min(
            self.rows, BLOCK_ENTRIES // (len(dst) + 1) + 1, 2 * math.isqrt(samples) + 1
        )
        shifts = np.arange(self.block + 1, dtype=np.int32)[:, None]
        first = dst.searchsorted(np.arange(size)).astype(np.int32)
        taps = ((self.past - lag) * size + src).astype(np.int32)
        self.first = (first + len(dst) * shifts).reshape(-1)
        self.taps = (taps + size * shifts[:-1]).reshape(-1)
        self.gain = gain[None].repeat(self.block, axis=0)
        self._gains = self.gain.reshape(-1)
        self._substitute = _forward_substitution()

    def fill(self, start: int, stop: int) -> None:
        """Add each node's edges to its slot, in the window's samples from `start` to `stop`."""
        for k in range(start, stop, self.block):
            self.fill_slots(k, 0, min(self.block, stop - k) * self.size)

    def fill_slots(self, k: int, start: int, stop: int) -> None:
        """The same for some slots, which are counted from the beginning of sample `k`."""
        known = self.flat[k * self.size :]
        sums = known[self.past * self.size + start :]
        rows = self.first[start:], self.taps, self._gains
        self._substitute(stop - start, len(known), *rows, known, sums)


Filler = Callable[[int, int], None]
"""What completes a tape's samples from one to another, once their inputs are written."""


def execute(
    graph: Graph, inputs: Floats, read: Ints, filler: Callable[[Tape], Filler] | None = None
) -> Floats:
    """The values ``(slots, samples)`` of the slots `read`, under inputs ``(slots, samples)``."""
    given, samples = inputs.shape
    wanted = len(read)
    # Each edge that reaches back too far reads a slot of its own, which is filled like an input.
    reach = max(HISTORY_VALUES // graph.size, 1)
    (far,) = (graph.lag > reach).nonzero()
    far_lag = graph.lag[far, None]
    if len(far):
        sources, source = np.unique(graph.src[far], return_inverse=True)
        read = np.append(read, sources)
        src, lag = graph.src.copy(), graph.lag.copy()
        src[far] = graph.size + np.arange(len(far))
        lag[far] = 0
        graph = graph._replace(size=graph.size + len(far), src=src, lag=lag)
    tape = Tape(graph, min(samples, reach))
    fill = tape.fill if filler is None else filler(tape)

    record = np.empty((len(read), samples))
    past = tape.past
    rows = tape.rows
    values = tape.values
    for start in range(0, samples, max(rows, 1)):
        stop = min(start + rows, samples)
        if start:
            values[:past] = values[rows:]
            values[past:] = 0.0
        window = values[past : past + stop - start].T
        window[:given] = inputs[:, start:stop]
        if len(far):
            then = np.arange(start, stop) - far_lag
            fetched = record[wanted + source[:, None], np.maximum(then, 0)]
            window[-len(far) :] = np.where(then >= 0, fetched, 0.0)
        fill(0, stop - start)
        record[:, start:stop] = window[read]
    return record[:wanted]


@cache
def _forward_substitution() -> Any:
    """A compiled `add_products`, which may read the sums that it has just written.

    The loop behind SciPy's sparse product is one, and needs no compiler. It is not public, and
    SciPy does not promise its order, so it is tried first on a recursion with a known answer.
    """
    try:
        from scipy.sparse._sparsetools import csr_matvec

        count = 4 * BLOCK_ENTRIES
        steps = np.arange(count + 1, dtype=np.int32)
        counter = np.ones(count + 1)
        csr_matvec(count, count + 1, steps, steps, np.ones(count), counter, counter[1:])
        if counter[-1] == count + 1:
            return csr_matvec
    except (ImportError, TypeError, ValueError):
        pass
    return compiled(add_products)
