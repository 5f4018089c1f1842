"""Reduced costs of a program whose integers are fixed or relaxed, found by Benders decomposition.

Once the cuts have converged, the master LP has the optimum of the whole LP, and its duals extend to duals of
the whole: each cut is a dual solution of operation, and the master's duals mix them.
"""

import numpy as np

from matheur.benders.l_shaped import Unbounded
from matheur.benders.oracle import Oracle
from matheur.methods.fix_and_lazy.search import Search
from matheur.model.fields import Floats
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Run
from matheur.runtime.workers import Workers

CLUSTER_GAP = 1e-3  # converging on clusters first settles stocks and risk budgets cheaply


def reduced_costs(program: Program, precision: float, n_jobs: int | None) -> Floats | None:
    """Of the strategic columns, at a relative gap of `precision`. None if the LP has no optimum."""
    run = Run(precision, Deadline(), Workers(n_jobs))
    try:
        oracle = Oracle(program.blocks, run.workers)
        l_shaped = Search(program, run, (), None, oracle).l_shaped
        l_shaped.converge(CLUSTER_GAP)
        oracle.labels.update({b: np.arange(block.scenarios) for b, block in enumerate(program.blocks)})
        l_shaped.sample = len(program.parent)
        l_shaped.converge(precision)
        return None if l_shaped.master.solve_lp(run.deadline).values is None else l_shaped.master.duals()[1]
    except Unbounded:
        return None
    finally:
        run.workers.close()
