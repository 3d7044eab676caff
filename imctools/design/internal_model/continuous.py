"""IMC in continuous time, with the dead time exact."""

from __future__ import annotations

import numpy as np

from ..._network import wiring
from ..._network.distributed import stable_predictor
from ..._network.improper import invert, make_proper
from ..._network.network import Network
from ..._numerics import checks
from ..._numerics.binding import PerSignal, bind
from ..._numerics.boundary import BOUNDARY_RTOL
from ...errors import DesignError
from ...models.convert import HasPlantNames, Names, SystemLike, names_of
from ...models.delay_system import DelaySystem, as_system, wrap
from ...models.factored import Factored, factored
from ...models.time_units import in_time_unit, stated_time_unit
from ..checked import checked, unchecked
from ..time_constants import filter_lead, in_lowest_terms, mirrored, polynomial, ratio, slowest_rate
from .decoupler import decoupling_inverse


class ContinuousIMC(HasPlantNames, DelaySystem):
    """A continuous feedback controller, with the IMC controller `q` that it is made from."""

    q: DelaySystem

    def __init__(self, controller: Network, q: Network, model: DelaySystem) -> None:
        names = names_of(model)
        super().__init__(wrap(controller, 0, Names(None, names.inputs)))
        self._time_unit = stated_time_unit(model)
        self.q = in_time_unit(wrap(q, 0, Names(None, names.inputs)), self._time_unit)
        self._names = names


@checked("Use another filter_time: usually a longer one. An ill-conditioned plant needs imc.")
def continuous_imc(model: SystemLike, *, filter_time: PerSignal) -> ContinuousIMC:
    r"""Design the continuous Internal Model Controller of the textbooks, with the dead time exact.

    Parameters
    ----------
    model : SystemLike
        Continuous, with one dead time in each element. A single loop may be stable, integrating or
        unstable. A model with several loops must be square and stable.
    filter_time : float or one per output
        The time constant of each output's closed loop. A dict gives them by name.

    Returns
    -------
    DelaySystem
        The feedback controller from ``r - y`` to u. Its attribute ``q`` is the IMC controller Q,
        filter included. It has no hidden unstable mode, so every analysis takes it as it is.

    Raises
    ------
    DesignError
        If the model is not of those kinds, has a zero on the imaginary axis, or has several loops
        with no stable decoupling inverse of the form below.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    imc : The discrete design, for any model. It can be run on a plant.
    imc_pid : The PID that approximates this controller.
    smith_predictor : A predictor around a primary controller of your own.

    Notes
    -----
    The model is factored as :math:`G = G_+ G_-`. The all-pass :math:`G_+` holds the dead time and
    the right half-plane zeros. With the filter time :math:`\lambda`, and the model's excess of
    poles n, at least 1,

    .. math::

        Q = G_-^{-1} F, \qquad F = \frac{b_k s^k + \dots + b_1 s + 1}{(\lambda s + 1)^{n+k}},
        \qquad C = Q (I - G Q)^{-1}.

    With a perfect model the closed loop is :math:`T = G_+ F`. Here k is the number of integrators
    and unstable poles, and the lead b makes :math:`1 - T` vanish at each. The loop is then
    internally stable, and an input load leaves no offset. Behind a dead time such a controller
    holds a distributed delay, which is realized by a chain of stable lags. Its error is about
    1e-13, and grows to 1e-6 for an unstable pole that grows twentyfold within the dead time.

    With several loops :math:`G_+` and F are diagonal, and each output has the least delay and the
    least n with which it can be moved alone. The inverse is built by inverted decoupling. A right
    half-plane transmission zero goes into each output that needs it, unless the inverse also has
    dead times inside: such a model is refused.

    References
    ----------
    M. Morari and E. Zafiriou, *Robust Process Control*, Prentice-Hall (1989).

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 5)
    >>> controller = imt.continuous_imc(model, filter_time=4)
    >>> imt.step_response(imt.feedback(model * controller), [5, 9]).outputs.round(6).tolist()
    [0.0, 0.632121]
    >>> unstable = imt.delay(0.2) / ct.tf([1, -1], 1)
    >>> imt.stability(unstable, imt.continuous_imc(unstable, filter_time=0.5)).verdict
    'stable'
    """
    system = as_system("model", model)
    times = bind("filter_time", filter_time, system.output_labels, "output")
    if times.min() <= 0:
        raise ValueError(f"filter_time={checks.show(filter_time)} must be positive.")
    if system.issiso():
        controller, q = _single_loop(factored("continuous_imc", system), times[0])
    else:
        q, T = decoupling_inverse(system, times)
        inverse_of_S = wiring.close_loop(wiring.identity(len(times), discrete=False), T, 1.0)
        controller = wiring.product(q, inverse_of_S)
    return ContinuousIMC(controller, q, system)


