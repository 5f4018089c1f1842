"""Tell round-off, such as the 1e-17 that an inverse leaves for 0, from numbers that are small and matter.

No entry is small in itself: 1e-9 times a quantity of 1e9 is real. So an entry is judged by its *term*, the
coefficient times its column's size, beside the largest term of its row. These sizes must not come from
the round-off, of which there may be far more than of real entries. They are fitted to a maximum spanning
tree of the entries, in which each counts by its share of its row and of its column.

Nothing here changes a problem. It only decides which numbers may steer the scaling.
"""

from collections.abc import Iterator
from itertools import starmap

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from matheur.model.coefficient_graph import NEGLIGIBLE, VOID, CoefficientGraph
from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.model.fitting import fitted, largest, parts

CERTAIN = np.log(1e-3)  # a term with this share is taken to be real at once
TRACE = 1e-6  # of another side or price
MIDDLE = 10.0  # of two numbers that far apart, the one nearer to this is taken to be the ordinary one
MANY = 50_000  # entries, from which a further fit takes long enough to need a reason
ROUNDS = 3  # of each iteration here; more change next to nothing


class Reader:
    """Tells which entries matter, from a guess of the sizes."""

    def __init__(self, graph: CoefficientGraph) -> None:
        # The objective as one more row, and the forcing sides as one more column, join what is else apart.
        objective, one, priced = graph.vertices, graph.vertices + 1, ~graph.is_penalty
        self.graph, self._forces = graph, graph.forces & (graph.vertex >= graph.columns)
        groups = (
            (graph.row, graph.column, graph.entries),
            (graph.vertex[self._forces], one, np.log(graph.sides[self._forces])),
            (objective, graph.priced[priced], graph.costs[priced]),
            (objective, one, graph.charges),
        )
        row, column, logs = map(np.concatenate, zip(*starmap(np.broadcast_arrays, groups), strict=True))
        self._edges, self._ranges = (row, column, logs), np.full(one + 1, np.inf)
        np.log(graph.ranges, out=self._ranges[: graph.columns], where=graph.ranges > ROUND_OFF)

    def read(self, logs: Floats) -> Flags:
        guess = np.pad(logs, (0, len(self._ranges) - len(logs)))
        return _entries_that_matter(*self._edges, len(self.graph.entries), self._ranges, guess)

    def readings(self) -> Iterator[Flags]:
        """The first starts from the units as written. The others know no units.

        One starts from a fit to all entries, and one from the least size at which each column can meet a
        forcing side by itself. In the last, a column fills its first limit or costs as much as a whole unit.
        """
        graph, count = self.graph, len(self._ranges)
        yield self.read(np.zeros(count))
        yield self.read(fitted(*self._edges, count)[0])
        forces = self._forces & (graph.sides > TRACE)
        needs = -largest(graph.vertex[forces], -np.log(graph.sides[forces]), count)[graph.row] - graph.entries
        needs[needs > self._ranges[graph.column]] = np.inf
        yield self.read(np.nan_to_num(-largest(graph.column, -needs, count), posinf=0.0))
        if len(graph.charges):
            fills = largest(graph.vertex, np.log(graph.sides), count)[graph.row] - graph.entries
            limits = graph.blocks & ~graph.in_equation & np.isfinite(fills)
            most = np.append(fills[limits], graph.charges.max() - graph.costs)
            sizes = -largest(np.append(graph.column[limits], graph.priced), -most, count)
            terms = graph.entries + np.nan_to_num(sizes, posinf=0.0)[graph.column]
            yield terms > largest(graph.row, terms, count)[graph.row] + NEGLIGIBLE


