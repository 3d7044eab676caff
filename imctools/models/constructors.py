"""Ways to make a system with dead time."""

from __future__ import annotations

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.minimal import delay_elements
from .._network.network import Network
from .._numerics import checks
from .._numerics.arrays import Floats
from .convert import Names, SystemLike, names_of, network_of
from .dead_times import in_own_units, per_element
from .delay_system import DelaySystem, Labels, as_system, wrap
from .time_units import in_time_unit, stated_time_unit

MAX_TAPS = 10_000_000  # each is an edge of the network, which then takes about a gigabyte


def delay(theta: ArrayLike) -> DelaySystem:
    """The pure dead time ``exp(-theta s)``.

    Parameters
    ----------
    theta : float or list
        In the model's time unit. A list gives a diagonal system with one delay per channel.

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If a delay is negative.

    Examples
    --------
    >>> imt.delay(1) * imt.delay(1)
    <DelaySystem: u[0] -> y[0]>
    exp(-2 s)
    """
    values = checks.nonnegative_array("delay theta", theta)
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"theta has shape {values.shape}. Give one delay, or one per channel; "
            "with_delay(sys, delay) takes one per element."
        )
    return wrap(wiring.delays(values, discrete=False), 0, Names())


def exp(exponent: ct.TransferFunction) -> DelaySystem:
    """A dead time, written as in a textbook.

    Parameters
    ----------
    exponent : TransferFunction
        ``-theta * s``, with ``s = control.tf("s")``.

    Returns
    -------
    DelaySystem

    Raises
    ------
    TypeError
        If `exponent` is no transfer function.
    ValueError
        If it is not a multiple of s, or if theta is negative.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> imt.exp(-3 * s) / (10 * s + 1)
    <DelaySystem: u[0] -> y[0]>
    exp(-3 s)/(10 s + 1)
    """
    usage = "Write exp(-theta * s) with s = control.tf('s')"
    if not isinstance(exponent, ct.TransferFunction):
        raise TypeError(f"exponent is a {type(exponent).__name__}. {usage}, or use delay(theta).")
    num, den = exponent.num_array[0, 0], exponent.den_array[0, 0]
    is_linear = len(num) <= 2 and num[-1] == 0 and len(den) == 1
    if not (exponent.issiso() and exponent.isctime() and is_linear):
        raise ValueError(f"exponent is not a multiple of the continuous variable s. {usage}.")
    theta = checks.number("delay theta", -num[0] / den[0])
    if theta < 0:
        raise ValueError(
            f"exp({-theta:g} s) is not causal: {-theta:g} of delay is missing. {usage}."
        )
    return delay(abs(theta))


def with_delay(
    sys: SystemLike,
    delay: ArrayLike = 0.0,
    *,
    input_delay: ArrayLike = 0.0,
    output_delay: ArrayLike = 0.0,
    inputs: Labels = None,
    outputs: Labels = None,
    name: str | None = None,
) -> DelaySystem:
    """Add dead time to a system.

    Parameters
    ----------
    sys : SystemLike
    delay : float or (outputs, inputs) array
        Dead time of all elements or of each, in the system's time unit. For a discrete
        system it is a time too, and a whole multiple of dt.
    input_delay, output_delay : float or list
        Further dead time on each input or output.
    inputs, outputs, name : optional
        Names; by default the signals keep theirs.

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If a delay is negative, has the wrong shape, or is a fraction of a discrete system's dt.

    Examples
    --------
    >>> imt.with_delay(ct.tf(2, [10, 1]), 3, inputs="steam", outputs="temperature")
    <DelaySystem: steam -> temperature>
    2 exp(-3 s)/(10 s + 1)
    """
    system = as_system("sys", sys)
    p, m = system.shape
    each = per_element(delay, (p, m))
    before = checks.nonnegative_per_signal("input_delay", input_delay, m, "input")
    after = checks.nonnegative_per_signal("output_delay", output_delay, p, "output")
    total = each + before + after[:, None]
    net = delay_elements(network_of(system), in_own_units(total, system.dt))
    delayed = in_time_unit(wrap(net, system.dt or 0, names_of(system)), stated_time_unit(system))
    return DelaySystem(delayed, inputs=inputs, outputs=outputs, name=name)


def fopdt(
    gain: ArrayLike,
    tau: ArrayLike,
    delay: ArrayLike,
    *,
    inputs: Labels = None,
    outputs: Labels = None,
    name: str | None = None,
) -> DelaySystem:
    """First order plus dead time: ``gain exp(-delay s) / (tau s + 1)``.

    Parameters
    ----------
    gain, tau, delay : float or (outputs, inputs) array
        The steady-state gain, the time constant and the dead time, of all elements or of each.
    inputs, outputs : str or list of str, optional
        Signal names.
    name : str, optional

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If the shapes differ or a time is negative. A negative `tau` is a likely slip; write an
        unstable lag as a transfer function.

    Examples
    --------
    >>> imt.fopdt([[12.8, -18.9]], [[16.7, 21]], [[1, 3]], inputs=["reflux", "steam"])
    <DelaySystem: 2 in, 1 out>
           reflux                      steam
    y[0]   12.8 exp(-s)/(16.7 s + 1)   -18.9 exp(-3 s)/(21 s + 1)
    """
    return _named(_lags(gain, delay=delay, tau=tau), 0, inputs, outputs, name)


