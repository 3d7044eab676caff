"""Smith predictors: plain, filtered, and Ogunnaike and Ray's for several loops."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import linalg

from ..._network import wiring
from ..._network.distributed import stable_predictor
from ..._network.limit import steady_gain
from ..._network.network import Network
from ..._network.realize import without_delays
from ..._network.retime import pull_output_delays, states_as_delays
from ..._numerics import checks
from ..._numerics.arrays import Floats
from ..._numerics.binding import PerSignal, bind
from ..._numerics.boundary import BOUNDARY_RTOL, is_nondecaying
from ...controller.controller import Controller
from ...controller.design import design_of
from ...controller.metadata import DesignSettings
from ...controller.structure import Inverse, error_law, feedback_form
from ...errors import DesignError, DesignWarning, warn
from ...factorization.precompensator import require_square
from ...models import algebra
from ...models.convert import (
    Names,
    SystemLike,
    network_of,
    require_proper,
    time_base_of,
    to_network,
)
from ...models.delay_system import DelaySystem, as_system, wrap
from ...models.factored import SAME_ROOT_RTOL, Factored, factored
from ...models.loop import check_sizes
from ...models.sampled_model import SampledModel, sample_model
from ...models.sampling import resolve_dt, sampled
from ...models.time_units import (
    in_time_unit,
    shared_time_unit,
    stated_time_unit,
    warn_of_time_units,
)
from ..assembly import assemble, is_stable, stable_law
from ..checked import checked, unchecked
from ..filters import alpha_of_time
from ..internal_model.candidate import SLOW_POLE, FilteredInverse, FilterOptions
from ..requirements import require_full_gain, require_stable
from ..time_constants import filter_lead, polynomial, ratio, slowest_rate
from .pid import PID
from .velocity_pi import cancelling_pi


@checked("Use a longer filter_time, or a primary controller of lower gain.")
def smith_predictor(
    model: SystemLike,
    primary: SystemLike | None = None,
    dt: float | None = None,
    *,
    filter_time: PerSignal | None = None,
    load_filter: bool = False,
) -> Controller | DelaySystem:
    r"""Put a Smith predictor around a controller that is tuned for the model without delay.

    Parameters
    ----------
    model : SystemLike
        Stable, integrating or unstable. For a continuous predictor the last two must be single
        loops, and need a `filter_time`.
    primary : SystemLike, optional
        From error to input; by default `cancelling_pi`, which is deadbeat and so needs a
        `filter_time` if the dead time is many samples long. A continuous one is sampled: a `PID`
        by its ``discrete`` method, any other by `c2d`.
    dt : float, optional
        By default that of the model or the primary controller.
    filter_time : float or one per output, optional
        Filter the prediction error, for robustness: the filtered Smith predictor. An
        integrating or unstable model always gets a filter, by default chosen as in `imc`; it
        keeps the loop internally stable and removes the offset under an input load.
    load_filter : bool
        As in `imc`: take the slow poles out of the load response too.

    Returns
    -------
    Controller
        With a filter it has two degrees of freedom, as the set point is not filtered. If
        nothing gives a dt, the result is the continuous predictor, a `DelaySystem`. That is the
        feedback part alone, from ``r - y``, so its set point passes through the filter too.

    Raises
    ------
    DesignError
        If `primary` does not stabilize the model without its delay. A continuous one warns instead.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    ogunnaike_ray : The form for several loops, with a steady-state decoupler.
    imc : The same structure with an inverse in place of the primary loop.

    Notes
    -----
    With the model G, its delay-free part :math:`G_0` and the filter F, the primary controller
    :math:`C_0` acts on a prediction of the output:

    .. math:: u = C_0 \left( r - G_0 u - F (y - G u) \right).

    With a perfect model the dead time drops out of the characteristic equation, which becomes
    :math:`\det(I + G_0 C_0) = 0`. An error in the dead time brings it back, so a tight primary
    loop is fragile unless F slows the correction.

    For an integrating or unstable model the predictor takes out each output's common dead
    time only. The primary controller must then cope with what is left in single elements.

    References
    ----------
    O. J. M. Smith, "Closer control of loops with dead time", *Chem. Eng. Prog.* 53, 217-219
    (1957).

    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), section 4.2.

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 8)
    >>> controller = imt.smith_predictor(model, imt.PID(1, 10), 1, filter_time=4)
    >>> round(imt.simulate(model, controller, 150, setpoint=1).y[-1].item(), 4)
    1.0
    """
    if dt is None and not (time_base_of(model) or time_base_of(primary)) and primary is not None:
        return _continuous(model, primary, filter_time, checks.flag("load_filter", load_filter))
    internal = _sample(model, primary, dt)
    alpha = alpha_of_time("filter_time", filter_time, internal)
    options = FilterOptions(alpha, load_filter=checks.flag("load_filter", load_filter))
    if primary is None:
        primary = unchecked(cancelling_pi)(model, internal.dt)
    return _predictor("smith_predictor", internal, primary, options, {})


@checked("Use a primary controller of lower gain, or smith_predictor with a filter_time.")
def ogunnaike_ray(
    model: SystemLike,
    primary: SystemLike | None = None,
    dt: float | None = None,
    *,
    decouple: bool = False,
) -> Controller:
    r"""Design Ogunnaike and Ray's compensator, which takes every element's delay out of the loop.

    Parameters
    ----------
    model : SystemLike
        Stable.
    primary : SystemLike, optional
        Tuned for the model without delays. By default `cancelling_pi` with half its gain, as
        in the thesis, for the decoupled model if `decouple` is set.
    dt : float, optional
        By default that of the model or the primary controller.
    decouple : bool
        Follow the primary controller by the inverse of the steady-state gain. The primary
        controller then sees a plant whose gain is the identity.

    Returns
    -------
    Controller
        With the settings "primary" and "decouple".

    Raises
    ------
    DesignError
        If the model is not stable, or `primary` does not stabilize it without its delays.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    smith_predictor : The same with a filter, for any model.
    precompensator : The delays that a decoupling IMC controller keeps instead.

    Notes
    -----
    With :math:`G_0` the model with no dead time in any element, and :math:`C_0` the primary
    controller,

    .. math:: C = \left( I + C_0 (G_0 - G) \right)^{-1} C_0.

    The characteristic equation is then that of the loop without delays. Its responses are not:
    unequal delays still couple the outputs.

    References
    ----------
    B. A. Ogunnaike and W. H. Ray, "Multivariable controller design for linear systems having
    multiple time delays", *AIChE J.* 25, 1043-1057 (1979).

    Examples
    --------
    >>> column, pi = imt.plants.wood_berry(), imt.velocity_pi([0.67, -0.385], [0.942, 0.933], 1)
    >>> run = imt.simulate(column, imt.ogunnaike_ray(column, pi), 100, setpoint=[0.75, 0])
    >>> round(run.iae, 3)
    3.747
    """
    internal = _sample(model, primary, dt)
    require_stable(internal, "ogunnaike_ray", "Use smith_predictor or imc.")
    if checks.flag("decouple", decouple):
        require_square(internal, "decouple=True")
        require_full_gain(internal)
        model = as_system("model", model) * np.linalg.inv(steady_gain(internal.network))
    if primary is None:
        primary = unchecked(cancelling_pi)(model, internal.dt, detune=2)
    return _predictor("ogunnaike_ray", internal, primary, FilterOptions(), {"decouple": decouple})


def _sample(model: SystemLike, primary: SystemLike | None, dt: float | None) -> SampledModel:
    units = {"model": stated_time_unit(model), "primary": stated_time_unit(primary)}
    warn_of_time_units("Give both in one unit.", **units)
    own = time_base_of(primary)
    return sample_model(model, resolve_dt("primary", own, dt) if own and own is not True else dt)


def _predictor(
    method: str,
    model: SampledModel,
    primary: SystemLike,
    options: FilterOptions,
    settings: DesignSettings,
) -> Controller:
    """The predictor as an IMC controller, whose inverse is the primary's loop without delay."""
    p, m = model.shape
    law = _primary_law(primary, model)
    if settings.get("decouple"):
        gain = steady_gain(model.network)
        applied = wiring.static(linalg.block_diag(np.eye(2 * p), gain), discrete=True)
        law = wiring.product(wiring.static(np.linalg.inv(gain), discrete=True), law, applied)
    both = _with_delay_free_model(model)
    difference = wiring.static(np.hstack([np.eye(p), -np.eye(p)]), discrete=True)
    inverse = Inverse(p, both, wiring.product(feedback_form(law, p), difference))
    if not is_stable(inverse.response):
        raise DesignError(
            "primary does not stabilize the model even without its delay, so no predictor can "
            "help. Check its sign and lower its gain; an inverse response or interaction limits "
            "that gain. For the default primary, give cancelling_pi(model, dt, detune=4)."
        )
    kept = copy(primary) if isinstance(primary, PID) else primary  # its settings can be changed
    settings = {"primary": kept, **settings}
    error_filter = wiring.identity(p, discrete=True)
    direct = None
    cancels_poles = options.load_filter or len(model.nondecaying_poles)
    if cancels_poles:
        require_square(model, "A predictor that cancels the model's poles")
        require_full_gain(model)
    if cancels_poles or options.alpha is not None:
        design = FilteredInverse(model, inverse, options, np.ones(p))
        direct = wiring.identity(p, discrete=True)  # the set point bypasses the filter
        error_filter = design.error_filter
        settings["filter_time"] = design.filter_time
        settings["load_filter"] = options.load_filter

    # The primary controller keeps its own law, and with it its own anti-windup.
    predicted_error = stable_law(Inverse(p, both, difference), error_filter, setpoint_filter=direct)
    w = wiring.Wiring(discrete=True)
    signals = w.signal(2 * p + m)
    u = w.through(law, w.through(predicted_error, signals), w.signal(p), signals[2 * p :])
    return assemble(method, model, inverse, error_filter, settings, {}, law=w.finish(signals, u))


