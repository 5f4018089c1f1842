import codecs
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.studies import sweeping
from matheur.studies.jobs import claimed
from matheur.studies.study_file import read_study
from tests.commands import ROOT, Crash, Hog, Stuck, Timid, gone, run, shop, started, wait_until

pytestmark = pytest.mark.usefixtures("workspace")

STUDY = """
format = 1
source = "model.py"

[method]
name = "full"
gap = 1e-6

[grid]
parameters.growth = [1, 2]
arguments.price = [8, 20]
"""


@pytest.fixture
def study(workspace):
    Path("model.py").write_text("from tests.commands import shop as problem")
    Path("study.toml").write_text(STUDY)
    return Path("study.toml")


def mlflow_runs():
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name("matheur").experiment_id])
    (parent,) = [each for each in runs if "mlflow.parentRunId" not in each.data.tags]
    children = [each for each in runs if each.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    return parent, children, {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}


def test_compare_tabulates_plots_and_logs_each_method(study):
    done = run("compare", "model.py", "--out", "out", "--gap", 1e-6, "--jobs", 1)
    assert (done.exit_code, done.stderr) == (0, "")
    table = pd.read_csv("out/comparison.csv", index_col="method")
    assert list(table.index) == ["fix-and-lazy", "full"]
    assert list(table["objective"]) == pytest.approx([175, 175])
    assert list(table["levels_differing"]) == [0, 0]
    assert (table["seconds_to_plan"] <= table["seconds_to_gap"]).all()
    assert (table["peak_memory_mb"] > 30).all()
    assert "proved gap" in Path("out/gap.svg").read_text("utf-8")
    assert run("verify", "model.py", "out/2-full").exit_code == 0
    _, children, artifacts = mlflow_runs()
    assert {child.data.params["method.name"] for child in children} == {"fix-and-lazy", "full"}
    assert {"comparison.csv", "history.csv", "gap.svg"} <= artifacts


def test_baselines_that_swell_or_die_are_rows_and_plans_are_compared():
    methods = {"best": mh.Full(), "timid": Timid(), "hog": Hog(), "crash": Crash()}
    comparison = mh.compare(shop(), methods, n_jobs=1, seed=1, memory_limit=0.55)
    table = comparison.table
    assert list(table["status"]) == ["solved", "stopped", "out-of-memory", "failed"]
    assert table.loc["hog", "peak_memory_mb"] > 550
    assert "code 70" in table.loc["crash", "reason"]
    assert table["objective"].notna().tolist() == [True, True, False, False]
    assert list(table["levels_differing_now"].dropna()) == [0, 1]
    assert comparison.differences.loc["now", "plant"].to_dict() == pytest.approx({"best": 20, "timid": 5})
    assert "hog (out-of-memory)" in comparison.plot()._repr_svg_()


def test_a_ratio_stops_the_baseline():
    table = mh.compare(shop(), ["full", Stuck()], n_jobs=1, ratio=3).table
    assert "time limit" in table.loc["stuck", "reason"]
    assert np.isnan(table.loc["stuck", "seconds_to_gap"])


def test_a_full_mip_too_large_for_memory_is_a_row(monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_FULL_MIP_MEMORY", "1")
    comparison = mh.compare(shop(), ["full"], n_jobs=1, out="out")
    assert list(comparison.table["status"]) == ["out-of-memory"]
    assert comparison.differences.empty


def test_a_sweep_killed_halfway_loses_and_repeats_nothing(study):
    def records():
        return {path: path.stat().st_mtime_ns for path in Path("out").glob("points/*/record.json")}

    with started("sweep", study, "--out", "out", "--jobs", 1) as process:
        wait_until(lambda: len(records()) >= 2 and len(list(Path("out").glob("points/*"))) > 2)
        helpers = process.children(recursive=True)
        process.kill()
        wait_until(lambda: gone(helpers))
    before = records()
    assert 2 <= len(before) < 4

    done = run("sweep", study, "--out", "out")
    assert (done.exit_code, done.stderr) == (0, "")
    assert f"{len(before)} of 4 were done before" in done.stdout
    assert before.items() < records().items()
    table = pd.read_csv("out/sweep.csv", index_col=["arguments.price", "parameters.growth"])
    assert table["objective"].to_dict() == pytest.approx(
        {(8, 1): 175, (8, 2): 350, (20, 1): 360, (20, 2): 720}
    )
    parent, children, artifacts = mlflow_runs()
    assert sorted(child.data.metrics["objective"] for child in children) == pytest.approx(
        [175, 350, 360, 720]
    )
    assert Counter(each.info.status for each in [parent, *children]) == {"FINISHED": 5}
    assert artifacts == {"sweep.csv"}


def test_a_failed_point_is_recorded_and_cores_are_not_oversubscribed(monkeypatch):
    jobs, busy = [], []

    class Watched(sweeping.Job):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            jobs.append(self)
            busy.append(sum(job.cores for job in jobs if job._process.poll() is None))

    def sweep(**options):
        grid = {"method.seed": np.arange(3)}
        return mh.sweep(shop(), grid, method=Crash(), out="out", n_jobs=2, **options)

    monkeypatch.setattr(sweeping, "Job", Watched)
    table = sweep()
    assert list(table["status"]) == ["solved", "failed", "solved"]
    assert max(busy) == 2
    pd.testing.assert_frame_equal(sweep(), table)
    assert len(jobs) == 3
    sweep(retry=True)
    assert len(jobs) == 4


def test_a_point_is_named_by_its_problem_and_method(study):
    def keys():
        return [point.key for point in read_study(study).points]

    before = keys()
    study.write_text(STUDY.replace("[1, 2]", "[1, 2, 3]"))
    assert set(before) < set(keys())
    study.write_text(STUDY.replace("1e-6", "1e-5"))
    assert not set(before) & set(keys())
    study.write_text(STUDY)
    Path("model.py").write_text("from tests.commands import shop\nproblem = lambda price: shop(price + 1)")
    assert not set(before) & set(keys())


def test_risk_profiles_are_an_axis(study):
    study.write_text(
        STUDY
        + "risk.neutral = []\n[[grid.risk.wary]]\ntype = 'cvar'\nfunction = 'cost'\nstage = 1\nweight = 2"
    )
    grid = read_study(study)
    risks = {point.values["risk"]: grid.problem(point.values).risk for point in grid.points}
    assert risks == {"neutral": (), "wary": (mh.CVaR("cost", stage=1, weight=2),)}


def test_a_study_file_may_come_from_windows(study):
    keys = [point.key for point in read_study(study).points]
    for encoding, mark in (("utf-8", codecs.BOM_UTF8), ("utf-16", b"")):
        study.write_bytes(mark + STUDY.replace("\n", "\r\n").encode(encoding))
        assert [point.key for point in read_study(study).points] == keys


def test_the_sample_study_is_valid():
    assert len(read_study(ROOT / "experiments" / "sweep_energy.toml").points) == 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[grid]", "[grit]", "did you mean 'grid'"),
        ("format = 1", "format = 2", "format is 2"),
        ("model.py", "other.py", "other.py: there is no such file"),
        ("parameters.growth", "growth", "unknown key 'growth'"),
        ("parameters.growth", "parameters.grow", "did you mean 'growth'"),
        ("arguments.price", "arguments.prize", "argument 'prize'"),
        ("arguments.price", "method.gaps", "did you mean 'gap'"),
        ("arguments.price = [8, 20]", "method.gap = [0.1, -1]", "gap is -1"),
        ("arguments.price = [8, 20]", "method.name = ['full', 'fool']", "unknown method 'fool'"),
        ("arguments.price = [8, 20]", "risk = ['low']", "[[grid.risk.NAME]]"),
        (
            "arguments.price = [8, 20]",
            "risk.low = [{type = 'cvar', function = 'co2', stage = 1, weight = 1}]",
            "co2",
        ),
        ("[1, 2]", "[1, 'two']", "parameters.growth is 'two'"),
        ("[1, 2]", "[1, 1]", "none twice"),
        ("[1, 2]", "[]", "at least one"),
        ("[1, 2]", "1", "must be a list"),
        ("[1, 2]", "[1, 2", "not TOML"),
    ],
)
def test_a_bad_study_fails_before_the_first_solve(study, old, new, message):
    study.write_text(STUDY.replace(old, new))
    done = run("sweep", study, "--out", "out")
    assert done.exit_code == 2
    assert done.stderr.startswith("error: study.toml: ")
    assert message in done.stderr
    assert not Path("out").exists()


def test_two_studies_cannot_share_a_folder(study):
    with claimed(Path("out")), pytest.raises(mh.InputError, match="another study is running"):
        mh.sweep(study, out="out")


def test_a_point_keeps_the_folder_that_release_1_1_gave_it(tmp_path):
    plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    problem = mh.Problem(mh.tree_from_branching([2]), [plant])
    table = mh.sweep(problem, {"method.seed": [1]}, out=tmp_path, n_jobs=1)
    assert str(table["folder"].item()).endswith("ad7193787cde3d87")
