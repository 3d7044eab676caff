"""One report on a model and its controller."""

from __future__ import annotations

import os
from datetime import datetime
from functools import cached_property
from pathlib import Path

from .._disk import replacing
from .._version import __version__
from ..analysis.cascade_margins import CascadeMargins
from ..analysis.margins import Margins
from ..assessment.limit_sets import LimitReview
from ..assessment.review import ControllerLike, limits_of, linear_law, review
from ..assessment.robustness_checks import stated_uncertainty
from ..constrained.running import RunningMPC
from ..controller.cascade import Cascade
from ..controller.controller import Controller
from ..controller.design import design_of
from ..identification.result import Fit
from ..models.convert import SystemLike, is_default_name
from ..models.delay_system import DelaySystem, as_system
from ..models.uncertainty import Uncertainty, UncertaintyLike, as_uncertainty
from ..simulation.trial import settling_samples
from . import constrained, sections, summary
from .blocks import Block, Facts, Paragraph, Picture, Verbatim, page, plain_text
from .cascade import describe_cascade
from .code import tuning_code, with_imports
from .settings import method_facts


class Report:
    """A design written up by `report`. Print it for the text, or save the page with its figures."""

    def __init__(self, title: str, parts: dict[str, list[Block]]) -> None:
        self._title, self._parts = title, parts
        self._byline = f"{datetime.now().astimezone():%Y-%m-%d}, imctools {__version__}"

    @cached_property
    def html(self) -> str:
        """One self-contained page, with no script and nothing to fetch."""
        return page(self._title, self._byline, self._parts)

    def text(self, width: int = 100, *, full: bool = True) -> str:
        """The report without its figures.

        Parameters
        ----------
        width : int
            That of the terminal, in characters.
        full : bool
            False gives only the summary, which fits on one screen.
        """
        blocks: list[Block] = [Paragraph(f"{self._title} ({self._byline})")]
        for heading, section in self._parts.items():
            if heading == "Summary":
                blocks += section
            elif full and not all(isinstance(block, Picture) for block in section):
                blocks += [Verbatim(f"{heading}\n{'-' * len(heading)}"), *section]
        return plain_text(blocks, width)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to `path`, replacing any file there. It is complete or untouched."""
        content = self.html
        with replacing(Path(path)) as scratch:
            scratch.write_text(content, "utf-8")

    def __repr__(self) -> str:
        return self.text()


def report(
    model: SystemLike,
    controller: ControllerLike | RunningMPC,
    *,
    uncertainty: UncertaintyLike | None = None,
    title: str | None = None,
    code: str | None = None,
) -> Report:
    """Write up a design for an engineer to check and sign.

    It opens with a verdict and its reasons: "do not use" if `review` finds a problem, "use with
    care" if it warns, and otherwise "use". The settings, the response and the margins follow in
    plain words, and then the details and figures.

    Parameters
    ----------
    model : DelaySystem, TransferFunction, StateSpace, or the result of a fit
        A fit adds its data, and its credibility counts in the verdict.
    controller : Controller, MPC, RunningMPC, Cascade or any discrete system
        Of an `MPC` it shows the limits, the goals and a plan. Give a run, as from ``start``, to
        have that plan at its operating point. Of a self-tuner, the first law is reported.
    uncertainty : Uncertainty, or the result of a fit, optional
        For the robust verdict and the envelopes. By default the one that the controller was
        tuned for, or else the model's own.
    title : str, optional
    code : str, optional
        The Python lines that reproduce the design; by default the call of `tune`, if any.

    Returns
    -------
    Report

    Raises
    ------
    ValueError
        If the controller is continuous, or does not fit the model.

    See Also
    --------
    review : The findings behind the verdict.

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 3)
    >>> written = imt.report(model, imt.simc(model).discrete(0.5))
    >>> written.text(full=False).splitlines()[2]
    'Verdict: use'
    """
    found = review(model, controller, uncertainty=uncertainty)
    system = as_system("model", model)
    parts: dict[str, list[Block]] = {"Summary": [summary.verdict(found)]}
    if isinstance(model, Fit):
        parts["Plant test and fit"] = sections.fit_section(model)
    parts["Model"] = sections.model_section(system)
    if isinstance(controller, Cascade) and isinstance(found.margins, CascadeMargins):
        facts, details = describe_cascade(system, controller, found.margins)
        parts["Summary"].append(facts)
        parts |= details
    elif (limits := limits_of(found)) is not None:
        facts, details = _describe_mpc(system, limits, found.margins, uncertainty)
        parts["Summary"].append(facts)
        parts |= details
    elif found.margins is not None and not isinstance(controller, RunningMPC):
        law = linear_law(controller)
        if not isinstance(law, Controller):
            law = Controller(design_of("controller", law))
        errors = stated_uncertainty(system, law)
        if uncertainty is not None:
            errors = as_uncertainty(uncertainty)
        facts, details = _describe_loop(system, law, found.margins, errors)
        parts["Summary"].append(facts)
        parts |= details
        if not code and "worst_ms" in law.info.get("asked", {}):  # older tunings cannot be repeated
            code = with_imports(f"# Given the model:\n{tuning_code(law)}")
    parts["Review"] = sections.review_section(system, found)
    if code:
        parts["In Python"] = [Verbatim(code)]
    is_unnamed = is_default_name(system.name)
    return Report(title or f"A controller for {'the model' if is_unnamed else system.name}", parts)


def _describe_mpc(
    model: DelaySystem,
    limits: LimitReview,
    margins: Margins | None,
    uncertainty: UncertaintyLike | None,
) -> tuple[Facts, dict[str, list[Block]]]:
    """The facts and sections on the limits, and then those on the loop that the review checked."""
    facts = constrained.mpc_facts(model, limits.operation)
    facts.append(("At the limits", limits.finding().text))
    parts = constrained.mpc_sections(model, limits)
    loop = limits.principal
    if loop is None or margins is None or limits.worst is not None:
        return Facts(facts), parts
    errors = stated_uncertainty(loop.plant, loop.controller)
    if uncertainty is not None:
        errors = limits.on_principal(as_uncertainty(uncertainty))
    if loop.plant is model:
        linear, details = _describe_loop(model, loop.controller, margins, errors)
        facts.append(("Figures below", "hold while no limit on level or rate is active"))
        facts += [
            one for one in linear.pairs if one[0] not in ("Method", "Settings", "Feedforward")
        ]
        return Facts(facts), parts | details
    if margins.stable:
        facts.append(("Margins", f"are those with {loop.title} active"))
        facts += summary.margin_facts(loop.plant, margins)
        parts["Margins"] = [
            Paragraph(f"With {loop.title} active."),
            *sections.margins_section(loop.plant, loop.controller, margins, errors),
        ]
    return Facts(facts), parts


def _describe_loop(
    model: DelaySystem, controller: Controller, margins: Margins, uncertainty: Uncertainty | None
) -> tuple[Facts, dict[str, list[Block]]]:
    """The facts for the summary, and those sections that apply to this loop."""
    facts = method_facts(model, controller) + summary.scale_facts(model, controller)
    parts = {}
    if "factorization" in controller.settings:
        parts["Factorization"] = sections.factorization_section(model, controller)
    if margins.stable:
        steps = summary.step_figures(model, controller)
        end = max(settling_samples(model, controller, load=True) * controller.dt, steps.shown)
        facts += summary.response_facts(model, steps) + summary.margin_facts(model, margins)
        parts["Controller"] = sections.controller_section(model, controller, uncertainty)
        parts["Margins"] = sections.margins_section(model, controller, margins, uncertainty)
        parts["Responses"] = sections.responses_section(model, controller, uncertainty, end)
    return Facts(facts), {heading: blocks for heading, blocks in parts.items() if blocks}
