import pytest

import imctools as imt
from imctools.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_default_design(folder, capsys):
    assert main(["design"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("Factorization: diagonal", "stable", "IAE"))
    assert (folder / "wood_berry.png").read_bytes().startswith(b"\x89PNG")
    assert imt.load(folder / "wood_berry-controller.json").output_labels == ["reflux", "steam"]


def test_a_model_file_with_markup_in_its_names(folder, capsys):
    (folder / "m.toml").write_text('outputs = ["[red]$x"]\ngain = 2\ntau = 600\ndelay = 75')
    assert main(["design", "m.toml", "--filter-time", "100"]) == 0
    text = capsys.readouterr().out
    assert "[red]$x" in text
    assert "Sampling time: 20" in text


def test_no_file_is_overwritten_unasked(folder, capsys):
    for name in ("thesis_mp.png", "mine.svg"):
        (folder / name).write_text("mine")
    assert main(["design", "thesis_mp"]) == 0
    assert main(["design", "thesis_mp", "--plot", "mine.svg"]) == 2
    assert "--force" in capsys.readouterr().err
    assert (folder / "thesis_mp-2.png").exists()
    assert {(folder / name).read_text() for name in ("thesis_mp.png", "mine.svg")} == {"mine"}
    assert main(["design", "thesis_mp", "--plot", "mine.svg", "--force"]) == 0
    assert "<svg" in (folder / "mine.svg").read_text()


def test_the_catalogue(capsys):
    assert main(["plants"]) == main(["plants", "ogunnaike_ray"]) == 0
    text = capsys.readouterr().out
    assert "quadruple_tank_nonmin_phase" in text
    assert "0.66 exp(-2.6 s)/(6.7 s + 1)" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["woodbery"], "Did you mean 'wood_berry'"),
        (["absent.toml"], "no file absent.toml"),
        (["--dt", "1e-4"], "limit is 10,000"),
        (["--dt", "nan"], "dt=nan"),
        (["--plot", "no/such.png"], "no folder"),
    ],
)
def test_errors_are_one_message(arguments, message, capsys, folder):
    assert main(["design", *arguments]) == 2
    error = capsys.readouterr().err
    assert error.startswith("imctools: error: ")
    assert message in error
    assert not list(folder.iterdir())


def test_compare_lists_each_method_or_its_reason(folder, capsys):
    assert main(["compare", "wood_berry", "--methods", "imc", "smith", "simc"]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if "stable" in line]
    assert [row[0] for row in rows] == ["imc", "smith"]
    assert all(float(row[2]) <= 1.6 for row in rows)
    assert any(line.startswith("Left out, simc") for line in lines)
    assert (folder / "wood_berry-compare.png").exists()
