"""The spectrum of the noise behind a fit's residual, for standard errors that allow for colour.

A cosine transform makes the terms of stationary or drifting noise nearly independent. A fit
absorbs the slowest of them, where its errors come from, so the residual alone understates them.
The spectrum is therefore averaged over a family of smooth shapes, each weighted by its restricted
likelihood, which knows what the fit absorbed. Bands with many terms then speak for themselves.
"""

import numpy as np
from scipy.fft import dct

from .._numerics.arrays import Floats

BANDS_PER_OCTAVE = 4
SLOWEST_CORNERS = {1: 1.0, 2: 5.0}  # by the order of the lag, in half cycles over the test
PEAKS = 10.0 ** np.arange(-0.5, 7.1, 0.5)  # coloured over white noise, at low frequency
NEAR_TERMS, MOST_EXCESS = 10, 3.0  # within so many terms, the shape may be off by this factor
SHAPE_TERMS = 8  # a band with this many terms counts as much as the smooth shape
ROUNDING = 1e-9  # of the output's spread


class Noise:
    """The noise in `residual`, left by a fit along the orthonormal signals `basis`.

    `share` is the part of the rows that were fitted; the others hold zeros.
    """

    def __init__(self, residual: Floats, basis: Floats, share: float = 1.0) -> None:
        n, k = len(residual), len(basis)
        edges = np.unique(np.geomspace(1, n + 1, int(BANDS_PER_OCTAVE * np.log2(n))).round()) - 1
        counts = np.diff(edges).astype(int)
        bands = np.split(
            dct(np.vstack([basis, residual]), norm="ortho"), edges[1:-1].astype(int), 1
        )
        grams = np.array([band @ band.T for band in bands])
        grams[:, k, k] += ROUNDING**2 * counts

        centers = (edges[1:] + edges[:-1] - 1) / 2
        shapes = _shapes(centers, n)
        diagonal = np.einsum("sii->si", np.linalg.cholesky(np.tensordot(1 / shapes, grams, 1)))
        freedom = max(n - k, 3)
        likelihood = -np.log(diagonal) @ [*[1] * k, freedom] - np.log(shapes) @ counts / 2
        weight = np.exp(likelihood - likelihood.max())
        weight[0] *= len(shapes) / 2  # beforehand, white noise is about as likely as any other
        smooth = weight * diagonal[:, k] ** 2 / (freedom - 2) @ shapes / weight.sum()

        # A misfit is no noise and can mislead the likelihood, so stay near the power that is there.
        left = counts - np.einsum("bii->b", grams[:, :k, :k])  # what the fit does not absorb
        near = np.abs(centers - centers[:, None]) <= NEAR_TERMS + k
        excess = near @ (smooth * left) / (near @ grams[:, k, k])
        smooth *= np.clip(excess, 1 / MOST_EXCESS, MOST_EXCESS) / excess
        power = (SHAPE_TERMS * smooth + grams[:, k, k]) / (SHAPE_TERMS + left) / share
        self._spread = np.repeat(np.sqrt(power), counts)

    def whitened(self, signals: Floats) -> Floats:
        """The signals in coordinates where the noise is white, with a variance of 1."""
        return np.asarray(dct(signals, norm="ortho") / self._spread)

    def covariance(self, signals: Floats) -> Floats:
        """The covariance of the noise's inner products with these signals."""
        terms = dct(np.atleast_2d(signals), norm="ortho") * self._spread
        return np.asarray(terms @ terms.T)


def _shapes(index: Floats, n: int) -> Floats:
    """Spectra at these terms of the transform: white, then white plus lagged noise."""
    frequency = 2 * n / np.pi * np.sin(np.pi * index / (2 * n))
    lagged = np.array(
        [
            (1 + (frequency / corner) ** 2) ** -order
            for order, slowest in SLOWEST_CORNERS.items()
            for corner in np.geomspace(slowest, n, int(1.5 * np.log2(n)))
        ]
    )
    return np.vstack([np.ones(len(index)), *(1 + peak * lagged for peak in PEAKS)])
