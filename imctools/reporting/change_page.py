"""The words and tables of a change request."""

import re
from datetime import datetime
from functools import partial

import control as ct
import numpy as np

from ..assessment.wording import describe_uncertainty, number
from ..design.classical.block_settings import dialect_of, filter_time_of, seconds_in
from ..design.classical.pid_block import PIDBlock
from ..identification.result import Fit
from ..models.convert import network_of
from ..models.display import element
from ..plots.retuning import draw_trials
from ..records.moments import later
from ..records.plant_test import PlantTest
from ..retuning.installed import InstalledLoop
from ..retuning.proposal import KEEP, Performance, Proposal
from ..retuning.trials import (
    SETTLED_BY,
    SETTLING_BAND,
    Trials,
    expected_iae,
    overshoot,
    settling_time,
)
from ..simulation.replay import LoopRun
from .blocks import Block, Facts, Paragraph, Picture, Rows, Verdict
from .settings import describe_block

BASIS = "What it rests on"
STYLE = """
body { font-size: 13px; line-height: 1.3 } h1 { font-size: 1.3rem } p { margin: .4rem 0 }
h2 { font-size: 1rem; margin: .7rem 0 .3rem } .verdict strong { font-size: 1.1rem }
.verdict { padding: .3rem .8rem } .wide, figure, dl { margin: .3rem 0 } table { width: 100% }
th, td { padding: 1px 10px !important } figcaption { font-size: 1em } footer { margin: 1.4rem 0 0 }
@page { margin: 10mm } @media print { body { zoom: .68; max-width: none; margin: 0 } }
"""
ANTI_WINDUPS = {"clamp": "is clamped", "hold": "is held", "reset": "is reset"}


class _Wording:
    """Quantities in the units of one record."""

    def __init__(self, loop: InstalledLoop) -> None:
        test = loop.test
        self.pv_unit, self.op_unit = (
            test.units.get(name, "") for name in (*test.output_labels, *test.input_labels)
        )
        self.time_unit = test.time_unit or "s"

    def pv(self, value: float, digits: int = 3) -> str:
        return f"{number(value, digits)} {self.pv_unit}".strip()

    def op(self, value: float) -> str:
        return f"{number(value)} {self.op_unit}".strip()

    def time(self, value: float, digits: int = 3) -> str:
        return f"{number(value, digits)} {self.time_unit}"

    def iae(self, value: float) -> str:
        return f"{self.pv(value)}{'' if self.pv_unit else ' PV'}·{self.time_unit}"


def compared(proposal: Proposal) -> dict[str, Performance]:
    both = {"present": proposal.present, "proposed": proposal.proposed}
    return {name: one for name, one in both.items() if one is not None}


def draw(proposal: Proposal) -> ct.ControlPlot:
    if proposal.trials is None:
        return proposal.loop.test.plot()
    return draw_trials(proposal.trials, compared(proposal))


def sections(proposal: Proposal) -> dict[str, list[Block]]:
    words = _Wording(proposal.loop)
    parts: dict[str, list[Block]] = {"Summary": [Verdict(proposal.verdict, proposal.reasons)]}
    trials = proposal.trials
    if trials is None:
        parts["The record"] = [Picture(partial(draw, proposal), "The record as it was read.")]
    else:
        both = compared(proposal)
        heads = [name.capitalize() for name in both]
        if proposal.verdict == KEEP:
            heads[-1] = "Best found"
        block = proposal.loop.block
        parts["Settings"] = [_settings(block, both, heads), Paragraph(describe_block(block))]
        caption = "Predicted by the model, within the output's limits."
        parts["What to expect"] = [
            _figures(trials, both, heads, words),
            Picture(partial(draw, proposal), caption),
        ]
        if proposal.verdict != KEEP:
            parts["Making the change"] = [Paragraph(_procedure(trials, words))]
    parts[BASIS] = [_basis(proposal, words)]
    return parts


def _settings(block: PIDBlock, both: dict[str, Performance], heads: list[str]) -> Rows:
    columns = [block.settings(one.controller) for one in both.values()]
    rows = [[name, *(one.shown(name) for one in columns)] for name in columns[0]]
    derivative = dialect_of(block).names[2]
    if any(one[derivative] for one in columns):
        lag = f"{filter_time_of(block, 1.0, 1.0):g} td"
        if block.filter_time is not None:
            lag = f"{block.filter_time:g} {block.time_unit}"
        lag = f"filter {lag}" if filter_time_of(block, 1.0, 1.0) else "no filter"
        rows[2][0] += f" (on the {block.derivative_on}, {lag})"
    return Rows([["Setting", *heads], *rows])


def _figures(
    trials: Trials, both: dict[str, Performance], heads: list[str], words: _Wording
) -> Rows:
    columns = [_figures_of(one, trials, words) for one in both.values()]
    rows = [
        [label, *(column.get(label, "unstable") for column in columns)] for label in columns[-1]
    ]
    return Rows([["Test", *heads], *rows])


