"""Rows of text for a terminal or a notebook. Whatever a user named stays text."""

import html
import re
import textwrap
from collections.abc import Sequence

COLOURS = {"ok": "#2e9e5b", "note": "#4a90d9", "warning": "#e6a117", "problem": "#d63b3b"}
NARROWEST = 30  # characters, of the column that wraps
# Control codes but the line feed, the marks that reverse text, and what no encoding can hold.
UNPRINTABLE = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""The text with its control codes spelt out, as ``\x1b``."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def wrapped(text: str, width: int) -> list[str]:
    """The text in lines, with no break between a number and its percent sign."""
    lines = textwrap.wrap(text.replace(" %", "\N{NO-BREAK SPACE}%"), width, break_on_hyphens=False)
    return [line.replace("\N{NO-BREAK SPACE}%", " %") for line in lines]


def as_text(rows: Sequence[Sequence[str]], width: int = 100) -> str:
    """Aligned columns; the last one wraps."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)][:-1]
    lines = []
    for *first, last in rows:
        start = "".join(map(str.ljust, first, widths))
        for paragraph in last.split("\n"):
            for line in wrapped(paragraph, max(width - len(start), NARROWEST)) or [""]:
                lines.append((start + line).rstrip())
                start = " " * len(start)
    return "\n".join(lines)


def as_html(rows: Sequence[Sequence[str]], caption: str, colours: Sequence[str] = ()) -> str:
    """A table whose first row is its head. `colours` mark the other rows at their left edge."""

    def cells(tag: str, row: Sequence[str]) -> str:
        style = 'style="text-align:left;vertical-align:top;padding:3px 10px"'
        texts = (html.escape(printable(cell)).replace("\n", "<br>") for cell in row)
        return "".join(f"<{tag} {style}>{text}</{tag}>" for text in texts)

    parts = ['<table style="border-collapse:collapse">']
    if caption:
        style = 'style="text-align:left;font-weight:bold"'
        parts.append(f"<caption {style}>{html.escape(caption)}</caption>")
    parts.append(f"<tr>{cells('th', rows[0])}</tr>")
    for k, row in enumerate(rows[1:]):
        mark = f' style="border-left:6px solid {colours[k]}"' if colours else ""
        parts.append(f"<tr{mark}>{cells('td', row)}</tr>")
    return "".join([*parts, "</table>"])
