"""Make the rows that span a stage Markovian: each node hands its children an allowance."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.methods.subtrees.whole import least_terms
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role


def with_allowances(program: Program) -> Program:
    """An equivalent program without rows that span a stage, such as (15) and (16). New columns come last.

    A node's own terms and its children's allowances must stay within its own. An allowance is then a
    state like any other, and its slope in a cut is a multiplier of the row.
    """
    spanning = np.flatnonzero(program.row_node < 0)
    for row in spanning:
        program = _shared_out(program, int(row))
    kept = np.flatnonzero(program.row_node >= 0)
    return replace(
        program,
        model=replace(program.model, rows=program.model.rows[kept]),
        row_node=program.row_node[kept],
        row_names=[program.row_names[row] for row in kept.tolist()],
        lazy=program.lazy[kept],
    )


def _shared_out(program: Program, row: int) -> Program:
    model = program.model
    columns, factors, least = least_terms(model, row)
    below: dict[int, list[int]] = {0: []}  # by node: the terms of its subtree
    for term, node in enumerate(program.column_node[columns].tolist()):
        while node >= 0:
            below.setdefault(node, []).append(term)
            node = int(program.parent[node])
    nodes = np.array(sorted(below))
    heirs, limit = nodes[1:], model.rows.upper[row]
    unit, lower, upper, integer = np.zeros((4, len(heirs)))
    for position, terms in enumerate(below[node] for node in heirs):
        # Where equal indicators are all there is, the allowance counts them, and fractions are of no use.
        integer[position] = model.integer[columns[terms]].all() and np.ptp(factors[terms]) == 0
        unit[position] = np.abs(factors[terms]).sum() / (len(terms) if integer[position] else 1)
        most = factors[terms] * np.where(factors > 0, model.upper[columns], model.lower[columns])[terms]
        lower[position] = least[terms].sum()
        upper[position] = min(most.sum(), limit - np.delete(least, terms).sum())
    lower, upper = lower / unit, np.where(integer, np.floor(upper / unit + 1e-6), upper / unit)

    width, allowances = model.width + len(heirs), model.width + np.arange(len(heirs))
    owners = np.concatenate([program.column_node[columns], program.parent[heirs], heirs])
    places = np.searchsorted(nodes, owners)
    entries = np.concatenate([factors, unit, -unit]) / np.append(1.0, unit)[places]
    matrix = sparse.csr_array(
        (entries, (places, np.concatenate([columns, allowances, allowances]))), shape=(len(nodes), width)
    )
    rows = Rows(matrix, np.full(len(nodes), -np.inf), np.append(limit, np.zeros(len(heirs))))
    name = program.row_names[row]
    return replace(
        program,
        model=LinearModel(
            np.append(model.cost, np.zeros(len(heirs))),
            np.append(model.lower, lower),
            np.append(model.upper, upper),
            np.append(model.integer, integer > 0),
            Rows.stack([model.rows, rows], width),
            model.offset,
        ),
        column_node=np.append(program.column_node, program.parent[heirs]),
        column_role=np.append(program.column_role, np.full(len(heirs), Role.RISK)),
        column_names=[*program.column_names, *[f"allowance of {name}"] * len(heirs)],
        row_node=np.append(program.row_node, nodes),
        row_names=[*program.row_names, *[name] * len(nodes)],
        lazy=np.append(program.lazy, np.zeros(len(nodes), dtype=bool)),
        operations={
            node: replace(operation, link_matrix=_widened(operation.link_matrix, width))
            for node, operation in program.operations.items()
        },
    )


def _widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))
