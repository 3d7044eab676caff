"""Least squares within bounds, by the method of Levenberg and Marquardt.

SciPy's bounded methods stop early where a noise model's pole and zero nearly cancel, and their
overhead is as large as the work of one of our steps.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .._numerics.arrays import Floats


class Trial(Protocol):
    """The errors at one point, and the sum of their squares."""

    residual: Floats
    cost: float


AnyTrial = TypeVar("AnyTrial", bound=Trial)


def least_squares(
    trial: Callable[[Floats], AnyTrial],
    slopes: Callable[[AnyTrial], Floats],
    x: Floats,
    bounds: Floats,
    scales: Floats,
    rtol: float,
) -> AnyTrial:
    """The trial at the nearest minimum from `x`.

    `slopes` gives how fast each parameter lowers the errors, and `scales` are changes that matter
    about equally. The search ends when a step promises less than `rtol` of the squared error.
    """
    best = trial(x)
    radius = 1.0
    trials = 60
    while trials:
        jacobian = slopes(best) * scales[:, None]
        descent = jacobian @ best.residual
        is_free = np.where(descent > 0, x < bounds[1], x > bounds[0])
        if not is_free.any():
            break
        curvatures, axes = np.linalg.eigh(jacobian[is_free] @ jacobian[is_free].T)
        along = descent[is_free] @ axes
        while trials:
            trials -= 1
            step = np.zeros(len(x))
            step[is_free] = axes @ _within(radius, along, curvatures)
            change = step @ jacobian
            promised = 2 * step @ descent - change @ change
            if promised <= rtol * best.cost or radius < 1e-9:
                return best
            moved = np.clip(x + step * scales, *bounds)
            found = trial(moved)
            share = (best.cost - found.cost) / promised
            length = float(np.linalg.norm(step))
            if share > 0.5:  # the linear model holds, so the trust region may grow
                radius = max(radius, 2 * length)
            elif share > 0:
                radius = length / 1.5
            else:
                radius = length / 4
            if share > 0:
                best, x = found, moved
                break
    return best


def _within(radius: float, descent: Floats, curvatures: Floats) -> Floats:
    """The step along the principal axes, with the least damping that keeps it within a radius."""
    dampings = np.geomspace(1e-14, 1e2, 50)[:, None] * (curvatures[-1] + np.finfo(float).tiny)
    steps = descent / (np.abs(curvatures) + dampings)
    lengths = np.linalg.norm(steps, axis=1)
    k = min(np.count_nonzero(lengths > radius), len(steps) - 1)
    return steps[k] * (radius / lengths[k] if lengths[k] > radius else 1.0)
