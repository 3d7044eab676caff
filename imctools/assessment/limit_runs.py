"""A run of an `MPC` from one of its steady states, which shows what no linear law can.

A limit on an output acts from one side only, so near it the controller switches between the law
with that limit and the law without it. It can then cycle although both are stable, and it can
settle although the first is not.
"""

import warnings
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ..constrained.operation import Operation
from ..constrained.steady_states import RestingPoint
from ..errors import AccuracyWarning
from ..models.delay_system import DelaySystem
from ..simulation.simulate import simulate

RUN_HORIZONS = 6
LONGEST_RUN = 1_000  # samples
SMALL_UPSET = 0.02  # of an output's reach: the run stays near the steady state
LARGE_UPSET = 0.3  # this one also meets other limits, and can start a cycle that the small does not
SUSTAINED = 0.5  # an oscillation that keeps this share of its size over half a run does not die out
NEGLIGIBLE = 1e-3  # of the upset, or of the inputs' first response: less is no cycle


class UpsetResponse(NamedTuple):
    """Whether the inputs still oscillate at the end, and whether the outputs have come back."""

    cycles: bool
    recovers: bool


def upset_response(
    plant: DelaySystem, operation: Operation, point: RestingPoint, size: float
) -> UpsetResponse:
    """The response to a doublet on all outputs, of `size` times their reach."""
    design = operation.design
    reach = operation.steady_states
    samples = min(RUN_HORIZONS * int(design.ahead.max() + 1), LONGEST_RUN)
    upset = size * reach.y_reach
    load = np.zeros((len(point.y), samples + 1))
    load[:, : samples // 16] = upset[:, None]
    load[:, samples // 16 : samples // 8] = -upset[:, None]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        run = simulate(
            plant,
            operation.controller,
            samples * design.dt,
            setpoint=point.r,
            output_load=load,
            u0=point.u,
            y0=point.y,
            substeps=1,
        )
    moves = np.diff(np.atleast_2d(run.u)) / reach.u_reach[:, None]
    first, second, _, last = map(_oscillation, np.array_split(moves, 4, axis=1))
    dies_out = last <= max(SUSTAINED * second, NEGLIGIBLE * first, NEGLIGIBLE * size)

    # An output with a set point must return to where it was. Any other may rest in its zone.
    low = np.where(design.has_setpoint, point.y, np.minimum(point.y, operation.limits.y_min))
    high = np.where(design.has_setpoint, point.y, np.maximum(point.y, operation.limits.y_max))
    final = np.atleast_2d(run.y)[:, -1]
    is_back = (final >= low - upset) & (final <= high + upset)
    return UpsetResponse(cycles=not dies_out, recovers=bool(is_back.all()))


def settles(plant: DelaySystem, operation: Operation, point: RestingPoint) -> bool:
    """Whether the controller comes back to rest after a small upset, and after a large one."""
    responses = (upset_response(plant, operation, point, one) for one in (SMALL_UPSET, LARGE_UPSET))
    return all(response.recovers and not response.cycles for response in responses)


def _oscillation(moves: Floats) -> float:
    """The most that an input travels beyond its net change."""
    return float(np.max(np.abs(moves).sum(axis=1) - np.abs(moves.sum(axis=1))))
