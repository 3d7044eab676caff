"""The second degree of freedom: the set point's own path in a loop that is tuned for loads."""

from collections.abc import Callable

import numpy as np

from .._network.evaluate import Evaluator
from .._network.feedback import loop_response
from .._network.network import Network
from .._numerics.arrays import Floats
from .._numerics.transform import InverseTransform
from ..analysis.damping import input_steps, variation_ratio
from ..controller.controller import Controller
from ..controller.design import design_of
from ..controller.structure import Inverse
from ..design.filters import exponential_filter, to_alpha
from ..design.internal_model.automatic import MAX_VARIATION
from ..design.internal_model.sensitivity import FilterSearch
from .constraints import Constraints
from .defaults import DEFAULT_MS
from .problem import TuningProblem
from .search import first_feasible

SETPOINT_PEAK = 1.5  # the largest gain from set point to output on an uncertain plant
OVERSHOOT_WEIGHT = 4.0  # error beyond the set point counts this many times
WEIGHTS = np.arange(21) / 20  # the set-point weights that are tried


def setpoint_times(
    constraints: Constraints, inverse: Inverse, q: Network, response_time: float
) -> Floats | None:
    """IMC's set-point filter in samples, beside the feedback's `q`; None if it shares that.

    It is the fastest that leaves the inputs calm and the uncertain plants' responses damped.
    """
    problem = constraints.problem
    model, wanted = problem.model, problem.specification
    if wanted.setpoint_time is not None:
        return wanted.setpoint_time / model.dt
    if wanted.objective != "load":
        return None
    times = FilterSearch(inverse).single_loop_times(min(wanted.ms, DEFAULT_MS))
    if len(times) > model.shape[1]:
        times = np.full_like(times, times.min())  # these outputs share their loops

    rows, columns = model.scales
    plants, table = constraints.uncertain_plants
    if table is not None:
        plants = np.concatenate([plants, table.uniform_plants])
    mismatch = np.eye(q.noutputs) + Evaluator(q).response(constraints.z) @ (plants - constraints.G)
    to_output = rows[:, None] * plants @ np.linalg.inv(mismatch)

    def path(added_time: float) -> Network:
        return inverse.q(exponential_filter(to_alpha(times + added_time)))

    def ringing(added_time: float) -> float:
        return variation_ratio(input_steps(path(added_time), columns)) / MAX_VARIATION - 1

    def resonance(added_time: float) -> float:
        responses = to_output @ Evaluator(path(added_time)).response(constraints.z) / rows
        return float(np.abs(responses).max() / SETPOINT_PEAK - 1)

    def needed(excess: Callable[[float], float], longest: float) -> float:
        return 0.0 if excess(0.0) <= 0 else first_feasible(excess, problem.delay / 4, longest)

    return times + max(needed(ringing, 10 * problem.delay), needed(resonance, 2 * response_time))


def setpoint_weight(
    problem: TuningProblem, weighted: Callable[[float], Controller], samples: int
) -> float:
    """The set-point weight of PID loops that gives the least error, overshoot counting more."""
    transform = InverseTransform(samples)

    def errors(weight: float) -> Floats:
        law = design_of("controller", weighted(weight)).law
        loop = loop_response(problem.model.network, law, ["setpoint"], ["error"])
        to_error = Evaluator(loop).response(transform.z) * problem.ranges.outputs
        return transform.steps(np.moveaxis(to_error, 0, -1))

    without, full = errors(0.0), errors(1.0)

    def cost(weight: float) -> float:
        error = without + weight * (full - without)
        overshoot = np.maximum(-np.diagonal(error), 0).sum(axis=0)
        total = np.abs(error).sum(axis=(1, 2)) + (OVERSHOOT_WEIGHT - 1) * overshoot
        return float(problem.output_weight @ total)

    return float(min(WEIGHTS, key=cost))
