"""The law of a digital PI or PID controller, with automatic reset against windup."""

from typing import NamedTuple

import numpy as np

from ..._network import wiring
from ..._network.network import Network
from ..._numerics.arrays import ROUNDING_RTOL, Floats

DIFFERENCE = np.array([1.0, -1.0])  # 1 - 1/z


class DigitalLaw(NamedTuple):
    """The law ``den u = reference r - num y``, in powers of 1/z."""

    num: Floats
    den: Floats
    reference: Floats


def reset_law(loops: list[DigitalLaw]) -> Network:
    """The law of separate loops, from ``[r, y, applied u]`` to u.

    Each is run as ``lag u = num e + (lag - den) applied``, so all memory of past inputs is of
    those applied. `lag` has the slowest zero of `num`: for a PI, the integral time.
    """
    w = wiring.Wiring(discrete=True)
    r, y, applied, error, u = (w.signal(len(loops)) for _ in range(5))
    w.link(error, [r, y], [[1.0], [-1.0]])
    for i, (num, den, reference) in enumerate(loops):
        lag = den
        if abs(den.sum()) <= ROUNDING_RTOL:  # an integrator, which the slowest zero replaces
            slowest = np.abs(np.roots(num)).max(initial=0.0)
            lag = np.convolve(np.cumsum(den)[:-1], [1.0, -slowest if slowest < 1 else 0.0])
        w.link(u[i], error[i], num, np.arange(len(num)))
        w.link(u[i], r[i], reference - num, np.arange(len(num)))
        w.link(u[i], u[i], -lag[1:], np.arange(1, len(lag)))
        w.link(u[i], applied[i], lag - den, np.arange(len(lag)))
    return w.finish(np.concatenate([r, y, applied]), u)
