"""Fits under feedback. The records come from a generator that shares no code with `fit`."""

import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import imctools as imt
from benchmarks.quality import operating_records as records
from benchmarks.quality.closed_loop import LOADS, SAMPLES, loop_record
from imctools.identification.noise_model import NoiseModel, Whitening, predictable

pytestmark = pytest.mark.filterwarnings("ignore::imctools.AccuracyWarning")

ROWS = np.arange(1000)
STEPS = np.searchsorted([150, 380, 590, 820], ROWS) % 2.0
LAG = records.Process(2.0, (20.0,), 5.4)
PI = records.simc_pi(LAG, closed_loop=2)


def loop(process=LAG, pid=PI, setpoint=STEPS, size=0.05, noise=0.02, load=0.0, **options):
    rng = np.random.default_rng(3)
    load = load + records.drifting_load(rng, len(setpoint), size)
    noise = noise * rng.standard_normal(len(setpoint))
    return records.run_loop(process, pid, setpoint, load=load, noise=noise, **{"op0": 40} | options)


def fitted(record, structure="fopdt", **signals):
    return imt.fit(imt.PlantTest(record.time, record.op, record.pv, **signals), structure)


def assert_holds_the_plant(fit, rtol=0.12):
    for name, value in {"gain": 2, "tau": 20, "delay": 5.4}.items():
        assert getattr(fit, name) == pytest.approx(value, rel=rtol)
        assert getattr(fit, name) == pytest.approx(value, abs=3 * getattr(fit.standard_error, name))


def reasons_at(fit, *times):
    return [next(one.reason for one in fit.stretches if one.start <= t <= one.stop) for t in times]


@pytest.fixture(scope="module")
def usual():
    record = loop(size=0.1)
    return record, fitted(record, "auto", r=record.sp)


def test_a_loop_under_a_drifting_load(usual):
    _, fit = usual
    assert (fit.structure, fit.quality, fit.backlash) == ("fopdt", "good", 0)
    assert_holds_the_plant(fit)
    assert (fit.running_pid.kc, fit.running_pid.ti) == pytest.approx((PI.kc, PI.ti), rel=1e-3)
    assert "integral time 20" in str(pickle.loads(pickle.dumps(fit)))
    assert 5.4 < fit.lookahead < 20
    assert fit.score(fit.test) == pytest.approx(fit.fit_percent, abs=0.5)
    assert imt.margins(imt.fopdt(2, 20, 5.4), imt.imc(fit, 1.0, ms=1.6)).ms < 1.8


def test_feedback_is_found_without_a_set_point_and_in_any_units(usual):
    record, fit = usual
    other = imt.fit(imt.PlantTest(record.time / 60, 1e3 * record.op - 7, -1e-4 * record.pv + 2))
    found = [other.gain * -1e7, other.tau * 60, other.delay * 60]
    assert_allclose(found, [fit.gain, fit.tau, fit.delay], rtol=0.01)


def test_the_bands_hold_the_step_response(usual):
    time, response, low, high = usual[1].step_responses(np.arange(100))
    truth = 2 * -np.expm1(-np.maximum(time - 5.4, 0) / 20)
    assert (np.abs(truth - response) <= 1.5 * (high - response) + 1e-9).all()
    assert_allclose(high[0, 0, -1] - low[0, 0, -1], np.ptp(usual[1].interval.gain), rtol=0.25)


def test_whitening_gives_the_exact_likelihood_of_a_broken_record():
    noise = NoiseModel(1, (1.2, 0.9, -0.3))
    left, right = noise.polynomials()
    v = np.random.default_rng(0).standard_normal(60).cumsum()
    counted = predictable(np.ones(60, bool), np.arange(60) == 25)
    autocovariance = np.pad(np.correlate(right, right, "full")[2:], (0, 57))
    covariance = toeplitz(autocovariance)[np.ix_(counted, counted)]
    averages = lfilter(left, 1, v)[counted]
    scale = np.linalg.det(covariance) ** (1 / counted.sum())
    whitened = Whitening(noise, counted)(np.array([v, v + 100 * (np.arange(60) >= 25)]))
    assert_allclose(
        np.sum(whitened**2, 1), scale * averages @ np.linalg.solve(covariance, averages)
    )


