"""A controller's settings as an engineer enters them: by name, with units and the action."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..assessment.wording import duration, number, signal_unit
from ..controller.controller import Controller
from ..controller.design import design_of
from ..design.classical.block_settings import dialect_of
from ..design.classical.pid import PID
from ..design.classical.pid_block import PIDBlock
from ..models.convert import network_of
from ..models.delay_system import DelaySystem, as_system
from ..models.responses import settling_time

DIGITS = 4
METHODS = {
    "imc": "internal model control (IMC)",
    "predictive_imc": "predictive IMC",
    "dmc": "dynamic matrix control (DMC)",
    "mac": "model algorithmic control (MAC)",
    "mac_lqc": "MAC with a linear-quadratic law",
    "mpc": "model predictive control with limits (MPC)",
    "smith_predictor": "Smith predictor",
    "ogunnaike_ray": "multivariable Smith predictor",
    "velocity_pi": "PI in velocity form",
    "self_tuner": "self-tuning control",
    "plain": "a given linear controller",
}
LABELS = {
    "alpha": "filter pole",
    "setpoint_time": "set-point filter time",
    "horizon": "horizon in samples",
    "phi": "zero",
    "primary": "primary controller",
}
TIMES = ("filter_time", "setpoint_time")
PER_INPUT = ("move_weight", "input_weight")


def method_facts(model: DelaySystem, controller: Controller) -> list[tuple[str, str]]:
    """The method, its settings and its action."""
    loops = pid_loops(model, controller)
    method = METHODS.get(controller.method, controller.method.replace("_", " "))
    if loops:
        method = f"{'PID' if any(pid.td for *_, pid in loops) else 'PI'} in ideal (ISA) form"
    sentences = [method, f"Sampling time: {duration(controller.dt, model, 6)}"]
    if "factorization" in controller.settings:
        sentences.append(f"Factorization: {controller.settings['factorization']}")
    facts = [("Method", ". ".join(sentences))]
    for name, block in controller.info.get("feedforward", {}).items():
        times = (f"{key} {duration(block[key], model, DIGITS)}" for key in ("lead", "lag", "delay"))
        words = ", ".join([f"gain {number(block['gain'], DIGITS)}", *times])
        facts.append(("Feedforward", f"from {name}: {words}"))
    if "feedforward" not in controller.info:
        facts += feedforward_facts(design_of("controller", controller).disturbances)

    weight = controller.settings.get("setpoint_weight")
    for y, u, pid in loops:
        words = pid_settings(model, y, u, pid)
        if weight is not None:
            words += f", set-point weight {number(weight)}"
        if len(loops) > 1:
            facts.append((f"{y} by {u}", f"{action(pid.kc)} action, {words}"))
        else:
            facts += [("Settings", words), ("Action", _explained(pid.kc, y, u))]
    if "block" in controller.info:
        block = PIDBlock(**controller.info["block"])
        facts.append(("To type in", f"{block.settings(controller)}. {describe_block(block)}"))
    if loops:
        return facts
    if settings := _settings(model, controller):
        facts.append(("Settings", "; ".join(settings)))
    return [*facts, ("Action", _actions(model, controller))]


def feedforward_facts(disturbances: Sequence[str]) -> list[tuple[str, str]]:
    """The disturbances that a model-based design must be given at each step, if there are any."""
    if not disturbances:
        return []
    return [("Feedforward", f"from {', '.join(disturbances)}, by the disturbance model")]


def pid_loops(model: DelaySystem, controller: Controller) -> list[tuple[str, str, PID]]:
    """The output, the input and the PID of each loop; none if it is not made of PIDs."""
    if not controller.pid:
        return []
    if isinstance(controller.pid, PID):
        return [(model.output_labels[0], model.input_labels[0], controller.pid)]
    pairs = zip(controller.settings["pairs"], controller.pid, strict=True)
    return [(y, u, pid) for (y, u), pid in pairs]


def pid_settings(model: DelaySystem, y: str, u: str, pid: PID) -> str:
    """The ideal form's settings. The gain's sign is left to the action, as in a plant's block."""
    unit = f"{signal_unit(model, u) or f'of {u}'} per {signal_unit(model, y) or f'unit of {y}'}"
    words = [f"gain {number(abs(pid.kc), DIGITS)} {unit}"]
    if pid.ti < np.inf:
        words.append(f"integral time {duration(pid.ti, model, DIGITS)}")
    if pid.td:
        words.append(f"derivative time {duration(pid.td, model, DIGITS)}")
        words.append(f"derivative filter {duration(pid.tf, model, DIGITS) if pid.tf else 'none'}")
    return ", ".join(words)


