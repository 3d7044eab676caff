import re

import control as ct
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import (
    CIRCLE,
    any_lags,
    at,
    markov,
    radius,
    random_lags,
    sampling_times,
    seeds,
    square_lags,
)

import imctools as imt

s = ct.tf("s")
not_tall = st.builds(
    lambda seed, shape: random_lags(seed, *shape),
    seeds,
    st.sampled_from([(1, 1), (2, 2), (3, 3), (2, 3)]),
)


def adjoint(values):
    return values.conj().transpose(0, 2, 1)


@given(not_tall, sampling_times, st.sampled_from(["triangular", "unitary"]))
def test_the_interactor_leaves_a_model_that_responds_at_once(lags, dt, form):
    try:
        found, p = imt.interactor(lags.system(), dt, form=form), len(lags.gain)
    except (imt.DesignError, imt.AccuracyWarning) as refusal:
        assume(form == "unitary" or not re.search("beyond double|only within", str(refusal)))
        raise
    taps = markov(found.plus, found.plus.nstates + 1).transpose(2, 0, 1)
    plus = np.polynomial.polynomial.polyval(1 / CIRCLE, taps).transpose(2, 0, 1)
    assert_allclose(plus @ at(found.minus), at(imt.c2d(lags.system(), dt)), atol=1e-7)
    assert found.residual < 1e-7
    assert np.linalg.matrix_rank(found.minus.D) == p
    rounding = 16 * np.spacing(np.abs(taps).max())  # uneven units make taps of 1e7
    assert_allclose(np.atleast_2d(found.plus.dcgain()), np.eye(p), atol=max(rounding, 1e-9))
    xi = np.polynomial.polynomial.polyval(CIRCLE, found.xi.transpose(2, 0, 1)).transpose(2, 0, 1)
    assert_allclose(xi @ plus - np.eye(p), 0, atol=1e-6)
    assert_allclose(
        np.triu(plus, 1) if form == "triangular" else adjoint(plus) @ plus - np.eye(p),
        0,
        atol=1e-12,
    )


def test_the_interactor_of_example_3_2_1():
    """det G has z^-6. Row 1 needs z^3, which leaves z^3 for row 2."""
    model = imt.with_delay(
        imt.DelaySystem(ct.tf([1, 0], [1, -0.5], 1)) * np.array([[2, 1], [1, 1]]), [[3, 5], [2, 3]]
    )
    plus = at(imt.interactor(model).plus)
    assert_allclose(plus[:, [0, 1], [0, 1]], CIRCLE[:, None] ** [-3, -3])
    assert_allclose(plus[:, 1, 0], 0.5 * (CIRCLE**-2 - CIRCLE**-3))


@given(any_lags, sampling_times)
def test_inner_keeps_energy_and_outer_has_a_stable_inverse(lags, dt):
    found, (p, m) = imt.inner_outer(lags.system(), dt), lags.gain.shape
    plus, minus = at(found.plus), found.minus
    assert_allclose(plus @ at(minus), at(imt.c2d(lags.system(), dt)), atol=1e-6)
    assert_allclose(adjoint(plus) @ plus - np.eye(min(p, m)), 0, atol=1e-7)
    assert radius(found.plus) < 1
    if p <= m:
        assert_allclose(np.atleast_2d(found.plus.dcgain()), np.eye(p), atol=1e-8)
    if p >= m:
        assert radius(minus**-1) < 1


def test_a_zero_common_to_a_wide_plant_goes_to_the_inner_factor():
    model = ct.tf([[[1, -2], [3, -6]]], [[[1, -0.5, 0], [1, -0.8, 0]]], 1)
    assert_allclose(imt.inner_outer(model).plus(CIRCLE), (2 - CIRCLE) / (2 * CIRCLE - 1) / CIRCLE)


def test_an_unstable_plant_keeps_its_poles_in_the_outer_factor():
    found = imt.inner_outer(imt.delay(1) * (1 - s) / ((s - 0.2) * s), 0.3)
    assert np.square(markov(found.plus, 200)).sum() == pytest.approx(1)
    assert radius(found.minus) == pytest.approx(np.exp(0.06))


def test_a_zero_on_the_circle_warns():
    with pytest.warns(imt.DesignWarning, match="z = -1"):
        found = imt.inner_outer(imt.from_impulse_response([0, 1, -1, -2], 1))
    assert_allclose(np.sort(found.minus.zeros().real), [-1, 0.5])


@pytest.mark.parametrize(
    ("model", "dt", "expected"),
    [
        (imt.plants.quadruple_tank_min_phase(), None, [-0.017339, -0.059472]),
        (
            imt.with_delay(imt.plants.quadruple_tank_nonmin_phase(), input_delay=[3, 7]),
            None,
            [0.013, -0.056499],
        ),
        (
            ct.tf(
                [[[0.6], [0.5]], [[0.6], [0.6]]],
                [[[1, -0.4], [1, -0.5]], [[1, -0.5], [1, -0.4]]],
                1,
            ),
            None,
            1 + np.sqrt(0.3) * np.array([1, -1]),
        ),
        (imt.plants.thesis_nmp(400), 4, [1.692721]),
        (imt.plants.skogestad_lv(), None, []),
    ],
)
def test_published_zeros(model, dt, expected):
    assert_allclose(imt.transmission_zeros(model, dt).values, expected, atol=5e-5 if dt else 1e-6)


@given(square_lags)
def test_zero_directions_are_blocked_and_all_bad_zeros_are_found(lags):
    zeros, sampled = imt.transmission_zeros(lags.system(), 1), imt.c2d(lags.system(), 1)
    bad = (np.abs(zeros.values) > 1) & (np.abs(zeros.values) < 5)
    dense = np.abs(sampled.zeros())
    assert bad.sum() == np.sum((dense > 1) & (dense < 5))
    for zero, u, y in zip(*(part[bad] for part in vars(zeros).values()), strict=True):
        G = sampled(zero, squeeze=False)
        size = np.abs(sampled(1.1 * zero)).max()
        assert max(np.abs(G @ u).max(), np.abs(y.conj() @ G).max()) < 1e-7 * size


def test_zeros_in_s_need_separable_delays():
    with pytest.raises(ValueError, match="Give dt"):
        imt.transmission_zeros(imt.plants.wood_berry())


def test_units_do_not_hide_zeros():
    plant = imt.plants.wood_berry()
    plain, scaled = (
        imt.transmission_zeros(G, 1).values for G in (plant, plant * np.diag([1e-6, 1e6]))
    )
    assert len(plain) == 8
    assert_allclose(scaled, plain)


def test_a_long_delay_does_not_change_the_zeros():
    short, long = (imt.transmission_zeros(imt.sopdt(1, 40, 36, t), 0.5) for t in (0.027, 63.027))
    assert_allclose(long.values, short.values, rtol=1e-6)


def test_a_triangular_interactor_beyond_double_precision_is_refused():
    with pytest.raises(imt.DesignError, match="beyond double precision"):
        imt.interactor(random_lags(40000, 2, 2).system(), 0.5)


def test_delays_that_differ_by_hundreds_of_samples_leave_true_zeros():
    model = imt.sopdt(
        [[0.6, 0.02], [0.4, 0.15]], 100, [[12, 0], [260, 0]], [[0.2, 231.9], [43.1, 0]]
    )
    found, sampled = imt.transmission_zeros(model, 1), imt.DelaySystem(imt.c2d(model, 1))
    values = sampled(found.values[:50]).transpose(2, 0, 1)
    assert len(found.values) > 270
    assert np.abs(values @ found.input_directions[:50, :, None]).max() < 1e-9
