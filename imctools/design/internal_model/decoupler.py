"""The continuous inverse of a square model that leaves a diagonal response, by inverted decoupling.

Each output is paired with the input that reaches it first. Row i of ``G u = T v`` is then solved
for that input,

    u[j] = (T[i] v[i] - sum(G[i, k] u[k] for k != j)) / G[i, j],

and the rows are wired to each other. That needs no determinant, so every dead time stays exact,
and the only modes that could grow are the model's own transmission zeros.
"""

import control as ct
import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._network import wiring
from ..._network.evaluate import Evaluator
from ..._network.network import Network
from ..._network.realize import dense, modes
from ..._network.timing import TIME_RTOL
from ..._numerics.arrays import Floats, Ints, equilibrate, even_states
from ..._numerics.invariant_zeros import GENERIC_POINTS
from ..._numerics.modal import split_modes
from ...analysis.stability import stability
from ...errors import DesignError
from ...models.convert import Names, network_of
from ...models.delay_system import DelaySystem, wrap
from ...models.factored import Factored, factored
from ..time_constants import in_lowest_terms, mirrored, polynomial, ratio

DECOUPLED_RTOL = 1e-7  # of G Q from T, in scaled units: half the digits may be lost, and no more
NO_INVERSE = (
    "The model has no stable inverse that continuous_imc can build: it is singular at rest or at "
    "high frequency, or has a right half-plane zero as well as dead times inside its inverse. Use "
    "imc, which takes any model."
)


def decoupling_inverse(model: DelaySystem, times: Floats) -> tuple[Network, Network]:
    """Q, and the diagonal ``T = G Q`` with these filter times."""
    elements = _elements(model)
    rows, columns = np.transpose(list(elements))
    delay, excess = np.full((2, *model.shape), np.inf)
    delay[rows, columns] = [one.delay for one in elements.values()]
    excess[rows, columns] = [len(one.lags) - len(one.leads) for one in elements.values()]
    try:
        # Of pairings with equal dead time, the one with the least excess of poles.
        tie = 1000 * TIME_RTOL * max(delay[rows, columns].max(), times.min())
        _, pairing = linear_sum_assignment(delay + tie * excess)
        input_delays = _added_to_inputs(delay, pairing, tie)
        input_lags = _added_to_inputs(excess, pairing, 0.0).astype(int)
        q, T = _wire(elements, pairing, input_delays, input_lags, times)
        if not q.has_delay:
            q, T = _with_zeros_mirrored(q, T, times)
        is_stable = stability(wrap(q, 0, Names()), np.zeros(model.shape)).stable
    except ValueError:  # no pairing, or an algebraic loop with no solution
        raise DesignError(NO_INVERSE) from None

    points = np.append(GENERIC_POINTS * 1j / times.max(), 0.0)
    G, Q, wanted = (Evaluator(net).response(points) for net in (network_of(model), q, T))
    units = equilibrate(np.abs(G[0]))[0]
    if not (is_stable and np.abs((G @ Q - wanted) * units[:, None] / units).max() < DECOUPLED_RTOL):
        raise DesignError(NO_INVERSE)
    return q, T


def _elements(model: DelaySystem) -> dict[tuple[int, int], Factored]:
    """The elements that are not zero, by row and column."""
    refusal = DesignError(
        "With several loops, continuous_imc needs a square, continuous and stable model, with one "
        "dead time in each element and no zero at s = 0. Use imc, which takes any model."
    )
    try:
        elements = {
            (i, j): factored("continuous_imc", model[i, j])
            for i, j in np.ndindex(model.shape)
            if len(network_of(model[i, j]).pruned().dst)
        }
    except DesignError:
        raise refusal from None
    is_stable = all(not one.integrators and (one.lags.real > 0).all() for one in elements.values())
    if model.noutputs != model.ninputs or not elements or not is_stable:
        raise refusal
    return elements


