"""Manual and automatic, without a bump."""

import pytest
from numpy.testing import assert_allclose
from running_cases import KINDS, LIMITS, Rig

import imctools as imt


@pytest.fixture(params=KINDS)
def pair(request):
    return KINDS[request.param]()


def test_manual_and_back_without_a_bump(pair):
    plant, controller = pair
    rig, running = Rig(plant), controller.start(limits=LIMITS)
    rig.run(running, 10)
    running.manual(0.05)
    assert_allclose(rig.run(running, 12)[-1], 0.05)
    assert running.status.mode == "manual"
    running.automatic()
    assert_allclose(rig.run(running, 600)[0], 0.05)
    assert_allclose(rig.y, 1, atol=1e-5)


@pytest.mark.parametrize("samples", [1, 20])
@pytest.mark.parametrize(
    "controller",
    [
        imt.PID(-0.6, 300).discrete(1),
        imt.PID(2, 50, 4, tf=1).discrete(1, setpoint_weight=0.5),
        imt.velocity_pi(2, 0.99, 1),
        imt.LeadLag(3).add_to(imt.PID(2, 50).discrete(1)),
    ],
)
def test_a_pid_does_not_undo_the_operators_move(controller, samples):
    running = controller.start(u0=50, y0=20)
    running.manual(70)
    for _ in range(samples):
        running.step(20, 20)
    running.automatic()
    assert [running.step(20, 20) for _ in range(40)] == pytest.approx([70] * 40)


def test_a_proportional_controller_keeps_its_bias_after_manual():
    running = imt.PID(2).discrete(1).start(u0=50)
    running.manual(70)
    running.step(0, 0)
    running.automatic()
    assert [running.step(0, 0) for _ in range(100)][-1] == pytest.approx(50)
