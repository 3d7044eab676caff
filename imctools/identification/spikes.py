"""Readings that leave their neighbours for a row or three, and that no model explains.

They are suspected before the fit, which would otherwise bend towards them, and judged after it.
"""

import numpy as np
from scipy.ndimage import median_filter

from .._numerics.arrays import Floats
from .output_error import FINAL_RTOL, Solution, refine

WINDOW = 7  # rows: their median ignores three
USUAL_QUANTILE, USUAL_CHANGES = 0.8, 4.0  # for white noise, seven standard deviations
LEAST_HEIGHT = 0.05  # of the output's range
MOST_ROWS = 0.05  # more than this share is the signal itself
SIGMAS, SHOULDERS = 6.0, 3.0


def smoothed(y: Floats) -> Floats:
    """The output, with the median of its neighbours in place of each suspect."""
    middle = _middle(y)
    usual = np.quantile(np.abs(np.diff(y)), USUAL_QUANTILE)
    suspect = np.abs(y - middle) > max(USUAL_CHANGES * usual, LEAST_HEIGHT * np.ptp(middle))
    return np.where(suspect, middle, y) if np.ptp(middle) and suspect.mean() <= MOST_ROWS else y


def judged(solution: Solution, heights: Floats) -> Solution:
    """Fit again with the suspects that are no spikes. They stood `heights` above the record."""
    record = solution.record
    if not record.spikes.any():
        return solution
    error = record.y + heights - solution.predict(record.time)
    # The peak of a misfit has shoulders, which a spike has not.
    shoulders = SHOULDERS * np.abs(_middle(error))
    spikes = record.spikes & (np.abs(error) > SIGMAS * solution.residual.std() + shoulders)
    record = record._replace(y=record.y + heights * ~spikes, spikes=spikes)
    return refine(record, solution.paths, solution.start, FINAL_RTOL)


def _middle(signal: Floats) -> Floats:
    return np.asarray(median_filter(signal, WINDOW, mode="mirror"))
