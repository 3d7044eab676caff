import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import closed_loop, radius
from scipy.special import lambertw

import imctools as imt
from imctools._network.roots import modes_near
from imctools.analysis.locus import traced_poles

s = ct.tf("s")
INTEGRATOR = imt.delay(1) / s


def sampled_integrator(samples):
    """1 / (z**samples (z - 1)), and the gain up to which its loop is stable."""
    loop = ct.tf(1, np.r_[1, -1, np.zeros(samples)], 1)
    return loop, 2 * np.sin(np.pi / (4 * samples + 2))


def test_the_unstable_plant_is_stable_between_two_gains():
    found = imt.root_locus_map(imt.plants.thesis_unstable())
    assert_allclose(found.limits, [1, 2.910942], atol=1e-6)
    assert_allclose(found.stable_ranges, [found.limits])
    assert_allclose(found.crossings.real, 0, atol=1e-7)
    assert found.confirmed.all()
    assert found.values[0] == 0 < 2.910942 < found.values[-1]


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_each_branch_is_one_branch_of_lamberts_function(unit):
    gains = np.array([9.0, 0.5, 2.0])
    found = imt.root_locus_map(imt.delay(unit) / (unit * s), gains)
    assert_allclose(found.gains, gains)
    assert_allclose(found.limits, [np.pi / 2])
    for branch in range(-4, 4):
        errors = np.abs(found.poles * unit - lambertw(-gains, branch)[:, None]).max(axis=0)
        assert np.nanmin(errors) < 1e-8


def assert_symmetric(locus):
    """The middle of each drawn chord has its mirror image in the same step."""
    path = traced_poles(locus)
    for middles in (path[1:] + path[:-1]) / 2:
        middles = middles[np.isfinite(middles)]
        apart = np.abs(middles[:, None] - middles.conj()).min(axis=1)
        assert (apart <= 1e-6 * np.abs(middles)).all()


GOLDEN = (np.sqrt(5) - 3) / 2  # where s (s + 1) exp(s) is stationary


@pytest.mark.parametrize(
    ("loop", "points", "gains"),
    [
        (imt.delay(1) / (s * (s + 1)), [GOLDEN], [-GOLDEN * (GOLDEN + 1) * np.exp(GOLDEN)]),
        (imt.delay(1e4) / (1e4 * s), [-1e-4], [1 / np.e]),
        ((s + 3) / (s * (s + 2)), [-3 + 3**0.5, -3 - 3**0.5], [4 - 12**0.5, 4 + 12**0.5]),
        (1 / (s * (s + 2)), [-1], [1]),  # at a gain that is tried anyway
        ((s + 1) / (s**2 * (s + 9)), [-3], [27]),  # three branches
        (1 / (s * (s + 4) * (s**2 + 4 * s + 20)), [-2, -2 + 6**0.5 * 1j], [64, 100]),
        (sampled_integrator(20)[0], [20 / 21], [(20 / 21) ** 20 / 21]),
        (1 / (s + 1) ** 3, [], []),
    ],
)
def test_branches_pass_through_their_breakaway_points(loop, points, gains):
    found = imt.root_locus_map(loop)
    assert_allclose(found.breakaways, points, rtol=1e-6)
    assert_allclose(found.breakaway_values, gains, rtol=1e-6)
    for point, gain in zip(found.breakaways, found.breakaway_values, strict=True):
        assert np.sum(found.poles[found.gains == gain] == point) >= 2
    assert_symmetric(found)


def test_branches_leave_the_real_axis_at_right_angles():
    path = traced_poles(imt.root_locus_map(imt.delay(1) / (s * (s + 1)), gains=[0, 1]))
    rows, columns = np.nonzero(np.abs(path - GOLDEN) < 1e-6)
    leaving = path[rows + 1, columns] - GOLDEN
    assert_allclose(np.sort(np.angle(leaving, deg=True)), [-90, 90], atol=1)


