"""The time constants of a single loop that has dead times inside, for the rules that need them."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

from ..._network.evaluate import Evaluator
from ..._network.network import Network
from ..._network.retime import pull_output_delays
from ..._numerics.arrays import Complexes, Floats
from ...analysis.stability import stability
from ...errors import DesignError
from ...models.convert import SystemLike, network_of
from ...models.delay_system import as_system
from ...models.factored import Factored, factored
from ...models.responses import settling_time

# Errors in the logarithm of the frequency response: a share of its gain, or radians of its phase.
EXACT_ERROR = 1e-7  # the model is of this form, but for rounding
CLOSE_ERROR = 0.05  # no lag is added for a closer match than this
TOLERATED_ERROR = 0.2  # a rule's own margins cover this
MAX_ERROR = 0.8  # the ripple from a parallel path can be this large, and a resonance is larger
MEAN_WEIGHT = 1e3  # of an error in the mean delay, which makes that all but a constraint
STEADY_FREQUENCY = 1e-4  # over the settling time; the gain and the mean delay are read there


def time_constant_form(method: str, model: SystemLike) -> Factored:
    """A continuous single loop as it is, or the simplest lags and dead time that match it."""
    system = as_system("model", model)
    net = network_of(system).pruned()
    rest, least_delay = pull_output_delays(net)
    if not system.issiso() or system.dt or not rest.has_delay:
        return factored(method, system)
    if stability(system, 0).unstable_poles:
        raise DesignError(f"{method} needs a stable model. If it is a closed loop, retune that.")
    s, response, integrators = _up_to_phase_crossover(net)
    fits = []
    for has_lead, lags in product((False, True), (1, 2, 3)):
        fits.append(_fit(s, response, integrators, least_delay[0], lags, has_lead))
        if fits[-1][0] < EXACT_ERROR:
            return fits[-1][1]
    # The rules for leads alter the gain, so a lead must give a close match, or the only usable one.
    without_lead = [(error, form) for error, form in fits if not len(form.leads)]
    if min(error for error, _ in without_lead) < MAX_ERROR:
        fits = without_lead + [(error, form) for error, form in fits if error < CLOSE_ERROR]
    least = min(error for error, _ in fits)
    if not least < MAX_ERROR:
        raise DesignError(
            f"The model is far from any with three lags and one dead time, so {method} has no rule "
            "for it. It may resonate, or have no steady-state gain. Use tune with method='pid'."
        )
    error, form = next(fit for fit in fits if fit[0] <= max(CLOSE_ERROR, 1.2 * least))
    if error < TOLERATED_ERROR:
        return form
    # The model's gain may be exp(error) times the match's. A rule's gain falls as the dead time
    # rises, so lengthening that by the same factor keeps the rule's gain margin.
    delay = form.delay * np.exp(error)
    return _fit(s, response, integrators, delay, len(form.lags), len(form.leads) > 0)[1]


def _up_to_phase_crossover(net: Network) -> tuple[Complexes, Complexes, int]:
    """Points s, the response without its integrators there, and the number of integrators."""
    s = 1j * np.geomspace(STEADY_FREQUENCY, 1e5, 450) / settling_time(net)
    response = Evaluator(net).response(s).ravel()
    slope = np.log(abs(response[1] / response[0])) / np.log(abs(s[1] / s[0]))
    integrators = max(-round(slope), 0)
    response = response * s**integrators
    relative = response / response[0]
    is_beyond = (np.unwrap(np.angle(relative)) < -np.pi) | (np.abs(relative) < 1e-3)
    end = np.argmax(np.append(is_beyond, True))
    return s[:end], response[:end], integrators


def _fit(
    s: Complexes,
    response: Complexes,
    integrators: int,
    least_delay: float,
    lags: int,
    has_lead: bool,
) -> tuple[float, Factored]:
    """The largest error of the best match with so many lags, and that match.

    The gain and the dead time follow from the time constants, by a match at the lowest frequency.
    The dead time is never less than `least_delay`, that of the model's fastest path.
    """
    sign = np.sign(response[0].real)
    target = np.log(np.abs(response)) + 1j * np.unwrap(np.angle(sign * response))
    unit = 1 / abs(s[-1])  # of time

    def form(x: Floats) -> tuple[Factored, Complexes]:
        times = np.sort(unit * np.exp(x[:lags]))[::-1]
        leads = unit * np.sinh(x[lags:])  # which may have either sign
        rest = target + np.log1p(np.outer(s, times)).sum(1) - np.log1p(np.outer(s, leads)).sum(1)
        delay = max(-rest[0].imag / s[0].imag, least_delay)
        parts = Factored(sign * np.exp(rest[0].real), leads + 0j, times + 0j, integrators, delay)
        return parts, rest - rest[0].real + delay * s

    def residual(x: Floats) -> Floats:
        error = form(x)[1]  # its phase at the lowest frequency is what the mean delay is off by
        return np.append(error.view(float), MEAN_WEIGHT * error[0].imag / s[0].imag / unit)

    slowest = np.log(max(-target[0].imag / s[0].imag / unit, 1.0) / 2)
    starts = [np.linspace(slowest + shift, -1, lags) for shift in (0, 2)]
    if has_lead:
        starts = [np.append(start, lead) for start in starts for lead in (-1, slowest + 1)]
    runs = [least_squares(residual, x, bounds=(-25, 25), gtol=1e-14, max_nfev=60) for x in starts]
    parts, error = form(min(runs, key=lambda run: run.cost).x)
    return float(np.abs(error).max()), parts
