"""Limits on the inputs are kept, and the loop recovers from them."""

from functools import partial

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import random_lags, seeds, square_lags
from running_cases import COLUMN, LAG, LEVEL, Rig
from scipy.optimize import lsq_linear

import imctools as imt

s = ct.tf("s")


def plain(controller):
    return ct.ss(controller.A, controller.B, controller.C, controller.D, controller.dt)


@given(square_lags, seeds, st.sampled_from([0.3, 1]))
def test_hard_limits_hold_and_a_feasible_set_point_is_reached(lags, seed, dt):
    rng, n = np.random.default_rng(seed), len(lags.gain)
    top, rate = rng.uniform(0.5, 2, n), rng.uniform(0.03, 1, n) * dt
    feasible, samples = lags.gain @ (top * rng.uniform(-0.95, 0.95, n)), int(600 / dt)
    r = np.hstack(
        [
            np.repeat(10 * rng.normal(size=(n, 4)), 15, axis=1),
            np.tile(feasible[:, None], samples - 60),
        ]
    )
    limits = imt.Limits(u_min=-top, u_max=top, du_max=rate)
    run = imt.simulate(
        lags.system(),
        imt.imc(lags.system(), dt),
        samples * dt,
        setpoint=r,
        limits=limits,
        substeps=1,
    )
    u = np.atleast_2d(run.u).T
    assert (np.abs(u) <= top).all()
    assert (np.abs(np.diff(u, axis=0, prepend=0)) <= rate * (1 + 1e-12)).all()
    assert_allclose(np.atleast_2d(run.y)[:, -1], feasible, atol=1e-5)


def test_many_lags_do_not_make_a_saturating_loop_cycle():
    plant = 1 / (s + 1) ** 4
    limits = imt.Limits(u_min=-1.2, u_max=1.2, du_max=0.05)
    run = imt.simulate(plant, imt.imc(plant, 0.1), 80, setpoint=1, limits=limits, substeps=1)
    assert_allclose(run.y[-200:], 1, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The peak sensitivity")
@pytest.mark.parametrize(
    ("plant", "far", "near", "top"),
    [
        (LAG, 5, 1, 1),
        (COLUMN, [6, 0], [0.5, 0], 0.3),
        (LEVEL, 30, 3, 0.3),
        (imt.delay(1) / (200 * s - 1), 0.9, 0.2, 1),
    ],
)
def test_recovery_from_saturation_halves_the_error_of_clipping_from_outside(plant, far, near, top):
    controller, limits = imt.imc(plant, 1), imt.Limits(u_min=-top, u_max=top)
    errors = []
    for one in (controller, plain(controller)):
        run = imt.simulate(
            plant, one, 600, setpoint=lambda t: far if t < 150 else near, limits=limits
        )
        errors.append(np.abs(run.y - run.r)[..., run.time > 150].sum())
        assert one is not controller or np.abs(run.y - run.r)[..., -1].max() < 1e-6
    assert errors[0] <= errors[1] / 2


def test_a_limited_move_keeps_its_effect_on_an_ill_conditioned_plant():
    plant, top = imt.plants.skogestad_lv(), 0.5
    controller = imt.imc(plant, 1, filter_time=3)
    ours = imt.simulate(
        plant,
        controller,
        300,
        setpoint=[1, 0],
        limits=imt.Limits(u_min=-top, u_max=top),
        substeps=1,
    )
    rig, running, applied, error = Rig(plant), controller.start(), None, 0
    for _ in range(300):  # each input clipped alone, with the model told
        applied = np.clip(running.step([1, 0], rig.y, applied=applied), -top, top)
        rig.x = rig.plant.A @ rig.x + rig.plant.B @ applied
        error += np.abs(rig.y - [1, 0]).sum()
    assert ours.iae < error / 2


def test_limits_may_change_and_the_range_wins_over_the_rate():
    running = imt.imc(COLUMN, 1).start(limits=imt.Limits(u_max=0.2))
    assert running.step([1, 0], [0, 0])[0] == 0.2
    assert running.status.active == ("u_max: reflux",)
    running.limits = imt.Limits(u_max=0.05, du_max=0.01)
    assert running.step([1, 0], [0, 0])[0] == 0.05
    with pytest.raises(ValueError, match="only mpc"):
        running.limits = imt.Limits(y_max=1)
    assert running.limits.u_max == 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_spare_input_takes_over_from_one_on_its_limit(seed):
    plant = random_lags(seed, 1 + seed % 2, 2 + seed % 2).system()
    controller, options = imt.imc(plant, 1), {"setpoint": 1, "substeps": 1}
    top = np.full(plant.ninputs, np.inf)
    top[0] = abs(imt.simulate(plant, controller, 500, **options).u[0, -1]) / 2
    limits = imt.Limits(u_min=-top, u_max=top)
    run = imt.simulate(plant, controller, 3000, limits=limits, **options)
    assert_allclose(run.y[:, -1], 1, atol=1e-3)


def test_a_set_point_out_of_reach_is_met_as_nearly_as_the_limits_allow():
    gain = np.array([[1.0, 0.6], [0.6, 1.0]])  # symmetric, so both outputs count alike
    plant, r = imt.sopdt(gain, [[8, 20], [20, 8]], 2, [[1, 4], [4, 1]]), np.array([1.0, 0.0])
    limits = imt.Limits(u_max=[0.5, None])
    run = imt.simulate(plant, imt.imc(plant, 1), 1500, setpoint=r, limits=limits)
    least = np.linalg.norm(lsq_linear(gain, r, (-np.inf, [0.5, np.inf])).fun)
    assert np.linalg.norm(run.y[:, -1] - r) < 1.01 * least


def test_a_saturated_column_still_moves_towards_its_set_point():
    column, limits = imt.plants.ogunnaike_ray(), imt.Limits(u_max=[0.02, None, None])
    controller = imt.imc(column, 1, filter_time=8)
    run = imt.simulate(column, controller, 600, setpoint=[0.06, 0, 0], limits=limits)
    assert 0.01 < run.y[0, -1] < 0.06


def test_limits_at_the_start_add_to_those_of_an_mpc():
    controller = imt.mpc(COLUMN, 1, horizon=20, moves=3, limits=imt.Limits(u_max=0.1))
    for limits, top in ((imt.Limits(du_max=1), 0.1), (imt.Limits(u_max=0.3), 0.3)):
        assert controller.start(limits=limits).step([50, 0], [0, 0]).max() == pytest.approx(top)


@pytest.mark.parametrize(
    ("plant", "design", "r"),
    [
        (imt.fopdt([[1, 2]], [[7, 9]], [[2, 3]]), imt.imc, 2.7),
        (
            imt.fopdt([[1, -1]], [[9, 8]], [[0, 1]]),
            partial(imt.dmc, horizon=30, moves=4, move_weight=1),
            1.8,
        ),
    ],
)
def test_limits_on_level_and_rate_together_do_not_make_spare_inputs_chatter(plant, design, r):
    limits = imt.Limits(u_min=-1, u_max=1, du_max=0.02)
    run = imt.simulate(plant, design(plant, 1), 1500, setpoint=r, limits=limits, substeps=1)
    assert_allclose(run.y[0, -20:], r, atol=1e-3)
