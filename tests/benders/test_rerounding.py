"""A fixing that the whole LP shows to be poor is mended by single moves."""

import numpy as np
import pytest

import matheur as mh
from matheur.benders.rerounding import rerounded
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.program.compile import compile_problem
from matheur.runtime.run import Run


@pytest.mark.parametrize(("price", "best"), [(30, 2), (1.5, 1)])
@pytest.mark.parametrize("rounded", [1, 2])
def test_a_unit_is_added_or_dropped_where_that_pays(price, best, rounded):
    """Units of 10 cost 10, and demand is 14. The second unit saves buying 4."""
    plant = mh.Element("plant", "binary", 10, units=3, values={"cost": 10})
    activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": price})]
    balance = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs=14)
    problem = mh.Problem(mh.tree_from_branching([]), [plant], None, mh.Operation(activities, [balance]))
    program = compile_problem(problem)
    l_shaped, model = FixAndLazy().new_search(program, Run(1e-6)).l_shaped, program.model
    relaxed = l_shaped.converge(1e-7).values
    assert relaxed[model.integer] == pytest.approx([1.4])

    fixed = model.fixed(model.integer, np.array([rounded]))
    mended = rerounded(l_shaped, fixed, l_shaped.converge(1e-7, fixed).objective, relaxed, 1e-4)
    assert mended.lower[model.integer].tolist() == mended.upper[model.integer].tolist() == [best]
