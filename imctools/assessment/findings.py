"""What a check of a review is given, and what it gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .._numerics.arrays import Bools, Floats
from ..analysis.fragility import Fragility
from ..controller.controller import Controller
from ..models.convert import SystemLike
from ..models.delay_system import DelaySystem
from ..models.sampled_model import sample_model
from ..models.uncertainty import Uncertainty
from .table import COLOURS, as_html, as_text, printable

Level = Literal["ok", "note", "warning", "problem"]


@dataclass(frozen=True)
class Finding:
    """What one check of a `review` or of `diagnose` found.

    Attributes
    ----------
    topic : str
        Such as "margins" or "dead time".
    level : {"ok", "note", "warning", "problem"}
        A check that could not be made is never "ok".
    text : str
    advice : str
        What to do; empty if the level is "ok".
    """

    topic: str
    level: Level
    text: str
    advice: str = ""


class Findings(ABC):
    """A list of findings. Print it, or show it in a notebook; index it by topic."""

    findings: tuple[Finding, ...]

    @property
    @abstractmethod
    def title(self) -> str:
        """The findings in one line."""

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

    def text(self, width: int = 100) -> str:
        """The findings for a terminal that is `width` characters wide."""
        return f"{printable(self.title)}\n{as_text(finding_rows(self), width)}"

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        colours = [COLOURS[finding.level] for finding in self.findings]
        return as_html([["topic", "level", "finding"], *finding_rows(self)], self.title, colours)


def finding_rows(found: Findings) -> list[list[str]]:
    """The topic, the level and the text with its advice, of each finding."""
    return [
        [one.topic, one.level, f"{one.text}\nAdvice: {one.advice}" if one.advice else one.text]
        for one in found.findings
    ]


@dataclass(frozen=True)
class ReviewedLoop:
    """A stable loop under review. `uncertainty` is the caller's, if one was given.

    `is_tracked` marks the outputs that should have no offset, if not all should.
    """

    plant: DelaySystem
    controller: SystemLike
    fragility: Fragility
    uncertainty: Uncertainty | None
    is_tracked: Bools | None = None

    @property
    def is_tuned(self) -> bool:
        return isinstance(self.controller, Controller) and "asked" in self.controller.info

    @cached_property
    def output_range(self) -> Floats:
        """The size of each output that counts as 1: the same as in `tune`, where there is one."""
        controller, dt = self.controller, self.fragility.loop.dt
        if self.plant.noutputs == 1:
            return np.ones(1)
        if isinstance(controller, Controller) and controller.info.get("asked", {}).get("scale"):
            return np.asarray(controller.info["output_range"])
        return 1 / (sample_model(self.plant, dt).scales[0] if dt else self.fragility.scales[0])

    @cached_property
    def peak(self) -> float:
        """The peak sensitivity, with the outputs scaled by their ranges."""
        if self.plant.noutputs == 1:
            return self.fragility.margins.ms
        return self.fragility.scaled_peak(1 / self.output_range)

    @property
    def slow_down(self) -> str:
        """The advice on how to make this kind of controller more cautious."""
        controller = self.controller
        if isinstance(controller, DelaySystem):  # such as a continuous IMC or Smith predictor
            means = "a longer filter time or a lower gain"
        elif not isinstance(controller, Controller):
            means = "a lower gain"
        elif self.is_tuned:
            means = "a lower ms, worst_ms or noise_gain in tune"
        elif controller.method == "imc":
            means = "a longer filter_time"
        elif controller.method in ("mac", "mac_lqc", "predictive_imc"):
            means = "a larger alpha"
        else:
            means = "more move_weight" if "move_weight" in controller.settings else "a lower gain"
        return f"Slow the loop, with {means}."
