"""A long chain of periods, such as the hours of a year, is cut in time."""

from contextlib import suppress
from functools import cached_property
from typing import ClassVar

import numpy as np

from matheur.benders.pieces.oracle import Undecided
from matheur.benders.pieces.search import PieceSearch
from matheur.methods.fix_and_lazy.tactic import Tactic
from matheur.program.chains import Chain, find_chain


class LongChains(Tactic):
    """Solves the program by its pieces. Where that stalls, the loop goes on from its plan and its bound."""

    step = "start"
    rests = False
    min_columns: ClassVar[int] = 12_000  # in one scenario; a smaller LP is quickly solved whole
    min_length: ClassVar[int] = 72  # time steps, about; days and weekends are better left whole

    @cached_property
    def _chains(self) -> dict[int, Chain]:
        program = self.search.program
        return {number: find_chain(program.blocks[number]) for number in program.by_block(program.operations)}

    def applies(self) -> bool:
        program = self.search.program
        if self.search.round or not program.operations or any(b.integer.any() for b in program.blocks):
            return False
        if max(block.width for block in program.blocks) < self.min_columns:
            return False
        chains = self._chains.values()
        if max(chain.level.max(initial=0) + 1 for chain in chains) >= self.min_length:
            return max(chain.length for chain in chains) >= self.min_length
        # Steps that nothing joins look like the commodities of a 0-1 network, which have other tactics.
        linked = np.concatenate([np.unique(own.link_matrix.indices) for own in program.operations.values()])
        is_network = 2 * program.model.integer[linked].sum() > len(linked)
        return not is_network and all(chain.length >= self.min_length for chain in chains)

    def apply(self) -> None:
        search = self.search
        with suppress(Undecided):
            PieceSearch(search.program, search.run, self._chains).solve()
