"""The speed benchmark's checks. Nothing here depends on a time."""

import sys
from importlib import import_module
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.speed import frame, simulation
from benchmarks.speed.__main__ import CASES, main


def test_answers_that_differ_stop_the_race():
    with pytest.raises(SystemExit, match=r"beside peer: the answers differ by 0\.001"):
        frame.race("work", lambda: [1.0, 2.0], {"peer": lambda: [1.0, 2.001]})


def test_the_hand_written_saturating_loop_agrees_with_ours(monkeypatch):
    monkeypatch.setattr(simulation, "STEPS", 600)
    monkeypatch.setattr(frame, "BUDGET", 0)
    (row,) = simulation.saturation()
    assert "for nlsys" in row.result


def test_each_case_exists_and_another_is_refused(capsys):
    for module, name in (where.split(".") for where in CASES.values()):
        assert getattr(import_module(f"benchmarks.speed.{module}"), name).__doc__
    with pytest.raises(SystemExit):
        main(["fast"])
    assert "'fast' is not a case" in capsys.readouterr().err
