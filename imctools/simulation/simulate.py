"""Run a plant under a sampled controller."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network.feedback import loop_response
from .._network.realize import solve_algebraic_loops
from .._network.run import run
from .._numerics import checks
from .._numerics.arrays import Floats
from .._numerics.binding import PerSignal
from ..controller.cascade import Cascade, check_cascade_plant, design_of_cascade
from ..controller.cascade_running import RunningCascade, parts_of
from ..controller.controller import Controller, LinearRunnable, as_controller
from ..controller.design import Design, design_of
from ..controller.limits import Limits, check_start, limit_arrays, overlaid
from ..controller.linear import LinearLaw
from ..controller.running import Runnable, Running, checkpoint_of, law_of
from ..models.convert import (
    SystemLike,
    TimeBase,
    names_of,
    network_of,
    plant_names_of,
    time_base_of,
)
from ..models.delay_system import DelaySystem, as_system
from ..models.loop import Startable, check_order, check_sizes, check_time_unit, loop_dt
from ..models.nonlinear import NonlinearPlant
from ..models.ode import DEFAULT_ATOL, DEFAULT_RTOL
from ..models.plant import Plant
from ..models.sampling import resolve_dt, sampled
from ..models.time_units import stated_time_unit
from .linear_loop import linear_loop
from .operating_point import PlacedPlant, PlantLike, place
from .result import Simulation
from .signals import Grid, LoopInputs, Signal, measurement_noise, on_grid, time_grid
from .stepped_loop import Steppable, squeezed, stepped_loop, takes_disturbances

MAX_SUBSTEPS = 10_000


@runtime_checkable
class SampledController(Protocol):
    """All that `simulate` needs of a controller that is not a linear system."""

    @property
    def dt(self) -> float: ...

    def start(self, *, u0: Any, y0: Any, limits: Limits | None) -> Steppable: ...


def simulate(
    plant: PlantLike,
    controller: SystemLike | SampledController,
    t_final: float,
    *,
    setpoint: Signal | None = None,
    output_load: Signal = 0,
    input_load: Signal = 0,
    noise: Signal = 0,
    disturbance: Signal | None = None,
    disturbance_model: SystemLike | None = None,
    limits: Limits | None = None,
    substeps: int = 5,
    seed: int | None = None,
    x0: ArrayLike | None = None,
    u0: PerSignal | None = None,
    y0: PerSignal | None = None,
    params: Mapping[str, Any] | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike = DEFAULT_ATOL,
) -> Simulation:
    """Simulate a plant under a sampled controller and a zero-order hold, from rest.

    Signals are deviations unless the plant has an operating point. Then the set points, the
    limits and the result are in the plant's own units, and loads and noise add to them.

    Parameters
    ----------
    plant : DelaySystem, TransferFunction, StateSpace, Fit, control.nlsys or NonlinearPlant
        The real process, which need not be the controller's model.
    controller : Controller or any discrete python-control system
        From ``r - y`` to ``u``. Or any object with ``dt`` and ``start(u0=, y0=, limits=)``, whose
        result has ``step(r, y)`` and returns the input. Its signals are numbers if there is one,
        and else arrays. If its ``step`` has the keyword ``d``, it is given any `disturbance`.
        A list of linear controllers stands for the diagonal one. A `Cascade` has one set point,
        and its run records the inner set point as the second.
    t_final : float
    setpoint, output_load, input_load : signal
        A constant from time 0 (one number, or one per channel), an array ``(channels,
        samples)`` that is held between samples, or a function of time that is evaluated on
        the fine grid and held over each fine step. A constant output load is in the first
        measurement; the thesis's load, which arrives just after it, is ``lambda t: t > 0``. The
        set point is the wanted output, not a change in it. By default it is the starting output.
        A dict, Series or DataFrame gives each channel by name; one that is left out stays at rest.
    noise : signal
        A constant is the standard deviation of white Gaussian measurement noise. An array or
        a function is the noise itself.
    disturbance : signal, optional
        Disturbances that act through `disturbance_model`. A controller with feedforward
        measures them at the samples: those that it names, or else all of them in order.
    disturbance_model : system, optional
        Their true effect on the outputs; by default that of a catalogue or file plant.
    limits : Limits, optional
        For the controller to keep; see `Controller.start`. A plain python-control system has no
        anti-windup, and is only clipped.
    substeps : int
        Points per sample on the fine grid. A discrete plant has only one.
    seed : int, optional
        Seeds the noise.
    u0 : float, list or dict, optional
        The input at the operating point: by default 0, or that of a `NonlinearPlant`.
    y0 : float, list or dict, optional
        The output of a linear plant at the operating point; by default 0.
    x0 : float or list, optional
        The starting state of a nonlinear plant: by default 0, or that of a `NonlinearPlant`.
        If the plant does not rest at `x0` under `u0`, there is a warning.
    params : dict, optional
        Replaces some of a nonlinear plant's parameters.
    rtol, atol : float
        The solver's tolerances on the states of a continuous nonlinear plant. `atol` may be one
        per state; lower it for a state that stays below 1e-5.

    Returns
    -------
    Simulation
        The set points, outputs and inputs on the fine grid, with their integrated errors.

    Raises
    ------
    ValueError
        If sizes, names or sampling times do not fit, if the output passes 1e150, or if a
        nonlinear plant cannot be integrated.

    See Also
    --------
    open_loop : Drive a plant without a controller.
    sweep : Simulate a whole set of uncertain plants.

    Notes
    -----
    The output of a linear plant is exact at every fine point. A plant with a delay inside a
    loop has the accuracy of `c2d` at the fine step.

    A nonlinear plant, stiff or not, is integrated by ``scipy.integrate.solve_ivp``. At the
    default tolerances the tests find errors below 1e-7 of the output's size. If its output
    depends on its input directly, the controller sees the output just before the move.

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 3)
    >>> run = imt.simulate(1.2 * model, imt.imc(model, 1), 100, setpoint=1)
    >>> round(run.y[-1].item(), 4)
    1.0
    """
    controller = as_controller(controller)
    controller_dt = _time_base(controller)
    names = plant_names_of(controller)
    placed = place(plant, x0, u0, y0, params, partner_dt=controller_dt, partner_names=names)
    system = placed.system
    dt = loop_dt(system.dt, controller_dt)
    if not dt:
        raise ValueError(
            "controller has no sampling time. Sample it with c2d(controller, dt), or a PID with "
            ".discrete(dt). For a continuous loop use step_response(feedback(plant * controller))."
        )
    inputs, outputs, _ = placed.labels
    substeps = checks.count("substeps", substeps, most=MAX_SUBSTEPS)
    grid = time_grid(t_final, dt, 1 if system.dt else substeps, len(inputs) + len(outputs))
    controlled = len(outputs)
    kind = "output"
    if isinstance(controller, Cascade):
        parts = design_of_cascade(controller)
        check_cascade_plant(system, parts.inner, parts.outer)
        controlled = 1
        kind = "outer measurement"
    rest = placed.y0[:controlled]
    wanted = rest if setpoint is None else setpoint
    r = on_grid("setpoint", wanted, outputs[:controlled], kind, grid, rest)
    y = on_grid("output_load", output_load, outputs, "output", grid) + placed.y0[:, None]
    load = on_grid("input_load", input_load, inputs, "input", grid)
    errors = measurement_noise(noise, outputs, grid, seed)
    d: Floats = np.zeros((0, grid.points))
    d_names = None
    if disturbance is not None:
        d_names, d, effect = _disturbances(system, disturbance, disturbance_model, grid)
        y += effect

    design = _linear_design(controller, dt, (len(outputs), len(inputs)))
    check_order(system, controller)
    check_time_unit(system, controller)
    if limits is not None and not (names.inputs or names.outputs):
        limits = overlaid(Limits(), limits, placed.labels)  # only the plant knows the names
    running: Any = _start(controller, placed, limits) if design is None else None
    d = _measured_disturbances(d, d_names, design, running)
    given = LoopInputs(grid, r, load, d, errors + y[:, :: grid.substeps], placed.u0, placed.y0)

    record = None
    if design is not None and isinstance(system, DelaySystem):
        arrays = limit_arrays(limits, design.labels)
        check_start(placed.u0, limits, arrays)
        record = linear_loop(placed.sampled(grid), design, given, arrays)
    if record is None:
        if design is not None:
            running = LinearRunnable(design).start(u0=placed.u0, y0=placed.y0, limits=limits)
        process = placed.process(grid, rtol, atol)
        if process.direct is not None:
            _check_direct(system, running, dt, limits)
        record = stepped_loop(process, running, given)

    if record.inner_setpoints is not None:
        r = np.vstack([r, grid.held(record.inner_setpoints)])
    y += record.output_change
    has_units = isinstance(system, Plant | NonlinearPlant)
    return Simulation(
        time=grid.time,
        dt=dt,
        substeps=grid.substeps,
        input_labels=system.input_labels,
        output_labels=system.output_labels,
        time_unit=stated_time_unit(system),
        units=system.units if has_units else {},
        _r=r if r.flags.writeable else r.copy(),
        _y=y,
        _u=grid.held(record.moves),
        _measured=record.measured,
        _u0=placed.u0,
        _y0=placed.y0,
        _controlled=controlled,
        **_zones_and_limits(running),
    )


def _zones_and_limits(running: Any) -> dict[str, Any]:
    """The fields of a `Simulation` that only a law with limits on its outputs fills."""
    if isinstance(running, RunningCascade) or not isinstance(running, Running):
        return {}
    setup = checkpoint_of(running).setup
    if setup.limits is None or not setup.law.keeps_output_limits:
        return {}
    limits = np.array([setup.limits.y_min, setup.limits.y_max])
    return {"_zones": setup.law.zones, "_y_limits": limits}


def _linear_design(controller: Any, dt: float, shape: tuple[int, int]) -> Design | None:
    """The design of a linear controller for a plant of `shape`; None if it runs in its own way."""
    if isinstance(controller, ct.LTI):
        check_sizes(shape, (controller.noutputs, controller.ninputs))
    if isinstance(controller, Controller):
        if type(controller).start is not Runnable.start:
            return None
    elif isinstance(controller, Startable) and not isinstance(controller, DelaySystem):
        return None
    design = design_of("controller", controller, dt)
    check_sizes(shape, (design.law.noutputs, design.noutputs))
    return design


def _time_base(controller: Any) -> TimeBase:
    dt = None if isinstance(controller, Cascade) else time_base_of(controller)
    if dt is None and isinstance(controller, SampledController) and controller.dt is not None:
        return checks.positive("controller.dt", controller.dt)
    return dt


def _start(controller: Any, placed: PlacedPlant, limits: Limits | None) -> Steppable:
    shape = len(placed.y0), len(placed.u0)
    if isinstance(controller, Runnable):
        labels = law_of(controller).labels
        check_sizes(shape, (len(labels.inputs), len(labels.outputs)))
    running = controller.start(u0=squeezed(placed.u0), y0=squeezed(placed.y0), limits=limits)
    if not isinstance(running, Steppable):
        raise TypeError(
            f"controller.start() returned a {type(running).__name__}, which has no step(r, y). "
            "Return the object that is to be stepped, which may be the controller itself."
        )
    return running


def _disturbances(
    plant: Any, disturbance: Signal, model: SystemLike | None, grid: Grid
) -> tuple[Sequence[str] | None, Floats, Floats]:
    """The disturbances' names if they have any, their values, and their effect on the outputs."""
    if model is None and isinstance(plant, Plant):
        model = plant.disturbance_model
    if model is None:
        raise ValueError("disturbance is given without a disturbance_model for it to act through.")
    system = as_system("disturbance_model", model)
    if system.noutputs != plant.noutputs:
        raise ValueError(
            f"disturbance_model has {system.noutputs} output(s), and the plant has "
            f"{plant.noutputs}."
        )
    step = resolve_dt("disturbance_model", system.dt, grid.step)
    d = on_grid("disturbance", disturbance, system.input_labels, "disturbance", grid)
    effect = run(sampled("disturbance_model", network_of(system), step), d)
    return names_of(system).inputs, d, effect


