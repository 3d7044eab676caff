"""What `export` refuses, warns of and writes, and what it makes of awkward names."""

import os
import re
import zipfile
from xml.etree import ElementTree

import control as ct
import numpy as np
import pytest
from exported_cases import LAG, case
from exported_code import assert_same_moves, module, succeeds, tool
from hypothesis import example, given
from hypothesis import strategies as st

import imctools as imt
from benchmarks.targets import STRICT
from imctools.codegen import rounding
from imctools.codegen.c_code import c_name
from imctools.codegen.names import comment, tags
from imctools.codegen.structured_text import block_name

PI = imt.PID(0.2, 20).discrete(1)


@pytest.mark.parametrize(
    ("controller", "options", "error", "message"),
    [
        (
            lambda: imt.mpc(LAG, 1, horizon=40, moves=1, limits=imt.Limits()),
            {},
            TypeError,
            "quadratic program.*linearize",
        ),
        (
            lambda: imt.self_tuner(imt.fopdt(2, 10, 1), 1, input_weight=1),
            {},
            TypeError,
            "self-tuner estimates",
        ),
        (lambda: imt.PID(1, 10), {}, ValueError, r"discrete\(dt\)"),
        (PI.start, {}, TypeError, "is a run"),
        (lambda: PI, {"precision": "half"}, ValueError, "precision='half'"),
        (lambda: PI, {"path": "a.py"}, ValueError, r"must end in \.c"),
        (lambda: PI, {"limits": imt.Limits(y_max=1)}, ValueError, "only mpc"),
        (lambda: PI, {"limits": (0, 1)}, TypeError, "Give an imctools.Limits"),
        (lambda: PI, {"limits": imt.Limits(u_max={"steam": 1})}, ValueError, "steam"),
        (lambda: PI, {"sensor_range": (5, 1)}, ValueError, "sensor_range"),
        (lambda: PI, {"model": imt.plants.wood_berry()}, ValueError, "model has 2 input"),
        (
            lambda: case("column")[0],
            {"model": imt.plants.wood_berry()[::-1, :]},
            ValueError,
            "controller's order",
        ),
        (lambda: PI, {"path": "none/a.c"}, FileNotFoundError, "no folder"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_reason(
    controller, options, error, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=message):
        imt.export(controller(), **{"path": "a.c"} | options)
    assert os.listdir() == []


def test_single_precision_is_checked_without_a_compiler(tmp_path, monkeypatch):
    """Rounding ``(z - p)**8`` changes its gain by up to ``((1 + p) / (1 - p))**8`` eps."""
    monkeypatch.setenv("PATH", "")

    def export(pole):
        lags = ct.tf((1 - pole) ** 8, np.poly([pole] * 8), 1)
        return imt.export(lags, tmp_path / "a.c", precision="float")

    with pytest.raises(imt.DesignError, match=r"single precision changes .*precision='double'"):
        export(0.84)
    assert list(tmp_path.iterdir()) == []
    with pytest.warns(imt.AccuracyWarning, match=r"changes an input by \d\.\d\d%"):
        export(0.7)
    export(0.3)


def test_a_loop_that_cannot_be_judged_is_not_passed_in_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(rounding, "MAX_SAMPLES", 500)
    slow = imt.imc(imt.fopdt(1, 1e4, 1), 1, filter_time=5e3)
    with pytest.warns(imt.AccuracyWarning, match="could not be checked"):
        imt.export(slow, tmp_path / "a.c", precision="float")
    with pytest.warns(imt.AccuracyWarning, match="unstable"):
        imt.export(PI, tmp_path / "a.c", precision="float", model=-100 * imt.fopdt(1, 2, 1))


@pytest.mark.parametrize(("per_y", "per_u"), [(1e6, 1e-6), (1e-7, 1e5)])
@pytest.mark.parametrize("name", ["column", "two pids"])
def test_the_check_does_not_depend_on_units(name, per_y, per_u, tmp_path):
    plant = np.diag([per_y, 1]) * case(name)[1] * np.diag([1, 1 / per_u])
    controller = imt.imc(plant, 1, filter_time=4)
    if name == "two pids":
        controller = [imt.PID(0.4 / per_y, 8).discrete(1), imt.PID(-0.07 * per_u, 24).discrete(1)]
    assert imt.export(controller, tmp_path / "a.st", precision="float")[0].exists()


@pytest.mark.parametrize("failing", [0, 2, 3])
def test_a_failed_export_leaves_the_folder_as_it_was(failing, tmp_path, monkeypatch):
    (tmp_path / "a.h").write_text("mine")
    calls = iter(range(9))
    replace = os.replace

    def fail_once(source, target):
        if next(calls) == failing:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_once)
    with pytest.raises(OSError, match="No space left"):
        imt.export(PI, tmp_path / "a.c")
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("a.h", "mine")]


def test_a_folder_in_the_place_of_one_file_stops_them_all(tmp_path):
    (tmp_path / "a_test.c").mkdir()
    with pytest.raises(IsADirectoryError, match=r"a_test\.c"):
        imt.export(PI, tmp_path / "a.c")
    assert os.listdir(tmp_path) == ["a_test.c"]


@given(st.lists(st.text(max_size=30) | st.sampled_from(["min", "MIN", "a", "A", "a_2", "0"])))
@example(["x" * 40 + "1", "x" * 40 + "2", "_", "u[1]", "1"])
def test_any_names_give_distinct_identifiers_and_harmless_comments(labels):
    names = [f"u_{tag}".lower() for tag in tags(labels, ["u"], ["u_min"])]
    assert len({*names, "u_min"}) == len(labels) + 1
    assert all(re.fullmatch("u(_[a-z0-9]+)+", name) for name in names)
    for label in labels:
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]*", c_name(label))
        assert re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", block_name(label, []))
        assert not re.search(r"[^ -~]|[*\\?{'\"$]|//", comment(label))


