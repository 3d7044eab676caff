"""A nonlinear system with its measurement delay and its operating point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._numerics import checks
from .._numerics.arrays import Floats, Matrices
from ..errors import absent, warn
from .constructors import with_delay
from .convert import numbered
from .plant import Plant
from .time_units import stated_time_unit

Delay: TypeAlias = ArrayLike | Callable[[float, Floats, Floats, dict[str, Any]], ArrayLike]

REST_RTOL = 1e-4  # an operating point that is right to five digits counts as an equilibrium
REST_ATOL = 1e-9  # the same for a variable that is zero there
DIFFERENCE_STEP = 6e-6  # the cube root of eps balances the two errors of a central difference
SMALLEST_SCALE = 1e-3  # taken for a variable that is near zero at the operating point
NEGLIGIBLE_SLOPE = 1e-12  # beside the other slopes of its equation, this much is rounding


class UndefinedError(ValueError):
    """One of a plant's functions has no finite value at a point."""


@contextmanager
def explained() -> Iterator[None]:
    """Turn a NaN in the plant's equations into one error, without NumPy's warnings before it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except UndefinedError as error:
        raise ValueError(
            f"The plant has left the region where it is defined: {error}. Keep it inside with "
            "limits or a gentler controller, or extend its equations to that point."
        ) from error


class NonlinearPlant:
    """A python-control nonlinear system, measured after a delay, at an operating point.

    The measurement of output i is ``y_i(t) = g_i(t - delay_i(t))``, where g is the output of
    `system`. Before time 0, g is `y0`. The class is not a python-control system, because
    python-control's functions would drop the delay. `c2d` gives one that keeps it.

    Parameters
    ----------
    system : control.NonlinearIOSystem
        Continuous or discrete, from ``control.nlsys`` or ``control.interconnect``.
    delay : float, list or function
        The measurement delay in the system's time unit: one for all outputs, one per output, or
        a function ``delay(t, x, u, params)`` of the present state that returns either. For a
        discrete system it is a whole multiple of dt.
    x0, u0 : float or list
        The state and the input at the operating point.
    params : dict, optional
        Replaces some of the system's parameters.
    description, source, time_unit, units, suggested_dt : optional
        As for `Plant`.

    Attributes
    ----------
    system, delay, params
    x0, u0, y0, delay0 : array
        The state, input, output and delay of each output at the operating point.
    input_labels, output_labels : list of str

    Raises
    ------
    TypeError
        If `system` is not a python-control nonlinear system.
    ValueError
        If its functions have no finite value at the operating point, or a delay is negative.

    Examples
    --------
    >>> tank = ct.nlsys(lambda t, x, u, params: u - np.sqrt(x), states=1, inputs=1)
    >>> round(imt.NonlinearPlant(tank, delay=1.5, x0=4, u0=2).linearize().dcgain(), 6)
    4.0
    """

    input_index = absent(
        "A NonlinearPlant is no python-control system. Use imctools.c2d(plant, dt)."
    )

    def __init__(
        self,
        system: ct.NonlinearIOSystem,
        *,
        delay: Delay = 0.0,
        x0: ArrayLike = 0.0,
        u0: ArrayLike = 0.0,
        params: Mapping[str, object] | None = None,
        description: str = "",
        source: str = "",
        time_unit: str = "",
        units: Mapping[str, str] | None = None,
        suggested_dt: float | None = None,
    ) -> None:
        if not isinstance(system, ct.NonlinearIOSystem):
            raise TypeError(f"system is a {type(system).__name__}. Make it with control.nlsys.")
        self.system = system
        self.delay = delay
        self.params = _params(params)
        self.name = system.name
        self.dt = system.dt or 0
        self.description = description
        self.source = source
        self.time_unit = time_unit or stated_time_unit(system)
        self.units = dict(units or {})
        self.suggested_dt = suggested_dt
        self.x0 = _point("x0", x0, system.nstates, "state")
        self.u0 = _point("u0", u0, system.ninputs, "input")
        self.nstates, self.ninputs = len(self.x0), len(self.u0)
        equations = Equations(self)
        try:
            with np.errstate(all="ignore"):
                self.y0 = equations.call("output", system.output, 0.0, self.x0, self.u0)
                self.noutputs = len(self.y0) if system.noutputs is None else system.noutputs
                equations.output(0.0, self.x0, self.u0)
                equations.update(0.0, self.x0, self.u0)
                self.delay0 = equations.delays(0.0, self.x0, self.u0)
        except UndefinedError as error:
            raise ValueError(
                f"The plant cannot start: {error}. Give an x0 and a u0 at which it is defined."
            ) from error
        if not self.ninputs or not self.noutputs:
            raise ValueError(
                f"system has {self.ninputs} input(s) and {self.noutputs} output(s). A plant needs "
                "at least one of each: give inputs= and outputs= to control.nlsys."
            )
        self.input_labels = system.input_labels or numbered("u", self.ninputs)
        self.output_labels = system.output_labels or numbered("y", self.noutputs)
        for array in (self.x0, self.u0, self.y0, self.delay0):
            array.flags.writeable = False

    def at(
        self,
        *,
        x0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        params: Mapping[str, object] | None = None,
    ) -> NonlinearPlant:
        """The same plant at another operating point, or with other parameters.

        Parameters
        ----------
        x0, u0 : float or list, optional
            By default they stay as they are.
        params : dict, optional
            Those to replace.

        Returns
        -------
        NonlinearPlant
        """
        x0 = self.x0 if x0 is None else x0
        u0 = self.u0 if u0 is None else u0
        params = self.params | _params(params)
        about = self._about()
        return NonlinearPlant(self.system, delay=self.delay, x0=x0, u0=u0, params=params, **about)

    def linearize(self) -> Plant:
        """The linear model of deviations from the operating point, with its exact dead time.

        The slopes are central differences over 6e-6 of each variable, and at least 6e-9: good
        to about 7 digits for a smooth plant whose variables move by more than 1e-3. At an
        equilibrium the variation of the delay has no first-order effect; elsewhere this warns.
        """
        warn_unless_at_rest(self)
        equations = Equations(self)
        point = np.append(self.x0, self.u0)
        steps = DIFFERENCE_STEP * np.maximum(np.abs(point), SMALLEST_SCALE)

        def values(z: Floats) -> Floats:
            x, u = np.split(z, [self.nstates])
            return np.append(equations.update(0.0, x, u), equations.output(0.0, x, u))

        with np.errstate(all="ignore"):
            change = np.transpose([values(point + h) - values(point - h) for h in np.diag(steps)])
        change[np.abs(change) < NEGLIGIBLE_SLOPE * np.abs(change).max(axis=1, keepdims=True)] = 0
        matrices = Matrices.partition(change / (2 * steps), self.nstates)
        undelayed = ct.StateSpace(*matrices, self.dt, remove_useless_states=False)
        undelayed.update_names(inputs=self.input_labels, outputs=self.output_labels)
        system = with_delay(undelayed, output_delay=self.delay0)
        return Plant(system, name=self.name.replace(".", "_"), **self._about())

    @property
    def _time_unit(self) -> str:
        return self.time_unit

    def _about(self) -> dict[str, Any]:
        """What is known of the process beside its equations, as keywords for a plant."""
        keywords = "description", "source", "time_unit", "units", "suggested_dt"
        return {keyword: vars(self)[keyword] for keyword in keywords}

    def __repr__(self) -> str:
        def listed(values: Floats) -> str:
            return ", ".join(f"{value:.5g}" for value in values)

        point = f"u0=[{listed(self.u0)}], y0=[{listed(self.y0)}], delay0=[{listed(self.delay0)}]"
        signals = f"{', '.join(self.input_labels)} -> {', '.join(self.output_labels)}"
        return f"<NonlinearPlant {self.name}: {signals} at {point}>"


class Equations:
    """A plant's functions of ``(t, x, u)``, with their values checked.

    Each raises `UndefinedError` where it has no finite value.
    """

    def __init__(self, plant: NonlinearPlant) -> None:
        self._plant = plant

    def update(self, t: float, x: Floats, u: Floats) -> Floats:
        """The state's derivative, or the next state of a discrete plant."""
        return self.call("update", self._plant.system.dynamics, t, x, u, self._plant.nstates)

    def output(self, t: float, x: Floats, u: Floats) -> Floats:
        """The output before its delay."""
        return self.call("output", self._plant.system.output, t, x, u, self._plant.noutputs)

    def delays(self, t: float, x: Floats, u: Floats) -> Floats:
        """The measurement delay of each output."""
        plant = self._plant
        name, value = "delay", plant.delay
        if callable(value):
            function = value
            params = plant.system.params | plant.params
            name = f"delay(t={t:g})"
            value = self.call("delay", lambda t, x, u, _: function(t, x, u, params), t, x, u)
            value = value.squeeze()
        return checks.nonnegative_per_signal(name, value, plant.noutputs, "output")

    def call(
        self, kind: str, function: Any, t: float, x: Floats, u: Floats, size: int | None = None
    ) -> Floats:
        """The value of one of the functions, which `kind` names, as `size` finite numbers."""

        def where() -> str:
            return f"at t={t:g}, x={checks.show(x)}, u={checks.show(u)}"

        try:
            value = np.asarray(function(t, x.copy(), u.copy(), self._plant.params or None)).reshape(
                -1
            )
        except (ArithmeticError, ValueError) as error:
            raise UndefinedError(f"its {kind} function raised {error!r} {where()}") from error
        if value.dtype.kind not in "biuf" or not np.isfinite(value).all():
            raise UndefinedError(f"its {kind} function returned {checks.show(value)} {where()}")
        if size is not None and len(value) != size:
            raise ValueError(
                f"The plant's {kind} function returned {len(value)} value(s) {where()}, and "
                f"{size} are expected. Check the states= and outputs= given to control.nlsys."
            )
        return value.astype(float)


