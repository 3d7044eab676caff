"""A million steps of dropouts, set points and mode changes: are all moves safe, is memory flat?"""

import gc
import sys

import numpy as np

import imctools as imt

TOP, RATE = 0.3, 0.05


def controllers():
    column = imt.plants.wood_berry()
    options = {"horizon": 30, "moves": 5, "limits": None}
    return {
        "imc": [imt.imc(column, 1, filter_time=time) for time in (3, 8)],
        "mpc": [imt.mpc(column, 1, move_weight=weight, **options) for weight in (1, 4)],
    }


def endure(tunings, steps, seed=0):
    """Count the unsafe moves and failed solves, and the growth in live allocations."""
    rng, plant = np.random.default_rng(seed), imt.c2d(1.1 * imt.plants.wood_berry(), 1)
    running = tunings[0].start(limits=imt.Limits(u_min=-TOP, u_max=TOP, du_max=RATE))
    x, u, r, blind = np.zeros(plant.nstates), np.zeros(2), np.zeros(2), np.zeros(2, bool)
    unsafe = failed = blocks = 0
    for k in range(steps):
        event = rng.random()
        if event < 0.01:
            r = rng.normal(size=2) * 3
        elif event < 0.03:
            blind = rng.random(2) < 0.2
        elif event < 0.032:
            running.manual(rng.normal(size=2))
        elif event < 0.05:
            running.automatic()
        elif event < 0.05 + 5 / steps:
            running.retune(tunings[rng.integers(2)])
        y = np.where(blind, np.nan, plant.C @ x + 0.01 * rng.normal(size=2))
        last, u = u, running.step(r, y)
        unsafe += not (np.abs(u).max() <= TOP and np.abs(u - last).max() <= RATE * (1 + 1e-12))
        failed += running.status.solver == "failed"
        x = plant.A @ x + plant.B @ u
        if k == steps // 10:
            gc.collect()
            blocks = sys.getallocatedblocks()
    gc.collect()
    return {
        "unsafe": unsafe,
        "failed": failed,
        "new allocations": sys.getallocatedblocks() - blocks,
    }


def main():
    results = {name: endure(tunings, 1_000_000) for name, tunings in controllers().items()}
    for name, result in results.items():
        print(name, result)
    return int(any(one["unsafe"] or one["new allocations"] > 1000 for one in results.values()))


if __name__ == "__main__":
    sys.exit(main())
