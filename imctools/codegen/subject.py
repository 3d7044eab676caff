"""What is exported: one controller or a cascade of two, with its limits and its signals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._network.network import Network
from .._numerics.arrays import Floats
from ..controller.cascade import Cascade, design_of_cascade
from ..controller.cascade_design import CascadeDesign
from ..controller.controller import LinearRunnable
from ..controller.design import Design, design_of
from ..controller.limits import (
    LimitArrays,
    Limits,
    SensorRange,
    SignalLabels,
    limit_arrays,
    no_limits,
    sensor_limits,
)
from ..controller.running import Runnable, Running
from ..models.convert import Names, SystemLike, names_of
from ..models.delay_system import as_system
from ..models.plant import Units, units_of
from ..models.sampled_model import sample_model
from .blocks import Blocks, blocks_of

SHOWN_VALUES = 6  # of one setting, in the heading
TUNING_BOUNDS = ("ms", "worst_ms", "noise_gain")


@dataclass(frozen=True)
class ExportedLoop:
    """One controller. `plant` is the sampled model on which to check it, if there is one."""

    design: Design
    limits: LimitArrays
    sensor_low: Floats
    sensor_high: Floats
    plant: Network | None

    @cached_property
    def blocks(self) -> Blocks:
        return blocks_of(self.design)


@dataclass(frozen=True)
class Subject:
    """The checked arguments of `export`.

    `loops` holds one controller, or the outer and the inner one of the `cascade`.
    """

    controller: LinearRunnable | Cascade
    loops: list[ExportedLoop]
    cascade: CascadeDesign | None
    labels: SignalLabels
    units: Units
    limits: Limits | None
    sensor_range: SensorRange | None

    @property
    def dt(self) -> float:
        return self.loops[-1].design.dt

    @property
    def setpoints(self) -> list[str]:
        """The outputs that have a set point."""
        return self.labels.outputs[: self.loops[0].design.noutputs]

    @property
    def sampling_time(self) -> str:
        return self._duration(self.dt)

    @property
    def description(self) -> list[str]:
        """For each loop, the function that designed it and that function's settings."""
        if self.cascade is None:
            return [_design_call(self.loops[0].design)]
        outer, inner = (loop.design for loop in self.loops)
        return [
            f"outer loop, every {self._duration(outer.dt)}: {_design_call(outer)}",
            f"inner loop, every {self._duration(inner.dt)}: {_design_call(inner)}",
        ]

    def _duration(self, time: float) -> str:
        unit = self.units.time or "(in the unit of time of the model)"
        return f"{time:.12g} {unit}"


def subject_of(
    controller: Any,
    limits: Limits | None,
    sensor_range: SensorRange | None,
    model: SystemLike | None,
) -> Subject:
    """Check the arguments of `export`."""
    if isinstance(controller, Cascade):
        return _cascade(controller, limits, sensor_range, model)
    _require_linear(controller)
    design = design_of("controller", controller)
    plant = design.model
    if model is not None:
        sampled = sample_model(model, design.dt)
        design = replace(design, names=_names_with(model, design.names, design.labels))
        plant = sampled.network
    labels = design.labels
    sensors = sensor_limits(sensor_range, labels, np.zeros(design.noutputs))
    loop = ExportedLoop(design, limit_arrays(limits, labels) or no_limits(labels), *sensors, plant)
    units = _merged_units([design.units], model)
    return Subject(LinearRunnable(design), [loop], None, labels, units, limits, sensor_range)


def _require_linear(controller: object) -> None:
    if isinstance(controller, Running):
        raise TypeError(
            "controller is a run. Give the controller that it was started from, and its limits: "
            "the exported code starts at an operating point of its own."
        )
    if isinstance(controller, Runnable) and not isinstance(controller, ct.LTI):
        raise TypeError(
            f"controller ({type(controller).__name__}) is not linear: mpc solves a quadratic "
            "program at each step and the self-tuner estimates a model, and neither is exported. "
            "If it needs no zones or prices, export controller.linearize(), its fixed linear law. "
            "That has no limits, so give those of the inputs as limits=."
        )


