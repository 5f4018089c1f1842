"""Find a good design where the LP is too weak to point at one: the first step of kernel search.

The kernel holds the 0-1 decisions that the whole LP uses, and those that the MIP of a single scenario does.
The full MIP with all others held at 0 is small, and its solutions are plans. Its bound says nothing of
the program, and is not used. After Angelelli, Mansini and Speranza (2010), who choose it by the LP alone.
"""

from dataclasses import replace

import numpy as np

from matheur.engine.checked_mip import solve_here
from matheur.engine.highs import Answer
from matheur.engine.lifting import lift_for, lifted, solve_lifted
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.methods.full import offer_solution
from matheur.model.fields import Flags, Ints
from matheur.program.assemble import assemble
from matheur.program.linear import LinearModel
from matheur.program.program import Program, unclustered
from matheur.runtime.deadline import Deadline

USED = 1e-6
SAMPLE_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_rel_gap": 0.03, "mip_max_nodes": 1}
KERNEL_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_max_nodes": 200}


class KernelSearch(Heuristic):
    """Goes before the full MIP, whose own heuristics are slow on many scenarios."""

    name = "kernel-search"
    step = "full"

    def applies(self) -> bool:
        """To a design without a fair plan, unless the full MIP is so small that it needs no help."""
        search, structure = self.search, self.search.structure
        return (
            search.settings.fix
            and (search.incumbent is None or search.open_gap >= search.tuning.weak_lp)
            and FullMIP(search).expected_work() > search.tuning.kernel_from
            and any(
                block.scenarios >= search.tuning.kernel_from_scenarios for block in structure.blocks.values()
            )
            and all(map(structure.has_binary_links, structure.linked))
        )

    def apply(self) -> None:
        program, run = self.search.program, self.search.run
        model, strategic = assemble(program), program.model
        tuning = self.search.tuning
        deadline = run.deadline.share(tuning.kernel_time)
        lift = lift_for(program, program.operations)
        relaxed = solve_lifted(model.relaxed(), lift, deadline, {})
        if relaxed.values is None:
            return
        switches = np.flatnonzero(strategic.integer & (strategic.lower == 0) & (strategic.upper == 1))
        levels = relaxed.values[switches]
        kernel = levels > USED
        if model.cost[switches] @ (kernel - levels) <= tuning.weak_lp * abs(relaxed.objective):
            return
        options = {**KERNEL_OPTIONS, "mip_rel_gap": run.gap / 2, "random_seed": run.seed}
        rounded_up = model.fixed(switches, kernel.astype(float))  # a plan at once, where no budget forbids it
        offer_solution(model, solve_lifted(rounded_up, lift, deadline, options), run)
        run.clusters = unclustered(program)
        run.log("fix", fixings=len(switches))
        singles = _single_scenarios(program, tuning.kernel_scenarios)
        samples = [(lifted(own, lift), switches, deadline) for own in singles]
        kernel |= np.any(run.workers.map(_used, samples), axis=0)
        left_out = switches[~kernel]

        def offer(news: Answer) -> None:
            if offer_solution(model, news, run):
                run.log("fix", fixings=len(left_out))

        restricted = model.fixed(left_out, np.zeros(len(left_out)))
        offer(solve_lifted(restricted, lift, deadline, options, watch=offer))


def _single_scenarios(program: Program, most: int) -> list[LinearModel]:
    """The program with one scenario at each node, for scenarios that are spread over the list."""
    count = min(most, max(block.scenarios for block in program.blocks))
    models = []
    for sample in range(count):
        blocks = [
            replace(block.subset(np.array([sample * block.scenarios // count])), probabilities=np.ones(1))
            for block in program.blocks
        ]
        models.append(assemble(replace(program, blocks=blocks)).plain())
    return models


def _used(model: LinearModel, switches: Ints, deadline: Deadline) -> Flags:
    values = solve_here(model, deadline, SAMPLE_OPTIONS).values
    return np.zeros(len(switches), dtype=bool) if values is None else values[switches] > 0.5
