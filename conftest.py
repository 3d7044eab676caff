"""Settings shared by the tests and by the examples in docstrings."""

import os
import sys
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run in parallel

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import imctools as imt

# Hypothesis mixes in the constants of whichever local modules are loaded, which would make the
# seeded cases depend on the order of the tests.
if providers := sys.modules.get("hypothesis.internal.conjecture.providers"):
    providers.is_local_module_file = lambda path: False
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("IMCTOOLS_EXAMPLES", "30")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    # Many tests use perfect or very tight controllers on purpose, for their closed forms. The
    # warning that these draw has its own tests, in tests/design/test_fragility_warning.py.
    config.addinivalue_line("filterwarnings", "ignore:This design is fragile")


@pytest.fixture(autouse=True)
def _example_names_and_closed_figures(doctest_namespace):
    doctest_namespace.update(ct=ct, np=np, imt=imt)
    yield
    plt.close("all")


@pytest.fixture
def plant_data():
    """The folder of measured files, without which a test is skipped."""
    if not (folder := os.environ.get("IMCTOOLS_PLANT_DATA")):
        pytest.skip("Set IMCTOOLS_PLANT_DATA to the folder of the files in docs/quality.md.")
    return Path(folder)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Leaves out the pictures of HTML pages, which are most of the time that a command takes."""
    monkeypatch.setattr("imctools.reporting.blocks.Picture.png", b"")
