"""A plant's block, against the simple-pid package and blocks that are written out here."""

import pickle

import control as ct
import numpy as np
import pytest
import simple_pid
from numpy.testing import assert_allclose

import imctools as imt
from imctools import PIDBlock

SPANS = {"pv_range": (200, 600), "op_range": (4, 20)}
SAMPLES = 300


def closed_loop(block_step, gain, scan):
    """A set-point step at the second scan, on gain exp(-6 s) / (30 s + 1) in seconds."""
    pole = np.exp(-scan / 30)
    in_transit = [0.0] * round(6 / scan)
    y = [0.0]
    for k in range(SAMPLES):
        in_transit.append(block_step(float(k > 0), y[-1]))
        y.append(pole * y[-1] + (1 - pole) * gain * in_transit.pop(0))
    return np.array(y[1:])


def written_out(block, settings):
    """A block as a control system runs it: in percent of span, with times in minutes."""
    h = block.scan / 60
    sign = 1 if settings["action"] == "reverse" else -1
    if block.form == "parallel":
        gain = settings["kp"]
        repeats, td = settings["ki"] / gain, settings["kd"] / gain
    else:
        gain = 100 / settings["band"] if block.band else settings["gain"]
        repeats, td = settings["repeats"] if block.repeats else 1 / settings["ti"], settings["td"]
    tf = block.filter_time or td * (0.1 if block.filter_ratio is None else block.filter_ratio)
    weight = {"error": 1, "measurement": 0}.get(block.proportional_on, block.proportional_on)
    memory = {"integral": 0.0, "r": 0.0, "y": 0.0}

    def slope(name, value):
        rate = (value - memory[name]) / (tf + h)
        memory[name] += h * rate
        return rate

    def step(r, y):
        r, y = r / 4, y / 4  # percent of 400
        r_slope = slope("r", r) if block.derivative_on == "error" else 0.0
        y_slope = slope("y", y)
        derivative = td * (r_slope - y_slope)
        if block.form == "series":  # a lead-lag ahead of a PI
            r, y, derivative = r + (td - tf) * r_slope, y + (td - tf) * y_slope, 0.0
        memory["integral"] += h * repeats * (r - y)
        return sign * gain * (weight * r - y + memory["integral"] + derivative) * 16 / 100

    return step


def predicted(model, controller):
    setpoint = np.append(0.0, np.ones(SAMPLES))
    time = controller.dt * np.arange(SAMPLES + 1)
    return imt.simulate(model, controller, time[-1], setpoint=setpoint, substeps=1).y[1:]


OPTIONS = [
    {},
    {"filter_ratio": 0, "derivative_on": "error"},
    {"filter_time": 0.02, "proportional_on": "measurement"},
    {"filter_ratio": 0.2, "proportional_on": 0.4, "derivative_on": "error"},
]
BLOCKS = [
    PIDBlock(form, scan=0.5, time_unit="min", **SPANS, **options)
    for form in ("standard", "series", "parallel")
    for options in OPTIONS
] + [PIDBlock("series", scan=0.5, time_unit="min", band=True, repeats=True, **SPANS)]


