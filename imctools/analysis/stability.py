"""Internal stability of a feedback loop."""

from dataclasses import dataclass
from typing import Any, Literal

from .._numerics import wiring
from .._numerics.circle import count_modes
from ..models.loop import connect


@dataclass(frozen=True)
class Stability:
    """A verdict on a closed loop. It is true in a condition only if the loop is stable.

    Attributes
    ----------
    verdict : {"stable", "marginal", "unstable"}
    unstable_poles, marginal_poles : int
        How many closed-loop poles lie beyond the stability boundary, and how many on it.
    method : str
        How they were counted.
    """

    verdict: Literal["stable", "marginal", "unstable"]
    unstable_poles: int
    marginal_poles: int
    method: str

    @property
    def stable(self) -> bool:
        return self.verdict == "stable"

    def __bool__(self) -> bool:
        return self.stable


def stability(plant: Any, controller: Any) -> Stability:
    """Decide whether the negative feedback loop of `plant` and `controller` is stable.

    Every mode of both systems is counted, so an unstable pole that one of them cancels in
    the other makes the loop unstable. A pole within 1e-9 of the unit circle is marginal.

    Parameters
    ----------
    plant : DelaySystem, TransferFunction or StateSpace
        A continuous plant is sampled behind a zero-order hold at the controller's dt.
    controller : discrete system
        From ``r - y`` to ``u``.

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 3)
    >>> controller = imt.imc(model, 1)
    >>> imt.stability(model, controller).verdict, imt.stability(4 * model, controller).verdict
    ('stable', 'unstable')
    """
    loop = connect(plant, controller)
    if not loop.dt:
        raise ValueError("controller is continuous. Sample it with c2d(controller, dt).")
    beyond, on, method = count_modes(wiring.close_loop(loop.plant, loop.controller))
    return Stability("unstable" if beyond else "marginal" if on else "stable", beyond, on, method)
