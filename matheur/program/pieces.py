"""Cut a block into pieces that meet only at *ports*.

A column that rows of several pieces share, such as a stock at a cut, gets a copy in each, and every copy
equals one port. A row that spans the pieces, such as a yearly cap or a target, gets a port for each piece's
share of it. Given the links and the ports, the pieces are independent, and with the rows `Cutting.rows`
on the ports they say exactly what the block says.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix, indicator
from matheur.program.chains import Chain
from matheur.program.linear import Rows


@dataclass(frozen=True, eq=False)
class Piece:
    """A block without targets, whose links are the whole block's and then its own ports.

    Its rows are `rows` of the whole block, and then one for each port: first the stocks, then the shares.
    """

    block: Block
    rows: Ints
    columns: Ints
    ports: Ints


@dataclass(frozen=True, eq=False)
class Cutting:
    """A block's pieces. Its ports are numbered from the stocks on to the shares.

    Attributes
    ----------
    stocks : ndarray
        The block's column for each of the first ports.
    spanning : ndarray
        The block's rows that are shared out. Its targets are too, and count on after them.
    share_of : ndarray
        For each further port, which of those it is a share of.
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
    def ports(self) -> int:
        return len(self.stocks) + len(self.share_of)

    def ports_at(self, operation: Floats) -> Floats:
        """The ports (scenario x port) that an operation (scenario x column) has."""
        ports = np.zeros((len(operation), self.ports))
        for piece in self.pieces:
            forms = _RowPicker(piece.block.matrix)(len(piece.rows) + np.arange(len(piece.ports)))
            ports[:, piece.ports] = forms.times(operation[:, piece.columns])
        return ports

    def rows(self) -> Rows:
        """What ties the ports together, on the columns: links, and then scenario x port."""
        block, count = self.block, self.block.scenarios
        own = np.append(self.stock_bounds, self.spanning)
        sums = indicator(self.share_of, len(self.spanning) + block.targets)
        shares = sparse.hstack([sparse.csr_array((sums.shape[0], len(self.stocks))), sums], format="csr")
        bounds = block.matrix.constant[self.stock_bounds][:, self.stocks]
        bounds.resize((len(self.stock_bounds), self.ports))
        each = sparse.kron(sparse.eye_array(count), sparse.vstack([bounds, shares[: len(self.spanning)]]))
        expected = sparse.kron(block.probabilities[None], shares[len(self.spanning) :])
        targets = sparse.eye_array(block.targets, block.links, k=block.links - block.targets)
        sides = _RowPicker(block.rhs)(own).stacked(len(own), 0)
        matrix = sparse.block_array([[-sides, each], [targets, expected]], format="csr")
        matrix.eliminate_zeros()
        equal = np.append(np.tile(block.equality[own], count), block.exact_target)
        return Rows(matrix, np.zeros(len(equal)), np.where(equal, 0.0, np.inf))


