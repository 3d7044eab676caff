"""Give a discrete system's integrators states of their own, with poles of exactly 1.0.

An integrator that arises from a loop rounds to 1 +- eps, and python-control's Nyquist count
then takes it for an unstable pole half of the time.
"""

import numpy as np
from scipy import linalg

from .arrays import Matrices, for_products, shifted_solver

SHIFT = 1e-10
INTEGRATOR_RTOL = 1e-10


def pin_integrators(system: Matrices) -> Matrices:
    """Change states so that each left eigenvector at z = 1 is a state. Works in place."""
    A, B, C, D = system
    n = len(A)
    if not n:
        return system
    graph = for_products(A.T)
    solve = shifted_solver(graph)(1 + SHIFT)
    basis = np.random.default_rng(0).normal(size=(n, min(n, 2 * max(D.shape))))
    for _ in range(3):
        basis = np.linalg.qr(solve(basis))[0]
    directions = basis @ np.linalg.svd(graph @ basis - basis, full_matrices=False)[2].T
    drift = np.abs(graph @ directions - directions).max(axis=0)
    L = directions[:, drift < INTEGRATOR_RTOL * (abs(graph) @ np.abs(directions)).max(axis=0)].T
    if not len(L):
        return system
    own = linalg.qr(L, mode="r", pivoting=True)[1][: len(L)]
    L = np.linalg.solve(L[:, own], L)
    B[own] = L @ B
    L[:, own] = 0.0
    for matrix in (A, C):
        readers = np.flatnonzero(matrix[:, own].any(axis=1))
        matrix[readers] -= matrix[np.ix_(readers, own)] @ L
    A[own] = 0.0
    A[own, own] = 1.0
    return system
