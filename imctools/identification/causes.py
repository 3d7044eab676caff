"""What in a record spoils a fit: the causes that a user can do something about."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import correlate

from .._numerics.arrays import Floats
from ..records.plant_test import outputs_of
from .criterion import is_ruled_out
from .doubts import POOR_GAIN, Doubt
from .estimates import SIGMAS
from .joining import Joined
from .noise import FALSE_ALARM
from .nonlinearity import local_gains
from .passes import Fitted, crossover, response_time
from .prediction import Scored
from .record import Background
from .scaling import Scaling
from .screening import Screened
from .solution import Solution, orthonormalize
from .stretches import Reason

CORRELATED = 0.95  # it triples the standard errors
CLEAN_FIT = 98.0  # percent: the noise is too small to bias anything
GAIN_RATIO = 1.5  # of the greatest gain to the least: a default tuning allows for no more


def on_inputs(tests: Joined) -> Iterator[Doubt]:
    """Inputs that the others nearly determine."""
    parts = zip(tests.before.T, np.split(tests.inputs, tests.firsts[1:], axis=1), strict=True)
    each = [np.column_stack(part) for part in parts]
    is_moved = tests.steps.any(axis=1)
    u = np.hstack([one - one.mean(axis=1, keepdims=True) for one in each])[is_moved]
    alike = {}
    for j, name in enumerate(np.array(tests.labels)[is_moved].tolist() if len(u) > 1 else []):
        others = orthonormalize(np.delete(u, j, axis=0))[0]
        if (share := np.linalg.norm(others @ u[j]) / np.linalg.norm(u[j])) > CORRELATED:
            alike[name] = share
    if alike:
        yield Doubt(
            f"The inputs {', '.join(map(repr, alike))} are correlated ({max(alike.values()):.3f}), "
            "so their effects are poorly determined and may be swapped. Move them independently, "
            "as prbs does."
        )


def on_excitation(tests: Joined, excitation: Floats) -> Iterator[Doubt]:
    """Inputs that only ever answered the outputs."""
    for name, strength in zip(tests.test.input_labels, excitation, strict=True):
        if not strength.any():
            yield Doubt(
                f"There is no excitation: {name!r} only follows the measurements, by feedback, "
                "and such a record cannot tell the plant from the controller. A cycle that the "
                "loop makes by itself does not help. Step the set point, or the output in manual.",
                is_grave=not excitation.any(),
            )


def on_lone_move(name: str, solution: Solution, excitation: Floats) -> Iterator[Doubt]:
    """A loop that was moved from outside only once, and not much further than by its load."""
    record = solution.record
    rows = np.flatnonzero(excitation > excitation.max() / 4)
    if not len(rows) or np.ptp(rows) > len(excitation) / 10:
        return
    load = Solution(record, solution.paths, Background(state=True))
    if np.ptp(load.residual) > np.ptp(record.y) / 2:
        yield Doubt(
            f"The loop of {name!r} is moved from outside only once, and a load or a cycle moves it "
            "about as far. Nothing in the record can tell the two apart, or check the model. Step "
            "the set point again, in both directions.",
            is_grave=True,
        )


def on_compression(
    tests: Joined, i: int, solution: Solution, scaling: Scaling, screened: Screened
) -> Iterator[Doubt]:
    """A historian that kept too few readings of output `i`.

    Under feedback the rows are averaged, and one reading in a response time is enough. An open-loop
    fit takes the shape of the filled-in rows for dynamics, and needs three. A compressed input does
    little harm: its large moves are kept, and the rest pass for noise.
    """
    test = tests.test
    found = screened.compressions[i]
    response = min(response_time(solution), len(test) / 10)  # a spoilt fit may have any dead time
    needed = 3 if screened.excitation is None else 1
    if found and response / found.factor < needed:
        yield Doubt(
            f"{test.output_labels[i]!r} is compressed: only about one reading in "
            f"{found.factor:.3g} is real, and the rest are {found.kind}. That is too few for a "
            f"plant that seems to answer within {response * scaling.step:.3g}, and it distorts the "
            "dead time and the lags. Export the record without compression.",
            is_grave=found.factor > 2 * response,
        )


def on_nonlinearity(tests: Joined, i: int, solution: Solution, scaling: Scaling) -> Iterator[Doubt]:
    """A gain that changes with the level of the strongest input."""
    j = solution.by_effect()[0]
    found = local_gains(solution, j, tests.before[j] / scaling.u[j])
    if found is None or (ratio := found.least_ratio(SIGMAS)) < GAIN_RATIO:
        return
    levels = found.levels * scaling.u[j]
    unit = scaling.gains[i, j] / (scaling.step if solution.paths[j].form.integrates else 1)
    ranges = zip(found.gains * unit, levels, levels[1:], strict=False)
    listed = ", ".join(f"{gain:.3g} from {low:.4g} to {high:.4g}" for gain, low, high in ranges)
    yield Doubt(
        f"The plant is nonlinear: the gain to {tests.test.output_labels[i]!r} changes with the "
        f"level of {tests.labels[j]!r}. It is {listed}. Fit a part of the test near the operating "
        "point, or linearize the valve.",
        is_grave=ratio > 2 * GAIN_RATIO,
    )


def on_valves(tests: Joined, solution: Solution, scaling: Scaling) -> Iterator[Doubt]:
    """Backlash that takes up so much of an input's moves that little of the plant shows."""
    for j, path in enumerate(solution.paths):
        if path.backlash > 1 / 3:
            yield Doubt(
                f"The valve of {tests.labels[j]!r} has backlash or sticks: it loses "
                f"{path.backlash * scaling.u[j]:.3g} at each reversal, of a range of "
                f"{scaling.u[j]:.3g} in the record. Mend it, or use larger moves."
            )


