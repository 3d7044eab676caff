"""A small continuous loop as a ratio of sums of terms ``c s**k exp(-theta s)``."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .cancel import CANCEL_RTOL
from .network import DERIVATIVE, Network

MAX_PARTIAL_TERMS = 3000  # the expansion is then slow, and its result would fill the screen
DELAY_DIGITS = 12  # sums of the same delays in another order agree to so many


class Monomial(NamedTuple):
    """``s**power exp(-delay s)``."""

    delay: float
    power: int


Quasipolynomial = dict[Monomial, float]


def ratio(net: Network) -> tuple[Quasipolynomial, Quasipolynomial] | None:
    """The numerator and the denominator of a single loop, or None if they have too many terms.

    The denominator is the determinant of the nodes' equations. By Cramer's rule the numerator is
    the same determinant with the input's unit vector in place of the output's column.
    """
    rows = [[(node, Monomial(0.0, int(order)), 1.0)] for node, order in enumerate(net.order)]
    for dst, src, gain, delay in zip(net.dst, net.src, net.gain, net.delay, strict=True):
        rows[dst].append((int(src), Monomial(float(delay), 0), -float(gain)))
    denominator = _determinant(rows)
    output = int(net.outputs[0])
    rows[output].pop(0)  # no other equation reads an output
    rows[net.inputs[0]].append((output, Monomial(0.0, 0), 1.0))
    numerator = _determinant(rows)
    if numerator is None or not denominator:
        return None
    # A derivative's equation has 1/s in it, so both sides are multiplied by an s for each.
    derivatives = int(np.count_nonzero(net.order == DERIVATIVE))
    return _times_power(numerator, derivatives), _times_power(denominator, derivatives)


def _times_power(terms: Quasipolynomial, power: int) -> Quasipolynomial:
    return {Monomial(term.delay, term.power + power): c for term, c in terms.items()}


def _determinant(rows: list[list[tuple[int, Monomial, float]]]) -> Quasipolynomial | None:
    """Expand row by row. A row lists its entries as ``(column, monomial, coefficient)``."""
    # For each set of used columns, as bits, and each monomial: the sum, and that of the sizes.
    partial = {(0, Monomial(0.0, 0)): np.ones(2)}
    every_column = (1 << len(rows)) - 1
    for k, row in enumerate(rows):
        still_open = sum({1 << column for later in rows[k + 1 :] for column, _, _ in later})
        grown: dict[tuple[int, Monomial], np.ndarray] = defaultdict(lambda: np.zeros(2))
        for (used, term), sums in partial.items():
            for column, factor, coefficient in row:
                taken = used | 1 << column
                if taken == used or taken | still_open != every_column:
                    continue
                sign = (-1) ** (used >> column).bit_count()
                delay = float(f"{term.delay + factor.delay:.{DELAY_DIGITS}g}")
                product = Monomial(delay, term.power + factor.power)
                grown[taken, product] += sums * (sign * coefficient, abs(coefficient))
        if len(grown) > MAX_PARTIAL_TERMS:
            return None
        partial = grown
    return {
        term: float(total)
        for (_, term), (total, size) in partial.items()
        if abs(total) > CANCEL_RTOL * size
    }
