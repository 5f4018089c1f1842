import socket
import subprocess
import urllib.request
from pathlib import Path

import psutil
import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint
from matheur.tracking import Logbook, Tracker
from tests.commands import free_port, gone, run, shop, started, wait_until

pytestmark = pytest.mark.usefixtures("workspace")

METHOD = mh.Full(n_jobs=1, gap=1e-6)


def logged(uri, experiment="matheur"):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    return client, client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def answers(url):
    try:
        with urllib.request.urlopen(url, timeout=5) as response:
            return response.read()
    except OSError:
        return None


def test_the_command_logs_to_a_local_store_that_ui_serves_on_loopback(workspace):
    assert run("ui").exit_code == 2
    limit = mh.ECSD("cost", node="now", threshold=12, max_surplus=100, max_expected_surplus=100)
    problem = shop(risk=[limit])
    mh.write_problem(problem, "shop.json")
    Path("out").mkdir()
    Path("out/private.csv").write_text("not a part of the result")
    done = run("solve", "shop.json", "--out", "out", "--jobs", 1, "--gap", 1e-6)
    assert (done.exit_code, done.stderr) == (0, "")

    client, (only,) = logged(f"sqlite:///{workspace}/mlflow.db")
    assert (only.info.status, only.data.params["method.gap"]) == ("FINISHED", "1e-06")
    assert only.data.tags["fingerprint"] == fingerprint(problem)
    assert only.data.tags["version.matheur"] == mh.__version__
    assert only.data.tags["unit.profile.1"] == "undiscounted"
    expected = {
        "objective": 175,
        "risk.cost.mean": 175,
        "build.plant": 20,
        "profile.1.probability": 0.5,
        "profile.1.largest_surplus": 8,
    }
    assert {key: only.data.metrics[key] for key in expected} == pytest.approx(expected)
    history = mh.read_result("out", problem).history.set_index("iteration")
    for key in ("objective", "bound", "gap"):
        steps = {metric.step: metric.value for metric in client.get_metric_history(only.info.run_id, key)}
        assert history[key].dropna().to_dict().items() < steps.items()
    names = {artifact.path for artifact in client.list_artifacts(only.info.run_id)}
    assert {"result.json", "report.html", "plan.csv", "history.csv"} <= names
    assert not {name for name in names if name.endswith(".npz") or name == "private.csv"}

    port = free_port()
    with started("ui", "--port", port, stdout=subprocess.DEVNULL) as ui:
        page = wait_until(
            lambda: answers(f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/get?run_id={only.info.run_id}")
        )
        assert b"method.gap" in page
        assert run("ui", "--port", port).exit_code == 2
        servers = ui.children(recursive=True)
        sockets = [each for server in servers for each in server.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        ui.terminate()
        assert ui.wait(60) == 0
        wait_until(lambda: gone(servers))


def test_a_real_server_gets_runs_artifacts_and_failures(monkeypatch):
    port = free_port()
    uri = f"http://127.0.0.1:{port}"
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    options = (
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--workers",
        1,
        "--backend-store-uri",
        "sqlite:///server.db",
    )
    with started("server", *options, module="mlflow", stdout=subprocess.DEVNULL):
        wait_until(lambda: answers(f"{uri}/health"))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        mh.solve(shop(), METHOD, track="trial")
        with Logbook("trial") as logbook:
            with pytest.raises(ZeroDivisionError), Tracker(shop(name="broken"), METHOD, logbook):
                raise ZeroDivisionError("no luck")
            odd = logbook.start_run("odd", {"load[a,b]": 1, "load(a,b)": 2}, {})
            logbook.log_metrics(odd, {"co2[north]": 3, "gap": float("inf"), "bound": None})
        client, runs = logged(uri, "trial")
        by_name = {each.info.run_name: each for each in runs}
        solved, broken, odd = by_name["problem, full"], by_name["broken, full"], by_name["odd"]
        assert solved.data.metrics["objective"] == pytest.approx(175)
        assert "report.html" in {artifact.path for artifact in client.list_artifacts(solved.info.run_id)}
    assert (broken.info.status, broken.data.tags["reason"]) == ("FAILED", "no luck")
    assert (odd.info.status, odd.data.metrics) == ("KILLED", {"co2_north_": 3})
    assert sorted(odd.data.params.values()) == ["1", "2"]
    assert not Path("mlflow.db").exists()


@pytest.mark.parametrize("listening", [False, True])
def test_a_server_that_refuses_or_never_answers_costs_a_warning(monkeypatch, listening):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ann:secret@127.0.0.1:{server.getsockname()[1]}")
        with pytest.warns(mh.MatheurWarning, match="does not answer") as caught:
            result = mh.solve(shop(), METHOD, track=True)
    assert result.objective == pytest.approx(175)
    assert ["secret" in str(each.message) for each in caught] == [False]


def test_a_damaged_store_costs_a_warning_and_is_left_alone():
    mh.write_problem(shop(), "shop.json")
    Path("mlflow.db").write_text("something else " * 20)
    done = run("solve", "shop.json", "--jobs", 1)
    assert done.exit_code == 0
    assert done.stderr.startswith("warning: could not log to MLflow")
    assert "not a database" in done.stderr
    assert Path("results/shop/result.json").exists()
    assert Path("mlflow.db").read_text() == "something else " * 20


def test_the_library_tracks_only_when_asked(workspace):
    mh.solve(shop(), METHOD)
    assert not list(workspace.iterdir())