@pytest.mark.parametrize(
    ("structure", "process", "pid"),
    [
        ("integrating", records.Process(0.05, (), 6.3, integrating=True), records.Pid(1.2, 70)),
        ("unstable", records.Process(-1.5, (-40.0,), 4.2), records.Pid(2.6, 50)),
    ],
)
def test_a_plant_that_does_not_settle(structure, process, pid, tmp_path):
    load = records.drifting_load(np.random.default_rng(1), len(ROWS), 0.03)
    fit = fitted(loop(process, pid, size=0, input_load=load), "auto")
    assert (fit.structure, fit.quality) == (structure, "good")
    imt.save(fit, tmp_path / "model.toml")
    omega = np.array([0.01, 0.1])
    assert_allclose(
        imt.load(tmp_path / "model.toml")(1j * omega), process.response(omega), rtol=0.1
    )


def test_a_first_order_fit_of_a_clean_loop_of_higher_order_keeps_the_gain():
    fit = fitted(loop(records.Process(2.0, (20.0, 8.0, 4.0, 2.0), 2.0), size=0, noise=0.005))
    assert (fit.gain, fit.backlash) == pytest.approx((2, 0), rel=0.02)


def test_two_interacting_loops():
    gains, lags, delays = [[2, -1], [0.8, 1.5]], [[12, 20], [15, 8]], [[2, 5], [6, 3]]
    pi = [ct.ss(ct.tf([kc * 1.1, -kc], [1, -1], 1)) for kc in (0.6, 0.5)]
    rng = np.random.default_rng(0)
    load = np.array([records.drifting_load(rng, 700, 0.03) for _ in pi])
    setpoint = np.array([STEPS[:700], STEPS[100:800]])
    plant = imt.fopdt(gains, lags, delays)
    run = imt.simulate(plant, ct.append(*pi), 699, setpoint=setpoint, output_load=load, substeps=1)
    fit = imt.fit(imt.PlantTest(run.time, run.u, run.y), "fopdt")
    assert_allclose([fit.gain, fit.tau, fit.delay], [gains, lags, delays], rtol=0.2)


def two_heaters(seed):
    """Two coupled heaters under a PI and a relay, and the second's rounded temperature.

    Its gains are 0.1 and 0.3, behind a sensor's lag of 140. The first loop starts at time 100.
    """
    rng = np.random.default_rng(seed)
    heaters, sensors, integral, u, y = np.zeros(2), np.zeros(2), 0.0, [], []
    for time in range(400):
        read = np.floor((sensors + 0.04 * rng.standard_normal(2)) / 0.32) * 0.32
        error = (21 - read[0]) * (time >= 100)
        integral += error / 110
        u.append([np.clip(4.5 * (error + integral), 0, 100), 100.0 * (read[1] < 19)])
        y.append(read[1])
        for _ in range(5):
            exchange = (heaters[::-1] - heaters) / 100
            sensors = sensors + (heaters - sensors) / 140 / 5
            heaters = heaters + (u[-1] * np.array([0.035, 0.0175]) - heaters / 20 + exchange) / 5
    return imt.PlantTest(range(400), np.transpose(u), y, u_before=[0, 0])


@pytest.mark.parametrize("seed", [2, 5], ids=["a false minimum", "noise with no slow part"])
def test_a_cross_term_that_the_record_barely_shows_is_doubted_and_its_interval_holds(seed):
    fit = imt.fit(two_heaters(seed), "sopdt")
    low, high = fit.interval.gain
    assert 0 < low[0, 0] < 0.1 < high[0, 0]
    assert fit.gain[0, 1] == pytest.approx(0.3, rel=0.15)
    assert fit.quality != "good"
    assert any("cross term from 'u[0]'" in warning for warning in fit.warnings)


