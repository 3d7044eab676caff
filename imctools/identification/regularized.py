"""FIR and ARX models, drawn towards smooth decay as far as the data's likelihood asks.

The prior is the "tuned/correlated" kernel: the covariance of terms k and l is ``c decay**max(k,
l)``. Its scales, its decay and each input's first term maximize the marginal likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import minimize
from scipy.signal import lfilter

from .._numerics.arrays import Floats
from .held import Moves
from .output_error import Record
from .regression import triangle

MAX_ROWS = 20_000
FIRST_TERMS_TRIED = 12
ROUNDING = 1e-6  # of the output's spread


class Sampling(NamedTuple):
    """A discrete model's step, its terms for each input, and its past outputs.

    Rows before the time `skip` depend on unrecorded inputs, and are not fitted.
    """

    step: float
    terms: int
    past: int
    skip: float


class Polynomials(NamedTuple):
    """``a(q) y = sum(b[j](q) u[j])`` in powers of the delay by one step, from the power 0."""

    a: Floats
    b: Floats
    gain_errors: Floats
    sampling: Sampling

    def forced(self, moves: list[Moves], time: Floats) -> Floats:
        step = self.sampling.step
        grid = step * np.arange(time[-1] / step + 1)
        parts = [
            lfilter(b, self.a, _mean(u, grid, step)) for b, u in zip(self.b, moves, strict=True)
        ]
        return np.interp(time, grid, np.sum(parts, axis=0))


def regularized(record: Record, delays: Floats, noise: Floats, sampling: Sampling) -> Polynomials:
    """Fit a record that starts at rest at 0, or whose start is skipped.

    The terms of an input follow a dead time of at most its entry in `delays`. `noise` is the
    residual of another fit, whose colour an FIR model must not take for dynamics.
    """
    step, terms, past, skip = sampling
    some = slice(np.searchsorted(record.time, skip), None, -(-len(record.time) // MAX_ROWS))
    rows, noise = record.rows(some), noise[some]
    waits = (delays / step + 1e-6).astype(int)
    ages = [step * np.arange(max(wait - terms, 0) + 1, wait + terms + 1) for wait in waits]
    blocks = [
        _mean(one, rows.time[:, None] - age, step)
        for one, age in zip(record.moves, ages, strict=True)
    ]
    earlier = rows.time[:, None] - step * np.arange(1, past + 1)
    blocks += [np.interp(earlier, record.time, record.y, left=0.0)] * bool(past)
    columns = np.column_stack([*blocks, rows.y])
    if not past:
        colour = noise[1:] @ noise[:-1] / (noise @ noise + ROUNDING**2 * len(noise))
        columns = columns[1:] - colour * columns[:-1]
    evidence = _Evidence(triangle(columns - columns.mean(axis=0)), len(columns))

    sizes = [block.shape[1] for block in blocks]
    firsts, knobs = [0] * len(blocks), np.append(np.zeros(len(blocks)), np.log(terms / 8))
    knobs = evidence.tuned(sizes, firsts, knobs)
    for j in range(len(waits)):
        options = np.unique(np.linspace(0, sizes[j] - terms, FIRST_TERMS_TRIED).round()).astype(int)
        near = np.arange(max(sizes[j] - terms - FIRST_TERMS_TRIED, 0), sizes[j] - terms)
        tried = [[*firsts[:j], first, *firsts[j + 1 :]] for first in {*options, *near}]
        firsts = min(tried, key=lambda one: evidence.cost(sizes, one, knobs))
    found, factor = evidence.terms(sizes, firsts, evidence.tuned(sizes, firsts, knobs))

    edges = np.cumsum(sizes[: len(waits)])
    *numerators, feedback = np.split(found, edges)
    b = np.zeros((len(waits), waits.max() + terms + 1))
    for row, age, values in zip(b, ages, numerators, strict=True):
        row[np.rint(age / step).astype(int)] = values
    a = np.append(1.0, -feedback)
    *own, shared = (part.sum(axis=0) for part in np.split(factor, edges))
    errors = np.linalg.norm(own + b.sum(axis=1, keepdims=True) / a.sum() * shared, axis=1)
    return Polynomials(a, b, errors / abs(a.sum()), sampling)


def _mean(moves: Moves, start: Floats, step: float) -> Floats:
    """The mean of a held input over one step from each time."""
    return (moves.integral(start + step) - moves.integral(start)) / step


class _Evidence(NamedTuple):
    """A regression as the triangular factor of its columns, the output last."""

    triangle: Floats
    rows: int

    def _solve(self, sizes: list[int], firsts: list[int], knobs: Floats) -> tuple[Floats, Floats]:
        """A root of the prior, and the triangle of its weights.

        `knobs` are the logarithms of each block's scale, then of the decay time.
        """
        blocks = zip(sizes, firsts, np.exp(knobs[:-1]), strict=True)
        root = block_diag(*(c * _root(n, first, np.exp(knobs[-1])) for n, first, c in blocks))
        data = np.column_stack([self.triangle[:, :-1] @ root, self.triangle[:, -1]])
        return root, triangle(np.vstack([data, np.eye(root.shape[1], root.shape[1] + 1)]))

    def cost(self, sizes: list[int], firsts: list[int], knobs: Floats) -> float:
        """Minus the logarithm of the marginal likelihood."""
        *weights, left = np.abs(np.diag(self._solve(sizes, firsts, knobs)[1]))
        return float(np.log(weights).sum() + self.rows * np.log(left + ROUNDING * self.rows**0.5))

    def terms(self, sizes: list[int], firsts: list[int], knobs: Floats) -> tuple[Floats, Floats]:
        """The most likely terms, and a root of their covariance."""
        root, R = self._solve(sizes, firsts, knobs)
        factor = solve_triangular(R[:-1, :-1], root.T, trans="T").T
        return factor @ R[:-1, -1], factor * R[-1, -1] / self.rows**0.5

    def tuned(self, sizes: list[int], firsts: list[int], knobs: Floats) -> Floats:
        limits = [(-10, 15)] * len(sizes) + [(-1.5, np.log(max(sizes)))]
        found = minimize(
            lambda x: self.cost(sizes, firsts, x),
            np.clip(knobs, *np.transpose(limits)),
            bounds=limits,
            options={"eps": 1e-4, "ftol": 1e-6},
        )
        return np.asarray(found.x)


def _root(size: int, first: int, decay_time: float) -> Floats:
    """A square root of the kernel, with rows of zeros for the terms before the first."""
    variance = np.exp(-np.arange(size - first) / decay_time)
    root = np.triu(np.tile(np.sqrt(-np.diff(variance, append=0.0)), (size - first, 1)))
    return np.pad(root, [(first, 0), (0, 0)])
