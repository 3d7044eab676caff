"""The review of a cascade.

Each loop gets the usual checks of margins, ringing and noise. Errors in the model are tried on
the whole cascade, since an error in the inner part changes both loops.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np

from .._network.retime import pull_output_delays
from ..analysis.cascade_loops import CascadeLoops, as_outer_plant, connect_cascade
from ..analysis.cascade_margins import CascadeMargins
from ..analysis.cascade_plants import usual_plants, with_errors
from ..analysis.fragility import DELAY_ERROR, GAIN_ERROR, Fragility
from ..analysis.stability import judge_cascade
from ..controller.cascade import Cascade
from ..models.convert import network_of
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.uncertainty import Uncertainty, plant_set
from ..tuning.defaults import default_worst_ms
from . import performance_checks as performance
from . import robustness_checks as robustness
from .findings import Finding, Level, ReviewedLoop
from .wording import describe_uncertainty, duration, number

LEVELS = get_args(Level)  # from the best to the worst
ERROR_FRACTIONS = (
    1.0,
    -1.0,
    0.5,
    -0.5,
    0.0,
)  # of an error, which are tried in each part of the plant
DRAWS = 20  # from a stated uncertainty, beside its corners
SLOW_DOWN = "Slow the outer loop, or the inner if its own margins are small."


class ReviewedCascade:
    """A cascade under review. `uncertainty` is the caller's, if one was given."""

    def __init__(
        self, plant: DelaySystem, controller: Cascade, uncertainty: Uncertainty | None
    ) -> None:
        self._plant = plant
        self._controller = controller
        self._uncertainty = uncertainty
        self._loops = connect_cascade(plant, controller)
        self.margins = CascadeMargins(self._loops)

    def verdict(self) -> Finding:
        inner = self.margins.inner
        if self.margins.stable and inner.stable:
            text = "Stable with both loops closed at their own rates, and with the inner alone."
            return Finding("verdict", "ok", text)
        if self.margins.stable:
            text = f"Stable with both loops closed, but the inner loop alone is {inner.verdict}."
            return Finding("verdict", "warning", text, "Never open the outer loop alone.")
        name = "outer" if inner.stable else "inner"
        text = f"On the model the cascade is {self.margins.stability}."
        advice = f"The fault is in the {name} loop."
        culprit = self.margins.outer if inner.stable else inner
        if np.isfinite(culprit.gain_down):
            advice += (
                f" That is stable with its gain between {culprit.gain_down:.4g} and "
                f"{culprit.gain:.4g} times its value."
            )
        else:
            advice += (
                " No change of its gain cures it. Check its sign, and that the plant does not "
                "hold an integrator or unstable pole twice, once for each measurement."
            )
        return Finding("verdict", "problem", text, advice)

    def checks(self) -> dict[str, Callable[[], Finding]]:
        """The checks of a stable cascade, by topic."""
        loops = self._loops
        outer_plant = as_outer_plant(self._plant, loops.outer.plant, loops.outer.dt)
        outer = ReviewedLoop(outer_plant, self._controller.outer, Fragility(loops.outer), None)
        parts = {"Outer loop": outer}
        if self.margins.inner.stable:
            inner = self._plant[1, 0], self._controller.inner, Fragility(loops.inner), None
            parts = {"Inner loop": ReviewedLoop(*inner), **parts}

        def each(check: Callable[[ReviewedLoop], Finding]) -> Callable[[], Finding]:
            return lambda: _merged({title: check(loop) for title, loop in parts.items()})

        return {
            "offset": lambda: performance.check_offset(outer),
            "margins": each(robustness.check_margins),
            "dead time": self._check_dead_time,
            "gain": self._check_gain,
            "uncertainty": self._check_uncertainty,
            "ringing": each(performance.check_ringing),
            "truncation": each(performance.check_truncation),
            "noise gain": each(performance.check_noise),
            "ill-conditioning": lambda: robustness.check_conditioning(outer),
        }

    def _connected(self, plant: DelaySystem) -> CascadeLoops:
        return connect_cascade(plant, self._controller)

    def _instability(self, kind: str, size: float, words: tuple[str, str]) -> str:
        """Words for the least tried error in `kind` that makes the cascade unstable, or nothing."""
        for shares in sorted(product(ERROR_FRACTIONS, repeat=2), key=np.linalg.norm)[1:]:
            errors = tuple(size * share for share in shares)
            changed = with_errors(self._plant, **{f"{kind}s": errors})
            if not judge_cascade(self._connected(changed)):
                parts = [
                    f"the {part} part's {100 * abs(error):g} % {words[error > 0]}"
                    for part, error in zip(("outer", "inner"), errors, strict=True)
                    if error
                ]
                return " and ".join(parts)
        return ""

    def _check_dead_time(self) -> Finding:
        delay_margin = self.margins.delay
        shown = duration(delay_margin, self._plant) if delay_margin < np.inf else "infinite"
        margin = f"The delay margin at the plant's input is {shown}."
        if finding := robustness.no_delay_margin(delay_margin, self._controller.dt):
            return finding
        rest, own = pull_output_delays(network_of(self._plant))
        if not own.any():
            text = f"The model has no dead time, so a change in it cannot be judged. {margin}"
            return Finding("dead time", "note", text, "Compare that with the real loop's delays.")
        if change := self._instability("delay", DELAY_ERROR, ("shorter", "longer")):
            text = f"A change of dead time makes the cascade unstable: {change}. {margin}"
            return Finding("dead time", "problem", text, SLOW_DOWN)
        text = f"Stable with each part's dead time {100 * DELAY_ERROR:g} % longer or shorter."
        if rest.discrete or rest.has_delay:
            text += " That leaves out parts of a discrete model's sample, and delays inside it."
            advice = "Simulate it, also on plants with other dead times."
            return Finding("dead time", "note", f"{text} {margin}", advice)
        return Finding("dead time", "ok", f"{text} {margin}")

    def _check_gain(self) -> Finding:
        if change := self._instability("gain", GAIN_ERROR, ("lower", "higher")):
            text = f"A change of gain makes the cascade unstable: {change}."
            return Finding("gain", "problem", text, SLOW_DOWN)
        text = f"Stable with each part's gain {100 * GAIN_ERROR:g} % higher or lower."
        return Finding("gain", "ok", text)

    def _check_uncertainty(self) -> Finding:
        """The worst peaks of both loops, over the corners of the uncertainty and draws from it."""
        stated = self._uncertainty
        if stated is None and isinstance(self._plant, Plant):
            stated = self._plant.uncertainty
        found = []
        if stated is not None:
            plants = plant_set(self._plant, stated, self._controller.dt)
            points = np.vstack([plants.corners(), plants.draws(DRAWS if plants.size else 1, 0)])
            tried = [*map(plants.plant, points), *plants.listed]
            found.append(self._worst_of(tried, describe_uncertainty(stated)))
        if self._uncertainty is None:  # a fit's narrow ranges must not hide the usual drift
            usual = describe_uncertainty(Uncertainty(gain=GAIN_ERROR, delay=DELAY_ERROR))
            found.append(self._worst_of(usual_plants(self._plant), f"{usual} in each part"))
        return max(found, key=lambda finding: LEVELS.index(finding.level))

    def _worst_of(self, plants: Iterable[DelaySystem], errors: str) -> Finding:
        aim = default_worst_ms((1, 1))
        advice = f"A peak of up to {aim:g} is usual. {SLOW_DOWN}"
        outer = inner = 0.0
        for plant in plants:
            margins = CascadeMargins(self._connected(plant))
            if not margins.stable:
                level: Level = "warning" if self._uncertainty is None else "problem"
                text = f"With {errors}, some plants are unstable."
                return Finding("uncertainty", level, text, advice)
            outer = max(outer, margins.ms)
            inner = max(inner, margins.inner.ms)
        text = (
            f"With {errors}, the worst peak sensitivity found is {number(outer)} in the outer "
            f"loop and {number(inner)} in the inner."
        )
        if max(outer, inner) > robustness.TOLERABLE_PEAK_RATIO * aim:
            return Finding("uncertainty", "warning", text, advice)
        if max(outer, inner) > robustness.SAME_PEAK_RATIO * aim:
            return Finding("uncertainty", "note", text, advice)
        return Finding("uncertainty", "ok", text)


def _merged(findings: dict[str, Finding]) -> Finding:
    """The loops' findings on one topic as one, with the level and the advice of the worse."""
    title, worst = max(findings.items(), key=lambda item: LEVELS.index(item[1].level))
    text = " ".join(f"{name}: {finding.text}" for name, finding in findings.items())
    return replace(worst, text=text, advice=worst.advice and f"{title}: {worst.advice}")
