"""Averaging level control: the gentlest PI that keeps a level within its allowed swing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._network import wiring
from ..._network.evaluate import Evaluator
from ..._network.feedback import loop_response
from ..._network.run import unit_steps
from ..._numerics import checks
from ..._numerics.grids import boundary_points
from ..._numerics.search import bisect
from ...analysis.margins import margins
from ...controller.controller import Controller
from ...controller.design import design_of
from ...errors import DesignError
from ...models.convert import SystemLike, network_of
from ...models.delay_system import DelaySystem, as_system
from ...models.responses import settling_time
from ...models.sampling import resolve_dt, sampled, suggest_dt
from ..checked import checked
from .pid import PID, tuned_for

SWING_MARGIN = 0.005  # of the swing, for what falls between the samples and between the scans tried
MAX_MS = 2.0  # past the usual limit, a level loop is no longer averaging
GAIN_RTOL = 1e-3  # well within the margin on the swing
GAIN_STEP = 1.25  # the factor from one trial gain to the next, before bisection
GAIN_RANGE = 1e4  # the search for a robust gain goes this far below one that is not
STEADY_FREQUENCY = 1e-5  # over the settling time: the frequency at which the level's slope is read
POINTS_PER_TIME_CONSTANT = 200  # of the level's loop; a faster scan changes next to nothing
RUN_TIME_CONSTANTS = 40  # after so many, the level is back to a millionth of its swing


@checked("Allow a larger swing.")
def averaging_level(
    model: SystemLike,
    dt: float | None = None,
    *,
    upset: float,
    swing: float,
    integral: bool = True,
) -> Controller:
    r"""Design the gentlest PI that keeps a level within its allowed swing.

    A surge tank is there to smooth its flow. So the level is allowed to swing, and the controller
    gets the least gain that keeps it within that swing, with the dead time and the sampling.

    Parameters
    ----------
    model : system or fit
        From the input, a flow or a valve, to the level. It has one integrator.
    dt : float, optional
        By default the model's own, or a round number that suits the loop. The swing also holds at
        any faster scan.
    upset : float
        The largest change of flow, as the change of the input that balances it. The flow may step
        or wander in any way between its value at rest and one that is `upset` away.
    swing : float
        The most that the level may leave its set point, either way, in the output's unit.
    integral : bool
        False gives a proportional controller, under which the level follows the flow.

    Returns
    -------
    Controller
        A digital PI, with its settings in ``pid``. ``info["swing"]`` is the largest swing on the
        model, within 1 % of the allowed one. The input must have room to move by somewhat more
        than `upset`: by 14 % without dead time.

    Raises
    ------
    DesignError
        If the model does not integrate, or the swing cannot be kept with a peak sensitivity of 2.
        The message gives the least swing that can.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with it on the model.

    See Also
    --------
    simc, tune : Tight control of a level.

    Notes
    -----
    For a level with the slope k, the integral time is the shortest that does not cycle:

    .. math:: T_i = \frac{4}{K_c k}, \qquad K_c \ge \frac{2}{e} \frac{\text{upset}}{\text{swing}}.

    The bound on the gain is exact without dead time. The gain is raised from there until the
    swing holds, for an upset that acts on the level at once and for one that acts at the input.

    References
    ----------
    S. Skogestad, "Simple analytic rules for model reduction and PID controller tuning", *Journal of
    Process Control* 13 (2003), 291-309, for the integral time.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> tank = imt.with_delay(-0.05 / s, 2)
    >>> pid = imt.averaging_level(tank, 0.5, upset=10, swing=20).pid
    >>> round(pid.kc, 2), round(pid.ti, -1)
    (-0.38, 210.0)
    """
    system = as_system("model", model)
    upset = checks.positive("upset", upset)
    swing = checks.positive("swing", swing)
    has_integral = checks.flag("integral", integral)
    slope = _slope(system)
    # Without dead time or lags, this gain gives just the allowed swing.
    least = upset / swing * (2 / np.e if has_integral else 1.0)
    if dt is None and not system.dt:
        dt = suggest_dt(wiring.from_ratio([1], [1 / (10 * least * abs(slope)), 1], discrete=False))
    dt = resolve_dt("model", system.dt, dt)

    def pid(gain: float) -> PID:
        ti = 4 / (gain * abs(slope)) if has_integral else np.inf
        return tuned_for(PID(np.copysign(gain, slope), ti), system)

    def largest_swing(gain: float) -> float:
        finest = 1 / (POINTS_PER_TIME_CONSTANT * gain * abs(slope))
        scans = {dt} if system.dt else {max(dt, finest), finest}
        return upset * max(_swing(system, slope, pid(gain), scan) for scan in scans)

    def keeps_swing(gain: float) -> bool:
        return largest_swing(gain) <= (1 - SWING_MARGIN) * swing

    def is_robust(gain: float) -> bool:
        return margins(system, pid(gain).discrete(dt)).ms <= MAX_MS

    enough = too_low = least / GAIN_STEP
    while is_robust(enough) and not keeps_swing(enough):
        too_low = enough
        enough *= GAIN_STEP
    if not is_robust(enough):
        enough = bisect(is_robust, enough / GAIN_RANGE, enough, rtol=GAIN_RTOL).inside
        if not is_robust(enough):
            raise DesignError("No gentle PI is robust on this model. Use tune with method='pi'.")
        if not keeps_swing(enough):
            raise DesignError(
                f"swing={swing:g} cannot be kept after upset={upset:g}: with the model's dead time "
                f"and lags, and dt={dt:g}, a robust PI lets the level swing by "
                f"{(1 + 3 * SWING_MARGIN) * largest_swing(enough):.3g}. Allow that much, or add "
                "feedforward from the flow."
            )
    gain = bisect(keeps_swing, enough, min(too_low, enough / GAIN_STEP), rtol=GAIN_RTOL).inside
    design = design_of("controller", pid(gain).discrete(dt))
    return Controller(replace(design, info={**design.info, "swing": largest_swing(gain)}))


def _slope(system: DelaySystem) -> float:
    """The rate at which the level ends up moving after a unit step in the input."""
    if not system.issiso():
        raise DesignError(
            f"model has {system.ninputs} input(s) and {system.noutputs} output(s). Give the one "
            "element from the flow to the level, as model[0, 0]."
        )
    net = network_of(system)
    dt = float(system.dt or 0)
    omega = STEADY_FREQUENCY / (settling_time(net) * (dt or 1.0)) * np.array([1, 2])
    slopes = 1j * omega * Evaluator(net).response(boundary_points(omega, dt))[:, 0, 0]
    if not abs(slopes[1] - slopes[0]) < 0.01 * abs(slopes[0]):
        raise DesignError(
            "averaging_level needs a model with one integrator, as a level has. Fit an "
            "integrating model, or use tune for an output that settles by itself."
        )
    return float(slopes[0].real)


def _swing(system: DelaySystem, slope: float, pid: PID, dt: float) -> float:
    """The largest swing under a flow that stays between 0 and 1.

    It is the sum of the rises of the step response, or that of its falls if that is more.
    """
    plant = sampled("model", network_of(system), dt)
    law = design_of("controller", pid.discrete(dt)).law
    loop = loop_response(plant, law, ["measured", "plant_input"], ["measured"])
    samples = int(RUN_TIME_CONSTANTS / (pid.kc * slope * dt) + settling_time(plant))
    at_level, at_input = unit_steps(loop, samples)[0]
    changes = np.array([slope * dt * at_level, np.diff(at_input, prepend=0.0)])
    return float((np.abs(changes).sum(axis=1) + np.abs(changes.sum(axis=1))).max() / 2)
