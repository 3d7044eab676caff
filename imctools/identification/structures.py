"""The forms that the path from one input to one output can take. Time is counted in samples."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from .held import Moves, impulse_response

SHORTEST_LAG = 0.02  # of a sample: it has died out by the next one
LEAST_RATIO = 1e-5  # of the second lag to the first: no record shows less
CRITICAL_RATIO = 0.25  # two equal lags; above it they are a complex pair
RESONANT_RATIO = 1e4  # a damping of 0.005


class PathParameters(NamedTuple):
    """A value, an error or an interval for each parameter that a path can have."""

    gain: Any
    tau: Any
    tau2: Any
    damping: Any
    lead: Any
    delay: Any


class Form(NamedTuple):
    """A ratio of polynomials whose denominator is ``r (a s)**2 + a s + 1``, or a part of that.

    Its shape is ``(log a, log r)``. Unlike the two lags, that stays regular at ``r = 1/4``, where
    they meet and turn into a complex pair. An unstable form's denominator is
    ``(1 - a s) (1 + r a s)``.
    """

    name: str
    lags: int  # poles, without an integrator
    ratios: tuple[float, ...] = ()  # where the search for r starts
    most_ratio: float = CRITICAL_RATIO  # the greatest r
    gains: int = 1  # terms of the numerator
    integrates: bool = False
    unstable: bool = False
    longest: float = 30.0  # a, in lengths of the test: a longer lag looks like an integrator

    def bounds(self, length: float) -> Floats:
        """The least and the greatest shape, in a test of this length."""
        both = [[SHORTEST_LAG, self.longest * length], [LEAST_RATIO, self.most_ratio]]
        return np.log(both)[: self.lags]

    def shapes(self, scale: float) -> list[tuple[float, ...]]:
        """Shapes that respond in about this time."""
        if self.lags < 2:
            return [(math.log(scale),) if self.lags else ()]
        return [(math.log(scale / max(r, 1) ** 0.5), math.log(r)) for r in self.ratios]

    def resembling(self, lag: float, delay: float) -> list[tuple[float, ...]]:
        """Delays and shapes that act much like one lag and a dead time, part of which is a lag."""
        if self.lags + self.integrates == 1:
            return [(delay, math.log(lag))[: 1 + self.lags]]
        found = [(delay / 2, *shape) for shape in self.shapes(lag) if self.lags == 2]
        for minor in (0.25 * (delay + 1), 0.7 * (delay + 1)):
            total = lag if self.unstable else lag + minor
            shape = [minor] if self.integrates else [total, lag * minor / total**2]
            found.append((max(delay - minor, 0.0), *np.log(shape)))
        return found

    def responses(self, shape: Sequence[float], moves: Moves, at: Floats) -> list[Floats]:
        """The response of each term of the numerator."""
        poles = self.poles(shape)
        if self.unstable:
            growing = moves.bounded(poles[0].real, at)
            if self.lags == 1:
                return [growing]
            ratio = math.exp(shape[1])  # it weighs the partial fractions
            return [(growing + ratio * moves.lagged(poles[1:], at)[0]) / (1 + ratio)]
        lagged = moves.lagged(poles, at) if self.lags else []
        if self.integrates:  # by partial fractions, 1 / (s (a s + 1)) = 1 / s - a / (a s + 1)
            lagged.insert(0, moves.integral(at) - sum(math.exp(shape[0]) * one for one in lagged))
        return lagged[: self.gains]

    def modes(self, shape: Sequence[float], age: Floats, end: float) -> list[Floats]:
        """What each pole's state adds at these times after a start. A growing one is 1 at `end`."""
        poles = self.poles(shape)
        if self.unstable:
            return [np.exp(pole * (age - end * (pole.real > 0))) for pole in poles]
        modes = [np.exp(pole * age).real for pole in poles[:1]]
        if self.lags == 2:
            modes.append(impulse_response(poles[0], poles[1], age).real)
        return [*modes, age] if self.integrates else modes

    def poles(self, shape: Sequence[float]) -> tuple[complex, ...]:
        """Those that are no integrator, the slower or the unstable one first."""
        if not self.lags:
            return ()
        total = math.exp(shape[0])
        if self.lags == 1:
            return ((1 if self.unstable else -1) / total,)
        ratio = math.exp(shape[1])
        if self.unstable:
            return 1 / total, -1 / (total * ratio)
        share = (1 + (1 - 4 * ratio) ** 0.5) / 2  # of the slower lag in the total
        return -1 / (total * share), -share / (total * ratio)

    def values(self, x: Sequence[float] | Floats, gains: Floats) -> PathParameters:
        """The parameters for a delay and shape `x`. A complex pair has two equal lags."""
        delay, *shape = x
        poles = self.poles(shape)
        tau, tau2 = (1 / abs(poles[k]) if k < self.lags else 0.0 for k in (0, 1))
        damping = math.exp(-shape[1] / 2) / 2 if self.lags == 2 and not self.unstable else 1.0
        lead = gains[1] / gains[0] if self.gains == 2 and gains[0] else 0.0
        return PathParameters(gains[0], -tau if self.unstable else tau, tau2, damping, lead, delay)

    def shown(self, values: PathParameters) -> list[str]:
        """The names of the parameters that define this form."""
        lags = ["tau", "damping" if values.damping < 1 else "tau2"][: self.lags]
        return ["gain", *lags, "lead", "delay"] if self.gains == 2 else ["gain", *lags, "delay"]

    def ratio(self, values: PathParameters) -> tuple[list[float], list[float]]:
        """The numerator and the denominator, in descending powers of s."""
        gain, tau, tau2, damping, lead, _ = values
        middle = 2 * damping * tau if damping < 1 else tau + tau2
        den = [tau * tau2, middle, 1.0][2 - self.lags :]
        return [gain * lead, gain][-self.gains :], [*den, 0.0] if self.integrates else den

    def frequency_response(self, omega: float, values: PathParameters) -> np.ndarray:
        """The complex gain at one frequency, with the dead time."""
        num, den = (np.polyval(terms, 1j * omega) for terms in self.ratio(values))
        return np.asarray(num / den * np.exp(-1j * omega * values.delay))


FOPDT = Form("fopdt", 1)
LAGGED_INTEGRATOR = Form("integrating", 1, integrates=True)
FORMS = (
    Form("integrating", 0, integrates=True),
    FOPDT,
    LAGGED_INTEGRATOR,
    Form("sopdt", 2, (0.08, 0.22)),
    Form("underdamped", 2, (0.5, 2.5, 15.0), RESONANT_RATIO),
    Form("integrating", 1, gains=2, integrates=True),
    Form("sopdt_zero", 2, (0.06, 0.2, 2.0), RESONANT_RATIO, gains=2),
    Form("unstable", 1, unstable=True, longest=0.5),
    Form("unstable", 2, (0.1,), 1.0, unstable=True, longest=0.5),
)
