"""The PID controller: its settings in each form, and its digital form."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._network import wiring
from ..._numerics import checks
from ..._numerics.arrays import Ints
from ...controller.controller import Controller
from ...controller.design import Design, design_of
from ...controller.metadata import DesignInfo, DesignSettings
from ...errors import absent
from ...models.convert import HasPlantNames, Names, SystemLike, names_of
from ...models.interop import YieldsDivision
from ...models.plant import Units, units_of
from ...models.sampled_model import SampledModel
from .automatic_reset import DIFFERENCE, DigitalLaw, reset_law

SETTINGS = "kc", "ti", "td", "tf"
ROUNDING = 1e-12  # relative; in a setting that was computed from others


class Settings(NamedTuple):
    """A gain, an integral time and a derivative time."""

    kc: float
    ti: float
    td: float

    def __str__(self) -> str:
        return f"Settings(kc={self.kc:.6g}, ti={self.ti:.6g}, td={self.td:.6g})"


class Gains(NamedTuple):
    """The gains of ``kp + ki / s + kd s``."""

    kp: float
    ki: float
    kd: float

    def __str__(self) -> str:
        return f"Gains(kp={self.kp:.6g}, ki={self.ki:.6g}, kd={self.kd:.6g})"


class PID(HasPlantNames, YieldsDivision, ct.TransferFunction):
    """The continuous controller ``kc (1 + 1 / (ti s) + td s / (tf s + 1))``.

    It is a ``control.TransferFunction``, improper if there is a derivative without a filter. The
    four settings are attributes, and assigning to one changes the transfer function with it.

    Parameters
    ----------
    kc, ti, td : float
        The gain, the integral time and the derivative time, in ideal form. ``ti=inf`` gives no
        integral action.
    tf : float
        The time constant of the derivative's filter; td / 10 is usual. With a filter td may be
        negative, down to -tf. That writes a PID behind a first-order lag in this form.

    Raises
    ------
    ValueError
        If `ti` is not positive, `tf` is negative, or `td` is below ``-tf``.

    Examples
    --------
    >>> imt.PID(2, 8, 1.5).series
    Settings(kc=1.5, ti=6.0, td=2.0)
    """

    kc: float
    ti: float
    td: float
    tf: float
    _names = Names()  # of the model for which it was tuned
    _units = Units()  # likewise
    start = iosystem = absent("A PID is continuous. Run its digital form, pid.discrete(dt).")

    def __init__(self, kc: float, ti: float = np.inf, td: float = 0.0, *, tf: float = 0.0) -> None:
        kc = checks.number("kc", kc)
        ti = np.inf if ti == np.inf else checks.positive("ti", ti)
        tf = checks.nonnegative("tf", tf) + 0.0  # which turns -0.0 into 0.0
        td = checks.number("td", td) + 0.0
        if td < -tf:
            raise ValueError(f"td={td:g} must not be negative, or at least not below -tf={-tf:zg}.")
        den = np.array([tf if td else 0.0, 1.0])
        num = np.polyadd(den, [td, 0.0])
        if ti < np.inf:
            num = np.polyadd(np.polymul(num, [ti, 0]), den)
            den = np.polymul(den, [ti, 0])
        super().__init__(kc * num, den, 0)
        self.__dict__.update(kc=kc, ti=ti, td=td, tf=tf)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTINGS:
            changed = vars(PID(**{key: vars(self)[key] for key in SETTINGS} | {name: value}))
            self.__dict__.update(
                {k: changed[k] for k in (name, "num_array", "den_array", "_static")}
            )
        else:
            super().__setattr__(name, value)

    @property
    def _time_unit(self) -> str:
        return self._units.time

    @property
    def ideal(self) -> Settings:
        """The settings of ``kc (1 + 1 / (ti s) + td s)``."""
        return Settings(self.kc, self.ti, self.td)

    @property
    def parallel(self) -> Gains:
        """The gains of ``kp + ki / s + kd s``."""
        return Gains(self.kc, self.kc / self.ti, self.kc * self.td)

    @property
    def series(self) -> Settings:
        """The settings of ``kc (1 + 1 / (ti s)) (1 + td s)``, without the derivative's filter."""
        if self.ti < 4 * self.td * (1 - ROUNDING):
            raise ValueError(
                f"With ti={self.ti:g} less than 4 td={4 * self.td:g} the zeros are complex, so "
                "there is no series form. Use the ideal or the parallel one."
            )
        share = float(1 + np.sqrt(max(1 - 4 * self.td / self.ti, 0.0))) / 2
        return Settings(self.kc * share, self.ti * share, self.td / share)

    def discrete(self, dt: float, *, setpoint_weight: float | None = None) -> Controller:
        """Make the digital controller, with ``(1 - 1/z) / dt`` in place of s.

        Parameters
        ----------
        dt : float
            The sampling time.
        setpoint_weight : float, optional
            The share of the set point that the proportional term sees. The derivative then sees
            none of it: a second degree of freedom. By default all terms act on the error.

        Returns
        -------
        Controller
            Under limits its integral follows the applied input, so it does not wind up. Its
            ``pid`` is a copy of this PID.

        Examples
        --------
        >>> running = imt.PID(2, 4).discrete(1).start()
        >>> [running.step(1, 0) for _ in range(3)]
        [2.5, 3.0, 3.5]
        """
        dt = checks.positive("dt", dt)
        if setpoint_weight is not None:
            setpoint_weight = checks.nonnegative("setpoint_weight", setpoint_weight)
        return Controller(digital_design(self, dt, setpoint_weight))

    def __repr__(self) -> str:
        lag = f", tf={self.tf:.6g}" if self.tf else ""
        return f"PID(kc={self.kc:.6g}, ti={self.ti:.6g}, td={self.td:.6g}{lag})"

    __str__ = __repr__

    def _repr_html_(self) -> None:
        return None


