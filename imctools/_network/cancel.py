"""Remove the modes that cancel in a network, on its true delays.

If the inputs cannot excite a mode, some state is always a fixed combination of the others. That
shows in the states' frequency responses. The state is then replaced by the combination, and the
rest of the graph stays as it is, with its delay lines and its exact integrators. The same step on
the transposed graph removes the modes that the outputs do not see.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._numerics.arrays import Complexes, Floats, Ints
from .._numerics.grids import corner_frequencies
from .evaluate import Evaluator
from .minimal import JITTER
from .network import DERIVATIVE, STATE, SUM, Network, simplify
from .pade import approximate_modes
from .realize import dense, dense_order
from .retime import pull_output_delays
from .wiring import Wiring, delays, product, with_every_state

CANCEL_RTOL = 1e-10  # above the rounding of a pole that was computed twice, and below any typed gap
CHECK_FACTOR = 1000  # times the tolerance, by which the reduced response may differ
MAX_STATES = 1000  # the factorization of their responses then takes seconds
LISTED_ORDER = 300  # the eigenvalues of a longer discrete loop cost more than a look is worth
PROBE_DISTANCE = 0.1  # of a pole's size: so near it, its own mode stands out from the others
ORIGIN_RTOL = 1e-7  # of the fastest pole; beside a slower one, a response is only rounding
MAX_DECAY = 5  # decay over the delays, in time constants; further left they amplify rounding
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # its multiples spread evenly and never repeat


def minimal(net: Network, rtol: float = CANCEL_RTOL) -> Network:
    """An equal network without the modes that its inputs do not excite or its outputs do not see.

    A discrete one must be proper.

    Raises
    ------
    ValueError
        If it has too many states.
    """
    net = simplify(net.pruned())
    if order_of(net) > MAX_STATES:
        raise ValueError(
            f"sys has {order_of(net):,} states, and cancellations can be sought among at most "
            f"{MAX_STATES:,}. Reduce its parts, or close its loops with feedback."
        )
    if net.discrete:
        return _minimal_discrete(net, rtol)
    while True:  # delays that cancel in one round may free more states in the next
        reduced = _excited_part(_excited_part(net, rtol).transpose(), rtol).transpose()
        if reduced.nstates == net.nstates:
            return net
        net = reduced


def order_of(net: Network) -> int:
    """The number of states, with one for each sample of a discrete delay."""
    return dense_order(net) if net.discrete else net.nstates


def rough_modes(net: Network) -> Complexes:
    """The modes that are cheap to list, with Pade approximants for delays in continuous loops."""
    loops = net.keep_edges(net.order[net.dst] != DERIVATIVE).loops
    loops = replace(loops, order=np.maximum(net.order, SUM))
    if net.discrete:
        orders = np.bincount(loops.loop_label, loops.longest_delays + loops.order)
        loops = loops.keep_nodes(orders[loops.loop_label] <= LISTED_ORDER)
    return approximate_modes(loops)


def vanishes(net: Network) -> bool:
    """True if the whole transfer matrix is zero, or only the rounding of paths that cancel."""
    values, change = _response_and_change(net, _points_beside_the_boundary(net), JITTER)
    return bool((np.abs(values) <= np.abs(change) / 10).all())


def _response_and_change(
    net: Network, points: Complexes, rtol: float
) -> tuple[Complexes, Complexes]:
    """The response, and what relative errors of `rtol` in the gains would add to it."""
    values = Evaluator(net).response(points)
    return values, Evaluator(net.jittered(rtol)).response(points) - values


def _minimal_discrete(net: Network, rtol: float) -> Network:
    """Kalman's two steps, with each sample of a delay as a state that may go."""
    early, dead_times = pull_output_delays(net)
    whole = with_every_state(dense(early), discrete=True)
    reduced = _substituted(_substituted(whole, rtol).transpose(), rtol).transpose()
    return net if reduced.nstates == whole.nstates else _restored(reduced, dead_times, rtol)


def _excited_part(net: Network, rtol: float) -> Network:
    """A continuous network without the states that follow from others."""
    # Copies of a state are equal only if each runs as early as it can.
    early, dead_times = pull_output_delays(net)
    reduced = _substituted(early, rtol)
    return net if reduced is early else _restored(reduced, dead_times, rtol)


def _restored(net: Network, dead_times: Floats, rtol: float) -> Network:
    """A reduced network without the paths that now cancel, and with its output delays again."""
    net = simplify(simplify(net, rtol).pruned())
    return product(delays(dead_times, discrete=net.discrete), net)


