import pytest

import matheur as mh
from tests.domains.energy.cases import build, plant, solve, zone

OLD = plant("coal", existing=10, upkeep=3, may_retire="yes")


def path(*demands, periods=1, **horizon):
    nodes = [mh.Node(f"n{k}", f"n{k - 1}" if k else None, 1, {"load": d}) for k, d in enumerate(demands)]
    return mh.Tree(nodes, [periods] * len(demands), **horizon)


@pytest.mark.parametrize(
    ("columns", "standing", "cost"),
    [
        ({}, [7, 7, 2], 48),  # what has retired does not come back
        ({"may_retire": "no"}, [10, 10, 10], 90),
        ({"unit_size": 5, "units": 0}, [10, 10, 5], 75),
        ({"retirement_cost": 4}, [7, 7, 7], 63 + 12),
        ({"retirement": 3}, [7, 7, 0], 42 + 200),
        ({"max_new": 9, "cost_per_capacity": 1}, [5, 7, 2], 42 + 2),
    ],
)
def test_a_plant_retires_once_its_upkeep_is_not_worth_paying(columns, standing, cost):
    result = solve(path(4, 7, 2), zones=[zone("load")], generators=[OLD | columns])
    assert mh.EnergyResults(result).capacity["capacity"].tolist() == pytest.approx(standing, abs=1e-9)
    assert result.objective == pytest.approx(cost)


def test_the_saving_is_discounted_like_the_upkeep_and_no_part_of_the_budget():
    tree = path(10, 0, periods=2, discount=[1, 0.5, 0.25, 0.125], discounting="period").with_parameters(
        {"budget": 0}
    )
    result = solve(tree, zones=[zone("load")], generators=[OLD | {"retirement_cost": 1}])
    assert result.objective == pytest.approx(30 * 1.5 + 10 * 0.25)


def test_a_retired_plant_need_not_run():
    must_run = OLD | {"upkeep": 0, "min_output": 1, "marginal_cost": 2}
    assert solve(path(4), zones=[zone("load")], generators=[must_run]).objective == pytest.approx(8)


def test_faults_are_named():
    for tree, columns, fault in [
        (path(1, periods=3, graph_stages=1), {"retirement": 2}, "start a stage at this period"),
        (path(1), {"may_retire": "maybe"}, "column may_retire: unknown word"),
        (path(1), {"may_retire": None, "retirement_cost": 1}, "write yes here"),
    ]:
        with pytest.raises(mh.InputError, match=fault):
            build(tree, zones=[zone(1)], generators=[OLD | columns])
