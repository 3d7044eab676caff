"""PID settings from a model: Skogestad's SIMC with the half rule, and IMC-PID."""

from __future__ import annotations

from dataclasses import InitVar, astuple, dataclass, replace

import control as ct
import numpy as np

from ..._numerics import checks
from ...errors import DesignError
from ...models.constructors import sopdt
from ...models.convert import SystemLike
from ...models.delay_system import DelaySystem
from ...models.factored import SAME_ROOT_RTOL, Factored
from ...models.time_units import in_time_unit, stated_time_unit
from ..checked import checked
from ..time_constants import polynomial
from .approximation import time_constant_form
from .pid import PID, tuned_for

LEAST_DAMPING = 0.7  # a pair that is damped less cannot stand in for two lags
NEAR_RATIO = 1.6  # a lead cancels a shorter lag only if it is less than this many times as long


@dataclass(frozen=True)
class Reduced:
    """The model ``gain exp(-delay s) / ((tau s + 1)(tau2 s + 1))``.

    An infinite time constant stands for an integrator: its factor is s.
    """

    gain: float
    tau: float
    tau2: float
    delay: float
    _time_unit: InitVar[str] = ""  # no field, so that the four numbers stay all that is compared

    def __post_init__(self, _time_unit: str) -> None:
        if _time_unit:
            object.__setattr__(self, "_time_unit", _time_unit)

    def __str__(self) -> str:
        return (
            f"Reduced(gain={self.gain:.6g}, tau={self.tau:.6g}, tau2={self.tau2:.6g}, "
            f"delay={self.delay:.6g})"
        )

    @property
    def model(self) -> DelaySystem:
        """The reduced model as a system."""
        lags = np.array([self.tau, self.tau2])
        tau, tau2 = np.where(np.isinf(lags), 0.0, lags)
        integrators = ct.tf([1], [1] + [0] * np.count_nonzero(np.isinf(lags)), 0)
        system = sopdt(self.gain, tau, tau2, self.delay) * integrators
        return in_time_unit(system, stated_time_unit(self))


def half_rule(model: SystemLike, *, order: int = 1) -> Reduced:
    r"""Reduce a single loop to one or two lags and a dead time, by Skogestad's rules.

    Parameters
    ----------
    model : SystemLike
        A continuous single loop, stable or integrating. It may have dead times inside, as a closed
        inner loop or a decoupled element does.
    order : {1, 2}
        The number of lags to keep. An integrator counts as one.

    Returns
    -------
    Reduced
        The gain, the time constants and the effective dead time.

    Raises
    ------
    DesignError
        If the model is unstable, its slowest mode oscillates, or a lead has no lag to cancel.

    See Also
    --------
    simc : PID settings from the reduced model.

    Notes
    -----
    Half of the largest lag that is dropped goes to the last lag kept, and the rest of what is
    dropped to the dead time. For lags :math:`\tau_1 \ge \tau_2 \ge \dots`, inverse responses
    :math:`1 - T_j s` and ``order=1``,

    .. math::

        \tau = \tau_1 + \frac{\tau_2}{2}, \qquad
        \theta = \theta_0 + \frac{\tau_2}{2} + \sum_{i \ge 3} \tau_i + \sum_j T_j.

    Each lead first cancels a neighbouring lag, by rules that depend on :math:`\theta`. If they
    hold for several values of it, the least is taken.

    A model with dead times inside has no finite list of lags. It is first matched, up to its phase
    crossover, by three lags at most, perhaps a lead, and one dead time. The match keeps the
    gain and, as far as it can, the mean residence time. It recovers a model of that very form.
    If it is more than 20 % off somewhere, its dead time is lengthened in that proportion.

    References
    ----------
    S. Skogestad, "Simple analytic rules for model reduction and PID controller tuning",
    *J. Process Control* 13, 291-309 (2003).

    Examples
    --------
    >>> imt.half_rule(imt.sopdt(3, 10, 2, 1))
    Reduced(gain=3.0, tau=11.0, tau2=0.0, delay=2.0)
    >>> print(imt.half_rule(imt.sopdt(1, 10, 1 / 3, 1)))
    Reduced(gain=1, tau=10.1667, tau2=0, delay=1.16667)
    """
    reduced = _reduce(time_constant_form("half_rule", model), checks.count("order", order, most=2))
    return replace(reduced, _time_unit=stated_time_unit(model))


