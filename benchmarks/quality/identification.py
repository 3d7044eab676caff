"""How well `fit` does: on measured tests, without noise, in its intervals, and for control.

    python -m benchmarks.quality.identification [FOLDER] [--only PART] [--runs N]

FOLDER holds the measured files that docs/quality.md lists. Generated tests come from `open_loop`,
which samples the plant exactly and shares no code with `fit`.
"""

import argparse
import sys
import warnings
from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import imctools as imt

# The reference is the least simulation error from 40 starts: gain, tau, delay and fit in %.
MEASURED = {
    "tclab_step_kantor.csv": (
        {"time": "Time", "inputs": "Q1", "outputs": "T1"},
        (0.687, 146, 19.3, 97.2),
    ),
    "arduino_heater_steps_noheader.csv": (
        {"time": 0, "inputs": 1, "outputs": 2},
        (0.361, 138, 14.2, 96.5),
    ),
    "pytunelogix_prc_reverse.csv": ({"dt": 0.1}, (-2.95, 69.2, 80.3, 96.4)),
    "gas_furnace_series_j.csv": ({"dt": 9, "inputs": 0, "outputs": 1}, (-3.28, 21.8, 20.0, 92.3)),
    "daisy_hair_dryer.dat": ({"dt": 0.08, "inputs": 0, "outputs": 1}, (0.960, 0.373, 0.221, 86.0)),
    "daisy_heating_system.dat": (
        {"time": 0, "inputs": 1, "outputs": 2, "u_before": 6},
        (19.6, 68.4, 0, 85.9),
    ),
}
FIRST_HALF = ("gas_furnace_series_j.csv", "daisy_hair_dryer.dat")
STRUCTURES = ("fopdt", "sopdt", "underdamped", "sopdt_zero", "integrating")
SIGNALS = ("step", "steps", "prbs")
NOISES = {"white": 0.0, "coloured": 0.9, "slow": 0.98}  # the pole that filters white noise
ROWS = 600
s = ct.tf("s")


def random_plant(rng, structure):
    """A plant whose times suit a test of `ROWS` samples at dt=1, and its parameters."""
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)
    tau, delay = 10 ** rng.uniform(0.5, 1.6), rng.uniform(0.5, 30)
    tau2, damping = tau * rng.uniform(0.25, 0.8), rng.uniform(0.15, 0.7)
    lead = tau * rng.choice([rng.uniform(-1.5, -0.3), rng.uniform(1.5, 3)])
    rational, own = {
        "fopdt": (1 / (tau * s + 1), {}),
        "sopdt": (1 / (tau * s + 1) / (tau2 * s + 1), {"tau2": tau2}),
        "underdamped": (1 / (tau**2 * s**2 + 2 * damping * tau * s + 1), {"damping": damping}),
        "sopdt_zero": ((lead * s + 1) / (tau * s + 1) / (tau2 * s + 1), {"lead": lead}),
        "integrating": (1 / s / (tau * s + 1), {}),
    }[structure]
    return imt.with_delay(gain * rational, delay), {"gain": gain, "tau": tau, "delay": delay} | own


