"""A system that is made from others keeps their unit of time.

The truth is the same process stated in seconds, with no unit, put through the same operation.
"""

import copy
import json
import pickle
from dataclasses import astuple, replace

import control as ct
import numpy as np
import pytest

import imctools as imt

BLOCK = imt.PIDBlock(scan=6)
SIGNALS = {"inputs": "u", "outputs": "y"}
IN_SECONDS = imt.fopdt(2, 600, 180, **SIGNALS)
IN_MINUTES = imt.Plant(
    imt.fopdt(2, 10, 3, **SIGNALS), time_unit="min", units={"y": "K"}, description="An oven"
)


def lag(time):
    return ct.tf(1, [time, 1])


def diagram(G, minute):
    valve = imt.DelaySystem(0.1 * lag(minute), inputs="e", outputs="u")
    return imt.interconnect(
        [valve, G.with_io_delay(0), ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y"
    )


def with_disturbance(G, minute):
    return imt.Plant(G, disturbance_model=imt.sopdt(1, 20 * minute, 2 * minute, 5 * minute))


def nonlinear(G, minute):
    return imt.NonlinearPlant(G.with_io_delay(0).to_ss(), delay=3 * minute)


# Each takes the model and the length of a minute in its unit, and gives a single loop.
OPERATIONS = {
    "gain": lambda G, minute: 1.2 * G,
    "gain on the right": lambda G, minute: G * 1.2,
    "matrix": lambda G, minute: np.array([[1.2]]) @ G,
    "negative": lambda G, minute: -G,
    "product": lambda G, minute: G * lag(minute),
    "product on the right": lambda G, minute: lag(minute) * G,
    "dead time": lambda G, minute: imt.delay(minute) * G,
    "sum": lambda G, minute: imt.fopdt(1, 10 * minute, 3 * minute) + G,
    "difference": lambda G, minute: G - imt.fopdt(1, 10 * minute, 3 * minute),
    "quotient": lambda G, minute: G / 2,
    "divisor": lambda G, minute: imt.sopdt(1, 10 * minute, minute, 4 * minute) / G,
    "power": lambda G, minute: G**2,
    "with_delay": lambda G, minute: imt.with_delay(G, minute),
    "with_io_delay": lambda G, minute: G.with_io_delay(minute),
    "feedback": lambda G, minute: imt.feedback(G.with_io_delay(0), 0.1),
    "feedback method": lambda G, minute: G.with_io_delay(0).feedback(0.1),
    "feedback path": lambda G, minute: imt.feedback(0.01 * lag(90 * minute), G.with_io_delay(0)),
    "control.series": lambda G, minute: ct.series(G, lag(minute)),
    "combine": lambda G, minute: imt.combine([[lag(minute), G]])[0, 1],
    "append": lambda G, minute: imt.append(1, G)[1, 1],
    "append method": lambda G, minute: imt.delay(minute).append(G)[1, 1],
    "interconnect": diagram,
    "loop_transfer": lambda G, minute: diagram(G, minute).loop_transfer("u"),
    "minreal": lambda G, minute: imt.minreal(G),
    "renamed": lambda G, minute: imt.DelaySystem(G, inputs="fuel"),
    "Plant": lambda G, minute: imt.Plant(2 * G),
    "copy": lambda G, minute: copy.deepcopy(2 * G),
    "pickle": lambda G, minute: pickle.loads(pickle.dumps(2 * G)),
    "half_rule": lambda G, minute: imt.half_rule(G * lag(minute)).model,
    "changed half_rule": lambda G, minute: replace(imt.half_rule(G), gain=3).model,
    "draw": lambda G, minute: imt.Uncertainty(gain=0.2, tau=0.2, delay=0.2).draw(G, 1)[0],
    "corners": lambda G, minute: imt.Uncertainty(tau=0.2).corners(G)[0],
    "listed": lambda G, minute: imt.Uncertainty(models=[imt.fopdt(1, minute, minute)]).corners(G)[
        -1
    ],
    "disturbance_model": lambda G, minute: with_disturbance(G, minute).disturbance_model,
    "linearize": lambda G, minute: nonlinear(G, minute).linearize(),
    "sensitivities": lambda G, minute: imt.sensitivities(G.with_io_delay(0), 0.1).GS,
    "pade": lambda G, minute: imt.pade(G, 1),
    "to_tf": lambda G, minute: imt.with_delay(G.with_io_delay(0).to_tf(), minute),
    "tuned PID": lambda G, minute: imt.simc(G) * imt.fopdt(1, 10 * minute, minute),
    "continuous_imc": lambda G, minute: (
        imt.continuous_imc(G, filter_time=20 * minute).q * imt.fopdt(1, 10 * minute, minute)
    ),
    "feedforward": lambda G, minute: (
        imt.feedforward(G, imt.sopdt(1, 10 * minute, minute, 5 * minute)).system
    ),
}


@pytest.mark.filterwarnings("ignore:(?!.*counts time):imctools.DesignWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_block_gets_the_settings_of_the_same_model_in_seconds(name):
    found = BLOCK.settings(imt.simc(OPERATIONS[name](IN_MINUTES, 1), filter_time=3))
    expected = BLOCK.settings(imt.simc(OPERATIONS[name](IN_SECONDS, 60), filter_time=180))
    assert found["ti"] == pytest.approx(expected["ti"], rel=1e-3)
    assert found["gain"] == pytest.approx(expected["gain"], rel=1e-3)


def test_tuning_for_a_block_does_not_depend_on_the_unit():
    found, expected = (
        BLOCK.settings(imt.tune(1.2 * G, block=BLOCK)) for G in (IN_MINUTES, IN_SECONDS)
    )
    assert found["ti"] == pytest.approx(expected["ti"], rel=0.02)


def test_a_model_without_a_unit_leaves_a_pid_its_own():
    settings = BLOCK.settings(imt.simc(IN_MINUTES), model=imt.fopdt(2, 10, 3))
    assert settings["ti"] == pytest.approx(600)


TWO = imt.combine([[IN_MINUTES * lag(5)], [IN_MINUTES]])
OTHER_RESULTS = {
    "c2d": lambda: imt.c2d(IN_MINUTES, 1),
    "minreal of c2d": lambda: imt.minreal(imt.c2d(IN_MINUTES, 1)),
    "feedback of c2d": lambda: imt.feedback(imt.c2d(IN_MINUTES, 1), 0.1),
    "zeroth power": lambda: IN_MINUTES**0,
    "a controller's model": lambda: imt.imc(2 * IN_MINUTES, 1, alpha=0.8).model,
    "a plain controller": lambda: imt.Controller(imt.c2d(IN_MINUTES, 1)),
    "a list of controllers": lambda: imt.Controller([imt.simc(IN_MINUTES).discrete(1)] * 2),
    "continuous_imc": lambda: imt.continuous_imc(IN_MINUTES, filter_time=5),
    "smith_predictor": lambda: imt.smith_predictor(IN_MINUTES, imt.PID(1, 10)),
    "precompensator": lambda: imt.precompensator(imt.plants.thesis_nmp(8), 4).minus,
    "inner_outer": lambda: imt.inner_outer(2 * IN_MINUTES, 1).minus,
    "outer_plant": lambda: imt.outer_plant(TWO, imt.PID(0.8, 10).discrete(1), 2),
}


@pytest.mark.parametrize("name", OTHER_RESULTS)
def test_other_results_keep_the_unit(name):
    assert imt.Plant(OTHER_RESULTS[name]()).time_unit == "min"


def test_a_run_and_exported_code_state_the_unit(tmp_path):
    controller = imt.imc(1.2 * IN_MINUTES, 1, alpha=0.8)
    assert imt.simulate(1.1 * IN_MINUTES, controller, 10, setpoint=1).time_unit == "min"
    imt.export(controller, tmp_path / "oven.st")
    assert "1 min" in (tmp_path / "oven.st").read_text()


def test_nothing_but_the_unit_of_time_is_kept():
    product = 1.2 * IN_MINUTES
    assert type(product) is imt.DelaySystem
    assert repr(product) == repr(1.2 * imt.fopdt(2, 10, 3, **SIGNALS))
    assert (imt.Plant(product).units, imt.Plant(product).description) == ({}, "")
    assert astuple(imt.half_rule(product)) == (2.4, 10, 0, 3)


def test_the_operands_are_left_as_they_were():
    plain = imt.fopdt(1, 5, 1)
    imt.feedback(plain, IN_MINUTES)
    imt.Plant(IN_MINUTES, disturbance_model=plain)
    imt.Uncertainty(models=[plain]).corners(IN_MINUTES)
    assert imt.Plant(plain).time_unit == ""


def test_a_plant_may_state_another_unit():
    plant = imt.Plant(IN_MINUTES, time_unit="s")
    assert BLOCK.settings(imt.simc(2 * plant))["ti"] == 10
    plant.time_unit = "h"
    assert BLOCK.settings(imt.simc(2 * plant))["ti"] == 36000


JOININGS = {
    "product": lambda a, b: a * b,
    "sum": lambda a, b: a + b,
    "quotient": lambda a, b: a / b,
    "feedback": imt.feedback,
    "append": lambda a, b: imt.append(1, a, a, b),
    "append method": lambda a, b: a.append(b),
    "combine": lambda a, b: imt.combine([[a, 0], [1, b]]),
    "interconnect": lambda a, b: imt.interconnect([a, b], inputs="u", outputs="z"),
}


def sensor(unit):
    return imt.Plant(lag(30), inputs="y", outputs="z", time_unit=unit)


@pytest.mark.parametrize("unit", ["s", "weeks"])
@pytest.mark.parametrize("name", JOININGS)
def test_different_units_give_one_warning_and_no_unit(name, unit):
    with pytest.warns(imt.DesignWarning, match=f"counts time in min, and .* in {unit}") as caught:
        joined = JOININGS[name](IN_MINUTES, sensor(unit))
    assert [warning.filename for warning in caught] == [__file__]
    assert imt.Plant(joined).time_unit == ""


@pytest.mark.parametrize("name", JOININGS)
def test_two_spellings_of_a_unit_agree(name):
    assert imt.Plant(JOININGS[name](IN_MINUTES, sensor("Minutes"))).time_unit == "min"


@pytest.mark.filterwarnings("ignore:(?!.*counts time):imctools.DesignWarning")
@pytest.mark.parametrize(
    "use",
    [
        lambda G, other: imt.Plant(G, disturbance_model=other),
        lambda G, other: imt.Uncertainty(models=[other]).corners(G),
        lambda G, other: imt.margins(G, imt.simc(other)),
        lambda G, other: imt.smith_predictor(G, imt.simc(other)),
        lambda G, other: imt.smith_predictor(G, imt.simc(other), 1),
        lambda G, other: imt.feedforward(G, G).add_to(imt.simc(other).discrete(1)),
    ],
    ids=["disturbance", "listed", "loop", "smith", "discrete smith", "feedforward"],
)
def test_a_part_in_another_unit_is_warned_of(use):
    with pytest.warns(imt.DesignWarning, match="counts time in (min|s), and"):
        use(1.2 * IN_MINUTES, 1.2 * imt.Plant(IN_MINUTES, time_unit="s"))


def test_a_saved_system_keeps_its_unit_and_its_type_in_version_1(tmp_path):
    path = tmp_path / "model.json"
    imt.save(1.2 * IN_MINUTES, path)
    loaded = imt.load(path)
    assert json.loads(path.read_text())["version"] == 1
    assert type(loaded) is imt.DelaySystem
    assert BLOCK.settings(imt.simc(loaded))["ti"] == pytest.approx(600)
    imt.save(with_disturbance(IN_MINUTES, 1), path)
    assert imt.Plant(imt.load(path).disturbance_model).time_unit == "min"
