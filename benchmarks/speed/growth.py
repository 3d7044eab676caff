"""How the time of a simulation grows, and how far it is from the least possible."""

from collections.abc import Iterator

import control as ct
import numpy as np

import imctools as imt

from .frame import Row, best_time, duration, fresh, race
from .problems import LOOPS, Elements, setpoints, single, square, wood_berry
from .simulation import at_samples


def _pi(plant: Elements) -> tuple[np.ndarray, np.ndarray]:
    """Cautious PI settings for the diagonal: ``u = kp e + ki sum(past e)``."""
    gain, tau, delay = (np.diag(part) for part in plant[:3])
    kp = 0.1 * tau / gain / (tau + delay)
    return kp, kp * plant.dt / tau


def _under_pi(plant: Elements) -> tuple[imt.DelaySystem, imt.DelaySystem]:
    kp, ki = _pi(plant)
    unit = np.eye(len(kp))
    return plant.model(), imt.DelaySystem(ct.ss(unit, unit, np.diag(ki), np.diag(kp), plant.dt))


def _growth(work: str, most: float, *runs: tuple[Elements, int]) -> Row:
    small, large = (
        best_time(at_samples, fresh(*_under_pi(plant), setpoints(len(plant.gain), steps)))
        for plant, steps in runs
    )
    result = f"{duration(small):>8} to {duration(large):>8}: {large / small:.1f} times as long"
    return Row(work, f"{result}, target at most {most:g}", large <= most * small)


def growth() -> Iterator[Row]:
    """Ten times the size, under PI. Linear growth is 10 times as long, and none is 1."""
    yield _growth(
        "100,000 to 1,000,000 steps, Wood-Berry", 15, (wood_berry(), 10**5), (wood_berry(), 10**6)
    )
    yield _growth(
        "1,000 to 10,000 samples of delay", 1.5, (single(1000), 10**5), (single(10_000), 10**5)
    )
    yield _growth("100 to 1,024 elements", 15, (square(10), 10**4), (square(32), 10**4))


def _specialised(a, b, lag, kp, ki, r):
    """First-order elements under diagonal PI, and nothing else."""
    size, steps = r.shape
    x, total, y = np.zeros((size, size)), np.zeros(size), np.zeros((size, steps))
    start = lag.max()
    u = np.zeros((size, start + steps))
    for k in range(steps):
        for i in range(size):
            for j in range(size):
                y[i, k] += x[i, j]
            error = r[i, k] - y[i, k]
            u[i, start + k] = kp[i] * error + ki[i] * total[i]
            total[i] += error
        for i in range(size):
            for j in range(size):
                x[i, j] = a[i, j] * x[i, j] + b[i, j] * u[j, np.uint64(start + k - lag[i, j])]
    return y


def limit() -> Iterator[Row]:
    """Under PI, beside a numba loop for first-order elements only, whose set-up is not timed."""
    import numba

    loop = numba.njit(_specialised)
    for name, plant in LOOPS.items():
        a, lag = np.exp(-plant.dt / plant.tau), np.round(plant.delay / plant.dt).astype(int)
        for steps in (10**4, 10**5):
            r = setpoints(len(a), steps)
            arguments = a, plant.gain * (1 - a), lag, *_pi(plant), r
            peer = {"the limit": lambda arguments=arguments: loop(*arguments)}
            yield race(f"{name}, {steps:,} steps", at_samples, peer, given=(*_under_pi(plant), r))
