"""Factor the normal equations A D A' of a chain whose every time step is a network of its own.

As one band they are as wide as a whole step. But only a few rows join one step to the next: those of
stocks and ramps. With these *linking* rows last,

    A D A' = [ M   C ]      where M has a block for each step,
             [ C'  N ]

and each block is a far narrower band. This is one-way dissection (George, 1980). Steps of a size are
factored together, as stacks of small dense blocks, and leave N - C' M^-1 C: a band on the linking rows.
Any choice of linking rows gives the same solution, and only the time depends on it.
"""

from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matheur.interior_point.banded import (
    REGULARIZATION,
    RELATIVE_SHIFTS,
    TINY,
    Band,
    Singular,
    band_slots,
    bandwidth_of,
    pair_products,
    time_order,
)
from matheur.interior_point.work import FactorSize
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import indicator
from matheur.program.chains import depths, levels

MIN_BANDWIDTH = 100  # a narrower band is quick as it is
MIN_SAVING = 2.0  # in operations, since small blocks run slower than one band
MIN_RUN, MAX_RUN_BREADTH = 6, 6  # levels, and rows in each, of a run of like rows through time
SIZE_CLASS = 1.3  # steps whose sizes differ by less than this factor are padded to one size
MIN_BLOCK = 12  # rows; smaller blocks cost more in calls than they save
CHUNK_ENTRIES = 1 << 20  # of the steps' dense images that are held at once


@dataclass(frozen=True, eq=False)
class Stack:
    """Steps of one size. Each is block tridiagonal, and all have the same number and size of blocks."""

    rows: Ints  # block x step x row in the block; -1 for padding
    neighbours: Ints  # step x slot: the linking rows that it touches, by their order; -1 for padding


@dataclass(frozen=True, eq=False)
class Dissection:
    """A matrix's rows, as stacks of steps and the `linking` rows in time order."""

    stacks: list[Stack]
    linking: Ints
    bandwidth: int  # on the linking rows, once the steps are eliminated

    def size(self, border: int) -> FactorSize:
        """Of the factors, with so many border columns."""
        entries, operations = FactorSize.of_band(len(self.linking), self.bandwidth, border)
        for stack in self.stacks:
            height, bandwidth = stack.rows.size, 2 * stack.rows.shape[2]
            entries += height * bandwidth
            operations += FactorSize.of_band(height, bandwidth, stack.neighbours.shape[1] + border).operations
        return FactorSize(entries, operations)


def dissect(matrix: sparse.csr_array, border: int, always: bool = False) -> Dissection | None:
    """The dissection of a matrix whose rows are in time order. None if one band is about as good."""
    bandwidth = bandwidth_of(matrix)
    if bandwidth < (1 if always else MIN_BANDWIDTH) or (is_linking := linking_rows(matrix)).all():
        return None
    inner, linking = np.flatnonzero(~is_linking), np.flatnonzero(is_linking)
    inner = inner[time_order(matrix[inner])]
    pattern = sparse.csr_array(matrix != 0, dtype=np.float32)
    step = connected_components(pattern[inner] @ pattern[inner].T, directed=False)[1]
    touches = sparse.csr_array(pattern[linking] @ (indicator(step, step.max() + 1) @ pattern[inner]).T)
    reduced = sparse.hstack([pattern[linking], touches], format="csr")
    order = time_order(reduced)
    stacks = _stacks(inner, step, pattern[inner], sparse.csr_array(touches[order].T))
    dissection = Dissection(stacks, linking[order], bandwidth_of(reduced[order]))
    band = FactorSize.of_band(matrix.shape[0], bandwidth, border)
    return (
        dissection if always or MIN_SAVING * dissection.size(border).operations <= band.operations else None
    )


