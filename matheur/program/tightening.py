"""Tighten operation for fractions of a plan, without changing it for any whole plan.

Where `sum of z <= capacity x opened` shuts activities off, and another row caps one of them at a demand,
`z <= demand x opened` holds too. It turns the weak form of facility location into the strong one, and
it costs the scenario LPs nothing, since it enters them as a bound. The caps of `flows` do the same for
network design, where they give the strong linking rows.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.flows import Caps, flow_caps
from matheur.program.names import TimedNames
from matheur.program.program import NodeOperation, Program

MAX_NEW_ENTRIES = 20_000_000  # over all scenarios of a block
NO_CAP = 1e7  # a larger cap stands for none, and would make even a trace look like a term
TIGHTER = 0.9  # of a column's limit, below which a new cap is worth its row
LEAST_TERM = 1e-4  # in a scaled row; a smaller one may be round-off, which shuts nothing off


def tightened(program: Program) -> Program:
    """The same program, with more rows and links in its blocks. Its columns stay as they are."""
    return _tightened(_tightened(program, by_flows=False), by_flows=True)


def _tightened(program: Program, by_flows: bool) -> Program:
    blocks, operations = list(program.blocks), dict(program.operations)
    for number, nodes in program.by_block(operations).items():
        block, steps = blocks[number], np.array([_steps(program, operations[node]) for node in nodes])
        fixed = np.all([np.diff(operations[node].link_matrix.indptr) == 0 for node in nodes], axis=0)
        offsets = np.array([operations[node].link_offset for node in nodes])
        # Typical sizes only choose the rows. Any cap with any switch gives a valid one.
        typical = np.where(fixed, offsets.mean(axis=0), steps.max(axis=0))
        packing = _Packing(block, typical)
        if not len(switched := packing.switched(steps.max(axis=0) > 0)):
            continue
        caps = packing.caps(fixed)
        if by_flows:
            flows = flow_caps(block, fixed & (offsets >= 0).all(axis=0))
            is_tighter = packing.sizes(flows) < TIGHTER * packing.sizes(caps)
            caps = flows._replace(rows=np.where(is_tighter, flows.rows, -1))
        most = packing.sizes(caps)[packing.columns[switched]]
        is_real = (most < NO_CAP) & (most * packing.entries[switched] > LEAST_TERM)
        gains = switched[is_real & (most < TIGHTER * packing.limits[switched])]
        if not 0 < len(gains) * block.scenarios <= MAX_NEW_ENTRIES:
            continue
        blocks[number], pairs = _with_rows(block, caps, packing.rows[gains], packing.columns[gains])
        if by_flows:
            blocks[number] = replace(blocks[number], looser=(block.digest, block.links))
        for node, step in zip(nodes, steps, strict=True):
            operations[node] = _with_links(operations[node], pairs, step, block.targets)
    return replace(program, blocks=blocks, operations=operations)


def _steps(program: Program, operation: NodeOperation) -> Floats:
    """For each link, the step of which it is a whole multiple that is never negative. 0 if there is none."""
    matrix, model = operation.link_matrix, program.model
    steps = np.zeros(matrix.shape[0])
    for link in np.flatnonzero((np.diff(matrix.indptr) == 1) & (operation.link_offset == 0)):
        column, factor = matrix.indices[matrix.indptr[link]], matrix.data[matrix.indptr[link]]
        if model.integer[column] and model.lower[column] >= 0 and factor > 0:
            steps[link] = factor
    return steps


def _with_links(operation: NodeOperation, pairs: Ints, steps: Floats, targets: int) -> NodeOperation:
    """Add, for each pair (switch, fixed link), the fixed link times the switch's number of steps."""
    switches, values = pairs[:, 0], operation.link_offset[pairs[:, 1]]
    counts = steps[switches] > 0  # at a node where the switch is no such count, the new row is the old cap
    factors = np.divide(values, steps[switches], out=np.zeros(len(pairs)), where=counts)
    matrix, split = operation.link_matrix, len(steps) - targets
    new = sparse.csr_array(matrix[switches] * factors[:, None])
    new.eliminate_zeros()
    return replace(
        operation,
        link_matrix=sparse.vstack([matrix[:split], new, matrix[split:]], format="csr"),
        link_offset=np.insert(operation.link_offset, split, np.where(counts, 0.0, values)),
    )