def on_hidden_backlash(tests: Joined, i: int, fitted: Fitted, scaling: Scaling) -> Iterator[Doubt]:
    """A wider backlash, behind which the plant would need another tuning.

    It fits significantly better, but not by enough for the criterion to choose it.
    """
    solution = fitted.solution
    for j, path in enumerate(solution.paths):
        response = partial(path.form.frequency_response, crossover(solution, j))
        own = response(solution.values(j))
        changes = {
            rival: abs(response(rival.values(j)) - own)
            for rival in fitted.rivals
            if rival.paths[j].backlash > path.backlash and is_ruled_out(solution, by=rival)
        }
        if max(changes.values(), default=0.0) <= POOR_GAIN * abs(own):
            continue
        rival = max(changes, key=lambda one: changes[one])
        values = rival.values(j)
        width = rival.paths[j].backlash * scaling.u[j]
        unit = scaling.gains[i, j] / (scaling.step if path.form.integrates else 1)
        yield Doubt(
            f"The valve of {tests.labels[j]!r} may have a backlash of {width:.2g}, which the "
            f"record suggests but does not prove. The gain to {tests.test.output_labels[i]!r} "
            f"would then be {values.gain * unit:.3g}, and the dead time "
            f"{values.delay * scaling.step:.3g}. Make larger steps, and two in a row in one "
            "direction."
        )


def on_readings(name: str, y: Floats, scored: Scored) -> Iterator[Doubt]:
    """Signs that the fit of a test that was taken for open-loop is biased."""
    percent = scored.output.percent
    if percent >= CLEAN_FIT:
        return
    if scored.output.checks.open_loop < FALSE_ALARM:
        yield Doubt(
            f"The inputs follow the noise in {name!r}: there is feedback in the data, which this "
            "fit does not allow for. That biases it, and its errors do not show that. Give the "
            "test its mode, as automatic=True, and fit a parametric structure."
        )
    # Rounding to ten levels moves a signal by 5 % of its range, unless noise averages it out.
    levels = np.unique(y)
    if len(levels) <= 10 and (1 - percent / 100) * y.std() < np.diff(levels).min() / 2:
        yield Doubt(
            f"{name!r} takes only {len(levels)} different values, so its rounding biases the fit, "
            "and the errors do not show it. Use larger moves, or export it with more digits and "
            "without compression."
        )


def on_same_row(tests: Joined, i: int, fitted: Fitted, screened: Screened) -> Iterator[Doubt]:
    """An output that moves in the very row of an input's move, which no held input brings about.

    A controller explains that only if it acts against the model's gain.
    """
    solution = fitted.solution
    j = solution.by_effect()[0]
    y = outputs_of(tests.test)[i]
    used = fitted.reasons == Reason.USED
    moves = tests.steps[j] * used
    changes = np.nan_to_num(np.diff(y, prepend=y[0])) * used * np.roll(used, 1)
    correlations = correlate(changes, moves)[len(y) - 1 :]
    correlations /= np.linalg.norm(changes) * np.linalg.norm(moves) or 1.0
    at_once = abs(correlations[0])
    sign = solution.gains(j)[0] * (-1 if solution.paths[j].form.unstable else 1)
    is_controller = screened.closed.any() and sign * correlations[0] < 0
    if not is_controller and at_once > max(0.8, 1.1 * np.abs(correlations[1:]).max()):
        yield Doubt(
            f"{tests.test.output_labels[i]!r} moves in the very row in which {tests.labels[j]!r} "
            "does. Either the plant answers within a sample, or there is feedback and the fit is "
            "the inverse of the controller. Sample faster, or shift the output by a row.",
            is_grave=True,
        )
