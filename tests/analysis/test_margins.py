import control as ct
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import at, random_lags, seeds
from scipy.special import lambertw

import imctools as imt

s = ct.tf("s")
PLANT, PI = imt.fopdt(10, 10, 5), 0.1 * (1 + 1 / (10 * s))
RESONANT = (
    (0.6 + 30 * s)
    * (0.04 * s**2 + 1e-4 * s + 1.1)
    / (s**2 + 0.03 * s + 254.9)
    * 0.25
    / (s**2 + s + 0.25)
) * imt.delay(1)
BLT = ct.append(*(ct.ss(kc * (1 + 1 / (ti * s))) for kc, ti in ((0.375, 8.29), (-0.075, 23.6))))


def test_the_pi_loop():
    found = imt.margins(PLANT, PI)
    assert (found.stable, found.gain_down) == (True, 0)
    assert (found.gain, found.delay) == pytest.approx((np.pi, 10.707963), abs=1e-6)
    assert (found.phase, found.ms) == pytest.approx((61.3521, 1.5905), abs=5e-5)
    assert_allclose(found.crossovers.gains[:2], [np.pi, 5 * np.pi])
    assert "3.142" in repr(found)


def test_the_ideal_pd_loop():
    found = imt.margins(imt.delay(0.1) / (s**2 + 2 * s), 10 + 3 * s)
    assert found.gain == pytest.approx(4.869362, abs=1e-6)
    assert found.phase == pytest.approx(55.7274, abs=5e-5)


def test_simc_on_an_integrator():
    plant = imt.delay(1) / s
    found = imt.margins(plant, imt.simc(plant))
    assert (found.gain, found.phase, found.ms) == pytest.approx((2.9634, 46.864, 1.7035), rel=3e-5)


def test_an_unstable_loop_has_no_margins():
    found = imt.margins(2 * imt.delay(1) / s)
    assert (found.verdict, found.delay, found.disk, found.ms) == ("unstable", 0, 0, np.inf)
    assert (found.gain, found.phase) == pytest.approx((np.pi / 4, 90 - np.degrees(2)))


def test_a_narrow_resonance_is_not_missed():
    found = imt.margins(RESONANT)
    assert not found.stable
    assert found.gain == pytest.approx(0.114342, abs=1e-6)
    crossovers = found.crossovers
    assert crossovers.gains[0] == pytest.approx(77.5, abs=0.05)
    assert crossovers.phase_omega[np.argmin(crossovers.gains)] == pytest.approx(15.962649, abs=1e-6)
    assert imt.feedback(RESONANT).poles()[0].imag == pytest.approx(15.96, abs=0.05)


@pytest.mark.parametrize("gain", [0.5, 2, 4])
def test_the_stable_range_of_the_unstable_plant(gain):
    plant = imt.plants.thesis_unstable()
    found = imt.margins(plant, gain)
    assert (gain * found.gain_down, gain * found.gain) == pytest.approx((1, 2.910942), abs=1e-6)
    assert [imt.stability(plant, k).stable for k in (0.99999, 1.00001, 2.91094, 2.91095)] == [
        0,
        1,
        1,
        0,
    ]


def test_wood_berry_under_blt_settings():
    plant = imt.plants.wood_berry()
    found = imt.margins(plant, BLT)
    assert found.stable
    assert found.log_modulus == pytest.approx(3.976, abs=5e-4)
    assert found.ms == pytest.approx(2.0996, abs=5e-5)
    assert found.disk_all < found.disk.min()


@pytest.mark.parametrize("name", ["wood_berry", "ogunnaike_ray"])
def test_disk_margins_agree_with_python_control(name):
    plant = imt.plants.get(name)
    controller = imt.imc(plant, 1)
    loop, omega = controller * imt.c2d(plant, 1), np.geomspace(0.01, np.pi, 400)
    assert imt.margins(plant, controller).disk_all == pytest.approx(
        ct.disk_margins(loop, omega)[0], rel=3e-3
    )


