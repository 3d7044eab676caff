import re

import control as ct
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import (
    any_lags,
    at,
    closed_loop,
    late_load,
    markov,
    radius,
    random_lags,
    sampled_outputs,
    seeds,
    sizes,
    square_lags,
)

import imctools as imt

s = ct.tf("s")
MP, NMP = imt.plants.thesis_mp(), imt.plants.thesis_nmp()
COLUMN, UNBALANCED = imt.plants.wood_berry(), imt.plants.wood_berry_unbalanced()
truncates = pytest.mark.filterwarnings("ignore:terms=")
rings = pytest.mark.filterwarnings("ignore:An input rings", "ignore:Rounding leaves")


def load_run(plant, controller):
    return imt.simulate(plant, controller, 400, output_load=late_load)


def column_error(plant, controller):
    return imt.simulate(plant, controller, 100, setpoint=[0.75, 0]).iae


def balanced(seed, n):
    """Minimum phase, with whole delays that are least on the diagonal."""
    rng = np.random.default_rng(seed)
    gain = np.eye(n) + rng.uniform(-0.15, 0.15, (n, n))
    delay = rng.integers(0, 4, (n, 1)) + rng.integers(0, 3, (n, n)) * (1 - np.eye(n))
    return imt.fopdt(gain * rng.choice([-3, 0.5]), rng.uniform(4, 8, (n, n)), delay)


def test_appendix_o_and_the_truncation_bounce():
    options = {"horizon": 10, "moves": 10, "offset_compensation": False}
    with pytest.warns(imt.DesignWarning, match="terms=10 cuts off 2%"):
        cut = imt.predictive_imc(MP, 4, terms=10, **options)
    run = imt.simulate(MP, cut, 12, setpoint=1)
    assert_allclose(run.u[::5], [3.8875, 0.20685, 1.20476, 0.94714], atol=5e-6)
    assert_allclose(run.y[6:], [0.09, 0.29, 0.53, 0.77, 1, 1.13, 1.14, 1.11, 1.06, 1], atol=0.006)
    assert (run.iae, run.effort) == pytest.approx((6.2036, 34.264), abs=5e-4)
    assert imt.simulate(MP, cut, 44, setpoint=1).u[50] == pytest.approx(1.1014, abs=5e-5)
    whole = imt.simulate(MP, imt.predictive_imc(MP, 4, **options), 200, setpoint=1)
    assert_allclose(whole.y[10::5], 1, atol=1e-12)


@truncates
def test_the_thesis_figures():
    run = load_run(MP, imt.predictive_imc(MP, 4, horizon=1, moves=1, terms=30, alpha=0.2))
    assert (run.iae, run.effort) == pytest.approx((10.573, 23.769), abs=5e-4)
    for alpha, error in ((0.6, 28.12), (0, 22.12)):
        controller = imt.predictive_imc(NMP, 4, horizon=10, moves=8, terms=30, alpha=alpha)
        assert load_run(NMP, controller).iae == pytest.approx(error, abs=5e-3)
    controller = imt.mac_lqc(NMP, 4, input_weight=0.02**0.5, terms=25)
    assert load_run(NMP, controller).iae == pytest.approx(22.17, abs=5e-3)
    for terms, first, second in ((30, 4.75, 7.85), (None, 1.05, 5.94)):
        decoupling = imt.predictive_imc(COLUMN, 1, horizon=1, moves=1, terms=terms)
        coupled = imt.predictive_imc(UNBALANCED, 1, horizon=20, moves=5, terms=terms, alpha=0.8)
        assert column_error(COLUMN, decoupling) == pytest.approx(first, abs=5e-3)
        assert column_error(UNBALANCED, coupled) == pytest.approx(second, abs=5e-3)


