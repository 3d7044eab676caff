"""Continuous systems and IMC filters, from time constants."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._network import wiring
from .._network.network import Network
from .._numerics.arrays import Complexes, Floats
from ..errors import DesignError
from ..models.factored import Factored, without_common_factors

# Of pole times dead time. The peak of T is then above 50, and a predictor starts to lose digits.
MOST_GROWTH = 4.0


def polynomial(times: ArrayLike, integrators: int = 0) -> Floats:
    """The coefficients of ``s**integrators prod(times s + 1)``, in descending powers."""
    coefficients = np.atleast_1d(np.poly(-np.asarray(times))).real[::-1]
    return np.append(coefficients, np.zeros(integrators))


def ratio(num: ArrayLike, den: ArrayLike) -> Network:
    """The continuous network of two polynomials."""
    return wiring.from_ratio(num, den, discrete=False)


def in_lowest_terms(factor: ArrayLike, leads: ArrayLike, lags: ArrayLike) -> Network:
    """``factor prod(leads s + 1) / prod(lags s + 1)``, without the stable leads that equal a lag.

    `factor` is a gain or a polynomial.
    """
    leads, lags = without_common_factors(np.asarray(leads, complex), np.asarray(lags, complex))
    return ratio(np.convolve(np.atleast_1d(factor), polynomial(leads)), polynomial(lags))


def mirrored(times: Complexes) -> Complexes:
    """The time constants with each right half-plane root moved to its mirror image."""
    return np.abs(times.real) + 1j * times.imag


def slowest_rate(*times: ArrayLike) -> float:
    """The least rate of decay among the stable ones of these time constants."""
    rates = (1 / np.hstack(times)).real
    return float(rates[rates > 0].min())


def filter_lead(
    model: Factored, cancelled: Complexes, lags: ArrayLike, leads: ArrayLike = ()
) -> Floats:
    """The polynomial b that takes chosen poles out of the response to an input load.

    For ``T = b prod(leads s + 1) exp(-delay s) / prod(lags s + 1)``, it makes ``1 - T`` vanish at
    the model's lags `cancelled`, and at s = 0 once more than the model has integrators. So b is
    the remainder of ``b / T`` on division by the polynomial of those roots. That remainder is the
    same function of the polynomial's companion matrix, which covers repeated roots too.
    """
    growth = (-model.delay / cancelled).real.max(initial=0.0)
    if growth > MOST_GROWTH:
        raise DesignError(
            f"The model's unstable pole grows {np.exp(growth):.3g}-fold within the dead time, and "
            "under any controller the peak of T is at least that. Reduce the dead time."
        )
    unit = float(np.abs(lags).min())  # of time, so that the coefficients are alike in size
    roots = polynomial(cancelled / unit, model.integrators + 1)
    n = len(roots) - 1
    s = np.eye(n, k=1)  # multiplies a remainder by s
    s[:, 0] -= roots[1:] / roots[0]
    remainder = linalg.expm(s * model.delay / unit)[:, -1].astype(complex)
    for lag in np.ravel(lags):
        remainder += lag / unit * s @ remainder
    for lead in np.ravel(leads):
        remainder = np.linalg.solve(lead / unit * s + np.eye(n), remainder)
    return remainder.real * unit ** np.arange(n)[::-1]
