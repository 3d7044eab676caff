"""What the receding-horizon designs share: from a model to a plan, and on to a controller."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._network import wiring
from ..._network.realize import check_dense_order, dense
from ..._numerics import checks
from ..._numerics.arrays import Floats
from ...controller.controller import Controller
from ...controller.metadata import DesignInfo, DesignSettings
from ...controller.structure import Inverse, state_feedback
from ...errors import DesignError, DesignWarning, warn
from ...factorization.optimal import RETURN_RATE, with_last_input
from ...models.convert import SystemLike
from ...models.sampled_model import SampledModel, sample_model
from .. import assembly
from ..error_filter import ErrorFilter
from ..feedforward import Feedforward
from ..filters import exponential_filter
from ..requirements import SINGULAR_RTOL, is_integrator, require_full_gain, require_stable
from .horizon import MAX_STEPS, Prediction, free_and_step_response, held_response, timing

RAMP_TIME = 3.0  # a ramp is estimated over this many times the loop's own lag
LARGE_TAIL = 0.01  # of the pulse response: cutting off more shows as a bounce in the output
MAX_TAIL_SAMPLES = 20_000  # the tail that is cut off is summed at most this far
DRIFT_RTOL = 1e-11  # a mode this near to z = 1 is one that the plan leaves there
RANK_RTOL = 1e-12  # a scaled gain this small beside the largest is rounding


class PlanGains(NamedTuple):
    """The first move of a plan, ``u = forward v - state [x; last u] - load [x of load; d]``."""

    state: Floats
    forward: Floats
    load: Floats


def internal_model(
    method: str,
    model: SystemLike,
    dt: float | None,
    terms: int | None,
    *,
    balance: bool,
    integrating: bool,
) -> tuple[SampledModel, DesignInfo]:
    """Sample, check and truncate a model, for a method that may or may not take `integrating`."""
    sampled = sample_model(model, dt)
    if not (integrating and is_integrator(sampled.nondecaying_poles).all()):
        require_stable(sampled, method, "Use imc, or stabilize the plant first with hybrid.")
    if terms is not None:
        require_stable(sampled, f"{method} with terms={terms}", "Use terms=None.")
    require_full_gain(sampled)
    if terms is None:
        return sampled, {"truncated": 0.0}
    truncated, tail = _truncate(sampled, checks.count("terms", terms, most=MAX_STEPS), balance)
    try:
        require_full_gain(truncated)
    except DesignError:
        raise DesignError(
            f"terms={terms} cuts off so much that the model's steady-state gain is singular. "
            "Use more terms, or terms=None."
        ) from None
    return truncated, {"truncated": tail}


def _truncate(model: SampledModel, terms: int, balance: bool) -> tuple[SampledModel, float]:
    """The thesis's pulse-response model with `terms` coefficients, and the share that is cut off.

    The terms count from each output's first response, or with `balance` from its decoupled
    delay. The share is that of the sum of absolute coefficients, for the worst element.
    """
    times = timing(model, balance=balance)
    kept = terms + times.wait
    check_dense_order(int(kept.max()) * min(model.shape))
    length = int(max(kept.max(), min(2 * model.settling_samples, MAX_TAIL_SAMPLES)))
    steps = free_and_step_response(times.system, length)[1]
    pulses = np.diff(steps, axis=0, prepend=0.0).transpose(1, 2, 0)
    taps = pulses * (np.arange(length) < kept[:, None, None])
    total = np.abs(pulses).sum(axis=2)
    acts = total * np.outer(*model.scales) > SINGULAR_RTOL
    tail = float(np.max(np.abs(pulses - taps).sum(axis=2)[acts] / total[acts]))
    if tail > LARGE_TAIL:
        warn(
            f"terms={terms} cuts off {tail:.0%} of the pulse response, so the output will bounce "
            f"{terms} samples after each move. Use more terms, or terms=None for no truncation.",
            DesignWarning,
        )
    net = wiring.product(wiring.delays(times.first, discrete=True), wiring.from_taps(taps))
    return replace(model, network=net, source=net), tail


def plan_gains(
    model: SampledModel,
    load: SampledModel | None,
    prediction: Prediction,
    on_errors: Floats,
    on_last_input: Floats,
    tracked: int,
) -> PlanGains:
    """The gains of ``u = on_errors (v - free response) - on_last_input (last u)``.

    `tracked` outputs have a set point. A plan with no weight on the inputs' levels leaves a mode at
    z = 1 for each input beyond that number. No set point or load excites it, so feeding it back
    changes no response, and makes the loop strictly stable.
    """
    state = np.hstack([np.tensordot(on_errors, prediction.free, 2), on_last_input])
    feedback, readout = _drifting_modes(model, state, tracked)
    on_load = np.zeros((len(state), 0))
    if load is not None:
        system = dense(load.network)
        n = len(system.A)
        on_load = np.tensordot(on_errors, held_response(system, prediction.ahead), 2)
        # What the drifting modes conserve includes the disturbance's states.
        driven = readout @ with_last_input(model.delay_free)[1] @ on_load[:, :n]
        on_load[:, :n] += feedback @ np.linalg.lstsq(system.A.T - np.eye(n), driven.T)[0].T
    forward = on_errors.sum(axis=1) + feedback @ _reading_of_levels(model, readout)
    return PlanGains(state + feedback @ readout, forward, on_load)


def _drifting_modes(model: SampledModel, gain: Floats, tracked: int) -> tuple[Floats, Floats]:
    """A gain that settles the modes that a plan leaves at z = 1, and the rows that read them."""
    A, B = with_last_input(model.delay_free)
    n, m = B.shape
    if m <= tracked:
        return np.zeros((m, 0)), np.zeros((0, n))
    units = np.append(np.ones(n - m), model.scales[1])
    left, values, right = np.linalg.svd((A - B @ gain - np.eye(n)) * units / units[:, None])
    drifts = values < DRIFT_RTOL * values[0]
    readout = left[:, drifts].T / units
    spare = (right[drifts] * units).T[-m:]
    rate = min(RETURN_RATE / model.settling_samples, 0.5)
    return rate * spare @ np.linalg.pinv(readout @ B @ spare), readout


def _reading_of_levels(model: SampledModel, readout: Floats) -> Floats:
    """What the drifting modes read of the integrators' levels, per unit of the outputs.

    The model's levels are arbitrary, so this part is handed back through the forward gain.
    Spare inputs then return to where they started, which the plan itself would not ask.
    """
    rows, columns = model.scales
    if not len(readout) or not len(model.nondecaying_poles):
        return np.zeros((len(readout), len(rows)))
    x, u, y = model.steady_states
    _, values, right = np.linalg.svd(u / columns[:, None])
    levels = right[values < SINGULAR_RTOL].T
    return readout[:, : len(x)] @ x @ levels @ np.linalg.pinv(rows[:, None] * y @ levels) * rows


def static_inverse(model: SampledModel, gain: Floats, forward: Floats) -> Inverse:
    """The inverse ``u = forward v - gain [x; ...]``."""
    return state_feedback(model, gain, wiring.static(forward, discrete=True))


def is_stable(inverse: Inverse) -> bool:
    """True if Q is stable, and stabilizes the model."""
    return assembly.is_stable(inverse.response)


def without_offset(model: SampledModel, inverse: Inverse, weight: Floats) -> Inverse:
    """The inverse behind the thesis's offset compensator, which makes ``G(1) Q(1) = I``.

    With too few inputs for that, the steady state is the nearest in weighted least squares.
    """
    p, m = model.shape
    rows = model.scales[0]
    weight = weight if p > m and weight.all() else rows
    steady = inverse.evaluator.response(np.ones(1, complex))[0, :p, :p].real
    steady = weight[:, None] * steady / rows
    if not np.isfinite(steady).all() or np.linalg.matrix_rank(steady, rtol=RANK_RTOL) < min(p, m):
        raise DesignError(
            "With these weights the controller ignores an output or never moves an input, so "
            "offset cannot be removed. Give every output some weight within the horizon."
        )
    compensator = np.eye(p + m)
    compensator[:p, :p] = np.linalg.pinv(steady, rtol=RANK_RTOL) * weight / rows[:, None]
    solver = wiring.product(inverse.solver, wiring.static(compensator, discrete=True))
    return replace(inverse, solver=solver)


def unstable_tuning(
    model: SampledModel,
    plan: Callable[..., PlanGains],
    horizon: int,
    moves: int,
    weight: str,
    output_weight: Floats,
) -> DesignError:
    """The error for an unstable Q, with the first change that is seen to cure it.

    `plan` takes a `horizon`, `moves` or a least value of the option named `weight`, by keyword.
    """

    def changes() -> Iterator[Mapping[str, float]]:
        """Those that stabilize Q in the end (appendices D and I): fewer moves, then more weight."""
        fewer = sorted({moves - 1, moves // 2, moves // 4, 1} - {0, moves}, reverse=True)
        longer = [horizon * k for k in (2, 4, 10) if horizon * k < model.settling_samples]
        longer.append(horizon + round(2 * model.settling_samples))
        size = np.max(output_weight / model.scales[0]) / model.scales[1].min()
        yield from ({"moves": count} for count in fewer)
        yield from ({"horizon": steps} for steps in longer[:2])
        yield from ({"horizon": steps, "moves": 1} for steps in longer)
        yield from ({weight: float(f"{size * 10.0**k:.1g}")} for k in range(-1, 4))

    cure = "Use imc, which inverts such a model safely."
    for change in changes():
        with suppress(ValueError):
            if is_stable(static_inverse(model, *plan(**change)[:2])):
                cure = f"{' with '.join(f'{k}={v:g}' for k, v in change.items())} makes it stable."
                break
    return DesignError(
        f"horizon={horizon} with moves={moves} makes Q unstable: it tries to cancel a zero on or "
        f"outside the unit circle, or looks too short a way ahead. {cure}"
    )


def ramp_pole(model: SampledModel, inverse: Inverse) -> float:
    """The pole with which the slope of the model's error is smoothed, behind an integrator."""
    lag = max(inverse.mean_delay(), 1.0) if len(model.nondecaying_poles) else 1.0
    if lag >= 10 * model.settling_samples:  # the loop does not follow its set points at all
        lag = model.settling_samples
    return float(np.exp(-1 / (RAMP_TIME * lag)))


def controller(
    method: str,
    model: SampledModel,
    inverse: Inverse,
    settings: DesignSettings,
    info: DesignInfo,
    *,
    alpha: Floats | float = 0.0,
    feedforward: Feedforward | None = None,
) -> Controller:
    """The controller with this inverse, behind the exponential filter `alpha`.

    For an integrating model the error's filter also estimates the load's ramp, which the set
    point bypasses.
    """
    poles = np.full(inverse.noutputs, alpha)
    filters = ErrorFilter(model, inverse, model.nondecaying_poles)
    lag = filters.network(poles, np.maximum(poles, ramp_pole(model, inverse)))
    direct = exponential_filter(poles) if len(model.nondecaying_poles) else None
    return assembly.assemble(method, model, inverse, lag, settings, info, direct, feedforward)
