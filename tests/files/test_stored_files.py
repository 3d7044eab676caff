"""Files that a release wrote open in every later one, and do what they did when they were new.

`version_N` has files of the release that brought format N, whichever format each needed. Neither
they nor their entries in `version_N_behaviour.json` are ever written again.
"""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored_behaviour import behaviour

import imctools as imt
from imctools.constrained.design import PRICES, SOLVER_LIMITS
from imctools.files import model_file, store, version_2

FOLDER = Path(__file__).parent
STORED = FOLDER / "version_2"


def stored_files():
    for record in sorted(FOLDER.glob("version_*_behaviour.json")):
        folder = record.with_name(record.name.removesuffix("_behaviour.json"))
        for name, expected in json.loads(record.read_text()).items():
            (path,) = folder.glob(f"{name}.*")
            yield pytest.param(path, expected, id=f"{folder.name}-{name}")


@pytest.mark.parametrize(("path", "expected"), list(stored_files()))
def test_a_stored_file_does_what_it_did_when_it_was_saved(path, expected):
    assert_allclose(behaviour(imt.load(path), len(expected)), expected, rtol=1e-9, atol=1e-9)


def test_every_stored_file_has_its_behaviour():
    assert {case.values[0] for case in stored_files()} == set(FOLDER.glob("version_*/*"))


def tagged_parts(data):
    """Every object in some JSON that has a tag."""
    if isinstance(data, dict):
        yield from [data] * ("is" in data)
        data = list(data.values())
    if isinstance(data, list):
        for one in data:
            yield from tagged_parts(one)


def contents(version):
    documents = (json.loads(path.read_text()) for path in FOLDER.glob("version_*/*.json"))
    return [document["content"] for document in documents if document["version"] == version]


@pytest.mark.parametrize("version", sorted(store.READERS)[1:])
def test_every_tag_that_a_version_adds_is_stored_with_a_value_under_each_key(version):
    builders, before = store.READERS[version], store.READERS[version - 1]
    parts = list(tagged_parts(contents(version)))
    for tag in (tag for tag in builders if builders[tag] is not before.get(tag)):
        found = [part for part in parts if part["is"] == tag]
        assert found, f"no stored file holds a {tag}"
        empty = [key for key in found[0] if not any(part[key] for part in found)]
        assert not empty, f"no stored {tag} has a value for {empty}"


def test_every_reason_for_version_2_is_stored():
    assert {content["is"] for content in contents(2)} == set(version_2.KINDS)
    problems = [content["problem"] for content in contents(2) if content["is"] == "mpc"]
    settings = {key for problem in problems for key in problem["settings"]["items"]}
    assert settings >= {*PRICES, *SOLVER_LIMITS}


def test_the_stored_model_file_has_every_key_of_how_a_unit_is_run():
    table = tomllib.loads((STORED / "model_file.toml").read_text())
    assert table.keys() >= set(model_file._OPERATION)
    assert table["limits"].keys() == vars(imt.Limits()).keys()
    options = {*model_file._PLAN, *model_file._PER_INPUT, *model_file._PER_OUTPUT}
    assert table["mpc"].keys() == options


@pytest.mark.parametrize("name", ["model_file.toml", "unit.json"])
def test_a_stored_unit_keeps_how_it_is_run(name):
    unit = imt.load(STORED / name)
    assert vars(unit.limits) == {
        "u_min": {"fuel": -1, "air": -1},
        "u_max": {"fuel": 0.5, "air": np.inf},
        "du_max": {"fuel": 0.2},
        "y_min": {"oxygen": -0.05},
        "y_max": {"oxygen": 0.3},
    }
    assert unit.operating_point == {"fuel": 0.1, "air": 0.2, "outlet": 0.3, "oxygen": 0.05}
    assert unit.mpc_options == {
        "horizon": 5,
        "moves": [1, 2],
        "max_iterations": 200,
        "time_limit": 1e6,
        "move_weight": {"fuel": 1, "air": 2},
        "input_target": {"air": 0.25},
        "input_weight": {"fuel": 0.5, "air": 0.5},
        "input_price": {"fuel": 3},
        "output_weight": {"oxygen": 0},
        "limit_weight": {"outlet": 40, "oxygen": 40},
        "limit_rank": {"outlet": 1, "oxygen": 1},
        "setpoint_rank": {"outlet": 2},
        "output_price": {"oxygen": 0.5},
    }


def test_a_stored_pid_keeps_its_block_and_its_units():
    ranges = {"pv_range": (0, 400), "op_range": (0, 100)}
    options = {"band": True, "repeats": True, "filter_ratio": 0.125, "proportional_on": 0.5}
    block = imt.PIDBlock("series", scan=30, time_unit="min", **ranges, **options)
    typed = {"band": 50, "repeats": 0.25, "td": 5, "action": "reverse"}
    assert block.settings(imt.load(STORED / "block_pid.json")) == typed
    settings = imt.PIDBlock(scan=1).settings(imt.load(STORED / "tuned_pid.json"))
    assert (settings["ti"], settings.units["gain"]) == (360, "(kg/h)/K")


def test_a_stored_fit_keeps_its_disturbance_and_its_uncertainty():
    """It was fitted to a simulation of this disturbance model, with a little noise."""
    for name in ("fit.json", "fit_as_model_file.toml"):
        model = imt.load(STORED / name)
        assert model.disturbance_model.input_labels == ["feed"]
        assert_allclose(model.disturbance_model(0.1j), imt.fopdt(-1, 4, 3)(0.1j), rtol=0.05)
        assert (model.time_unit, model.units) == ("min", {"T": "K"})
        assert 0 < np.max(model.uncertainty.gain) < 1


def test_stored_runs_keep_their_modes_and_limits():
    running = imt.load(STORED / "priced_mpc_run.json")
    assert running.out_of_service == ("air",)
    assert running.limits.u_max.tolist() == [0.4, np.inf]
    assert imt.load(STORED / "cascade_run.json").limits.du_max == 0.08
    assert imt.load(STORED / "cascade.json").outer_limits.u_max == 0.8
    assert imt.load(STORED / "open_cascade_run.json").inner_setpoint == 0.25
