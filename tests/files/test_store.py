import json
import os
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import imctools as imt

STORED = Path(__file__).parent / "version_1"
LIMITS = imt.Limits(u_min=-0.4, u_max=[0.3, None], du_max=0.1)
COLUMN, LAG = imt.plants.wood_berry(), imt.sopdt(2, 10, 3, 2.5)


def constrained():
    options = {"horizon": 8, "moves": [1, 3], "move_weight": 2, "setpoint_rank": [1, 2]}
    return imt.mpc(COLUMN, 1, limits=LIMITS, disturbance_model=COLUMN.disturbance_model, **options)


def moves(running, samples=12):
    y = 0.1 * np.sin(np.arange(samples))
    size = np.size(running._y0)
    return [running.step(1, np.full(size, value)) for value in y]


def under_way(controller, limits):
    running = controller.start(limits=limits)
    moves(running)
    return running


# The files of format version 1 were saved from these objects, and are never written again.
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


def behaviour(obj):
    if isinstance(obj, imt.Running):
        return moves(obj)
    return moves(obj.start()) if hasattr(obj, "start") else obj([0.3j, 2 + 1j])


@pytest.mark.parametrize("name", OBJECTS)
def test_what_is_saved_now_or_was_saved_by_version_1_behaves_the_same(name, tmp_path):
    obj = OBJECTS[name]()
    imt.save(obj, tmp_path / "saved.json")
    loaded = [imt.load(path) for path in (tmp_path / "saved.json", STORED / f"{name}.json")]
    expected = behaviour(obj)
    for twin in loaded:
        assert type(twin) is type(obj)
        assert_allclose(behaviour(twin), expected, rtol=1e-9, atol=1e-9)
        for key in ("input_labels", "output_labels", "dt", "units", "time_unit", "method"):
            assert getattr(twin, key, None) == getattr(obj, key, None)


def test_a_controller_keeps_its_settings_and_findings():
    controller = imt.load(STORED / "controller.json")
    assert controller.settings["alpha"] == 0.5
    assert controller.info["zeros"][0] == pytest.approx([1.6927], abs=1e-4)
    assert imt.load(STORED / "mpc.json").limits.u_max.tolist() == [0.3, np.inf]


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
