"""Find the time in a block's matrix, and the narrowest places at which to cut it.

Rows are neighbours if they share a column. Once the few rows and columns that span the whole horizon are
set aside, a chain of periods is a long, thin graph, and a breadth-first search from one end walks it in
time order. Cyclic storage makes it a ring, which is opened first. A cut is a minimum vertex separator, found
by maximum flow: the fewest columns that part two ends of a stretch, such as the stocks at one moment.

Nothing proved depends on what is found here. Any split of the rows gives an equivalent model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra, maximum_flow

from matheur.model.fields import Flags, Ints
from matheur.program.block import Block

SPANNING_ENTRIES = 40  # a row or column with fewer entries cannot span a long chain
SPANNING_STEP = 6  # each try sets aside the rows and columns with this many times fewer entries
MAX_SPANNING = 1000  # each of them links all pieces
MIN_RING = 12  # levels; a shorter ring is not worth opening
MAX_WINDOW = 80  # levels in which a cut is sought: more than the hops across a large network


@dataclass(frozen=True, eq=False)
class Chain:
    """A block's rows in time order.

    Attributes
    ----------
    rows : ndarray
        The rows that are neither bounds nor spanning.
    component, level : ndarray
        For each of them its independent part, and its distance from that part's first row.
    pattern : sparse array
        Their entries, less those of `border`.
    spanning : ndarray
        Flags the block's rows that reach across the chain, such as a yearly cap: its linking constraints.
    border : ndarray
        Flags the columns that reach across it, or that close its ring: its linking variables.
    """

    rows: Ints
    component: Ints
    level: Ints
    pattern: sparse.csr_array
    spanning: Flags
    border: Flags

    @property
    def breadth(self) -> int:
        """The most rows in one level."""
        return int(np.bincount(_stages(self.component, self.level)).max(initial=0))

    @property
    def length(self) -> float:
        """How many times longer than broad it is: about its number of time steps."""
        return len(self.rows) / max(1, self.breadth)

    def cut(self, count: int) -> Ints:
        """The piece of each of `rows`, for about `count` pieces of equal size."""
        stage = _stages(self.component, self.level)
        sizes = np.bincount(stage)
        piece = ((np.cumsum(sizes) - sizes) * count // max(1, len(stage))).astype(np.int64)
        piece = np.unique(piece, return_inverse=True)[1]
        # Each piece's first levels are a window, and what lies before the cut in it joins the piece before.
        first, spans = np.searchsorted(piece, piece), np.bincount(piece)[piece]
        place, last = np.arange(len(piece)) - first, np.minimum(spans // 2, MAX_WINDOW)
        place, last, piece = place[stage], last[stage], piece[stage]
        window = np.flatnonzero((piece > 0) & (place <= last) & (last > 0))
        before, _ = _least_cut(self.pattern[window], place[window] == 0, (place == last)[window])
        piece[window[before]] -= 1
        return np.unique(piece, return_inverse=True)[1]


def find_chain(block: Block) -> Chain:
    """Order a block's rows by time, whatever their order and names are.

    Parameters
    ----------
    block : Block
        Any block. One without a chain gets a `length` near 1.

    Returns
    -------
    Chain
    """
    pattern = sparse.csr_array(block.matrix.pattern() > 0, dtype=np.int8)
    row_entries = np.diff(pattern.indptr)
    column_entries = np.bincount(pattern[row_entries > 1].indices, minlength=block.width)
    tries: list[tuple[int, int, Chain]] = []
    most = max(row_entries.max(initial=0), column_entries.max(initial=0))
    limit = most if most <= SPANNING_ENTRIES * SPANNING_STEP else most // SPANNING_STEP
    while True:
        spanning, border = row_entries > limit, column_entries > limit
        aside = int(spanning.sum() + border.sum())
        if aside > MAX_SPANNING and not tries and limit < most:
            limit = most
            continue
        if aside > MAX_SPANNING:
            break
        if not tries or aside > tries[-1][1]:
            chain = _ordered(pattern, np.flatnonzero((row_entries > 1) & ~spanning), spanning, border)
            tries.append((chain.breadth + aside, aside, chain))
        if limit <= SPANNING_ENTRIES:
            break
        limit = max(SPANNING_ENTRIES, limit // SPANNING_STEP)
    chain = min(tries, key=lambda found: found[0])[2]
    closing = _closing_columns(chain)
    return _ordered(pattern, chain.rows, chain.spanning, chain.border | closing) if closing.any() else chain


def _ordered(pattern: sparse.csr_array, rows: Ints, spanning: Flags, border: Flags) -> Chain:
    own = sparse.csr_array(pattern[rows] * ~border)
    own.eliminate_zeros()
    return Chain(rows, *levels(own), own, spanning, border)


def levels(pattern: sparse.csr_array) -> tuple[Ints, Ints]:
    """Each row's connected component, and its distance from a row at one end of that component."""
    height = pattern.shape[0]
    if not height:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    graph = _bipartite(pattern)
    _, starts, component = np.unique(
        connected_components(graph, directed=False)[1][:height], return_index=True, return_inverse=True
    )
    for _ in range(2):  # the row farthest from any row is at an end
        level = dijkstra(graph, indices=starts, unweighted=True, min_only=True)[:height].astype(np.int64) // 2
        starts = np.lexsort([level, component])[np.cumsum(np.bincount(component)) - 1]
    return component, level


