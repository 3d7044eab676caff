import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt

LAGS = """
name = "column"
time_unit = "min"
inputs = ["reflux", "steam"]
outputs = ["top", "bottom"]
gain = [[12.8, -18.9], [6.6, -19.4]]
tau = [[16.7, 21], [10.9, 14.4]]
delay = [[1, 3], [7, 3]]
[units]
top = "°C"
[disturbance]
inputs = ["feed"]
gain = [[3.8], [4.9]]
tau = [[14.9], [13.2]]
delay = [[8.1], [3.4]]
"""
ELEMENTS = """
inputs = ["a", "b"]
outputs = ["level"]
[[element]]
output = "level"
input = "a"
num = [2]
den = [5, 0]
delay = 1.5
[[element]]
output = "level"
input = "b"
num = -1
den = [3, 1, 0]
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "model.toml"
    path.write_bytes(text.encode(encoding))
    return imt.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_matrix_of_lags_as_editors_save_it(tmp_path, encoding):
    plant, known = load(tmp_path, LAGS.replace("\n", "\r\n"), encoding), imt.plants.wood_berry()
    assert_allclose(plant(0.3j), known(0.3j))
    assert_allclose(plant.disturbance_model(0.3j), known.disturbance_model(0.3j))
    assert (plant.name, plant.units, plant.input_labels) == (
        "column",
        {"top": "°C"},
        known.input_labels,
    )


def test_elements_share_their_integrator(tmp_path):
    plant, x = load(tmp_path, ELEMENTS), 0.3j
    assert_allclose(plant(x), [[0.4 * np.exp(-1.5 * x) / x, -1 / (3 * x * x + x)]])
    assert np.sum(np.abs(plant.poles()) < 1e-9) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAGS.replace("delay = [[1", "dealy = [[1"), "unknown key 'dealy'. Did you mean 'delay'"),
        (LAGS.replace("delay = [[8", "Delay = [[8"), r"\[disturbance\], unknown key 'Delay'"),
        (LAGS.replace("top = ", "tip = "), r"'tip' in \[units\]"),
        (LAGS.replace("[[1, 3]", "[[-1, 3]"), "delay=.* must not be negative"),
        (LAGS.replace("[[1, 3]", "[[nan, 3]"), "delay=.* must be finite"),
        (LAGS.replace("[[1, 3]", "[[true, 3]"), "must hold numbers"),
        (LAGS.replace("12.8", "12,8"), "rows of different lengths"),
        (LAGS.replace('"top", ', ""), "2 different name"),
        (ELEMENTS.replace('input = "b"', 'input = "c"'), "element 2, input='c' is not among"),
        (ELEMENTS.replace('input = "b"', 'input = "a"'), "a second time"),
        (ELEMENTS.replace("[2]", "[1, 2, 3]"), "element 1, .* improper"),
        ("gain = 1\ntau = 2,5", "not valid TOML.*line 2"),
        ("gain = 1\ntau = 2\ndt = 1", "Did you mean 'suggested_dt'"),
        ("", "'gain' is missing"),
        ("\0\1\2", "not text"),
        pytest.param("#" * 2_000_001, "larger than", id="large"),
    ],
)
def test_bad_files_name_their_fault(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"model.toml.*{message}"):
        load(tmp_path, text)