def test_the_offset_compensator_is_exact_with_300_terms():
    plant = imt.plants.ethanol_water_nmp()
    options = {"horizon": 10, "moves": 3, "terms": 300, "input_weight": 0.1, "alpha": 0.8}
    gain = closed_loop(plant, imt.predictive_imc(plant, 1, **options)).dcgain()
    assert_allclose(gain, np.eye(3), atol=1e-9)
    gain = closed_loop(
        plant, imt.predictive_imc(plant, 1, offset_compensation=False, **options)
    ).dcgain()
    assert np.abs(gain - np.eye(3)).max() > 0.1


def planned_move(lags, past, r, window, weight, penalty, moves, by_level):
    """The first input of the best plan, from closed-form responses to every trial plan."""
    m, now = past.shape

    def residual(plan):
        levels = np.hstack([past, plan.reshape(m, moves)])
        changes = np.diff(levels, prepend=0)
        y = [
            sum(lags.step(now + ahead - k)[i].T @ changes[:, k] for k in range(now + moves))
            for i, ahead in enumerate(window)
        ]
        cost = (levels if by_level else changes)[:, now:]
        return np.append(weight * (np.array(y) - r[:, None]), penalty * cost)

    zero = residual(np.zeros(m * moves))
    matrix = np.transpose([residual(plan) - zero for plan in np.eye(m * moves)])
    return np.linalg.lstsq(matrix, -zero)[0].reshape(m, moves)[:, 0]


@given(any_lags, seeds, st.booleans())
def test_each_move_is_the_best_plan_by_plain_simulation(lags, seed, by_level):
    rng, (p, m), horizon, moves = np.random.default_rng(seed), lags.gain.shape, 14, 3
    first = np.floor(lags.delay.min(axis=1)).astype(int) + 1
    extra = 0
    if by_level and p == m:
        factor = imt.precompensator(lags.system(), 1)
        first, extra = factor.delays - factor.imbalance, factor.imbalance
    weight, penalty = rng.uniform(0.5, 2, (p, horizon + extra)), rng.uniform(0.5, 2, (m, moves))
    options = {"horizon": horizon, "moves": moves, "output_weight": weight}
    try:
        if by_level:
            controller = imt.predictive_imc(
                lags.system(), 1, input_weight=penalty, offset_compensation=False, **options
            )
        else:
            controller = imt.dmc(lags.system(), 1, move_weight=penalty, **options)
    except imt.DesignError:
        assume(False)
    r = rng.normal(size=p)
    u = np.atleast_2d(imt.simulate(lags.system(), controller, 9, setpoint=r, substeps=1).u)
    window = first[:, None] + np.arange(horizon + extra)
    for k in (0, 1, 9):
        best = planned_move(lags, u[:, :k], r, window, weight, penalty, moves, by_level)
        assert_allclose(u[:, k], best, atol=1e-8)


@rings
@given(seeds, sizes, st.integers(1, 8), st.floats(0, 0.9))
def test_without_weights_all_methods_are_the_perfect_controller(seed, n, horizon, alpha):
    model = balanced(seed, n)
    perfect, filtered = (
        at(imt.imc(model, 1, factorization="diagonal", alpha=a).q) for a in (0, alpha)
    )
    for controller, expected in (
        (imt.predictive_imc(model, 1, horizon=horizon, moves=horizon, alpha=alpha), filtered),
        (imt.dmc(model, 1, horizon=horizon, moves=horizon), perfect),
        (imt.mac(model, 1, alpha=0, horizon=horizon), perfect),
        (imt.mac(model, 1, alpha=alpha, horizon=horizon), filtered),
        (imt.mac_lqc(model, 1, input_weight=0, alpha=alpha), filtered),
    ):
        assert_allclose(at(controller.q), expected, atol=1e-7)


@given(seeds, sizes)
def test_unweighted_dmc_equals_predictive_imc(seed, n):
    options = {"horizon": 25, "moves": 2}
    assert_allclose(
        *(at(f(balanced(seed, n), 1, **options)) for f in (imt.dmc, imt.predictive_imc)), atol=1e-8
    )


