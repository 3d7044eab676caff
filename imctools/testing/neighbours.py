"""The strategy for plants near a given model."""

from typing import Any

import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats
from ..models.delay_system import DelaySystem, as_system
from ..models.perturb import per_element, perturb

STEPS = 10  # from the model to each end of a range


def mismatch(
    model: Any, *, gain: ArrayLike = 0.0, tau: ArrayLike = 0.0, delay: ArrayLike = 0.0
) -> st.SearchStrategy[DelaySystem]:
    """Plants whose gains, time constants and dead times lie within ranges around the model's.

    Each element changes on its own, in tenths of each range, ends included. The plants shrink
    to the model.

    Parameters
    ----------
    model : DelaySystem, TransferFunction or StateSpace
    gain, tau, delay : float or (outputs, inputs) array
        Relative ranges: 0.2 is 20 % either way. An element's time constants change together,
        and an integrator keeps its gain as they do. A discrete model takes no `tau`, and its
        dead time is rounded to the nearest sample.

    Notes
    -----
    Elements cannot change apart if the model has a delay inside a loop, or if that would split
    an integrator or unstable pole that they share. Each input then has one gain factor, and the
    whole model one for `tau` and one for `delay`, within the narrowest of the ranges concerned.
    """
    system = as_system("model", model)
    given = {"gain": gain, "tau": tau, "delay": delay}
    ranges = {name: _range(name, value, system.shape) for name, value in given.items()}
    if not any(size.any() for size in ranges.values()):
        raise ValueError("gain, tau and delay are all 0. Give a range, such as gain=0.2 for 20 %.")
    if system.dt and ranges["tau"].any():
        raise ValueError(
            f"tau={checks.show(tau)} cannot change a discrete model, which has no time constants. "
            "Give the continuous model, or only gain and delay."
        )
    try:
        _try(system, ranges)
    except ValueError:
        ranges = {key: size.min(axis=0 if key == "gain" else None) for key, size in ranges.items()}
        _try(system, ranges)

    @st.composite
    def plants(draw: st.DrawFn) -> DelaySystem:
        factors = {}
        for name, size in ranges.items():
            steps = [draw(st.integers(-STEPS, STEPS)) if each else 0 for each in size.flat]
            factors[name] = 1 + size * np.reshape(steps, size.shape) / STEPS
        return perturb(system, **factors)

    return plants()


def _range(name: str, value: ArrayLike, shape: tuple[int, int]) -> Floats:
    size = checks.nonnegative_array(name, value)
    if (size > 1).any() or (name == "tau" and (size == 1).any()):
        raise ValueError(
            f"{name}={checks.show(value)} is too wide. It is relative: use 0.2 for 20 % either "
            "way, and stay below 1."
        )
    return per_element(name, size, shape)


def _try(system: DelaySystem, ranges: dict[str, Floats]) -> None:
    """Raise now if factors in general position would raise in the middle of a test."""
    rng = np.random.default_rng(0)
    perturb(
        system, **{key: 1 + size * rng.uniform(-1, 1, size.shape) for key, size in ranges.items()}
    )
