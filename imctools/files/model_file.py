"""Hand-written model files in TOML; docs/files.md gives the format."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import control as ct
import numpy as np

from .._network import wiring
from .._network.minimal import merge_nondecaying_modes
from .._numerics import checks
from ..constrained.unit import Unit
from ..controller.limits import Limits, SignalLabels, limit_arrays
from ..models.constructors import fopdt, sopdt, with_delay
from ..models.convert import Names, network_of, numbered, require_proper
from ..models.delay_system import DelaySystem, wrap
from ..models.plant import Plant
from ..models.uncertainty import RANGES, Uncertainty, plant_set

# Far more than is ever written by hand, and little enough to be read in a moment.
MAX_BYTES = 2_000_000
MAX_SIGNALS = 100  # which also bounds the length of a polynomial

_LAGS = ("gain", "tau", "tau2", "delay")
_RATIO = ("num", "den", "delay")
_DYNAMICS = (*_LAGS, "num", "den", "element", "inputs")
_TEXTS = ("name", "description", "source", "time_unit")
_OTHERS = ("outputs", "units", "suggested_dt", "disturbance", "uncertainty")
_OPERATION = ("limits", "operating_point", "mpc")
_PER_INPUT = ("move_weight", "input_target", "input_weight", "input_price")
_PER_OUTPUT = ("output_weight", "limit_weight", "limit_rank", "setpoint_rank", "output_price")
_PLAN = ("horizon", "moves", "max_iterations", "time_limit")


def read_model(text: str, name: str) -> Plant:
    """The model in the text of a file. `name` is used if the file gives none."""
    if len(text) > MAX_BYTES:
        raise ValueError(f"The file is larger than the limit of {MAX_BYTES:,} bytes for a model.")
    try:
        return _plant(tomllib.loads(text.replace("\xa0", " ")), name)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"it is not valid TOML: {error}. Write numbers with a decimal point, as in 0.5, "
            "and text in straight double quotes."
        ) from None


def _plant(table: dict[str, Any], stem: str) -> Plant:
    _check_keys(table, (*_DYNAMICS, *_TEXTS, *_OTHERS, *_OPERATION))
    texts = {key: _text(key, table.get(key, "")) for key in _TEXTS}
    system = _system(table, table.get("outputs"))
    disturbance = None
    if "disturbance" in table:
        try:
            _check_keys(table["disturbance"], _DYNAMICS)
            disturbance = _system(table["disturbance"], system.output_labels, prefix="d")
        except (ValueError, TypeError) as error:
            raise ValueError(f"in [disturbance], {error}") from None
    signals = system.input_labels + system.output_labels
    units = table.get("units", {})
    _check_keys(units, signals + (disturbance.input_labels if disturbance else []), "[units]")
    dt = table.get("suggested_dt")
    plant = Plant(
        system,
        name=(texts["name"] or stem).replace(".", "_"),
        description=texts["description"],
        source=texts["source"],
        time_unit=texts["time_unit"],
        units={key: _text(f"units.{key}", value) for key, value in units.items()},
        disturbance_model=disturbance,
        suggested_dt=None if dt is None else checks.positive("suggested_dt", dt),
        uncertainty=_uncertainty(table["uncertainty"], system) if "uncertainty" in table else None,
    )
    if not table.keys() & set(_OPERATION):
        return plant
    limits, point, options = (table.get(key, {}) for key in _OPERATION)
    return Unit(plant, _limits(limits, plant), _point(point, plant), _mpc_options(options, plant))


def _limits(table: Any, plant: Plant) -> Limits:
    kinds = [kind.name for kind in fields(Limits)]
    _check_keys(table, kinds, "[limits]")
    labels = SignalLabels(plant.input_labels, plant.output_labels, [])
    try:
        sides = {kind: labels.outputs if kind[0] == "y" else labels.inputs for kind in kinds}
        limits = Limits(**{key: _by_name(key, table[key], sides[key]) for key in table})
        limit_arrays(limits, labels, on_outputs=True)
    except (ValueError, TypeError) as error:
        raise ValueError(f"in [limits], {error}") from None
    return limits


def _point(table: Any, plant: Plant) -> dict[str, float]:
    """The operating point, which names every input and output if it names any."""
    signals = plant.input_labels + plant.output_labels
    loads = plant.disturbance_model.input_labels if plant.disturbance_model else []
    _check_keys(table, signals + loads, "[operating_point]")
    if table and (missing := [name for name in signals if name not in table]):
        raise ValueError(f"[operating_point] has no value for {missing[0]!r}. Give every signal's.")
    return {name: _number(f"operating_point.{name}", value) for name, value in table.items()}


def _mpc_options(table: Any, plant: Plant) -> dict[str, Any]:
    _check_keys(table, (*_PLAN, *_PER_INPUT, *_PER_OUTPUT), "[mpc]")
    options = {}
    try:
        for key, value in table.items():
            if key in _PLAN:
                _refuse_booleans(key, value)
                checks.nonnegative_array(key, value)
                options[key] = value
            else:
                names = plant.input_labels if key in _PER_INPUT else plant.output_labels
                options[key] = _by_name(key, value, names)
    except (ValueError, TypeError) as error:
        raise ValueError(f"in [mpc], {error}") from None
    return options


def _by_name(key: str, value: Any, names: list[str]) -> dict[str, float]:
    """One number, a list of them or a table by name, as a table."""
    if not isinstance(value, dict):
        values = value if isinstance(value, list) else [value] * len(names)
        if len(values) != len(names):
            raise ValueError(f"{key} has {len(values)} values. Give one for each of {names}.")
        value = dict(zip(names, values, strict=True))
    _check_keys(value, names, key)
    is_limit = key.endswith(("_min", "_max"))
    return {name: _number(f"{key}.{name}", one, finite=not is_limit) for name, one in value.items()}


def _number(key: str, value: Any, *, finite: bool = True) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{key}={checks.show(value)} must be a number.")
    return float(checks.real_array(key, value, finite=finite))


def _uncertainty(table: Any, system: DelaySystem) -> Uncertainty:
    _check_keys(table, (*RANGES, "together"), "[uncertainty]")
    try:
        for key in RANGES:
            _refuse_booleans(key, table.get(key))
        uncertainty = Uncertainty(**table)
        plant_set(system, uncertainty)  # checks the shapes
    except (ValueError, TypeError) as error:
        raise ValueError(f"in [uncertainty], {error}") from None
    return uncertainty


def _system(table: dict[str, Any], outputs: Any, prefix: str = "u") -> DelaySystem:
    """The model in a table, with its names. Inputs without names are numbered after `prefix`."""
    inputs = table.get("inputs")
    if "element" in table:
        if stray := [key for key in (*_LAGS, "num", "den") if key in table]:
            raise ValueError(f"{stray[0]} stands beside [[element]] tables. Move it into them.")
        system = _from_elements(table["element"], inputs, outputs)
    else:
        system = _dynamics(table)
    inputs = numbered(prefix, system.ninputs) if inputs is None else inputs
    return DelaySystem(system, inputs=inputs, outputs=outputs)


def _dynamics(table: Mapping[str, Any]) -> DelaySystem:
    """A matrix of lags, or one ratio of polynomials."""
    for key in table.keys() & {*_LAGS, *_RATIO}:
        values = checks.real_array(key, table[key])
        _refuse_booleans(key, table[key])
        if max(values.shape, default=1) > MAX_SIGNALS:
            raise ValueError(f"{key} has shape {values.shape}; the limit is {MAX_SIGNALS} a side.")
    delay = table.get("delay", 0.0)
    if "num" in table or "den" in table:
        if mixed := [key for key in ("gain", "tau", "tau2") if key in table]:
            raise ValueError(f"{mixed[0]} stands beside num and den. Give one form or the other.")
        _require(table, ("num", "den"))
        num, den = (np.atleast_1d(table[key]).astype(float) for key in ("num", "den"))
        if num.ndim > 1 or den.ndim > 1 or not len(num) or not den.any():
            raise ValueError(
                "num and den must be lists of coefficients in descending powers of s, and den "
                "not zero. For several elements use [[element]] tables."
            )
        system = with_delay(ct.tf(num, den, 0), delay)
        require_proper(f"num={checks.show(num)} over den={checks.show(den)}", network_of(system))
        return system
    _require(table, ("gain", "tau"))
    if "tau2" in table:
        return sopdt(table["gain"], table["tau"], table["tau2"], delay)
    return fopdt(table["gain"], table["tau"], delay)


def _from_elements(elements: Any, inputs: Any, outputs: Any) -> DelaySystem:
    """The transfer matrix of the [[element]] tables. An element that is left out is zero."""
    if not isinstance(elements, list):
        raise ValueError("element must be written as [[element]], with two brackets.")
    for key, names in (("inputs", inputs), ("outputs", outputs)):
        if not isinstance(names, list) or not 0 < len(names) <= MAX_SIGNALS:
            raise ValueError(f"[[element]] tables need {key} = a list of 1 to {MAX_SIGNALS} names.")
    zero = wiring.static(np.zeros((1, 1)), discrete=False)
    rational = [[zero] * len(inputs) for _ in outputs]
    delays = np.zeros((len(outputs), len(inputs)))
    for number, element in enumerate(elements, start=1):
        try:
            _check_keys(element, ("output", "input", *_LAGS, "num", "den"))
            _require(element, ("output", "input"))
            i = _position("output", element["output"], outputs)
            j = _position("input", element["input"], inputs)
            if rational[i][j] is not zero:
                raise ValueError(f"{outputs[i]!r} from {inputs[j]!r} is given a second time.")
            if not _dynamics(element).issiso():
                raise ValueError("an element takes single numbers, not matrices.")
            rational[i][j] = network_of(_dynamics(element | {"delay": 0}))
            delays[i, j] = checks.nonnegative("delay", element.get("delay", 0.0))
        except (ValueError, TypeError) as error:
            raise ValueError(f"in element {number}, {error}") from None
    return with_delay(wrap(merge_nondecaying_modes(wiring.grid(rational)), 0, Names()), delays)


def _position(kind: str, name: Any, names: list[Any]) -> int:
    if name not in names:
        raise ValueError(f"{kind}={checks.show(name)} is not among the {kind}s, {names}.")
    return names.index(name)


def _check_keys(table: Any, known: Sequence[str], where: str = "") -> None:
    if not isinstance(table, dict):
        raise ValueError(f"{where or 'this'} must be a table of keys, not {checks.show(table)}.")
    for key in (key for key in table if key not in known):
        close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
        if key == "dt" and "suggested_dt" in known:
            close = ["suggested_dt"]
        hint = f" Did you mean {close[0]!r}?" if close else ""
        place = f" in {where}" if where else ""
        raise ValueError(f"unknown key {key!r}{place}.{hint} The keys: {', '.join(known)}.")


def _require(table: Mapping[str, Any], keys: Sequence[str]) -> None:
    if missing := [key for key in keys if key not in table]:
        raise ValueError(f"the key {missing[0]!r} is missing; {' and '.join(keys)} are needed.")


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{key}={checks.show(value)} must be text in quotes.")
    return value


def _refuse_booleans(key: str, value: Any) -> None:
    """NumPy would read true and false as 1 and 0."""
    if any(isinstance(one, bool) for one in np.array(value, object).flat):
        raise ValueError(f"{key}={checks.show(value)} must hold numbers.")
