"""Where a node has hundreds of capacities, an interior-point method on all scenarios at once leads.

Cuts learn such a cost slowly, about one direction at a time, and each round solves every scenario anew.
The interior-point method needs a few dozen steps however many capacities there are, and each of its steps
falls apart by scenario. Its duals become checked cuts, so the bound is still the master's.
"""

from contextlib import suppress
from functools import cached_property
from typing import ClassVar

import numpy as np

from matheur.benders.pieces.oracle import Undecided
from matheur.benders.pieces.search import PieceSearch
from matheur.benders.pieces.whole_lp import interior_point_work
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.program.chains import Chain, find_chain


class ManyCapacities(Tactic):
    """Where it stalls, the loop goes on from its plan and its bound."""

    step = "start"
    rests = False
    min_capacities: ClassVar[int] = 60  # continuous ones, at one node
    min_columns: ClassVar[int] = 2500  # in one scenario; the simplex method is quick on fewer

    @cached_property
    def _chains(self) -> dict[int, Chain]:
        program = self.search.program
        return {number: find_chain(program.blocks[number]) for number in program.by_block(program.operations)}

    def applies(self) -> bool:
        program = self.search.program
        if self.search.run.history or not program.operations or any(b.integer.any() for b in program.blocks):
            return False
        linked = (np.unique(operation.link_matrix.indices) for operation in program.operations.values())
        capacities = max(int((~program.model.integer[columns]).sum()) for columns in linked)
        return (
            capacities >= self.min_capacities
            and max(block.width for block in program.blocks) >= self.min_columns
            and interior_point_work(program, self._chains) < np.inf
        )

    def apply(self) -> None:
        search = self.search
        with suppress(Undecided):
            PieceSearch(search.program, search.run, self._chains, dict.fromkeys(self._chains, 1)).solve()
