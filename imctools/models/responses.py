"""Open-loop responses on the true delays, and the instants and frequencies that show them."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network.gain import has_direct_path
from .._network.impulse import differentiated
from .._network.integrate import held_response
from .._network.network import Network
from .._network.pade import approximate_modes
from .._network.retime import arrival
from .._network.run import run
from .._network.timing import common_step
from .._numerics import checks
from .._numerics.arrays import Floats
from .._numerics.boundary import is_nondecaying
from .._numerics.grids import SAME_FREQUENCY_RTOL, corner_frequencies
from ..errors import warn
from . import convert
from .cancellation import without_hidden_growth
from .convert import SystemLike, names_of, numbered
from .interop import take_aliases

MAX_VALUES = 50_000_000  # 400 MB for each array of the result
GRID_POINTS = 1000
ON_SAMPLE_ATOL = 1e-6  # in samples; the rounding of a long list of instants stays below it
ORIGIN_ATOL = 1e-12  # a discrete pole this small is a delay, and no lag
STEEP_SHARE = 0.03  # of its range; a response that covers more in one step is not resolved
SETTLED_RTOL = 1e-3  # of a response's range: what no plot shows


def step_response(
    sys: SystemLike, timepts: ArrayLike | None = None, **aliases: ArrayLike
) -> ct.TimeResponseData:
    """The response to a unit step at time 0 on each input in turn.

    Parameters
    ----------
    sys : SystemLike
    timepts : array or float, optional
        Increasing instants, evenly spaced or not, or just the final time. By default the
        horizon covers the dead time and the settling after it, in even steps. A stiff system
        gets more instants where those would skip its rise.
    **aliases
        ``T`` for `timepts`.

    Returns
    -------
    control.TimeResponseData
        Outputs are ``(outputs, inputs, time)``, squeezed for a SISO system. At a jump the
        value is the one just after it.

    Raises
    ------
    ValueError
        If `sys` is improper, if the instants do not increase or fall between the samples of a
        discrete system, or if the response overflows.

    See Also
    --------
    step_info : Its rise time, settling time and overshoot.
    forced_response : The response to any held input.
    simulate : A closed loop with set points, loads and limits.

    Notes
    -----
    The result is exact to rounding unless a delay is inside a loop; see `forced_response`.

    Examples
    --------
    >>> imt.step_response(imt.fopdt(1, 1, 2), [1, 2, 3]).outputs.round(4).tolist()
    [0.0, 0.0, 0.6321]
    """
    net, dt = _network(sys)
    time = _instants(net, dt, *take_aliases(aliases, timepts=timepts))
    inputs = np.eye(net.ninputs)[:, :, None] * (time >= 0)
    outputs = _unit_steps(net, dt, time)
    return _result(sys, time, outputs, inputs, **_traces(sys, net.ninputs, "step"))


def impulse_response(
    sys: SystemLike, timepts: ArrayLike | None = None, **aliases: ArrayLike
) -> ct.TimeResponseData:
    """The response to an impulse of unit area at time 0 on each input in turn.

    Parameters
    ----------
    sys : SystemLike
    timepts : array or float, optional
        As for `step_response`.
    **aliases
        ``T`` for `timepts`.

    Returns
    -------
    control.TimeResponseData
        Shaped as by `step_response`. At a jump the value is the one just after it.

    Raises
    ------
    ValueError
        As for `step_response`.

    Warns
    -----
    UserWarning
        If impulses pass straight through a continuous system. The result leaves them out.

    Notes
    -----
    As in python-control, the impulse of a discrete system is one sample of height ``1 / dt``.
    Multiply the outputs by dt for the coefficients that `from_impulse_response` takes.
    The accuracy is that of `forced_response`.

    Examples
    --------
    >>> imt.impulse_response(imt.fopdt(1, 1, 2), [1, 2, 3]).outputs.round(4).tolist()
    [0.0, 1.0, 0.3679]
    """
    net, dt = _network(sys)
    if not dt and has_direct_path(net):
        warn(
            "sys has a direct path, so its response holds impulses. The result leaves them out.",
            UserWarning,
        )
    rate = differentiated(net)
    time = _instants(rate, dt, *take_aliases(aliases, timepts=timepts))
    inputs = np.eye(net.ninputs)[:, :, None] * ((time == 0) / dt if dt else np.zeros(len(time)))
    outputs = _unit_steps(rate, dt, time) / (dt or 1.0)
    return _result(sys, time, outputs, inputs, **_traces(sys, net.ninputs, "impulse"))


def forced_response(
    sys: SystemLike,
    timepts: ArrayLike | None = None,
    inputs: ArrayLike | None = None,
    **aliases: ArrayLike,
) -> ct.TimeResponseData:
    """The response from rest to an input that is held from each instant to the next.

    ``control.forced_response`` interpolates the input linearly; this function holds it, as
    a digital controller does.

    Parameters
    ----------
    sys : SystemLike
    timepts : array
        Increasing instants, evenly spaced or not. For a discrete system they must be whole
        samples apart.
    inputs : array or float
        ``(inputs, time)``, or ``(time,)`` for a single input, or one constant.
    **aliases
        ``T`` for `timepts`, and ``U`` for `inputs`.

    Returns
    -------
    control.TimeResponseData

    Raises
    ------
    ValueError
        If `inputs` has the wrong shape, and as for `step_response`.

    Warns
    -----
    AccuracyWarning
        If a loop's response is not resolved to 1e-4 of its size, or if an unstable pole cancels.

    Notes
    -----
    Without a delay inside a loop the result is exact to rounding. With one, the loop is
    integrated in pieces of degree 7. The error is then about 1e-9 of the peak if the delays
    have a common step of at least 1/40,000 of the horizon, and about 1e-6 otherwise.

    Examples
    --------
    >>> imt.forced_response(imt.delay(1), [0, 1, 2, 3], [5, 7, 0, 0]).outputs.tolist()
    [0.0, 5.0, 7.0, 0.0]
    """
    timepts, inputs = take_aliases(aliases, timepts=timepts, inputs=inputs)
    if timepts is None or inputs is None:
        raise TypeError("forced_response needs both timepts and inputs.")
    net, dt = _network(sys)
    time = _checked_instants(net, timepts)
    values = checks.real_array("inputs", inputs)
    shape = net.ninputs, len(time)
    if values.shape not in ((), shape) and (1, *values.shape) != shape:
        raise ValueError(f"inputs has shape {values.shape}. It must be (inputs, time) = {shape}.")
    values = np.broadcast_to(values, shape)
    outputs = _respond(net, dt, time, values[:, None])[:, 0]
    return _result(sys, time, outputs, values, title="Forced response")


def settling_time(net: Network) -> float:
    """A time, or a number of samples, that shows the dead time and the settling after it."""
    poles = approximate_modes(net)
    is_nondecaying_pole = is_nondecaying(poles, discrete=net.discrete)
    nondecaying, decaying = poles[is_nondecaying_pole], poles[~is_nondecaying_pole]
    if net.discrete:
        nondecaying = np.log(nondecaying)
        decaying = np.log(decaying[np.abs(decaying) > ORIGIN_ATOL])
    # The longest path outside the loops is the shortest one in negated delays.
    longest = -arrival(net, np.where(net.in_loop, 0.0, -net.delay))[net.outputs].min(initial=0)
    dead_time = float(longest + np.unique(net.loops.delay).sum())
    # Lags in series add up, and a resonance is shown for a bounded number of cycles.
    lags = np.minimum(-1 / decaying.real, 50 / np.abs(decaying))
    settling = 5 * lags.max(initial=0.0) + 2 * min(lags.sum(), 10 * lags.max(initial=0.0))
    # A pole that is a million times slower than all that acts as an integrator.
    moving = nondecaying[np.abs(nondecaying) > 1e-6 / (dead_time + settling or 1.0)]
    if len(moving):
        settling = 4 / max(moving.real.max(), np.abs(moving).min() / 10)
    else:
        settling = max(settling, 3 * dead_time if len(nondecaying) else dead_time)
    return (dead_time + settling or 1.0) + (5 if net.discrete else 0)


def default_frequencies(net: Network, dt: float) -> Floats:
    """A thousand frequencies that span the corners of the poles and the dead times."""
    poles = approximate_modes(net)
    corners = corner_frequencies(np.log(poles[poles != 0]) if dt else poles, net.delay)
    low, high = (corners.min() / 30, corners.max() * 10) if len(corners) else (0.01, 10.0)
    if dt:  # python-control warns if the Nyquist frequency is passed by rounding
        low, high = min(low, 0.03) / dt, np.pi / dt * (1 - SAME_FREQUENCY_RTOL)
    return np.geomspace(low, high, GRID_POINTS)


def _default_instants(net: Network, dt: float, end: float) -> Floats:
    """Even instants up to `end`, unless a mode is too fast for them.

    Then the steep steps are divided, and the instants end sooner if the slow modes hardly show.
    """
    time = _even_instants(net, dt, end)
    fastest = 0.0 if dt else np.abs(approximate_modes(net)).max(initial=0.0)
    if fastest * time[1] <= 1:
        return time
    while True:
        y = _unit_steps(net, dt, time).reshape(-1, len(time))
        size = np.abs(y).max(axis=1, keepdims=True)
        is_steep = (np.abs(np.diff(y)) > STEEP_SHARE * size).any(axis=0)
        is_steep &= fastest * np.diff(time) > STEEP_SHARE  # or else it is a jump
        steep = np.flatnonzero(is_steep)
        if not len(steep) or len(time) + 9 * len(steep) > 5 * GRID_POINTS:
            break
        time = np.union1d(time, np.linspace(time[steep], time[steep + 1], 11))
    is_unsettled = (np.abs(y - y[:, -1:]) > SETTLED_RTOL * size).any(axis=0)
    settled = time[1:][is_unsettled[:-1]].max(initial=0.0)
    return _default_instants(net, dt, 2 * settled) if 0 < settled < end / 20 else time


def _even_instants(net: Network, dt: float, end: float) -> Floats:
    """The samples, or instants that fall on the delays if that takes only a few times as many."""
    _check_size(net, end / dt if dt else GRID_POINTS)
    if dt:
        return dt * np.arange(int(end / dt + ON_SAMPLE_ATOL) + 1)
    common = common_step(net.delay, end / GRID_POINTS / 4)
    steps = end / common * np.ceil(common * GRID_POINTS / end) if common else GRID_POINTS
    is_whole = abs(steps - round(steps)) < ON_SAMPLE_ATOL
    return np.linspace(0, end, (round(steps) if is_whole else GRID_POINTS) + 1)


def _network(sys: SystemLike) -> tuple[Network, float]:
    dt = convert.time_base_of(sys)
    net = convert.require_proper("sys", convert.to_network("sys", sys, dt))
    return without_hidden_growth(net), float(dt or 0)


def _instants(net: Network, dt: float, timepts: ArrayLike | None) -> Floats:
    """The instants that were given, or those up to a final time, or the default ones."""
    if timepts is None:
        return _default_instants(net, dt, settling_time(net) * (dt or 1.0))
    if np.ndim(timepts) == 0:
        return _even_instants(net, dt, checks.positive("timepts", timepts))
    return _checked_instants(net, timepts)


def _traces(sys: SystemLike, ninputs: int, kind: str) -> dict[str, Any]:
    """python-control's options for a response with one trace for each input."""
    labels = names_of(sys).inputs or numbered("u", ninputs)
    return {
        "title": f"{kind.capitalize()} response",
        "trace_labels": [f"From {label}" for label in labels],
        "trace_types": [kind] * ninputs,
        "plot_inputs": False,
    }


