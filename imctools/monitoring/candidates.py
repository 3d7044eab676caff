"""The models that compete to explain one window of a record.

Each predicts the measurement one step ahead:

linear      a process behind a sound valve, and a disturbance that does not oscillate
valve       the same, behind a valve with a band and a jump
resonant    a sound valve, and a disturbance with a narrow peak at the period of the oscillation
periodic    a sound valve, and a disturbance that repeats exactly, in any shape

The linear model and the controller's law then give the loop's peak sensitivity and its speed.
"""

from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft

from .._numerics.arrays import Floats
from .box_jenkins import (
    DRIFT_LEAD,
    NO_PROCESS,
    OMEGA,
    PROCESS,
    SHIFT,
    SMOOTH_NOISE,
    STRONG_EVIDENCE,
    WEAK_EVIDENCE,
    Observations,
    Predictor,
    disturbance_spectrum,
    evidence,
    grid_search,
    likeliest,
)
from .feedback import Feedback, LoopShape
from .hammerstein import ValveFit, ValveSearch
from .oscillation import FLANKS
from .swings import Swings
from .trend import Trend, block_means, time_scale, without_spikes
from .valve import Valve

MOST_MEANS = 3000  # rows of a model
MOST_OUTPUTS = 12_000  # samples through which each valve is run
# `evidence` discounts a gain that rests on a few events. Those that are no accidents, as steps of
# the set point and the edges of a periodic wave, count by their gain in deviance divided by this.
DEVIANCE_PER_EVIDENCE = 3.0
MOST_HARMONICS = 20
LEAST_PEAK = 1.7  # in power: the corner of a pair of poles without any resonance stands at 1.3


