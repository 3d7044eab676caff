"""The zeros of a model that its inverse must not cancel."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._numerics.arrays import Complexes, Floats, Matrices
from .._numerics.modal import invariant_subspace, solve_stein
from ..errors import DesignError

CIRCLE_RTOL = 1e-6  # a zero this near the unit circle counts as on it
INSIDE = 0.95  # with such a zero, the zeros are mirrored in a circle of this radius
KRYLOV_ATOL = 1e-10  # a zero that reaches an output by less than this is not charged to it


@dataclass(frozen=True)
class BadZeros:
    """The part of the exact inverse ``u = D**-1 (v - C x)`` that does not decay.

    Its state ``w = read @ x`` obeys ``w = back @ next w - drive @ v``, which is stable
    backwards in time. The coordinates make the Gramian of that recursion the identity.
    """

    zeros: Complexes
    read: Floats
    back: Floats
    drive: Floats

    def seen_from(self, start: Floats) -> Complexes:
        """The zeros whose modes the state `start` excites."""
        basis = _reachable(self.back, start[:, None])
        if basis.shape[1] == len(self.zeros):
            return self.zeros
        return 1 / np.linalg.eigvals(basis.T @ self.back @ basis).astype(complex)


def _reachable(A: Floats, B: Floats) -> Floats:
    """An orthonormal basis of the Krylov space of A and B, by Arnoldi's process."""
    basis, waiting = np.zeros((len(A), 0)), list(B.T)
    while waiting and basis.shape[1] < len(A):
        vector = waiting.pop(0)
        for _ in range(2):  # once more, to restore orthogonality
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > KRYLOV_ATOL:
            basis = np.column_stack([basis, vector / length])
            waiting.append(A @ basis[:, -1])
    return basis


def bad_zeros(system: Matrices, *, on_circle: bool = True) -> BadZeros:
    """Find the zeros outside the circle, and those on it if asked. D must have full row rank."""
    A, B, C, D = system
    p, radius = len(D), 1 - CIRCLE_RTOL if on_circle else 1 + CIRCLE_RTOL
    rotation, triangle = linalg.qr(D.T)
    entry = linalg.solve_triangular(triangle[:p], (B @ rotation[:, :p]).T).T
    basis, block = invariant_subspace((A - entry @ C).T, lambda z: abs(z) > radius)
    if D.shape[1] > p and len(block):  # a mode that the spare inputs can move is no zero
        spare = basis.T @ B @ rotation[:, p:] / np.linalg.norm(B)
        reached = _reachable(np.linalg.inv(block.T), spare)
        fixed = linalg.qr(reached)[0][:, reached.shape[1] :]
        basis, block = basis @ fixed, fixed.T @ block @ fixed
    zeros = np.linalg.eigvals(block).astype(complex)
    back = np.linalg.inv(block.T)
    drive = back @ basis.T @ entry
    shrunk = back * (INSIDE if (np.abs(zeros) < 1 + CIRCLE_RTOL).any() else 1.0)
    try:
        root = np.linalg.cholesky(solve_stein(shrunk, shrunk.T, drive @ drive.T))
    except np.linalg.LinAlgError:
        raise DesignError(
            f"The model's {len(zeros)} zeros outside the unit circle cannot be mirrored in "
            "double precision. Use a longer dt, or remove any hidden unstable mode."
        ) from None
    parts = (linalg.solve_triangular(root, X, lower=True) for X in (basis.T, back @ root, drive))
    return BadZeros(zeros, *parts)


def mirroring_gain(system: Matrices, bad: BadZeros) -> Floats:
    """The state feedback that cancels the good zeros and puts poles at the others' images.

    It solves the Riccati equation of least output energy. On the bad zeros' own states that
    equation is linear in the inverse of its solution, and here that inverse is the identity.
    """
    return np.linalg.lstsq(system.D, system.C + bad.drive.T @ bad.read, rcond=0)[0]
