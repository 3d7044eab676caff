import pickle

import control as ct
import numpy as np
import pytest

import imctools as imt


def test_a_record_is_an_immutable_copy_even_after_pickling():
    u = np.array([0.0, 1, 1])
    made = imt.PlantTest([5, 5.1, 5.2], u, [3, 3, 4], outputs="level", units={"level": "m"})
    u[0] = 9
    for test in (made, pickle.loads(pickle.dumps(made))):
        assert (test.u.tolist(), test.dt, test.units["level"]) == ([0, 1, 1], 0.1, "m")
        assert (test.input_labels, test.output_labels) == (["u[0]"], ["level"])
        with pytest.raises(ValueError, match="read-only"):
            test.y[0] = 0
        with pytest.raises(AttributeError):
            test.dt = 2


def test_dt_allows_jitter_but_not_a_gap():
    assert imt.PlantTest([0, 1.004, 2], [0] * 3, [0] * 3).dt == 1
    assert imt.PlantTest([0, 1, 3], [0] * 3, [0] * 3).dt is None


def test_from_a_python_control_response():
    plant = ct.ss(0.5, [[1, 2]], 1, 0, 2, inputs=["a", "b"], outputs="c")
    test = imt.PlantTest.from_response(ct.forced_response(plant, inputs=np.eye(2, 3)))
    assert (test.y.tolist(), test.dt, test.input_labels) == ([[0, 1, 2.5]], 2, ["a", "b"])
    with pytest.raises(ValueError, match="2 traces"):
        imt.PlantTest.from_response(ct.step_response(plant))
    with pytest.raises(ValueError, match="no inputs"):
        imt.PlantTest.from_response(ct.TimeResponseData([0, 1], [0, 1], issiso=True))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"time": [0, 1, 1]}, r"time\[2\]=1 does not come after 1"),
        ({"u": np.zeros((3, 2))}, "time comes last"),
        ({"y": [0, np.nan, 0]}, "must be finite"),
        ({"inputs": ["a", "b"]}, "1 different name"),
    ],
)
def test_bad_input_names_its_cause(bad, message):
    with pytest.raises(ValueError, match=message):
        imt.PlantTest(**({"time": [0, 1, 2], "u": [0, 1, 1], "y": [0, 0, 1]} | bad))