def test_branches_meet_over_any_parameter():
    found = imt.root_locus_map(lambda damping: 1 / (s * (s + 2 * damping)), values=[0.3, 1.9])
    assert_allclose([*found.breakaways, *found.breakaway_values], [-1, 1], rtol=1e-6)
    assert not len(found.zeros)


def test_the_zeros_are_those_of_plant_and_controller():
    found = imt.root_locus_map(imt.delay(1) * (1 - s) / (s + 1) ** 2, imt.PID(1, 4), gains=[1])
    assert_allclose(np.sort_complex(found.zeros), [-0.25, 1])


@pytest.mark.parametrize("samples", [3, 150, 1000])
def test_a_discrete_delay(samples):
    loop, limit = sampled_integrator(samples)
    found = imt.root_locus_map(loop)
    assert_allclose(found.limits, [limit], rtol=1e-7)
    assert_allclose(found.crossings, [np.exp(1j * np.pi / (2 * samples + 1))], rtol=1e-8)
    residual = found.poles**samples * (found.poles - 1) + found.gains[:, None]
    assert np.nanmax(np.abs(residual)) < 1e-9
    assert found.confirmed.all()


def test_the_leading_modes_of_a_large_discrete_loop_are_its_eigenvalues():
    closed = imt.DelaySystem(ct.feedback(imt.c2d(imt.fopdt(1.5, 30, 320), 1)))
    found, confirmed = modes_near(closed._network, 10, np.zeros(0, complex))
    exact = np.linalg.eigvals(closed.to_ss().A)
    assert confirmed
    assert_allclose(np.abs(found[:10]), np.sort(np.abs(exact))[::-1][:10], rtol=1e-9)


def test_an_imc_loop_whose_delay_cancels_at_the_nominal_gain():
    plant = imt.fopdt(1, 20, 130)
    controller = imt.imc(plant, 1)
    found = imt.root_locus_map(plant, controller, gains=[0.5, 1, 3])
    assert found.confirmed.all()
    assert radius(closed_loop(plant * found.limits[0], controller)) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("loop", "gains", "limits"),
    [
        (1 / (s + 1) ** 3, [-5, 100], [-1, 8]),
        (1e-7 / (s + 1) ** 3, None, [8e7]),
        ((s + 1) ** 2 / s**3, None, [0.5]),
        (1 / (s + 1), None, []),
        ((1 - s) / (1 + s), None, [1]),  # a pole passes through infinity
        (0.5 * imt.delay(1) * (s + 0.5) / (s + 1), [0.1, 3], [2]),  # a neutral chain crosses
        (INTEGRATOR, [-1, 2], [0, np.pi / 2]),
        # Routh: (1 + k)(1 + k) > 0.9999 + 4.0002 k, outside a narrow window of gains.
        ((s**2 + s + 4.0002) / (s**3 + s**2 + s + 0.9999), [0, 50], np.roots([1, -2.0002, 1e-4])),
    ],
)
def test_no_limit_of_the_gain_is_skipped(loop, gains, limits):
    assert_allclose(imt.root_locus_map(loop, gains=gains).limits, np.sort(limits), rtol=1e-6)


def test_several_loops_at_once():
    plant = imt.plants.wood_berry()
    controller = imt.imc(plant, 1)
    (limit,) = imt.root_locus_map(plant, controller).limits
    assert radius(closed_loop(plant * limit, controller)) == pytest.approx(1, abs=1e-7)


def test_added_delay_opens_and_closes_windows_of_stability():
    """With (s^2 + 1) + k exp(-s T) = 0, poles cross at omega^2 = 1 -+ k."""
    found = imt.root_locus_map(0.1 / (s**2 + 1), delays=[0.5, 7])
    exact = np.pi * np.arange(1, 3) / np.sqrt([0.9, 1.1])
    assert_allclose(found.limits, exact, rtol=1e-6)


def test_a_discrete_plant_takes_whole_samples():
    loop, _ = sampled_integrator(4)
    gain = (sampled_integrator(7)[1] + sampled_integrator(8)[1]) / 2
    assert imt.root_locus_map(loop, gain, delays=[-4, 10]).stable_ranges == [(-4, 3)]


