"""Dynamic Matrix Control with limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._network import wiring
from .._network.minimal import count_nondecaying
from .._network.network import Network
from .._numerics import checks
from .._numerics.arrays import Bools
from .._numerics.binding import PerSignal
from .._numerics.boundary import UNSTABLE_RADIUS
from ..analysis.fragility import problems
from ..controller.design import Design
from ..controller.limits import Limits, limit_arrays, no_limits, overlaid, signal_labels
from ..design.checked import warn_of_problems
from ..errors import DesignError
from ..models.convert import Names, SystemLike, numbered
from ..models.delay_system import as_system, wrap
from . import options
from .controller import MPC
from .design import MPCDesign, move_times
from .free_response import free_response, nondecaying_poles
from .large_loops import JUDGED_ELEMENTS, loop_modes
from .linear_law import ActiveLimits, acting_part, linear_design
from .observer_pole import observer_pole
from .prediction import PredictedModel, dynamic_matrix, predicted_model, sampled_load
from .unit import Unit


def mpc(
    model: SystemLike,
    dt: float | None = None,
    *,
    horizon: int | None = None,
    moves: int | Sequence[int] | None = None,
    limits: Limits | None = None,
    move_weight: PerSignal | None = None,
    output_weight: PerSignal = 1,
    limit_weight: PerSignal | None = None,
    input_target: PerSignal | None = None,
    input_weight: PerSignal | None = None,
    limit_rank: PerSignal | None = None,
    setpoint_rank: PerSignal | None = None,
    disturbance_model: SystemLike | None = None,
    preview: bool = False,
    input_price: PerSignal | None = None,
    output_price: PerSignal | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
) -> MPC:
    r"""Design a predictive controller that keeps limits: `dmc`, solved as a quadratic program.

    Limits on the inputs and their rates are hard. Limits on the outputs are soft, so the
    program always has a solution. While no limit is active the moves are those of `dmc`.
    Values per signal go in the model's order, or by name in a dict or a pandas Series. A signal
    that is not named keeps its default.

    Parameters
    ----------
    model : DelaySystem, TransferFunction or StateSpace
        Stable, unstable, or with up to two integrators in series. It need not be square.
    dt : float, optional
        Sampling time. It may be left out for a discrete model.
    horizon : int, optional
        Counted from each output's own first response. By default, until the model has settled.
    moves : int or list of int, optional
        The number of moves, or for move blocking the samples for which each is held. By default,
        five blocks that grow in length.
    limits : Limits, optional
        By default those of the model's file, if it has any.
    move_weight : float, one per input, or (inputs, moves), optional
        As in `dmc`. By default it is chosen for calm inputs. It is 0 by default only if `horizon`
        and `moves` are given and every output has a set point.
    output_weight : float, one per output, or (outputs, horizon)
        As in `dmc`. An output of weight 0 has no set point, only the zone between its limits.
    limit_weight : float or one per output, optional
        The weight on an output's excess over a limit. By default it is 300 times that of the set
        points, in scaled units, and so all but hard. It is calm, the same as a set point's, if
        `move_weight` was chosen, or if a steady-state step has only zones to keep; but never for
        an integrating output with a set point.
    input_target : float or one per input, optional
        Where inputs should rest if the outputs leave them free; None for an input without one.
    input_weight : float or one per input, optional
        How hard an input is pulled to its steady-state value, if it has a target or there are
        prices.
    limit_rank, setpoint_rank : int or one per output, optional
        The order in which output limits (by default 1) and set points (2) are met when not all
        can be. Rank 1 is given up last. Input targets come after every rank, and prices last.
    disturbance_model : system, optional
        From measured disturbances to the outputs, for feedforward.
    preview : bool
        Let `simulate` show it the coming set points. ``step`` always accepts them.
    input_price, output_price : float or one per signal, optional
        The cost of a unit of each signal in the steady state. A product's is negative.
    max_iterations : int, optional
        The most Newton steps for one plan; by default 1,000.
    time_limit : float, optional
        The seconds on the clock after which a step begins no further Newton step. A plan that
        either limit cuts short keeps the hard limits, and costs no more than holding the inputs.
        ``status.solver`` then says so.

    Returns
    -------
    MPC
        Its ``settings`` show the horizon, the moves and the weights that were chosen.

    Raises
    ------
    DesignError
        If the model responds at once or cannot be stabilized, or if the tuning is unstable even
        without limits.
    ValueError
        If an option does not fit the model, or moves times inputs is more than 3,000.

    Warns
    -----
    DesignWarning
        If `review` would find a problem in the loop while no limit is active. Of a loop with more
        than 1,000 elements only the stability is checked.

    See Also
    --------
    dmc : The same law without limits.
    imc : A linear controller, which keeps limits on its inputs by anti-windup.
    review : The loop under each set of limits that can be active.

    Notes
    -----
    At each sample it finds the moves :math:`\Delta u_j` and the slacks :math:`s_i` that minimize

    .. math:: \sum_i \|\Gamma_i (r_i - \hat y_i)\|^2 + \|W s_i\|^2
              + \sum_j \|\Lambda_j \Delta u_j\|^2 + \|V (u_j - u_s)\|^2

    subject to :math:`u_{min} \le u_j \le u_{max}`, :math:`|\Delta u_j| \le \Delta u_{max}` and
    :math:`y_{min} \le \hat y_i - s_i \le y_{max}`, and makes the first move. The weights are
    `output_weight`, `limit_weight`, `move_weight` and `input_weight`. The prediction
    :math:`\hat y` is the model's response, plus its present error carried on as a constant, and
    along the output's integrators and unstable poles.

    A rank, a target, a price, or set points with a chosen `move_weight`, add a steady-state
    step. It meets the goals in their order, and then solves the linear program of the prices. The
    plan steers for its result :math:`u_s` and the outputs that go with it.

    References
    ----------
    Cutler, C. R. and Ramaker, B. L., "Dynamic Matrix Control: A Computer Control Algorithm",
    Proc. Joint Automatic Control Conference, WP5-B, 1980.

    Examples
    --------
    >>> model, limits = ct.tf(0.1, [1, -0.9], 1), imt.Limits(du_max=0.1)
    >>> running = imt.mpc(model, horizon=10, moves=2, limits=limits, move_weight=0.1**0.5).start()
    >>> round(running.step(1, 0), 9), running.status.active
    (0.1, ('du_max: u[0]',))
    """
    options.check_size(as_system("model", model).shape, horizon, moves)
    predicted = predicted_model(model, dt)
    sampled, _, _, first, final = predicted
    load = sampled_load(disturbance_model, sampled)
    p, m = sampled.shape
    rows, columns = sampled.scales
    disturbances = () if load is None else tuple(load.names.inputs or numbered("d", load.shape[1]))
    labels = signal_labels(sampled.names, p, m, disturbances)
    if limits is None and isinstance(model, Unit):
        limits = model.limits
    limits = overlaid(Limits(), limits, labels)
    stated = limit_arrays(limits, labels, on_outputs=True) or no_limits(labels)
    is_limited = np.isfinite(stated.y_min) | np.isfinite(stated.y_max)

    should_suggest = horizon is None or moves is None
    horizon, moves = options.horizon_and_moves(horizon, moves, sampled, first)
    options.check_size(sampled.shape, horizon, moves)
    times = move_times(moves)
    shape = horizon, len(times)
    weights = options.plan_weights(
        sampled, first, shape, output_weight, move_weight, should_suggest, is_limited
    )
    prices = options.prices(sampled, final, input_price, output_price)
    if input_weight is not None and input_target is None and not prices:
        raise ValueError("input_weight pulls inputs to an input_target, and none is given.")
    target = options.input_targets(input_target, labels.inputs)
    target_weight = options.per_signal(
        "input_weight", input_weight, labels.inputs, "input", weights.usual_input
    )

    has_setpoints = weights.output.any()
    has_goals = prices or any(one is not None for one in (input_target, limit_rank, setpoint_rank))
    ranks = None
    if has_goals or (has_setpoints and weights.is_suggested):
        relative = weights.output / weights.unit
        ranks = options.ranks(sampled, final, relative, limit_rank, setpoint_rank)
    # A calm limit is enforced in the end by the steady-state step. That step only stops an
    # integrating output and does not place it, so against a set point its limits must be firm.
    is_calm = weights.is_suggested or (has_goals and not has_setpoints)
    is_firm = (final.integrators > 0) & weights.output.any(axis=0) | (not is_calm)
    firmness = np.where(is_firm, options.FIRM_LIMIT_WEIGHT, options.CALM_LIMIT_WEIGHT)
    default_limit_weight = firmness * weights.unit * rows
    on_outputs = weights.output
    if prices or not np.isnan(target).all():
        # An unstable output needs a first move away from the inputs' steady state. Their pull
        # alone would drive it the wrong way, so it is steered there as if it had a set point.
        is_steered = _unstable_among(sampled.network, on_outputs.max(axis=0) == 0)
        is_steered &= final.integrators == 0
        on_outputs = np.where(is_steered, weights.unit * rows, on_outputs)

    settings: dict[str, Any] = {"horizon": horizon, "moves": moves, **weights.settings}
    settings["preview"] = checks.flag("preview", preview)
    settings |= prices | options.solver_limits(max_iterations, time_limit)
    ahead = first + np.arange(horizon)[:, None]
    design = MPCDesign(
        dt=sampled.dt,
        names=sampled.names,
        disturbances=disturbances,
        model=sampled.network,
        load=None if load is None else load.network,
        predictor=sampled.network,  # a placeholder: its observer depends on the plan's gains
        forced=dynamic_matrix(predicted, horizon, times),
        ahead=ahead,
        output_weight=on_outputs,
        move_weight=weights.move,
        input_weight=target_weight if prices else np.where(np.isnan(target), 0.0, target_weight),
        limit_weight=options.per_signal(
            "limit_weight", limit_weight, labels.outputs, "output", default_limit_weight
        ),
        input_target=target,
        columns=columns,
        ranks=ranks,
        limits=limits,
        linear="",
        settings=settings,
        units=sampled.units,
    )
    pole = observer_pole(predicted, design)
    design = replace(design, predictor=free_response(design.model, design.load, ahead, final, pole))
    return MPC(replace(design, linear=_checked_linear_law(model, predicted, design)))


def _checked_linear_law(
    model: SystemLike, predicted: PredictedModel, design: MPCDesign
) -> Design | str:
    """The law without limits, or why there is none. An unstable tuning is refused."""
    no_limit = ActiveLimits.empty(design)
    linear = linear_design(design, no_limit)
    part = acting_part(design, no_limit, linear.law)
    found: list[str] = []
    is_stable = not len(predicted.sampled.nondecaying_poles)
    if part is not None:
        plant = wiring.select(design.model, part.outputs, part.inputs)
        count = loop_modes(plant, part.controller)
        if count.beyond and not _unstable_among(design.model, ~design.has_setpoint).any():
            advice = "fewer moves or more move_weight" if is_stable else "or another move_weight"
            raise DesignError(
                f"horizon={design.settings['horizon']} with moves={design.settings['moves']} is "
                "unstable even without limits: it tries to cancel a zero outside the unit circle, "
                f"or looks too short a way ahead. Use a longer horizon, {advice}."
            )
        holds_all = count_nondecaying(plant) == count_nondecaying(design.model)
        is_stable = holds_all and not (count.beyond or count.on)
        if is_stable and plant.noutputs * plant.ninputs <= JUDGED_ELEMENTS:
            system = as_system("model", model)[part.outputs, part.inputs]
            found = problems(system, wrap(part.controller, design.dt, Names()), stable=True)
    warn_of_problems(model, found, "Use more move_weight.")
    if design.has_prices:
        return "Its prices drive the inputs on until they meet a limit."
    return linear if is_stable else "An integrating or unstable output is held only by its limits."


def _unstable_among(model: Network, outputs: Bools) -> Bools:
    """Those of the marked outputs that have an unstable pole."""
    if not outputs.any():
        return outputs
    is_unstable = [(np.abs(poles) > UNSTABLE_RADIUS).any() for poles in nondecaying_poles(model)]
    return outputs & np.array(is_unstable)
