"""How large its rows, bounds and price let a column be. Fitted sizes must not contradict that.

A fit that confuses a real entry with round-off shows it in one of three ways. A column comes out too large,
and nothing in one of its rows can balance it. Or it comes out too small, and could grow until the entry
matters. Or it is sized by a trace in its limit, as sunshine at night is, and is then of no use in any row.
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
    row, count, blocks = graph.row, graph.vertices, graph.blocks
    terms = graph.entries + logs[graph.column]
    most = largest(row, terms, count)[row]
    is_only = (terms == most) & (np.bincount(row, terms == most, count)[row] == 1)
    others = np.where(is_only, largest(row[~is_only], terms[~is_only], count)[row], most)
    room = np.where(graph.in_equation, others, largest(row[~blocks], terms[~blocks], count)[row])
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
    paid = _price_shares(graph, logs, matters)
    with np.errstate(divide="ignore"):
        most = np.log(graph.ranges) - logs[:count]
    most = np.minimum(most, -largest(graph.priced[~graph.earns], paid[~graph.earns], count))
    blocks = matters & graph.blocks
    half = 2 * row + graph.is_positive  # a row's entries of one sign are a half
    growth = most if together else np.zeros(count)
    for _ in range(ROUNDS):
        room = largest(half[matters], growth[column[matters]], 2 * len(logs)).clip(0)
        growth = np.minimum(most, -largest(column[blocks], -room[half[blocks] ^ 1], count))
    is_reached = (growth[column] > CERTAIN - graph.shares(logs)) & (graph.entries > np.log(VOID))
    return is_reached & _largest_of_column(graph, logs, ~matters)


def lost_uses(graph: CoefficientGraph, logs: Floats, matters: Flags) -> Flags:
    """Of each column that is left with limits alone, the largest entry left out that would give it a use."""
    limits = graph.blocks & ~graph.in_equation
    earners = graph.priced[graph.earns & (_price_shares(graph, logs, matters) > CERTAIN)]
    is_limited = np.isin(graph.column, graph.column[matters & limits])
    is_used = np.isin(graph.column, np.append(graph.column[matters & ~limits], earners))
    return is_limited & ~is_used & _largest_of_column(graph, logs, ~matters & ~limits)


def _price_shares(graph: CoefficientGraph, logs: Floats, matters: Flags) -> Floats:
    return graph.costs + logs[graph.priced] - graph.large_term(logs, matters)


def _largest_of_column(graph: CoefficientGraph, logs: Floats, among: Flags) -> Flags:
    shares = graph.shares(logs)
    return among & (shares == largest(graph.column[among], shares[among], graph.columns)[graph.column])