@given(square_lags)
def test_few_moves_or_much_weight_stabilize_q(lags):
    """Appendices D and I."""
    model = lags.system()
    assert radius(imt.predictive_imc(model, 1, horizon=400, moves=1).q) < 1
    assert radius(imt.predictive_imc(model, 1, horizon=30, moves=30, input_weight=100).q) < 1


@rings
@given(seeds, sizes)
def test_a_slow_filter_stabilizes_a_mismatch_exactly_if_appendix_j_says_so(seed, n):
    model, plant = random_lags(seed, n, n), random_lags(seed + 1, n, n)
    eigenvalues = np.linalg.eigvals(plant.gain @ np.linalg.inv(model.gain))
    assume(np.abs(np.cos(np.angle(eigenvalues))).min() > 0.2)
    controller = imt.imc(model.system(), 1, factorization="diagonal", filter_time=1e4)
    assert imt.stability(plant.system(), controller).stable == (eigenvalues.real > 0).all()


@pytest.mark.parametrize("design", [imt.predictive_imc, imt.dmc])
@pytest.mark.parametrize(("horizon", "moves"), [(10, 10), (1, 1), (2, 1)])
def test_the_named_cure_works(design, horizon, moves):
    options = {"horizon": horizon, "moves": moves}
    with pytest.raises(imt.DesignError, match="makes Q unstable") as error:
        design(NMP, 4, **options)
    cure = re.findall(r"(\w+)=([\d.]+)", str(error.value).split("ahead.")[1])
    assert imt.stability(
        NMP, design(NMP, 4, **options | {key: float(value) for key, value in cure})
    )


def test_a_rank_deficient_plan_is_solved():
    controller = imt.predictive_imc(UNBALANCED, 1, horizon=20, moves=20)
    errors = sampled_outputs(imt.simulate(UNBALANCED, controller, 100, setpoint=[0.75, 0]))
    assert np.square(errors - [[0.75], [0]]).sum() == pytest.approx(1.8926, abs=1e-4)


def test_diagonal_scaling_is_the_thesis_formula():
    step = np.cumsum(markov(imt.c2d(MP, 4), 12)[0, 0])[2:]
    A = np.transpose([np.append(np.zeros(k), step[: 10 - k]) for k in range(4)])
    gain = np.linalg.solve(A.T @ A * (1 + 0.1 * np.eye(4)), A.T)[0]
    controller = imt.dmc(MP, 4, horizon=10, moves=4, diagonal_scale=1.1)
    assert controller.start().step(1, 0) == pytest.approx(gain.sum())


@pytest.mark.parametrize("shape", [(1, 2), (2, 3)])
def test_dmc_with_spare_inputs_is_strictly_stable_with_feedforward(shape):
    model, load = random_lags(5, *shape).system(), random_lags(6, shape[0], 1).system()
    options = {"horizon": 30, "moves": 4, "move_weight": 1}
    controller = imt.dmc(model, 1, disturbance_model=load, **options)
    assert radius(closed_loop(model, controller)) < 0.9999
    runs = [
        imt.simulate(model, c, 400, disturbance=1, disturbance_model=load)
        for c in (controller, imt.dmc(model, 1, **options))
    ]
    assert runs[0].ise < runs[1].ise
    assert np.abs(runs[0].y[..., -1]).max() < 1e-9


def test_dmc_feedforward_cancels_a_disturbance_that_comes_late():
    model, load = imt.fopdt(2, 10, 3), imt.fopdt(-1, 4, 5)
    controller = imt.dmc(model, 1, horizon=6, moves=6, disturbance_model=load)
    run = imt.simulate(model, controller, 40, disturbance=1, disturbance_model=load)
    assert_allclose(sampled_outputs(run), 0, atol=1e-12)
    assert controller.info["causal_share"] == pytest.approx([1])


