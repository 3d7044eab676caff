"""The conversion of users' systems and fits to networks, and of networks to python-control."""

import math
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeAlias, runtime_checkable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network import wiring
from .._network.minimal import from_elements, merge_nondecaying_modes
from .._network.network import Network
from .._network.realize import dense
from .._numerics import checks
from .._numerics.arrays import Matrices

if TYPE_CHECKING:
    from .delay_system import DelaySystem

SAME_DT_RTOL = 1e-9  # sampling times that were computed or typed in two ways agree this well

TimeBase = float | bool | None  # as in python-control: 0, a sampling time, True or None


class HasModel:
    """A result, such as a fit, that stands for its `model` wherever a system is taken."""

    model: "DelaySystem"


SystemLike: TypeAlias = ct.LTI | HasModel | ArrayLike
"""A linear system of ours or of python-control's, a fit, or a gain as a number or a matrix."""


@runtime_checkable
class Linearizable(Protocol):
    """A plant or a controller that can give a linear system in its place."""

    def linearize(self) -> object: ...


class HasNetwork:
    """A system of this package, whose exact form is a network."""

    _network: Network


class Names(NamedTuple):
    """Signal names; None stands for python-control's defaults."""

    inputs: list[str] | None = None
    outputs: list[str] | None = None


class HasPlantNames:
    """A controller that remembers the signal names of the model that it was designed for."""

    _names: Names


class NotASystem:
    """A result that could be mistaken for a system. `_advice` says what to use in its place."""

    _advice: ClassVar[str]


def network_of(system: HasNetwork) -> Network:
    """The network behind one of this package's own systems."""
    return system._network


def plant_names_of(controller: object) -> Names:
    """The signal names of the model that a controller was designed for, if it knows them."""
    return controller._names if isinstance(controller, HasPlantNames) else Names()


def require_linear(name: str, sys: object) -> None:
    """Refuse a nonlinear plant, an mpc or a self-tuner where a linear system is needed."""
    if isinstance(sys, Linearizable) and not isinstance(sys, ct.LTI | NotASystem):
        raise TypeError(
            f"{name} is not linear: its type is {type(sys).__name__}. Give its linearization, "
            "from its linearize() method."
        )


def model_of(sys: Any) -> Any:
    """The model of a fit, and any other argument as it is, unless it only looks like a system."""
    if isinstance(sys, NotASystem):
        raise TypeError(sys._advice)
    return sys.model if isinstance(sys, HasModel) else sys


def names_of(sys: object) -> Names:
    """The names that were given to a system's signals."""
    system = model_of(sys)
    if not isinstance(system, ct.InputOutputSystem):
        return Names()
    return Names(_given(system.input_labels, "u"), _given(system.output_labels, "y"))


def _given(labels: list[str], prefix: str) -> list[str] | None:
    return None if labels == numbered(prefix, len(labels)) else labels


def is_default_name(name: str) -> bool:
    """Whether it is python-control's for a system without one, as ``sys[3]$sampled`` is."""
    return re.fullmatch(r"sys\[\d*\](\$.*)?", name) is not None


def numbered(prefix: str, count: int) -> list[str]:
    """python-control's default names, such as ``u[0]`` and ``u[1]``."""
    return [f"{prefix}[{k}]" for k in range(count)]


def time_base_of(sys: object) -> TimeBase:
    """A system's time base; None for a plain gain, which fits any."""
    system = model_of(sys)
    return system.dt if isinstance(system, ct.InputOutputSystem) else None


def describe_time_base(dt: TimeBase) -> str:
    """A time base in words, for a message."""
    if dt is True:
        return "discrete (dt not given)"
    return f"discrete (dt={dt:g})" if dt else "continuous"


def common_time_base(first: object, second: object) -> TimeBase:
    """The time base that two operands share."""
    a, b = time_base_of(first), time_base_of(second)
    if a is None or (a is True and b):
        return b
    if b is None or (b is True and a) or math.isclose(a, b, rel_tol=SAME_DT_RTOL):
        return a
    raise ValueError(
        f"Cannot combine a {describe_time_base(a)} system with a {describe_time_base(b)} one. "
        "Sample the continuous system with c2d(sys, dt), using one dt for all parts."
    )


def to_network(name: str, sys: SystemLike, dt: TimeBase) -> Network:
    """The network of a system, a number or a matrix, in the time base `dt`."""
    discrete = bool(dt)
    sys = model_of(sys)
    if isinstance(sys, HasNetwork):
        # Only a plain gain can be asked for in another time base.
        net = sys._network
        return net if net.discrete == discrete else replace(net, discrete=discrete)
    if isinstance(sys, ct.StateSpace):
        parts = (checks.real_array(f"{name}.{key}", getattr(sys, key)) for key in "ABCD")
        return wiring.from_matrices(Matrices(*parts), discrete=discrete)
    if isinstance(sys, ct.TransferFunction):
        elements = np.empty(sys.shape, object)
        for index in np.ndindex(sys.shape):
            num = checks.real_array(f"{name}.num", sys.num_array[index])
            den = checks.real_array(f"{name}.den", sys.den_array[index])
            elements[index] = wiring.from_ratio(num, den, discrete=discrete)
        if sys.issiso():
            return elements.item()
        return merge_nondecaying_modes(from_elements(elements.tolist()))
    if not is_operand(sys):
        require_linear(name, sys)
        raise TypeError(
            f"{name} is a {type(sys).__name__}. Give a DelaySystem, a control.TransferFunction "
            "or a control.StateSpace."
        )
    if isinstance(sys, list | tuple) and any(isinstance(one, ct.LTI | HasModel) for one in sys):
        raise TypeError(
            f"{name} is a list of systems, and must be one system. Call this for each, or join "
            "them with append or combine."
        )
    gain = np.atleast_2d(checks.real_array(name, sys))
    if gain.ndim > 2 or gain.size == 0:
        raise ValueError(f"{name} has shape {gain.shape}. A gain is a number or a matrix.")
    return wiring.static(gain, discrete=discrete)


def is_operand(value: object) -> bool:
    """True for what may be combined with a system."""
    systems = ct.StateSpace | ct.TransferFunction | HasNetwork | HasModel
    return isinstance(value, systems | int | float | complex | np.number | np.ndarray | list)


def require_proper(name: str, net: Network) -> Network:
    """Refuse a system that cannot be simulated."""
    if not net.is_proper:
        raise ValueError(
            f"{name} is improper: it has more zeros than poles, so its output would depend on "
            "derivatives or future values of its input. Add a lag, such as a derivative filter."
        )
    return net


def to_state_space(
    net: Network, dt: TimeBase, names: Names, name: str | None = None
) -> ct.StateSpace:
    """The dense python-control form of a discrete or delay-free network."""
    return ct.StateSpace(*dense(net), dt, name=name, remove_useless_states=False, **names._asdict())
