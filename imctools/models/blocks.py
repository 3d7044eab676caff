"""Block matrices of systems, and a list of controllers as one diagonal controller."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import control as ct
import numpy as np

from .._network import wiring
from .._network.minimal import count_nondecaying, from_elements, merge_nondecaying_modes
from .._network.network import Network
from .._network.retime import pull_output_delays
from .convert import (
    HasModel,
    HasPlantNames,
    Names,
    SystemLike,
    TimeBase,
    common_time_base,
    describe_time_base,
    names_of,
    plant_names_of,
    time_base_of,
    to_network,
)
from .delay_system import DelaySystem, wrap
from .time_units import in_time_unit, shared_time_unit


def append(*systems: SystemLike) -> DelaySystem:
    """Put systems side by side, unconnected: a block-diagonal system.

    Parameters
    ----------
    *systems : SystemLike
        Each keeps all its modes. A number is a gain with one input and one output.

    Returns
    -------
    DelaySystem
        With their inputs and outputs in order. These keep their names if all have different ones.

    Raises
    ------
    ValueError
        If there is no system, or the time bases differ.
    TypeError
        If one of them is not linear.

    See Also
    --------
    combine : A full block matrix.

    Examples
    --------
    >>> imt.append(imt.fopdt(2, 10, 3), 5).dcgain().round(9).tolist()
    [[2.0, 0.0], [0.0, 5.0]]
    """
    if not systems:
        raise ValueError("append needs at least one system, as in append(first, second).")
    return _diagonal("systems", systems)


def _diagonal(name: str, systems: Sequence[SystemLike]) -> DelaySystem:
    titled = {f"{name}[{k}]": sys for k, sys in enumerate(systems)}
    dt = shared_time_base(titled)
    net = wiring.diagonal([to_network(title, sys, dt) for title, sys in titled.items()])
    return in_time_unit(
        wrap(net, dt, joined_names(map(names_of, systems))), shared_time_unit(titled)
    )


def combine(blocks: Sequence[Sequence[SystemLike]]) -> DelaySystem:
    """Build a transfer matrix from rows of blocks, each with its own dead times.

    Parameters
    ----------
    blocks : list of lists of SystemLike
        The blocks of a row have as many outputs, and those of a column as many inputs. A number
        takes the size of its place: 0 fits any, and another is that multiple of the identity.

    Returns
    -------
    DelaySystem
        Its outputs are named if each row's blocks agree on names, and so are its inputs by column.

    Raises
    ------
    ValueError
        If the sizes or the time bases do not match.
    TypeError
        If `blocks` is not a list of rows, or a block is not linear.

    See Also
    --------
    append : A block-diagonal system.
    interconnect : Any block diagram, in which every block keeps its own modes.

    Notes
    -----
    As in any transfer matrix, the elements of a row or of a column share an integrator or an
    unstable pole that they have in common: two flows into one tank make one level. They do not if
    a block is improper, or has a continuous dead time inside a loop. A block that is zero, such
    as ``0 * G``, has no poles.

    Examples
    --------
    >>> plant = imt.combine([[imt.fopdt(2, 10, 3), 0], [imt.delay(1), 4]])
    >>> plant.dcgain().round(9).tolist()
    [[2.0, 0.0], [1.0, 4.0]]
    """
    if not isinstance(blocks, list | tuple) or not all(isinstance(r, list | tuple) for r in blocks):
        raise TypeError("blocks must be a list of rows, as in combine([[g11, g12], [g21, g22]]).")
    lengths = [len(row) for row in blocks]
    if len(set(lengths)) != 1 or not lengths[0]:
        raise ValueError(
            f"The rows of blocks hold {lengths} blocks. Give each the same number, with 0 where "
            "there is no path."
        )
    table = {(i, j): block for i, row in enumerate(blocks) for j, block in enumerate(row)}
    titled = {_title(*place): block for place, block in table.items()}
    dt = shared_time_base(titled)
    nets = {place: to_network(_title(*place), block, dt) for place, block in table.items()}

    # A block that is zero, such as 0 * G, is no element at all, whatever modes its factors had.
    nets = {place: net if len(net.pruned().dst) else net.pruned() for place, net in nets.items()}

    # The first block of each row and column that is not a number sets its size.
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), net in nets.items():
        if not np.isscalar(table[i, j]):
            heights.setdefault(i, net.noutputs)
            widths.setdefault(j, net.ninputs)
    for (i, j), net in nets.items():
        p, m = heights.get(i, 1), widths.get(j, 1)
        if np.isscalar(table[i, j]) and (p == m or table[i, j] == 0):
            nets[i, j] = wiring.static(np.eye(p, m) * table[i, j], discrete=bool(dt))
        elif (net.noutputs, net.ninputs) != (p, m):
            raise ValueError(
                f"{_title(i, j)} is {net.noutputs}x{net.ninputs} (outputs x inputs), but its row "
                f"and its column make its place {p}x{m}. Give a system or a matrix of that size."
            )

    whole = wiring.grid([[nets[i, j] for j in range(lengths[0])] for i in range(len(blocks))])
    if not any(map(_has_spare_modes, nets.values())):  # a mode that a block hides must stay
        whole = _with_shared_modes(whole)
    inputs = [
        _agreed(names_of(one).inputs for one in column) for column in zip(*blocks, strict=True)
    ]
    outputs = [_agreed(names_of(one).outputs for one in row) for row in blocks]
    names = Names(_joined(inputs), _joined(outputs))
    return in_time_unit(wrap(whole, dt, names), shared_time_unit(titled))


def _title(i: int, j: int) -> str:
    return f"blocks[{i}][{j}]"


def _with_shared_modes(net: Network) -> Network:
    """The transfer matrix realized from its elements, if that takes fewer non-decaying modes."""
    if count_nondecaying(net) < 2:
        return net
    elements = np.empty((net.noutputs, net.ninputs), object)
    delays = np.zeros(elements.shape)
    for i, j in np.ndindex(elements.shape):
        element, (delays[i, j],) = pull_output_delays(wiring.select(net, [i], [j]))
        elements[i, j] = merge_nondecaying_modes(element)
    return min(net, from_elements(elements.tolist(), delays), key=count_nondecaying)


def _has_spare_modes(net: Network) -> bool:
    """True if a non-decaying mode is found that the transfer matrix does not need."""
    return count_nondecaying(_with_shared_modes(net.pruned())) < count_nondecaying(net)


def shared_time_base(systems: Mapping[str, SystemLike]) -> TimeBase:
    """The time base of all the systems. The keys name them in an error."""
    time_bases = {title: time_base_of(sys) for title, sys in systems.items()}
    # The first with a definite time base: None fits any, and True any discrete one.
    first = min(systems, key=lambda title: (time_bases[title] is None, time_bases[title] is True))
    for title, sys in systems.items():
        try:
            common_time_base(systems[first], sys)
        except ValueError:
            raise ValueError(
                f"{first} is {describe_time_base(time_bases[first])}, but {title} is "
                f"{describe_time_base(time_bases[title])}. Use one dt for all: sample a continuous "
                "system with c2d(sys, dt), and a PID with .discrete(dt)."
            ) from None
    return time_bases[first]


def _agreed(candidates: Iterable[list[str] | None]) -> list[str] | None:
    """The names that all give, of those that give any."""
    given = [names for names in candidates if names]
    return given[0] if given and all(names == given[0] for names in given) else None


def _joined(groups: Sequence[list[str] | None]) -> list[str] | None:
    """The names of all the groups in order, if none is missing or repeated."""
    names = [name for group in groups for name in group or ()]
    return names if all(groups) and len(set(names)) == len(names) else None


def joined_names(parts: Iterable[Names]) -> Names:
    """The signal names of systems that stand side by side."""
    inputs, outputs = zip(*parts, strict=True)
    return Names(_joined(inputs), _joined(outputs))


def is_controller_list(value: object) -> TypeGuard[Sequence[SystemLike]]:
    """True for a list that holds a system. One of numbers alone is a matrix of gains."""
    return isinstance(value, list | tuple) and any(
        isinstance(item, ct.InputOutputSystem | HasModel | HasPlantNames) for item in value
    )


class DiagonalController(HasPlantNames, DelaySystem):
    """Controllers side by side, which remember the signals that each was designed for."""

    def __init__(self, name: str, controllers: Sequence[SystemLike]) -> None:
        super().__init__(_diagonal(name, controllers))
        self._names = joined_names(map(plant_names_of, controllers))


def diagonal_if_list(name: str, controller: Any) -> Any:
    """A list of controllers as one diagonal system, and any other argument as it is."""
    return DiagonalController(name, controller) if is_controller_list(controller) else controller
