from pathlib import Path

import highspy
import pandas as pd
import pyomo.environ as pyo
import pyscipopt
import pytest

import matheur as mh

CONFORMANCE = Path(__file__).parents[1] / "conformance"


def with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def with_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getStatus() == "optimal"
    return scip.getObjVal()


@pytest.fixture(params=["mps highs", "lp highs", "mps scip", "lp scip", "pyomo highs"])
def solve_elsewhere(request, tmp_path):
    form, solver = request.param.split()

    def solve(problem):
        if form == "pyomo":
            model = problem.to_pyomo()
            pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-7})
            return pyo.value(model.objective)
        mh.export(problem, tmp_path / f"model.{form}")
        return {"highs": with_highs, "scip": with_scip}[solver](tmp_path / f"model.{form}")

    return solve


def one_node(operation, scenarios=None, **options):
    return mh.Problem(mh.tree_from_branching([]), [], scenarios, operation, **options)


def test_maximisation_keeps_its_sense_and_constant(solve_elsewhere):
    def rule(m):
        m.x = pyo.Var(bounds=(None, 2))
        return 3 * m.x + 2

    assert solve_elsewhere(one_node(rule, sense="maximize")) == pytest.approx(8)
    assert solve_elsewhere(one_node(None, strategy=rule, sense="maximize")) == pytest.approx(8)


def test_every_kind_of_bound_survives_in_the_users_units(solve_elsewhere):
    def rule(m):
        m.many = pyo.Var(within=pyo.NonNegativeIntegers)
        m.debt = pyo.Var(within=pyo.Integers)
        m.below = pyo.Var(bounds=(None, -3))
        m.band = pyo.Var(bounds=(-7, -1))
        m.unused = pyo.Var(within=pyo.Binary)
        m.range = pyo.Constraint(expr=(1.5, m.many + m.band, 4.5))
        m.floor = pyo.Constraint(expr=m.debt - m.below >= 0.5)
        return 1e9 * (-m.many + m.debt - 2 * m.below)

    assert solve_elsewhere(one_node(rule)) == pytest.approx(1e9 * (-11 - 2 + 6))


def test_awkward_names_stay_legal_and_distinct(solve_elsewhere):
    names = [
        "a b",
        "a_b",
        "a-b",
        "Cádiz",
        "北京",
        "上海",
        "1st",
        "e1",
        "inflow",
        "nano",
        "free",
        "[x]",
        "x\ny: <= 1",
    ]
    names += ["constant", "y" * 300, "y" * 301]
    activities = [mh.Activity(name, values={"cost": 1}) for name in names]
    rows = [
        mh.OperationalConstraint(
            name="same", activities={name: 1, names[0]: 1e-3 * bool(k) or 1}, sense=">=", rhs="d"
        )
        for k, name in enumerate(names)
    ]
    scenarios = pd.DataFrame({"d": [1, 3]}, index=["dry year", "dry/year"])
    problem = one_node(mh.Operation(activities, rows), scenarios, name="two\nlines")
    assert solve_elsewhere(problem) == pytest.approx(2 * (1 + 0.999 * (len(names) - 1)))


@pytest.mark.parametrize("position", [1, 21])
def test_conformance_problems_keep_their_optimum(solve_elsewhere, position):
    row = pd.read_csv(CONFORMANCE / "optima.csv").iloc[position]
    assert solve_elsewhere(mh.read_problem(CONFORMANCE / row["file"])) == pytest.approx(
        float(row["optimum"]), rel=1e-6
    )


def test_names_tell_the_node_and_the_scenario(tmp_path):
    def rule(m, data):
        m.stock = pyo.Var(["north"], bounds=(data["d"], None))
        return m.stock["north"]

    problem = one_node(rule, pd.DataFrame({"d": [1, 3]}, index=["wet", "dry"]))
    mh.export(problem, tmp_path / "model.LP")
    assert "3.0 <= stock(north)@root@dry" in (tmp_path / "model.LP").read_text()
    assert problem.to_pyomo().x["stock[north]", "root", "dry"].lb == 3


def test_a_refused_export_leaves_the_earlier_file(tmp_path, monkeypatch):
    problem = mh.read_problem(CONFORMANCE / "01-plain.json")
    with pytest.raises(mh.InputError, match=r"\.mps or \.lp"):
        mh.export(problem, tmp_path / "model.txt")
    (tmp_path / "model.mps").write_text("earlier")
    monkeypatch.setenv("MATHEUR_MAX_FULL_MIP_MEMORY", "1kb")
    with pytest.raises(mh.InputError, match="past the limit"):
        mh.export(problem, tmp_path / "model.mps")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
