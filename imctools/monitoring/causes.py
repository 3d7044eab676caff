"""From the competing models of a window to its cause, or to the reason that none is clear."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._numerics.arrays import Floats
from .box_jenkins import STRONG_EVIDENCE, WEAK_EVIDENCE, Predictor, evidence
from .candidates import Candidates
from .feedback import LoopShape
from .minimum_variance import harris_index, horizon_of
from .oscillation import LEAST_CYCLES, Oscillation, find_oscillation, same_period
from .trend import Trend
from .valve import Valve
from .valve_evidence import has_erratic_jumps, valve_evidence

Cause = Literal["none", "too tight", "too slow", "stiction", "backlash", "disturbance", "unknown"]
Doubt = Literal["no feedback", "coarse", "valve", "steady cycle", "no excitation"]

LEAST_EXPLAINED = 0.25  # of the output's moves, by feedback; chance gives 0.1 in 100 samples
LEAST_JUMP = 0.2  # of the band; a smaller one may be standing in for a fraction of a sample
DAMPED_MS = 2.5  # a loop with a lower peak sensitivity makes no oscillation of its own
TIGHT_MS = 3.0  # the peak sensitivity from which a loop rings
MARGINAL_MS = 20.0  # a loop within 5 % of instability cycles as steadily as a clock
SLOW_CROSSOVER = 0.125  # the crossover times the dead time: a quarter of SIMC's 0.5
INTEGRATING_LAG = 20.0  # the lag times the crossover, from which it looks like an integrator
LITTLE_TO_GAIN = 0.7  # a Harris index at which perfect control would cut the error by a sixth
MUCH_TO_GAIN = 0.1  # and one at which it would cut the error by two thirds


@dataclass(frozen=True)
class Window:
    """Some rows of a trend, and what is cheap to measure in them. Times are in samples."""

    rows: slice
    oscillation: Oscillation | None
    mean_square: float  # of the error
    harris: float  # at the known dead time, or else at one sample

    @property
    def length(self) -> int:
        return self.rows.stop - self.rows.start


@dataclass(frozen=True)
class Judgement:
    """The cause in one window, and what was learnt of the loop. Times are in samples."""

    window: Window
    cause: Cause
    doubt: Doubt | None = None  # why the cause is unknown
    valve: Valve | None = None  # if it is blamed or suspected
    is_jump_clear: bool = False
    shape: LoopShape | None = None  # if the record shows the process
    follows_setpoint: bool = False  # the oscillation is the set point's
    has_setpoint_changes: bool = False

    @property
    def is_integrating(self) -> bool:
        return self.shape is not None and _is_integrating(self.shape)


def judge(trend: Trend, window: Window, delay: float | None, *, is_level: bool) -> Judgement:
    """Ask first whether the valve is at fault, since a faulty valve misleads about the tuning."""
    unknown = Judgement(window, "unknown")
    if not np.ptp(trend.u[window.rows]) or not np.ptp(trend.y[window.rows]):
        return replace(unknown, doubt="no feedback")
    oscillation = window.oscillation
    models = Candidates(trend, window.rows, oscillation.period if oscillation else None, delay)
    if models.feedback.explained < LEAST_EXPLAINED:
        return replace(unknown, doubt="no feedback")
    unknown = replace(unknown, has_setpoint_changes=models.has_setpoint_changes)

    for_valve = valve_evidence(models, trend)
    # Feedback on a measurement that moves in steps cycles just as it does with a valve that does.
    is_coarse = np.quantile(np.abs(trend.error(window.rows)), 0.75) <= trend.resolution
    has_band = models.swings is not None and models.swings.are_set_by_a_band
    if is_coarse and (oscillation or has_band or for_valve.confirmed > STRONG_EVIDENCE):
        return replace(unknown, doubt="coarse")
    if for_valve.confirmed > STRONG_EVIDENCE:
        return _with_limit_cycle(_faulty_valve(unknown, models), models, trend)

    found = _with_sound_valve(unknown, models, trend, is_level=is_level)
    is_suspect = for_valve.confirmed > WEAK_EVIDENCE
    is_suspect |= for_valve.direct > (WEAK_EVIDENCE if has_band else STRONG_EVIDENCE)
    if is_suspect and not (found.cause == "too tight" and found.has_setpoint_changes):
        return replace(unknown, doubt="valve", valve=models.in_output_units(models.valve.valve))
    return found


def _with_limit_cycle(found: Judgement, models: Candidates, trend: Trend) -> Judgement:
    """A sticky valve's cycles are steady in size, and count even if their period is not."""
    if found.window.oscillation or found.cause != "stiction" or not models.swings:
        return found
    cycle = models.swings.as_oscillation(trend.error(found.window.rows))
    return replace(found, window=replace(found.window, oscillation=cycle))


