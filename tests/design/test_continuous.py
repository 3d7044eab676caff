"""Continuous IMC and Smith predictors against closed forms, and the rules for PID settings."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import at, wood_berry

import imctools as imt
from imctools.design.checked import unchecked
from imctools.models.convert import network_of

s = ct.tf("s")
X = 1j * np.geomspace(0.01, 30, 15)
design = unchecked(imt.continuous_imc)


def complementary(plant, controller, points=X):
    L = at(imt.DelaySystem(plant), points) @ at(controller, points)
    return L @ np.linalg.inv(np.eye(L.shape[1]) + L)


def lead_of_unstable(tau, time, delay):
    return tau * ((time / tau + 1) ** 2 * np.exp(delay / tau) - 1)


@pytest.mark.parametrize("unit", [1, 1e-4, 3600])
@pytest.mark.parametrize(
    ("rational", "delay", "closed"),
    [
        (lambda s: 2 / (10 * s + 1), 3, 1 / (2 * X + 1)),
        (lambda s: (4 * s + 1) / (s + 1), 0, 1 / (2 * X + 1)),
        (lambda s: (1 - s) / (5 * s + 1) ** 3, 1, (1 - X) / (1 + X) / (2 * X + 1) ** 2),
        (lambda s: 0.3 / s, 3, (7 * X + 1) / (2 * X + 1) ** 2),
        (lambda s: 0.3 / (s * (8 * s + 1)), 0, (6 * X + 1) / (2 * X + 1) ** 3),
        (lambda s: (1 - s) / (s * (s + 2)), 1, (1 - X) / (1 + X) * (7 * X + 1) / (2 * X + 1) ** 2),
        (lambda s: 2 / (5 * s - 1), 0, (lead_of_unstable(5, 2, 0) * X + 1) / (2 * X + 1) ** 2),
        (lambda s: 2 / (5 * s - 1), 4, (lead_of_unstable(5, 2, 4) * X + 1) / (2 * X + 1) ** 2),
    ],
)
def test_single_loops_have_the_textbook_response_in_any_units(rational, delay, closed, unit):
    model = imt.with_delay(rational(unit * s) / unit, delay * unit)
    controller = design(model, filter_time=2 * unit)
    expected = closed * np.exp(-delay * X)
    assert_allclose(complementary(model, controller, X / unit).ravel(), expected, atol=1e-9)
    assert_allclose(model(X / unit) * controller.q(X / unit), expected, atol=1e-9)
    assert imt.stability(model, controller).stable
    assert imt.stability(controller.q, 0).stable


@pytest.mark.parametrize(
    "rational",
    [1 / (s - 1), 1 / s**2, 1 / (s * (3 * s - 1)), 1 / (s**2 + 0.25), 1 / (2 * s - 1) ** 2],
)
def test_an_input_load_dies_out_behind_any_pole(rational):
    model = imt.with_delay(rational, 0.3)
    controller = design(model, filter_time=1)
    assert imt.stability(model, controller).stable
    y = imt.step_response(imt.feedback(model, controller), [0.2, 1, 40]).outputs
    assert y[1] > 0.01
    assert_allclose(y[[0, 2]], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "delays", "orders", "zero"),
    [
        (wood_berry(), [1, 3], [1, 1], None),
        (wood_berry()[:, [1, 0]], [1, 3], [1, 1], None),
        (wood_berry([[3, 1], [7, 3]]), [3, 5], [1, 1], None),
        (imt.plants.wardle_wood(), [6, 8], [1, 1], None),
        (imt.plants.skogestad_lv(), [0, 0], [1, 1], None),
        (imt.plants.quadruple_tank_min_phase(), [0, 0], [1, 1], None),
        # The first input reaches the second output too soon and too fast, so it must wait.
        (imt.sopdt([[1, 0], [1, 1]], 5, [[2, 2], [0, 2]], [[4, 0], [1, 2]]), [5, 2], [3, 2], None),
        (imt.plants.quadruple_tank_nonmin_phase(), [0, 0], [1, 1], "both"),
    ],
)
def test_square_plants_are_decoupled_with_the_least_delays(model, delays, orders, zero):
    controller = design(model, filter_time=[3, 4])
    expected = np.exp(-np.outer(X, delays)) / (np.outer(X, [3, 4]) + 1) ** orders
    if zero == "both":  # the root of (39 s + 1)(56 s + 1) = 2.5 * 2.5 / (1.5 * 1.6)
        z = np.roots([39 * 56, 39 + 56, 1 - 6.25 / 2.4]).max()
        expected *= ((z - X) / (z + X))[:, None]
    assert_allclose(complementary(model, controller), expected[..., None] * np.eye(2), atol=1e-8)
    assert imt.stability(model, controller).stable


def test_a_zero_that_limits_one_output_leaves_the_other_alone():
    model = ct.tf([[[-2, 1], [0]], [[0], [3]]], [[[6, 5, 1], [1]], [[1], [4, 1]]])
    model = imt.with_delay(model, output_delay=[1, 2])
    T = complementary(model, design(model, filter_time=3)) * np.exp(np.outer(X, [1, 2]))[..., None]
    assert_allclose(T[:, 0, 0], (1 - 2 * X) / (1 + 2 * X) / (3 * X + 1), atol=1e-9)
    assert_allclose(T[:, 1, 1], 1 / (3 * X + 1), atol=1e-9)


def test_the_controller_keeps_its_names_and_q_when_copied():
    column = imt.plants.wood_berry()
    controller = imt.continuous_imc(column, filter_time={"bottom": 6, "top": 5})
    for other in (controller.copy(), pickle.loads(pickle.dumps(controller))):
        assert other.output_labels == other.q.output_labels == ["reflux", "steam"]
        assert_allclose((at(column, X) @ at(other.q, X))[:, 0, 0], np.exp(-X) / (5 * X + 1))
    with pytest.raises(ValueError, match="designed for the order"):
        imt.stability(column[:, [1, 0]], controller)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (wood_berry()[:, 0], "square"),
        (wood_berry() / s, "stable"),
        (imt.c2d(wood_berry(), 1), "continuous"),
        (imt.fopdt([[1, 2], [1, 2]], [[3, 4], [5, 6]], [[1, 2], [3, 1]]), "no stable inverse"),
        (imt.fopdt([[1, 2], [2, 1]], 5, [[1, 2], [3, 1]]), "no stable inverse"),
        (imt.fopdt([[1, 2], [0, 0]], 5, 1), "no stable inverse"),
        ((s**2 + 1) / (s + 1) ** 3, "imaginary axis"),
        ((s - 1) / (s - 1) / (s + 2), "cancels an integrator or an unstable pole"),
        (imt.DelaySystem(1 / s) + 2 / s, "cancels an integrator"),
        (imt.fopdt(1, 2, 3) + imt.delay(4), "parallel paths with different dead times"),
        (imt.delay(9) / (s - 1), "grows 8.1e.03-fold"),
    ],
)
def test_a_model_without_such_a_controller_is_refused(model, message):
    with pytest.raises(imt.DesignError, match=message):
        imt.continuous_imc(model, filter_time=2)


@pytest.mark.parametrize(
    ("rational", "primary", "options", "F"),
    [
        (2 / (10 * s + 1), imt.PID(2, 10), {}, 1 / (2 * X + 1)),
        (0.2 / s, imt.PID(2, 10), {}, (5 * X + 1) / (2 * X + 1) ** 2),
        (
            1 / (5 * s - 1),
            imt.PID(4, 6),
            {},
            (lead_of_unstable(5, 2, 1) * X + 1) / (2 * X + 1) ** 2,
        ),
        (
            2 / (10 * s + 1),
            imt.PID(2, 10),
            {"load_filter": True},
            (lead_of_unstable(-10, 2, 1) * X + 1) / (2 * X + 1) ** 2,
        ),
    ],
)
def test_the_continuous_filtered_smith_predictor(rational, primary, options, F):
    model = imt.with_delay(rational, 1)
    controller = imt.smith_predictor(model, primary, filter_time=2, **options)
    expected = F * np.exp(-X) * ct.feedback(rational * primary)(X)
    assert_allclose(complementary(model, controller).ravel(), expected, atol=1e-9)
    assert imt.stability(model, controller).stable
    assert abs(imt.feedback(model, controller)(1e-7j)) < 1e-5


E, B = 3.0, 0.7  # the filter time and an inverse response
INVERSE, ALL_PASS = 1 - B * s, (1 - B * s) / (1 + B * s)
STABLE_ROWS = [2 / (5 * s + 1), 2 / ((5 * s + 1) * (2 * s + 1)), -2 / (9 * s**2 + 2 * s + 1)]
INTEGRATING_ROWS = [0.2 / s, 0.2 / (s * (4 * s + 1))]


@pytest.mark.parametrize(
    ("zero", "criterion", "kept", "mean_delay"),
    [
        (1, "iae", 1, 0),
        (B * s + 1, "iae", 1, 0),
        (INVERSE, "iae", INVERSE, B),
        (INVERSE, "ise", ALL_PASS, 2 * B),
    ],
)
def test_imc_pid_gives_the_closed_loop_of_every_row_of_the_table(zero, criterion, kept, mean_delay):
    first = kept / (E * s + 1)
    second = kept * ((2 * E + mean_delay) * s + 1) / (E * s + 1) ** 2
    rows = [(model, True, first) for model in STABLE_ROWS]
    rows += [(model, False, first) for model in INTEGRATING_ROWS]
    rows += [(model, True, second) for model in INTEGRATING_ROWS]
    for model, integral, closed in rows:
        options = {"criterion": criterion, "integral": integral}
        pid = unchecked(imt.imc_pid)(zero * model, filter_time=E, **options)
        assert_allclose(complementary(zero * model, pid).ravel(), closed(X), rtol=1e-8)


def test_imc_pid_with_a_filter_on_a_lag_with_delay():
    pid = imt.imc_pid(imt.fopdt(2, 10, 4), filter_time=3, criterion="ise")
    table = imt.PID(24 / (2 * 14), 12, 40 / 24) / (12 / 14 * s + 1)
    assert_allclose(pid(X), table(X))


def test_a_pi_behind_a_lag_runs_and_is_saved(tmp_path):
    pid = imt.imc_pid(2 * (2 * s + 1) / (10 * s + 1), filter_time=4)
    imt.save(pid, tmp_path / "pid.json")
    z = np.exp(X / 30)
    digital = imt.load(tmp_path / "pid.json").discrete(0.5)
    assert_allclose(digital(z), ((10 * s + 1) / (8 * s * (2 * s + 1)))((1 - 1 / z) / 0.5))


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_simc_on_an_element_under_inverted_decoupling(unit):
    gain, tau, delay = (
        np.array([[12.8, -18.9], [6.6, -19.4]]),
        [[16.7, 21], [10.9, 14.4]],
        [[1, 3], [7, 3]],
    )
    column = imt.fopdt(gain, np.multiply(tau, unit), np.multiply(delay, unit))
    swap = np.array([[0, 1], [1, 0]])
    cross = [column[0, 1] / column[0, 0], column[1, 0] / column[1, 1]]
    decoupled = column * imt.feedback(np.eye(2), cross[0].append(cross[1]) * swap)
    assert imt.simc(decoupled[0, 0]).ideal == pytest.approx((16.7 / 25.6, 8 * unit, 0), rel=1e-5)
    assert imt.simc(decoupled[1, 1]).ideal == pytest.approx(
        (-14.4 / 116.4, 14.4 * unit, 0), rel=1e-5
    )


@pytest.mark.parametrize("outer", [imt.sopdt(3, 40, 6, 2), 0.1 * imt.delay(2) / s, 1])
def test_simc_around_a_closed_inner_loop(outer):
    inner = imt.fopdt(2, 4, 1)
    model = outer * imt.feedback(inner * imt.PID(1, 4))  # about a dead time and a lag of 1 each
    reduced = imt.half_rule(model)
    by_hand = imt.half_rule(outer * imt.fopdt(1, 1, 1))
    assert reduced.gain == pytest.approx(by_hand.gain)
    if reduced.tau < np.inf:
        assert reduced.tau + reduced.delay == pytest.approx(by_hand.tau + by_hand.delay, rel=1e-4)
    assert reduced.delay == pytest.approx(by_hand.delay, abs=0.6)
    assert 1.3 < imt.margins(model, imt.simc(model)).ms < 1.9


@pytest.mark.parametrize(("kc", "message"), [(2.8, "resonate"), (5, "stable model")])
def test_simc_refuses_an_inner_loop_that_rings_or_is_unstable(kc, message):
    with pytest.raises(imt.DesignError, match=message):
        imt.simc(imt.feedback(imt.fopdt(2, 4, 1) * imt.PID(kc, 4)))


def test_simc_on_the_loop_that_a_simple_decoupler_leaves():
    G = wood_berry()
    element = G[0, 0] - G[0, 1] * G[1, 0] / G[1, 1]
    reduced = imt.half_rule(element)
    assert reduced.gain == pytest.approx(12.8 - 18.9 * 6.6 / 19.4)
    assert reduced.delay >= 1
    assert imt.margins(element, imt.simc(element)).ms < 2


@pytest.mark.parametrize(
    ("model", "q", "controller"),
    [
        (imt.fopdt(2, 10, 3), "(5 s + 0.5)/(5 s + 1)", "(5 s + 0.5)/(5 s + 1 - exp(-3 s))"),
        (imt.fopdt(2, 5, 0), "0.5", "(0.5 s + 0.1)/s"),
        (
            imt.sopdt(2, 10, 5, 3) * (1 - 4 * s),
            "(5 s + 0.5)/(4 s + 1)",
            "(25 s^2 + 7.5 s + 0.5)/(20 s^2 + 9 s + 1 + (4 s - 1) exp(-3 s))",
        ),
        (0.2 / s, "(50 s^2 + 5 s)/(25 s^2 + 10 s + 1)", "(2 s + 0.2)/s"),
        (1 / (5 * s - 1), "(75 s^2 - 10 s - 1)/(25 s^2 + 10 s + 1)", "(3 s + 0.2)/s"),
    ],
)
def test_q_and_the_controller_are_in_lowest_terms(model, q, controller):
    designed = design(model, filter_time=5)
    assert [str(one).splitlines()[1] for one in (designed.q, designed)] == [q, controller]


def test_an_element_of_a_decoupling_q_is_in_lowest_terms():
    """It is T11 / G11 / (1 - G12 G21 / (G11 G22)): one filter and the two coupling lags."""
    q = design(wood_berry(), filter_time=[3, 4]).q
    assert network_of(q[0, 0]).nstates == 3


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_a_perfect_model_leaves_the_loop_finitely_many_poles(unit):
    """They are the cancelled lag and the filter, however far left that lies."""
    model = imt.fopdt(2, 10 * unit, 3 * unit)
    found = imt.pole_zero_map(imt.feedback(model * design(model, filter_time=0.05 * unit)))
    assert found.complete
    assert_allclose(found.poles * unit, [-0.1, -20])


def test_a_nearly_perfect_model_gives_the_poles_that_can_be_confirmed():
    loop = imt.feedback(imt.fopdt(2, 10, 3 + 1e-7) * design(imt.fopdt(2, 10, 3), filter_time=2))
    found = imt.pole_zero_map(loop)
    assert not found.complete
    assert_allclose(found.poles[:2], [-0.1, -0.5], rtol=1e-5)
