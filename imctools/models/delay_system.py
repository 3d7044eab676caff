"""The class of linear systems with exact dead time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.cancel import CANCEL_RTOL, minimal
from .._network.evaluate import Evaluator
from .._network.limit import finite_response, steady_gain
from .._network.network import Network
from .._network.pade import MAX_ORDER, approximate
from .._network.realize import check_dense_lags
from .._numerics import checks
from .._numerics.arrays import Complexes, Floats
from ..errors import absent, warn
from . import algebra, convert, dead_times, responses
from .convert import Names, SystemLike, TimeBase, names_of, require_proper, to_network
from .display import describe, latex
from .interop import RATIONAL, check_encirclements, is_evaluated_by
from .methods import AnalysisMethods
from .sampling import resolve_dt, sampled
from .signal_names import first_that_fit, positions, selected
from .time_units import in_time_unit, shared_time_unit, stated_time_unit

Labels: TypeAlias = str | Sequence[str] | None
Selection: TypeAlias = int | str | slice | Sequence[int | str] | np.ndarray


class DelaySystem(AnalysisMethods):
    """A linear system, continuous or discrete, whose dead times are exact.

    Delays may sit on inputs, outputs or single elements, and inside loops. The class is
    closed under ``+``, ``-``, ``*``, ``/``, `feedback` and indexing, with python-control
    systems, numbers and matrices on either side. No operation drops or rounds a delay.
    A system that is made from a `Plant` keeps its unit of time.

    Parameters
    ----------
    sys : SystemLike
        A python-control system, one of ours, a fit, or a gain as a number or a matrix.
        `with_delay`, `delay`, `exp` and `fopdt` add dead time.
    inputs, outputs : str or list of str, optional
        Signal names; by default those of `sys`.
    name : str, optional

    Raises
    ------
    TypeError
        If `sys` is not linear.
    ValueError
        If its coefficients are not finite, or the names do not fit it.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> print(imt.exp(-2 * s) / (5 * s + 1))
    <DelaySystem: u[0] -> y[0]>
    exp(-2 s)/(5 s + 1)
    """

    _time_unit = ""
    __array_ufunc__ = None  # so that `array * system` comes to us whole
    start = iosystem = absent(
        "A DelaySystem does not run as a controller. Use Controller(c2d(sys, dt)), which does."
    )

    def __init__(
        self,
        sys: SystemLike,
        *,
        inputs: Labels = None,
        outputs: Labels = None,
        name: str | None = None,
    ) -> None:
        dt = convert.time_base_of(sys)
        net = sys if isinstance(sys, Network) else to_network("sys", sys, dt)
        own = names_of(sys)
        self._network = net
        self._time_unit = stated_time_unit(sys)
        super().__init__(
            inputs=checks.labels("inputs", own.inputs if inputs is None else inputs, net.ninputs),
            outputs=checks.labels(
                "outputs", own.outputs if outputs is None else outputs, net.noutputs
            ),
            name=name,
            dt=0 if dt is None and net.is_dynamic else dt,
        )

    # Evaluation

    def __call__(
        self, x: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True, *extra: object
    ) -> Complexes:
        """The transfer matrix at complex s or z. Its options and its shape are python-control's."""
        if extra:  # control.nlsys takes any callable for its update function f(t, x, u, params)
            raise TypeError(f"control.nlsys cannot wrap a DelaySystem. {RATIONAL}")
        points = np.atleast_1d(np.asarray(x, complex))
        if points.ndim > 1:
            raise ValueError(f"x has shape {points.shape}. Give one point or a list of points.")
        values = finite_response(self._evaluator, points).transpose(1, 2, 0)
        if is_evaluated_by(ct.nyquist_response):
            check_encirclements(self._network, values[0, 0])
        if warn_infinite and np.isinf(values).any():
            warn("The system is evaluated at one of its poles.", RuntimeWarning)
        values[np.isinf(values)] = complex(np.inf, np.nan)
        values = values.reshape(*self.shape, *np.shape(x))
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        if squeeze:
            return np.squeeze(values)[()]
        return values[0, 0] if squeeze is None and self.issiso() else values

    def dcgain(self) -> float | Floats:
        """The steady-state gain: a signed infinity for an integrator, a limit where 0/0."""
        gain = steady_gain(self._network)
        return float(gain[0, 0]) if self.issiso() else gain

    def frequency_response(
        self, omega: ArrayLike | None = None, squeeze: bool | None = None
    ) -> ct.FrequencyResponseData:
        """The exact frequency response.

        Parameters
        ----------
        omega : array, optional
            In radians per unit of the model's time. By default 1,000 frequencies span the corners.
        squeeze : bool, optional
            As in python-control.
        """
        if omega is None:
            omega = responses.default_frequencies(self._network, self.dt or 0)
        return super().frequency_response(omega, squeeze)

    def with_io_delay(self, delay: ArrayLike) -> DelaySystem:
        """The system with other dead times in place of its `io_delay`.

        Parameters
        ----------
        delay : float or (outputs, inputs) array
            For all elements, or for each. A continuous system with 0 is its delay-free part.

        Raises
        ------
        ValueError
            If a delay is negative or a fraction of a discrete system's dt, or if a continuous
            system has a dead time inside a loop, or several in one element.

        Examples
        --------
        >>> G = imt.fopdt(2, 10, 3)
        >>> G.with_io_delay(1.5 * G.io_delay)
        <DelaySystem: u[0] -> y[0]>
        2 exp(-4.5 s)/(10 s + 1)
        """
        delays = dead_times.in_own_units(dead_times.per_element(delay, self.shape), self.dt)
        net = dead_times.with_element_delays(self._network, delays)
        return in_time_unit(wrap(net, self.dt or 0, names_of(self)), self._time_unit)

    def minreal(self, tol: float | None = None) -> DelaySystem:
        """The system without the poles that cancel, as from `imctools.minreal`."""
        rtol = CANCEL_RTOL if tol is None else checks.positive("tol", tol)
        net = require_proper("sys", self._network) if self.dt else self._network
        return in_time_unit(wrap(minimal(net, rtol), self.dt, names_of(self)), self._time_unit)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._network)

    # Conversions

    def sample(
        self,
        Ts: float | None,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        **labels: Labels,
    ) -> ct.StateSpace:
        """Sample the system as `imctools.c2d` does. This is the method that ``control.c2d`` calls.

        Parameters
        ----------
        Ts : float or None
            The sampling time; None for a discrete system's own.
        method, alpha, prewarp_frequency
            python-control's options, of which only the defaults are exact for a dead time.
        name, copy_names, **labels
            The result's name, whether its signals keep theirs, and new ``inputs`` or ``outputs``.

        Raises
        ------
        ValueError
            For a method other than "zoh", and as for `imctools.c2d`.
        """
        if method != "zoh" or alpha is not None or prewarp_frequency is not None:
            raise ValueError(
                f"method={method!r}: dead time is sampled exactly only by 'zoh', which takes no "
                "alpha or prewarp_frequency. For another method sample pade(sys, order)."
            )
        dt = resolve_dt("sys", self.dt, Ts)
        check_dense_lags(self._network)
        net = sampled("sys", self._network, dt)
        result = convert.to_state_space(net, dt, names_of(self) if copy_names else Names(), name)
        result.update_names(**labels)
        return in_time_unit(result, self._time_unit)

    def pade(self, order: int) -> ct.StateSpace:
        """The system with Pade approximants for its delays, as from `imctools.pade`."""
        order = checks.count("order", order, most=MAX_ORDER)
        if self._network.discrete:
            raise ValueError("sys is discrete, so its delays are rational already. Use c2d(sys).")
        net = approximate(require_proper("sys", self._network), order)
        return in_time_unit(convert.to_state_space(net, self.dt, names_of(self)), self._time_unit)

    def to_ss(self, **names: Labels) -> ct.StateSpace:
        """The equal ``control.StateSpace`` of a discrete or delay-free system, with new `names`."""
        if self._network.has_delay and not self._network.discrete:
            raise ValueError(
                "A continuous dead time has no state-space form. Use c2d(sys, dt), which is "
                "exact, or pade(sys, order)."
            )
        net = require_proper("sys", self._network)
        result = convert.to_state_space(net, self.dt, names_of(self))
        result.update_names(**names)
        return in_time_unit(result, self._time_unit)

    def to_tf(self, **names: Labels) -> ct.TransferFunction:
        """The equal ``control.TransferFunction``, as for `to_ss`."""
        return in_time_unit(ct.tf(self.to_ss(), **names), self._time_unit)

    # Algebra

    def __neg__(self) -> DelaySystem:
        return self * -1

    def __pos__(self) -> DelaySystem:
        return self

    def __add__(self, other: SystemLike) -> DelaySystem:
        return _combine(algebra.add, self, other)

    def __radd__(self, other: SystemLike) -> DelaySystem:
        return _combine(algebra.add, other, self)

    def __sub__(self, other: SystemLike) -> DelaySystem:
        return _combine(partial(algebra.add, sign=-1), self, other)

    def __rsub__(self, other: SystemLike) -> DelaySystem:
        return _combine(partial(algebra.add, sign=-1), other, self)

    def __mul__(self, other: SystemLike) -> DelaySystem:
        return _combine(algebra.multiply, self, other, series=True)

    def __rmul__(self, other: SystemLike) -> DelaySystem:
        return _combine(algebra.multiply, other, self, series=True)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __truediv__(self, other: SystemLike) -> DelaySystem:
        return _combine(partial(algebra.quotient, unit=self.dt or 1.0), self, other)

    def __rtruediv__(self, other: SystemLike) -> DelaySystem:
        return _combine(partial(algebra.quotient, unit=self.dt or 1.0), other, self)

    def __pow__(self, power: int) -> DelaySystem:
        power = checks.count("power", power, least=-100, most=100)
        result = wrap(wiring.identity(self.noutputs, discrete=bool(self.dt)), self.dt, Names())
        for _ in range(abs(power)):
            result = result * self if power > 0 else result / self
        return in_time_unit(result, self._time_unit)

    def feedback(self, other: SystemLike = 1, sign: float = -1, **names: Labels) -> DelaySystem:
        """Close a loop as `imctools.feedback` does. ``control.feedback`` calls this method.

        Parameters
        ----------
        other, sign
            The feedback path, and -1 for negative feedback.
        **names
            New names, as ``name=``, ``inputs=`` and ``outputs=``.
        """
        dt = convert.common_time_base(self, other)
        a, b = to_network("a", self, dt), to_network("b", other, dt)
        loop = algebra.close(a, b, checks.number("sign", sign))
        result = wrap(loop, dt, names_of(self) if a.ninputs == loop.ninputs else Names())
        result.update_names(**names)
        paths = {"The forward path": self, "the feedback path": other}
        return in_time_unit(result, shared_time_unit(paths))

    def append(self, other: SystemLike) -> DelaySystem:
        """This system and another side by side, as in ``control.append``.

        Parameters
        ----------
        other : SystemLike
            Its inputs and outputs come last.
        """
        dt = convert.common_time_base(self, other)
        nets = [to_network("other", sys, dt) for sys in (self, other)]
        unit = shared_time_unit({"The system": self, "other": other})
        return in_time_unit(wrap(wiring.diagonal(nets), dt, Names()), unit)

    def __getitem__(self, key: tuple[Selection, Selection] | slice) -> DelaySystem:
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError(f"Index a system as sys[outputs, inputs], not with {key!r}.")
        rows = positions("output", key[0], self.output_labels)
        return self._select(rows, positions("input", key[1], self.input_labels))

    def _select(self, rows: list[int], columns: list[int]) -> DelaySystem:
        names = Names(selected(self.input_labels, columns), selected(self.output_labels, rows))
        part = wrap(wiring.select(self._network, rows, columns), self.dt, names)
        return in_time_unit(part, self._time_unit)

    def __repr__(self) -> str:
        title = "DelaySystem" if self._generic_name_check() else f"DelaySystem {self.name}"
        return describe(title, self._network, self.dt, self.input_labels, self.output_labels)

    __str__ = __repr__

    def _repr_latex_(self) -> str | None:
        return latex(self._network, self.dt, self.input_labels, self.output_labels)


