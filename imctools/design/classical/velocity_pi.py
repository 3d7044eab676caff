"""The digital PI controller in velocity form, and its tuning by cancelling a pole."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._network.limit import steady_gain
from ..._numerics import checks
from ..._numerics.arrays import Floats
from ..._numerics.binding import PerSignal, bind
from ...controller.controller import Controller
from ...controller.design import Design
from ...controller.metadata import DesignSettings
from ...errors import DesignError
from ...factorization.precompensator import require_square
from ...models.convert import Names, SystemLike
from ...models.plant import Units
from ...models.sampled_model import sample_model
from ..checked import checked
from ..error_filter import slowest_pole
from ..requirements import SINGULAR_RTOL, require_stable
from .automatic_reset import DIFFERENCE, DigitalLaw, reset_law


def velocity_pi(gain: ArrayLike, phi: ArrayLike, dt: float) -> Controller:
    r"""Make a digital PI controller in velocity form, from its gain and its zero.

    Parameters
    ----------
    gain : float or one per loop
        The first move after a unit error. Several values give a diagonal controller.
    phi : float or one per loop
        The controller's zero, about ``exp(-dt / ti)``; 1 gives a plain gain.
    dt : float
        The sampling time.

    Returns
    -------
    Controller
        Under limits it does not wind up.

    Raises
    ------
    ValueError
        If `gain` and `phi` have different lengths, or `dt` is not positive.

    See Also
    --------
    cancelling_pi : These settings from a model.
    PID : A controller from its gain and integral time.

    Notes
    -----
    With the error e, the gain K and the zero :math:`\phi`,

    .. math:: u_k = u_{k-1} + K (e_k - \phi e_{k-1}).

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), sections 4.2 and 4.6.

    Examples
    --------
    >>> running = imt.velocity_pi(2, 0.75, 1).start()
    >>> [running.step(1, 0) for _ in range(3)]
    [2.0, 2.5, 3.0]
    """
    size = max(checks.real_array("gain", gain).size, checks.real_array("phi", phi).size, 1)
    gain = checks.per_signal("gain", gain, size, "loop")
    phi = checks.per_signal("phi", phi, size, "loop")
    return _velocity_pi(gain, phi, checks.positive("dt", dt), Names(), Units())


def _velocity_pi(gain: Floats, phi: Floats, dt: float, names: Names, units: Units) -> Controller:
    loops = []
    for k, zero in zip(gain, phi, strict=True):
        terms = 1 if zero == 1 else 2  # a zero at z = 1 cancels the integrator
        num = np.array([k, -k * zero])[:terms]
        loops.append(DigitalLaw(num, DIFFERENCE[:terms], num))
    law = reset_law(loops)
    settings = DesignSettings(gain=gain, phi=phi)
    return Controller(
        Design("velocity_pi", dt, names, len(gain), law, settings=settings, units=units)
    )


@checked("It ignores the dead time. Use a larger detune, or put it inside smith_predictor.")
def cancelling_pi(
    model: SystemLike, dt: float | None = None, *, detune: PerSignal = 1
) -> Controller:
    r"""Design the PI that cancels each loop's slowest pole: a Smith predictor's primary controller.

    Parameters
    ----------
    model : SystemLike
        Stable and square. Each input is paired with the output of the same position.
    dt : float, optional
        The sampling time; needed for a continuous model.
    detune : float or one per output
        The gain is divided by it. With 1 the loop is deadbeat on a first-order lag without delay.

    Returns
    -------
    Controller
        A `velocity_pi`, with the settings "gain" and "phi".

    Raises
    ------
    DesignError
        If the model is not stable and square, or a loop has no steady-state gain.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with it on the model, dead time included. That does not
        hold against it inside a predictor, which is checked as a whole.

    See Also
    --------
    smith_predictor, ogunnaike_ray : They use it by default.
    simc : A PI that allows for the dead time.

    Notes
    -----
    For a diagonal element with the steady-state gain g and the slowest pole p,

    .. math:: \phi = |p|, \qquad K = \frac{1}{\text{detune} \cdot g (1 - \phi)}.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), sections 4.2 and 4.6.

    Examples
    --------
    >>> settings = imt.cancelling_pi(imt.plants.thesis_mp(), 4, detune=4).settings
    >>> settings["gain"].round(2).item(), settings["phi"].round(2).item()
    (0.76, 0.67)
    """
    sampled = sample_model(model, dt)
    require_square(sampled, "cancelling_pi")
    require_stable(sampled, "cancelling_pi", "Give a primary controller of your own, or use imc.")
    factor = bind("detune", detune, sampled.outputs, "loop")
    if factor.min() <= 0:
        raise ValueError(f"detune={checks.show(detune)} must be positive; 2 halves the gain.")
    gain = np.diag(steady_gain(sampled.network))
    scaled = np.abs(gain) * np.prod(sampled.scales, axis=0)
    if scaled.min() < SINGULAR_RTOL:
        i = np.argmin(scaled)
        raise DesignError(
            f"Input {sampled.inputs[i]!r} has no steady-state effect on output "
            f"{sampled.outputs[i]!r}. Reorder the inputs so that each is paired with an output "
            "that it moves."
        )
    phi = np.abs([slowest_pole(sampled, i, [i]) for i in range(len(gain))])
    return _velocity_pi(
        1 / (gain * (1 - phi) * factor), phi, sampled.dt, sampled.names, sampled.units
    )
