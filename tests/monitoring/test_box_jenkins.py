"""The parts of the quick fit, each against a second route."""

import numpy as np
import pytest

from benchmarks.quality.faulty_loops import VALVES
from imctools.monitoring.box_jenkins import Observations, Predictor
from imctools.monitoring.valve import CHOUDHURY, HE, Valve, stem_positions


def test_the_jacobian_is_the_derivative_of_the_errors():
    y, u = np.random.default_rng(0).standard_normal((2, 400)).cumsum(axis=1)
    measurement = Observations(y, 12, (1, 10))
    x = np.array([0.3, 3.4, 2.0, 0.7, 2.5, 1.8, 0.4, 1.1, 0.6, 0.5, 0.3, 0.4, 2.2, 0.5])
    for row, step in zip(Predictor(measurement, u, x).jacobian, 1e-6 * np.eye(len(x)), strict=True):
        above, below = (Predictor(measurement, u, x + one).errors for one in (step, -step))
        np.testing.assert_allclose(row, (above - below) / 2e-6, atol=1e-4 * np.abs(row).max())


@pytest.mark.parametrize(("name", "kind"), [("He", HE), ("Choudhury", CHOUDHURY)])
def test_the_valves_follow_the_published_rules(name, kind):
    output = np.sin(np.arange(600) / 20) * np.linspace(0, 3, 600)
    valve = VALVES[name](1.0, 0.4)
    stems = [0.0]
    for wanted in output:
        stems.append(valve.position(stems[-1], wanted))
    means = np.reshape(stems[1:], (-1, 3)).mean(axis=1)
    np.testing.assert_allclose(stem_positions([Valve(1.0, 0.4, kind)], output, 3)[0], means)
