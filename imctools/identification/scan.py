"""Starting points for one path: a grid of shapes, each at every dead time at once.

The error of the best gains is a ratio of correlations, so Fourier transforms give it for all the
delays. No minimum of the delay is passed over, however narrow.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._numerics.arrays import Floats
from .held import UNIT_STEP
from .output_error import Path, Record, Start, decompose
from .structures import Form

SCALE_RATIO = 2.0
CELLS_PER_SCALE = 4
FEWEST_CELLS, MOST_CELLS = 256, 2**17
RIDGE = 1e-9  # above the rounding of the transforms
SAME_SCALE = 3.0  # starting points within this factor, and close in delay, lead to one minimum


def scan(
    record: Record, j: int, form: Form, start: Start, known: list[Floats], count: int
) -> list[Path]:
    """The `count` most promising paths from input `j`, beside the signals `known`."""
    span, found = record.time[-1], []
    others = decompose(np.vstack([*known, record.baselines(record.time)]))[0]
    scales = np.geomspace(0.5, 2 * span, int(np.log(4 * span) / np.log(SCALE_RATIO)) + 1)
    for scale in scales if form.lags else [span / FEWEST_CELLS]:
        cell = max(min(scale / CELLS_PER_SCALE, span / FEWEST_CELLS), span / MOST_CELLS, 1.0)
        for shape in form.shapes(scale):
            basis = others
            if start.state:
                modes = form.responses(shape, UNIT_STEP, record.time)
                basis = decompose(np.vstack([others, *modes]))[0]
            cost, delay = _best_delay(record, j, Path(form, (0.0, *shape)), start, basis, cell)
            found.append((cost, scale, Path(form, (delay, *shape))))

    chosen: list[tuple[float, Path]] = []
    for _, scale, path in sorted(found, key=lambda entry: entry[0]):
        if not any(
            1 / SAME_SCALE < scale / other < SAME_SCALE
            and abs(path.x[0] - taken.x[0]) < 1 + min(scale, other) / 4
            for other, taken in chosen
        ):
            chosen.append((scale, path))
    return [path for _, path in chosen[:count]]


def _best_delay(
    record: Record, j: int, path: Path, start: Start, basis: Floats, cell: float
) -> tuple[float, float]:
    """The least squared error over delays that are whole cells, and that delay."""
    low, high = record.delays[j]
    place = np.rint(record.time / cell).astype(int)
    cells, delays = place[-1] + 1, int((high - low) / cell) + 1
    at, form = cell * np.arange(cells) - low, path.form
    sources = [record.moves[j], UNIT_STEP][: 1 + start.level]
    signals = np.vstack([form.responses(path.x[1:], one, at)[: form.gains] for one in sources])
    signals /= np.abs(signals).max(axis=1, keepdims=True) + np.finfo(float).tiny
    size = next_fast_len(cells + delays, real=True)

    def correlate(rows: Floats, delayed: Floats) -> Floats:
        """Inner products, as ``(delays, delayed, rows)``."""
        summed = rfft([np.bincount(place, row, cells) for row in rows], size)
        each = [irfft(summed * one.conj(), size)[:, :delays] for one in rfft(delayed, size)]
        return np.transpose(each, (2, 0, 1))

    k, target = len(signals), record.y - basis @ record.y @ basis
    squares = (signals[:, None] * signals).reshape(k * k, cells)
    gram = correlate(np.ones((1, len(place))), squares).reshape(delays, k, k)
    products = correlate(np.vstack([basis, target]), signals)
    shared, wanted = products[..., :-1], products[..., -1:]
    gram += RIDGE * len(place) * np.eye(k) - shared @ shared.transpose(0, 2, 1)
    explained = (wanted * (wanted / gram if k == 1 else np.linalg.solve(gram, wanted))).sum((1, 2))
    best = np.argmax(explained >= explained.max() * (1 - RIDGE))  # of equals, the shortest
    return float(target @ target - explained[best]), float(low + cell * best)