def describe_block(block: PIDBlock) -> str:
    dialect = dialect_of(block)
    kind = f"the {block.form} block" if dialect.is_preset else f"a block in {block.form} form"
    scale = "in engineering units"
    if block.pv_range and block.op_range and not dialect.is_preset:
        ranges = "PV {:g} to {:g}, output {:g} to {:g}".format(*block.pv_range, *block.op_range)
        scale = f"in percent of span ({ranges})"
    acts_on = block.proportional_on
    path = f"on the {acts_on}" if isinstance(acts_on, str) else f"with set-point weight {acts_on:g}"
    return f"For {kind}, {scale}, scanned every {block.scan:g} s, with P {path}."


def action(gain: float) -> str:
    """The action of a controller with this gain from ``r - y``, as plants name it."""
    return "reverse" if gain > 0 else "direct"


def _explained(gain: float, y: str, u: str) -> str:
    return f"{action(gain)}: {u} {'falls' if gain > 0 else 'rises'} when {y} rises"


def _actions(model: DelaySystem, controller: Controller) -> str:
    """The action of each element of a model-based controller, near steady state."""
    samples = settling_time(network_of(model)) / (1 if model.dt else controller.dt)
    near_one = np.exp(1e-3 / samples)  # a real z, at which an integrator's gain is finite
    gains = as_system("controller", controller)(near_one, squeeze=False).real
    if gains.shape == (1, 1):
        return _explained(gains.item(), model.output_labels[0], model.input_labels[0])
    inputs = []
    for u, row in zip(model.input_labels, gains, strict=True):
        each = zip(model.output_labels, row, strict=True)
        inputs.append(f"{u}: {', '.join(f'{action(gain)} on {y}' for y, gain in each if gain)}")
    return "; ".join(inputs)


def _settings(model: DelaySystem, controller: Controller) -> list[str]:
    """The options of a model-based design, but for those that are switched off."""
    settings = dict(controller.settings)
    settings.pop("factorization", None)
    found = []
    if controller.method == "imc" and "asked" in controller.info:
        # Its Youla parameter has many terms, so the other settings would give another controller.
        found.append("an optimized filter, held in the saved controller")
        settings = {"setpoint_time": settings.get("setpoint_time")}
    if np.all(np.equal(settings.get("output_weight", 0), 1)):
        del settings["output_weight"]
    if "filter_time" in controller.info:  # the same filter, in the more familiar terms
        settings.pop("alpha", None)
        settings = {"filter_time": controller.info["filter_time"], **settings}
    for key, value in settings.items():
        label = LABELS.get(key, key.replace("_", " "))
        if key == "primary":
            found.append(f"{label} ({_primary(model, value)})")
        elif value is True or isinstance(value, str):
            found.append(f"{label} {'on' if value is True else value}")
        elif value is not None and np.any(value):
            found.append(f"{label} {_values(model, key, value)}")
    return found


def _primary(model: DelaySystem, primary: object) -> str:
    """The controller inside a Smith predictor."""
    if isinstance(primary, PID):
        return pid_settings(model, model.output_labels[0], model.input_labels[0], primary)
    if not isinstance(primary, Controller):
        return "as given"
    loops = [pid_settings(model, *loop) for loop in pid_loops(model, primary)]
    return "; ".join(loops or _settings(model, primary)) or "as given"


def _values(model: DelaySystem, key: str, value: ArrayLike) -> str:
    """A numeric setting, by signal if the signals differ in it."""
    values = np.asarray(value, float)
    if key == "moves":  # a count, or the lengths of blocks
        return ", ".join(map(number, values.flat))
    if values.ndim > 1 and not np.ptp(values, axis=0).any():  # the same all along the horizon
        values = values[0]
    shown = [
        duration(one, model, DIGITS) if key in TIMES else number(one, DIGITS) for one in values.flat
    ]
    names = model.input_labels if key in PER_INPUT else model.output_labels
    if len(set(shown)) == 1:
        return shown[0]
    if len(shown) != len(names):
        return f"from {number(values.min())} to {number(values.max())}"
    return ", ".join(f"{one} for {name}" for one, name in zip(shown, names, strict=True))
