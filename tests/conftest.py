import gc
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

import matheur as mh


def pytest_configure(config):
    # These recoveries would hide a fault. A test that wants one says so with `pytest.warns`.
    config.addinivalue_line("filterwarnings", "error:.*(is withdrawn|the full MIP takes over)")
    # With all libraries loaded, Python's frequent searches for cycles go through millions of objects.
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and benchmarks, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the public data in ../shared")
    return folder


@pytest.fixture
def decomposed(monkeypatch):
    """Fix-and-lazy takes its own steps, though the problem is small enough for the full MIP."""
    monkeypatch.setattr(mh.FixAndLazy, "tuning", replace(mh.FixAndLazy.tuning, full_mip_memory=0))


@pytest.fixture
def fixed_charge_design(monkeypatch):
    """Small networks by seed."""
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "experiments")
    return lambda seed: import_module("twins").twin("netdes-9-4", seed)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """An empty working folder, with none of the developer's MLflow settings."""
    monkeypatch.chdir(tmp_path)
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    return tmp_path
