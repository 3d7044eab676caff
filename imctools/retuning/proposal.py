"""Diagnose, fit and tune one loop, and decide whether to change its settings."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..analysis.margins import margins
from ..assessment.wording import number
from ..controller.controller import Controller
from ..design.classical.block_settings import dialect_of, seconds_in
from ..errors import DesignWarning
from ..identification.fitting import fit
from ..identification.result import Fit
from ..models.plant import Plant
from ..monitoring.diagnosis import Diagnosis, diagnose
from ..robustness.worst_case import worst_case
from ..tuning.specification import SpecificationError
from ..tuning.tune import tune
from .installed import InstalledLoop, in_control
from .trials import Trials, expected_iae, loop_model, overshoot

CHANGE = "change the settings"
WITH_CARE = "change with care"
KEEP = "keep the present settings"
REFUSED = "do not retune"

# A change is worth its trouble if it takes away this share of the record's error, or of a load's.
LEAST_RECORD_SAVING = 0.2
LEAST_LOAD_SAVING = 1 / 3
MS_ALLOWANCE = 1.25  # times the bound on the peak sensitivity, for settings already in service
WORST_MS_ALLOWANCE = 2.0  # the same on the worst plant, which may never have occurred
NOISE_SHARE = 0.02  # of the output's span: the most that a standard deviation of noise may move it
MOST_LOAD_RATIO = 3.0  # a tuning for set points may have this many times the error after a load
HIGH_OVERSHOOT = 0.25  # beyond it, a tuning for set points is preferred if it gains anything
LEAST_SCANS = 3  # in an integral time; with fewer, how it is summed moves the gain by a sixth
RECOVERY_RTOL = 0.08  # an error in recovered settings that could change the comparison
REPLAY_RTOL = 0.2  # to which the present settings must give the recorded error again


class Performance:
    """One controller's margins and runs, with the uncertainty that `proposed` was tuned for."""

    def __init__(self, trials: Trials, controller: Controller, proposed: Controller) -> None:
        self.controller = controller
        self.margins = margins(trials.model, controller)
        self.worst_ms = worst_case(
            trials.model, controller, proposed.info["asked"]["uncertainty"]
        ).peak
        self.replays = trials.replays(controller)
        self.iae = expected_iae(self.replays)
        self.travel = max(run.travel for run in self.replays)
        self.setpoint_tests = trials.setpoint_tests(controller)
        self.load_test = trials.load_test(controller)


@dataclass
class Proposal:
    """The verdict and all that it rests on. After a refusal the later parts are None."""

    loop: InstalledLoop
    verdict: str = REFUSED
    reasons: list[str] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    fit: Fit | None = None
    trials: Trials | None = None
    present: Performance | None = None
    proposed: Performance | None = None


def propose(loop: InstalledLoop, anti_windup: str | None, tuning: Mapping[str, Any]) -> Proposal:
    """`tuning` are keywords of `tune`."""
    proposal = Proposal(loop)
    if in_control(loop.test).any():
        proposal.diagnosis = diagnose(loop.test)
        proposal.reasons = _refusal_for_stiction(proposal.diagnosis)
        if proposal.reasons:
            return proposal
    if loop.remedies:
        proposal.reasons = _refusal_for_block(loop)
        return proposal
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit keeps its own
        proposal.fit = found = fit(loop.test)
    if found.quality == "unusable":
        proposal.reasons = [
            f"The record gives no usable model. {found.warnings[0]}",
            STEP_TEST_ADVICE,
        ]
        return proposal

    try:
        trials, (controller, cautions) = _best_tuning(loop, found, anti_windup, tuning)
    except SpecificationError as error:
        proposal.reasons = [str(error)]
        return proposal
    proposal.reasons = _refusal_for_action(trials, controller)
    if proposal.reasons:
        return proposal

    proposal.trials = trials
    proposal.proposed = Performance(trials, controller, controller)
    if trials.present is not None:
        proposal.present = Performance(trials, trials.present, controller)
    doubts = [*loop.doubts, *_doubts(proposal, found, trials), *cautions]
    is_kept, finding = _compare(proposal.present, proposal.proposed, found.quality == "good")
    proposal.verdict = KEEP if is_kept else WITH_CARE if doubts else CHANGE
    proposal.reasons = [finding, *doubts]
    return proposal


