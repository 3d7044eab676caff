"""From a plant test to a model, with its errors and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics import checks
from .._numerics.binding import PerSignal
from .._progress import Progress, Report, reporting
from ..errors import AccuracyWarning, warn
from ..models.convert import network_of
from ..models.delay_system import DelaySystem
from ..models.plant import Plant
from ..models.sampling import suggest_dt
from ..records.plant_test import changed, inputs_of
from . import feedback, notes, routes
from .correlation import plant_of
from .credibility import Evidence, verdict
from .estimates import Estimates
from .fixing import FixedElements, fixed_paths
from .joining import Joined, TestLike, joined
from .passes import Search, fit_output
from .prediction import Scored, scored
from .result import Fit
from .scaling import Output, Scaling, check_size, possible_backgrounds
from .screening import Screened, screened
from .stretches import Reason, leave_out, stretches_of


class _Options(NamedTuple):
    structure: str
    at_rest: bool | None
    max_delay: float
    terms: int | None
    remove_spikes: bool
    fixed: FixedElements | None


def fit(
    test: TestLike | Sequence[TestLike],
    structure: str = "auto",
    *,
    u_before: PerSignal | None = None,
    at_rest: bool | None = None,
    max_delay: float | None = None,
    terms: int | None = None,
    progress: Progress = None,
    remove_spikes: bool = True,
    fixed: FixedElements | None = None,
) -> Fit:
    r"""Fit a model with dead time to a plant test, or to the record of loops in service.

    No starting guess is needed.

    Parameters
    ----------
    test : PlantTest or control.TimeResponseData, or a list of them
        At any time stamps and with any offsets. Inputs may move at the same time, and may be
        under feedback. The limits are 20 tests, 20 inputs and disturbances, 100 outputs, and
        5,000,000 for inputs times rows.
    structure : str
        The form of each element; the first six come with ``exp(-delay s)``.

        - ``"fopdt"``: ``gain / (tau s + 1)``.
        - ``"sopdt"``: ``gain / ((tau s + 1) (tau2 s + 1))``.
        - ``"underdamped"``: ``gain / (tau**2 s**2 + 2 damping tau s + 1)``.
        - ``"sopdt_zero"``: either of those times ``lead s + 1``. A negative lead is an inverse
          response.
        - ``"integrating"``: ``gain / s``, with a lag ``tau`` and a ``lead`` if the data show them.
        - ``"unstable"``: one or two lags, of which `tau` is negative. It needs feedback.
        - ``"auto"``: for each element, the one of these with the least BIC; see the notes.
        - ``"fir"``, ``"arx"``: regularized discrete models.
        - ``"correlation"``: the sample in which the dead time ends from `cross_correlate`, then
          the order and the parameters.
    u_before : float, list or dict by name, optional
        Each input before the first row, in place of the test's own. If neither is known, it is
        taken as in the first row, or estimated where the output shows otherwise.
    at_rest : bool, optional
        True if the plant was steady before the record, False to estimate its initial state. By
        default the data decide. True also rules out a drift.
    max_delay : float, optional
        The longest dead time to consider. By default 90 % of the test after an input's first move.
    terms : int, optional
        For ``"fir"`` and ``"correlation"`` the length of the response, and for ``"arx"`` the
        order, at the test's own step. By default the terms and the step follow from the settling
        time.
    progress : bool or callable, optional
        Whether to show a bar on standard error; by default, if that is a terminal. A function is
        called now and then with the share of the work that is done.
    remove_spikes : bool
        Whether to leave out readings that leave their neighbours for up to three rows, and that
        the model does not explain.
    fixed : dict, optional
        For an element ``(output, input)``, by name or position: 0, or a dict with any of
        ``"gain"``, ``"tau"``, ``"tau2"`` and ``"delay"``. The rest is fitted around these.

    Returns
    -------
    Fit
        The model, its `quality`, its parameters with their errors, and the stretches it used.

    Raises
    ------
    ValueError
        If a signal never moves, the test is too short or too large, or an option is invalid.
    TypeError
        If `test` is no test.

    Warns
    -----
    AccuracyWarning
        For each reason why the `quality` is not good. The result keeps these warnings.

    See Also
    --------
    read_test : Read a test from a file.
    cross_correlate : An impulse response that assumes no structure.

    Notes
    -----
    This is the prediction-error method. For each output the parameters minimize the sum of the
    squared errors `e` in

    .. math:: y_i = \sum_j G_{ij} u_j + H e,

    with the inputs held between the test's own time stamps. In an open loop `H` is 1, which is the
    output-error method. Under feedback that would be biased, and `H` is an ARIMA model of the noise
    and of a load that may drift, whose order is chosen by restricted likelihood.

    The form of each element, backlash, an initial transient and a drift are chosen by the least
    :math:`-2 \log L + 2 k \log n`: the Bayesian information criterion (BIC) with its penalty
    doubled, for `k` parameters, `n` rows and the likelihood `L` under coloured noise. A further
    term in the squared error keeps slow noise from excusing a smooth misfit.

    Standard errors come from the spectrum of the residual, so they allow for coloured noise and
    drift. They take the structure as right. An interval is wider than 1.96 of them where the record
    also allows a slower plant with a higher gain, or another backlash.

    Examples
    --------
    >>> steps = np.repeat([40, 45, 35, 40], 50)
    >>> test = imt.open_loop(imt.fopdt(2, 10, 3.4), steps, 1.0, u0=40, y0=60, noise=0.1, seed=1)
    >>> found = imt.fit(test)
    >>> found.structure, round(found.gain, 1), round(found.tau), round(found.delay, 1)
    ('fopdt', 2.0, 10, 3.4)
    """
    tests = joined(test, u_before)
    checks.choice("structure", structure, list(routes.STRUCTURES))
    if terms is not None and structure not in routes.NONPARAMETRIC:
        raise ValueError(
            f"terms={checks.show(terms)} is for fir, arx and correlation. Leave it out."
        )
    if fixed and structure in routes.NONPARAMETRIC:
        raise ValueError(f"structure={structure!r} has no elements to fix. Use 'auto'.")
    max_delay = np.inf if max_delay is None else checks.nonnegative("max_delay", max_delay)
    remove_spikes = checks.flag("remove_spikes", remove_spikes)
    check_size(tests)
    options = _Options(structure, at_rest, max_delay, terms, remove_spikes, fixed)
    with reporting(progress, "Fitting") as report:
        found = _fit(tests, options, report)
        report(1.0)
    found = replace(found, notes=(*found.notes, *notes.on_response(test)))
    for message in found.warnings:
        warn(message, AccuracyWarning)
    return found


def _fit(tests: Joined, options: _Options, report: Report) -> Fit:
    test, structure = tests.test, options.structure
    screening = screened(
        tests, spikes=options.remove_spikes, loops=structure not in routes.NONPARAMETRIC
    )
    is_closed = screening.excitation is not None
    scaling = Scaling.of(tests, screening.y)
    search = _search(tests, screening, options)
    fixed = fixed_paths(options.fixed, tests, scaling, search.forms)

    # A parametric model of each output.
    max_delay = options.max_delay
    if is_closed and max_delay == np.inf:
        max_delay = float(np.ptp(test.time)) / 4  # a loop takes several dead times to answer a step
    outputs = [Output(tests, i, scaling, row, max_delay) for i, row in enumerate(fixed)]
    fitted = [
        fit_output(
            output,
            screening.reasons[i],
            screening.compressions[i],
            search,
            _part_of(report, i, len(outputs)),
        )
        for i, output in enumerate(outputs)
    ]
    solutions = [one.solution for one in fitted]
    if feedback.is_prompt_response(tests, screening.y, screening.excitation, solutions[0]):
        opened = tests._replace(test=changed(test, automatic=False))
        return replace(_fit(opened, options, lambda share: None), test=test)
    impulse = None
    more_doubts: list[str] = []
    remarks: list[str] = []
    if structure == "correlation":
        impulse, more_doubts = routes.correlation_of(
            changed(test, y=screening.y), solutions, options.terms
        )
        solutions, remarks = routes.within_samples(solutions, impulse, search.backgrounds)

    # The model itself, which may be a discrete one in its place, and how well it does.
    size = routes.discrete_size(structure, solutions, options.terms)
    excited = (
        np.abs(tests.steps).sum(axis=0) > 0 if search.excitation is None else search.excitation > 0
    )
    fitted = [one._replace(solution=new) for one, new in zip(fitted, solutions, strict=True)]
    scores = [
        scored(output, one, size, excited) for output, one in zip(outputs, fitted, strict=True)
    ]
    model, estimates = _model(tests, Estimates.of(fitted, scaling), scores, scaling)

    # What was assumed, and what speaks against it.
    stretches = []
    for i, (name, one) in enumerate(zip(test.output_labels, scores, strict=True)):
        solution, reasons, _ = one.fitted
        start, matters = notes.on_start(tests, i, solution, scaling, size.skip if size else 0)
        (more_doubts if matters else remarks).append(start)
        remarks += notes.on_compression(name, screening.compressions[i])
        remarks += notes.on_background(name, solution, scaling.y[i], is_closed)
        remarks += notes.on_rows(name, tests, reasons)
        reasons = leave_out(reasons, np.isnan(one.output.residual), Reason.UNKNOWN_INPUT)
        stretches += stretches_of(name, tests, reasons)
    quality, warnings = verdict(Evidence(tests, screening, scaling, estimates, scores), more_doubts)
    return Fit(
        model=model,
        structure=structure if size else estimates.columns(slice(model.ninputs)).structure,
        quality=quality,
        stretches=tuple(stretches),
        test=test,
        impulse=impulse,
        warnings=warnings,
        notes=tuple(remarks),
        _estimates=estimates,
        _outputs=[one.output for one in scores],
        _scaling=scaling,
        _is_closed=is_closed,
    )


def _part_of(report: Report, done: int, parts: int) -> Report:
    return lambda share: report((done + share) / parts)


def _search(tests: Joined, screening: Screened, options: _Options) -> Search:
    is_closed = screening.excitation is not None
    forms = [
        form for form in routes.STRUCTURES[options.structure] if is_closed or not form.unstable
    ]
    if not forms:
        raise ValueError(
            "structure='unstable' needs a record under feedback, and this shows none. Give the "
            "test its mode, as automatic=True, or use another structure."
        )
    return Search(
        forms=forms,
        backgrounds=possible_backgrounds(tests, options.at_rest, is_closed),
        valves=[
            j
            for j, u in enumerate(inputs_of(tests.test))
            if screening.closed[j] and feedback.has_levels(u)
        ],
        excitation=None if screening.excitation is None else screening.excitation.max(axis=0),
    )


def _model(
    tests: Joined, estimates: Estimates, scores: list[Scored], scaling: Scaling
) -> tuple[Plant, Estimates]:
    """The model, and the estimates with a discrete model's own gains."""
    test = tests.test
    inputs, disturbances = slice(len(test.input_labels)), slice(len(test.input_labels), None)
    results = [one.output for one in scores]
    if equations := [one.dynamics.discrete for one in results if one.dynamics.discrete]:
        system = routes.discrete_system(equations, scaling)
        costs = np.nansum(np.square([one.residual for one in results]), axis=1) / scaling.y**2
        estimates = estimates.with_gain(
            np.reshape(system.dcgain(), scaling.gains.shape),
            scaling.gains * [one.gain_errors for one in equations],
            # A quarter of the squared error shows that the parametric structure is wrong.
            costs < [one.fitted.solution.cost / 4 for one in scores],
        )
    else:
        system = estimates.system()
    disturbance_model = None
    if test.disturbance_labels:
        disturbance_model = DelaySystem(system[:, disturbances], inputs=test.disturbance_labels)
        system = system[:, inputs]
    # No design should sample faster than the test can vouch for.
    step = float(f"{scaling.step:.{6 if test.dt else 2}g}")
    dt = system.dt or (step if suggest_dt(network_of(system)) < step else None)
    uncertainty = estimates.columns(inputs).uncertainty(discrete=bool(equations))
    return plant_of(system, test, dt, uncertainty, disturbance_model), estimates
