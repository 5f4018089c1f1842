"""The submodels of the stage blocks: their nodes, their states, and which have identical futures."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from matheur.methods.nested.cuts import CostToGo
from matheur.methods.subtrees.whole import WholeTree, restricted
from matheur.model.fields import Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program

MAX_INTEGERS = 100  # in a submodel of the default blocks, and
MAX_NODES = 15  # at most so many nodes
# Costs are given that the submodel is reached. Dividing by less than this would magnify the LP's errors.
LEAST_WEIGHT = 1e-3


@dataclass(eq=False)
class Submodel:
    """The top of a subtree, down to the end of its block."""

    nodes: list[int]
    weight: float
    children: list["Submodel"] = field(default_factory=list)
    state: Ints = field(init=False)  # the ancestors' columns that anything in the subtree refers to
    columns: Ints = field(init=False)  # the state and its own, sorted
    cost_to_go: CostToGo = field(init=False)  # what is known of the subtree's value

    def positions(self, columns: Ints) -> Ints:
        return np.searchsorted(self.columns, columns)

    def model(self, tree: WholeTree) -> LinearModel:
        """Its rows over a copy of the state and its own columns, then a column for each child's value."""
        part, count = tree.part(self.nodes, self.columns), len(self.children)
        cost = part.cost / self.weight
        cost[self.positions(self.state)] = 0
        rows = [part.rows]
        for column, child in enumerate(self.children, part.width):
            cuts, columns = child.cost_to_go.cuts, np.append(self.positions(child.state), column)
            entries = sparse.csr_array(np.column_stack([-cuts[:, 2:], cuts[:, 0]]))
            placed = entries.data, columns[entries.indices], entries.indptr
            rows.append(Rows.at_least(sparse.csr_array(placed, shape=(len(cuts), column + 1)), cuts[:, 1]))
        return LinearModel(
            np.append(cost, [child.weight / self.weight for child in self.children]),
            np.append(part.lower, np.full(count, -np.inf)),
            np.append(part.upper, np.full(count, np.inf)),
            np.append(part.integer, np.zeros(count, dtype=bool)),
            Rows.stack(rows, part.width + count),
        )


def default_first_stages(program: Program) -> list[int]:
    """The first stage of each block. Submodels are small, and the last stage is never with the root."""
    integers = np.bincount(program.column_node, program.model.integer, len(program.parent))
    first_stages, last = [1], int(program.depth.max()) + 1
    for stage in range(2, last + 1):
        tops = _tops(program, np.flatnonzero(program.depth == first_stages[-1] - 1).tolist(), stage)
        small = all(len(nodes) <= MAX_NODES and integers[nodes].sum() <= MAX_INTEGERS for nodes in tops)
        if not small or (stage == last and len(first_stages) == 1):
            first_stages.append(stage)
    return first_stages


def _tops(program: Program, roots: list[int], last_stage: int) -> list[list[int]]:
    tops = [[root] for root in roots]
    for nodes in tops:
        for node in nodes:
            if program.depth[node] + 1 < last_stage:
                nodes += program.children[node]
    return tops


def submodels(tree: WholeTree, first_stages: Sequence[int]) -> list[list[Submodel]]:
    """The submodels of each block. Those whose subtrees are identical share one `CostToGo`."""
    program, owner = tree.program, np.zeros(len(tree.program.parent), dtype=np.int64)
    blocks: list[list[Submodel]] = []
    for first, following in zip(first_stages, [*first_stages[1:], len(owner) + 1], strict=True):
        block = []
        for nodes in _tops(program, np.flatnonzero(program.depth == first - 1).tolist(), following - 1):
            block.append(Submodel(nodes, max(float(program.weight[nodes[0]]), LEAST_WEIGHT)))
            if blocks:
                blocks[-1][owner[program.parent[nodes[0]]]].children.append(block[-1])
            owner[nodes] = len(block) - 1
        blocks.append(block)
    futures: dict[str, CostToGo] = {}
    for submodel in (submodel for block in reversed(blocks) for submodel in block):
        nodes = submodel.nodes
        rows = program.model.rows[np.flatnonzero(np.isin(program.row_node, nodes))]
        links = [program.operations[node].link_matrix for node in nodes if node in program.operations]
        used = [rows.matrix.indices, *(m.indices for m in links), *(c.state for c in submodel.children)]
        own = np.flatnonzero(np.isin(tree.column_node, nodes))
        submodel.state = np.setdiff1d(np.concatenate(used), own).astype(np.int64)
        submodel.columns = np.union1d(submodel.state, own)
        mark = _fingerprint(tree, submodel, rows)
        submodel.cost_to_go = futures.setdefault(mark, CostToGo(mark, len(submodel.state)))
    return blocks


def _fingerprint(tree: WholeTree, submodel: Submodel, rows: Rows) -> str:
    """A digest of all that a subtree's value depends on, given its state."""
    program, relaxation = tree.program, tree.model
    model, columns = program.model, submodel.columns[submodel.columns < program.model.width]
    is_state, digest = np.isin(columns, submodel.state), hashlib.sha256()

    def note(*arrays: Any) -> None:
        for array in arrays:
            # Conditional probabilities that are equal may differ in their last digits.
            mantissa, exponent = np.frexp(np.ravel(array).astype(float) * (1 + 1e-7))
            digest.update(np.concatenate([[len(mantissa)], mantissa.round(12) + 0.0, exponent]).tobytes())

    def note_rows(rows: Rows) -> None:
        matrix = restricted(rows, columns).matrix.sorted_indices()
        note(matrix.indptr, matrix.indices, matrix.data, rows.lower, rows.upper)

    cost = np.where(is_state, 0, model.cost[columns]) / submodel.weight
    # A step variable costs its own price less its children's, which can leave rounding noise for 0.
    note(is_state, np.where(np.abs(cost) > 1e-14 * np.abs(cost).max(initial=0), cost, 0))
    note(model.lower[columns], model.upper[columns], model.integer[columns])
    # A cut need hold only within the state's bounds, which the parent's operation may have tightened.
    note(relaxation.lower[submodel.state], relaxation.upper[submodel.state])
    note_rows(rows)
    for operation in filter(None, map(program.operations.get, submodel.nodes)):
        digest.update(program.blocks[operation.block].digest.encode())
        note(submodel.positions(operation.outputs))
        note_rows(Rows.at_least(operation.link_matrix, operation.link_offset))
    for child in submodel.children:
        note(child.weight / submodel.weight, submodel.positions(child.state))
        digest.update(child.cost_to_go.name.encode())
    return digest.hexdigest()[:32]
