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
from .noise import EXACT
from .record import Record
from .regression import triangular_factor
from .residuals import MAX_ROWS
from .solution import Solution

FIRST_TERMS_TRIED = 12  # just before the parametric dead time, and as many again further back
LOG_SCALES = (-10, 15)  # of the prior over the noise: from no response to noise-free data
LEAST_LOG_DECAY = -1.5  # in steps: a faster response is a single term


class DiscreteSize(NamedTuple):
    """A discrete model's step, and its numbers of terms for each input and of past outputs."""

    step: float
    terms: int
    past: int
    skip: float  # rows before this time depend on unrecorded inputs, and are not fitted


class DifferenceEquation(NamedTuple):
    """``a(q) y = sum(b[j](q) u[j])`` in powers of the delay by one step, from the power 0."""

    a: Floats
    b: Floats
    step: float
    gain_errors: Floats

    def forced(self, record: Record) -> Floats:
        """The response to the recorded moves, from rest."""
        grid = self.step * np.arange(record.time[-1] / self.step + 1)
        inputs = [_mean(moves, grid, self.step) for moves in record.moves]
        y = np.sum([lfilter(b, self.a, u) for b, u in zip(self.b, inputs, strict=True)], axis=0)
        return np.interp(record.time, grid, y)


def regularized(solution: Solution, y: Floats, size: DiscreteSize) -> DifferenceEquation:
    """Fit `y`, which starts at rest at 0 or has its start skipped, to the inputs of a solution.

    The terms of an input follow a dead time of at most the solution's.
    """
    step, terms, past, skip = size
    record = solution.record
    rows = np.flatnonzero(record.age() >= skip)[:: -(-len(y) // MAX_ROWS)]
    time = record.time[rows, None]
    delays = [int(path.delay / step + EXACT) for path in solution.paths]
    lags = [np.arange(max(delay - terms, 0) + 1, delay + terms + 1) for delay in delays]
    blocks = [_mean(u, time - step * k, step) for u, k in zip(record.moves, lags, strict=True)]
    if past:
        blocks.append(np.interp(time - step * np.arange(1, past + 1), record.time, y, left=0.0))
    columns = np.column_stack([*blocks, y[rows]])
    if not past:  # whiten the noise, whose colour an FIR model must not take for dynamics
        noise = solution.residual[rows]
        colour = noise[1:] @ noise[:-1] / (noise @ noise + EXACT**2 * len(noise))
        columns = columns[1:] - colour * columns[:-1]
    found, root = _posterior(columns, [block.shape[1] for block in blocks], terms)

    edges = np.cumsum([len(k) for k in lags])
    *numerators, feedback = np.split(found, edges)
    a = np.append(1.0, -feedback)
    b = np.zeros((len(lags), max(delays) + terms + 1))
    for row, k, values in zip(b, lags, numerators, strict=True):
        row[k] = values
    *of_b, of_a = (part.sum(axis=0) for part in np.split(root, edges))
    errors = np.linalg.norm(of_b + b.sum(axis=1, keepdims=True) / a.sum() * of_a, axis=1)
    return DifferenceEquation(a, b, step, errors / abs(a.sum()))


def _mean(moves: Moves, start: Floats, step: float) -> Floats:
    """The mean of a held input over one step from each time."""
    return (moves.integral(start + step) - moves.integral(start)) / step


def _posterior(columns: Floats, sizes: list[int], terms: int) -> tuple[Floats, Floats]:
    """The likeliest weights of blocks of columns in the last one, and a root of their covariance.

    The hyperparameters are the logarithms of each block's scale and of the decay time. A block
    that has more than `terms` columns may begin with zeros.
    """
    rows = len(columns)
    data = triangular_factor(columns - columns.mean(axis=0))

    def factor(hyper: Floats, zeros: list[int]) -> tuple[Floats, Floats]:
        """A root of the prior, and the triangular factor of the regression on its weights."""
        *scales, decay_time = np.exp(hyper)
        blocks = zip(scales, sizes, zeros, strict=True)
        prior = block_diag(*(scale * _kernel_root(n, k, decay_time) for scale, n, k in blocks))
        weighted = np.column_stack([data[:, :-1] @ prior, data[:, -1]])
        stacked = np.vstack([weighted, np.eye(prior.shape[1], prior.shape[1] + 1)])
        return prior, triangular_factor(stacked)

    def cost(hyper: Floats, zeros: list[int]) -> float:
        """Minus the logarithm of the marginal likelihood."""
        *pivots, left = np.abs(np.diag(factor(hyper, zeros)[1]))
        return np.log(pivots).sum() + rows * np.log(left + EXACT * rows**0.5)

    def tuned(hyper: Floats, zeros: list[int]) -> Floats:
        bounds = [LOG_SCALES] * len(sizes) + [(LEAST_LOG_DECAY, np.log(max(sizes)))]
        first = np.clip(hyper, *np.transpose(bounds))
        return minimize(cost, first, (zeros,), bounds=bounds, options={"eps": 1e-4, "ftol": 1e-6}).x

    zeros = [0] * len(sizes)
    hyper = tuned(np.append(np.zeros(len(sizes)), np.log(terms / 8)), zeros)
    for j, spare in enumerate(size - terms for size in sizes):
        options = {*np.linspace(0, spare, FIRST_TERMS_TRIED).round().astype(int)}
        options |= {*range(spare)[-FIRST_TERMS_TRIED:]}
        tried = [[*zeros[:j], option, *zeros[j + 1 :]] for option in options]
        zeros = min(tried, key=lambda one: cost(hyper, one))
    prior, R = factor(tuned(hyper, zeros), zeros)
    root = solve_triangular(R[:-1, :-1], prior.T, trans="T").T
    return root @ R[:-1, -1], root * R[-1, -1] / rows**0.5


def _kernel_root(size: int, zeros: int, decay_time: float) -> Floats:
    """A square root of the kernel, after rows of zeros."""
    variance = np.exp(-np.arange(size - zeros) / decay_time)
    root = np.triu(np.tile(np.sqrt(-np.diff(variance, append=0.0)), (size - zeros, 1)))
    return np.pad(root, [(zeros, 0), (0, 0)])