def test_loops_without_delay_and_with_a_direct_path():
    found = imt.margins(4 / (s + 1) ** 3)
    assert (found.gain, found.crossovers.phase_omega[0]) == pytest.approx((2, 3**0.5))
    found = imt.margins(1 / s)
    assert (found.gain, found.phase, found.delay) == pytest.approx((np.inf, 90, np.pi / 2))
    assert (found.ms, found.mt, found.disk) == pytest.approx((1, 1, 2))
    found = imt.margins(0.5 * imt.delay(1) * (s + 0.5) / (s + 1))
    assert (found.gain, found.ms) == pytest.approx((2, 2), rel=1e-4)
    assert imt.margins(2 * (s + 3) / (s + 1)).delay == 0
    assert imt.margins(ct.tf(0.5, [1, -1], 1)).gain == pytest.approx(4)


@given(seeds, st.integers(1, 2), st.sampled_from([0, 0.3, 1.9]), st.sampled_from([1e-3, 1, 1e4]))
def test_just_inside_a_margin_is_stable_and_just_outside_is_not(seed, n, dt, unit):
    lags = random_lags(seed, n, n)
    plant, pid = lags.system(unit), imt.PID(0.8, 9 * unit, 0.5 * unit, tf=0.2 * unit)
    controller = np.linalg.inv(lags.gain) * imt.DelaySystem(pid.discrete(dt * unit) if dt else pid)
    found = imt.margins(plant, controller)
    assume(found.stable)
    for own, gain, delay in zip(
        np.eye(n), np.atleast_1d(found.gain), np.atleast_1d(found.delay), strict=True
    ):
        for share, expected in ((0.999, True), (1.001, False)):
            if gain < np.inf:
                louder = plant * np.diag(1 + own * (share * gain - 1))
                assert imt.stability(louder, controller).stable == expected
            if delay < np.inf:
                later = imt.with_delay(plant, input_delay=own * share * delay)
                assert imt.stability(later, controller).stable == expected


@given(st.floats(0.05, 30), st.sampled_from([1e-3, 1, 1e4]), st.sampled_from([1, 10, 40]))
def test_poles_are_the_branches_of_lamberts_function(gain, unit, count):
    """s + k exp(-s) = 0 is solved by W(-k)."""
    assume(abs(gain - np.exp(-1)) > 1e-3)
    loop = gain * imt.delay(unit) / (unit * s)
    poles = imt.feedback(loop).poles(count) * unit
    exact = lambertw(-gain, np.arange(-60, 60))
    assert len(poles) >= count
    assert_allclose(
        np.sort_complex(poles.round(8)),
        np.sort_complex(exact[np.argsort(-exact.real)][: len(poles)].round(8)),
        atol=2e-8,
    )
    assert imt.stability(loop, 1).unstable_poles == np.sum(exact.real > 0)


@pytest.mark.parametrize(
    ("loop", "first"),
    [
        (PLANT * PI, -0.1),  # the lag that the PI cancels
        (imt.delay(5) / (10 * s), -0.158805 + 0.154022j),
        (2 * imt.delay(1) / s, 0.172816 + 1.673686j),
        (2 * imt.plants.thesis_unstable(), -0.055891 + 0.202941j),
        (0.5 * imt.delay(1), np.log(0.5) + np.pi * 1j),
        (np.exp(-1) * imt.delay(1) / s, -1),
    ],
)
def test_the_rightmost_pole(loop, first):
    assert imt.feedback(loop).poles()[0] == pytest.approx(first, abs=1e-6)


def test_poles_of_a_multivariable_loop_make_the_return_difference_singular():
    plant = imt.plants.wood_berry()
    poles = imt.feedback(plant * BLT).poles(20)
    assert len(poles) >= 20
    difference = np.eye(2) + at(plant, poles) @ at(BLT, poles)
    assert (np.linalg.cond(difference) > 1e7).all()


