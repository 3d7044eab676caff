"""Bring a plant and a controller to one time base, with matching sizes."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.network import Network
from .._network.retime import pull_output_delays
from .._numerics import checks
from . import convert
from .blocks import diagonal_if_list
from .convert import HasModel, SystemLike, TimeBase, describe_time_base, plant_names_of
from .delay_system import as_system
from .sampling import resolve_dt, sampled
from .time_units import stated_time_unit, warn_of_time_units


@runtime_checkable
class Startable(Protocol):
    """A controller that can be run, whether it is linear or not."""

    def start(self) -> object: ...


@dataclass(frozen=True)
class Loop:
    """The two halves of a loop; `dt` is 0 if both are continuous.

    `source` is the plant before sampling.
    """

    plant: Network
    source: Network
    controller: Network
    dt: float
    inputs: list[str]
    outputs: list[str]

    @property
    def has_continuous_delay(self) -> bool:
        return not self.dt and (self.plant.has_delay or self.controller.has_delay)

    @property
    def spare_delay(self) -> float:
        """The dead time that every path of the plant has, which a change may take away."""
        rest, delay = pull_output_delays(self.source)
        shortest = min(delay[rest.reached_from(rest.inputs)[rest.outputs]], default=0.0)
        return float(shortest * self.dt if self.source.discrete else shortest)

    def changed(self, *, gain: ArrayLike = 1.0, delay: ArrayLike = 0.0) -> "Loop":
        """The loop with factors and added dead times on the plant's inputs, one or one each.

        For a discrete plant the dead time is rounded to whole samples.
        """
        source = self.source
        discrete = source.discrete
        factors = np.diag(np.full(source.ninputs, gain, float))
        added = np.full(source.ninputs, delay, float)
        added = np.round(added / self.dt) if discrete else added
        removed = max(-added.min(), 0.0)
        if removed:  # it comes off all the outputs, and goes back on the inputs that keep it
            rest, own = pull_output_delays(source)
            shorter = wiring.delays(np.maximum(own - removed, 0), discrete=discrete)
            source = wiring.product(shorter, rest)
        change = wiring.static(factors, discrete=discrete, delay=added + removed)
        plant = source = wiring.product(source, change)
        if self.dt and added.any():
            plant = sampled("plant", source, self.dt)
        elif self.dt:  # a change of gain alone needs no new sampling
            plant = wiring.product(self.plant, wiring.static(factors, discrete=True))
        return replace(self, plant=plant, source=source)


def connect(plant: SystemLike, controller: SystemLike) -> Loop:
    """Sample a continuous plant at a discrete controller's dt.

    A number acts on each channel, and a list of controllers is a diagonal one.
    """
    controller = diagonal_if_list("controller", controller)
    controller_dt = convert.time_base_of(controller)
    if isinstance(controller, Startable) and not isinstance(controller, ct.LTI):
        raise TypeError(
            f"controller is a {type(controller).__name__}, which is not linear. "
            "Analyse its linear law, controller.linearize()."
        )
    system = as_system("plant", plant, controller_dt)
    dt = loop_dt(system.dt, controller_dt)
    law = convert.to_network("controller", controller, dt)
    if not isinstance(controller, ct.LTI | HasModel) and law.ninputs == law.noutputs == 1:
        law = wiring.diagonal([law] * system.noutputs)
        if not len(law.gain):  # 0 leaves a system of any shape as it stands
            law = wiring.static(np.zeros(system.shape[::-1]), discrete=bool(dt))
    is_row = isinstance(controller, list | tuple | np.ndarray) and np.ndim(controller) == 1
    if is_row and system.shape == (law.ninputs, law.ninputs) and not system.issiso():
        raise ValueError(
            f"controller={checks.show(controller)} is one row of gains, and plant has "
            f"{law.ninputs} inputs. For one gain in each loop, give numpy.diag(controller)."
        )
    check_sizes(system.shape, (law.noutputs, law.ninputs))
    check_order(system, controller)
    check_time_unit(system, controller)
    net = source = convert.network_of(system)
    if dt:
        net = sampled("plant", source, dt)
        convert.require_proper("controller", law)
    return Loop(net, source, law, dt, system.input_labels, system.output_labels)


def loop_dt(plant: TimeBase, controller: TimeBase) -> float:
    """The sampling time of a loop, from the time bases of its halves."""
    if plant and controller == 0:
        raise ValueError(
            f"plant is {describe_time_base(plant)} but controller is continuous. "
            "Sample the controller with c2d(controller, dt), or a PID with .discrete(dt)."
        )
    if controller is True and not plant:
        raise ValueError("controller is discrete but has no dt. Give it its sampling time.")
    if controller and controller is not True:
        return resolve_dt("plant", plant, controller)
    return float(plant or 0)


def check_sizes(plant: tuple[int, int], controller: tuple[int, int]) -> None:
    """Refuse a controller that does not fit; shapes are (outputs, inputs)."""
    if plant != controller[::-1]:
        raise ValueError(
            f"plant has {plant[1]} input(s) and {plant[0]} output(s), but controller drives "
            f"{controller[0]} input(s) from {controller[1]} error(s). Their sizes must match."
        )


def check_order(plant: ct.InputOutputSystem, controller: object) -> None:
    """Refuse a plant that has the signals of a controller's model in another order."""
    labels = {"inputs": plant.input_labels, "outputs": plant.output_labels}
    for (kind, own), wanted in zip(labels.items(), plant_names_of(controller), strict=True):
        if wanted and own != wanted and sorted(own) == sorted(wanted):
            raise ValueError(
                f"plant has the {kind} {own}, and controller was designed for the order {wanted}. "
                "Signals are wired by position: reorder them, as in plant[outputs, inputs]."
            )


def check_time_unit(plant: object, controller: object) -> None:
    """Warn if a controller was designed in another unit of time than the plant's."""
    warn_of_time_units(
        "Make the controller from a model in the plant's unit, as in block.controller(plant, ...).",
        plant=stated_time_unit(plant),
        controller=stated_time_unit(controller),
    )
