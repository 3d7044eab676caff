import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import closed_loop, radius, square_lags

import imctools as imt

s = ct.tf("s")


@given(square_lags, st.floats(0.2, 4), st.sampled_from([0.05, 0.7]))
def test_the_verdict_is_that_of_the_dense_eigenvalues(lags, gain, dt):
    n = len(lags.gain)
    controller = ct.ss(np.eye(n), dt * np.eye(n), 0.1 * np.eye(n), 0.6 * np.eye(n), dt)
    controller = gain * np.linalg.inv(lags.gain) * controller
    poles = np.linalg.eigvals(closed_loop(lags.system(), controller).A)
    assert imt.stability(lags.system(), controller).unstable_poles == np.sum(np.abs(poles) > 1)


@pytest.mark.parametrize("samples", [1, 30, 1000])
def test_an_integrator_with_delay_at_its_closed_form_limit(samples):
    """z^d (z - 1) + k is stable for 0 < k < 2 sin(pi / (4 d + 2)): Levin and May, 1976."""
    limit = 2 * np.sin(np.pi / (4 * samples + 2))
    plant = imt.delay(samples) / s
    verdicts = [
        imt.stability(plant, ct.tf(k * limit, 1, 1)).verdict for k in (0, 0.9999, 1, 1.0001)
    ]
    assert verdicts == ["marginal", "stable", "marginal", "unstable"]


def test_a_cancelled_unstable_pole_is_seen():
    controller = ct.tf([0.1, -0.2], [1, 0], 1)
    plant = ct.tf([1], [1, -2], 1)
    assert radius(ct.minreal(closed_loop(plant, controller), verbose=False)) < 1
    result = imt.stability(plant, controller)
    assert (result.verdict, result.unstable_poles, bool(result)) == ("unstable", 1, False)


def test_mismatched_sizes_and_time_bases():
    controller = ct.tf(1, [1, 0], 1)
    with pytest.raises(ValueError, match="sizes must match"):
        imt.stability(imt.plants.wood_berry(), controller)
    with pytest.raises(ValueError, match=r"dt=2\) but dt=1"):
        imt.stability(ct.tf(1, [1, 0], 2), controller)
    with pytest.raises(ValueError, match="controller is continuous"):
        imt.stability(controller, 1 / s)
