"""Blocks of difference equations as the declarations and statements of a program."""

import re

from ..controller.limits import SignalLabels
from .blocks import Blocks
from .equations import Sum, by_source, consecutive, longest_lags
from .names import comment

SLOW_POLE = 0.5  # above it, a state's change is smaller than what it keeps
SHORTEST_TABLE = 8  # so many weights on one delay line read better as a table and a loop
LONGEST_STATEMENT = 24  # terms; PLC compilers limit the length of an expression


class Statements:
    """The code of one loop's linear blocks.

    `shifts` has the statements that move each delay line on by a sample, and `blocks` those of
    each block. If they are `compensated`, each state carries what its last addition rounded away
    over to the next (Kahan's summation), so that no increment is too small to count.
    """

    def __init__(self, blocks: Blocks, labels: SignalLabels, *, compensated: bool) -> None:
        every = {name: terms for one in blocks.equations.values() for name, terms in one.items()}
        self._increments = {
            name: _increment(name, terms)
            for name, terms in every.items()
            if terms.get((name, 1), 0) > SLOW_POLE
        }
        self._lags = longest_lags(every | self._increments)
        self._titles = {
            f"{array}[{k}]": comment(label)
            for array, names in (("expected", labels.outputs), ("wanted", labels.inputs))
            for k, label in enumerate(names)
        }
        self._compensated = compensated
        self._tables = 0
        self.declarations: list[str] = []
        self.shifts: list[str] = []
        self.blocks: dict[str, list[str]] = {}

        for number, (length, sums, fresh) in enumerate(blocks.moving_sums, 1):
            self._restart(f"sum_{number}_age", length, sums, fresh)
        for block, own in blocks.equations.items():
            self.blocks[block] = [line for name in own for line in self._equation(name, own[name])]
        for name, lag in self._lags.items():
            self._delay_line(name, lag)

    def _state(
        self, name: str, kind: str = "real", size: int | None = None, note: str = ""
    ) -> None:
        self.declarations.append(f"{name} = state({kind!r}, {size}, {note!r})")

    def _restart(self, age: str, length: int, sums: list[str], fresh: list[str]) -> None:
        self._state(age, "int", note="samples since a moving sum was renewed")
        self.shifts += [
            f"'Renew a sum over {length} samples from its copy, so that no rounding adds up.'",
            f"if {age} >= {length}:",
            f"    {age} = 0",
        ]
        for old, new in zip(sums, fresh, strict=True):
            for part in ("", "_carry") if self._compensated and old in self._increments else ("",):
                self.shifts += [f"    {old}{part} = {new}{part}", f"    {new}{part} = 0.0"]
        self.shifts.append(f"{age} += 1")

    def _delay_line(self, name: str, lag: int) -> None:
        stem = _stem(name)
        if lag == 1:
            self._state(f"{stem}_last")
            self.shifts.append(f"{stem}_last = {name}")
            return
        self._state(f"{stem}_past", size=lag + 1, note=f"ring buffer: {name} over {lag} samples")
        self._state(f"{stem}_now", "int", note="the index of the present sample in that buffer")
        self.shifts += [
            f"{stem}_past[{stem}_now] = {name}",
            f"{stem}_now = ({stem}_now + {lag}) % {lag + 1}",
        ]

    def _read(self, name: str, lag: int | str) -> str:
        """A signal, `lag` samples ago."""
        if lag == 0:
            return name
        stem = _stem(name)
        longest = self._lags[name]
        return (
            f"{stem}_last" if longest == 1 else f"{stem}_past[({stem}_now + {lag}) % {longest + 1}]"
        )

    def _equation(self, name: str, terms: Sum) -> list[str]:
        lines, total = self._sum(self._increments.get(name, terms))
        if name in self._titles:
            lines.insert(0, repr(f"For {self._titles[name]}:"))
        else:
            self._state(name)
        if name not in self._increments:
            return [*lines, f"{name} = {total}"]
        if not self._compensated:
            return [*lines, f"{name} += {total}"]
        self._state(f"{name}_carry", note="the rounding error of its last addition")
        return [
            *lines,
            f"change = {total} + {name}_carry",
            f"before = {name}",
            f"{name} += change",
            f"{name}_carry = change - ({name} - before)",
        ]

    def _sum(self, terms: Sum) -> tuple[list[str], str]:
        """Statements that gather a long sum in ``total``, and the expression of the whole."""
        gathering = []
        products = []
        for source, taps in by_source(terms).items():
            for run in consecutive(taps):
                table = range(max(run.start, 1), run.stop) if len(run) > SHORTEST_TABLE else ()
                products += [
                    (taps[lag], self._read(source, lag)) for lag in run if lag not in table
                ]
                if table:
                    gathering += self._table(source, table[0], [taps[lag] for lag in table])
        while len(products) > LONGEST_STATEMENT:
            gathering.append(f"total += {_expression(products[:LONGEST_STATEMENT])}")
            del products[:LONGEST_STATEMENT]
        if not gathering:
            return [], _expression(products)
        return ["total = 0.0", *gathering], _expression([(1.0, "total"), *products])

    def _table(self, source: str, first: int, weights: list[float]) -> list[str]:
        self._tables += 1
        table = f"WEIGHTS_{self._tables}"
        note = f"on {source}, from {first} to {first + len(weights) - 1} samples ago"
        self.declarations.append(f"{table} = constant({weights}, {note!r})")
        return [
            f"for k in range({len(weights)}):",
            f"    total += {table}[k] * {self._read(source, f'{first} + k')}",
        ]


def _increment(name: str, terms: Sum) -> Sum:
    """A state's change in one sample. Its last value is still in its own variable."""
    others = {term: gain for term, gain in terms.items() if term != (name, 1)}
    return others | {(name, 0): terms[name, 1] - 1}


def _stem(name: str) -> str:
    """``acted[0]`` as ``acted_0``."""
    return re.sub(r"\[(\d+)\]", r"_\1", name)


def _expression(products: list[tuple[float, str]]) -> str:
    text = " ".join(
        f"{'-' if gain < 0 else '+'} {'' if abs(gain) == 1 else f'{abs(gain)!r} * '}{signal}"
        for gain, signal in products
        if gain
    )
    return text.removeprefix("+ ") or "0.0"
