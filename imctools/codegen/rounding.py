"""What single precision does to a loop, found by running its program in both precisions."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from .._network import wiring
from .._network.evaluate import Evaluator
from .._network.network import Network
from .._network.stepper import Stepper
from .._numerics.arrays import Floats, equilibrate
from ..controller.limits import no_limits, sensor_limits
from ..models.responses import settling_time
from .interpreter import Interpreter
from .lowering import DOUBLE, SINGLE, loop_program
from .subject import ExportedLoop

MAX_SAMPLES = 50_000  # of each response, which then takes a few seconds
LEAST_SAMPLES = 50  # beyond twice the dead time
SETTLED = 0.02  # of its swing: what a response may still move in its last quarter
RUNAWAY = 1e6  # times the step: the loop is unstable
LAGS_TO_SETTLE = 7  # `settling_time` gives about so many time constants

# From the inputs and the disturbances to the next measurements, with a column for each precision.
Process: TypeAlias = Callable[[Floats, Floats], Floats]


class Rounding(NamedTuple):
    """The largest differences between the two precisions, relative to each signal's step or peak.

    Unless the loop `has_settled`, they cover only the beginning of its response.
    """

    measurements: float
    inputs: float
    has_settled: bool


@np.errstate(all="ignore")
def rounding_of(loop: ExportedLoop) -> Rounding:
    """Step the set points and then the loads, without limits, each until the loop has settled."""
    design = loop.design
    p, m, nd = design.noutputs, design.law.noutputs, len(design.disturbances)
    low, high = sensor_limits(None, design.labels, np.zeros(p))
    free = replace(loop, limits=no_limits(design.labels), sensor_low=low, sensor_high=high)
    program = loop_program(free, SINGLE)
    interpreters = Interpreter(program, DOUBLE), Interpreter(program, SINGLE)
    for interpreter in interpreters:
        interpreter.start(np.zeros(m), np.zeros(p), np.zeros(nd))

    r, load, d = _step_sizes(loop)
    process = _prescribed(design.law, r) if loop.plant is None else _plant(loop.plant, design.load)
    dead_time = max(net.delay.max(initial=0) for net in (design.law, loop.plant) if net)
    history = [np.zeros((p + m, 2))]  # the measurements and the inputs, in each precision

    def settles(load: Floats, d: Floats) -> bool:
        first = len(history)
        samples = LEAST_SAMPLES + 2 * int(dead_time)
        while True:
            while len(history) < first + samples:
                y = process(history[-1][p:] + load[:, None], d)
                u = [
                    one.step(r, reading, d) for one, reading in zip(interpreters, y.T, strict=True)
                ]
                history.append(np.concatenate([y, np.array(u).T]))
            response = np.array(history[first:])[:, :p, 0] / r
            swing = np.ptp(response, axis=0).max()
            if not swing < RUNAWAY:
                return False
            if np.ptp(response[-samples // 4 :], axis=0).max() <= SETTLED * swing:
                return True
            if samples >= MAX_SAMPLES:
                return False
            samples = min(samples * 3 // 2, MAX_SAMPLES)

    has_settled = settles(0 * load, 0 * d)
    if has_settled:
        settles(load, d)
    exact, single = np.moveaxis(np.array(history), 2, 0)
    sizes = np.maximum(np.abs(exact).max(axis=0), np.abs(np.append(r, load)))
    shares = np.nan_to_num(np.abs(single - exact).max(axis=0) / sizes, nan=np.inf)
    return Rounding(float(shares[:p].max()), float(shares[p:].max()), has_settled)


def _step_sizes(loop: ExportedLoop) -> tuple[Floats, Floats, Floats]:
    """Steps in the set points, the inputs and the disturbances that are alike in their effect."""
    design = loop.design
    p = design.noutputs

    def gains(net: Network) -> Floats:
        slow = np.exp([1j / settling_time(loop.plant or design.law)])
        return np.abs(Evaluator(net).response(slow)[0])

    load: Floats
    if loop.plant is None:
        per_input, r = equilibrate(gains(design.law)[:, :p] + gains(design.law)[:, p : 2 * p])
        load = 1 / per_input
        effects = per_input[:, None] * gains(design.law)[:, 2 * p : -len(load)]
    else:
        per_output, load = equilibrate(gains(loop.plant))
        r = 1 / per_output
        effects = np.zeros((p, len(design.disturbances)))
        if design.load is not None:
            effects = per_output[:, None] * gains(design.load)
    largest = effects.max(axis=0)
    d = 1 / np.where(largest > 0, largest, 1.0)
    # No step is a round number, which single precision would hold exactly, or like another.
    r, load, d = (one / (np.pi / 3 + np.arange(len(one))) for one in (r, load, d))
    return r, load, d


def _plant(model: Network, load: Network | None) -> Process:
    plant = Stepper(model if load is None else wiring.grid([[model, load]]), (2,))

    def measure(u: Floats, d: Floats) -> Floats:
        inputs = u if load is None else np.vstack([u, np.tile(d[:, None], 2)])
        plant.advance(inputs)
        return plant.output(inputs)

    return measure


def _prescribed(law: Network, r: Floats) -> Process:
    """Without a plant: measurements that approach `r` as slowly as the law's slowest mode."""
    lag = settling_time(law) / LAGS_TO_SETTLE
    final = np.tile(r[:, None], 2)
    clock = count()
    return lambda u, d: -np.expm1(-next(clock) / lag) * final
