"""The plants that an uncertainty allows around one model: a box of parameters, and a list."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._network.evaluate import Evaluator
from .._network.limit import approximate_modes
from .._network.minimal import count_nondecaying
from .._network.network import Network
from .._numerics import checks
from .._numerics.arrays import Bools, Complexes, Floats, Ints
from .._numerics.grids import boundary_points
from . import batch_sampling
from .batch_sampling import (
    ElementMatrices,
    ElementValues,
    PolesAndZeros,
    by_element,
    delay_response,
)
from .convert import network_of, require_proper
from .delay_system import DelaySystem, as_system
from .elements import describe, elements, gain_size, tie, unstable_pole_groups
from .perturb import per_element, perturb
from .sampling import sampled
from .time_units import in_time_unit, shared_time_unit, stated_time_unit

if TYPE_CHECKING:
    from .uncertainty import Uncertainty

KINDS = ("gain", "tau", "delay", "actuator")
GAIN, TAU, DELAY, ACTUATOR = range(len(KINDS))
MAX_PLANTS = 100_000  # in one draw, which bounds its memory
CHUNK_ENTRIES = 250_000  # complex numbers in one intermediate array, to stay in the cache
SAME_FACTOR_ATOL = 1e-14  # factors near 1 that differ by less differ by rounding alone

BatchResponse = Callable[[Ints | slice, Floats], Complexes]
"""From a choice among some plants, and frequencies, to ``(outputs, inputs, frequencies, plants)``.

