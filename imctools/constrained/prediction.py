"""From a sampled model to its dynamic matrix, with the checks that the model must pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._network import wiring
from .._network.retime import pull_output_delays
from .._numerics.arrays import Floats, Ints
from ..design.feedforward import sample_disturbance_model
from ..design.predictive.horizon import NO_EFFECT_ATOL
from ..design.requirements import describe_poles, require_full_gain, require_no_hidden_pole
from ..errors import DesignError
from ..models.convert import SystemLike
from ..models.sampled_model import SampledModel, sample_model
from .free_response import FinalGain, final_gain, nondecaying_poles, outputs_of
from .sparse_model import (
    SparseModel,
    first_responses,
    predictions,
    sparse_model,
    with_fewest_states,
)

FULL_RANK_RTOL = 1e-6  # a scaled gain with no smaller singular value certainly has full rank
MAX_GROWTH = 1e9  # of an unstable mode over the horizon: seven digits of the prediction are left


class PredictedModel(NamedTuple):
    """A model that `mpc` can take. Its `matrices` leave out the `row_delay` of each output."""

    sampled: SampledModel
    matrices: SparseModel
    row_delay: Ints
    first: Ints  # the samples from a move to each output's first response
    final: FinalGain


def predicted_model(model: SystemLike, dt: float | None) -> PredictedModel:
    """Sample and check a model."""
    sampled = sample_model(model, dt)
    final = final_gain(sampled.network)
    _require_steady_state_control(sampled, final)
    rest, delay = pull_output_delays(sampled.network)
    matrices = sparse_model(with_fewest_states(rest))
    row_delay = delay.astype(np.intp)
    first_samples = first_responses(matrices, sampled.scales[1])
    if first_samples.min() < 0:
        raise DesignError(
            f"Output {sampled.outputs[first_samples.argmin()]!r} responds to no input. "
            "Check the model's gains, or leave that output out."
        )
    if not (row_delay + first_samples).all():
        raise DesignError("mpc needs a lag or a delay between each input and each output.")
    return PredictedModel(sampled, matrices, row_delay, row_delay + first_samples, final)


def _require_steady_state_control(model: SampledModel, final: FinalGain) -> None:
    """Refuse hidden poles and a singular gain. The exact checks are dense, so they come last."""
    if len(model.nondecaying_poles):
        has_poles = np.array([len(poles) > 0 for poles in nondecaying_poles(model.network)])
        part = replace(model, network=outputs_of(model.network, has_poles))
        is_whole = has_poles.any() and len(part.nondecaying_poles) == len(model.nondecaying_poles)
        require_no_hidden_pole(part if is_whole else model)
    rows, columns = model.scales
    values = np.linalg.svd(rows[:, None] * final.gain * columns, compute_uv=False)
    if values[-1] < FULL_RANK_RTOL * max(values[0], 1.0):
        require_full_gain(model)


def sampled_load(disturbance: SystemLike | None, model: SampledModel) -> SampledModel | None:
    """The sampled disturbance model. It may be unstable only if the model is."""
    if disturbance is None:
        return None
    load = sample_disturbance_model(disturbance, model)
    if load.is_unstable and not model.is_unstable:
        raise DesignError(
            f"disturbance_model has {describe_poles(load.nondecaying_poles, model.dt)}, and the "
            "model has not. Leave this disturbance to the feedback."
        )
    return load


def dynamic_matrix(model: PredictedModel, horizon: int, times: Ints) -> Floats:
    """The effect ``(step, output, move, input)`` of moves at the samples `times`."""
    sampled = model.sampled
    radius = np.abs(sampled.poles).max(initial=0.0)
    if sampled.is_unstable:
        longest = int(np.log(MAX_GROWTH) / np.log(radius) - model.first.max())
        if horizon > longest:
            advice = f"Use horizon <= {longest}." if longest > 0 else "No feedback can hold it."
            raise DesignError(
                f"The model has {describe_poles(sampled.nondecaying_poles, sampled.dt)}, which "
                f"grows over {MAX_GROWTH:g} times by the end of horizon={horizon}. {advice}"
            )
    step = _step_response(model, horizon)
    acts = np.abs(step).max(axis=0) * np.outer(*sampled.scales) > NO_EFFECT_ATOL
    for j in np.flatnonzero(~acts.any(axis=0)):
        own = wiring.select(sampled.network, np.arange(len(model.first)), [j])
        rest, delay = pull_output_delays(own)
        first_samples = first_responses(sparse_model(with_fewest_states(rest)), np.ones(1))
        least = np.min(np.where(first_samples < 0, np.inf, delay + first_samples - model.first + 1))
        advice = (
            f"Use horizon >= {least:g}" if horizon < least < np.inf else "Leave it out of the model"
        )
        raise DesignError(
            f"horizon={horizon} ends before input {sampled.inputs[j]!r} acts on any output. "
            f"{advice}."
        )
    forced = np.zeros((*step.shape[:2], len(times), step.shape[2]))
    for k, time in enumerate(times):
        forced[time:, :, k] = step[: horizon - time]
    return forced


def _step_response(model: PredictedModel, steps: int) -> Floats:
    """``(step, output, input)``, from each output's first response."""
    p, m = model.sampled.shape
    rows = predictions(model.matrices, model.first - model.row_delay, steps)
    return rows[:, -m:].toarray().reshape(steps, p, m)
