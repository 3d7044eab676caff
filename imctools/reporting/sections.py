"""What a report says after its summary, a section to a function."""

import warnings
from functools import partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._numerics.boundary import BOUNDARY_RTOL
from ..analysis.loops import sensitivities
from ..analysis.margins import Margins
from ..assessment.comparison import compare
from ..assessment.findings import finding_rows
from ..assessment.review import Review
from ..assessment.table import COLOURS
from ..assessment.wording import describe_uncertainty, duration, number, signal_unit, time_unit
from ..controller.controller import Controller
from ..design.checked import unchecked
from ..design.classical.nearest_pid import nearest_pid
from ..design.classical.pid import PID
from ..design.requirements import describe_poles
from ..errors import DesignWarning
from ..factorization.precompensator import precompensator
from ..factorization.transmission import transmission_zeros
from ..identification.result import Fit, summary_of
from ..models.convert import network_of
from ..models.delay_system import DelaySystem
from ..models.display import transfer_matrix
from ..models.plant import Plant
from ..models.sampled_model import sample_model
from ..models.uncertainty import Uncertainty
from ..plots.frequency import singular_values
from ..plots.nyquist import nyquist
from ..robustness.robust import robust_stability
from ..robustness.sweep import sweep
from ..robustness.worst_case import worst_case
from ..simulation.trial import in_turn
from ..tuning.scaling import is_uneven, natural_ranges
from .blocks import Block, Paragraph, Picture, Rows, Verbatim
from .settings import action, pid_loops

ENVELOPE_DRAWS = 60  # draws, beside the corners
MOST_ZEROS = 8
BOUNDS = {
    "ms": "peak sensitivity on the model",
    "worst_ms": "peak sensitivity within the uncertainty",
    "noise_gain": "gain from measurement to input",
}


def _numbers(values: ArrayLike) -> str:
    shown = (f"{one:.4g}" if one.imag else number(one.real, 4) for one in np.ravel(values))
    return ", ".join(shown) or "none"


def describe_fit(fit: Fit) -> str:
    """What was read, and the fitted parameters with their intervals."""
    return "\n".join([summary_of(fit), *(f"- {note}" for note in fit.test.notes)])


def fit_section(fit: Fit) -> list[Block]:
    caption = "The test, the fitted model's response, and the residual."
    return [Verbatim(describe_fit(fit)), Picture(fit.plot, caption)]


def model_section(model: DelaySystem) -> list[Block]:
    inputs, outputs = (
        ", ".join(f"{name} [{signal_unit(model, name)}]".removesuffix(" []") for name in names)
        for names in (model.input_labels, model.output_labels)
    )
    facts = f"From {inputs} to {outputs}."
    if time_unit(model):
        facts += f" Time is in {time_unit(model)}."
    matrix = transfer_matrix(network_of(model), model.input_labels, model.output_labels)
    blocks: list[Block] = [Paragraph(facts), Verbatim(matrix)]
    if isinstance(model, Plant) and model.description:
        blocks.insert(0, Paragraph(model.description))
    return blocks


def factorization_section(model: DelaySystem, controller: Controller) -> list[Block]:
    """What no controller can invert, and how this one deals with it."""
    dt = controller.dt
    lines = [f"Factorization: {controller.settings['factorization']}."]
    lines.append(controller.info.get("reason", ""))
    if model.ninputs == model.noutputs:
        found = precompensator(model, dt)
        delays = f"in samples, counting one for the zero-order hold: {_numbers(found.delays)}."
        if model.issiso():
            lines.append(f"The delay, {delays}")
        else:
            lines.append(f"The least delays with which the outputs can be decoupled, {delays}")
            lines.append(f"The imbalance is {found.imbalance} sample(s).")
    zeros = transmission_zeros(model, dt).values
    zeros = zeros[np.abs(zeros) >= 1 - BOUNDARY_RTOL]
    more = f" and {len(zeros) - MOST_ZEROS} more" if len(zeros) > MOST_ZEROS else ""
    lines.append(f"Zeros on or outside the unit circle: {_numbers(zeros[:MOST_ZEROS])}{more}.")
    poles = sample_model(model, dt).nondecaying_poles
    if len(poles):
        lines.append(f"The model has {describe_poles(poles, dt)}.")
    return [Paragraph(" ".join(lines))]


