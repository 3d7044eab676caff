"""The reader of format version 1, which is frozen: what it accepts, and its meaning, never change.

`BUILDERS`, at the end, lists each tag. Indices and sizes are checked before anything that depends
on them is allocated.
"""

import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._network.network import Network
from .._network.realize import dense_order
from .._network.stepper import Memory, Recursion
from .._numerics import checks
from .._numerics.arrays import Floats
from ..adaptive.design import TunerDesign
from ..adaptive.law import PredictorParameters, Weights
from ..adaptive.polynomials import Ratio
from ..adaptive.running import Estimate, Histories, SignalSizes, TunerState
from ..adaptive.tuner import SelfTuner
from ..constrained.controller import MPC
from ..constrained.design import PRICES, SOLVER_LIMITS, MPCDesign
from ..constrained.law import MPCState, first_state
from ..constrained.options import solver_limits
from ..constrained.targets import Ranks
from ..controller.bumpless import Transfer
from ..controller.controller import Controller
from ..controller.design import Design
from ..controller.limits import Limits, limit_arrays
from ..controller.linear import LinearState
from ..controller.running import Running
from ..controller.step import State
from ..design.classical.nearest_pid import NearestPID
from ..design.classical.pid import PID, named
from ..models.convert import Names, TimeBase, plant_names_of
from ..models.delay_system import DelaySystem, wrap
from ..models.plant import Plant, Units
from ..models.time_units import in_time_unit
from ..models.uncertainty import Uncertainty
from .decoding import Builders, RecordFormat, require, require_ports, require_shape
from .runs import resume

LARGEST_WHOLE = 2**53  # past this a float no longer tells whole numbers apart
FADE = 0.8  # of the gaps of a bumpless transfer, in each sample
MAX_PARAMETERS = 300  # of a self-tuner, which also bounds its delay


def _array(kind: str, shape: list[int], values: list[Any]) -> np.ndarray:
    flat: np.ndarray = np.array(values, float)
    if kind == "c":
        flat = flat.view(complex)
    elif kind != "f":
        require(_is_whole(flat), "an array of whole numbers holds one that is not, or is too large")
        flat = flat.astype({"i": np.intp, "b": bool}[kind])
    require(flat.shape == (math.prod(shape),), f"an array does not fill its shape {shape}")
    return flat.reshape(shape)


def _is_whole(values: Floats) -> bool:
    return bool(((np.abs(values) < LARGEST_WHOLE) & (values == np.round(values))).all())


def _check_network(net: Network) -> None:
    size = len(net.order)
    require(isinstance(net.ninputs + net.noutputs, int), "a count of signals is not whole")
    checks.count("ninputs", net.ninputs, least=0, most=size)
    ports = net.ninputs + checks.count("noutputs", net.noutputs, least=0, most=size - net.ninputs)
    require_shape((size,), order=net.order)
    require_shape((len(net.dst),), dst=net.dst, src=net.src, gain=net.gain, delay=net.delay)
    require(net.order.dtype == net.dst.dtype == net.src.dtype == np.intp, "an index is not whole")
    require((abs(net.order) <= 1).all() and not net.order[:ports].any(), "a node has a wrong order")
    is_end = (net.ninputs <= net.dst) & (net.dst < size)
    is_start = (net.src >= 0) & (net.src < size) & ~np.isin(net.src, net.outputs)
    require((is_end & is_start).all(), f"an edge has an index that is wrong for {size} nodes")
    if checks.flag("discrete", net.discrete):
        require(_is_whole(net.delay), "a delay is not a whole number of samples")


def _stepper(network: Network, memory: Floats) -> Memory:
    require_ports("a stepper's network", network, network.ninputs, network.noutputs)
    require_shape((dense_order(network),), memory=memory, finite=False)
    return Recursion(network).memory(memory.astype(float))


def _check_names(names: Names, p: int, m: int) -> None:
    for key, labels, count in (("inputs", names.inputs, m), ("outputs", names.outputs, p)):
        if labels is not None:
            checks.labels(key, labels, count)


def _delay_system(
    network: Network, plant: Any, name: str | None, inputs: Any, outputs: Any, dt: TimeBase
) -> DelaySystem:
    require(network.discrete == bool(dt), f"dt={dt} does not suit the network")
    system = wrap(network, _time_base(dt), Names(inputs, outputs), name)
    if plant is None:
        return system
    if list(plant) == ["time_unit"]:  # a system that was made from a Plant, and is none itself
        return in_time_unit(system, checked_units(plant["time_unit"], {}).time)
    return Plant(system, name=name, **plant)


