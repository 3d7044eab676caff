"""Block-diagram algebra on networks, with python-control's rules for shapes."""

import numpy as np

from .._network import wiring
from .._network.improper import invert, make_proper
from .._network.network import Network
from .._network.realize import solve_algebraic_loops
from .._network.retime import pull_output_delays, states_as_delays
from .._network.timing import TIME_RTOL
from .cancellation import without_shared_poles


def is_siso(net: Network) -> bool:
    """True for a single input and a single output."""
    return net.ninputs == net.noutputs == 1


def _shape(net: Network) -> str:
    return f"{net.noutputs}x{net.ninputs}"


def multiply(a: Network, b: Network) -> Network:
    """``a * b``. A single-input, single-output factor multiplies every element."""
    if is_siso(a) != is_siso(b):
        # The factor goes on the side with fewer signals, since a spare copy of an integrator or
        # an unstable pole would be a hidden mode. With as many on each, it stays where it is.
        factor, matrix = (a, b) if is_siso(a) else (b, a)
        p, m = matrix.noutputs, matrix.ninputs
        if p < m or (p == m and is_siso(a)):
            a, b = wiring.diagonal([factor] * p), matrix
        else:
            a, b = matrix, wiring.diagonal([factor] * m)
    if a.ninputs != b.noutputs:
        raise ValueError(
            f"Cannot multiply a {_shape(a)} system by a {_shape(b)} one (outputs x inputs): "
            "the left factor needs as many inputs as the right one has outputs."
        )
    return make_proper(wiring.product(a, b))


def add(a: Network, b: Network, sign: float = 1.0) -> Network:
    """``a + sign * b``. A single-input, single-output term adds to every element."""
    a, b = _broadcast(a, b), _broadcast(b, a)
    if _shape(a) != _shape(b):
        raise ValueError(
            f"Cannot add a {_shape(a)} system and a {_shape(b)} one (outputs x inputs): "
            "their shapes must be equal."
        )
    return wiring.add(a, b, sign)


def _broadcast(net: Network, like: Network) -> Network:
    if is_siso(like) or not is_siso(net):
        return net
    column = wiring.static(np.ones((like.noutputs, 1)), discrete=net.discrete)
    row = wiring.static(np.ones((1, like.ninputs)), discrete=net.discrete)
    return wiring.product(column, net, row)


def divide(a: Network, b: Network, unit: float) -> Network:
    """``a / b``, if that is causal. `unit` is the time that one unit of delay stands for."""
    if not is_siso(b):
        raise ValueError(
            f"Cannot divide by a {_shape(b)} system. For (I + L)**-1 use "
            "feedback(numpy.eye(n), L); for a matrix of gains multiply by its inverse."
        )
    inverse, divisor_delay = invert(b)
    if divisor_delay:
        rest, own_delay = pull_output_delays(states_as_delays(a) if a.discrete else a)
        left = (own_delay - divisor_delay) * rest.reached_from(rest.inputs)[rest.outputs]
        left[np.abs(left) <= TIME_RTOL * divisor_delay] = 0.0
        if left.min() < 0:
            raise ValueError(
                f"The quotient is not causal: {-left.min() * unit:g} of delay is missing. "
                "The numerator needs at least the dead time of the denominator."
            )
        a = wiring.product(wiring.delays(left, discrete=a.discrete), rest)
    return well_posed(multiply(a, inverse))


def quotient(a: Network, b: Network, unit: float) -> Network:
    """``a / b`` as a user means it: an integrator or unstable pole of both sides cancels."""
    return without_shared_poles(divide(a, b, unit), a, b)


def close(a: Network, b: Network, sign: float) -> Network:
    """The loop ``y = a (u + sign b y)``. A scalar part acts on each channel."""
    if is_siso(b) and a.ninputs == a.noutputs:
        b = wiring.diagonal([b] * a.ninputs)
    elif is_siso(a) and b.ninputs == b.noutputs:
        a = wiring.diagonal([a] * b.ninputs)
    if (a.ninputs, a.noutputs) != (b.noutputs, b.ninputs):
        raise ValueError(
            f"Cannot close a loop around a {_shape(a)} system with a {_shape(b)} one (outputs x "
            f"inputs): the feedback path must be {a.ninputs}x{a.noutputs}."
        )
    loop = make_proper(wiring.close_loop(a, b, sign))
    if not loop.is_proper and is_siso(a):
        # a / (1 + a b) can be proper when a is not: it is 1 / (1 / a + b).
        inverse, delay = invert(a)
        if not delay:
            loop = divide(wiring.identity(1, discrete=a.discrete), add(inverse, b, -sign), 1.0)
    return well_posed(loop)


def well_posed(net: Network) -> Network:
    """The network, after refusing any algebraic loop in it that has no solution."""
    if net.is_proper:
        solve_algebraic_loops(net)
    return net