@pytest.mark.parametrize("block", BLOCKS, ids=repr)
@pytest.mark.parametrize(("gain", "unit", "seconds"), [(25, "", 1), (-25, "h", 3600)])
def test_the_settings_give_the_predicted_loop_in_a_written_out_block(block, gain, unit, seconds):
    model = imt.Plant(imt.fopdt(gain, 30 / seconds, 6 / seconds), time_unit=unit)
    settings = block.settings(imt.PID(2 / gain, 25 / seconds, 2 / seconds), model)
    actual = closed_loop(written_out(block, settings), gain, block.scan)
    assert_allclose(predicted(model, block.controller(model, **settings)), actual, atol=1e-9)
    assert actual[-1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("gain", [1.5, -1.5])
@pytest.mark.parametrize("acts_on", ["error", "measurement"])
def test_the_settings_give_the_predicted_loop_in_simple_pid(gain, acts_on):
    block = PIDBlock("simple_pid", scan=0.5, proportional_on=acts_on, op_range=(0, 100))
    settings = block.settings(imt.PID(2 / gain, 25, 2))
    real = simple_pid.PID(**settings, proportional_on_measurement=acts_on == "measurement")

    def step(r, y):
        real.setpoint = r
        return real(y, dt=0.5)

    expected = predicted(imt.fopdt(gain, 30, 6), block.controller(**settings))
    assert_allclose(expected, closed_loop(step, gain, 0.5), atol=1e-9)


def test_the_numbers_and_their_units():
    pid = imt.PID(-0.08, 480, 90)  # in series form 0.75 times the gain and ti, and td / 0.75
    options = {"scan": 1, "time_unit": "min", "filter_ratio": 0, **SPANS}
    assert PIDBlock(**options).settings(pid) == {"gain": 2, "ti": 8, "td": 1.5, "action": "direct"}
    assert str(PIDBlock("series", band=True, repeats=True, **options).settings(pid)) == (
        "band 66.67 %, repeats 0.1667 per min, td 2 min; "
        "direct action (the output rises when the PV rises)"
    )
    assert [*PIDBlock("parallel", **options).settings(pid).values()] == [2, 0.25, 3, "direct"]
    assert PIDBlock("arduino", scan=0.1).settings(imt.PID(-2, 8, 1.5)) == {
        "Kp": 2,
        "Ki": 0.25,
        "Kd": 3,
        "Direction": "REVERSE",
    }


def test_a_tuned_pid_knows_its_models_units(tmp_path):
    lag = imt.fopdt(2, 10, 3, inputs="steam", outputs="T")
    model = imt.Plant(lag, time_unit="min", units={"steam": "kg/h", "T": "K"})
    block = PIDBlock(scan=1)
    assert str(block.settings(imt.simc(model))).startswith("gain 0.8333 (kg/h)/K, ti 600 s")
    imt.save(imt.simc(model).discrete(0.1), tmp_path / "pi.json")
    assert block.settings(imt.load(tmp_path / "pi.json"))["ti"] == 600


@pytest.mark.parametrize("block", BLOCKS, ids=repr)
def test_settings_and_controller_are_inverses(block, tmp_path):
    settings = block.settings(imt.PID(-0.05, 300, 40))
    controller = block.controller(**settings)
    imt.save(controller, tmp_path / "pid.json")
    assert block.settings(imt.load(tmp_path / "pid.json")) == settings
    assert block.settings(controller.pid) == pytest.approx(settings)
    assert pickle.loads(pickle.dumps(settings)).units == settings.units
    assert eval(repr(block)) == block


def test_a_series_block_keeps_a_derivative_time_that_is_longer_than_its_integral_time():
    block = PIDBlock("series", scan=1)
    typed = {"gain": 1, "ti": 20, "td": 50, "action": "reverse"}
    assert block.settings(block.controller(**typed)) == typed


def test_terms_that_are_left_out_are_off():
    assert PIDBlock(scan=1).controller(gain=2).pid.ideal == (2, np.inf, 0)
    assert PIDBlock(scan=1, repeats=True).settings(imt.PID(2))["repeats"] == 0
    assert "ti off" in str(PIDBlock("series", scan=1).settings(imt.PID(2, td=3)))


def test_a_block_that_cannot_act_like_the_controller_warns():
    controller = imt.PID(1, 20, 4, tf=1).discrete(0.1, setpoint_weight=0.5)
    with pytest.warns(imt.DesignWarning, match="filter is 0, not 1; it scans.*weight is 1, not"):
        PIDBlock("simple_pid", scan=1).settings(controller)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "honeywell"}, "form='honeywell' is unknown. Use one of standard, series"),
        ({"scan": 0}, "scan=0 must be a positive number"),
        ({"pv_range": (0, 400)}, "op_range= is missing"),
        ({"band": True}, "pv_range= is missing"),
        ({"pv_range": (5, 5), "op_range": (0, 1)}, r"pv_range=\(5, 5\) must be \(low, high\)"),
        ({"time_unit": "weeks"}, "time_unit='weeks' is unknown"),
        ({"form": "parallel", "repeats": True}, "A parallel block has no repeats=True"),
        ({"form": "simple_pid", "filter_ratio": 0.1}, "has no filter_ratio=0.1"),
        ({"form": "arduino", "time_unit": "min"}, "has no time_unit='min'"),
        ({"filter_ratio": 8}, "give 1 / N"),
        ({"filter_ratio": 0.1, "filter_time": 2}, "only one of them"),
        ({"proportional_on": 2}, "from 0 to 1"),
    ],
)
def test_a_bad_block_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        PIDBlock(**{"scan": 1} | options)


@pytest.mark.parametrize(
    ("form", "settings", "message"),
    [
        ("standard", {"Kp": 1}, "settings are gain, ti, td, action"),
        ("standard", {"gain": -1}, "action sets the sign"),
        ("standard", {"gain": 1, "ti": 0}, "Leave it out for no integral action"),
        ("standard", {"gain": 1, "action": "forward"}, "Use one of reverse, direct"),
        ("simple_pid", {"Kp": -1, "Ki": 1}, "Ki=1 must have the sign of Kp=-1"),
    ],
)
def test_bad_settings_are_refused(form, settings, message):
    with pytest.raises(ValueError, match=message):
        PIDBlock(form, scan=1).controller(**settings)


def test_a_controller_that_the_block_cannot_hold_is_refused():
    with pytest.raises(imt.DesignError, match=r"complex zeros.*tune\(model, block=block\)"):
        PIDBlock("series", scan=1).settings(imt.PID(1, 10, 4))
    with pytest.raises(imt.DesignError, match="not one PID loop"):
        PIDBlock(scan=1).settings(imt.imc(imt.fopdt(2, 10, 3), 1))


@pytest.mark.parametrize(
    "design",
    [
        imt.simc,
        lambda model: imt.averaging_level(model, 1, upset=10, swing=20),
        lambda model: imt.nearest_pid(imt.imc(model, 1, filter_time=8), derivative=False),
    ],
)
def test_a_design_in_minutes_is_typed_into_a_block_in_seconds(design):
    tank = imt.Plant(imt.delay(2) * ct.tf(0.05, [1, 0]), time_unit="min")
    controller = design(tank)
    minutes = getattr(controller, "pid", controller).ti
    assert imt.PIDBlock(scan=1).settings(controller)["ti"] == pytest.approx(60 * minutes)
