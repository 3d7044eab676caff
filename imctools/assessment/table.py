"""Rows of text for a terminal or a notebook. Whatever a user named stays text."""

import html
import textwrap
from collections.abc import Sequence


def as_text(rows: Sequence[Sequence[str]], width: int = 100) -> str:
    """Aligned columns; the last one wraps."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)][:-1]
    lines = []
    for *first, last in rows:
        start = "".join(map(str.ljust, first, widths))
        parts = [
            line
            for paragraph in last.split("\n")
            for line in textwrap.wrap(paragraph, max(width - len(start), 30)) or [""]
        ]
        lines += [start + parts[0], *(" " * len(start) + part for part in parts[1:])]
    return "\n".join(line.rstrip() for line in lines)


def as_html(rows: Sequence[Sequence[str]], caption: str, colours: Sequence[str] = ()) -> str:
    """A table whose first row is its head. `colours` mark the other rows at their left edge."""

    def cells(tag: str, row: Sequence[str]) -> str:
        style = 'style="text-align:left;vertical-align:top;padding:3px 10px"'
        texts = (html.escape(cell).replace("\n", "<br>") for cell in row)
        return "".join(f"<{tag} {style}>{text}</{tag}>" for text in texts)

    marks = [f' style="border-left:6px solid {colour}"' for colour in colours] or [""] * len(rows)
    body = "".join(
        f"<tr{mark}>{cells('td', row)}</tr>" for row, mark in zip(rows[1:], marks, strict=False)
    )
    style = 'style="text-align:left;font-weight:bold"'
    title = caption and f"<caption {style}>{html.escape(caption)}</caption>"
    head = f"<tr>{cells('th', rows[0])}</tr>"
    return f'<table style="border-collapse:collapse">{title}{head}{body}</table>'
