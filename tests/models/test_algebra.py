import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import any_lags, random_lags, seeds, wood_berry

import imctools as imt

s = ct.tf("s")
POINTS = np.array([0.3j, 1.7j, 0.2 + 0.9j])


def values(sys):
    return sys(POINTS, squeeze=False).transpose(2, 0, 1)


def step_at(sys, *times):
    return imt.step_response(sys, times).outputs


@given(any_lags)
def test_frequency_response_is_the_formula(lags):
    x = POINTS[:, None, None]
    rational = lags.gain * (lags.lead * x + 1) / (lags.tau1 * x + 1) / (lags.tau2 * x + 1)
    assert_allclose(values(lags.system()), rational * np.exp(-lags.delay * x), rtol=1e-11)


@given(seeds)
def test_algebra_is_matrix_algebra_with_any_operand_on_either_side(seed):
    rng = np.random.default_rng(seed)
    G = random_lags(seed, 2, 2).system()
    dense = ct.ss(
        -np.eye(3) + 0.2 * rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(2, 2)),
    )
    matrix = rng.normal(size=(2, 2))
    tf = ct.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 4]], [[1], [2, 1]]])
    g = values(G)
    for other in (random_lags(seed + 1, 2, 2).system(), dense, tf, matrix):
        h = matrix if other is matrix else values(other)
        pairs = [
            (G * other, g @ h),
            (other * G, h @ g),
            (G + other, g + h),
            (other + G, g + h),
            (G - other, g - h),
            (other - G, h - g),
            (imt.feedback(G, other), np.linalg.solve(np.eye(2) + g @ h, g)),
            (imt.feedback(other, G, sign=1), np.linalg.solve(np.eye(2) - h @ g, h)),
        ]
        for result, expected in pairs:
            assert isinstance(result, imt.DelaySystem)
            assert_allclose(values(result), expected, rtol=1e-9, atol=1e-12)


def test_scalars_follow_python_control_except_in_feedback():
    G = wood_berry()
    g, lag = values(G), 1 / (POINTS[:, None, None] + 1)
    assert_allclose(values(np.float64(2) * G / 4 + 1), g / 2 + 1)
    assert_allclose(values(G * (1 / (s + 1))), g * lag)
    assert_allclose(values(G / (s + 1)), g * lag)
    assert_allclose(values(-(G**2)), -g @ g)
    assert_allclose(values(imt.feedback(G, 0.1)), np.linalg.solve(np.eye(2) + 0.1 * g, g))
    assert_allclose(values(imt.feedback(1, G)), np.linalg.inv(np.eye(2) + g))


def test_python_control_functions_keep_the_delay():
    G, K = imt.fopdt(2, 3, 1.5), 1 + 1 / s
    g, k = G(POINTS), K(POINTS)
    assert_allclose(ct.series(K, G)(POINTS), g * k)
    assert_allclose(ct.parallel(K, G)(POINTS), g + k)
    assert_allclose(ct.feedback(G, K)(POINTS), g / (1 + g * k))
    assert_allclose(ct.append(G, K)(POINTS)[0, 0], g)
    omega = np.array([0.1, 1, 10])
    assert_allclose(ct.frequency_response(G, omega).complex, G(1j * omega))
    assert_allclose(ct.frd(G, omega).complex, G(1j * omega))
    assert ct.dcgain(G) == pytest.approx(2)
    with pytest.raises((TypeError, ValueError, AttributeError)):
        ct.feedback(K, G)


def test_default_frequencies_span_lag_and_delay():
    omega = imt.fopdt(1, 100, 0.1).frequency_response().omega
    assert omega[0] < 0.001 < 30 < omega[-1]


def test_improper_on_the_way():
    G = imt.delay(5) * (s + 1) / ((s + 2) * (s + 0.5))
    assert step_at(G, 6) == pytest.approx(0.550534, abs=1e-6)
    assert_allclose(G.poles(), [-0.5, -2])
    assert_allclose(G.zeros(), [-1])