def _faulty_valve(found: Judgement, models: Candidates) -> Judgement:
    """Stiction if the valve jumps, and otherwise backlash."""
    valve, model = models.valve
    shape = models.shape(model)
    for_jump = evidence(models.backlash.predictor.errors, model.errors)
    has_jump = valve.jump > LEAST_JUMP * valve.band
    # Backlash alone cannot keep a well-damped loop cycling, unless the process integrates.
    cycle = found.window.oscillation
    needs_jump = bool(cycle and cycle.share > 0.5 and shape.ms < TIGHT_MS)
    needs_jump = needs_jump and not _is_integrating(shape)
    sticks = needs_jump or (has_jump and (for_jump > WEAK_EVIDENCE / 2 or cycle is not None))
    sticks = sticks or has_erratic_jumps(models)
    return replace(
        found,
        cause="stiction" if sticks else "backlash",
        valve=models.in_output_units(valve if sticks else models.backlash.valve),
        # A steady cycle shows only the jump times the process's gain.
        is_jump_clear=has_jump and for_jump > WEAK_EVIDENCE and found.has_setpoint_changes,
        shape=shape,
    )


def _with_sound_valve(
    found: Judgement, models: Candidates, trend: Trend, *, is_level: bool
) -> Judgement:
    """The cause of the oscillation if there is one, or else a verdict on the tuning."""
    known = models.linear_at_known_delay
    if known is not None and evidence(known.errors, models.linear.errors) >= STRONG_EVIDENCE:
        known = None  # the record contradicts the given dead time
    window = found.window
    if window.oscillation:
        linear = known or models.linear
        asked = find_oscillation(trend.setpoint(window.rows), np.zeros(0), models.stride)
        follows = asked is not None and same_period(asked.period, window.oscillation.period)
        if follows or models.disturbance_oscillates or models.shape(linear).ms > DAMPED_MS:
            return _cause_of_oscillation(replace(found, follows_setpoint=follows), models, linear)
        # Nothing oscillates. Feedback cut the slow part of a drifting load and the process its
        # fast part, and the hump between them passed for a peak.
        found = replace(found, window=replace(window, oscillation=None))
    linear = known or models.linear_at_shortest_delay
    error = trend.error(window.rows)
    return _judged_tuning(found, models, linear, error, known is not None, is_level)


def _cause_of_oscillation(found: Judgement, models: Candidates, linear: Predictor) -> Judgement:
    """The tuning is to blame if the loop's own resonance leaves nothing to be explained."""
    shape = models.shape(linear)
    for_outside = models.evidence_for_outside(linear)
    # Changes of set point show the loop, whatever the disturbance does.
    shown = models.shape(models.outside or linear) if found.has_setpoint_changes else None
    is_shown_damped = shown is not None and shown.ms < DAMPED_MS and for_outside > 0
    has_source = found.follows_setpoint or for_outside > WEAK_EVIDENCE
    rings = shape.ms > (TIGHT_MS if has_source else DAMPED_MS)
    if is_shown_damped or not rings or for_outside > STRONG_EVIDENCE * (2 if shown else 1.25):
        return replace(found, cause="disturbance", shape=shown)
    # Any steady sine is explained as well by a loop that is exactly on the edge of instability.
    if shape.ms > MARGINAL_MS and not found.has_setpoint_changes and not models.touches_limits:
        return replace(found, doubt="steady cycle")
    return replace(found, cause="too tight", shape=shape)


def _judged_tuning(
    found: Judgement,
    models: Candidates,
    linear: Predictor,
    error: Floats,
    is_delay_known: bool,
    is_level: bool,
) -> Judgement:
    """The verdict on a loop that does not oscillate."""
    shape = models.shape(linear)
    for_process = models.evidence_for_process(linear)
    is_slow = shape.crossover * shape.dead_time < SLOW_CROSSOVER
    # A slow loop acts so little that only set-point changes show its process.
    is_shown = for_process > STRONG_EVIDENCE and (found.has_setpoint_changes or not is_slow)
    if shape.ms > TIGHT_MS:
        # No oscillation was found, so a model that rings needs more support than usual.
        cycles = shape.crossover * found.window.length / (2 * np.pi)
        is_firm = found.has_setpoint_changes or for_process > 3 * STRONG_EVIDENCE
        if is_shown and is_firm and cycles > 2 * LEAST_CYCLES and shape.ms < 4 * TIGHT_MS:
            return replace(found, cause="too tight", shape=shape)
        is_shown = False
    if is_shown and not found.has_setpoint_changes:
        # The model then rests on the assumed shape of the disturbance's spectrum. If it says that
        # the loop is brisk, the Harris index, which assumes nothing, must not say otherwise.
        is_shown = harris_index(error, horizon_of(shape.dead_time)) > MUCH_TO_GAIN
    if found.window.harris > LITTLE_TO_GAIN:
        is_reported = is_shown and found.has_setpoint_changes
        return replace(found, cause="none", shape=shape if is_reported else None)
    if is_shown:
        found = replace(found, shape=shape)
    if is_level or found.is_integrating or (is_shown and not is_slow):
        return replace(found, cause="none")
    if is_slow and (is_shown or is_delay_known):
        return replace(found, cause="too slow")
    return replace(found, doubt="no excitation")


def _is_integrating(shape: LoopShape) -> bool:
    return shape.crossover * shape.lag > INTEGRATING_LAG
