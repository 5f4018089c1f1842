"""Tighten operation for fractions of a plan, without changing it for any whole plan.

Where `sum of z <= capacity x opened` shuts activities off, and another row caps one of them at a demand,
`z <= demand x opened` holds too. It turns the weak form of facility location into the strong one, and
it costs the scenario LPs nothing, since it enters them as a bound. The caps of `flows` do the same for
network design, where they give the strong linking rows, and those of `propagation` for processes with yields.

`opened` is a number of whole units, or the number of times that a fixed charge was paid so far.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.fixed_charges import expansions
from matheur.program.flows import Caps, flow_caps
from matheur.program.names import TimedNames
from matheur.program.program import NodeOperation, Program
from matheur.program.propagation import propagated_caps

MAX_NEW_ENTRIES = 20_000_000  # over all scenarios of a block
NO_CAP = 1e7  # a larger cap stands for none, and would make even a trace look like a term
TIGHTER = 0.9  # of a column's limit, below which a new cap is worth its row
LEAST_TERM = 1e-4  # in a scaled row; a smaller one may be round-off, which shuts nothing off


class _Switches(NamedTuple):
    """The links of a node that are 0 unless their row of `counts`, times the plan, is at least 1."""

    sizes: Floats  # of each link, at most, where its count is 1. 0 where it is no switch
    counts: sparse.csr_array


def tightened(program: Program) -> Program:
    """The same program, with more rows and links in its blocks. Its columns stay as they are."""
    # A checkpoint finds its cuts by the blocks on the way, so a new step must go after the others.
    model, stated = program.model, [block.links - block.targets for block in program.blocks]
    is_count = model.integer & (model.lower >= 0)
    units = sparse.eye_array(model.width, format="csr")
    for source in (_Packing.caps, _Packing.flow_caps):
        program = _tightened(program, source, units, is_count.astype(float))
    if (charges := expansions(program)).nnz:
        sizes = np.where((np.diff(charges.indptr) > 0) & (model.lower >= 0), model.upper.clip(max=1e15), 0.0)
        for source in (_Packing.implied_caps, _Packing.flow_caps):
            program = _tightened(program, source, charges, sizes, stated)
    return program


def _tightened(
    program: Program,
    source: Callable[["_Packing"], Caps],
    counts: sparse.csr_array,
    sizes: Floats,
    stated: Sequence[int] | None = None,
) -> Program:
    """With the caps of one source, under the columns with a size. Only `stated` links may be switches."""
    blocks, operations = list(program.blocks), dict(program.operations)
    for number, nodes in program.by_block(operations).items():
        block, switches = blocks[number], [_switches(operations[node], counts, sizes) for node in nodes]
        steps = np.max([own.sizes for own in switches], axis=0)
        fixed = np.all([np.diff(operations[node].link_matrix.indptr) == 0 for node in nodes], axis=0)
        offsets = np.array([operations[node].link_offset for node in nodes])
        # Typical sizes only choose the rows. Any cap with any switch gives a valid one.
        typical = np.where(fixed, offsets.mean(axis=0), steps)
        packing = _Packing(block, typical, fixed, offsets.min(axis=0) >= 0)
        is_switch = (steps > 0) & (np.arange(block.links) < (stated[number] if stated else block.links))
        if not len(switched := packing.switched(is_switch)):
            continue
        caps = source(packing)
        most = packing.sizes(caps)[packing.columns[switched]]
        is_real = (most < NO_CAP) & (most * packing.entries[switched] > LEAST_TERM)
        gains = switched[is_real & (most < TIGHTER * packing.limits[switched])]
        if not 0 < len(gains) * block.scenarios <= MAX_NEW_ENTRIES:
            continue
        new, pairs = _with_rows(block, caps, packing.rows[gains], packing.columns[gains])
        blocks[number] = replace(new, looser=((block.digest, block.links), *block.looser))
        for node, own in zip(nodes, switches, strict=True):
            operations[node] = _with_links(operations[node], pairs, own, block.targets)
    return replace(program, blocks=blocks, operations=operations)


def _switches(operation: NodeOperation, counts: sparse.csr_array, sizes: Floats) -> _Switches:
    """The links that are a positive multiple of one column with a size."""
    is_single = (np.diff(operation.link_matrix.indptr) == 1) & (operation.link_offset == 0)
    factors = sparse.csr_array(operation.link_matrix * is_single[:, None]).maximum(0)
    return _Switches(factors @ sizes, sparse.csr_array((factors > 0) @ counts))


def _with_links(operation: NodeOperation, pairs: Ints, switches: _Switches, targets: int) -> NodeOperation:
    """Add, for each pair (switch, fixed link), the fixed link times the switch's count."""
    values = operation.link_offset[pairs[:, 1]]
    is_counted = switches.sizes[pairs[:, 0]] > 0  # at a node where it is not, the new row is the old cap
    matrix, split = operation.link_matrix, len(switches.sizes) - targets
    new = sparse.csr_array(switches.counts[pairs[:, 0]] * (is_counted * values)[:, None])
    new.eliminate_zeros()
    return replace(
        operation,
        link_matrix=sparse.vstack([matrix[:split], new, matrix[split:]], format="csr"),
        link_offset=np.insert(operation.link_offset, split, np.where(is_counted, 0.0, values)),
    )


class _Packing:
    """The entries of the rows that cap a positive sum of columns that are never negative."""

    def __init__(self, block: Block, typical: Floats, fixed: Flags, nonnegative: Flags) -> None:
        self.block, self.typical, matrix = block, typical, block.matrix.constant
        self._fixed, self._constant = fixed, fixed & nonnegative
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

    def caps(self) -> Caps:
        """Each column's least cap among the rows that have only fixed links."""
        caps = np.flatnonzero((self._uses @ ~self._fixed == 0)[self.rows] & (self.entries > ROUND_OFF))
        caps = caps[np.argsort(-self.limits[caps], kind="stable")]
        rows, factors = np.full(self.block.width, -1), np.zeros(self.block.width)
        # The last, and so the least, stays.
        rows[self.columns[caps]], factors[self.columns[caps]] = self.rows[caps], 1 / self._signed[caps]
        return Caps(rows, factors, self.block.rhs)

    def flow_caps(self) -> Caps:
        """Where they are tighter than the rows' own."""
        flows = flow_caps(self.block, self._constant)
        is_tighter = self.sizes(flows) < TIGHTER * self.sizes(self.caps())
        return flows._replace(rows=np.where(is_tighter, flows.rows, -1))

    def implied_caps(self) -> Caps:
        return propagated_caps(self.block, self.caps(), self._fixed, self.typical)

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
    moved = sides.combined(pick)
    constant = moved.constant.tocoo()
    wanted = np.column_stack(
        [
            switch[np.append(constant.row, moved.rows)],
            np.append(constant.col, moved.columns),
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
        np.append(block.rhs.rows, height + moved.rows),
        np.append(block.rhs.columns, slots[constant.nnz :]),
        np.hstack([block.rhs.values, moved.values]),
    )
    bounds = sparse.csr_array((-np.ones(count), (places[0], columns)), shape=(count, block.width))
    return replace(
        block,
        matrix=replace(block.matrix, constant=sparse.vstack([block.matrix.constant, bounds], format="csr")),
        rhs=rhs,
        equality=np.append(block.equality, np.zeros(count, dtype=bool)),
        row_names=TimedNames(block.row_names, 1, tuple(block.row_names[row] for row in rows)),
    ), pairs
