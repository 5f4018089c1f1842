"""Find the networks in a block, and cap each arc's flow at all that its network supplies.

A flow is a sum of paths and cycles. The paths together carry
the supply. Where less flow never costs more and breaks no other row, the cycles can go. So some best
operation keeps every cap, whatever the plan is. In a multicommodity network each commodity gets its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix, indicator

WIDEST_SCALE = 1e6  # between two rows of a network; beyond it, one of the entries may be round-off
CONSERVED = 1e-14  # of an arc's flow, that may seem to be lost on the way


class Caps(NamedTuple):
    """Column j is at most `factors[j]` times row `rows[j]` of `sides @ links`. Row -1 stands for no cap."""

    rows: Ints
    factors: Floats
    sides: ScenarioMatrix


def flow_caps(block: Block, constant_links: Flags) -> Caps:
    """The caps that depend only on `constant_links`, which no plan changes and which are never negative."""
    balances, is_arc = _balances(block)
    matrix = sparse.csc_array(block.matrix.constant[balances])
    count, networks = connected_components(_neighbours(matrix), directed=False)
    scales = _scales(matrix, networks)
    scaled = sparse.csc_array(matrix * scales[:, None])
    ends, sizes = np.diff(scaled.indptr), abs(scaled).max(axis=0).toarray().ravel() if count else 0.0
    is_arc[block.matrix.columns[np.isin(block.matrix.rows, balances)]] = False
    is_arc &= (ends == 1) | ((ends == 2) & (np.abs(scaled.sum(axis=0)) <= CONSERVED * sizes))

    is_faulty = (abs(matrix) @ ~is_arc > 0) | np.isin(balances, block.matrix.rows)
    is_faulty |= (block.rhs.pattern()[balances] @ ~constant_links > 0) | (scales == 0)
    is_sound = np.bincount(networks, is_faulty, count) == 0
    rows = np.full(block.width, -1)
    entries = scaled.tocoo()
    rows[entries.col] = np.where(is_sound[networks], networks, -1)[entries.row]
    factors = np.divide(1.0, sizes, out=np.zeros(block.width), where=rows >= 0)
    return Caps(rows, factors, _supplies(block.rhs[balances], scales, networks, count))


def _balances(block: Block) -> tuple[Ints, Flags]:
    """The rows that may conserve flow, and the columns that can fall to 0 with no harm but to those rows."""
    helps, pattern = _entries(block.matrix, 1), block.matrix.pattern()
    is_floor = block.is_bound & ~block.equality & (np.diff(block.rhs.pattern().indptr) == 0)
    balances = block.equality
    # A row such as "deliveries >= demand" is one too: its slack is an arc that leaves the network.
    while (more := ~balances & ~is_floor & (helps @ (balances @ pattern > 0) > 0)).any():
        balances = balances | more
    earns = _entries(block.outputs, -1).sum(axis=0) > 0
    is_stock = np.append(False, block.exact_target) @ block.outputs.pattern() > 0
    return np.flatnonzero(balances), ~(block.may_be_negative | block.integer | earns | is_stock)


def _entries(matrix: ScenarioMatrix, sign: int) -> sparse.csr_array:
    """Positive wherever an entry may have this sign in some scenario."""
    has = (sign * matrix.values > 0).any(axis=0).astype(float)
    varying = sparse.csr_array((has, (matrix.rows, matrix.columns)), shape=matrix.shape)
    return (sign * matrix.constant).maximum(0) + varying


def _neighbours(matrix: sparse.csc_array) -> sparse.csr_array:
    """A graph on the rows that joins those of each column."""
    first = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    places = matrix.indices[first], matrix.indices
    return sparse.csr_array((np.ones(len(first)), places), shape=(matrix.shape[0],) * 2)


def _scales(matrix: sparse.csc_array, networks: Ints) -> Floats:
    """Factors for the rows, under which the arcs of a spanning forest lose nothing. 0 where none is found."""
    height, first = matrix.shape[0], matrix.indptr[:-1][np.diff(matrix.indptr) == 2]
    tails, heads = matrix.indices[np.append(first, first + 1)], matrix.indices[np.append(first + 1, first)]
    roots = np.unique(networks, return_index=True)[1]  # they hang under one more row, the last
    places = np.append(tails, np.full(len(roots), height)), np.append(heads, roots)
    graph = sparse.csr_array((np.ones(len(places[0])), places), shape=(height + 1, height + 1))
    parents = breadth_first_order(graph, height)[1]
    scales = np.ones(height + 1)
    with np.errstate(all="ignore"):
        ratios = -matrix.data[np.append(first, first + 1)] / matrix.data[np.append(first + 1, first)]
        scales[heads[parents[heads] == tails]] = ratios[parents[heads] == tails]
        parents[parents < 0] = height
        while (parents != height).any():  # each pass halves every row's way to the root
            scales, parents = scales * scales[parents], parents[parents]
        return np.where(np.abs(np.log(np.abs(scales))) <= np.log(WIDEST_SCALE), scales, 0.0)[:-1]


def _supplies(rhs: ScenarioMatrix, scales: Floats, networks: Ints, count: int) -> ScenarioMatrix:
    """By network and link, the larger of all supplies and all demands. Arcs with one end make up the rest."""
    certain, (_, links) = rhs.constant.tocoo(), rhs.shape
    rows, columns = np.append(certain.row, rhs.rows), np.append(certain.col, rhs.columns)
    values = np.hstack([np.broadcast_to(certain.data, (len(rhs.values), certain.nnz)), rhs.values])
    places, slots = np.unique(networks[rows].astype(np.int64) * links + columns, return_inverse=True)
    total = indicator(slots, len(places))
    supply, demand = (total @ np.maximum(0, sign * scales[rows] * values).T for sign in (1, -1))
    empty = sparse.csr_array((count, links))
    return ScenarioMatrix(empty, places // links, places % links, np.maximum(supply, demand).T)
