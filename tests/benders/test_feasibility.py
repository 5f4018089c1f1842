"""Scenarios that cannot be operated: their cuts, their clusters, and a plan in spite of them."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.feasibility import ElasticLP, feasibility_cuts
from matheur.extend import Deadline, Run
from matheur.methods.fix_and_lazy.heuristics.samples import Samples
from matheur.program.compile import compile_problem
from tests.numerics.families import inventory
from tests.small import row


def two_towns(demands, least=0):
    """Each town's plant must meet its demand. With `least`, it must also run at that share."""
    towns = range(2)
    rows = [row("==", f"demand[{t}]", activities={f"made{t}": 1}) for t in towns]
    if least:
        rows += [row(">=", 0, activities={f"made{t}": 1}, capacity={f"plant{t}": -least}) for t in towns]
    return mh.Problem(
        mh.tree_from_branching([]),
        [mh.Element(f"plant{t}", "continuous", 100, values={"cost": 1}) for t in towns],
        mh.Scenarios({"demand": np.array(demands, dtype=float)}),
        mh.Operation([mh.Activity(f"made{t}", requires={f"plant{t}": 1}) for t in towns], rows),
    )


def test_one_certificate_gives_a_cut_for_each_town_and_scenario():
    program = compile_problem(two_towns([[3, 5], [7, 2]]))
    block, operation = program.blocks[0], program.operations[0]

    def links(*levels):
        return operation.links(np.nan_to_num(program.columns_for(np.array([levels], dtype=float))))

    certificate = ElasticLP(block, Deadline()).certificate(0, block.rhs.times(links(0, 0))[0])
    cuts = np.array(feasibility_cuts(block, np.ones(2, dtype=bool), certificate, links(0, 0)))
    assert len(cuts) == 4 and (cuts @ links(7, 5)).max() == pytest.approx(0, abs=1e-9)
    assert (cuts @ links(6.9, 100)).max() > 0 and (cuts @ links(100, 4.9)).max() > 0


def test_a_scenario_that_its_cluster_hid_stands_alone():
    program = compile_problem(two_towns([[4, 4]] * 29 + [[9, 4]]))
    search = mh.FixAndLazy(clusters=1).new_search(program, Run(0.01))
    values = np.nan_to_num(program.columns_for(np.array([[5.0, 5.0]])))
    search.l_shaped.deaggregate(*search.l_shaped.probe(values)[1:])
    assert np.bincount(search.l_shaped.labels[0]).tolist() == [29, 1]


def test_a_sample_gives_a_plan_where_neither_corner_can_be_operated():
    demands = np.random.default_rng(0).uniform(20, 30, (60, 2))
    program, run = compile_problem(two_towns(demands, least=0.5)), Run(0.01)
    Samples(mh.FixAndLazy().new_search(program, run)).apply()
    assert run.objective * program.scale == pytest.approx(demands.max(axis=0).sum())


def test_a_program_without_scenarios_has_no_sample():
    search = mh.FixAndLazy().new_search(compile_problem(inventory(0)), Run(0.01))
    assert not Samples(search).applies()
