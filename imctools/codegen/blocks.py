"""A design's linear parts as named blocks of equations, in the order in which a step needs them.

The input that acts during a sample is known only at the next, as ``acted``. So all that depends on
it is brought up to date at the start of that next step, and each equation is evaluated once.

Until the blocks are named, an inner signal has a "#" in its name. The signals that the rest of the
step reads and writes are declared in ``templates/loop.py.j2``.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._network.network import Network
from .._numerics.arrays import Floats
from ..controller.design import Design
from .conditioning import in_delta_form, with_output_states
from .equations import (
    Equations,
    collected,
    dependencies,
    from_network,
    in_order,
    linear_combination,
    longest_lags,
    simplified,
    transposed,
    with_inputs_delayed,
    without_feedthrough,
)
from .moving_sums import MovingSum, with_moving_sums
from .probing import copies, negligible_gains, without_negligible_terms
from .shift_registers import without_shift_registers

BLOCKS = ("model", "feedforward", "expectation", "filter", "restraint", "inverse")
MAX_GAINS = 200_000  # each may become a term of the code, which is then some megabytes long


class Blocks(NamedTuple):
    """The equations of each of `BLOCKS` that the design has, in the order of their evaluation."""

    equations: dict[str, Equations]
    moving_sums: list[MovingSum]


def blocks_of(design: Design) -> Blocks:
    """From the program's ``target, measured, load, acted, shortfall`` to ``expected, wanted``."""
    p, m = design.noutputs, design.law.noutputs
    target = _elements("target", p)
    measured = _elements("measured", p)
    expected = _elements("expected", p)
    load = _elements("load", len(design.disturbances))
    acted = _elements("acted", m)
    shortfall = _elements("shortfall", m)
    wanted = _elements("wanted", m)

    law, own_effect = _equations_of(
        design.law, target + measured + load + acted, acted, wanted, "law"
    )
    equations = with_inputs_delayed(law, acted)
    if design.anti_windup.restraint is not None:
        added = [f"restraint#u{j}" for j in range(m)]
        restraint, _ = _equations_of(
            design.anti_windup.restraint, shortfall, shortfall, added, "restraint"
        )
        equations |= with_inputs_delayed(restraint, shortfall)
        for name, addition in zip(wanted, added, strict=True):
            equations[name] |= {(addition, 0): 1.0}
    # If the model has no lag, the law reads the very input that it computes.
    solved = np.linalg.inv(np.eye(m) - own_effect)
    shares = (dict(zip(wanted, row, strict=True)) for row in solved.tolist())
    equations |= {
        name: linear_combination(equations, row) for name, row in zip(wanted, shares, strict=True)
    }
    equations = simplified(equations, wanted)
    equations = with_output_states(
        equations, wanted, dependencies(transposed(equations), measured + target)
    )

    if design.expectation is not None:
        inputs = measured + load + acted
        prediction, direct = _equations_of(
            design.expectation, inputs, measured + acted, expected, "expectation"
        )
        prediction = with_inputs_delayed(prediction, acted)
        for name, gains in zip(expected, direct[:, p:].tolist(), strict=True):  # u is held
            present = (((source, 0), gain) for source, gain in zip(acted, gains, strict=True))
            prediction[name] = collected([*prediction[name].items(), *present])
        late = dependencies(transposed(equations), target + measured + shortfall) | set(wanted)
        early = [name for name in equations if name not in late]
        equations = _sharing_model(equations, prediction, early, wanted + expected)

    outputs = [name for name in wanted + expected if name in equations]
    equations, moving_sums = with_moving_sums(equations, negligible_gains(equations, outputs))

    # A signal belongs to the last of these blocks that has it.
    readers = transposed(equations)
    members = {
        "model": set(equations),
        "feedforward": dependencies(readers, load),
        "filter": dependencies(readers, target + measured),
        "restraint": dependencies(readers, shortfall),
        "expectation": {name for name in equations if name.startswith("expect")},
        "inverse": set() if design.model is None else set(wanted),
    }
    block_of = {name: block for block, signals in members.items() for name in signals}
    return _named(equations, moving_sums, block_of, measured)


def _elements(array: str, size: int) -> list[str]:
    return [f"{array}[{k}]" for k in range(size)]


def _equations_of(
    net: Network, inputs: list[str], late: list[str], outputs: list[str], prefix: str
) -> tuple[Equations, Floats]:
    """A network's equations without the direct feedthrough from the inputs `late`, and its gain."""
    if len(net.gain) > MAX_GAINS:
        raise ValueError(
            f"controller has {len(net.gain):,} gains in its {prefix}, and the limit for an export "
            f"is {MAX_GAINS:,}. Export the design itself and not its matrices, or use a longer dt."
        )
    equations = without_negligible_terms(from_network(net, inputs, outputs, prefix), outputs)
    equations = without_negligible_terms(without_shift_registers(equations, outputs), outputs)
    equations = in_delta_form(equations)
    equations, direct = without_feedthrough(equations, late, outputs)
    return simplified(equations, outputs), direct


def _sharing_model(
    law: Equations, prediction: Equations, early: list[str], outputs: list[str]
) -> Equations:
    """Both sets of equations. The expectation reads the law's model, if that saves memory.

    `early` are the signals of the law that are known before the readings are.
    """
    separate = law | prediction
    same = copies(separate, [name for name in prediction if name not in outputs], early)
    choices = simplified(separate | same, outputs), separate
    return min(choices, key=lambda one: len(one) + sum(longest_lags(one).values()))


def _named(
    equations: Equations,
    moving_sums: list[MovingSum],
    block_of: dict[str, str],
    measured: list[str],
) -> Blocks:
    """The equations in their blocks, with the inner signals numbered within each."""
    counts: Counter[str] = Counter()
    names = {name: name for name in transposed(equations)}
    order = in_order(equations)
    for name in order:
        if "#" in name:
            terms = equations[name]
            is_error = any(terms.get((one, 0)) == -1 for one in measured)
            stem = "error" if is_error else block_of[name]
            counts[stem] += 1
            names[name] = f"{stem}_{counts[stem]}"

    blocks: dict[str, Equations] = {block: {} for block in BLOCKS}
    for name in order:
        terms = {(names[source], lag): gain for (source, lag), gain in equations[name].items()}
        blocks[block_of[name]][names[name]] = terms
    renamed = [
        MovingSum(length, [names[one] for one in sums], [names[one] for one in fresh])
        for length, sums, fresh in moving_sums
    ]
    return Blocks({block: one for block, one in blocks.items() if one}, renamed)
