"""Standard errors, residual checks and warnings."""

import sys
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import imctools as imt

sys.path.insert(0, str(Path(__file__).parents[2]))  # the benchmarks are not installed

from benchmarks.quality import identification

LAG, TRUTH = imt.fopdt(2, 10, 3.4), {"gain": 2, "tau": 10, "delay": 3.4}
STEPS, PRBS = np.repeat([0.0, 1.0, -1.0, 0.0], 75), imt.prbs(400, clock=4, seed=1)
TWO = imt.prbs(500, inputs=2, clock=5, seed=1)


def doubted(message, test, *structure):
    with pytest.warns(imt.AccuracyWarning) as caught:
        fit = imt.fit(test, *structure)
    assert fit.warnings == tuple(str(one.message) for one in caught)
    assert message in " ".join(fit.warnings)
    return fit


@pytest.mark.filterwarnings("ignore::imctools.AccuracyWarning")
@pytest.mark.parametrize("pole", [0, 0.9])
def test_standard_errors_match_the_scatter(pole):
    clean, rng, scores = imt.open_loop(LAG, STEPS, 1.0).outputs, np.random.default_rng(0), []
    for _ in range(50):
        noise = lfilter([0.1 * np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(400))[100:]
        fit = imt.fit(imt.PlantTest(range(300), STEPS, clean + noise), "fopdt", at_rest=True)
        errors = fit.standard_error._asdict()
        scores.append([(getattr(fit, key) - TRUTH[key]) / errors[key] for key in TRUTH])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.3)
    assert (fit.checks.white < 0.01) == bool(pole)


@pytest.mark.filterwarnings("ignore::imctools.AccuracyWarning")
def test_drifting_noise_is_not_taken_for_a_start():
    rng = np.random.default_rng(0)
    tests = [identification.generated_test(rng, LAG, "step", 0.1, 0.98) for _ in range(15)]
    assert {imt.fit(test, "fopdt").notes for test in tests} == {("Took 'y[0]' to start at rest.",)}


def test_lags_and_a_dead_time_that_offset_each_other_do_not_widen_the_uncertainty():
    moves = np.repeat([0, 1, -1, 1, 0], 120)
    fit = imt.fit(imt.open_loop(imt.sopdt(2, 20, 12, 6), moves, 1.0, noise=0.1, seed=1), "sopdt")
    assert fit.uncertainty.tau < 3 * fit.standard_error.tau / fit.tau / 2
    assert fit.uncertainty.delay < 3 * fit.standard_error.delay / fit.delay
    # The ranges still hold the plant's sum of lags, and its dead time by the same reduction.
    lags = fit.tau + fit.tau2
    assert abs(32 / lags - 1) < fit.uncertainty.tau
    delay = fit.delay + fit.tau * fit.tau2 / lags
    assert abs(6 + 20 * 12 / 32 - delay) < fit.uncertainty.delay * fit.delay


def test_the_uncertainty_holds_the_plant_and_tunes():
    fit = imt.fit(imt.open_loop(LAG, STEPS, 1.0, noise=0.3, seed=1))
    for key, value in TRUTH.items():
        assert abs(value / getattr(fit, key) - 1) < getattr(fit.uncertainty, key) < 0.5
    assert imt.stability(LAG, imt.tune(fit.model, 1.0, uncertainty=fit.uncertainty)).stable


def test_a_cross_term_that_is_not_there_gets_no_dynamics_of_its_own():
    plant = imt.fopdt([[2, 0]], 10, 2.5)
    fit = imt.fit(imt.open_loop(plant, TWO, 1.0, noise=0.1, seed=1), "fopdt")
    assert fit.delay[0, 1] == pytest.approx(2.5, abs=0.2)
    assert abs(fit.gain[0, 1]) < fit.uncertainty.absolute_gain[0, 1] < 0.1
    assert fit.standard_error.tau[0, 0] > 0.05


