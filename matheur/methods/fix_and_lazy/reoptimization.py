"""Solve one restriction of a program after another, each from the cuts of all before it.

A cut is a statement about a block alone. So it holds under any strategic rows, fixings, weights and tree.
"""

from dataclasses import dataclass, field

import numpy as np

from matheur.benders.cuts import CutPool
from matheur.benders.diving import Order, dive
from matheur.benders.oracle import Oracle
from matheur.methods.fix_and_lazy import FixAndLazy
from matheur.methods.fix_and_lazy.plugins import PLUGINS
from matheur.methods.fix_and_lazy.search import Search, Settings
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.model.fields import Ints
from matheur.program.program import Program
from matheur.program.tightening import tightened
from matheur.runtime.run import Run

DIVES = 4  # each needs an evaluation; after so many, the usual search does better
POOL_ROUNDS = 30  # the master starts empty, and all that it needs is in the pools
UP_FROM = 0.1  # an LP sets a step's 0-1 column as low as it may, so even a small fraction is a wish to build


class KnownCuts(Heuristic):
    """Bound and dive on the cuts that there are. Each plan's evaluation adds those that were missing."""

    name = "known-cuts"
    step = "start"

    def applies(self) -> bool:
        return self.search.round == 0 and all(len(pool.cuts) for pool in self.search.master.pools)

    def apply(self) -> None:
        search, run, l_shaped = self.search, self.search.run, self.search.l_shaped
        program, model, tolerance = search.program, search.program.model, search.fine_tolerance
        order = Order(np.append(program.depth, -1)[program.column_node], np.zeros(model.width), UP_FROM)
        for _ in range(DIVES):
            relaxed = l_shaped.solve_lp(rounds=POOL_ROUNDS, tolerance=tolerance)
            run.prove(relaxed.bound, certified=search.master.is_certified)
            if run.done or relaxed.values is None:
                return
            l_shaped.size = max(abs(relaxed.objective), 1e-3)
            if (values := dive(l_shaped, model, order, tolerance, run.objective, cuts=False).values) is None:
                return
            search.evaluate(model.cleaned(values))
            if run.done:
                return


@dataclass(eq=False)
class Memory:
    """What searches have learnt of each block, by its digest."""

    pools: dict[str, CutPool] = field(default_factory=dict)
    clusters: dict[str, Ints] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Reoptimization(FixAndLazy):
    """Fix-and-lazy that keeps its cuts and clusters for the next program. Its copies share them."""

    memory: Memory = field(default_factory=Memory, repr=False)

    def search(self, program: Program, run: Run) -> None:
        program, memory = tightened(program), self.memory
        oracle = Oracle(program.blocks, run.workers, settings=self.tuning.benders)
        digests = [block.digest for block in program.blocks]
        oracle.pools = list(map(memory.pools.setdefault, digests, oracle.pools))
        oracle.labels = {k: memory.clusters[own] for k, own in enumerate(digests) if own in memory.clusters}
        try:
            Search(
                program, run, (KnownCuts, *PLUGINS), Settings(full_mip=True, tuning=self.tuning), oracle
            ).solve()
        finally:
            memory.clusters |= {digests[number]: labels for number, labels in oracle.labels.items()}
