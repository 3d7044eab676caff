import control as ct
import numpy as np
import pytest

import imctools as imt
from imctools.testing import assert_offset_free, assert_robust, assert_stable

s = ct.tf("s")


@pytest.mark.parametrize("check", [assert_stable, assert_offset_free, assert_robust])
@pytest.mark.parametrize(("gain", "verdict"), [(2, "unstable: 2"), (np.pi / 2, "marginal: 2")])
def test_every_assertion_needs_a_stable_loop(check, gain, verdict):
    with pytest.raises(AssertionError, match=rf"(?s){verdict}.*exp\(-s\)/s"):
        check(imt.exp(-s) / s, gain)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_offsets_are_found_in_any_units(size):
    assert_offset_free(imt.fopdt(size, 5, 1), (1 + 1 / (5 * s)) / size)
    with pytest.raises(AssertionError, match=r"output load of y\[0\] leaves an offset of 0.5 "):
        assert_offset_free(imt.fopdt(size, 5, 1), 1 / size)
    with pytest.raises(AssertionError, match=r"^A unit step in the input load on u\[0\]"):
        assert_offset_free(size * imt.exp(-s) / s, 0.5 / size)


def test_the_loop_with_the_offset_is_named():
    plant = imt.fopdt(np.eye(2), 5, 1, outputs=["top", "bottom"])
    controller = ct.ss([[1]], [[1, 0]], [[0.1], [0]], np.diag([0.5, 3]), 1)
    with pytest.raises(AssertionError, match=r"offset of 0\.25 in bottom"):
        assert_offset_free(plant, controller)


def test_the_peak_sensitivity_either_side_of_its_closed_form():
    plant, controller = ct.tf(1, [1, -1], 1), 0.5  # S = (z - 1) / (z - 0.5), 4/3 at z = -1
    assert_robust(plant, controller, ms=4 / 3)
    with pytest.raises(AssertionError, match=r"is 1\.333333, above ms=1\.333\."):
        assert_robust(plant, controller, ms=1.333)
