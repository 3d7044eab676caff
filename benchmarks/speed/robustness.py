"""A sweep over many plants beside a loop of SciPy simulations."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

import imctools as imt

from .frame import Row, race
from .problems import dense_loop, wood_berry

PLANTS, STEPS = 1000, 500


def _sweep(dt: float, work: str, target: float | None = None) -> Row:
    model = wood_berry().model()
    controller = imt.imc(model, dt)
    uncertainty = imt.Uncertainty(gain=0.1, tau=0.1, delay=0.1)
    plants = [model, *uncertainty.draw(model, PLANTS - 1)]
    loops = [dense_loop(plant, controller) for plant in plants]
    r = np.ones((STEPS, 2))

    def peer() -> np.ndarray:
        runs = (signal.dlsim((loop.A, loop.B, loop.C, loop.D, dt), r)[1] for loop in loops)
        return np.array([np.abs(y - r)[1:].sum() * dt for y in runs])

    def ours(model, controller) -> np.ndarray:
        options = {"n": PLANTS - 1, "corners": 0, "substeps": 1, "progress": False}
        return imt.sweep(model, controller, uncertainty, t_final=(STEPS - 1) * dt, **options).iae

    return race(
        f"{work}; {max(loop.nstates for loop in loops)} states",
        ours,
        {"dlsim": peer},
        given=(model, controller),
        target=target,
    )


def sweeps() -> Iterator[Row]:
    """1,000 plants of 500 steps. Ours also samples them, and finds verdicts and peaks."""
    yield _sweep(0.1, "Wood-Berry at dt 0.1", target=100)
    yield _sweep(1.0, "Wood-Berry at dt 1")