def test_neutral_loops():
    assert imt.stability(0.9 * imt.delay(1), 1).stable
    assert imt.stability(imt.delay(1), 1).verdict == "marginal"
    for loop in (1.1 * imt.delay(1), imt.delay(1) * (2 * s + 1) / (s + 1), imt.delay(1) * (s + 1)):
        assert (imt.stability(loop, 1).verdict, imt.stability(loop, 1).neutral) == (
            "unstable",
            True,
        )
    # 1 + 0.75 x + 0.5 x^2 has stable roots, but only while one delay is twice the other.
    assert "vanishing change" in str(imt.stability(0.75 * imt.delay(1) + 0.5 * imt.delay(2), 1))
    model = imt.delay(1) * (s + 2) / (s + 1)
    assert imt.stability(model, imt.smith_predictor(model, 5)).neutral
    assert imt.stability(model, imt.smith_predictor(model, 0.5)).stable


def test_hidden_modes_of_continuous_loops():
    assert imt.stability(imt.delay(1) / (s - 1), 0.1 * (s - 1) / (s + 1)).unstable_poles == 1
    assert imt.stability(imt.delay(1) * s / (s + 1) ** 2, 0.1 / s).verdict == "marginal"
    model = imt.fopdt(2, 10, 50)
    assert imt.stability(model, imt.inferential_smith(model, filter_time=0.5)).stable
    with pytest.raises(ValueError, match="ill-posed"):
        imt.stability(-(s + 2) / (s + 1), 1)


@pytest.mark.parametrize("dt", [0, 1])
def test_the_four_responses(dt):
    plant = imt.plants.wood_berry()
    controller = imt.c2d(BLT, dt) if dt else BLT
    x = np.exp(0.3j * np.arange(1, 4))
    G, C = at(imt.c2d(plant, dt) if dt else plant, x), at(controller, x)
    S = np.linalg.inv(np.eye(2) + G @ C)
    for found, expected in zip(
        imt.sensitivities(plant, controller), (S, np.eye(2) - S, C @ S, S @ G), strict=True
    ):
        assert_allclose(at(found, x), expected)


def test_relative_gains():
    assert imt.rga(imt.plants.skogestad_lv() * np.diag([1e-9, 1e9]))[0, 0] == pytest.approx(
        35.07, abs=0.005
    )
    assert_allclose(imt.rga(imt.plants.shell_7x5(), [0, 0.1]).sum(axis=0), 1)
    level = ct.tf([[[1], [2]], [[3], [4]]], [[[1, 0], [1, 0]], [[1, 1], [2, 1]]])
    assert imt.rga(level)[0, 0] == pytest.approx(-2)
    with pytest.raises(ValueError, match="singular"):
        imt.rga(imt.fopdt([[1, 2], [2, 4]], 1, 1))


def test_the_disk_margin_does_not_depend_on_the_units_of_the_inputs():
    column, units = imt.plants.wood_berry(), np.diag([1e5, 1e-4])
    scaled = imt.margins(column * units, imt.DelaySystem(np.linalg.inv(units)) * BLT)
    assert scaled.disk_all == pytest.approx(imt.margins(column, BLT).disk_all, rel=1e-6)


def test_a_delay_margin_of_millions_of_samples():
    found = imt.margins(imt.fopdt(2, 10, 3), imt.PID(1e-7, 10).discrete(1))
    assert found.delay == pytest.approx(np.pi / 2 / 2e-8, rel=1e-5)  # the loop is 2e-8 / s


@pytest.mark.parametrize("count", [1, 3, 4])
def test_a_chain_of_poles_that_all_decay_alike_is_listed_from_the_slowest(count):
    poles = imt.feedback(0.5 * imt.delay(1)).poles(count)
    turns = np.array([1, -1, 3, -3])[: count + count % 2]
    assert_allclose(poles[: len(turns)], np.log(0.5) + 1j * np.pi * turns)


def test_a_list_of_gains_is_not_taken_for_a_diagonal_controller():
    with pytest.raises(ValueError, match=r"one row of gains.*numpy\.diag"):
        imt.margins(imt.plants.wood_berry(), [0.1, -0.1])
