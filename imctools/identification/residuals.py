"""Tests on what a fit leaves unexplained."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._numerics.arrays import Floats
from .evidence import EXACT
from .held import FEW_MOVES
from .output_error import Solution, decompose

MAX_ROWS = 20_000
LAGS = 10
INPUT_LAGS = 60  # a misfit recalls older moves, and those foretell the next tick of a test signal
ROWS_PER_LAG = 8
LEAST_FEEDBACK = 0.01  # of what an input's own past leaves open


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

    white: Any
    independent: Any
    open_loop: Any


def check(residual: Floats, u: Floats, solution: Solution) -> ResidualChecks:
    """F tests on one output's residual."""
    error, (m, n) = np.nan_to_num(residual), u.shape
    lags = min(LAGS, n // (ROWS_PER_LAG * (m + 1)))
    if error.std() < 10 * EXACT or lags < 2:
        return ResidualChecks(1.0, 1.0, 1.0)
    rows, back = np.arange(lags, n, -(-n // MAX_ROWS)), np.arange(1, lags + 1)
    u = (u - u[:, :1]) / (np.ptp(u, axis=1, keepdims=True) + np.finfo(float).tiny)

    def past(signal: Floats, wait: int = 0) -> Floats:
        return signal[np.maximum(rows - wait - back[:, None], 0)]

    waits = [max(int(path.x[0]) - lags // 4, 0) for path in solution.paths]
    causes = np.vstack([past(signal, wait) for signal, wait in zip(u, waits, strict=True)])
    slopes = np.vstack(solution.slopes)  # the parameters' own errors depend on the inputs too
    expected = np.vstack([past(error), slopes[:, rows], slopes[:, rows - 1]])
    longer = np.arange(1, min(max(INPUT_LAGS // m, lags), n // (ROWS_PER_LAG * m)) + 1)
    inputs = np.vstack(u[:, np.maximum(rows - longer[:, None], 0)])
    noise = past(solution.residual, -1)  # between its samples a discrete model looks ahead
    busy = u[np.count_nonzero(np.diff(u), axis=1) >= FEW_MOVES]  # a controller moves often
    feedback = [_predicts(noise, one[rows], inputs, LEAST_FEEDBACK) for one in busy]
    return ResidualChecks(
        white=_predicts(past(error), error[rows], np.empty((0, len(rows)))),
        independent=_predicts(causes, error[rows], expected),
        open_loop=min(len(busy) * min(feedback), 1.0) if feedback else 1.0,
    )


def _predicts(more: Floats, target: Floats, known: Floats, least: float = 0.0) -> float:
    """The chance that `more` adds this much to `known` by luck; 1 if that is below `least`."""
    known = np.vstack([known, np.ones(len(target))])
    few, many = decompose(known)[0], decompose(np.vstack([known, more]))[0]
    before, after = (np.sum(np.square(target - b @ target @ b)) for b in (few, many))
    added, freedom = len(many) - len(few), len(target) - len(many)
    if not added or freedom < 1 or before - after <= max(least * before, EXACT**2 * len(target)):
        return 1.0
    return float(fdtrc(added, freedom, (before - after) / added * freedom / max(after, EXACT**2)))
