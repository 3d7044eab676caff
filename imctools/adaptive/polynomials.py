"""Single-loop discrete systems as ratios of polynomials in the backward shift."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._network import wiring
from .._network.circle import count_modes
from .._network.evaluate import Evaluator
from .._network.network import Network
from .._network.realize import dense_order
from .._network.retime import pull_output_delays
from .._numerics import checks
from .._numerics.arrays import ROUNDING_RTOL, Complexes, Floats
from ..errors import DesignError
from ..models.convert import require_proper, to_network
from ..models.sampled_model import SampledModel
from ..models.sampling import resolve_dt

FAITHFUL_RTOL = 1e-3  # the polynomials must give the model's frequency response this well
GRID_OFFSET = 0.381966  # of a step round the circle: keeps clear of poles at roots of unity
MAX_WEIGHT_ORDER = 100  # a polynomial of higher order has lost its roots in rounding


class Ratio(NamedTuple):
    """``num / den``, both in rising powers of 1/z, with ``den[0] == 1``."""

    num: Floats
    den: Floats

    @property
    def gain(self) -> float:
        """The value at z = 1."""
        return float(self.num.sum() / self.den.sum())

    def network(self) -> Network:
        size = max(len(self.num), len(self.den))
        return wiring.from_ratio(padded(self.num, size), padded(self.den, size), discrete=True)


def constant(value: float) -> Ratio:
    return Ratio(np.array([value]), np.ones(1))


def padded(coefficients: Floats, size: int) -> Floats:
    """The same polynomial with at least `size` coefficients."""
    return np.pad(coefficients, (0, max(size - len(coefficients), 0)))


def added(first: Floats, second: Floats) -> Floats:
    return padded(first, len(second)) + padded(second, len(first))


def is_stable(polynomial: Floats, radius: float = 1.0) -> bool:
    """True if ``1 / polynomial`` is causal and all its poles are inside `radius`."""
    if not polynomial[0]:
        return False
    scaled = polynomial / polynomial[0] / radius ** np.arange(len(polynomial))
    beyond, on, _ = count_modes(Ratio(np.ones(1), scaled).network())
    return not (beyond or on)


def ratio_of(net: Network) -> tuple[Ratio, int]:
    """A network as ``z**-delay * ratio``, where the ratio responds at once unless it is zero.

    The denominator is the graph's determinant. It and the numerator are evaluated round the
    unit circle, and a Fourier transform gives their coefficients. No root is computed.
    """
    rest, (delay,) = pull_output_delays(net)
    size = dense_order(rest) + 1
    turn = 2j * np.pi / size
    points = np.exp(turn * (np.arange(size) + GRID_OFFSET))
    evaluator = Evaluator(rest)
    determinant = np.exp(evaluator.log_characteristic(points)) / points**rest.nstates

    def coefficients(values: Complexes) -> Floats:
        found = (np.fft.ifft(values) * np.exp(turn * GRID_OFFSET * np.arange(size))).real
        found[np.abs(found) < ROUNDING_RTOL * np.abs(found).sum()] = 0.0
        return found[: np.flatnonzero(found).max(initial=0) + 1]

    den = coefficients(determinant)
    num = coefficients(determinant * evaluator.response(points)[:, 0, 0])
    first = int(np.argmax(num != 0))
    return Ratio(num[first:] / den[0], den / den[0]), int(delay) + first


def model_ratio(model: SampledModel) -> tuple[Ratio, int]:
    """B / A and the delay of a model that a self-tuner can start from."""
    if model.shape != (1, 1):
        raise ValueError(
            f"model has {model.shape[1]} input(s) and {model.shape[0]} output(s), but self_tuner "
            "runs a single loop. Choose one, such as model[0, 0], or use imc."
        )
    ratio, delay = ratio_of(model.network)
    if not ratio.num.any():
        raise DesignError("model is zero: its input has no effect on its output. Check its gain.")
    if not delay:
        raise DesignError(
            "model passes its input straight to its output, so there is nothing to predict. "
            "Give it a small lag or delay."
        )
    # The polynomials are checked from the slowest dynamics to just short of the Nyquist frequency.
    z = np.exp(1j * np.geomspace(min(1 / model.settling_samples, 0.1), 3.1, 24))
    exact = model.evaluator.response(z)[:, 0, 0]
    num, den = (np.polynomial.polynomial.polyval(1 / z, part) for part in ratio)
    allowed = FAITHFUL_RTOL * (np.abs(exact) + FAITHFUL_RTOL * np.abs(exact).max())
    if not (np.abs(num / z**delay - exact * den) <= allowed * np.abs(den)).all():
        raise DesignError(
            f"At dt={model.dt:g} the {len(ratio.den) - 1} poles of model lie so close together "
            "that a difference equation loses them in rounding, and a self-tuner's law is one. "
            "Use a longer dt or a lower-order model."
        )
    return ratio, delay


def weight_ratio(name: str, weight: Any, dt: float) -> Ratio:
    """Check a weight: a number, or a stable discrete system with one input and one output."""
    if not isinstance(weight, ct.InputOutputSystem):
        return constant(checks.number(name, weight))
    if weight.dt == 0:
        raise ValueError(
            f"{name} is continuous. Give a number or a discrete transfer function, such as "
            f"control.tf([1, -0.5], [1, 0], {dt:g}) for 1 - 0.5/z."
        )
    resolve_dt(name, weight.dt, dt)
    net = require_proper(name, to_network(name, weight, dt))
    if (net.ninputs, net.noutputs) != (1, 1):
        raise ValueError(
            f"{name} has {net.ninputs} input(s) and {net.noutputs} output(s). Give one of each."
        )
    order = dense_order(net)
    if order > MAX_WEIGHT_ORDER:
        raise ValueError(f"{name} has order {order:,}. Use at most {MAX_WEIGHT_ORDER}.")
    (num, den), delay = ratio_of(net)
    if not is_stable(den):
        raise ValueError(
            f"{name} has the denominator {checks.show(den.round(6))}, with a pole on or outside "
            "the unit circle. Use a stable weight."
        )
    return Ratio(np.pad(num, (delay, 0)), den)
