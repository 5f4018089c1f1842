"""Give the full MIP a turn wherever it is likely to be quicker than decomposition.

A turn starts from the best plan, and its plans and bounds go to the same run. It is measured in the
solver's polls and dealt by size and by progress, never by the clock, so one seed gives one result.
"""

from typing import TYPE_CHECKING

import numpy as np

from matheur import limits
from matheur.engine.highs import MAX_POLLS
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.methods.full import solve_full_mip
from matheur.program.program import Program
from matheur.program.summary import summarize

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

MAX_NONZEROS = 300_000  # beyond these, the root alone takes longer than most whole searches
FIRST_POLLS = 100  # of a tiny model's first turn, which then takes about a second
DEAR_POLLS = 10_000  # nonzeros; past these, a poll's cost grows about with their square
MIN_POLLS = 20  # a shorter turn ends within the root's cuts
GROWTH = 8  # from turn to turn: each starts its tree anew, so all earlier ones must cost little
PROGRESS = 0.5  # of the gap that is still to be closed; a round that leaves more is slow
MANY_SWITCHES = 100  # 0-1 columns under one operation; cuts on so many take thousands of iterations


class FullMIPTactic(Tactic):
    """One that needs all scenarios in one model."""

    step = "start"
    rests = False

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        self.size = summarize(search.program)

    def applies(self) -> bool:
        return self.search.settings.full_mip and self.size.full_mip_bytes <= limits.FULL_MIP_MEMORY.value

    def solve(self, polls: float = np.inf) -> None:
        program, run = self.search.program, self.search.run
        run.clusters = {node: np.arange(program.block_of(node).scenarios) for node in program.operations}
        solve_full_mip(program, run, {MAX_POLLS: polls}, "full")
        run.deadline.check()


class FullMIPTurns(FullMIPTactic):
    """A short turn first of all, and a longer one after each slow round, where the model is small enough."""

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        self._polls = FIRST_POLLS / (1 + self.size.nonzeros / DEAR_POLLS) ** 2
        self._left = np.inf  # of the gap, as the last round began

    def applies(self) -> bool:
        is_small_mip = self.size.nonzeros <= MAX_NONZEROS and self.size.integers > 0
        return super().applies() and is_small_mip and not has_many_switches(self.search.program)

    def apply(self) -> None:
        run = self.search.run
        if self.search.round == 0 or not run.goal - run.bound < PROGRESS * self._left:
            if self._polls >= MIN_POLLS:
                self.solve(self._polls)
            self._polls *= GROWTH
        self._left = run.goal - run.bound


class FullMIPAlone(FullMIPTactic):
    """One turn without a limit, where decomposition has nothing to offer."""

    def applies(self) -> bool:
        return self.search.round == 0 and super().applies()

    def apply(self) -> None:
        program, is_small = self.search.program, self.size.nonzeros <= MAX_NONZEROS
        is_strategic = self.size.variables <= 2 * program.model.width
        if self.size.integers == 0:
            is_better = is_small or is_strategic
        else:  # on a large tree, relax-and-fix finds plans that the solver does not
            is_better = is_small and (is_strategic or has_many_switches(program))
        if is_better:
            self.solve()


def has_many_switches(program: Program) -> bool:
    """Whether each operation sees many 0-1 columns, and more than it has scenarios to cluster."""
    binary = program.model.integer & (program.model.upper <= 1)
    return all(
        binary[np.unique(own.link_matrix.indices)].sum()
        >= max(MANY_SWITCHES, program.block_of(node).scenarios)
        for node, own in program.operations.items()
    )
