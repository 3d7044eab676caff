"""The PID controller whose closed loop is nearest to that of another design."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ..._numerics import checks
from ..._numerics.arrays import Floats
from ...analysis.margins import Margins, closed_loop_of, margins
from ...controller.controller import Controller
from ...controller.design import design_of
from ...controller.metadata import DesignInfo, LoopFigures
from ...errors import DesignError
from ...models.convert import SystemLike, names_of, network_of, require_linear, time_base_of
from ...models.delay_system import as_system
from ...models.operations import c2d
from ...models.plant import Units, units_of
from ...models.sampling import suggest_dt
from ...simulation.simulate import simulate
from ...simulation.trial import settling_samples
from ..checked import checked
from .pid import PID, model_units, named

FILTER_SHARE = 0.1  # the derivative's filter, as a share of the derivative time
MS_ALLOWANCE = 1.05  # the PID may be this much less robust than the design
LEAST_BOUND = 1.2  # a lower peak of S is worth no loss of fit
DERIVATIVE_COST = 1.02  # a derivative must improve the fit by this factor to be kept
OFFSET_RTOL = 1e-6  # a design that leaves more of a load has no integral action
MOST_POINTS = 1500  # of the frequency grid, whose upper half is thinned beyond that
# Starting points: the shares of the design's gain at the crossover that P, I and D each give.
PI_STARTS = [0.7, 0.3], [0.9, 0.05], [0.15, 0.7], [0.3, 0.03]
PID_STARTS = [0.7, 0.3, 0.1], [0.7, 0.1, 0.5], [0.3, 0.7, 0.03]
FIGURES = {"ms": "peak sensitivity", "setpoint_iae": "set-point IAE", "load_iae": "load IAE"}


class NearestPID(Controller):
    """A digital PID in place of a design. Printing it shows the figures of both.

    Its settings `kc`, `ti`, `td` and `tf` are attributes, and `pid` has them in each form. Its
    ``info`` has "figures" and "design_figures". Each holds "ms", and "setpoint_iae" and "load_iae"
    after a unit step in the set point and in an input load.
    """

    def __repr__(self) -> str:
        own, design = self.info["figures"], self.info["design_figures"]
        rows = [f"{name:<18}{own[key]:>10.4g}{design[key]:>10.4g}" for key, name in FIGURES.items()]
        return "\n".join([f"{self.pid} at dt={self.dt:g}", f"{'PID':>28}{'design':>10}", *rows])

    __str__ = __repr__


def _plant_of(controller: SystemLike, *, plant: SystemLike | None = None, **_: bool) -> SystemLike:
    if plant is None and isinstance(controller, Controller):
        plant = controller.model
    if plant is None:
        raise ValueError("controller has no model of its own. Give the plant as well, as plant=.")
    return plant


@checked("Slow the design that it matches, or use tune with method='pid'.", _plant_of)
def nearest_pid(
    controller: SystemLike, *, plant: SystemLike | None = None, derivative: bool = True
) -> NearestPID:
    r"""Find the PID settings that come nearest to a single-loop design, and what they lose.

    Parameters
    ----------
    controller : SystemLike
        The design. A continuous one is sampled quickly beside the plant's dynamics.
    plant : SystemLike, optional
        By default the controller's own model.
    derivative : bool
        False gives a PI controller. A derivative is filtered with a tenth of its own time.

    Returns
    -------
    NearestPID
        The digital PID, with its own figures and the design's.

    Raises
    ------
    ValueError
        If there is no plant, or it is not a single loop.
    DesignError
        If the design does not stabilize the plant, or no PID near it does.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the PID's loop.

    See Also
    --------
    imc_pid, simc : Settings from a model, by rule.
    tune : With ``method="pid"``, the best settings for a stated robustness.

    Notes
    -----
    Nearest means the least squared difference between the two closed loops' step responses. By
    Parseval's theorem that is, for their sensitivities S,

    .. math:: \int_0^\pi \left| \frac{S_{PID} - S}{1 - e^{-j \omega}} \right|^2 d\omega.

    A penalty is added for a peak sensitivity more than 5 % above the design's. A design without
    integral action gets none.

    References
    ----------
    D. E. Rivera, M. Morari and S. Skogestad, "Internal model control. 4. PID controller design",
    *Ind. Eng. Chem. Process Des. Dev.* 25, 252-265 (1986), for the models whose IMC controller is
    a PID exactly.

    Examples
    --------
    >>> nearest = imt.nearest_pid(imt.imc(imt.fopdt(2, 10, 0), 0.1, filter_time=4))
    >>> round(nearest.kc, 2), round(nearest.ti, 1)
    (1.23, 10.0)
    """
    checks.flag("derivative", derivative)
    require_linear("controller", controller)
    system = as_system("plant", _plant_of(controller, plant=plant))
    if not system.issiso():
        raise ValueError(f"plant is {system.noutputs}x{system.ninputs}. A PID is for one loop.")
    units = units_of(system)
    if isinstance(controller, Controller):
        own = model_units(controller)
        units = Units(units.time or own.time, units.signals or own.signals)
    if not time_base_of(controller):
        controller = c2d(controller, system.dt or suggest_dt(network_of(system)) / 10)
    wanted = margins(system, controller)
    if not wanted.stable:
        raise DesignError("controller does not stabilize the plant, so there is no loop to match.")
    dt = closed_loop_of(wanted).loop.dt
    for pid in _fitted(wanted, [*PI_STARTS, *PID_STARTS] if derivative else [*PI_STARTS]):
        digital = named(pid, names_of(system), units).discrete(dt)
        reached = margins(system, digital)
        if reached.stable:
            info = DesignInfo(pid=pid, figures=_figures(system, digital, reached.ms, dt))
            info["design_figures"] = _figures(system, controller, wanted.ms, dt)
            return NearestPID(replace(design_of("pid", digital), method="nearest_pid", info=info))
    raise DesignError(
        "No PID near this design stabilizes the plant. Use the design itself, or slow it down."
    )


def _fitted(design: Margins, starts: list[list[float]]) -> list[PID]:
    """The local optima of a fit on the frequency grid, the nearest first."""
    response = closed_loop_of(design)
    dt = response.loop.dt
    omega = response.omega[::2]
    if len(omega) > MOST_POINTS:
        half = MOST_POINTS // 2
        omega = np.append(omega[:half], np.geomspace(omega[half], np.pi / dt, half))
    closed = response.at(omega)
    S = closed.S.ravel()
    G, C = closed.GS.ravel() / S, closed.CS.ravel() / S
    s = (1 - np.exp(-1j * omega * dt)) / dt  # the backward difference
    weight = np.sqrt(np.gradient(omega)) / np.abs(s)
    weight /= np.linalg.norm(weight * S)
    bound = MS_ALLOWANCE * max(np.abs(S).max(), LEAST_BOUND)
    sign = np.copysign(1.0, C[0].real - C[0].imag)  # of k, whether C starts as k or as k / s
    integrates = abs(response.steady.GS.item()) <= OFFSET_RTOL * np.abs(closed.GS).max()

    def settings(logs: Floats) -> tuple[float, float, float]:
        """kc, ti and td. The unknowns are the logarithms of the gains kp, ki and perhaps kd."""
        kp, ki, kd = (*np.exp(logs), 0.0)[:3]
        return sign * kp, kp / ki if integrates else np.inf, kd / kp

    def residual(logs: Floats) -> Floats:
        kc, ti, td = settings(logs)
        own = 1 / (1 + G * kc * (1 + 1 / ti / s + td * s / (FILTER_SHARE * td * s + 1)))
        error = weight * (own - S)
        return np.concatenate([error.real, error.imag, np.maximum(np.abs(own) / bound - 1, 0.0)])

    crossover = np.argmax(np.abs(G * C) < 1)
    gains = abs(C[crossover]) * abs(s[crossover]) ** np.array([0.0, 1.0, -1.0])
    fits = []
    for shares in starts:
        start = np.log(gains[: len(shares)] * shares)
        fit = least_squares(residual, start, bounds=(start - 14, start + 14), xtol=1e-10)
        cost = fit.cost if len(shares) == 2 else DERIVATIVE_COST * fit.cost + 1e-9
        fits.append((cost, settings(fit.x)))
    return [PID(kc, ti, td, tf=FILTER_SHARE * td) for _, (kc, ti, td) in sorted(fits)]


def _figures(plant: SystemLike, controller: SystemLike, ms: float, dt: float) -> LoopFigures:
    end = dt * settling_samples(plant, controller, load=True)
    setpoint = simulate(plant, controller, end, setpoint=1)
    load = simulate(plant, controller, end, input_load=1)
    return LoopFigures(ms=ms, setpoint_iae=setpoint.iae, load_iae=load.iae)
