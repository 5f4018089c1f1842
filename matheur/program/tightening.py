"""Tighten operation for fractions of a plan, without changing it for any whole plan.

Where `sum of z <= capacity x opened` shuts activities off, and another row caps one of them at a demand,
`z <= demand x opened` holds too. It turns the weak form of facility location into the strong one, and
it costs the scenario LPs nothing, since it enters them as a bound.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.names import TimedNames
from matheur.program.program import NodeOperation, Program

MAX_NEW_ENTRIES = 20_000_000  # over all scenarios of a block
LEAST_TERM = 1e-4  # in a scaled row; a smaller one may be round-off, which shuts nothing off


def tightened(program: Program) -> Program:
    """The same program, with more rows and links in its blocks. Its columns stay as they are."""
    blocks, operations = list(program.blocks), dict(program.operations)
    for number, nodes in program.by_block(operations).items():
        steps = np.array([_steps(program, operations[node]) for node in nodes])
        fixed = np.all([np.diff(operations[node].link_matrix.indptr) == 0 for node in nodes], axis=0)
        offsets = np.array([operations[node].link_offset for node in nodes])
        blocks[number], pairs = _tightened_block(
            blocks[number], steps.max(axis=0), fixed, offsets.mean(axis=0)
        )
        for node, step in zip(nodes, steps, strict=True) if len(pairs) else ():
            operations[node] = _with_links(operations[node], pairs, step, blocks[number].targets)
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


def _packing_rows(block: Block) -> tuple[Ints, Floats]:
    """The rows that cap a positive sum of columns that are never negative, and the sign that shows it."""
    matrix = block.matrix.constant
    certain = np.ones(matrix.shape[0], dtype=bool)
    certain[block.matrix.rows] = False
    usable = certain & (np.diff(matrix.indptr) > 0) & (abs(matrix) @ block.may_be_negative == 0)
    positive, negative = ((sign * matrix > 0).sum(axis=1) for sign in (1, -1))
    rows = np.flatnonzero(usable & ((positive == 0) | (block.equality & (negative == 0))))
    return rows, np.where(positive[rows] == 0, -1.0, 1.0)


def _tightened_block(block: Block, steps: Floats, fixed: Flags, typical: Floats) -> tuple[Block, Ints]:
    """The block with its new rows, and the pairs (switch, fixed link) that its new links stand for."""
    rows, signs = _packing_rows(block)
    uses, matrix = block.rhs.pattern()[rows], sparse.csr_array(block.matrix.constant[rows] * signs[:, None])
    is_cap = uses @ ~fixed == 0
    is_switch = (np.diff(uses.indptr) == 1) & (uses @ (steps > 0) > 0) & ~block.equality[rows]
    if not is_switch.any() or not is_cap.any():
        return block, np.empty((0, 2), dtype=np.int64)

    # Typical sizes only choose the rows. Any cap with any switch gives a valid one.
    sizes = signs * (block.probabilities @ block.rhs.times(np.where(fixed, typical, steps)))[rows]
    entries = matrix.tocoo()
    limits = sizes[entries.row] / entries.data
    caps = np.flatnonzero(is_cap[entries.row] & (entries.data > ROUND_OFF))
    caps = caps[np.argsort(-limits[caps], kind="stable")]
    best = np.full(block.width, -1)
    best[entries.col[caps]] = caps  # the last, and so the least, stays
    gains = np.flatnonzero(is_switch[entries.row] & (best[entries.col] >= 0))
    most = limits[best[entries.col[gains]]]
    gains = gains[(most < 0.9 * limits[gains]) & (most * entries.data[gains] > LEAST_TERM)]
    columns, cap = entries.col[gains], best[entries.col[gains]]
    if not 0 < len(gains) * block.scenarios <= MAX_NEW_ENTRIES:
        return block, np.empty((0, 2), dtype=np.int64)

    # Each new row is its cap's right-hand side, moved to the new links.
    switch = uses.indices[uses.indptr[entries.row[gains]]]
    places = np.arange(len(gains)), rows[entries.row[cap]]
    pick = sparse.csr_array(
        (-signs[entries.row[cap]] / entries.data[cap], places), shape=(len(gains), len(block.equality))
    )
    constant, varying = (pick @ block.rhs.constant).tocoo(), pick[:, block.rhs.rows].tocoo()
    wanted = np.column_stack(
        [
            switch[np.append(constant.row, varying.row)],
            np.append(constant.col, block.rhs.columns[varying.col]),
        ]
    )
    pairs, slots = np.unique(wanted, axis=0, return_inverse=True)
    split, (height, links) = block.links - block.targets, block.rhs.shape
    slots = split + slots.ravel()
    old = block.rhs.constant.copy()
    old.resize((height, links + len(pairs)))  # targets have no entries, so nothing has to move
    new = sparse.csr_array(
        (constant.data, (constant.row, slots[: constant.nnz])), shape=(len(gains), old.shape[1])
    )
    rhs = ScenarioMatrix(
        sparse.vstack([old, new], format="csr"),
        np.append(block.rhs.rows, height + varying.row),
        np.append(block.rhs.columns, slots[constant.nnz :]),
        np.hstack([block.rhs.values, block.rhs.values[:, varying.col] * varying.data]),
    )
    bounds = sparse.csr_array((-np.ones(len(gains)), (places[0], columns)), shape=(len(gains), block.width))
    return replace(
        block,
        matrix=replace(block.matrix, constant=sparse.vstack([block.matrix.constant, bounds], format="csr")),
        rhs=rhs,
        equality=np.append(block.equality, np.zeros(len(gains), dtype=bool)),
        row_names=TimedNames(block.row_names, 1, tuple(block.row_names[row] for row in places[1])),
    ), pairs