def test_a_measured_disturbance_gets_a_model_and_is_not_manipulated(tmp_path):
    d = lfilter([0.1], [1, -0.9], np.random.default_rng(5).standard_normal(len(ROWS)))
    effect = imt.open_loop(imt.fopdt(-1.5, 10, 3), d, 1.0).outputs
    fit = fitted(loop(load=effect), d=d, disturbances="feed")
    assert_holds_the_plant(fit)
    imt.save(fit, tmp_path / "model.toml")
    for model in (fit.model, imt.load(tmp_path / "model.toml")):
        assert (model.shape, model.disturbance_model.input_labels) == ((1, 1), ["feed"])
        assert model.disturbance_model(0.1j) == pytest.approx(imt.fopdt(-1.5, 10, 3)(0.1j), rel=0.1)


def test_a_slow_analyser_beside_a_set_point():
    record = loop()
    fit = fitted(replace(record, pv=np.where(ROWS % 12, np.nan, record.pv)), r=record.sp)
    assert fit.quality != "unusable"
    assert (fit.gain, fit.tau + fit.delay) == pytest.approx((2, 25.4), rel=0.15)


def test_backlash_is_allowed_for():
    fit = fitted(loop(valve=records.Valve(band=0.2)))
    assert fit.backlash == pytest.approx(0.2, rel=0.25)
    assert_holds_the_plant(fit)


def with_wide_backlash(seed):
    """A plant of higher order behind a backlash of 0.3 to 0.8 of a step, and its fit."""
    rng = np.random.default_rng([77, seed])
    process = records.random_process(rng)
    valve = records.Valve(band=rng.uniform(0.3, 0.8) / abs(process.gain))
    shape, share = ("rough", 0.5) if seed % 2 else ("smooth", 1.0)
    load = LOADS[shape](rng, SAMPLES, share * rng.uniform(0.05, 0.15))
    record = loop_record(rng, process, load, valve=valve)
    return process, valve, fitted(record, r=record.sp)


def test_a_wide_backlash_is_not_taken_for_dead_time():
    process, valve, fit = with_wide_backlash(11)
    assert (fit.gain, fit.backlash) == pytest.approx((process.gain, valve.band), rel=0.25)


def test_backlash_that_the_record_only_suggests_is_named_and_widens_the_interval():
    process, _, fit = with_wide_backlash(20)
    assert fit.backlash == 0
    assert abs(fit.gain - process.gain) > 3 * fit.standard_error.gain
    assert fit.interval.gain[0] < process.gain < fit.interval.gain[1]
    assert "may have a backlash" in fit.warnings[0]


def test_moves_in_manual_are_found_and_the_quiet_rest_is_left_out():
    manual = np.select([ROWS < 500, ROWS < 580, ROWS < 660], [np.nan, 0.6, -0.4], np.nan)
    record = loop(setpoint=0 * STEPS, manual=manual)
    fit = fitted(record, automatic=record.automatic)
    assert_holds_the_plant(fit)
    assert reasons_at(fit, 50, 600) == ["no excitation", ""]


def test_saturation_and_a_shut_down_are_left_out():
    manual = np.where((ROWS > 900) & (ROWS < 980), -2.0, np.nan)
    setpoint = STEPS + 4 * ((ROWS > 430) & (ROWS < 500))
    record = loop(setpoint=setpoint, manual=manual, op0=2, limits=(0, 3.2))
    flow = np.where(np.isnan(manual), record.pv, -7 + record.pv / 100)  # the pump has stopped
    fit = imt.fit(imt.PlantTest(ROWS, record.op, flow)[:980], "fopdt", u_before=2)
    assert reasons_at(fit, 300, 470, 940) == ["", "saturation", "shut-down"]
    assert np.isnan(fit.residual[[470, 940]]).all()
    assert "for shut-down, at time 901 to 979" in " ".join(fit.notes)
    assert_holds_the_plant(fit)


@pytest.mark.parametrize("where", ["load", "input_load"])
def test_an_upset_is_left_out(where):
    fit = fitted(loop(**{where: 1.2 * (ROWS > 700)}))
    assert reasons_at(fit, 708) == ["an upset"]
    assert_holds_the_plant(fit)


