"""The compiled problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block
from matheur.program.linear import LinearModel


class Role(IntEnum):
    """What a strategic column is for.

    Attributes
    ----------
    DECISION
        Part of the plan: a step variable, or the user's own.
    OUTPUT
        An expected output of a node's operation.
    RISK
        It follows from the others: a path's value, a surplus, or an indicator of excess.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import Role
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         print((program.column_role == Role.RISK).any())
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    False
    """

    DECISION = 0  # part of the plan: a step variable, or the user's own
    OUTPUT = 1  # an expected output of a node's operation
    RISK = 2  # follows from the others: a path's value, a surplus, an indicator of excess


@dataclass(frozen=True, eq=False)
class NodeOperation:
    """How one node's block is tied to the strategic columns."""

    block: int
    link_matrix: sparse.csr_array
    link_offset: Floats
    outputs: Ints  # the columns of the expected cost and of the targets

    def links(self, values: Floats) -> Floats:
        return self.link_matrix @ values + self.link_offset


@dataclass(frozen=True, eq=False)
class Program:
    """Strategic columns and rows over a tree, with an operational block under each node. Always minimised.

    Parents come before their children. A row refers to its own node's columns and its ancestors'.
    Rows and columns that span a stage, such as (15) and (16), have node -1.

    Attributes
    ----------
    parent, weight : ndarray
        Each node's parent (-1 at the root), and its probability from the root.
    model : LinearModel
        The strategic part.
    column_node, column_role, row_node : ndarray
        Each column's node and `Role`, and each row's node.
    node_names, column_names, row_names : sequence of str
        For messages.
    lazy : ndarray of bool
        The rows that a method may hold back until they are violated.
    scale : float
        The user's objective over the program's. It is negative for a maximisation.

    Examples
    --------
    >>> import matheur as mh
    >>> class Peek(mh.Full):
    ...     def search(self, program, run):
    ...         print(program.parent.tolist(), program.children[0])
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> _ = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Peek())
    [-1, 0, 0] [1, 2]
    """

    parent: Ints
    weight: Floats
    node_names: Sequence[str]
    model: LinearModel  # the strategic part
    column_node: Ints
    column_role: Ints
    column_names: Sequence[str]
    row_node: Ints
    row_names: Sequence[str]
    lazy: Flags  # rows that a method may hold back until they are violated
    blocks: Sequence[Block]
    operations: dict[int, NodeOperation]  # by node; a node without operation has no entry
    scale: float = 1.0  # the user's objective over the program's; negative for a maximisation
    column_units: Floats = field(default_factory=lambda: np.empty(0))  # the user's value of 1 in a decision

    @cached_property
    def depth(self) -> Ints:
        """Each node's number of ancestors."""
        depth = np.zeros(len(self.parent), dtype=np.int64)
        for node, parent in enumerate(self.parent):
            depth[node] = depth[parent] + 1 if parent >= 0 else 0
        return depth

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parent]
        for node in np.flatnonzero(self.parent >= 0):
            children[self.parent[node]].append(int(node))
        return children

    def subtree(self, root: int) -> list[int]:
        """A node and its descendants, parents first."""
        nodes = [root]
        for node in nodes:
            nodes += self.children[node]
        return nodes

    def block_of(self, node: int) -> Block:
        return self.blocks[self.operations[node].block]

    def by_block(self, nodes: Iterable[int]) -> dict[int, list[int]]:
        """Nodes that have operation, grouped by the number of their block."""
        groups: dict[int, list[int]] = {}
        for node in nodes:
            groups.setdefault(self.operations[node].block, []).append(node)
        return groups

    def operation_size(self, node: int) -> int:
        """The number of columns that a node's operation has in the full MIP."""
        block = self.block_of(node)
        return block.scenarios * block.width

    @property
    def operation_nonzeros(self) -> int:
        """Of all nodes' operation in all scenarios."""
        return sum(block.scenarios * block.nonzeros for block in map(self.block_of, self.operations))


def unclustered(program: Program) -> dict[int, Ints]:
    """By node, the labels with which each scenario is a cluster of its own."""
    return {node: np.arange(program.block_of(node).scenarios) for node in program.operations}
