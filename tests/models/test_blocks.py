"""Block matrices, and lists of controllers."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt

s = ct.tf("s")
COLUMN = imt.plants.wood_berry()
PIS = [imt.PID(0.375, 8.29), imt.PID(-0.075, 23.6)]
DIGITAL = [pi.discrete(1) for pi in PIS]
POINT = 0.3j


def test_a_matrix_is_rebuilt_from_its_elements_with_its_names():
    rebuilt = imt.combine([[COLUMN[i, j] for j in range(2)] for i in range(2)])
    assert_allclose(rebuilt(POINT), COLUMN(POINT))
    assert rebuilt.input_labels == COLUMN.input_labels
    assert rebuilt.output_labels == COLUMN.output_labels


def test_names_are_dropped_where_they_disagree_or_repeat():
    mixed = imt.combine([[COLUMN[0, 0], COLUMN[1, 1]]])
    assert (mixed.input_labels, mixed.output_labels) == (COLUMN.input_labels, ["y[0]"])
    twice = imt.append(COLUMN[0, 0], COLUMN[1, 0])
    assert (twice.input_labels, twice.output_labels) == (["u[0]", "u[1]"], COLUMN.output_labels)


def test_a_number_takes_the_size_of_its_place():
    row = np.array([[1.0, 2.0]])
    whole = imt.combine([[COLUMN, 3, 0], [0, row, 1 / (s + 1)]])
    expected = [
        [COLUMN(POINT), 3 * np.eye(2), np.zeros((2, 1))],
        [0 * row, row, np.array([[1 / (POINT + 1)]])],
    ]
    assert_allclose(whole(POINT), np.block(expected))


@pytest.mark.parametrize("dt", [0, 0.5])
def test_two_flows_into_one_tank_share_its_integrator(dt):
    flows = [imt.delay(1) / s, 2 * imt.delay(2) / (s * (s + 1))]
    gain = [[0.1], [0.05]]
    flows = [imt.c2d(flow, dt) for flow in flows] if dt else flows
    tank = imt.combine([flows])
    assert_allclose(tank(POINT)[0], [flow(POINT) for flow in flows])
    assert imt.stability(tank, gain)
    assert imt.stability(imt.append(*flows), np.diag([0.1, 0])).marginal_poles == 1


def test_a_mode_that_a_block_hides_stays():
    hiding = imt.DelaySystem(ct.ss(np.diag([1, -1]), [[0], [1]], [[1, 1]], 0))
    assert imt.stability(imt.combine([[hiding, 1 / s, 2 / s]]), 0).unstable_poles == 1


@pytest.mark.parametrize(
    ("blocks", "error", "message"),
    [
        ([[COLUMN, COLUMN[0, 0]]], ValueError, r"blocks\[0\]\[1\] is 1x1.*place 2x1"),
        ([[COLUMN, 1]], ValueError, r"blocks\[0\]\[1\] is 1x1.*place 2x1"),
        ([[1, 2], [3]], ValueError, r"hold \[2, 1\] blocks"),
        ([[1, COLUMN[0, 0], DIGITAL[0]]], ValueError, r"\[0\]\[1\] is continuous.*\[0\]\[2\]"),
        ([[1, None]], TypeError, r"blocks\[0\]\[1\] is a NoneType"),
        (PIS, TypeError, "list of rows"),
    ],
)
def test_blocks_that_do_not_fit_are_named(blocks, error, message):
    with pytest.raises(error, match=message):
        imt.combine(blocks)


def test_append_needs_a_system():
    with pytest.raises(ValueError, match="at least one"):
        imt.append()


@pytest.mark.parametrize(
    "measure",
    [
        lambda K: imt.stability(5 * COLUMN, K).unstable_poles,
        lambda K: imt.margins(COLUMN, K).gain,
        lambda K: imt.sensitivities(COLUMN, K).T(POINT),
        lambda K: imt.feedback(imt.c2d(COLUMN, 1), K)(POINT),
        lambda K: imt.review(COLUMN, K).margins.ms,
        lambda K: imt.simulate(COLUMN, K, 30, setpoint=[1, 0]).y,
        lambda K: imt.sweep(COLUMN, K, imt.Uncertainty(gain=0.1), n=2, t_final=30).iae,
        lambda K: imt.compare(COLUMN, {"PI": K}, t_final=30).figures["PI"]["setpoint_iae"],
    ],
)
def test_a_list_of_controllers_is_the_diagonal_one(measure):
    assert_allclose(measure(DIGITAL), measure(ct.append(*DIGITAL)), 1e-6, 1e-9)


def test_a_list_may_be_continuous_and_hold_gains():
    T = imt.sensitivities(COLUMN, (PIS[0], -0.1)).T
    L = COLUMN(POINT) @ np.diag([PIS[0](POINT), -0.1])
    assert_allclose(T(POINT), L @ np.linalg.inv(np.eye(2) + L))


FIRST, SECOND = imt.fopdt(2, 10, 3), imt.fopdt(1, 4, 1)


@pytest.mark.parametrize("second", [imt.PID(1, 4).discrete(1, setpoint_weight=0.3), 0.5])
def test_each_controller_of_a_list_keeps_its_set_point_path_and_its_anti_windup(second):
    controllers = [imt.imc(FIRST, 1, filter_time=2, setpoint_time=3), second]
    options = {"setpoint": 1, "limits": imt.Limits(u_max=1.05)}
    together = imt.simulate(imt.append(FIRST, SECOND), controllers, 40, **options)
    alone = [controllers[0], ct.ss([], [], [], second, 1) if second == 0.5 else second]
    for u, plant, controller in zip(together.u, (FIRST, SECOND), alone, strict=True):
        assert_allclose(u, imt.simulate(plant, controller, 40, **options).u, atol=1e-9)


def test_each_controller_of_a_list_keeps_its_feedforward_and_its_model():
    load = imt.fopdt(1, 6, 5)
    controllers = [imt.imc(SECOND, 1), imt.imc(FIRST, 1, disturbance_model=load)]
    together = imt.Controller(controllers).start()
    first, second = (controller.start() for controller in controllers)
    for y in (0.0, 0.1, 0.3, np.nan, 0.4, 0.2):
        expected = first.step(1, y), second.step(2, y, d=1)
        assert_allclose(together.step([1, 2], [y, y], d=1), expected, atol=1e-9)


def test_a_list_in_the_wrong_order_or_with_two_sampling_times_is_refused():
    swapped = [imt.simc(COLUMN[k, k]).discrete(1) for k in (1, 0)]
    for use in (imt.stability, lambda plant, controller: imt.simulate(plant, controller, 10)):
        with pytest.raises(ValueError, match="designed for the order"):
            use(COLUMN, swapped)
        with pytest.raises(ValueError, match=r"controller\[1\] is discrete \(dt=2\)"):
            use(COLUMN, [DIGITAL[0], PIS[1].discrete(2)])


@pytest.mark.parametrize("element", [imt.delay(0.2) / (s - 1), imt.delay(0.2) / s])
def test_a_block_that_is_zero_has_no_poles(element):
    plant = imt.combine([[element, 0 * element], [element * 0, element]])
    assert len(plant.poles()) == 2
    assert imt.stability(plant, 2).stable
    assert not imt.stability(0 * element, 2).stable  # by itself it is a plant out of reach
