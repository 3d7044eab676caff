"""One readable report on a controller."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adaptive.tuner import SelfTuner
from ..analysis.margins import Margins, margins
from ..constrained.controller import MPC
from .findings import Checks, Finding
from .table import as_html, as_text

COLOURS = {"ok": "#2e9e5b", "note": "#4a90d9", "warning": "#e6a117", "problem": "#d63b3b"}


@dataclass(frozen=True, repr=False)
class Review:
    """The findings on a loop. Print it, or show it in a notebook; index it by topic.

    Attributes
    ----------
    findings : tuple of Finding
        Each has a `topic`, a `level` ("ok", "note", "warning" or "problem"), a `text` and
        `advice`. A loop that is not stable has the verdict alone.
    margins : Margins
    """

    findings: tuple[Finding, ...]
    margins: Margins

    @property
    def stable(self) -> bool:
        return self.margins.stable

    @property
    def flagged(self) -> list[Finding]:
        """The warnings and problems."""
        return [finding for finding in self.findings if finding.level in ("warning", "problem")]

    def __getitem__(self, topic: str) -> Finding:
        for finding in self.findings:
            if finding.topic == topic:
                return finding
        topics = [finding.topic for finding in self.findings]
        raise KeyError(f"There is no finding on {topic!r}. The topics: {topics}.")

    def _title(self) -> str:
        topics = ", ".join(finding.topic for finding in self.flagged)
        summary = f"look at {topics}" if topics else "nothing flagged"
        return f"Review: {self.margins.verdict}; {summary}"

    def text(self, width: int = 100) -> str:
        """The report for a terminal of this width."""
        rows = [
            [one.topic, one.level, one.text + (f"\nAdvice: {one.advice}" if one.advice else "")]
            for one in self.findings
        ]
        return f"{self._title()}\n{as_text(rows, width)}"

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        rows = [[one.topic, one.level, one.text, one.advice] for one in self.findings]
        colours = [COLOURS[one.level] for one in self.findings]
        return as_html([["topic", "level", "finding", "advice"], *rows], self._title(), colours)


def linear_law(controller: Any) -> Any:
    """The controller itself, an `MPC`'s law without limits, or a self-tuner's first law."""
    return controller.linearize() if isinstance(controller, SelfTuner | MPC) else controller


def review(plant: Any, controller: Any) -> Review:
    """Check a loop for what goes wrong in practice, and say what to do about it.

    The checks are the verdict, offset, margins, ringing, truncation, noise gain and
    ill-conditioning. They apply to any linear controller. With two degrees of freedom all
    but the ringing are of the feedback part. An `MPC` is judged by its law without limits, and
    a self-tuner by the law that it starts with.

    Examples
    --------
    >>> column = imt.plants.skogestad_lv()
    >>> report = imt.review(column, imt.imc(column, 1, filter_time=10))
    >>> [finding.topic for finding in report.flagged]
    ['ill-conditioning']
    """
    law = linear_law(controller)
    found = margins(plant, law)
    if not found.stable:
        return Review((_instability(found),), found)
    checks = Checks(found, law)
    verdict = Finding("verdict", "ok", "Stable, with no hidden unstable mode.")
    others = (
        checks.offset,
        checks.margins,
        checks.ringing,
        checks.truncation,
        checks.noise,
        checks.conditioning,
    )
    return Review((verdict, *(check() for check in others)), found)


def _instability(found: Margins) -> Finding:
    text = f"{str(found.stability).capitalize()}."
    if found.stability.neutral:
        return Finding("verdict", "problem", text, "Add roll-off, such as a derivative filter.")
    low, high = np.atleast_1d(found.gain_down), np.atleast_1d(found.gain)
    advice = (
        "No change of one loop's gain cures it. Check the controller's sign and the pairing, and "
        "that neither system cancels an integrator or unstable pole of the other. If it is stable "
        "on its own model, it is too fast for this plant."
    )
    if np.isfinite(low).any():
        i = int(np.argmax(np.isfinite(low)))
        which = f"the gain at {found._loop.inputs[i]}" if len(low) > 1 else "the gain"
        advice = (
            f"It is stable with {which} between {low[i]:.4g} and {high[i]:.4g} times its value."
        )
    return Finding("verdict", "problem", text, advice)
