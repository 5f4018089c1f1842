"""The result folder."""

import errno
import itertools
import json
import os
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from tests.model.everything import everything

STORED = Path(__file__).parents[1] / "stored" / "format-1"
PROBLEM = everything()


@pytest.fixture(scope="module")
def result():
    solved = mh.solve(PROBLEM, mh.Full(gap=1e-7, n_jobs=1))
    return replace(solved, cluster_labels={"=low": np.array([0, 1, 0])})


@pytest.fixture(scope="module")
def other():
    from matheur.solving import solve_fixed

    return solve_fixed(PROBLEM, {"now": {"<b>farm</b>": 4}}, mh.Full(n_jobs=1))


@pytest.fixture
def folder(result, tmp_path):
    return result.save(tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def edit(folder, change):
    document = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    change(document)
    (folder / "result.json").write_text(json.dumps(document))


def verified(folder, problem=PROBLEM):
    read = mh.read_result(folder, problem)
    return mh.verify(problem, read.solution, read.objective)


def assert_same_tables(read, result):
    assert read.tables().keys() == result.tables().keys()
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(read.tables()[name], table)


def test_a_second_save_loses_nothing(result, folder, tmp_path):
    first, read = contents(folder), mh.read_result(folder, PROBLEM)
    assert contents(read.save(tmp_path / "again")) == first
    assert contents(read.save(folder)) == first
    again = mh.read_result(folder / "result.json", PROBLEM)
    assert (again.status, again.objective, again.bound) == ("solved", result.objective, result.bound)
    assert again.settings == result.settings
    assert_same_tables(again, result)
    assert pickle.loads(pickle.dumps(again)).operation("now").equals(result.operation("now"))
    assert verified(folder).ok


@pytest.mark.parametrize("name", ["result", "result-without-operation"])
def test_the_stored_results_of_format_1_keep_their_meaning(name):
    read = mh.read_result(STORED / name, mh.read_problem(STORED / "problem.json"))
    assert (read.status, read.bound) == ("solved", pytest.approx(-7.81556))
    assert read.costs.query("function == 'profit'")["expected"].sum() == pytest.approx(-7.81556)
    assert read.variables.loc["now", "contract"] == 2
    assert read.solution.operation is None if "without" in name else verified(STORED / name).ok


def test_the_json_is_strict(result, tmp_path):
    replace(result, bound=np.inf, settings={"limit": np.nan, "sizes": (np.int64(4),)}).save(tmp_path)
    document = json.loads((tmp_path / "result.json").read_bytes(), parse_constant=pytest.fail)
    assert (document["format"], document["bound"], document["gap"]) == (1, None, None)
    assert document["settings"] == {"limit": None, "sizes": [4]}
    assert document["plan"]["now"] == pytest.approx({"plant": 2, "<b>farm</b>": 5})


def test_the_files_open_without_matheur(result, folder):
    assert pd.read_csv(folder / "plan.csv")["node"].tolist() == ["now", "haute é", "'=low"]
    with np.load(next(folder.glob("operation-*.npz")), allow_pickle=False) as arrays:
        np.testing.assert_array_equal(arrays["1"], result.solution.operation[1])


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: saved["plan"]["now"].update(plant=1),
        lambda saved: saved["plan"]["=low"].update(plant=3),
        lambda saved: saved["variables"]["now"].update(contract=0),
        lambda saved: saved.update(objective=saved["objective"] + 0.01),
    ],
)
def test_a_tampered_result_fails_verification(folder, change):
    edit(folder, change)
    assert not verified(folder).ok


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.update(format=2), "reads format 1"),
        (lambda saved: saved.pop("status"), "the key 'status' is missing"),
        (lambda saved: saved.update(plan=None), "must have both a plan and an objective"),
        (lambda saved: saved["plan"].pop("now"), "plan: node 'now' is missing"),
        (lambda saved: saved["plan"]["now"].update(dam=1), r"plan\['now'\]: unknown element 'dam'"),
        (lambda saved: saved["plan"]["now"].update(plant=None), "plan.now.plant is null"),
        (lambda saved: saved["variables"]["now"].clear(), "variable 'contract' is missing"),
        (lambda saved: saved["clusters"].update(now=[0]), "must have a label for each scenario"),
    ],
)
def test_a_damaged_result_is_refused(folder, change, message):
    edit(folder, change)
    with pytest.raises(mh.InputError, match=f"result.json: .*{message}"):
        mh.read_result(folder, PROBLEM)


