"""`diagnose` under a smooth load, and on records that are slower than the controller's scan."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import imctools as imt
from benchmarks.quality import operating_records as made
from benchmarks.quality.faulty_loops import faulty_loop, ultimate_factor

ROWS = 2400
SCANS_IN_A_ROW = 3
PROCESS = made.Process(2.0, (60.0, 6.0), 9.0)
BRISK = made.simc_pi(PROCESS, closed_loop=1.5)


def logged(seed, *, gain=1.0, step=0.0, valve=None):
    """Every third scan of a loop whose load has passed through two lags."""
    rng = np.random.default_rng(seed)
    scans = ROWS * SCANS_IN_A_ROW
    load = signal.lfilter([1], np.poly([0.999, 0.99]), rng.standard_normal(scans))
    record = made.run_loop(
        PROCESS,
        replace(BRISK, kc=gain * BRISK.kc),
        step * made.setpoint_steps(rng, scans),
        input_load=load / load.std(),
        noise=0.05 * rng.standard_normal(scans),
        valve=valve,
    )
    rows = slice(None, None, SCANS_IN_A_ROW)
    return imt.PlantTest(record.time[rows], record.op[rows], record.pv[rows], r=record.sp[rows])


def test_a_ringing_loop_is_not_blamed_on_a_load_that_has_no_peak():
    gain = ultimate_factor(PROCESS, BRISK) / 1.3
    assert imt.diagnose(logged(3, gain=gain, step=1.0)).cause == "too tight"


@pytest.mark.parametrize("seed", [0, 1])
def test_a_slow_loop_is_not_excused_by_a_long_dead_time_that_fits_the_load(seed):
    found = imt.diagnose(logged(seed, gain=0.1))
    assert found.cause in ("too slow", "unknown")
    assert found.delay is None or found.delay < 2 * PROCESS.half_rule()[1]


@pytest.mark.parametrize("seed", [0, 1])
def test_backlash_is_found_though_the_controller_saw_more_than_the_record(seed):
    found = imt.diagnose(logged(seed, valve=made.Valve(1.0)))
    assert found.cause == "backlash"
    assert found.band == pytest.approx(1.0, rel=0.3)


def test_a_quiet_loop_at_a_steady_set_point_clears_neither_its_valve_nor_its_dead_time():
    found = imt.diagnose(logged(1))
    assert (found.cause, found["valve"].level) == ("none", "note")
    assert found["minimum variance"].advice == "Give the dead time."


def test_another_loops_output_is_not_taken_for_feedback():
    own, other = logged(0), logged(1, gain=0.1)
    smooth = signal.lfilter([0.05], [1, -0.95], other.u)
    found = imt.diagnose(imt.PlantTest(own.time, smooth, own.y, r=own.r))
    assert found.cause == "unknown"
    assert "columns are one loop's" in found["cause"].advice


def test_a_chance_peak_that_neither_the_loop_nor_the_load_explains_is_no_oscillation():
    load = signal.lfilter([1], [1, -0.9], np.random.default_rng(114).standard_normal(600))
    record = made.run_loop(PROCESS, BRISK, np.zeros(600), load=load)
    found = imt.diagnose(imt.PlantTest(record.time, record.op, record.pv, r=record.sp))
    assert not found.oscillating
    assert found.cause != "disturbance"


@pytest.mark.parametrize("seed", [3089, 3215])
def test_a_sawtooth_from_outside_is_not_taken_for_chance(seed):
    loop = faulty_loop(seed)
    assert {"sawtooth", "set-point steps"} < {*loop.traits}
    record = loop.record
    found = imt.diagnose(imt.PlantTest(record.time, record.op, record.pv, r=record.sp))
    assert found.cause == "disturbance"
    assert found.period == pytest.approx(loop.period, rel=0.1)  # the first has only nine cycles
