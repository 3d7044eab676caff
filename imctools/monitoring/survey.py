"""Cut a long record into windows, measure each, and find the cause in those that stand out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .causes import Judgement, Window, judge
from .minimum_variance import LEAST_HORIZONS, harris_index, horizon_of, least_variance
from .oscillation import LEAST_CYCLES, Oscillation, find_oscillation, same_period
from .trend import Trend, block_means, time_scale

# Most severe first. What the record cannot explain outranks a window in which nothing is wrong.
SEVERITY = ("stiction", "backlash", "too tight", "disturbance", "too slow", "unknown", "none")
MOST_PERIODS = 2  # whose cause is sought
SPECTRUM_ROWS = 6000  # a longer window is averaged down to about this, to seek an oscillation


class OscillatingWindows(NamedTuple):
    """The windows that oscillate with one period, the strongest first."""

    windows: list[Window]
    period: float  # samples
    amplitude: float  # in the strongest window

    @property
    def length(self) -> int:
        return sum(window.length for window in self.windows)


class HarrisIndex(NamedTuple):
    """The index of the whole record, and of its worst and best window."""

    value: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Survey:
    """All that was found in a trend. Times are in samples."""

    windows: list[Window]
    oscillations: list[OscillatingWindows]  # the one that adds most to the error first
    judgements: list[Judgement]  # the most severe first
    delay: float | None  # as given, or else as the record shows it
    harris: HarrisIndex | None

    @classmethod
    def of(cls, trend: Trend, delay: float | None, *, is_level: bool) -> Survey:
        if not trend.stretches:
            return cls([], [], [], delay, None)
        horizon = horizon_of(delay or 0.0)
        windows = [_measured(trend, rows, horizon) for rows in trend.windows(100 * horizon)]
        oscillations = _group_by_period(windows, _slow_window(trend, windows))
        chosen = [oscillation.windows[0] for oscillation in oscillations[:MOST_PERIODS]]
        # A faulty valve need not cycle regularly, but it does add to the error.
        cycling = [window for oscillation in oscillations for window in oscillation.windows]
        others = [replace(one, oscillation=None) for one in windows if one not in cycling]
        if others:
            chosen += _most_informative(trend, others)
        judgements = [judge(trend, window, delay, is_level=is_level) for window in chosen]
        for window, judged in zip(chosen, judgements, strict=True):
            # The models may refute an oscillation, or find a valve's irregular cycle.
            cycle = judged.window.oscillation
            if window.oscillation and not cycle:
                oscillations = [one for one in oscillations if one.windows[0] is not window]
            elif cycle and not window.oscillation:
                oscillations.append(
                    OscillatingWindows([judged.window], cycle.period, cycle.amplitude)
                )
        judgements.sort(key=lambda one: SEVERITY.index(one.cause))
        if delay is None:
            delay = next((one.shape.dead_time for one in judgements if one.shape), None)
        return cls(windows, oscillations, judgements, delay, _harris(trend, windows, delay))

    @property
    def length(self) -> int:
        return sum(window.length for window in self.windows)

    @property
    def sticks(self) -> bool | None:
        """None if the record cannot tell, as when a valve with backlash cycles: it may jump."""
        if not self.judgements:
            return None
        first = self.judgements[0]
        if first.cause == "stiction":
            return True
        return None if first.doubt or (first.valve and first.window.oscillation) else False


def _measured(trend: Trend, rows: slice, horizon: int) -> Window:
    error = trend.error(rows)
    mean_square = float(np.mean(error**2))
    return Window(rows, _oscillation(trend, rows), mean_square, harris_index(error, horizon))


def _oscillation(trend: Trend, rows: slice) -> Oscillation | None:
    error = trend.error(rows)
    scale = time_scale(error)
    stride = max(min(scale // 2, len(error) // SPECTRUM_ROWS), 1)
    setpoint = trend.setpoint(rows)[::stride]
    found = find_oscillation(block_means(error, stride), setpoint, scale // stride)
    return None if found is None else found._replace(period=found.period * stride)


def _most_informative(trend: Trend, windows: list[Window]) -> list[Window]:
    """The window with the most error among those with set-point changes, and any far worse one."""
    ranked = sorted(windows, key=lambda one: -one.mean_square * one.length)
    stepped = (one for one in ranked if np.ptp(trend.setpoint(one.rows)) ** 2 > one.mean_square)
    first = next(stepped, ranked[0])
    return [first, ranked[0]] if ranked[0].mean_square > 4 * first.mean_square else [first]


def _slow_window(trend: Trend, windows: list[Window]) -> Window | None:
    """The longest stretch, if it has an oscillation that is too slow for its windows to show."""
    rows = max(trend.stretches, key=lambda one: one.stop - one.start)
    inside = [one for one in windows if rows.start <= one.rows.start < rows.stop]
    if len(inside) < 2:
        return None
    found = _oscillation(trend, rows)
    if found is None or found.period < inside[0].length / LEAST_CYCLES / 3:
        return None
    means = np.mean([(one.mean_square, one.harris) for one in inside], axis=0)
    return Window(rows, found, *means.tolist())


def _group_by_period(windows: list[Window], slow: Window | None) -> list[OscillatingWindows]:
    """Group the oscillating windows by period. One faint window among many is taken for chance."""
    found = [(one, one.oscillation) for one in (*windows, slow) if one and one.oscillation]
    found.sort(key=lambda pair: -(pair[1].amplitude ** 2) * pair[0].length)
    oscillations = []
    while found:
        strongest = found[0][1]
        # A limit cycle's period wanders with the load, so twice the usual tolerance applies.
        group = [pair for pair in found if same_period(pair[1].period, strongest.period, 2)]
        if group[0][0] is slow:
            members = [slow]
        else:
            members = [window for window, _ in group if window is not slow]
        found = [pair for pair in found if pair not in group]
        is_lasting = len(members) > 1 or members[0].length > sum(one.length for one in windows) / 5
        if is_lasting or strongest.share > 0.5:
            period = np.median([cycle.period for window, cycle in group if window in members])
            oscillations.append(OscillatingWindows(members, float(period), strongest.amplitude))
    return sorted(oscillations, key=lambda one: -(one.amplitude**2) * one.length)


def _harris(trend: Trend, windows: list[Window], delay: float | None) -> HarrisIndex | None:
    horizon = horizon_of(delay or 0.0)
    usable = [one for one in windows if one.mean_square and one.length >= LEAST_HORIZONS * horizon]
    if not usable:
        return None
    least = np.array([least_variance(trend.error(one.rows), horizon) for one in usable])
    actual = np.array([one.mean_square for one in usable])
    lengths = np.array([one.length for one in usable])
    each = least / actual
    values = np.minimum([least @ lengths / (actual @ lengths), each.min(), each.max()], 1)
    return HarrisIndex(*values.tolist())
