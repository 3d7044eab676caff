"""The strategy for plants near a given model."""

from __future__ import annotations

import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike

from .._numerics import checks
from ..models.convert import SystemLike
from ..models.delay_system import DelaySystem
from ..models.plant_set import PlantSet
from ..models.uncertainty import Uncertainty, UncertaintyLike, plant_set
from .printing import printed_as_code

STEPS = 10  # from the model to each end of a range, so that a failing plant has round numbers


def mismatch(
    model: SystemLike,
    uncertainty: UncertaintyLike | None = None,
    *,
    gain: ArrayLike = 0.0,
    tau: ArrayLike = 0.0,
    delay: ArrayLike = 0.0,
) -> st.SearchStrategy[DelaySystem]:
    """Plants whose gains, time constants and dead times lie within ranges around the model's.

    Each element changes on its own, in tenths of each range, ends included. The plants shrink
    to the model.

    Parameters
    ----------
    model : DelaySystem, TransferFunction or StateSpace
    uncertainty : Uncertainty, or the result of a fit, optional
        In place of the other arguments. The models that it lists are drawn too.
    gain, tau, delay : float or (outputs, inputs) array
        Relative ranges: 0.2 is 20 % either way. An element's time constants change together,
        and an integrator keeps its gain as they do. A discrete model takes no `tau`, and its
        dead time is rounded to the nearest sample.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Of `DelaySystem`.

    Raises
    ------
    ValueError
        If both an `uncertainty` and ranges are given, or neither, or if a range is above 1 or
        does not fit `model`.

    Notes
    -----
    They are the plants of ``Uncertainty(gain=gain, tau=tau, delay=delay)``, whose notes say
    when elements cannot change apart.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(mismatch(imt.fopdt(2, 10, 3), gain=0.2), lambda plant: plant.dcgain() > 2.3)
    <DelaySystem: u[0] -> y[0]>
    2.32 exp(-3 s)/(10 s + 1)
    """
    has_range = any(map(np.any, (gain, tau, delay)))
    if uncertainty is not None and has_range:
        raise ValueError("uncertainty is given beside gain, tau or delay. Give only one of them.")
    if uncertainty is None:
        uncertainty = Uncertainty(gain=gain, tau=tau, delay=delay)
        if not has_range:
            raise ValueError(
                "gain, tau and delay are all 0. Give a range, such as gain=0.2 for 20 %."
            )
    for name, width in (("gain", gain), ("delay", delay)):
        if np.any(np.asarray(width) > 1):
            raise ValueError(
                f"{name}={checks.show(width)} is too wide. It is relative: use 0.2 for 20 % "
                "either way, and stay below 1."
            )
    return printed_as_code(_members(plant_set(model, uncertainty)))


@st.composite
def _members(draw: st.DrawFn, plants: PlantSet) -> DelaySystem:
    which = draw(st.integers(-len(plants.listed), len(plants.listed)))  # half are from the box
    if which > 0:
        return plants.listed[which - 1]
    steps = draw(st.tuples(*[st.integers(-STEPS, STEPS)] * plants.size))
    return plants.plant(np.array(steps) / STEPS)
