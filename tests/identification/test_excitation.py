import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt


@pytest.mark.parametrize(("period", "inputs"), [(7, 1), (63, 2), (255, 3), (1023, 7)])
def test_a_whole_period_is_white_and_its_inputs_are_uncorrelated(period, inputs):
    u = np.atleast_2d(imt.prbs(period, inputs=inputs, seed=period))
    for lag in range(period // inputs):
        expected = (period + 1) * np.eye(inputs) * (lag == 0) - 1
        assert_allclose(u @ np.roll(u, lag, axis=1).T, expected)


def test_levels_clock_order_and_seed():
    u = imt.prbs(100, inputs=2, amplitude=[1, 0.5], center=[0, 10], clock=3, order=4, seed=1)
    assert [set(row) for row in u] == [{-1, 1}, {9.5, 10.5}]
    assert np.array_equal(u, np.repeat(u[:, ::3], 3, axis=1)[:, :100])
    assert np.array_equal(u[:, :55], u[:, 45:])
    assert np.array_equal(imt.prbs(99, seed=1), imt.prbs(99, seed=1))
    assert not np.array_equal(imt.prbs(99, seed=1), imt.prbs(99, seed=2))


@pytest.mark.parametrize(
    "bad",
    [
        {"samples": 0},
        {"samples": 10**9},
        {"clock": 0},
        {"amplitude": -1},
        {"center": [1, 2]},
        {"order": 40},
        {"seed": -1},
    ],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}="):
        imt.prbs(**({"samples": 50} | bad))
