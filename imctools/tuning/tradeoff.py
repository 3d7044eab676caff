"""The least error against robustness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import draw
from .._numerics import checks
from .._numerics.arrays import Floats
from ..controller.controller import Controller
from .solve import solve
from .tune import method_name, pose

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff:
    """What each bound on the peak sensitivity costs.

    Attributes
    ----------
    ms : array
        The bounds, in rising order.
    controllers : dict of list
        By method, the controller for each bound; None where the specification cannot be met.
    objective : {"load", "setpoint"}
    """

    ms: Floats
    controllers: dict[str, list[Controller | None]]
    objective: str

    @property
    def iae(self) -> dict[str, Floats]:
        """By method, the error for each bound; NaN where the specification cannot be met."""
        return {
            method: np.array([np.nan if one is None else one.info["reached"]["iae"] for one in row])
            for method, row in self.controllers.items()
        }

    def to_pandas(self) -> "pd.DataFrame":
        """The errors, one row per bound and one column per method."""
        import pandas as pd

        return pd.DataFrame(self.iae, index=pd.Index(self.ms, name="ms"))

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Draw the error against the bound, one curve per method."""
        return draw(self, ax=ax)

    def __repr__(self) -> str:
        table = self.to_pandas().to_string(float_format="{:.4g}".format)
        return f"<Tradeoff: {self.objective} IAE>\n{table}"


def tradeoff(
    model: Any,
    dt: float | None = None,
    *,
    method: str | Sequence[str] = "imc",
    ms: ArrayLike = (1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.5),
    **specification: Any,
) -> Tradeoff:
    """Tune one method or several for each of a list of peak sensitivities.

    The other keywords are those of `tune`, and hold for every point. Where a curve is flat, the
    noise gain or the uncertainty holds the error up.

    Examples
    --------
    >>> curve = imt.tradeoff(imt.fopdt(2, 10, 3), 1, ms=[1.3, 2])
    >>> bool(curve.iae["imc"][0] > 1.5 * curve.iae["imc"][1])
    True
    """
    methods = [method_name(one) for one in ([method] if isinstance(method, str) else method)]
    peaks = np.unique(checks.real_array("ms", ms))
    if not len(peaks) or not methods:
        raise ValueError(
            f"ms={checks.show(ms)} and method={checks.show(method)} must not be empty."
        )
    problem = pose(model, dt, ms=peaks[0], **specification)
    problems = [
        replace(problem, specification=replace(problem.specification, ms=float(peak)))
        for peak in peaks
    ]
    controllers = {name: [solve(one, name) for one in problems] for name in methods}
    return Tradeoff(peaks, controllers, problem.specification.objective)
