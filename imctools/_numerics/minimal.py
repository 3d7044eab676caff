"""Realize a transfer matrix without repeating its integrators and unstable poles.

A stable pole may be realized once per element at no harm. A second copy of any other pole is
a hidden mode that no controller can stabilize, though the plant itself does not have it.
"""

import control as ct
import numpy as np
from scipy import linalg, sparse

from .arrays import Floats, Matrices, equilibrate
from .evaluate import Evaluator
from .modal import is_lasting, split_modes
from .network import Network
from .realize import dense, modes
from .wiring import delays, from_matrices, product, select, stack

SHARED_RTOL = 1e-9  # poles that agree this well are one pole
ROUNDING_RTOL = 1e-14


def _count_lasting(net: Network) -> int:
    if not net.is_proper or (net.has_delay_loop and not net.discrete):
        return 0
    return int(is_lasting(modes(net), discrete=net.discrete).sum())


def merge_lasting_modes(net: Network) -> Network:
    """An equal network with the fewest modes that do not decay; `net` if it has no more."""
    count = _count_lasting(net)
    if count < 2 or (net.has_delay and not net.discrete):
        return net
    rate = 1.0 if net.discrete else float(np.abs(modes(net)).max()) or 1.0
    points = rate * np.array([1.5 + 1j, 1.3 + 0.4j] if net.discrete else [2 + 1j, 0.01 + 0.3j])
    before = Evaluator(net).response(points)
    rows, columns = equilibrate(np.abs(before[0]))
    matrices = _merge(dense(net).scaled(rows, columns), rate, discrete=net.discrete)
    merged = from_matrices(matrices.scaled(1 / rows, 1 / columns), discrete=net.discrete)
    error = np.abs(Evaluator(merged).response(points) - before) * np.outer(rows, columns)
    return merged if error.max() < 100 * SHARED_RTOL and _count_lasting(merged) < count else net


def _merge(system: Matrices, rate: float, *, discrete: bool) -> Matrices:
    """Reduce the lasting part alone, so that the rest stays element by element."""
    A, B, C, D = system

    def wanted(pole: complex) -> bool:
        return bool(is_lasting(np.array(pole), discrete=discrete, rate=rate))

    count, label = sparse.csgraph.connected_components(sparse.csr_array(A))
    blocks = [label == k for k in range(count)]
    pairs = [split_modes(A[np.ix_(k, k)], B[k], C[:, k], wanted) for k in blocks]
    small = ct.ss(*_in_parallel([pair[0] for pair in pairs]), np.zeros_like(D)).minreal(SHARED_RTOL)
    shared = tuple(
        np.where(np.abs(part) > ROUNDING_RTOL * np.abs(part).max(initial=floor), part, 0.0)
        for part, floor in ((small.A, rate), (small.B, 0.0), (small.C, 0.0))
    )
    return Matrices(*_in_parallel([shared, *(pair[1] for pair in pairs)]), D)


def _in_parallel(parts: list[tuple[Floats, ...]]) -> tuple[Floats, Floats, Floats]:
    A, B, C = zip(*parts, strict=True)
    return linalg.block_diag(*A), np.vstack(B), np.hstack(C)


def delay_elements(net: Network, delay: Floats) -> Network:
    """Delay element (i, j) of the transfer matrix by ``delay[i, j]``."""
    after = delay.min(axis=1)
    before = (delay - after[:, None]).min(axis=0)
    if np.allclose(after[:, None] + before, delay, rtol=1e-13, atol=0):
        lines = [delays(values, discrete=net.discrete) for values in (after, before)]
        return product(lines[0], net, lines[1])
    by_rows = _delay_rows(net, delay)
    if _count_lasting(by_rows) < 2:
        return by_rows
    return min(by_rows, _delay_rows(net.transpose(), delay.T).transpose(), key=_count_lasting)


def _delay_rows(net: Network, delay: Floats) -> Network:
    rows = [merge_lasting_modes(select(net, [i], net.inputs)) for i in range(net.noutputs)]
    lines = [delays(values, discrete=net.discrete) for values in delay]
    return stack([product(row, line) for row, line in zip(rows, lines, strict=True)])