def _figures_of(one: Performance, trials: Trials, words: _Wording) -> dict[str, str]:
    """By the label of its row, each figure of a stable loop."""
    found = one.margins
    if not found.stable:
        return {}
    figures = {}
    recorded = trials.recorded
    if recorded.automatic.any():
        label = f"Record replayed: IAE (it was {number(recorded.iae)})"
        figures[label] = _spread(one.replays, words)
        label = f"Record replayed: valve travel (it was {number(recorded.travel)})"
        figures[label] = words.op(one.travel)

    level, step = trials.operating_point[0], trials.setpoint_step
    runs = one.setpoint_tests
    label = f"Set point from {number(level, 5)} to {number(level + step, 5)}"
    figures[f"{label}: IAE in {words.time(trials.duration)}"] = _spread(runs, words)
    time = max(map(settling_time, runs))
    settling = words.time(time)
    if time == np.inf:
        settling = f"over {words.time(SETTLED_BY * trials.duration, 2)}"
    label += f": overshoot; time to {100 * SETTLING_BAND:g} %"
    figures[label] = f"{'up to ' if len(runs) > 1 else ''}{100 * overshoot(runs):.0f} %; {settling}"

    run = one.load_test
    label = f"A load worth {words.op(abs(trials.load_step))} of output: peak error; IAE"
    figures[label] = f"{words.pv(np.abs(run.y - level).max())}; {words.iae(run.iae)}"
    gain = number(float(found.gain)) if found.gain < np.inf else "no limit"
    figures["Margins: gain; phase; dead time"] = (
        f"{gain}; {found.phase:.0f}°; {words.time(float(found.delay))}"
    )
    worst = number(one.worst_ms) if one.worst_ms < np.inf else "unstable"
    figures["Peak sensitivity: on the model; on the worst plant"] = f"{number(found.ms)}; {worst}"
    return figures


def _spread(runs: list[LoopRun], words: _Wording) -> str:
    """The expected error, and its range if the block's anti-windup matters."""
    low, high = runs[0].iae, runs[-1].iae
    error = words.iae(expected_iae(runs))
    return f"{error} ({number(low)} to {number(high)})" if high > 1.05 * low else error


def _procedure(trials: Trials, words: _Wording) -> str:
    level, step = trials.operating_point[0], trials.setpoint_step
    return (
        "Check the block against the line under the settings, and note its present ones. With the "
        "loop steady, put it in manual, enter the settings and return to automatic. Step the set "
        f"point from {number(level, 5)} to {words.pv(level + step, 5)}, and compare with the "
        "figure. Go back to the present settings if the loop swings more than it shows."
    )


def _basis(proposal: Proposal, words: _Wording) -> Facts:
    loop, trials = proposal.loop, proposal.trials
    test = loop.test
    record = f"{test.input_labels[0]} to {test.output_labels[0]}: {len(test):,} rows"
    record += f" {_during(test, test.time[0], test.time[-1], words)}."
    if trials is not None and trials.recorded.automatic.any():
        length = trials.recorded.dt * (len(trials.recorded.y) - 1)
        record += " The replay has the same set points, loads and noise, in automatic"
        if length < 0.99 * np.ptp(test.time):
            record += f", {_during(test, trials.start, trials.start + length, words)}"
        record += ". IAE is the integral of |SP - PV|."
    facts = [("Record", record)]
    if proposal.diagnosis is not None:
        cause = proposal.diagnosis["cause"]
        if cause.text not in " ".join(proposal.reasons):
            facts.append(("Diagnosis", cause.text))
    if proposal.fit is not None and trials is not None:
        facts.append(("Model", _describe_model(proposal.fit, trials, proposal, words)))
    facts.append(("Present settings", _describe_present(loop, words, is_refused=trials is None)))
    assumptions = list(loop.assumptions)
    if trials is not None and any(len(one.replays) > 1 for one in compared(proposal).values()):
        ways = ", or ".join(ANTI_WINDUPS[name] for name in trials.anti_windups)
        assumptions.append(f"At a limit the integral {ways}; any range above spans those.")
    if assumptions and (trials is not None or loop.present is not None):
        facts.append(("Assumed", " ".join(assumptions)))
    return Facts(facts)


def _during(test: PlantTest, start: float, stop: float, words: _Wording) -> str:
    if not isinstance(test.origin, datetime):
        return f"from time {start:.7g} to {stop:.7g} {words.time_unit}"
    first, last = (later(test.origin, seconds_in(test.time_unit) * time) for time in (start, stop))
    return f"from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"


def _describe_model(found: Fit, trials: Trials, proposal: Proposal, words: _Wording) -> str:
    formula = element(network_of(trials.model))
    formula = re.sub(r"\d+\.\d+", lambda digits: number(float(digits[0])), formula)
    text = f"{formula}, with times in {words.time_unit}. The fit is {found.quality}."
    if proposal.proposed is not None:
        uncertainty = proposal.proposed.controller.info["asked"]["uncertainty"]
        text += f" The worst plant is sought within {describe_uncertainty(uncertainty)}."
    return text


def _describe_present(loop: InstalledLoop, words: _Wording, *, is_refused: bool) -> str:
    recovered = loop.recovered
    if loop.present is None:
        return "Not given, and the record does not show them."
    if recovered is None:
        return "As given; the record does not show them."
    if loop.is_given:
        return f"As given. The record {'differs' if loop.doubts else 'bears them out'}."
    since = "" if recovered.since is None else f" from {words.time(recovered.since, 5)} on"
    text = f"Recovered from the record{since}, to about {max(100 * recovered.error, 1):.0f} %"
    if is_refused:  # then there is no table of settings
        return f"{text}: {loop.block.settings(loop.block.controller(**loop.present))}."
    if recovered.td is None:
        text += ", though it could hide a derivative"
    return f"{text}. If the block shows other numbers, its form or ranges are not as stated here."
