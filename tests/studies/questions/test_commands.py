"""The questions as commands, files and runs in MLflow."""

import json
from pathlib import Path

import pandas as pd
import pytest

import matheur as mh
from tests.commands import run
from tests.studies.questions.test_answers import growing

STORED = Path(__file__).parents[2] / "stored" / "analysis-1"
QUESTIONS = ["ranges", "regret", "simulate", "waiting", "value", "earnings"]


@pytest.fixture
def result(workspace):
    mh.write_problem(problem := growing(price=5, plant="=plant"), "shop.json")
    (solved := mh.solve(problem, mh.Full(gap=0, n_jobs=1))).save("result")
    return solved


def ask(question, *options):
    return run(question, "shop.json", "result", "--jobs", 1, "--no-track", *options)


def test_each_command_saves_its_answer_and_the_report_gathers_them(result):
    for question in QUESTIONS:
        assert ask(question, *["--paths", 2] * (question == "simulate")).exit_code == 0
        assert f'data-question="{question}"' in Path("result", question, "report.html").read_text("utf-8")
    assert run("diff", "result", "result", "--no-track").exit_code == 0
    assert run("report", "shop.json", "result").exit_code == 0
    page = Path("result/board-paper.html").read_text("utf-8")
    places = [
        page.index(mark) for mark in ('id="now"', *(f'data-question="{q}"' for q in [*QUESTIONS, "diff"]))
    ]
    assert places == sorted(places)

    mh.write_problem(other := growing(price=9, plant="=plant"), "shop.json")
    assert "does not hold for its problem" in ask("ranges").output
    mh.solve(other, mh.Full(n_jobs=1)).save("result")
    assert "is of an earlier result" in run("report", "shop.json", "result").output
    assert run("report", "shop.json", "result", "result/ranges").exit_code == 2


def test_ranges_writes_its_table_to_out_and_keeps_the_user_s_files(result):
    Path("out").mkdir()
    Path("out/plan-1.csv").write_text("mine")
    done = ask("ranges", "--slack", "2%", "--gap", 0, "--out", "out", "--group", "all==plant")
    row = pd.read_csv("out/ranges.csv").iloc[0]
    # 2% of 137.5 buys 0.55 more at 5, or the lack of 1.22 at 7.25 - 5.
    ends = row[["least_bound", "least", "most", "most_bound"]].tolist()
    assert row["element"] == "all" and ends == pytest.approx([18.778, 18.778, 20.55, 20.55], abs=2e-3)
    assert (
        "plan-1.csv is no part of an analysis" in done.output and Path("out/plan-1.csv").read_text() == "mine"
    )
    assert ask("ranges", "--slack", -1).exit_code == ask("simulate", "--paths", "none").exit_code == 2


def test_an_analysis_reads_back_as_it_was(result):
    analysis = (
        mh.ranges(result, time_limit=0),
        mh.regret(result, n_jobs=1),
        mh.simulate(result, 2, time_limit=0),
    )
    for own in analysis:
        again = mh.read_analysis(own.save("saved"))
        assert again.exhibit == own.exhibit and again.settings == own.settings
        for name, table in own.tables().items():
            pd.testing.assert_frame_equal(again.tables()[name], table)
    assert {path.stem for path in Path("saved").glob("*.csv")} == set(own.tables())
    document = json.loads(Path("saved/analysis.json").read_text())
    document["tables"]["../escape"] = document["tables"]["spread"]
    Path("saved/analysis.json").write_text(json.dumps(document))
    with pytest.raises(mh.InputError, match="is damaged"):
        mh.read_analysis("saved")


def test_a_stored_analysis_of_format_1_opens():
    analysis = mh.read_analysis(STORED)
    assert analysis.table[["element", "built"]].to_numpy().tolist() == [["plant", "always"]]
    assert "How sure is each figure?" in analysis.summary() and "plan-1" in analysis.tables()


def test_an_analysis_is_a_run_in_mlflow(result, workspace):
    from mlflow import MlflowClient

    analysis = mh.waiting_cost(result, gap=0, n_jobs=1, track="board")
    client = MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    (only,) = client.search_runs([client.get_experiment_by_name("board").experiment_id])
    assert only.data.metrics["delay_low._plant"] == pytest.approx(45) == analysis.table["delay_low"][0]
    assert only.data.params["waiting.gap"] == "0.0" and only.data.tags["question"] == "waiting"
    assert {own.path for own in client.list_artifacts(only.info.run_id)} == {"analysis.json", "waiting.csv"}
