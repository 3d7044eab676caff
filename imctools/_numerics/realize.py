"""From a network to matrices: the small rational core, or the dense shift-register form."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .arrays import Complexes, Floats, Ints, Matrices, scaled_rank
from .network import STATE, Network
from .retime import delay_inputs, share_delays

MAX_DENSE_STATES = 10_000  # the state matrix alone then takes 800 MB
ILL_POSED_RTOL = 1e-12  # an instantaneous loop this close to singular has no usable solution


@dataclass(frozen=True)
class Core:
    """A proper network as one delay-free map whose extra ports pass through delays.

    ``[next x; y; z] = matrix @ [x; u; w]``, and ``w[k]`` is ``z[source[k]]`` delayed
    by ``delay[k]``. For a continuous network "next x" is the derivative.
    """

    nstates: int
    ninputs: int
    noutputs: int
    matrix: sparse.csr_array
    source: Ints
    delay: Floats

    @property
    def lengths(self) -> Ints:
        """The longest delay on each ``z`` of a discrete core, in samples."""
        lengths = np.zeros(self.matrix.shape[0] - self.nstates - self.noutputs, np.intp)
        np.maximum.at(lengths, self.source, self.delay.astype(np.intp))
        return lengths


def core(net: Network) -> Core:
    """Solve the instantaneous equations of a proper network."""
    states = np.flatnonzero(net.order == STATE)
    known = np.concatenate([states, net.inputs])
    sums = np.setdiff1d(np.arange(net.size), known)
    late = net.delay > 0
    ports, port = np.unique(net.src[late] + 1j * net.delay[late], return_inverse=True)
    lines, source = np.unique(ports.real.astype(np.intp), return_inverse=True)

    # Columns: the known signals, the ports, then the sums. Rows: each node's right-hand side,
    # then each node's value.
    width = len(known) + len(ports)
    column = np.empty(net.size, np.intp)
    column[known], column[sums] = np.arange(len(known)), width + np.arange(len(sums))
    read = column[net.src]
    read[late] = len(known) + port
    entries = np.concatenate([net.gain, np.ones(net.size)])
    where = np.concatenate([net.dst, net.size + np.arange(net.size)]), np.append(read, column)
    table = sparse.csr_array((entries, where), (2 * net.size, width + len(sums)))

    equations = table[sums]
    values = _resolvent(equations[:, width:]) @ equations[:, :width]
    wanted = table[np.concatenate([states, net.size + net.outputs, net.size + lines])]
    matrix = sparse.csr_array(wanted[:, :width] + wanted[:, width:] @ values)
    return Core(len(states), net.ninputs, net.noutputs, matrix, source, ports.imag)


def _resolvent(gains: sparse.csr_array) -> sparse.csr_array:
    """``(I - gains)**-1``, with exact zeros wherever no path connects two nodes."""
    size = gains.shape[0]
    count, label = sparse.csgraph.connected_components(gains, connection="strong")
    solved = sparse.eye_array(size, format="csr")
    if count < size or gains.diagonal().any():
        rows, columns = gains.nonzero()
        solved = sparse.lil_array(solved)
        for loop in np.unique(label[rows[label[rows] == label[columns]]]):
            block = np.ix_(*[np.flatnonzero(label == loop)] * 2)
            solved[block] = solve_loop(gains[block].toarray())
        solved, pairs = sparse.csr_array(solved), gains.tocoo()
        across = pairs.data * (label[pairs.row] != label[pairs.col])
        gains = solved @ sparse.csr_array((across, pairs.coords), gains.shape)
    while gains.count_nonzero():  # what is left has no cycle, so its powers vanish
        solved, gains = solved + gains @ solved, gains @ gains
    return solved


def solve_loop(gains: Floats) -> Floats:
    """``(I - gains)**-1`` for the instantaneous gains of one loop."""
    matrix = np.eye(len(gains)) - gains
    matrix[np.abs(matrix) < ILL_POSED_RTOL * np.eye(len(gains))] = 0.0
    if scaled_rank(matrix, ILL_POSED_RTOL) < len(gains):
        raise ValueError(
            "The loop is ill-posed: its instantaneous gain is exactly 1, so no signal satisfies "
            "it. Change the gain, or put a lag or a delay in the loop."
        )
    return np.linalg.inv(matrix)


def dense_order(net: Network) -> int:
    """The number of states when each node gets a shift register as long as its delays."""
    lengths = np.zeros(net.size)
    np.maximum.at(lengths, net.src, net.delay)
    return int(lengths.sum()) + int(np.sum(net.order == STATE))


def check_dense_order(order: int) -> None:
    """Refuse a dense realization that is too large, before it is allocated."""
    if order > MAX_DENSE_STATES:
        raise ValueError(
            f"At this dt the system needs {order:,} states, one for each sample of dead time, "
            f"and the limit is {MAX_DENSE_STATES:,}. Use a dt at least "
            f"{np.ceil(11 * order / MAX_DENSE_STATES) / 10:g} times as long."
        )


def dense(net: Network) -> Matrices:
    """State-space matrices of a discrete network, or of a continuous one without delays.

    The delay lines go on the inputs, on the outputs or on both, whichever takes fewest states.
    """
    forms = [(net, False)]
    if net.has_delay:
        for graph, flipped in ((net, False), (net.transpose(), True)):
            forms += [(form(graph), flipped) for form in (delay_inputs, share_delays)]
    best, flipped = min(forms, key=lambda form: dense_order(form[0]))
    check_dense_order(dense_order(best))
    matrices = _shift_registers(core(best))
    return matrices.transpose() if flipped else matrices


def _shift_registers(small: Core) -> Matrices:
    n, m, p, lengths = small.nstates, small.ninputs, small.noutputs, small.lengths
    order = n + int(lengths.sum())
    head = n + np.cumsum(lengths) - lengths
    taps = head[small.source] + small.delay.astype(np.intp) - 1
    rows = np.concatenate([np.arange(n), order + np.arange(p), head])
    columns = np.concatenate([np.arange(n), order + np.arange(m), taps])
    whole = np.zeros((order + p, order + m))
    shifted = np.setdiff1d(np.arange(n, order), head)
    whole[shifted, shifted - 1] = 1.0
    entries = small.matrix.tocoo()
    whole[rows[entries.row], columns[entries.col]] = entries.data
    top, bottom = whole[:order], whole[order:]
    return Matrices(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:])


def modes(net: Network) -> Complexes:
    """The poles of a discrete network, or of a continuous one with no delay in a loop.

    Each loop of the graph is solved alone. The poles at z = 0 of delay lines outside loops
    are left out, so they cannot scatter into a ring.
    """
    label, loops = net.loop_label, net.keep_edges(net.in_loop)
    members = np.bincount(label)
    tangled = np.union1d(np.flatnonzero(members > 1), label[loops.dst[loops.delay != 0]])
    lone = (net.order == STATE) & ~np.isin(label, tangled)
    found = [np.bincount(loops.dst, loops.gain, net.size)[lone].astype(complex)]
    for loop in tangled:
        part = loops.keep_nodes(label == loop)
        check_dense_order(dense_order(part))
        poles = np.linalg.eigvals(_shift_registers(core(part)).A).astype(complex)
        found.append(_rejoin_integrators(poles, discrete=net.discrete))
    return np.concatenate(found)


def _rejoin_integrators(poles: Complexes, *, discrete: bool) -> Complexes:
    """Undo the scatter that rounding gives a repeated integrator; the scatter's mean is exact."""
    scale = 1.0 if discrete else np.abs(poles).max(initial=0.0)
    nearest = np.argsort(np.abs(poles - discrete))
    for count in range(min(len(poles), 3), 1, -1):
        offsets = poles[nearest[:count]] - discrete
        is_close = np.abs(offsets).max() < 1e-12 ** (1 / count) * scale
        if is_close and abs(offsets.mean()) < 1e-3 * np.abs(offsets).max():
            poles[nearest[:count]] = discrete
            break
    return poles


def without_delays(net: Network) -> Network:
    """The network with every delay set to zero."""
    return replace(net, delay=np.zeros_like(net.delay))