def test_a_slow_loop_that_is_sampled_fast_and_rounded():
    setpoint = np.repeat(STEPS, 12)
    load = np.interp(np.arange(len(setpoint)) / 12, ROWS, loop(setpoint=0 * STEPS).pv)
    record = loop(setpoint=setpoint, size=0, load=load, dt=1 / 12)
    fit = fitted(replace(record, pv=np.round(record.pv / 0.05) * 0.05))
    assert_holds_the_plant(fit)
    assert "on means of" in " ".join(fit.notes)


@pytest.mark.parametrize(
    "valve", [None, records.Valve(band=0.5, jump=0.4)], ids=["sound", "sticky"]
)
def test_no_excitation_is_named_and_reaches_a_design(valve):
    fit = fitted(loop(setpoint=0 * STEPS, valve=valve, input_load=0.3 * (valve is not None)))
    assert fit.quality == "unusable"
    assert [text[:22] for text in fit.warnings] == ["There is no excitation"]
    with pytest.warns(imt.DesignWarning, match="unusable fit. There is no excitation"):
        imt.imc(fit, 1.0, filter_time=10 * fit.delay + 100)


def test_compression_to_a_reading_in_each_response_time_is_allowed_for():
    record = loop()
    fit = fitted(replace(record, pv=records.interpolated(record.pv, 0.03)), r=record.sp)
    assert fit.quality == "good"
    assert "to be compressed" in " ".join(fit.notes)
    assert_holds_the_plant(fit)


def test_heavy_compression_is_named():
    record = loop()
    fit = fitted(replace(record, pv=records.interpolated(record.pv, 0.1)), r=record.sp)
    assert fit.quality != "good"
    assert "'y[0]' is compressed" in fit.warnings[0]
    assert all(one.reason != "an upset" for one in fit.stretches)
    assert fit.gain == pytest.approx(2, rel=0.15)


def test_compression_that_leaves_only_a_few_lines_is_named_too():
    record = loop()
    kept = [0, 160, 200, 390, 430, 600, 640, 830, 999]
    coarse = replace(record, pv=np.interp(ROWS, kept, record.pv[kept]))
    fit = fitted(coarse, r=record.sp)
    assert fit.quality != "good"
    assert any("'y[0]' is compressed" in warning for warning in fit.warnings)
    assert imt.diagnose(fit.test).compressed


def test_one_step_that_a_load_could_imitate_is_unusable():
    level = records.Process(0.05, (), 2.0, integrating=True)
    load = 0.5 * np.sin(ROWS / 40) * (ROWS > 450)
    record = loop(level, records.Pid(1, 40), 1.0 * (ROWS > 500), size=0, input_load=load)
    fit = fitted(record, "integrating", r=record.sp)
    assert fit.quality == "unusable"
    assert "only once" in fit.warnings[0]


def test_on_off_control_from_a_cold_start():
    A, newer, _, C, _ = records.Process(0.3, (60.0, 10.0), 0.0).sampled(1.0)
    rng, state, u, y = np.random.default_rng(0), np.zeros(2), [], []
    for _ in range(250):
        y.append(C @ state + 0.05 * rng.standard_normal())
        u.append(100.0 * (y[-1] < 15))
        state = A @ state + newer * u[-1]
    fit = imt.fit(imt.PlantTest(range(250), u, y, u_before=0))
    assert (fit.structure, fit.quality) == ("sopdt", "good")
    assert_allclose([fit.gain, fit.tau, fit.tau2], [0.3, 60, 10], rtol=0.05)


def test_a_measured_flow_loop_has_the_gain_of_its_plateaus(plant_data):
    fit = imt.fit(imt.read_test(plant_data / "pronto_flow_loop.csv"))
    assert 1.55 < fit.gain < 1.71
    assert reasons_at(fit, 2500, 3500, 7000, 14000) == ["", *["shut-down"] * 3]
