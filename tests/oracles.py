"""Truths that do not pass through the package, and plants to try them on."""

from dataclasses import dataclass

import control as ct
import numpy as np
from hypothesis import strategies as st

import imctools as imt


def markov(sys, samples):
    """Pulse response (outputs, inputs, samples) of a discrete StateSpace."""
    terms, x = [sys.D], sys.B
    for _ in range(samples - 1):
        terms.append(sys.C @ x)
        x = sys.A @ x
    return np.stack(terms, axis=2)


@dataclass
class Lags:
    """A matrix of K (lead s + 1) exp(-delay s) / ((tau1 s + 1)(tau2 s + 1)), tau1 != tau2."""

    gain: np.ndarray
    lead: np.ndarray
    tau1: np.ndarray
    tau2: np.ndarray
    delay: np.ndarray

    def system(self, unit=1.0):
        lead, a, b = self.lead * unit, self.tau1 * unit, self.tau2 * unit
        num = np.stack([self.gain * lead, self.gain], axis=2)
        den = np.stack([a * b, a + b, np.ones_like(a)], axis=2)
        return imt.with_delay(ct.tf(num.tolist(), den.tolist()), self.delay * unit)

    def step(self, time):
        """The closed-form step response, (outputs, inputs, time)."""
        K, lead, a, b, delay = (value[..., None] for value in vars(self).values())
        t = np.maximum(time - delay, 0)
        return K * (1 - ((a - lead) * np.exp(-t / a) - (b - lead) * np.exp(-t / b)) / (a - b))


def random_lags(seed, outputs, inputs, *, longest_delay=6.0):
    rng = np.random.default_rng(seed)
    shape = outputs, inputs
    gain = rng.uniform(-1, 1, shape) + 2.5 * np.eye(*shape) * rng.choice([-1, 1])
    return Lags(
        gain,
        rng.uniform(-3, 3, shape) * (rng.random(shape) < 0.4),
        rng.uniform(3, 12, shape),
        rng.uniform(0.3, 2, shape),
        np.round(rng.uniform(0, longest_delay, shape), rng.integers(0, 3)),
    )


seeds = st.integers(0, 10**6)
sizes = st.integers(1, 3)
any_lags = st.builds(random_lags, seeds, sizes, sizes)
square_lags = st.builds(lambda seed, n: random_lags(seed, n, n), seeds, sizes)
sampling_times = st.sampled_from([0.3, 0.5, 0.7, 1.0, 1.9])


def wood_berry(delay=((1, 3), (7, 3))):
    return imt.fopdt([[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], delay)


CIRCLE = np.exp(1j * np.geomspace(0.01, 3.1, 25))


def at(sys, points=CIRCLE):
    """Values (points, outputs, inputs)."""
    return sys(points, squeeze=False).transpose(2, 0, 1)


def closed_loop(plant, controller):
    """From r to y, by python-control alone once the plant is sampled."""
    sampled = imt.c2d(plant, controller.dt)
    return ct.feedback(sampled * controller, np.eye(sampled.noutputs))


def radius(sys):
    return np.abs(np.linalg.eigvals(sys.A)).max(initial=0)


def peak_sensitivity(plant, controller):
    z = np.exp(1j * np.union1d(np.geomspace(1e-4, 3.14, 600), np.linspace(0.01, np.pi, 600)))
    L = at(imt.c2d(plant, controller.dt), z) @ at(controller, z)
    return np.linalg.norm(np.linalg.inv(np.eye(L.shape[1]) + L), 2, axis=(1, 2)).max()


def sampled_outputs(run):
    return np.atleast_2d(run.y)[:, :: run.substeps]


def late_load(t):
    """The thesis's unit load, which arrives just after the first measurement."""
    return float(t > 0)
