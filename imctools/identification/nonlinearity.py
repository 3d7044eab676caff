"""Whether the gain depends on the level of an input, as it does behind most valves."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .held import FEW_MOVES, Moves, through_backlash
from .noise import EXACT
from .record import REST
from .selection import identify
from .solution import Solution, orthonormalize
from .structures import FOPDT


class LocalGains(NamedTuple):
    """The gain between each two `levels` of a scaled input, and its standard error."""

    levels: Floats
    gains: Floats
    errors: Floats

    def least_ratio(self, sigmas: float) -> float:
        """The greatest gain over the least, if each is so many standard errors nearer the other."""
        sizes = self.gains * np.sign(np.sum(self.gains / self.errors))
        least = np.min(sizes + sigmas * self.errors)
        return float(np.max(sizes - sigmas * self.errors) / least) if least > 0 else np.inf


def local_gains(solution: Solution, j: int, before: Floats) -> LocalGains | None:
    """The gains of path `j`, or None if its input has too few levels or the gains agree.

    `before` holds the input before each test. A staircase has a gain for each stair, and any
    other input one for each third of its range.
    """
    moves, path = solution.record.moves[j], solution.paths[j]
    moves = through_backlash(moves, path.backlash) if path.backlash else moves
    u = moves.level + before[np.cumsum(moves.begins_test) - 1]
    seen = u[moves.latest(solution.record.time - path.delay)[0]]
    levels = np.unique(np.append(seen, before).round(9))
    if len(levels) > FEW_MOVES:
        levels = np.linspace(levels[0], levels[-1], 4)
    # A small stair has little effect of its own, and would take up any misfit.
    is_apart = np.diff(levels[:-1], prepend=-np.inf) >= np.ptp(levels) / FEW_MOVES
    levels = np.append(levels[:-1][is_apart], levels[-1])
    if len(levels) > 2 and levels[-1] - levels[-2] < np.ptp(levels) / FEW_MOVES:
        levels = np.delete(levels, -2)
    if len(levels) < 3:
        return None
    parts = [np.clip(u, low, high) for low, high in pairwise(levels)]
    sizes = np.array([np.diff(part, prepend=0.0) * ~moves.begins_test for part in parts])
    found, left = _regression(solution, j, levels, sizes)
    if not solution.background.noise and left > solution.cost / 2:
        return None
    if solution.background.noise or len(solution.paths) > 1 or path.form.integrates:
        return found
    # The linear fit has bent its dynamics to the misfit. Find them again behind the right curve.
    for _ in range(2):
        curved = Moves(
            moves.time, found.gains @ sizes / np.abs(found.gains).max(), moves.begins_test
        )
        straight = identify(solution.record._replace(moves=[curved]), [FOPDT], [REST])
        found = _regression(straight, j, levels, sizes)[0]
    return found


def _regression(
    solution: Solution, j: int, levels: Floats, sizes: Floats
) -> tuple[LocalGains, float]:
    """The gains of the parts of an input, with all else giving way to first order, and the cost."""
    record = solution.record
    path = solution.paths[j]._replace(backlash=0.0)  # the sizes have been through it already
    moves = record.moves[j]
    numerator = solution.gains(j) / (solution.gains(j)[0] or 1.0)
    parts = [
        path.responses(Moves(moves.time, one, moves.begins_test), record.time) for one in sizes
    ]
    responses = solution.whiten(numerator @ np.array(parts))
    known = [
        *solution.blocks_without_gains(j),
        *solution.slopes,
        solution.trends,
        solution.noise_slopes,
    ]
    basis, weights = orthonormalize(
        np.vstack([responses, orthonormalize(np.vstack(known))[0]]), whole=True
    )
    target = solution.residual + solution.effect(j)
    left = target - basis @ target @ basis
    own = weights[:, : len(sizes)]
    covariance = solution.covariance_behind(left, basis)(own.T @ basis)
    errors = np.sqrt(np.diag(covariance)) + EXACT
    return LocalGains(levels, basis @ target @ own, errors), left @ left
