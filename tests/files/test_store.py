import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored_behaviour import behaviour, moves

import imctools as imt
from imctools.controller.design import design_of

STORED = Path(__file__).parent / "version_1"
LIMITS = imt.Limits(u_min=-0.4, u_max=[0.3, None], du_max=0.1)
COLUMN, LAG = imt.plants.wood_berry(), imt.sopdt(2, 10, 3, 2.5)


def constrained():
    options = {"horizon": 8, "moves": [1, 3], "move_weight": 2, "setpoint_rank": [1, 2]}
    return imt.mpc(COLUMN, 1, limits=LIMITS, disturbance_model=COLUMN.disturbance_model, **options)


def under_way(controller, limits):
    running = controller.start(limits=limits)
    moves(running)
    return running


OBJECTS = {
    "plant": lambda: COLUMN,
    "loop": lambda: imt.feedback(LAG),
    "state_space": lambda: imt.c2d(LAG, 1),
    "transfer_function": lambda: ct.tf([[[1, 2], [3]]], [[[4, 5, 6], [7, 8]]], inputs=["a", "b"]),
    "pid": lambda: imt.PID(2, np.inf, 1, tf=0.1),
    "controller": lambda: imt.imc(imt.plants.thesis_nmp(8), 4, factorization="diagonal", alpha=0.5),
    "smith": lambda: imt.smith_predictor(LAG, imt.PID(1, 10), 1),
    "nearest_pid": lambda: imt.nearest_pid(imt.imc(LAG, 1, filter_time=4, move_weight=1)),
    "mpc": constrained,
    "self_tuner": lambda: imt.self_tuner(LAG, 1, input_weight=0.5),
    "linear_run": lambda: under_way(imt.dmc(LAG, 1, horizon=9, moves=2), imt.Limits(du_max=0.1)),
    "mpc_run": lambda: under_way(constrained(), LIMITS),
    "self_tuner_run": lambda: under_way(imt.self_tuner(LAG, 1, input_weight=0.5), None),
}


@pytest.mark.filterwarnings("ignore::imctools.DesignWarning")
@pytest.mark.parametrize("name", OBJECTS)
def test_what_is_loaded_behaves_as_what_was_saved(name, tmp_path):
    obj = OBJECTS[name]()
    imt.save(obj, tmp_path / "saved.json")
    loaded = imt.load(tmp_path / "saved.json")
    assert_allclose(behaviour(loaded), behaviour(obj), rtol=1e-9, atol=1e-9)
    for twin in (loaded, imt.load(STORED / f"{name}.json")):
        assert type(twin) is type(obj)
        for key in ("input_labels", "output_labels", "dt", "units", "time_unit", "method"):
            assert getattr(twin, key, None) == getattr(obj, key, None)


def test_a_controller_keeps_its_settings_and_findings():
    controller = imt.load(STORED / "controller.json")
    assert controller.settings["alpha"] == 0.5
    assert controller.info["zeros"][0] == pytest.approx([1.6927], abs=1e-4)
    assert imt.load(STORED / "mpc.json").limits.u_max.tolist() == [0.3, np.inf]


@pytest.mark.parametrize(
    ("design", "to_pid"),
    [
        (imt.simc, lambda pid: pid),
        (lambda model: imt.simc(model).discrete(0.5), lambda controller: controller.pid),
        (lambda model: imt.imc(model, 0.5, filter_time=5), imt.nearest_pid),
    ],
    ids=["continuous", "digital", "imc"],
)
def test_a_controller_keeps_its_units(design, to_pid, tmp_path):
    """The lag of 10 minutes is cancelled by an integral time of 600 s, not of 10 s."""
    lag = imt.fopdt(2, 10, 3, inputs="steam", outputs="T")
    controller = design(imt.Plant(lag, time_unit="min", units={"steam": "kg/h", "T": "K"}))
    imt.save(controller, tmp_path / "saved.json")
    settings = imt.PIDBlock(scan=1).settings(to_pid(imt.load(tmp_path / "saved.json")))
    assert settings["ti"] == pytest.approx(600, rel=0.1)
    assert settings.units["gain"] == "(kg/h)/K"