def _names_with(model: SystemLike, own: Names, labels: SignalLabels) -> Names:
    """The controller's names for the plant's signals, or else the model's."""
    system = as_system("model", model)
    if system.shape != (len(labels.outputs), len(labels.inputs)):
        raise ValueError(
            f"model has {system.ninputs} input(s) and {system.noutputs} output(s), but the "
            f"controller drives {len(labels.inputs)} from {len(labels.outputs)} measurement(s). "
            "Give the model that it was designed for."
        )
    given = names_of(system)
    for ours, theirs in zip(own, given, strict=True):
        if ours and theirs and ours != theirs and set(ours) & set(theirs):
            raise ValueError(
                f"model has the signals {theirs}, and the controller has {ours}. Put them in the "
                "controller's order, as in model[outputs, inputs]."
            )
    return Names(own.inputs or given.inputs, own.outputs or given.outputs)


def _cascade(
    controller: Cascade,
    limits: Limits | None,
    sensor_range: SensorRange | None,
    model: SystemLike | None,
) -> Subject:
    design = design_of_cascade(controller)
    if model is not None:
        inputs, outputs = _names_with(model, design.names, design.labels)
        outer = replace(design.outer, names=Names(None, outputs and outputs[:1]))
        inner = replace(design.inner, names=Names(inputs, outputs and outputs[1:]))
        design = CascadeDesign(outer, inner, design.outer_limits)
    low, high = sensor_limits(sensor_range, design.labels, np.zeros(2))
    loops = []
    parts = (design.named_outer, design.outer_limits), (design.named_inner, limits)
    for output, (part, bounds) in enumerate(parts):
        read = np.append(output, 2 + design.disturbances_of(part))
        arrays = limit_arrays(bounds, part.labels) or no_limits(part.labels)
        loops.append(ExportedLoop(part, arrays, low[read], high[read], part.model))
    units = _merged_units([design.outer.units, design.inner.units], model)
    return Subject(Cascade(design), loops, design, design.labels, units, limits, sensor_range)


def _merged_units(known: list[Units], model: SystemLike | None) -> Units:
    """What the designs know of the units, and what the model adds."""
    if model is not None:
        known = [units_of(model), *known]
    signals = {name: unit for one in known for name, unit in one.signals.items()}
    return Units(next((one.time for one in reversed(known) if one.time), ""), signals)


def _design_call(design: Design) -> str:
    settings: dict[str, Any] = dict(design.settings)
    if design.method == "imc" and "asked" in design.info:
        # Its filter was optimized, so the settings of `imc` would give another controller.
        asked = dict(design.info["asked"])
        bounds = (f"{key}={_abbreviated(asked[key])}" for key in TUNING_BOUNDS if key in asked)
        return f"imc with an optimized filter, from tune({', '.join(bounds)})"
    if "filter_time" in design.info:  # the same filter as alpha, in the more familiar terms
        settings["filter_time"] = design.info["filter_time"]
    shown = (f"{key}={_abbreviated(value)}" for key, value in settings.items() if value is not None)
    return f"{design.method}({', '.join(shown)})"


def _abbreviated(value: Any) -> str:
    if isinstance(value, str | bool | int):
        return str(value)
    if isinstance(value, ct.InputOutputSystem):
        return type(value).__name__
    if isinstance(value, float):
        return f"{value:.6g}"
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(items, list | tuple):
        return _abbreviated(items) if isinstance(value, np.ndarray) else type(value).__name__
    shown = [*map(_abbreviated, items[:SHOWN_VALUES]), *["..."] * (len(items) > SHOWN_VALUES)]
    return shown[0] if len(shown) == 1 else f"[{', '.join(shown)}]"
