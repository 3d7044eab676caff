import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import markov

import imctools as imt


@pytest.mark.parametrize("name", imt.plants.names())
def test_every_plant_is_described_and_survives_pickling(name):
    plant = pickle.loads(pickle.dumps(imt.plants.get(name)))
    assert plant.name == getattr(imt.plants, name)().name == name
    assert all([plant.description, plant.source, plant.time_unit, plant.suggested_dt])
    assert (
        plant.disturbance_model is None
        or plant.disturbance_model.output_labels == plant.output_labels
    )


def test_published_figures():
    gain = imt.plants.wood_berry().dcgain()
    assert (gain * np.linalg.inv(gain).T)[0, 0] == pytest.approx(2.009387)
    assert np.linalg.cond(imt.plants.skogestad_lv().dcgain()) == pytest.approx(141.7, abs=0.05)
    pulse = markov(imt.c2d(imt.plants.thesis_mp(), 4), 10)[0, 0]
    printed = [0, 0, 0.2572, 0.2435, 0.1646, 0.1103, 0.0740, 0.0496, 0.0332, 0.0223]
    assert_allclose(pulse, printed, atol=1e-4)
    assert imt.c2d(imt.plants.thesis_nmp(), 4).zeros() == pytest.approx([1.6927], abs=1e-4)
    assert len(imt.plants.astrom_hagglund()) == 133


def test_names_are_forgiving_and_typos_get_a_hint():
    assert imt.plants.get("Wood-Berry").name == "wood_berry"
    with pytest.raises(ValueError, match="Did you mean 'wood_berry'"):
        imt.plants.get("woodbery")
