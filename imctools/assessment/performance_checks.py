"""The checks of how a loop behaves on its model."""

import warnings

import numpy as np

from .._network import wiring
from .._network.feedback import loop_response
from .._network.improper import make_proper
from .._network.integrate import held_response
from .._network.limit import steady_gain
from .._network.realize import modes
from .._network.run import pulse_response
from .._numerics.norms import two_norms
from ..analysis.damping import REVERSING, RINGING, input_steps, variation_ratio, zigzag
from ..controller.controller import Controller
from ..controller.design import design_of
from ..errors import AccuracyWarning
from ..models.responses import settling_time
from .findings import Finding, ReviewedLoop

OFFSET_RTOL = 1e-6  # of a step; less is rounding
MAX_SLOWNESS = 100.0  # a closed-loop lag of this many settling times of the plant does nothing
STEP_POINTS = 2000  # of a continuous loop's step response
TRUNCATED_SHARE = 0.01  # of the step response, which is the error of gain that it causes
MEASURED_TERMS = 20  # a shorter pulse response is a formula, and no measurement
UNSETTLED_SHARE = 0.03  # of the final value, in the last fifth of a measured response
HIGH_NOISE_RATIO = (
    20.0  # peak gain over gain at rest: about that of a PID with the usual derivative filter
)
EXCESSIVE_NOISE_RATIO = 100.0


def check_offset(loop: ReviewedLoop) -> Finding:
    """Whether the error after a step goes to zero, and in a useful time."""
    fragility = loop.fragility
    p, m = loop.plant.shape
    is_tracked = np.ones(p, bool) if loop.is_tracked is None else loop.is_tracked
    if not is_tracked.any():
        text = "Offset cannot be judged, since no output of this loop has a set point."
        return Finding(
            "offset", "note", text, "Simulate it, to see where the outputs come to rest."
        )
    rows, columns = fragility.scales
    scale = np.outer(rows, columns)
    steady = fragility.response.steady
    by_output = np.abs(steady.S[0] * rows[:, None] / rows).max(axis=1) * is_tracked
    after_load = steady.GS[0][is_tracked]
    plant_gain = np.abs(fragility.grid.G[fragility.crossover] * scale).max()
    rejects_loads = np.abs(after_load * scale[is_tracked]).max() <= OFFSET_RTOL * plant_gain
    follows_setpoints = by_output.max() < OFFSET_RTOL

    if follows_setpoints and rejects_loads:
        net = fragility.loop.plant
        plant_time = settling_time(net) * (fragility.loop.dt or 1.0)
        is_self_regulating = np.isfinite(steady_gain(net)).all()
        slowness = 1 / (fragility.grid.omega[fragility.crossover] * plant_time)
        if is_self_regulating and slowness > MAX_SLOWNESS and (net.has_delay or len(modes(net))):
            text = (
                f"A loop is in effect off: it takes more than {MAX_SLOWNESS:g} times as long as "
                "the plant to settle."
            )
            advice = "Check its gain and the signals' units; in tune, give scale='auto'."
            return Finding("offset", "warning", text, advice)
        return Finding("offset", "ok", "None after a step in a set point or a load.")
    if p > m and rejects_loads:
        text = f"{m} input(s) cannot hold {p} outputs, so the steady state is a compromise."
        return Finding("offset", "note", text, "Set that compromise with output_weight.")
    if follows_setpoints:
        text = f"A unit input load leaves an offset of {np.abs(after_load).max():.3g}."
        advice = "The plant's own integrator does not remove it. Add integral action."
        return Finding("offset", "warning", text, advice)
    worst = loop.plant.output_labels[int(by_output.argmax())]
    text = f"After a step disturbance, {worst} keeps an offset of {100 * by_output.max():.3g} %."
    advice = "Add integral action."
    if isinstance(loop.controller, Controller) and loop.controller.method == "predictive_imc":
        advice = "Keep offset_compensation on."
    return Finding("offset", "warning", text, advice)


