"""A controller of each kind, and a plant to step it against."""

import control as ct
import numpy as np

import imctools as imt

s = ct.tf("s")
LAG, COLUMN = imt.sopdt(2, 10, 3, 2.5), imt.plants.wood_berry()
ONE_LAG = imt.fopdt(2, 10, 2)
LEVEL = 0.1 * imt.delay(2.5) / (s * (3 * s + 1))
LIMITS = imt.Limits(u_min=-1, u_max=1, du_max=0.3)
KINDS = {
    "imc": lambda: (COLUMN, imt.imc(COLUMN, 1, filter_time=4)),
    "second order": lambda: (LAG, imt.imc(LAG, 1)),
    "level": lambda: (LEVEL, imt.imc(LEVEL, 1)),
    "smith": lambda: (LAG, imt.smith_predictor(LAG, imt.PID(1, 10), 1)),
    "mpc": lambda: (COLUMN, imt.mpc(COLUMN, 1, horizon=30, moves=4, move_weight=2, limits=LIMITS)),
    "mpc level": lambda: (
        LEVEL,
        imt.mpc(LEVEL, 1, horizon=30, moves=4, move_weight=2, limits=LIMITS),
    ),
    "self-tuner": lambda: (
        ONE_LAG,
        imt.self_tuner(ONE_LAG, 1, output_weight=ct.tf([5, -4], [1, 0], 1)),
    ),
    "pid": lambda: (LAG, imt.PID(0.7, 10).discrete(1)),
}


OPERATING_POINT = {"u0": [1.95, 1.71], "y0": [96.25, 0.5]}


class Rig:
    """A plant stepped by plain matrices."""

    def __init__(self, plant):
        self.plant = imt.c2d(plant, 1)
        self.x = np.zeros(self.plant.nstates)

    def run(self, running, samples, r=1.0, load=0.0, hide=lambda k, y: y):
        moves = []
        for k in range(samples):
            moves.append(np.atleast_1d(running.step(r, hide(k, self.y))))
            self.x = self.plant.A @ self.x + self.plant.B @ (moves[-1] + load)
        return np.array(moves)

    @property
    def y(self):
        return self.plant.C @ self.x