def cut_block(block: Block, chain: Chain, count: int) -> Cutting:
    """Cut a block's chain into about `count` pieces.

    Parameters
    ----------
    block : Block
    chain : Chain
        What `find_chain` has found in it.
    count : int
        With 1, only the targets become ports.

    Returns
    -------
    Cutting
    """
    pattern = sparse.csr_array(block.matrix.pattern() > 0)
    entries, piece_of = np.diff(pattern.indptr), np.full(len(block.equality), -1)
    piece_of[chain.rows] = chain.cut(count) if count > 1 else 0
    count = max(1, int(piece_of.max(initial=0)) + 1)
    spanning = np.flatnonzero(chain.spanning & (count > 1))
    piece_of[chain.spanning & (count == 1)] = 0
    piece_of[(entries == 0) & (np.diff(block.rhs.pattern().indptr) > 0)] = 0
    placed = np.flatnonzero(piece_of >= 0)
    rows_of = sparse.csr_array((np.ones(len(placed)), (piece_of[placed], placed)), (count, len(piece_of)))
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
    matrix, rhs = _RowPicker(block.matrix), _RowPicker(block.rhs)
    targets = _RowPicker(block.outputs)(1 + np.arange(block.targets))
    shared = _RowPicker(_transposed(_stacked([matrix(spanning), _scaled(targets, -1.0)])))
    costs = _RowPicker(_transposed(_RowPicker(block.outputs)(np.zeros(1, dtype=np.int64))))
    equal = np.append(block.equality[spanning], block.exact_target)

    pieces: list[Piece] = []
    share_of: list[int] = []
    for number in range(count):
        columns = uses.indices[uses.indptr[number] : uses.indptr[number + 1]].astype(np.int64)
        owned, tied = columns[home[columns] == number], columns[copies[columns] > 1]
        limits = bounds_of[columns].indices
        limits = limits[certain[limits] | (home[bounded[limits]] == number)]
        rows = np.append(rows_of[[number]].indices, single[limits]).astype(np.int64)
        shares = _transposed(shared(owned))
        present = np.flatnonzero(np.diff(shares.pattern().indptr))
        ports = np.append(
            np.searchsorted(stocks, tied), len(stocks) + len(share_of) + np.arange(len(present))
        )
        share_of += present.tolist()
        at, width = np.searchsorted(columns, owned), len(columns)
        ties = sparse.eye_array(width, format="csr")[np.searchsorted(columns, tied)]
        own, links = matrix(rows), block.links + len(ports)
        left = [
            _moved(own, width, columns.searchsorted),
            ScenarioMatrix.certain(ties, block.scenarios),
            _moved(_RowPicker(shares)(present), width, at.take),
        ]
        right = [
            _moved(rhs(rows), links, np.asarray),
            ScenarioMatrix.certain(sparse.eye_array(len(ports), links, k=block.links), block.scenarios),
        ]
        part = Block(
            block.probabilities,
            _stacked(left),
            _stacked(right),
            np.concatenate([block.equality[rows], np.ones(len(tied), dtype=bool), equal[present]]),
            _moved(_transposed(costs(owned)), width, at.take),
            np.zeros(0, dtype=bool),
            block.integer[columns],
        )
        pieces.append(Piece(part, rows, columns, ports))
    stock_bounds = single[certain & (copies[bounded] > 1)]
    return Cutting(block, pieces, stocks, spanning, np.array(share_of, dtype=np.int64), stock_bounds)


class _RowPicker:
    """Takes rows of a matrix, in time that does not grow with the rest of it."""

    def __init__(self, matrix: ScenarioMatrix) -> None:
        self._matrix, self._varying = matrix, indicator(matrix.rows, matrix.shape[0])

    def __call__(self, rows: Ints | Flags) -> ScenarioMatrix:
        matrix, varying = self._matrix, self._varying[rows].tocoo()
        places = varying.row.astype(np.int64), matrix.columns[varying.col]
        return ScenarioMatrix(matrix.constant[rows], *places, matrix.values[:, varying.col])


def _transposed(matrix: ScenarioMatrix) -> ScenarioMatrix:
    return ScenarioMatrix(matrix.constant.T.tocsr(), matrix.columns, matrix.rows, matrix.values)


def _scaled(matrix: ScenarioMatrix, factor: float) -> ScenarioMatrix:
    return replace(matrix, constant=matrix.constant * factor, values=matrix.values * factor)


def _moved(matrix: ScenarioMatrix, width: int, new_column: Callable[..., Ints]) -> ScenarioMatrix:
    old = matrix.constant
    constant = sparse.csr_array((old.data, new_column(old.indices), old.indptr), shape=(old.shape[0], width))
    return replace(matrix, constant=constant, columns=new_column(matrix.columns))


def _stacked(parts: list[ScenarioMatrix]) -> ScenarioMatrix:
    """One below the other."""
    starts = np.cumsum([0, *(part.shape[0] for part in parts)])
    return ScenarioMatrix(
        sparse.vstack([part.constant for part in parts], format="csr"),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.columns for part in parts]),
        np.hstack([part.values for part in parts]),
    )
