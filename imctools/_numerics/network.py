"""The one representation of a linear system with delays: a signal-flow graph.

Node ``i`` obeys ``x**order[i] * v[i] = sum(gain * delayed v[src])`` over the edges that end
at it, where ``x`` is s or z. Order 0 is a sum, 1 a state, and -1 a derivative. An edge's delay
is a time in a continuous network and a number of samples in a discrete one, so a dead time
costs one edge however long it is.

The first nodes are the inputs and have no incoming edges. The outputs follow, and have no
outgoing edges.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import EPS, Bools, Floats, Ints

SUM, STATE, DERIVATIVE = 0, 1, -1


@dataclass(frozen=True, eq=False)
class Network:
    """An immutable signal-flow graph; the module's docstring gives its equations."""

    ninputs: int
    noutputs: int
    discrete: bool
    order: Ints
    dst: Ints
    src: Ints
    gain: Floats
    delay: Floats

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def inputs(self) -> Ints:
        return np.arange(self.ninputs)

    @property
    def outputs(self) -> Ints:
        return self.ninputs + np.arange(self.noutputs)

    @property
    def inner(self) -> Bools:
        """Marks the nodes that are neither inputs nor outputs."""
        return np.arange(self.size) >= self.ninputs + self.noutputs

    @property
    def has_delay(self) -> bool:
        return bool(self.delay.any())

    @property
    def is_proper(self) -> bool:
        """True if no part differentiates its input or looks ahead in time."""
        return not ((self.order == DERIVATIVE).any() or (self.delay < 0).any())

    @cached_property
    def loop_label(self) -> Ints:
        """The strongly connected component of each node."""
        graph = sparse.csr_array((np.ones(len(self.dst)), (self.dst, self.src)), (self.size,) * 2)
        return connected_components(graph, connection="strong")[1]

    @property
    def in_loop(self) -> Bools:
        """Marks the edges that lie on a cycle."""
        return self.loop_label[self.dst] == self.loop_label[self.src]

    @property
    def has_delay_loop(self) -> bool:
        return bool(self.delay[self.in_loop].any())

    def keep_edges(self, keep: Bools | Ints) -> "Network":
        dst, src, gain, delay = self.dst[keep], self.src[keep], self.gain[keep], self.delay[keep]
        return replace(self, dst=dst, src=src, gain=gain, delay=delay)

    def keep_nodes(self, keep: Bools) -> "Network":
        """The graph on the marked nodes; inputs and outputs always stay."""
        keep = keep | ~self.inner
        net, number = self.keep_edges(keep[self.dst] & keep[self.src]), np.cumsum(keep) - 1
        return replace(net, order=self.order[keep], dst=number[net.dst], src=number[net.src])

    def transpose(self) -> "Network":
        """The graph with every edge reversed, whose transfer matrix is the transpose."""
        number = np.arange(self.size)
        number[self.inputs] += self.noutputs
        number[self.outputs] -= self.ninputs
        ports = self.noutputs, self.ninputs
        ends = number[self.src], number[self.dst]
        return Network(*ports, self.discrete, self.order, *ends, self.gain, self.delay)

    def reached_from(self, start: ArrayLike) -> Bools:
        """Marks the nodes that a signal at one of the nodes `start` can reach."""
        reached = np.zeros(self.size, bool)
        reached[np.asarray(start, np.intp)] = True
        while (fresh := reached[self.src] & ~reached[self.dst]).any():
            reached[self.dst[fresh]] = True
        return reached

    def pruned(self) -> "Network":
        """The graph without the nodes that lie on no path from an input to an output."""
        back = self.transpose()
        return self.keep_nodes(self.reached_from(self.inputs) & back.reached_from(back.inputs))


def simplify(net: Network) -> Network:
    """Merge parallel edges and splice out the nodes that only pass a signal on.

    No mode is lost, hidden or not. A chain of shift states becomes one delayed edge, which
    is how the delay lines of a dense state-space model are recovered.
    """
    while True:
        before = net.size, len(net.dst)
        net = _splice(_merge(net), delayed=True)
        # Moving a delay from after a sum to before it would multiply the delay lines.
        net = _splice(net.transpose(), delayed=False).transpose()
        fed, read = (np.bincount(ends, minlength=net.size) > 0 for ends in (net.dst, net.src))
        net = net.keep_nodes((fed & read) | (net.order == STATE))
        if (net.size, len(net.dst)) == before:
            return net


def _merge(net: Network) -> Network:
    if not len(net.dst):
        return net
    net = net.keep_edges(np.lexsort((net.delay, net.src, net.dst)))
    changes = (np.diff(net.dst) != 0) | (np.diff(net.src) != 0) | (np.diff(net.delay) != 0)
    first = np.flatnonzero(np.concatenate([[True], changes]))
    gain, terms = np.add.reduceat(net.gain, first), np.add.reduceat(np.abs(net.gain), first)
    cancelled = np.isfinite(gain) & (np.abs(gain) <= 4 * EPS * terms)
    return replace(net.keep_edges(first), gain=gain).keep_edges(~cancelled)


def _splice(net: Network, *, delayed: bool) -> Network:
    """Replace each node that has one incoming edge by that edge's source."""
    shifts = (net.order == STATE) & (net.discrete and delayed)
    single = net.inner & (np.bincount(net.dst, minlength=net.size) == 1)
    edge = (single & ((net.order == SUM) | shifts))[net.dst] & (delayed | (net.delay == 0))
    if not edge.any():
        return net
    nodes = net.dst[edge]
    source, gain, delay = np.arange(net.size), np.ones(net.size), np.zeros(net.size)
    source[nodes], gain[nodes] = net.src[edge], net.gain[edge]
    delay[nodes] = net.delay[edge] + net.order[nodes]
    gone = np.isin(np.arange(net.size), nodes)
    with np.errstate(all="ignore"):  # a ring of such nodes has no source, and stays as it is
        for _ in range(len(nodes).bit_length()):
            source, gain, delay = source[source], gain * gain[source], delay + delay[source]
    gone &= ~gone[source]
    moved = gone[net.src]
    return replace(
        net,
        src=np.where(moved, source[net.src], net.src),
        gain=net.gain * np.where(moved, gain[net.src], 1.0),
        delay=net.delay + np.where(moved, delay[net.src], 0.0),
    ).keep_nodes(~gone)
