"""One loop's record on an even grid, and the stretches of it in which the loop was in control."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from .._numerics.arrays import Bools, Floats
from ..records import conditions, sampling
from ..records.conditions import Compression, long_spells, spells
from ..records.plant_test import (
    MAX_SAMPLES,
    PlantTest,
    automatic_of,
    inputs_of,
    outputs_of,
    setpoints_of,
)
from .feedback import Feedback

LEAST_SAMPLES = 100  # of a stretch that is judged
LONGEST_INTERRUPTION = 5  # an interruption of up to this many samples does not end a stretch
WINDOW_MEANS = 1500  # the length of a window, in means over the loop's own time scale
MOST_WINDOWS = 30


@dataclass(frozen=True)
class Trend:
    """Finite signals, and masks that say what was going on. A long gap in time is cut short."""

    time: Floats
    dt: float
    r: Floats | None
    y: Floats
    u: Floats
    is_known: Bools
    is_manual: Bools
    is_saturated: Bools
    is_frozen: Bools
    has_mode: bool
    compression: Compression | None
    resolution: float  # of the measurement

    @classmethod
    def of(cls, test: PlantTest) -> Trend:
        """The trend of a single loop's record, which must have some readings."""
        r, y, u = (signals(test)[0] for signals in (setpoints_of, outputs_of, inputs_of))
        mode = automatic_of(test)
        is_read = ~np.isnan(y)
        readings = y[is_read]
        is_frozen = np.zeros(len(y), bool)
        is_frozen[is_read] = conditions.frozen(readings)
        is_automatic = np.ones(len(y), bool) if mode is None else mode[0]
        is_saturated = _is_on_limit(r, y, u, is_automatic)
        if mode is None:
            is_automatic = ~_looks_manual(u, y) | is_saturated

        dt, clock, is_before_gap = _shortened_clock(test)
        grid = dt * np.arange(int(clock[-1] / dt + sampling.ROUNDING) + 1)
        slack = sampling.JITTER * dt
        row = sampling.latest_samples(clock, grid, slack)
        is_known = ~np.isnan(sampling.interpolated(clock, y, grid, slack))
        is_known &= ~is_before_gap[row] | (grid < clock[row] + slack)
        compression = conditions.compression(readings, test.time[is_read], under_feedback=True)
        if compression and _is_what_the_controller_saw(r, y, u):
            compression = None
        if compression is None and is_known.sum() > 2 * len(readings):  # a slow analyser
            compression = Compression("interpolated", float(is_known.sum() / len(readings)))
        return cls(
            time=np.interp(grid, clock, test.time),
            dt=dt,
            r=None if np.isnan(r).all() else r[row],
            y=np.interp(grid, clock[is_read], readings),
            u=u[row],
            is_known=is_known,
            is_manual=~is_automatic[row],
            is_saturated=is_saturated[row],
            is_frozen=(is_frozen & ~is_saturated)[row],
            has_mode=mode is not None,
            compression=compression,
            resolution=conditions.quantization(readings),
        )

    def share(self, mask: Bools) -> float:
        """The share of the recorded time for which the mask holds."""
        return float(mask[self.is_known].mean())

    def setpoint(self, rows: slice) -> Floats:
        """As recorded, or else the mean of the measurement in these rows."""
        y = self.y[rows]
        return np.full(len(y), y.mean()) if self.r is None else self.r[rows]

    def error(self, rows: slice) -> Floats:
        return self.setpoint(rows) - self.y[rows]

    @cached_property
    def stretches(self) -> list[slice]:
        """Where feedback was at work. Touching a limit, as in a large cycle, is part of that."""
        is_open = long_spells(
            ~self.is_known | self.is_manual | self.is_frozen, LONGEST_INTERRUPTION + 1
        )
        is_open |= long_spells(self.is_saturated, int(np.clip(len(self.y) // 25, 20, 500)) + 1)
        found = map(slice, *(edges.tolist() for edges in spells(~is_open)))
        return [rows for rows in found if rows.stop - rows.start >= LEAST_SAMPLES]

    def windows(self, least: int) -> list[slice]:
        """The stretches, cut into windows of at least this length that are each judged alone."""
        error = np.concatenate([self.error(rows) for rows in self.stretches])
        length = max(WINDOW_MEANS * time_scale(error), len(error) // MOST_WINDOWS, 2500, least)
        windows: list[slice] = []
        for rows in self.stretches:
            count = max((rows.stop - rows.start) // length, 1)
            edges = np.linspace(rows.start, rows.stop, count + 1).round().astype(int).tolist()
            windows += map(slice, edges, edges[1:])
        return windows


def block_means(signal: Floats, stride: int) -> Floats:
    return signal[: len(signal) // stride * stride].reshape(-1, stride).mean(axis=1)


def without_spikes(y: Floats) -> Floats:
    """With its neighbours' median for each reading that leaves them by four usual changes."""
    median = median_filter(y, 5, mode="mirror")
    usual = np.quantile(np.abs(np.diff(y)), 0.8)
    return np.where(np.abs(y - median) > 4 * usual, median, y) if usual else y


def time_scale(error: Floats) -> int:
    """The most samples that can be averaged before the error's own motion is lost.

    Averaging first removes noise, so that each mean says more about the next, and then the motion.
    This is where that correlation starts to fall: near a twentieth of a cycle.
    """
    strides = np.unique(np.geomspace(1, max(len(error) // 500, 1), 14).astype(int))
    total = np.append(0, np.cumsum(error - error.mean()))
    means = [np.diff(total[::stride]) for stride in strides]
    correlation = np.array([one[1:] @ one[:-1] / (one @ one or 1) for one in means])
    highest = correlation.max()
    if highest < 0.1:  # white noise has no time scale
        return int(strides[len(strides) // 2])
    return int(strides[correlation >= 0.96 * highest][-1])


def _is_what_the_controller_saw(r: Floats, y: Floats, u: Floats) -> bool:
    """True if the output follows exactly from the record, whose straight lines are then real."""
    r, y, u = (np.nan_to_num(signal[:5000]) for signal in (r, y, u))
    return Feedback.of(r, y, u, np.ones(len(u), bool)).explained > 1 - 1e-9


def _is_on_limit(r: Floats, y: Floats, u: Floats, is_automatic: Bools) -> Bools:
    """Where the output rests on a limit in automatic, and not just for want of any error."""
    is_on_limit = np.zeros(len(u), bool)
    is_on_limit[is_automatic] = conditions.saturation(u[is_automatic])
    for limit in np.unique(u[is_on_limit]):
        rows = is_on_limit & (u == limit)
        error = np.where(np.isnan(r[rows]), y[rows][0], r[rows]) - y[rows]
        is_still = np.count_nonzero(np.diff(y[rows])) < rows.sum() / 2
        if is_still and np.count_nonzero(error) < rows.sum() / 2:
            is_on_limit[rows] = False
    return is_on_limit


def _looks_manual(u: Floats, y: Floats) -> Bools:
    """Where an output that usually moves stays put while the measurement does not."""
    moves = np.flatnonzero(np.diff(u))
    if len(moves) < LEAST_SAMPLES // 2:
        return np.zeros(len(u), bool)
    usual = np.quantile(np.diff(moves), 0.9)
    is_still = long_spells(np.diff(u, prepend=u[0]) == 0, int(30 * usual) + 1)
    changes = np.append(0, np.cumsum(np.diff(y) != 0))
    for start, end in zip(*spells(is_still), strict=True):
        is_still[start:end] = changes[end - 1] - changes[start] >= conditions.LEAST_EVENTS
    return is_still


def _shortened_clock(test: PlantTest) -> tuple[float, Floats, Bools]:
    """The usual step, the times from 0 with each gap cut short, and the rows before those gaps."""
    steps = np.diff(test.time)
    if test.dt is not None:
        return test.dt, test.dt * np.arange(len(test)), np.zeros(len(test), bool)
    dt = float(np.median(steps))
    # A record by exception has steps of all lengths, and only the rare long ones are gaps.
    longest = sampling.GAP * float(np.quantile(steps, 0.9, method="lower"))
    is_gap = steps > max(longest, (LONGEST_INTERRUPTION + 1) * dt)
    clock = np.append(0, np.cumsum(np.where(is_gap, (LONGEST_INTERRUPTION + 2) * dt, steps)))
    return max(dt, clock[-1] / min(10 * len(test), MAX_SAMPLES)), clock, np.append(is_gap, False)