def test_any_parameter_through_a_function():
    """Under 1 + 1 / (Ti s), the loop of 1 / (s + 1)^2 is stable for Ti above 1 / 4."""
    found = imt.root_locus_map(1 / (s + 1) ** 2, lambda ti: 1 + 1 / (ti * s), values=[0.1, 2])
    assert_allclose(found.limits, [0.25], rtol=1e-6)
    found = imt.root_locus_map(lambda delay: imt.delay(delay) / s, values=[1, 2])
    assert_allclose(found.limits, [np.pi / 2], rtol=1e-6)


def test_a_parameter_that_takes_whole_numbers():
    gain = (sampled_integrator(7)[1] + sampled_integrator(8)[1]) / 2
    found = imt.root_locus_map(lambda samples: sampled_integrator(samples)[0], gain, values=[2, 12])
    assert found.limits.tolist() == [7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gains": [1], "delays": [1]}, r"gains=\[1\] and delays=\[1\]"),
        ({"controller": [1, 2], "gains": [3]}, "only one"),
        ({"controller": lambda k: k}, "values=None"),
        ({"values": [1, 2]}, "function of one value"),
        ({"gains": []}, "flat list"),
        ({"delays": [-2, 0]}, "Use delays of -1 or more"),
        ({"plant": ct.tf(1, [1, -1], 1), "delays": [0.5]}, "multiples of dt=1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        imt.root_locus_map(**{"plant": INTEGRATOR, **arguments})


def test_the_map_of_an_integrator_is_a_hyperbola():
    found = imt.stable_region_map(INTEGRATOR, 0.5)
    assert found.delays[0] == -1 < 0 < np.pi - 1 < found.delays[-1]
    assert found.nominal.stable
    assert not found.unknown.any()
    assert (found.stable == (np.outer(0.5 * found.gains, 1 + found.delays) < np.pi / 2)).all()


def test_the_map_of_a_sampled_multivariable_loop():
    plant = imt.plants.wood_berry()
    controller, gains, delays = imt.imc(plant, 1), [0.2, 1, 1.6, 2.5, 4], [0, 0.4, 2.5]
    found = imt.stable_region_map(plant, controller, gains=gains, delays=delays)
    late = [imt.with_delay(plant, input_delay=delay) for delay in delays]
    exact = [[radius(closed_loop(one * gain, controller)) < 1 for one in late] for gain in gains]
    assert found.stable.tolist() == exact


def test_a_missing_verdict_is_reported(monkeypatch):
    def refuse(loop):
        raise ValueError("cannot be established")

    monkeypatch.setattr("imctools.analysis.ranges.judge", refuse)
    with pytest.warns(imt.AccuracyWarning, match="No verdict"):
        found = imt.stable_region_map(INTEGRATOR, 1, gains=[0.5, 3], delays=[0])
    assert found.unknown.all()
    assert not found.stable.any()
    with pytest.warns(imt.AccuracyWarning, match="No verdict"):
        assert not len(imt.root_locus_map(1 / (s + 1) ** 3, [1, 10]).limits)


@pytest.mark.parametrize("delay", [0.9, 1.0, 1.1, 1.3, 2.0])
def test_loci_that_cross_the_axis_together_each_give_their_limit(delay):
    mixing = np.array([[1.29, 0.12], [0.48, 1.36]])
    found = imt.stable_region_map(mixing * imt.delay(delay) / s, 1, gains=[0.1, 5], delays=[0])
    limit = np.pi / (2 * delay) / np.linalg.eigvals(mixing).max()
    assert_allclose(found.stable_ranges[0], [(0, limit)], rtol=1e-6)


def test_a_pure_dead_time_is_stable_up_to_a_gain_of_one():
    assert_allclose(imt.root_locus_map(imt.delay(1)).limits, [1], rtol=1e-5)
