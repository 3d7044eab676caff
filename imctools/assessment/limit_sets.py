"""The review of an `MPC` under each set of limits that its steady states make active.

Under one such set the controller is linear, and its loop has margins like any other. Where a limit
on an output is active, a run of the controller itself checks that verdict (`limit_runs`).
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._network import wiring
from .._network.minimal import count_nondecaying
from .._network.network import Network
from .._numerics.arrays import Bools
from ..analysis.fragility import Fragility, problems
from ..analysis.margins import Margins
from ..constrained.large_loops import COUNTED_ELEMENTS, JUDGED_ELEMENTS, loop_modes
from ..constrained.linear_law import ActiveLimits, LoopPart, acting_part, law_network, move_gains
from ..constrained.operation import Operation
from ..constrained.steady_states import RestingPoint
from ..controller.controller import Controller
from ..controller.design import Design
from ..controller.structure import error_law
from ..models.convert import Names, names_of
from ..models.delay_system import DelaySystem, wrap
from ..models.loop import check_order, check_sizes, check_time_unit, connect
from ..models.sampled_model import sample_model
from ..models.uncertainty import Uncertainty, select_uncertainty
from .findings import Finding
from .limit_runs import SMALL_UPSET, settles, upset_response
from .wording import number


class Allowance(NamedTuple):
    """How often a task is done whose work is in proportion to the plant's elements."""

    least: int
    most: int
    elements: int  # in all those tasks together

    def for_plant(self, plant: DelaySystem) -> int:
        return int(np.clip(self.elements // np.prod(plant.shape), self.least, self.most))


UPSETS = Allowance(30, 150, 10_000)
JUDGED_SETS = Allowance(6, 16, 1_600)  # these get their margins
SCREENED_SETS = Allowance(0, 150, 6_000)  # these get only a verdict, which costs a fiftieth of that
STABLE_RUNS = Allowance(0, 3, 1_000)  # that look for a cycle under a stable set
UNSTABLE_RUNS = Allowance(0, 16, 1_000)  # that show whether an unstable set does any harm
ENOUGH_COVERAGE = 0.95  # the share of the upsets whose sets must be judged, or it is a warning
MOST_NAMED = 4  # limits, in the title of a set
SOUND = "stable", "no feedback"
SIMULATE = "Simulate it at those limits, also on plants with other gains and dead times."
DETUNE = "Use more move_weight, or less limit_weight."


class LimitSet(NamedTuple):
    """The loop under one set of limits. `share` is that of the upsets which end there.

    `fragility` is a sentence, or empty. `verdict` is one of:

    - "stable", "unstable" or "cannot be judged", of the linear loop;
    - "cycles": that loop is stable, but a run of the controller does not settle;
    - "settles": that loop is unstable, but the controller leaves the set, and its runs settle;
    - "no feedback", or "not held" if an integrator or unstable pole is left without any.
    """

    point: RestingPoint
    names: tuple[str, ...]
    share: float
    verdict: str
    part: LoopPart | None = None
    margins: Margins | None = None
    fragility: str = ""

    @property
    def title(self) -> str:
        more = len(self.names) - MOST_NAMED
        named = ", ".join(self.names[:MOST_NAMED]) or "no limit"
        return f"{named} and {more} more" if more > 0 else named


class PrincipalLoop(NamedTuple):
    """The loop on which the checks of any linear controller are made.

    `is_tracked` marks those of its outputs that follow a set point or an active limit.
    """

    plant: DelaySystem
    controller: Controller
    part: LoopPart
    title: str
    is_tracked: Bools


class LimitReview:
    """The sets of active limits of one `MPC` on one plant. `found` is their number.

    `sets` has the commonest, and any other that is not stable. `rare_sets` has those others that
    were found stable, without their margins.
    """

    def __init__(self, plant: DelaySystem, operation: Operation) -> None:
        design = operation.design
        check_sizes(plant.shape, (design.model.ninputs, design.model.noutputs))
        check_order(plant, operation.controller)
        check_time_unit(plant, operation.controller)
        self.operation = operation
        self._plant = plant
        self._sampled = sample_model(plant, design.dt, "plant")
        points = self._resting_points()
        self.found = len(points)
        self._ignores_prices = any(point.ignores_prices for point, _ in points)
        common = JUDGED_SETS.for_plant(plant)
        self.sets = [self._judged(*one, with_margins=True) for one in points[:common]]
        is_small = np.prod(plant.shape) <= COUNTED_ELEMENTS
        screened = SCREENED_SETS.for_plant(plant) if is_small else 0
        self.rare_sets: list[LimitSet] = []
        for point, share in points[common:][:screened]:
            rare = self._judged(point, share, with_margins=False)
            (self.rare_sets if rare.verdict in SOUND else self.sets).append(rare)
        self._run_unstable_sets()
        if self.worst is None:
            self._run_stable_sets()

    def _with_output_limits(self, verdict: str) -> list[int]:
        """The indices of the sets with this verdict in which a limit on an output is active."""
        return [
            k
            for k, one in enumerate(self.sets)
            if one.verdict == verdict and one.point.active.outputs.any()
        ]

    def _run_unstable_sets(self) -> None:
        """Mark those from which the controller settles, until one is found that does not."""
        for k in self._with_output_limits("unstable")[: UNSTABLE_RUNS.for_plant(self._plant)]:
            if not settles(self._plant, self.operation, self.sets[k].point):
                return
            self.sets[k] = self.sets[k]._replace(verdict="settles")

    def _run_stable_sets(self) -> None:
        """Look for a cycle under the sets with the least disk margins, where it is likeliest."""

        def disk_margin(k: int) -> float:
            margins = self.sets[k].margins
            return margins.disk_all if margins else np.inf

        candidates = sorted(self._with_output_limits("stable"), key=disk_margin)
        for k in candidates[: STABLE_RUNS.for_plant(self._plant)]:
            if upset_response(self._plant, self.operation, self.sets[k].point, SMALL_UPSET).cycles:
                self.sets[k] = self.sets[k]._replace(verdict="cycles")

    def _resting_points(self) -> list[tuple[RestingPoint, float]]:
        """One for each set of limits, with its share of the upsets. A run's own comes first."""
        limits = self.operation.limits
        has_limits = np.isfinite([*limits.u_min, *limits.u_max, *limits.y_min, *limits.y_max]).any()
        upsets = UPSETS.for_plant(self._plant) if has_limits else 1
        points = self.operation.steady_states.after_random_upsets(upsets)
        present = self.operation.present_steady_state()
        if present is None:
            return points
        share = sum(share for point, share in points if point.active_set == present.active_set)
        return [
            (present, share),
            *(one for one in points if one[0].active_set != present.active_set),
        ]

    def _part(self, active: ActiveLimits) -> LoopPart | None:
        design = self.operation.design
        if active.inputs.all():
            return None
        return acting_part(design, active, law_network(design, move_gains(design, active)))

    def _judged(self, point: RestingPoint, share: float, *, with_margins: bool) -> LimitSet:
        operation = self.operation
        held = np.array(operation.design.labels.inputs)[~operation.inputs_in_service]
        out_of_service = {f"{kind}: {name}" for kind in ("u_min", "u_max") for name in held}
        names = tuple(name for name in point.names if name not in out_of_service)
        part = self._part(point.active)
        found = LimitSet(point, names, share, "no feedback", part)
        network = self._sampled.network
        if part is None:
            return found._replace(verdict="not held") if count_nondecaying(network) else found
        plant_in_loop = wiring.select(network, part.outputs, part.inputs)
        try:
            found = self._with_verdict(found, part, plant_in_loop, with_margins)
        except ValueError:
            return found._replace(verdict="cannot be judged")
        if found.verdict == "stable" and count_nondecaying(plant_in_loop) < count_nondecaying(
            network
        ):
            return found._replace(verdict="not held")
        return found

    def _with_verdict(
        self, found: LimitSet, part: LoopPart, plant_in_loop: Network, with_margins: bool
    ) -> LimitSet:
        if not with_margins or plant_in_loop.noutputs * plant_in_loop.ninputs > COUNTED_ELEMENTS:
            count = loop_modes(plant_in_loop, part.controller)
            verdict = "unstable" if count.beyond else "cannot be judged" if count.on else "stable"
            return found._replace(verdict=verdict)
        plant = self._plant[part.outputs, part.inputs]
        controller = wrap(part.controller, self._sampled.dt, Names())
        margins = Fragility(connect(plant, controller)).margins
        if not margins.stable:
            verdict = "unstable" if margins.verdict == "unstable" else "cannot be judged"
            return found._replace(verdict=verdict, margins=margins)
        fragility = next(iter(problems(plant, controller, stable=True)), "")
        return found._replace(verdict="stable", margins=margins, fragility=fragility)

    @cached_property
    def principal(self) -> PrincipalLoop | None:
        """The loop with no limit active or, if that has no feedback, the commonest one that has."""
        design = self.operation.design
        p, m = self._plant.shape
        is_whole = design.has_setpoint.all() and self.operation.inputs_in_service.all()
        candidates = [
            (one.part, one.title, one.point.active) for one in self.sets if one.verdict != "settles"
        ]
        if not isinstance(design.linear, str):
            none = ActiveLimits(np.zeros(p, bool), ~self.operation.inputs_in_service)
            candidates.insert(0, (self._part(none), "no limit", none))
        for part, title, active in candidates:
            if part is None or len(part.outputs) * len(part.inputs) > JUDGED_ELEMENTS:
                continue
            # An unstable output in a zone has a weight, and goes where the steady state puts it.
            is_tracked = design.has_setpoint | (active.outputs & ~design.output_weight.any(axis=0))
            if is_whole and title == "no limit" and isinstance(design.linear, Design):
                whole = LoopPart(list(range(p)), list(range(m)), part.controller)
                controller = Controller(design.linear)
                return PrincipalLoop(self._plant, controller, whole, title, is_tracked)
            plant = self._plant[part.outputs, part.inputs]
            model = wiring.select(design.model, part.outputs, part.inputs)
            law = error_law(part.controller)
            linear = Design("mpc", design.dt, names_of(plant), len(part.outputs), law, model)
            linear = replace(linear, settings={"move_weight": design.move_weight[0, part.inputs]})
            return PrincipalLoop(plant, Controller(linear), part, title, is_tracked[part.outputs])
        return None

    def on_principal(self, uncertainty: Uncertainty) -> Uncertainty:
        """An uncertainty of the whole plant, for the part that is in the principal loop."""
        if self.principal is None or self.principal.plant is self._plant:
            return uncertainty
        part = self.principal.part
        return select_uncertainty(uncertainty, self._plant.shape, part.outputs, part.inputs)

    @property
    def worst(self) -> LimitSet | None:
        """The commonest set under which the loop is unstable, or cycles."""
        return next((one for one in self.sets if one.verdict in ("unstable", "cycles")), None)

    def finding(self) -> Finding:
        """What the sets of limits show, taken together."""
        if (worst := self.worst) is not None:
            how = "cycles" if worst.verdict == "cycles" else "is unstable"
            text = f"With {worst.title} active the loop {how}."
            if worst.margins is not None and not worst.margins.stable:
                text += _stable_gain(worst.margins)
            return Finding("limits", "problem", text, DETUNE)
        for one in self.sets:
            if one.verdict == "settles":
                text = (
                    f"The loop would be unstable if {one.title} stayed active. A limit on an "
                    "output acts from one side only, and runs from there settle after a small and "
                    "a large upset, but there is no margin to rely on."
                )
                return Finding("limits", "warning", text, DETUNE)
        if self._ignores_prices:
            text = "No limit bounds the profit from the prices, so the controller ignores them."
            advice = "Limit the priced signals. If a run has limits of its own, review the run."
            return Finding("limits", "warning", text, advice)
        text = self._summary()
        for one in self.sets:
            if one.fragility:
                text += f" With {one.title} active it is fragile. {one.fragility}"
                return Finding("limits", "warning", text, DETUNE)
        for one in self.sets:
            if one.verdict == "not held":
                text += f" With {one.title} active, nothing holds an integrator or unstable pole."
                advice = "Keep the inputs clear of their limits, and give such an output limits."
                return Finding("limits", "warning", text, advice)
            if one.verdict == "cannot be judged":
                text += f" With {one.title} active it cannot be judged."
                return Finding("limits", "warning", text, SIMULATE)
        if any(one.part and not one.margins for one in self.sets):
            text += " In so large a loop only a run shows that, and margins cannot be judged."
            return Finding("limits", "warning", text, SIMULATE)
        if self.found > len(self.sets):
            is_enough = sum(one.share for one in self.sets + self.rare_sets) >= ENOUGH_COVERAGE
            return Finding("limits", "note" if is_enough else "warning", text, SIMULATE)
        if not any(one.names for one in self.sets):
            advice = "If a run has limits of its own, review the run."
            return Finding("limits", "note", "No limit is active in any steady state.", advice)
        return Finding("limits", "ok", text)

    def _summary(self) -> str:
        tried = self.sets + self.rare_sets
        stable = sum(one.verdict in SOUND for one in tried)
        text = f"Stable under {stable} of the {self.found} set(s) of active limits that were found."
        if self.found > len(tried):
            rest = 100 * (1 - sum(one.share for one in tried))
            text += (
                f" Only {len(tried)} were tried. The others, where {rest:.0f} % of the upsets "
                "end, cannot be judged in the time of a review."
            )
        if self.rare_sets:
            text += f" Margins were not computed for the rarest {len(self.rare_sets)}."
        gains = [(np.min(one.margins.gain), one.title) for one in self.sets if one.margins]
        least, title = min(gains, default=(np.inf, ""))
        if least < np.inf:
            text += f" The least gain margin is {number(least)}, with {title} active."
        return text


def _stable_gain(margins: Margins) -> str:
    """A sentence on the gain below which an unstable loop of one input is stable, if any."""
    with suppress(ValueError):  # a trial gain has no verdict
        if np.size(margins.gain) == 1 and margins.gain < 1:
            return f" It is stable up to {number(float(np.max(margins.gain)))} times this gain."
    return ""
