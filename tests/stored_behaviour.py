"""What a loaded object does, as the numbers that `files/version_N_behaviour.json` keeps."""

import numpy as np

import imctools as imt
from imctools.controller.running import checkpoint_of

QUIET = 16  # samples, before any disturbance moves or the mode changes


def moves(running, samples=QUIET):
    """The moves under a wavering measurement, of which the first is lost for two samples.

    After `QUIET` samples the run goes to automatic, and its measured disturbances waver too.
    """
    setup = checkpoint_of(running).setup
    outputs = 2 if isinstance(running, imt.RunningCascade) else len(setup.y0)
    found = []
    for k in range(samples):
        if k == QUIET:
            running.automatic()
        y = np.full(outputs, 0.1 * np.sin(k))
        y[0] = np.nan if k in (4, 5) else y[0]
        d = np.full(len(setup.d0), np.cos(k)) if k >= QUIET and len(setup.d0) else None
        found.append(np.atleast_1d(running.step(1, y, d=d)))
    return found


def behaviour(obj, samples=QUIET):
    """The moves of a controller or a run, or two values of a model's transfer function."""
    if isinstance(obj, imt.Controller | imt.MPC | imt.SelfTuner | imt.Cascade):
        obj = obj.start()
    if isinstance(obj, imt.Running):
        return moves(obj, samples)
    response = np.ravel(obj([0.3j, 2 + 1j]))
    return [response.real, response.imag]