def edited(text, **changes):
    return json.dumps(json.loads(text) | changes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: '{"name": "other"}', "not a file that imctools saved"),
        (lambda text: edited(text, version=2), "version 2.*newer"),
        (lambda text: text.replace("7.0", "7.5"), "edited or damaged"),
    ],
)
def test_bad_files_name_their_fault(spoil, message, tmp_path):
    path = tmp_path / "bad.json"
    path.write_text(spoil((STORED / "plant.json").read_text()))
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        imt.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    imt.save(LAG, path)
    before = path.read_text()

    def fail(descriptor):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        imt.save(COLUMN, path)
    with pytest.raises(TypeError, match="NonlinearPlant"):
        imt.save(imt.plants.blending_tank(), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == (before, [path])


def forged(source, folder, keys, value):
    """A stored file with one value changed, and its checksum made again."""
    document = json.loads(source.read_text())
    *parents, last = keys.split()
    part = document["content"]
    for key in parents:
        part = part[key]
    part[int(last) if last.isdigit() else last] = value
    text = json.dumps(document["content"], sort_keys=True)
    document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    (folder / "forged.json").write_text(json.dumps(document))
    return folder / "forged.json"


@pytest.mark.parametrize(
    "value", [1e9, 1e30, 10**400, 999, -1, 2.5, None, "x"], ids=list("abcdefgh")
)
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("plant", "network dst values 0"),
        ("plant", "network ninputs"),
        ("controller", "design law src values 3"),
        ("controller", "design law order values 5"),
        ("controller", "design model gain shape 0"),
        ("controller", "design noutputs"),
        ("mpc", "problem predictor noutputs"),
        ("mpc", "problem forced shape 0"),
        ("self_tuner", "recipe delay"),
        ("linear_run", "state items law network dst values 0"),
    ],
)
def test_a_wrong_index_or_size_is_refused_at_load(name, keys, value, tmp_path):
    with pytest.raises(ValueError, match=r"forged\.json: its content"):
        imt.load(forged(STORED / f"{name}.json", tmp_path, keys, value))


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("state law memory network delay values 0", 4e7),
        ("state law restraint", 1),
        ("state expectation", None),
        ("state transfer input_gap shape", [2, 1]),
        ("state u values 0", "nan"),
        ("state is_manual", 0.5),
        ("sensor_low", 0),
        ("steps", -1),
    ],
)
def test_a_run_whose_state_does_not_fit_its_controller_is_refused(keys, value, tmp_path):
    with pytest.raises(ValueError, match=r"forged\.json: its content"):
        imt.load(forged(STORED.with_name("version_2") / "linear_run.json", tmp_path, keys, value))


def test_findings_of_any_plain_kind_are_kept(tmp_path):
    uncertainty = imt.Uncertainty(gain=[[0.1]], models=[LAG])
    info = {"a": np.float32(2), "b": {"is": (1, np.inf)}, "c": np.eye(2) * 1j, "d": uncertainty}
    design = design_of("controller", imt.velocity_pi(1, 0.9, 1))
    imt.save(imt.Controller(replace(design, info=info)), tmp_path / "saved.json")
    loaded = imt.load(tmp_path / "saved.json").info
    assert (loaded["a"], loaded["b"], repr(loaded["d"])) == (2, info["b"], repr(uncertainty))
    assert_allclose(loaded["c"], info["c"])


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_link_is_followed_and_permissions_are_kept(tmp_path, monkeypatch):
    target = tmp_path / "target.json"
    target.write_text("old")
    target.chmod(0o600)
    (tmp_path / "link.json").symlink_to(target)
    monkeypatch.setenv("HOME", str(tmp_path))
    imt.save(LAG, "~/link.json")
    assert (tmp_path / "link.json").is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert imt.load("~/target.json").dcgain() == pytest.approx(2)
