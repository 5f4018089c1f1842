"""Physical amounts are shown as they occur, whatever the discounting."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import matheur as mh
from matheur.formats.problem_file import fingerprint
from matheur.presentation.labels import stage_name
from matheur.report.page import render
from matheur.studies.records import FILE
from matheur.tracking.tracker import risk_metrics, unit_tags

COAL = Path(__file__).parent / "cases" / "discounted-emissions"
EXACT = mh.Full(gap=1e-9, n_jobs=1)


def words(text):
    return " ".join(text.split())


def quarry(discounting, graph_stages, rate=0.25):
    """Dust comes of building, keeping, salvaging and running a pit. The plan is the same at any rate."""
    tree = mh.tree_from_branching(
        [2],
        periods=[2, 3],
        graph_stages=graph_stages,
        growth={"size": [1, 2]},
        discount=mh.discount_factors(rate, 5),
        discounting=discounting,
    )
    parts = {key: {"dust": (k, "size")} for k, key in enumerate(("fixed_charge", "upkeep", "salvage"), 2)}
    pit = mh.Element("pit", "continuous", 50, values={"cost": 1, "dust": 7}, lifetime=9, **parts)
    dig = mh.Activity("dig", lower=("need", "size"), requires={"pit": 1}, values={"cost": 1, "dust": 3})
    sets = {
        str(k): mh.Scenarios({"need": np.array([[1.0], [3.0]]) + np.arange(k)}, [0.75, 0.25], periods=k)
        for k in (1, 2, 3)
    }
    lengths = [str(len(tree.operational_periods(stage))) for stage in tree.stage]
    tree = replace(tree, nodes=[replace(n, scenarios=k) for n, k in zip(tree.nodes, lengths, strict=True)])
    used = {k: sets[k] for k in lengths}
    return mh.Problem(tree, [pit], used, mh.Operation([dig]), metadata={"quantities": ["dust"]})


def test_thirty_years_of_coal_emit_thirty_times_a_year():
    result = mh.solve(mh.load(COAL), EXACT)
    assert result.totals.loc["emissions"].tolist() == [pytest.approx(26.28e6), "t", False]
    assert result.totals.loc["cost"].tolist() == [pytest.approx(result.objective), "", True]
    assert result.costs.groupby("function")["expected"].sum()["emissions"] == pytest.approx(14.14e6, 1e-3)
    assert "emissions (Mt) 26.28 26.28" in words(result.summary())
    assert "read as capacity in MW and emissions in t" in result.summary()
    page = render(result, lambda: False)
    assert "26.28 <small>Mt</small>" in page
    assert "14.14" not in page


@pytest.mark.parametrize(
    ("model", "units"),
    [
        ("energy", {"emissions": "Mt", "unserved": "GWh"}),
        ("transit", {"lost_passengers": "passengers", "transfers": "changes"}),
        ("supply", {"lost_sales": "units"}),
    ],
)
def test_each_ready_model_has_its_physical_amounts(model, units):
    problem = mh.example(model, size="small", branching=[1], scenarios=2)
    result = mh.solve(problem, mh.Full(gap=0.5, n_jobs=1))
    plain = mh.verify(problem.replace(tree=replace(problem.tree, discount=())), result.solution).outcomes
    physical = result.totals.query("not discounted")
    assert physical["unit"].to_dict() == units
    for function in units:
        total = plain.by_node[:, problem.functions.index(function)].sum()
        assert physical.at[function, "expected"] == pytest.approx(total)
        assert risk_metrics(result)[f"risk.{function}.worst"] == pytest.approx(total)


@pytest.mark.parametrize(("discounted", "reached"), [(True, "4,139,580"), (False, "16.28 million")])
def test_a_limit_keeps_its_meaning_and_says_which_it_is(discounted, reached):
    limit = mh.TSD("emissions", stage=1, threshold=1e7, max_surplus=2e7, discounted=discounted)
    results, counted = [], "t, discounted" if discounted else "t, undiscounted"
    (point,) = mh.frontier(mh.load(COAL), {"cap": limit}, EXACT, callback=results.append).to_dict("records")
    summary = words(results[0].summary())
    assert set(results[0].profiles["discounted"]) == {discounted}
    assert f"largest surplus {reached}" in summary
    assert f"({counted})" in render(results[0], lambda: False)
    assert "emissions (Mt) 26.28" in summary
    assert unit_tags(results[0])["unit.profile.1"] == point["limit_unit"] == counted
    assert (point["mean"], point["worst"], point["unit"]) == (*[pytest.approx(26.28e6)] * 2, "t")
    assert point["expected_surplus"] == pytest.approx(4.14e6 if discounted else 16.28e6, 1e-3)


def test_a_sweep_has_physical_amounts_and_todays_builds_even_from_an_earlier_releases_folder(tmp_path):
    problem = quarry("period", 1)
    problem = problem.replace(metadata={**problem.metadata, "units": {"dust": "kg", "capacity": "m3"}})
    result = mh.solve(problem, EXACT)

    def swept():
        return mh.sweep(problem, {"method.seed": [0]}, method=EXACT, out=tmp_path, n_jobs=1).iloc[0]

    row = swept()
    assert row["risk.dust.mean"] == pytest.approx(result.totals.at["dust", "expected"])
    assert row["build.pit"] == row["invest_now"] == pytest.approx(result.plan.at["root", "pit"])
    assert row[["unit.risk.cost", "unit.risk.dust", "unit.build"]].tolist() == ["discounted", "kg", "m3"]
    record = json.loads((file := tmp_path / row["folder"] / FILE).read_text())
    del record["builds"], record["units"]
    file.write_text(json.dumps(record | {"risk": {"risk.dust.mean": 1.0}}))
    assert swept().to_dict() == row.to_dict()  # the seconds too, so it was not solved again


@pytest.mark.parametrize("discounting", ["node", "period"])
@pytest.mark.parametrize("graph_stages", [0, 1, 2])
def test_totals_are_those_of_the_same_plan_without_discounting(
    discounting, graph_stages, tmp_path, monkeypatch
):
    problem = quarry(discounting, graph_stages)
    result = mh.solve(problem, EXACT)
    plain = mh.verify(quarry(discounting, graph_stages, 0), result.solution).outcomes
    assert plain.by_node[:, 1].any(axis=0).all()
    whole = mh.read_result(result.save(tmp_path / "whole"), problem)
    monkeypatch.setenv("MATHEUR_MAX_SAVED_OPERATION", "1")
    lean = mh.read_result(result.save(tmp_path / "lean"), problem)
    assert lean.solution.operation is None
    for each in (result, whole, lean):
        shown = each._totals().outcomes
        np.testing.assert_allclose(shown.by_node[:, 1], plain.by_node[:, 1])
        np.testing.assert_allclose(np.vstack(shown.by_scenario)[:, 1], np.vstack(plain.by_scenario)[:, 1])
        assert each.totals["expected"].tolist() == pytest.approx(
            [result.objective, problem.tree.weight @ plain.by_node[:, 1].sum(axis=1)]
        )


@pytest.mark.parametrize(
    ("discounting", "graph_stages", "known"), [("node", 2, True), ("period", 0, True), ("period", 1, False)]
)
def test_outcomes_saved_as_discounted_sums_alone_are_restated_or_called_discounted(
    discounting, graph_stages, known, tmp_path
):
    problem = quarry(discounting, graph_stages)
    result = mh.solve(problem, EXACT)
    earlier = replace(
        result,
        solution=replace(result.solution, operation=None),
        outcomes=replace(result.outcomes, plain_by_scenario=None),
    )
    dust = mh.read_result(earlier.save(tmp_path), problem).totals.loc["dust"]
    discounted = result.costs.groupby("function")["expected"].sum()["dust"]
    assert dust["discounted"] == (not known)
    assert dust["expected"] == pytest.approx(result.totals.at["dust", "expected"] if known else discounted)


@pytest.mark.parametrize(
    ("metadata", "names"),
    [
        ({}, ["stage 1", "stage 2", "stages 1-2"]),
        ({"first_year": "soon"}, ["stage 1", "stage 2", "stages 1-2"]),
        ({"first_year": 2030}, ["2030", "2031-2034", "2030-2034"]),
        ({"first_year": 2030, "years_per_period": 5}, ["2030-2034", "2035-2054", "2030-2054"]),
        ({"first_year": 2030, "stage_lengths": [10, 5]}, ["2030-2039", "2040-2044", "2030-2044"]),
        (
            {"first_year": 2030, "years_per_period": 0.25},
            ["stage 1 (2030)", "stage 2 (2030-2031)", "stages 1-2 (2030-2031)"],
        ),
    ],
)
def test_stages_are_named_by_their_years(metadata, names):
    problem = mh.Problem(mh.tree_from_branching([1], periods=[1, 4]), metadata=metadata)
    assert [stage_name(problem, 1), stage_name(problem, 2), stage_name(problem, 1, 2)] == names


@pytest.mark.parametrize(
    ("arguments", "years"),
    [
        ({}, [2030, 2035]),
        ({"settings.period_hours": 8784}, [2030, 2035]),
        ({"settings.period_hours": 17520}, [2030, 2040]),
        ({"horizon.years_per_period": 3}, [2030, 2045]),
    ],
)
def test_a_case_with_a_first_year_is_the_same_problem_in_calendar_years(arguments, years):
    arguments = {"horizon.periods": [5, 10], **arguments}
    problem = mh.read_case(COAL, arguments={**arguments, "horizon.first_year": 2030}).problem
    undated = {key: value for key, value in arguments.items() if key != "horizon.years_per_period"}
    assert fingerprint(problem) == fingerprint(mh.read_case(COAL, arguments=undated).problem)
    result = mh.solve(problem, EXACT)
    tables = mh.EnergyResults(result)
    assert tables.energy["year"].tolist() == list(tables.capacity_by_stage) == years
    assert f'<th class="n">2030-{years[1] - 1}</th>' in render(result, lambda: False)
    assert [text.get_text() for text in mh.plot(result, "costs").axes[0].get_yticklabels()] == [
        f"2030-{years[1] - 1}",
        stage_name(problem, 2),
    ]


@pytest.mark.parametrize(
    ("horizon", "fault"),
    [
        ({"first_year": 30}, "first_year is 30; it must be between 1900 and 2300"),
        ({"first_year": "2030"}, "it must be a year such as 2030"),
        ({"years_per_period": 5}, "years_per_period needs first_year"),
        ({"first_year": 2030, "years_per_period": 0}, "years_per_period is 0"),
    ],
)
def test_a_wrong_calendar_is_refused(horizon, fault):
    with pytest.raises(mh.InputError, match=rf"case.toml, \[horizon\]: .*{fault}"):
        mh.read_case(COAL, arguments={f"horizon.{key}": value for key, value in horizon.items()})
