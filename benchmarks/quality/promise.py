"""An independent check of robust stability: own draws, own sampling, dense eigenvalues."""

import control as ct
import numpy as np
from scipy import linalg, signal


def split(element):
    """The matrices of a single loop's rational part, and its dead time."""
    zeros, poles = element.zeros(), element.poles()
    x = np.abs(poles[poles != 0]).min(initial=1.0) * np.array([0.1234, 0.3])
    rest = np.array([element(v) * np.prod(v - poles) / np.prod(v - zeros) for v in x]).real
    delay = max(np.log(rest[0] / rest[1]) / np.diff(x)[0], 0.0)
    gain = rest[0] * np.exp(delay * x[0])
    A, B, C, D = signal.tf2ss(gain * np.atleast_1d(np.poly(zeros).real), np.poly(poles).real)
    if D.any():
        raise ValueError("The check needs a lag in every element.")
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    return A, B / scale[:, None], C * scale, delay


def held(A, B, time):
    """The change of the state over `time`, and the effect of an input held for that long."""
    both = linalg.expm(np.block([[A, B], [np.zeros((1, len(A) + 1))]]) * time)
    return both[:-1, :-1], both[:-1, -1]


def sampled(elements, shape, gains, stretches, dt):
    """A, B and C with each element's gain and dead time changed, and a delay line per input."""
    (p, m), lags = shape, [part[3] * k / dt for part, k in zip(elements, stretches, strict=True)]
    lengths = np.floor(np.reshape(lags, shape).max(axis=0)).astype(int) + 1
    ends = np.cumsum([0, *(len(part[0]) for part in elements), *lengths])
    n = ends[-1]
    AB, C = np.zeros((n, n + m)), np.zeros((p, n))
    past = [[n + j, *range(*ends[p * m + j :][:2])] for j in range(m)]  # u now, then its history
    for places in past:
        AB[places[1:], places[:-1]] = 1
    for k, ((A, B, readout, _), lag) in enumerate(zip(elements, lags, strict=True)):
        own, whole, places = slice(*ends[k : k + 2]), int(lag), past[k % m]
        AB[own, own], total = held(A, B, dt)
        late = held(A, B, (whole + 1 - lag) * dt)[1]
        AB[own, places[whole]], AB[own, places[whole + 1]] = late, total - late
        C[k // m, own] = gains[k] * readout
    return AB[:, :n], AB[:, n:], C


def unstable_draws(plant, controller, share, draws, seed=2024):
    """How many plants, with each gain and dead time off by up to `share`, are not stable."""
    elements = [split(plant[i, j]) for i, j in np.ndindex(*plant.shape)]
    Ac, Bc, Cc, Dc = ct.ssdata(controller)
    count = 0
    for factors in np.random.default_rng(seed).uniform(
        1 - share, 1 + share, (draws, 2, len(elements))
    ):
        A, B, C = sampled(elements, plant.shape, *factors, controller.dt)
        closed = np.block([[A - B @ Dc @ C, B @ Cc], [-Bc @ C, Ac]])
        count += np.abs(np.linalg.eigvals(closed)).max() >= 1
    return int(count)
