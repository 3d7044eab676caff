"""Limits on a plant's inputs and outputs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats

_ABSENT = {"u_min": -np.inf, "u_max": np.inf, "du_max": np.inf, "y_min": -np.inf, "y_max": np.inf}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Limits:
    """Bounds in the units of the running controller. Each is one number, or one per signal.

    In a list, None or an infinity leaves that signal free.

    Parameters
    ----------
    u_min, u_max : float or list, optional
        The range of each input. It is never left, even if `du_max` must give way.
    du_max : float or list, optional
        The largest change of each input in one sample.
    y_min, y_max : float or list, optional
        Soft limits on the outputs, which only `mpc` can keep.
    """

    u_min: ArrayLike | None = None
    u_max: ArrayLike | None = None
    du_max: ArrayLike | None = None
    y_min: ArrayLike | None = None
    y_max: ArrayLike | None = None

    def __post_init__(self) -> None:
        sizes = {"u": 1, "y": 1}
        for name, value in vars(self).items():
            if value is not None:
                if isinstance(value, list | tuple):
                    value = [_ABSENT[name] if one is None else one for one in value]
                array = checks.real_array(name, value, finite=False)
                array.flags.writeable = False
                object.__setattr__(self, name, array if array.ndim else float(array))
                kind = "y" if name.startswith("y") else "u"
                sizes[kind] = max(sizes[kind], array.size)
        bounds(self, sizes["y"], sizes["u"])

    def __repr__(self) -> str:
        given = (f"{k}={checks.show(v)}" for k, v in vars(self).items() if v is not None)
        return f"Limits({', '.join(given)})"


class Bounds(NamedTuple):
    """Checked limits, one entry per signal."""

    low: Floats
    high: Floats
    rate: Floats
    y_low: Floats
    y_high: Floats

    @property
    def limits_outputs(self) -> bool:
        return bool(np.isfinite([self.y_low, self.y_high]).any())

    def reach(self, previous: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest next input."""
        low = np.minimum(np.maximum(previous - self.rate, self.low), self.high)
        return low, np.minimum(np.maximum(previous + self.rate, self.low), self.high)


def kept_bounds(
    limits: Limits | None, outputs: int, inputs: int, *, on_outputs: bool = False
) -> Bounds | None:
    """Check the `limits` of a controller, which can keep limits `on_outputs` or not."""
    checked = None if limits is None else bounds(limits, outputs, inputs)
    if checked and checked.limits_outputs and not on_outputs:
        raise ValueError(f"{limits} limits an output, which only mpc can do. Use mpc.")
    return checked


def check_start(u0: ArrayLike, limits: Limits | None, checked: Bounds | None) -> None:
    """Refuse to start outside the limits."""
    if checked and (np.less(u0, checked.low) | np.greater(u0, checked.high)).any():
        raise ValueError(f"u0={checks.show(u0)} is outside {limits}. Start inside the limits.")


def bounds(limits: Limits, outputs: int, inputs: int) -> Bounds:
    """Check `limits` against the numbers of signals."""
    if not isinstance(limits, Limits):
        raise TypeError(f"limits is a {type(limits).__name__}. Give an imctools.Limits.")

    def bound(name: str) -> Floats:
        value = getattr(limits, name)
        size, kind = (outputs, "output") if name.startswith("y") else (inputs, "input")
        value = _ABSENT[name] if value is None else value
        return checks.per_signal(name, value, size, kind, finite=False)

    result = Bounds(*map(bound, _ABSENT))
    for name, low, high in (("u", *result[:2]), ("y", *result[3:])):
        if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
            raise ValueError(
                f"{name}_min={checks.show(low)} and {name}_max={checks.show(high)} are crossed: "
                "no value lies between them."
            )
    if (result.rate < 0).any():
        raise ValueError(f"du_max={checks.show(limits.du_max)} is a size: give it without a sign.")
    return result


def overlaid(base: Limits, changes: Limits | None) -> Limits:
    """`base`, with each kind of limit that `changes` gives put in its place."""
    if changes is None:
        return base
    if not isinstance(changes, Limits):
        raise TypeError(f"limits is a {type(changes).__name__}. Give an imctools.Limits.")
    return replace(base, **{key: one for key, one in vars(changes).items() if one is not None})


FREE = Limits(**_ABSENT)  # it lifts every limit that a design has of its own
