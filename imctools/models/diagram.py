"""Block diagrams, wired by the names of their signals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import control as ct
import numpy as np

from .._network.improper import make_proper
from .._network.network import SUM, Network
from .._network.wiring import Wiring
from .._numerics import checks
from .._numerics.arrays import Ints
from ..errors import IllPosedError
from .algebra import well_posed
from .blocks import shared_time_base
from .convert import (
    Names,
    SystemLike,
    TimeBase,
    is_default_name,
    model_of,
    require_linear,
    to_network,
)
from .delay_system import DelaySystem, wrap
from .ports import Channel, Directory, Port, Signals, hint, require_single, titles
from .time_units import in_time_unit, shared_time_unit

NO_NODES = np.zeros(0, np.intp)


class Diagram(DelaySystem):
    """The `DelaySystem` that `interconnect` gives. It can also be opened at any of its signals.

    Arithmetic, indexing and saving give a plain `DelaySystem`.
    """

    def __init__(
        self, system: DelaySystem, graph: Network, sources: list[Port], readers: list[Port]
    ) -> None:
        super().__init__(system)
        self._graph = graph  # as it was wired, with a node for each port
        self._sources = sources
        self._readers = readers

    def loop_transfer(self, at: str | Sequence[str]) -> DelaySystem:
        """The open loop L that is seen where a signal is cut, with all other loops closed.

        Parameters
        ----------
        at : str or list of str
            A signal, such as ``"u"``, is cut for all the blocks that read it. A block's input,
            such as ``"plant.u"``, is cut for that block alone. Several are cut together.

        Returns
        -------
        DelaySystem
            With the sign of negative feedback, as `margins`, `nyquist` and `root_locus` take it.
            It keeps every mode, so ``stability(L, 1)`` is the verdict on the whole diagram.

        Raises
        ------
        ValueError
            If there is no such signal, or it lies on no loop.

        Examples
        --------
        >>> plant = imt.DelaySystem(imt.fopdt(1, 1, 0.5), inputs="e", outputs="y")
        >>> loop = imt.interconnect(
        ...     [plant, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y"
        ... )
        >>> round(imt.margins(loop.loop_transfer("e")).gain, 6)
        3.806883
        """
        graph = self._graph
        cuts = Directory("signal of a block", self._sources, self._readers).channels("at", at)
        nodes = np.concatenate([cut.nodes for cut in cuts])
        if len(set(nodes)) != len(cuts) or any(cut.signs != [1.0] for cut in cuts):
            raise ValueError(f"at={at!r} must name each signal once, without a sign or a sum.")
        for cut in cuts:
            if cut.nodes[0] not in graph.loops.src:
                raise ValueError(
                    f"at holds {cut.label!r}, which lies on no loop and so has no margins. The "
                    f"signals on loops are {_on_loops(graph, self._sources)}."
                )

        w = Wiring(discrete=graph.discrete)
        for order in graph.order:
            w.signal(1, order)
        injected = w.signal(len(nodes))
        returned = w.signal(len(nodes))
        read = np.arange(graph.size)
        read[nodes] = injected
        w.link(graph.dst, read[graph.src], graph.gain, graph.delay)
        w.link(returned, nodes, -1.0)
        labels = _labels(cuts)
        loop = wrap(_solved(w, injected, returned, self._sources), self.dt, Names(labels, labels))
        return in_time_unit(loop, self._time_unit)


def interconnect(
    systems: Sequence[SystemLike],
    connections: Signals | None = None,
    *,
    inputs: Signals | None = None,
    outputs: Signals | None = None,
    inplist: Signals | None = None,
    outlist: Signals | None = None,
    ignore_inputs: Signals | None = None,
    name: str | None = None,
) -> Diagram:
    """Wire blocks by the names of their signals, with dead times anywhere.

    Each input of a block reads the output that has its name, as in ``control.interconnect``.

    Parameters
    ----------
    systems : list of systems
        Linear blocks, ours or python-control's, all continuous or all with one sampling time.
        ``DelaySystem(sys, inputs="e", outputs="u")`` names the signals of any system or gain, and
        ``control.summing_junction`` adds signals.
    connections : list of lists of str, optional
        Wires to use in place of those by name. Each is a block's input and then the outputs whose
        sum it reads, as in ``["pid.e", "-plant.y"]``.
    inputs : str or list of str
        The signals that come from outside. One that a block also gives is added to that block's
        output, as a load.
    outputs : str or list of str
        Any signals of the diagram.
    inplist, outlist : str or list, optional
        python-control's spellings of `inputs` and `outputs`, which then only rename the signals.
    ignore_inputs : str or list of str, optional
        Inputs of blocks that may be left unconnected, and are then zero.
    name : str, optional

    Returns
    -------
    Diagram
        A `DelaySystem` with exact dead times. It keeps every mode of every block, so `stability`
        and ``poles`` see an unstable one even if no output shows it.

    Raises
    ------
    ValueError
        If a signal is unknown, loose or doubled, if the time bases differ, or if an algebraic loop
        has no solution. The message names the signals or the blocks.
    TypeError
        If a block is not a linear system.

    See Also
    --------
    feedback : A single loop, without names.
    Diagram.loop_transfer : The open loop at any signal, for its margins.

    Notes
    -----
    Signals are referred to as in python-control: ``"y"`` also stands for a vector ``y[0]``,
    ``y[1]``, and ``"y[1:]"`` for a part of it. ``"plant.y"`` is a signal of the block named
    ``plant``, and ``"plant"`` all its inputs or outputs. ``"-y"`` changes the sign, and an inner
    list is a sum. Unlike there, two outputs of one name are an error, and are not added up.

    Examples
    --------
    >>> plant = imt.DelaySystem(imt.fopdt(2, 10, 3), inputs="u", outputs="y")
    >>> pi = imt.DelaySystem(imt.PID(0.8, 10), inputs="e", outputs="u")
    >>> error = ct.summing_junction(["r", "-y"], "e")
    >>> loop = imt.interconnect([plant, pi, error], inputs="r", outputs=["y", "u"])
    >>> loop.dcgain().round(9).tolist()
    [[1.0], [0.5]]
    """
    blocks = _titled(systems)
    dt = shared_time_base(blocks)
    w = Wiring(discrete=bool(dt))
    sources, readers = _add_blocks(w, blocks, dt)
    block_inputs = Directory("input of a block", readers, fans_out=True)
    if connections is None:
        driven = _wire_by_name(w, sources, readers)
    else:
        block_outputs = Directory("output of a block", sources)
        driven = _wire_as_listed(w, connections, block_outputs, block_inputs)

    entries, input_labels = _ends(block_inputs, "inputs", inputs, "inplist", inplist)
    u = w.signal(len(entries))
    for node, entry in zip(u, entries, strict=True):
        w.link(entry.nodes, node, entry.signs)
    ignored = block_inputs.channels("ignore_inputs", ignore_inputs) if ignore_inputs else []
    driven.update(*(channel.nodes for channel in entries + ignored))
    _refuse_loose([port for port in readers if port.node not in driven], sources)

    external = [Port(label, "", "inputs", u[k]) for k, label in enumerate(input_labels or ())]
    signals = Directory("signal of the diagram", sources, external, readers)
    exits, output_labels = _ends(signals, "outputs", outputs, "outlist", outlist)
    y = w.signal(len(exits))
    for node, exit_ in zip(y, exits, strict=True):
        w.link(node, exit_.nodes, exit_.signs)

    graph = w.graph(NO_NODES, NO_NODES)
    system = wrap(_solved(w, u, y, sources), dt, Names(input_labels, output_labels))
    diagram = Diagram(system, graph, sources, readers)
    diagram.name = name or diagram.name
    return in_time_unit(diagram, shared_time_unit(blocks))


def _titled(systems: Sequence[SystemLike]) -> dict[str, ct.InputOutputSystem]:
    """The blocks, by what messages call them."""
    if not isinstance(systems, list | tuple) or not systems:
        raise TypeError("systems must be a list of one or more blocks, as in [plant, controller].")
    blocks = {}
    for k, block in enumerate(map(model_of, systems)):
        require_linear(f"systems[{k}]", block)
        if not isinstance(block, ct.InputOutputSystem):
            raise TypeError(
                f"systems[{k}] is a {type(block).__name__}, not a linear system with named "
                "signals. For a gain use DelaySystem(gain, inputs=..., outputs=...)."
            )
        is_unnamed = is_default_name(block.name)
        blocks[f"systems[{k}]" if is_unnamed else f"systems[{k}] ({block.name})"] = block
    return blocks


def _add_blocks(
    w: Wiring, blocks: dict[str, ct.InputOutputSystem], dt: TimeBase
) -> tuple[list[Port], list[Port]]:
    """Add the blocks, unconnected. Returns all their outputs and all their inputs."""
    sources: list[Port] = []
    readers: list[Port] = []
    for title, block in blocks.items():
        net = to_network(title, block, dt)
        u = w.signal(net.ninputs)
        y = w.through(net, u)
        sources += [Port(name, block.name, title, y[k]) for name, k in block.output_index.items()]
        readers += [Port(name, block.name, title, u[k]) for name, k in block.input_index.items()]
        if len(block.input_index) + len(block.output_index) < len(u) + len(y):
            raise ValueError(f"{title} has two signals of one name. Give each its own.")
    return sources, readers


def _wire_by_name(w: Wiring, sources: list[Port], readers: list[Port]) -> set[int]:
    """Link each input to the output of its name. Returns the nodes of those that have one."""
    driven = set()
    for source in sources:
        require_single([port for port in sources if port.signal == source.signal])
        nodes = [port.node for port in readers if port.signal == source.signal]
        w.link(nodes, source.node)
        driven.update(nodes)
    return driven


def _wire_as_listed(
    w: Wiring, connections: Signals, sources: Directory, readers: Directory
) -> set[int]:
    """Link each connection's outputs to its input. Returns the nodes of those inputs."""
    if not isinstance(connections, list | tuple):
        raise TypeError("connections must be a list of lists, as in [['plant.u', 'pid.u']].")
    if connections and all(isinstance(item, str) for item in connections):
        connections = [connections]
    driven = set()
    for connection in connections:
        if not isinstance(connection, list | tuple) or len(connection) < 2:
            raise ValueError(
                f"connections holds {checks.show(connection)}. Each is a list of an input and the "
                "outputs that it reads, as in ['pid.e', '-plant.y']."
            )
        targets = readers.summed("connections", connection[0])
        sums = sources.summed("connections", connection[1:])
        if len(targets) != len(sums):
            raise ValueError(
                f"The connection {connection} feeds {len(targets)} input(s) from {len(sums)} "
                "output(s). They must be equally many."
            )
        for target, total in zip(targets, sums, strict=True):
            w.link(np.c_[target.nodes], total.nodes, np.outer(target.signs, total.signs))
            driven.update(target.nodes)
    return driven


def _ends(
    directory: Directory, name: str, names: Signals | None, list_name: str, listed: Signals | None
) -> tuple[list[Channel], list[str] | None]:
    """The diagram's inputs or outputs, and their labels. Beside `listed`, `names` only rename."""
    if listed is None:
        if names is None:
            raise TypeError(f"interconnect needs {name}=, the names of the diagram's {name}.")
        channels = directory.channels(name, names)
        return channels, _labels(channels)
    channels = directory.channels(list_name, listed)
    if names is None:
        return channels, _labels(channels)
    return channels, cast(list[str], checks.labels(name, cast(Sequence[str], names), len(channels)))


def _labels(channels: list[Channel]) -> list[str] | None:
    """The channels' own names, unless one is repeated."""
    labels = [channel.label for channel in channels]
    return labels if len(set(labels)) == len(labels) else None


def _refuse_loose(loose: list[Port], sources: list[Port]) -> None:
    """Raise if there are inputs of blocks that nothing drives."""
    faults = []
    for signal in dict.fromkeys(port.signal for port in loose):
        ports = [port for port in loose if port.signal == signal]
        others = [port.signal for port in sources if port.title != ports[0].title]
        faults.append(
            f"The signal {signal!r} is loose: nothing drives that input of {titles(ports)}."
            f"{hint(signal, others)}"
        )
    if faults:
        raise ValueError(
            f"{' '.join(faults)} Connect it to one of the blocks' outputs "
            f"{[port.signal for port in sources]}, list it in inputs, or hold it at zero with "
            "ignore_inputs."
        )


def _solved(w: Wiring, inputs: Ints, outputs: Ints, sources: list[Port]) -> Network:
    """The finished network, after refusing by name any algebraic loop that has no solution."""
    graph = w.graph(NO_NODES, NO_NODES)
    try:
        return well_posed(make_proper(w.finish(inputs, outputs)))
    except IllPosedError:
        raise IllPosedError(
            f"The algebraic loop through {_on_loops(_ill_posed_part(graph), sources)} is "
            "ill-posed: its instantaneous gain is exactly 1, so no signal satisfies it. Change a "
            "gain or a sign, or put a lag or a delay in the loop."
        ) from None


def _ill_posed_part(graph: Network) -> Network:
    """The algebraic loop that has no solution, or all the graph if a derivative closes it."""
    instant = graph.keep_edges((graph.delay == 0) & (graph.order[graph.dst] == SUM)).loops
    label = instant.loop_label[instant.dst]
    for one in np.unique(label):
        loop = instant.keep_edges(label == one)
        try:
            well_posed(replace(loop, order=np.full(graph.size, SUM)))
        except IllPosedError:
            return loop
    return graph


def _on_loops(graph: Network, sources: list[Port]) -> list[str]:
    """The names of the signals that lie on a loop."""
    return [port.signal for port in sources if port.node in graph.loops.src]
