"""The closed-loop responses as systems, and the measures of interaction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._network.feedback import loop_response
from .._network.improper import make_proper
from .._numerics import checks
from .._numerics.arrays import ROUNDING_RTOL, Complexes, Floats, equilibrate
from ..models.algebra import well_posed
from ..models.convert import Names, SystemLike, names_of, network_of
from ..models.delay_system import DelaySystem, as_system, wrap
from ..models.loop import connect
from ..models.plant import with_units_of
from ..models.responses import settling_time
from ..models.time_units import in_time_unit, stated_time_unit
from .frequencies import response_at

NEAR_POLE = 1e-6  # radians over the settling time; the limit at a pole is then right to six digits


class Sensitivities(NamedTuple):
    """The four responses of a loop, as `DelaySystem`.

    Attributes
    ----------
    S
        From an output load to the output: ``(I + G C)**-1``.
    T
        From the set point to the output.
    CS
        From the set point, or from minus the noise, to the input.
    GS
        From an input load to the output.
    """

    S: DelaySystem
    T: DelaySystem
    CS: DelaySystem
    GS: DelaySystem


def sensitivities(plant: SystemLike, controller: SystemLike = 1) -> Sensitivities:
    r"""The closed-loop responses S, T, CS and GS, with their delays exact.

    Parameters
    ----------
    plant : SystemLike
        With the default controller, it is the open loop.
    controller : SystemLike
        From ``r - y`` to ``u``, as for `stability`.

    Returns
    -------
    Sensitivities
        Four systems with the plant's signal names, and its units if it has any. Under a discrete
        controller they are discrete, and ``.to_ss()`` gives python-control's form.

    Raises
    ------
    ValueError
        If the sizes or time bases do not match, or the loop is ill-posed.

    See Also
    --------
    margins : Their peaks.
    feedback : Any other closed loop.

    Notes
    -----
    .. math:: S = (I + G C)^{-1}, \qquad T = I - S.

    ``CS`` is :math:`C S`, and ``GS`` is :math:`S G`. Each keeps every mode of the loop, hidden or
    not, and none is checked for stability.

    References
    ----------
    The python-control manual, ``control.gangof4_response``, which has these four for one loop.

    Examples
    --------
    >>> S, T, CS, GS = imt.sensitivities(imt.fopdt(2, 10, 3), 1.5)
    >>> [round(response.dcgain(), 6) for response in (S, T, CS, GS)]
    [0.25, 0.75, 0.375, 0.5]
    """
    loop = connect(plant, controller)
    inputs, outputs = names_of(plant)
    unit = stated_time_unit(plant) or stated_time_unit(controller)

    def response(source: str, target: str, names: Names) -> DelaySystem:
        net = make_proper(loop_response(loop.plant, loop.controller, [source], [target]))
        return with_units_of(plant, in_time_unit(wrap(well_posed(net), loop.dt, names), unit))

    return Sensitivities(
        S=response("setpoint", "error", Names(outputs, outputs)),
        T=response("setpoint", "plant_output", Names(outputs, outputs)),
        CS=response("setpoint", "applied", Names(outputs, inputs)),
        GS=response("plant_input", "plant_output", Names(inputs, outputs)),
    )


def rga(model: SystemLike, omega: ArrayLike = 0) -> Floats | Complexes:
    r"""The relative gain array, which guides the pairing of loops.

    Parameters
    ----------
    model : SystemLike
    omega : float or array
        Radians per unit of time. At 0 the result is real, and for an integrating model it is
        the limit.

    Returns
    -------
    (outputs, inputs) or (outputs, inputs, frequencies) array

    Raises
    ------
    ValueError
        If the model's gain is singular at one of the frequencies.

    See Also
    --------
    singular_values_response : The condition number, which depends on the units.

    Notes
    -----
    With the product taken element by element, and the pseudo-inverse if G is not square,

    .. math:: \Lambda = G \circ (G^{-1})^T.

    An entry is the gain from an input to an output with the other loops open, over that with
    them closed. For a square model it does not depend on any unit.

    References
    ----------
    T. McAvoy, Y. Arkun, R. Chen, D. Robinson and P. D. Schnelle, "A new approach to defining a
    dynamic relative gain", *Control Engineering Practice* 11 (2003), 907-914, whose introduction
    surveys Bristol's array and its uses.

    Examples
    --------
    >>> imt.rga(imt.plants.wood_berry()).round(6).tolist()
    [[2.009387, -1.009387], [-1.009387, 2.009387]]
    """
    system = as_system("model", model)
    omega = checks.nonnegative_array("omega", omega)
    values = response_at(system, omega.ravel())
    at_pole = ~np.isfinite(values).all(axis=(1, 2))
    if at_pole.any():
        offset = NEAR_POLE / (settling_time(network_of(system)) * (system.dt or 1.0))
        values[at_pole] = response_at(system, omega.ravel()[at_pole] + offset)
    result = np.stack([relative_gains(gain) for gain in values], axis=2)
    result = result if omega.ndim else result[:, :, 0]
    return result if omega.any() else result.real


def relative_gains(gain: Complexes) -> Complexes:
    """The relative gain array of a matrix."""
    p, m = gain.shape
    rows, columns = equilibrate(np.abs(gain))
    if np.linalg.matrix_rank(gain * np.outer(rows, columns), rtol=ROUNDING_RTOL) < min(p, m):
        raise ValueError("The model's gain is singular there, so its relative gains are infinite.")
    # Units are removed only on the sides where they cannot change the answer.
    scaled = gain * (rows[:, None] if p <= m else 1) * (columns if m <= p else 1)
    return np.asarray(scaled * np.linalg.pinv(scaled, rtol=0).T, complex)
