"""Starting points for one path: a grid of shapes, each at every dead time at once.

The error of the best gains is a ratio of correlations, so Fourier transforms give it for all the
delays. No minimum of the delay is passed over, however narrow.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import lfilter

from .._numerics.arrays import Floats
from .held import UNIT_STEP
from .noise_model import Whitening, predictable
from .record import Background, Path, Record
from .solution import RANK_RTOL, orthonormalize
from .structures import Form

STARTING_POINTS = 3
CELLS_PER_SCALE = 4  # delays are tried this much finer than the response time,
FEWEST_CELLS = 256  # on a grid over the test of at least so many cells,
MOST_CELLS = 2**17  # and at most so many
SAME_SCALE = 3.0  # starting points within this factor, and close in delay, lead to one minimum


def scan(
    record: Record, j: int, form: Form, background: Background, known: list[Floats]
) -> list[Path]:
    """The most promising paths from input `j`, beside the signals `known`; the best first."""
    length = record.time[-1]
    fixed = record.fixed[j].shape
    whiten: Callable[[Floats], Floats] = np.asarray
    if background.noise:
        used = predictable(np.ones(len(record.time), bool), record.follows_gap)
        whiten = Whitening(background.noise, used)
    trends = background.trends(record, record.time)
    others = orthonormalize(whiten(np.vstack([*known, trends])))[0]
    target = whiten(record.y[None])[0]
    least = record.spacing / 2
    octaves = np.geomspace(least, 2 * length, int(np.log2(2 * length / least)) + 1)
    if background.noise:  # whitened, a response is mostly its start, which hangs little on the lag
        octaves = octaves[1::2]
    found = []
    for scale in octaves if form.lags and not fixed else [length / FEWEST_CELLS]:
        cell = max(min(scale / CELLS_PER_SCALE, length / FEWEST_CELLS), length / MOST_CELLS, 1.0)
        if background.noise:
            cell = record.spacing
        for shape in [fixed] if fixed else form.shapes(scale):
            path = Path(form, (0.0, *shape))
            basis = others
            if modes := path.transients(record, background._replace(step=False), record.time):
                basis = orthonormalize(np.vstack([others, whiten(np.array(modes))]))[0]
            cost, delay = _best_delay(record._replace(y=target), j, path, background, basis, cell)
            found.append((cost, scale, Path(form, (delay, *shape))))

    chosen: list[tuple[float, Path]] = []
    for _, scale, path in sorted(found, key=lambda entry: entry[0]):
        if not any(
            1 / SAME_SCALE < scale / other < SAME_SCALE
            and abs(path.delay - taken.delay) < 1 + min(scale, other) / CELLS_PER_SCALE
            for other, taken in chosen
        ):
            chosen.append((scale, path))
    return [path for _, path in chosen[:STARTING_POINTS]]


def _best_delay(
    record: Record, j: int, path: Path, background: Background, basis: Floats, cell: float
) -> tuple[float, float]:
    """The least squared error over delays that are whole cells, and that delay.

    The record's output and the `basis` come whitened.
    """
    low, high = record.delays[j]
    cell_of_row = np.rint(record.time / cell).astype(int)
    cells = cell_of_row[-1] + 1
    delays = int((high - low) / cell) + 1
    sources = [record.moves[j], UNIT_STEP] if background.step else [record.moves[j]]
    signals = np.vstack([path.responses(one, cell * np.arange(cells) - low) for one in sources])
    if background.noise:
        signals = lfilter(*background.noise.polynomials(), signals)
    signals /= np.abs(signals).max(axis=1, keepdims=True) + np.finfo(float).tiny
    size = next_fast_len(cells + delays, real=True)

    def correlate(rows: Floats, delayed: Floats) -> Floats:
        """Inner products, as ``(delays, delayed, rows)``."""
        summed = rfft([np.bincount(cell_of_row, row, cells) for row in rows], size)
        each = [irfft(summed * one.conj(), size)[:, :delays] for one in rfft(delayed, size)]
        return np.transpose(each, (2, 0, 1))

    # At each delay, the normal equations of the signals after the basis is projected out.
    k = len(signals)
    target = record.y - basis @ record.y @ basis
    squares = (signals[:, None] * signals).reshape(k * k, cells)
    gram = correlate(np.ones((1, len(target))), squares).reshape(delays, k, k)
    shared, right = np.split(correlate(np.vstack([basis, target]), signals), [-1], axis=2)
    gram += RANK_RTOL * len(target) * np.eye(k) - shared @ shared.transpose(0, 2, 1)
    gains = right / gram if k == 1 else np.linalg.solve(gram, right)
    explained = (right * gains).sum(axis=(1, 2))
    best = np.argmax(explained >= explained.max() * (1 - RANK_RTOL))  # of equals, the shortest
    return float(target @ target - explained[best]), float(low + cell * best)
