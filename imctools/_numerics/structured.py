"""Bounds on the structured singular value, for independent complex scalars on the diagonal."""

import numpy as np
from scipy.optimize import minimize

from .arrays import Complexes, Floats


def balanced_norm(matrices: Complexes) -> Floats:
    """A quick upper bound for a stack of matrices: the 2-norm after Osborne's balancing."""
    size = np.abs(matrices) ** 2
    size = size + 1e-24 * size.max(axis=(1, 2), keepdims=True) + 1e-300
    size[:, range(size.shape[1]), range(size.shape[1])] = 1e-300
    scale = np.ones(size.shape[:2])
    for _ in range(8):
        for i in range(size.shape[1]):
            scale[:, i] = np.sqrt(
                (size[:, :, i] * scale).sum(axis=1) / (size[:, i] / scale).sum(axis=1)
            )
    scale = np.sqrt(scale)
    return np.linalg.norm(matrices * scale[:, :, None] / scale[:, None], 2, axis=(1, 2))


def upper_bound(matrix: Complexes) -> float:
    """The least 2-norm over diagonal scalings, which is exact up to size 3."""
    quick = float(balanced_norm(matrix[None])[0])
    if len(matrix) < 3 or quick == 0:
        return quick

    def norm(logs: Floats) -> tuple[float, Floats]:
        left, values, right = np.linalg.svd(matrix * np.exp(logs[:, None] - logs))
        return float(np.log(values[0])), np.abs(left[:, 0]) ** 2 - np.abs(right[0]) ** 2

    bounds = [(-30, 30)] * len(matrix)
    found = minimize(norm, np.zeros(len(matrix)), jac=True, bounds=bounds, tol=1e-12)
    return min(quick, float(np.exp(found.fun)))


def lower_bound(matrix: Complexes) -> float:
    """The largest spectral radius found over the phases of the columns."""

    def radius(phases: Floats) -> float:
        return -float(np.abs(np.linalg.eigvals(matrix * np.exp(1j * phases))).max())

    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (200, len(matrix)))
    return -min(minimize(radius, start, tol=1e-12).fun for start in sorted(starts, key=radius)[:3])
