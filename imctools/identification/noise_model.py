r"""A model of the noise and of a load that drifts, and the prediction errors under it.

.. math:: (1 - q^{-1}) A(q) \, v = C(q) \, e

The left side turns `v` into a moving average, whose covariance is a band matrix. Its Cholesky
factor gives the innovations `e` and the exact likelihood, however the record is broken up. Noise
that does not drift is the case of a root of C at 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.signal import fftconvolve, lfilter

from .._numerics.arrays import Bools, Floats

MOST_POLES = 3  # of A: a load with two lags, behind an integrating plant


class NoiseModel(NamedTuple):
    """`x` holds the inverse hyperbolic tangents of the reflection coefficients of A, then of C.

    Any values give stable polynomials, and near the unit circle they are a logarithmic scale.
    """

    poles: int
    x: tuple[float, ...]

    def polynomials(self) -> tuple[Floats, Floats]:
        """The left side's and the right side's, in ascending powers of the delay."""
        reflections = np.tanh(self.x).tolist()
        left = _polynomial(reflections[: self.poles])
        return np.convolve([1.0, -1.0], left), _polynomial(reflections[self.poles :])

    def extended(self, root: float) -> "NoiseModel":
        """The same noise with one more pole at `root`, and a zero that nearly cancels it."""
        left, right = _polynomial(np.tanh(self.x[: self.poles]).tolist()), self.polynomials()[1]
        pair = np.convolve(left, [1, -root]), np.convolve(right, [1, (1 - root) / 5 - root])
        return NoiseModel(self.poles + 1, (*_parameters(pair[0]), *_parameters(pair[1])))

    def errors_ahead(self, innovations: Floats, rows: int) -> Floats:
        """The errors of predictions that look this many rows ahead."""
        left, right = self.polynomials()
        impulse = lfilter(right, left, np.eye(1, rows)[0])
        return fftconvolve(innovations, impulse)[: len(innovations)]


class Whitening:
    """The map from signals to their innovations. It gives 0 in rows that are not `counted`.

    The innovations are scaled by the geometric mean of their standard deviations, so that the
    least sum of squares is the greatest likelihood.
    """

    def __init__(self, noise: NoiseModel, counted: Bools) -> None:
        self._counted = counted
        self._left, right = noise.polynomials()
        covariances = np.correlate(right, right, "full")[len(right) - 1 :]
        bands = np.zeros((len(right), len(counted)), order="F")
        bands[0] = np.where(counted, covariances[0] * (1 + 1e-12), 1.0)  # above its rounding
        for lag in range(1, len(right)):
            bands[lag, :-lag] = covariances[lag] * (counted[lag:] & counted[:-lag])
        self._factor = dpbtrf(bands, lower=1, overwrite_ab=1)[0]
        self._scale = np.exp(np.log(self._factor[0]).sum() / max(counted.sum(), 1))

    def __call__(self, signals: Floats) -> Floats:
        averages = signals.copy()
        if not len(signals):  # LAPACK's wrapper would write outside its arrays
            return averages
        for lag, weight in enumerate(self._left[1:], 1):
            averages[:, lag:] += weight * signals[:, :-lag]
        averages *= self._scale * self._counted
        return dtbtrs(self._factor, averages.T, uplo="L", overwrite_b=1)[0].T


def predictable(used: Bools, is_first: Bools) -> Bools:
    """The rows that have enough rows before them in their own stretch, for a model of any order."""
    rows = np.arange(len(used))
    begun = np.maximum.accumulate(np.where(used, rows * is_first, rows + 1))
    return rows - begun > MOST_POLES


def _polynomial(reflections: list[float]) -> Floats:
    """Levinson's recursion."""
    terms = [1.0]
    for reflection in reflections:
        terms.append(0.0)
        terms = [one - reflection * other for one, other in zip(terms, terms[::-1], strict=True)]
    return np.array(terms)


def _parameters(terms: Floats) -> list[float]:
    """Levinson's recursion, backwards."""
    if len(terms) == 1:
        return []
    reflection = np.clip(-terms[-1], -0.9999, 0.9999)
    lower = (terms + reflection * terms[::-1])[:-1] / (1 - reflection**2)
    return [*_parameters(lower), float(np.arctanh(reflection))]


RANDOM_WALK = NoiseModel(0, (1.0,))  # a random walk under white noise
