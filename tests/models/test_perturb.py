from functools import partial

import control as ct
import numpy as np
import pytest

import imctools as imt
from imctools.models.perturb import perturb

s = ct.tf("s")
X = np.array([0.01j, 0.3 + 1j, 2j])
GAIN, TAU, DELAY = np.random.default_rng(1).uniform(0.7, 1.3, (3, 2, 2))
FACTORS = {"gain": GAIN, "tau": TAU, "delay": DELAY}
k, t, d = GAIN[..., None], TAU[..., None], DELAY[..., None]
LATE = np.array([[1.0, 3], [7, 2]])


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("form", [ct.tf, partial(ct.tf2ss, method="scipy")])
@pytest.mark.parametrize("integrators", [0, 1, 2])
def test_a_single_loop_keeps_its_gain_at_low_frequency(integrators, form, unit):
    model = imt.with_delay(form((1 - 2 * unit * s) / (5 * unit * s + 1) / s**integrators), unit)
    expected = 3 * (1 - 4 * X) / (10 * X + 1) / (X / unit) ** integrators * np.exp(-1.5 * X)
    assert perturb(model, gain=3, tau=2, delay=1.5)(X / unit) == pytest.approx(expected)


def test_a_row_keeps_its_one_integrator():
    model = ct.tf([[[1], [2]], [[3], [4]]], [[[5, 1, 0], [1, 0]], [[2, 1], [3, 1]]])
    plant, (a, b) = perturb(imt.with_delay(model, LATE), **FACTORS), t * X
    rational = [[1 / X / (5 * a[0] + 1), 2 / X], [3 / (2 * b[0] + 1), 4 / (3 * b[1] + 1)]]
    assert plant(X) == pytest.approx(k * rational * np.exp(-d * LATE[..., None] * X))
    assert np.sum(np.abs(plant.poles()) < 1e-9) == 1


def test_a_row_keeps_its_one_unstable_pole():
    model = ct.tf([[[1], [2]], [[3], [4]]], [[[5, -1], [5, -1]], [[2, 1], [3, 1]]])
    poles = perturb(imt.with_delay(model, LATE), **FACTORS).poles()
    assert poles[poles.real > 0] == pytest.approx([0.2 / np.sqrt(TAU[0].prod())])


def test_an_element_with_two_dead_times():
    plant = perturb((imt.exp(-s) + imt.exp(-3 * s) / (s + 1)) * np.ones((2, 2)), **FACTORS)
    assert plant(X) == pytest.approx(k * (np.exp(-d * X) + np.exp(-3 * d * X) / (t * X + 1)))


def test_a_delay_inside_a_loop():
    plant = perturb(imt.feedback(imt.fopdt(0.5, 2, 1)), gain=3, tau=2, delay=1.5)
    loop = 0.5 * np.exp(-1.5 * X) / (4 * X + 1)
    assert plant(X) == pytest.approx(3 * loop / (1 + loop))


def test_a_discrete_dead_time_is_rounded_and_leaves_out_the_hold():
    plant = perturb(imt.c2d(imt.fopdt(2, 5, LATE), 0.5), gain=GAIN, delay=DELAY)
    z, pole = np.exp(X), np.exp(-0.1)
    assert plant(z) == pytest.approx(
        2 * k * (1 - pole) / (z - pole) / z ** np.round(2 * LATE[..., None] * d)
    )
    assert plant.dt == 0.5


@pytest.mark.parametrize(
    ("model", "factors", "text"),
    [
        (1 / s, {"tau": 0}, "tau=0 must be positive"),
        (1 / s, {"delay": -1}, "delay=-1 must not be negative"),
        (ct.tf(1, [1, 0], 1), {"tau": 2}, "discrete model"),
        (imt.feedback(imt.fopdt(np.eye(2), 1, 1)), FACTORS, "delay inside a loop"),
        (ct.ss(0, [[1, 2]], [[1], [3]], 0), FACTORS, "share an integrator"),
    ],
)
def test_what_cannot_be_changed_is_refused(model, factors, text):
    with pytest.raises(ValueError, match=text):
        perturb(model, **factors)
