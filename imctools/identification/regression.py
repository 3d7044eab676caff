"""The pulse-response terms of one output, with their covariance under coloured noise."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular
from scipy.signal import lfilter

from .._numerics.arrays import Floats

MAX_NOISE_ORDER = 20
SPARE_SAMPLES_PER_NOISE_TERM = 10
NOISE_PASSES = 3  # the estimate of the noise's colour changes little after the second
DEPENDENT_RTOL = 1e-9  # a lagged input that the others explain this well adds nothing
ROUNDING = 1e-10  # a residual this small, beside the output, is no noise


class DependentInputs(ValueError):
    """The inputs' past values are linearly dependent, so the terms cannot be told apart."""


class Regression(NamedTuple):
    """Terms ``(inputs * lags,)``, their covariance, and its degrees of freedom."""

    terms: Floats
    covariance: Floats
    freedom: int


def regress(u: Floats, y: Floats, lags: int) -> Regression:
    """Solve the correlation equations for ``y = constant + h * u + autoregressive noise``.

    The signals come centred and scaled to a standard deviation of 1.
    """
    fit = _solve(u, y, lags, np.ones(1))
    most = min(MAX_NOISE_ORDER, fit.freedom // SPARE_SAMPLES_PER_NOISE_TERM)
    for _ in range(NOISE_PASSES):
        pairs = zip(u, fit.terms.reshape(len(u), lags), strict=True)
        residual = y[lags - 1 :] - sum(np.convolve(row, h, "valid") for row, h in pairs)
        if residual.std() <= ROUNDING:
            break
        whitener = _whitener(residual - residual.mean(), most)
        if len(whitener) == 1:
            break
        try:
            fit = _solve(u, y, lags, whitener)
        except DependentInputs:  # the filter took out a frequency that the terms depend on
            break
    return fit


def _solve(u: Floats, y: Floats, lags: int, whitener: Floats) -> Regression:
    """Least squares after filtering every signal by `whitener`.

    The triangular factor R of the lagged inputs is their prewhitening filter, exact for this
    record. Its next column holds the correlations of the output with the whitened inputs.
    """
    order = len(whitener) - 1
    signals = lfilter(whitener, 1.0, np.vstack([u, y]))[:, order:]
    lagged = [sliding_window_view(row, lags)[:, ::-1] for row in signals[:-1]]
    columns = np.column_stack([*lagged, signals[-1, lags - 1 :]])
    columns -= columns.mean(axis=0)
    R = triangle(columns)
    if np.abs(np.diag(R)[:-1]).min() <= DEPENDENT_RTOL * np.sqrt(len(columns)):
        raise DependentInputs
    inverse = solve_triangular(R[:-1, :-1], np.eye(len(R) - 1))
    freedom = len(columns) - len(R) - order
    variance = max(R[-1, -1] ** 2 / freedom, ROUNDING**2)
    return Regression(inverse @ R[:-1, -1], variance * inverse @ inverse.T, freedom)


def _whitener(noise: Floats, most: int) -> Floats:
    """The autoregression, of the order up to `most` that Akaike's criterion prefers."""
    past = sliding_window_view(noise, most + 1)
    R = triangle(np.roll(past[:, ::-1], -1, axis=1))  # lags 1 to `most`, then the present
    unexplained = np.cumsum(np.square(R[::-1, -1]))[::-1]  # by order, from 0
    floor = ROUNDING**2 * len(past)
    order = np.argmin(len(past) * np.log(unexplained + floor) + 2 * np.arange(most + 1))
    weights = np.linalg.lstsq(R[:order, :order], R[:order, -1])[0]
    return np.concatenate([[1.0], -weights])


def triangle(columns: Floats) -> Floats:
    """The triangular factor of the columns, which is all that least squares needs of them."""
    return np.asarray(np.linalg.qr(columns, mode="r"))
