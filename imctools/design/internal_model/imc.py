"""Internal Model Control by factorization."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._numerics import checks
from ..._numerics.arrays import Floats
from ..._numerics.binding import PerSignal, bind
from ..._progress import Progress, searching, tick
from ...analysis.damping import RINGING
from ...analysis.fragility import problems
from ...controller.controller import Controller
from ...errors import AccuracyWarning, DesignError, DesignWarning, warn
from ...factorization.advance import first_response
from ...factorization.factors import RESIDUAL_WARNING
from ...factorization.precompensator import require_square
from ...models.convert import SystemLike
from ...models.sampled_model import SampledModel, sample_model
from ..assembly import assemble
from ..checked import warn_of_problems
from ..feedforward import optimal_feedforward, sample_disturbance
from ..filters import alpha_of_time, checked_alpha, exponential_filter, to_samples
from ..requirements import describe_poles, output_weights, peak_bound, require_full_gain
from .automatic import InverseSearch
from .candidate import DEFAULT_MS, FilteredInverse, FilterOptions, diagonal, optimal

USUAL_TRIALS = 12  # inverses and filters, in a design that takes long
MAX_FILTER_ORDER = 10
SLUGGISH = 10.0  # a loop that takes this many of the model's settling times is of no use


def imc(
    model: SystemLike,
    dt: float | None = None,
    *,
    alpha: PerSignal | None = None,
    filter_time: PerSignal | None = None,
    factorization: str = "auto",
    move_weight: PerSignal | None = None,
    output_weight: PerSignal | None = None,
    ms: float = DEFAULT_MS,
    filter_order: int = 1,
    load_filter: bool = False,
    setpoint_time: PerSignal | None = None,
    disturbance_model: SystemLike | None = None,
    progress: Progress = None,
) -> Controller:
    r"""Design an Internal Model Controller: a stable inverse of the model, and a filter.

    Nothing is truncated or rounded. Options per signal are a number, a list, or a dict by name.

    Parameters
    ----------
    model : SystemLike
        It may be multivariable, non-square, nonminimum-phase, integrating or unstable, or a
        measured response.
    dt : float, optional
        The sampling time; needed for a continuous model.
    alpha, filter_time : float or one per output, optional
        The filter's pole or its time constant, with ``alpha = exp(-dt / filter_time)``. By default
        it is the fastest that keeps the peak sensitivity within `ms`.
    factorization : {"auto", "diagonal", "optimal"}
        "diagonal" is the exact inverse up to each output's delay and zeros outside the unit
        circle. It decouples, and with ``alpha=0`` it is the perfect controller. "optimal" has
        the least sum of ``|output_weight (r - y)|**2 + |move_weight du|**2`` after a set-point
        step, before the filter. "auto" decouples if that inverse is well damped, and otherwise
        finds the least move weight that damps the inputs and leaves no ripple between samples.
        If it chooses the filter too, and `ms` is 1.6 or less, it also avoids a fragile loop.
    move_weight : float or one per input, optional
        For "optimal", where the default is 0. Giving it turns "auto" into "optimal".
    output_weight : float or one per output, optional
        By default 1 for "optimal". "auto" scales the outputs itself, unless there are more of
        them than inputs: the weights then also decide the steady state.
    ms : float
        The bound on the nominal peak sensitivity for the default filter.
    filter_order : int
        The number of equal lags in the filter. More give less gain at high frequency.
    load_filter : bool
        Add a lead to the filter that takes each output's slowest pole out of the response to
        an input load. It is always done for integrators and unstable poles. The lead makes
        set-point steps overshoot, unless `setpoint_time` is given.
    setpoint_time : float or one per output, optional
        A second degree of freedom: the set point gets its own filter, with this time constant.
        `simulate`, ``start`` and ``iosystem`` use it. The controller as a system from ``r - y``
        is then the feedback part alone.
    disturbance_model : SystemLike, optional
        The model from measured disturbances to the outputs, for feedforward.
    progress : bool or callable, optional
        Whether to draw a progress bar, or a function that gets a rough share of the work done. By
        default a bar is drawn on a terminal, once the design has taken a second.

    Returns
    -------
    Controller
        Its ``info`` has "reason" (why this factorization), "ms", "filter_time" and "variation"
        (the largest total variation of an input over its peak, after a set-point step). A
        diagonal design adds "delays", "imbalance", "zeros" (per output) and "residual".
        Feedforward adds "causal_share": for each disturbance, the share of the squared error
        under the fastest feedback that it removes, 1 if the ideal feedforward is causal.

    Raises
    ------
    DesignError
        If no controller can remove offset or stabilize the model.

    Warns
    -----
    DesignWarning
        If `review` would find a problem with the loop, an input rings, or `ms` is out of reach.

    See Also
    --------
    tune : Optimize the filter for a stated robustness.
    predictive_imc : An inverse by least squares over a horizon.
    precompensator, inner_outer : The factorizations by themselves.

    Notes
    -----
    The sampled model is factored as :math:`G = G_+ G_-`, where :math:`G_+` holds the dead time
    and the zeros outside the unit circle, and :math:`G_+(1) = I`. With the filter

    .. math:: F = \operatorname{diag} \left( \frac{1 - \alpha}{1 - \alpha z^{-1}} \right)^n,

    the IMC controller Q and the equivalent feedback controller C are

    .. math:: Q = G_-^{-1} F, \qquad C = Q (I - G Q)^{-1}.

    With a perfect model the set-point response is :math:`G_+ F`, so there is no offset, and the
    filter alone trades speed against robustness. For an integrating or unstable model F also has
    a lead, which makes the load response :math:`(I - G Q) G` stable and free of offset.

    References
    ----------
    C. E. Garcia and M. Morari, "Internal model control. 1. A unifying review and some new
    results", *Ind. Eng. Chem. Process Des. Dev.* 21, 308-323 (1982).

    B. A. Smillie, *An Evaluation of Internal Model Control*, MSc thesis, University of Alberta
    (1984), sections 2.2, 3.2 and 3.3.1.

    Examples
    --------
    >>> controller = imt.imc(imt.plants.wood_berry(), 1)
    >>> controller.settings["factorization"], controller.info["delays"].tolist()
    ('diagonal', [2, 4])
    >>> slower = imt.imc(imt.plants.wood_berry(), 1, filter_time={"top": 4, "bottom": 6})
    >>> slower.alpha.round(3).tolist()
    [0.779, 0.846]
    """
    checks.choice("factorization", factorization, ("auto", "diagonal", "optimal"))
    sampled = sample_model(model, dt)
    if alpha is not None and filter_time is not None:
        raise ValueError(
            f"alpha={checks.show(alpha)} and filter_time={checks.show(filter_time)} set the same "
            "filter, alpha = exp(-dt / filter_time). Give one of them."
        )
    poles = alpha_of_time("filter_time", filter_time, sampled)
    options = FilterOptions(
        poles if alpha is None else checked_alpha(alpha, sampled),
        peak_bound(ms),
        checks.count("filter_order", filter_order, most=MAX_FILTER_ORDER),
        checks.flag("load_filter", load_filter),
    )
    setpoint_alpha = alpha_of_time("setpoint_time", setpoint_time, sampled)
    load = sample_disturbance(disturbance_model, sampled)
    require_full_gain(sampled)

    designs = _designs(sampled, options, factorization, move_weight, output_weight)
    with searching(progress, "Designing", USUAL_TRIALS):
        design, reason = next(designs)
        controller = _controller(design, reason, setpoint_alpha, load)
        found = problems(model, controller, stable=True)
        for other, reason in designs if found else ():
            with suppress(DesignError):
                cautious = _controller(other, reason, setpoint_alpha, load)
                if other.ms <= options.ms and not problems(model, cautious, stable=True):
                    design = other
                    controller = cautious
                    found = []
                    break
    _warn_of_doubts(design, factorization)
    warn_of_problems(model, found, _cure(sampled))
    return controller


def _designs(
    model: SampledModel,
    options: FilterOptions,
    factorization: str,
    move_weight: PerSignal | None,
    output_weight: PerSignal | None,
) -> Iterator[tuple[FilteredInverse, str]]:
    """The design that was asked for and its reason, then any that may replace it if fragile."""
    weight = output_weights(output_weight, model)
    if factorization == "diagonal":
        if move_weight is not None or output_weight is not None:
            raise ValueError(
                "factorization='diagonal' is an exact inverse and takes no move_weight or "
                "output_weight. Use factorization='optimal', or slow it with filter_time."
            )
        require_square(model, "factorization='diagonal'")
        yield diagonal(model, options), "The diagonal factorization was asked for."
    elif factorization == "optimal" or move_weight is not None:
        moves = bind("move_weight", move_weight, model.inputs, "input", default=0.0)
        checks.nonnegative_array("move_weight", moves)
        yield optimal(model, options, weight, moves), "The least-squares inverse was asked for."
    else:
        search = InverseSearch(model, options, None if output_weight is None else weight)
        design, reason = search.fastest()
        yield design, reason
        # A higher ms asks for less robustness, and an unstable model needs all its speed.
        if (
            options.alpha is None
            and design.ms <= options.ms <= DEFAULT_MS
            and not model.is_unstable
        ):
            yield from search.more_cautious(design, reason)


def _controller(
    design: FilteredInverse, reason: str, setpoint_alpha: Floats | None, load: SampledModel | None
) -> Controller:
    tick()
    model = design.model
    options = design.options
    settings = design.settings.copy()
    settings["alpha"] = design.alpha
    settings["filter_order"] = options.order
    settings["load_filter"] = options.load_filter
    direct = None
    if setpoint_alpha is not None:
        settings["setpoint_time"] = to_samples(setpoint_alpha) * model.dt
        direct = exponential_filter(setpoint_alpha, options.order)
    info = design.info | {"reason": reason, "ms": design.ms, "variation": design.variation}
    info["filter_time"] = design.filter_time
    feedforward = optimal_feedforward(design.inverse, load, design.weight) if load else None
    inverse = design.inverse
    error_filter = design.error_filter
    return assemble("imc", model, inverse, error_filter, settings, info, direct, feedforward)


def _cure(model: SampledModel) -> str:
    if model.is_unstable:
        return "An unstable pole needs a fast loop, so try another filter_time, or use tune."
    return "Use a longer filter_time, or tune. An ill-conditioned plant needs a move_weight."


def _warn_of_doubts(design: FilteredInverse, factorization: str) -> None:
    model = design.model
    if design.info.get("residual", 0.0) > RESIDUAL_WARNING:
        warn(
            f"Rounding leaves the decoupling accurate only to {design.info['residual']:.1g}. "
            "Use a longer dt, or factorization='auto'.",
            AccuracyWarning,
        )
    if design.variation > RINGING:
        cure = "Try another dt." if factorization == "auto" else "Use factorization='auto'."
        warn(
            f"An input rings: after a set-point step its total variation is {design.variation:.3g} "
            f"times its peak or more, and the outputs may ripple between samples. {cure}",
            DesignWarning,
        )
    chose_for_stable = design.options.alpha is None and not len(model.nondecaying_poles)
    if chose_for_stable and design.mean_delay > SLUGGISH * model.settling_samples:
        warn(
            f"The loop needs about {design.mean_delay * model.dt:.3g} to respond, far longer than "
            "the model itself. Its steady-state gain is nearly singular, which puts a zero just "
            "beyond z = 1, or its outputs' units are very uneven. Choose other inputs or outputs.",
            DesignWarning,
        )
    if design.misses_ms:
        text = f"The peak sensitivity is {design.ms:.3g}, above ms={design.options.ms:g}"
        warn(f"{text}: {_why_ms_is_missed(design)}.", DesignWarning)


def _why_ms_is_missed(design: FilteredInverse) -> str:
    model = design.model
    if not model.is_unstable:
        if design.options.order == 1 and not design.options.load_filter:
            return "no slower filter does much better with this inverse. Try other weights"
        return "no slower filter does much better. Use a lower filter_order, or no load_filter"
    pole = describe_poles(model.nondecaying_poles, model.dt)
    growth = np.abs(model.poles).max() ** first_response(model)[1].min()
    if design.ms > 5 * growth:
        return (
            f"the model has {pole}, and its dead time alone does not explain that. Look for a zero "
            "near that pole, or two such poles that the inputs or outputs hardly tell apart. tune "
            "may do better"
        )
    return (
        f"the model has {pole}, which grows {growth:.3g}-fold before a move first acts, and under "
        "any controller the peak of T is at least that. Less delay or a shorter dt would help"
    )
