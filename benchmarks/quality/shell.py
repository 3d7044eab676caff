"""The Shell fractionator under `mpc`, at its nominal gains and at the corners of their ranges."""

import itertools
import sys

import numpy as np
from scipy.optimize import linprog

import imctools as imt

GAIN_RANGE = np.array(
    [[2.11, 0.39, 0.59, 0.12, 0.16], [3.29, 0.57, 0.89, 0.13, 0.13], [3.11, 0.73, 1.33, 0.18, 0.18]]
)
LOADS = ([0.5, 0.5], [-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5])
TOLERANCE, DT, MINUTES = 0.005, 4.0, 1600


def controller():
    limits = imt.Limits(
        u_min=-0.5, u_max=0.5, du_max=0.05, y_min=[-0.5, None, -0.5], y_max=[0.5, None, None]
    )
    return imt.mpc(
        imt.plants.shell_3x3(),
        DT,
        horizon=60,
        moves=[1, 1, 2, 4, 8, 16],
        limits=limits,
        output_weight=[1, 1, 0],
        move_weight=5,
        limit_weight=10,
        input_target=[None, None, -0.5],
        input_weight=0.7,
    )


def true_plant(corner):
    """All five inputs to the three outputs, with input j's gains at `corner[j]` of their range."""
    whole = imt.plants.shell_7x5()[[0, 1, 6], :]
    parts = [[imt.half_rule(whole[i, j]) for j in range(5)] for i in range(3)]
    tau, delay = ([[getattr(one, key) for one in row] for row in parts] for key in ("tau", "delay"))
    return imt.fopdt(whole.dcgain() + GAIN_RANGE * corner, tau, delay)


def is_feasible(gain, load):
    """Whether any inputs within their limits hold both end points and the temperature limit."""
    effect = gain[:, 3:] @ load
    return linprog(
        np.zeros(3), -gain[2:, :3], 0.5 + effect[2:], gain[:2, :3], -effect[:2], (-0.5, 0.5)
    ).success


def trial(mpc, corner, load):
    plant = true_plant(np.array(corner))
    run = imt.simulate(
        plant[:, :3], mpc, MINUTES, disturbance=load, disturbance_model=plant[:, 3:], substeps=1
    )
    kept = np.abs(run.u).max() <= 0.5 and np.abs(np.diff(run.u)).max() <= 0.05 + 1e-12
    return is_feasible(plant.dcgain(), load), kept, np.abs(run.y[:2, -100:]).max()


def main():
    mpc, misses, worst, feasible_runs = controller(), 0, 0.0, 0
    corners = [(0,) * 5, *itertools.product([-1, 1], repeat=5)]
    for corner, load in itertools.product(corners, LOADS):
        feasible, kept, error = trial(mpc, corner, load)
        feasible_runs += feasible
        worst = max(worst, error * feasible)
        if not kept or (feasible and error > TOLERANCE):
            misses += 1
            print(f"miss: corner {corner}, loads {load}, limits kept {kept}, end point {error:.4f}")
    print(f"{len(corners) * len(LOADS)} runs, {feasible_runs} of them feasible; {misses} misses.")
    print(f"Largest end-point error over the last 400 minutes of a feasible run: {worst:.2g}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
