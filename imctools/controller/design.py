"""What defines a linear controller."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._network import wiring
from .._network.network import Network
from ..models.blocks import is_controller_list, joined_names, shared_time_base
from ..models.convert import (
    Names,
    SystemLike,
    names_of,
    require_linear,
    require_proper,
    time_base_of,
    to_network,
)
from ..models.plant import Units
from ..models.time_units import shared_time_unit, stated_time_unit
from .expectation import expectation
from .limits import SignalLabels, signal_labels
from .metadata import DesignInfo, DesignSettings
from .structure import error_law
from .windup import AntiWindup, anti_windup


@dataclass(frozen=True)
class Design:
    """A law from ``[r, y, d, applied u]`` to u, and where it came from.

    `names` and `noutputs` are the plant's. `model` is the internal model and `q` the IMC
    controller, if there are any. `load` is the model from the measured disturbances to the outputs.
    `units` are those of the model.
    """

    method: str
    dt: float
    names: Names
    noutputs: int
    law: Network
    model: Network | None = None
    q: Network | None = None
    disturbances: Sequence[str] = ()
    settings: DesignSettings = field(default_factory=lambda: DesignSettings())
    info: DesignInfo = field(default_factory=lambda: DesignInfo())
    load: Network | None = None
    units: Units = field(default_factory=Units, metadata={"saved": False})

    @cached_property
    def labels(self) -> SignalLabels:
        return signal_labels(self.names, self.noutputs, self.law.noutputs, self.disturbances)

    @cached_property
    def expectation(self) -> Network | None:
        return None if self.model is None else expectation(self.model, self.load)

    @cached_property
    def anti_windup(self) -> AntiWindup:
        return anti_windup(self.law, self.model)

    @property
    def knows_anti_windup(self) -> bool:
        """True once `anti_windup` has been worked out, which takes as long as a short run."""
        return "anti_windup" in vars(self)


class HasDesign:
    """A linear controller of this package."""

    _design: Design


def design_of(name: str, controller: SystemLike, dt: float | None = None) -> Design:
    """The design behind one of our controllers, or the law of any other discrete system.

    `name` is the argument's, for errors. `dt` serves a system that has none of its own. A list of
    controllers gives the design in which they run side by side.
    """
    if is_controller_list(controller):
        loops = {f"{name}[{k}]": one for k, one in enumerate(controller)}
        dt = dt or shared_time_base(loops)
        design = _decentralized([design_of(title, one, dt) for title, one in loops.items()])
        return replace(design, units=Units(shared_time_unit(loops)))
    if isinstance(controller, HasDesign):
        return controller._design
    require_linear(name, controller)
    dt = dt or time_base_of(controller)
    if not dt or dt is True:
        raise ValueError(
            f"{name} is not a discrete system with a sampling time. Sample it with "
            f"c2d({name}, dt), or a PID with .discrete(dt)."
        )
    net = require_proper(name, to_network(name, controller, dt))
    names = Names(names_of(controller).outputs)
    units = Units(stated_time_unit(controller))
    return Design("plain", dt, names, net.ninputs, error_law(net), units=units)


def _decentralized(loops: list[Design]) -> Design:
    """Separate loops as one design, each with its own set-point path and its own applied input."""
    disturbances = list(dict.fromkeys(name for loop in loops for name in loop.disturbances))
    w = wiring.Wiring(discrete=True)
    d = w.signal(len(disturbances))
    r = [w.signal(loop.noutputs) for loop in loops]
    y = [w.signal(loop.noutputs) for loop in loops]
    applied = [w.signal(loop.law.noutputs) for loop in loops]
    u = []
    loads = []
    for k, loop in enumerate(loops):
        measured = [disturbances.index(name) for name in loop.disturbances]
        u.append(w.through(loop.law, r[k], y[k], d[measured], applied[k]))
        load = wiring.static(np.zeros((loop.noutputs, len(d))), discrete=True)
        if loop.load is not None:
            load = wiring.product(loop.load, wiring.static(np.eye(len(d))[measured], discrete=True))
        loads.append(load)
    models = [loop.model for loop in loops if loop.model is not None]
    return Design(
        "decentralized",
        loops[0].dt,
        joined_names(loop.names for loop in loops),
        sum(loop.noutputs for loop in loops),
        w.finish(np.concatenate([*r, *y, d, *applied]), np.concatenate(u)),
        model=wiring.diagonal(models) if len(models) == len(loops) else None,
        disturbances=disturbances,
        load=wiring.stack(loads) if disturbances else None,
    )
