"""A cascade on its plant, as two loops that each have one rate.

The inner loop is closed at its own rate. Its set point is held for N samples and the outer
measurement is read once in them, so the outer controller sees a plant that is time-invariant at
the outer rate. That plant keeps every mode, raised to the power N. Closing the outer loop round it
therefore gives the eigenvalues of the whole cascade over one period, with no approximation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from .._network import wiring
from .._network.downsample import downsample
from .._network.feedback import wire_loop
from .._network.network import Network
from ..controller.cascade import Cascade, check_cascade_plant, design_of_cascade
from ..controller.cascade_design import setpoint_name
from ..controller.design import Design
from ..controller.structure import feedback_form
from ..models.convert import Names, SystemLike, names_of, network_of
from ..models.delay_system import DelaySystem, as_system, wrap
from ..models.loop import Loop
from ..models.plant import Plant
from ..models.sampling import resolve_dt, sampled
from ..models.time_units import in_time_unit, stated_time_unit


class RunawayError(ValueError):
    """A mode grows so fast that the outer loop's plant cannot be written down."""


@dataclass(frozen=True)
class CascadeLoops:
    """The loops of a cascade. `fast` is the whole plant, with the inner controller's feedback."""

    fast: Loop
    inner_design: Design
    outer_design: Design

    @property
    def ratio(self) -> int:
        return round(self.outer_design.dt / self.fast.dt)

    @cached_property
    def inner(self) -> Loop:
        """The inner loop while the outer one is open."""
        fast = self.fast
        plant, source = (wiring.select(net, [1], [0]) for net in (fast.plant, fast.source))
        return replace(fast, plant=plant, source=source, outputs=fast.outputs[1:])

    @cached_property
    def outer(self) -> Loop:
        """The outer loop round the closed inner one. Its verdict is that of the whole cascade."""
        design = self.outer_design
        plant = seen_by_outer(self.fast.plant, self.inner_design, self.ratio)
        outer, inner = self.fast.outputs
        controller = feedback_form(design.law, 1)
        return Loop(plant, plant, controller, design.dt, [setpoint_name(inner)], [outer])

    def changed(self, *, gain: float = 1.0, delay: float = 0.0) -> CascadeLoops:
        """The cascade with a factor and an added dead time at the plant's input."""
        return replace(self, fast=self.fast.changed(gain=gain, delay=delay))


def connect_cascade(plant: SystemLike, controller: Cascade) -> CascadeLoops:
    """The loops of a cascade on a user's plant, after checking that the two fit."""
    design = design_of_cascade(controller)
    system = as_system("plant", plant, controller.dt)
    check_cascade_plant(system, design.inner, design.outer)
    return CascadeLoops(fast_loop(system, design.inner), design.inner, design.outer)


def fast_loop(system: DelaySystem, inner: Design) -> Loop:
    """The whole plant at the inner rate, with the inner controller's feedback part."""
    source = network_of(system)
    dt = resolve_dt("plant", system.dt, inner.dt)
    labels = system.input_labels, system.output_labels
    return Loop(sampled("plant", source, dt), source, feedback_form(inner.law, 1), dt, *labels)


def close_inner(plant: Network, inner: Design, output: Literal["measurement", "input"]) -> Network:
    """From the inner set point to the outer measurement, or to the plant's input."""
    w = wiring.Wiring(discrete=True)
    u = w.signal(1)
    y = w.through(plant, u)
    loop = wire_loop(w, inner.law, u, y[1:])
    return w.finish(loop.setpoint, y[:1] if output == "measurement" else u)


def seen_by_outer(plant: Network, inner: Design, ratio: int) -> Network:
    """From the inner set point to the outer measurement, at one in `ratio` of the inner samples."""
    try:
        return downsample(close_inner(plant, inner, "measurement"), ratio)
    except OverflowError:
        raise RunawayError(
            "With the inner loop closed the plant is so unstable that it overflows within one "
            "sample of the outer loop. Check the inner controller's sign and gain."
        ) from None


def as_outer_plant(plant: DelaySystem, net: Network, dt: float) -> DelaySystem:
    """The outer loop's plant as a system, with the names and units of the whole `plant`."""
    outer, inner = plant.output_labels
    names = Names([setpoint_name(inner)], [outer] if names_of(plant).outputs else None)
    system = in_time_unit(wrap(net, dt, names), stated_time_unit(plant))
    if not isinstance(plant, Plant):
        return system
    signals = {outer: outer, inner: system.input_labels[0]}
    units = {signals[name]: unit for name, unit in plant.units.items() if name in signals}
    return Plant(system, units=units)
