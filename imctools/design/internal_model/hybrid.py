"""IMC around an inner proportional loop, for an unstable plant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics import checks
from ..._numerics.arrays import Floats
from ...controller.controller import Controller
from ...errors import DesignError, absent
from ...models.convert import NotASystem, SystemLike
from ...models.delay_system import DelaySystem, as_system
from ...models.plant import Plant
from ...models.sampled_model import sample_model
from ...models.sampling import resolve_dt
from ..checked import warn_of_problems
from .imc import imc


@dataclass(frozen=True, eq=False, repr=False)
class Hybrid(NotASystem):
    """An outer controller that sets the set point of the loop ``u = gain (v - y)``.

    Attributes
    ----------
    controller : Controller
        From ``r - y`` to v.
    stabilized : DelaySystem
        The model inside its inner loop, from v to y.
    gain : (inputs, outputs) array
    inner : {"analog", "digital"}
    """

    controller: Controller
    stabilized: DelaySystem
    gain: Floats
    inner: str

    _advice = (
        "A Hybrid is two loops. Use its outer controller, .controller, whose plant is "
        ".stabilized or .around(plant)."
    )
    start = iosystem = absent(_advice)

    def __repr__(self) -> str:
        inner = "an analog" if self.inner == "analog" else "a digital"
        return f"<Hybrid: {inner} gain of {checks.show(self.gain)} inside {self.controller}>"

    def around(self, plant: SystemLike) -> DelaySystem:
        """Close the same inner loop around another plant.

        Parameters
        ----------
        plant : SystemLike
            With the model's inputs and outputs.

        Returns
        -------
        DelaySystem
            From v to y, to simulate or analyse with `controller`.
        """
        return _inner_loop(as_system("plant", plant), self.gain, self.inner, self.controller.dt)


def hybrid(
    model: SystemLike,
    dt: float | None = None,
    *,
    gain: ArrayLike,
    inner: str = "analog",
    design: Callable[..., Controller] = imc,
    **options: object,
) -> Hybrid:
    r"""Stabilize a plant by a proportional loop, and design IMC for that closed loop.

    Parameters
    ----------
    model : SystemLike
        Usually unstable.
    dt : float, optional
        The sampling time of the outer controller; needed for a continuous model.
    gain : float, one per loop, or an (inputs, outputs) matrix
        Of the inner loop.
    inner : {"analog", "digital"}
        Whether the inner loop acts continuously or at the same samples as the outer one.
    design : callable
        The method for the outer controller, such as `predictive_imc`.
    **options
        For `design`.

    Returns
    -------
    Hybrid
        The outer controller, and the stabilized model that it was designed for.

    Raises
    ------
    DesignError
        If the inner loop is not stable, or as `design` does.

    Warns
    -----
    DesignWarning
        As `design` does: if `review` would find a problem with the outer loop.

    See Also
    --------
    imc : It takes an unstable model as it is, with no inner loop.

    Notes
    -----
    The inner loop :math:`u = K (v - y)` leaves the outer controller with the model

    .. math:: y = (I + G K)^{-1} G K v.

    The design sees this true closed loop, with the dead time inside it.

    References
    ----------
    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), section 2.6.

    Examples
    --------
    >>> scheme = imt.hybrid(imt.plants.thesis_unstable(), 4, gain=2)
    >>> run = imt.simulate(scheme.stabilized, scheme.controller, 200, setpoint=1)
    >>> round(run.y[-1].item(), 4)
    1.0
    """
    system = as_system("model", model)
    dt = resolve_dt("model", system.dt, dt)
    if checks.choice("inner", inner, ("analog", "digital")) == "analog" and system.dt:
        raise ValueError("An analog inner loop needs a continuous model. Use inner='digital'.")
    p, m = system.shape
    matrix = checks.real_array("gain", gain)
    if p == m and matrix.ndim < 2:
        matrix = np.diag(checks.per_signal("gain", matrix, p, "loop"))
    if matrix.shape != (m, p):
        raise ValueError(f"gain has shape {matrix.shape}. It must be (inputs, outputs) = {m, p}.")
    stabilized = _inner_loop(system, matrix, inner, dt)
    if len(sample_model(stabilized, dt).nondecaying_poles):
        raise DesignError(
            f"gain={checks.show(gain)} does not stabilize the model in an {inner} loop. An "
            "unstable pole needs a least gain, and the dead time sets a greatest. Or use imc, "
            "which needs no inner loop."
        )
    warn_of_problems(model, [], "")  # of an unusable fit, which the outer design does not see
    return Hybrid(design(stabilized, dt, **options), stabilized, matrix, inner)


def _inner_loop(system: DelaySystem, gain: Floats, inner: str, dt: float) -> DelaySystem:
    forward = system if inner == "analog" else DelaySystem(system.sample(dt))
    names = [f"{name}_inner_setpoint" for name in system.output_labels]
    loop = Plant((forward * gain).feedback(), inputs=names, outputs=system.output_labels)
    if isinstance(system, Plant):
        loop.units = dict(system.units)
    return loop
