"""The spectrum of the noise behind a fit's residual, for likelihoods and standard errors.

A cosine transform makes the terms of stationary or drifting noise nearly independent, with the
spectrum as their variances (Whittle's approximation). The spectra that are tried are white noise,
and white noise plus noise through one or two lags. They are constant over each band of terms.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from .._numerics.arrays import Floats, Ints

EXACT = 1e-6  # of the output's spread: a smaller error is the optimizer's, and no noise
FALSE_ALARM = 5e-4  # the chance that noise alone is taken for a response, feedback or a misfit
Z95 = 1.96  # standard errors in half of a 95 % interval
BANDS_PER_OCTAVE = 4
SLOWEST_CORNERS = {1: 1.0, 2: 5.0}  # by the number of lags, in half cycles over the test
PEAKS = 10.0 ** np.arange(-0.5, 7.1, 0.5)  # coloured over white noise, at low frequency
NEAR_TERMS = 10  # over so many terms the residual's own power is a fair check on a spectrum,
MOST_EXCESS = 3.0  # which may differ from it by this factor
SHAPE_TERMS = 8  # a band with this many terms counts as much as the smooth spectrum


def deviance(residual: Floats, basis: Floats) -> float:
    """Minus twice the log-likelihood, at the likeliest spectrum and the best step along `basis`."""
    counts, _, spectra = _bands(len(residual))
    left = _whitened(residual, basis)[1][:, -1]
    return float(np.min(2 * len(residual) * np.log(left) + np.log(spectra) @ counts))


class NoiseSpectrum:
    """The noise in `residual`, left by a fit along the orthonormal signals `basis`.

    A fit absorbs the slowest terms, where its errors come from, so the residual understates them.
    The spectra are therefore averaged by their restricted likelihood, which knows what the fit
    absorbed. `share` is the part of the rows that were fitted; the others hold zeros.
    """

    def __init__(self, residual: Floats, basis: Floats, share: float) -> None:
        counts, centers, spectra = _bands(len(residual))
        products, sizes = _whitened(residual, basis)
        freedom = max(len(residual) - len(basis), 3)
        likelihood = -np.log(sizes) @ [*np.ones(len(basis)), freedom] - np.log(spectra) @ counts / 2
        weight = np.exp(likelihood - likelihood.max())
        weight[0] *= len(spectra) / 2  # beforehand, white noise is about as likely as any other
        smooth = weight * sizes[:, -1] ** 2 / (freedom - 2) @ spectra / weight.sum()

        # A misfit is no noise and can mislead the likelihood, so stay near the power that is there.
        observed = products[:, -1, -1]
        unabsorbed = counts - np.einsum("bii->b", products[:, :-1, :-1])
        near = np.abs(centers - centers[:, None]) <= NEAR_TERMS + len(basis)
        excess = near @ (smooth * unabsorbed) / (near @ observed)
        smooth *= np.clip(excess, 1 / MOST_EXCESS, MOST_EXCESS) / excess
        power = (SHAPE_TERMS * smooth + observed) / (SHAPE_TERMS + unabsorbed) / share
        self._spread = np.repeat(np.sqrt(power), counts)

    def covariance(self, signals: Floats) -> Floats:
        """The covariance of the noise's inner products with these signals."""
        terms = dct(signals, norm="ortho") * self._spread
        return terms @ terms.T


@lru_cache(maxsize=4)
def _bands(n: int) -> tuple[Ints, Floats, Floats]:
    """The number of terms in each band, its middle term, and the spectra there, white first."""
    edges = np.unique(np.geomspace(1, n + 1, int(BANDS_PER_OCTAVE * np.log2(n))).round()) - 1
    centers = (edges[1:] + edges[:-1] - 1) / 2
    frequency = 2 * n / np.pi * np.sin(np.pi * centers / (2 * n))
    coloured = [
        1 + peak * (1 + (frequency / corner) ** 2) ** -lags
        for lags, slowest in SLOWEST_CORNERS.items()
        for corner in np.geomspace(slowest, n, int(1.5 * np.log2(n)))
        for peak in PEAKS
    ]
    return np.diff(edges).astype(int), centers, np.vstack([np.ones(len(centers)), *coloured])


def _whitened(residual: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """The inner products in each band of the basis and the residual, which comes last.

    Also, for each spectrum, each signal's whitened norm beyond what the earlier ones explain.
    """
    counts, _, spectra = _bands(len(residual))
    bands = np.split(dct([*basis, residual], norm="ortho"), np.cumsum(counts)[:-1], axis=1)
    products = np.array([band @ band.T for band in bands])
    products[:, -1, -1] += EXACT**2 * counts
    factors = np.linalg.cholesky(np.tensordot(1 / spectra, products, 1))
    return products, np.einsum("sii->si", factors)
