"""What a report says of a cascade."""

from functools import partial

import numpy as np

from ..analysis.cascade_loops import as_outer_plant, connect_cascade
from ..analysis.cascade_margins import CascadeMargins
from ..assessment.step_tests import CascadeStepTests
from ..assessment.wording import duration, number
from ..controller.cascade import Cascade, design_of_cascade
from ..controller.limits import limit_arrays, no_limits
from ..models.delay_system import DelaySystem
from ..plots.nyquist import nyquist
from . import sections, summary
from .blocks import Block, Facts, Paragraph, Picture, Rows
from .settings import method_facts


def describe_cascade(
    model: DelaySystem, controller: Cascade, margins: CascadeMargins
) -> tuple[Facts, dict[str, list[Block]]]:
    """The facts for the summary, and the sections on a cascade."""
    outer = connect_cascade(model, controller).outer
    outer_plant = as_outer_plant(model, outer.plant, outer.dt)
    loops = {"Inner": (model[1, 0], controller.inner), "Outer": (outer_plant, controller.outer)}
    first, second = model.output_labels
    structure = (
        f"cascade: {first} sets the set point of {second}, which moves {model.input_labels[0]}"
    )
    facts = [("Structure", structure)]
    for title, loop in loops.items():
        facts += [(f"{title} {label.lower()}", fact) for label, fact in method_facts(*loop)]
    if controller.outer_limits is not None:
        facts.append(("Inner set point", _describe_outer_limits(controller)))
    if not margins.stable:
        return Facts(facts), {}

    steps = summary.step_figures(outer_plant, controller.outer)
    facts += summary.response_facts(outer_plant, steps) + _margin_facts(model, margins)
    parts = {
        f"{title} controller": sections.controller_section(*loop, None)
        for title, loop in loops.items()
        if loop[1].pid or "asked" in loop[1].info
    }
    parts["Margins"] = [
        *_margin_table(model, margins),
        *(
            Picture(partial(nyquist, *loop), f"The Nyquist diagram of the {title.lower()} loop.")
            for title, loop in loops.items()
        ),
    ]
    tests = CascadeStepTests(model, controller)
    end = tests.settling_time()
    parts["Responses"] = [
        Picture(lambda: tests.run("setpoint", end).plot(), "A unit step in the set point."),
        Picture(lambda: tests.run("input_load", end).plot(), "A unit load on the input."),
    ]
    return Facts(facts), parts


def _describe_outer_limits(controller: Cascade) -> str:
    """The limits on the inner set point, as in "at least 0, at most 30"."""
    labels = design_of_cascade(controller).named_outer.labels
    arrays = limit_arrays(controller.outer_limits, labels) or no_limits(labels)
    bounds = {
        "at least": arrays.u_min[0],
        "at most": arrays.u_max[0],
        "changing in one outer sample by at most": arrays.du_max[0],
    }
    stated = (f"{words} {number(one, 6)}" for words, one in bounds.items() if np.isfinite(one))
    return ", ".join(stated) or "no limits"


def _margin_facts(model: DelaySystem, margins: CascadeMargins) -> list[tuple[str, str]]:
    """How wrong each part of the model may be, with both loops closed."""
    parts = {"inner": margins, "outer": margins.outer}
    gains, delays = [], []
    for part, found in parts.items():
        rise, fall, delay = (np.min(one) for one in (found.gain, found.gain_down, found.delay))
        gains.append(f"{number(fall)} to {number(rise)} times the {part} part's gain")
        delays.append(f"up to {duration(delay, model)} more in the {part} part")
    peak = number(margins.ms)
    return [
        ("Gain margin", f"stable with {', or '.join(gains)}"),
        ("Delay margin", f"stable with a dead time of {', or '.join(delays)}"),
        ("Sensitivity", f"the outer loop amplifies no disturbance more than {peak} times"),
    ]


def _margin_table(model: DelaySystem, margins: CascadeMargins) -> list[Block]:
    rows = [["loop", "gain margin", "phase margin [degrees]", "delay margin", "peak sensitivity"]]
    for title, one in (("inner, alone", margins.inner), ("outer, inner closed", margins.outer)):
        gain, phase, delay = (np.min(value) for value in (one.gain, one.phase, one.delay))
        rows.append([title, number(gain), number(phase), duration(delay, model), number(one.ms)])
    text = (
        "Each loop is judged at its own rate. In the summary, the margins of the inner part are "
        "those at the plant's input with both loops closed."
    )
    return [Rows(rows), Paragraph(text)]
