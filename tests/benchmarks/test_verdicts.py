import sys
from pathlib import Path

import control as ct
import numpy as np
import pytest

import imctools as imt

sys.path.insert(0, str(Path(__file__).parents[2]))  # the benchmarks are not installed

from benchmarks.quality import verdicts


@pytest.mark.parametrize("family", verdicts.FAMILIES)
def test_no_verdict_is_wrong_or_refused(family):
    rows = verdicts.run(family, 16)
    assert [row for row in rows if row["wrong"] or row["refused"]] == []
    assert {row["stable"] for row in rows} == {True, False}
    assert not any(row["wrong margins"] for row in rows)


@pytest.mark.parametrize("gain", [0.5, 1.2, 2.0, 9.0, 30.0])
def test_the_continuous_oracles_agree(gain):
    one = np.ones((1, 1))
    poles = verdicts.by_lambert(0.7, gain, 1)
    assert verdicts.by_crossings([1, -0.7], np.array([gain]), 1) == poles
    assert verdicts.by_collocation(0.7 * one, one, gain * one, np.ones(1)) == poles


def test_a_wrong_verdict_is_noticed():
    assert verdicts.judged(verdicts.Draw(imt.fopdt(1, 1, 1), 1.0, lambda gain: 0), 3)["wrong"]


def test_a_narrow_resonance_near_its_limit_is_not_marginal():
    """Its poles are 7e-10 from the unit circle."""
    draw, _ = verdicts.drawn("sampled, resonant", 9)
    edge = verdicts.limit(draw.unstable, 0.003, 2.0)
    found = [imt.stability(draw.plant, k * edge * draw.controller) for k in (0.9999, 1.0001)]
    assert [each.verdict for each in found] == ["stable", "unstable"]


def test_a_slow_unstable_plant_sampled_fast_is_marginal_only_at_its_limit():
    plant = imt.with_delay(ct.tf(1, [1000, -1]), 1)  # a pole crosses at s = 0 when the gain is 1
    found = [imt.stability(plant, ct.tf(k, 1, 0.001)).verdict for k in (0.9999, 1, 1.0001)]
    assert found == ["unstable", "marginal", "stable"]


@pytest.mark.parametrize("samples", [50, 1000])
@pytest.mark.parametrize("pole", [0.9, 0.97, 0.99, 0.993, 0.997])
def test_a_cancelled_integrator_that_rounding_has_moved_stays_marginal(pole, samples):
    plant = imt.with_delay(ct.tf(1e-9, np.poly([1, pole, 0.99]), 1), samples)
    assert imt.stability(plant, ct.tf([1, -1], [1, 0], 1)).verdict == "marginal"
