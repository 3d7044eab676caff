"""Feedforward from measured disturbances."""

from dataclasses import dataclass

import numpy as np

from .._network import wiring
from .._network.limit import steady_gain
from .._network.network import Network
from .._network.realize import dense
from .._network.run import unit_steps
from .._numerics.arrays import Floats, Matrices
from .._numerics.modal import solve_stein
from ..controller.structure import Inverse
from ..errors import DesignError
from ..models.convert import SystemLike, numbered
from ..models.responses import settling_time
from ..models.sampled_model import SampledModel, sample_model
from .predictive.horizon import with_held_input
from .requirements import describe_poles, is_integrator

MAX_SAMPLES = 20_000  # of the runs that measure what a feedforward achieves


@dataclass(frozen=True)
class Feedforward:
    """The `block` from d to additions to ``[y_model, v, ...]``, and what it achieves.

    `model` leads from the disturbances, called `names`, to the outputs. `causal_share` is the
    share of each one's squared error under unfiltered feedback that the block removes.
    """

    block: Network
    model: Network
    names: list[str]
    causal_share: Floats


def sample_disturbance_model(disturbance: SystemLike, model: SampledModel) -> SampledModel:
    """Sample the model from measured disturbances to the outputs, and check its shape."""
    sampled = sample_model(disturbance, model.dt, "disturbance_model")
    if sampled.shape[0] != model.shape[0]:
        raise ValueError(
            f"disturbance_model has {sampled.shape[0]} output(s) and the model {model.shape[0]}. "
            "It must give the effect of each disturbance on every output."
        )
    return sampled


def sample_disturbance(disturbance: SystemLike | None, model: SampledModel) -> SampledModel | None:
    """The sampled disturbance model of a linear design, which must be stable or integrating."""
    if disturbance is None:
        return None
    sampled = sample_disturbance_model(disturbance, model)
    growing = sampled.nondecaying_poles[~is_integrator(sampled.nondecaying_poles)]
    if len(growing):
        raise DesignError(
            f"disturbance_model has {describe_poles(growing, model.dt)}. Feedforward needs "
            "a stable or integrating one; leave this one to the feedback."
        )
    return sampled


def with_prediction(system: Matrices, gain: Floats) -> Network:
    """The system with further outputs ``gain [x; input]``."""
    A, B, C, D = system
    outputs = np.vstack([np.hstack([C, D]), gain])
    return wiring.from_matrices(Matrices(A, B, *np.hsplit(outputs, [len(A)])), discrete=True)


def optimal_feedforward(inverse: Inverse, load: SampledModel, weight: Floats) -> Feedforward:
    """The causal feedforward with the least squared error after a step in each disturbance.

    The ideal ``v = -N**-1 Gd d`` looks ahead, where N is the design's response to v. For an
    all-pass N the inverse is its adjoint, a weighted sum over future values of the
    disturbance's effect. Those are replaced by their prediction with d held.
    """
    p = inverse.noutputs
    system = dense(load.network)
    N = dense(wiring.select(inverse.response, np.arange(p), np.arange(p)))
    A, C = with_held_input(system)
    C = weight[:, None] ** 2 * C
    adjoint = N.D.T @ C + N.B.T @ solve_stein(N.A.T, A, N.C.T @ C) @ A
    gain = -adjoint / weight[:, None] ** 2
    if len(load.nondecaying_poles):  # unless N is exactly all-pass, a ramp would leave an offset
        offset = steady_gain(_errors(inverse, with_prediction(system, gain)))[p:]
        gain[:, len(system.A) :] -= np.where(np.isfinite(offset), offset, 0.0)
    return state_feedforward(inverse, load, gain, weight)


def state_feedforward(
    inverse: Inverse, load: SampledModel, gain: Floats, weight: Floats
) -> Feedforward:
    """The feedforward that adds ``gain [state of load; d]`` to v, or to v and f."""
    block = with_prediction(dense(load.network), gain)
    samples = int(min(load.settling_samples + settling_time(inverse.response), MAX_SAMPLES))
    share = causal_share(_errors(inverse, block), weight, samples)
    return Feedforward(block, load.network, load.names.inputs or numbered("d", len(share)), share)


def causal_share(errors: Network, weight: Floats, samples: int) -> Floats:
    """The share of each disturbance's squared error that feedforward removes.

    `errors` leads from the disturbances to the outputs without feedforward, and then with it.
    """
    steps = unit_steps(errors, samples)
    steps = steps.reshape(2, len(weight), errors.ninputs, -1) * weight[:, None, None]
    # An offset that stays, for lack of inputs or behind a ramp, is not a matter of timing.
    without, remaining = np.square(steps - steps[1, ..., -1:]).sum(axis=(1, 3))
    return 1 - remaining / np.where(without > 0, without, np.inf)


def _errors(inverse: Inverse, block: Network) -> Network:
    """From d to the outputs under unfiltered feedback, then under the feedforward `block`."""
    p = inverse.noutputs
    w = wiring.Wiring(discrete=True)
    d, errors = w.signal(block.ninputs), w.signal(2 * p).reshape(2, p)
    effect, added = np.split(w.through(block, d), [p])
    for error, source, sign in ((errors[0], effect, -1.0), (errors[1], added, 1.0)):
        given = w.signal(inverse.response.ninputs)
        w.link(given[: len(source)], source, sign)
        w.link(error, [effect, w.through(inverse.response, given)[:p]])
    return w.finish(d, errors.ravel())