def generated_test(rng, plant, signal, noise=0.0, pole=0.0):
    """A test at an operating point. The noise is a share of the output's standard deviation."""
    u = {
        "step": np.repeat([0, 1], [ROWS // 6, ROWS - ROWS // 6]),
        "steps": np.repeat([0, 1, 1, -1, -1, 0.5, 0.5, 0], ROWS // 8),
        "prbs": imt.prbs(ROWS, clock=10, seed=int(rng.integers(2**31))),
    }[signal]
    y = imt.open_loop(plant, 20 + u, 1.0, u0=20, y0=50).outputs
    colour = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(2 * ROWS))[ROWS:]
    return imt.PlantTest(np.arange(ROWS), 20 + u, y + noise * y.std() * colour)


def measured(folder):
    rows = []
    for name, (columns, (*reference, percent)) in MEASURED.items():
        test = imt.read_test(folder / name, **columns)
        fit = imt.fit(test.split()[0] if name in FIRST_HALF else test, "fopdt")
        found = np.array([fit.gain, fit.tau, fit.delay])
        off = np.max(np.abs(found - reference) / [abs(one) or fit.tau for one in reference])
        met = off <= 0.05 and fit.fit_percent >= percent - 0.3
        rows.append([name, *found, 100 * off, fit.fit_percent, percent, met])
    columns = ["file", "gain", "tau", "delay", "off %", "fit %", "reference", "met"]
    return pd.DataFrame(rows, columns=columns)


def exact(runs):
    """Without noise, "auto" must find the structure, and its parameters to 0.1 %."""
    rng, rows = np.random.default_rng(1), []
    for structure in STRUCTURES:
        errors = []
        for k in range(runs // 5):
            plant, truth = random_plant(rng, structure)
            fit = imt.fit(generated_test(rng, plant, SIGNALS[k % 3]))
            error = max(abs(getattr(fit, key) / value - 1) for key, value in truth.items())
            errors.append(error if fit.structure == structure else np.inf)
        rows.append([structure, len(errors), max(errors), max(errors) <= 1e-3])
    return pd.DataFrame(rows, columns=["structure", "runs", "worst error", "met"])


def coverage(runs):
    """The percentage of 95 % intervals that hold the truth, at 10 % noise."""
    rng, rows = np.random.default_rng(2), []
    for structure, signals in (("fopdt", SIGNALS), ("sopdt", ["prbs"])):
        for signal in signals:
            for colour, pole in NOISES.items():
                hits = []
                for _ in range(runs):
                    plant, truth = random_plant(rng, structure)
                    fit = imt.fit(generated_test(rng, plant, signal, 0.1, pole), structure)
                    ends = fit.interval._asdict()
                    hits.append({k: ends[k][0] <= truth[k] <= ends[k][1] for k in truth})
                held = 100 * pd.DataFrame(hits).mean()
                case = {"structure": structure, "signal": signal, "noise": colour}
                rows.append({**case, **held, "met": held.min() >= 90})
    return pd.DataFrame(rows)


def control(runs):
    """From a test with 10 % noise through "auto" to a controller, and its loop on the true plant.

    `tune` takes the fit's uncertainty. `imc` ignores it, and is there for comparison.
    """
    rng, rows = np.random.default_rng(3), []
    for k in range(runs // 2):
        structure, colour = STRUCTURES[k % 5], ("white", "coloured")[k % 2]
        plant, _ = random_plant(rng, structure)
        fit = imt.fit(generated_test(rng, plant, SIGNALS[k % 3], 0.1, NOISES[colour]))
        for design in (imt.tune, imt.imc):
            try:
                loop = imt.margins(plant, design(fit.model, 1.0))
                peak = loop.ms if loop.stable else np.inf
            except imt.DesignError:
                peak = np.nan
            rows.append((design.__name__, peak, fit.structure == structure))
    table = pd.DataFrame(rows, columns=["design", "ms", "found"]).groupby("design", sort=False)
    table = table.agg(
        runs=("found", "size"),
        true_structure=("found", "sum"),
        refused=("ms", lambda peaks: peaks.isna().sum()),
        stable=("ms", lambda peaks: np.isfinite(peaks).sum()),
        median_ms=("ms", "median"),
        worst_ms=("ms", "max"),
    )
    met = (table.stable >= 0.99 * table.runs).astype("boolean").drop("imc")
    return table.assign(met=met).reset_index()


def main():
    parts = {"measured": measured, "exact": exact, "coverage": coverage, "control": control}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="of the measured files")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--runs", type=int, default=200)
    arguments, met = parser.parse_args(), True
    warnings.simplefilter("ignore", imt.AccuracyWarning)
    for name in arguments.only:
        if name == "measured" and arguments.folder is None:
            print("No folder was given, so the measured files are left out.\n")
            continue
        table = parts[name](arguments.folder if name == "measured" else arguments.runs)
        print(name, table.to_string(index=False, float_format="{:.4g}".format), "", sep="\n")
        met &= table.met.all()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