def linking_rows(matrix: sparse.csr_array) -> Flags:
    """The rows that join time steps. They form long, thin runs in which each row looks like the next."""
    entries = matrix.tocoo()
    degree = np.bincount(entries.col, minlength=matrix.shape[1])[entries.col]
    marks = np.random.default_rng(0).integers(1 << 32, size=2 * degree.max(initial=0) + 2)
    look = np.bincount(entries.row, marks[2 * degree + (entries.data > 0)], matrix.shape[0])
    look = np.unique(look, return_inverse=True)[1]
    # Each column is split by the look of its rows, so that it joins only like rows.
    split = np.unique(look[entries.row] * matrix.shape[1] + entries.col, return_inverse=True)[1]
    alike = sparse.csr_array((np.ones(len(split)), (entries.row, split)), (len(look), len(split)))
    run, level = levels(alike)
    length = depths(run, level)
    length[np.bincount(run) > MAX_RUN_BREADTH * length] = 0
    return (length >= max(MIN_RUN, length.max() / 4))[run]


def _stacks(rows: Ints, step: Ints, pattern: sparse.csr_array, touches: sparse.csr_array) -> list[Stack]:
    """Group the steps by size. Each step's `rows` are together, and `touches` is step x linking row."""
    sizes, firsts = np.bincount(step), np.unique(step, return_index=True)[1]
    place = np.arange(len(step)) - firsts[step]
    classes = np.floor(np.log(sizes) / np.log(SIZE_CLASS))
    stacks = []
    for size_class in np.unique(classes):
        steps, own = np.flatnonzero(classes == size_class), np.flatnonzero(classes[step] == size_class)
        size = int(sizes[steps].max())
        blocks = max(1, size // max(MIN_BLOCK, bandwidth_of(pattern[own])))
        width = -(-size // blocks)
        table = np.full((blocks, len(steps), width), -1)
        table[place[own] // width, np.searchsorted(steps, step[own]), place[own] % width] = rows[own]
        near = touches[steps].sorted_indices()
        counts = np.diff(near.indptr)
        neighbours = np.full((len(steps), counts.max()), -1)
        neighbours[np.arange(counts.max()) < counts[:, None]] = near.indices
        stacks.append(Stack(table, neighbours))
    return stacks


def _inverted(lower: Floats) -> Floats:
    """The inverses of lower triangles, by halves: NumPy stacks only the general inverse, which is slow."""
    if lower.shape[-1] <= MIN_BLOCK:
        # An upper triangle needs no pivoting, and so stays a triangle.
        return np.asarray(np.linalg.inv(lower.mT).mT, dtype=float)
    half, inverse = lower.shape[-1] // 2, np.zeros_like(lower)
    first = inverse[:, :half, :half] = _inverted(lower[:, :half, :half])
    second = inverse[:, half:, half:] = _inverted(lower[:, half:, half:])
    inverse[:, half:, :half] = -second @ (lower[:, half:, :half] @ first)
    return inverse


class _StackFactor:
    """M's factor on one stack: in each row of blocks, the diagonal one's inverse, and the one to its left."""

    def __init__(self, stack: Stack, later: Ints, earlier: Ints, rank: Ints) -> None:
        """`later` and `earlier` place the entries of A D A'. `rank` is each linking row's order, else -1."""
        self.stack, self._is_padding = stack, stack.rows < 0
        self.blocks: Any = None
        _, steps, width = stack.rows.shape
        where = np.full(len(rank), -1)
        where[stack.rows[~self._is_padding]] = np.flatnonzero(~self._is_padding)
        high, low = np.maximum(where[later], where[earlier]), np.minimum(where[later], where[earlier])
        self._own = np.flatnonzero(low >= 0).astype(np.int32)
        row, column = high[self._own], low[self._own]
        is_left = row // width != column // width
        self._slots = (is_left * stack.rows.size + row) * width + column % width

        other = np.maximum(rank[later], rank[earlier])
        self._across = np.flatnonzero((high >= 0) & (other >= 0)).astype(np.int32)
        row, keys = high[self._across], np.arange(steps)[:, None] * (len(rank) + 1)
        listed = (keys + np.where(stack.neighbours < 0, len(rank), stack.neighbours)).ravel()
        step = row // width % steps
        slot = np.searchsorted(listed, keys[step, 0] + other[self._across]) - step * stack.neighbours.shape[1]
        self._across_slots = row * stack.neighbours.shape[1] + slot

    def factor(self, entries: Floats) -> None:
        rows, diagonal = self.stack.rows, np.arange(self.stack.rows.shape[2])
        for shift in RELATIVE_SHIFTS:
            self.blocks = np.zeros((2, *rows.shape, len(diagonal)))
            self.blocks.ravel()[self._slots] = entries[self._own]
            inverses, lefts = self.blocks
            inverses[..., diagonal, diagonal] *= 1 + shift
            inverses[..., diagonal, diagonal] += np.where(self._is_padding, 1.0, REGULARIZATION)
            try:
                for k in range(len(rows)):
                    if k:
                        lefts[k] = lefts[k] @ inverses[k - 1].mT
                        inverses[k] -= lefts[k] @ lefts[k].mT
                    inverses[k] = _inverted(np.linalg.cholesky(inverses[k]))
            except np.linalg.LinAlgError:
                continue
            return
        raise Singular

    def forward(self, sides: Floats, steps: slice = slice(None)) -> Floats:
        """Apply the factor's inverse, in place, to block x step x row x column."""
        inverses, lefts = self.blocks[:, :, steps]
        for k in range(len(sides)):
            sides[k] = inverses[k] @ (sides[k] - lefts[k] @ sides[k - 1] if k else sides[k])
        return sides

    def solve(self, side: Floats, out: Floats) -> None:
        """Both have one more place than there are rows, for the padding."""
        (inverses, lefts), found = self.blocks, self.forward(side[self.stack.rows][..., None]).mT
        for k in reversed(range(len(found))):
            found[k] = (
                found[k] - found[k + 1] @ lefts[k + 1] if k + 1 < len(found) else found[k]
            ) @ inverses[k]
        out[self.stack.rows] = found[:, :, 0]

    def eliminate(
        self, entries: Floats, image: sparse.csr_array, left: Floats, gram: Floats, held: int
    ) -> Floats:
        """Take the steps' terms from the linking rows' image `left`, and add the border's to `gram`.

        Returns C' M^-1 C, as step x slot x slot. About `held` entries of the image are dense at a time.
        """
        rows, neighbours = self.stack.rows, self.stack.neighbours
        (blocks, count, width), slots = rows.shape, neighbours.shape[1]
        across = np.zeros((*rows.shape, slots))
        across.ravel()[self._across_slots] = entries[self._across]
        across = self.forward(across).swapaxes(0, 1).reshape(count, blocks * width, slots)
        inverses, lefts = self.blocks
        chunk = max(1, held // (blocks * width * max(1, image.shape[1])))
        for steps in (slice(first, first + chunk) for first in range(0, count, chunk)):
            own = image[rows[:, steps].ravel()].tocoo()
            if not own.nnz:
                continue
            # A column stays 0 down to the first block that has it, so columns are taken in that order.
            size = own.shape[0] // blocks
            used, first, column = np.unique(own.col, return_index=True, return_inverse=True)
            order = np.argsort(first)
            reached = np.searchsorted(own.row[first[order]], size * (1 + np.arange(blocks)))
            dense = np.zeros((size // width, blocks, width, len(used)))
            places = own.row % size // width, own.row // size, own.row % width, np.argsort(order)[column]
            dense[places] = own.data
            square, before = np.zeros((len(used), len(used))), np.empty((size // width, width, 0))
            for k, end in enumerate(reached):
                side = dense[:, k, :, :end]
                side[..., : before.shape[2]] -= lefts[k, steps] @ before
                side[:] = before = inverses[k, steps] @ side
                flat = before.reshape(size, end)
                square[:end, :end] += flat.T @ flat
            gram[np.ix_(used[order], used[order])] += square
            terms = across[steps].mT @ dense.reshape(len(dense), blocks * width, -1)
            touched, slot = np.unique(neighbours[steps].ravel(), return_inverse=True)
            left[np.ix_(touched, used[order])] -= indicator(slot, len(touched)) @ terms.reshape(
                len(slot), len(used)
            )
        return across.mT @ across


class DissectedNormal:
    """A D A' for a `matrix` A, with the methods of `BandedNormal`."""

    def __init__(self, matrix: sparse.csr_array, dissection: Dissection, chunk: int = CHUNK_ENTRIES) -> None:
        self._linking, self.bandwidth, self._chunk = dissection.linking, dissection.bandwidth, chunk
        later, earlier, self._products = pair_products(matrix)
        rank = np.full(matrix.shape[0], -1)
        rank[self._linking] = np.arange(len(self._linking))
        self._stacks = [_StackFactor(stack, later, earlier, rank) for stack in dissection.stacks]
        high, low = np.maximum(rank[later], rank[earlier]), np.minimum(rank[later], rank[earlier])
        self._own = np.flatnonzero(low >= 0)
        self._slots = band_slots(high, low, self.bandwidth)[self._own]
        self._across = np.flatnonzero((low < 0) & (high >= 0))
        self._across_places = np.where(rank[later] < 0, later, earlier)[self._across], high[self._across]
        self._band: Band | None = None

    def factor(self, weights: Floats, image: sparse.csr_array, helper: Executor | None) -> Floats:
        entries, self._band, self._weights = self._products @ weights, None, weights
        self._stacks = [copy(stack) for stack in self._stacks]  # a copy of this object must keep its own
        height, (rows, border) = len(self._linking), image.shape
        self._coupling = sparse.csr_array((entries[self._across], self._across_places), (rows + 1, height))
        padded = sparse.vstack([image, sparse.csr_array((1, border))], format="csr")
        left, gram = padded[np.append(self._linking, -1)].toarray(), np.zeros((border, border))
        band = np.full((height, self.bandwidth + 1), TINY)
        band.ravel()[self._slots] = entries[self._own]
        diagonal = band[:, -1].copy()
        for factor in self._stacks:
            factor.factor(entries)
            terms, near = factor.eliminate(entries, padded, left, gram, self._chunk), factor.stack.neighbours
            later, earlier = np.tril_indices(near.shape[1])
            real = near[:, later] >= 0
            slots = band_slots(near[:, later], near[:, earlier], self.bandwidth)
            np.subtract.at(band.ravel(), slots[real], terms[:, later, earlier][real])
        self._image, self._left = padded, left[:-1]
        if not height:
            return gram
        self._band = Band(band.copy, diagonal)
        return gram + self._band.gram(self._left, helper)

    def release(self) -> None:
        """Let go of the steps' factors. The band on the linking rows is small, and dear to make again."""
        for stack in self._stacks:
            stack.blocks = None

    def reduce(self, side: Floats) -> Floats:
        self._side = np.append(side, 0.0)
        found = self._solve_steps(self._side)
        self._left_side = side[self._linking] - self._coupling.T @ found
        return self._image.T @ found + self._solve_linking(self._left_side) @ self._left

    def expand(self, border: Floats) -> Floats:
        linking = self._solve_linking(self._left_side + self._left @ border)
        found = self._solve_steps(self._side + self._image @ border - self._coupling @ linking)
        found[self._linking] = linking
        return found[:-1]

    def _solve_linking(self, side: Floats) -> Floats:
        return side if self._band is None else self._band.solve(side)

    def _solve_steps(self, side: Floats) -> Floats:
        found = np.zeros_like(side)
        for factor in self._stacks:
            if factor.blocks is None:
                factor.factor(self._products @ self._weights)
            factor.solve(side, found)
        return found
