"""How near an uncertainty brings a loop to instability, frequency by frequency.

A loop that is stable on its model G stays stable on every plant P of a connected set if, at
each frequency, the eigenvalues of ``I + (P - G) Q`` keep to one side of some line through the
origin. The clearance from the best such line is nearly linear in Q, so a search can follow it.
It guides that search only: `robust_stability` has the last word.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Complexes, Floats, Ints
from ..models.parameters import KINDS, Parameters
from ..robustness.family import Family

NORMALS = np.exp(1j * np.radians([-60, -30, 30, 60]))  # of the lines tried beside the upright one
DELAY_LEVELS = 13
AMPLE = 0.6  # a larger clearance is not worth computing closely
MOST_STARTS = 3


class Clearance(NamedTuple):
    """At each frequency the clearance, which changes by ``Re(left @ dQ @ right)``."""

    size: Floats
    left: Complexes
    right: Complexes


class Mismatch:
    """The plants of an uncertainty at some frequencies.

    Elements that vary apart have too many corners to list. `table` then holds each element's own
    values, and the worst mix of them is found by following an eigenvalue's gradient.
    """

    def __init__(self, table: Complexes, model: Complexes, actuator: Floats, *, apart: bool):
        self._table, self._model, self._actuator, self._apart = table, model, actuator, apart
        self._is_exact = (len(table) == 1 and not actuator.any()) or model[0].size == 1
        self._reach = np.abs(table - model).max(axis=0) + actuator * np.abs(table).max(axis=0)

    def clearance(self, q: Complexes) -> Clearance:
        """For the values of Q, ``(frequencies, inputs, outputs)``."""
        count, m, p = q.shape
        bound = self._reach @ np.abs(q)
        # Two steps of the power method scale away the units, and bound the spectral radius.
        vector = bound @ (bound.sum(axis=2, keepdims=True) + 1e-300) + 1e-300
        size = 1 - (bound @ vector / vector).max(axis=(1, 2))
        found = Clearance(size, np.zeros((count, m), complex), np.zeros((count, p), complex))
        near = np.flatnonzero(size < AMPLE)
        if not len(near):
            return found
        own = np.argsort(-np.diagonal(bound[near], axis1=1, axis2=2), axis=1)[
            :, : 1 if self._is_exact else MOST_STARTS
        ]
        starts = (np.eye(p)[own.T] + 0.1) * vector[near, :, 0]
        upright = self._worst(q, near, starts, np.ones(1, complex))
        _take(found, near, upright, np.zeros(len(near), np.intp))
        starts = starts[:, size[near] < AMPLE]
        if len(near := near[size[near] < AMPLE]):
            tilted = self._worst(q, near, starts, NORMALS)
            best = np.argmax(tilted.size, axis=0)
            better = tilted.size.max(axis=0) > size[near]
            _take(found, near[better], Clearance._make(v[:, better] for v in tilted), best[better])
        return found

    def _worst(self, q: Complexes, at: Ints, starts: Complexes, normals: Complexes) -> Clearance:
        """The least clearance from each line, ``(lines, frequencies)``, over several starts."""
        q, table, model = q[at], self._table[:, at], self._model[at]
        right = starts[:, None] + np.zeros((len(normals), 1, 1), complex)
        turn = normals[:, None, None]
        row = np.conj(right) / (np.abs(right) ** 2 + 1e-6 * self._spread(right))
        for _ in range(1 if self._is_exact else 3):
            slope = (turn * row)[..., None] * np.einsum("kji,snki->snkj", q, right)[..., None, :]
            error = self._least(slope, table) - model
            values, vectors = np.linalg.eig(error @ q)
            sizes = (turn * (1 + values)).real
            pick = np.eye(values.shape[-1])[np.argmin(sizes, axis=-1)][..., None]
            right = (vectors @ pick)[..., 0]
            row = np.linalg.solve(np.swapaxes(vectors, -1, -2) + 1e-13 * pick, pick + 0j)[..., 0]
        left = np.einsum("snki,snkij->snkj", turn * row, error)
        size = sizes.min(axis=-1)
        worst = np.argmin(size, axis=0)[None]
        return Clearance(
            size.min(axis=0),
            *(np.take_along_axis(v, worst[..., None], 0)[0] for v in (left, right)),
        )

    @staticmethod
    def _spread(vector: Complexes) -> Floats:
        return np.asarray(np.abs(vector).max(axis=-1, keepdims=True) ** 2 + 1e-300)

    def _least(self, slope: Complexes, table: Complexes) -> Complexes:
        """The plant for which the real part of ``sum(slope * plant)`` is least."""
        scores = (slope[:, :, None] * table).real
        if not self._apart:
            scores = scores.sum(axis=(-1, -2), keepdims=True)
        plant = np.take_along_axis(table[None, None], scores.argmin(axis=2)[:, :, None], 2)[:, :, 0]
        side = np.sign((slope * plant).real.sum(axis=-2, keepdims=True))
        return np.asarray(plant * (1 - self._actuator * side))


def _take(found: Clearance, at: Ints, lines: Clearance, which: Ints) -> None:
    for whole, part in zip(found, lines, strict=True):
        whole[at] = part[which, np.arange(len(at))]


def _apart(box: Parameters) -> bool:
    """True if each element has ranges of its own."""
    own = np.flatnonzero(box.kinds != KINDS.index("actuator"))
    return all((box.index == k).sum() == 1 for k in own)


def levels(family: Family) -> Family:
    """The model, and the ends of the gains and time constants at each of several delays."""
    box = family.plants.parameters
    gain, tau, delay, _ = (box.kinds == k for k in range(len(KINDS)))
    alike = np.array([g * gain + t * tau for g in (-1.0, 1.0) for t in (-1.0, 1.0)])
    corners = alike if _apart(box) else box.corners(64) * (gain | tau)
    # Even steps of delay would all be in phase at some frequencies.
    shares = np.linspace(-1, 1, DELAY_LEVELS) + 0.04 * np.sin(np.arange(DELAY_LEVELS) ** 2)
    shares[[0, -1]] = -1.0, 1.0
    points = np.concatenate([corners + share * delay for share in shares])
    more = [np.unique(points, axis=0)] if box.size else []
    return replace(family, points=np.vstack([family.points[:1], *more]))


def mismatches(family: Family, angles: Floats, suspects: Sequence[Floats]) -> list[Mismatch]:
    """For the ranges of a family whose first member is the model, and for each single plant."""
    box = family.plants.parameters
    points = np.vstack([family.points, *suspects])
    values = replace(family, points=points).responses(angles / family.plants.dt)
    model, count, actuators = values[0], len(family.points), box.width[3].max(axis=0)
    found = [Mismatch(values[:count], model, actuators, apart=_apart(box))] if box.size else []
    return found + [
        Mismatch(one[None], model, 0 * actuators, apart=False) for one in values[count:]
    ]
