"""Limits in physical units: undiscounted profiles, and rows on an expectation."""

from dataclasses import replace

import pytest

import matheur as mh

METHODS = [mh.Full(gap=0, n_jobs=1), mh.FixAndLazy(gap=1e-6, n_jobs=1), mh.Nested(gap=1e-6, n_jobs=1)]


def coal_or_gas(graph_stages=0, discounting="node", rows=(), **arguments):
    """Demand is 4 or 8. Coal costs 1 and emits 1, and gas costs 3. Periods 2 and 3 count 0.5 and 0.25."""
    nodes = [mh.Node("now", scenarios="one"), mh.Node("later", "now", scenarios="later")]
    tree = mh.Tree(nodes, [1, 2], graph_stages=graph_stages, discount=[1, 0.5, 0.25], discounting=discounting)
    periods = 2 if graph_stages == 2 else 1
    sets = {
        "one": mh.Scenarios({"demand": [0]}),
        "later": mh.Scenarios({"demand": [[4] * periods, [8] * periods]}, periods=periods),
    }
    operation = mh.Operation(
        [mh.Activity("coal", values={"cost": 1, "co2": 1}), mh.Activity("gas", values={"cost": 3})],
        [mh.OperationalConstraint(activities={"coal": 1, "gas": 1}, sense="==", rhs="demand")],
    )
    return mh.Problem(tree, [], sets, operation, strategy=mh.Strategy(rows), **arguments)


MEAN_OF_8 = mh.StrategicConstraint(expected={"co2": 0.5}, sense="<=", rhs=4, stages=[2], name="cap")
LIMITS = {
    "row": {"rows": [MEAN_OF_8]},
    "tsd": {"risk": [mh.TSD("co2", stage=2, threshold=8, max_surplus=0, discounted=False)]},
    "ecsd": {"risk": [mh.ECSD("co2", stage=2, threshold=8, max_surplus=0, discounted=False)]},
    "cvar": {"risk": [mh.CVaR("co2", node="later", level=0, limit=8, discounted=False)]},
}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    ("horizon", "cost"),
    # 4 of the 12 expected are gas, which a graph stage burns in its cheaper period.
    [((0, "node"), 10), ((0, "period"), 7.5), ((2, "period"), 4.5 + 4 * 2 * 0.25)],
)
def test_eight_tonnes_are_eight_tonnes(method, limit, horizon, cost):
    result = mh.solve(coal_or_gas(*horizon, **LIMITS[limit]), method)
    assert result.objective == pytest.approx(cost, rel=1e-5)
    assert result.costs.query("function == 'co2'")["expected"].sum() == pytest.approx(8, rel=1e-4)


def test_what_building_emits_is_undiscounted_too():
    plant = mh.Element("plant", "continuous", 9, values={"cost": -1, "co2": 1}, upkeep={"co2": 1})
    profile = mh.TSD("co2", stage=1, threshold=6, max_surplus=0, discounted=False)
    tree = mh.Tree([mh.Node("now")], [2], discount=[0.5, 0.25])
    assert mh.solve(mh.Problem(tree, [plant], risk=profile), METHODS[0]).plan.loc["now", "plant"] == 2


def test_the_verifier_checks_a_row_on_an_expectation():
    free = mh.solve(coal_or_gas(), METHODS[0])
    (violation,) = mh.verify(coal_or_gas(rows=[MEAN_OF_8]), free).violations
    assert (violation.what, violation.node, violation.amount) == ("strategic constraint 'cap'", "later", 2)


@pytest.mark.parametrize("limit", ["row", "ecsd"])
def test_a_problem_file_keeps_them(limit, tmp_path):
    mh.write_problem(coal_or_gas(**LIMITS[limit]), tmp_path / "p.json")
    assert mh.solve(mh.read_problem(tmp_path / "p.json"), METHODS[0]).objective == pytest.approx(10)


def test_studies_keep_them():
    cheap = mh.TSD("cost", stage=2, threshold=7, max_surplus=0)
    for limit in ("row", "tsd", "ecsd"):
        problem = coal_or_gas(**LIMITS[limit])
        table = mh.relax_profiles(problem.replace(risk=[cheap, *problem.risk]), METHODS[0]).table
        # A tonne more on the path saves 1, and one more in the high scenario saves 0.5.
        expected = {"row": [10], "tsd": [7, 11], "ecsd": [10, 8]}[limit]
        assert table["relaxed"].tolist() == pytest.approx(expected, rel=1e-4)
    (profile,) = mh.profiles_from(mh.solve(problem, METHODS[0]), "co2", cut=0)
    assert (profile.threshold, profile.discounted) == (pytest.approx(8), False)


def test_faults_are_named():
    profile = LIMITS["tsd"]["risk"][0]
    with pytest.raises(mh.InputError, match="make them agree"):
        coal_or_gas(risk=[profile, replace(profile, discounted=True)])
    with pytest.raises(mh.InputError, match="takes the objective 'cost' undiscounted"):
        coal_or_gas(risk=replace(profile, function="cost"))
    with pytest.raises(mh.InputError, match="did you mean 'co2'"):
        coal_or_gas(rows=[replace(MEAN_OF_8, expected={"co22": 1})])
    with pytest.raises(mh.InputError, match="opposite sign"):
        replace(MEAN_OF_8, sense=">=")
    with pytest.raises(mh.InputError, match="true or false"):
        replace(profile, discounted="no")


@pytest.mark.parametrize("kind", [mh.TSD, mh.ECSD])
def test_an_omitted_limit_on_the_expected_surplus_follows_max_surplus(kind):
    omitted = kind("cost", stage=1, threshold=0, max_surplus=5)
    assert (omitted.max_expected_surplus, replace(omitted, max_surplus=9).max_expected_surplus) == (5, 9)
    assert replace(replace(omitted, max_expected_surplus=5), max_surplus=9).max_expected_surplus == 5
