"""A tuning does not hang on the signals' units, on the unit of time or on a model's last bits."""

import control as ct
import numpy as np
import pytest
from oracles import at, wood_berry

import imctools as imt

Z = np.exp(1j * np.geomspace(0.01, 3, 30))
OUTPUTS, INPUTS = np.array([1, 1e6]), np.array([1e-3, 40])
RESCALED = np.diag(OUTPUTS) * wood_berry() * np.diag(1 / INPUTS)
GAINS_ONLY = imt.Uncertainty(gain=0.1)  # quicker than the default


def assert_same_loop(controller, rescaled, rtol):
    ours, theirs = at(controller, Z), at(rescaled, Z) * OUTPUTS / INPUTS[:, None]
    assert (np.abs(theirs - ours).max(axis=(1, 2)) <= rtol * np.abs(ours).max(axis=(1, 2))).all()


@pytest.mark.parametrize("method", ["imc", "pi", "mac_lqc"])
def test_automatic_scaling_gives_the_same_loop_in_any_units(method):
    options = {"method": method, "scale": "auto", "uncertainty": GAINS_ONLY}
    assert_same_loop(*(imt.tune(plant, 2, **options) for plant in (wood_berry(), RESCALED)), 1e-6)


def test_given_ranges_give_the_same_loop_and_are_the_units_of_the_promise():
    spans = np.array([0.5, 4.0])

    def tuned(plant, outputs, inputs):
        scale = dict(zip(plant.output_labels, spans * outputs, strict=True))
        scale |= {
            name: (-size, size) for name, size in zip(plant.input_labels, inputs, strict=True)
        }
        return imt.tune(plant, 2, method="pi", scale=scale, uncertainty=GAINS_ONLY)

    controller = tuned(wood_berry(), np.ones(2), np.ones(2))
    assert_same_loop(controller, tuned(RESCALED, OUTPUTS, INPUTS), 1e-6)
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 2000))
    S = np.linalg.inv(np.eye(2) + at(imt.c2d(wood_berry(), 2), z) @ at(controller, z))
    assert 1.57 < np.linalg.norm(S * spans / spans[:, None], 2, axis=(1, 2)).max() <= 1.6


@pytest.mark.parametrize(
    "plant", [np.diag([1, 1e6]) * wood_berry(), wood_berry() * np.diag([1e3, 1])]
)
def test_uneven_units_always_warn(plant):
    with pytest.warns(imt.DesignWarning, match=r"sizes of .* differ .*-fold.*scale='auto'"):
        controller = imt.tune(plant, 2, method="pi", uncertainty=GAINS_ONLY)
    assert imt.margins(plant, controller).ms <= 1.6


@pytest.mark.parametrize("method", ["imc", "pid"])
@pytest.mark.parametrize("seed", range(2))
def test_the_last_bits_and_the_unit_of_time_do_not_matter(method, seed):
    rng = np.random.default_rng(seed)
    numbers, unit = rng.uniform([0.5, 5, 1, 1], [3, 20, 4, 6]), 10 ** rng.uniform(-3, 4)
    changed = numbers * (1 + 4e-16 * rng.integers(-2, 3, 4)) * [1, unit, unit, unit]
    first = imt.tune(imt.sopdt(*numbers), 0.7, method=method)
    second = imt.tune(imt.sopdt(*changed), 0.7 * unit, method=method)
    assert at(ct.ss(*ct.ssdata(second), 1), Z) == pytest.approx(at(first, Z), rel=1e-3)


def test_a_comparison_says_when_uneven_units_rule_it():
    for plant, is_uneven in ((RESCALED, True), (wood_berry(), False)):
        table = repr(imt.compare(plant, {"imc": imt.imc(plant, 2, filter_time=10)}, t_final=20))
        assert ("differ widely in size" in table) == is_uneven