def _state_space(
    matrices: list[Floats], states: Any, name: str | None, inputs: Any, outputs: Any, dt: TimeBase
) -> ct.StateSpace:
    A, B, C, D = matrices
    n, p, m = len(states), len(outputs), len(inputs)
    require(D.size == p * m and A.size == n * n, "the matrices do not fit the signals")
    labels = {"states": states, "inputs": inputs, "outputs": outputs}
    return ct.StateSpace(A, B, C, D, _time_base(dt), name=name, **labels)


def _transfer_function(
    polynomials: list[Any], name: str | None, inputs: Any, outputs: Any, dt: TimeBase
) -> ct.TransferFunction:
    num, den = polynomials
    _check_names(Names(inputs, outputs), len(num), len(num[0]))
    return ct.TransferFunction(num, den, _time_base(dt), name=name, inputs=inputs, outputs=outputs)


def _time_base(dt: TimeBase) -> TimeBase:
    if dt is not None:
        checks.nonnegative("dt", dt)
    return dt


def _pid(kc: float, ti: float, td: float, tf: float, names: Names) -> PID:
    _check_names(names, 1, 1)
    return named(PID(kc, ti, td, tf=tf), names)


def _check_design(design: Design) -> None:
    p, m, nd = design.noutputs, design.law.noutputs, len(design.disturbances)
    require(isinstance(p, int) and p > 0, "noutputs is no count")
    require_ports("law", design.law, 2 * p + nd + m, m)
    if design.model is not None:
        _check_models(design, p, m)
    if design.q is not None:
        require_ports("q", design.q, p, m)
    _check_common(design, p, m)
    require(isinstance(design.info, dict), "info is no table")


def checked_units(time: str, signals: dict[str, str]) -> Units:
    texts = time, *signals.values()
    require(all(isinstance(text, str) for text in texts), "a unit is not text")
    return Units(time, signals)


class _DesignFormat(RecordFormat):
    """A design's units, if it has any, lie in its `info`, where every release accepts them."""

    def __call__(self, **parts: Any) -> Design:
        design = super().__call__(**parts)
        units = checked_units(**design.info.pop("units", {"time": "", "signals": {}}))
        pids = design.info.get("pid")
        for pid in pids if isinstance(pids, list) else [pids]:
            if isinstance(pid, PID):
                named(pid, plant_names_of(pid), units)
        return replace(design, units=units)


def _check_models(design: Design | MPCDesign, p: int, m: int) -> None:
    require_ports("model", design.model, m, p)
    if design.load is not None or design.disturbances:
        require_ports("load", design.load, len(design.disturbances), p)


def _check_common(design: Design | MPCDesign | TunerDesign, p: int, m: int) -> None:
    checks.positive("dt", design.dt)
    _check_names(design.names, p, m)
    require(isinstance(design.settings, dict), "settings is no table")


def _controller(design: Design, name: str | None, inputs: Any, outputs: Any) -> Controller:
    _check_names(Names(inputs, outputs), design.law.noutputs, design.noutputs)
    kind = NearestPID if design.method == "nearest_pid" else Controller
    controller = kind(design, name=name)
    controller.update_names(inputs=inputs, outputs=outputs)
    return controller


def _check_mpc_design(design: MPCDesign) -> None:
    steps, p, moves, m = design.forced.shape
    require(
        design.forced.size and np.isfinite(design.forced).all(), "forced is empty or not finite"
    )
    _check_models(design, p, m)
    _check_common(design, p, m)
    require_ports("predictor", design.predictor, p + len(design.disturbances) + m, (steps + 1) * p)
    require_shape((steps, p), ahead=design.ahead, output_weight=design.output_weight)
    require(design.ahead.dtype == np.intp and design.ahead.min() >= 0, "ahead is no count")
    require_shape((moves, m), move_weight=design.move_weight)
    require_shape((m,), input_weight=design.input_weight, columns=design.columns)
    require_shape((m,), input_target=design.input_target, finite=False)
    require_shape((p,), limit_weight=design.limit_weight)
    require(limit_arrays(design.limits, design.labels, on_outputs=True), "limits is missing")
    settings = design.settings
    checks.flag("preview", settings["preview"])
    blocks = settings["moves"]
    require((len(blocks) if isinstance(blocks, list) else blocks) == moves, "moves does not fit")
    solver_limits(settings.get("max_iterations"), settings.get("time_limit"))
    require(all(settings.get(key, 1) is not None for key in SOLVER_LIMITS), "a limit is null")
    if design.has_prices:
        for key, count in zip(PRICES, (m, p), strict=True):
            require_shape((count,), **{key: settings[key]})
    if not isinstance(design.linear, str):
        require_ports("linear's model", design.linear.model, m, p)
    ranks = design.ranks
    if ranks is not None:
        require_shape((p, m), gain=ranks.gain)
        require_shape((p,), integrating=ranks.integrating, rows=ranks.rows, limit=ranks.limit_rank)
        require_shape((p,), setpoint_rank=ranks.setpoint_rank, finite=False)
        require_shape((m,), target_rank=ranks.target_rank)


