"""The questions where capacity stands already, is free or is tiny, and where costs are steep or 0."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.studies.questions.decisions import Decision
from matheur.studies.questions.ends import End, Probe
from tests.commands import shop
from tests.studies.questions.test_answers import EXACT, growing, solved


def standing(problem, amount):
    return problem.replace(metadata={"elements": {"plant": {"standing": float(amount)}}})


def with_second(problem, element):
    make, buy = problem.operation.activities
    (meet,), other = problem.operation.constraints, mh.Activity("other", requires={element.name: 1})
    operation = mh.Operation([make, other, buy], [replace(meet, activities={**meet.activities, "other": 1})])
    return problem.replace(elements=[*problem.elements, element], operation=operation)


def test_waiting_neither_keeps_nor_renews_what_stands():
    assert mh.waiting_cost(solved(standing(shop(), 30)), **EXACT).table.empty  # the plan lets 10 go
    problem = growing((1,), price=5)
    problem = problem.replace(elements=[replace(problem.elements[0], latency=0, existing=0, lifetime=1)])
    (row,) = mh.waiting_cost(solved(standing(problem, 10)), **EXACT).table.itertuples()
    # A delay loses 10 x (14.5 - 5) today. With no more ever, tomorrow also loses that and 10 x (29 - 5).
    assert (row.delay_low, row.forbid_low, row.forbid_high) == pytest.approx((95, 430, 430))


def test_forbidding_an_asset_forbids_its_later_vintages():
    problem, later = growing((1,)), mh.Element("later", "continuous", 100, values={"cost": 8})
    problem = with_second(
        problem.replace(elements=[replace(problem.elements[0], latency=0, existing=0)]), later
    )
    not_yet = mh.StrategicConstraint(increase={"later": 1}, sense="==", rhs=0, stages=[1])
    assets = {"assets": {"plant": "gas", "later": "gas"}}
    result = solved(problem.replace(strategy=mh.Strategy([not_yet]), metadata=assets))
    assert mh.waiting_cost(result, **EXACT).table["forbid_low"].tolist() == pytest.approx(
        [900 - result.objective]
    )
    assert "later" not in mh.ranges(result, n_jobs=1).summary()


def test_a_small_build_beside_much_is_not_called_never():
    plant = replace(shop().elements[0], capacity=1e9)
    large = shop().replace(tree=shop().tree.with_parameters({"growth": 1e4}), elements=[plant])
    problem = with_second(large, mh.Element("small", "continuous", 2, values={"cost": 1}))
    assert mh.ranges(solved(problem), groups=["small"], n_jobs=1).table["built"][0] == "sometimes"
    assert mh.ranges(solved(standing(large, 199_000)), 1e-4, n_jobs=1).table["built"][0] == "always"


def test_free_capacity_is_not_held_at_a_simpler_plan_s_level():
    tables = {
        "zones": pd.DataFrame([{"zone": "a", "demand": "load"}]),
        "generators": pd.DataFrame(
            [{"generator": "import", "zone": "a", "max_new": np.inf, "marginal_cost": 5}]
        ),
        "series": pd.DataFrame({"scenario": ["low", "high"], "load": [10, 30]}),
    }
    result = solved(mh.energy_problem(mh.tree_from_branching([]), tables))
    assert not mh.stochastic_value(result, **EXACT).table["high"].any()
    assert not mh.regret(result, **EXACT).table["regret_high"].any()
    assert mh.information_value(result.problem, mh.Full(n_jobs=1)).vss == (0, 0)


def test_a_steep_penalty_hides_no_other_figure():
    make, buy = shop().operation.activities
    problem = shop().replace(
        operation=replace(shop().operation, activities=[make, replace(buy, values={"cost": 1e9})])
    )
    assert mh.regret(solved(problem), **EXACT).exhibit.cells[1][:3] == ["this plan", "40", "80"]


@pytest.mark.parametrize("branches", [3, 7, 10])
def test_round_off_in_an_objective_of_0_proves_no_limit(branches):
    plant, sell = mh.Element("plant", "continuous", 100, values={"cost": 0.7}), {"cost": -0.35}
    operation = mh.Operation([mh.Activity("sell", requires={"plant": 1}, values=sell)])
    result = solved(mh.Problem(mh.tree_from_branching([branches]), [plant], None, operation))
    with pytest.warns(mh.MatheurWarning, match="leaves no room"):
        row = mh.ranges(result, n_jobs=1).table.iloc[0]
    assert (row["least_bound"], row["most_bound"]) == (0, 100)


def test_hindsight_that_is_unbounded_is_named():
    sell = [
        mh.Variable("contract", lower=1, values={"cost": 2}, stages=[1]),
        mh.Variable("sell", values={"cost": [-1, "price"]}, stages=[2]),
    ]
    within = mh.StrategicConstraint(variables={"sell": 1, "contract": -1}, sense="<=", rhs=0, stages=[2])
    tree = mh.tree_from_branching([2], growth={"price": [0.1, 3]})
    result = solved(mh.Problem(tree, strategy=mh.Strategy([within], sell)))
    with pytest.raises(mh.InputError, match=f"the future '{tree.names[2]}' is unbounded"):
        mh.regret(result, n_jobs=1)


def test_a_path_does_not_fail_for_a_branch_that_it_never_takes():
    problem = growing((1, 1.5), stages=2, buys=False)
    fresh = mh.tree_from_branching([1, 1], growth={"growth": [[1.55], [1.0]]})  # 1.55 x 1.5 is out of reach
    problem = problem.replace(elements=[replace(problem.elements[0], latency=0, capacity=25)])
    assert mh.simulate(solved(problem), fresh, **EXACT).table["status"].tolist() == ["operated"]


def test_a_simulation_counts_the_paths_that_shed_load():
    problem = growing((1, 1.5), price=5).replace(metadata={"penalties": ["buy"]})
    analysis = mh.simulate(solved(problem), mh.tree_from_branching([2], growth={"growth": [1.2, 2]}), **EXACT)
    assert (analysis.table["shortfall"] != "").tolist() == [False, True]
    assert "In 50% the plan leans on a penalty" in analysis.exhibit.finding


def test_a_maximisation_earns_what_its_minimisation_does():
    tables = []
    for sense, sign in (("minimize", 1), ("maximize", -1)):
        problem = shop(sense=sense)
        problem = problem.replace(elements=[replace(problem.elements[0], fixed_charge={"cost": 3 * sign})])
        tables.append(mh.earnings(solved(problem), n_jobs=1).table)
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["margin"].tolist() == pytest.approx([-3, 0])


def test_the_same_plan_of_another_problem_takes_no_earlier_answer(tmp_path):
    old, new = (
        solved(with_second(shop(), mh.Element("new", "binary", 20, values={"cost": c}))) for c in (900, 176)
    )
    assert old.objective == new.objective and old.plan.equals(new.plan)
    with pytest.raises(mh.InputError, match="'ranges' is about another result"):
        mh.write_report(new, tmp_path / "page.html", analyses=[mh.ranges(old, n_jobs=1)])


def test_a_limit_that_a_verified_plan_passes_is_withdrawn():
    end = End(Decision("plant", np.ones(1), 0, 100, 10), 1, 1.0, 0.01)
    end.offer(10, -1, 0)
    end.probes += [Probe(40, 3, np.inf), Probe(20, 1, np.inf)]
    assert end.bound == 20
    end.offer(25, -0.5, 1)
    assert (end.reached, end.bound) == (25, 40)
