"""Many loops at once: `diagnose_loops`, and ``imctools diagnose`` with its page and table."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import imctools as imt
from benchmarks.quality import operating_records as made
from imctools.cli.main import main

SAMPLES = 1500
HOSTILE = "=1+<script>"


@pytest.fixture(scope="module")
def export():
    """A sticky flow that upsets a second loop, a healthy loop, and two that cannot be judged."""
    rng = np.random.default_rng(0)
    process = made.Process(1.5, (6.0,), 3.0)

    def loop(setpoint, **options):
        noise = 0.01 * rng.standard_normal(SAMPLES)
        return made.run_loop(process, made.simc_pi(process), setpoint, noise=noise, **options)

    flow = loop(np.ones(SAMPLES), valve=made.Valve(0.4, 0.4))
    records = {
        "TIC3": loop(made.setpoint_steps(rng, SAMPLES)),
        HOSTILE: loop(made.setpoint_steps(rng, SAMPLES), load=flow.pv),
        "FIC1": flow,
        "PIC4": flow,
        "PIC5": flow,
    }
    table = {"time [s]": 10 * flow.time}
    for tag, one in records.items():
        table |= {f"{tag}.SP": one.sp, f"{tag}.PV": one.pv, f"{tag}.OP": one.op}
    return pd.DataFrame(table | {"PIC4.MODE": "MAN", "PIC5.OP": "Bad"})


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_loops_are_ranked_and_grouped_alike_by_any_executor(export):
    loops = imt.read_loops(export)
    shares = []
    ranking = imt.diagnose_loops(loops, delay={"TIC3": 30}, progress=shares.append)
    assert list(ranking.loops) == ["FIC1", HOSTILE, "TIC3"]
    assert ranking.groups == (("FIC1", HOSTILE),)
    assert "manual throughout" in ranking.failures["PIC4"]
    assert "PIC5.OP" in ranking.failures["PIC5"]
    assert (ranking["TIC3"].delay, shares[-1]) == (30, 1)
    assert "<script>" not in ranking._repr_html_()
    with ThreadPoolExecutor(2) as pool:
        assert str(imt.diagnose_loops(loops, delay={"TIC3": 30}, executor=pool)) == str(ranking)
    with pytest.raises(KeyError, match="manual throughout"):
        ranking["PIC4"]
    with pytest.raises(ValueError, match="delay names 'TIC9'"):
        imt.diagnose_loops(loops, delay={"TIC9": 1})
    with pytest.raises(TypeError, match="executor=2"):
        imt.diagnose_loops(loops, executor=2)


def test_the_command_goes_on_past_what_it_cannot_read(export, capsys):
    export.to_csv("unit.csv", index=False)
    Path("empty.csv").touch()
    assert main(["diagnose", "unit.csv", "empty.csv", "absent.csv", "--delay", "TIC3=30"]) == 0
    assert "Look first at FIC1 (stiction)." in " ".join(capsys.readouterr().out.split())
    page = Path("loops-diagnosis.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    with open("loops-diagnosis.csv", encoding="utf-8-sig") as file:
        rows = {row["loop"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["FIC1", f"'{HOSTILE}", "TIC3", "PIC5", "empty.csv", "absent.csv", "PIC4"]
    assert [rows["FIC1"][key] for key in ("cause", "stiction", "group")] == [
        "stiction",
        "True",
        "1",
    ]
    assert rows["TIC3"]["delay"] == "30"


def test_one_loop_gets_all_its_findings_and_none_gets_an_error(export, capsys):
    export.to_csv("unit.csv", index=False)
    assert main(["diagnose", "unit.csv", "--loop", "FIC1"]) == 0
    assert "The valve sticks." in capsys.readouterr().out
    for words, message in (
        (["--loop", "PIC4"], "in manual throughout"),
        (["--delay", "soon"], "--delay soon: give a number"),
        (["--delay", "TIC9=3"], "--delay TIC9=3: the loops are"),
        (["--csv", "unit.csv", "--force"], "is one of the records"),
    ):
        assert main(["diagnose", "unit.csv", *words]) == 2
        assert message in capsys.readouterr().err
