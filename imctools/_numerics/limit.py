"""The value of a transfer matrix at a point where its realization has a mode.

Such a mode may be hidden, as the integrator in ``(1 - exp(-s)) / s`` is. The Laurent series
on a small circle tells a true pole from a removable one, and gives the limit.
"""

import numpy as np

from .arrays import Complexes, Floats
from .evaluate import Evaluator
from .network import STATE, Network
from .pade import approximate
from .realize import modes

CIRCLE_POINTS = 32
SAME_POINT_RTOL = 1e-7  # rounding splits a double mode by about the square root of eps
POLE_RTOL = 1e-9  # a negative power smaller than this beside the values is rounding


def finite_response(net: Network, evaluator: Evaluator, points: Complexes) -> Complexes:
    """``(points, outputs, inputs)`` with limits filled in; a true pole is a signed inf."""
    values = evaluator.response(points)
    suspect = ~np.isfinite(values).all(axis=(1, 2)) | (points == int(net.discrete))
    for k in np.flatnonzero(suspect & np.isfinite(points)):
        point = points[k]
        scale = 1.0 if net.discrete else _rates(net).max()
        here, near = evaluator.log_characteristic(np.array([point, point + 1e-6 * scale])).real
        if not here > near + np.log(1e-3):
            values[k] = _laurent(evaluator, point, _clearance(net, point, scale) / 8)
    return values


def approximate_modes(net: Network) -> Complexes:
    """The modes, with Pade approximants for any delays inside continuous loops."""
    if not net.is_proper:
        return np.zeros(0, complex)
    if net.has_delay_loop and not net.discrete:
        net = approximate(net.keep_edges(net.in_loop), 4)
    return modes(net)


def _rates(net: Network) -> Floats:
    """The inverse time scales that a continuous network's own numbers suggest."""
    own = (net.order[net.dst] == STATE) & (net.order[net.src] == STATE) & net.in_loop
    rates = np.concatenate([np.abs(net.gain[own]), 1 / net.delay[net.delay > 0]])
    return rates if len(rates) else np.ones(1)


def _clearance(net: Network, point: complex, scale: float) -> float:
    """A distance within which the response has no other feature."""
    distances = np.abs(approximate_modes(net) - point)
    nearest = distances[distances > SAME_POINT_RTOL * scale].min(initial=scale)
    return float(min(nearest, 1 / np.abs(net.delay).max()) if net.has_delay else nearest)


def _laurent(evaluator: Evaluator, point: complex, radius: float) -> Complexes:
    circle = radius * np.exp(2j * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS)
    values = evaluator.response(point + circle)
    series = np.fft.fft(values, axis=0) / CIRCLE_POINTS
    size = np.abs(values).max(axis=0)
    # An element that cancels to nothing is judged beside its row and column.
    size = np.maximum(size, 1e-4 * np.minimum(size.max(axis=0), size.max(axis=1, keepdims=True)))
    limit = series[0]
    for power in range(1, CIRCLE_POINTS // 4):
        is_pole = np.abs(series[-power]) > POLE_RTOL * size
        limit[is_pole] = np.copysign(np.inf, series[-power].real)[is_pole]
    return limit
