"""Which nodes must be operated together once the plan's decisions are held."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.compile import CompiledProblem
from matheur.program.program import Program, Role


def follows_operation(program: CompiledProblem) -> Flags:
    """The strategic columns that are no part of the plan: outputs, risk figures and values at risk."""
    follows = (program.column_role != Role.DECISION) | ~program.model.integer
    follows[program.level_matrix.indices] = False
    follows[program.variable_columns[program.variable_columns >= 0]] = False
    return follows


def ranked_costs(program: Program, chances: Floats) -> Iterator[tuple[Flags, Floats]]:
    """The nodes still to operate, and the costs by which to do it.

    The objective says nothing of a branch of probability 0. So those come afterwards, each as if it were
    certain, and then the branches of probability 0 within them. `chances` are given the parent.
    """
    rank, weight = (chances == 0).astype(np.int64), np.where(chances > 0, chances, 1.0)
    for node, parent in enumerate(program.parent[1:], 1):
        rank[node], weight[node] = rank[node] + rank[parent], weight[node] * weight[parent]
    yield rank >= 0, program.model.cost
    totals = {node: own.outputs[0] for node, own in program.operations.items()}
    discount = np.zeros(program.depth.max() + 1)
    np.add.at(discount, program.depth[list(totals)], program.model.cost[list(totals.values())])
    for level in range(1, rank.max() + 1):
        cost = np.zeros(program.model.width)
        for node in (n for n in totals if rank[n] == level):
            cost[totals[node]] = weight[node] * discount[program.depth[node]]
        yield rank >= level, cost


def groups(program: Program, nodes: list[int], free: Flags) -> Iterator[tuple[list[int], Ints]]:
    """Nodes that stocks, or rows on their outputs, tie together; and the `free` columns that do it."""
    ties = sparse.lil_array((len(nodes), program.model.width))
    for row, own in enumerate(map(program.operations.__getitem__, nodes)):
        ties[row, np.append(own.outputs, own.link_matrix.indices)] = 1
    columns = np.flatnonzero(free)
    pattern = sparse.vstack([ties, abs(program.model.rows.matrix)], format="csr")[:, columns]
    pattern.eliminate_zeros()
    _, labels = connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]))
    of_nodes, of_columns = labels[: len(nodes)], labels[pattern.shape[0] :]
    for label in dict.fromkeys(of_nodes.tolist()):
        yield np.array(nodes)[of_nodes == label].tolist(), columns[of_columns == label]


def restricted(
    program: Program, nodes: list[int], columns: Ints, cost: Floats, values: Floats, *, keeps_rows: bool
) -> Program:
    """The program of a group, in which all other strategic columns keep their `values`."""
    held = ~np.isin(np.arange(program.model.width), columns)
    rows = np.flatnonzero(abs(program.model.rows.matrix) @ (~held & keeps_rows))
    cost = np.where(held, 0.0, cost)
    model = replace(
        program.model.fixed(held, values[held]),
        cost=cost / np.abs(cost).max(),  # an unlikely node's would sink into the solver's tolerance
        integer=program.model.integer & ~held,
        rows=program.model.rows[rows],
        offset=0.0,
    )
    return replace(
        program,
        model=model,
        row_node=program.row_node[rows],
        row_names=[program.row_names[row] for row in rows.tolist()],
        lazy=program.lazy[rows],
        operations={node: program.operations[node] for node in nodes},
    )