def _reduce(parts: Factored, order: int) -> Reduced:
    if (parts.lags.real <= 0).any():
        raise DesignError(
            "The model has an unstable or undamped pole, and the tuning rules are for stable and "
            "integrating models. Use tune with method='pid', or imc and nearest_pid."
        )
    if parts.integrators > order:
        raise DesignError(
            f"The model has {parts.integrators} integrators, and the half rule is to keep only "
            f"{order} pole(s). For two, give order=2 to half_rule or derivative=True to simc. "
            "For more, use imc and nearest_pid."
        )
    damping = parts.lags.real / np.abs(parts.lags)
    if len(damping) and _exceeds(LEAST_DAMPING, damping[0]):
        raise DesignError(
            f"The model's slowest mode oscillates (damping {damping[0]:.2f}), which the half rule "
            "cannot describe. Use imc_pid, or imc and nearest_pid."
        )
    # An oscillating pair counts as two lags with its own sum of time constants.
    all_lags = [np.inf] * parts.integrators + list(parts.lags.real)
    leads = np.sort(parts.leads.real)[::-1]
    delay = parts.delay - leads[leads < 0].sum()
    # The rules for leads depend on the effective delay that they help to decide, and may hold
    # for several values of it. It never falls as the guess rises, so this converges to the least.
    guess = -np.inf
    theta = delay
    while _exceeds(theta, guess):
        guess = theta
        factor, lags = _cancel_leads(list(leads[leads > 0]), all_lags, guess)
        lags = sorted([*lags, 0.0, 0.0, 0.0], reverse=True)
        theta = delay + lags[order] / 2 + sum(lags[order + 1 :])
    lags[order - 1] += lags[order] / 2
    tau, tau2, *_ = sorted([*lags[:order], 0.0], reverse=True)
    # Twelve digits hide the rounding of the roots, so that a lag of 10 comes back as 10.
    values = parts.gain * factor, tau, tau2, theta
    gain, tau, tau2, theta = (float(f"{value:.12g}") for value in values)
    return Reduced(gain, tau, tau2, theta)


def _exceeds(value: float, limit: float) -> bool:
    """``value > limit`` by more than rounding: round numbers often fall on a rule's boundary."""
    return value > limit * (1 + SAME_ROOT_RTOL)


def _cancel_leads(leads: list[float], lags: list[float], theta: float) -> tuple[float, list[float]]:
    """The factor on the gain and the lags that are left, by Skogestad's rules T1 to T3."""
    factor = 1.0
    lags = list(lags)
    for lead in leads:
        above = min((lag for lag in lags if lag >= lead), default=np.inf)
        below = max((lag for lag in lags if lag < lead), default=0.0)
        if below and (above == np.inf or _exceeds(min(above / lead, NEAR_RATIO), lead / below)):
            lags.remove(below)
            factor *= lead / min(max(below, theta), lead)  # T1, T1a and T1b
        elif above == np.inf:
            raise DesignError(
                "The model has a lead with no lag to cancel. Use imc and nearest_pid."
            )
        elif not _exceeds(5 * theta, lead):
            lags.remove(above)
            factor *= lead / above  # T2
        else:
            shortened = min(above, 5 * theta)
            lags[lags.index(above)] = shortened - lead
            factor *= shortened / above  # T3
    return factor, lags