def named(pid: PID, names: Names, units: Units | None = None) -> PID:
    """The PID, set to pass a model's signal names and units on to its digital form."""
    pid._names = names
    pid._units = units or Units()
    return pid


def tuned_for(pid: PID, model: SystemLike) -> PID:
    """The PID, `named` after this model."""
    return named(pid, names_of(model), units_of(model))


def model_units(controller: Controller | PID) -> Units:
    """The units of the model for which a PID was tuned."""
    if isinstance(controller, PID):
        return controller._units
    return design_of("controller", controller).units


def digital_design(
    pid: PID, dt: float, setpoint_weight: float | None, derivative_weight: float = 0.0
) -> Design:
    """One loop, with the set point's share in P and in D. None puts all terms on the error."""
    settings = DesignSettings(kc=pid.kc, ti=pid.ti, td=pid.td, tf=pid.tf)
    if setpoint_weight is not None:
        settings["setpoint_weight"] = setpoint_weight
        if derivative_weight:
            settings["derivative_weight"] = derivative_weight
    info = DesignInfo(pid=copy(pid))
    law = reset_law([_backward_difference(pid, dt, setpoint_weight, derivative_weight)])
    return Design("pid", dt, pid._names, 1, law, settings=settings, info=info, units=pid._units)


def _backward_difference(
    pid: PID, dt: float, setpoint_weight: float | None, derivative_weight: float = 0.0
) -> DigitalLaw:
    den = np.array([1.0, -pid.tf / (pid.tf + dt) if pid.td else 0.0])
    derivative = pid.td / (pid.tf + dt) * DIFFERENCE
    num = reference = den + derivative
    if setpoint_weight is not None:
        reference = setpoint_weight * den + derivative_weight * derivative
    if pid.ti < np.inf:
        integral = dt / pid.ti * np.append(den, 0.0)
        num = np.convolve(num, DIFFERENCE) + integral
        reference = np.convolve(reference, DIFFERENCE) + integral
        den = np.convolve(den, DIFFERENCE)
    return DigitalLaw(pid.kc * num, den, pid.kc * reference)


def pid_loops(
    pids: list[PID], pairs: tuple[Ints, Ints], model: SampledModel, setpoint_weight: float | None
) -> Controller:
    """Separate loops, from the model's outputs ``pairs[0]`` to its inputs ``pairs[1]``."""
    p, m = model.shape
    for pid in pids:
        named(pid, model.names if p == m == 1 else Names(), model.units)
    if p == m == 1:
        return pids[0].discrete(model.dt, setpoint_weight=setpoint_weight)
    outputs, inputs = pairs
    w = wiring.Wiring(discrete=True)
    r, y, applied, u = w.signal(p), w.signal(p), w.signal(m), w.signal(m)
    loops = reset_law([_backward_difference(pid, model.dt, setpoint_weight) for pid in pids])
    w.link(u[inputs], w.through(loops, r[outputs], y[outputs], applied[inputs]))
    law = w.finish(np.concatenate([r, y, applied]), u)
    kc, ti, td, tf = np.array([[*pid.ideal, pid.tf] for pid in pids]).T
    settings = DesignSettings(kc=kc, ti=ti, td=td, tf=tf)
    settings["pairs"] = [(model.outputs[i], model.inputs[j]) for i, j in zip(*pairs, strict=True)]
    if setpoint_weight is not None:
        settings["setpoint_weight"] = float(setpoint_weight)
    design = Design("pid", model.dt, model.names, p, law, settings=settings, info={"pid": pids})
    return Controller(replace(design, units=model.units))
