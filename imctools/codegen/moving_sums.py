"""Long sums over a delay line, at a cost that does not depend on their length.

A law that predicts across a dead time weighs every sample in it. That is so for an integrating or
unstable model, for feedforward, and for a controller that came as dense matrices. The weights are
then a piece of a model's pulse response, ``h(j) = c A**j b`` for ``0 <= j < L``, so the sum is
``c x`` with::

    x(k) = A x(k - 1) + b w(k) - A**L b w(k - L)

Rounding errors in x would stay for ever, or grow, where A has an integrator or an unstable pole.
So a second copy starts from zero and only takes samples in. After L samples it holds the same
sum, takes the place of x, and starts again.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .equations import Equations, Sum, by_source, collected, consecutive

MAX_ORDER = 6  # two lags, an integrator and a ramp need four
SHORTEST_SUM = (
    4 * MAX_ORDER
)  # fewer weights would fit whatever they are, and cost little as they are
MAX_GROWTH = 100.0  # of a rounding error, before it is replaced


class MovingSum(NamedTuple):
    """Every `length` samples, the signals `sums` take the values of `fresh`, which go to zero."""

    length: int
    sums: list[str]
    fresh: list[str]


class _Weights(NamedTuple):
    """The weights ``c A**j b``."""

    A: Floats
    b: Floats
    c: Floats


def with_moving_sums(
    equations: Equations, negligible: dict[tuple[str, str], float]
) -> tuple[Equations, list[MovingSum]]:
    """The equations with a recursion for each long sum that has one.

    The errors of a recursion's weights add up to less than the `negligible` gain in that sum.
    """
    result = dict(equations)
    found: list[MovingSum] = []
    for name, terms in equations.items():
        result[name] = dict(terms)
        for source, taps in by_source(terms).items():
            # A state's own last value stays where it is, since the state is found from it.
            for run in consecutive(lag for lag in taps if (source, lag) != (name, 1)):
                h = np.array([taps[lag] for lag in run])
                for lags, weights in _pieces(run, h, negligible[name, source]):
                    states = [f"{name}#{len(found)}#{k}" for k in range(len(weights.A))]
                    moving = MovingSum(len(lags), states, [f"{state}#fresh" for state in states])
                    found.append(moving)
                    result |= _recursions(moving, weights, source, lags)
                    for lag in lags:
                        del result[name][source, lag]
                    result[name] |= _weighted(states, weights.c, 0)
    return result, found


def _recursions(moving: MovingSum, weights: _Weights, source: str, lags: range) -> Equations:
    leaving = weights.b
    for _ in lags:  # squaring would lose digits
        leaving = weights.A @ leaving
    equations = {}
    for k, row in enumerate(weights.A):
        enters = {(source, lags.start): float(weights.b[k])}
        leaves = {(source, lags.stop): -float(leaving[k])}
        equations[moving.sums[k]] = enters | leaves | _weighted(moving.sums, row, 1)
        equations[moving.fresh[k]] = enters | _weighted(moving.fresh, row, 1)
    return equations


def _weighted(signals: list[str], gains: Floats, lag: int) -> Sum:
    return collected(
        ((name, lag), gain) for name, gain in zip(signals, gains.tolist(), strict=True)
    )


def _pieces(lags: range, h: Floats, tolerance: float) -> Iterator[tuple[range, _Weights]]:
    """The longest stretches of the weights `h` that are cheaper as a recursion."""
    start = 0
    while len(h) - start >= SHORTEST_SUM:
        rest = h[start:]
        length = _longest_fit(rest, tolerance)
        weights = _fit(rest[:length], tolerance) if length else None
        if weights is not None and _terms(len(weights.A)) < length:
            yield lags[start : start + length], weights
            start += length
        else:  # the stretch may only begin badly, with a few weights of another kind
            start += 1 + length // SHORTEST_SUM


def _terms(order: int) -> int:
    """The number of products in both copies of a recursion, and in reading one."""
    return 2 * order**2 + 4 * order


def _longest_fit(h: Floats, tolerance: float) -> int:
    """How many of the first weights fit one recursion; 0 if too few do."""
    if _fit(h[:SHORTEST_SUM], tolerance) is None:
        return 0
    if _fit(h, tolerance) is not None:
        return len(h)
    lengths = range(SHORTEST_SUM, len(h))
    return lengths[bisect_left(lengths, True, key=lambda n: _fit(h[:n], tolerance) is None) - 1]


def _fit(h: Floats, tolerance: float) -> _Weights | None:
    """The recursion of least order, from the shift that maps the weights' Hankel matrix on itself.

    Its columns are spread unevenly over half the weights, so that slow modes differ in them and no
    oscillation is hidden by their spacing.
    """
    offsets = np.unique(np.round(np.linspace(0, 1, 3 * MAX_ORDER) ** 2 * (len(h) // 2))).astype(int)
    hankel = h[np.arange(len(h) - offsets[-1])[:, None] + offsets]
    directions = np.linalg.svd(hankel, full_matrices=False)[0]
    for order in range(1, MAX_ORDER + 1):
        basis = directions[:, :order]
        A = np.eye(order) + np.linalg.lstsq(basis[:-1], np.diff(basis, axis=0))[0]
        powers = _powers(A, len(h))
        if not np.abs(powers).max() <= MAX_GROWTH:
            continue
        c = basis[0] / np.abs(basis).max()
        rows = c @ powers
        b = np.linalg.lstsq(rows, h)[0]
        if np.abs(rows @ b - h).sum() <= tolerance:
            return _Weights(A, b, c)
    return None


@np.errstate(all="ignore")
def _powers(A: Floats, count: int) -> Floats:
    powers = np.eye(len(A))[None]
    while len(powers) < count:
        powers = np.concatenate([powers, powers @ (powers[-1] @ A)])
    return powers[:count]