def _measured_disturbances(
    d: Floats, names: Sequence[str] | None, design: Design | None, running: Any
) -> Floats:
    """Those of the disturbances `d` that the controller is to be told, in its own order."""
    if design is not None:
        measured = design.disturbances
    elif isinstance(running, RunningCascade):
        measured = parts_of(running)[0].labels.disturbances
    elif isinstance(running, Running):
        measured = checkpoint_of(running).setup.law.labels.disturbances
    else:
        return d if takes_disturbances(running) else d[:0]
    if not measured or not len(d):
        return np.zeros((len(measured), d.shape[1]))
    names = names or ()
    if set(measured) <= set(names):
        return d[[names.index(name) for name in measured]]
    if len(measured) != len(d):
        raise ValueError(
            f"controller measures {len(measured)} disturbance(s), but the plant has {len(d)}. "
            f"Name the inputs of disturbance_model so that they include {list(measured)}."
        )
    if any(name in names and names[k] != name for k, name in enumerate(measured)):
        raise ValueError(
            f"controller measures the disturbances {list(measured)}, and disturbance_model has "
            f"{list(names)}, which match neither by name nor by position. Use the same names."
        )
    return d


def _check_direct(plant: Any, running: Steppable, dt: float, limits: Limits | None) -> None:
    """Refuse a controller that cannot be solved together with a plant's direct feedthrough."""
    if isinstance(running, RunningCascade):
        return
    law = checkpoint_of(running).setup.law if isinstance(running, Running) else None
    if not isinstance(law, LinearLaw) or (limits is not None and plant.ninputs > 1):
        raise ValueError(
            "plant passes its input straight to its output, so the measurement depends on the "
            "move that is computed from it. That is solved only for a linear controller, and under "
            "limits only for one input. Give the plant a small lag or delay."
        )
    loop = loop_response(
        sampled("plant", network_of(plant), dt), law.design.law, ["setpoint"], ["applied"]
    )
    solve_algebraic_loops(loop)  # which refuses one that is ill-posed