def _primary_law(primary: SystemLike, model: SampledModel) -> Network:
    """The primary controller's law from ``[r, y, applied u]`` to u."""
    p, m = model.shape
    if isinstance(primary, PID):
        primary = primary.discrete(model.dt)
    if isinstance(primary, Controller):
        check_sizes(model.shape, primary.shape)
        design = design_of("primary", primary)
        if not design.disturbances:
            return design.law
        warn(
            f"primary has feedforward from {list(design.disturbances)}, and only its feedback is "
            "used. Add the feedforward to the predictor instead, with LeadLag.add_to.",
            DesignWarning,
        )
    net = sampled("primary", to_network("primary", primary, time_base_of(primary)), model.dt)
    if net.ninputs == net.noutputs == 1 and p == m:
        net = wiring.diagonal([net] * p)
    check_sizes(model.shape, (net.noutputs, net.ninputs))
    return error_law(net)


def _with_delay_free_model(model: SampledModel) -> Network:
    """The sampled model stacked on the one without delay, which keeps only the hold's sample."""
    p, m = model.shape
    if len(model.nondecaying_poles):  # both must then read the same states
        rest, delay = _without_row_delays(model.source)
        lines = [wiring.delays(times, discrete=rest.discrete) for times in (delay, np.zeros(p))]
        return sampled("model", wiring.product(wiring.stack(lines), rest), model.dt)
    elements = [
        [_without_row_delays(wiring.select(model.source, [i], [j]))[0] for j in range(m)]
        for i in range(p)
    ]
    return wiring.stack([model.network, sampled("model", wiring.grid(elements), model.dt)])


