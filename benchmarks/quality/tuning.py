"""`tune` against SIMC on the 133-plant batch, and against BLT on five columns.

Errors come from `simulate`, and each promise is checked on fresh draws by `promise.py`.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import imctools as imt

from .promise import unstable_draws

DRAWS = 1000
SAMPLES_PER_DELAY = 8  # of the half rule's effective dead time
BLT = {  # dt, then Luyben's gains and integral times
    "wood_berry": (0.5, [0.375, -0.075], [8.29, 23.6]),
    "vinante_luyben": (0.1, [-1.07, 1.97], [7.1, 2.58]),
    "wardle_wood": (1.0, [27.4, -13.3], [41.4, 52.9]),
    "ogunnaike_ray": (0.5, [1.51, -0.295, 2.63], [16.4, 18, 6.61]),
    "tyreus_3x3": (0.5, [11.26, 3.52, 0.182], [7.09, 14.5, 15.1]),
}


def error(plant, controller, span, signal):
    steps = np.eye(plant.ninputs)
    return sum(imt.simulate(plant, controller, span, **{signal: step}).iae for step in steps)


def tuned(plant, dt, share, draws, **specification):
    """The controller, and what its check shows."""
    start = time.process_time()
    ranges = imt.Uncertainty(gain=share, delay=share)
    controller = imt.tune(plant, dt, uncertainty=ranges, **specification)
    seconds, found, asked = (
        time.process_time() - start,
        imt.margins(plant, controller),
        controller.info["asked"],
    )
    return controller, {
        "over a bound": found.ms > asked["ms"] or found.noise_gain > asked["noise_gain"],
        "unstable": unstable_draws(plant, controller, share, draws),
        "proved": controller.info["reached"]["proved"],
        "seconds": seconds,
    }


def against_simc(name, draws=DRAWS):
    plant = imt.plants.astrom_hagglund()[name]
    reduced = imt.half_rule(plant)
    dt = reduced.delay / SAMPLES_PER_DELAY
    pi = imt.simc(plant).discrete(dt)
    own = imt.margins(plant, pi)
    bounds = {"ms": own.ms, "noise_gain": 10 * own.noise_gain}
    span = 100 * reduced.delay + 10 * (reduced.tau if reduced.tau < np.inf else 0)
    imc, check = tuned(plant, dt, 0.2, draws, **bounds)
    pid, other = tuned(plant, dt, 0.2, draws, method="pid", **bounds)
    ours, best_pid, simc = (error(plant, one, span, "input_load") for one in (imc, pid, pi))
    for key in ("over a bound", "unstable"):
        check[key] += other[key]
    ratios = {"to SIMC": ours / simc, "to our PID": ours / best_pid}
    return {"plant": name, **ratios, **check, "PID seconds": other["seconds"]}


def against_blt(name, draws=DRAWS):
    plant, (dt, kc, ti) = imt.plants.get(name), BLT[name]
    lead = 1 + dt / np.array(ti)
    blt = imt.velocity_pi(kc * lead, 1 / lead, dt)
    ms, row = imt.margins(plant, blt).ms, {"plant": name}
    controller, check = tuned(plant, dt, 0.1, draws, ms=ms)
    ours, theirs = (
        np.array([error(plant, one, 6000 * dt, signal) for signal in ("setpoint", "input_load")])
        for one in (controller, blt)
    )
    row |= {"ms": ms, "to BLT": ours.sum() / theirs.sum()}
    row |= dict(zip(("set point", "load"), ours / theirs, strict=True))
    noise = [imt.margins(plant, one).noise_gain for one in (controller, blt)]
    return row | {"noise": noise[0] / noise[1]} | check


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def main():
    with ProcessPoolExecutor() as pool:
        columns = pool.map(against_blt, BLT)
        batch = pd.DataFrame(pool.map(against_simc, imt.plants.astrom_hagglund()))
        columns = pd.DataFrame(columns)
    summary = {
        "plants": ("plant", "size"),
        "to SIMC": ("to SIMC", geometric_mean),
        "worst": ("to SIMC", "max"),
        "to our PID": ("to our PID", geometric_mean),
        "worst to PID": ("to our PID", "max"),
        **{key: (key, "sum") for key in ("over a bound", "unstable", "proved")},
        **{f"most {key}": (key, "max") for key in ("seconds", "PID seconds")},
    }
    groups = batch.plant.str[:2], batch.plant.map(lambda _: "all")
    table = pd.concat(batch.groupby(group).agg(**summary) for group in groups)
    losses = batch[(batch["to SIMC"] > 1) | (batch["to our PID"] > 1)]
    for part in (table, columns.set_index("plant"), losses if len(losses) else None):
        print("No losses." if part is None else part.to_string(float_format="{:.3g}".format), "\n")
    print(f"To BLT, geometric mean: {geometric_mean(columns['to BLT']):.3g}")
    broken = sum(part[["over a bound", "unstable"]].sum().sum() for part in (batch, columns))
    met = table.loc["all", "to SIMC"] <= 0.55 and table.loc["all", "worst"] <= 1
    return int(broken or not met or geometric_mean(columns["to BLT"]) > 0.5)


if __name__ == "__main__":
    sys.exit(main())
