"""A continuous single loop in time-constant form: a gain, leads, lags and one dead time."""

from dataclasses import dataclass

import numpy as np

from .._network.evaluate import Evaluator
from .._network.realize import dense, modes
from .._network.retime import pull_output_delays
from .._numerics.arrays import Complexes
from .._numerics.boundary import ORIGIN_RTOL
from .._numerics.invariant_zeros import invariant_zeros
from ..errors import DesignError
from .convert import SystemLike, describe_time_base, network_of, require_proper
from .delay_system import as_system

SAME_ROOT_RTOL = 1e-7  # computed roots are rarely more accurate, so these count as equal
SCATTER_ATOL = 1e-12  # rounding in a polynomial's coefficients, with room for ill conditioning


@dataclass(frozen=True)
class Factored:
    """``gain prod(leads s + 1) exp(-delay s) / (s**integrators prod(lags s + 1))``.

    The time constants are complex for an oscillating pair, and the slowest come first.
    """

    gain: float
    leads: Complexes
    lags: Complexes
    integrators: int
    delay: float


def factored(method: str, model: SystemLike) -> Factored:
    """Factor a continuous SISO model with a single dead time, for the function `method`."""
    system = as_system("model", model)
    net, (delay, *_) = pull_output_delays(require_proper("model", network_of(system)).pruned())
    needs = f"{method} needs a continuous single loop"
    if not system.issiso():
        raise DesignError(
            f"{needs}, and the model is {system.noutputs}x{system.ninputs} (outputs x inputs). "
            "Give one element, as in model[0, 0], or use imc or tune, which take several loops."
        )
    if system.dt:
        raise DesignError(
            f"{needs}, and the model is {describe_time_base(system.dt)}. Give the continuous "
            "model, or use imc, or tune with method='pi' for PID settings. The continuous "
            "model of a cascade's outer loop is plant[0, 0] * feedback(inner_pid, plant[1, 0])."
        )
    if net.has_delay:
        raise DesignError(
            f"{needs} with one dead time, and the model has parallel paths with different dead "
            "times, or one inside a loop. Reduce it with half_rule(model).model, or use imc."
        )
    if not len(net.dst):
        raise DesignError("The model is zero: its input does not move its output.")
    poles = modes(net)
    zeros = invariant_zeros(dense(net), discrete=False)
    fastest = np.abs(poles).max(initial=0.0) or np.abs(zeros).max(initial=0.0) or 1.0
    nondecaying = poles[poles.real >= -ORIGIN_RTOL * fastest]
    if np.isclose(zeros[:, None], nondecaying, SAME_ROOT_RTOL, ORIGIN_RTOL * fastest).any():
        raise DesignError(
            "A zero of the model cancels an integrator or an unstable pole, so no controller can "
            "stabilize it. If the pair only comes from the way it is written, give minreal(model)."
        )
    if (np.abs(zeros) <= ORIGIN_RTOL * fastest).any():
        raise DesignError("The model has a zero at s = 0, so no controller can remove offset.")
    leads, lags = without_common_factors(
        _time_constants(zeros[np.abs(zeros) < fastest / ORIGIN_RTOL]),
        _time_constants(poles[np.abs(poles) > ORIGIN_RTOL * fastest]),
    )
    integrators = int(np.sum(np.abs(poles) <= ORIGIN_RTOL * fastest))

    # The gain is read off at a point that is slower than every pole, and off both axes.
    s = (0.03 + 0.1j) / np.abs(lags).max(initial=1 / fastest)
    shape = np.prod(leads * s + 1) / np.prod(lags * s + 1) / s**integrators
    gain = (Evaluator(net).response(np.array([s])).item() / shape).real
    return Factored(float(gain), leads, lags, integrators, float(delay))


def without_common_factors(leads: Complexes, lags: Complexes) -> tuple[Complexes, Complexes]:
    """Cancel each stable lead that equals a lag."""
    kept = []
    for lead in leads:
        equal = np.flatnonzero(np.abs(lags - lead) < SAME_ROOT_RTOL * abs(lead))
        if lead.real > 0 and len(equal):
            lags = np.delete(lags, equal[0])
        else:
            kept.append(lead)
    return np.array(kept, complex), lags


def _time_constants(roots: Complexes) -> Complexes:
    """``-1 / roots``, the slowest first, with repeated roots made exactly equal.

    Rounding scatters a root of multiplicity k by ``eps**(1/k)``, but their mean stays accurate.
    """
    merged: list[complex] = []
    while len(roots):
        roots = roots[np.argsort(np.abs(roots - roots[0]))]
        nearby = np.count_nonzero(np.abs(roots - roots[0]) < abs(roots[0]))
        count = next(k for k in range(nearby, 0, -1) if _is_one_root(roots[:k]))
        mean = roots[:count].mean()
        merged += [mean.real if abs(mean.imag) < SAME_ROOT_RTOL * abs(mean) else mean] * count
        roots = roots[count:]
    times = -1 / np.array(merged, complex)
    return times[np.argsort(-np.abs(times), kind="stable")]


def _is_one_root(roots: Complexes) -> bool:
    """True if these are the roots of ``(s - mean)**k`` but for rounding in its coefficients.

    The sums of the powers of their offsets then vanish. Moving the polynomial's origin to the
    mean magnifies the rounding by up to ``3**k``; beyond k = 20 that would excuse anything.
    """
    offsets = roots / roots.mean() - 1
    tolerance = SCATTER_ATOL * 3.0 ** min(len(roots), 20)
    return all(abs(np.sum(offsets**power)) < tolerance for power in range(2, len(roots) + 1))
