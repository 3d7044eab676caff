"""Run a discrete network one sample at a time, with ring buffers for its delays."""

import numpy as np

from .arrays import Floats, Ints
from .network import Network
from .realize import core
from .record import check_stored, run

DENSE_ENTRIES = 20_000  # below this a dense product beats the overhead of a sparse one
DENSE_GAIN = 4  # and it is this many times faster per entry


class Stepper:
    """The state of a running network, which starts at rest.

    With `traces`, signals get trailing axes of that shape, for several runs at once.
    """

    def __init__(self, net: Network, traces: tuple[int, ...] = ()) -> None:
        self.network, small = net, core(net)
        n, m, p, lengths = small.nstates, small.ninputs, small.noutputs, small.lengths
        check_stored(lengths.sum())
        is_dense = np.prod(small.matrix.shape) < DENSE_ENTRIES + DENSE_GAIN * small.matrix.size
        self._matrix = small.whole if is_dense else small.matrix
        self._readout = self._matrix[n : n + p]
        self.direct: Floats = self._readout[:, n : n + m] @ np.eye(m)
        self._signals = np.zeros((small.matrix.shape[1], *traces))
        self._sizes = n, m, p
        self._start, self._length = np.cumsum(lengths) - lengths, lengths
        self._tap_start, self._tap_length = self._start[small.source], lengths[small.source]
        self._lag = small.delay.astype(np.intp)
        self._lines = np.zeros((lengths.sum(), *traces))
        self._clock = 0

    @property
    def memory(self) -> Floats:
        """The states, then each delayed node's past values, the newest first."""
        return np.concatenate([self._signals[: self._sizes[0]], self._lines[self._newest_first()]])

    @memory.setter
    def memory(self, values: Floats) -> None:
        n, m, _ = self._sizes
        self._signals[:n], self._lines[self._newest_first()] = values[:n], values[n:]
        self._signals[n + m :] = self._lines[self._taps()]

    def _newest_first(self) -> Ints:
        start, length = np.repeat(self._start, self._length), np.repeat(self._length, self._length)
        return start + (self._clock - 1 - np.arange(len(start)) + start) % length

    def _taps(self) -> Ints:
        return self._tap_start + (self._clock - self._lag) % self._tap_length

    def output(self, u: Floats) -> Floats:
        """The present output for input `u`. Time does not move."""
        n, m, _ = self._sizes
        self._signals[n : n + m] = u
        return self._readout @ self._signals

    def advance(self, u: Floats) -> Floats:
        """Apply `u`, move on one sample, and return the output at the sample just left."""
        n, m, p = self._sizes
        self._signals[n : n + m] = u
        result = self._matrix @ self._signals
        self._signals[:n] = result[:n]
        self._lines[self._start + self._clock % self._length] = result[n + p :]
        self._clock += 1
        self._signals[n + m :] = self._lines[self._taps()]
        return result[n : n + p]


def unit_steps(net: Network, samples: int) -> Floats:
    """The step responses, ``(outputs, inputs, samples)``."""
    m = net.ninputs
    return run(net, np.broadcast_to(np.eye(m)[:, :, None], (m, m, samples)))


def pulse_response(net: Network, samples: int) -> Floats:
    """The Markov parameters, ``(outputs, inputs, samples)``."""
    return run(net, np.eye(net.ninputs)[:, :, None] * (np.arange(samples) == 0))
