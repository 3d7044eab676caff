"""Coordinates in which a slow controller keeps its digits.

When the sampling time is short, poles and zeros crowd towards z = 1, and the coefficients of a
difference equation nearly cancel. What a PID integrates can be a millionth of their size, which
single precision cannot hold. In the difference operator, ``delta = z - 1``, the coefficients are
those of a continuous system, and each state changes by a small increment.
"""

from collections.abc import Collection, Iterator, Sequence
from math import comb

import numpy as np

from .equations import (
    Equations,
    Sum,
    Term,
    by_source,
    collected,
    inlined,
    linear_combination,
    longest_lags,
    transposed,
)
from .probing import negligible_gains

MAX_ORDER = 6  # beyond it the binomial coefficients cost more digits than slow poles do
SLOW_DECAY = 1e-3  # a state's decay in one sample; to invert it takes a gain of a thousand


def in_delta_form(equations: Equations) -> Equations:
    """Each short difference equation as states in the difference operator.

    The numerator becomes part of the state equations. If it is in the signal's own equation, that
    gives the observer form. If it is in the equations that read the signal, the same step on the
    transposed equations gives the controller form.
    """
    readers = transposed(equations)
    recursive = [name for name, terms in equations.items() if _order(name, terms)]
    on_readers = [
        name
        for name in recursive
        if _has_difference(name, readers[name]) and not _has_difference(name, equations[name])
    ]
    result = dict(equations)
    for name in recursive:
        terms = equations[name]
        if name not in on_readers and (_order(name, terms) > 1 or _has_difference(name, terms)):
            result |= _observer_form(name, terms)
    readers = transposed(result)
    for name in on_readers:
        readers |= _observer_form(name, readers[name])
    inputs = set(transposed(equations)) - set(equations)
    return {name: terms for name, terms in transposed(readers).items() if name not in inputs}


def with_output_states(
    equations: Equations, outputs: Sequence[str], filters: Collection[str]
) -> Equations:
    """Let each output's sum of very slow states be a state itself, in place of one of `filters`.

    The inverse of a slow model is a high gain on the small difference between the filter's state
    and the model's. Formed anew in each sample, that difference would keep few digits.
    """
    for output in outputs:
        gains = {
            name: gain
            for (name, lag), gain in equations[output].items()
            if lag == 0 and abs(equations.get(name, {}).get((name, 1), 0) - 1) < SLOW_DECAY
        }
        lags = longest_lags(equations)
        replaceable = [name for name in gains if name in filters and lags[name] == 1]
        if len(gains) < 2 or not replaceable:
            continue
        negligible = negligible_gains(equations, outputs)
        old = max(replaceable, key=lambda name: abs(gains[name]) / negligible[output, name])
        new = f"{output}#states"
        others = {(name, 0): -gain / gains[old] for name, gain in gains.items() if name != old}
        changed = {
            new: linear_combination(equations, gains),
            old: others | {(new, 0): 1 / gains[old]},
        }
        equations = inlined(equations | changed, [old])
    return equations


def _order(name: str, terms: Sum) -> int:
    """The order of a signal's recursion on its last few values; 0 if it has none."""
    lags = sorted(lag for source, lag in terms if source == name)
    return len(lags) if lags == list(range(1, min(len(lags), MAX_ORDER) + 1)) else 0


def _has_difference(name: str, terms: Sum) -> bool:
    """True if two successive values of another signal enter with opposite signs."""
    return any(
        source != name and gain * terms.get((source, lag + 1), 0.0) < 0
        for (source, lag), gain in terms.items()
    )


def _observer_form(name: str, terms: Sum) -> Equations:
    """``v = x[0] + b[0] w`` and ``delta x[j] = x[j + 1] - a[j + 1] v + b[j + 1] w``.

    Here a and b are the coefficients of the denominator and the numerator, in falling powers of
    delta. In the increments, v is replaced by its sum.
    """
    n = _order(name, terms)
    # Row k has the coefficients of z**(n - k) = (delta + 1)**(n - k).
    powers = np.array([[comb(n - k, n - j) for j in range(n + 1)] for k in range(n + 1)], float)
    taps = by_source(terms)
    a = np.append(1.0, [-gain for gain in taps.pop(name).values()])[:, None] * powers
    states = [f"{name}#{j}" for j in range(n)]

    def increment(j: int) -> Iterator[tuple[Term, float]]:
        denominator = collected(((states[0], 1), -part) for part in a[:, j + 1].tolist())
        yield from denominator.items()
        if j + 1 < n:
            yield (states[j + 1], 1), 1.0
        for (source, lag), k, gain in _numerators(taps, n):
            yield (source, lag + 1), gain * float(powers[k, j + 1])
            if k == 0:
                yield (source, lag + 1), gain * denominator.get((states[0], 1), 0.0)

    direct = {term: gain for term, k, gain in _numerators(taps, n) if k == 0}
    equations = {x: collected([((x, 1), 1.0), *increment(j)]) for j, x in enumerate(states)}
    return equations | {name: direct | {(states[0], 0): 1.0}}


def _numerators(taps: dict[str, dict[int, float]], n: int) -> Iterator[tuple[Term, int, float]]:
    """Each tap as a delayed signal, a further lag of at most `n`, and its gain.

    Taps that lie within `n` samples share one delayed signal, so that their gains are combined.
    """
    for source, gains in taps.items():
        last = max(gains)
        is_short = last - min(gains) <= n
        for lag, gain in gains.items():
            delay = max((last if is_short else lag) - n, 0)
            yield (source, delay), lag - delay, gain
