"""The steady states that an `MPC` can reach, and the limits on which it then rests.

Which limits are active depends on the loads and the set points, which nobody knows beforehand. So
upsets of all sizes are drawn, and the steady-state step says where each one ends.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats
from ..controller.limits import LimitArrays
from .design import MPCDesign
from .free_response import final_gain
from .law import ON_LIMIT_RTOL, resting_limits
from .linear_law import ActiveLimits
from .targets import Goals, Ranks

UPSET_SIZES = 0.03, 3.0  # the least and the greatest, relative to an output's reach


class RestingPoint(NamedTuple):
    """A steady state under the set points `r`, with the limits that are active in it.

    It `ignores_prices` if no limit bounds the profit from them.
    """

    u: Floats
    y: Floats
    r: Floats
    active: ActiveLimits
    names: tuple[str, ...]
    ignores_prices: bool

    @property
    def active_set(self) -> bytes:
        """A key that is equal for steady states with the same active set, and so the same law."""
        return np.concatenate(self.active).tobytes()


class SteadyStates:
    """The steady states of one design under one set of limits.

    Attributes
    ----------
    u_reach, y_reach : array
        How far each input can move from the middle of its range, and each output with them.
    """

    def __init__(self, design: MPCDesign, limits: LimitArrays) -> None:
        self._design = design
        self._limits = limits
        self._u_range = np.array([limits.u_min, limits.u_max])
        self._y_range = np.array([limits.y_min, limits.y_max])
        self._ranks = design.ranks or _implied_ranks(design)
        self.integrating = self._ranks.integrating
        scaled = (limits.u_max - limits.u_min) / 2 / design.columns
        is_bounded = np.isfinite(scaled) & (scaled > 0)
        usual = np.median(scaled[is_bounded]) if is_bounded.any() else self._reach_of_zones()
        self.u_reach: Floats = np.where(is_bounded, scaled, usual) * design.columns
        self._drift: Floats = np.linalg.norm(self._ranks.gain * self.u_reach, axis=1)
        # A level has no steady-state gain, and goes as far as it drifts in a horizon.
        self.y_reach = self._drift * np.where(self._ranks.integrating, len(design.forced), 1)

    def _reach_of_zones(self) -> float:
        """The scaled move that carries an output across half its zone; 1 if none has a width."""
        gains = np.linalg.norm(self._ranks.gain * self._design.columns, axis=1)
        moves = np.diff(self._y_range, axis=0)[0] / 2 / gains
        moves = moves[np.isfinite(moves) & (moves > 0) & ~self._ranks.integrating]
        return float(np.median(moves)) if len(moves) else 1.0

    def middle(self) -> tuple[Floats, Floats]:
        """Inputs and outputs well inside their limits."""
        return _inside(self._u_range, self.u_reach, 0.5), _inside(self._y_range, self.y_reach, 0.5)

    def after_random_upsets(self, count: int) -> list[tuple[RestingPoint, float]]:
        """A steady state for each active set, with its share of the upsets, commonest first."""
        rng = np.random.default_rng(0)
        p, m = self._ranks.gain.shape
        points = []
        for size in np.geomspace(*UPSET_SIZES, count):
            u = _inside(self._u_range, self.u_reach, rng.random(m))
            y = _inside(self._y_range, self.y_reach, rng.random(p))
            r = y + size * self.y_reach * rng.normal(size=p) / 2
            load = size * self._drift * rng.normal(size=p) / 2
            # Without a steady-state step, a level in its zone drifts until it meets a limit.
            drifts = self._ranks.integrating & ~self._design.has_setpoint
            if self._design.ranks is not None:
                drifts &= rng.random(p) < 0.5
            r = np.where(drifts, _nearer_end(self._y_range, y), r)
            r = np.where(drifts | self._design.has_setpoint, r, y)
            points.append(self.after(u, np.where(self._ranks.integrating, load, y + load), r))
        reached = [point for point in points if point is not None]
        counts = Counter(point.active_set for point in reached)
        first = {point.active_set: point for point in reversed(reached)}
        return [(first[key], found / len(reached)) for key, found in counts.most_common()]

    def after(self, u: Floats, final: Floats, r: Floats) -> RestingPoint | None:
        """Where it comes to rest from the inputs `u`, under which the outputs would end at `final`.

        For a level `final` is the slope, and None is returned if the inputs cannot stop it.
        """
        design, ranks = self._design, self._ranks
        price = design.price_with(np.ones(len(r), bool))
        goals = Goals(final, r, self._y_range, self._u_range - u, design.input_target - u, price)
        change, is_unbounded = ranks.solve(goals, design.columns, np.zeros(len(u)))
        u = np.clip(u + change, *self._u_range)
        y = final + ranks.gain @ change
        if (np.abs(y) > ON_LIMIT_RTOL * self._drift)[ranks.integrating].any():
            return None
        y = np.where(ranks.integrating, np.clip(r, *self._y_range), y)
        names = resting_limits(self._limits, design.labels, u, y, self.u_reach, ranks.gain)
        active = ActiveLimits(
            _are_named(names, "y", design.labels.outputs) & (design.limit_weight > 0),
            _are_named(names, "u", design.labels.inputs),
        )
        return RestingPoint(u, y, r, active, names, is_unbounded)


def _implied_ranks(design: MPCDesign) -> Ranks:
    """Ranks for a design without a steady-state step, whose plan puts limits before set points."""
    gain, integrators = final_gain(design.model)
    p, m = gain.shape
    weight = np.where(design.has_setpoint, design.output_weight.max(axis=0), design.limit_weight)
    return Ranks(
        gain=gain,
        integrating=integrators > 0,
        rows=np.maximum(weight / (weight.max() or 1.0), ON_LIMIT_RTOL),
        limit_rank=np.ones(p),
        setpoint_rank=np.where(design.has_setpoint, 2.0, np.inf),
        target_rank=np.full(m, 3.0),
    )


def _inside(ranges: Floats, reach: Floats, share: Floats | float) -> Floats:
    """The values at a `share` of their ranges, which extend twice the `reach` past a lone limit."""
    has_low, has_high = np.isfinite(ranges)
    low = np.where(has_low, ranges[0], np.where(has_high, ranges[1] - 2 * reach, -reach))
    high = np.where(has_high, ranges[1], low + 2 * reach)
    return low + share * (high - low)


def _nearer_end(ranges: Floats, values: Floats) -> Floats:
    end = np.where(values - ranges[0] < ranges[1] - values, *ranges)
    return np.where(np.isfinite(end), end, values)


def _are_named(names: tuple[str, ...], kind: str, labels: list[str]) -> Bools:
    return np.array(
        [f"{kind}_min: {one}" in names or f"{kind}_max: {one}" in names for one in labels]
    )
