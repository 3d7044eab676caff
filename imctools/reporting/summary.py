"""The first screen of a report: the verdict, the settings, and what to expect of the loop."""

import re
from typing import NamedTuple

import numpy as np

from ..analysis.margins import Margins
from ..assessment.review import Review
from ..assessment.wording import duration, number, signal_unit
from ..controller.controller import Controller
from ..models.delay_system import DelaySystem
from ..simulation.simulate import simulate
from ..simulation.trial import MAX_SAMPLES, settling_samples
from .blocks import Verdict

MOST_REASONS = 3
REASON_LENGTH = 230  # characters: three lines of a terminal
MOST_LISTED = 3  # signals; of more, only the worst is named
SETTLING_BAND = 0.02  # of the step


class StepFigures(NamedTuple):
    """After a step in each set point: the overshoots in percent, and the settling times.

    A settling time is infinite if the run, which lasted `duration`, was too short to show it.
    """

    overshoot: list[float]
    settling_time: list[float]
    duration: float

    @property
    def shown(self) -> float:
        """The time that a plot of one step needs."""
        return min(1.5 * max(self.settling_time), self.duration)


def verdict(found: Review) -> Verdict:
    """A problem rules a design out, and a warning calls for care."""
    # Problems come first, and of those the model's, since all the others rest on it.
    flagged = sorted(found.flagged, key=lambda one: (one.level != "problem", one.topic != "model"))
    if not flagged:
        stable = "The loop is stable on the model, and no check finds a fault."
        reasons = [f"{stable} {found['uncertainty'].text}", found["model"].text]
        if found["offset"].level != "ok":  # no fault, but not what a reader would assume
            reasons.append(found["offset"].text)
        return Verdict("use", reasons)
    reasons = [_shortened(finding.text) for finding in flagged[:MOST_REASONS]]
    if others := [finding.topic for finding in flagged[MOST_REASONS:]]:
        reasons.append(f"The review also flags: {', '.join(others)}.")
    reasons.append(f"Advice: {flagged[0].advice}")
    return Verdict("do not use" if flagged[0].level == "problem" else "use with care", reasons)


def _shortened(text: str) -> str:
    """The first two sentences, and as many more as fit."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    fitting = np.searchsorted(np.cumsum([len(one) + 1 for one in sentences]), REASON_LENGTH)
    return " ".join(sentences[: max(int(fitting), 2)])


def step_figures(model: DelaySystem, controller: Controller) -> StepFigures:
    """Step each set point alone, for as long as it takes: it may have a slow filter."""
    samples = settling_samples(model, controller)
    while True:
        end = samples * controller.dt
        overshoots, times = [], []
        for i, step in enumerate(np.eye(model.noutputs)):
            run = simulate(model, controller, end, setpoint=step)
            y = np.atleast_2d(run.y)[i]
            share = y / (y[-1] or 1.0)
            outside = np.flatnonzero(np.abs(share - 1) > SETTLING_BAND)
            overshoots.append(100 * max(share.max() - 1, 0.0))
            times.append(run.time[min(outside.max(initial=-1) + 1, len(y) - 1)])
        if max(times) < end / 2 or samples >= MAX_SAMPLES:
            return StepFigures(overshoots, [t if t < 0.8 * end else np.inf for t in times], end)
        samples = min(3 * samples, MAX_SAMPLES)


def response_facts(model: DelaySystem, steps: StepFigures) -> list[tuple[str, str]]:
    """Overshoot and settling time after a set-point step."""
    overshoots = [f"{value:.0f} %" for value in steps.overshoot]
    times = [
        duration(time, model) if time < np.inf else f"over {duration(steps.duration, model)}"
        for time in steps.settling_time
    ]
    names = model.output_labels
    overshoot = _listed(overshoots, names, int(np.argmax(steps.overshoot)))
    settling = _listed(times, names, int(np.argmax(steps.settling_time)))
    return [
        ("Overshoot", f"{overshoot} after a set-point step"),
        ("Settling time", f"{settling} to within {100 * SETTLING_BAND:g} %"),
    ]


def _listed(values: list[str], names: list[str], worst: int) -> str:
    if len(names) == 1:
        return values[0]
    if len(names) > MOST_LISTED:
        return f"at most {values[worst]} ({names[worst]})"
    return ", ".join(f"{value} ({name})" for value, name in zip(values, names, strict=True))


def margin_facts(model: DelaySystem, found: Margins) -> list[tuple[str, str]]:
    """How wrong the model may be before the loop is unstable, in the worst loop."""
    rise, fall, delay = np.min(found.gain), np.max(found.gain_down), np.min(found.delay)
    whose = "the plant's" if model.ninputs == 1 else "any one input's"
    gain = f"stable until {whose} gain is {number(rise)} times the model's"
    if rise == np.inf:
        gain = "stable however far the gain rises"
    if fall:
        gain += f", or falls to {number(fall)} times it"
    dead_time = "stable with any dead time"
    if delay < np.inf:
        dead_time = (
            f"stable until {whose} dead time is {duration(delay, model)} longer "
            f"(phase margin {np.min(found.phase):.0f} degrees)"
        )
    facts = [("Gain margin", gain), ("Delay margin", dead_time)]
    if model.noutputs == 1:  # for several, it depends on their units
        facts.append(
            ("Sensitivity", f"feedback amplifies no disturbance more than {number(found.ms)} times")
        )
    return facts


def scale_facts(model: DelaySystem, controller: Controller) -> list[tuple[str, str]]:
    """The ranges by which a tuning scaled the outputs, if it did."""
    scale = controller.info.get("asked", {}).get("scale")
    if not scale:
        return []
    ranges = zip(model.output_labels, controller.info["output_range"], strict=True)
    sizes = (f"{y} {number(size)} {signal_unit(model, y)}".strip() for y, size in ranges)
    if scale == "auto":  # only their ratios mean anything
        return [
            ("Scaling", f"from the model's gains, these errors count alike: {', '.join(sizes)}")
        ]
    return [("Scaling", f"ranges as given: {', '.join(sizes)}")]
