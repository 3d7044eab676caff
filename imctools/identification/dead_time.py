"""The likelihood of a dead time under a noise model.

Whitened, a response is mostly the moment at which it starts. So this likelihood is jagged, like a
change point's: its curvature says little of its width, and its median is a better estimate than
its peak. It is found on a grid, with all other parameters giving way to first order.
"""

import numpy as np

from .._numerics.arrays import Floats
from .noise import EXACT
from .solution import Solution, orthonormalize, refine


def at_median_delay(solution: Solution, j: int) -> Solution:
    """The fit with the dead time of path `j` at the median of its likelihood."""
    delays, weights = _likelihood(solution, j)
    record, paths = solution.record, list(solution.paths)
    median = float(np.interp(0.5, np.cumsum(weights) - weights / 2, delays))
    deviation = np.sqrt(weights @ (delays - median) ** 2)
    if abs(median - paths[j].delay) <= deviation / 10:
        return solution
    bounds = record.delays.copy()
    bounds[j] = median
    found = refine(record._replace(delays=bounds), paths, solution.background)
    return Solution(record, found.paths, found.background)


def delay_error(solution: Solution, j: int) -> float:
    """The standard error that makes the interval around the dead time hold 97 % of its likelihood.

    That is more than 95 %, since the other parameters give way further than to first order.
    """
    delays, weights = _likelihood(solution, j)
    distances = np.abs(delays - solution.paths[j].delay)
    order = np.argsort(distances)
    return float(distances[order][np.searchsorted(np.cumsum(weights[order]), 0.97)]) / 2


def _likelihood(solution: Solution, j: int) -> tuple[Floats, Floats]:
    """Dead times around that of path `j`, and their likelihoods, which add up to 1."""
    record, path = solution.record, solution.paths[j]
    slope = solution.slopes[j][:1]
    if not slope.any():  # it is fixed, or borrowed
        return np.array(path.x[:1]), np.ones(1)
    rows = solution.used.sum()
    variance = solution.cost / rows + EXACT**2
    slopes = list(solution.slopes)
    slopes[j] = slopes[j][1:]  # all but the dead time's own
    basis = orthonormalize(
        np.vstack([*slopes, *solution.blocks_without_gains(j), solution.noise_slopes])
    )[0]

    def unexplained(signals: Floats) -> Floats:
        """What the other parameters cannot take up."""
        return signals - signals @ basis.T @ basis

    # Twelve times the standard error that the curvature gives, on either side.
    width = 12 * np.sqrt(variance) / np.linalg.norm(unexplained(slope))
    delays = path.delay + min(width, record.time[-1] / 10) * np.linspace(-1, 1, 41)
    delays = delays[(record.delays[j, 0] <= delays) & (delays <= record.delays[j, 1])]
    moved = (path.with_delay(delay) for delay in delays)
    effects = [solution.gains(j) @ one.responses(record.moves[j], record.time) for one in moved]
    responses = unexplained(solution.whiten(np.array(effects)))
    target = unexplained(solution.residual + solution.effect(j))
    scales = responses @ target / (np.sum(responses**2, axis=1) + EXACT**2)
    if record.fixed[j].gain is not None:
        scales[:] = 1.0
    costs = np.sum((target - scales[:, None] * responses) ** 2, axis=1) + EXACT**2 * rows
    weights = (costs / costs.min()) ** (-rows / 2)
    return delays, weights / weights.sum()
