"""Cut a block into pieces that meet only in *linking variables*, by variable splitting.

A column that rows of several pieces share, such as a stock at a cut, gets a copy in each, and every copy
equals one linking variable. A row that spans the pieces, such as a yearly cap or a target, gets one for each
piece's share of it. Given the block's links and these variables, the pieces are independent. With the
linking constraints of `Partition.rows` they say exactly what the block says.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Floats, Ints
from matheur.program.block import Block, ScenarioMatrix, indicator, one_below_another
from matheur.program.chains import Chain
from matheur.program.linear import Rows


@dataclass(frozen=True, eq=False)
class Piece:
    """A block without targets, whose links are the whole block's and then its own linking variables.

    Its rows are `rows` of the whole block, and then one for each of these: first stocks, then shares.
    """

    block: Block
    rows: Ints
    columns: Ints
    linking: Ints


@dataclass(frozen=True, eq=False)
class Partition:
    """A block's pieces. Its linking variables are numbered from the stocks on to the shares.

    Attributes
    ----------
    stocks : ndarray
        The block's column for each of the first linking variables.
    spanning : ndarray
        The block's rows that are shared out. Its targets are too, and count on after them.
    share_of : ndarray
        For each further one, which of those it is a share of.
    stock_bounds : ndarray
        The block's rows that bound a stock.
    """

    block: Block
    pieces: Sequence[Piece]
    stocks: Ints
    spanning: Ints
    share_of: Ints
    stock_bounds: Ints

    @property
    def linking_count(self) -> int:
        return len(self.stocks) + len(self.share_of)

    def linking_at(self, operation: Floats) -> Floats:
        """The linking variables (scenario x variable) that an operation (scenario x column) has."""
        linking = np.zeros((len(operation), self.linking_count))
        for piece in self.pieces:
            forms = piece.block.matrix[len(piece.rows) + np.arange(len(piece.linking))]
            linking[:, piece.linking] = forms.times(operation[:, piece.columns])
        return linking

    def rows(self) -> Rows:
        """The linking constraints, on the columns: links, and then scenario x linking variable."""
        block, count = self.block, self.block.scenarios
        own = np.append(self.stock_bounds, self.spanning)
        sums = indicator(self.share_of, len(self.spanning) + block.targets)
        shares = sparse.hstack([sparse.csr_array((sums.shape[0], len(self.stocks))), sums], format="csr")
        bounds = block.matrix.constant[self.stock_bounds][:, self.stocks]
        bounds.resize((len(self.stock_bounds), self.linking_count))
        each = sparse.kron(sparse.eye_array(count), sparse.vstack([bounds, shares[: len(self.spanning)]]))
        expected = sparse.kron(block.probabilities[None], shares[len(self.spanning) :])
        targets = sparse.eye_array(block.targets, block.links, k=block.links - block.targets)
        sides = block.rhs[own].stacked(len(own), 0)
        matrix = sparse.block_array([[-sides, each], [targets, expected]], format="csr")
        matrix.eliminate_zeros()
        equal = np.append(np.tile(block.equality[own], count), block.exact_target)
        return Rows(matrix, np.zeros(len(equal)), np.where(equal, 0.0, np.inf))


def uncut_block(block: Block) -> Partition:
    """The block as one piece, in its own order. Only the targets get linking variables."""
    count, links, none = block.targets, block.links + block.targets, np.empty(0, dtype=np.int64)
    shares = ScenarioMatrix.certain(sparse.eye_array(count, links, k=block.links), block.scenarios)
    part = Block(
        block.probabilities,
        one_below_another([block.matrix, _negated_targets(block)]) if count else block.matrix,
        one_below_another([_moved(block.rhs, links, np.asarray), shares]) if count else block.rhs,
        np.append(block.equality, block.exact_target),
        block.outputs[np.zeros(1, dtype=np.int64)],
        np.zeros(0, dtype=bool),
        block.integer,
    )
    piece = Piece(part, np.arange(len(block.equality)), np.arange(block.width), np.arange(count))
    return Partition(block, [piece], none, none, np.arange(count), none)


def cut_block(block: Block, chain: Chain, count: int) -> Partition:
    """Cut a block's chain into about `count` pieces.

    Parameters
    ----------
    block : Block
    chain : Chain
        What `find_chain` has found in it.
    count : int
        With 1, only the targets get linking variables.

    Returns
    -------
    Partition
    """
    pattern = sparse.csr_array(block.matrix.pattern() > 0)
    entries, piece_of = np.diff(pattern.indptr), np.full(len(block.equality), -1)
    piece_of[chain.rows] = chain.cut(count) if count > 1 else 0
    count = max(1, int(piece_of.max(initial=0)) + 1)
    spanning = np.flatnonzero(chain.spanning & (count > 1))
    piece_of[chain.spanning & (count == 1)] = 0
    piece_of[(entries == 0) & (np.diff(block.rhs.pattern().indptr) > 0)] = 0
    rows_of = indicator(1 + piece_of, 1 + count)[1:]
    uses = rows_of @ pattern
    copies = np.bincount(uses.indices, minlength=block.width)
    uses = sparse.csr_array(
        uses + indicator(np.zeros(block.width, dtype=np.int64), count, 1.0 * (copies == 0))
    )
    uses.eliminate_zeros()
    uses.sort_indices()
    home = np.zeros(block.width, dtype=np.int64)  # the piece that pays for a column: the last with a copy
    home[uses.indices] = np.repeat(np.arange(count), np.diff(uses.indptr))
    stocks = np.flatnonzero(copies > 1)

    single = np.flatnonzero(entries == 1)
    bounded = pattern.indices[pattern.indptr[single]]
    certain = ~np.isin(single, block.matrix.rows)
    bounds_of = indicator(bounded, block.width)
    shared = _transposed(one_below_another([block.matrix[spanning], _negated_targets(block)]))
    costs = _transposed(block.outputs[np.zeros(1, dtype=np.int64)])
    equal = np.append(block.equality[spanning], block.exact_target)

    pieces: list[Piece] = []
    share_of: list[int] = []
    for number in range(count):
        columns = uses.indices[uses.indptr[number] : uses.indptr[number + 1]].astype(np.int64)
        owned, tied = columns[home[columns] == number], columns[copies[columns] > 1]
        limits = bounds_of[columns].indices
        limits = limits[certain[limits] | (home[bounded[limits]] == number)]
        rows = np.append(rows_of[[number]].indices, single[limits]).astype(np.int64)
        shares = _transposed(shared[owned])
        present = np.flatnonzero(np.diff(shares.pattern().indptr))
        linking = np.append(
            np.searchsorted(stocks, tied), len(stocks) + len(share_of) + np.arange(len(present))
        )
        share_of += present.tolist()
        at, width = np.searchsorted(columns, owned), len(columns)
        ties = sparse.eye_array(width, format="csr")[np.searchsorted(columns, tied)]
        own, links = block.matrix[rows], block.links + len(linking)
        left = [
            _moved(own, width, columns.searchsorted),
            ScenarioMatrix.certain(ties, block.scenarios),
            _moved(shares[present], width, at.take),
        ]
        right = [
            _moved(block.rhs[rows], links, np.asarray),
            ScenarioMatrix.certain(sparse.eye_array(len(linking), links, k=block.links), block.scenarios),
        ]
        part = Block(
            block.probabilities,
            one_below_another(left),
            one_below_another(right),
            np.concatenate([block.equality[rows], np.ones(len(tied), dtype=bool), equal[present]]),
            _moved(_transposed(costs[owned]), width, at.take),
            np.zeros(0, dtype=bool),
            block.integer[columns],
        )
        pieces.append(Piece(part, rows, columns, linking))
    stock_bounds = single[certain & (copies[bounded] > 1)]
    return Partition(block, pieces, stocks, spanning, np.array(share_of, dtype=np.int64), stock_bounds)


def _negated_targets(block: Block) -> ScenarioMatrix:
    targets = block.outputs[1 + np.arange(block.targets)]
    return replace(targets, constant=-targets.constant, values=-targets.values)


def _transposed(matrix: ScenarioMatrix) -> ScenarioMatrix:
    return ScenarioMatrix(matrix.constant.T.tocsr(), matrix.columns, matrix.rows, matrix.values)


def _moved(matrix: ScenarioMatrix, width: int, new_column: Callable[..., Ints]) -> ScenarioMatrix:
    old = matrix.constant
    constant = sparse.csr_array((old.data, new_column(old.indices), old.indptr), shape=(old.shape[0], width))
    return replace(matrix, constant=constant, columns=new_column(matrix.columns))
