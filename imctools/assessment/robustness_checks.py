"""The checks of how a loop stands up to a plant that differs from its model.

`analysis.fragility` defines what counts as a problem, for these and for the designs' warnings.
"""

import numpy as np

from ..analysis.fragility import (
    DELAY_ERROR,
    GAIN_ERROR,
    GOOD_DISK,
    GOOD_PEAK,
    LARGE_RGA,
    WORST_PEAK,
)
from ..analysis.stability import judge
from ..controller.controller import Controller
from ..models.convert import SystemLike
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.uncertainty import Uncertainty, plant_set
from ..robustness.worst_case import worst_case
from ..tuning.defaults import default_uncertainty, default_worst_ms
from .findings import Finding, ReviewedLoop
from .wording import describe_uncertainty, duration, number

NO_MARGIN = 1e-9  # of a sample: a delay margin this small is where its search gave up

AMPLE_DISK = 0.6  # with this much, a high peak of S is coupling and not a lack of margin
TIGHT_LOWER_GAIN_MARGIN = 0.3  # a lower gain margin above this leaves little room to slow the loop
SAME_PEAK_RATIO = 1.02  # two searches for the same worst peak agree this well
TOLERABLE_PEAK_RATIO = (
    1.4  # times the usual worst peak: about what a loop with a nominal peak of 2 has
)
HIGH_PEAK = 3.0  # the usual limit under errors of the model
ILL_CONDITIONED_RGA = 10.0


def check_margins(loop: ReviewedLoop) -> Finding:
    """The classical margins, the disk margin and the peak sensitivity, on the model."""
    found = loop.fragility.margins
    scaled = " in scaled outputs" if loop.plant.noutputs > 1 else ""
    worst = " in the worst loop" if loop.plant.ninputs > 1 else ""
    text = (
        f"Peak sensitivity {loop.peak:.3g}{scaled}. Gain margin {np.min(found.gain):.3g} and phase "
        f"margin {np.min(found.phase):.3g} degrees{worst}. Disk margin {found.disk_all:.3g}."
    )
    advice = loop.slow_down
    if np.max(found.gain_down) > TIGHT_LOWER_GAIN_MARGIN and not judge(
        loop.fragility.loop.changed(gain=0.0)
    ):
        advice = "The loop needs its gain, so slowing it helps little. Reduce the dead time."
    if loop.fragility.margins_problem():
        return Finding("margins", "problem", text, advice)
    if loop.peak <= GOOD_PEAK and found.disk_all >= GOOD_DISK:
        return Finding("margins", "ok", text)
    if loop.peak <= GOOD_PEAK and np.min(found.disk) >= GOOD_DISK:
        advice = "If all inputs may be 15 % off at once, or late, slow the loop."
        return Finding("margins", "note", text, advice)
    if found.disk_all >= AMPLE_DISK and loop.plant.noutputs > 1:
        advice = "The disk margin is good, so this peak is coupling from one output to another."
        return Finding("margins", "note", text, advice)
    return Finding("margins", "warning", text, advice)


def check_dead_time(loop: ReviewedLoop) -> Finding:
    """Stability with the dead times longer or shorter, and the delay margin."""
    delay_margin = np.min(loop.fragility.margins.delay)
    shown = duration(delay_margin, loop.plant) if delay_margin < np.inf else "infinite"
    margin = f"The delay margin is {shown}."
    if problem := loop.fragility.dead_time_problem():
        return Finding("dead time", "problem", f"{problem} {margin}", loop.slow_down)
    if finding := no_delay_margin(delay_margin, loop.fragility.loop.dt):
        return finding
    changes = loop.fragility.delay_changes
    if not changes.dead_times.any() and not len(changes.inner_delays):
        text = f"The model has no dead time, so a change in it cannot be judged. {margin}"
        return Finding("dead time", "note", text, "Compare that with the real loop's delays.")
    samples = changes.dead_times[changes.dead_times > 0] / (loop.plant.dt or np.nan)
    if (np.round(DELAY_ERROR * samples, 9) <= 0.5).any():
        text = f"A change of less than a sample cannot be judged on a discrete model. {margin}"
        return Finding("dead time", "note", text, "Give the continuous model.")
    text = f"Stable with dead times up to {100 * DELAY_ERROR:g} % longer or shorter. {margin}"
    return Finding("dead time", "ok", text)


def no_delay_margin(margin: float, dt: float) -> Finding | None:
    """The warning for a sampled loop that is stable only with the model's direct feedthrough."""
    if not 0 < margin < NO_MARGIN * dt:
        return None
    text = (
        "Any dead time at all makes the loop unstable. The model passes its input straight to its "
        "output, and a real controller reads that only a sample later."
    )
    return Finding("dead time", "warning", text, "Give the model a small dead time, and retune.")


