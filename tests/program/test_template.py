import pytest

import matheur as mh
from matheur.program.compile import compile_problem
from matheur.program.names import TimedNames


def tank(carried):
    """Two stages of two periods. Water is cheap in the first period alone."""
    tree = mh.tree_from_branching([1], 2, graph_stages=2, scenarios=["wet", "dry"])
    sets = {
        name: mh.Scenarios({"price": [[price, 9]], "carried": [[carried, 1]]}, periods=2)
        for name, price in (("wet", 1), ("dry", 9))
    }
    balance = mh.OperationalConstraint(
        activities={"bought": 1, "stock": -1}, previous={"stock": "carried"}, sense="==", rhs=1
    )
    activities = [mh.Activity("bought", values={"cost": "price"}), mh.Activity("stock")]
    return mh.Problem(tree, [], sets, mh.Operation(activities, [balance]))


@pytest.mark.parametrize(("carried", "targets", "optimum"), [(1, 1, 4), (0, 0, 20)])
def test_a_stock_is_handed_on_only_if_a_child_reads_it(carried, targets, optimum):
    program = compile_problem(tank(carried))
    assert [program.block_of(node).targets for node in (0, 1)] == [targets, 0]
    assert mh.solve(tank(carried), "full").objective == pytest.approx(optimum)


def test_names_repeat_for_each_period():
    names = TimedNames(["a", "b"], 2) + ["c"]  # noqa: RUF005
    assert list(names) == ["a in period 1", "b in period 1", "a in period 2", "b in period 2", "c"]
    assert names[-1] == "c" and names[1:2] == ("b in period 1",)
    assert list(TimedNames(["a"], 1)) == ["a"]
