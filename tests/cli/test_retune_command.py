import io
from pathlib import Path

import pandas as pd
import pytest

from imctools.cli.main import main
from imctools.files import sample_loop

BLOCK = ["--scan", "1", "--pv-range", "0", "200", "--op-range", "0", "100"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_sample_gives_a_page_that_says_it_is_generated(capsys):
    flags = ["--block-time-unit", "min", "--present", "gain=1", "ti=8"]
    assert main(["retune", "sample", *BLOCK, *flags]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    for text in (" ".join(printed.out.split()), Path("sample-retune.html").read_text("utf-8")):
        assert "TIC101: a generated sample" in text
        assert "Verdict: change the settings" in text
        assert "The record bears them out" in text


def test_the_sample_is_what_its_generator_gives():
    shipped, fresh = (
        pd.read_csv(source, skiprows=1)
        for source in (sample_loop.SAMPLE_LOOP_FILE, io.StringIO(sample_loop.generate()))
    )
    pd.testing.assert_frame_equal(shipped, fresh, atol=0.011)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--block", "foxboro"], "--block 'foxboro' is unknown. Use one of standard"),
        (["--pv-range", "0", "200"], "--op-range is missing"),
        (["--block-time-unit", "week"], "--block-time-unit 'week' is unknown"),
        (["--scan", "20000"], "--scan 20000 s is too slow for this loop"),
    ],
)
def test_a_bad_flag_is_named(flags, message, capsys):
    assert main(["retune", "sample", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda text: text.replace("AUTO", "MAN"), "is in manual throughout"),
        (lambda text: text.replace("TIC101.OP", "ambient"), "inputs"),
    ],
)
def test_a_record_that_shows_no_loop_is_refused(changed, message, capsys):
    Path("loop.csv").write_text(changed(sample_loop.SAMPLE_LOOP_FILE.read_text("utf-8")), "utf-8")
    assert main(["retune", "loop.csv"]) == 2
    assert message in capsys.readouterr().err
