"""The routes from a test to a model that a structure's name stands for."""

from collections.abc import Sequence

import numpy as np

from .._numerics import checks
from ..models.constructors import from_impulse_response
from ..models.delay_system import DelaySystem
from ..models.operations import feedback
from .correlation import MAX_UNKNOWNS, MAX_VALUES, SPARE_SAMPLES, ImpulseEstimate, correlate
from .evidence import earns_form
from .output_error import Solution, Start
from .prediction import Sampling
from .record import PlantTest
from .regularized import Polynomials
from .scaling import Scaling
from .selection import identify
from .structures import FORMS, Form

SETTLING_FORMS = tuple(form for form in FORMS if not form.integrates)
STRUCTURES: dict[str, Sequence[Form]] = {
    "auto": FORMS,
    **{form.name: [other for other in FORMS if other.name == form.name] for form in FORMS},
    "fir": SETTLING_FORMS,
    "arx": SETTLING_FORMS,
    "correlation": SETTLING_FORMS,
}
SETTLING_LAGS = 6.0
USUAL_TERMS, ARX_ORDER, MAX_TERMS = 80, 25, 400


def sampling_for(
    structure: str, solutions: Sequence[Solution], terms: int | None
) -> Sampling | None:
    """The size of an FIR or ARX model, from the time that a parametric one takes to settle."""
    if structure not in ("fir", "arx"):
        return None
    span, inputs = _settling(solutions), len(solutions[0].paths)
    most = MAX_TERMS // inputs
    if terms is not None:
        terms = checks.count("terms", terms, most=most)
        return Sampling(1.0, terms, terms * (structure == "arx"))
    if structure == "arx":
        return Sampling(np.ceil(span / (2 * USUAL_TERMS)), *[min(ARX_ORDER, most)] * 2)
    step = np.ceil(span / min(USUAL_TERMS, most))
    return Sampling(step, min(int(span / step) + 5, most), 0)


def _settling(solutions: Sequence[Solution]) -> float:
    """The longest time that a response takes to settle, in samples, or the test's length."""
    paths = [path for solution in solutions for path in solution.paths]
    values = [path.form.values(path.x, [1, 0]) for path in paths]
    longest = max(v.delay + SETTLING_LAGS * v.tau / min(v.damping, 1) + 2 * v.tau2 for v in values)
    return float(min(longest, solutions[0].record.time[-1]))


def discrete_system(rows: Sequence[Polynomials], scaling: Scaling) -> DelaySystem:
    """The polynomials of all outputs as shift registers, in the test's units."""
    dt, p = rows[0].step * scaling.step, len(rows)
    b = np.zeros((*scaling.gains.shape, max(row.b.shape[1] for row in rows)))
    for taps, row, gains in zip(b, rows, scaling.gains, strict=True):
        taps[:, : row.b.shape[1]] = row.b * gains[:, None]
    numerator = from_impulse_response(b, dt)
    if len(rows[0].a) == 1:
        return numerator
    past = np.eye(p)[..., None] * np.array([[0, *row.a[1:]] for row in rows])
    identity = from_impulse_response(np.eye(p)[..., None], dt)
    return DelaySystem(feedback(identity, from_impulse_response(past, dt)) * numerator)


def by_correlation(
    test: PlantTest, free: Sequence[Solution], terms: int | None, starts: Sequence[Start]
) -> tuple[list[Solution], ImpulseEstimate, list[str], list[str]]:
    """Fit again with each dead time in the sample where the correlation first responds.

    Returns the solutions, the impulse response, warnings and notes. A response that starts slowly
    is found late, so an output keeps its `free` solution if that is clearly better.
    """
    m, rows = test._u.shape
    if terms is None:
        most = min(
            (rows - SPARE_SAMPLES) // (2 * m + 2), MAX_UNKNOWNS // m, MAX_VALUES // (m * rows)
        )
        terms = max(min(int(_settling(free)) + 5, most), 1)
    impulse, doubts = correlate(test if test.dt else test.resample(), terms)
    solutions, notes = [], []
    firsts = np.reshape(impulse.delay, (len(free), m, 1))
    for name, solution, first in zip(test.output_labels, free, firsts, strict=True):
        delays = np.where(
            first < terms, np.maximum(first, 1) + np.array([-1, 0]), solution.record.delays
        )
        bound = identify(solution.record._replace(delays=delays), SETTLING_FORMS, starts)
        if is_late := earns_form(solution, bound):
            notes.append(f"A free dead time fits {name!r} better than the correlation's: kept it.")
        solutions.append(solution if is_late else bound)
    return solutions, impulse, doubts, notes
