"""What a study yields: numbers set against the thesis's, runs, and open-loop responses."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import control as ct
import numpy as np
from numpy.typing import ArrayLike

import imctools as imt

PRINTED = "printed"
RECOMPUTED = "recomputed"


@dataclass(frozen=True)
class Check:
    """Computed values against reference values.

    Attributes
    ----------
    reference : str
        Numbers separated by spaces, or "yes" for a statement. A number is met if the computed
        one rounds to it, so its digits are its tolerance.
    source : {PRINTED, RECOMPUTED}
        Whether the thesis gives the reference, or a calculation made apart from this package.
    known_miss : str
        Why the reference is not expected to be met. Such a row does not fail the benchmark.
    """

    where: str
    what: str
    reference: str
    computed: ArrayLike
    source: str = PRINTED
    known_miss: str = ""

    @property
    def agrees(self) -> bool:
        if self.reference == "yes":
            return bool(self.computed)
        values, references = np.ravel(self.computed), self.reference.split()
        return len(values) == len(references) and all(
            abs(value - float(text)) <= 0.5 * 10.0 ** -_decimals(text)
            for value, text in zip(values, references, strict=True)
        )

    @property
    def failed(self) -> bool:
        return not (self.agrees or self.known_miss)

    @property
    def shown(self) -> str:
        """The computed values, with one digit more than the reference has."""
        if self.reference == "yes":
            return "yes" if self.computed else "no"
        decimals = max(map(_decimals, self.reference.split()))
        digits = decimals + 1 if decimals else 0
        return " ".join(f"{value:z.{digits}f}" for value in np.ravel(self.computed))


@dataclass(frozen=True)
class Run:
    """A closed-loop run: a figure of the thesis, or with `drawn` false a variation on one.

    Attributes
    ----------
    note : str
        What was chosen where the thesis is silent or illegible.
    view : float, optional
        The time at which the drawing ends. The measures always cover the whole run.
    """

    figure: str
    title: str
    settings: str
    result: imt.Simulation
    note: str = ""
    view: float | None = None
    drawn: bool = True


@dataclass(frozen=True)
class StepResponse:
    """A figure with no digital controller; `samples` are marked on the continuous response."""

    figure: str
    title: str
    settings: str
    response: ct.TimeResponseData
    samples: ct.TimeResponseData | None = None
    note: str = ""


@dataclass(frozen=True)
class Value:
    """A computed number that has no reference."""

    where: str
    what: str
    computed: ArrayLike


Record = Check | Run | StepResponse | Value
Study = Iterator[Record]


def variation(figure: str, settings: str, result: imt.Simulation) -> Run:
    """The case of a figure under another controller, for the table alone."""
    return Run(figure, "", settings, result, drawn=False)


def _decimals(number: str) -> int:
    return -Decimal(number).as_tuple().exponent
