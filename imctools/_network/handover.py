"""Give one discrete network the state that corresponds to another's, on the same inputs.

A state is a linear function of the past inputs. Of all the pasts that lead to the old network's
state we take the smoothest, which is the likeliest if each input is a random walk, and give the
new network the state that this past leads to. Whatever both networks remember is thus carried
over, in any coordinates: the state of a model that they share, and the moves in its dead time.

The past is written as a sum of terms ``z**k``, to which a state responds as its transfer function
at z says. So nothing is simulated, and time constants of any length are covered.
"""

import numpy as np

from .._numerics.arrays import Complexes, Floats, Ints, equilibrate
from .._numerics.boundary import NONDECAYING_RADIUS
from . import wiring
from .evaluate import Evaluator
from .network import STATE, Network
from .realize import modes
from .stepper import Memory, Recursion

LOWEST_ANGLE = 1e-6  # per sample: the past reaches back about a million samples
LOG_ANGLES = 50  # eight to a decade, from there to the Nyquist frequency
READ_PER_LINE = 200  # a longer delay line is read at this many places, which bounds the work
RECENT = 20  # samples: long enough for a derivative's filter, and short beside an integral time
RANK_RTOL = 1e-11  # what shows more faintly than this in the old state is lost in its rounding


def handed_over(old: Memory | None, new: Memory, level: Floats, present: Floats) -> Memory:
    """The memory of `new`'s network that corresponds to `old`.

    `present` holds the inputs of the sample that `old` has yet to take in. `level` holds inputs
    near those under which both networks can rest. Without an old memory, the new one rests there.
    """
    if old is not None and is_same(old.recursion.network, new.recursion.network):
        return old
    values = resting_values(new.recursion, level)
    if old is not None:
        longest = max(one.recursion.lengths.max(initial=0) for one in (old, new))
        stride = 1 + longest // READ_PER_LINE
        z, sizes = _terms(longest, stride)
        change = old.values - resting_values(old.recursion, level)
        past = _smoothest_past(old.recursion, change, present - level, z, sizes, stride)
        rows, ages = _rows(new.recursion)
        leak = _leak(old.recursion.network, new.recursion.network)
        responses = np.einsum("kij,kj->ki", _responses(new.recursion.network, leak * z), past)
        values += (responses[:, rows] * z[:, None] ** -ages).real.sum(axis=0)
    return new.recursion.memory(values)


def is_same(a: Network, b: Network) -> bool:
    """True if two networks are the same graph, with the same gains and delays."""
    parts = [(net.ninputs, net.order, net.dst, net.src, net.gain, net.delay) for net in (a, b)]
    return all(map(np.array_equal, *parts))


def resting_values(recursion: Recursion, level: Floats) -> Floats:
    """The `Memory.values` after the inputs have been at `level` for ever."""
    constant = wiring.static(level[:, None], discrete=True)
    # Pruning drops an integrator whose inputs cancel, as those of an error of zero do.
    net = wiring.product(_remembered_nodes(recursion.network), constant).pruned()
    return Evaluator(net).response(np.ones(1, complex))[0, _rows(recursion)[0], 0].real


def _leak(old: Network, new: Network) -> float:
    """The factor by which the new network must discount the past, per sample.

    An integrator or unstable mode that the old network lacks would add up a past that nothing
    is known of, without bound. It takes in only the recent past.
    """
    had, has = (np.abs(modes(net)) for net in (old, new))
    if np.sum(has > NONDECAYING_RADIUS) <= np.sum(had > NONDECAYING_RADIUS):
        return 1.0
    return float(has.max() * np.exp(1 / RECENT))


def _remembered_nodes(net: Network) -> Network:
    """From the network's inputs to its states, and then to the nodes that feed delay lines."""
    w = wiring.Wiring(discrete=True)
    u = w.signal(net.ninputs)
    offset = w.through(net, u)[0] - net.ninputs
    nodes = np.append(np.flatnonzero(net.order == STATE), np.unique(net.src[net.delay > 0]))
    return w.finish(u, offset + np.append(nodes, net.outputs[0]))  # so that there is one at least


def _responses(net: Network, z: Complexes) -> Complexes:
    return Evaluator(_remembered_nodes(net)).response(z)


def _rows(recursion: Recursion) -> tuple[Ints, Ints]:
    """For each of the `Memory.values`, its remembered node and its age in samples."""
    n = recursion.nstates
    lengths = recursion.lengths
    rows = np.append(np.arange(n), n + np.repeat(np.arange(len(lengths)), lengths))
    return rows, np.append(np.zeros(n, np.intp), recursion.ages + 1)


def _terms(longest: int, stride: int) -> tuple[Complexes, Floats]:
    """The points z, and the size of each one's term in a random walk.

    They are close enough to resolve the longest delay line, and each term fades into the past as
    fast as its neighbours would cancel it.
    """
    even = np.linspace(0, np.pi / stride, longest // stride + 10)[1:]
    angles = np.union1d(np.geomspace(LOWEST_ANGLE, np.pi, LOG_ANGLES), even)
    spacing = np.gradient(angles)
    return np.exp(spacing / 2 + 1j * angles), np.sqrt(spacing) / angles


def _smoothest_past(
    recursion: Recursion, values: Floats, present: Floats, z: Complexes, sizes: Floats, stride: int
) -> Complexes:
    """The least coefficients ``(points, inputs)`` that give these values and present inputs."""
    rows, ages = _rows(recursion)
    is_read = (ages <= 1) | (ages % stride == 0)
    m = len(present)
    effects = _responses(recursion.network, z)[:, rows[is_read]]
    effects *= (z[:, None] ** -ages[is_read])[:, :, None]
    effects = np.concatenate([effects, np.broadcast_to(np.eye(m), (len(z), m, m))], axis=1)
    effects *= sizes[:, None, None]
    row_scales, input_scales = equilibrate(np.linalg.norm(effects, axis=0))
    matrix = np.hstack(list(row_scales[:, None] * effects * input_scales))
    known = row_scales * np.append(values[is_read], present)
    solution = np.linalg.lstsq(np.hstack([matrix.real, -matrix.imag]), known, RANK_RTOL)[0]
    real, imaginary = solution.reshape(2, len(z), m)
    return (real + 1j * imaginary) * sizes[:, None] * input_scales
