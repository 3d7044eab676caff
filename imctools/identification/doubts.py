"""The symptoms of a fit that cannot be trusted: wide intervals, and poor predictions."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .criterion import is_insignificant
from .estimates import Estimates
from .joining import Joined
from .noise import Z95
from .passes import crossover
from .prediction import Scored
from .solution import Solution
from .structures import PathParameters

POOR_GAIN = 0.3  # of a gain, in half its interval: more than a usual tuning allows for
POOR_TIME = 0.5  # of the response time, in half the interval of a lag or a delay
NEGLIGIBLE = 0.05  # of the strongest input's effect
POOR_FIT = 50.0  # percent: the error is half the output's spread
NO_SKILL = 10.0  # percent: such a model predicts hardly better than the output's mean


class Doubt(NamedTuple):
    """A sentence that speaks against a fit, and whether it rules the fit out."""

    text: str
    is_grave: bool = False


def on_scores(name: str, scored: Scored) -> Iterator[Doubt]:
    """A model that predicts poorly."""
    score, held_out = scored.output.percent, scored.output.held_out
    if not score >= NO_SKILL:
        yield Doubt(
            f"The model explains next to nothing of {name!r}: it fits {score:.0f} %.", is_grave=True
        )
    elif score < POOR_FIT:
        yield Doubt(
            f"The model of {name!r} fits only {score:.0f} %. Look at the plot for upsets, "
            "bad values, a missing input, or an output that answers in the row of the move. Try "
            "another structure, or larger moves."
        )
    # A quiet second half gives any model a low score, but no large error. Coloured noise alone
    # seldom doubles the error.
    if held_out < POOR_FIT and (score < POOR_FIT or scored.error_growth > 2):
        yield Doubt(
            f"Fitted to the first half of the test, the model predicts {held_out:.0f} % of "
            f"{name!r} in the second half, where a constant would score 0 %.",
            is_grave=held_out < NO_SKILL,
        )


def on_paths(
    tests: Joined, i: int, solution: Solution, estimates: Estimates, step: float
) -> Iterator[Doubt]:
    """Paths to output `i` that the test does not pin down."""
    test, record = tests.test, solution.record
    name = test.output_labels[i]
    m = len(test.input_labels)
    main = next(j for j in solution.by_effect() if j < m)
    gains, errors = estimates.values.gain[i, :m], estimates.errors.gain[i, :m]
    if (Z95 * errors >= np.abs(gains)).all() and not solution.background.noise:
        yield Doubt(f"The test does not show even the sign of a gain to {name!r}.", is_grave=True)

    low, high = estimates.intervals()
    for j, path in enumerate(solution.paths):
        if record.fixed[j].gain == 0:
            continue
        ends = f"from {tests.labels[j]!r} to {name!r}"
        is_direct = j == main or j >= m or (i == j and m == len(test.output_labels))
        opening = f"The {'path' if is_direct else 'cross term'} {ends} is poorly determined:"
        value, width = estimates.element(i, j)
        if path.borrowed:
            at_most = solution.effect(j).std() * (1 + width.gain / (abs(value.gain) or 1))
            if at_most > NEGLIGIBLE * solution.effect(main).std() and j < m:
                yield Doubt(
                    f"{opening} gain {value.gain:.3g} ± {width.gain:.2g}. It was given the "
                    "dynamics of the strongest path. Move that input further, or fix the path."
                )
            continue
        if record.fixed[j].gain is None and is_insignificant(solution, j):
            yield Doubt(
                f"{opening} the response does not stand out from the noise. Excite the plant with "
                "larger or longer moves.",
                is_grave=j == main,
            )
            continue
        if not solution.background.noise:
            yield from _on_parameters(opening, value, width, step)
            seen = step * (record.time[-1] - record.moves[j].first) - value.delay
            if not path.form.integrates and width.gain and seen < 1.5 * value.tau:  # 78 % of it
                yield Doubt(
                    f"The test is too short for the path {ends}: it shows {seen:.3g} of a response "
                    f"whose lag is {value.tau:.3g}, so the gain is extrapolated. Test for longer."
                )
        elif doubts := list(_on_crossover(opening, i, j, solution, estimates, step)):
            yield from doubts
        elif m > 1 and j < m:  # one loop needs little of the steady state, but a pairing does
            yield from _on_gain(opening, value.gain, low.gain[i, j], high.gain[i, j])
        # Shifted so far, a busy input can match a cycle or an upset.
        if record.first_step is None and width.delay and path.delay > record.time[-1] / 3:
            yield Doubt(f"A dead time to {name!r} is over a third of the test: it may be chance.")


def _on_gain(opening: str, gain: float, low: float, high: float) -> Iterator[Doubt]:
    if (high - low) / 2 > POOR_GAIN * abs(gain):
        yield Doubt(
            f"{opening} its gain may be anywhere from {low:.2g} to {high:.2g}. Step the set points "
            "one at a time, and let the outputs settle."
        )


def _on_parameters(
    opening: str, value: PathParameters, width: PathParameters, step: float
) -> Iterator[Doubt]:
    widest_time = POOR_TIME * (value.delay + value.tau + value.tau2 + step)
    poor = [
        f"{key} {getattr(value, key):.3g} ± {getattr(width, key):.2g}"
        for key in ("gain", "tau", "tau2", "delay")
        if getattr(width, key) > (POOR_GAIN * abs(value.gain) if key == "gain" else widest_time)
    ]
    if poor:
        yield Doubt(f"{opening} {', '.join(poor)}. Use longer or larger moves.")


def _on_crossover(
    opening: str, i: int, j: int, solution: Solution, estimates: Estimates, step: float
) -> Iterator[Doubt]:
    """A closed loop shows little of the steady state, and a new tuning needs little of it.

    What counts is the frequency response where a tight loop would cross over.
    """
    omega = crossover(solution, j) / step
    response = partial(solution.paths[j].form.frequency_response, omega)
    share = float(estimates.width(i, j, response) / abs(response(estimates.element(i, j)[0])))
    if share > POOR_GAIN:
        yield Doubt(
            f"{opening} its response at the frequency {omega:.2g}, where a loop would cross over, "
            f"is known only to {100 * share:.0f} %. The excitation is too small beside the load. "
            "Use larger or more steps of the set point.",
            is_grave=share > 1 and j == solution.by_effect()[0],
        )
