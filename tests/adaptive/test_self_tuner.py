"""The law for a known model, and the checks on the arguments."""

import pickle
import re

import control as ct
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import CIRCLE, at, random_lags, sampled_outputs, sampling_times, seeds

import imctools as imt

MP, NMP = imt.plants.thesis_mp(), imt.plants.thesis_nmp(8)


def tracking(model, controller):
    """From r to y round the unit circle, from the two paths of the law."""
    plant = at(imt.c2d(model, controller.dt))[:, 0, 0]
    forward, back = at(controller.iosystem())[:, 0].T
    return plant * forward / (1 - plant * back)


def test_parameters_follow_from_the_printed_sampled_model():
    a1, a2, b0, b1 = 0.68864, -0.01228, 0.25724, 0.06641  # E = 1 + a1/z
    tuner = imt.self_tuner(MP, 4)
    assert (tuner.settings["delay_samples"], tuner.settings["order"]) == (2, 2)
    assert_allclose(tuner.parameters.f, [a1 * a1 + a2, a1 * a2], atol=1e-5)
    assert_allclose(tuner.parameters.g, [b0, b1 + a1 * b0, a1 * b1], atol=1e-5)


@pytest.mark.parametrize("estimate", [False, True])
def test_unit_weights_give_the_perfect_imc_controller(estimate):
    tuner = imt.self_tuner(
        MP, 4, output_weight=1, input_weight=0, setpoint_weight=1, estimate=estimate
    )
    perfect = imt.imc(MP, 4, alpha=0, factorization="diagonal")
    ours, theirs = (imt.simulate(MP, c, 400, setpoint=1) for c in (tuner, perfect))
    assert_allclose(ours.u, theirs.u, atol=1e-12)
    assert_allclose(ours.y, theirs.y, atol=1e-12)
    assert_allclose(ours.u[:20:5], [3.8875, 0.20685, 1.20476, 0.94714], atol=5e-5)  # appendix O
    assert_allclose(tracking(MP, tuner.linearize()), CIRCLE**-2, atol=1e-12)


@given(seed=seeds, dt=sampling_times)
def test_the_loop_is_the_one_that_the_weights_specify(seed, dt):
    lags = random_lags(seed, 1, 1)
    model, gain = lags.system(), lags.gain.item()
    P, Q = ct.tf([2, -1.2], [1, -0.2], dt), ct.tf([2 * gain, -gain], [1, -0.5 + 0.1], dt)
    R = ct.tf([0.5], [1, -0.5], dt)
    tuner = imt.self_tuner(model, dt, output_weight=P, input_weight=Q, setpoint_weight=R)
    delay, G = int(lags.delay.item() / dt + 1e-9) + 1, imt.c2d(model, dt)(CIRCLE)
    expected = G * R(CIRCLE) / (P(CIRCLE) * G * CIRCLE**delay + Q(CIRCLE))
    assert tuner.settings["delay_samples"] == delay
    assert_allclose(tracking(model, tuner.linearize()), expected, atol=1e-9)
    runs = [imt.simulate(model, c, 40 * dt, setpoint=1) for c in (tuner, tuner.linearize())]
    assert_allclose(runs[0].u, runs[1].u, atol=1e-9)


TAPS = np.append([0, 0, 0], 0.9 ** np.arange(100))
AWKWARD = {
    "no delay": (imt.fopdt(2, 10, 0), 1, 1),
    "fractional": (imt.fopdt(-2, 10, 3.3), 1, 4),
    "long delay": (imt.fopdt(2, 50, 250), 1, 251),
    "pure delay": (3 * imt.delay(2), 1, 2),
    "integrating": (imt.with_delay(ct.tf(0.1, [1, 0]), 2.2), 1, 3),
    "unstable": (imt.plants.thesis_unstable(), 1, 5),
    "pulse response": (imt.from_impulse_response(TAPS, 1), None, 3),
    "long transfer function": (ct.tf(TAPS, [1] + [0] * 102, 1), None, 3),
    "long denominator": (ct.tf([1] + [0] * 79, [1] + [0] * 79 + [-0.5], 1), None, 1),
    "dense state space": (imt.c2d(imt.fopdt(2, 10, 40.2), 1), None, 41),
}


@pytest.mark.parametrize(("model", "dt", "delay"), AWKWARD.values(), ids=AWKWARD)
def test_awkward_models_get_a_deadbeat_law(model, dt, delay):
    tuner = imt.self_tuner(model, dt)
    y = sampled_outputs(imt.simulate(model, tuner, delay + 120, setpoint=1, substeps=1))[0]
    assert_allclose(y, np.arange(len(y)) >= delay, atol=1e-9)
    assert imt.stability(model, tuner.linearize()).stable


