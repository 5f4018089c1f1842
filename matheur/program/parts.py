"""The independent parts of a block, such as the passenger groups of a network."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.model.fields import Ints
from matheur.program.block import Block, ScenarioMatrix

# Parts share a cut where a cut for each, in each scenario, would take more numbers than this.
MAX_CUT_ENTRIES = 60_000


@dataclass(frozen=True, eq=False)
class Parts:
    """The part of each row and column. No row has columns of two parts."""

    rows: Ints
    columns: Ints
    cuts: int  # how many cuts a scenario gets; part p adds to cut p modulo this

    @staticmethod
    def whole(block: Block) -> "Parts":
        return Parts(np.zeros(len(block.equality), dtype=np.int64), np.zeros(block.width, dtype=np.int64), 1)

    @staticmethod
    def of(block: Block, max_entries: int = MAX_CUT_ENTRIES) -> "Parts":
        pattern = block.matrix.pattern()
        count, labels = connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]))
        cuts = int(np.clip(max_entries // (block.scenarios * block.links), 1, count))
        rows, columns = np.split(labels.astype(np.int64), [len(block.equality)])
        return Parts(rows, columns, cuts)

    def spread(self, rhs: ScenarioMatrix) -> ScenarioMatrix:
        """The right-hand side with a copy of the links for each cut, so that duals give all cuts at once."""
        if self.cuts == 1:
            return rhs
        (height, links), entries = rhs.shape, rhs.constant.tocoo()
        shift = self.rows % self.cuts * links
        places = entries.row, entries.col + shift[entries.row]
        constant = sparse.csr_array((entries.data, places), shape=(height, self.cuts * links))
        return ScenarioMatrix(constant, rhs.rows, rhs.columns + shift[rhs.rows], rhs.values)
