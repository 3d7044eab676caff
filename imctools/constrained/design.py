"""The data of a constrained controller, which do not change while it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._network.network import Network
from .._numerics.arrays import Bools, Floats, Ints
from ..controller.design import Design
from ..controller.expectation import expectation
from ..controller.limits import Limits, SignalLabels, signal_labels
from ..models.convert import Names
from ..models.plant import Units
from .free_response import by_groups
from .targets import Ranks

RANK_RTOL = 1e-13  # a singular value of the cost below this, relative to the largest, is zero
REGULARIZATION = 1e-6  # of the costliest move: a floor on the singular values, for a unique optimum
MAX_COST_SPREAD = 1e4  # of the median: an unstable mode costs more, and must not set that floor
PRICES = ("input_price", "output_price")
SOLVER_LIMITS = ("max_iterations", "time_limit")


class WhitenedProgram(NamedTuple):
    """The quadratic program in coordinates z, in which its Hessian is the identity.

    Before any limit the cost is ``|z - centre|**2``, where the centre is linear in the errors.
    The rows of `hard` give what the hard limits bound: first the scaled moves, which are
    ``hard[:len(z)] @ z``, and then the inputs' levels after each move but the first.
    """

    on_errors: Floats  # the centre per error in each predicted output that has a weight
    on_distance: Floats  # and per distance of each input from its steady state
    unconstrained: Floats  # times the centre, the optimum without limits or regularization
    hard: Floats
    from_moves: Floats  # z is the scaled moves times this
    soft: Floats  # the predicted outputs, times `soft_weight`
    soft_weight: Floats


@dataclass(frozen=True, eq=False)
class MPCDesign:
    """All that defines an `MPC`.

    Attributes
    ----------
    model, load : Network
        From the inputs, and from the measured disturbances if there are any, to the outputs.
    predictor : Network
        From ``[y, d, applied u]`` to the outputs over the horizon if no input moves, step by
        step, and then to each output's final value, or its final slope behind an integrator.
    forced : (steps, outputs, moves, inputs) array
        The dynamic matrix: the forced response to each planned move.
    ahead : (steps, outputs) array
        How many samples from now each predicted value is.
    output_weight, move_weight : (steps, outputs) and (moves, inputs) arrays
    input_weight, limit_weight, input_target : arrays
        Per signal; NaN is no target.
    columns : array
        The scale factor of each input, which equilibrates the columns of the model's gain. A move
        divided by it is a "scaled move".
    ranks : Ranks or None
        The steady-state step (the target calculation), if there is one.
    linear : Design or str
        The law when no limit is active, or why there is none.
    settings : mapping
        It has the `PRICES` and the `SOLVER_LIMITS` only if they were given.
    """

    dt: float
    names: Names
    disturbances: tuple[str, ...]
    model: Network
    load: Network | None
    predictor: Network
    forced: Floats
    ahead: Ints
    output_weight: Floats
    move_weight: Floats
    input_weight: Floats
    limit_weight: Floats
    input_target: Floats
    columns: Floats
    ranks: Ranks | None
    limits: Limits
    linear: Design | str
    settings: Mapping[str, Any]
    units: Units = field(default_factory=Units, metadata={"saved": False})

    @cached_property
    def labels(self) -> SignalLabels:
        return signal_labels(self.names, self.model.noutputs, self.model.ninputs, self.disturbances)

    @cached_property
    def expectation(self) -> Network:
        return by_groups(self.model, self.load, lambda _, model, load: expectation(model, load))

    @cached_property
    def has_setpoint(self) -> Bools:
        """Marks the outputs that follow a set point.

        An unstable output in a zone does not: it has a weight, but no set-point rank.
        """
        is_ranked = True if self.ranks is None else self.ranks.setpoint_rank < np.inf
        return np.asarray(self.output_weight.any(axis=0) & is_ranked)

    @cached_property
    def move_times(self) -> Ints:
        return move_times(self.settings["moves"])

    @cached_property
    def has_prices(self) -> bool:
        return PRICES[0] in self.settings

    def price_with(self, outputs: Bools) -> Floats | None:
        """The steady-state cost of a unit of each input, with its effect on the marked outputs."""
        if self.ranks is None or not self.has_prices:
            return None
        through_outputs = (self.settings["output_price"] * outputs) @ self.ranks.gain
        price = self.settings["input_price"] + through_outputs
        return price if price.any() else None

    def cost(self, output_weight: Floats) -> Floats:
        """The matrix of the least-squares cost, with a column for each scaled move.

        Its rows are the weighted outputs, then the inputs' levels, and then the moves.
        """
        _, _, moves, m = self.forced.shape
        is_weighted = output_weight > 0
        outputs = output_weight[is_weighted, None] * self.forced[is_weighted].reshape(-1, moves * m)
        levels = np.kron(np.tri(moves), np.diag(self.input_weight))
        rows = np.vstack([outputs, levels, np.diag(self.move_weight.ravel())])
        return rows * np.tile(self.columns, moves)

    @cached_property
    def factors(self) -> WhitenedProgram:
        return self.factors_for(self.output_weight)

    def factors_for(self, output_weight: Floats) -> WhitenedProgram:
        """The program under other weights on the outputs, by the singular values of its cost."""
        _, _, moves, m = self.forced.shape
        cost = self.cost(output_weight)
        left, values, right = np.linalg.svd(cost, full_matrices=False)
        has_cost = values > RANK_RTOL * values[0]
        median = values[has_cost.sum() // 2] or np.max(self.limit_weight) or 1.0
        costliest = min(np.linalg.norm(cost, axis=0).max(), MAX_COST_SPREAD * median) or median
        regularized = np.maximum(values, REGULARIZATION * costliest)
        to_moves = right.T * (median / regularized)
        centre = (left * (has_cost * values / regularized / median)).T
        on_outputs, on_levels, _ = np.hsplit(centre, [len(cost) - 2 * moves * m, -moves * m])
        levels = np.cumsum(to_moves.reshape(moves, m, -1), axis=0)[1:].reshape(-1, moves * m)
        soft_weight = self.limit_weight / median
        soft = self.forced.reshape(-1, moves * m) @ (np.tile(self.columns, moves) * to_moves.T).T
        soft *= np.tile(soft_weight, len(self.forced))[:, None]
        return WhitenedProgram(
            on_errors=np.ascontiguousarray(on_outputs * output_weight[output_weight > 0]),
            on_distance=on_levels.reshape(-1, moves, m).sum(axis=1) * self.input_weight,
            unconstrained=(regularized / np.where(has_cost, values, regularized)) ** 2,
            hard=np.vstack([to_moves, levels]),
            from_moves=right.T * (regularized / median),
            soft=soft,
            soft_weight=soft_weight,
        )


def move_times(moves: int | list[int]) -> Ints:
    """The sample at which each move is made, from their number or the lengths of their blocks."""
    return np.arange(moves) if isinstance(moves, int) else np.cumsum([0, *moves[:-1]])