def _substituted(net: Network, rtol: float) -> Network:
    """The network with each dependent state as a sum of the others; `net` if it has none."""
    states = np.flatnonzero(net.order == STATE)
    if not len(states):
        return net
    kept, dropped, shares = _dependent_rows(_state_responses(net), rtol)
    if not len(dropped):
        return net
    order = net.order.copy()
    order[states[dropped]] = SUM
    rest = net.keep_edges(~np.isin(net.dst, states[dropped]))
    i, j = np.nonzero(shares)
    reduced = replace(rest, order=order).with_edges(
        np.append(rest.dst, states[dropped[i]]),
        np.append(rest.src, states[kept[j]]),
        np.append(rest.gain, shares[i, j]),
        np.append(rest.delay, np.zeros(len(i))),
    )
    return reduced if _agrees(net, reduced, CHECK_FACTOR * rtol) else net


def _state_responses(net: Network) -> Floats:
    """A row for each state: its response to each input, along the boundary and near each pole."""
    w = Wiring(discrete=net.discrete)
    u = w.signal(net.ninputs)
    first_node = w.through(net, u)[0] - net.ninputs
    states = w.finish(u, first_node + np.flatnonzero(net.order == STATE))
    poles = _rates(states)
    directions = np.exp(1j * GOLDEN_ANGLE * np.arange(1, len(poles) + 1))
    near = poles + PROBE_DISTANCE * np.abs(poles) * directions
    near = near[-near.real * _total_delay(states) < MAX_DECAY]
    near = np.exp(near) if net.discrete else near
    values = Evaluator(states).response(np.append(_points_beside_the_boundary(states), near))
    values = values[np.isfinite(values).all(axis=(1, 2))]
    values = values.transpose(1, 0, 2).reshape(states.noutputs, -1)
    return np.hstack([values.real, values.imag])


def _rates(net: Network) -> Complexes:
    """The `rough_modes` other than integrators, as values of s: per sample if it is discrete."""
    poles = rough_modes(net)
    if net.discrete:
        poles = np.log(poles[poles != 0])
    fastest = 1.0 if net.discrete else np.abs(poles).max(initial=0.0)
    return poles[np.abs(poles) > ORIGIN_RTOL * fastest]


def _total_delay(net: Network) -> float:
    return float(dense_order(net) if net.discrete else net.longest_delays.sum())


def _points_beside_the_boundary(net: Network) -> Complexes:
    """More points than states, on the unstable side of the boundary and spread over the corners."""
    count = order_of(net) + 16
    corners = corner_frequencies(_rates(net), net.delay)
    if net.discrete:
        low = corners.min(initial=1 / count) / 3
        angles = np.append(np.linspace(low, np.pi, count), np.geomspace(low, 1, 16))
        return np.exp(1j * angles + np.minimum(angles, 1 / count) / 3)
    low, high = (corners.min(), corners.max()) if len(corners) else (1.0, 1.0)
    omega = np.geomspace(low / 11, high * 13, 2 * count)
    return 1j * omega + omega / (7 + omega * _total_delay(net))


def _dependent_rows(matrix: Floats, rtol: float) -> tuple[Ints, Ints, Floats]:
    """``(kept, dropped, shares)`` with ``matrix[dropped] = shares @ matrix[kept]``."""
    scales = np.ones(len(matrix))
    for _ in range(3):  # so that neither the states' units nor one pole's peak decides the rank
        largest = np.abs(matrix).max(axis=0)
        matrix = matrix[:, largest > 0] / largest[largest > 0]
        sizes = np.linalg.norm(matrix, axis=1)
        sizes[sizes == 0] = 1.0
        matrix = matrix / sizes[:, None]
        scales *= sizes
    R, pivots = linalg.qr(matrix.T, mode="r", pivoting=True)
    # A pole amplifies errors near it.
    rank = np.count_nonzero(np.abs(np.diag(R)) > rtol / PROBE_DISTANCE**2)
    kept, dropped = pivots[:rank], pivots[rank:]
    shares = linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]).T
    shares[np.abs(shares) < rtol] = 0.0
    return kept, dropped, shares * scales[dropped, None] / scales[kept]


def _agrees(net: Network, reduced: Network, rtol: float) -> bool:
    """True if the responses differ by no more than `rtol` of their size, and their rounding."""
    points = _points_beside_the_boundary(net)
    values, change = _response_and_change(net, points, JITTER)
    allowed = np.abs(change) + rtol * np.maximum(np.abs(values), np.median(np.abs(values), axis=0))
    return bool((np.abs(Evaluator(reduced).response(points) - values) <= allowed).all())
