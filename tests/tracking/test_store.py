"""Runs arrive in the store and the experiment that the user means. `make lowest` runs this too."""

from pathlib import Path

import pytest

import matheur as mh
from matheur.tracking import Logbook
from matheur.tracking.store import users_experiment
from tests.commands import run


def test_runs_reach_an_oddly_named_folder_and_the_experiment_set_through_mlflow(workspace, monkeypatch):
    import mlflow
    from sqlalchemy.engine import URL, make_url

    monkeypatch.setattr("matheur.tracking.logbook.PATIENCE", 600)  # for a busy machine
    folder = workspace / "100% a%20b?c#d é"
    folder.mkdir()
    monkeypatch.chdir(folder)
    done = run("solve", "example:energy", "--arg", "size=small", "--arg", "scenarios=4", "--jobs", 1)
    assert (done.exit_code, done.stderr) == (0, "")
    assert list(workspace.iterdir()) == [folder]
    assert len(list(folder.glob("mlruns/*/artifacts/report.html"))) == 1

    uri = str(URL.create("sqlite", database=(folder / "mlflow.db").as_posix()))
    assert Path(make_url(uri).database) == folder / "mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    (solved,) = mlflow.search_runs(experiment_names=["matheur"], output_format="list")
    result = mh.read_result("results/energy", mh.example("energy", size="small", scenarios=4))
    assert (solved.info.status, solved.data.tags["status"]) == ("FINISHED", "solved")
    assert solved.data.metrics["objective"] == pytest.approx(result.objective)

    # Both are put back when the test ends.
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "")
    monkeypatch.setattr("mlflow.tracking.fluent._active_experiment_id", None)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "matheur")
    mlflow.set_experiment("étude")
    for track, name in ((True, "étude"), ("named", "named")):
        with Logbook(track) as logbook:
            logbook.end_run(logbook.start_run("mine", {}, {}), "FINISHED")
        assert logbook.experiment == name
        assert list(mlflow.search_runs(experiment_names=[name])["tags.mlflow.runName"]) == ["mine"]

    with mlflow.start_run(experiment_id=solved.info.experiment_id):
        assert users_experiment() == solved.info.experiment_id