def _entries_that_matter(
    row: Ints, column: Ints, logs: Floats, count: int, ranges: Floats, sizes: Floats
) -> Flags:
    """From a guess of the log `sizes`. The first `count` edges are entries."""
    vertices, matters, is_entry = len(sizes), np.ones(len(row), dtype=bool), np.arange(len(row)) < count
    is_ordinary = (column == vertices - 1) & (row < vertices - 2) & (logs > CERTAIN)
    # A side sets its row's size too: integers may meet it, so that the row has only traces for entries.
    sets_size = is_entry | is_ordinary
    for number in range(ROUNDS + 1):
        terms = logs + sizes[column]
        of_row = largest(row[sets_size], terms[sets_size], vertices)
        of_row = np.where(np.isinf(of_row), largest(row, terms, vertices), of_row)
        shares = terms - of_row[row]
        shares -= largest(column, shares, vertices)[column]
        if number:  # only now are the sizes on the scale of the ranges
            shares[logs + ranges[column] - of_row[row] <= NEGLIGIBLE] = -np.inf
        elif shares[:count].min(initial=0) > CERTAIN:
            break
        elif count > MANY and _are_joined(row[:count], column[:count], shares[:count] > CERTAIN, vertices):
            return shares[:count] > NEGLIGIBLE
        if not number:  # a side of ordinary size is more likely real than a small entry, whatever the units
            shares[is_ordinary] = shares[is_ordinary].clip(CERTAIN)
        tree = _spanning_tree(row, column, shares, vertices)
        before, matters = matters, tree | (shares > NEGLIGIBLE)
        if number == ROUNDS or (number and (matters == before)[:count].all()):
            break
        sure = tree | (is_entry & (shares > CERTAIN))
        sizes, part = fitted(row[sure], column[sure], logs[sure], vertices, sizes)
        sizes[part == part[-1]] -= sizes[-1]
    return matters[:count]


def _are_joined(row: Ints, column: Ints, sure: Flags, vertices: int) -> bool:
    """Whether the `sure` edges join the ends of all others, so that no size hangs on one of those."""
    part = parts(row[sure], column[sure], vertices)
    return bool((part[row] == part[column]).all())


def _spanning_tree(row: Ints, column: Ints, shares: Floats, vertices: int) -> Flags:
    """The edges of a spanning forest with the largest finite shares."""
    order = np.argsort(-shares, kind="stable")[: np.isfinite(shares).sum()]
    # Ranks name the edges. Of parallel ones, the best stays.
    ranks = np.unique(row[order] * vertices + column[order], return_index=True)[1]
    ends = row[order[ranks]].astype(np.int32), column[order[ranks]].astype(np.int32)
    tree = minimum_spanning_tree(sparse.csr_array((ranks + 1.0, ends), shape=(vertices, vertices)))
    chosen = np.zeros(len(row), dtype=bool)
    chosen[order[tree.data.astype(np.int64) - 1]] = True
    return chosen


def real_sides(sides: Floats, ratio: Floats, forces: Flags, of_integers: Flags) -> Flags:
    """Which sides are no round-off, where the largest of their part is `ratio` times as large.

    A small demand beside a generous limit is real. In a row of integers, so is the 1 beside a big M.
    """
    traces = is_trace(sides, ratio) & (~forces | (sides < TRACE))
    return (sides > VOID) & ~traces & ~(of_integers & (ratio > 1 / ROUND_OFF) & (sides < 0.1))


def real_prices(terms: Floats, column: Ints, slack: Flags, *, is_objective: bool) -> Flags:
    """Which terms of a function are no round-off. A `slack` is an activity in one row at most."""
    real = terms > ROUND_OFF * largest(column, terms, column.max(initial=0) + 1)[column]
    if is_objective:  # beside a slack's penalty, real prices would look like round-off
        return real & ~is_trace(terms, terms[~slack].max(initial=0) / terms)
    real &= terms > ROUND_OFF * terms[~slack].max(initial=0)
    return real & ~is_trace(terms, terms.max(initial=0) / terms)


def is_trace(written: Floats, ratio: Floats) -> Flags:
    """Whether numbers are round-off beside others that are `ratio` times as large.

    The ratio alone cannot tell: the large ones could be penalties, or stand for no limit.
    """
    return (ratio > 1 / TRACE) & (written**2 * ratio < MIDDLE**2)
