"""A discrete network as difference equations, which is the form that code is printed from.

Each equation gives one signal as a sum of gains times signals, now or some samples ago::

    {"x": {("x", 1): 0.9, ("u", 21): 0.2}}    is    x(k) = 0.9 x(k - 1) + 0.2 u(k - 21)

A signal that has no equation is an input.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from graphlib import TopologicalSorter
from typing import TypeAlias

import numpy as np

from .._network.network import STATE, Network
from .._network.realize import solve_algebraic_loops
from .._numerics.arrays import EPS, Floats

Term: TypeAlias = tuple[str, int]  # a signal, and how many samples ago
Sum: TypeAlias = dict[Term, float]
Equations: TypeAlias = dict[str, Sum]

CANCELLED_RTOL = 4 * EPS  # what is left of gains that cancel, as in `simplify`


def from_network(net: Network, inputs: list[str], outputs: list[str], prefix: str) -> Equations:
    """The equations of a network, whose inner signals are numbered after `prefix`."""
    net = solve_algebraic_loops(net).pruned()
    inner = [f"{prefix}#{node}" for node in np.flatnonzero(net.inner)]
    names = inputs + outputs + inner
    lags = (net.delay + (net.order[net.dst] == STATE)).astype(int)
    terms: dict[str, list[tuple[Term, float]]] = {name: [] for name in outputs + inner}
    for dst, src, lag, gain in zip(net.dst, net.src, lags.tolist(), net.gain.tolist(), strict=True):
        terms[names[dst]].append(((names[src], lag), gain))
    return {name: collected(parts) for name, parts in terms.items()}


def collected(parts: Iterable[tuple[Term, float]]) -> Sum:
    """Like terms added up, without those that cancel."""
    gains = defaultdict(list)
    for term, gain in parts:
        gains[term].append(gain)
    totals = {term: math.fsum(alike) for term, alike in gains.items()}
    return {
        term: total
        for term, total in totals.items()
        if abs(total) > CANCELLED_RTOL * sum(map(abs, gains[term]))
    }


def transposed(equations: Equations) -> Equations:
    """The equations with every term reversed: each signal's sum lists those that read it."""
    readers: Equations = {name: {} for name in equations}
    for name, terms in equations.items():
        for (source, lag), gain in terms.items():
            readers.setdefault(source, {})[name, lag] = gain
    return readers


def by_source(terms: Sum) -> dict[str, dict[int, float]]:
    """For each signal in a sum, its gain at each lag, the shortest lag first."""
    taps: dict[str, dict[int, float]] = {source: {} for source, _ in terms}
    for (source, lag), gain in sorted(terms.items()):
        taps[source][lag] = gain
    return taps


def consecutive(lags: Iterable[int]) -> list[range]:
    """Increasing lags, as runs without a gap."""
    runs: list[range] = []
    for lag in lags:
        start = runs.pop().start if runs and runs[-1].stop == lag else lag
        runs.append(range(start, lag + 1))
    return runs


def inlined(equations: Equations, signals: Collection[str]) -> Equations:
    """The equations with each of `signals` replaced by its own sum. They must form no loop."""

    def expanded(terms: Sum) -> Iterator[tuple[Term, float]]:
        pending = list(reversed(terms.items()))
        while pending:
            (source, lag), gain = pending.pop()
            if source in signals:
                inner = reversed(equations[source].items())
                pending += [((name, lag + more), gain * factor) for (name, more), factor in inner]
            else:
                yield (source, lag), gain

    return {
        name: collected(expanded(terms)) for name, terms in equations.items() if name not in signals
    }


def linear_combination(equations: Equations, shares: dict[str, float]) -> Sum:
    """The right-hand sides of some signals, each times its share, added up."""
    return collected(
        (term, share * gain)
        for name, share in shares.items()
        for term, gain in equations[name].items()
    )


def dependencies(equations: Equations, start: Iterable[str]) -> set[str]:
    """The signals `start`, and all that they depend on."""
    found = set(start)
    pending = list(found)
    while pending:
        fresh = {source for source, _ in equations.get(pending.pop(), ())} - found
        found |= fresh
        pending += fresh
    return found


def simplified(equations: Equations, outputs: Collection[str]) -> Equations:
    """Without the signals that no output depends on, and those that only pass another on."""
    needed = dependencies(equations, outputs)
    kept = {name: terms for name, terms in equations.items() if name in needed}
    copies = {name for name, terms in kept.items() if len(terms) <= 1 and name not in outputs}
    return inlined(kept, copies)


def in_order(equations: Equations) -> list[str]:
    """The signals that have an equation, each after those whose present value it needs."""
    needs = {
        name: [source for source, lag in terms if lag == 0 and source in equations]
        for name, terms in equations.items()
    }
    return list(TopologicalSorter(needs).static_order())


def without_feedthrough(
    equations: Equations, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Equations, Floats]:
    """Equations that read only the past of `inputs`, and the direct gain that the outputs lose.

    Each signal is redefined without its feedthrough from the present inputs. An equation that
    reads a past value of that signal adds the feedthrough back, from the inputs' past.
    """
    unit = dict(zip(inputs, np.eye(len(inputs)), strict=True))
    shares: dict[str, Floats] = defaultdict(lambda: np.zeros(len(inputs)), unit)
    for name in in_order(equations):
        for (source, lag), gain in equations[name].items():
            if lag == 0:
                shares[name] += gain * shares[source]

    def last_value(name: str) -> Sum:
        added = {
            (inputs[j], 1): float(shares[name][j]) for j in map(int, shares[name].nonzero()[0])
        }
        return {(name, 1): 1.0} | added

    rest: Equations = {}

    def rewritten(terms: Sum) -> Iterator[tuple[Term, float]]:
        for (source, lag), gain in terms.items():
            if lag == 0 and source in unit:
                continue
            if lag == 0 or source in unit or not shares[source].any():
                yield (source, lag), gain
            elif lag == 1:
                yield from ((term, gain * factor) for term, factor in last_value(source).items())
            else:  # the whole value is formed first, so that it takes only one delay line
                rest[f"{source}#last"] = last_value(source)
                yield (f"{source}#last", lag - 1), gain

    for name, terms in equations.items():
        rest[name] = collected(rewritten(terms))
    return rest, np.array([shares[name] for name in outputs])


def with_inputs_delayed(equations: Equations, inputs: Collection[str]) -> Equations:
    """The equations for `inputs` that arrive one sample late. None may be read without a lag."""
    return {
        name: {(source, lag - (source in inputs)): gain for (source, lag), gain in terms.items()}
        for name, terms in equations.items()
    }


def longest_lags(equations: Equations) -> dict[str, int]:
    """For each signal whose past is read, how many samples of it must be kept."""
    lags: dict[str, int] = {}
    for terms in equations.values():
        for source, lag in terms:
            if lag > lags.get(source, 0):
                lags[source] = lag
    return lags