def test_missing_dynamics_show_in_the_residual():
    test = imt.open_loop(imt.sopdt(2, 10, 8, 3), PRBS, 1.0, noise=0.01, seed=2)
    assert imt.fit(test, "fopdt").checks.independent < 1e-4
    assert min(imt.fit(test, "sopdt").checks) > 0.01


def test_a_short_test():
    test = imt.open_loop(imt.fopdt(2, 300, 3), STEPS[:150], 1.0, noise=0.02, seed=1)
    doubted("too short", test, "fopdt")


def test_no_response():
    noise = np.random.default_rng(0).standard_normal(400)
    doubted("does not stand out", imt.PlantTest(range(400), PRBS, noise))


def test_correlated_inputs():
    inputs = [TWO[0], TWO[0] + 0.1 * TWO[1]]
    test = imt.open_loop(imt.fopdt([[2, 1]], [[10, 4]], 2), inputs, 1.0, noise=0.1, seed=1)
    doubted("are correlated (0.99", test, "fopdt")


def test_a_coarse_sensor():
    rounded = np.round(imt.open_loop(0.7 * LAG, STEPS, 1.0, noise=0.02, seed=1).outputs)
    doubted("takes only 3 different values", imt.PlantTest(range(300), STEPS, rounded), "fopdt")


def test_a_misfit_is_not_taken_for_feedback():
    plant = imt.sopdt(2, 7, 7, 2) * imt.sopdt(1, 7, 7, 0)
    for seed in range(4):
        test = imt.open_loop(plant, imt.prbs(400, clock=6, seed=seed), 1.0)
        assert imt.fit(test, "underdamped").checks.open_loop > 0.001


def test_feedback():
    control = ct.ss([], [], [], 0.8, 1.0)
    load = lfilter([0.2], [1, -0.8], np.random.default_rng(0).standard_normal(400))
    run = imt.simulate(LAG, control, 399, setpoint=PRBS, output_load=load, substeps=1)
    fit = doubted("feedback", imt.PlantTest(run.time, run.u, run.y), "fir")
    assert fit.checks.open_loop < 1e-4


def test_measured_tests_match_their_references(plant_data):
    table = identification.measured(plant_data)
    assert table.met.all(), table


def test_the_gas_furnace_has_box_and_jenkins_delay(plant_data):
    test = imt.read_test(plant_data / "gas_furnace_series_j.csv", inputs=0, outputs=1, dt=9)
    fit = imt.fit(test, "correlation")
    assert fit.impulse.delay_samples == 3
    assert 18 <= fit.delay < 27


def test_the_two_heaters_cross_terms_are_doubted(plant_data):
    test = imt.read_test(plant_data / "tclab_two_heater_mimo.txt", inputs=[1, 2], outputs=[3, 4])
    fit = doubted("cross term from 'Heater 2' to 'Temperature 1' is poorly", test, "fopdt")
    assert fit.fit_percent.min() > 94
    auto = doubted("cross term from 'Heater 2' to 'Temperature 1' is poorly", test)
    assert np.abs(auto.model(1e-9j)).max() < 1  # in degC per %: neither heater integrates


@pytest.mark.filterwarnings("ignore::imctools.AccuracyWarning")
def test_the_gain_of_an_unsettled_response_has_the_interval_of_its_profile_likelihood():
    time = np.arange(300.0)

    def response(gain, tau):
        return gain * -np.expm1(-np.maximum(time - 50, 0) / tau)

    y = response(2, 500) + 0.04 * np.random.default_rng(1).standard_normal(300)
    test = imt.PlantTest(time, time >= 50, y)
    fit = imt.fit(test, "fopdt", at_rest=True, fixed={(0, 0): {"delay": 0}})

    def cost(gain):
        return min(np.var(y - response(gain, tau)) for tau in gain * np.linspace(150, 300, 600))

    high = fit.interval.gain[1]
    assert high - fit.gain > 1.3 * 1.96 * fit.standard_error.gain
    assert 300 * np.log(cost(high) / cost(fit.gain)) == pytest.approx(1.96**2, rel=0.35)
    assert f" to {high:.3g})" in str(fit)
