"""Objects as the content of a saved file. docs/files.md gives the format.

The keys of plain records are those that the newest reader lists. If a class gains a field that has
no key there, saving it fails, and the format needs a new version.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import control as ct
import numpy as np

from .._network.stepper import Memory
from ..adaptive.tuner import SelfTuner
from ..constrained.controller import MPC
from ..constrained.design import PRICES, SOLVER_LIMITS
from ..constrained.unit import Unit
from ..controller.cascade import Cascade, design_of_cascade
from ..controller.cascade_running import RunningCascade, cascade_state_of, parts_of
from ..controller.controller import Controller
from ..controller.design import Design, design_of
from ..controller.limits import Limits, overlaid
from ..controller.running import Running, checkpoint_of, law_of
from ..design.classical.pid import PID, model_units
from ..models.convert import is_default_name, network_of, plant_names_of
from ..models.delay_system import DelaySystem
from ..models.plant import Plant, Units
from ..models.time_units import stated_time_unit
from ..models.uncertainty import Uncertainty
from .decoding import RecordFormat
from .version_2 import BUILDERS

RECORDS = {
    one.kind: (tag, one.keys) for tag, one in BUILDERS.items() if isinstance(one, RecordFormat)
}
LIMIT_KEYS = "u_min u_max du_max y_min y_max"
UNCERTAINTY_KEYS = (
    "gain tau delay absolute_gain absolute_tau absolute_delay actuator together models"
)
PLANT_KEYS = "description source time_unit units disturbance_model suggested_dt uncertainty"


def encode_whole(obj: Any) -> tuple[int, dict[str, Any]]:
    """The oldest format version that holds all that an object does, and the file's content.

    Inside another object a `Unit` is a plain `Plant`, and a PID or a plain `DelaySystem` has that
    object's units.
    """
    if isinstance(obj, Unit):
        operation = _attributes(obj, "limits operating_point mpc_options")
        return 2, _tagged("unit", plant=obj, **operation)
    if isinstance(obj, PID) and (units := model_units(obj)).time:
        return 2, _tagged("tuned_pid", pid=obj, units=_units(units))
    if isinstance(obj, MPC) and obj.settings.keys() & {*PRICES, *SOLVER_LIMITS}:
        return 2, encode(obj)
    if isinstance(obj, DelaySystem) and not isinstance(obj, Plant) and stated_time_unit(obj):
        return 1, encode(obj) | {"plant": encode({"time_unit": stated_time_unit(obj)})}
    return (2 if isinstance(obj, Running | Cascade) else 1), encode(obj)


def encode(value: Any) -> Any:
    """A value as the lists, dicts, numbers and text of JSON."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"is": "float", "value": str(value)}
    if isinstance(value, np.ndarray):
        return _array(value)
    if isinstance(value, Design) and value.units != Units():
        info: Any = {**value.info, "units": _units(value.units)}
        value = replace(value, info=info)
    if type(value) in RECORDS:
        tag, keys = RECORDS[type(value)]
        parts = value
        if is_dataclass(value):
            saved = [one.name for one in fields(value) if one.metadata.get("saved", True)]
            parts = [getattr(value, name) for name in saved]
        return _tagged(tag, **dict(zip(keys.split(), parts, strict=True)))
    if isinstance(value, Limits):
        return _tagged("limits", **_attributes(value, LIMIT_KEYS))
    if isinstance(value, Uncertainty):
        return _tagged("uncertainty", **_attributes(value, UNCERTAINTY_KEYS))
    if isinstance(value, Memory):
        return _tagged("stepper", network=value.recursion.network, memory=value.values)
    if isinstance(value, Mapping):
        return {"is": "table", "items": {key: encode(one) for key, one in value.items()}}
    if isinstance(value, list):
        return [encode(one) for one in value]
    if isinstance(value, tuple):
        return _tagged("tuple", items=list(value))
    if isinstance(value, Cascade):
        return _tagged("cascade", design=design_of_cascade(value))
    if isinstance(value, RunningCascade):
        design, outer, inner = parts_of(value)
        progress = _attributes(cascade_state_of(value), "phase unmet")
        return _tagged("cascade_run", of=design, outer=outer, inner=inner, **progress)
    if isinstance(value, Running):
        return _run(value)
    if isinstance(value, MPC):
        return _tagged("mpc", problem=law_of(value).design)
    if isinstance(value, SelfTuner):
        return _tagged("self_tuner", recipe=law_of(value).design)
    if isinstance(value, PID):
        return _tagged("pid", **_attributes(value, "kc ti td tf"), names=plant_names_of(value))
    if isinstance(value, DelaySystem | ct.StateSpace | ct.TransferFunction):
        return _system(value)
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _tagged(tag: str, /, **parts: Any) -> dict[str, Any]:
    return {"is": tag} | {key: encode(value) for key, value in parts.items()}


def _attributes(record: object, keys: str) -> dict[str, Any]:
    return {key: getattr(record, key) for key in keys.split()}


def _units(units: Units) -> dict[str, Any]:
    signals = {name: str(unit) for name, unit in units.signals.items() if unit}
    return {"time": str(units.time or ""), "signals": signals}


def _array(array: np.ndarray) -> dict[str, Any]:
    flat = np.ascontiguousarray(array).ravel()
    if array.dtype.kind == "c":
        flat = flat.view(float)
    values = [one if math.isfinite(one) else str(one) for one in flat.tolist()]
    return {"is": "array", "kind": array.dtype.kind, "shape": array.shape, "values": values}


def _run(running: Running) -> dict[str, Any]:
    setup, state, limits, steps = checkpoint_of(running)
    by_position = None if limits is None else overlaid(Limits(), limits, setup.law.labels)
    fixed = _attributes(setup, "u0 y0 d0 sensor_low sensor_high")
    return _tagged(
        "run", of=setup.law.design, state=state, limits=by_position, steps=steps, **fixed
    )


def _system(sys: ct.LTI) -> dict[str, Any]:
    name = None if is_default_name(sys.name) else sys.name
    labels = {"name": name, "inputs": sys.input_labels, "outputs": sys.output_labels}
    if isinstance(sys, Controller):
        return _tagged("controller", design=design_of("obj", sys), **labels)
    if isinstance(sys, DelaySystem):
        plant = _attributes(sys, PLANT_KEYS) if isinstance(sys, Plant) else None
        return _tagged("delay_system", network=network_of(sys), plant=plant, **labels, dt=sys.dt)
    if isinstance(sys, ct.StateSpace):
        matrices = [sys.A, sys.B, sys.C, sys.D]
        states = sys.state_labels
        return _tagged("state_space", matrices=matrices, states=states, **labels, dt=sys.dt)
    polynomials = [sys.num_array.tolist(), sys.den_array.tolist()]
    return _tagged("transfer_function", polynomials=polynomials, **labels, dt=sys.dt)