@pytest.mark.parametrize("design", [imt.dmc, imt.predictive_imc])
@pytest.mark.parametrize(
    "model",
    [
        0.1 * imt.delay(2.5) / (s * (3 * s + 1)),
        imt.with_delay(
            ct.tf([[[0.2], [-0.1]], [[1], [2]]], [[[1, 0], [2, 1, 0]], [[5, 1], [8, 1]]]),
            [[1, 2], [3, 0.5]],
        ),
        imt.with_delay(ct.tf([[[0.2], [-0.1]]], [[[1, 0], [2, 1, 0]]]), [[1, 2]]),
    ],
)
def test_levels_are_held_without_offset_or_hidden_modes(design, model):
    weight = {"move_weight": 1} if design is imt.dmc else {}
    controller = design(model, 1, horizon=25, moves=2, **weight)
    assert radius(closed_loop(model, controller)) < 0.9999
    run = imt.simulate(1.1 * model, controller, 1500, setpoint=1, input_load=0.5, substeps=1)
    assert_allclose(run.y[..., -1], 1, atol=1e-7)


def test_the_minimum_phase_series():
    controller = imt.mac_lqc(NMP, 4, input_weight=0.3, terms=60)
    z = np.exp(1j * np.geomspace(0.01, 3.1, 25))
    series, factor = (
        np.polyval(controller.info[key][::-1], 1 / z)
        for key in ("minimum_phase_series", "spectral_factor")
    )
    assert_allclose(controller(z), 1 / (series * (1 - 1 / z)), rtol=1e-6)
    assert_allclose(np.abs(factor) ** 2 * 1.09, np.abs(controller.model(z)) ** 2 + 0.09, rtol=1e-6)
    assert np.abs(np.roots(controller.info["minimum_phase_series"])).max() < 1


@pytest.mark.parametrize(
    "name", ["wood_berry_unbalanced", "ogunnaike_ray", "quadruple_tank_nonmin_phase"]
)
def test_mac_lqc_takes_delays_and_several_loops(name):
    plant = imt.plants.get(name)
    closed = closed_loop(plant, imt.mac_lqc(plant, 1, input_weight=0.05, alpha=0.5))
    assert radius(closed) < 1
    assert_allclose(closed.dcgain(), np.eye(plant.noutputs), atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imt.predictive_imc(MP, 4, horizon=3, moves=4), "moves=4 is more than horizon=3"),
        (lambda: imt.dmc(MP, 4, horizon=2.5, moves=1), "horizon=2.5"),
        (
            lambda: imt.dmc(
                imt.fopdt([[1, 2], [3, 1]], 5, [[1, 20], [2, 30]]), 1, horizon=5, moves=1
            ),
            r"'u\[1\]'.*horizon >= 20",
        ),
        (lambda: imt.dmc(MP, 4, horizon=3, moves=1, move_weight=-1), "move_weight=-1"),
        (lambda: imt.dmc(COLUMN, 1, horizon=9, moves=2, output_weight=[1, 2, 3]), r"\(2, 9\)"),
        (
            lambda: imt.dmc(COLUMN, 1, horizon=9, moves=2, output_weight=[1, 0]),
            "every output some weight",
        ),
        (lambda: imt.dmc(MP, 4, horizon=3, moves=1, diagonal_scale=0.5), "diagonal_scale=0.5"),
        (
            lambda: imt.dmc(imt.plants.thesis_unstable(), 1, horizon=9, moves=1),
            r"s = 0\.1\. Use imc",
        ),
        (lambda: imt.dmc(1 / s, 1, horizon=9, moves=1, terms=20), "terms=None"),
        (lambda: imt.dmc(MP, 4, horizon=10**5, moves=10**4), "entries"),
        (lambda: imt.mac(NMP, 4, alpha=0.5), "Use mac_lqc"),
        (lambda: imt.mac(1 / s, 1, alpha=0.5), "an integrator. Use imc"),
        (
            lambda: imt.mac_lqc(imt.from_impulse_response([0, 1, 1], 1), input_weight=0),
            "more weight",
        ),
    ],
)
def test_bad_input_says_what_to_use(make, message):
    with pytest.raises(ValueError, match=message):
        make()
