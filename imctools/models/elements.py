"""The elements of a transfer matrix, and their gains, time constants and dead times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._network.evaluate import Evaluator
from .._network.limit import approximate_modes
from .._network.network import Network
from .._network.realize import modes
from .._network.retime import pull_output_delays, states_as_delays
from .._numerics.arrays import Bools, Complexes, Floats, Ints
from .._numerics.boundary import ORIGIN_RTOL, is_nondecaying

DISCRETE_ORIGIN_ATOL = 1e-6  # the same, as a distance from z = 1
SAME_POLE_RTOL = 1e-6  # rounding splits a double pole by about 1e-8
ASYMPTOTE = 1e-5  # this far below the slowest rate, the gain follows a power of the frequency


class Description(NamedTuple):
    """What the ranges of an uncertainty refer to in one element. Each is 0 if there is none."""

    present: bool = False
    slowest_lag: float = 0.0
    dead_time: float = 0.0
    longest_inner_delay: float = 0.0


def paths(net: Network) -> list[Bools]:
    """For each element, row by row, marks the nodes that carry it."""
    backward = replace(net, dst=net.src, src=net.dst)
    driven = [net.reached_from([node]) for node in net.inputs]
    observed = [backward.reached_from([node]) for node in net.outputs]
    return [row & column for row in observed for column in driven]


def elements(net: Network) -> list[Network]:
    """The elements as networks of their own, row by row."""
    found = []
    for on_path, (i, j) in zip(paths(net), np.ndindex(net.noutputs, net.ninputs), strict=True):
        part = net.keep_edges(on_path[net.dst] & on_path[net.src])
        on_path[[j, net.ninputs + i]] = True  # a zero element keeps its input and its output
        number = np.cumsum(on_path) - 1
        edges = number[part.dst], number[part.src], part.gain, part.delay
        found.append(Network(1, 1, net.discrete, net.order[on_path], *edges))
    return found


def describe(element: Network, dt: float) -> Description:
    """The times of one element. A discrete one's dead time leaves out the hold's own sample."""
    if not len(element.dst):
        return Description()
    if element.discrete:
        (samples,) = pull_output_delays(states_as_delays(element))[1]
        return Description(True, dead_time=max(samples - 1, 0) * dt)
    rest, (dead_time,) = pull_output_delays(element)
    slowest_lag = 1 / _rates(element).min(initial=np.inf)
    return Description(True, slowest_lag, dead_time, rest.delay.max(initial=0.0))


def _rates(net: Network) -> Floats:
    """The sizes of the poles that are not integrators, per sample for a discrete network."""
    poles = approximate_modes(net)
    if net.discrete:
        return np.abs(poles - 1)[np.abs(poles - 1) > DISCRETE_ORIGIN_ATOL]
    return np.abs(_off_origin(poles))


def _off_origin(poles: Complexes) -> Complexes:
    return poles[np.abs(poles) > ORIGIN_RTOL * np.abs(poles).max(initial=0.0)]


def slowest_rate(net: Network) -> float:
    """The least of the sizes of the poles, integrators aside, and of the inverse delays."""
    return float(min([*_rates(net), *(1 / net.delay[net.delay > 0])], default=1.0))


def gain_size(element: Network, dt: float) -> float:
    """The size of the steady-state gain, or an integrator's slope; inf stands for a gain of 0."""
    s = 1j * ASYMPTOTE * slowest_rate(element) * np.array([1, 2])
    near, far = np.abs(Evaluator(element).response(np.exp(s) if element.discrete else s).ravel())
    integrators = round(np.log2(near / far)) if near * far else -1
    return near * abs(s[0] / dt) ** integrators if integrators >= 0 else np.inf


def stretched(net: Network, tau: float, delay: float) -> Network:
    """A continuous network with s replaced by ``tau s`` in its lags, and a factor on its delays."""
    return replace(net, gain=net.gain / tau ** net.order[net.dst], delay=net.delay * delay)


def integrator_counts(net: Network) -> Floats:
    """The power of `tau` by which `stretched` divides each element's gain at low frequency."""
    poles = modes(net.keep_edges(net.delay == 0) if net.has_delay_loop else net)
    if len(_off_origin(poles)) == len(poles):
        return np.zeros((net.noutputs, net.ninputs))
    rates = np.concatenate([np.abs(_off_origin(poles)), 1 / net.delay[net.delay > 0]])
    s = np.array([1j * ASYMPTOTE * min(rates, default=1.0)])
    before, after = (np.abs(Evaluator(stretched(net, tau, 1)).response(s)[0]) for tau in (1, 2))
    ratio = np.divide(before, after, out=np.ones_like(before), where=before * after > 0)
    return np.maximum(np.round(np.log2(ratio)), 0)


def unstable_pole_groups(net: Network) -> Ints | None:
    """A label for each element, the same for those that share an unstable pole; None if none."""
    if net.has_delay_loop:
        return None
    poles = _off_origin(modes(net))
    poles = poles[is_nondecaying(poles, discrete=False)]
    if not len(poles):
        return None
    distances = [np.abs(modes(element)[:, None] / poles - 1) for element in elements(net)]
    has_pole = np.array([(distance < SAME_POLE_RTOL).any(axis=0) for distance in distances])
    return connected_components(has_pole @ has_pole.T)[1]


def tie(groups: Ints | None, taus: Floats) -> Floats:
    """Factors ``(..., outputs, inputs)``, each replaced by the geometric mean of its group."""
    if groups is None:
        return taus
    same = groups[:, None] == groups
    logs = np.log(taus).reshape(*taus.shape[:-2], len(groups))
    return np.exp(logs @ (same / same.sum(axis=0))).reshape(taus.shape)
