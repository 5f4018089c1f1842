"""Find a good design where the LP is too weak to point at one: the first step of kernel search.

The kernel holds the 0-1 decisions that the whole LP uses, and those that the MIP of a single scenario does.
The full MIP with all others held at 0 is small, and its solutions are plans. Its bound says nothing of
the program, and is not used. After Angelelli, Mansini and Speranza (2010), who choose it by the LP alone.
"""

from dataclasses import replace

import numpy as np

from matheur.engine.checked_mip import solve_here
from matheur.engine.lifting import lift_for, lifted, solve_lifted
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.methods.fix_and_lazy.tactics.full_mip import MAX_NONZEROS, FullMIPTactic, has_many_switches
from matheur.methods.full import offer_solution
from matheur.model.fields import Flags, Ints
from matheur.program.assemble import assemble
from matheur.program.linear import LinearModel
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline

WEAK = 0.25  # of the LP's value: where rounding up costs less, the solver finds good plans by itself
SAMPLES = 20  # scenarios; later ones add few decisions
USED = 1e-6
SAMPLE_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_rel_gap": 0.03, "mip_max_nodes": 1}
KERNEL_OPTIONS = {**SMALL_MIP_OPTIONS, "mip_max_nodes": 200}
TIME_SHARE = 0.5  # of a time limit, at most: the rest is for the bound


class KernelSearch(FullMIPTactic):
    """Goes before the full MIP, whose own heuristics are slow on many scenarios."""

    def applies(self) -> bool:
        search, program = self.search, self.search.program
        return (
            search.round == 0
            and search.settings.fix
            and super().applies()
            and self.size.nonzeros <= MAX_NONZEROS
            and any(program.block_of(node).scenarios > 1 for node in program.operations)
            and has_many_switches(program)
        )

    def apply(self) -> None:
        program, run = self.search.program, self.search.run
        model, strategic = assemble(program), program.model
        deadline = run.deadline.share(TIME_SHARE)
        lift = lift_for(program, program.operations)
        relaxed = solve_lifted(model.relaxed(), lift, deadline, {})
        if relaxed.values is None:
            return
        switches = np.flatnonzero(strategic.integer & (strategic.lower == 0) & (strategic.upper == 1))
        levels = relaxed.values[switches]
        kernel = levels > USED
        if model.cost[switches] @ (kernel - levels) <= WEAK * abs(relaxed.objective):
            return
        options = {**KERNEL_OPTIONS, "mip_rel_gap": run.gap / 2, "random_seed": run.seed}
        rounded_up = model.fixed(switches, kernel.astype(float))  # a plan at once, where no budget forbids it
        offer_solution(model, solve_lifted(rounded_up, lift, deadline, options), run)
        run.clusters = {node: np.arange(program.block_of(node).scenarios) for node in program.operations}
        run.log("fix", fixings=len(switches))
        samples = [(lifted(own, lift), switches, deadline) for own in _single_scenarios(program)]
        kernel |= np.any(run.workers.map(_used, samples), axis=0)
        left_out = switches[~kernel]
        answer = solve_lifted(model.fixed(left_out, np.zeros(len(left_out))), lift, deadline, options)
        offer_solution(model, answer, run)
        run.log("fix", fixings=len(left_out))


def _single_scenarios(program: Program) -> list[LinearModel]:
    """The program with one scenario at each node, for scenarios that are spread over the list."""
    count = min(SAMPLES, max(block.scenarios for block in program.blocks))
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