def check_ringing(loop: ReviewedLoop) -> Finding:
    """How far the inputs travel after a set-point step, and whether they zigzag."""
    parts, columns = loop.fragility.loop, loop.fragility.scales[1]
    CS = make_proper(wiring.close_loop(parts.controller, parts.plant))
    if not CS.is_proper:
        text = "An unfiltered derivative answers a step with an impulse."
        advice = "Filter the derivative, as PID(..., tf=td/10) does."
        return Finding("ringing", "note", text, advice)
    if parts.dt:
        u = input_steps(CS, columns)
    else:
        time = np.linspace(0, settling_time(CS), STEP_POINTS)
        steps = np.eye(CS.ninputs)[:, :, None] * np.ones(STEP_POINTS)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # 1 % is enough
            u = held_response(CS, time, steps) / columns[:, None, None]
    reverses = zigzag(u) > REVERSING
    if isinstance(loop.controller, Controller):  # the set point may have a path of its own
        law = design_of("controller", loop.controller).law
        u = input_steps(loop_response(parts.plant, law, ["setpoint"], ["applied"]), columns)
    ratio = variation_ratio(u)
    text = f"After a set-point step an input travels {ratio:.3g} times its own peak"
    if reverses:
        advice = (
            "The controller cancels a zero near z = -1, which wears valves and makes outputs "
            "ripple between samples. Use imc with factorization='auto', or add move weight."
        )
        if loop.is_tuned:
            advice = "That wears valves. Use a longer dt, or a lower noise_gain in tune."
        return Finding("ringing", "warning", f"{text}, reversing from sample to sample.", advice)
    if ratio <= RINGING:
        return Finding("ringing", "ok", f"{text}.")
    return Finding("ringing", "warning", f"{text}.", f"It oscillates. {loop.slow_down}")


def check_truncation(loop: ReviewedLoop) -> Finding:
    """Whether the controller's internal model ends before the plant has settled."""
    controller = loop.controller
    model = (
        design_of("controller", controller).model if isinstance(controller, Controller) else None
    )
    if not isinstance(controller, Controller) or model is None:
        return Finding("truncation", "ok", "The controller holds no model that is cut off.")
    if share := controller.info.get("truncated", 0.0):
        text = f"terms={controller.settings['terms']} cuts off {share:.2%} of the response."
        if share > TRUNCATED_SHARE:
            return Finding("truncation", "warning", text, "Use terms=None, or more terms.")
        return Finding("truncation", "ok", text)
    length = 0 if len(modes(model)) else int(settling_time(model)) // 2
    if length >= MEASURED_TERMS:
        pulses = pulse_response(model, length) * np.outer(*loop.fragility.scales)[:, :, None]
        late = np.abs(pulses[..., int(0.8 * length) + 1 :].sum(axis=2)).max()
        final = np.abs(pulses.sum(axis=2)).max()
        if np.count_nonzero(pulses) >= MEASURED_TERMS / 2 and late > UNSETTLED_SHARE * final:
            text = f"The measured response moves {late / final:.0%} in its last fifth."
            return Finding("truncation", "warning", text, "Record it for longer, or fit a model.")
    return Finding("truncation", "ok", "Nothing is cut off the internal model.")


def check_noise(loop: ReviewedLoop) -> Finding:
    """The peak gain from measurement to input, relative to that gain in the steady state."""
    fragility = loop.fragility
    if fragility.margins.noise_gain == np.inf:
        text = "The gain from measurement to input grows without bound."
        return Finding("noise gain", "warning", text, "Filter the derivative.")
    rows, columns = fragility.scales
    gains = two_norms(fragility.grid.CS / np.outer(columns, rows))
    needed, where = gains[0], "at rest"
    integrates = not np.isfinite(steady_gain(fragility.loop.plant)).all()
    if (
        integrates and needed < gains[fragility.crossover] / EXCESSIVE_NOISE_RATIO
    ):  # it needs none at rest
        needed, where = gains[fragility.crossover], "at its crossover"
    ratio = gains.max() / needed if needed else 1.0
    text = (
        f"Up to {fragility.margins.noise_gain:.3g} from measurement to input, {ratio:.3g} times "
        f"the gain {where}."
    )
    if ratio <= HIGH_NOISE_RATIO:
        return Finding("noise gain", "ok", text)
    advice = f"That suits only a quiet measurement. {loop.slow_down}"
    return Finding(
        "noise gain", "warning" if ratio > EXCESSIVE_NOISE_RATIO else "note", text, advice
    )
