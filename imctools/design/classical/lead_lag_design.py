"""The lead-lag block that best cancels a measured disturbance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ..._network.evaluate import Evaluator
from ..._numerics import checks
from ..._numerics.arrays import Complexes, Floats
from ..._numerics.grids import boundary_points
from ...errors import DesignError
from ...models.convert import SystemLike, model_of, names_of, network_of
from ...models.dead_times import element_delays
from ...models.delay_system import DelaySystem, as_system
from ...models.factored import factored, without_common_factors
from ...models.plant import Plant
from ...models.responses import settling_time
from ...models.sampling import resolve_dt, sampled
from ...models.time_units import shared_time_unit
from ..checked import warn_of_problems
from .lead_lag import LeadLag

LEAD_RATIO = 10.0  # the usual limit on a lead over its lag, as on a derivative over its filter
STATIC_RTOL = 1e-8  # of the disturbance's effect: a gain that leaves less needs no lead or lag
# Times are in units of the slower model's settling time, and frequencies in radians per that unit.
STEADY_FREQUENCY = 1e-5  # the steady ratio is read here, to about ten digits
LOWEST_FREQUENCY = 1e-2  # of those that are summed; the error is flat below it
HIGHEST_FREQUENCY = 1e4
POINTS_PER_DECADE = 150
STARTING_LAGS = (0.003, 0.03, 0.15)
LEAST_LAG = 1 / HIGHEST_FREQUENCY
LONGEST_LAG = 1.0  # a longer one would outlast the disturbance's own response
ZERO_ATOL = 1e-6  # a search that ends this near a bound of zero is put on it
SOLVER_TOLERANCES = {"ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-12}


def feedforward(
    model: SystemLike,
    disturbance_model: SystemLike | None = None,
    *,
    lead_ratio: float | None = None,
) -> LeadLag:
    r"""Design the gain, lead, lag and delay that best cancel a measured disturbance.

    Parameters
    ----------
    model : system or fit
        A single loop, from the input to the output.
    disturbance_model : system or fit, optional
        From one disturbance to the same output; by default the model's own. Of several
        disturbances give each in turn, as ``disturbance_model[0, j]``.
    lead_ratio : float, optional
        The most that the lead may be over the lag, which is the factor by which the input jumps
        past its final value, and by which noise is amplified. By default it is 10, unless an
        exact cancellation takes more.

    Returns
    -------
    LeadLag
        The numbers for a plant's block. Its `add_to` joins it to a digital PID.

    Raises
    ------
    DesignError
        If no constant input balances a step in the disturbance.
    ValueError
        If there is no disturbance model, or a model has several inputs or outputs.

    Warns
    -----
    DesignWarning
        If the model is an unusable fit.

    See Also
    --------
    imc : Feedforward of any order and for several loops, by its ``disturbance_model``.

    Notes
    -----
    The ideal feedforward is :math:`-G_d / G`. For two first-order lags with dead times it is

    .. math:: F = -\frac{K_d}{K} \frac{\tau s + 1}{\tau_d s + 1} e^{-(\theta_d - \theta) s},

    and that is the result. It is not causal if the disturbance arrives before a move can, and not a
    lead-lag block for models of higher order. The gain is then still that of the steady state,
    and the lead, lag and delay give the least squared error after a step, before any feedback:

    .. math:: \min \int_0^\infty |G_d(j\omega) + G(j\omega) F(j\omega)|^2 / \omega^2 \, d\omega.

    References
    ----------
    M. Hast and T. Hägglund, "Low-order feedforward controllers: Optimal performance and practical
    considerations", *Journal of Process Control* 24 (2014), for the same criterion on first-order
    models.

    Examples
    --------
    >>> imt.feedforward(imt.fopdt(2, 10, 3), imt.fopdt(1, 20, 8))
    LeadLag(gain=-0.5, lead=10, lag=20, delay=5)
    """
    plant = as_system("model", model)
    load = as_system("disturbance_model", _disturbance_model(model, disturbance_model))
    for name, system in (("model", plant), ("disturbance_model", load)):
        if not system.issiso():
            raise ValueError(
                f"{name} has {system.ninputs} input(s) and {system.noutputs} output(s), and a "
                f"lead-lag block has one of each. Give one element, as {name}[0, 0]."
            )
    unit = shared_time_unit({"model": plant, "disturbance_model": load})
    most = None if lead_ratio is None else checks.positive("lead_ratio", lead_ratio)
    if most is not None and most < 1:
        raise ValueError(f"lead_ratio={most:g} must be at least 1, which allows no net lead.")
    warn_of_problems(model, [], "")
    if disturbance_model is not None:
        warn_of_problems(disturbance_model, [], "")
    disturbance = load.input_labels[0] if names_of(load).inputs else None
    ideal = _ideal(plant, load)
    if ideal is not None and (most is None or ideal.lead <= most * ideal.lag):
        block = replace(ideal, disturbance=disturbance)
        remaining = 0.0
    else:
        gain, times, remaining = _least_squares(plant, load, most or LEAD_RATIO)
        block = LeadLag(gain, *times, disturbance=disturbance)
    object.__setattr__(block, "remaining", remaining)  # a finding, and so no argument
    object.__setattr__(block, "_time_unit", unit)
    return block


def _disturbance_model(model: SystemLike, given: SystemLike | None) -> SystemLike:
    if given is not None:
        return given
    plant = model_of(model)
    if not isinstance(plant, Plant) or plant.disturbance_model is None:
        raise ValueError(
            "disturbance_model is missing, and the model has none of its own. Give the response "
            "of the output to the disturbance, or fit a record in which that is measured."
        )
    return plant.disturbance_model


def _ideal(plant: DelaySystem, load: DelaySystem) -> LeadLag | None:
    """``-load / plant``, if that is a causal and stable lead-lag block."""
    try:
        G, Gd = factored("feedforward", plant), factored("feedforward", load)
    except DesignError:
        return None
    leads, lags = without_common_factors(np.append(G.lags, Gd.leads), np.append(Gd.lags, G.leads))
    times = np.append(leads, lags)
    is_block = len(leads) <= len(lags) <= 1 and (times.real > 0).all()
    if not is_block or G.integrators != Gd.integrators or Gd.delay < G.delay:
        return None
    return LeadLag(-Gd.gain / G.gain, leads.real.sum(), lags.real.sum(), Gd.delay - G.delay)


def _least_squares(
    plant: DelaySystem, load: DelaySystem, lead_ratio: float
) -> tuple[float, Floats, float]:
    """The steady gain, the best lead, lag and delay, and the share of the error that is left."""
    dt = 0.0
    if plant.dt or load.dt:
        dt = resolve_dt("disturbance_model", load.dt, float(plant.dt or load.dt))
    nets = [
        sampled(name, network_of(system), dt) if dt else network_of(system)
        for name, system in (("model", plant), ("disturbance_model", load))
    ]
    unit = dt or 1.0
    settling = max(settling_time(net) for net in nets) * unit
    # From here on, times are in units of that settling time.
    top = np.pi * settling / dt if dt else HIGHEST_FREQUENCY
    omega = np.geomspace(
        LOWEST_FREQUENCY, top, int(POINTS_PER_DECADE * np.log10(top / LOWEST_FREQUENCY))
    )
    points = boundary_points(
        np.append([STEADY_FREQUENCY, 2 * STEADY_FREQUENCY], omega) / settling, dt
    )
    G, Gd = (Evaluator(net).response(points)[:, 0, 0] for net in nets)
    gain, mean_delay = _steady_ratio(-Gd[:2], G[:2])
    s = 1j * omega
    weight = np.sqrt(np.gradient(omega)) / omega

    def errors(lead: float, lag: float, delay: float) -> Floats:
        block = gain * (lead * s + 1) / (lag * s + 1) * np.exp(-delay * s)
        return np.asarray((Gd[2:] + G[2:] * block) * weight).view(float)

    static = np.linalg.norm(errors(0, 0, 0))
    if static <= STATIC_RTOL * np.linalg.norm(Gd[2:] * weight):
        return gain, np.zeros(3), 0.0

    def residual(x: Floats) -> Floats:
        ratio, lag, delay = x
        return errors(ratio * lag, lag, delay) / static

    plant_delay, load_delay = (element_delays(net).item() for net in nets)
    ideal_delay = max((load_delay - plant_delay) * unit / settling, 0.0)
    fits = []
    for lag in STARTING_LAGS:
        lead = ideal_delay + lag - mean_delay  # the block then has the ideal one's mean delay
        start = [np.clip(lead / lag, 0, lead_ratio), lag, ideal_delay]
        bounds = [0, LEAST_LAG, 0], [lead_ratio, LONGEST_LAG, np.inf]
        fits.append(
            least_squares(
                residual, start, bounds=bounds, x_scale=[1, lag, lag], **SOLVER_TOLERANCES
            )
        )
    best = min(fits, key=lambda fit: fit.cost)
    ratio, lag, delay = np.where(best.x < ZERO_ATOL, 0.0, best.x)
    return gain, np.array([ratio * lag, lag, delay]) * settling, float(2 * best.cost)


def _steady_ratio(load: Complexes, plant: Complexes) -> tuple[float, float]:
    """The gain and the mean delay of ``load / plant``, from two slow points an octave apart."""
    with np.errstate(all="ignore"):
        ratio = load / plant
        slope = np.log2(abs(ratio[1] / ratio[0]))
    if not plant.any() or slope < -0.5:
        raise DesignError(
            "No constant input balances a step in the disturbance: its effect outlasts the "
            "input's. Check that both models integrate, or neither, and that the model has a gain."
        )
    if not slope < 0.5:
        raise DesignError(
            "A step in the disturbance needs no lasting change of the input, so a lead-lag block "
            "would have no gain. Leave it to the feedback, or use imc with a disturbance_model."
        )
    return float(ratio[0].real), float(-ratio[0].imag / ratio[0].real / STEADY_FREQUENCY)