def test_a_damaged_operation_is_refused_and_a_missing_one_reported(folder):
    path = next(folder.glob("*.npz"))
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"\x93NUMPY") + 140] ^= 1
    for content in (whole[: len(whole) // 2], flipped):
        path.write_bytes(content)
        with pytest.raises(mh.InputError, match="npz: is damaged"):
            verified(folder)
    path.unlink()
    with pytest.warns(mh.MatheurWarning, match="only the plan was read"):
        assert mh.read_result(folder, PROBLEM).solution.operation is None


def test_a_pickle_in_the_operation_is_not_loaded(folder):
    path = next(folder.glob("*.npz"))
    with ZipFile(path) as archive:
        index = archive.read("index.json")
    np.savez(path, **{"0": np.full((2, 2, 4), None)})
    with ZipFile(path, "a") as archive:
        archive.writestr("index.json", index)
    with pytest.raises(mh.InputError, match="holds object"):
        verified(folder)


def test_a_minimal_result_file_opens(result, folder):
    kept = ("format", "status", "objective", "bound", "gap", "seconds", "plan")
    edit(folder, lambda saved: [saved.pop(key) for key in list(saved) if key not in kept])
    read = mh.read_result(folder, PROBLEM)
    assert read.plan.equals(result.plan)
    assert (read.bound, read.solution.operation) == (result.bound, None)
    assert re.search(r"Build now\n.*\n  plant +2", read.summary())
    with pytest.raises(mh.InputError, match="saved without its operation"):
        read.operation("now")


def test_a_reordered_problem_is_matched_by_names_but_gets_no_bound(folder):
    days = PROBLEM.scenarios["days"]
    flipped = mh.Scenarios(days.to_frame().iloc[::-1], days.probabilities[::-1])
    reordered = PROBLEM.replace(
        tree=replace(PROBLEM.tree, nodes=PROBLEM.tree.nodes[::-1]),
        elements=PROBLEM.elements[::-1],
        scenarios={**PROBLEM.scenarios, "days": flipped},
        operation=replace(PROBLEM.operation, activities=PROBLEM.operation.activities[::-1]),
        strategy=replace(PROBLEM.strategy, variables=PROBLEM.strategy.variables[::-1]),
    )
    with pytest.warns(mh.MatheurWarning, match="bound was dropped"):
        read = mh.read_result(folder, reordered)
    assert (read.status, read.bound) == ("stopped", None)
    assert mh.verify(reordered, read.solution, read.objective).ok


def test_a_large_operation_is_left_out_and_the_tables_remain(result, folder, monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_SAVED_OPERATION", "100")
    first = contents(result.save(folder))
    assert not list(folder.glob("operation*"))
    read = mh.read_result(folder, PROBLEM)
    assert read.solution.operation is None
    assert_same_tables(read, result)
    assert contents(read.save(folder)) == first


def test_stale_files_go_and_the_users_stay(result, folder):
    own = {"checkpoint.npz": b"1", "report.html": b"2", "notes.csv": b"3"}
    for name, content in own.items():
        (folder / name).write_bytes(content)
    edit(folder, lambda saved: saved["files"].append("notes.csv"))
    replace(result, status="no-plan", objective=None, solution=None, cluster_labels={}).save(folder)
    assert set(os.listdir(folder)) == {"result.json", "history.csv", *own}
    assert own.items() <= contents(folder).items()
    assert mh.read_result(folder, PROBLEM).solution is None


def test_a_users_table_of_the_same_name_is_kept(result, tmp_path):
    (tmp_path / "costs.csv").write_text("my input")
    for _ in range(2):
        with pytest.warns(mh.MatheurWarning, match="costs.csv is no part of a result"):
            result.save(tmp_path)
        assert (tmp_path / "costs.csv").read_text() == "my input"


def test_an_element_may_share_its_name_with_a_column(tmp_path):
    problem = mh.Problem(
        mh.Tree([mh.Node("007")], [1]), [mh.Element("node", "binary", 1, values={"cost": -1})]
    )
    mh.solve(problem, mh.Full(n_jobs=1)).save(tmp_path)
    assert (tmp_path / "plan.csv").read_text().split() == ["node,node", "007,1.0"]
    assert verified(tmp_path, problem).ok


def test_a_file_in_place_of_the_folder_is_refused(result, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(mh.InputError, match="out: the result cannot be saved"):
        result.save(tmp_path / "out")


@pytest.mark.filterwarnings("ignore:.*the operation was left out")
def test_a_disk_that_fills_at_any_point_leaves_the_earlier_result(other, folder, tmp_path, monkeypatch):
    before, files = contents(folder), len(os.listdir(other.save(tmp_path / "count")))
    for room in range(files):
        calls = itertools.count()

        def fsync(_, calls=calls, room=room):
            if next(calls) >= room:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        with pytest.raises(mh.InputError, match="cannot be saved: No space left"):
            other.save(folder)
        assert contents(folder) == before
        assert len(os.listdir(folder)) == len(before)


def test_a_disk_too_small_for_the_operation_still_gets_the_plan(result, tmp_path, monkeypatch):
    class TooLarge(list):
        def __getitem__(self, node):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.warns(mh.MatheurWarning, match="the operation was left out: No space"):
        replace(result, solution=replace(result.solution, operation=TooLarge())).save(tmp_path)
    assert_same_tables(mh.read_result(tmp_path, PROBLEM), result)


def test_a_kill_at_any_step_leaves_one_result_and_no_table_of_the_other(other, folder, tmp_path, monkeypatch):
    versions = contents(folder), contents(other.save(tmp_path / "new"))
    assert versions[0]["plan.csv"] != versions[1]["plan.csv"]
    moments = []

    def watched(step):
        def run(*arguments, **options):
            moments.append(shutil.copytree(folder, tmp_path / f"moment{len(moments)}"))
            step(*arguments, **options)

        return run

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched(os.replace))
        patch.setattr(os, "unlink", watched(os.unlink))
        other.save(folder)
    seen = set()
    for moment in moments:
        files = contents(moment)
        seen.add(which := [version["result.json"] for version in versions].index(files["result.json"]))
        assert all(files[name] == versions[which][name] for name in files if name.endswith(".csv"))
        assert verified(moment).ok
    assert seen == {0, 1}
    for moment in (moments[3], moments[-3]):  # the next save clears up
        assert sorted(os.listdir(other.save(moment))) == sorted(versions[1])
