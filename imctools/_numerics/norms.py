"""The largest singular values of a stack of matrices."""

import numpy as np

from .arrays import Complexes, Floats


def two_norms(matrices: Complexes) -> Floats:
    """Each matrix's 2-norm; up to size 2 in closed form, which is many times faster."""
    if min(matrices.shape[1:]) == 1:
        return np.linalg.norm(matrices, axis=(1, 2))
    if matrices.shape[1:] != (2, 2):
        return np.linalg.norm(matrices, 2, axis=(1, 2))
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    left, right = abs(a) ** 2 + abs(c) ** 2, abs(b) ** 2 + abs(d) ** 2
    cross = abs(a.conj() * b + c.conj() * d)
    return np.sqrt((left + right + np.hypot(left - right, 2 * cross)) / 2)


def top_norms(matrices: Complexes, floor: float) -> Floats:
    """Each matrix's 2-norm where that may top `floor` and all the others; else a lower bound."""
    if matrices.shape[1] <= 2:
        return two_norms(matrices)
    # Singular values are needed only where a cheap upper bound passes a lower one.
    squares = np.square(matrices.real) + np.square(matrices.imag)
    magnitudes, sizes = np.sqrt(squares), np.sqrt(squares.sum(axis=1).max(axis=1))
    upper = np.sqrt(magnitudes.sum(axis=1).max(axis=1) * magnitudes.sum(axis=2).max(axis=1))
    near = np.flatnonzero(upper > max(sizes.max() * (1 + 1e-12), floor))
    some = matrices[near]
    sizes[near] = np.sqrt(np.linalg.eigvalsh(some.conj().transpose(0, 2, 1) @ some)[:, -1])
    return sizes
