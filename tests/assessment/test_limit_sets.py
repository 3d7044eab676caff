"""The review and the report of an `mpc`, against closed forms and runs of the controller."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt
from imctools.assessment import limit_sets
from imctools.constrained import large_loops
from imctools.constrained.controller import design_of_mpc
from imctools.constrained.linear_law import ActiveLimits, linear_design

s = ct.tf("s")
LAG = imt.fopdt(1, 10, 5)
COLUMN = imt.plants.wood_berry()


def pushed(**options):
    """One output, whose input is pushed until the output meets its limit."""
    limits = imt.Limits(u_min=0, u_max=100, y_max=75)
    plan = {"horizon": 60, "moves": [1, 1, 2, 4, 8], "move_weight": 1} | options
    return imt.mpc(LAG, 1, limits=limits, output_weight=0, input_target=100, **plan)


def swing(plant, controller):
    return np.ptp(imt.simulate(plant, controller, 400, u0=50, y0=70, substeps=1).u[-100:])


def test_a_zone_controller_is_judged_with_its_limit_active():
    controller = pushed()
    found = imt.review(LAG, controller)
    assert found.stable
    assert "y_max: y[0] active" in found["verdict"].text
    assert found["limits"].level == "ok"
    assert 2 < found.margins.gain < 4
    assert swing(0.9 * found.margins.gain * LAG, controller) < 0.1

    assert swing(4 * LAG, controller) > 10
    found = imt.review(4 * LAG, controller)
    assert not found.stable
    assert found["verdict"].level == "problem"
    assert "With y_max: y[0] active the loop is unstable" in found["verdict"].text
    assert imt.report(4 * LAG, controller).text().splitlines()[2] == "Verdict: do not use"


@pytest.mark.parametrize("options", [{}, {"setpoint_rank": [2, 2]}])
def test_the_law_at_a_limit_is_the_one_that_runs(options):
    """Steam is on its limit, and the top beyond its own all along the horizon."""
    limits = imt.Limits(u_min={"steam": 0}, u_max={"steam": 0}, y_max={"top": -50})
    plan = {"horizon": 20, "moves": 3, "move_weight": 20, "limit_weight": 0.01} | options
    controller = imt.mpc(COLUMN, 1, limits=limits, output_weight=[0, 1], **plan)
    active = ActiveLimits(np.array([True, False]), np.array([False, True]))
    linear = imt.Controller(linear_design(design_of_mpc(controller), active))
    y = np.random.default_rng(0).normal(size=(15, 2))
    if options:  # the steady state meets the limit exactly, so the outputs must stay above it
        y = y * 0.01

    def inputs(running, y):
        return np.array([running.step([0, 0], one) for one in y])

    change = inputs(controller.start(), y) - inputs(controller.start(), 0 * y)
    assert_allclose(change, inputs(linear.start(), y), atol=1e-7)
    assert np.abs(change[:, 0]).max() > 1e-4


def test_a_loop_that_is_sound_without_limits_but_not_at_one_is_flagged():
    """The zone's response is inverse, and a firm limit with two moves to spare cancels its zero."""
    model = ct.tf([[[0.5]], [[-1, 1.5]]], [[[1, -0.5]], [[1, -0.5, 0]]], 1)
    limits = imt.Limits(y_max=[None, 1])
    options = {"horizon": 4, "moves": 4, "move_weight": 1, "output_weight": [1, 0]}
    controller = imt.mpc(model, limits=limits, **options)
    assert imt.stability(model, controller.linearize())
    found = imt.review(model, controller)
    assert (found.stable, found["verdict"].level) == (False, "problem")
    assert "y_max: y[1]" in found["verdict"].text


def test_a_cycle_between_stable_laws_is_found_by_a_run(monkeypatch):
    """With the linear verdict overruled, the run alone must tell a cycle from none."""
    monkeypatch.setattr(
        limit_sets.LimitReview, "_with_verdict", lambda _, one, *__: one._replace(verdict="stable")
    )
    found = imt.review(4 * LAG, pushed())
    assert "the loop cycles" in found["verdict"].text
    assert not found.stable


def test_an_unstable_plant_with_its_input_on_a_limit_is_not_held():
    model = imt.with_delay(1 / (10 * s - 1), 1)
    found = imt.review(model, imt.mpc(model, 1, limits=imt.Limits(u_min=-1, u_max=1)))
    assert found["limits"].level == "warning"
    assert "nothing holds" in found["limits"].text


def test_what_is_too_large_is_said_not_to_be_judged(monkeypatch):
    for module in (limit_sets, large_loops):
        monkeypatch.setattr(module, "COUNTED_ELEMENTS", 0)
    monkeypatch.setattr(limit_sets, "JUDGED_ELEMENTS", 0)
    found = imt.review(LAG, pushed())
    assert (found.stable, found.margins) == (False, None)
    assert "ok" not in {finding.level for finding in found.findings}
    assert imt.review(5 * LAG, pushed())["verdict"].level == "problem"


