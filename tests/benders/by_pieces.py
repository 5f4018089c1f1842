"""A method that is the search by pieces alone, so that nothing else can make up for its faults."""

from contextlib import suppress
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

import matheur as mh
from matheur.benders.pieces.oracle import Undecided
from matheur.benders.pieces.search import PieceSearch
from matheur.benders.pieces.settings import PieceSettings
from matheur.program.chains import find_chain

SHORT = PieceSettings(piece_rows=1)
NO_INTERIOR_POINT = replace(SHORT, memory=0)


@dataclass(frozen=True, kw_only=True)
class ByPieces(mh.Method):
    name = "pieces"

    n_jobs: int | None = 1
    pieces: PieceSettings = SHORT

    def search(self, program, run):
        if not program.operations or any(block.integer.any() for block in program.blocks):
            return
        chains = {n: find_chain(program.blocks[n]) for n in program.by_block(program.operations)}
        with threadpool_limits(1), suppress(Undecided):
            for _ in PieceSearch(program, run, chains, settings=self.pieces).steps():
                self.pause(program, run)

    def pause(self, program, run):
        """What happens between two steps."""