@checked("Use a longer filter_time.")
def simc(model: SystemLike, *, filter_time: float | None = None, derivative: bool = False) -> PID:
    r"""Tune a PI or PID controller by Skogestad's SIMC rules.

    Parameters
    ----------
    model : SystemLike
        A continuous single loop, stable or integrating. It is reduced by `half_rule`.
    filter_time : float, optional
        The closed loop's time constant :math:`\tau_c`; by default the effective dead time.
    derivative : bool
        Keep a second lag and cancel it by a derivative.

    Returns
    -------
    PID
        In ideal form, with no filter on the derivative. SIMC's own numbers are its ``series``.

    Raises
    ------
    DesignError
        If `half_rule` refuses the model, it has no lag, or it has no dead time and no
        `filter_time` is given.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    imc_pid : The IMC rules, which do not shorten the integral time.
    tune : With ``method="pid"``, the best settings for a stated robustness.

    Notes
    -----
    For the reduced model :math:`k e^{-\theta s} / ((\tau_1 s + 1)(\tau_2 s + 1))`, in series form,

    .. math::

        K_c = \frac{\tau_1}{k (\tau_c + \theta)}, \qquad
        \tau_I = \min(\tau_1, 4 (\tau_c + \theta)), \qquad \tau_D = \tau_2.

    References
    ----------
    S. Skogestad, "Simple analytic rules for model reduction and PID controller tuning",
    *J. Process Control* 13, 291-309 (2003).

    Examples
    --------
    >>> imt.simc(imt.fopdt(1, 4, 1))
    PID(kc=2, ti=4, td=0)
    """
    order = 2 if checks.flag("derivative", derivative) else 1
    gain, tau, tau2, delay = astuple(_reduce(time_constant_form("simc", model), order))
    tau_c = delay if filter_time is None else checks.nonnegative("filter_time", filter_time)
    lag = tau_c + delay
    if not lag:
        raise DesignError(
            "The reduced model has no dead time to set the speed by. Give filter_time."
        )
    if not tau:
        raise DesignError(
            "The model reduces to a pure dead time, for which SIMC is integral action alone: "
            f"{1 / (gain * lag):.6g} / s. Use that, or imc_pid."
        )
    ti = min(tau, 4 * lag)
    if tau2 == np.inf:  # a double integrator
        kc = 1 / (4 * gain * lag**2)
        td = 4 * lag
    else:
        kc = (1 if tau == np.inf else tau) / (gain * lag)
        td = tau2
    # The rule is in series form, and a PID in ideal form.
    return tuned_for(PID(kc * (1 + td / ti), ti + td, ti * td / (ti + td)), model)


