"""Benders decomposition on clustered scenarios: the loop after Cadarso, Escudero and Marín (2018).

Bounds come from the master's LP and MIP, which are relaxations. Plans come from evaluation on every
original scenario. Each round asks more of both. Once cuts give no more, scenarios are written into the
master, which is then the full MIP less its lazy rows. That makes the method exact.
"""

from collections.abc import Iterator
from itertools import count

from matheur.benders.l_shaped import Unbounded
from matheur.engine.effort import cut_round_work, lp_work
from matheur.methods.fix_and_lazy.tactic import SearchStrategy


class Benders(SearchStrategy):
    name = "benders"

    def expected_work(self) -> float:
        linked, tuning = self.search.structure.most_linked[0], self.search.tuning
        return self.work_of(tuning.benders_iterations + linked**tuning.tailing_off)

    def work_of(self, iterations: float) -> float:
        """Of so many iterations on the first clusters, and of one evaluation on all scenarios."""
        search, structure, tuning = self.search, self.search.structure, self.search.tuning
        work = tuning.start_up + lp_work(search.program.model.rows.matrix.nnz)
        for number, block in structure.blocks.items():
            nonzeros, nodes = structure.nonzeros[number], len(structure.nodes[number])
            clusters = min(nodes, tuning.benders.sample) * min(block.scenarios, search.settings.clusters)
            work += (iterations * clusters + nodes * block.scenarios) * tuning.warm_lp * lp_work(nonzeros)
            if block.integer.any() and not search.dives:
                mip = lp_work(nonzeros) + tuning.cut_rounds * cut_round_work(nonzeros)
                work += nodes * block.scenarios * mip
        return work

    def steps(self) -> Iterator[None]:
        search, master_mip = self.search, self.search.master_mip
        try:
            yield from self._rounds()
        except Unbounded:
            master_mip.make_explicit(search.master.nodes)
        # With every scenario explicit, it would only repeat the full MIP.
        while master_mip.is_exact and not search.scheduler.full_mip and not search.run.done:
            if not master_mip.solve_exactly(search.log):
                return
            yield

    def _rounds(self) -> Iterator[None]:
        """A plan that a heuristic or the master proposes is evaluated, cut off and used to de-aggregate."""
        search, run = self.search, self.search.run
        master_mip, tuning = search.master_mip, search.tuning
        for search.round in count():
            if search.round:  # the first round's have gone before all strategies
                search.apply_tactics("start")
            if run.done:
                return
            objective, bound = run.objective, run.bound
            yield from search.relaxing()
            search.apply_tactics("fix")
            run.provisional = run.provisional and run.plan is search.corner
            if run.done or (master_mip.is_exact and search.master.nodes):
                return
            yield
            # The first plan is often good enough for the LP's bound, once a second round has refined that.
            finished = (search.round > 0 or search.incumbent is None or search.is_far) and search.bound()
            idle = finished and not search.is_noticeable(search.gain_since(objective, bound))
            search.idle_rounds = search.idle_rounds + 1 if idle else 0
            search.apply_tactics("bound")
            is_stalled = search.idle_rounds >= tuning.explicit_after
            if is_stalled and not search.scheduler.full_mip:
                master_mip.make_explicit(search.master.nodes)
            if (is_stalled and master_mip.is_exact) or search.idle_rounds >= tuning.give_up_after:
                return
            yield
