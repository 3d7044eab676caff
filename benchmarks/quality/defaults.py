"""What `imc(model, dt)` gives with no options, on the catalogue and on the 133-plant batch.

Stability, offset and peak sensitivity are measured by python-control on the dense loop.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
import pandas as pd

import imctools as imt

SHARES = (0.37, 0.73, 1.13)  # of the suggested dt; each makes the delays fractional
SAMPLES = 2500


def cases():
    for name in imt.plants.names():
        plant = imt.plants.get(name)
        extra = (1, 0.5, 0.1) if name == "ogunnaike_ray" else ()
        for dt in (*(share * plant.suggested_dt for share in SHARES), *extra):
            yield name, plant, dt
    for name, plant in imt.plants.astrom_hagglund().items():
        effective_delay = imt.half_rule(plant).delay
        for samples in (1.3, 4.6, 17.2):
            yield f"batch {name[:2]}", plant, effective_delay / samples


def variation(plant, controller, setpoint):
    run = imt.simulate(plant, controller, SAMPLES * controller.dt, setpoint=setpoint, substeps=1)
    return np.max(run.total_variation_per_input / np.abs(np.atleast_2d(run.u)).max(axis=1))


def error(plant, controller):
    steps = np.eye(plant.noutputs)
    span = SAMPLES * controller.dt
    return sum(imt.simulate(plant, controller, span, setpoint=r, substeps=2).iae for r in steps)


def price(plant, controller):
    """The set-point error over that of the exact inverse, ringing or not, at the same bound."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            exact = imt.imc(plant, controller.dt, factorization="diagonal")
        except imt.DesignError:
            return np.nan
    return error(plant, controller) / error(plant, exact)


def measure(case):
    name, plant, dt = case
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        controller = imt.imc(plant, dt)
    seconds, p = time.perf_counter() - start, plant.noutputs
    sampled = imt.c2d(plant, dt)
    closed = ct.feedback(sampled * controller, np.eye(p))
    z = np.exp(1j * np.union1d(np.geomspace(1e-5, 3, 500), np.linspace(0.01, np.pi, 500)))
    loop = np.einsum("ijk,jlk->kil", sampled(z, squeeze=False), controller(z, squeeze=False))
    reachable = np.eye(p)
    if p > plant.ninputs:  # the least-squares steady state
        reachable = plant.dcgain() @ np.linalg.pinv(plant.dcgain())
    return {
        "plant": name,
        "decoupled": controller.settings["factorization"] == "diagonal",
        "stable": np.abs(closed.poles()).max() < 1,
        "offset": np.abs(closed.dcgain() - reachable).max(),
        "ms": np.linalg.norm(np.linalg.inv(np.eye(p) + loop), 2, axis=(1, 2)).max(),
        "variation": max(variation(plant, controller, step) for step in np.eye(p)),
        "together": variation(plant, controller, 1),
        "price": price(plant, controller),
        "warned": bool(caught),
        "seconds": seconds,
        "open_loop_unstable": plant.poles().real.max() > 0,
    }


def main():
    with ProcessPoolExecutor() as pool:
        runs = pd.DataFrame(pool.map(measure, cases()))
    worst = dict.fromkeys(["offset", "ms", "variation", "together", "price", "seconds"], "max")
    counts = dict.fromkeys(["decoupled", "stable", "warned"], "sum")
    table = runs.groupby("plant", sort=False).agg({"plant": "size"} | counts | worst)
    print(table.rename(columns={"plant": "designs"}).to_string(float_format="{:.3g}".format))
    met = runs.stable & (runs.offset < 1e-7) & (runs.variation <= 5) & (runs.together <= 5)
    met &= (runs.ms <= 1.6) | runs.open_loop_unstable
    print(f"\n{met.sum()} of {len(runs)} designs meet every target.")
    if not met.all():
        print(runs[~met].to_string())
    return int(not met.all())


if __name__ == "__main__":
    sys.exit(main())
