"""The records as plain-text tables, with numbered notes."""

import textwrap
from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from .records import Check, Record, Run, StepResponse, Value

NUMBERS_WIDTH = 32
NOTE_WIDTH = 100


def report(records: list[Record]) -> str:
    """The checks, the figures, the other values, the notes, and a line that sums up."""
    notes: list[str] = []

    def mark(note: str) -> str:
        if note and note not in notes:
            notes.append(note)
        return f"[{notes.index(note) + 1}]" if note else ""

    checks = [record for record in records if isinstance(record, Check)]
    check_rows = [
        (c.where, c.what, c.source, _wrapped(c.reference), _wrapped(c.shown), _verdict(c, mark))
        for c in checks
    ]
    figures = [record for record in records if isinstance(record, Run | StepResponse)]
    figures.sort(key=lambda record: [int(part) for part in record.figure.split(".")])
    figure_rows = [(*_figure_cells(record), mark(record.note)) for record in figures]
    value_rows = [
        (record.where, record.what, " ".join(f"{v:z.4f}" for v in np.ravel(record.computed)))
        for record in records
        if isinstance(record, Value)
    ]
    agreed, failed = sum(c.agrees for c in checks), sum(c.failed for c in checks)
    parts = [
        _table(("Where", "What", "Source", "Reference", "Computed", "Result"), check_rows),
        _table(("Figure", "Case", "Error", "Effort", "Note"), figure_rows),
        _table(("Where", "What", "Computed"), value_rows),
        "\n".join(
            textwrap.fill(f"{mark(note):4} {note}", NOTE_WIDTH, subsequent_indent=" " * 5)
            for note in notes
        ),
        f"{len(checks)} checks: {agreed} agree, {len(checks) - agreed - failed} differ for a "
        f"stated reason, {failed} failed.",
    ]
    return "\n\n".join(parts)


def _wrapped(numbers: str) -> str:
    return textwrap.fill(numbers, NUMBERS_WIDTH, break_on_hyphens=False)


def _verdict(check: Check, mark: Callable[[str], str]) -> str:
    if check.agrees:
        return "ok"
    return "FAILED" if check.failed else f"differs {mark(check.known_miss)}"


def _figure_cells(record: Run | StepResponse) -> tuple[str, str, str, str]:
    case = f"{record.title}\n  {record.settings}"
    if isinstance(record, StepResponse):
        return record.figure, case, "-", "-"
    measures = f"{record.result.iae:.3f}", f"{record.result.effort:.3f}"
    if record.drawn:
        return record.figure, case, *measures
    return "", f"  instead: {record.settings}", *measures


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    """Aligned columns. A cell may have several lines."""
    lines = [
        line
        for row in (header, *rows)
        for line in zip_longest(*(cell.splitlines() for cell in row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