@pytest.mark.parametrize("stem", ["IF", "step", "Time", "r_trig", "a_to_b", "to", "2", "share"])
def test_a_blocks_name_is_no_word_of_the_language(stem):
    assert re.fullmatch(r"FB_\w+", block_name(stem, ["Share"]))


INPUTS = ["min", "MIN", "*/ int x; /* \\"]
OUTPUTS = ["trig", "温度 *) END_VAR (* ]]> <&\n??/"]


@pytest.fixture(scope="module")
def awkward():
    lags = imt.fopdt([[2, 1, 0.5], [-1, 1.5, 1]], 5, 1)
    units = dict(zip(INPUTS + OUTPUTS, reversed(INPUTS + OUTPUTS), strict=True))
    plant = imt.Plant(lags, inputs=INPUTS, outputs=OUTPUTS, units=units, time_unit='"*/ *)')
    return plant, imt.dmc(plant, 1, horizon=15, moves=1, move_weight=2)


@pytest.mark.parametrize("stem", ["2nd loop", "int", "炉", "a'b??", "math"])
def test_awkward_names_compile(awkward, stem, tmp_path):
    if os.name == "nt" and "?" in stem:
        pytest.skip("Windows has no such files")
    source, _, test, _ = imt.export(awkward[1], tmp_path / f"{stem}.c")
    succeeds(tool("gcc"), *STRICT, "-fsyntax-only", "-I", tmp_path, source, test)


def test_awkward_names_run_in_structured_text(awkward, tmp_path):
    plant, controller = awkward
    assert_same_moves(controller, plant, None, tmp_path / "for.st", samples=150)
    assert "r_trig_2 : LREAL" in (tmp_path / "for.st").read_text()


def test_awkward_names_are_valid_xml(awkward, tmp_path):
    xml = imt.export(awkward[1], tmp_path / "a & b.xml")[0]
    assert module("lxml.etree").parse(xml).find(".//{*}pou").get("name") == "a_b"
    fmu = imt.export(awkward[1], tmp_path / "1 & 2.fmu")[0]
    assert module("fmpy.validation").validate_fmu(str(fmu)) == []


def test_greek_is_spelled_and_an_fmu_describes_its_pins_in_their_own_script(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # no compiler is needed
    monkeypatch.delenv("CC", raising=False)
    model = imt.fopdt(2, 10, 3, inputs="蒸気 <弁>\x00", outputs="ΔP")
    path, _ = imt.export(imt.imc(model, 1, filter_time=5), tmp_path / "a.fmu")
    with zipfile.ZipFile(path) as archive:
        root = ElementTree.fromstring(archive.read("modelDescription.xml"))
    notes = {pin.get("name"): pin.get("description") for pin in root.iter("ScalarVariable")}
    assert notes["y_DeltaP"] == "ΔP: measurement"
    assert any(note.startswith("蒸気 <弁> :") for note in notes.values())


def test_the_heading_of_a_tuned_imc_gives_its_bounds_and_not_the_settings_of_another(tmp_path):
    tuned = imt.tune(imt.fopdt(2, 10, 3), 2, ms=1.5)
    source = imt.export(tuned, tmp_path / "tuned.c")[0].read_text()
    assert "from tune(ms=1.5," in source
    assert "alpha=" not in source
