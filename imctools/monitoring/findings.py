"""What was found in a loop's record, in an engineer's words: one finding for each topic."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from .._numerics.arrays import Bools
from ..assessment.findings import Finding, Level
from ..assessment.wording import number
from ..models.time_units import SECONDS, time_unit_of
from ..records.conditions import spells
from ..records.plant_test import PlantTest
from ..records.tables.stamps import later
from .causes import LITTLE_TO_GAIN, SLOW_CROSSOVER, Doubt, Judgement
from .survey import Survey
from .trend import LEAST_SAMPLES, Trend

NOTE_SHARE = 0.02  # of the time: less in manual or on a limit is not worth a note
WARNING_SHARE = 0.2
MANUAL_TEST = (
    "Put the loop in manual for a few cycles. If the oscillation goes on, it comes from outside. "
    "If it stops, step the output by small amounts both ways to try the valve."
)
STEP_TEST = "Step the set point up and down a few times, by more than the error, and record that."
DOUBTS: dict[Doubt, tuple[str, str]] = {
    "no feedback": (
        "the output does not follow from the measurement, as it would under a PID in automatic",
        "Check the mode, and that the columns are one loop's. Export them without compression.",
    ),
    "coarse": (
        "the error is within one step of the measurement, which can cycle as a valve does",
        "Record the measurement at a finer resolution.",
    ),
    "valve": (
        "the record hints at friction or play in the valve, but does not prove it",
        "In manual, step the output by small amounts both ways, and see when the valve follows.",
    ),
    "steady cycle": (
        "a steady sine may come from outside, or from a loop on the edge of instability",
        MANUAL_TEST,
    ),
    "no excitation": (
        "the loop does not cycle, but nothing shows how the process answers the output",
        STEP_TEST,
    ),
}


@dataclass(frozen=True)
class FindingWriter:
    """Puts the survey of a trend into words, with the names and units of its record."""

    test: PlantTest
    trend: Trend
    survey: Survey
    is_delay_given: bool
    is_level: bool

    def findings(self) -> tuple[Finding, ...]:
        conditions = (self.saturation(), self.manual(), self.sensor(), self.compression())
        if not self.survey.judgements:
            return (self.no_control(), *conditions)
        loop = (self.cause(), self.oscillation(), self.valve(), self.variance(), self.travel())
        return (*loop, *conditions)

    def no_control(self) -> Finding:
        text = (
            f"Cannot tell: the loop is never in control for {LEAST_SAMPLES} samples on end, in "
            "automatic, off its limits and with a live measurement."
        )
        return Finding("cause", "warning", text, "Give a longer record, or see the other findings.")

    def cause(self) -> Finding:
        """The most severe cause, then any other that was found in another part of the record."""
        first, *others = self.survey.judgements
        level, text, advice = self._cause(first)
        if len(self.survey.windows) > 1:
            text += f" Judged {self._when(first.window.rows)}."
        for other in others:
            if other.cause not in (first.cause, "unknown"):
                text += f" But {self._when(other.window.rows)}: {self._cause(other)[1]}"
        return Finding("cause", level, text, advice)

    def oscillation(self) -> Finding:
        if not self.survey.oscillations:
            return Finding("oscillation", "ok", "The error has no regular oscillation.")
        sentences = []
        for oscillation in self.survey.oscillations[:3]:
            size = self._measured(oscillation.amplitude)
            words = f"A period of {self._time(oscillation.period)} and an amplitude of {size}"
            if oscillation.length < 0.9 * self.survey.length:
                first = min(one.rows.start for one in oscillation.windows)
                last = max(one.rows.stop for one in oscillation.windows)
                share = percent(oscillation.length / self.survey.length)
                words += f", for {share} of the time, {self._when(slice(first, last))}"
            sentences.append(f"{words}.")
        return Finding("oscillation", "warning", " ".join(sentences), "See the cause.")

    def valve(self) -> Finding:
        found = next((one for one in self.survey.judgements if one.valve), None)
        if found is None or found.valve is None:
            judgements = self.survey.judgements
            # At a steady set point, only a cycle makes the valve reverse often enough to try it.
            is_tried = any(
                one.cause != "unknown" and (one.has_setpoint_changes or one.window.oscillation)
                for one in judgements
            )
            if is_tried and not self.trend.compression:
                return Finding("valve", "ok", "There is no sign of stiction or backlash.")
            text = "Nothing points to the valve, but this record could hide friction or play."
            return Finding("valve", "note", text, STEP_TEST)
        band = f"after a reversal the output moves about {self._output(found.valve.band)}"
        band += " before the valve does"
        if found.cause == "unknown":
            return Finding("valve", "note", f"It may be that {band}.", DOUBTS["valve"][1])
        if found.cause == "backlash":
            text = f"Backlash: {band}. No jump can be seen, though the record could hide one."
            return Finding("valve", "warning", text, "Look for play in the linkage and positioner.")
        jump = f" by about {self._output(found.valve.jump)}" if found.is_jump_clear else ""
        text = f"Stiction: {band}, and the valve then jumps{jump}."
        return Finding("valve", "problem", text, "Check the packing, actuator and positioner.")

    def variance(self) -> Finding:
        topic, harris, delay = "minimum variance", self.survey.harris, self.survey.delay
        if harris is None:
            text = "There is no Harris index: the error is 0, or the dead time is too long."
            return Finding(topic, "note", text, "Give a record of at least ten dead times.")
        text = f"The Harris index is {'at least ' if delay is None else ''}{harris.value:.2f}"
        if len(self.survey.windows) > 1:
            text += f" ({harris.lowest:.2f} to {harris.highest:.2f} within the record)"
        if delay is None:
            text += ": the record does not show the dead time, so one sample is assumed."
        else:
            source = "given" if self.is_delay_given else "estimated"
            text += f", at the {source} dead time of {self._time(delay)}."
        if self.is_level:
            text += " A level is not held to it: it may swing to keep its outflow smooth."
            return Finding(topic, "ok", text)
        if self.trend.compression:
            return Finding(topic, "note", f"{text} Compression distorts it.", "See compression.")
        shown_by = next((one for one in self.survey.judgements if one.shape), None)
        if shown_by and not (self.is_delay_given or shown_by.has_setpoint_changes):
            text += " At a steady set point that estimate is rough, and so is the index."
            return Finding(topic, "note", text, "Give the dead time.")
        if harris.value > LITTLE_TO_GAIN:
            return Finding(topic, "ok", f"{text} No controller could do much better.")
        if delay is None:
            return Finding(topic, "note", text, "Give the dead time.")
        text += f" Perfect control would leave {percent(harris.value**0.5)} of the RMS error."
        if harris.value > 0.3:  # a robust PID seldom does better than this
            return Finding(topic, "ok", text)
        return Finding(topic, "note", text, "If the error matters, see the cause.")

    @cached_property
    def output_travel(self) -> float:
        """The distance that the output moves in a unit of time, while the loop is in control."""
        total = sum(np.abs(np.diff(self.trend.u[rows])).sum() for rows in self.trend.stretches)
        return float(total / (max(self.survey.length, 1) * self.trend.dt))

    def travel(self) -> Finding:
        moves = np.concatenate([np.diff(self.trend.u[rows]) for rows in self.trend.stretches])
        reversals = np.count_nonzero(np.diff(np.sign(moves[moves != 0])))
        hour = self._seconds and 3600 / self._seconds
        span = hour or 1000 * self.trend.dt
        per = "an hour" if hour else "in 1,000 samples"
        count = number(reversals * span / (len(moves) * self.trend.dt), 2)
        text = f"The output travels {self._output(self.output_travel * span)} {per}"
        text += f", and reverses {count} times."
        # Noise that moves the output a fifth of its own spread at each sample wears the valve.
        spread = np.ptp(np.quantile(self.trend.u[self.trend.is_known], [0.01, 0.99]))
        if reversals > len(moves) / 2 and np.abs(moves).mean() > spread / 5:
            advice = "If that wears the valve, filter the measurement or use less derivative."
            return Finding("travel", "note", f"{text} Most of that is noise.", advice)
        return Finding("travel", "ok", text)

    def saturation(self) -> Finding:
        mask = self.trend.is_saturated
        if not mask.any():
            return Finding("saturation", "ok", "The output does not rest on a limit.")
        limits = " or ".join(self._output(one, 4) for one in np.unique(self.trend.u[mask]))
        text = f"The output is on its limit of {limits} for {percent(self.trend.share(mask))}"
        advice = "If it is not meant to be, check the valve's size and the set point."
        return self._by_share("saturation", mask, f"{text} of the time.", advice)

    def manual(self) -> Finding:
        mask = self.trend.is_manual
        share = percent(self.trend.share(mask))
        if self.trend.has_mode:
            text = f"The loop is in manual for {share} of the time."
            text = text if mask.any() else "The loop is in automatic throughout."
        elif mask.any():
            text = f"The mode is not recorded. The output is held for {share} of the time."
        else:
            text = "The mode is not recorded, and the loop is taken to be in automatic."
        return self._by_share("manual", mask, text, "Ask the operators why.")

    def sensor(self) -> Finding:
        mask = self.trend.is_frozen & self.trend.is_known
        if mask.any():
            longest = max(map(slice, *spells(mask)), key=lambda rows: rows.stop - rows.start)
            share = self.trend.share(mask)
            text = f"The measurement is frozen for {percent(share)} of the time"
            level: Level = "problem" if share > WARNING_SHARE else "warning"
            advice = "Check the transmitter, its range and the link to the historian."
            return Finding("sensor", level, f"{text}, longest {self._when(longest)}.", advice)
        errors = [self.trend.error(rows) for rows in self.trend.stretches]
        if errors and 0 < np.concatenate(errors).std() < 2 * self.trend.resolution:
            step = self._measured(self.trend.resolution)
            text = f"The measurement is quantized in steps of {step}, as large as its error."
            return Finding("sensor", "note", text, DOUBTS["coarse"][1])
        return Finding("sensor", "ok", "The measurement is live.")

    def compression(self) -> Finding:
        found = self.trend.compression
        if found is None:
            return Finding("compression", "ok", "The measurement is not compressed.")
        text = (
            f"The measurement is compressed: about 1 sample in {number(found.factor, 2)} was "
            f"stored, and the rest are {found.kind}."
        )
        # Thornhill, Choudhury and Shah advise against any analysis beyond a factor of 3.
        level: Level = "warning" if found.factor > 3 else "note"
        return Finding("compression", level, text, "Turn compression off for this tag.")

    def _cause(self, found: Judgement) -> tuple[Level, str, str]:
        """The level, the sentence and the advice."""
        shape = found.shape
        likely = "" if found.has_setpoint_changes else " probably"
        if found.doubt:
            reason, advice = DOUBTS[found.doubt]
            if found.doubt == "no excitation" and not self.is_delay_given:
                advice += " Or give the dead time."
            is_serious = found.window.oscillation is not None or found.doubt == "no feedback"
            return "warning" if is_serious else "note", f"Cannot tell: {reason}.", advice
        if found.cause == "stiction":
            return "problem", "The valve sticks.", "Have it repaired: no tuning cures that."
        if found.cause == "backlash":
            return "warning", "The valve has backlash.", "Have it repaired, and do not detune."
        if found.cause == "disturbance" and found.follows_setpoint:
            text = "The set point oscillates, and the loop follows it."
            return "warning", text, "Diagnose the loop that gives the set point."
        if found.cause == "disturbance":
            advice = "Look upstream, for a loop or a machine with the same period."
            if not found.has_setpoint_changes:
                advice += " If it stops in manual, it is the loop's own after all."
            return "warning", f"An outside disturbance{likely} drives the oscillation.", advice
        if found.cause == "too tight" and shape:
            peak = "it is unstable"
            if shape.ms < np.inf:
                peak = f"its peak sensitivity is about {number(shape.ms, 2)}"
            text = f"The tuning is{likely} too tight: {peak}."
            advice = "Retune it, with a lower gain."
            if shape.is_mostly_integral and found.is_integrating:
                advice = "Lengthen the integral time. A lower gain would make this worse."
            if not found.has_setpoint_changes:
                advice += " An irregular cycle from outside looks alike, but would go on in manual."
            return "problem", text, advice
        if found.cause == "too slow":
            text = "The tuning is probably too slow: the error lasts far longer than the dead time."
            if shape:
                text = (
                    f"The tuning is too slow: the loop takes {self._time(1 / shape.crossover, 2)} "
                    f"to respond, and its dead time is only {self._time(shape.dead_time, 2)}."
                )
            return "warning", text, "Retune it, unless it is meant to be slow."
        text = "No fault is found"
        if shape:
            text += f": the peak sensitivity is about {number(shape.ms, 2)}"
        if shape and not self.is_level and shape.crossover * shape.dead_time < 2 * SLOW_CROSSOVER:
            text += f". The tuning is gentle, and responds in {self._time(1 / shape.crossover, 2)}"
            return "note", f"{text}.", "If speed matters, retune shows what there is to gain."
        return "ok", f"{text}.", ""

    def _by_share(self, topic: str, mask: Bools, text: str, advice: str) -> Finding:
        share = self.trend.share(mask)
        if share < NOTE_SHARE:
            return Finding(topic, "ok", text)
        return Finding(topic, "warning" if share > WARNING_SHARE else "note", text, advice)

    def _time(self, samples: float, digits: int = 3) -> str:
        return f"{number(samples * self.trend.dt, digits)} {self.test.time_unit}".strip()

    def _measured(self, value: float) -> str:
        return f"{number(value, 2)} {self.test.units.get(self.test.output_labels[0], '')}".strip()

    def _output(self, value: float, digits: int = 2) -> str:
        unit = self.test.units.get(self.test.input_labels[0], "")
        return f"{number(value, digits)} {unit}".strip()

    def _when(self, rows: slice) -> str:
        times = self.trend.time[[rows.start, rows.stop - 1]]
        origin = self.test.origin
        if isinstance(origin, datetime) and self._seconds:
            first, last = (f"{later(origin, self._seconds * t):%Y-%m-%d %H:%M}" for t in times)
            return f"from {first} to {last}"
        return f"from time {times[0]:.7g} to {times[1]:.7g} {self.test.time_unit}".strip()

    @property
    def _seconds(self) -> float | None:
        """In the record's unit of time, if that is known."""
        return SECONDS.get(time_unit_of(self.test.time_unit) or "")


def percent(share: float) -> str:
    return f"{number(100 * share, 2)} %"
