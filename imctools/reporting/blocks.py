"""The parts of a report, and their forms as text and as HTML. All text is escaped here."""

import base64
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import control as ct
import matplotlib.pyplot as plt

from ..assessment.table import as_html, as_text

STYLE = """
:root { color-scheme: light }
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccd }
pre { background: #f4f6f9; padding: .7rem 1rem; overflow-x: auto; font-size: .85rem }
.wide { overflow-x: auto; margin: .8rem 0 } th { border-bottom: 1px solid #ccd }
tr:nth-child(even) { background: #f8f9fb } figure { margin: 1rem 0; break-inside: avoid }
img { max-width: 100% } figcaption { color: #566; font-size: .9rem }
"""


@dataclass(frozen=True)
class Paragraph:
    words: str

    def text(self, width: int) -> str:
        return textwrap.fill(self.words, width)

    def html(self) -> str:
        return f"<p>{html.escape(self.words)}</p>"


@dataclass(frozen=True)
class Verbatim:
    lines: str

    def text(self, width: int) -> str:
        return self.lines

    def html(self) -> str:
        return f"<pre>{html.escape(self.lines)}</pre>"


@dataclass(frozen=True)
class Table:
    """The first row is the head. `colours` mark the others."""

    rows: Sequence[Sequence[str]]
    colours: Sequence[str] = ()

    def text(self, width: int) -> str:
        return as_text(self.rows, width)

    def html(self) -> str:
        return f'<div class="wide">{as_html(self.rows, "", self.colours)}</div>'


@dataclass(frozen=True)
class Figure:
    """It is drawn only for the page."""

    draw: Callable[[], ct.ControlPlot]
    caption: str

    def text(self, width: int) -> str:
        return ""

    def html(self) -> str:
        figure, picture, caption = self.draw().figure, io.BytesIO(), html.escape(self.caption)
        try:
            figure.savefig(picture, format="png", dpi=100)
        finally:
            plt.close(figure)
        data = base64.b64encode(picture.getvalue()).decode("ascii")
        image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


Block = Paragraph | Verbatim | Table | Figure


def page(title: str, sections: dict[str, list[Block]]) -> str:
    """A page that loads nothing and runs nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n<body>",
        f"<h1>{html.escape(title)}</h1>",
    ]
    for heading, blocks in sections.items():
        lines += [f"<h2>{html.escape(heading)}</h2>", *(block.html() for block in blocks)]
    return "\n".join([*lines, "</body>\n</html>\n"])


def plain_text(title: str, sections: dict[str, list[Block]], width: int) -> str:
    """The same without the figures."""
    parts = [title]
    for heading, blocks in sections.items():
        body = "\n\n".join(filter(None, (block.text(width) for block in blocks)))
        parts.append(f"{heading}\n{'-' * len(heading)}\n{body}")
    return "\n\n".join(parts)
