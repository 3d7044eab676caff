"""An inverse completed by its filter, with the figures by which IMC designs are judged."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._network import wiring
from ..._network.evaluate import Evaluator
from ..._network.network import Network
from ..._numerics.arrays import Floats, Ints
from ..._progress import tick
from ...analysis.damping import input_steps, variation_ratio
from ...controller.metadata import DesignInfo, DesignSettings
from ...controller.structure import Inverse, state_feedback
from ...factorization.decoupling import decouple
from ...factorization.factors import CHECK_POINTS
from ...factorization.optimal import optimal_inverse
from ...models.sampled_model import SampledModel
from ..error_filter import ErrorFilter, slow_poles
from ..filters import SLOWEST, to_samples
from .sensitivity import FilterChoice, FilterSearch

DEFAULT_MS = 1.6  # the middle of the usual range, 1.2 to 2
SLOW_POLE = 2.0  # `load_filter` cancels a pole whose time constant is this many filter times
OFFSET_ATOL = 1e-13  # an error in the steady-state gain beyond plain rounding


@dataclass(frozen=True)
class FilterOptions:
    """The user's options for the filter; `alpha` is None if it is to be chosen for `ms`."""

    alpha: Floats | None = None
    ms: float = DEFAULT_MS
    order: int = 1
    load_filter: bool = False


@dataclass(frozen=True)
class FilteredInverse:
    """An inverse and its filter, which is chosen when it is first needed.

    `weight` is on the outputs. With `output_scales`, the peak sensitivity is bounded in outputs
    scaled by them, and not in the user's units.
    """

    model: SampledModel
    inverse: Inverse
    options: FilterOptions
    weight: Floats
    settings: DesignSettings = field(default_factory=DesignSettings)
    info: DesignInfo = field(default_factory=DesignInfo)
    output_scales: Floats | None = None

    @cached_property
    def _filter(self) -> tuple[ErrorFilter, FilterChoice]:
        model = self.model
        options = self.options
        tick()
        search = FilterSearch(self.inverse)
        if options.alpha is not None:
            filters = self._filters(to_samples(options.alpha), 1)
            _, ms = search.peak(filters.values, options.alpha)
            return filters, FilterChoice(options.alpha, ms)
        times = search.single_loop_times(options.ms, options.order)
        if model.shape[0] > model.shape[1]:  # these outputs share their loops
            times = np.full_like(times, times.min())
        filters = self._filters(times, 1 + model.row_delay)
        # A non-decaying pole, or many lags, can set a floor that no slower filter gets below.
        has_floor = len(model.nondecaying_poles) or options.order > 1
        longest = 10 * (model.settling_samples + times.max()) if has_floor else SLOWEST
        choice = search.choose(filters.values, times, options.ms, longest, self.output_scales)
        return filters, choice

    def _filters(self, times: Floats, least: Ints | int) -> ErrorFilter:
        """The filters that cancel what is slow beside these `times`, or beside `least` samples."""
        poles = self.model.nondecaying_poles
        if self.options.load_filter:
            poles = np.append(poles, slow_poles(self.model, SLOW_POLE * np.maximum(times, least)))
        return ErrorFilter(self.model, self.inverse, poles, self.options.order)

    @property
    def alpha(self) -> Floats:
        return self._filter[1].alpha

    @property
    def ms(self) -> float:
        return self._filter[1].ms

    @property
    def filter_time(self) -> Floats:
        return to_samples(self.alpha) * self.model.dt

    @property
    def mean_delay(self) -> float:
        """The samples by which the outputs follow a set point, with the exponential filter."""
        return self.inverse.mean_delay() + self.options.order * float(to_samples(self.alpha).mean())

    @property
    def misses_ms(self) -> bool:
        """True if the filter was chosen for a bound in the user's units, and does not meet it."""
        is_bounded = self.options.alpha is None and self.output_scales is None
        return is_bounded and self.ms > self.options.ms

    @cached_property
    def error_filter(self) -> Network:
        return self._filter[0].network(self.alpha)

    @cached_property
    def q(self) -> Network:
        return self.inverse.q(self.error_filter)

    @cached_property
    def input_steps(self) -> Floats:
        """The scaled inputs after a step in each set point: ``(inputs, set points, samples)``."""
        return input_steps(self.q, self.model.scales[1])

    @property
    def variation(self) -> float:
        return variation_ratio(self.input_steps)


def diagonal(
    model: SampledModel, options: FilterOptions, most_zeros: float = np.inf
) -> FilteredInverse:
    """The exact decoupling design."""
    factors = decouple(model, most_zeros)
    rows = model.scales[0]
    p = len(rows)
    prefilter = wiring.from_matrices(factors.prefilter, discrete=True)
    inverse = state_feedback(model, factors.gain, prefilter)
    reached = inverse.evaluator.response(CHECK_POINTS)[:, :p, :p]
    error = np.abs(reached - Evaluator(factors.plus).response(CHECK_POINTS)) * rows[:, None] / rows
    if error[-1].max() > OFFSET_ATOL:  # integral action must not rest on the inverse's accuracy
        correction = wiring.static(np.linalg.inv(reached[-1].real), discrete=True)
        inverse = state_feedback(model, factors.gain, wiring.product(prefilter, correction))
    info = DesignInfo(delays=factors.delays, imbalance=factors.imbalance, zeros=factors.zeros)
    info["residual"] = float(error.max())
    return FilteredInverse(model, inverse, options, rows, {"factorization": "diagonal"}, info)


def optimal(
    model: SampledModel,
    options: FilterOptions,
    weight: Floats,
    move_weight: Floats,
    per_setpoint: Floats | None = None,
) -> FilteredInverse:
    """The least-squares design."""
    tick()
    inverse = optimal_inverse(model, weight, move_weight, per_setpoint)
    settings = DesignSettings(
        factorization="optimal", move_weight=move_weight, output_weight=weight
    )
    info: DesignInfo = {} if per_setpoint is None else {"weights_per_setpoint": per_setpoint}
    return FilteredInverse(model, inverse, options, weight, settings, info)
