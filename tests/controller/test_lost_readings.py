"""A run goes on while a reading is lost or impossible."""

from functools import partial

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from running_cases import COLUMN, KINDS, LIMITS, ONE_LAG, OPERATING_POINT, Rig

import imctools as imt


@pytest.fixture(params=KINDS)
def pair(request):
    return KINDS[request.param]()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("pid", "self-tuner")])
def test_with_a_right_model_a_dropout_changes_nothing(kind):
    plant, controller = KINDS[kind]()
    seen = Rig(plant).run(controller.start(limits=LIMITS), 40, 0.5)
    running = controller.start(limits=LIMITS)
    gaps = [None, np.nan, np.inf]
    blind = Rig(plant).run(
        running, 40, 0.5, hide=lambda k, y: [gaps[k % 3], *y[1:]] if k > 2 else y
    )
    assert_allclose(blind, seen, atol=1e-8)
    assert (len(running.status.missing), running.status.mode) == (1, "automatic")


def test_a_long_dropout_keeps_the_load_that_was_learnt(pair):
    plant, controller = pair
    rig, running = Rig(plant), controller.start(limits=LIMITS)
    rig.run(running, 500, 0.5, load=0.2)
    rig.run(running, 200, 0.5, load=0.2, hide=lambda k, y: None)
    assert_allclose(rig.y, 0.5, atol=1e-4)
    rig.run(running, 500, 0.2, load=0.1)
    assert_allclose(rig.y, 0.2, atol=1e-4)
    assert running.status.missing == ()


@pytest.mark.parametrize("lasting", [[1, 0], [10, -1]])
def test_it_starts_on_a_plant_whose_outputs_share_a_nondecaying_pole(lasting):
    rational = ct.tf([[[1], [0.5]], [[0.3], [1]]], [[lasting, [1, 1]], [lasting, [2, 1]]])
    plant = imt.with_delay(rational, [[1, 2], [3, 1]])
    controller = imt.imc(plant, 1, ms=4)
    seen = Rig(plant).run(controller.start(), 12)
    blind = Rig(plant).run(
        controller.start(), 12, hide=lambda k, y: [y[0], None if k > 3 else y[1]]
    )
    assert_allclose(blind, seen, atol=1e-8)


def test_a_lost_sensor_holds_only_its_own_loop():
    loops = imt.velocity_pi([0.2, -0.04], 0.9, 1)
    whole, partly = loops.start(), loops.start()
    for k in range(8):
        y = [0.1 * k, 0.05 * k]
        before, expected = partly.u, whole.step(1, y)
        u = partly.step(1, [y[0], np.nan if 3 <= k < 6 else y[1]])
        assert u[0] == pytest.approx(expected[0])
        assert (u[1] == pytest.approx(before[1], abs=1e-14)) == (3 <= k <= 6)  # 6 is bumpless


@pytest.mark.parametrize(
    ("bad", "sensor_range"),
    [
        (np.ma.masked_equal([-9999, 0.5], -9999), None),
        ([3.4e38, 0.5], None),
        ([-9999, 0.5], (0, 100)),
        ([101, 0.5], ([90, 0], [100, None])),
        ([80, 0.5], ({"top": 90}, None)),
        ([80, 0.5], {"top": (90, 100)}),
    ],
)
def test_an_impossible_reading_is_a_missing_one(bad, sensor_range):
    controller = imt.imc(COLUMN, 1, filter_time=4)
    running = controller.start(**OPERATING_POINT, sensor_range=sensor_range)
    assert running.step([96.25, 0.5], bad).tolist() == [1.95, 1.71]
    assert running.status.missing == ("top",)
    assert running.step([96.25, 0.5], [96.25, 0.5]).tolist() == [1.95, 1.71]
    assert running.status.missing == ()


@pytest.mark.parametrize(
    "bad", [5, (1, 2, 3), (100, 0), {"tip": (0, 1)}, {"top": 4}, ([1, 2, 3], 9)]
)
def test_a_sensor_range_that_cannot_be_meant_is_refused(bad):
    with pytest.raises(ValueError, match="sensor_range"):
        imt.imc(COLUMN, 1, filter_time=4).start(sensor_range=bad)


@pytest.mark.parametrize("design", [imt.imc, partial(imt.mpc, horizon=20, moves=3, limits=None)])
def test_a_measured_disturbance_has_an_operating_point_and_a_range(design):
    load = imt.fopdt(1, 8, 4, inputs="feed")
    controller = design(ONE_LAG, 1, disturbance_model=load)
    absolute = controller.start(u0=50, y0=70, d0=60, sensor_range={"feed": (0, 100)})
    deviations = controller.start()
    assert absolute.step(70, 70, d=60) == 50
    for d, change in ((None, 0), (61, 1), (-9999, 1), (62, 2)):
        assert absolute.step(70, 70, d=d) - 50 == pytest.approx(deviations.step(0, 0, d=change))
    with pytest.raises(ValueError, match=r"d0=60.*no feedforward"):
        design(ONE_LAG, 1).start(d0=60)
