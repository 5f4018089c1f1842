"""How large its rows, bounds and price let a column be. Fitted sizes must not contradict that.

A fit that takes a real entry for round-off goes wrong in one of two ways. A column comes out too large, and
nothing in one of its rows can balance it. Or it comes out too small, and could grow until the entry matters.
"""

import numpy as np

from matheur.model.coefficient_graph import VOID, CoefficientGraph
from matheur.model.fields import Flags, Floats
from matheur.model.fitting import largest
from matheur.model.round_off import CERTAIN, ROUNDS


def imbalances(graph: CoefficientGraph, logs: Floats) -> Floats:
    """The logarithm of each entry's term over the largest that can balance it, or 0 if that is more.

    In an equation that is the side or any other term, since a column may be negative.
    """
    row, count, blocks = graph.row, graph.vertices, _blocks(graph)
    terms = graph.entries + logs[graph.column]
    most = largest(row, terms, count)[row]
    is_only = (terms == most) & (np.bincount(row, terms == most, count)[row] == 1)
    others = np.where(is_only, largest(row[~is_only], terms[~is_only], count)[row], most)
    opposite = largest(row[~blocks], terms[~blocks], count)[row]
    room = np.where(graph.senses[row - graph.columns] == "==", others, opposite)
    room = np.maximum(room, largest(graph.vertex, np.log(graph.sides), count)[row])
    return np.where(blocks & np.isfinite(room), terms - room, 0.0).clip(0)


def balanced(graph: CoefficientGraph, logs: Floats) -> Floats:
    """The log sizes with each column cut down to what its rows can balance."""
    for _ in range(ROUNDS):
        logs = logs - largest(graph.column, imbalances(graph, logs), len(logs)).clip(0)
    return logs


def within_reach(graph: CoefficientGraph, logs: Floats, matters: Flags, *, together: bool = False) -> Flags:
    """Of each column, the largest entry left out, if that would matter at a size that the column can reach.

    A column grows as far as its bounds and its price allow, and as others make room for it in its rows.
    `together` also counts columns that only make room for each other, as a flow and its angle do.
    """
    row, column, count = graph.row, graph.column, graph.columns
    paid = graph.costs + logs[graph.priced] - graph.large_term(logs, matters)
    with np.errstate(divide="ignore"):
        most = np.log(graph.ranges) - logs[:count]
    most = np.minimum(most, -largest(graph.priced[~graph.earns], paid[~graph.earns], count))
    blocks = matters & _blocks(graph)
    half = 2 * row + graph.is_positive  # a row's entries of one sign are a half
    growth = most if together else np.zeros(count)
    for _ in range(ROUNDS):
        room = largest(half[matters], growth[column[matters]], 2 * len(logs)).clip(0)
        growth = np.minimum(most, -largest(column[blocks], -room[half[blocks] ^ 1], count))
    shares = np.where(matters, -np.inf, graph.shares(logs))
    is_largest = ~matters & (shares == largest(column, shares, count)[column])
    return is_largest & (growth[column] > CERTAIN - shares) & (graph.entries > np.log(VOID))


def _blocks(graph: CoefficientGraph) -> Flags:
    """The entries whose row stops their column from growing."""
    return graph.senses[graph.row - graph.columns] != np.where(graph.is_positive, ">=", "<=")