class _Packing:
    """The entries of the rows that cap a positive sum of columns that are never negative."""

    def __init__(self, block: Block, typical: Floats) -> None:
        self.block, self.typical, matrix = block, typical, block.matrix.constant
        certain = np.ones(matrix.shape[0], dtype=bool)
        certain[block.matrix.rows] = False
        usable = certain & (np.diff(matrix.indptr) > 0) & (abs(matrix) @ block.may_be_negative == 0)
        positive, negative = ((sign * matrix > 0).sum(axis=1) for sign in (1, -1))
        rows = np.flatnonzero(usable & ((positive == 0) | (block.equality & (negative == 0))))
        found = matrix[rows].tocoo()
        self.rows, self.columns, self.entries = rows[found.row], found.col, np.abs(found.data)
        self._signed, self._uses = found.data, block.rhs.pattern()

    @cached_property
    def limits(self) -> Floats:
        """For each entry, the most that its row typically allows its column."""
        return (self.block.probabilities @ self.block.rhs.times(self.typical))[self.rows] / self._signed

    def switched(self, is_switch: Flags) -> Ints:
        """The entries of the rows that one of these links shuts off."""
        rows = (np.diff(self._uses.indptr) == 1) & (self._uses @ is_switch > 0) & ~self.block.equality
        return np.flatnonzero(rows[self.rows])

    def caps(self, fixed: Flags) -> Caps:
        """Each column's least cap among the rows that have only `fixed` links."""
        caps = np.flatnonzero((self._uses @ ~fixed == 0)[self.rows] & (self.entries > ROUND_OFF))
        caps = caps[np.argsort(-self.limits[caps], kind="stable")]
        rows, factors = np.full(self.block.width, -1), np.zeros(self.block.width)
        # The last, and so the least, stays.
        rows[self.columns[caps]], factors[self.columns[caps]] = self.rows[caps], 1 / self._signed[caps]
        return Caps(rows, factors, self.block.rhs)

    def sizes(self, caps: Caps) -> Floats:
        """Each column's typical cap."""
        sides = np.append(self.block.probabilities @ caps.sides.times(self.typical), 0.0)
        return np.where(caps.rows < 0, np.inf, caps.factors * sides[caps.rows])


def _with_rows(block: Block, caps: Caps, rows: Ints, columns: Ints) -> tuple[Block, Ints]:
    """The block with each of the columns held to its cap times the switch of its row.

    Also returns the pairs (switch, fixed link) that the new links stand for.
    """
    uses, sides, count = block.rhs.pattern(), caps.sides, len(rows)
    switch, places = uses.indices[uses.indptr[rows]], (np.arange(count), caps.rows[columns])
    # Each new row is its cap's right-hand side, moved to the new links.
    pick = sparse.csr_array((-caps.factors[columns], places), shape=(count, sides.shape[0]))
    constant, varying = (pick @ sides.constant).tocoo(), pick[:, sides.rows].tocoo()
    wanted = np.column_stack(
        [
            switch[np.append(constant.row, varying.row)],
            np.append(constant.col, sides.columns[varying.col]),
        ]
    )
    pairs, slots = np.unique(wanted, axis=0, return_inverse=True)
    split, (height, links) = block.links - block.targets, block.rhs.shape
    slots = split + slots.ravel()
    old = block.rhs.constant.copy()
    old.resize((height, links + len(pairs)))  # targets have no entries, so nothing has to move
    new = sparse.csr_array(
        (constant.data, (constant.row, slots[: constant.nnz])), shape=(count, old.shape[1])
    )
    rhs = ScenarioMatrix(
        sparse.vstack([old, new], format="csr"),
        np.append(block.rhs.rows, height + varying.row),
        np.append(block.rhs.columns, slots[constant.nnz :]),
        np.hstack([block.rhs.values, sides.values[:, varying.col] * varying.data]),
    )
    bounds = sparse.csr_array((-np.ones(count), (places[0], columns)), shape=(count, block.width))
    return replace(
        block,
        matrix=replace(block.matrix, constant=sparse.vstack([block.matrix.constant, bounds], format="csr")),
        rhs=rhs,
        equality=np.append(block.equality, np.zeros(count, dtype=bool)),
        row_names=TimedNames(block.row_names, 1, tuple(block.row_names[row] for row in rows)),
    ), pairs
