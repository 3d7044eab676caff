import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import imctools as imt

PIPE = np.pi * 0.02**2


def velocity(h):
    return np.sqrt(2 * 9.81 * h * 0.02 / (0.02 + 2 * 0.008 * 26))


def volume(h):
    return quad(lambda z: np.pi * (0.02 + 0.7 * min(z, 0.5)) ** 2, 0, h, points=[min(h, 0.5)])[0]


@pytest.mark.parametrize(
    ("level", "speed", "c", "samples"), [(0.4, 0.600, 30.106, 0.444), (0.6, 0.735, 33.756, 0.363)]
)
def test_the_steady_states_of_appendix_m(level, speed, c, samples):
    tank = pickle.loads(pickle.dumps(imt.plants.blending_tank(level)))
    (delay,) = tank.delay0
    found = 8 / (60 * delay), tank.y0[0], delay / tank.suggested_dt
    assert found == pytest.approx((speed, c, samples), abs=5e-4)
    assert_allclose(imt.open_loop(tank, np.zeros(20), 0.5).outputs, tank.y0[0], rtol=1e-12)


@pytest.mark.parametrize("level", [0.2, 0.4, 0.5, 0.6, 1.4])
def test_the_linearization_is_a_lag_of_the_residence_time(level):
    tank, flow = imt.plants.blending_tank(level), PIPE * velocity(level)
    gain, tau = 0.2 * (flow - 0.0005) * (50 - tank.y0[0]) / flow, volume(level) / flow / 60
    model, s = tank.linearize(), 1j * np.geomspace(0.01, 10, 9)
    expected = gain * np.exp(-s * 8 / velocity(level) / 60) / (tau * s + 1)
    assert_allclose(model(s), expected, rtol=1e-6)
    assert (model.input_labels, model.time_unit) == (["valve"], "min")


def test_a_step_into_the_cylinder_conserves_volume_and_solute():
    """The thesis's balances M.2 and M.3, in volume and mass and in seconds."""
    tank, q2 = imt.plants.blending_tank(), 2 * (PIPE * velocity(0.4) - 0.0005)

    def speed(v):
        return velocity(brentq(lambda h: volume(h) - v, 0.1, 1.5, xtol=1e-14))

    def balances(t, x):
        out = PIPE * speed(x[0])
        return [0.0005 + q2 - out, 0.0005 * 20 + q2 * 50 - out * x[1] / x[0]]

    start = volume(0.4) * np.array([1, tank.y0[0]])
    path = solve_ivp(balances, (0, 600), start, rtol=1e-11, atol=1e-13, dense_output=True).sol
    test = imt.open_loop(tank, np.full(21, 5), 0.5)
    v, mass = path([max(t - 8 / speed(path(t)[0]), 0) for t in 60 * test.time])
    assert v[-1] > volume(0.5)
    assert_allclose(test.outputs, mass / v, rtol=1e-7)


def test_a_shut_valve_and_a_full_tank_end_cleanly():
    tank = imt.plants.blending_tank()
    shut, past = (imt.open_loop(tank, np.full(60, u), 0.5).outputs for u in (-5, -500))
    assert_allclose(past, shut)
    assert shut[-1] == pytest.approx(20)
    flooded = ct.input_output_response(tank.system, [0, 30], 100, tank.x0, solve_ivp_method="LSODA")
    assert flooded.states[0, -1] == pytest.approx(1.5, abs=0.01)
    assert volume(1.5) == pytest.approx(0.506, abs=5e-4)
    assert imt.open_loop(tank, np.full(60, 1e6), 0.5).outputs[-1] == pytest.approx(50, abs=0.01)


def test_deadbeat_control_cannot_take_the_large_step_down_of_figure_4_24():
    tank = imt.plants.blending_tank(0.6)
    deadbeat = imt.imc(tank.linearize(), 0.5, alpha=0, factorization="diagonal")
    run = imt.simulate(tank, deadbeat, 30, setpoint=29.8)
    assert np.ptp(run.y[-50:]) > 2
    assert run.u.min() < -5
    assert 20 < run.y.min() < run.y.max() < 50


def test_it_is_not_among_the_linear_plants_and_its_level_is_checked():
    assert "blending_tank" not in imt.plants.names()
    with pytest.raises(ValueError, match="nonlinear"):
        imt.plants.get("blending_tank")
    for level in (0.17, 1.5):
        with pytest.raises(ValueError, match=f"level={level} must lie between 0.1759"):
            imt.plants.blending_tank(level)