def check_gain(loop: ReviewedLoop) -> Finding:
    """Stability with the gains of the plant's inputs higher or lower."""
    if problem := loop.fragility.gain_problem():
        return Finding("gain", "problem", problem, loop.slow_down)
    text = f"Stable with the gain of each input up to {100 * GAIN_ERROR:g} % higher or lower."
    if lowest := np.max(loop.fragility.margins.gain_down):
        text += f" It must not fall below {lowest:.3g} of its value."
    return Finding("gain", "ok", text)


def stated_uncertainty(plant: DelaySystem, controller: SystemLike) -> Uncertainty | None:
    """The one that the controller was tuned for, or else the model's own."""
    if isinstance(controller, Controller) and "asked" in controller.info:
        return controller.info["asked"]["uncertainty"]
    return plant.uncertainty if isinstance(plant, Plant) else None


def check_uncertainty(loop: ReviewedLoop) -> Finding:
    """The worst peak sensitivity over the plants of the uncertainty."""

    def search(errors: Uncertainty) -> tuple[float, str]:
        worst = worst_case(loop.plant, loop.controller, errors, output_range=loop.output_range)
        within = f"With {describe_uncertainty(errors)}"
        if not worst.stable:
            return np.inf, f"{within}, some plants are unstable."
        return worst.peak, f"{within}, the worst peak sensitivity found is {number(worst.peak)}."

    usual = default_uncertainty(loop.plant)
    stated = loop.uncertainty or stated_uncertainty(loop.plant, loop.controller)
    peak, text = search(stated or usual)
    aim = default_worst_ms(loop.plant.shape)
    # With several loops the worst corner is an unlikely plant, so assumed errors get more room.
    tolerable = TOLERABLE_PEAK_RATIO * aim if stated or loop.plant.issiso() else WORST_PEAK
    advice = f"A peak of up to {aim:g} is usual. {loop.slow_down}"
    if peak == np.inf and (loop.uncertainty or loop.is_tuned):
        return Finding("uncertainty", "problem", text, advice)
    if peak > tolerable:
        return Finding("uncertainty", "warning", text, advice)
    # Narrow ranges from a tuning or a fit must not hide what plants usually drift by.
    if stated and not loop.uncertainty and repr(stated) != repr(usual):
        usual_peak, usual_text = search(usual)
        if usual_peak > WORST_PEAK:
            return Finding("uncertainty", "warning", f"{text} {usual_text}", advice)
    if plant_set(loop.plant, stated or usual).loses_delay_range:
        text += " That leaves out dead times, which change by less than this model's sample."
        return Finding("uncertainty", "note", text, "Give the continuous model.")
    if peak > SAME_PEAK_RATIO * aim:
        return Finding("uncertainty", "note", text, advice)
    return Finding("uncertainty", "ok", text)


def _bounds_gain_errors(controller: SystemLike) -> bool:
    """True for a tuning that keeps its peak low under stated errors of gain."""
    asked = controller.info.get("asked", {}) if isinstance(controller, Controller) else {}
    if asked.get("worst_ms", np.inf) > HIGH_PEAK:
        return False
    return bool(np.any(asked["uncertainty"].gain) or np.any(asked["uncertainty"].actuator))


def check_conditioning(loop: ReviewedLoop) -> Finding:
    """Whether the controller leans on the inverse of a nearly singular plant."""
    topic, fragility = "ill-conditioning", loop.fragility
    if 1 in loop.plant.shape:
        return Finding(topic, "ok", "A single loop has none.")
    rga, nominal, worst = fragility.largest_rga, fragility.peak, fragility.peak_with_gain_errors
    effect = "make the loop unstable"
    if worst < np.inf:
        effect = f"raise the scaled peak sensitivity from {nominal:.3g} to {worst:.3g}"
    text = (
        f"The largest relative gain is {rga:.3g}. Errors of {100 * GAIN_ERROR:g} % in the inputs' "
        f"gains {effect}."
    )
    advice = (
        "The controller inverts a nearly singular plant, which the nominal margins do not show. "
        "Do not decouple: use separate loops or a large move weight, or other inputs."
    )
    if fragility.conditioning_problem():
        return Finding(topic, "problem", text, advice)
    if rga > LARGE_RGA and worst > max(HIGH_PEAK, 2 * nominal):
        if _bounds_gain_errors(loop.controller):
            advice = "It was tuned for smaller errors. Check that the valves keep within those."
            return Finding(topic, "note", text, advice)
        return Finding(topic, "warning", text, advice)
    if rga > ILL_CONDITIONED_RGA:
        advice = "The plant is ill-conditioned. Avoid controllers that invert it."
        return Finding(topic, "note", text, advice)
    return Finding(topic, "ok", text)
