"""Poles that cancel in a textbook formula, such as ``G / (1 + G * K)``.

The formula holds two copies of G, and the poles of one cancel against zeros that the other makes.
Where those poles do not decay, the copy would spoil both the response and the verdict.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._network.cancel import MAX_STATES, minimal, order_of, rough_modes
from .._network.network import Network
from .._numerics.arrays import Complexes
from .._numerics.boundary import NEAR_CIRCLE_RADIUS, ORIGIN_RTOL, UNSTABLE_RADIUS
from ..errors import AccuracyWarning, warn

SAME_POLE_RTOL = 1e-5  # rounding scatters a triple pole this far

ADVICE = (
    "Close loops with feedback, as in feedback(G, K) for G/(1 + G*K), or remove the poles that "
    "cancel with minreal."
)


def without_shared_poles(quotient: Network, numerator: Network, divisor: Network) -> Network:
    """A quotient in lowest terms, if its two sides share a pole that does not decay.

    If such a pole cancels within the divisor, the loop that the formula stands for is not
    internally stable. The quotient then keeps all its modes, so that the verdict shows it.
    """
    poles = _nondecaying_poles(divisor)
    if not len(poles):
        return quotient
    shared = _count_common(poles, _nondecaying_poles(numerator))
    if not shared:
        return quotient
    is_causal = quotient.is_proper and divisor.is_proper
    is_small = max(order_of(quotient), order_of(divisor)) <= MAX_STATES
    if is_small and (is_causal or not quotient.discrete):
        reduced = minimal(quotient)
        is_sound = len(_nondecaying_poles(minimal(divisor))) == len(poles)
        removed = len(_nondecaying_poles(quotient)) - len(_nondecaying_poles(reduced))
        if is_sound and removed >= shared:
            return reduced
    warn(
        "The numerator and the divisor share an integrator or an unstable pole, and the quotient "
        f"keeps it as a hidden mode, which spoils verdicts. {ADVICE}",
        AccuracyWarning,
    )
    return quotient


def without_hidden_growth(net: Network) -> Network:
    """The network to simulate: rounding would excite an unstable mode that cancels."""
    growing = _count_growing(net)
    if not growing or order_of(net) > MAX_STATES:
        return net
    reduced = minimal(net)
    if _count_growing(reduced) >= growing:
        return net
    warn(
        "An unstable pole of sys cancels, and this response leaves it out. A system that is built "
        f"this way is internally unstable. If sys is only a formula: {ADVICE}",
        AccuracyWarning,
    )
    return reduced


def _nondecaying_poles(net: Network) -> Complexes:
    """The poles on or beyond the boundary, with continuous integrators exactly at 0."""
    poles = rough_modes(net)
    if net.discrete:
        return poles[np.abs(poles) >= NEAR_CIRCLE_RADIUS]
    poles[np.abs(poles) <= ORIGIN_RTOL * np.abs(poles).max(initial=0.0)] = 0.0
    return poles[poles.real >= -SAME_POLE_RTOL * np.abs(poles)]


def _count_common(first: Complexes, second: Complexes) -> int:
    """How many poles the two lists have in common, with their multiplicities."""
    same = np.isclose(first[:, None], second, rtol=SAME_POLE_RTOL, atol=0)
    return int(np.count_nonzero(maximum_bipartite_matching(sparse.csr_array(same)) >= 0))


def _count_growing(net: Network) -> int:
    poles = _nondecaying_poles(net)
    if net.discrete:
        return int(np.count_nonzero(np.abs(poles) > UNSTABLE_RADIUS))
    return int(np.count_nonzero(poles.real > SAME_POLE_RTOL * np.abs(poles)))