def _without_row_delays(net: Network) -> tuple[Network, Floats]:
    """The network without each output's dead time, and those dead times. A hold's sample stays."""
    if not net.discrete:
        return pull_output_delays(net)
    rest, delay = pull_output_delays(states_as_delays(net))
    hold = np.minimum(delay, 1)
    return wiring.product(wiring.delays(hold, discrete=True), rest), delay - hold


def _continuous(
    model: SystemLike, primary: SystemLike, filter_time: PerSignal | None, load_filter: bool
) -> DelaySystem:
    """The continuous predictor, ``(I + C0 (G0 - F G))**-1 C0 F``."""
    system = as_system("model", model)
    net = require_proper("model", network_of(system))
    cancels_poles = load_filter or is_nondecaying(system.poles(), discrete=False).any()
    if cancels_poles and (filter_time is None or not system.issiso()):
        raise DesignError(
            "A continuous Smith predictor takes an integrator, an unstable pole or load_filter "
            "only for a single loop with a filter_time. Give dt for the discrete one."
        )
    times = bind("filter_time", filter_time, system.output_labels, "output", default=0.0)
    if times.min() < 0 or (cancels_poles and not times.all()):
        raise ValueError(f"filter_time={checks.show(filter_time)} must be positive.")
    if cancels_poles:
        parts = factored("smith_predictor", system)
        error_filter, predictor = _cancelling_predictor(parts, times[0], load_filter)
    else:
        error_filter = wiring.diagonal([ratio(1, [time, 1]) for time in times])
        predictor = wiring.add(without_delays(net), wiring.product(error_filter, net), -1)
    loop = algebra.close(to_network("primary", primary, 0), predictor, -1)
    controller = wrap(wiring.product(loop, error_filter), 0, Names(None, system.input_labels))
    # The stable poles of G0, G and F are there twice. A predictor that cancels poles is left as it
    # is, since reducing it would move its integrators off zero.
    if system.issiso() and not cancels_poles:
        controller = controller.minreal()
    return in_time_unit(controller, shared_time_unit({"model": system, "primary": primary}))


def _cancelling_predictor(
    model: Factored, time: float, load_filter: bool
) -> tuple[Network, Network]:
    """The filter F, and ``G0 - F G`` without the poles that F takes out of the load response."""
    is_stable = model.lags.real > BOUNDARY_RTOL * np.abs(model.lags)
    sizes = np.where(is_stable, np.abs(model.lags), 0.0)
    is_slow = (sizes == sizes.max(initial=0.0)) & (sizes > SLOW_POLE * time * (1 + SAME_ROOT_RTOL))
    cancelled = model.lags[~is_stable | (is_slow & load_filter)]
    lags = [time] * (len(cancelled) + model.integrators + 1)
    error_filter = ratio(filter_lead(model, cancelled, lags), polynomial(lags))
    G0 = ratio(model.gain * polynomial(model.leads), polynomial(model.lags, model.integrators))
    rate = slowest_rate(model.lags[is_stable], time)
    return error_filter, stable_predictor(G0, error_filter, model.delay, rate)
