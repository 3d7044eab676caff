"""Algebra on many small matrices. The first two axes of a stack are the matrices' own."""

import numpy as np

from .._numerics.arrays import Complexes, Floats


def return_difference(G: Complexes, C: Complexes) -> Complexes:
    """``I + G C``."""
    B = G[:, :1] * C[0]
    for j in range(1, len(C)):
        B += G[:, j, None] * C[j]
    for i in range(len(B)):
        B[i, i] += 1
    return B


def determinant(B: Complexes) -> Complexes:
    """The determinants."""
    if len(B) > 2:
        return np.linalg.det(np.moveaxis(B, (0, 1), (-2, -1)))
    return B[0, 0] if len(B) == 1 else B[0, 0] * B[1, 1] - B[0, 1] * B[1, 0]


def inverse_norm(B: Complexes, det: Complexes) -> Floats:
    """The 2-norms of the inverses."""
    if len(B) == 1:
        return 1 / np.abs(det)
    if len(B) == 2:  # the singular values' product is |det|, and their squares add up to `total`
        sizes, product = np.abs(B), np.abs(det)
        total = np.einsum("ij...,ij...->...", sizes, sizes)
        return (np.sqrt(total + 2 * product) + np.sqrt(np.abs(total - 2 * product))) / (2 * product)
    matrices = np.nan_to_num(np.moveaxis(B, (0, 1), (-2, -1)))
    return 1 / np.linalg.svd(matrices, compute_uv=False)[..., -1]