@pytest.mark.parametrize("L", [0, 0.1])
def test_ideal_pd_times_a_delayed_plant(L):
    plant, x = imt.exp(-L * s) / (s**2 + 2 * s), POINTS
    loop = (10 + 3 * x) * np.exp(-L * x) / (x**2 + 2 * x)
    for product in (
        (10 + 3 * s) * plant,
        plant * (10 + 3 * s),
        imt.exp(-L * s) * (10 + 3 * s) / (s**2 + 2 * s),
    ):
        closed = imt.feedback(product)
        assert_allclose(closed(x), loop / (1 + loop))
        assert step_at(closed, 20) == pytest.approx(1)
    if L == 0:
        assert_allclose(closed(x), (3 * x + 10) / (x**2 + 5 * x + 10))


def test_an_improper_forward_path_can_close_to_a_proper_loop():
    closed = imt.feedback(2 * s + 1)
    assert_allclose(closed(POINTS), (2 * POINTS + 1) / (2 * POINTS + 2))


def test_division_by_a_sum_with_a_derivative_adds_no_mode():
    G = 1 / (s + imt.delay(1))
    assert_allclose(G(POINTS), 1 / (POINTS + np.exp(-POINTS)))
    assert_allclose(step_at(G, 1, 2), [1, 1.5])
    assert imt.pade(G, 3).nstates == 4


def test_division_cancels_dead_time():
    G = imt.fopdt(2, 3, 5) / imt.sopdt(4, 1, 0, 2)
    assert_allclose(G(POINTS), 0.5 * np.exp(-3 * POINTS) * (POINTS + 1) / (3 * POINTS + 1))
    assert step_at(G, 3) == pytest.approx(0.5 / 3)


def test_discrete_division_and_advance():
    z = ct.tf([1, 0], [1], 0.5)
    G = imt.from_impulse_response([0, 0, 1, 0.5], 0.5)
    assert_allclose(imt.step_response(G * z, 1.5).outputs, [0, 1, 1.5, 1.5])
    assert_allclose(imt.step_response(G / G, 1.5).outputs, 1)
    with pytest.raises(ValueError, match="not causal: 1 of delay"):
        1 / G


@pytest.mark.parametrize(
    "make",
    [
        lambda: imt.exp(4.3 * s),
        lambda: 1 / imt.delay(4.3),
        lambda: imt.fopdt(1, 2, 0.7) / imt.delay(5),
        lambda: imt.delay(4.3) ** -1,
    ],
)
def test_an_advance_is_refused(make):
    with pytest.raises(ValueError, match=r"not causal: 4\.3 of delay is missing"):
        make()