def wrap(net: Network, dt: TimeBase, names: Names, name: str | None = None) -> DelaySystem:
    """The system of a network."""
    sys = DelaySystem(net, inputs=names.inputs, outputs=names.outputs, name=name)
    sys.dt = 0 if dt is None and net.is_dynamic else dt
    return sys


def as_system(name: str, sys: SystemLike, partner_dt: TimeBase = None) -> DelaySystem:
    """A user's argument as a `DelaySystem`, with `name` in any error.

    A system with ``dt=None`` is continuous, unless it has dynamics and is to be connected to one
    whose time base `partner_dt` is discrete.
    """
    sys = convert.model_of(sys)
    if isinstance(sys, DelaySystem):
        return sys
    dt = convert.time_base_of(sys)
    net = to_network(name, sys, dt)
    if dt is None and partner_dt and net.is_dynamic:
        dt = partner_dt
        net = to_network(name, sys, dt)
    return in_time_unit(wrap(net, dt, names_of(sys)), stated_time_unit(sys))


def _combine(
    operation: Callable[[Network, Network], Network], left: Any, right: Any, *, series: bool = False
) -> DelaySystem:
    """The result of an operator, with the signal names of its operands where they fit it."""
    if not (convert.is_operand(left) and convert.is_operand(right)):
        return NotImplemented
    dt = convert.common_time_base(left, right)
    a, b = to_network("operand", left, dt), to_network("operand", right, dt)
    net = operation(a, b)
    first, second = names_of(left), names_of(right)
    if series:  # a scalar factor does not change what the signals are, so the other may name them
        ends = Names(second.inputs, first.outputs)
        inner_inputs = first.inputs if algebra.is_siso(b) else None
        first, second = ends, Names(inner_inputs, second.outputs if algebra.is_siso(a) else None)
    result = wrap(net, dt, first_that_fit([first, second], net.ninputs, net.noutputs))
    return in_time_unit(
        result, shared_time_unit({"The left operand": left, "the right one": right})
    )