def controller_section(
    model: DelaySystem, controller: Controller, uncertainty: Uncertainty | None
) -> list[Block]:
    """What it was tuned for, and its settings in each PID form or the PIDs that come nearest."""
    blocks = _specification(controller) if "asked" in controller.info else []
    if loops := pid_loops(model, controller):
        return [*blocks, *_pid_forms(model, {f"{y} by {u}": pid for y, u, pid in loops})]
    if model.issiso() and controller.method != "self_tuner":  # no fixed PID stands in for that
        with warnings.catch_warnings():  # the table shows how robust these stand-ins are
            warnings.simplefilter("ignore", DesignWarning)
            blocks += _pid_alternatives(model, controller, uncertainty)
    return blocks


def _specification(controller: Controller) -> list[Block]:
    asked, reached, active = (controller.info[key] for key in ("asked", "reached", "active"))
    after = "an input load" if asked["objective"] == "load" else "a set-point step"
    text = (
        f"It was tuned for the least error after {after}, within these bounds. The uncertainty: "
        f"{describe_uncertainty(asked['uncertainty'])}."
    )
    if asked.get("scale"):
        text += " The signals are scaled by their ranges."
    rows = [["bound on the", "asked", "reached", "active constraint"]]
    for key, name in BOUNDS.items():
        if key in asked:
            figures = _numbers(asked[key]), _numbers(reached[key])
            otherwise = "at faster scans" if f"{key}_at_faster_scans" in active else "no"
            rows.append([name, *figures, "yes" if key in active else otherwise])
    return [Paragraph(text), Rows(rows)]


def _pid_alternatives(
    model: DelaySystem, controller: Controller, uncertainty: Uncertainty | None
) -> list[Block]:
    """PID settings for a plant that cannot run the design, beside the design's own figures."""
    try:
        others: dict[str, Any] = {
            f"nearest {name}": unchecked(nearest_pid)(
                controller, plant=model, derivative=name == "PID"
            )
            for name in ("PID", "PI")
        }
    except ValueError as error:
        return [Paragraph(f"No PID can stand in for it: {error}")]
    text = "If the plant can run only a PID: the nearest PID and PI, and what they lose."
    specification = {}
    if "asked" in controller.info:
        others["tuned PID"] = "pid"
        specification = {**controller.info["asked"], "dt": controller.dt, "setpoint_time": None}
    compared = compare(model, {"this design": controller, **others}, **specification)
    loops: dict[str, Any] = compared.controllers
    if "tuned PID" in loops:
        weight = loops["tuned PID"].settings.get("setpoint_weight", 1)
        text += f" Only the tuned PID must meet the bounds. Its set-point weight is {weight:g}."

    rows = [["controller", "peak sensitivity", "noise gain", "set-point IAE", "load IAE"]]
    for name, figures in compared.figures.items():
        keys = "ms", "noise_gain", "setpoint_iae", "load_iae"
        rows.append([name, *(_numbers(figures[key]) for key in keys)])
    if uncertainty is not None:
        rows[0].append("worst peak")
        for row, law in zip(rows[1:], loops.values(), strict=True):
            worst = worst_case(model, law, uncertainty)
            row.append(_numbers(worst.peak) if worst.stable else "unstable")
    pids = {name: law.pid for name, law in loops.items() if name != "this design"}
    return [Paragraph(text), Rows(rows), *_pid_forms(model, pids)]


def _pid_forms(model: DelaySystem, pids: dict[str, PID]) -> list[Block]:
    """Each PID's settings in the forms that blocks take."""
    rows = [["loop", "action", "form", "settings"]]
    per_time = f" per {time_unit(model)}" if time_unit(model) else ""
    for name, pid in pids.items():
        kp, ki, kd = np.abs(pid.parallel)
        forms = {"ideal": f"Kc {_numbers(kp)}, Ti {duration(pid.ti, model, 4)}"}
        forms["parallel"] = f"Kp {_numbers(kp)}, Ki {_numbers(ki)}{per_time}"
        if pid.td:
            td, tf = (duration(time, model, 4) for time in (pid.td, pid.tf))
            forms["ideal"] += f", Td {td}, derivative filter {tf}"
            forms["parallel"] += f", Kd {duration(kd, model, 4)}"
        if pid.td and pid.ti >= 4 * pid.td:  # otherwise its zeros are complex
            ti, td = (duration(time, model, 4) for time in pid.series[1:])
            forms["series"] = f"Kc {_numbers(abs(pid.series.kc))}, Ti {ti}, Td {td}"
        rows += [[name, action(pid.kc), form, words] for form, words in forms.items()]
    text = "Gains are in the input's unit per unit of the output, and not in percent of span."
    return [Rows(rows), Paragraph(text)]