def test_a_removable_pole_gives_its_limit():
    L = (2 - 2 * imt.delay(1)) / (s * (s + 1))
    assert L(0) == pytest.approx(2)
    assert L.dcgain() == pytest.approx(2)
    assert imt.feedback(L).dcgain() == pytest.approx(2 / 3)
    assert imt.feedback(L)(1j) == pytest.approx(0.616423 - 0.361201j, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_dcgain_of_integrators_and_of_loops_around_them(unit):
    P, C = imt.fopdt(10, 10 * unit, 5 * unit), 0.1 * (1 + 1 / (10 * unit * s))
    assert (C * P).dcgain() == np.inf
    assert (-C * P).dcgain() == -np.inf
    assert imt.feedback(C * P).dcgain() == pytest.approx(1)
    assert (C * P / (1 + C * P)).dcgain() == pytest.approx(1)
    mixed = imt.with_delay(ct.tf([[[1], [3]]], [[[unit, 0], [unit, 1]]]), [[unit, 2 * unit]])
    assert_allclose(mixed.dcgain(), [[np.inf, 3]])
    with pytest.warns(RuntimeWarning, match="pole"):
        assert np.isinf((C * P)(0))


def test_dcgain_of_stiff_plants_and_of_delay_loops():
    assert imt.sopdt(1, 1e-7, 1e7, 1e-3).dcgain() == pytest.approx(1)
    stiff = ct.tf([[[1], [1], [1]]], [[[1e6, 1], [1e-6, 1], [1, 0]]])
    assert_allclose(imt.DelaySystem(stiff).dcgain(), [[1, 1, np.inf]])
    assert ((1 - imt.delay(1)) / (1 - imt.delay(2))).dcgain() == pytest.approx(0.5)
    assert (1 / (1 - imt.delay(1))).dcgain() == np.inf


def test_feedback_of_a_mimo_transfer_function():
    G = ct.tf(np.eye(3)[:, :, None].tolist(), [[[1, 1]] * 3] * 3)
    closed = imt.feedback(G)
    assert isinstance(closed, ct.StateSpace)
    assert_allclose(values(closed), np.eye(3) / (POINTS[:, None, None] + 2), atol=1e-14)


@pytest.mark.parametrize(
    ("den", "delay", "integrators"),
    [
        ([[[1, 0], [2, 1, 0]]], [[1, 2.5]], 1),
        ([[[1, 0]], [[2, 1, 0]]], [[1], [2.5]], 1),
        ([[[1, 0], [1, 1]], [[3, 1, 0], [2, 1]]], [[1, 0], [2.5, 7]], 1),
        ([[[1, 0], [2, 0]], [[3, 1, 0], [5, 0]]], [[1, 0], [2.5, 7]], 2),
    ],
)
def test_a_shared_integrator_is_realized_once(den, delay, integrators):
    tf = ct.tf([[[1]] * len(den[0])] * len(den), den)
    G = imt.with_delay(tf, delay)
    assert np.sum(np.abs(G.poles()) < 1e-9) == integrators
    assert np.sum(np.abs(imt.c2d(G, 0.4).poles() - 1) < 1e-9) == integrators
    assert_allclose(values(G), values(tf) * np.exp(-np.array(delay) * POINTS[:, None, None]))


def test_indexing_by_position_slice_list_and_name():
    G = imt.DelaySystem(wood_berry(), inputs=["reflux", "steam"], outputs=["top", "bottom"])
    g = values(G)
    assert_allclose(values(G[1, 0]), g[:, 1:, :1])
    assert_allclose(values(G[[True, False], :]), g[:, :1])
    assert_allclose(values(G[::-1, [1]]), g[:, ::-1, 1:])
    assert_allclose(values(G["top", -1]), g[:, :1, 1:])
    assert G["bottom", :].output_labels == ["bottom"]
    assert_allclose(G[1, 0].poles(), [-1 / 10.9])
    with pytest.raises(IndexError, match=r"no input 'feed'.*reflux"):
        G[0, "feed"]


def test_names_carry_through():
    G = imt.fopdt(1, 2, 3, inputs="valve", outputs="level")
    for sys in (2 * G, G * imt.delay(1), G + 1, imt.feedback(G), imt.c2d(G, 1), imt.pade(G, 2)):
        assert (sys.input_labels, sys.output_labels) == (["valve"], ["level"])
    assert imt.step_response(G).output_labels == ["level"]


def test_pickle_and_copy():
    G = imt.feedback(imt.DelaySystem(wood_berry(), outputs=["top", "bottom"]), 0.01)
    g = values(G)
    for twin in (pickle.loads(pickle.dumps(G)), copy.deepcopy(G), G.copy()):
        assert_allclose(values(twin), g)
        assert twin.output_labels == ["top", "bottom"]


@pytest.mark.parametrize(
    ("sys", "text"),
    [
        (wood_berry(), "y[1]   6.6 exp(-7 s)/(10.9 s + 1)   -19.4 exp(-3 s)/(14.4 s + 1)"),
        (imt.sopdt(1e-9, 1e4, 2e4, 0), "1e-09/(2e+08 s^2 + 30000 s + 1)"),
        (imt.delay(2) * (1 - 3 * s) / (s * (s + 1)), "(-3 s + 1) exp(-2 s)/(s^2 + s)"),
        (1 - imt.delay(2), "1 - exp(-2 s)"),
        (imt.feedback(imt.fopdt(1, 1, 2)), "exp(-2 s)/(s + 1 + exp(-2 s))"),
        (imt.from_impulse_response([0, 0, 1, -0.5], 1), "(1 - 0.5 z^-1) z^-2"),
        (imt.from_impulse_response(np.arange(50), 1), "z^-1 (response of order 48)"),
        (s * imt.delay(1), "s exp(-s)"),
    ],
)
def test_repr_reads_like_a_transfer_matrix(sys, text):
    assert text in repr(sys)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_pade_is_the_textbook_approximant(order):
    expected = ct.tf(*ct.pade(2.5, order)) * 2 / (3 * s + 1)
    assert_allclose(imt.pade(imt.fopdt(2, 3, 2.5), order)(POINTS), expected(POINTS))


def test_pade_of_high_order_converges_inside_a_loop():
    loop = imt.feedback(wood_berry(), 0.02)
    assert_allclose(values(imt.pade(loop, 40)), values(loop), rtol=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imt.delay(-1), "theta=-1 must not be negative"),
        (lambda: imt.fopdt(1, 2, np.nan), "delay=nan must be finite"),
        (lambda: imt.fopdt(1, -2, 1), "tau=-2 must not be negative"),
        (lambda: imt.fopdt("1", 2, 1), "gain='1' must be a real number"),
        (lambda: imt.fopdt([[1, 2]], [[1], [2]], 1), r"gain \(1, 2\), delay \(\), tau \(2, 1\)"),
        (lambda: imt.fopdt([[1, 2], [3]], 1, 1), "rows of different lengths"),
        (lambda: imt.with_delay(wood_berry(), [1, 2]), "input_delay or output_delay"),
        (lambda: imt.with_delay(ct.tf(1, [1, 0], 1), 0.5), "whole multiple of dt=1"),
        (lambda: imt.with_delay("G", 1), "sys is a str"),
        (lambda: imt.exp(-s * s), "not a multiple"),
        (lambda: imt.exp(-2), "exponent is a int"),
        (lambda: ct.tf(1, [1, 0.5], 0.1) * imt.delay(1), r"discrete \(dt=0.1\).* continuous"),
        (lambda: imt.delay(1) * ct.ss(0.5, 1, 1, 0, 0.1), r"continuous.* discrete \(dt=0.1\)"),
        (lambda: wood_berry() * np.ones((3, 3)), "2x2 system by a 3x3"),
        (lambda: wood_berry() + np.ones((2, 3)), "2x2 system and a 2x3"),
        (lambda: imt.feedback(wood_berry()[:, 0]), "must be 1x2"),
        (lambda: imt.feedback(imt.delay(1) - 1), "ill-posed"),
        (lambda: imt.delay(1) / 0, "zero"),
        (lambda: imt.delay(1) * 1j, "real number"),
        (lambda: imt.c2d(s * imt.delay(1), 1), "improper"),
        (lambda: imt.fopdt(1, 1, 1, inputs=["a", "b"]), "1 different name"),
        (lambda: imt.from_impulse_response(np.ones((5, 1)), 1), r"shape \(5, 1\)"),
        (lambda: imt.pade(imt.delay(1), 0), "order=0"),
        (lambda: imt.delay(1).to_ss(), "c2d"),
        (lambda: ct.step_response(imt.delay(1)), "imctools.step_response"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("den", [[1, 0], [10, -1], [3, 1, 0]])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3)])
