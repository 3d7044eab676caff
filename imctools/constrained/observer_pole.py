"""How fast the predictor estimates a ramp, a parabola or a growing mode in the model's error."""

import numpy as np

from ..design.predictive import receding
from ..design.predictive.dmc import state_gains
from ..design.predictive.horizon import Prediction, predict, timing
from ..design.requirements import is_integrator
from ..models.sampled_model import SampledModel
from .design import MPCDesign
from .linear_law import ActiveLimits, plan_gains, steady_gains
from .prediction import PredictedModel

DENSE_STATES = 1500  # up to here the dense matrices of `dmc` take a second or two


def observer_pole(model: PredictedModel, design: MPCDesign) -> float:
    """The observer's pole. Its time constant is a few times the loop's own lag, as in `dmc`."""
    sampled = model.sampled
    if not len(sampled.nondecaying_poles):
        return 0.0
    suits_dmc = (
        is_integrator(sampled.nondecaying_poles).all()
        and model.final.integrators.max() < 2
        and model.matrices.step.shape[0] <= DENSE_STATES
    )
    if suits_dmc and design.has_setpoint.any():
        return _pole_of_dmc(sampled, design)
    return float(np.exp(-1 / (receding.RAMP_TIME * _closed_loop_lag(model, design))))


def _closed_loop_lag(model: PredictedModel, design: MPCDesign) -> float:
    """The dead time plus 1 / bandwidth, where a move's weighted effect equals its own weight."""
    times = np.geomspace(1, len(design.forced), 60)
    weight = np.where(design.has_setpoint, design.output_weight.max(axis=0), design.limit_weight)
    responses = weight[:, None] * model.sampled.evaluator.response(np.exp(1j / times))
    is_worthwhile = (
        times[:, None] * np.linalg.norm(responses, axis=1) >= design.move_weight[0]
    ).any(axis=1)
    return float(model.first.max() + times[is_worthwhile].min(initial=times[-1]))


def _pole_of_dmc(model: SampledModel, design: MPCDesign) -> float:
    """The pole of `dmc` for the same plan, so that the two act alike while no limit is active."""
    no_limit = ActiveLimits.empty(design)
    on_errors, on_distance = plan_gains(design, no_limit)
    free = predict(model, timing(model, balance=False), len(design.forced), 1).free
    prediction = Prediction(free, design.forced, design.ahead)
    tracked = int(design.has_setpoint.sum())
    gain, forward, _ = state_gains(model, None, prediction, on_errors, on_distance, tracked)
    if (ranks := design.ranks) is not None:
        levels = steady_gains(design, ranks, no_limit)[1] * ~ranks.integrating
        reached = np.where(ranks.integrating[:, None], np.eye(len(ranks.gain)), ranks.gain @ levels)
        forward = forward @ reached + on_distance @ levels
    return receding.ramp_pole(model, receding.static_inverse(model, gain, forward))
