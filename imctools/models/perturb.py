"""A model with other gains, time constants and dead times."""

import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.minimal import (
    count_nondecaying,
    delay_elements,
    from_elements,
    merge_nondecaying_modes,
)
from .._network.network import Network
from .._network.retime import pull_output_delays, states_as_delays
from .._numerics import checks
from .._numerics.arrays import Floats
from .convert import SystemLike, names_of, network_of, require_proper
from .delay_system import DelaySystem, as_system, wrap
from .elements import elements, integrator_counts, stretched, tie, unstable_pole_groups
from .time_units import in_time_unit, stated_time_unit

RANK_ONE_RTOL = 1e-13  # factors that are products of a row's and a column's, but for rounding
REMEDY = "Give one tau and one delay factor for all elements, and one gain per input or output."


def perturb(
    model: SystemLike,
    *,
    gain: ArrayLike = 1.0,
    tau: ArrayLike = 1.0,
    delay: ArrayLike = 1.0,
    added: ArrayLike = 0.0,
) -> DelaySystem:
    """Multiply the gain, the time constants and the dead times of each element by factors.

    ``K g(s) exp(-theta s) / s**n`` becomes ``gain K g(tau s) exp(-delay theta s) / s**n``, so
    leads change with the lags, and an integrator keeps its gain.

    Parameters
    ----------
    model : DelaySystem, TransferFunction or StateSpace
    gain, tau, delay : float or array that broadcasts to (outputs, inputs)
        The factors. A discrete model takes no `tau`. Its dead time, which leaves out the
        hold's own sample, is rounded to the nearest sample.
    added : float or array
        More dead time, on top of that.

    Raises
    ------
    ValueError
        If the factors differ among elements that cannot change apart: those of a model with a
        delay inside a loop, or those that would need more copies of a mode that does not decay.

    Notes
    -----
    Elements that share an unstable pole take the geometric mean of their `tau` factors, so
    that it stays one pole.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> perturb(imt.exp(-2 * s) / (s * (5 * s + 1)), gain=3, tau=2, delay=1.5)
    <DelaySystem: u[0] -> y[0]>
    3 exp(-3 s)/(10 s^2 + s)
    """
    system = as_system("model", model)
    net = require_proper("model", network_of(system))
    gains = per_element("gain", checks.real_array("gain", gain), system.shape)
    taus = per_element("tau", checks.nonnegative_array("tau", tau), system.shape)
    delays = per_element("delay", checks.nonnegative_array("delay", delay), system.shape)
    if not taus.all():
        raise ValueError(f"tau={checks.show(tau)} must be positive. A factor of 1 changes nothing.")
    if (taus != 1).any():
        if net.discrete:
            raise ValueError(
                f"tau={checks.show(tau)} cannot change a discrete model, which has no time "
                "constants. Change the continuous model, or only the gain and the delay."
            )
        taus = tie(unstable_pole_groups(net), taus) if np.ptp(taus) else taus
        gains = gains * taus ** integrator_counts(net)
    changed = _as_a_whole(net, gains, taus, delays)
    if changed is None:
        changed = _by_elements(net, gains, taus, delays)
    more = per_element("added", checks.nonnegative_array("added", added), system.shape)
    if more.any():
        changed = delay_elements(changed, np.round(more / system.dt) if system.dt else more)
    return in_time_unit(wrap(changed, system.dt, names_of(system)), stated_time_unit(system))


def per_element(name: str, values: Floats, shape: tuple[int, int]) -> Floats:
    """One value for each element of a transfer matrix."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name}={checks.show(values)} has shape {values.shape} but the model is "
            f"{shape[0]}x{shape[1]}. Give one number, or one per element."
        ) from None


def _as_a_whole(net: Network, gains: Floats, taus: Floats, delays: Floats) -> Network | None:
    """The same graph with other numbers, if the factors allow that.

    They do if all elements share one of tau and one of delay, and those of the gain can be put on
    the inputs and the outputs.
    """
    if np.ptp(taus) or np.ptp(delays) or (net.discrete and delays[0, 0] != 1):
        return None
    i, j = np.unravel_index(np.argmax(np.abs(gains)), gains.shape)
    rows = gains[:, j]
    columns = gains[i] / (gains[i, j] or 1.0)
    if not np.allclose(np.outer(rows, columns), gains, rtol=RANK_ONE_RTOL, atol=0):
        return None
    after, before = (wiring.static(np.diag(k), discrete=net.discrete) for k in (rows, columns))
    return wiring.product(after, stretched(net, taus[0, 0], delays[0, 0]), before)


def _by_elements(net: Network, gains: Floats, taus: Floats, delays: Floats) -> Network:
    """A new graph of the changed elements, which share what they can of non-decaying modes."""
    if net.has_delay_loop and not net.discrete:
        raise ValueError(
            f"model has a delay inside a loop, so its elements cannot change apart. {REMEDY}"
        )
    parts, lags = [], []
    for element, gain, tau, delay in zip(
        elements(net), gains.flat, taus.flat, delays.flat, strict=True
    ):
        if net.discrete:
            rest, (lag,) = pull_output_delays(states_as_delays(element))
            lags.append(1 + round((lag - 1) * delay) if lag else 0)  # the hold's sample stays
        else:
            rest, (lag,) = pull_output_delays(stretched(element, float(tau), float(delay)))
            lags.append(lag)
        parts.append(wiring.product(wiring.static(np.array([[gain]]), discrete=net.discrete), rest))
    rows = [parts[k : k + net.ninputs] for k in range(0, len(parts), net.ninputs)]
    changed = delay_elements(
        merge_nondecaying_modes(from_elements(rows)), np.reshape(lags, gains.shape)
    )
    if count_nondecaying(changed) > count_nondecaying(net):
        raise ValueError(
            "The elements of model share an integrator or an unstable pole, and these factors "
            f"would split it into copies that no controller can tell apart. {REMEDY}"
        )
    return changed
