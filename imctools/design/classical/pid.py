"""PID controllers: their settings in each form, and their discrete laws."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ..._network import wiring
from ..._network.limit import steady_gain
from ..._network.network import Network
from ..._numerics import checks
from ..._numerics.arrays import Floats, Ints
from ..._numerics.binding import PerSignal, bind
from ...controller.controller import Controller
from ...controller.design import Design, design_of
from ...controller.metadata import DesignInfo, DesignSettings
from ...errors import DesignError, absent
from ...factorization.precompensator import require_square
from ...models.convert import HasPlantNames, Names, SystemLike, names_of
from ...models.interop import YieldsDivision
from ...models.plant import Units, units_of
from ...models.sampled_model import SampledModel, sample_model
from ..checked import checked
from ..error_filter import slowest_pole
from ..requirements import SINGULAR_RTOL, require_stable

SETTINGS = "kc", "ti", "td", "tf"
DIFFERENCE = np.array([1.0, -1.0])  # 1 - 1/z
ROUNDING = 1e-12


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


class DigitalLaw(NamedTuple):
    """The law ``den u = reference r - num y``, in powers of 1/z."""

    num: Floats
    den: Floats
    reference: Floats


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
    law = _reset_law([_backward_difference(pid, dt, setpoint_weight, derivative_weight)])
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


def _reset_law(loops: list[DigitalLaw]) -> Network:
    """The law of each loop, with automatic reset against windup.

    It is run as ``lag u = num e + (lag - den) applied``, so all memory of past inputs is of
    those applied. `lag` has the slowest zero of `num`: for a PI, the integral time.
    """
    w = wiring.Wiring(discrete=True)
    r, y, applied, error, u = (w.signal(len(loops)) for _ in range(5))
    w.link(error, [r, y], [[1.0], [-1.0]])
    for i, (num, den, reference) in enumerate(loops):
        lag = den
        if abs(den.sum()) <= ROUNDING:  # an integrator, which the slowest zero replaces
            slowest = np.abs(np.roots(num)).max(initial=0.0)
            lag = np.convolve(np.cumsum(den)[:-1], [1.0, -slowest if slowest < 1 else 0.0])
        w.link(u[i], error[i], num, np.arange(len(num)))
        w.link(u[i], r[i], reference - num, np.arange(len(num)))
        w.link(u[i], u[i], -lag[1:], np.arange(1, len(lag)))
        w.link(u[i], applied[i], lag - den, np.arange(len(lag)))
    return w.finish(np.concatenate([r, y, applied]), u)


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
    loops = _reset_law([_backward_difference(pid, model.dt, setpoint_weight) for pid in pids])
    w.link(u[inputs], w.through(loops, r[outputs], y[outputs], applied[inputs]))
    law = w.finish(np.concatenate([r, y, applied]), u)
    kc, ti, td, tf = np.array([[*pid.ideal, pid.tf] for pid in pids]).T
    settings = DesignSettings(kc=kc, ti=ti, td=td, tf=tf)
    settings["pairs"] = [(model.outputs[i], model.inputs[j]) for i, j in zip(*pairs, strict=True)]
    if setpoint_weight is not None:
        settings["setpoint_weight"] = float(setpoint_weight)
    design = Design("pid", model.dt, model.names, p, law, settings=settings, info={"pid": pids})
    return Controller(replace(design, units=model.units))


def velocity_pi(gain: ArrayLike, phi: ArrayLike, dt: float) -> Controller:
    r"""Make a digital PI controller in velocity form, from its gain and its zero.

    Parameters
    ----------
    gain : float or one per loop
        The first move after a unit error. Several values give a diagonal controller.
    phi : float or one per loop
        The controller's zero, about ``exp(-dt / ti)``; 1 gives a plain gain.
    dt : float
        The sampling time.

    Returns
    -------
    Controller
        Under limits it does not wind up.

    Raises
    ------
    ValueError
        If `gain` and `phi` have different lengths, or `dt` is not positive.

    See Also
    --------
    cancelling_pi : These settings from a model.
    PID : A controller from its gain and integral time.

    Notes
    -----
    With the error e, the gain K and the zero :math:`\phi`,

    .. math:: u_k = u_{k-1} + K (e_k - \phi e_{k-1}).

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), sections 4.2 and 4.6.

    Examples
    --------
    >>> running = imt.velocity_pi(2, 0.75, 1).start()
    >>> [running.step(1, 0) for _ in range(3)]
    [2.0, 2.5, 3.0]
    """
    size = max(checks.real_array("gain", gain).size, checks.real_array("phi", phi).size, 1)
    gain = checks.per_signal("gain", gain, size, "loop")
    phi = checks.per_signal("phi", phi, size, "loop")
    return _velocity_pi(gain, phi, checks.positive("dt", dt), Names())


def _velocity_pi(gain: Floats, phi: Floats, dt: float, names: Names) -> Controller:
    loops = []
    for k, zero in zip(gain, phi, strict=True):
        terms = 1 if zero == 1 else 2  # a zero at z = 1 cancels the integrator
        num = np.array([k, -k * zero])[:terms]
        loops.append(DigitalLaw(num, DIFFERENCE[:terms], num))
    law, settings = _reset_law(loops), DesignSettings(gain=gain, phi=phi)
    return Controller(Design("velocity_pi", dt, names, len(gain), law, settings=settings))


@checked("It ignores the dead time. Use a larger detune, or put it inside smith_predictor.")
def cancelling_pi(
    model: SystemLike, dt: float | None = None, *, detune: PerSignal = 1
) -> Controller:
    r"""Design the PI that cancels each loop's slowest pole: a Smith predictor's primary controller.

    Parameters
    ----------
    model : SystemLike
        Stable and square. Each input is paired with the output of the same position.
    dt : float, optional
        The sampling time; needed for a continuous model.
    detune : float or one per output
        The gain is divided by it. With 1 the loop is deadbeat on a first-order lag without delay.

    Returns
    -------
    Controller
        A `velocity_pi`, with the settings "gain" and "phi".

    Raises
    ------
    DesignError
        If the model is not stable and square, or a loop has no steady-state gain.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with it on the model, dead time included. That does not
        hold against it inside a predictor, which is checked as a whole.

    See Also
    --------
    smith_predictor, ogunnaike_ray : They use it by default.
    simc : A PI that allows for the dead time.

    Notes
    -----
    For a diagonal element with the steady-state gain g and the slowest pole p,

    .. math:: \phi = |p|, \qquad K = \frac{1}{\text{detune} \cdot g (1 - \phi)}.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), sections 4.2 and 4.6.

    Examples
    --------
    >>> settings = imt.cancelling_pi(imt.plants.thesis_mp(), 4, detune=4).settings
    >>> settings["gain"].round(2).item(), settings["phi"].round(2).item()
    (0.76, 0.67)
    """
    sampled = sample_model(model, dt)
    require_square(sampled, "cancelling_pi")
    require_stable(sampled, "cancelling_pi", "Give a primary controller of your own, or use imc.")
    factor = bind("detune", detune, sampled.outputs, "loop")
    if factor.min() <= 0:
        raise ValueError(f"detune={checks.show(detune)} must be positive; 2 halves the gain.")
    gain = np.diag(steady_gain(sampled.network))
    scaled = np.abs(gain) * np.prod(sampled.scales, axis=0)
    if scaled.min() < SINGULAR_RTOL:
        i = np.argmin(scaled)
        raise DesignError(
            f"Input {sampled.inputs[i]!r} has no lasting effect on output {sampled.outputs[i]!r}. "
            "Reorder the inputs so that each is paired with an output that it moves."
        )
    phi = np.abs([slowest_pole(sampled, i, [i]) for i in range(len(gain))])
    return _velocity_pi(1 / (gain * (1 - phi) * factor), phi, sampled.dt, sampled.names)
