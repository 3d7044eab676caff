"""Run a plant under a sampled controller."""

from typing import Any

import numpy as np

from .._numerics import checks, wiring
from .._numerics.arrays import Floats
from .._numerics.network import Network
from .._numerics.realize import core
from .._numerics.stepper import Stepper, run
from .._numerics.timing import split_delay
from ..controller.limits import Limits
from ..controller.running import LinearRunning
from ..controller.structure import error_law
from ..models.convert import require_proper, time_base_of, to_network
from ..models.delay_system import as_system
from ..models.loop import check_sizes, loop_dt
from ..models.sampling import resolve_dt, sampled
from .result import Simulation
from .signals import Grid, Signal, measurement_noise, on_grid

MAX_VALUES = 200_000_000
DIVERGED = 1e150


def simulate(
    plant: Any,
    controller: Any,
    t_final: float,
    *,
    setpoint: Signal = 0,
    output_load: Signal = 0,
    input_load: Signal = 0,
    noise: Signal = 0,
    disturbance: Signal | None = None,
    disturbance_model: Any = None,
    limits: Limits | None = None,
    substeps: int = 5,
    seed: int | None = None,
) -> Simulation:
    """Simulate a plant under a sampled controller and a zero-order hold, from rest.

    Parameters
    ----------
    plant : DelaySystem, TransferFunction or StateSpace
        The real process, which need not be the controller's model.
    controller : Controller or any discrete python-control system
        From ``r - y`` to ``u``.
    t_final : float
    setpoint, output_load, input_load : signal
        A constant from time 0 (one number, or one per channel), an array ``(channels,
        samples)`` that is held between samples, or a function of time that is evaluated on
        the fine grid. A constant output load is in the first measurement; the thesis's load,
        which arrives just after it, is ``lambda t: t > 0``.
    noise : signal
        A constant is the standard deviation of white Gaussian measurement noise. An array or
        a function is the noise itself.
    disturbance : signal, optional
        Disturbances that act through `disturbance_model`. A controller with feedforward
        measures them at the samples.
    disturbance_model : system, optional
        Their true effect on the outputs; by default that of a catalogue or file plant.
    limits : Limits, optional
        Clip the controller's moves.
    substeps : int
        Points per sample on the fine grid. A discrete plant has only one.
    seed : int, optional
        Seeds the noise.

    Returns
    -------
    Simulation

    Notes
    -----
    The output is exact at every fine point. A plant with a delay inside a loop has the
    accuracy of `c2d` at the fine step.

    Examples
    --------
    >>> model = imt.fopdt(2, 10, 3)
    >>> run = imt.simulate(1.2 * model, imt.imc(model, 1), 100, setpoint=1)
    >>> round(run.y[-1].item(), 4)
    1.0
    """
    system = as_system("plant", plant)
    dt = loop_dt(system.dt, time_base_of(controller) or getattr(controller, "dt", None))
    if not dt:
        raise ValueError(
            "controller has no sampling time. Sample it with c2d(controller, dt), or for a "
            "continuous loop use step_response(feedback(plant * controller))."
        )
    p, m = system.shape
    substeps = checks.count("substeps", substeps, most=10_000)
    grid = _grid(t_final, dt, 1 if system.dt else substeps, p + m)
    r = on_grid("setpoint", setpoint, p, "output", grid)
    y = on_grid("output_load", output_load, p, "output", grid).copy()
    load = on_grid("input_load", input_load, m, "input", grid)
    measured = measurement_noise(noise, p, grid, seed).copy()

    running = _start(controller, dt, limits)
    check_sizes((p, m), running._shape[1::-1])
    d: Floats = np.zeros((0, grid.points))
    if disturbance is not None:
        path = _disturbance_path(plant, disturbance_model, p, grid)
        d = on_grid("disturbance", disturbance, path.ninputs, "disturbance", grid)
        y += run(path, d)
    if (seen := running._shape[2]) not in (0, len(d)) and len(d):
        raise ValueError(f"controller measures {seen} disturbance(s), but the plant has {len(d)}.")
    d = d if len(d) == seen else np.zeros((seen, grid.points))
    process = Stepper(sampled("plant", system._network, dt / grid.substeps))
    is_direct = process.direct.any()
    if is_direct:
        _check_direct(system._network, controller, running, dt, limits)

    u = np.zeros((m, grid.points))
    for k, begin in enumerate(range(0, grid.points, grid.substeps)):
        reading = measured[:, k] + y[:, begin] + process.output(load[:, begin])
        if not np.abs(reading).max() < DIVERGED:
            raise ValueError(
                f"The loop is unstable: its output passes {DIVERGED:g} at t={k * dt:g}. "
                "Use a shorter t_final to see it diverge, or check it with stability()."
            )
        if is_direct:
            reading = running._measurement_with(process.direct, r[:, begin], reading, d[:, begin])
        measured[:, k] = reading
        move = running.step(r[:, begin], reading, d=d[:, begin] if seen else None)
        for point in range(begin, min(begin + grid.substeps, grid.points)):
            u[:, point] = move
            y[:, point] += process.advance(move + load[:, point])

    labels = system.input_labels, system.output_labels
    units = getattr(plant, "time_unit", ""), getattr(plant, "units", {})
    signals = np.array(r), y, u, measured, np.zeros(m)
    return Simulation(grid.time, dt, grid.substeps, *labels, *units, *signals)


def _grid(t_final: float, dt: float, substeps: int, signals: int) -> Grid:
    t_final = checks.positive("t_final", t_final)
    if not dt / substeps <= t_final * (1 + 1e-12) < MAX_VALUES / signals * dt / substeps:
        raise ValueError(
            f"t_final={t_final:g} must span from 1 to {MAX_VALUES // signals:,} fine steps of "
            f"{dt / substeps:g}. It is a time in the plant's unit; see also substeps."
        )
    return Grid(dt, substeps, split_delay(t_final, dt / substeps).samples + 1)


def _disturbance_path(plant: Any, given: Any, outputs: int, grid: Grid) -> Network:
    model = getattr(plant, "disturbance_model", None) if given is None else given
    if model is None:
        raise ValueError("disturbance is given without a disturbance_model for it to act through.")
    system = as_system("disturbance_model", model)
    if system.noutputs != outputs:
        raise ValueError(
            f"disturbance_model has {system.noutputs} output(s), and the plant has {outputs}."
        )
    step = resolve_dt("disturbance_model", system.dt, grid.dt / grid.substeps)
    return sampled("disturbance_model", system._network, step)


def _start(controller: Any, dt: float, limits: Limits | None) -> Any:
    if hasattr(controller, "start"):
        return controller.start(limits=limits)
    net = require_proper("controller", to_network("controller", controller, dt))
    return LinearRunning(error_law(net), net.ninputs, 0, 0, limits)


def _check_direct(plant: Any, controller: Any, running: Any, dt: float, limits: Any) -> None:
    if limits is not None or not isinstance(running, LinearRunning):
        raise ValueError(
            "plant passes its input straight to its output, so the measurement depends on the "
            "move that is computed from it. That is solved only for a linear controller without "
            "limits. Give the plant a small lag or delay."
        )
    core(wiring.close_loop(sampled("plant", plant, dt), to_network("controller", controller, dt)))
