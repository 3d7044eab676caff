"""A horizon, blocks of moves and move weights that suit a model."""

import numpy as np

from .._network.retime import arrival
from .._numerics.arrays import Floats, Ints
from .._numerics.boundary import NEAR_CIRCLE_RADIUS, NONDECAYING_RADIUS
from ..models.sampled_model import SampledModel

SETTLING_LAGS = 4  # a first-order response is then within 2 % of its end
LEAST_HORIZON = 10
MAX_MODE_GROWTH = 6.0  # of an unstable mode over the horizon; more would dominate the cost
MOVES = 5  # more moves cost time, and hardly improve the control
CONTROL_HORIZON_SHARE = 1 / 3  # of the horizon; the rest shows where the plan settles
RESPONSE_SHARE = 1 / 8  # of the horizon, for the closed loop's time constant: half the slowest lag
LEAST_RESPONSE_TIME = 3.0  # samples
DAMPING = 0.05  # the gain is read a little off the frequency axis, on which a pole may lie


def suggested_horizon(model: SampledModel, first: Ints) -> int:
    """The samples from the first response until the slowest element, and the loop, have settled."""
    net = model.network
    # The longest path outside the loops is the shortest one in negated delays.
    longest = -arrival(net, np.where(net.in_loop, 0.0, -net.delay))[net.outputs]
    spread = max(int(np.max(longest - first)) + 1, 0)
    poles = model.poles[model.poles != 0]
    radii = np.abs(poles)
    decay_times = -1 / np.log(radii[radii < NONDECAYING_RADIUS])
    lag = np.max(np.append(decay_times, _unstable_times(model)), initial=0.0)
    if len(model.nondecaying_poles) > len(_unstable_times(model)):
        lag = max(lag, 2.0 * first.max(), LEAST_HORIZON)  # an integrator has no lag to go by
    samples = max(SETTLING_LAGS * lag, 2 * first.max(), LEAST_HORIZON)
    if model.is_unstable:
        samples = min(samples, max(np.log(MAX_MODE_GROWTH) / np.log(radii.max()), LEAST_HORIZON))
    return spread + int(np.ceil(samples))


def _unstable_times(model: SampledModel) -> Floats:
    """The time constant ``1 / |s|`` in samples of each non-decaying pole but the integrators."""
    rates = np.abs(np.log(model.nondecaying_poles))
    return 1 / rates[rates > 1 - NEAR_CIRCLE_RADIUS]


def suggested_blocks(horizon: int) -> list[int]:
    """Blocks that grow in length, so that a few moves cover the early part of the horizon."""
    last = max(CONTROL_HORIZON_SHARE * horizon, min(MOVES, horizon))
    times = np.round(np.geomspace(1, last, MOVES)).astype(int) - 1
    times = np.maximum(times, np.arange(MOVES))
    times[1] = 1
    return np.diff([*times[times < horizon], horizon]).tolist()


def response_time(model: SampledModel, first: Ints) -> float:
    """The time constant of a calm closed loop, in samples. It must outrun an unstable mode."""
    samples = max(
        RESPONSE_SHARE * suggested_horizon(model, first), first.max(), LEAST_RESPONSE_TIME
    )
    return float(min(samples, _unstable_times(model).min(initial=np.inf) / 2))


def suggested_move_weight(model: SampledModel, samples: float, output_weight: Floats) -> Floats:
    """The weight of each input's moves that gives the loop a time constant of `samples`, T.

    At the frequency ``1 / T`` a move is ``1 / T`` of the input's swing. So the bandwidth is near
    there if moves weigh T times what the input does to the weighted outputs at that frequency.
    """
    response = model.evaluator.response(np.exp([(DAMPING + 1j) / samples]))[0]
    return samples * np.linalg.norm(output_weight[:, None] * response, axis=0)


def suggested_input_weight(move_weight: Floats, samples: float) -> Floats:
    """The weight under which an input nears its steady state with a time constant of `samples`.

    For a small weight, the first move is ``moves (input_weight / move_weight)**2`` of the distance.
    """
    return move_weight[0] / np.sqrt(len(move_weight) * samples)
