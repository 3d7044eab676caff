"""The factored estimator against batch least squares and the plain covariance update."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import seeds

import imctools as imt
from imctools.adaptive.estimator import absorb, restrain


def batch(regressors, targets, forgetting, prior):
    """The estimate from a zero prior of variance `prior`, and its covariance."""
    count, size = regressors.shape
    roots = np.sqrt(forgetting ** np.arange(count)[::-1])
    rows = np.vstack(
        [roots[:, None] * regressors, np.sqrt(forgetting**count / prior) * np.eye(size)]
    )
    estimate = np.linalg.lstsq(rows, np.append(roots * targets, np.zeros(size)))[0]
    return estimate, np.linalg.inv(rows.T @ rows)


@given(seed=seeds, size=st.integers(1, 12), forgetting=st.sampled_from([0.9, 0.98, 1.0]))
def test_factors_equal_batch_weighted_least_squares(seed, size, forgetting):
    rng = np.random.default_rng(seed)
    regressors, targets = rng.normal(size=(60, size)), rng.normal(size=60)
    upper, diagonal, estimate = np.eye(size), np.full(size, 100.0), np.zeros(size)
    for regressor, target in zip(regressors, targets, strict=True):
        diagonal /= forgetting
        estimate += (target - regressor @ estimate) * absorb(upper, diagonal, regressor)
    expected, covariance = batch(regressors, targets, forgetting, 100.0)
    assert_allclose(estimate, expected, atol=1e-12)
    assert_allclose(upper * diagonal @ upper.T, covariance, atol=1e-12)
    assert (np.tril(upper) == np.eye(size)).all()


def test_a_run_solves_least_squares_on_the_inputs_that_were_applied():
    rng = np.random.default_rng(0)
    y, u = rng.uniform(-1, 1, (2, 200))
    tuner = imt.self_tuner(
        dt=1,
        delay_samples=2,
        order=1,
        forgetting=0.95,
        covariance=1e12,
        bias_drift=0,
        output_scale=1,
    )
    running = tuner.start()
    y, u = np.append(np.zeros(4), y), np.append(np.zeros(4), u)
    for k in range(4, len(y)):
        running.step(0, y[k], applied=u[k - 1])
    rows = np.array([[1, y[k - 2], u[k - 2], u[k - 3], u[k - 4]] for k in range(4, len(y))])
    expected, covariance = batch(rows, y[4:], 0.95, 1e12)
    f, g, bias = running.parameters
    assert_allclose([bias, *f, *g], expected, atol=1e-10)
    assert_allclose(running.covariance, covariance, atol=1e-10)


def test_restraining_only_adds_information_about_the_doubtful_parameter():
    upper, diagonal = np.triu(np.full((3, 3), 0.5), 1) + np.eye(3), np.array([1.0, 50.0, 1.0])
    before = upper * diagonal @ upper.T
    restrain(upper, diagonal, np.array([20.0, 4.0, 20.0]))
    after = upper * diagonal @ upper.T
    gained = np.linalg.inv(after) - np.linalg.inv(before)
    assert_allclose(after[1, 1], 4)
    assert_allclose(gained, np.diag([0, 1 / 4 - 1 / before[1, 1], 0]), atol=1e-12)
