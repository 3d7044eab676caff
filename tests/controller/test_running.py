"""A run can be retuned, copied, saved, and wired into python-control."""

import pickle
import warnings
from functools import partial

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import markov
from running_cases import KINDS, LAG, LIMITS, Rig

import imctools as imt


@pytest.fixture(params=KINDS)
def pair(request):
    return KINDS[request.param]()


@pytest.mark.parametrize("samples", [3, 1100])
def test_retuning_to_the_same_controller_is_not_felt(pair, samples):
    plant, controller = pair
    rigs, runs = [Rig(plant), Rig(plant)], [controller.start(limits=LIMITS) for _ in range(2)]
    for rig, running in zip(rigs, runs, strict=True):
        rig.run(running, samples, 0.5, load=0.1)
    runs[1].retune(controller)
    kept, retuned = (
        rig.run(running, 100, 0.5, load=0.1) for rig, running in zip(rigs, runs, strict=True)
    )
    assert_allclose(retuned, kept, rtol=0, atol=1e-9)


def test_a_new_tuning_takes_over():
    rig, running = Rig(LAG), imt.imc(LAG, 1, filter_time=30).start()
    rig.run(running, 400, 0, load=0.3)
    fast = imt.imc(LAG, 1, filter_time=2)
    running.retune(fast)
    rig.run(running, 1, 0, load=0.3)
    assert_allclose(
        rig.run(running, 30, 1, load=0.3) + 0.3, Rig(LAG).run(fast.start(), 30), atol=1e-4
    )
    with pytest.raises(ValueError, match="same kind"):
        running.retune(imt.imc(LAG, 2))


def test_a_snapshot_or_a_saved_run_goes_on_with_the_same_moves(pair, tmp_path):
    plant, controller = pair
    rig, running = Rig(plant), controller.start(limits=LIMITS)
    rig.run(running, 17, 3, load=0.1)
    running.manual()
    rig.run(running, 2)
    running.automatic()
    rig.run(running, 2)
    imt.save(running, tmp_path / "run.json")
    twins = running.snapshot(), pickle.loads(pickle.dumps(running)), imt.load(tmp_path / "run.json")
    state, moves = rig.x, []
    for one in (running, *twins):
        rig.x = state
        moves.append(rig.run(one, 30, -1, hide=lambda k, y: y if k % 5 else None))
    assert_allclose(moves[1:], [moves[0]] * 3, rtol=0, atol=1e-9)


def test_a_run_wires_into_python_control(pair):
    plant, controller = pair
    sampled = imt.c2d(plant, 1)
    block = controller.start(limits=LIMITS).iosystem()
    setpoints = [f"r[{i}]" for i in range(plant.noutputs)]
    loop = ct.interconnect([sampled, block], inputs=setpoints, outputs=sampled.output_labels)
    response = ct.input_output_response(loop, np.arange(15), np.full((plant.noutputs, 15), 2.0))
    expected = imt.simulate(plant, controller, 14, setpoint=2, limits=LIMITS, substeps=1)
    assert_allclose(response.outputs, expected.y, atol=1e-8)


@pytest.mark.parametrize("kind", ["second order", "pid", "mpc level"])
def test_a_wrapped_run_linearizes_to_its_law(kind):
    controller = KINDS[kind]()[1]
    law = controller if isinstance(controller, imt.Controller) else controller.linearize()
    block = controller.start(u0=0.5, y0=4).iosystem()
    slopes = ct.linearize(block, np.zeros(block.nstates), [4, 4])
    assert_allclose(markov(slopes, 15), markov(law.iosystem(), 15), atol=1e-6)


@pytest.mark.parametrize(
    ("design", "weight"),
    [
        (partial(imt.mpc, horizon=30, moves=4, limits=None), "move_weight"),
        (imt.self_tuner, "input_weight"),
    ],
)
def test_a_deadbeat_tuning_is_said_to_be_fragile(design, weight):
    model = imt.fopdt(2, 100, 10)
    with pytest.warns(imt.DesignWarning, match=f"fragile.*more {weight}"):
        deadbeat = design(model, 1).linearize()
    assert not imt.stability(imt.fopdt(2, 100, 12.5), deadbeat)
    with warnings.catch_warnings(action="error"):
        design(model, 1, **{weight: 10})
