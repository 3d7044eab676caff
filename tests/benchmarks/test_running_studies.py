import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.quality import endurance, shell


@pytest.mark.parametrize("kind", ["imc", "mpc"])
def test_a_short_endurance_run(kind):
    result = endurance.endure(endurance.controllers()[kind], 4000)
    assert result["unsafe"] == result["failed"] == 0
    assert result["new allocations"] < 1000


@pytest.mark.parametrize(
    ("corner", "load"), [((0,) * 5, [0.5, 0.5]), ((-1, -1, -1, 1, 1), [-0.5, -0.5])]
)
def test_the_shell_end_points_come_back(corner, load):
    feasible, kept, error = shell.trial(shell.controller(), corner, load)
    assert (feasible, kept) == (True, True)
    assert error < shell.TOLERANCE
