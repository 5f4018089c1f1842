"""Benders decomposition in whole numbers: solve the master MIP, cut its solutions off, and solve it again.

With few nodes the master is small, and each can have a cost for many groups of its scenarios. Branch and
bound is then far quicker on it than on the full MIP. Every row is a cut, so each solve gives a bound.
"""

from collections.abc import Iterator

import numpy as np

from matheur.benders.aggregation import scenario_groups
from matheur.benders.groups import GroupCuts
from matheur.engine.mip import solve_mip
from matheur.engine.options import NO_SUB_MIPS, SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Floats
from matheur.program.assemble import Assembly, assemble

OPTIONS = {**SMALL_MIP_OPTIONS, **NO_SUB_MIPS}


class Multicut(SearchStrategy):
    name = "multicut"

    def obstacle(self) -> str:
        search = self.search
        if not search.structure.size.integers:
            return "there are no integers"
        if not search.master.nodes:
            return "no node has operation"
        if not search.program.model.integer.any():
            return "the plan has no integers"
        return "the tree is too large" if len(search.master.nodes) > search.tuning.multicut_nodes else ""

    def expected_work(self) -> float:
        search = self.search
        return search.benders.work_of(search.tuning.multicut_iterations)

    def steps(self) -> Iterator[None]:
        search, run, tuning = self.search, self.search.run, self.search.tuning
        if search.relaxed is None:
            yield from search.relaxing()
        if search.relaxed is None or search.master.uncut:
            return
        groups, branches = self._groups(search.relaxed), tuning.master_branches
        while not run.done and not search.master_mip.explicit:
            model, bound, gap = self._model(groups), run.bound, search.master_gap
            answer, found = search.master_mip.solve(model, gap / 2, branches, OPTIONS)
            search.log("bound")
            if run.done or not found:
                return
            cuts = [self._cut_off(groups, values) for values in found[-tuning.master_solutions :]]
            best = model.strategic(found[-1])
            if cuts[-1] < np.inf and search.l_shaped.estimate(best) < run.objective:
                search.try_integers(search.program.model.with_integers(best))
                cuts.append(groups.separate(found[-1], search.fine_tolerance))
            if answer.verdict == "optimal" and not any(cuts) and search.master_gap >= gap:
                return
            if answer.verdict != "optimal" and not search.is_noticeable(run.bound - bound):
                branches *= 2
            yield

    def _cut_off(self, groups: GroupCuts, values: Floats) -> float:
        """Returns the number of new cuts that count, or infinity if the solution is ruled out."""
        search, strategic = self.search, values[: self.search.program.model.width]
        search.l_shaped.cut_off(strategic)
        rise = search.master.separate(strategic)
        search.master.pin(strategic)
        count = groups.separate(values, search.fine_tolerance)
        if np.isinf(rise).any():
            return np.inf
        rise[groups.nodes] = 0  # the model has their groups' cuts alone
        return count + (rise.sum() > search.fine_tolerance * search.l_shaped.size)

    def _groups(self, start: Floats) -> GroupCuts:
        """With the cuts that the pools have near the LP's solution."""
        search, program, tuning = self.search, self.search.program, self.search.tuning
        count, labels = tuning.multicut_groups // len(search.master.nodes), {}
        for node in search.master.nodes:
            block, pool = program.block_of(node), search.master.pools[program.operations[node].block]
            if pool.has_multicuts and not block.targets:
                labels[node] = scenario_groups(block, count, search.run.seed)
        groups, values = GroupCuts(search.master, labels), start
        for _ in range(tuning.multicut_rounds):
            if not groups.separate(values):
                break
            if (found := solve_mip(self._model(groups).relaxed(), search.run.deadline).values) is None:
                break
            values = found
        if len(values) == groups.width:
            groups.keep_near(values, tuning.multicut_slack)
        return groups

    def _model(self, groups: GroupCuts) -> Assembly:
        return assemble(self.search.program, [], groups.model())
