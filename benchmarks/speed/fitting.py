"""How the time and memory of `fit` grow with the length of a test."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

import imctools as imt

from .frame import Row, check_agreement, duration

ROWS = (10**4, 10**5, 10**6)
MOST_GROWTH = 15  # for ten times the rows
PLANT = (2.0, 25.0, 7.4)


def _test(rows: int) -> imt.PlantTest:
    u = imt.prbs(rows, clock=20, seed=1)
    y = imt.open_loop(imt.fopdt(*PLANT), u, 1.0, noise=0.1, seed=1).outputs
    return imt.PlantTest(np.arange(rows), u, y)


def _cost(test: imt.PlantTest, structure: str) -> tuple[float, int]:
    """Seconds of CPU time, and the peak in bytes of a second, traced run."""
    start = time.process_time()
    fit = imt.fit(test, structure)
    seconds = time.process_time() - start
    check_agreement(structure, np.divide([fit.gain, fit.tau, fit.delay], PLANT), np.ones(3), 0.02)
    tracemalloc.start()
    imt.fit(test, structure)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def fitting() -> Iterator[Row]:
    """A noisy PRBS test. Linear growth is 10 times the time and the memory in each row."""
    tests = [_test(rows) for rows in ROWS]
    for structure in ("fopdt", "auto"):
        costs = np.array([_cost(test, structure) for test in tests])
        for k, (seconds, peak) in enumerate(costs):
            work = f"{structure}, {ROWS[k]:,} rows"
            result = f"{duration(seconds):>8}, {peak / 1e6:4.0f} MB"
            if not k:
                yield Row(work, result)
                continue
            growth = costs[k] / costs[k - 1]
            result += f": {growth[0]:.1f} and {growth[1]:.1f} times, target at most {MOST_GROWTH}"
            yield Row(work, result, bool(growth.max() <= MOST_GROWTH))
