"""Benders decomposition in whole numbers: solve the master MIP, cut its solutions off, and solve it again.

With few nodes the master is small, and each can have a cost for many groups of its scenarios. Branch and
bound is then far quicker on it than on the full MIP. Every row is a cut, so each solve gives a bound.
"""

from collections.abc import Iterator

import numpy as np

from matheur.benders.groups import GroupMaster
from matheur.engine.options import NO_SUB_MIPS, SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Floats
from matheur.program.assemble import assemble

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
            groups.catch_up()
            groups.violation = search.fine_tolerance
            model, bound, gap = assemble(search.program, [], groups.model()), run.bound, search.master_gap
            answer, found = search.master_mip.solve(model, gap / 2, branches, OPTIONS)
            search.log("bound")
            if run.done or not found:
                return
            cuts = [self._cut_off(groups, values) for values in found[-tuning.master_solutions :]]
            best = model.strategic(found[-1])
            if cuts[-1] < np.inf and search.l_shaped.estimate(best) < run.objective:
                search.try_integers(search.program.model.with_integers(best))
                cuts.append(self._separated(groups, found[-1]))
            if answer.verdict == "optimal" and not any(cuts) and search.master_gap >= gap:
                return
            if answer.verdict != "optimal" and not search.is_noticeable(run.bound - bound):
                branches *= 2
            yield

    def _cut_off(self, groups: GroupMaster, values: Floats) -> float:
        search, strategic = self.search, values[: self.search.program.model.width]
        search.l_shaped.cut_off(strategic)
        search.master.separate(strategic)  # the master MIP of Benders decomposition would come here too
        search.master.pin(strategic)
        return self._separated(groups, values)

    def _separated(self, groups: GroupMaster, values: Floats) -> float:
        """By how much new cuts raise the solution, if that counts: infinitely where they rule it out."""
        rise = groups.separate(values).sum()
        return rise if rise > groups.violation * self.search.l_shaped.size / 4 else 0.0

    def _groups(self, start: Floats) -> GroupMaster:
        """With the cuts that the pools have near the LP's solution."""
        search, tuning = self.search, self.search.tuning
        groups = GroupMaster(search.master, tuning.groups, start, search.run.seed)
        if (values := search.l_shaped.on(groups).solve_lp(rounds=tuning.multicut_rounds).values) is not None:
            groups.keep_near(values, tuning.multicut_slack)
        return groups
