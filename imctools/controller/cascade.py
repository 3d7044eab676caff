"""Two controllers in cascade: the outer one sets the set point of the inner."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import control as ct
import numpy as np

from .._numerics.arrays import Floats, Ints
from .._numerics.binding import PerSignal, bind
from ..errors import absent
from ..models.convert import HasPlantNames, Names, NotASystem, SystemLike, numbered
from ..models.loop import Startable
from ..models.time_units import warn_of_time_units
from .cascade_design import CascadeDesign, HasCascadeDesign
from .cascade_running import RunningCascade
from .controller import Controller
from .design import Design, design_of
from .law import Setup
from .limits import Limits, SensorRange, check_start, limit_arrays, sensor_limits
from .linear import LinearLaw
from .running import Checkpoint, Running, disturbances_at_rest
from .step import start

ONE_LOOP_AT_A_TIME = (
    "A Cascade is two loops, each at its own rate, and has no one transfer function. simulate, "
    "stability, margins, review, compare and report take it whole. For anything else take a loop: "
    "plant[1, 0] with its .inner, or outer_plant(plant, its .inner, its .outer.dt) with its .outer."
)


@dataclass(frozen=True, eq=False, repr=False)
class Cascade(HasCascadeDesign, HasPlantNames, NotASystem):
    """Two controllers in cascade, made by `cascade`. It never changes: its runs do.

    Attributes
    ----------
    outer, inner : Controller
    dt : float
        The inner controller's sampling time, at which a run is stepped.
    ratio : int
        The number of those samples in one of the outer controller.
    outer_limits : Limits or None
        The limits on the inner set point.
    """

    _design: CascadeDesign
    _advice = ONE_LOOP_AT_A_TIME
    linearize = absent(ONE_LOOP_AT_A_TIME)

    @cached_property
    def outer(self) -> Controller:
        return Controller(self._design.outer)

    @cached_property
    def inner(self) -> Controller:
        return Controller(self._design.inner)

    @property
    def dt(self) -> float:
        return self._design.inner.dt

    @property
    def ratio(self) -> int:
        return self._design.ratio

    @property
    def outer_limits(self) -> Limits | None:
        return self._design.outer_limits

    @property
    def _time_unit(self) -> str:
        return self._design.inner.units.time or self._design.outer.units.time

    @property
    def _names(self) -> Names:  # type: ignore[override]
        return self._design.names

    def start(
        self,
        *,
        u0: PerSignal = 0,
        y0: PerSignal = 0,
        limits: Limits | None = None,
        d0: PerSignal = 0,
        sensor_range: SensorRange | None = None,
    ) -> RunningCascade:
        """Begin running at a steady state, as `Controller.start` does.

        Parameters
        ----------
        u0 : float
        y0 : list or dict
            The outer and the inner measurement. The inner set point starts at the second.
        limits : Limits, optional
            On the plant's input.
        d0, sensor_range : optional
            As for `Controller.start`.

        Returns
        -------
        RunningCascade

        Raises
        ------
        ValueError
            If a size or a name does not fit, or the start is outside the limits of either loop.
        """
        design = self._design
        labels = design.labels
        inputs = bind("u0", u0, labels.inputs, "input")
        outputs = bind("y0", y0, labels.outputs, "output")
        if isinstance(y0, Real) and y0 != 0:  # most likely the outer measurement alone
            raise ValueError(
                f"y0={y0:g} is one number, and a cascade starts from two measurements. Give "
                "y0=[outer, inner]."
            )
        disturbances = disturbances_at_rest(d0, labels)
        low, high = sensor_limits(sensor_range, labels, outputs)

        def at_rest(part: Design, output: int, u: Floats, bounds: Limits | None) -> Checkpoint:
            d: Ints = design.disturbances_of(part)
            read = np.append(output, len(outputs) + d)
            point = u, outputs[[output]], disturbances[d]
            arrays = limit_arrays(bounds, part.labels)
            setup = Setup(LinearLaw(part), *point, arrays, low[read], high[read])
            return Checkpoint(setup, start(setup), bounds, 0)

        outer = at_rest(design.named_outer, 0, outputs[1:], design.outer_limits)
        inner = at_rest(design.named_inner, 1, inputs, limits)
        check_start(inputs, limits, inner.setup.limits)
        allowed = outer.setup.limits
        if allowed is not None and not allowed.u_min[0] <= outputs[1] <= allowed.u_max[0]:
            raise ValueError(
                f"y0 puts the inner measurement at {outputs[1]:.15g}, which is outside "
                f"outer_limits={design.outer_limits}. Give y0 in the units of those limits."
            )
        return RunningCascade(design, Running(outer), inner)

    def iosystem(self, name: str | None = None) -> ct.NonlinearIOSystem:
        """A run from rest as a ``control.nlsys``; see `Running.iosystem` for any other start."""
        return self.start().iosystem(name)

    def __reduce__(self) -> tuple[type[Cascade], tuple[CascadeDesign]]:
        return Cascade, (self._design,)

    def __repr__(self) -> str:
        outer, inner = self._design.labels.outputs
        limits = "" if self.outer_limits is None else f", outer_limits={self.outer_limits}"
        return (
            f"<Cascade: {self._design.outer.method} on {outer!r} at dt={self._design.outer.dt:g}, "
            f"over {self._design.inner.method} on {inner!r} at dt={self.dt:g}{limits}>"
        )


def cascade(outer: SystemLike, inner: SystemLike, *, outer_limits: Limits | None = None) -> Cascade:
    r"""Put two controllers in cascade: the outer one sets the set point of the inner.

    The result is a controller at the inner rate with one set point. Its plant has one input, and
    the outer and the inner measurement as its outputs, in that order.

    Parameters
    ----------
    outer, inner : Controller or any discrete system
        Single loops, such as digital PIDs, IMC designs or Smith predictors, with or without
        feedforward. The outer's sampling time is a whole multiple of the inner's, up to 10,000.
        As anywhere, a plain python-control system has no anti-windup of its own.
    outer_limits : Limits, optional
        On the outer controller's output, the inner set point, in the units of a run's ``y0``.
        Its `du_max` is per sample of the outer loop.

    Returns
    -------
    Cascade

    Raises
    ------
    ValueError
        If a part is continuous or has several loops, or the sampling times do not fit.
    TypeError
        If a part is not linear.

    See Also
    --------
    outer_plant : The plant on which to tune the outer controller.

    Notes
    -----
    The outer controller acts at the first sample and then at every N-th, just before the inner,
    which uses the new set point at once:

    .. math:: r_2(k) = (C_1 (r - y_1))(\lfloor k / N \rfloor), \qquad u = C_2 (r_2 - y_2).

    While the input is held back, the outer controller is told the inner set point that was
    attained. Under a lasting limit that is the inner measurement, as in external reset feedback.

    Examples
    --------
    >>> both = imt.cascade(imt.PID(2, 20).discrete(2), imt.PID(0.5, 1).discrete(1))
    >>> running = both.start()
    >>> [(round(running.step(1, [0, 0]), 9), round(running.inner_setpoint, 9)) for _ in range(3)]
    [(2.2, 2.2), (3.3, 2.2), (4.6, 2.4)]
    """
    design = CascadeDesign(loop_design("outer", outer), loop_design("inner", inner), outer_limits)
    warn_of_time_units(
        "Design both on models in one unit.",
        outer=design.outer.units.time,
        inner=design.inner.units.time,
    )
    design.check()
    return Cascade(design)


def loop_design(name: str, controller: SystemLike) -> Design:
    """The design of a controller that is to be one loop of a cascade."""
    if isinstance(controller, Startable) and not isinstance(controller, ct.LTI):
        raise TypeError(
            f"{name} is a {type(controller).__name__}. Each part of a cascade is one linear loop, "
            "such as a digital PID or an imc. Limits go in outer_limits and in start."
        )
    return design_of(name, controller)


def design_of_cascade(controller: Cascade) -> CascadeDesign:
    return controller._design


def check_cascade_plant(plant: ct.InputOutputSystem, *parts: Design) -> None:
    """Refuse a plant that does not suit a cascade with these designs, the innermost first."""
    if (plant.noutputs, plant.ninputs) != (2, 1):
        raise ValueError(
            f"plant has {plant.ninputs} input(s) and {plant.noutputs} output(s). That of a cascade "
            "has one input, and the outer and the inner measurement as its outputs, as in "
            "combine([[outer_part * inner_part], [inner_part]])."
        )
    for part, other in zip(parts, plant.output_labels, strict=False):
        if part.names.outputs == [other] and other not in numbered("y", 2):
            raise ValueError(
                f"plant has the outputs {plant.output_labels}, and the controller for {other!r} "
                "would read the other one. The outer measurement comes first: reorder them, as "
                "in plant[[1, 0], :], or give the controllers as cascade(outer, inner)."
            )
