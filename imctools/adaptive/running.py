"""A self-tuner in operation: estimate, then control, once per sample."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats
from ..controller.controller import Controller
from ..controller.limits import Limits
from ..controller.running import Running
from .estimator import absorb, restrain
from .law import Parameters
from .recipe import Recipe

SMALLEST, LARGEST = 1e-60, 1e60  # sizes whose squared ratio is still a floating-point number
MODEL_FLOOR = 0.2  # the leading coefficient keeps this share of a model's, and its sign
PROBE_FLOOR = 0.05  # without a model, its least share of (largest P y) / (largest u)
BIAS_VARIANCE = 100.0  # at least: no model says anything about the load


class RunningSelfTuner(Running):
    """A self-tuner in operation. Made by `SelfTuner.start`; call `step` once per sample."""

    _STATE = (
        *Running._STATE, "_estimating", "_error", "_estimate", "_upper", "_diagonal",
        "_variance_bounds", "_past_outputs", "_past_setpoints", "_weighted", "_past_inputs",
        "_output_size", "_input_size", "_blind",
    )  # fmt: skip

    def __init__(self, recipe: Recipe, u0: ArrayLike, y0: ArrayLike, limits: Limits | None) -> None:
        super().__init__(recipe.dt, recipe.names, (1, 1, 0), (u0, y0, limits))
        self._recipe, self._q_past = recipe, recipe.weights.q_past
        (f, g, bias), weights, settings = recipe.initial, recipe.weights, recipe.settings
        self._split = 1 + len(f)

        self._estimating: bool = settings["estimate"]
        self._error, self._blind = 0.0, 0
        # The bias comes first, where its variance can be raised through D alone.
        self._estimate = np.concatenate([[bias], f, g])
        # Histories, newest first, of y / Pd, r / Rd, u / Qd and u. The inputs are those applied.
        self._past_outputs = np.zeros(max(recipe.delay + len(f), *map(len, weights.p)))
        self._past_setpoints = np.zeros(max(map(len, weights.r)))
        self._weighted = np.zeros(len(self._q_past.num))
        self._past_inputs = np.zeros(recipe.delay + len(g))
        # The largest deviations so far, which stand in for units.
        self._output_size = max(settings["output_scale"] or 0.0, SMALLEST)
        self._input_size = SMALLEST
        if settings["output_scale"] and recipe.balance is None:
            self._input_size = max(self._output_size / abs(settings["gain"]), SMALLEST)
        self._variance_bounds = self._allowed_variances()
        self._upper, self._diagonal = np.eye(len(self._estimate)), self._variance_bounds.copy()

    @property
    def estimating(self) -> bool:
        """Whether the parameters are being updated. It may be set between any two steps."""
        return self._estimating

    @estimating.setter
    def estimating(self, value: bool) -> None:
        self._estimating = checks.flag("estimating", value)

    @property
    def parameters(self) -> Parameters:
        """A copy of the present estimates: ``f``, ``g`` and ``bias``."""
        bias, f, g = np.split(self._estimate.copy(), [1, self._split])
        return Parameters(f, g, float(bias[0]))

    @property
    def covariance(self) -> Floats:
        """The covariance of ``[bias, *f, *g]``, per unit variance of the prediction error."""
        return (self._upper * self._diagonal) @ self._upper.T

    @property
    def prediction_error(self) -> float:
        """The latest ``P y`` less its prediction, before the update. Also kept while frozen."""
        return self._error

    def linearize(self) -> Controller:
        """The present law, frozen and without its bias; see `SelfTuner.controller`."""
        return self._recipe.controller(self.parameters, self._divisor(self._leading()))

    def __repr__(self) -> str:
        state = "estimating" if self._estimating else "frozen"
        return (
            f"<RunningSelfTuner: {state}, {len(self._estimate)} parameters, "
            f"prediction error {self._error:.3g}>"
        )

    def _move(self, r: Floats, y: Floats, d: Floats, previous: Floats) -> Floats:
        setpoint, output, last = r.item(), y.item(), previous.item()
        self._note_sizes(setpoint, output, last)
        weights = self._recipe.weights
        _push(self._past_outputs, output, weights.p.den)
        _push(self._past_setpoints, setpoint, weights.r.den)
        _push(self._weighted, last, weights.q.den)
        _push(self._past_inputs, last)
        self._learn()

        estimate, split = self._estimate, self._split
        wanted = (
            _apply(weights.r.num, self._past_setpoints)
            - estimate[0]
            - _apply(estimate[1:split], self._past_outputs)
            - _apply(estimate[split + 1 :], self._past_inputs)
            - _apply(self._q_past.num[1:], self._weighted)
        )
        leading = self._leading()
        return np.array([last + (wanted - leading * last) / self._divisor(leading)])

    @property
    def _source(self) -> Recipe:
        return self._recipe

    def _expected(self, d: Floats, previous: Floats) -> None:
        """Its predictor cannot run without measurements, nor learn until they fill it again."""
        self._blind = len(self._past_outputs) + 1

    def _learn(self) -> None:
        """Compare ``P y`` with what the signals of `delay` samples ago predict."""
        recipe, estimate = self._recipe, self._estimate
        delay, settings = recipe.delay, recipe.settings
        outputs = self._past_outputs[delay : delay + self._split - 1]
        regressor = np.concatenate(([1.0], outputs, self._past_inputs[delay - 1 : -1]))
        self._error = float(
            _apply(recipe.weights.p.num, self._past_outputs) - regressor.dot(estimate)
        )
        self._blind = max(self._blind - 1, 0)
        if self._estimating and not self._blind and abs(self._error) >= settings["dead_zone"]:
            self._diagonal /= settings["forgetting"]
            self._diagonal[0] += settings["bias_drift"]
            restrain(self._upper, self._diagonal, self._variance_bounds)
            estimate += self._error * absorb(self._upper, self._diagonal, regressor)

    def _leading(self) -> float:
        return float(self._estimate[self._split] + self._recipe.weights.q.num[0])

    def _divisor(self, leading: float) -> float:
        """The leading coefficient, kept away from zero."""
        first = self._recipe.leading
        if self._recipe.balance is not None:
            return leading if leading / first > MODEL_FLOOR else MODEL_FLOOR * first
        if self._input_size == SMALLEST:  # no input yet, so the estimate is still the guess
            return first
        floor = PROBE_FLOOR * abs(self._recipe.weights.p.gain) * self._output_size
        return math.copysign(max(abs(leading), floor / self._input_size), leading)

    def _note_sizes(self, r: float, y: float, u: float) -> None:
        output_size, input_size = max(abs(r), abs(y)), abs(u)
        if output_size <= self._output_size and input_size <= self._input_size:
            return
        if max(output_size, input_size) > LARGEST:
            raise ValueError(
                f"The deviations r={r:.3g}, y={y:.3g}, u={u:.3g} pass {LARGEST:g}: the loop has "
                "diverged. Check the self-tuner's delay and order; a nonminimum-phase plant "
                "needs an input_weight."
            )
        self._output_size = max(self._output_size, output_size)
        self._input_size = max(self._input_size, input_size)
        self._variance_bounds = self._allowed_variances()

    def _allowed_variances(self) -> Floats:
        """Each parameter's variance when nothing is known of it, for signals of today's size."""
        recipe, output_size, input_size = self._recipe, self._output_size, self._input_size
        if recipe.balance is not None:
            output_size = max(output_size, recipe.balance * input_size)
            input_size = output_size / recipe.balance
        covariance = recipe.settings["covariance"]
        bounds = np.full(len(self._estimate), covariance / input_size**2)
        bounds[1 : self._split] = covariance * (recipe.weights.p.den.sum() / output_size) ** 2
        bounds[0] = max(covariance, BIAS_VARIANCE)
        return bounds


def _push(history: Floats, value: float, den: Floats | None = None) -> None:
    """Put the next sample of ``signal / den`` at the head of its history."""
    if den is not None and len(den) > 1:
        value -= _apply(den[1:], history)
    if len(history) > 1:
        history[1:] = history[:-1]
    history[0] = value


def _apply(polynomial: Floats, history: Floats) -> float:
    return polynomial.dot(history[: len(polynomial)])
