"""The result of `self_tuner`."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import control as ct
from numpy.typing import ArrayLike

from ..controller.controller import Controller
from ..controller.limits import Limits
from .law import Parameters
from .recipe import Recipe
from .running import RunningSelfTuner


@dataclass(frozen=True, eq=False, repr=False)
class SelfTuner:
    """A self-tuning controller, made by `self_tuner`. It never changes: its runs do the learning.

    Attributes
    ----------
    dt : float
    settings : mapping
        The options of `self_tuner`, with those it chose itself filled in. A weight that was a
        system is the pair of its numerator and denominator, in rising powers of 1/z.
    parameters : Parameters
        The estimates that each run starts from: ``f``, ``g`` and ``bias``.
    """

    _recipe: Recipe

    @property
    def dt(self) -> float:
        return self._recipe.dt

    @property
    def settings(self) -> Mapping[str, Any]:
        return MappingProxyType(self._recipe.settings)

    @property
    def parameters(self) -> Parameters:
        f, g, bias = self._recipe.initial
        return Parameters(f.copy(), g.copy(), bias)

    def start(
        self, *, u0: ArrayLike = 0, y0: ArrayLike = 0, limits: Limits | None = None
    ) -> RunningSelfTuner:
        """Begin running at the steady state where input `u0` gives output `y0`.

        Each call gives an independent run. The estimator and the law both see the input as
        `limits` clip it, so neither winds up.
        """
        return RunningSelfTuner(self._recipe, u0, y0, limits)

    def iosystem(self, name: str | None = None) -> ct.NonlinearIOSystem:
        """A run from rest as a ``control.nlsys``; see `Running.iosystem` for any other start."""
        return self.start().iosystem(name)

    def linearize(self) -> Controller:
        """The law that a run starts with, as a linear controller for analysis.

        The law has two degrees of freedom. As a ``StateSpace`` it is the feedback path, from
        -y to u, which decides stability and margins; ``iosystem()``, ``start()`` and `simulate`
        also have the set point's path. It has no integrator: a run removes offset by
        estimating its bias. ``info`` holds ``f``, ``g`` and ``bias``.
        """
        return self._recipe.controller(self.parameters, self._recipe.leading)

    def __repr__(self) -> str:
        f, g, _ = self._recipe.initial
        origin = "nothing" if self._recipe.balance is None else "a model"
        options = ", ".join(
            f"{key}={brief(value)}" for key, value in self.settings.items() if value is not None
        )
        return (
            f"<SelfTuner self_tuner({options}): from {origin}, dt={self.dt:g}, "
            f"{1 + len(f) + len(g)} parameters>"
        )


def brief(value: Any) -> str:
    """A setting in a few characters."""
    if isinstance(value, tuple):
        return "/".join(f"[{', '.join(map(brief, part))}]" for part in value)
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
