"""The margins of a cascade.

Broken at the plant's input, a cascade with two rates varies in time and has no frequency response.
Its gain and delay margins there are found from the verdicts on changed plants instead.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._network.evaluate import Evaluator
from .._numerics.arrays import Floats
from .._numerics.search import bisect, peak_gain
from ..models.loop import Loop
from .cascade_loops import CascadeLoops, close_inner
from .closed_loop import ClosedLoopResponse
from .loop_margins import Margins
from .stability import judge_cascade

MARGIN_RTOL = 1e-5  # of the bisection: a digit more than is printed
# The factors on the gain that are tried: in steps of 15 % up to 16, and then doubling up to 1e6.
GAIN_FACTORS = np.append(1.15 ** np.arange(21), 16 * 2.0 ** np.arange(1, 17))
LEAST_FACTOR = 1e-3  # a cascade that is stable down to this has no lower gain margin to speak of
# The added dead times, over the smaller of the two loops' own delay margins.
DELAY_SHARES = np.append(np.arange(16) / 8, 2 * 1.25 ** np.arange(20))


class CascadeMargins(Margins):
    """The margins of a cascade; `margins` says where each is taken.

    The gain margins of one that is not stable are NaN.

    Attributes
    ----------
    inner : Margins
        Of the inner loop while the outer one is open.
    outer : Margins
        Of the outer loop, broken at the inner set point, with the inner loop closed.
    """

    def __init__(self, loops: CascadeLoops) -> None:
        self._loops = loops
        self.stability = judge_cascade(loops)

    @cached_property
    def _response(self) -> ClosedLoopResponse:  # type: ignore[override]
        return ClosedLoopResponse(self._loops.outer)

    @property
    def _loop(self) -> Loop:  # type: ignore[override]
        return self._loops.outer

    @cached_property
    def inner(self) -> Margins:
        return Margins(ClosedLoopResponse(self._loops.inner))

    @cached_property
    def outer(self) -> Margins:
        return Margins(self._response)

    def _has_no_unstable_pole(self, *, gain: float = 1.0, delay: float = 0.0) -> bool:
        return not judge_cascade(self._loops.changed(gain=gain, delay=delay)).unstable_poles

    @cached_property
    def gain(self) -> float:
        """The factor by which the plant's gain may rise, with both loops closed."""
        if not self.stable:
            return np.nan
        return _stability_limit(
            lambda factor: self._has_no_unstable_pole(gain=factor), GAIN_FACTORS, np.inf
        )

    @cached_property
    def gain_down(self) -> float:
        """The factor to which it may fall, or 0 if it may fall a thousandfold."""
        if not self.stable:
            return np.nan
        factors = 1 / GAIN_FACTORS[GAIN_FACTORS <= 2 / LEAST_FACTOR]
        return _stability_limit(
            lambda factor: self._has_no_unstable_pole(gain=factor), factors, 0.0
        )

    @cached_property
    def delay(self) -> float:
        """The dead time that may be added at the plant's input, with both loops closed."""
        if not self.stable:
            return 0.0
        own = [float(one.delay) for one in (self.inner, self.outer) if 0 < one.delay < np.inf]
        trials = min(own, default=self._loop.dt) * DELAY_SHARES
        fast = self._loops.fast
        limit = _stability_limit(
            lambda delay: self._has_no_unstable_pole(delay=delay), trials, np.inf
        )
        # A discrete plant's dead time is rounded to whole samples, so its limit lies half-way.
        return float(np.floor(limit / fast.dt)) * fast.dt if fast.source.discrete else limit

    @property
    def phase(self) -> float:
        """The smaller of the two loops' phase margins, in degrees."""
        return float(min(self.inner.phase, self.outer.phase))

    @cached_property
    def disk(self) -> float:
        """The smaller of the two loops' disk margins."""
        return float(min(self.inner.disk, self.outer.disk)) if self.stable else 0.0

    @cached_property
    def disk_all(self) -> float:
        """The same as `disk`."""
        return self.disk

    @cached_property
    def noise_gain(self) -> float:
        """The peak gain from the outer measurement to the root mean square of the plant's input."""
        if not self.stable:
            return np.inf
        loops = self._loops
        to_input = Evaluator(close_inner(loops.fast.plant, loops.inner_design, "input"))
        turns = 2 * np.pi * np.arange(loops.ratio)

        def gain(omega: Floats) -> Floats:
            # Held for N samples, a slow sinusoid is a sum of N fast ones.
            angles = (omega[:, None] * self._loop.dt + turns) / loops.ratio
            hold = np.sin(loops.ratio * angles / 2) / (loops.ratio * np.sin(angles / 2))
            inner = to_input.response(np.exp(1j * angles.ravel())).reshape(angles.shape)
            outer = np.abs(self._response.at(omega).CS[:, 0, 0])
            return np.asarray(outer * np.linalg.norm(hold * inner, axis=1))

        omega = self._response.omega
        return peak_gain(gain, omega, gain(omega))[1]

    def __repr__(self) -> str:
        lines = [f"<Margins of a cascade: {self.stability}>"]
        if not self.stable:
            return f"{lines[0]}\ninner loop alone: {self.inner.stability}"
        lines.append(
            f"at the plant's input  gain {self.gain:.4g} (down to {self.gain_down:.4g}), "
            f"delay {self.delay:.4g}"
        )
        for title, one in (("inner loop alone", self.inner), ("outer loop", self.outer)):
            lines.append(
                f"{title:21} gain {one.gain:.4g}, phase {one.phase:.4g} degrees, "
                f"delay {one.delay:.4g}, ms {one.ms:.4g}"
            )
        return "\n".join(lines)


def _stability_limit(is_stable: Callable[[float], bool], trials: Floats, otherwise: float) -> float:
    """The first limit of stability along the trials, which start at no change; or `otherwise`."""
    for last, trial in pairwise(trials):
        if not is_stable(trial):
            floor = MARGIN_RTOL**2 * abs(trial - last)
            return float(bisect(is_stable, last, trial, rtol=MARGIN_RTOL, atol=floor).inside)
    return otherwise
