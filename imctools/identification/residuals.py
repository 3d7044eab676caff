"""Tests on what a fit leaves unexplained."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._numerics.arrays import Floats
from .held import FEW_MOVES
from .noise import EXACT
from .solution import Solution, orthonormalize

MAX_ROWS = 20_000  # a longer record is thinned to these
LAGS = 10  # of each signal in a test,
ROWS_PER_LAG = 8  # as far as the rows allow
INPUT_LAGS = 60  # a misfit recalls older moves, and those foretell the next tick of a test signal
LEAST_FEEDBACK = 0.01  # of what an input's own past leaves open: less biases nothing


class ResidualChecks(NamedTuple):
    """For each check, the chance that a sound fit leaves so strong a pattern. Below 0.01 is a sign.

    Attributes
    ----------
    white
        The residual's past does not predict it. Colour is common, and the errors allow for it.
    independent
        The inputs' past does not predict it. If it does, the structure misses some dynamics.
    open_loop
        The residual does not predict the inputs. If it does, a controller was acting.
    """

    white: float | Floats
    independent: float | Floats
    open_loop: float | Floats


def check_residual(residual: Floats, solution: Solution) -> ResidualChecks:
    """F tests on one output's residual, in the manner of Granger's test of causality."""
    error = np.nan_to_num(residual)
    record = solution.record
    u = np.array([one.level[one.latest(record.time)[0]] for one in record.moves])
    m, n = u.shape
    lags = min(LAGS, n // (ROWS_PER_LAG * (m + 1)))
    if error.std() < 10 * EXACT or lags < 2:
        return ResidualChecks(1.0, 1.0, 1.0)
    rows = np.arange(lags, n, -(-n // MAX_ROWS))
    u = (u - u[:, :1]) / (np.ptp(u, axis=1, keepdims=True) + np.finfo(float).tiny)

    def past(signal: Floats, delay: int = 0, count: int = lags) -> Floats:
        return signal[np.maximum(rows - delay - np.arange(1, count + 1)[:, None], 0)]

    white = f_test(past(error), error[rows], [])

    delays = [max(int(path.delay / record.spacing) - lags // 4, 0) for path in solution.paths]
    causes = np.vstack([past(signal, delay) for signal, delay in zip(u, delays, strict=True)])
    slopes = np.vstack(solution.slopes)  # the parameters' own errors depend on the inputs too
    expected = [past(error), slopes[:, rows], slopes[:, rows - 1]]
    independent = f_test(causes, error[rows], expected)

    count = min(max(INPUT_LAGS // m, lags), n // (ROWS_PER_LAG * m))
    inputs = [past(signal, count=count) for signal in u]
    noise = past(solution.residual, -1)  # between its samples a discrete model looks ahead
    busy = u[np.count_nonzero(np.diff(u), axis=1) >= FEW_MOVES]  # a controller moves often
    feedback = [len(busy) * f_test(noise, one[rows], inputs, LEAST_FEEDBACK) for one in busy]
    return ResidualChecks(white, independent, min([1.0, *feedback]))


def f_test(more: Floats, target: Floats, known: list[Floats], least: float = 0.0) -> float:
    """The chance that `more` adds this much to `known` by luck; 1 if that is below `least`."""
    known = [*known, np.ones(len(target))]
    few, many = (orthonormalize(np.vstack(signals))[0] for signals in (known, [*known, more]))
    before, after = (np.sum(np.square(target - basis @ target @ basis)) for basis in (few, many))
    added = len(many) - len(few)
    freedom = len(target) - len(many)
    if not added or freedom < 1 or before - after <= max(least * before, EXACT**2 * len(target)):
        return 1.0
    return float(fdtrc(added, freedom, (before - after) / added * freedom / max(after, EXACT**2)))
