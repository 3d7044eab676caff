"""Functions on any system that python-control also has, made safe for dead time."""

from __future__ import annotations

import control as ct

from .._numerics import checks
from .blocks import diagonal_if_list
from .convert import HasModel, SystemLike, common_time_base, names_of, network_of, to_network
from .delay_system import DelaySystem, Labels, as_system, wrap
from .interop import take_aliases
from .nonlinear import NonlinearPlant, is_nonlinear
from .sampled_nonlinear import sample_nonlinear
from .time_units import in_time_unit, stated_time_unit


def feedback(
    a: SystemLike, b: SystemLike = 1, sign: float = -1, **names: Labels
) -> DelaySystem | ct.StateSpace:
    """Close the loop ``y = a (u + sign b y)``.

    Unlike ``control.feedback`` this takes a dead time on either side and MIMO transfer
    functions, and it reads a scalar as that multiple of the identity.

    Parameters
    ----------
    a, b : SystemLike
        The forward path and the feedback path. A list of systems stands for a diagonal one.
    sign : float
        -1 for negative feedback.
    **names
        New names, as ``name=``, ``inputs=`` and ``outputs=``.

    Returns
    -------
    DelaySystem or control.StateSpace
        A `DelaySystem` if `a` or `b` is one, or a fit.

    Raises
    ------
    ValueError
        If the sizes or time bases do not match, or the loop is ill-posed.

    See Also
    --------
    sensitivities : The four responses of a plant under a controller.

    Examples
    --------
    >>> loop = imt.feedback(0.5 * imt.delay(1))
    >>> imt.step_response(loop, [0.5, 1.5, 2.5, 3.5]).outputs.round(9).tolist()
    [0.0, 0.5, 0.25, 0.375]
    """
    a, b = diagonal_if_list("a", a), diagonal_if_list("b", b)
    dt = common_time_base(a, b)
    forward = in_time_unit(wrap(to_network("a", a, dt), dt, names_of(a)), stated_time_unit(a))
    loop = forward.feedback(b, sign)
    is_ours = any(isinstance(sys, DelaySystem | HasModel) for sys in (a, b))
    result = loop if is_ours else loop.to_ss()
    result.update_names(**names)
    return result


def minreal(sys: SystemLike, *, tol: float | None = None) -> DelaySystem | ct.StateSpace:
    """Remove the poles that cancel against zeros, on the true delays.

    Parameters
    ----------
    sys : SystemLike
    tol : float, optional
        The relative error within which a cancellation counts as exact; by default 1e-10.

    Returns
    -------
    DelaySystem or control.StateSpace
        A `DelaySystem` if `sys` is one, a fit, or improper. It keeps the signal names.

    Raises
    ------
    ValueError
        If `sys` has more than 1,000 states, with one for each sample of a discrete delay.

    See Also
    --------
    feedback : Close a loop without making such poles.

    Notes
    -----
    A state goes if the inputs cannot excite it apart from the others, or if the outputs cannot
    tell it from them. The result is checked against the response of `sys`. A pole that only a
    difference of delays cancels, as in ``(1 - exp(-s)) / s``, stays: no smaller form exists.

    An unstable pole that a controller cancels is still there in the process. Judge the stability
    of a loop before reducing it.

    Examples
    --------
    >>> imt.minreal(imt.feedback(imt.fopdt(2, 10, 3) * imt.PID(0.8, 10)))
    <DelaySystem: u[0] -> y[0]>
    0.16 exp(-3 s)/(s + 0.16 exp(-3 s))
    """
    reduced = as_system("sys", sys).minreal(tol)
    is_ours = isinstance(sys, DelaySystem | HasModel)
    return reduced if is_ours or not network_of(reduced).is_proper else reduced.to_ss()


def c2d(
    sys: SystemLike | NonlinearPlant,
    dt: float | None = None,
    *,
    method: str = "zoh",
    name: str | None = None,
    **aliases: float,
) -> ct.StateSpace | ct.NonlinearIOSystem:
    """Sample a system behind a zero-order hold.

    Parameters
    ----------
    sys : SystemLike, NonlinearPlant or control.nlsys
        A discrete system keeps its dt and is only realized, without computing any root.
    dt : float
    method : "zoh"
        python-control's option. No other method is exact for a dead time.
    name : str, optional
    **aliases
        ``Ts`` for `dt`.

    Returns
    -------
    control.StateSpace
        Each sample of dead time is a state; elements share their delay lines. A nonlinear plant
        gives a discrete ``control.nlsys`` for ``control.interconnect``, integrated as in
        `simulate`. A state of zero is its operating point, and its parameters are fixed.

    Raises
    ------
    ValueError
        If the result would have more than 10,000 states, if `sys` is improper, or if it is
        discrete with another dt.

    Warns
    -----
    AccuracyWarning
        If a loop's estimated error is above 1e-3.

    Notes
    -----
    The result is exact for any input, output or element delay, whole or fractional.

    A delay inside a loop has no exact sampled form. The signal in it is then carried as one
    cubic per sample, and the error falls as dt**4 or faster when dt divides the delays. The
    step response is compared with that of degree 6, then 9, and the degree is raised if the
    two differ by more than 1e-5 of the peak.

    Examples
    --------
    >>> imt.DelaySystem(imt.c2d(imt.fopdt(1, 1 / 3, 1.95), 0.1))
    <DelaySystem: u[0] -> y[0], dt=0.1>
    (0.13929 + 0.11989 z^-1) z^-20/(1 - 0.74082 z^-1)
    """
    (dt,) = take_aliases(aliases, dt=dt)
    if not is_nonlinear(sys):
        return as_system("sys", sys).sample(dt, method, name=name)
    checks.choice("method", method, ["zoh"])
    result = sample_nonlinear(sys if isinstance(sys, NonlinearPlant) else NonlinearPlant(sys), dt)
    if name is not None:
        result.update_names(name=name)
    return in_time_unit(result, stated_time_unit(sys))


def pade(sys: SystemLike, order: int) -> ct.StateSpace:
    """Replace every dead time of a continuous system by its Pade approximant.

    Parameters
    ----------
    sys : SystemLike
    order : int
        The number of poles, and of zeros, of each approximant: 1 to 40.

    Returns
    -------
    control.StateSpace

    Raises
    ------
    ValueError
        If `sys` is discrete or improper, or if an approximant makes a loop in it ill-posed.

    See Also
    --------
    c2d : A rational model in which the dead time is exact.

    Examples
    --------
    >>> imt.pade(imt.delay(2), 1).poles().real.round(9).tolist()  # (1 - s)/(1 + s)
    [-1.0]
    """
    return as_system("sys", sys).pade(order)