STEP_TEST_ADVICE = (
    "Instead: step the set point up and down three or four times, by five times the usual error, "
    "and let it settle each time. Export SP, PV, OP and mode without compression, and try again."
)


def _refusal_for_stiction(diagnosis: Diagnosis) -> list[str]:
    """The reason and the advice if the valve sticks, or else nothing."""
    if not diagnosis.stiction:
        return []
    valve = diagnosis["valve"]
    advice = valve.advice[:1].lower() + valve.advice[1:]
    return [f"{valve.text} No tuning cures that.", f"Instead: {advice} Then record the loop again."]


def _refusal_for_block(loop: InstalledLoop) -> list[str]:
    """Settings for a block in seconds would upset the plant if typed into one in minutes."""
    return [
        *loop.doubts,
        f"Instead: {'; '.join(loop.remedies)}. If the settings were changed since the record, "
        "give the earlier ones or none.",
    ]


def _refusal_for_action(trials: Trials, proposed: Controller) -> list[str]:
    """A change of action is never proposed: a wrong sign in the model would be as likely."""
    signs = [trials.present.settings["kc"]] if trials.present is not None else []
    signs += [trials.loop.recovered.kc] if trials.loop.recovered else []
    if all(sign * proposed.settings["kc"] > 0 for sign in signs):
        return []
    wanted = trials.loop.block.settings(proposed).action
    return [
        f"The model needs {wanted} action, and the present settings or the record have the "
        "opposite. One of them is wrong.",
        "Instead: in manual, step the output and see which way the measurement goes.",
    ]


class Tuned(NamedTuple):
    """A controller, and the warnings that came with it."""

    controller: Controller
    cautions: list[str]


def _tuned(model: Plant, **keywords: Any) -> Tuned:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DesignWarning)
        controller = tune(model, **keywords)
    return Tuned(controller, [str(one.message) for one in caught if one.category is DesignWarning])


def _best_tuning(
    loop: InstalledLoop, found: Fit, anti_windup: str | None, tuning: Mapping[str, Any]
) -> tuple[Trials, Tuned]:
    """The tuning for loads, unless that for set points does clearly better on the record."""
    model = loop_model(found.model, loop, loop.block.scan / seconds_in(loop.test.time_unit))
    has_derivative = loop.present is not None and loop.block.controller(**loop.present).td
    keywords = {"method": "pid" if has_derivative else "pi", "block": loop.block, **tuning}
    for_loads = _tuned(model, **keywords)
    most = _most_noise_gain(loop)
    if "noise_gain" not in tuning and for_loads.controller.info["reached"]["noise_gain"] > most:
        keywords["noise_gain"] = most
        for_loads = _tuned(model, **keywords)
    trials = Trials(loop, found.model, for_loads.controller, anti_windup)
    if "objective" in tuning or not np.isfinite(model.dcgain()):
        return trials, for_loads
    for_setpoints = _tuned(model, objective="setpoint", **keywords)
    both = for_loads.controller, for_setpoints.controller
    errors = [trials.replays(one)[-1].iae for one in both]
    loads = [trials.load_test(one).iae for one in both]
    needed = (
        0.0
        if overshoot(trials.setpoint_tests(both[0])) > HIGH_OVERSHOOT
        else LEAST_RECORD_SAVING / 2
    )
    is_better = errors[1] < (1 - needed) * errors[0] and loads[1] < MOST_LOAD_RATIO * loads[0]
    return trials, for_setpoints if is_better else for_loads


def _most_noise_gain(loop: InstalledLoop) -> float:
    """The noise gain at which the measurement's noise moves the output by `NOISE_SHARE`."""
    y = loop.test.y
    # White noise's second difference has 6 times its variance. The largest are spikes and steps.
    squares = np.diff(y[np.isfinite(y)], 2) ** 2
    noise = np.sqrt(squares[squares <= np.quantile(squares, 0.99)].mean() / 6)
    span = loop.limits[1] - loop.limits[0]
    return float(f"{NOISE_SHARE * span / noise:.2g}") if noise else np.inf


