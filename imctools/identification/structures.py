"""The forms that the path from one input to one output can take. Time is counted in samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .held import Moves

SHORTEST_LAG = 0.02  # of a sample: it has died out by the next one
LONGEST_LAG = 30.0  # times the length of the test: it looks like an integrator
LEAST_RATIO = 1e-5
Z95 = 1.96  # standard errors in half of a 95 % interval


class Parameters(NamedTuple):
    """Something for each parameter that a path can have."""

    gain: Any
    tau: Any
    tau2: Any
    damping: Any
    lead: Any
    delay: Any


class Form(NamedTuple):
    """A ratio of polynomials whose denominator is ``r (a s)**2 + a s + 1``, or a part of that.

    Its shape is ``(log a, log r)``. Unlike the two lags, that stays regular at ``r = 1/4``, where
    they meet and turn into a complex pair.
    """

    name: str
    lags: int
    ratios: tuple[float, ...] = ()  # where the search for r starts
    most_ratio: float = 0.25
    gains: int = 1  # terms of the numerator
    integrates: bool = False
    longest: float = LONGEST_LAG

    def bounds(self, span: float) -> Floats:
        """The least and the greatest shape, in a test of this length."""
        both = [[SHORTEST_LAG, self.longest * span], [LEAST_RATIO, self.most_ratio]]
        return np.asarray(np.log(both)[: self.lags])

    def shapes(self, scale: float) -> list[tuple[float, ...]]:
        """Shapes that respond in about this time."""
        if self.lags < 2:
            return [(math.log(scale),)[: self.lags]]
        return [(math.log(scale / max(r, 1) ** 0.5), math.log(r)) for r in self.ratios]

    def responses(self, shape: Any, moves: Moves, at: Floats) -> list[Floats]:
        """One response for each pole. The first `gains` are the terms of the numerator."""
        lagged = moves.lagged(_poles(shape), at) if self.lags else []
        if not self.integrates:
            return lagged
        return [moves.integral(at) - sum(math.exp(shape[0]) * one for one in lagged), *lagged]

    def values(self, x: Any, gains: Any) -> Parameters:
        """The parameters for a delay and shape `x`. A complex pair has two equal lags."""
        lags = [1 / abs(pole) for pole in _poles(x[1:])] if self.lags else []
        damping = math.exp(-x[2] / 2) / 2 if self.lags == 2 else 1.0
        lead = gains[1] / gains[0] if self.gains == 2 and gains[0] else 0.0
        tau, tau2, *_ = *lags, 0.0, 0.0
        return Parameters(gains[0], tau, tau2, damping, lead, x[0])

    def shown(self, values: Parameters) -> list[str]:
        """The names of the parameters that define this form."""
        second = "damping" if values.damping < 1 else "tau2"
        return ["gain", *["tau", second][: self.lags], *["lead"] * (self.gains - 1), "delay"]

    def ratio(self, values: Parameters) -> tuple[list[float], list[float]]:
        """The numerator and the denominator, in descending powers of s."""
        gain, tau, tau2, damping, lead, _ = values
        middle = 2 * damping * tau if damping < 1 else tau + tau2
        den = [tau * tau2, middle, 1.0][2 - self.lags :] + [0.0] * self.integrates
        return [gain * lead, gain][2 - self.gains :], den


def _poles(shape: Any) -> tuple[Any, ...]:
    total = math.exp(shape[0])
    if len(shape) == 1:
        return (-1 / total,)
    ratio = math.exp(shape[1])
    share = (1 + np.emath.sqrt(1 - 4 * ratio)) / 2
    return -1 / (total * share), -share / (total * ratio)


FOPDT = Form("fopdt", 1)
SOPDT = Form("sopdt", 2, (0.08, 0.22))
UNDERDAMPED = Form("underdamped", 2, (0.5, 2.5, 15.0), 1e4)
WITH_ZERO = Form("sopdt_zero", 2, (0.06, 0.2, 2.0), 1e4, gains=2)
INTEGRATOR = Form("integrating", 0, integrates=True)
LAGGED_INTEGRATOR = Form("integrating", 1, integrates=True)
INTEGRATOR_WITH_ZERO = Form("integrating", 1, gains=2, integrates=True)

# Simplest first.
FORMS = (INTEGRATOR, FOPDT, LAGGED_INTEGRATOR, SOPDT, UNDERDAMPED, INTEGRATOR_WITH_ZERO, WITH_ZERO)