class Candidates:
    """The competing models of a window, each fitted when it is first asked for.

    They work on means of `stride` samples. `y` and `u` are those means, divided by `y_scale` and
    `u_scale`. `omega` is the oscillation's frequency in radians a mean, or None.
    """

    def __init__(self, trend: Trend, rows: slice, period: float | None, delay: float | None):
        """The oscillation's `period` and the known `delay` are in samples."""
        r, y, u = trend.setpoint(rows), trend.y[rows], trend.u[rows]
        stride = _stride(r - y, period)
        thinning = min(-(-len(y) // MOST_OUTPUTS), stride)
        self.stride = stride - stride % thinning
        self.u_scale = u.std() or 1.0
        self.y_scale = y.std()
        # The controller saw any spikes, but no process made them.
        r, y, self.y = (
            (block_means(signal, self.stride) - y.mean()) / self.y_scale
            for signal in (r, y, without_spikes(y))
        )
        u = (u[: len(y) * self.stride] - u[0]) / self.u_scale
        is_free = block_means(trend.is_saturated[rows].astype(float), self.stride) == 0
        self.feedback = Feedback.of(r, y, block_means(u, self.stride), is_free)
        self.touches_limits = not is_free.all()
        # With this sign the process has a positive gain, or the feedback would be positive.
        self._output = self.feedback.action * u
        self.u = block_means(self._output, self.stride)
        self.valve_search = ValveSearch(
            output=self._output[thinning // 2 :: thinning],
            stride=self.stride // thinning,
            cycle=int((period or 0) / thinning),
        )
        self.omega = min(2 * np.pi * self.stride / period, 2.9) if period else None

        visible = len(y) // 5  # a longer dead time cannot be seen, so knowing it tells nothing
        self._delay = None
        if delay is not None and delay <= visible * self.stride:
            self._delay = delay / self.stride
        longest = int(max(min(len(y) // 15, 60), min(1.5 * (self._delay or 0) + 2, visible)))
        self._observations = Observations(self.y, longest + 2, (1 / self.stride, longest))
        self.has_setpoint_changes = bool(np.ptp(r[longest:]) > 2 * np.median(np.abs(r - y)))

    @cached_property
    def no_process(self) -> Predictor:
        """The measurement as a disturbance on which the output has no effect."""
        return Predictor(self._observations, self.u, NO_PROCESS).optimized(held=PROCESS)

    @property
    def valve(self) -> ValveFit:
        """The likeliest valve of any kind."""
        return self._valves[0]

    @property
    def backlash(self) -> ValveFit:
        """The likeliest valve that does not jump."""
        return self._valves[1]

    @cached_property
    def linear(self) -> Predictor:
        """Also started from the other models, so that none wins by a better search alone."""
        starts = [self.valve.predictor.x] + ([self.resonant.x[:OMEGA]] if self.resonant else [])
        fits = [Predictor(self._observations, self.u, x).optimized() for x in starts]
        return likeliest(self._first_linear, *fits)

    @cached_property
    def resonant(self) -> Predictor | None:
        if self.omega is None:
            return None
        peak = [self.omega, min(np.log(20 / self.omega), np.log(self._observations.rows)), 0.5]
        with_process, without = (
            Predictor(self._observations, self.u, np.append(model.x, peak))
            for model in (self._first_linear, self.no_process)
        )
        noise = without.optimized(held=PROCESS, steps=8).x
        return likeliest(with_process.optimized(), self._fitted(self._observations.shifts, noise))

    @cached_property
    def periodic(self) -> Predictor | None:
        if self.resonant is None or self.omega is None:
            return None
        waves = _harmonics(self.no_process.errors, self.omega, len(self.y))
        observed = Observations(self.y, self._observations.first, self._observations.shifts, waves)
        noise = Predictor(observed, self.u, self.no_process.x).optimized(held=PROCESS, steps=6)
        process = grid_search(observed, self.u[None], self.resonant.x)[1].x[:DRIFT_LEAD]
        starts = [np.append(process, noise.x[DRIFT_LEAD:]), self.resonant.x[:OMEGA]]
        return likeliest(*(Predictor(observed, self.u, x).optimized() for x in starts))

    @property
    def outside(self) -> Predictor | None:
        """The better of the two models with an oscillating disturbance."""
        models = [one for one in (self.resonant, self.periodic) if one]
        return min(models, key=lambda one: one.penalized_deviance, default=None)

    @cached_property
    def linear_at_known_delay(self) -> Predictor | None:
        """A dead time that a user knows is taken to be right to a quarter."""
        if self._delay is None:
            return None
        least, most = self._observations.shifts
        low, high = np.clip(np.array([0.75, 1.25]) * self._delay + [least, 1], least, most)
        if low <= self.linear.x[SHIFT] <= high:
            return self.linear
        return self._fitted((low, high), self.no_process.x, self.linear.x, SMOOTH_NOISE)

    @cached_property
    def linear_at_shortest_delay(self) -> Predictor:
        """The linear model with the shortest dead time that the record does not speak against.

        Where feedback does little, some long dead time always fits the disturbance a little better
        by chance. It would make a slow loop look brisk, and its Harris index look good.
        """
        shortest = self.linear
        trial = self.linear
        while trial.x[SHIFT] > 2:
            shifts = self._observations.shifts[0], max(trial.x[SHIFT] / 3, 1)
            trial = self._fitted(shifts, trial.x, SMOOTH_NOISE)
            if evidence(trial.errors, self.linear.errors) < WEAK_EVIDENCE:
                shortest = trial
        return shortest

    def shape(self, model: Predictor) -> LoopShape:
        return LoopShape.of(model.x, self.feedback, len(self.y), self.stride)

    def in_output_units(self, valve: Valve) -> Valve:
        scale = float(self.u_scale)
        return valve._replace(band=float(valve.band) * scale, jump=float(valve.jump) * scale)

    @cached_property
    def swings(self) -> Swings | None:
        """In samples of the record."""
        return Swings.of(self._output)

    @property
    def disturbance_oscillates(self) -> bool:
        """True if the disturbance has a peak at the oscillation's frequency, or repeats with it.

        The resonant model can also win without a peak, by using its extra terms to follow a smooth
        load. So its peak is measured, from the straight line between its flanks on logarithmic
        axes. A wave with sharp edges, such as a sawtooth, shows in its harmonics instead: the
        periodic model then beats the resonant one by far.
        """
        if self.resonant is None or self.periodic is None or self.omega is None:
            return False
        gain = self.resonant.penalized_deviance - self.periodic.penalized_deviance
        if gain / DEVIANCE_PER_EVIDENCE > STRONG_EVIDENCE:
            return True
        below, above = self.omega * np.mean(FLANKS, axis=1)
        omega = np.minimum(np.geomspace(below, above, 25), np.pi)
        spectrum = disturbance_spectrum(self.resonant.x, omega)
        line = np.geomspace(spectrum[0], spectrum[-1], len(spectrum))
        return bool((spectrum / line).max() > LEAST_PEAK)

    def evidence_for_outside(self, linear: Predictor) -> float:
        """That the disturbance itself oscillates."""
        if self.resonant is None or self.periodic is None or not self.disturbance_oscillates:
            return 0.0
        gain = linear.deviance - self.periodic.penalized_deviance
        penalty = self.periodic.penalized_deviance - self.periodic.deviance
        return max(
            evidence(linear.errors, self.resonant.errors),
            evidence(linear.errors, self.periodic.errors) - penalty,
            gain / DEVIANCE_PER_EVIDENCE,
        )

    def evidence_for_process(self, linear: Predictor) -> float:
        """That the output has an effect on the measurement."""
        gain = self.no_process.deviance - linear.deviance if self.has_setpoint_changes else 0.0
        return max(evidence(self.no_process.errors, linear.errors), gain / DEVIANCE_PER_EVIDENCE)

    @cached_property
    def _first_linear(self) -> Predictor:
        return self._fitted(self._observations.shifts, self.no_process.x, SMOOTH_NOISE)

    @cached_property
    def _valves(self) -> tuple[ValveFit, ValveFit]:
        return self.valve_search.best_valves(self._first_linear)

    def _fitted(self, shifts: tuple[float, float], *disturbances: Floats) -> Predictor:
        """The likeliest model within these shifts, started from each model's disturbance."""
        observed = Observations(self.y, self._observations.first, shifts)
        starts = [grid_search(observed, self.u[None], x)[1] for x in disturbances]
        return likeliest(*(start.optimized() for start in starts))


def _stride(error: Floats, period: float | None) -> int:
    """The samples in a mean: the error's time scale, but with 12 to 36 means to a cycle or more."""
    stride = time_scale(error)
    if period:
        stride = int(np.clip(stride, min(period / 36, len(error) / 300), period / 12))
    return max(stride, -(-len(error) // MOST_MEANS))


def _harmonics(errors: Floats, omega: float, samples: int) -> Floats:
    """Sines and cosines at a frequency near `omega`, and at those multiples of it that show."""
    multiples = np.arange(1, min(int(np.pi / omega), MOST_HARMONICS) + 1)
    size = next_fast_len(32 * samples, real=True)
    power = np.abs(rfft(errors, size)) ** 2
    tried = omega + np.linspace(-1, 1, 401) * 2 * np.pi / samples
    bins = np.round(np.outer(tried, multiples) * size / (2 * np.pi)).astype(int)
    lines = power[np.minimum(bins, len(power) - 1)]
    best = np.argmax(lines.sum(axis=1))
    is_present = (multiples == 1) | (lines[best] > 4 * np.median(power))
    phases = np.outer(tried[best] * multiples[is_present], np.arange(samples))
    return np.vstack([np.cos(phases), np.sin(phases)])
