import sys
from dataclasses import replace
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))  # the benchmarks are not installed

from benchmarks.thesis import __main__ as command
from benchmarks.thesis import wood_berry
from benchmarks.thesis.records import Check, Run, StepResponse
from benchmarks.thesis.report import report
from benchmarks.thesis.studies import run_all

FIGURES = {2: range(4, 16), 3: range(2, 12), 4: range(3, 31)}
DIAGRAMS = {"2.14", "4.7", "4.10", "4.17", "4.26"}
KNOWN_MISSES = {
    ("2.6", "NMP at dt 8 is minimum phase"),
    ("Fig. 3.3", "stable with the delay rounded up"),
    ("Fig. 3.9", "largest stable M"),
    ("Fig. 3.10", "largest stable M"),
    ("Fig. 4.9", "error"),
    ("Fig. 4.14", "error, effort"),
}


def test_every_figure_is_run_and_only_the_known_misses_differ():
    """One test, so that the studies run once however the tests are shared among workers."""
    records = run_all()
    checks = [record for record in records if isinstance(record, Check)]
    assert [check for check in checks if check.failed] == []
    assert {(check.where, check.what) for check in checks if not check.agrees} == KNOWN_MISSES
    drawn = [
        record.figure
        for record in records
        if isinstance(record, StepResponse) or (isinstance(record, Run) and record.drawn)
    ]
    every = {f"{chapter}.{n}" for chapter, numbers in FIGURES.items() for n in numbers}
    assert sorted(drawn) == sorted(every - DIAGRAMS)
    assert report(records).endswith("0 failed.")


@pytest.mark.parametrize(
    ("reference", "computed", "agrees"),
    [
        ("10.6", 10.573, True),
        ("10.60", 10.573, False),
        (".09 1.00", [0.094, 0.996], True),
        ("3 4", [3, 5], False),
        ("3 4", [3], False),
        ("1.0", float("nan"), False),
        ("yes", False, False),
    ],
)
def test_a_reference_is_met_to_its_last_digit(reference, computed, agrees):
    assert Check("here", "this", reference, computed).agrees == agrees


def test_a_wrong_number_fails_the_command_unless_it_is_a_known_miss(monkeypatch, tmp_path, capsys):
    check = next(wood_berry.study())
    wrong = replace(check, reference="9 9 9")
    for record, status, word in (
        (check, 0, " ok\n"),
        (wrong, 1, "FAILED"),
        (replace(wrong, known_miss="A misprint."), 0, "[1]  A misprint."),
    ):
        monkeypatch.setattr(command, "run_all", lambda record=record: [record])
        assert command.main(["--out", str(tmp_path)]) == status
        assert word in capsys.readouterr().out
