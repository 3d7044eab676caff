"""The result of `mpc`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import control as ct

from ..controller.controller import Controller
from ..controller.limits import Limits, overlaid
from ..controller.running import Checkpoint, Runnable
from ..errors import DesignError
from ..models.convert import HasPlantNames, Names
from .design import MPCDesign
from .law import MPCLaw
from .linear_law import with_causal_share
from .running import RunningMPC


@dataclass(frozen=True, eq=False, repr=False)
class MPC(Runnable[RunningMPC], HasPlantNames):
    """A constrained predictive controller, made by `mpc`. It never changes: its runs do.

    Attributes
    ----------
    dt : float
    limits : Limits
        Those of the design. They and the input targets are in the units of a run's u0 and y0.
    settings : mapping
        The horizon, the moves and their weights, also where `mpc` chose them; whether it previews
        the set points; and the prices and the solver's limits, if any were given.
    """

    _design: MPCDesign

    @property
    def dt(self) -> float:
        return self._design.dt

    @property
    def _time_unit(self) -> str:
        return self._design.units.time

    @property
    def _names(self) -> Names:  # type: ignore[override]
        return self._design.names

    @property
    def limits(self) -> Limits:
        return self._design.limits

    @property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self._design.settings)

    def linearize(self) -> Controller:
        """The linear law that acts while no limit is active, for analysis.

        Raises
        ------
        DesignError
            If only the limits keep the loop stable, as with prices, or with an integrating output
            in a zone.
        """
        return self._linear

    @cached_property
    def _linear(self) -> Controller:
        linear = self._design.linear
        if isinstance(linear, str):
            raise DesignError(
                f"This mpc has no stable law without its limits. {linear} Give the mpc "
                "itself to review, report, compare or simulate, which keep its limits."
            )
        return Controller(with_causal_share(linear, self._design.output_weight[-1]))

    def _law(self) -> MPCLaw:
        return MPCLaw(self._design)

    def _running(self, checkpoint: Checkpoint) -> RunningMPC:
        return RunningMPC(checkpoint)

    def _limits_with(self, limits: Limits | None) -> Limits:
        return overlaid(self.limits, limits, self._design.labels)

    def iosystem(self, name: str | None = None) -> ct.NonlinearIOSystem:
        """A run from rest as a ``control.nlsys``; see `Running.iosystem` for any other start."""
        return self.start().iosystem(name)

    def __repr__(self) -> str:
        steps, p, moves, m = self._design.forced.shape
        plan = f"dt={self.dt:g}, horizon={steps}, moves={moves}"
        return f"<MPC of {p} output(s) by {m} input(s): {plan}, {self.limits}>"


def design_of_mpc(controller: MPC) -> MPCDesign:
    return controller._design
