"""`tune` on the 133-plant batch and on the catalogue's columns, measured by `promise.py`.

Name studies to run only those: `defaults`, `simc`, `columns` or `blt`.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import imctools as imt

from .promise import Check

GAIN, DELAY = 0.2, 0.25  # the errors of a single loop
BLT = {  # dt, then Luyben's gains and integral times
    "wood_berry": (0.5, [0.375, -0.075], [8.29, 23.6]),
    "vinante_luyben": (0.1, [-1.07, 1.97], [7.1, 2.58]),
    "wardle_wood": (1.0, [27.4, -13.3], [41.4, 52.9]),
    "ogunnaike_ray": (0.5, [1.51, -0.295, 2.63], [16.4, 18, 6.61]),
}
COLUMNS = [*BLT, "wood_berry_unbalanced", "tyreus_3x3", "shell_3x3", "skogestad_lv"]


def timed_tune(plant, **specification):
    """The controller, the CPU time, and whether a default yielded."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        controller = imt.tune(plant, **specification)
    yielded = any("yield" in str(warning.message) for warning in caught)
    return controller, time.process_time() - start, yielded


def by_default(name):
    """The default IMC on a plant of the batch, against the best PID under the same promises."""
    plant = imt.plants.astrom_hagglund()[name]
    (imc, seconds, yielded), (pid, pid_seconds, _) = (
        timed_tune(plant),
        timed_tune(plant, method="pid"),
    )
    ours, theirs = Check(plant, imc), Check(plant, pid)
    dead_time = imt.half_rule(plant).delay
    return {
        "plant": name,
        "ms": max(ours.ms(), theirs.ms()),
        "worst ms": max(check.worst_ms(GAIN, DELAY)[0] for check in (ours, theirs)),
        "unstable": sum(not ours.is_stable(1, stretch) for stretch in np.linspace(0.5, 1.5, 21)),
        "yielded": yielded,
        "flagged": bool(imt.review(plant, imc).flagged),
        "proved": imc.info["reached"]["proved"],
        "to PID": ours.load_error() / theirs.load_error(),
        "delay margin": ours.delay_margin() / dead_time,
        "PID's margin": theirs.delay_margin() / dead_time,
        "seconds": seconds,
        "PID seconds": pid_seconds,
    }


def against_simc(name):
    """IMC and PI with the nominal peak, the worst peak and the noise gain of SIMC's PI."""
    plant = imt.plants.astrom_hagglund()[name]
    dead_time = imt.half_rule(plant).delay
    dt = dead_time / 8
    simc = Check(plant, imt.simc(plant).discrete(dt))
    # Where SIMC's noise gain is that at rest, which every loop without offset has, a bound at
    # exactly that value leaves the search no room.
    least_noise = 1.01 / abs(plant.dcgain())
    bounds = {
        "ms": simc.ms(),
        "worst_ms": simc.worst_ms(GAIN, DELAY)[0],
        "noise_gain": max(simc.noise_gain(), least_noise),
    }
    ours = Check(plant, imt.tune(plant, dt, **bounds))
    reached = ours.ms(), ours.worst_ms(GAIN, DELAY)[0], ours.noise_gain()
    return {
        "plant": name,
        "over a bound": any(np.greater(reached, list(bounds.values()))),
        "to SIMC": ours.load_error() / simc.load_error(),
        "delay margin": ours.delay_margin() / dead_time,
        "SIMC's margin": simc.delay_margin() / dead_time,
    }


def scaled_check(plant, controller, tuned):
    return Check(plant, controller, tuned.info["output_range"], tuned.info["input_range"], 600)


def column(name, scale):
    """The default IMC on a column, against separate PID loops under the same promises."""
    plant = imt.plants.get(name)
    imc, seconds, yielded = timed_tune(plant, scale=scale)
    pid = timed_tune(plant, method="pid", scale=scale)[0]
    ours = scaled_check(plant, imc, imc)
    by_input = bool(np.any(imc.info["asked"]["uncertainty"].actuator))
    worst, factors = ours.worst_ms(0.1, DELAY, by_input=by_input)
    draws = np.random.default_rng(7).choice([-1, 1], (60, 2, len(ours.elements)))
    if by_input:
        draws[:, 0] = np.tile(draws[:, 0, : plant.ninputs], plant.noutputs)
    plants = [factors, *(1 + draws * [[0.1], [DELAY]])]
    errors = [
        (scaled_check(plant, one, imc) if scale else Check(plant, one)).load_error()
        for one in (imc, pid)
    ]
    return {
        "plant": name,
        "scale": str(scale),
        "worst ms": worst,
        "unstable": sum(not ours.is_stable(*pair) for pair in plants),
        "yielded": yielded,
        "to PID": errors[0] / errors[1],
        "seconds": seconds,
    }


