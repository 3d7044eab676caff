import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt
from imctools.files import sample

TWO = imt.prbs(400, inputs=2, clock=5, seed=1)
AWKWARD = 'a "b"\\ #\n\xa0°\U0001f321'


@pytest.fixture(scope="module")
def fit():
    plant = imt.with_delay(ct.tf([[[1], [2]]], [[[25, 2, 1], [8, 1]]]), [[2.5, 6.5]])
    y = imt.open_loop(plant, TWO, 1.0, noise=0.05, seed=1).outputs
    names = {"inputs": [AWKWARD, "b"], "units": {AWKWARD: AWKWARD}, "time_unit": "min"}
    return imt.fit(imt.PlantTest(range(400), TWO, y, **names))


@pytest.mark.parametrize("name", ["m.toml", "m.json"])
def test_a_saved_fit_loads_as_its_model(fit, name, tmp_path):
    imt.save(fit, tmp_path / name)
    model = imt.load(tmp_path / name)
    assert_allclose(model([0.01j, 0.2j]), fit.model([0.01j, 0.2j]), rtol=1e-10)
    assert (model.input_labels, model.units) == ([AWKWARD, "b"], {AWKWARD: AWKWARD})
    assert model.time_unit == "min"
    for key in ("gain", "tau", "delay"):
        assert_allclose(getattr(model.uncertainty, key), getattr(fit.uncertainty, key), rtol=5e-3)


def test_a_discrete_fit_has_no_toml(tmp_path):
    with pytest.raises(ValueError, match=r"Use \.json"):
        imt.save(imt.fit(imt.sample_test(), "fir"), tmp_path / "m.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gian = 0.1", "Did you mean 'gain'"),
        ("gain = -0.1", "must not be negative"),
        ("gain = true", "must hold numbers"),
        ("gain = [[0.1, 0.2]]", "shape"),
        ("tau = 20", "too wide"),
    ],
)
def test_bad_uncertainty(line, message, tmp_path):
    (tmp_path / "m.toml").write_text(f"gain = 1\ntau = 2\n[uncertainty]\n{line}")
    with pytest.raises(ValueError, match=message) as error:
        imt.load(tmp_path / "m.toml")
    assert "[uncertainty]" in str(error.value)


def test_the_sample_is_what_its_generator_writes_and_says_so():
    text = sample.SAMPLE_FILE.read_text()
    assert text == sample.generate()
    assert text.startswith("Generated")
    ends = imt.fit(imt.sample_test()).interval
    low, high = np.transpose([ends.gain, ends.tau, ends.delay])
    assert ((low < [0.85, 95, 32]) & (high > [0.85, 95, 32])).all()
