"""Restrict a program, so that the operation of a few nodes gives that of all.

A block's rows are linear in its activities and links together. So if a node's links are a weighted mean of
other nodes' links, the same mean of their operations is feasible there, in every period and scenario.
Nodes differ in constants such as demand, and only those at the corners of these need an operation of their
own. The others get the same mean of the corners' capacities. That gives plans, and never a bound.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from matheur.model.fields import Floats
from matheur.program.linear import Rows
from matheur.program.program import Program

EXACT = 1e-11  # relatively: how nearly a mean must give a node's constants


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A program with the same columns, in which only the corners have operation."""

    program: Program
    shares: Mapping[int, Mapping[int, float]]  # by node, and then by corner

    def operation(self, of_corners: Mapping[int, Floats]) -> dict[int, Floats]:
        return {
            node: np.sum([share * of_corners[corner] for corner, share in shares.items()], axis=0)
            for node, shares in self.shares.items()
        }


def interpolation(program: Program) -> Interpolation:
    """For a program whose operation is continuous."""
    model, operations = program.model, program.operations
    shares: dict[int, dict[int, float]] = {}
    for nodes in program.by_block(operations).values():
        shares |= _shares({node: operations[node].link_offset for node in nodes})
    in_rows = np.bincount(model.rows.matrix.indices, minlength=model.width) > 0
    cost, upper, lower, ties = model.cost.copy(), model.upper.copy(), model.lower.copy(), []
    identity = sparse.eye_array(model.width, format="csr")
    for node, mean in shares.items():
        if node in mean:
            continue
        ties.append(
            operations[node].link_matrix - sum(s * operations[n].link_matrix for n, s in mean.items())
        )
        total, totals = operations[node].outputs[0], [operations[corner].outputs[0] for corner in mean]
        if in_rows[total]:
            ties.append(identity[[total]] - sparse.csr_array([list(mean.values())]) @ identity[totals])
        else:  # the corners pay for it
            cost[totals] += cost[total] * np.array(list(mean.values()))
            cost[total] = lower[total] = upper[total] = 0
    matrix = sparse.vstack([identity[:0], *ties], format="csr")
    matrix.data[np.abs(matrix.data) <= EXACT] = 0
    matrix.eliminate_zeros()
    matrix = matrix[np.diff(matrix.indptr) > 0]
    zeros = np.zeros(count := matrix.shape[0])
    restricted = replace(
        program,
        model=replace(model, cost=cost, lower=lower, upper=upper).with_rows(Rows(matrix, zeros, zeros)),
        row_node=np.append(program.row_node, np.full(count, -1)),
        row_names=[*program.row_names, *["interpolation"] * count],
        lazy=np.pad(program.lazy, (0, count)),
        operations={node: own for node, own in operations.items() if node in shares[node]},
    )
    return Interpolation(restricted, shares)


def _shares(constants: Mapping[int, Floats]) -> dict[int, dict[int, float]]:
    """Each node's constants as a mean of the corners'. The first link is 1, so the shares add up to that."""
    sizes = np.abs(list(constants.values())).max(axis=0)
    points = {node: own[sizes > 0] / sizes[sizes > 0] for node, own in constants.items()}

    def mean(node: int, others: list[int]) -> dict[int, float]:
        shares, error = nnls(np.transpose([points[n] for n in others]), points[node]) if others else ((), 1.0)
        return {n: share for n, share in zip(others, shares, strict=True) if share > 0 and error <= EXACT}

    corners = list(points)
    for node in reversed(points):
        if mean(node, others := [corner for corner in corners if corner != node]):
            corners = others
    return {node: (node not in corners and mean(node, corners)) or {node: 1.0} for node in points}
