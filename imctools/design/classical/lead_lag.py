"""Feedforward through a lead-lag block, as a plant's control system has it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._network import wiring
from ..._network.network import Network
from ..._network.timing import split_delay
from ..._numerics import checks
from ...controller.controller import Controller
from ...controller.design import design_of
from ...models.convert import SystemLike
from ...models.delay_system import DelaySystem
from ...models.time_units import in_time_unit, warn_of_time_units


@dataclass(frozen=True)
class LeadLag:
    """The feedforward ``gain (lead s + 1) exp(-delay s) / (lag s + 1)``, added to an input.

    `feedforward` designs one. Make one yourself from the numbers that are typed into a plant.

    Parameters
    ----------
    gain : float
        With its sign, in the input's unit per unit of the disturbance.
    lead, lag, delay : float
        In the model's time unit.
    disturbance : str, optional
        The name of the signal that it measures.

    Attributes
    ----------
    remaining : float or None
        Of a design: the share of a step's squared error that is left, before any feedback, beside
        what the gain alone would leave. It is 0 if the block cancels the disturbance.

    Raises
    ------
    ValueError
        If a time is negative, or there is a lead without a lag.

    Examples
    --------
    >>> running = imt.LeadLag(-2, delay=1).add_to(imt.PID(1, 10).discrete(1)).start()
    >>> [running.step(0, 0, d=1) for _ in range(3)]
    [0.0, -2.0, -2.0]
    """

    gain: float
    lead: float = 0.0
    lag: float = 0.0
    delay: float = 0.0
    disturbance: str | None = field(default=None, kw_only=True)
    remaining: float | None = field(default=None, init=False, compare=False)
    _time_unit = ""  # of the models for which it was designed

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checks.number("gain", self.gain))
        for name in ("lead", "lag", "delay"):
            object.__setattr__(self, name, checks.nonnegative(name, getattr(self, name)))
        if self.disturbance is not None:
            checks.labels("disturbance", self.disturbance, 1)
        if self.lead and not self.lag:
            raise ValueError(
                f"lead={self.lead:g} with lag=0 would answer a step with an impulse. Give a lag, "
                f"such as {self.lead / 10:g}."
            )

    @property
    def system(self) -> DelaySystem:
        """The continuous block."""
        ratio = wiring.from_ratio([self.gain * self.lead, self.gain], [self.lag, 1], discrete=False)
        system = DelaySystem(wiring.product(wiring.delays(self.delay, discrete=False), ratio))
        return in_time_unit(system, self._time_unit)

    def add_to(self, controller: SystemLike) -> Controller:
        """A digital controller with this feedforward added to its output.

        Parameters
        ----------
        controller : Controller or any discrete system
            A single loop. It may have feedforward from other disturbances already.

        Returns
        -------
        Controller
            Its ``step`` takes the disturbance as ``d``. Its own law is told the applied input less
            the feedforward, so limits and manual mode still wind nothing up.

        Raises
        ------
        ValueError
            If the controller is continuous, has several loops, or already measures this
            disturbance.
        """
        design = design_of("controller", controller)
        if (design.noutputs, design.law.noutputs) != (1, 1):
            raise ValueError(
                f"controller has {design.noutputs} loops, and a lead-lag block serves one. Add it "
                "to one of a list of controllers, or use imc with a disturbance_model."
            )
        known = list(design.disturbances)
        name = self.disturbance or f"d[{len(known)}]"
        if name in known:
            raise ValueError(
                f"controller already has feedforward from {name!r}. Start from the one without."
            )
        warn_of_time_units(
            "Design both on models in one unit.",
            controller=design.units.time,
            feedforward=self._time_unit,
        )
        block = self._sampled(design.dt)
        w = wiring.Wiring(discrete=True)
        r, y, applied, own_share, u = (w.signal(1) for _ in range(5))
        d = w.signal(len(known) + 1)
        forward = w.through(block, d[-1:])
        w.link(own_share, [applied, forward], [[1.0], [-1.0]])
        w.link(u, [w.through(design.law, r, y, d[:-1], own_share), forward])
        law = w.finish(np.concatenate([r, y, d, applied]), u)

        load = None
        if design.model is not None:  # the disturbance is taken to be what the block cancels
            cancelled = wiring.product(
                design.model, block, wiring.static(-np.eye(1), discrete=True)
            )
            load = cancelled if design.load is None else wiring.grid([[design.load, cancelled]])
        numbers = {"gain": self.gain, "lead": self.lead, "lag": self.lag, "delay": self.delay}
        info = design.info.copy()
        info["feedforward"] = {**design.info.get("feedforward", {}), name: numbers}
        return Controller(
            replace(design, law=law, load=load, disturbances=[*known, name], info=info)
        )

    def _sampled(self, dt: float) -> Network:
        """The block with its pole and zero at ``exp(-dt / time)``, as a sampled lag has its pole.

        A fraction of a sample of delay is shared between the two samples on either side.
        """
        zero, pole = (np.exp(-dt / time) if time else 0.0 for time in (self.lead, self.lag))
        samples, fraction = split_delay(self.delay, dt)
        num = (
            np.convolve([1, -zero], [1 - fraction, fraction]) * self.gain * (1 - pole) / (1 - zero)
        )
        ratio = wiring.from_ratio(num, [1, -pole, 0], discrete=True)
        return wiring.product(wiring.delays(samples, discrete=True), ratio)

    def __repr__(self) -> str:
        name = "" if self.disturbance is None else f", disturbance={self.disturbance!r}"
        return (
            f"LeadLag(gain={self.gain:.6g}, lead={self.lead:.6g}, lag={self.lag:.6g}, "
            f"delay={self.delay:.6g}{name})"
        )
