"""Limits on a controller's inputs to the plant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds on the plant's inputs. Each is one number, or one per input.

    Attributes
    ----------
    u_min, u_max : float or list, optional
        The range of each input, in the units of the controller's ``u``.
    du_max : float or list, optional
        The largest change of each input in one sample.
    """

    u_min: ArrayLike | None = None
    u_max: ArrayLike | None = None
    du_max: ArrayLike | None = None

    def __post_init__(self) -> None:
        given = [value for value in vars(self).values() if value is not None]
        input_bounds(self, max((np.size(value) for value in given), default=1))


class Bounds(NamedTuple):
    """Checked limits, one entry per input."""

    low: Floats
    high: Floats
    rate: Floats

    def clip(self, u: Floats, previous: Floats) -> Floats:
        """The nearest move within the rate limit, then within the range."""
        return np.clip(np.clip(u, previous - self.rate, previous + self.rate), self.low, self.high)


def input_bounds(limits: Limits, size: int) -> Bounds:
    """Check `limits` against the number of inputs."""
    if not isinstance(limits, Limits):
        raise TypeError(f"limits is a {type(limits).__name__}. Give an imctools.Limits.")

    def bound(name: str, absent: float) -> Floats:
        value = getattr(limits, name)
        return checks.per_signal(
            name, absent if value is None else value, size, "input", finite=False
        )

    bounds = Bounds(bound("u_min", -np.inf), bound("u_max", np.inf), bound("du_max", np.inf))
    if ((bounds.low > bounds.high) | (bounds.low == np.inf) | (bounds.high == -np.inf)).any():
        raise ValueError(
            f"u_min={checks.show(limits.u_min)} and u_max={checks.show(limits.u_max)} are "
            "crossed: no input lies between them."
        )
    if (bounds.rate < 0).any():
        raise ValueError(f"du_max={checks.show(limits.du_max)} is a size: give it without a sign.")
    return bounds
