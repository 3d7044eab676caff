"""From a record to new settings, which are then run on the plant that made the record."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt
from benchmarks.quality import operating_records as generated
from benchmarks.quality import retuning
from benchmarks.quality.operating_records import Pid, Process, Valve
from imctools.retuning.installed import installed_loop
from imctools.retuning.proposal import _lack_of_margin
from imctools.retuning.trials import Trials
from imctools.simulation.replay import BlockLimits, LoopRun, replay

PROCESS = Process(-1.5, (40.0,), 8.0)
SLUGGISH = Pid(-0.4, 60.0)


def record(pid, every=1, **options):
    run = retuning.run(3, PROCESS, pid, 1200 * every, **options)
    time, u, y, r = (signal[::every] for signal in (run.time, run.op, run.pv, run.sp))
    return imt.PlantTest(time, u, y, r=r, inputs="<b>1</b>_OP", outputs="<b>1</b>_PV")


def test_the_heater_does_as_the_page_says():
    settings, setpoints = {"Kp": 1.5, "Ki": 0.005}, [42, 32]
    before = retuning.heater_record(settings, setpoints, seed=1)
    request = imt.change_request(before, block=imt.PIDBlock("simple_pid", scan=1))
    assert request.present == {**settings, "Kd": 0}
    after = retuning.heater_record(request.proposed, setpoints, seed=2)
    assert after.u.max() == 100
    assert retuning.iae(after) < 2 / 3 * retuning.iae(before)
    assert retuning.iae(after) == pytest.approx(request.iae["proposed"], rel=0.1)
    assert f"{round(request.iae['proposed'], -1):g} degC·s" in request.text(200)


def test_a_record_that_is_slower_than_the_scan_and_a_block_in_minutes():
    block = {"scan": 1, "pv_range": (0, 300), "op_range": (0, 100), "time_unit": "min"}
    request = imt.change_request(record(SLUGGISH, every=4), block=block)
    assert request.verdict == "change the settings"
    assert [*request.present.values()][:3] == pytest.approx([1.2, 1, 0], rel=0.03)
    assert request.present["action"] == "direct"
    typed = Pid(-request.proposed["gain"] / 3, 60 * request.proposed["ti"])
    after = retuning.run(3, PROCESS, typed, 4800)
    assert np.abs(after.sp - after.pv).sum() == pytest.approx(request.iae["proposed"], rel=0.1)
    plant = imt.fopdt(PROCESS.gain, *PROCESS.lags, PROCESS.delay)
    assert imt.margins(plant, request.controller).ms < 1.7
    assert "&lt;b&gt;1&lt;/b&gt;" in request.html
    assert "<b>" not in request.html
    assert request.plot().axes.shape == (2, 3)


def test_a_good_tuning_is_left_alone():
    request = imt.change_request(record(generated.simc_pi(PROCESS)))
    assert (request.verdict, request.proposed) == ("keep the present settings", None)
    assert "already good" in request.reasons[0]


def test_a_tight_tuning_is_changed_and_a_small_contradiction_is_a_doubt():
    present = {"gain": 4, "ti": 45}
    request = imt.change_request(record(Pid(-4.0, 30.0)), present=present, objective="load")
    assert request.verdict == "change with care"
    assert "too little margin" in request.reasons[0]
    assert "an integral time 0.667 times the given one" in request.reasons[1]


@pytest.mark.parametrize(
    ("block", "present", "remedy"),
    [
        ({}, {"gain": 0.4, "ti": 1}, "time unit, which seems to be min"),
        ({"time_unit": "min"}, {"gain": 0.4, "ti": 60}, "time unit, which seems to be s"),
        ({}, {"gain": 1.2, "ti": 60}, "give the ranges"),
    ],
)
def test_no_settings_are_proposed_for_a_block_that_is_wrongly_stated(block, present, remedy):
    request = imt.change_request(record(SLUGGISH), block=block, present=present)
    assert (request.verdict, request.proposed) == ("do not retune", None)
    assert remedy in request.reasons[1]


def test_lost_readings_and_a_return_from_manual_do_not_disturb_the_replay():
    manual = np.repeat([np.nan, 2, np.nan], [500, 100, 600])
    faster = Pid(-1.5, 35.0)
    before, after = (
        retuning.run(3, PROCESS, pid, 1200, manual=manual) for pid in (SLUGGISH, faster)
    )
    luck = np.random.default_rng(0).random(1200)
    signals = {"r": before.sp, "automatic": before.automatic}
    table = imt.PlantTest(
        before.time, before.op, np.where(luck < 0.03, np.nan, before.pv), **signals
    )
    kept = luck < 0.97
    signals = {name: signal[kept] for name, signal in signals.items()}
    test = imt.PlantTest(table.time[kept], table.u[kept], table.y[kept], **signals)
    loop = installed_loop(test, {"scan": 1}, {"gain": 0.4, "ti": 60, "action": "direct"}, None)
    proposed = loop.block.controller(gain=1.5, ti=35, action="direct")
    plant = imt.Plant(imt.fopdt(PROCESS.gain, *PROCESS.lags, PROCESS.delay))
    trials = Trials(loop, plant, proposed, "reset")
    for controller, run in ((trials.present, before), (proposed, after)):
        error = np.abs(run.sp - run.pv)[run.automatic].sum()
        assert trials.replays(controller)[0].iae == pytest.approx(error, rel=0.02)


def test_a_sticking_valve_is_not_retuned():
    request = imt.change_request(record(Pid(-1.5, 25.0), valve=Valve(3.0, 2.0)))
    assert (request.verdict, request.proposed, request.fit) == ("do not retune", None, None)
    assert "Stiction" in request.reasons[0]
    assert request.reasons[1].startswith("Instead:")


def test_a_record_without_excitation_is_not_retuned():
    rng = np.random.default_rng(0)
    load = generated.drifting_load(rng, 1200, 0.5) + 0.03 * rng.standard_normal(1200)
    run = generated.run_loop(PROCESS, SLUGGISH, np.zeros(1200), load=load, op0=50)
    request = imt.change_request(imt.PlantTest(run.time, run.op, run.pv, r=run.sp))
    assert (request.verdict, request.proposed) == ("do not retune", None)
    assert "step the set point" in request.reasons[1]
    assert "gain 0.4 OP/PV, ti 60 s" in request.text(500)


def test_a_test_in_manual_needs_the_present_settings():
    run = retuning.run(3, PROCESS, SLUGGISH, 600, manual=np.repeat([0, 4, -2, 0], 150))
    test = imt.PlantTest(run.time, run.op, run.pv, r=run.sp, automatic=False)
    with pytest.raises(ValueError, match="is in manual throughout"):
        imt.change_request(test)
    request = imt.change_request(test, present={"gain": 0.4, "ti": 60}, objective="load")
    assert request.verdict.startswith("change")
    assert request.present["action"] == request.proposed["action"] == "direct"
    wrong = {"gain": 0.4, "ti": 60, "action": "reverse"}
    request = imt.change_request(test, present=wrong, objective="load")
    assert request.verdict == "do not retune"
    assert "needs direct action" in request.reasons[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"block": {"form": "yokogawa"}}, "form='yokogawa' is unknown"),
        ({"block": {"pv_range": (0, 300)}}, "op_range= is missing"),
        ({"present": {"Kp": 1}}, "settings are gain, ti, td, action"),
        ({"limits": (4, 20)}, "outside its range of 4 to 20"),
        ({"anti_windup": "none"}, "Use one of clamp, hold, reset"),
    ],
)
def test_bad_input_is_refused_before_the_fit(keywords, message):
    with pytest.raises(ValueError, match=message):
        imt.change_request(record(SLUGGISH), **keywords)


def test_a_replay_is_the_run_that_other_settings_would_have_given():
    options = {"limits": (46, 53), "manual": np.repeat([np.nan, 1, np.nan], [500, 100, 600])}
    other = Pid(-2.0, 30.0, 3.0)
    before, after = (retuning.run(3, PROCESS, pid, 1200, **options) for pid in (SLUGGISH, other))
    recorded = LoopRun(1.0, before.sp, before.pv, before.op, before.automatic)
    controller = imt.PIDBlock(scan=1).controller(gain=2, ti=30, td=3, action="direct")
    plant = imt.fopdt(PROCESS.gain, *PROCESS.lags, PROCESS.delay)
    run = replay(recorded, plant, controller, BlockLimits(46, 53, "reset"), integral=50)
    assert (after.op == 53).any()
    assert_allclose(run.y[600:], after.pv[600:], atol=1e-6)
    # A held integral leaves the limit later than one that is reset, and a clamped one later still.
    at_rest = replace(
        recorded, r=np.full(1200, 96.5), y=np.full(1200, 100.0), u=np.full(1200, 50.0)
    )
    on_limit = [
        np.argmax(replay(at_rest, plant, controller, BlockLimits(46, 53, way), 50).u < 53)
        for way in ("reset", "hold", "clamp")
    ]
    assert on_limit == sorted(set(on_limit))


@pytest.mark.parametrize(
    ("ranges", "signal"),
    [({"pv_range": (500, 800)}, "measurement"), ({"op_range": (0, 10_000)}, "output")],
)
def test_a_signal_that_does_not_suit_its_range_is_a_doubt(ranges, signal):
    block = {"pv_range": (0, 300), "op_range": (0, 100)}
    test = record(SLUGGISH)
    assert installed_loop(test, block, None, None).doubts == []
    (doubt,) = installed_loop(test, block | ranges, None, None).doubts
    assert doubt.startswith(f"The {signal} runs from about")


def test_a_wide_uncertainty_alone_is_no_lack_of_margin():
    def performance(ms, worst_ms):
        controller = SimpleNamespace(info={"asked": {"ms": 1.6, "worst_ms": 2.5}})
        margins = SimpleNamespace(ms=ms)
        return SimpleNamespace(controller=controller, margins=margins, worst_ms=worst_ms)

    proposed = performance(1.44, 2.5)
    assert not _lack_of_margin(performance(1.39, 6.0), proposed, True)
    words = _lack_of_margin(performance(1.9, 6.0), proposed, True)
    assert words == "on the worst plant would go from 6 to 2.5"