def test_the_report_of_a_run_shows_its_limits_prices_and_plan():
    limits = imt.Limits(u_min=1, u_max={"reflux": 2.5, "steam": 2}, y_max={"top": 96.75})
    controller = imt.mpc(COLUMN, 4, limits=limits, output_weight=0, input_price={"reflux": -2.25})
    running = controller.start(u0=[1.95, 1.71], y0=[96.25, 0.5])
    running.take_out_of_service("steam")
    written = imt.report(COLUMN, running, uncertainty=imt.Uncertainty(gain=[[0.1, 0.2]] * 2))
    text = written.text(200)
    # With steam held, the top's limit leaves reflux a rise of 0.5 / 12.8.
    for shown in ("96.75", "-2.25", "Out of service", f"{1.95 + 0.5 / 12.8:.5f}", "0.08789 less"):
        assert shown in text
    assert "With y_max: top active." in text
    assert "<h2>The plan</h2>" in pickle.loads(pickle.dumps(written)).html
    assert running.status is None


def test_the_sets_that_get_no_margins_still_get_their_verdicts(monkeypatch):
    monkeypatch.setattr(limit_sets, "JUDGED_SETS", limit_sets.Allowance(0, 0, 0))
    assert imt.review(4 * LAG, pushed())["verdict"].level == "problem"
    sound = imt.review(LAG, pushed())["limits"]
    assert sound.level == "note"
    assert sound.text.startswith("Stable under 3 of the 3 set(s)")


def test_an_unstable_output_in_a_zone_is_not_blamed_for_an_offset():
    model = imt.delay(0.5) / (8 * s - 1)
    limits = imt.Limits(y_min=-2, y_max=2)
    controller = imt.mpc(model, 1, output_weight=0, input_target=-0.5, limits=limits)
    found = imt.review(model, controller)
    assert found.stable
    assert found["offset"].level == "note"


def test_an_unstable_set_that_the_controller_leaves_is_a_warning_that_says_so():
    """Just past the gain margin at the limit, the swings back into the zone meet a milder law."""
    controller = imt.mpc(
        LAG, 1, limits=imt.Limits(u_min=0, u_max=100, y_max=75), output_weight=0, input_target=100
    )
    plant = 1.02 * imt.review(LAG, controller).margins.gain * LAG
    assert swing(plant, controller) < 0.1
    found = imt.review(plant, controller)
    assert "problem" not in {finding.level for finding in found.findings}
    assert found["limits"].level == "warning"
    assert "would be unstable if y_max: y[0] stayed active" in found["limits"].text
    assert "Verdict: use with care" in imt.report(plant, controller).text()


def test_a_run_that_leaves_its_limit_without_a_cycle_is_still_a_problem():
    assert imt.review(-LAG, pushed())["verdict"].level == "problem"


def test_a_level_in_its_zone_is_not_blamed_for_an_offset():
    model = imt.combine([[0.1 * imt.delay(1) / s, 0.02 / s], [0 * LAG, LAG]])
    limits = imt.Limits(y_min=[-5, None], y_max=[5, None])
    controller = imt.mpc(model, 1, limits=limits, output_weight=[0, 1], input_price=[0, 1])
    assert imt.review(model, controller.start())["offset"].level == "ok"


def test_prices_that_no_limit_bounds_are_said_to_be_ignored():
    controller = imt.mpc(COLUMN, 4, output_weight=[1, 0], input_price=[1, 0])
    found = imt.review(COLUMN, controller)["limits"]
    assert (found.level, "ignores them" in found.text) == ("warning", True)


def test_compare_steps_an_mpc_from_a_steady_state_within_its_limits():
    """Limits that are never met change nothing, wherever the operating point lies."""
    plan = {"horizon": 30, "moves": 3, "move_weight": 2}
    shifted = imt.mpc(LAG, 1, limits=imt.Limits(u_min=20, u_max=80, y_min=300, y_max=400), **plan)
    controllers = {
        "at zero": imt.mpc(LAG, 1, **plan),
        "shifted": shifted,
        "run": shifted.start(u0=30, y0=320),
    }
    found = imt.compare(LAG, controllers, t_final=60)
    for name in ("shifted", "run"):
        assert found.figures[name] == pytest.approx(found.figures["at zero"])
        assert_allclose(found.load_runs[name].u, found.load_runs["at zero"].u, atol=1e-9)


def test_compare_judges_a_priced_mpc_at_the_limit_to_which_it_is_pushed():
    limits = imt.Limits(u_min=0, u_max=100, y_max=75)
    plan = {"horizon": 30, "moves": 3, "move_weight": 1, "input_weight": 0.3}
    priced = imt.mpc(LAG, 1, limits=limits, output_weight=0, input_price=-1, **plan)
    found = imt.compare(LAG, {"priced": priced}, t_final=80)
    figures = found.figures["priced"]
    run = imt.simulate(LAG, priced, 80, u0=75, y0=75, input_load=1)
    assert figures["load_iae"] == pytest.approx(
        np.trapezoid(np.maximum(run.y - 75, 0), run.time), 1e-3
    )
    assert figures["gain_margin"] == pytest.approx(imt.review(LAG, priced).margins.gain)
    assert np.isnan(figures["setpoint_iae"])
    assert "y_max: y[0] active" in repr(found)
    assert not found.load_runs["priced"].r.any()
    assert imt.compare(10 * LAG, {"priced": priced}).figures["priced"]["verdict"] == "unstable"