def _added_to_inputs(cost: Floats, pairing: Ints, slack: float) -> Floats:
    """The least additions to the columns after which each row is cheapest at its paired input.

    They are the longest paths in the graph of "input k must be at least so much later than j".
    """
    later = np.empty_like(cost)
    later[pairing] = cost[range(len(cost)), pairing][:, None] - cost
    added = np.zeros(len(cost))
    for _ in range(len(cost) + 1):
        needed = (added[:, None] + later).max(axis=0)
        if (needed <= added + slack).all():
            return added
        added = np.maximum(added, needed)
    raise DesignError(NO_INVERSE)


def _wire(
    elements: dict[tuple[int, int], Factored],
    pairing: Ints,
    input_delays: Floats,
    input_lags: Ints,
    times: Floats,
) -> tuple[Network, Network]:
    """Q and T. The rows are solved for inputs that come before the added delays and lags."""
    p = len(times)
    w = wiring.Wiring(discrete=False)
    v, early, u = w.signal(p), w.signal(p), w.signal(p)
    targets = []
    for i, j in enumerate(pairing):
        time = times[i]
        own = elements[i, j]
        delay = own.delay + input_delays[j]
        excess = len(own.lags) - len(own.leads) + input_lags[j]
        order = max(excess, 1)
        targets.append(
            wiring.product(
                wiring.delays([delay], discrete=False), ratio(1, polynomial([time] * order))
            )
        )
        # The row is multiplied by own_lags / spare_lags, which makes each block in it proper. The
        # leads of the paired element may be unstable, so they are inverted once for the whole row.
        own_lags = np.append(own.lags, [times.min()] * input_lags[j])
        spare_lags = [time] * len(own.leads)
        row = w.signal(1)
        w.link(row, w.through(in_lowest_terms(1, own_lags, spare_lags + [time] * order), v[[i]]))
        for k in (k for k in range(p) if k != j and (i, k) in elements):
            other = elements[i, k]
            other_lags = np.hstack([other.lags, [times.min()] * input_lags[k], spare_lags])
            coupling = in_lowest_terms(other.gain, np.append(other.leads, own_lags), other_lags)
            late = other.delay + input_delays[k] - delay
            late = late if late > TIME_RTOL * delay else 0.0
            w.link(row, w.through(coupling, early[[k]]), -1.0, late)
        w.link(early[j], w.through(in_lowest_terms(1 / own.gain, spare_lags, own.leads), row))
        lags = ratio(1, polynomial([times.min()] * input_lags[j]))
        w.link(u[j], w.through(lags, early[[j]]), delay=input_delays[j])
    return w.finish(v, u), wiring.diagonal(targets)


def _with_zeros_mirrored(q: Network, T: Network, times: Floats) -> tuple[Network, Network]:
    """Q and T with an all-pass for each output, of the unstable poles in its column of Q."""
    if not (modes(q).real > 0).any():
        return q, T
    points = GENERIC_POINTS * 1j / times.max()
    columns = []
    all_passes = []
    for j in range(len(times)):
        column = wiring.select(q, np.arange(len(times)), [j])
        rows, size = equilibrate(np.abs(Evaluator(column).response(points)[0]))
        system = even_states(dense(column), size, points).scaled(rows, size)
        A, B, C, D = split_modes(system, lambda pole: pole.real > 0)[0]
        shown = ct.ss(A * times.max(), B * times.max(), C, D, 0).minreal(DECOUPLED_RTOL)
        leads = -times.max() / shown.poles()
        all_passes.append(ratio(polynomial(leads), polynomial(mirrored(leads))))
        cancelled = even_states(dense(wiring.product(column, all_passes[-1])), size, points)
        stable = split_modes(cancelled, lambda pole: pole.real > 0)[1]
        columns.append(wiring.from_matrices(stable, discrete=False))
    return wiring.grid([columns]), wiring.product(T, wiring.diagonal(all_passes))
