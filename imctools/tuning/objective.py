"""The integral of the absolute error after unit steps, as the sum of a few hundred terms."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import Complexes, Floats, Ints

GROWTH = 0.03  # of a bin's width with time


@dataclass(frozen=True, eq=False)
class Objective:
    """Turns step responses into terms whose absolute values add up to the IAE in samples.

    There is a term for each bin between `edges`, and one for all that comes after the last.
    The steps are in the input loads if `load` is set, and otherwise in the set points.
    """

    edges: Ints
    weight: Floats
    load: bool

    @property
    def samples(self) -> int:
        return int(self.edges[-1])

    def terms(self, errors: Floats, slow: Complexes, angle: float) -> Floats:
        """``(..., terms)`` from the errors ``(..., outputs, steps, samples)``.

        `slow` is the frequency response behind them at an angle near 0. It gives their final
        values, which are 0 unless there are too few inputs, and their whole integrals.
        """
        final, whole = slow.real * (not self.load), slow.imag / angle
        # The middle of a bin stands for it. Its mean would hide an oscillation.
        twice = self.edges[:-1] + self.edges[1:] - 1
        values = (errors[..., twice // 2] + errors[..., (twice + 1) // 2]) / 2
        bins = (values - final[..., None]) * np.diff(self.edges)
        tail = whole - errors.sum(axis=-1) + final * self.samples
        terms = np.concatenate([bins, tail[..., None]], axis=-1) * self.weight[:, None, None]
        return terms.reshape(*terms.shape[:-3], -1)

    def source(self, plant: Complexes) -> Complexes:
        """What S multiplies: the plant for input loads, the identity for set points."""
        return plant if self.load else np.eye(len(plant)) + 0j


def widening(samples: int, pace: float, delay: float) -> Ints:
    """Edges of bins that resolve a loop that responds in `pace` samples while `delay` echoes."""
    edges = [0]
    while (last := edges[-1]) < samples:
        wide = max(GROWTH * (last - 2 * delay), min(pace / 8, 3 * GROWTH * (last + delay)))
        edges.append(min(last + max(int(wide), 1), samples))
    return np.array(edges)