def _checked_instants(net: Network, timepts: ArrayLike) -> Floats:
    time = checks.real_array("timepts", timepts)
    if time.ndim != 1 or not len(time) or (np.diff(time) <= 0).any():
        raise ValueError(f"timepts={checks.show(time)} must be a list of increasing instants.")
    _check_size(net, len(time))
    return time


def _unit_steps(net: Network, dt: float, time: Floats) -> Floats:
    """``(outputs, inputs, time)`` for steps at time 0, which need not be among the instants."""
    instants = np.union1d([0.0], time[time >= 0])
    steps = np.repeat(np.eye(net.ninputs)[:, :, None], len(instants), axis=2)
    outputs = np.zeros((net.noutputs, net.ninputs, len(time)))
    outputs[..., time >= 0] = _respond(net, dt, instants, steps)[..., np.isin(instants, time)]
    return outputs


def _check_size(net: Network, points: float) -> None:
    if points * net.ninputs * net.noutputs > MAX_VALUES:
        raise ValueError(
            f"timepts asks for {points:,.0f} instants, and the limit for this system is "
            f"{MAX_VALUES // (net.ninputs * net.noutputs):,}. Use a shorter horizon."
        )


def _respond(net: Network, dt: float, time: Floats, inputs: Floats) -> Floats:
    if not dt:
        return held_response(net, time, inputs)
    position = (time - time[0]) / dt
    _check_size(net, position[-1])
    samples = np.round(position).astype(np.intp)
    if np.abs(position - samples).max() > ON_SAMPLE_ATOL:
        raise ValueError(
            f"timepts={checks.show(time)} falls between the samples of a discrete system. "
            f"Use multiples of dt={dt:g}."
        )
    held = inputs[..., np.searchsorted(samples, np.arange(samples[-1] + 1), side="right") - 1]
    return run(net, held)[..., samples]


def _result(
    sys: SystemLike, time: Floats, outputs: Floats, inputs: Floats, **options: Any
) -> ct.TimeResponseData:
    if not np.isfinite(outputs).all():
        raise ValueError(f"The response overflows before t={time[-1]:g}. Use a shorter horizon.")
    system = convert.model_of(sys)
    names = names_of(system)
    return ct.TimeResponseData(
        time,
        outputs,
        inputs=inputs,
        issiso=len(outputs) == len(inputs) == 1,
        output_labels=names.outputs or numbered("y", len(outputs)),
        input_labels=names.inputs or numbered("u", len(inputs)),
        sysname=system.name if isinstance(system, ct.InputOutputSystem) else None,
        **options,
    )
