import itertools

import control as ct
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import at, markov, random_lags, seeds, sizes

import imctools as imt

plants = imt.plants


def whole_delays(gain, samples):
    """Elements gain z^-samples / (1 - 0.5 / z)."""
    lag = ct.tf([1, 0], [1, -0.5], 1)
    return imt.with_delay(imt.DelaySystem(lag) * np.array(gain, float), samples)


@pytest.mark.parametrize(
    ("model", "dt", "delays", "imbalance"),
    [
        (whole_delays([[2, 1], [1, 1]], [[3, 5], [2, 3]]), None, [4, 3], 1),  # example 3.2.1
        (plants.ethanol_water_2x2(), 0.5, [6, 7], 0),
        (plants.ethanol_water_nmp(), 1, [3, 4, 2], 0),
        (
            imt.fopdt(
                [[0.66, -0.0049], [1.11, -0.012]], [[6.7, 9.06], [3.25, 7.09]], [[3, 1], [7, 2]]
            ),
            1,
            [4, 5],
            2,
        ),
        (
            imt.with_delay(plants.ethanol_water_nmp(), [[0.5, 0.5, 0], [0.5, 0, 0], [0.8, 0.6, 0]]),
            1,
            [4, 4, 2],
            0,
        ),
        (plants.wood_berry(), 1, [2, 4], 0),
        (plants.wood_berry_unbalanced(), 1, [4, 6], 2),
        (plants.ogunnaike_ray(), 0.1, [27, 31, 29], 18),
        (plants.ogunnaike_ray(), 0.2, [14, 16, 15], 9),
    ],
)
def test_the_thesis_examples(model, dt, delays, imbalance):
    found = imt.precompensator(model, dt)
    assert (found.delays.tolist(), found.imbalance) == (delays, imbalance)
    assert_allclose(at(found.plus * found.minus), at(imt.c2d(model, dt)), atol=1e-11)
    assert_allclose(np.atleast_2d(found.plus.dcgain()), np.eye(len(delays)))


def least_assignment(delay):
    rows = range(len(delay))
    return (
        min(delay[rows, order].sum() for order in itertools.permutations(rows)) if len(delay) else 0
    )


@given(seeds, sizes)
def test_generic_gains_follow_the_cofactor_rule(seed, size):
    rng, n = np.random.default_rng(seed), size + 1
    delay = rng.integers(0, 9, (n, n))
    units = 10.0 ** rng.uniform(-6, 6, (n, 1)) * 10.0 ** rng.uniform(-6, 6, n)
    model = imt.fopdt(rng.uniform(0.5, 2, (n, n)) * units, rng.uniform(2, 9, (n, n)), delay)
    minors = [[np.delete(np.delete(delay, j, 0), i, 1) for i in range(n)] for j in range(n)]
    expected = [1 + least_assignment(delay) - min(map(least_assignment, row)) for row in minors]
    assert imt.precompensator(model, 1).delays.tolist() == expected


def test_leading_terms_that_cancel():
    """det [[1, 1], [1, 1 + z^-3]] is z^-3, though the pattern of delays is balanced."""
    h = np.zeros((2, 2, 5))
    h[:, :, 1], h[1, 1, 4] = [[0.3, 0.7], [0.9, 2.1]], 1
    found = imt.precompensator(imt.from_impulse_response(h, 1))
    assert (found.delays.tolist(), found.imbalance) == ([4, 4], 3)


@given(seeds)
def test_state_space_and_measured_models_agree(seed):
    model = random_lags(seed, 3, 3, longest_delay=3).system()
    dense = imt.c2d(model, 1)
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=dense.A.shape))[0]
    expected = imt.precompensator(model, 1).delays.tolist()
    for twin in (
        ct.similarity_transform(dense, turn),
        imt.from_impulse_response(markov(dense, 30), 1),
    ):
        assert imt.precompensator(twin).delays.tolist() == expected


def test_a_tiny_first_response_still_counts():
    assert imt.precompensator(1 / (ct.tf("s") + 1) ** 8, 0.05).delays.tolist() == [1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (imt.fopdt([[1, 2]], 1, 1), r"2 input\(s\) and 1 output"),
        (imt.fopdt([[1, 2], [2, 4]], 3, 1), "singular at every frequency"),
        (imt.fopdt([[1, 2], [0, 0]], 3, 1, outputs=["a", "b"]), "'b' responds to no input"),
    ],
)
def test_models_without_an_inverse(model, message):
    with pytest.raises(imt.DesignError, match=message):
        imt.precompensator(model, 1)