def _doubts(proposal: Proposal, found: Fit, trials: Trials) -> list[str]:
    """Each reason to make the change with care."""
    doubts = []
    if found.quality != "good":
        doubts.append(f"The model is doubtful. {found.warnings[0]}")
    if proposal.diagnosis is not None:
        doubts += _doubts_from_diagnosis(proposal.diagnosis)
        if proposal.diagnosis.level and not np.isfinite(found.model.dcgain()):
            doubts.append(
                "These settings hold the measurement tight. If it is the level of a vessel that "
                "is there to smooth a flow, use averaging_level instead."
            )
    law = None if proposal.proposed is None else proposal.proposed.controller
    if (
        law is not None
        and law.ti < LEAST_SCANS * law.dt
        and not dialect_of(trials.loop.block).is_preset
    ):
        doubts.append(
            f"The proposed integral time is under {LEAST_SCANS} scans, so the result depends on "
            "how the block sums its integral. It is taken to add each error before it acts."
        )
    present, recovered = proposal.present, trials.loop.recovered
    if present is None:
        return [*doubts, "Give the present settings, to see what a change would gain."]
    if recovered and not trials.loop.is_given and recovered.error > RECOVERY_RTOL:
        doubts.append("The record shows the present settings only roughly. Give them.")
    if trials.recorded.iae and not (recovered and recovered.since):
        ratio = present.iae / trials.recorded.iae
        if abs(ratio - 1) > REPLAY_RTOL:
            doubts.append(
                f"On the model the present settings give {number(ratio, 2)} times the recorded "
                "error, so they or the model are not quite right, and nor are the predictions."
            )
    return doubts


def _doubts_from_diagnosis(diagnosis: Diagnosis) -> list[str]:
    """What new settings will not mend, or what may have misled the fit."""
    found = [one for one in diagnosis.flagged if one.topic in ("valve", "sensor", "compression")]
    if diagnosis.cause in ("disturbance", "unknown"):
        found.append(diagnosis["cause"])
    return [f"{one.text} {one.advice}".strip() for one in found]


def _compare(
    present: Performance | None, proposed: Performance, is_model_good: bool
) -> tuple[bool, str]:
    """Whether to keep the present settings, and the chief finding."""
    if present is None:
        return False, "The record does not show the present settings, so nothing is compared."
    if not present.margins.stable:
        return False, "On the model the present loop is unstable, and the proposed one is not."
    on_load = 1 - proposed.load_test.iae / present.load_test.iae
    on_record = 0.0
    effect = f"the error after a load would {_rise_or_fall(on_load)}"
    if present.iae:
        on_record = 1 - proposed.iae / present.iae
        effect = f"the error over the record would {_rise_or_fall(on_record)}, and {effect}"
    travel = ""
    if present.travel:
        ratio = number(proposed.travel / present.travel, 2)
        travel = f" The valve would travel {'about' if ratio == '1' else f'{ratio} times'} as far."
    if peaks := _lack_of_margin(present, proposed, is_model_good):
        opening = "The present loop" if is_model_good else "On the model, the present loop"
        return False, (
            f"{opening} has too little margin. With the proposed settings its peak "
            f"sensitivity {peaks}, {effect}.{travel}"
        )
    if on_record > LEAST_RECORD_SAVING or on_load > LEAST_LOAD_SAVING:
        return False, f"With the proposed settings {effect}.{travel}"
    if not is_model_good:
        return True, "The model is too uncertain to show that any other settings would do better."
    return True, (
        f"The present tuning is already good. With the best settings found {effect}, which is not "
        "worth a change."
    )


def _lack_of_margin(present: Performance, proposed: Performance, is_model_good: bool) -> str:
    """How the peak sensitivity would change, if the present one is too high, or else ""."""
    asked = proposed.controller.info["asked"]
    if present.margins.ms > MS_ALLOWANCE * asked["ms"]:
        return f"would go from {number(present.margins.ms)} to {number(proposed.margins.ms)}"
    # If the model is doubtful, or the loop is within its bound on the model, a high peak on the
    # worst plant says how little the record shows, and not that the loop is fragile.
    is_exposed = is_model_good and present.margins.ms > asked["ms"]
    if is_exposed and present.worst_ms > WORST_MS_ALLOWANCE * asked["worst_ms"]:
        worst = number(present.worst_ms) if present.worst_ms < np.inf else "instability"
        return f"on the worst plant would go from {worst} to {number(proposed.worst_ms)}"
    return ""


def _rise_or_fall(share: float) -> str:
    percent = round(100 * min(share, 0.99))
    return f"{'fall' if percent > 0 else 'rise'} by {abs(percent)} %" if percent else "not change"