def _check_tuner_design(design: TunerDesign) -> None:
    _check_common(design, 1, 1)
    checks.count("delay", design.delay, most=MAX_PARAMETERS)
    f, g, bias = design.initial
    require_shape((len(f) + len(g) + 1,), estimate=np.concatenate([f, g, [bias]]))
    require(len(f) + len(g) < MAX_PARAMETERS, "there are too many parameters")
    for polynomial in (g, *design.weights.p, *design.weights.q, *design.weights.r):
        require_shape((max(len(polynomial), 1),), polynomial=polynomial)
    for key in ("forgetting", "covariance", "bias_drift", "dead_zone"):
        checks.nonnegative(key, design.settings[key])
    SelfTuner(design).start()  # which reads the other settings


def _made_from(kind: type, design: Any, expected: type) -> Any:
    require(isinstance(design, expected), f"the {kind.__name__} holds the wrong record")
    return kind(design)


def _run(of: Any, limits: Limits | None, state: dict[str, Any]) -> Running:
    """In this version NaN marks a gap that is yet to be measured, and a run in automatic."""
    p = len(state["y0"])
    gaps = np.split(np.nan_to_num(state["gaps"]), [p])
    tracking = np.split(np.isnan(state["gaps"]), [p])
    transfer = Transfer(float(state["fade"]), FADE, gaps[0], gaps[1], tracking[0], tracking[1])
    r = np.zeros(p)
    if state["steps"]:  # the history's last row has the set point, less the gap of that sample
        eased = state["history"][(state["steps"] - 1) % len(state["history"]), :p]
        r = eased + transfer.share / FADE * transfer.setpoint_gap - state["y0"]
    is_manual = not np.isnan(state["manual"]).any()
    now = State(
        law=_law_state(of, state),
        expectation=state["expectation"],
        transfer=transfer,
        r=r,
        y=state["seen"][:p],
        d=state["seen"][p:],
        u=state["u"],
        is_manual=is_manual,
        manual_u=state["manual"] if is_manual else state["u"],
    )
    return resume(of, now, limits, state["steps"], {key: state[key] for key in ("u0", "y0", "d0")})


def _law_state(of: Any, state: dict[str, Any]) -> LinearState | MPCState | TunerState:
    if isinstance(of, Design):
        return LinearState(state["law"], state["restraint"], state["signals"], state["wanted"])
    if isinstance(of, MPCDesign):
        return first_state(of, state["predictor"], state["seen"])
    histories = "past_outputs", "past_setpoints", "weighted", "past_inputs"
    return TunerState(
        past=Histories(*(state[key] for key in histories)),
        sizes=SignalSizes(state["output_size"], state["input_size"], state["variance_bounds"]),
        estimate=Estimate(state["estimate"], state["upper"], state["diagonal"]),
        prediction_error=state["error"],
        blind=state["blind"],
        estimating=state["estimating"],
    )


BUILDERS: Builders = {
    "float": lambda value: float(value),
    "tuple": lambda items: tuple(items),
    "array": _array,
    "network": RecordFormat(
        Network, "ninputs noutputs discrete order dst src gain delay", _check_network
    ),
    "stepper": _stepper,
    "names": RecordFormat(Names, "inputs outputs"),
    "limits": Limits,  # the keys of these two are public keywords, which never change
    "uncertainty": Uncertainty,
    "delay_system": _delay_system,
    "state_space": _state_space,
    "transfer_function": _transfer_function,
    "pid": _pid,
    "controller": _controller,
    "design": _DesignFormat(
        Design,
        "method dt names noutputs law model q disturbances settings info load",
        _check_design,
    ),
    "mpc": lambda problem: _made_from(MPC, problem, MPCDesign),
    "problem": RecordFormat(
        MPCDesign,
        "dt names disturbances model load predictor forced ahead output_weight move_weight "
        "input_weight limit_weight input_target columns ranks limits linear settings",
        _check_mpc_design,
    ),
    "ranks": RecordFormat(Ranks, "gain integrating rows limit_rank setpoint_rank target_rank"),
    "self_tuner": lambda recipe: _made_from(SelfTuner, recipe, TunerDesign),
    "recipe": RecordFormat(
        TunerDesign, "dt names delay weights initial balance settings", _check_tuner_design
    ),
    "weights": RecordFormat(Weights, "p q r"),
    "ratio": RecordFormat(Ratio, "num den"),
    "parameters": RecordFormat(PredictorParameters, "f g bias"),
    "run": _run,
}
