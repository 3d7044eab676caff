"""The shortcuts for many loops, against LAPACK, dense eigenvalues and dense grids."""

import control as ct
import numpy as np
import pytest
from oracles import at, closed_loop
from scipy import signal

import imctools as imt
from imctools._numerics.norms import largest_singular, norms_above
from imctools._numerics.transform import InverseTransform
from imctools.robustness.worst_case import worst_case


def lags(size, longest):
    rng, shape = np.random.default_rng(0), (size, size)
    gain = np.eye(size) + rng.uniform(-0.5, 0.5, shape) / np.sqrt(size)
    return imt.fopdt(gain, rng.uniform(3, 30, shape), rng.integers(1, longest + 1, shape))


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1), (2, 2), (3, 5), (12, 12)])
@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_singular_values_agree_with_lapack(shape, size):
    real, imaginary = np.random.default_rng(1).normal(size=(2, 200, *shape))
    matrices = size * (real + 1j * imaginary)
    matrices[0] = 0
    matrices[1] = size * np.eye(*shape)
    exact = np.linalg.svd(matrices, compute_uv=False)[:, 0]
    u, values, v = largest_singular(matrices)
    assert values == pytest.approx(exact, rel=2e-4, abs=0)
    assert np.einsum("kij,kj->ki", matrices, v) == pytest.approx(values[:, None] * u)
    floor = np.median(exact)
    found = norms_above(matrices, floor)
    assert found[exact > floor] == pytest.approx(exact[exact > floor], rel=1e-12, abs=0)
    assert (found <= exact * (1 + 1e-12)).all()


@pytest.mark.parametrize("samples", [1, 40, 5000])
def test_the_inverse_transform_gives_a_step_response_that_has_not_settled(samples):
    den = np.poly([0.9999, 0.95j, -0.95j])
    num = [0, 0, 0, 1e-4, 2e-4]
    transform = InverseTransform(samples)
    w = 1 / transform.z
    found = transform.steps(np.polyval(num[::-1], w) / np.polyval(den[::-1], w))
    assert found == pytest.approx(signal.lfilter(num, den, np.ones(samples)), abs=2e-6)


@pytest.mark.parametrize("gain", [0.3, 3, 12])
def test_the_count_of_unstable_poles_among_many_lags_is_that_of_the_eigenvalues(gain):
    plant = lags(12, 3)
    controller = imt.velocity_pi(np.full(12, gain), np.full(12, 0.9), 1)
    verdict = imt.stability(plant, controller)
    poles = np.linalg.eigvals(closed_loop(plant, controller).A)
    assert verdict.unstable_poles == np.sum(np.abs(poles) > 1)
    assert verdict.stable == (gain < 1)


def test_a_large_design_finds_a_narrow_peak_on_its_shorter_grid():
    z = ct.tf([1, 0], [1], 1)
    zeros = (z**2 - 2 * 1.001 * np.cos(0.6) * z + 1.001**2) / z**2  # an all-pass turns fast here
    plant = imt.c2d(lags(11, 1), 1) * ct.append(ct.ss(zeros), ct.ss([], [], [], np.eye(10), 1))
    with pytest.warns(imt.DesignWarning, match="rings"):
        controller = imt.imc(plant, move_weight=1e-4, filter_time=8)
    points = np.exp(1j * np.append(np.geomspace(0.01, 3, 40), np.linspace(0.596, 0.604, 81)))
    S = np.linalg.inv(np.eye(11) + at(plant, points) @ at(controller, points))
    peaks = np.linalg.norm(S, 2, axis=(1, 2))
    assert controller.info["ms"] == pytest.approx(peaks.max(), rel=0.01)


def test_among_four_loops_no_drawn_corner_is_worse_than_the_search_finds():
    plant = lags(4, 5)
    controller = imt.imc(plant, 1, move_weight=1)
    errors = imt.Uncertainty(gain=0.1, delay=0.25)
    found = worst_case(plant, controller, errors)
    swept = imt.sweep(plant, controller, errors, n=0, corners=300, t_final=1)
    assert found.peak >= swept.ms.max()
    assert found.peak == pytest.approx(imt.margins(found.plant, controller).ms, rel=1e-4)
