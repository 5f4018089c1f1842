"""Clusters of strategic scenarios, and how multipliers change their costs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.methods.subtrees.whole import Relaxed, WholeTree, least_terms, reaches
from matheur.model.fields import Floats, Ints
from matheur.program.block import indicator
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program

MAX_INTEGERS = 100  # in a cluster at the default break stage


@dataclass(frozen=True, eq=False)
class Cluster:
    """A subtree with its own copy of its ancestors."""

    nodes: list[int]  # the path to the subtree's root, then the rest of the subtree
    columns: Ints  # of the whole tree
    share: float  # of the probability
    cost: Floats
    prices: sparse.csr_array  # column x multiplier
    limits: Rows  # its own part of the rows that span a stage

    def model(self, tree: WholeTree, multipliers: Floats) -> LinearModel:
        part = tree.part(self.nodes, self.columns)
        return replace(part, cost=self.cost + self.prices @ multipliers).with_rows(self.limits)

    def piece(self, values: Floats) -> Floats:
        """What these values cost, as a constant and a slope on the multipliers."""
        return np.append(self.cost @ values, values @ self.prices)


@dataclass(frozen=True, eq=False)
class Split:
    """The Lagrangean: `constant` as a piece, plus the least cost of each cluster.

    The multipliers of the rows that span a stage come first, and must not be negative.
    """

    clusters: list[Cluster]
    constant: Floats
    spanning: int
    start: Floats  # multipliers whose bound is at least that of the LP
    units: Floats


def _members(program: Program, break_stage: int) -> list[list[int]]:
    members = []
    for root in np.flatnonzero(program.depth == break_stage).tolist():
        nodes = program.subtree(root)
        while program.parent[nodes[0]] >= 0:
            nodes.insert(0, int(program.parent[nodes[0]]))
        members.append(nodes)
    return members


def default_break_stage(program: Program) -> int:
    last = int(program.depth.max())
    integers = np.bincount(program.column_node, program.model.integer, len(program.parent))
    for stage in range(1, last):
        if max(integers[nodes].sum() for nodes in _members(program, stage)) <= MAX_INTEGERS:
            return stage
    return last


def split(tree: WholeTree, relaxed: Relaxed, break_stage: int) -> Split:
    """Dualise the splitting constraints, and relax the rows that span a stage: (15), (16) and CVaR limits."""
    program, model = tree.program, tree.model
    members = _members(program, break_stage)
    # The floor gives a share of its ancestors' cost to a cluster without probability too.
    weights = np.maximum(program.weight[[nodes[break_stage] for nodes in members]], 1e-9)
    held = np.bincount(np.concatenate(members), np.repeat(weights, list(map(len, members))))
    copied = (program.depth[program.column_node] < break_stage) & (program.model.lower < program.model.upper)
    copied[[operation.outputs[0] for operation in program.operations.values()]] = False
    copies = [np.flatnonzero(copied & np.isin(program.column_node, nodes)) for nodes in members]

    spanning = np.flatnonzero(relaxed.row_node < 0)
    limits = relaxed.rows[spanning]
    column_of = np.concatenate(copies)  # for each multiplier of a copy
    ends = np.cumsum([0, *map(len, copies)])
    totals = indicator(column_of, model.width)
    reach = reaches(model, relaxed.values)
    clusters, start = [], [np.maximum(0, -relaxed.duals[spanning])]
    units = [1 / np.maximum(1e-9, abs(limits.matrix) @ np.minimum(reach, np.maximum(1, relaxed.values)))]
    for number, (nodes, own) in enumerate(zip(members, copies, strict=True)):
        shares = np.zeros(len(program.parent) + 1)  # the last is for the rows of no node
        shares[nodes] = weights[number] / held[nodes]
        columns = np.flatnonzero(np.isin(tree.column_node, nodes))
        share = shares[tree.column_node[columns]]
        by_share = sparse.diags_array(share)
        # A copy pays its own multiplier less its share of all copies', so the payments sum to 0.
        places = np.searchsorted(columns, own), np.arange(ends[number], ends[number + 1])
        mine = sparse.csr_array((np.ones(len(own)), places), shape=(len(columns), len(column_of)))
        prices = sparse.hstack(
            [by_share @ limits.matrix[:, columns].T, mine - by_share @ totals[columns]], format="csr"
        )
        own_part = _own_part(replace(model, rows=limits), columns)
        fraction = weights[number] / weights.sum()
        clusters.append(Cluster(nodes, columns, fraction, share * model.cost[columns], prices, own_part))
        start.append(((shares[relaxed.row_node] * relaxed.duals) @ relaxed.rows.matrix)[own])
        units.append(np.sqrt(max(fraction, 1e-3 / len(members))) / reach[own])
    constant = np.concatenate([[model.offset], -limits.upper, np.zeros(len(column_of))])
    return Split(clusters, constant, len(spanning), np.concatenate(start), np.concatenate(units))


def _own_part(model: LinearModel, columns: Ints) -> Rows:
    """What the model's rows ask of `columns` even if all others take the least that they can."""
    upper = model.rows.upper.copy()
    for row in range(len(upper)):
        entries, _, least = least_terms(model, row)
        upper[row] -= least[~np.isin(entries, columns)].sum()
    return Rows(model.rows.matrix[:, columns], model.rows.lower, upper)
