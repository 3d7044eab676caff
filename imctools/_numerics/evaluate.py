"""The transfer matrix and the characteristic function of a network, at many points at once.

Nodes are eliminated cheapest first, each step vectorized over the points, so a delay costs
one exponential and a transfer matrix is evaluated element by element. A tightly coupled
remainder goes to LAPACK. Points at which a pivot is small are redone with pivoting.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .arrays import Bools, Complexes, Ints
from .network import Network

PIVOT_RTOL = 1e-6  # a pivot that has lost more digits than this is not trusted
CHUNK_ENTRIES = 2_000_000  # complex numbers held at once
DENSE_NODES = 80  # up to here a pivoted solve is faster dense than sparse


class _Step(NamedTuple):
    """The elimination of one node, as rows of the table of edge values."""

    node: int
    own: int
    into: Ints
    out: Ints
    fill: Ints


class Evaluator:
    """Evaluates one network. The order of elimination is found once."""

    def __init__(self, net: Network) -> None:
        self._net = net
        pairs, pair = np.unique(net.dst * net.size + net.src, return_inverse=True)
        self._delays, delay = np.unique(net.delay, return_inverse=True)
        self._gains = sparse.csr_array((net.gain, (pair, delay)), (len(pairs), len(self._delays)))
        self._dst, self._src = np.divmod(pairs, net.size)
        ends = zip(self._dst.tolist(), self._src.tolist(), strict=True)
        slots = {end: k for k, end in enumerate(ends)}
        self._steps, self._left = _plan(net, slots)
        self._rows = len(slots) + 1  # the last row stays zero, for the edges that do not exist
        rows, columns = [*self._left, *net.outputs.tolist()], [*self._left, *net.inputs.tolist()]
        self._block = np.array([[slots.get((i, j), -1) for j in columns] for i in rows], np.intp)

    @property
    def coupled_nodes(self) -> int:
        """The size of the dense system that is solved at each point."""
        return len(self._left)

    def response(self, points: Complexes) -> Complexes:
        """The transfer matrix, ``(points, outputs, inputs)``; NaN at a singular point."""
        return np.concatenate([self._solve(chunk)[0] for chunk in self._chunks(points)])

    def log_characteristic(self, points: Complexes) -> Complexes:
        """A logarithm of the determinant whose zeros are the modes, hidden ones included."""
        return np.concatenate([self._solve(chunk)[1] for chunk in self._chunks(points)])

    def _chunks(self, points: Complexes) -> Iterator[Complexes]:
        size = max(1, CHUNK_ENTRIES // max(self._rows, self._block.size, len(self._delays)))
        return (points[k : k + size] for k in range(0, max(len(points), 1), size))

    def _edges(self, x: Complexes) -> Complexes:
        rate = np.log(x) if self._net.discrete else x
        factors = np.exp(-self._delays[:, None] * rate)
        factors[self._delays == 0] = 1.0
        return self._gains @ factors

    def _solve(self, x: Complexes) -> tuple[Complexes, Complexes]:
        with np.errstate(all="ignore"):
            response, logarithm, doubtful = self._eliminate(x)
            for k in np.flatnonzero(doubtful):
                response[k], logarithm[k] = self._solve_with_pivoting(x[k : k + 1])
        return response, logarithm

    def _eliminate(self, x: Complexes) -> tuple[Complexes, Complexes, Bools]:
        order = self._net.order
        power = np.array([np.ones_like(x), x, 1 / x])
        values = np.zeros((self._rows, len(x)), complex)
        values[: len(self._dst)] = self._edges(x)
        phase, size = np.ones(len(x), complex), np.zeros(len(x))
        doubtful = np.zeros(len(x), bool)
        for step in self._steps:
            into = values[step.into]
            if step.own >= 0 or order[step.node]:
                pivot = power[order[step.node]] - values[step.own]
                length = np.abs(pivot)
                doubtful |= ~(length > PIVOT_RTOL * np.abs(values[step.own]))
                phase *= pivot / length
                size += np.log(length)
                into = into / pivot
            values[step.fill] += values[step.out][:, None] * into
        n = len(self._left)
        block = values[self._block].transpose(2, 0, 1)
        response = block[:, n:, n:]
        if n:
            matrix = -block[:, :n, :n]
            matrix[:, range(n), range(n)] += power[order[self._left]].T
            sign, logarithm = np.linalg.slogdet(matrix)
            phase, size = phase * sign, size + logarithm
            doubtful |= ~np.isfinite(size)
            matrix[doubtful] = np.eye(n)
            response = response + block[:, n:, :n] @ np.linalg.solve(matrix, block[:, :n, n:])
        return response, size + 1j * np.angle(phase), doubtful

    def _solve_with_pivoting(self, x: Complexes) -> tuple[Complexes | float, complex]:
        net = self._net
        edges, own = self._edges(x)[:, 0], x ** net.order.astype(float)
        if not (np.isfinite(edges).all() and np.isfinite(own).all()):
            return np.nan, np.nan
        drive = np.eye(net.size, net.ninputs, dtype=complex)
        try:
            if net.size <= DENSE_NODES:
                matrix = np.diag(own)
                matrix[self._dst, self._src] -= edges
                sign, size = np.linalg.slogdet(matrix)
                return np.linalg.solve(matrix, drive)[net.outputs], size + np.log(sign)
            graph = sparse.csc_array((edges, (self._dst, self._src)), (net.size,) * 2)
            factors = splu(sparse.csc_array(sparse.diags_array(own) - graph))
        except (np.linalg.LinAlgError, RuntimeError):  # exactly singular
            return np.nan, -np.inf
        swaps = _swaps(factors.perm_r) + _swaps(factors.perm_c)
        logarithm = np.log(factors.U.diagonal()).sum() + 1j * np.pi * swaps
        return factors.solve(drive)[net.outputs], logarithm


def _swaps(permutation: Ints) -> int:
    """The number of exchanges in a permutation: its length less its cycles."""
    n = len(permutation)
    graph = sparse.csr_array((np.ones(n), (np.arange(n), permutation)), (n, n))
    return n - sparse.csgraph.connected_components(graph)[0]


def _plan(net: Network, slots: dict[tuple[int, int], int]) -> tuple[list[_Step], list[int]]:
    """Order the inner nodes by Markowitz's rule, adding a slot for each edge filled in."""
    feeds: list[set[int]] = [set() for _ in range(net.size)]
    readers: list[set[int]] = [set() for _ in range(net.size)]
    for dst, src in slots:
        if dst != src:
            feeds[dst].add(src)
            readers[src].add(dst)

    def cost(node: int) -> int:
        return len(feeds[node]) * len(readers[node])

    left = set(np.flatnonzero(net.inner).tolist())
    queue = sorted((cost(node), node) for node in left)
    steps = []
    while queue:
        price, node = heapq.heappop(queue)
        if node not in left or price != cost(node):
            continue
        if price > min(max(16, len(left) ** 2 / 10), 400):  # LAPACK is now the faster
            break
        left.remove(node)
        into, out = sorted(feeds[node]), sorted(readers[node])
        fill = [slots.setdefault((i, j), len(slots)) for i in out for j in into]
        steps.append(
            _Step(
                node,
                slots.get((node, node), -1),
                np.array([slots[node, j] for j in into], np.intp),
                np.array([slots[i, node] for i in out], np.intp),
                np.array(fill, np.intp).reshape(len(out), len(into)),
            )
        )
        for near, far, links in ((into, out, readers), (out, into, feeds)):
            for other in near:
                links[other].update(far)
                links[other] -= {node, other}
        for other in left.intersection(into + out):
            heapq.heappush(queue, (cost(other), other))
    return steps, sorted(left)