@pytest.mark.parametrize(
    ("model", "dt"),
    [
        (NMP, 4),
        (-1e4 * NMP, 4),
        (imt.fopdt(2, 10, 3.9), 1),
        (imt.with_delay(ct.tf(1, [1, 0]), 0.5), 1),
    ],
)
def test_an_unstable_inverse_is_refused_with_a_weight_that_works(model, dt):
    with pytest.raises(imt.DesignError, match="nonminimum phase") as caught:
        imt.self_tuner(model, dt)
    advised = float(re.search(r"Use input_weight=(\S+),", str(caught.value))[1])
    run = imt.simulate(model, imt.self_tuner(model, dt, input_weight=advised), 200 * dt, setpoint=1)
    assert run.y[-1] == pytest.approx(1, abs=1e-6)


def test_the_result_is_immutable_and_pickles():
    model = imt.DelaySystem(MP, inputs=["valve"], outputs=["level"])
    tuner = imt.self_tuner(model, 4, output_weight=ct.ss(ct.tf([2, -1], [1, 0], 4)), order=3)
    copy = pickle.loads(pickle.dumps(tuner))
    tuner.parameters.g[:] = 0
    runs = [imt.simulate(1.5 * MP, c, 200, setpoint=1).u for c in (tuner, tuner, copy)]
    assert (runs[0] == runs[1:]).all()
    assert "delay_samples=2, order=3, output_weight=[2, -1]/[1]" in repr(copy)
    assert copy.linearize().iosystem().input_labels == ["r[0]", "level"]
    with pytest.raises(AttributeError):
        tuner.dt = 1
    with pytest.raises(TypeError):
        tuner.settings["forgetting"] = 1


BLIND, KNOWN = {"dt": 1, "delay_samples": 2, "order": 1}, {"model": MP, "dt": 4}
CLUSTERED = ct.ss(np.eye(8, k=-1) - np.eye(8), np.eye(8, 1), np.eye(8)[-1:], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 1}, "delay_samples and order must be given"),
        ({"model": MP}, "dt must be given"),
        (KNOWN | {"delay_samples": 2}, "delay_samples=2 is given with a model"),
        (KNOWN | {"order": 1}, "order=1 is less than the model's 2 poles"),
        (BLIND | {"delay_samples": 0}, "delay_samples=0 must be a whole number from 1"),
        (BLIND | {"order": 1.5}, "order=1.5 must be a whole number"),
        (BLIND | {"order": 200}, "403 parameters, and the limit is 300"),
        (BLIND | {"gain": 0}, "gain=0 is zero"),
        (BLIND | {"input_weight": -1}, "gain=1 cancels input_weight=-1"),
        (BLIND | {"forgetting": 1.2}, "forgetting=1.2 must be a number from 0.5 to 1"),
        (BLIND | {"covariance": 0}, "covariance=0 must be"),
        (BLIND | {"bias_drift": -1}, "bias_drift=-1 must be"),
        (BLIND | {"dead_zone": -1}, "dead_zone=-1 must not be negative"),
        (BLIND | {"output_scale": 0}, "output_scale=0 must be"),
        (BLIND | {"estimate": "no"}, "estimate='no' must be True or False"),
        (BLIND | {"output_weight": 0}, "output_weight=0 is zero in the steady state"),
        (BLIND | {"output_weight": ct.tf(1, [1, 0], 1)}, "only responds after a delay"),
        (BLIND | {"input_weight": [1, -1]}, "input_weight=.* must be a single number"),
        (BLIND | {"input_weight": ct.tf(1, [1, 1])}, "input_weight is continuous"),
        (BLIND | {"input_weight": ct.tf(1, [1, 0], 2)}, r"input_weight is discrete \(dt=2\)"),
        (BLIND | {"input_weight": ct.tf([1, 0], 1, 1)}, "input_weight is improper"),
        (BLIND | {"setpoint_weight": ct.tf(1, [1, -1], 1)}, "Use a stable weight"),
        (KNOWN | {"output_weight": ct.tf([1, -2], [1, 0], 4)}, "output_weight has a zero"),
        ({"model": NMP, "dt": 4, "input_weight": 0.1}, "input_weight=0.1 the loop cannot"),
        ({"model": imt.plants.wood_berry(), "dt": 1}, r"single loop.*model\[0, 0\]"),
        ({"model": ct.tf([1, 2], [1, 1]), "dt": 1}, "straight to its output"),
        ({"model": ct.tf([1, 0], [1, 3, 2]), "dt": 1}, "zero at z = 1"),
        ({"model": 0 * MP, "dt": 4}, "model is zero"),
        ({"model": MP, "dt": 0.01}, "limit is 300. Use a longer dt"),
        ({"model": CLUSTERED, "dt": 0.005}, "loses them in rounding"),
        ({"model": imt.with_delay(ct.tf(1, [1, -1]), 60), "dt": 1}, "magnifies rounding"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        imt.self_tuner(**arguments)