def _single_loop(model: Factored, time: float) -> tuple[Network, Network]:
    """The feedback controller ``C = Q / (1 - T)``, and Q.

    Q and ``1 - T`` share the denominator of T, and both vanish at the model's non-decaying poles,
    the roots of P. Wired as it is written, C would hold all of those as hidden modes.
    """
    if (np.abs(model.leads.real) < BOUNDARY_RTOL * np.abs(model.leads)).any():
        raise DesignError("The model has a zero on the imaginary axis, with no inverse. Use imc.")
    is_stable = model.lags.real > BOUNDARY_RTOL * np.abs(model.lags)
    stable, unstable = model.lags[is_stable], model.lags[~is_stable]
    inverse_responses = model.leads[model.leads.real < 0]
    k = len(unstable) + model.integrators
    n = max(len(model.lags) + model.integrators - len(model.leads), 1)

    T_lags = np.append(mirrored(inverse_responses), [time] * (n + k))
    lead = filter_lead(model, unstable, T_lags, inverse_responses)
    T_num, T_den = np.polymul(lead, polynomial(inverse_responses)), polynomial(T_lags)
    P = polynomial(unstable, model.integrators)
    q_lags = np.append(mirrored(model.leads), [time] * n)
    q = in_lowest_terms(np.polymul(lead, P) / model.gain, stable, np.append(q_lags, [time] * k))

    # C = num / (den (T_den - T_num exp(-delay s)) / P)
    num = np.polymul(lead, polynomial(stable)) / model.gain
    den = polynomial(model.leads[model.leads.real > 0])
    if not model.delay:  # the integrator is divided out with P and put back, which keeps it exact
        quotient, _ = np.polydiv(np.polysub(T_den, T_num), np.append(P, 0.0))
        return ratio(num, np.polymul(den, np.append(quotient, 0.0))), q
    if not k:
        delayed = wiring.product(wiring.delays([model.delay], discrete=False), ratio(T_num, 1))
        loop = wiring.close_loop(ratio(1, T_den), delayed, sign=1.0)
        return make_proper(wiring.product(ratio(num, den), loop)), q
    # Behind a dead time P divides no polynomial. Over k lags it is a proper system to divide by.
    over_P = ratio(polynomial([time] * k), P)
    q_over_P = in_lowest_terms(lead / model.gain, stable, q_lags)
    S_over_P = stable_predictor(over_P, ratio(T_num, T_den), model.delay, slowest_rate(T_lags))
    inverse, _ = invert(S_over_P)
    return wiring.product(q_over_P, inverse), q


@checked("Use a longer filter_time; two thirds of the dead time gives a peak of about 1.6.")
def inferential_smith(model: SystemLike, *, filter_time: float) -> DelaySystem:
    r"""Design Brosilow's inferential Smith predictor: continuous IMC for a stable single loop.

    Parameters
    ----------
    model : SystemLike
        Continuous and stable, with one input, one output and one dead time.
    filter_time : float
        The time constant of the closed loop.

    Returns
    -------
    DelaySystem
        The controller from ``r - y`` to u. It has the dead time inside a loop; `c2d` samples it.

    Raises
    ------
    DesignError
        If the model is not of that kind, or has a zero on the imaginary axis.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop.

    See Also
    --------
    continuous_imc : The same design, for unstable models and several loops too.
    imc_pid : A PID that approximates this controller.

    Notes
    -----
    Let :math:`G_-` be the model without its dead time, and with any right half-plane zero
    mirrored. With n its excess of poles, at least 1, and :math:`\lambda` the filter time,

    .. math:: Q = \frac{G_-^{-1}}{(\lambda s + 1)^n}, \qquad C = \frac{Q}{1 - G Q}.

    References
    ----------
    C. B. Brosilow, "The structure and design of Smith predictors from the viewpoint of inferential
    control", *Proc. Joint Automatic Control Conference*, Denver (1979).

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 5)
    >>> closed = imt.feedback(model * imt.inferential_smith(model, filter_time=3))
    >>> imt.step_response(closed, [5, 8]).outputs.round(6).tolist()
    [0.0, 0.632121]
    """
    parts = factored("inferential_smith", model)
    if parts.integrators or (parts.lags.real <= 0).any():
        raise DesignError("inferential_smith needs a stable model. Use continuous_imc or imc.")
    return unchecked(continuous_imc)(model, filter_time=checks.positive("filter_time", filter_time))
