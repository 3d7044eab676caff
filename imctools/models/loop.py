"""Bring a plant and a controller to one time base, with matching sizes."""

from dataclasses import dataclass
from typing import Any

from .._numerics import wiring
from .._numerics.network import Network
from .convert import describe_time_base, require_proper, time_base_of, to_network
from .delay_system import as_system
from .sampling import resolve_dt, sampled


@dataclass(frozen=True)
class Loop:
    """The two halves of a loop; `dt` is 0 if both are continuous."""

    plant: Network
    controller: Network
    dt: float
    inputs: list[str]
    outputs: list[str]


def connect(plant: Any, controller: Any) -> Loop:
    """Sample a continuous plant at a discrete controller's dt. A number acts on each channel."""
    system = as_system("plant", plant)
    dt = loop_dt(system.dt, time_base_of(controller))
    law = to_network("controller", controller, dt)
    if not hasattr(controller, "dt") and law.ninputs == law.noutputs == 1:
        law = wiring.diagonal([law] * system.noutputs)
    check_sizes(system.shape, (law.noutputs, law.ninputs))
    net = system._network
    if dt:
        net, law = sampled("plant", net, dt), require_proper("controller", law)
    return Loop(net, law, dt, system.input_labels, system.output_labels)


def loop_dt(plant: float | bool | None, controller: float | bool | None) -> float:
    """The sampling time of a loop, from the time bases of its halves."""
    if plant and controller == 0:
        raise ValueError(
            f"plant is {describe_time_base(plant)} but controller is continuous. "
            "Sample the controller with c2d(controller, dt)."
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
