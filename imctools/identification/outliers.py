"""What moved an output and is no response: spikes, and upsets.

A spike leaves its neighbours for a row or three. Spikes are suspected before the fit, which would
otherwise bend towards them, and judged after it. An upset is found in the fit's errors.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from .._numerics.arrays import Bools, Floats
from .solution import Solution

WINDOW = 7  # rows: their median ignores three
LEAST_HEIGHT = 0.05  # of the output's range: less does the fit no harm
MOST_ROWS = 0.05  # more than this share is the signal itself
OUTLIER_SIGMAS = 6.0  # normal noise goes so far once in 500 million rows
MISFIT_PEAK = 3.0  # the peak of a misfit is less than this times the error around it


def bridged(time: Floats, y: Floats) -> Floats:
    """The readings, with straight lines across the missing ones."""
    is_read = ~np.isnan(y)
    return np.interp(time, time[is_read], y[is_read])


def suspects(y: Floats, moves_at_once: bool) -> Bools:
    """The readings that may be spikes. If an input `moves_at_once`, a first rise is none."""
    is_read = ~np.isnan(y)
    read = y[is_read]
    median = median_filter(read, WINDOW, mode="mirror")
    if moves_at_once:
        median[:WINDOW] = median_filter(read[: 2 * WINDOW], WINDOW, mode="nearest")[:WINDOW]
    height = np.abs(read - median)
    is_high = height > max(
        OUTLIER_SIGMAS * _robust_std(np.diff(read)), LEAST_HEIGHT * np.ptp(median)
    )
    found = np.zeros(len(y), bool)
    found[is_read] = is_high & (np.ptp(median) > 0) & (is_high.mean() <= MOST_ROWS)
    return found


def spikes(error: Floats, suspected: Bools, solution: Solution) -> Bools:
    """Those of the suspects that the model does not explain. `error` is the simulation's."""
    around = median_filter(error, WINDOW, mode="mirror")
    least = OUTLIER_SIGMAS * solution.residual.std()
    if solution.background.noise:  # the error then holds the load
        return suspected & (np.abs(error - around) > least)
    return suspected & (np.abs(error) > least + MISFIT_PEAK * np.abs(around))


def sudden_shift(solution: Solution) -> Bools:
    """The rows of an open-loop test over which the output jumps to a new level by itself.

    Only the largest such jump is found, and only if the new level halves the squared error.
    """
    record = solution.record
    span = WINDOW // 2
    found = np.zeros(len(record.time), bool)
    sizes, explained = (
        np.abs(one[span:] - one[:-span]) for one in (solution.error, record.y - solution.error)
    )
    is_own = sizes > MISFIT_PEAK * maximum_filter1d(explained, WINDOW)
    if record.first_step is not None:  # just after one of a few steps, a jump is a misfit
        for moves, path in zip(record.moves, solution.paths, strict=True):
            for step in moves.large_steps():
                is_own &= (record.time[span:] <= step) | (record.time[:-span] > step + path.delay)
    first = int(np.argmax(sizes * is_own))
    if not is_own[first] or sizes[first] < max(
        OUTLIER_SIGMAS * _robust_std(sizes), LEAST_HEIGHT * np.ptp(record.y)
    ):
        return found
    found[first + 1 : first + span + 1] = True
    rest = record._replace(shifts=np.append(record.shifts, record.time[first + span])).rows(~found)
    shifted = Solution(rest, solution.paths, solution.background)
    is_sudden = abs(shifted.trend_weights[-1]) < 2 * sizes[first]
    return found & (is_sudden and shifted.cost < solution.cost / 2)


def jumps(y: Floats, is_response: Bools) -> Bools:
    """The rows over which an output under feedback jumps, with no excitation before them."""
    span = WINDOW // 2
    sizes = np.abs(np.append(np.zeros(span), y[span:] - y[:-span]))
    is_far = sizes > max(OUTLIER_SIGMAS * _robust_std(sizes), LEAST_HEIGHT * np.ptp(y))
    return maximum_filter1d(is_far & ~is_response, span, origin=span // 2)


def bursts(solution: Solution, ahead: int, is_response: Bools) -> Bools:
    """The rows around prediction errors that are far too large, in one row or in `ahead` rows.

    While the plant is in a response, such errors are a misfit, and must stay in the fit.
    """
    noise = solution.background.noise
    errors = solution.residual
    sums = [errors, uniform_filter1d(errors, ahead)]
    is_far = np.any([np.abs(one) > OUTLIER_SIGMAS * _robust_std(one) for one in sums], axis=0)
    size = np.abs(noise.errors_ahead(errors, ahead) if noise else errors)
    is_far &= maximum_filter1d(size, ahead) > LEAST_HEIGHT * np.ptp(solution.record.y)
    return maximum_filter1d(is_far & ~is_response, 2 * ahead + 1)


def _robust_std(noise: Floats) -> float:
    """The standard deviation of normal noise around 0, whatever a fifth of its values are."""
    return float(np.quantile(np.abs(noise), 0.8)) / 1.28