def _bipartite(pattern: sparse.csr_array) -> sparse.csr_array:
    """The rows, and then the columns that join rows, as a graph."""
    joining = pattern[:, np.bincount(pattern.indices, minlength=pattern.shape[1]) > 1] != 0
    return sparse.block_array([[None, joining], [joining.T, None]], format="csr", dtype=float)


def depths(component: Ints, level: Ints) -> Ints:
    """Each component's number of levels."""
    counts = np.zeros(component.max(initial=-1) + 1, dtype=np.int64)
    np.maximum.at(counts, component, level + 1)
    return counts


def _stages(component: Ints, level: Ints) -> Ints:
    """Levels that count on from one component to the next."""
    counts = depths(component, level)
    return (np.cumsum(counts) - counts)[component] + level


def _closing_columns(chain: Chain) -> Flags:
    """Columns without which no component is a ring. A search runs round both sides of a ring at once."""
    depth = depths(chain.component, chain.level)[chain.component]
    place, last = chain.level - depth // 3, np.minimum(depth // 3, MAX_WINDOW)
    window = np.flatnonzero((depth >= MIN_RING) & (place >= 0) & (place <= last))
    if not len(window):
        return np.zeros_like(chain.border)
    first, final = place[window] == 0, (place == last)[window]
    side = connected_components(_bipartite(chain.pattern[window]), directed=False)[1][: len(window)]
    through = np.intersect1d(side[first], side[final])
    owner = np.zeros(side.max() + 1, dtype=np.int64)
    owner[side] = chain.component[window]
    _, one, sides = np.unique(owner[through], return_index=True, return_counts=True)
    chosen = np.isin(side, through[one[sides > 1]])
    return _least_cut(chain.pattern[window[chosen]], first[chosen], final[chosen])[1]


def _least_cut(pattern: sparse.csr_array, sources: Flags, sinks: Flags) -> tuple[Flags, Flags]:
    """The rows before the fewest columns that part the rows `sources` from `sinks`, and those columns."""
    height, cut = pattern.shape[0], np.zeros(pattern.shape[1], dtype=bool)
    joining = np.flatnonzero(np.bincount(pattern.indices, minlength=len(cut)) > 1)
    count, entries = len(joining), pattern[:, joining].tocoo()
    # A column is an arc of capacity 1 from its entrance to its exit, and every other arc is wide open.
    entrance, exit_, source, sink = height, height + count, height + 2 * count, height + 2 * count + 1
    tails = [entrance + np.arange(count), entries.row, exit_ + entries.col]
    heads = [exit_ + np.arange(count), entrance + entries.col, entries.row]
    tails += [np.full(sources.sum(), source), np.flatnonzero(sinks)]
    heads += [np.flatnonzero(sources), np.full(sinks.sum(), sink)]
    arcs = np.concatenate(tails).astype(np.int32), np.concatenate(heads).astype(np.int32)
    capacities = np.where(np.arange(len(arcs[0])) < count, 1, count + 1).astype(np.int32)
    graph = sparse.csr_array((capacities, arcs), shape=(sink + 1, sink + 1))
    residual = sparse.csr_array(graph - maximum_flow(graph, source, sink).flow > 0)
    reached = np.zeros(sink + 1, dtype=bool)
    reached[breadth_first_order(residual, source, return_predecessors=False)] = True
    cut[joining] = reached[entrance:exit_] & ~reached[exit_:source]
    return reached[:height], cut