def against_blt(name):
    """IMC with the nominal peak, the worst peak and the noise gain of BLT's loops, all scaled."""
    plant, (dt, kc, ti) = imt.plants.get(name), BLT[name]
    lead = 1 + dt / np.array(ti)
    units = imt.tune(plant, dt, method="pi", scale="auto")
    blt = scaled_check(plant, imt.velocity_pi(kc * lead, 1 / lead, dt), units)
    bounds = {
        "ms": blt.ms(),
        "worst_ms": blt.worst_ms(0.1, DELAY)[0],
        "noise_gain": blt.noise_gain(),
    }
    errors = imt.Uncertainty(gain=0.1, delay=DELAY)
    tuned = imt.tune(plant, dt, scale="auto", uncertainty=errors, **bounds)
    ours = scaled_check(plant, tuned, units)
    reached = ours.ms(), ours.worst_ms(0.1, DELAY)[0], ours.noise_gain()
    over = any(np.greater(reached, list(bounds.values())))
    return {
        "plant": name,
        **bounds,
        "over a bound": over,
        "to BLT": ours.load_error() / blt.load_error(),
    }


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def show(table):
    print(table.to_string(float_format="{:.4g}".format), "\n", flush=True)


def by_family(rows, **summary):
    """Show a summary for each family of the batch and for all of it, and return the last."""
    groups = rows.plant.str[:2], rows.plant.map(lambda _: "all")
    table = pd.concat(
        rows.groupby(group).agg(plants=("plant", "size"), **summary) for group in groups
    )
    show(table)
    return table.loc["all"]


def defaults_study(pool):
    rows = pd.DataFrame(pool.map(by_default, imt.plants.astrom_hagglund()))
    total = by_family(
        rows,
        **{key: (key, "max") for key in ("ms", "worst ms", "seconds", "PID seconds")},
        **{key: (key, "sum") for key in ("unstable", "yielded", "flagged", "proved")},
        **{key: (key, "min") for key in ("delay margin", "PID's margin")},
        to_pid=("to PID", geometric_mean),
        worst_to_pid=("to PID", "max"),
    )
    show(rows[(rows["to PID"] > 0.97) | rows.flagged | (rows.unstable > 0)])
    is_kept = total.ms <= 1.6 and total["worst ms"] <= 2.5 and not total.unstable + total.yielded
    return is_kept and total.to_pid <= 0.85 and total.worst_to_pid <= 1


def simc_study(pool):
    rows = pd.DataFrame(pool.map(against_simc, imt.plants.astrom_hagglund()))
    total = by_family(
        rows,
        over=("over a bound", "sum"),
        to_simc=("to SIMC", geometric_mean),
        worst_to_simc=("to SIMC", "max"),
        **{
            f"{how} {key}": (key, how)
            for key in ("delay margin", "SIMC's margin")
            for how in ("min", "median")
        },
    )
    return not total.over and total.worst_to_simc <= 1


def columns_study(pool):
    scales = [None, "auto"] * len(COLUMNS)
    rows = pd.DataFrame(pool.map(column, np.repeat(COLUMNS, 2).tolist(), scales))
    show(rows.set_index("plant"))
    is_kept = rows["worst ms"].max() <= 3 and not rows.unstable.any() and not rows.yielded.any()
    return is_kept and rows["to PID"].max() < 1


def blt_study(pool):
    rows = pd.DataFrame(pool.map(against_blt, BLT))
    show(rows.set_index("plant"))
    return not rows["over a bound"].any() and rows["to BLT"].max() < 1


STUDIES = {
    "defaults": defaults_study,
    "simc": simc_study,
    "columns": columns_study,
    "blt": blt_study,
}


def main(names):
    with ProcessPoolExecutor() as pool:
        missed = [name for name in names or STUDIES if not STUDIES[name](pool)]
    print(f"Missed: {missed}" if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
