"""Caps on flows raise the LP of a network design, and cut off no best plan."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.l_shaped import LShaped
from matheur.benders.oracle import Oracle
from matheur.extend import Deadline, Run, assemble, solve_mip
from matheur.program import tightening
from matheur.program.compile import compile_problem
from tests.numerics.families import TWISTS, network
from tests.numerics.restated import follow


def values(program):
    """Of its LP and its MIP."""
    model = assemble(program)
    return [solve_mip(own, Deadline(), {"mip_rel_gap": 0}).objective for own in (model.relaxed(), model)]


@pytest.mark.parametrize("twists", [(), ("at least",), ("ECSD",)], ids=str)
def test_each_good_gets_its_strong_linking_rows(twists):
    program = compile_problem(network(1, twists))
    (weak, optimum), (strong, same) = values(program), values(tightening.tightened(program))
    assert same == pytest.approx(optimum) and optimum - strong < (optimum - weak) / 2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("twist", TWISTS)
def test_the_optimum_stays_where_cycles_pay_or_flow_is_lost(twist, seed):
    program = compile_problem(network(seed, [twist], branching=()))
    assert values(tightening.tightened(program))[1] == pytest.approx(values(program)[1])


def test_a_checkpoint_s_cuts_from_before_the_caps_are_kept():
    problem = network(1, ["ECSD"])
    plain, run = compile_problem(problem), Run(0.01)
    search = mh.FixAndLazy().new_search(plain, run)
    search.relax()
    capped = tightening.tightened(plain)
    resumed = LShaped(capped, Run(0.01), Oracle(capped.blocks, run.workers))
    resumed.restore(search.l_shaped.state())
    for node, operation in capped.operations.items():
        old, new = search.l_shaped.oracle.pools[operation.block], resumed.oracle.pools[operation.block]
        assert new.cuts.shape[1] > old.cuts.shape[1] and len(old.cuts)
        at = search.relaxed
        assert np.allclose(new.cuts @ operation.links(at), old.cuts @ plain.operations[node].links(at))


def test_a_trace_times_a_cap_that_stands_for_none_shuts_no_flow_off():
    assert not follow("flows", 200051)[1]