def sopdt(
    gain: ArrayLike,
    tau1: ArrayLike,
    tau2: ArrayLike,
    delay: ArrayLike,
    *,
    inputs: Labels = None,
    outputs: Labels = None,
    name: str | None = None,
) -> DelaySystem:
    """Second order plus dead time: ``gain exp(-delay s) / ((tau1 s + 1) (tau2 s + 1))``.

    Parameters
    ----------
    gain, tau1, tau2, delay : float or (outputs, inputs) array
        As for `fopdt`, with two time constants. One that is zero drops out.
    inputs, outputs : str or list of str, optional
        Signal names.
    name : str, optional

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If the shapes differ or a time is negative.

    Examples
    --------
    >>> imt.sopdt(2, 10, 3, 4)
    <DelaySystem: u[0] -> y[0]>
    2 exp(-4 s)/(30 s^2 + 13 s + 1)
    """
    return _named(_lags(gain, delay=delay, tau1=tau1, tau2=tau2), 0, inputs, outputs, name)


def _lags(gain: ArrayLike, **times: ArrayLike) -> Network:
    """Elements that are a gain, a dead time (the first of `times`) and lags in series."""
    arrays = {"gain": checks.real_array("gain", gain)}
    arrays |= {key: checks.nonnegative_array(key, value) for key, value in times.items()}
    shapes = {array.shape for array in arrays.values()} - {()}
    if len(shapes) > 1 or any(len(shape) != 2 or 0 in shape for shape in shapes):
        listed = ", ".join(f"{key} {array.shape}" for key, array in arrays.items())
        raise ValueError(
            f"The shapes are {listed}. Each must be a number or an (outputs, inputs) matrix, "
            "all matrices of one shape. Write a single row as [[a, b]]."
        )
    gains, delays, *taus = np.broadcast_arrays(*map(np.atleast_2d, arrays.values()))
    i, j = np.nonzero(gains)
    w = wiring.Wiring(discrete=False)
    u, y = w.signal(gains.shape[1]), w.signal(gains.shape[0])
    signal = w.signal(len(i))  # the end of each element's chain so far
    w.link(signal, u[j], 1.0, delays[i, j])
    for tau in taus:
        lagged = np.flatnonzero(tau[i, j])
        rate = 1 / tau[i, j][lagged]
        x = w.signal(len(lagged), wiring.STATE)
        w.link(x, signal[lagged], rate)
        w.link(x, x, -rate)
        signal[lagged] = x
    w.link(y[i], signal, gains[i, j])
    return w.finish(u, y)


def from_impulse_response(
    h: ArrayLike,
    dt: float,
    *,
    inputs: Labels = None,
    outputs: Labels = None,
    name: str | None = None,
) -> DelaySystem:
    """The discrete model ``y[k] = sum(h[i] u[k - i])``.

    Parameters
    ----------
    h : (time,) or (outputs, inputs, time) array
        The response to a pulse of height 1 held for one sample. Entry 0 is sample 0, which is
        zero for a plant with a lag. It is not divided by dt, as the result of
        ``control.impulse_response`` is.
    dt : float
    inputs, outputs : str or list of str, optional
        Signal names.
    name : str, optional

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If `h` has another shape or is not finite, or if `dt` is not positive.

    Examples
    --------
    >>> imt.from_impulse_response([0, 0, 1.5, 0.5], dt=2).dcgain()
    2.0
    """
    net = wiring.from_taps(_response("h", h))
    return _named(net, checks.positive("dt", dt), inputs, outputs, name)


def from_step_response(
    a: ArrayLike,
    dt: float,
    *,
    inputs: Labels = None,
    outputs: Labels = None,
    name: str | None = None,
) -> DelaySystem:
    """The discrete model with unit step response `a`, which stays at its last value.

    Parameters
    ----------
    a : (time,) or (outputs, inputs, time) array
        The change of the output for a step of 1 at sample 0. Entry 0 is sample 0. Record it
        until it has settled: the last entry is the steady-state gain.
    dt : float
    inputs, outputs : str or list of str, optional
        Signal names.
    name : str, optional

    Returns
    -------
    DelaySystem

    Raises
    ------
    ValueError
        If `a` has another shape or is not finite, or if `dt` is not positive.

    Examples
    --------
    >>> imt.from_step_response([0, 0, 1.5, 2], dt=2)
    <DelaySystem: u[0] -> y[0], dt=2.0>
    (1.5 + 0.5 z^-1) z^-2
    """
    net = wiring.from_taps(np.diff(_response("a", a), prepend=0.0))
    return _named(net, checks.positive("dt", dt), inputs, outputs, name)


def _response(name: str, value: ArrayLike) -> Floats:
    array = checks.real_array(name, value)
    if array.ndim not in (1, 3) or not 0 < array.size <= MAX_TAPS:
        raise ValueError(
            f"{name} has shape {array.shape}. Give (time,) or (outputs, inputs, time), "
            f"with 1 to {MAX_TAPS:,} values."
        )
    return array if array.ndim == 3 else array[None, None]


def _named(
    net: Network, dt: float, inputs: Labels, outputs: Labels, name: str | None
) -> DelaySystem:
    return DelaySystem(wrap(net, dt, Names()), inputs=inputs, outputs=outputs, name=name)
