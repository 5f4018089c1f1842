"""Plan for a few scenarios written out in full, and add those that the plan cannot operate.

Where few plans can be operated at all, feasibility cuts close in on them slowly. One scenario in the model
stands for all of its cuts. The other scenarios' costs are left out, so this proves nothing.
"""

from dataclasses import replace

import numpy as np

from matheur.benders.evaluation import evaluate
from matheur.benders.oracle import Oracle
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.heuristics.corners import OPTIONS, Corners
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.program.assemble import assemble
from matheur.program.block import Block


class Samples(Heuristic):
    name = "samples"
    step = "late"

    def applies(self) -> bool:
        """Where the corners have failed. Targets are on expectations, of which a sample says little."""
        search, blocks = self.search, self.search.structure.blocks.values()
        is_sampled = any(b.scenarios > 1 for b in blocks) and not any(b.targets for b in blocks)
        return search.settings.fix and search.run.plan is None and is_sampled

    def expected_work(self) -> float:
        return Corners(self.search).expected_work()

    def apply(self) -> None:
        search, program, run, tuning = self.search, self.search.program, self.search.run, self.search.tuning
        oracle = Oracle(program.blocks, run.workers, multicut_bytes=0, settings=tuning.benders)
        options = replace(search.l_shaped.options, dives=True, explains=False)
        samples = [{int(block.probabilities.argmax())} for block in program.blocks]
        most = min(tuning.sample_share * search.master_mip.operation_size, search.master_mip.capacity)
        while True:
            reduced = replace(program, blocks=list(map(_sampled, program.blocks, samples)))
            if sum(map(reduced.operation_size, program.operations)) > most:
                return
            model, lift = assemble(reduced), lift_for(program, program.operations)
            try:
                if (values := solve_lifted(model, lift, run.deadline, OPTIONS).values) is None:
                    return
                found = evaluate(program, oracle, program.model.cleaned(model.strategic(values)), options)
            except SolverError:  # the search can do without this plan
                return
            if found.plan is not None and run.offer(found.plan):
                run.log("evaluate")
            before = sum(map(len, samples))
            for node, solution in found.solutions.items():
                samples[number := program.operations[node].block].update(
                    solution.inoperable[: tuning.sample_step]
                )
                search.master.pools[number].add([solution])  # it may be long before the search has such a cut
            if sum(map(len, samples)) == before:
                return


def _sampled(block: Block, scenarios: set[int]) -> Block:
    subset = block.subset(np.array(sorted(scenarios)))
    return replace(subset, probabilities=subset.probabilities / subset.probabilities.sum())
