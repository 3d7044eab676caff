"""The value of a transfer matrix at a point where its realization has a mode.

Such a mode may be hidden, as the integrator in ``(1 - exp(-s)) / s`` is. The Laurent series
on a small circle tells a true pole from a removable one, and gives the limit.
"""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import ROUNDING_RTOL, Complexes, Floats, peer_size
from .evaluate import Evaluator
from .network import DERIVATIVE, STATE, SUM, Network
from .pade import approximate_modes
from .wiring import select

CIRCLE_POINTS = 32  # with a radius of 1/8 of the clearance, aliasing is then far below rounding
SAME_POINT_RTOL = 1e-7  # rounding splits a double mode by about the square root of eps
SLOW_POLE_FACTOR = 1000  # by which a circle shrinks to leave out a pole that was not foreseen
POLE_RTOL = 1e-9  # a negative power smaller than this beside the values is rounding


def finite_response(evaluator: Evaluator, points: Complexes) -> Complexes:
    """``(points, outputs, inputs)`` with limits filled in; a true pole is a signed inf."""
    net = evaluator.net
    values = evaluator.response(points)
    # An integrator that rounding has displaced gives a finite value, so rest is always examined.
    suspect = ~np.isfinite(values).all(axis=(1, 2)) | (points == (1 if net.discrete else 0))
    for k in np.flatnonzero(suspect & np.isfinite(points)):
        point = points[k : k + 1]
        if not _is_mode(net, point):
            continue
        radius = _clearance(net, point[0]) / 8
        values[k] = _laurent_limit(evaluator, point[0], radius)
        if not net.is_proper and np.isinf(values[k]).any():
            # A loop through a derivative may have a slow pole that the clearance does not know.
            values[k] = _laurent_limit(evaluator, point[0], radius / SLOW_POLE_FACTOR)
        if values[k].size > 1:
            # Beside an integrator, another element's very slow lag can look like one.
            for i, j in np.argwhere(np.isinf(values[k])):
                element = select(net, [i], [j])
                if not _is_mode(element, point):
                    values[k, i, j] = Evaluator(element).response(point).item()
    return values


def steady_gain(net: Network) -> Floats:
    """The steady-state gain matrix, with a signed inf where an integrator acts."""
    return finite_response(Evaluator(net), np.array([net.discrete], complex))[0].real


def count_removable(net: Network, points: Complexes) -> int:
    """How many of the points are modes at which the transfer matrix is finite all the same."""
    evaluator = Evaluator(net)
    modes = [point for point in points if _is_mode(net, np.array([point]))]
    limits = (_laurent_limit(evaluator, point, _clearance(net, point) / 8) for point in modes)
    return sum(bool(np.isfinite(limit).all()) for limit in limits)


def _is_mode(net: Network, point: Complexes) -> bool:
    """True if the characteristic function is zero at `point` within the rounding of the gains."""
    # Only the loops count. Pivoting on the other edges could round an exact zero away.
    log_size, jittered = (
        Evaluator(loops).log_characteristic(point).real
        for loops in (net.loops, net.loops.jittered(ROUNDING_RTOL))
    )
    return not (np.isfinite(log_size) and abs(jittered - log_size) < 0.01)


def _clearance(net: Network, point: complex) -> float:
    """A distance within which the response has no other feature."""
    between_states = (net.order[net.dst] == STATE) & (net.order[net.src] == STATE) & net.in_loop
    rates = np.append(np.abs(net.gain[between_states]), 1 / net.delay[net.delay > 0])
    scale = 1.0 if net.discrete or not len(rates) else rates.max()
    # Derivatives leave a network no state-space form, but matter little to its slow modes.
    slow = net.keep_edges(net.order[net.dst] != DERIVATIVE)
    distances = np.abs(approximate_modes(replace(slow, order=np.maximum(net.order, SUM))) - point)
    nearest = distances[distances > SAME_POINT_RTOL * scale].min(initial=scale)
    return float(min(nearest, 1 / np.abs(net.delay).max()) if net.has_delay else nearest)


def _laurent_limit(evaluator: Evaluator, point: complex, radius: float) -> Complexes:
    """The constant term of the series about `point`, or a signed inf if it has negative powers."""
    circle = radius * np.exp(2j * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS)
    values = evaluator.response(point + circle)
    series = np.fft.fft(values, axis=0) / CIRCLE_POINTS
    size = np.abs(values).max(axis=0)
    # An element that cancels to nothing is judged by the rounding of its row and column.
    tolerance = np.maximum(POLE_RTOL * size, ROUNDING_RTOL * peer_size(size))
    limit = series[0]
    for power in range(1, CIRCLE_POINTS // 4):
        is_pole = np.abs(series[-power]) > tolerance
        limit[is_pole] = np.copysign(np.inf, series[-power].real)[is_pole]
    return limit
