"""Operation that is linked to fixed charges raises the LP, and cuts off no best plan."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.l_shaped import LShaped
from matheur.benders.oracle import Oracle
from matheur.extend import Run
from matheur.program import tightening
from matheur.program.compile import compile_problem
from tests.numerics.families import PROCESS_TWISTS, processes
from tests.program.test_flows import values
from tests.small import row


@pytest.mark.parametrize("twists", [(), ("units",), ("ECSD",)], ids=str)
def test_the_lp_pays_for_the_charges_of_both_tiers(twists):
    program = compile_problem(processes(1, twists))
    tight = tightening.tightened(program)
    (weak, optimum), (strong, same) = values(program), values(tight)
    assert same == pytest.approx(optimum) and optimum - strong < 0.6 * (optimum - weak)
    new_rows = tight.blocks[0].matrix.constant[len(program.blocks[0].equality) :]
    assert set(new_rows.indices) == {0, 1, 2, 3}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("twist", PROCESS_TWISTS)
def test_the_optimum_stays_where_a_plant_may_make_more_or_needs_no_charge(twist, seed):
    program = compile_problem(processes(seed, [twist]))
    assert values(tightening.tightened(program))[1] == pytest.approx(values(program)[1])


def test_a_checkpoint_s_cuts_from_before_several_tightenings_are_kept():
    plain, run = compile_problem(processes(1, ["units", "ECSD"])), Run(0.01)
    search, tight = mh.FixAndLazy().new_search(plain, run), tightening.tightened(plain)
    search.relax()
    resumed = LShaped(tight, Run(0.01), Oracle(tight.blocks, run.workers))
    resumed.restore(search.l_shaped.state())
    for node, operation in tight.operations.items():
        old, new = search.l_shaped.oracle.pools[operation.block], resumed.oracle.pools[operation.block]
        assert len(tight.blocks[operation.block].looser) > 1 and len(old.cuts)
        at = search.relaxed
        assert np.allclose(new.cuts @ operation.links(at), old.cuts @ plain.operations[node].links(at))


@pytest.mark.parametrize(("trace", "most"), [(1e-15, 1e9), (1e-9, 1e4)])
def test_a_trace_in_a_strategic_row_asks_for_no_charge(trace, most):
    elements = [
        mh.Element("plant", "continuous", most, values={"cost": 1}),
        mh.Element("permit", "binary", 1, values={"cost": 30}),
        mh.Element("filter", "continuous", 10, values={"cost": 1}, fixed_charge={"cost": 30}),
    ]
    operation = mh.Operation(
        [mh.Activity("made", values={"cost": 1}), mh.Activity("bought", values={"cost": 20})],
        [
            row("==", "demand", activities={"made": 1, "bought": 1}),
            row("<=", 0, activities={"made": 1}, capacity={"plant": -1}),
        ],
    )
    tidy = mh.Problem(mh.tree_from_branching([2]), elements, mh.Scenarios({"demand": [3, 5, 8]}), operation)
    rule = mh.StrategicConstraint(sense="<=", rhs=0, level={"plant": trace, "permit": -1, "filter": -1})
    program = tightening.tightened(compile_problem(tidy.replace(strategy=mh.Strategy([rule]))))
    assert values(program)[0] * program.scale == pytest.approx(mh.solve(tidy, "full").objective, rel=1e-4)
