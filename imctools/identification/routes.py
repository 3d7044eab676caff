"""The routes from a test to a model that a structure's name stands for."""

from collections.abc import Sequence

import numpy as np

from .._numerics import checks
from ..models.constructors import from_impulse_response
from ..models.delay_system import DelaySystem
from ..models.operations import feedback
from ..records.plant_test import PlantTest
from .correlation import ImpulseEstimate, correlate, most_terms
from .criterion import bic
from .record import Background
from .regularized import DifferenceEquation, DiscreteSize
from .scaling import Scaling
from .selection import identify
from .solution import FINAL_RTOL, Solution
from .structures import FORMS, Form

SETTLING_FORMS = [form for form in FORMS if not (form.integrates or form.unstable)]
NONPARAMETRIC = ("fir", "arx", "correlation")
STRUCTURES: dict[str, Sequence[Form]] = {
    "auto": FORMS,
    **{form.name: [other for other in FORMS if other.name == form.name] for form in FORMS},
    **dict.fromkeys(NONPARAMETRIC, SETTLING_FORMS),
}
SETTLING_LAGS = 6.0  # they leave 0.25 % of a response
SPARE_TERMS = 5  # of a correlation, beyond the settling time
FEWEST_TERMS = 50  # of an FIR model by default, in case the parametric fit misses a tail
MOST_TERMS = 120  # by default; a slower plant gets a longer step
ARX_ORDER = 25  # by default
MAX_TERMS = 400  # for all inputs together: the work grows with the cube


def discrete_size(
    structure: str, solutions: list[Solution], terms: int | None
) -> DiscreteSize | None:
    """The size of an FIR or ARX model, from the time that a parametric one takes to settle."""
    if structure not in ("fir", "arx"):
        return None
    record = solutions[0].record
    settling = _settling_time(solutions)
    most = MAX_TERMS // len(record.moves)
    if terms is not None:
        step = 1.0
        terms = checks.count("terms", terms, most=most)
    elif structure == "arx":
        step = np.ceil(settling / MOST_TERMS / 2)
        terms = min(ARX_ORDER, most)
    else:
        step = np.ceil(settling / min(MOST_TERMS, most))
        terms = min(max(int(settling / step), FEWEST_TERMS), most)
    delay = max(path.delay for solution in solutions for path in solution.paths)
    memory = settling if structure == "arx" else delay + step * terms
    can_skip = record.first_step is None and memory < record.time[-1] / 3
    return DiscreteSize(step, terms, terms if structure == "arx" else 0, memory if can_skip else 0)


def _settling_time(solutions: list[Solution]) -> float:
    """The longest time that a response takes to settle, in samples, or the test's length."""
    values = [path.form.values(path.x, np.ones(2)) for one in solutions for path in one.paths]
    longest = max(v.delay + SETTLING_LAGS * v.tau / min(v.damping, 1) + 2 * v.tau2 for v in values)
    return float(min(longest, solutions[0].record.time[-1]))


def discrete_system(rows: Sequence[DifferenceEquation], scaling: Scaling) -> DelaySystem:
    """The equations of all outputs as shift registers, in the test's units."""
    dt = rows[0].step * scaling.step
    length = max(row.b.shape[1] for row in rows)
    b = [np.pad(row.b, [(0, 0), (0, length - row.b.shape[1])]) for row in rows]
    numerator = from_impulse_response(b * scaling.gains[..., None], dt)
    if len(rows[0].a) == 1:
        return numerator
    identity = np.eye(len(rows))[..., None]
    past = from_impulse_response(identity * np.array([[0, *row.a[1:]] for row in rows]), dt)
    return DelaySystem(feedback(from_impulse_response(identity, dt), past) * numerator)


def correlation_of(
    test: PlantTest, solutions: list[Solution], terms: int | None
) -> tuple[ImpulseEstimate, list[str]]:
    """An impulse response and its warnings; by default as long as the solutions take to settle."""
    if terms is None:
        terms = min(int(_settling_time(solutions)) + SPARE_TERMS, most_terms(test))
    return correlate(test if test.dt else test.resample(), terms)


def within_samples(
    free: list[Solution], impulse: ImpulseEstimate, backgrounds: list[Background]
) -> tuple[list[Solution], list[str]]:
    """Fit again with each dead time in the sample where the correlation first responds, and notes.

    A response that starts slowly is found late, so an output keeps its `free` solution if that is
    better by the BIC of one more parameter.
    """
    solutions, notes = [], []
    firsts = np.atleast_2d(impulse.delay_samples)[..., None]
    for name, solution, first in zip(impulse.model.output_labels, free, firsts, strict=True):
        samples = np.maximum(first, 1) + np.array([-1, 0])
        delays = solution.record.delays.copy()  # those of the disturbances follow
        delays[: len(first)] = np.where(first < len(impulse.time), samples, delays[: len(first)])
        bound = identify(solution.record._replace(delays=delays), SETTLING_FORMS, backgrounds)
        bound = bound.refit(bound.record, FINAL_RTOL)
        is_wrong = bic(solution) + np.log(len(solution.residual)) < bic(bound)
        solutions.append(solution if is_wrong else bound)
        if is_wrong:
            notes.append(f"A free dead time fits {name!r} better than the correlation's: kept it.")
    return solutions, notes
