"""The full MIP on the means of a few clusters: a small relaxation that the solver's own cuts can lift.

A cluster's members have one matrix and one cost, so the mean of their operations operates the cluster's mean
at the same cost and with the same outputs (Jensen). That mean need not be whole, so operation is continuous
here. Cuts of Benders decomposition hide the rows from which a MIP solver derives covers; this model has them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from matheur.benders.aggregation import first_clusters
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.engine.options import NO_SUB_MIPS, SMALL_MIP_OPTIONS, options_for
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.program.assemble import assemble
from matheur.program.linear import LinearModel
from matheur.program.program import Program


class ReducedMIP(SearchStrategy):
    """It needs the LP's bound to choose its clusters, and so waits until Benders decomposition has that."""

    name = "reduced-mip"
    step = "fix"
    _clusters = 1  # of a node, in the next model

    def applies(self) -> bool:
        search = self.search
        return (
            bool(search.master.nodes) and search.is_coarse and search.is_far and search.run.plan is not None
        )

    def take_turn(self) -> None:
        self.search.scheduler.admit(self)

    def steps(self) -> Iterator[None]:
        """Take more clusters for as long as that raises the bound."""
        search, run, tuning = self.search, self.search.run, self.search.tuning
        while not run.done and (model := self._next_model()) is not None:
            run.deadline.check()
            lift, before = lift_for(search.program, search.program.operations), run.bound
            hidden = search.lp_bound - solve_lifted(model.relaxed(), lift, run.deadline, {}).bound
            if hidden > tuning.far * search.l_shaped.size:
                continue  # the solver's cuts rarely make up for more
            bound = self._solve_root(model, lift)
            search.log("bound")
            if not search.is_noticeable(bound - before):
                return
            yield

    def _solve_root(self, model: LinearModel, lift: float) -> float:
        """Nearly all its gain is there. Returns its bound."""
        run, goal = self.search.run, self.search.run.goal
        options = {**options_for(model, run.gap), **SMALL_MIP_OPTIONS, **NO_SUB_MIPS}
        options |= {"mip_max_nodes": 1, "random_seed": run.seed}
        return self.search.scheduler.in_turns(
            lambda deadline, tell: solve_lifted(model, lift, deadline, options, watch=tell, goal=goal),
            lambda news: run.claim(news.bound, model),
        ).bound

    def _next_model(self) -> LinearModel | None:
        """None once it would be too near to the full MIP in size."""
        search, program, tuning = self.search, self.search.program, self.search.tuning
        reduced = _reduced(program, self._clusters, search.run.seed)
        size = sum(map(reduced.operation_size, reduced.operations))
        if size * tuning.reduced_growth > search.master_mip.operation_size or size > tuning.reduced_columns:
            return None
        self._clusters *= tuning.reduced_growth
        return assemble(reduced).plain()


def _reduced(program: Program, clusters: int, seed: int) -> Program:
    means = (block.means(first_clusters(block, clusters, "kmeans", seed)) for block in program.blocks)
    return replace(program, blocks=[replace(own, integer=np.zeros_like(own.integer)) for own in means])
