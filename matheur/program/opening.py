"""Take a program's stand-in limits away, and take a plan's idle capacity away from them.

Which bounds, sides and coefficients are stand-ins is seen from a second program, compiled with all of them
`FACTOR` times as high. So nothing here needs to know where the compiler has put them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.assemble import Assembly
from matheur.program.linear import Rows
from matheur.program.program import Program

FACTOR = 2.0**13  # no limit that a user writes is just so many times a stand-in
P = TypeVar("P", bound=Program)


def opened(program: Program, wider: P) -> P:
    """`wider` without the bounds and sides that stand in. A big M stays, at its higher value."""

    def lifted(low: Floats, high: Floats) -> Floats:
        return np.where((low > 0) & np.isclose(high, FACTOR * low, rtol=1e-9, atol=0), np.inf, high)

    narrow, model = program.model, wider.model
    rows = replace(model.rows, upper=lifted(narrow.rows.upper, model.rows.upper))
    return replace(wider, model=replace(model, upper=lifted(narrow.upper, model.upper), rows=rows))


def without_stand_ins(model: Assembly, program: Program, wider: Program) -> Assembly:
    """An assembly of `program` with the bounds of the opened `wider`, and without the rows that differ."""
    own, theirs, upper, sides = program.model, wider.model, model.upper.copy(), model.rows.upper.copy()
    upper[: own.width][theirs.upper != own.upper] = theirs.upper[theirs.upper != own.upper]
    sides[: len(own.rows)] = np.where(_has_big_m(program, wider), np.inf, theirs.rows.upper)
    return replace(model, upper=upper, rows=replace(model.rows, upper=sides))


def _has_big_m(program: Program, wider: Program) -> Flags:
    return abs(wider.model.rows.matrix - program.model.rows.matrix).sum(axis=1) > 0


def switched(program: Program, wider: Program) -> Flags:
    """The columns that a big M still limits in `wider`."""
    return abs(wider.model.rows.matrix).T @ _has_big_m(program, wider) > 0


def switched_on(program: Program, wider: P, values: Floats) -> P:
    """`wider` with the integers of a plan under its big Ms, and without the Ms that these switch on."""
    rows, change = wider.model.rows, wider.model.rows.matrix - program.model.rows.matrix
    upper = np.where(change @ values < 0, np.inf, rows.upper)
    switches = abs(change).sum(axis=0) > 0
    model = replace(wider.model, rows=Rows(rows.matrix, rows.lower, upper))
    return replace(wider, model=model.fixed(switches, values[switches]))


def trimmed(program: Program, values: Floats, operation: Mapping[int, Floats], columns: Ints) -> Floats:
    """Strategic values with each of `columns` in turn as low as the same operation allows, at no more cost.

    Capacity that costs nothing may lie anywhere up to its limit, and then says nothing about that limit.
    """
    model, values = program.model, values.copy()
    rows, by_column = model.rows, model.rows.matrix.tocsc()
    users = {node: set(own.link_matrix.indices.tolist()) for node, own in program.operations.items()}
    for column in columns[model.cost[columns] >= 0].tolist():
        entries = slice(*by_column.indptr[column : column + 2])
        own, slopes = rows[by_column.indices[entries]], by_column.data[entries]
        activity = own.matrix @ values
        steps = [_max_step(activity - own.lower, slopes), _max_step(own.upper - activity, -slopes)]
        for node in (node for node, used in users.items() if column in used):
            block, tie = program.block_of(node), program.operations[node]
            slopes = -block.rhs.times(tie.link_matrix[:, [column]].toarray().ravel())
            slack = block.matrix.times(operation[node]) - block.rhs.times(tie.links(values))
            steps += [
                _max_step(slack, slopes),
                _max_step(-slack[:, block.equality], -slopes[:, block.equality]),
            ]
        step = max(0.0, min(values[column] - model.lower[column], *steps))
        values[column] -= np.floor(step) if model.integer[column] else step
    return values


def _max_step(slack: Floats, slopes: Floats) -> float:
    """How far a column can fall before it has used up some row's slack."""
    return float((slack[slopes > 0] / slopes[slopes > 0]).min(initial=np.inf))
