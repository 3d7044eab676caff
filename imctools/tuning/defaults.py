"""What `tune` promises where the caller does not say."""

from dataclasses import replace

import numpy as np

from .._network.evaluate import Evaluator
from .._numerics.arrays import Floats, equilibrate
from ..analysis.fragility import DELAY_ERROR, GAIN_ERROR
from ..models.convert import network_of
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.responses import settling_time
from ..models.sampled_model import SampledModel
from ..models.uncertainty import Uncertainty
from ..robustness.signs import sign_change
from .grid import search_angles

ELEMENT_GAIN_ERROR = 0.1  # of each element of a matrix, where the errors add up
# Independent gain errors e can make a matrix singular once e times its condition number nears 1.
SAFE_SHARE = 2 / 3

ULTIMATE_GAINS = 4.0  # about the noise gain of a PID whose derivative has the usual filter
# The limits on a stable plant's default noise gain, over the controller's gain at rest. They lie
# just under the ratios of 20 and 100 at which `review` remarks on noise and warns of it.
LEAST_NOISE_RATIO = 19.0
MOST_NOISE_RATIO = 90.0
HIGHEST_ANGLE = 2.0  # sampling may put a zero at the Nyquist frequency, where no gain is needed


class Default(float):
    """A bound that the caller did not give, and which may therefore yield."""


class DefaultName(str):
    """A choice that the caller did not make, and which another argument may therefore change."""


DEFAULT_MS = Default(1.6)
DEFAULT_METHOD = DefaultName("imc")


def default_worst_ms(shape: tuple[int, int]) -> float:
    """The bound on the peak sensitivity of every plant within the uncertainty."""
    return 2.5 if shape == (1, 1) else 3.0


def default_uncertainty(system: DelaySystem) -> Uncertainty:
    """The errors that plants drift by, or the model's own ranges where those are wider.

    A nearly singular model gets its error of gain in the actuators. Independent errors in its
    elements would change the sign of its determinant, which no controller survives.
    """
    own = Uncertainty()
    if isinstance(system, Plant) and system.uncertainty is not None:
        own = system.uncertainty
    wider = replace(own, delay=np.maximum(own.delay, DELAY_ERROR))
    if system.issiso():
        wider = replace(wider, gain=np.maximum(own.gain, GAIN_ERROR))
    elif condition_number(system) * ELEMENT_GAIN_ERROR < SAFE_SHARE:
        wider = replace(wider, gain=np.maximum(own.gain, ELEMENT_GAIN_ERROR))
    else:
        wider = replace(wider, actuator=np.maximum(own.actuator, ELEMENT_GAIN_ERROR))
    if sign_change(system, wider):
        return replace(own, delay=wider.delay)
    return wider


def condition_number(system: DelaySystem) -> float:
    """The spectral radius of ``|G| |inv(G)|`` near steady state, which no unit changes."""
    net = network_of(system)
    slow = np.array([1e-4j / settling_time(net)])
    gain = Evaluator(net).response(np.exp(slow) if net.discrete else slow)[0]
    rows, columns = equilibrate(np.abs(gain))
    gain = gain * np.outer(rows, columns)
    return float(np.abs(np.linalg.eigvals(np.abs(gain) @ np.abs(np.linalg.pinv(gain)))).max())


def default_noise_gain(model: SampledModel, output_range: Floats, input_range: Floats) -> float:
    """A few times the ultimate gain: the inverse of the gain where the phase lag is 180 degrees.

    With several loops the gain is that of the weakest direction. A stable plant with little dead
    time has a huge ultimate gain, which no real sensor allows. It gets what a PI controller
    needs, half the ultimate gain, kept between two multiples of the gain at rest.
    """
    angles = search_angles(model)
    G = model.evaluator.response(np.exp(1j * angles))
    weakest = np.linalg.svd(G * input_range / output_range[:, None], compute_uv=False)[:, -1]
    phase_crossover = min(
        np.searchsorted(np.maximum.accumulate(_phase_lag(model, angles)), np.pi),
        np.searchsorted(angles, HIGHEST_ANGLE),
    )
    at_rest = 1 / weakest[0]
    ultimate = max(1 / weakest[phase_crossover], at_rest)
    gain = ULTIMATE_GAINS * ultimate
    if not len(model.nondecaying_poles):
        for_pi = np.clip(ultimate / 2, LEAST_NOISE_RATIO * at_rest, MOST_NOISE_RATIO * at_rest)
        gain = min(gain, for_pi)
    return float(f"{gain:.3g}")


def _phase_lag(model: SampledModel, angles: Floats) -> Floats:
    """The mean phase lag of the loops, from the determinant of the model.

    Non-decaying poles count as 90 degrees each, and as no more than that for each loop.
    """
    z = np.exp(1j * angles)
    loops = min(model.shape)
    G = model.evaluator.response(z) * np.outer(*model.scales)
    left, _, right = np.linalg.svd(G[0].real, full_matrices=False)
    direction = np.linalg.slogdet(left.T @ G @ right.T)[0]
    direction *= np.exp(1j * np.angle(z[:, None] - model.nondecaying_poles).sum(axis=1))
    lag = -np.unwrap(np.angle(direction / direction[0]))
    return np.asarray(lag + np.pi / 2 * min(len(model.nondecaying_poles), loops)) / loops