@np.errstate(all="ignore")
def warn_unless_at_rest(plant: NonlinearPlant) -> None:
    """Warn if a state drifts by more than the last digits of x0 and u0 could explain."""

    def drift(point: Floats) -> Floats:
        x, u = np.split(point, [plant.nstates])
        return Equations(plant).update(0.0, x, u) - (x if plant.dt else 0)

    point = np.append(plant.x0, plant.u0)
    present = drift(point)
    allowed = np.zeros(plant.nstates)
    for step in np.diag(np.maximum(REST_RTOL * np.abs(point), REST_ATOL)):
        with suppress(UndefinedError):  # the point is on the edge of the plant's domain
            allowed += np.abs(drift(point + step) - present)
    for i in np.flatnonzero(np.abs(present) > allowed)[:1]:
        label = (plant.system.state_labels or numbered("x", plant.nstates))[i]
        warn(
            f"x0={checks.show(plant.x0)} with u0={checks.show(plant.u0)} is not an equilibrium: "
            f"state {label!r} changes by {present[i]:.3g} per "
            f"{'sample' if plant.dt else 'unit of time'}. control.find_operating_point finds "
            "an x0 and a u0 at which the plant rests.",
            UserWarning,
        )


def is_nonlinear(plant: object) -> bool:
    """True for a nonlinear plant. To python-control a StateSpace is a nonlinear system too."""
    kinds = NonlinearPlant, ct.NonlinearIOSystem
    return isinstance(plant, kinds) and not isinstance(plant, ct.LTI)


def _params(params: Mapping[str, object] | None) -> dict[str, Any]:
    if params is not None and not isinstance(params, Mapping):
        raise TypeError(f"params={checks.show(params)} must be a dict of values by name.")
    return dict(params or {})


def _point(name: str, value: ArrayLike, size: int | None, kind: str) -> Floats:
    """python-control lets a system leave its sizes open; then the value sets the size."""
    array = checks.real_array(name, value)
    return checks.per_signal(name, array, array.size if size is None else size, kind)
