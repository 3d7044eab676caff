"""The whole-record run of a linear loop against the same controller stepped sample by sample."""

import control as ct
import numpy as np
import pytest

import imctools as imt
from imctools.simulation import simulate as module

s = ct.tf("s")
WOOD_BERRY = imt.plants.wood_berry()
LAGS = imt.with_delay(1 / (5 * s + 1) ** 3, 2.3)
LEVEL = imt.with_delay(0.2 / s / (2 * s + 1), 1.5)
UNSTABLE = imt.with_delay(1 / (8 * s - 1), 1)
WIDE = imt.fopdt([[1, 2, -1], [2, -1, 1.5]], [[4, 6, 9], [7, 3, 5]], [[1, 2.5, 0], [3, 1, 2]])


def assert_equals_stepping(monkeypatch, plant, controller, t_final=80.5, **options):
    with monkeypatch.context() as patch:
        patch.setattr(module, "stepped_loop", None)
        fast = imt.simulate(plant, controller, t_final, **options)
        np.testing.assert_array_equal(imt.simulate(plant, controller, t_final, **options).y, fast.y)
    monkeypatch.setattr(module, "linear_loop", lambda *args: None)
    slow = imt.simulate(plant, controller, t_final, **options)
    for name in ("y", "u", "measured"):
        np.testing.assert_allclose(getattr(fast, name), getattr(slow, name), atol=1e-7, rtol=1e-8)
    return fast


@pytest.mark.parametrize("substeps", [1, 4])
@pytest.mark.parametrize("model", [WOOD_BERRY, LAGS, LEVEL, UNSTABLE, WIDE])
def test_every_signal_acts_as_it_does_in_the_stepped_loop(monkeypatch, model, substeps):
    assert_equals_stepping(
        monkeypatch,
        1.05 * model,
        imt.imc(model, 1, alpha=0.8),
        setpoint=lambda t: 5 + (t > 3),
        input_load=lambda t: 0.1 * np.sin(t),
        output_load=lambda t: 0.2 * (t > 30.1),
        noise=0.01,
        seed=1,
        u0=2,
        y0=5,
        substeps=substeps,
    )


@pytest.mark.parametrize(
    ("model", "reach", "rate"),
    [(WOOD_BERRY, 0.06, 0.02), (LAGS, 1.1, None), (LEVEL, 0.2, 0.1), (WIDE, 0.45, 0.2)],
)
def test_limits_act_as_they_do_in_the_stepped_loop(monkeypatch, model, reach, rate):
    limits = imt.Limits(u_min=0.7 - reach, u_max=0.7 + reach, du_max=rate)
    run = assert_equals_stepping(
        monkeypatch,
        1.05 * model,
        imt.imc(model, 1, alpha=0.6),
        setpoint=lambda t: 1 - 2 * (t > 40),
        limits=limits,
        u0=0.7,
    )
    assert (run.u.min(), run.u.max()) == (limits.u_min, limits.u_max)


def test_a_plant_that_responds_at_once(monkeypatch):
    plant = imt.with_delay((s + 2) / (3 * s + 1), 0)
    assert_equals_stepping(monkeypatch, plant, imt.imc(plant, 1, alpha=0.7), setpoint=1)