def test_a_sparse_matrix_has_a_nondecaying_pole_as_often_as_the_rank_of_its_gains(shape, den):
    rng = np.random.default_rng(0)
    for _ in range(10):
        gain, delay = rng.normal(size=shape) * (rng.random(shape) < 0.55), rng.uniform(0, 3, shape)
        G = imt.with_delay(
            ct.tf(gain[..., None].tolist(), np.tile(den, (*shape, 1)).tolist()), delay
        )
        assert np.sum(G.poles().real > -1e-9) == np.linalg.matrix_rank(gain)
        x = 0.3 + 0.7j
        assert_allclose(G(x), gain * np.exp(-x * delay) / np.polyval(den, x), atol=1e-12)
        assert "e-1" not in repr(G)


def test_a_zero_element_that_a_state_space_model_hides_stays_zero():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    levels = ct.ss(np.zeros((2, 2)), turn @ [[1, -1, 0], [0, 1, -1]], turn.T, 0)
    G = imt.with_delay(levels, [[1, 2, 0], [0, 2, 1.5]])
    assert len(G.poles()) == 2
    assert imt.stability(G, imt.imc(G, 0.5)).stable


@pytest.mark.parametrize("gains", [np.array([[1.0, -2.0]]), np.array([[1.0], [-2.0]])])
def test_a_factor_on_a_row_or_a_column_brings_one_integrator(gains):
    factor = imt.delay(1) / s
    for product in (gains * factor, factor * gains):
        assert_allclose(values(product), gains * values(factor))
        assert len(product.poles()) == 1


def test_an_integrator_has_an_infinite_gain_however_its_coefficients_round():
    gains = np.random.default_rng(0).uniform(0.1, 1, 100)
    for kp, ki in [
        (199.99999999999994, 0.19999999999999996),
        *zip(200 * gains, gains[::-1], strict=True),
    ]:
        assert imt.DelaySystem(ct.tf([kp, ki], [1, 0])).dcgain() == np.inf
