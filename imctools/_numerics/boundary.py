"""When a computed pole counts as lying on the stability boundary.

Rounding moves a pole of multiplicity k by about ``eps**(1/k)``: 2e-16 if it is simple, 1.5e-8
if it is double and 6e-6 if it is triple. Each tolerance here is set by one of those sizes.
"""

import numpy as np

from .arrays import Bools, Complexes

# For verdicts. A simple pole is placed far better than this, and one that is so near the circle
# takes a billion samples to grow or decay by a factor of e.
BOUNDARY_RTOL = 1e-9
# For designs, which must treat both halves of a double integrator as poles that do not decay.
NONDECAYING_RADIUS = 1 - 5e-8
# Beyond this a pole grows in earnest: it is no half of a double pole, even an ill-conditioned one.
UNSTABLE_RADIUS = 1 + 1e-6
# For invariant subspaces, which must take in all three parts of a triple pole on the circle.
NEAR_CIRCLE_RADIUS = 1 - 1e-5
# A continuous pole this small beside the fastest one is an integrator, displaced by rounding.
INTEGRATOR_RTOL = 1e-12
# For a model's form, and not for verdicts: a root this small beside the fastest pole is at s = 0.
ORIGIN_RTOL = 1e-9


def is_nondecaying(poles: Complexes, *, discrete: bool, rate: float | None = None) -> Bools:
    """Mark the poles that do not decay. `rate` is the fastest pole's size, if not among them."""
    if discrete:
        return np.abs(poles) >= 1 - BOUNDARY_RTOL
    if rate is None:
        rate = np.abs(poles).max(initial=0.0)
    return np.real(poles) >= -INTEGRATOR_RTOL * rate
