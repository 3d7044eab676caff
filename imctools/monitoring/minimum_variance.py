"""The part of the control error that no feedback could have removed (Harris, 1989)."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_toeplitz

from .._numerics.arrays import Floats

LEAST_HORIZONS = 10  # in a record from which the index is estimated


def horizon_of(delay: float) -> int:
    """The d of Harris's index: a dead time in samples, rounded up, and at least 1."""
    return max(int(np.ceil(delay - 1e-6)), 1)


def harris_index(error: Floats, horizon: int) -> float:
    """The least variance over the error's mean square, or 0 if the error cannot show it."""
    if not error.any() or len(error) < LEAST_HORIZONS * horizon:
        return 0.0
    return least_variance(error, horizon) / float(np.mean(error**2))


def least_variance(error: Floats, horizon: int) -> float:
    """The variance of the error of the best linear forecast of `error`, `horizon` samples ahead.

    Whatever enters within the dead time reaches the measurement under any controller, and a
    perfect one cancels all that could have been forecast.
    """
    samples = len(error)
    order = min(int(np.clip(2 * horizon, 30, 200)), samples // 20 + 1)
    size = next_fast_len(samples + horizon + order, real=True)
    centered = error - error.mean()
    if not centered.any():
        return 0.0
    spectrum = rfft(centered, size)
    covariance = irfft(np.abs(spectrum) ** 2, size)[: horizon + order]
    weights = solve_toeplitz(covariance[:order], covariance[horizon:])
    forecast = irfft(spectrum * rfft(weights, size), size)
    missed = centered[horizon + order - 1 :] - forecast[order - 1 : samples - horizon]
    return float(missed @ missed / (len(missed) - order))
