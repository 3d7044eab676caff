"""The largest singular values of a stack of matrices, where they matter."""

import numpy as np

from .arrays import Complexes, Floats


def top_norms(matrices: Complexes, floor: float) -> Floats:
    """Each matrix's 2-norm where that may top `floor` and all the others; else a lower bound."""
    squares = np.square(matrices.real) + np.square(matrices.imag)
    if matrices.shape[1:] == (1, 1):
        return np.sqrt(squares[:, 0, 0])
    if matrices.shape[1:] == (2, 2):
        left, right = matrices[:, :, 0], matrices[:, :, 1]
        a, b = (squares[:, 0] + squares[:, 1]).T / 2
        cross = np.abs(left[:, 0].conj() * right[:, 0] + left[:, 1].conj() * right[:, 1])
        return np.sqrt(a + b + np.hypot(a - b, cross))
    # Singular values are needed only where a cheap upper bound passes a lower one.
    magnitudes, sizes = np.sqrt(squares), np.sqrt(squares.sum(axis=1).max(axis=1))
    upper = np.sqrt(magnitudes.sum(axis=1).max(axis=1) * magnitudes.sum(axis=2).max(axis=1))
    near = np.flatnonzero(upper > max(sizes.max() * (1 + 1e-12), floor))
    some = matrices[near]
    sizes[near] = np.sqrt(np.linalg.eigvalsh(some.conj().transpose(0, 2, 1) @ some)[:, -1])
    return sizes
