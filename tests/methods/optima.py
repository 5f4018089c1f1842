"""The conformance problems, and what a decomposition must achieve on them."""

import csv
from pathlib import Path

import matheur as mh

FOLDER = Path(__file__).parents[1] / "conformance"
OPTIMA = {
    row["file"].removesuffix(".json"): row["optimum"]
    for row in csv.DictReader((FOLDER / "optima.csv").read_text().splitlines())
}
FEASIBLE = {name: float(optimum) for name, optimum in OPTIMA.items() if optimum != "infeasible"}


def conformance(name):
    return mh.read_problem(FOLDER / f"{name}.json")


def assert_within(result, optimum, gap):
    """The plan is feasible, no bound on the way passed the optimum, and the gap is proved."""
    assert mh.verify(result.problem, result.solution).ok
    assert result.objective >= optimum - 1e-6 * abs(optimum)
    assert max(result.bound, result.history["bound"].max()) <= optimum + 1e-6 * abs(optimum)
    assert result.gap <= gap


def use_cuts(monkeypatch):
    """Treat all operation as large, so that it enters the submodels through cuts from clusters."""
    monkeypatch.setattr("matheur.methods.subtrees.whole.SMALL_NODE", 0)
    monkeypatch.setattr("matheur.methods.subtrees.whole.SMALL_INTEGER_NODE", 0)
