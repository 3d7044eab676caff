"""Check a loop for what goes wrong in practice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._numerics.arrays import Bools
from ..adaptive.tuner import SelfTuner
from ..analysis.fragility import Fragility
from ..analysis.margins import Margins
from ..constrained.controller import MPC
from ..constrained.large_loops import JUDGED_ELEMENTS
from ..constrained.operation import Operation
from ..constrained.running import RunningMPC
from ..controller.cascade import Cascade
from ..controller.controller import as_controller
from ..controller.running import Running
from ..errors import DesignError, IllPosedError
from ..identification.result import Fit
from ..models.convert import SystemLike
from ..models.delay_system import as_system
from ..models.loop import connect
from ..models.uncertainty import Uncertainty, UncertaintyLike, as_uncertainty
from . import performance_checks as performance
from . import robustness_checks as robustness
from .cascade_checks import ReviewedCascade
from .findings import Finding, Findings, ReviewedLoop
from .limit_sets import LimitReview

ControllerLike: TypeAlias = SystemLike | MPC | SelfTuner | Cascade
"""A linear controller, one that has a linear law, or a cascade."""

CHECKS: dict[str, Callable[[ReviewedLoop], Finding]] = {
    "offset": performance.check_offset,
    "margins": robustness.check_margins,
    "dead time": robustness.check_dead_time,
    "gain": robustness.check_gain,
    "uncertainty": robustness.check_uncertainty,
    "ringing": performance.check_ringing,
    "truncation": performance.check_truncation,
    "noise gain": performance.check_noise,
    "ill-conditioning": robustness.check_conditioning,
}
SIMULATE = "Simulate it, also on plants with other gains and dead times."


@dataclass(frozen=True, repr=False)
class Review(Findings):
    """The findings on a loop. Print it, or show it in a notebook; index it by topic.

    Attributes
    ----------
    findings : tuple of Finding
        A loop that is not shown to be stable has only those on the verdict and the model.
    margins : Margins or None
        None if the loop cannot be judged. For an `MPC`, those of the loop that the verdict names.
    """

    findings: tuple[Finding, ...]
    margins: Margins | None
    _limits: LimitReview | None = field(default=None, compare=False)

    @property
    def stable(self) -> bool:
        """True if the loop is shown to be stable."""
        return self._verdict == "stable"

    @property
    def _verdict(self) -> str:
        if self._limits is not None and self._limits.worst is not None:
            return self._limits.worst.verdict
        return self.margins.verdict if self.margins else "cannot be judged"

    @property
    def title(self) -> str:
        topics = ", ".join(finding.topic for finding in self.flagged)
        summary = f"look at {topics}" if topics else "nothing flagged"
        return f"Review: {self._verdict}; {summary}"


def linear_law(controller: ControllerLike) -> SystemLike:
    """The controller itself, an `MPC`'s law without limits, or a self-tuner's first law."""
    if isinstance(controller, SelfTuner | MPC):
        return controller.linearize()
    if isinstance(controller, Running):
        raise TypeError(
            "controller is a run. Give the controller that it was started from: only a run of an "
            "mpc is judged with its limits and its operating point."
        )
    return as_controller(controller)


def review(
    plant: SystemLike,
    controller: ControllerLike | RunningMPC,
    *,
    uncertainty: UncertaintyLike | None = None,
) -> Review:
    r"""Check a loop for what goes wrong in practice, and say what to do about it.

    Parameters
    ----------
    plant : DelaySystem, TransferFunction, StateSpace, or the result of a fit
        A fit is judged too, by its scores, its intervals and its warnings.
    controller : system, number, matrix, MPC, RunningMPC, SelfTuner or Cascade
        Continuous or discrete. With two degrees of freedom all checks but the ringing are of the
        feedback part. An `MPC` is also judged under each set of limits that its steady states make
        active, and a run of one with its present limits and signals in service. A self-tuner is
        judged by the law that it starts with. A `Cascade` is judged loop by loop, and as a whole
        under errors in the model, which are tried at the corners of their ranges and at points
        within.
    uncertainty : Uncertainty, or the result of a fit, optional
        The plants over which the worst peak sensitivity is sought. By default those that the
        controller was tuned for, or else the model's own, or else the default of `tune`.

    Returns
    -------
    Review
        With findings on the topics "verdict", "model", "offset", "margins", "dead time", "gain",
        "uncertainty", "ringing", "truncation", "noise gain" and "ill-conditioning", and for an
        `MPC` "limits". What cannot be judged is said so, and is never "ok". No level depends on the
        signals' units.

    Raises
    ------
    ValueError
        If the sizes or the time bases of the two do not fit, or the loop is ill-posed.
    TypeError
        If an argument is not of one of the kinds above.

    See Also
    --------
    margins, robust_stability : The figures behind the findings.
    report : The review as part of a page to sign.

    Notes
    -----
    A change :math:`\Delta` of the plant puts a closed-loop pole on the stability boundary where

    .. math:: \det(I + \Delta C S) = 0, \qquad S = (I + G C)^{-1}.

    Such zeros are sought over all frequencies, for every change of the dead times up to 25 %,
    together and one at a time, and of the inputs' gains up to 20 %.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta,
    1984, chapters 2 and 3, on ringing, truncation and mismatch between plant and model.

    Examples
    --------
    >>> plant = imt.fopdt(1, 10, 5)
    >>> imt.review(plant, imt.PID(1, 10)).flagged
    []
    >>> imt.review(plant, imt.PID(2.7, 10))["dead time"].level
    'problem'
    """
    errors = None if uncertainty is None else as_uncertainty(uncertainty)
    model = _check_model(plant)

    if isinstance(controller, Cascade):
        loops = ReviewedCascade(as_system("plant", plant, controller.dt), controller, errors)
        checked = _findings(loops.checks()) if loops.margins.stable else []
        return Review((loops.verdict(), model, *checked), loops.margins)
    if isinstance(controller, MPC | RunningMPC):
        return _review_mpc(plant, controller, model, errors)
    try:
        law = linear_law(controller)
    except DesignError as error:
        return _unjudged(error, model)
    stable = Finding("verdict", "ok", "Stable, with no hidden unstable mode.")
    if isinstance(controller, SelfTuner):
        text = "Stable with the law that it starts with. Its later laws cannot be judged."
        stable = Finding("verdict", "note", text, SIMULATE)
    return _review_linear(plant, law, stable, model, errors)


def limits_of(found: Review) -> LimitReview | None:
    """What the review of an `MPC` found under each set of limits."""
    return found._limits


def _unjudged(reason: object, model: Finding) -> Review:
    verdict = Finding("verdict", "warning", f"The loop cannot be judged. {reason}", SIMULATE)
    return Review((verdict, model), None)


def _review_linear(
    plant: SystemLike,
    law: SystemLike,
    stable: Finding,
    model: Finding,
    errors: Uncertainty | None,
    is_tracked: Bools | None = None,
) -> Review:
    """The review of a linear loop. `stable` is the verdict to give if it proves stable."""
    loop = connect(plant, law)
    fragility = Fragility(loop)
    try:
        is_stable = fragility.margins.stable
    except IllPosedError:
        raise
    except ValueError as error:
        return _unjudged(error, model)
    if not is_stable:
        return Review((_instability(fragility), model), fragility.margins)

    reviewed = ReviewedLoop(as_system("plant", plant, loop.dt), law, fragility, errors, is_tracked)
    checked = _findings({topic: partial(check, reviewed) for topic, check in CHECKS.items()})
    return Review((stable, model, *checked), fragility.margins)


def _review_mpc(
    plant: SystemLike, controller: MPC | RunningMPC, model: Finding, errors: Uncertainty | None
) -> Review:
    """Every set of limits gets a verdict and margins, and one of them all the other checks."""
    limits = LimitReview(as_system("plant", plant, controller.dt), Operation(controller))
    finding = limits.finding()
    principal = limits.principal
    if limits.worst is not None and limits.worst.names:
        verdict = replace(finding, topic="verdict")
        return Review((verdict, model), limits.worst.margins, limits)
    if principal is None:
        reason = "This mpc has no feedback in any steady state."
        if any(one.verdict == "settles" for one in limits.sets):
            reason = "It has no stable linear law, and only runs show that it settles."
        elif any(one.part for one in limits.sets):
            reason = f"Margins are found for loops of up to {JUDGED_ELEMENTS:,} elements."
        found = _unjudged(reason, model)
    else:
        text = (
            f"Stable with {principal.title} active, which is the loop of the checks below. Between "
            "steady states, and at limits on rate, it cannot be judged."
        )
        stable = Finding("verdict", "note", text, SIMULATE)
        errors = errors and limits.on_principal(errors)
        found = _review_linear(
            principal.plant, principal.controller, stable, model, errors, principal.is_tracked
        )
    verdict, _, *others = found.findings
    return Review((verdict, model, finding, *others), found.margins, limits)


def _findings(checks: dict[str, Callable[[], Finding]]) -> list[Finding]:
    findings = []
    for topic, check in checks.items():
        try:
            findings.append(check())
        except ValueError as error:
            findings.append(Finding(topic, "warning", f"It cannot be judged. {error}", SIMULATE))
    return findings


def _check_model(plant: SystemLike) -> Finding:
    """How far a fitted model can be trusted."""
    if not isinstance(plant, Fit):
        text = "No plant test comes with the model, so its accuracy cannot be judged."
        return Finding("model", "note", text, "If it was fitted, give the fit itself.")
    quality, reasons = plant.quality, plant.warnings
    held_out = np.atleast_1d(plant.held_out_percent)
    text = f"The model fits {np.min(plant.fit_percent):.0f} % of the test"
    is_checked = not np.isnan(held_out).all()
    if is_checked:
        text += f", and {np.nanmin(held_out):.0f} % of the held-out half."
    else:
        text += ", of which no half could be held out as a check."
    if quality == "good" and is_checked:
        return Finding("model", "ok", text)
    if quality == "good":
        return Finding("model", "note", text, "Check the model on another test.")
    text = " ".join([text, *reasons])
    if quality == "doubtful":
        return Finding("model", "warning", text, "Check the model on another test.")
    return Finding("model", "problem", text, "Do not design on it. Repeat the plant test.")


def _instability(fragility: Fragility) -> Finding:
    """The verdict on a loop that is not stable, with the gains at which it would be."""
    found = fragility.margins
    text = f"On the model the loop is {found.stability}."
    if found.stability.neutral:
        return Finding("verdict", "problem", text, "Add roll-off, such as a derivative filter.")
    advice = (
        "No change of one loop's gain cures it. Check the controller's sign and the pairing, and "
        "that neither system cancels an integrator or unstable pole of the other. If it is stable "
        "on its own model, it is too fast for this plant."
    )
    try:
        low, high = np.atleast_1d(found.gain_down), np.atleast_1d(found.gain)
    except ValueError:  # a trial gain has no verdict
        return Finding("verdict", "problem", text, "Check the controller's sign and its gain.")
    if np.isfinite(low).any():
        i = int(np.argmax(np.isfinite(low)))
        gain = f"the gain at {fragility.loop.inputs[i]}" if len(low) > 1 else "the gain"
        advice = f"It is stable with {gain} between {low[i]:.4g} and {high[i]:.4g} times its value."
    return Finding("verdict", "problem", text, advice)
