"""What a fit assumed and what it left out, in words."""

from collections.abc import Iterator, Sequence

import control as ct
import numpy as np

from .._numerics.arrays import Ints
from ..records.conditions import Compression
from .doubts import NEGLIGIBLE
from .joining import Joined
from .scaling import Scaling
from .solution import Solution
from .stretches import WORDS, Reason, Stretch, stretches_of


def on_response(test: object) -> list[str]:
    """A simulation by python-control, which alone comes with its states, holds no input."""
    if not isinstance(test, ct.TimeResponseData) or test.x is None:
        return []
    return [
        "python-control interpolates the input of a continuous system between the samples, and fit "
        "holds it. That takes half a sample off the dead time or the smaller lag. Simulate with "
        "open_loop, which holds the input."
    ]


def on_rows(name: str, tests: Joined, reasons: Ints) -> Iterator[str]:
    """The stretches of one output that were left out, by their reason, and those that were used."""
    stretches = stretches_of(name, tests, reasons)
    for reason in np.unique(reasons[reasons != Reason.USED]):
        count = np.count_nonzero(reasons == reason)
        spans = _listed([one for one in stretches if one.reason == WORDS[reason]])
        if reason == Reason.SPIKE:
            yield f"Left out {count:,} spike(s) in {name!r}, at time {spans}."
        else:
            yield f"Left out {count:,} row(s) of {name!r} for {WORDS[reason]}, at time {spans}."
    if not np.isin(reasons, [Reason.USED, Reason.SPIKE, Reason.MISSING]).all():
        spans = _listed([one for one in stretches if one.used])
        yield f"Used {np.count_nonzero(reasons == Reason.USED):,} rows of {name!r}: time {spans}."


def on_compression(name: str, found: Compression | None) -> Iterator[str]:
    """A historian's compression, however mild."""
    if found:
        yield (
            f"Took {name!r} to be compressed, to about one reading in {found.factor:.3g}, with the "
            f"rest {found.kind}."
        )


def on_background(name: str, solution: Solution, unit: float, is_closed: bool) -> Iterator[str]:
    """What was put down to something other than the inputs."""
    record = solution.record
    if rise := unit * solution.drift_rate * record.time[-1]:
        yield f"Took {name!r} to drift steadily, by {rise:.3g} over the test."
    if (early := -min(path.delay for path in solution.paths)) > 0:
        yield (
            f"{name!r} answers {early:.2f} of a row before the recorded move, as it does if the "
            "input moves between the rows. The model has no dead time there."
        )
    if noise := solution.background.noise:
        means = f", on means of {record.spacing} rows" if record.spacing > 1 else ""
        order = noise.poles, 1, noise.poles + 1
        yield f"Allowed for feedback: fitted {name!r} with ARIMA{order} noise{means}."
    elif is_closed:
        yield f"The moves drown the load in {name!r}, so it was fitted by output error."


def on_start(
    tests: Joined, i: int, solution: Solution, scaling: Scaling, skip: float
) -> tuple[str, bool]:
    """How the test was taken to start, and whether that needs a warning.

    `skip` is the time that a discrete model leaves out, in place of the solution's own start.
    """
    name = tests.test.output_labels[i]
    background = solution.background
    rows = np.count_nonzero(solution.record.age() < (skip or background.skip))
    if skip:
        return f"Left out the first {rows} rows of {name!r}.", False
    if not (background.step or background.state):
        return f"Took {name!r} to start at rest.", False
    text = f"{name!r} does not start at rest: estimated its initial state."
    if background.noise:
        text = f"Estimated the initial state of {name!r}."
    if rows:
        text += f" Left out its first {rows} rows, which answer earlier moves."
    if background.state:
        return text, False
    matters = solution.record.first_step is not None
    if len(solution.paths) == len(tests.firsts) == 1:
        weights = solution.weights[0]
        size = weights[solution.paths[0].form.gains] / weights[0]  # in ranges of the input
        matters = matters and abs(size) > NEGLIGIBLE
        digits = 2 - int(np.log10(scaling.u[0]) // 1)
        before = round(tests.inputs[0, 0] - scaling.u[0] * size, digits)
        text = f"{name!r} starts as if the input had just stepped from {before:z.10g}."
    if matters:
        text += " If you know the input before the record, give it as u_before=."
    return text, bool(matters)


def _listed(stretches: Sequence[Stretch]) -> str:
    spans = [
        f"{one.start:.10g}" if one.start == one.stop else f"{one.start:.10g} to {one.stop:.10g}"
        for one in stretches
    ]
    return ", ".join(spans[:5]) + (f" and {len(spans) - 5:,} more" if len(spans) > 5 else "")