The frequencies are one column for all the chosen plants, or an evenly spaced column for each.
"""


class Interval(NamedTuple):
    """The least and the largest values of each element over part of the box."""

    least: ElementValues
    most: ElementValues


class PlantSet:
    """An uncertainty around one model. `models.uncertainty.plant_set` makes one.

    Each uncertain parameter is a coordinate from -1 to 1. A point of that box is an array of
    `size` coordinates, and the origin is the model.

    Attributes
    ----------
    model : DelaySystem
    listed : tuple of DelaySystem
        The other plants, which lie outside the box.
    dt : float
        The sampling time at which responses are given; 0 for continuous ones.
    size : int
    kinds, names : one entry per coordinate
        `GAIN`, `TAU`, `DELAY` or `ACTUATOR`, and a label such as ``"gain(top, reflux)"``.
    delay : (outputs, inputs) array
        The model's dead times, in time.
    width, index : (4, outputs, inputs) arrays
        For each kind and element, the half-width and the coordinate that moves it, or -1. The
        width of a delay is a time, and the others are relative.
    is_whole : bool
        False if the box holds only a part of what was asked for, because the elements could not
        change apart.
    narrowed : bool
        True if that made some of the ranges narrower than they were given.

    Examples
    --------
    >>> plants = PlantSet(imt.fopdt(2, 10, 3), imt.Uncertainty(gain=0.2, delay=0.1), 1.0)
    >>> plants.names
    ['gain', 'delay']
    >>> plants.responses(plants.corners(), np.array([0.1, 0.2, 0.3])).shape
    (4, 3, 1, 1)
    """

    def __init__(self, model: DelaySystem, uncertainty: Uncertainty, dt: float) -> None:
        self.model = model
        listed = {
            f"models[{k}]": as_system("models", one) for k, one in enumerate(uncertainty.models)
        }
        unit = shared_time_unit({"model": model} | listed)
        self.listed = tuple(
            in_time_unit(copy(one), unit) if unit and not stated_time_unit(one) else one
            for one in listed.values()
        )
        self.dt = dt
        self.shape: tuple[int, int] = model.shape
        self.network = require_proper("model", network_of(model))
        self._sample_time = float(model.dt or 1.0)  # the unit of the network's delays

        facts = np.array([describe(part, self._sample_time) for part in elements(self.network)])
        present, slowest_lag, delay, inner_delay = facts.T.reshape(4, *self.shape)
        self.delay: Floats = delay
        self._has_lag = slowest_lag > 0
        # A relative range of delay refers to the dead time, or else to a delay further inside.
        self._base_delay: Floats = np.asarray(np.where(delay > 0, delay, inner_delay))
        self.width: Floats = present * self._half_widths(uncertainty, slowest_lag)
        self._pole_groups = unstable_pole_groups(self.network) if self.width[TAU].any() else None

        shared = np.zeros(self.shape, np.intp)
        by_input = shared + np.arange(self.shape[1])
        own = shared if uncertainty.together else np.arange(shared.size).reshape(self.shape)
        self._number_coordinates(own, own, own, by_input)
        self.narrowed = False
        self.is_whole = True
        if not self._elements_can_differ():
            asked = self.width.copy()
            self._narrow(present > 0)
            self.narrowed = not np.allclose(self.width, asked, rtol=1e-9, atol=0)
            self.is_whole = not self.narrowed and (model.issiso() or uncertainty.together)
            gains = shared if uncertainty.together else by_input
            self._number_coordinates(gains, shared, shared, by_input)
            self.plant(self.draws(1, 0)[0])  # raises if even these plants cannot be built

    def _half_widths(self, given: Uncertainty, slowest_lag: Floats) -> Floats:
        """The relative and the absolute ranges, added up for each kind and element."""

        def ranges(name: str) -> Floats:
            return per_element(name, np.asarray(getattr(given, name)), self.shape)

        for name in ("tau", "absolute_tau"):
            if self.network.discrete and ranges(name).any():
                raise ValueError(
                    f"{name}={checks.show(getattr(given, name))} cannot change a discrete model, "
                    "which has no time constants. Give the continuous model, or only gain and "
                    "delay."
                )
        gain = ranges("gain")
        if ranges("absolute_gain").any():
            sizes = [gain_size(part, self._sample_time) for part in elements(self.network)]
            gain = gain + ranges("absolute_gain") / np.reshape(sizes, self.shape)
        tau = ranges("tau") + ranges("absolute_tau") / np.where(self._has_lag, slowest_lag, np.inf)
        if (tau >= 1).any():
            raise ValueError(
                f"absolute_tau={checks.show(given.absolute_tau)} is too wide: a time constant "
                f"would reach 0. The slowest ones are {checks.show(slowest_lag.round(6))}."
            )
        delay = ranges("delay") * self._base_delay + ranges("absolute_delay")
        actuator = checks.per_signal("actuator", given.actuator, self.shape[1], "input")
        return np.array([gain, tau * self._has_lag, delay, np.broadcast_to(actuator, self.shape)])

    def _number_coordinates(self, *groups: Ints) -> None:
        """For each kind, give one coordinate to each group of elements that has a range."""
        self.index: Ints = np.full(self.width.shape, -1)
        self.names: list[str] = []
        kinds: list[int] = []
        for kind, group in enumerate(groups):
            varies = self.width[kind] > 0
            for number in np.unique(group[varies]):
                self.index[kind][varies & (group == number)] = len(kinds)
                kinds.append(kind)
                self.names.append(KINDS[kind] + self._label(group == number))
        self.kinds = np.array(kinds, np.intp)
        self.size = len(kinds)

    def _label(self, members: Bools) -> str:
        """Names a group: all elements, a single one, or those of one input."""
        if members.all():
            return ""
        i, j = np.argwhere(members)[0]
        if members.sum() == 1:
            return f"({self.model.output_labels[i]}, {self.model.input_labels[j]})"
        return f"({self.model.input_labels[j]})"

    def _elements_can_differ(self) -> bool:
        net = self.network
        if not net.has_delay_loop and (self.model.issiso() or not count_nondecaying(net)):
            return True
        try:
            self.plant(self.draws(1, 0)[0])
        except ValueError:
            return False
        return True

    def _narrow(self, present: Bools) -> None:
        """Give the elements that must move together the narrowest of their ranges."""

        def least(width: Floats, counted: Bools, axis: int | None = None) -> Floats:
            found = np.min(width, axis=axis, where=counted, initial=np.inf)
            return np.where(np.isfinite(found), found, 0.0)

        self.width[GAIN] = least(self.width[GAIN], present, axis=0)
        self.width[TAU] = least(self.width[TAU], self._has_lag)
        delayed = self._base_delay > 0
        if delayed.any():
            relative = self.width[DELAY] / np.where(delayed, self._base_delay, 1)
            self.width[DELAY] = least(relative, delayed) * self._base_delay
        else:
            self.width[DELAY] = least(self.width[DELAY], present)

    @property
    def loses_delay_range(self) -> bool:
        """True if a discrete model's range of dead time is too narrow to reach another sample."""
        samples = np.round(self.width[DELAY] / self._sample_time, 9)
        return self.network.discrete and bool(((samples > 0) & (samples <= 0.5)).any())

    @property
    def longest_delay(self) -> float:
        """The longest dead time in the box, with one sample for the hold."""
        return float((self._base_delay + self.width[DELAY]).max()) + self.dt

    @property
    def varies_by_element(self) -> bool:
        """True if no two elements share a coordinate, other than an actuator's."""
        own = self.index[:ACTUATOR][self.index[:ACTUATOR] >= 0]
        return len(np.unique(own)) == len(own)

    def draws(self, n: int, seed: int) -> Floats:
        """`n` points, uniform in the box. A longer draw starts with the shorter one."""
        n = checks.count("n", n, least=0, most=MAX_PLANTS)
        seed = checks.count("seed", seed, least=0, most=2**53)
        return np.random.default_rng(seed).uniform(-1, 1, (n, self.size))

    def corners(self, most: int = 64) -> Floats:
        """All corners, or `most` of them: first those that treat all of a kind alike."""
        if 2**self.size <= most:
            return all_signs(self.size)
        kinds, position = np.unique(self.kinds, return_inverse=True)
        alike = all_signs(len(kinds))[::-1, position]
        others = np.random.default_rng(0).choice([-1.0, 1.0], (4 * most, self.size))
        return first_distinct(np.vstack([alike, others]), most)

    def _changes(self, points: Floats) -> Floats:
        """The change of each kind in each element, ``(4, ..., outputs, inputs)``."""
        padded = np.concatenate([points, np.zeros((*np.shape(points)[:-1], 1))], axis=-1)
        return np.moveaxis(padded[..., self.index] * self.width, -3, 0)  # index -1 reads the 0

    def values(self, points: Floats) -> ElementValues:
        """What the points ``(..., size)`` mean for each element."""
        gain, tau, delay, actuator = self._changes(points)
        dead_time = np.maximum(self.delay + delay, 0)
        if self.network.discrete:
            dead_time = np.round(dead_time / self._sample_time) * self._sample_time
        return ElementValues(
            (1 + gain) * (1 + actuator), tie(self._pole_groups, 1 + tau), dead_time
        )

    def interval(self, low: Floats, high: Floats) -> Interval:
        """The ranges of the values over the boxes between the points `low` and `high`."""
        least, most = self.values(low), self.values(high)
        # A factor may be negative, so either end of the gain may go with either of the actuator.
        crossed = self.values(np.where(self.kinds == GAIN, [low, high], [high, low]))
        gains = np.array([least.gain, most.gain, *crossed.gain])
        return Interval(least._replace(gain=gains.min(0)), most._replace(gain=gains.max(0)))

    def plant(self, point: Floats) -> DelaySystem:
        """The plant at one point, not sampled. The origin gives the model, with its units."""
        if not point.any():
            return self.model
        gain, tau, dead_time = self.values(point)
        delayed = self._base_delay > 0
        change = dead_time - self.delay if self.network.discrete else self._changes(point)[DELAY]
        delay_factor = np.maximum(1 + change / np.where(delayed, self._base_delay, np.inf), 0)
        return perturb(
            self.model,
            gain=gain,
            tau=_made_equal(tau, self._has_lag),
            delay=_made_equal(delay_factor, delayed),
            added=np.where(delayed, 0.0, dead_time),
        )

    def sampled(self, plant: DelaySystem) -> Network:
        """Any plant as a controller with this `dt` sees it."""
        return sampled("plant", network_of(plant), self.dt) if self.dt else network_of(plant)

    @property
    def keeps_dynamics(self) -> bool:
        """True if each plant is the sampled model with other gains and whole-sample delays."""
        return self.network.discrete or not self.width[[TAU, DELAY]].any()

    @cached_property
    def matrices(self) -> ElementMatrices | None:
        """The elements in state space; None unless each is continuous, with one dead time."""
        return batch_sampling.element_matrices(self.network)

    @cached_property
    def poles_and_zeros(self) -> PolesAndZeros | None:
        """Those elements in factored form; None also if rounding spoils it."""
        return self.matrices.factored(1 / (self.dt or 1)) if self.matrices else None

    @cached_property
    def resonances(self) -> Complexes:
        """The model's poles with a resonant peak, if a range of tau moves them."""
        poles = approximate_modes(self.network) if self.width[TAU].any() else np.zeros(0, complex)
        return poles[poles.imag > np.abs(poles.real)]

    @property
    def batched(self) -> bool:
        """False if each plant must be built to be evaluated, which is far slower."""
        return self.keeps_dynamics or self.matrices is not None

    def added_samples(self, delay: Floats) -> Ints:
        """The samples by which these dead times exceed the model's, if it keeps its dynamics."""
        return np.rint((delay - self.delay) / self._sample_time).astype(np.intp)

    def responses(self, points: Floats, omega: Floats) -> Complexes:
        """The plants at `points` on one grid, ``(points, frequencies, outputs, inputs)``.

        Dead times are exact. `omega` is in radians per unit of time, and must avoid the poles:
        an integrator's is 0.
        """
        found = np.empty((len(points), len(omega), *self.shape), complex)
        respond = self.batch(points)
        step = CHUNK_ENTRIES // max(len(omega) * self.delay.size, 1) + 1
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            found[some] = respond(some, omega[:, None]).transpose(3, 2, 0, 1)
        return found

    def listed_responses(self, omega: Floats) -> Complexes:
        """The same for the listed plants."""
        found = [evaluate(Evaluator(self.sampled(plant)), omega, self.dt) for plant in self.listed]
        return np.reshape(found, (-1, *self.shape, len(omega))).transpose(0, 3, 1, 2)

    def batch(self, points: Floats) -> BatchResponse:
        """Sample the plants at `points` once, to evaluate them at many frequencies later."""
        values = self.values(points)
        if self.matrices is not None:
            return batch_sampling.batch_response(self._triangular, values, self.dt)

        def by_scaling(chosen: Ints | slice, omega: Floats) -> Complexes:
            lag = by_element(self.added_samples(values.delay[chosen]))
            gain = by_element(values.gain[chosen])
            factors = gain[:, None] * delay_response(lag, omega * self.dt)
            model = evaluate(self._model_evaluator, omega, self.dt)
            return model * factors.reshape(*self.shape, *factors.shape[1:])

        def one_by_one(chosen: Ints | slice, omega: Floats) -> Complexes:
            plants = [Evaluator(self.sampled(self.plant(point))) for point in points[chosen]]
            columns = np.broadcast_to(omega.T, (len(plants), len(omega)))
            found = [evaluate(*pair, self.dt) for pair in zip(plants, columns, strict=True)]
            return np.stack(found, axis=3)

        return by_scaling if self.keeps_dynamics else one_by_one

    @cached_property
    def _triangular(self) -> ElementMatrices:
        assert self.matrices is not None
        return self.matrices.triangular(1 / (self.dt or 1))

    @cached_property
    def _model_evaluator(self) -> Evaluator:
        return Evaluator(self.sampled(self.model))


def evaluate(evaluator: Evaluator, omega: Floats, dt: float) -> Complexes:
    """``(outputs, inputs, *omega.shape)``, with each distinct frequency evaluated once."""
    distinct = np.unique(omega)
    values = evaluator.response(boundary_points(distinct, dt))
    return values.transpose(1, 2, 0).take(np.searchsorted(distinct, omega), axis=2)


def all_signs(size: int) -> Floats:
    """Every row of `size` entries that are -1 or 1."""
    return np.array(list(product([-1.0, 1.0], repeat=size)))


def first_distinct(points: Floats, most: int) -> Floats:
    """The first so many different rows, in their order."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])[:most]]


def _made_equal(factors: Floats, counted: Bools) -> Floats:
    """One factor for all elements, if those that it matters to agree within rounding."""
    chosen = factors[counted]
    if chosen.size and np.ptp(chosen) < SAME_FACTOR_ATOL:
        return np.full(factors.shape, chosen[0])
    return factors