@checked("Use a longer filter_time: 0.8 of the dead time or more.")
def imc_pid(
    model: SystemLike, *, filter_time: float, criterion: str = "iae", integral: bool = True
) -> PID:
    r"""Tune a PID controller by IMC, as Rivera, Morari and Skogestad do.

    Parameters
    ----------
    model : SystemLike
        A continuous single loop, stable or with one integrator. One with more than two poles or one
        zero is first reduced by `half_rule`.
    filter_time : float
        The closed loop's time constant. It should be 0.8 of the dead time or more.
    criterion : {"iae", "ise"}
        What is done with a right half-plane zero. "iae" leaves it in the closed loop as it is.
        "ise" adds its mirror image as a pole, for the least squared error.
    integral : bool
        For an integrating model, False gives the P or PD controller of the first-order filter. An
        input load then leaves an offset.

    Returns
    -------
    PID
        In ideal form. Where the table has a lag on the whole controller, that is its ``tf``, and
        the other settings are adjusted so that the transfer function is the table's.

    Raises
    ------
    DesignError
        If the model is unstable, a double integrator or a plain gain.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    simc : Rules with faster recovery from a load on a slow plant.
    continuous_imc : The controller that these settings approximate.

    Notes
    -----
    For a model of low order the IMC controller :math:`Q / (1 - G Q)` is a PID. Let
    :math:`\lambda` be the filter time and :math:`1 - \beta s` an inverse response. For two lags,
    which may be an oscillating pair, "iae" gives :math:`T = (1 - \beta s) / (\lambda s + 1)` by

    .. math::

        k K_c = \frac{\tau_I}{\lambda + \beta}, \qquad
        \tau_I = \tau_1 + \tau_2, \qquad \tau_D = \frac{\tau_1 \tau_2}{\tau_I}.

    For an integrator and a lag the filter is :math:`((2 \lambda + \beta) s + 1) /
    (\lambda s + 1)^2`, and

    .. math::

        k K_c = \frac{\tau_I}{(\lambda + \beta)^2}, \qquad \tau_I = 2 \lambda + \beta + \tau,
        \qquad \tau_D = \frac{(2 \lambda + \beta) \tau}{\tau_I}.

    "ise" divides T by :math:`\beta s + 1`, which puts a lag on the controller. So does a left
    half-plane zero, which is cancelled if it is less than half as long as the lags together. A dead
    time :math:`\theta` is added to :math:`\beta`. With a single lag it is replaced by Pade's
    approximation instead, which adds :math:`\theta / 2` to :math:`\beta` and is a second lag of
    :math:`\theta / 2`.

    References
    ----------
    D. E. Rivera, M. Morari and S. Skogestad, "Internal model control. 4. PID controller design",
    *Ind. Eng. Chem. Process Des. Dev.* 25, 252-265 (1986).

    Examples
    --------
    >>> imt.imc_pid(imt.fopdt(2, 10, 4), filter_time=4)
    PID(kc=1, ti=12, td=1.66667)
    """
    time = checks.positive("filter_time", filter_time)
    is_ise = checks.choice("criterion", criterion, ("iae", "ise")) == "ise"
    parts = _second_order(time_constant_form("imc_pid", model), time)
    if not checks.flag("integral", integral) and not parts.integrators:
        raise ValueError("integral=False is for an integrating model, and this has none.")
    if parts.integrators > 1:
        raise DesignError(
            "imc_pid has no rule for a double integrator. Use simc with derivative=True, or imc."
        )
    if not (len(parts.lags) or parts.integrators or parts.delay):
        raise DesignError(
            "The model reduces to a plain gain, for which imc_pid has no rule. Use continuous_imc."
        )
    leads = parts.leads.real
    lags = list(parts.lags)
    delay = parts.delay
    inverse_time = -leads[leads < 0].sum()
    if len(lags) < 2 and not parts.integrators:  # there is room for the lag of Pade's approximation
        lags.append(delay / 2)
        inverse_time += delay / 2
        delay = 0.0
    beta = inverse_time + delay
    mirror = inverse_time if is_ise else 0.0  # the time constant of the pole that "ise" adds to T
    if parts.integrators and integral:
        lead = beta + mirror + 2 * time
        lags.append(lead)
        size = time**2 + 2 * mirror * time + beta * lead
        lag = mirror * time**2 / size
    else:
        size = beta + mirror + time
        lag = mirror * time / size
    lag += leads[leads > 0].sum()

    # The controller is (a s**2 + b s + 1) / (gain size s (lag s + 1)), or s times that.
    a, b, _ = polynomial([*lags, 0.0, 0.0][:2])
    if integral:
        pid = PID((b - lag) / (parts.gain * size), b - lag, a / (b - lag) - lag, tf=lag)
    else:
        pid = PID(1 / (parts.gain * size), td=b - lag, tf=lag)
    return tuned_for(pid, model)


def _second_order(parts: Factored, time: float) -> Factored:
    """The model itself if the table has a row for it, or else reduced to two poles and no zero."""
    lags = parts.lags
    leads = parts.leads
    is_stable = (lags.real > 0).all()
    # A lead becomes a lag of the controller, which must leave it a positive integral time.
    is_short = _exceeds(lags.real.sum() + 2 * time * parts.integrators, 2 * leads.real.sum())
    if is_stable and is_short and len(lags) + parts.integrators <= 2 and len(leads) <= 1:
        return parts
    if is_stable and len(lags) >= 2 and lags[0].imag and not parts.integrators:
        delay = max(parts.delay + (lags[2:].sum() - leads.sum()).real, 0.0)
        return Factored(parts.gain, leads[:0], np.array([lags[0], lags[0].conjugate()]), 0, delay)
    gain, *times, delay = astuple(_reduce(parts, 2))
    kept = np.array([time for time in times if 0 < time < np.inf], complex)
    return Factored(gain, leads[:0], kept, parts.integrators, delay)