def margins_section(
    model: DelaySystem, controller: Controller, found: Margins, uncertainty: Uncertainty | None
) -> list[Block]:
    unit = f" [{time_unit(model)}]" if time_unit(model) else ""
    columns = {
        "gain margin": found.gain,
        "lower gain margin": found.gain_down,
        "phase margin [degrees]": found.phase,
        f"delay margin{unit}": found.delay,
        "disk margin": found.disk,
    }
    loops = zip(model.input_labels, *map(np.atleast_1d, columns.values()), strict=True)
    rows = [["loop at", *columns], *([name, *map(_numbers, row)] for name, *row in loops)]
    text = (
        f"The sensitivity S peaks at {found.ms:.4g}, and its complement T at {found.mt:.4g}, in "
        "the model's units."
    )
    if is_uneven(natural_ranges(sample_model(model, controller.dt)).outputs):
        text += " Those are uneven, which inflates both. The review has the peak in scaled units."
    if uncertainty is not None:
        robust = robust_stability(model, controller, uncertainty)
        text += f" With {describe_uncertainty(uncertainty)}, "
        if not robust.stable:
            text += f"some plants are unstable. {robust.explanation}"
        elif robust.proved:
            text += "every plant is proved to be stable."
        else:
            text += "a search finds no unstable plant, which is not a proof."
        if model.dt:
            text += " The model is discrete, so its dead times change by whole samples only."

    def peaks() -> ct.ControlPlot:
        closed = sensitivities(model, controller)
        return singular_values(closed.T, ax=singular_values(closed.S, label="S"), label="T")

    return [
        Rows(rows),
        Paragraph(text),
        Picture(partial(nyquist, model, controller), "The Nyquist diagram."),
        Picture(peaks, "The sensitivity S and its complement T."),
    ]


def responses_section(
    model: DelaySystem, controller: Controller, uncertainty: Uncertainty | None, end: float
) -> list[Block]:
    """Unit steps of duration `end`, on the model and on the plants around it."""
    runs = compare(model, {"this design": controller}, t_final=end)
    figures = runs.figures["this design"]
    rows = [
        ["after a unit step in each", "integrated error (IAE)", "total travel of the inputs"],
        ["set point", _numbers(figures["setpoint_iae"]), _numbers(figures["total_variation"])],
        ["input load", _numbers(figures["load_iae"]), ""],
    ]
    blocks: list[Block] = [Rows(rows), Picture(runs.plot, "Unit steps on the model, in turn.")]

    if uncertainty is None:
        return blocks

    def envelope(signal: str, count: int) -> ct.ControlPlot:
        options: dict[str, Any] = {signal: in_turn(count, end), "t_final": count * end}
        return sweep(
            model, controller, uncertainty, n=ENVELOPE_DRAWS, progress=False, **options
        ).plot()

    plants = f"on plants with {describe_uncertainty(uncertainty)}."
    return [
        *blocks,
        Picture(partial(envelope, "setpoint", model.noutputs), f"Set-point steps, {plants}"),
        Picture(partial(envelope, "input_load", model.ninputs), f"Input loads, {plants}"),
    ]


def review_section(model: DelaySystem, found: Review) -> list[Block]:
    """The findings, without the checks that do not apply to this kind of loop."""
    optional = ["truncation", "ill-conditioning"] if 1 in model.shape else ["truncation"]
    rows = [row for row in finding_rows(found) if row[0] not in optional or row[1] != "ok"]
    return [Rows([["topic", "level", "finding"], *rows], [COLOURS[level] for _, level, _ in rows])]
