"""Tune any linear method to a specification."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from .._numerics import checks
from .._numerics.binding import PerSignal
from .._progress import Progress, searching
from ..analysis.fragility import problems
from ..controller.controller import Controller
from ..design.checked import warn_of_problems
from ..design.classical.pid_block import PIDBlock
from ..design.requirements import require_full_gain
from ..errors import AccuracyWarning, DesignError, warn
from ..models.convert import SystemLike, network_of
from ..models.delay_system import as_system
from ..models.plant import Plant
from ..models.sampled_model import sample_model
from ..models.sampling import suggest_dt
from ..models.uncertainty import UncertaintyLike
from .blocks import are_sound, independent_blocks
from .defaults import DEFAULT_METHOD, DEFAULT_MS
from .methods import method_name
from .pid_block import checked_block, search_dt
from .problem import TuningProblem
from .relaxation import solve_or_yield, unmet
from .scaling import Scale, warn_of_uneven_units
from .specification import specify

TRIALS_PER_LOOP = 30  # about so many controllers and batches of plants are tried


def tune(
    model: SystemLike,
    dt: float | None = None,
    *,
    method: str = DEFAULT_METHOD,
    ms: float = DEFAULT_MS,
    uncertainty: UncertaintyLike | None = None,
    noise_gain: float | None = None,
    objective: str = "load",
    output_weight: PerSignal = 1,
    setpoint_time: PerSignal | None = None,
    worst_ms: float | None = None,
    scale: Scale = None,
    progress: Progress = None,
    block: PIDBlock | Mapping[str, Any] | None = None,
) -> Controller:
    r"""Find the controller with the least error that stays well damped on the real plant.

    It promises three bounds: `ms` on the model, `worst_ms` on the worst plant that a search of the
    `uncertainty` finds, and `noise_gain`. They are verified on other grids than the optimizer's
    before the controller is returned. A bound that you give is kept or refused. A default that
    cannot be met is relaxed, with a warning. The same call always gives the same controller.

    Parameters
    ----------
    model : system or fit
    dt : float, optional
        By default the model's own, or a round number that suits its lags and dead times.
    method : str
        "imc", "predictive_imc", "dmc", "mac", "mac_lqc", "smith_predictor", "ogunnaike_ray",
        "pid" or "pi". "imc" shapes its filter freely, and comes nearest to the best that any
        linear controller can do. For several loops "pid" and "pi" also choose the pairing. A
        derivative gets a filter between td/20 and td/3, and is left out where a PI does better.
    ms : float
        The bound on the peak sensitivity with the model as the plant.
    uncertainty : Uncertainty or fit, optional
        By default 25 % in each dead time, and in gain 20 % for one loop and 10 % in each element
        for several. A nearly singular model has those 10 % in its actuators. A fitted model's own
        ranges count where they are wider.
    noise_gain : float, optional
        The bound on the peak gain from measurement to input. A PI or PID keeps it at any faster
        scan too. By default four times the model's ultimate gain, about that of a filtered PID.
        For a stable model with little dead time it is less: 19 to 90 times the gain at rest.
    objective : {"load", "setpoint"}
        The integral of the absolute error, summed over a unit load on each input, or over a
        unit step in each set point. With "load" the set point gets a path of its own where the
        method has one: a filter in IMC, a set-point weight in PID.
    output_weight : float or one per output
        On each output's error.
    setpoint_time : float or one per output, optional
        For "imc", the set point's own filter; by default the fastest that keeps the inputs calm
        and the responses of the uncertain plants damped.
    worst_ms : float, optional
        The bound on the peak sensitivity over the whole uncertainty: by default 2.5 for one loop
        and 3 for several, or 1.25 `ms` if that is more. It holds in scaled units. Without
        `scale` it also holds in the model's own units, unless those are uneven.
    scale : "auto" or dict, optional
        Each signal's usual range by name, as a span or as ``(low, high)``; inputs may be left
        out. "auto" takes the ranges in which all inputs and outputs are equally strong. The
        bounds, the steps and the errors are then in those ranges, so the physical loop does not
        depend on any signal's unit. By default they are in the model's units.
    progress : bool or callable, optional
        Whether to draw a progress bar, or a function that gets a rough share of the work done. By
        default a bar is drawn on a terminal, once the search has taken a second.
    block : PIDBlock or a dict of its keywords, optional
        The plant's own block, for one loop. The search keeps to its form, filter and set-point
        path, `dt` is its scan, and `method` is "pid" or "pi". The settings are rounded to three
        digits before they are verified, and ``block.settings(controller)`` gives them.

    Returns
    -------
    Controller
        Its ``info`` has "asked" (the keywords that give this controller again), "reached" ("ms",
        "worst_ms", "noise_gain", "iae" at the samples, and whether robust stability is "proved"),
        "active" (the names of the active constraints), and the "output_range" and "input_range"
        of the scaled units. For "imc", its ``settings`` are those of the `imc` design to whose
        exponential filter the search has added its own terms.

    Raises
    ------
    SpecificationError
        If a bound that you gave cannot be met. Its `nearest` holds keywords that can.
    DesignError
        If the method does not suit the model, or the block's scan is too slow for it.

    Warns
    -----
    DesignWarning
        If a default yields, if the model's units are uneven and there is no `scale`, or if the
        specification allows a loop that `review` would call a problem.

    See Also
    --------
    imc : The design with a filter that you choose.
    tradeoff : The least error for each of several bounds.
    review : Judge a loop.

    Notes
    -----
    With the model :math:`G`, the controller :math:`C`, :math:`Q = C (I + G C)^{-1}` and the
    plants :math:`P` of the uncertainty, the problem is

    .. math::

        \min_C \mathrm{IAE} \quad \text{subject to} \quad
        \|I - G Q\|_\infty \le M_s, \quad
        \max_P \|(I + P C)^{-1}\|_\infty \le M_{worst}, \quad
        \|Q\|_\infty \le N.

    For "imc", :math:`Q` is affine in the coefficients of a stable filter. That is the Youla
    parametrization, of which the IMC structure is the case for a stable plant. Its loop gain is
    also kept below 0.8 beyond the phase crossover. Every method pays a small price for its moves.

    References
    ----------
    B. A. Smillie, "An Evaluation of Internal Model Control", MSc thesis, University of
    Alberta, 1984, chapter 2.

    Examples
    --------
    >>> controller = imt.tune(imt.fopdt(2, 10, 3), 0.5)
    >>> reached = controller.info["reached"]
    >>> reached["ms"] <= 1.6, reached["worst_ms"] <= 2.5
    (True, True)
    """
    method = "pid" if block is not None and method is DEFAULT_METHOD else method_name(method)
    if block is not None:
        block = checked_block(block, method)
        dt = search_dt(as_system("model", model), block, dt)
    if setpoint_time is not None and method != "imc":
        raise ValueError(
            f"setpoint_time={checks.show(setpoint_time)} is for method='imc', and {method!r} has "
            "no such filter. Leave it out."
        )
    problem = pose(
        model,
        dt,
        ms=ms,
        worst_ms=worst_ms,
        noise_gain=noise_gain,
        uncertainty=uncertainty,
        objective=objective,
        output_weight=output_weight,
        scale=scale,
        setpoint_time=setpoint_time,
    )
    problem = replace(problem, pid_block=block)
    with tuning_progress(progress, problem):
        controller = solve_or_yield(problem, method)
        if controller is None:
            raise unmet(problem, method)
    cure = "Give wider ranges as uncertainty, or a lower worst_ms."
    is_sound = method == "imc" and are_sound(independent_blocks(problem), controller)
    warn_of_problems(
        model, [] if is_sound else problems(problem.system, controller, stable=True), cure
    )
    return controller


def tune_each(
    model: SystemLike, methods: Mapping[str, str], *, progress: Progress = None, **keywords: Any
) -> tuple[dict[str, Controller], dict[str, str]]:
    """By name, each method's controller for one specification, or why it has none."""
    known = {name: method_name(method) for name, method in methods.items()}
    problem = pose(model, **keywords)
    tuned = {}
    reasons = {}
    with tuning_progress(progress, problem, len(known)):
        for name, method in known.items():
            try:
                controller = solve_or_yield(problem, method)
            except DesignError as error:
                reasons[name] = str(error)
                continue
            if controller is None:
                reasons[name] = "It cannot meet the specification; tune names the nearest."
            else:
                tuned[name] = controller
    return tuned, reasons


def tuning_progress(
    progress: Progress, problem: TuningProblem, tunings: int = 1
) -> AbstractContextManager[None]:
    """Report on so many tunings of this problem."""
    trials = TRIALS_PER_LOOP * min(*problem.model.shape, 4)  # more loops need few more
    return searching(progress, "Tuning", tunings * trials)


def pose(model: SystemLike, dt: float | None = None, **keywords: Any) -> TuningProblem:
    """Check a model and the keywords of `tune`."""
    system = as_system("model", model)
    if dt is None and not system.dt:
        own = system.suggested_dt if isinstance(system, Plant) else None
        dt = own or suggest_dt(network_of(system))
    sampled = sample_model(system, dt)
    require_full_gain(sampled)
    specification = specify(system, sampled, **keywords)
    if specification.scale is None:
        warn_of_uneven_units(sampled)
    problem = TuningProblem(system, sampled, specification)
    if "uncertainty" not in specification.defaults and problem.plants.loses_delay_range:
        warn(
            f"The dead times of a discrete model change by whole samples, and those of "
            f"{specification.uncertainty} by less than half of one, so no promise covers them. "
            "Give the continuous model, or absolute_delay=dt.",
            AccuracyWarning,
        )
    return problem
