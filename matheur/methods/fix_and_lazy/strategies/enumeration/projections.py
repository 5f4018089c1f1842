"""The states as operation sees them. Most differ only in ways that do not matter to it, or to a part."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matheur.methods.fix_and_lazy.strategies.enumeration.state_space import StateSpace
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block
from matheur.program.parts import Parts
from matheur.program.program import NodeOperation, Program
from matheur.runtime.deadline import Deadline

MAX_CUT_ENTRIES = 8_000_000  # see `Parts`: here a cut for each part is worth its size
MAX_CODES = 1 << 22  # of a look-up table that numbers patterns without sorting them


@dataclass(frozen=True, eq=False)
class LinkRange:
    """The least and the most that a node's links can be at a state, as link x (position, then the constant).

    They are equal unless operation also sees a column outside the state: one of another node, as under
    latency, a minimal one, or a continuous one.
    """

    lower: sparse.csr_array
    upper: sparse.csr_array

    @property
    def is_exact(self) -> bool:
        return (self.lower != self.upper).nnz == 0

    def tobytes(self) -> bytes:
        return self.lower.toarray().tobytes() + self.upper.toarray().tobytes()

    def at_states(self, slopes: Floats) -> Floats:
        """Cuts on the links, one in each row, as cuts on the state."""
        rising = sparse.csr_array(slopes)
        falling = rising.minimum(0)
        return ((rising - falling) @ self.lower + falling @ self.upper).toarray()


def link_range(program: Program, space: StateSpace, operation: NodeOperation, node: int) -> LinkRange:
    """What the state of `node` says about the links of an operation, its own or a descendant's."""
    model, (_, width) = program.model, space.columns.shape
    exact = np.flatnonzero(~space.minimal)
    below, above = np.full((2, model.width), -1)  # the position that bounds each column, if one does
    below[space.columns[node, exact]] = above[space.columns[node, exact]] = exact
    ancestor, steps = node, exact[space.steps[exact]]
    while (ancestor := program.parent[ancestor]) >= 0:
        above[space.columns[ancestor, steps]] = steps
    # Rows `y <= x`, by which a product of two levels follows one of them.
    rows = model.rows[(np.diff(model.rows.matrix.indptr) == 2) & (model.rows.upper == 0)].matrix
    rows = rows[rows.sum(axis=1) == 0]
    smaller, larger = rows.indices[rows.data > 0], rows.indices[rows.data < 0]
    follows = (above[smaller] < 0) & (below[larger] >= 0)
    above[smaller[follows]] = below[larger[follows]]

    def bounds(positions: Ints, otherwise: Floats) -> sparse.csr_array:
        places = np.arange(model.width), np.where(positions < 0, width, positions)
        return sparse.csr_array(
            (np.where(positions < 0, otherwise, 1.0), places), shape=(model.width, width + 1)
        )

    least, most = bounds(below, model.lower), bounds(above, model.upper)
    plus, minus = operation.link_matrix.maximum(0), operation.link_matrix.minimum(0)
    offset = sparse.csr_array(np.outer(operation.link_offset, np.arange(width + 1) == width))
    return LinkRange(plus @ least + minus @ most + offset, plus @ most + minus @ least + offset)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct values that some features take together."""

    of_item: NDArray[np.unsignedinteger]
    examples: Ints  # for each pattern, an item that has it

    @staticmethod
    def of(features: list[NDArray[np.uint8]], count: int) -> "Patterns":
        codes, size = np.zeros(count, dtype=np.uint32), 1
        for feature in features:
            base = int(feature.max()) + 1
            if size * base > MAX_CODES:
                codes, size = _renumbered(codes, size)
            codes *= base
            codes += feature
            size *= base
        codes, size = _renumbered(codes, size)
        examples = np.empty(size, dtype=np.int32)
        examples[codes] = np.arange(count, dtype=np.int32)
        return Patterns(codes.astype(np.min_scalar_type(size - 1)), examples)


def _renumbered(codes: NDArray[np.uint32], size: int) -> tuple[NDArray[np.uint32], int]:
    occurs = np.zeros(size, dtype=bool)
    occurs[codes] = True
    numbers, used = np.empty(size, dtype=np.uint32), np.flatnonzero(occurs)
    numbers[used] = np.arange(len(used))
    return numbers.take(codes), len(used)


class Projection:
    """The *classes* of states that a block cannot tell apart, and their patterns in each of its parts.

    A *feature* counts the ones among positions that act alike, such as an edge's tracks on different lines.
    """

    def __init__(self, block: Block, links: LinkRange, space: StateSpace) -> None:
        self.block, self.links, self.states = block, links, space.states
        self.parts = Parts.of(block, MAX_CUT_ENTRIES)
        reach = self.parts.spread(block.rhs).pattern().sum(axis=0).reshape(self.parts.cuts, -1)
        seen = reach @ (abs(links.lower) + abs(links.upper))[:, :-1] > 0  # part x position
        positions = np.flatnonzero(seen.any(axis=0))
        # Positions act alike if a random mix of all right-hand sides cannot tell them apart.
        mix = np.random.default_rng(0).random((block.scenarios, len(block.equality)))
        effect = block.rhs.transposed_times(mix, np.arange(block.scenarios)).sum(axis=0)
        effects = np.array([effect @ links.lower, effect @ links.upper])[:, positions]
        _, feature = np.unique(effects, axis=1, return_inverse=True)
        rank = np.tril(feature[:, None] == feature, -1).sum(axis=1)  # a count must fit in a byte
        _, feature = np.unique(np.vstack([feature, rank // 255]), axis=1, return_inverse=True)
        self._members = [positions[feature == number] for number in range(feature.max(initial=-1) + 1)]
        self.seen = [np.unique(feature[own[positions]]) for own in seen]  # by part: its features

        counts = [reduce(np.add, map(space.states.bit, own)) for own in self._members]
        self.classes = Patterns.of(counts, len(space.states))
        self.size = len(self.classes.examples)
        self.features = np.array([own[self.classes.examples] for own in counts]).reshape(-1, self.size)
        self.by_class = np.ascontiguousarray(self.features.T)  # from which a few classes are quick to take
        self.patterns: list[Patterns] = []  # by part

    def find_patterns(self, most: int, deadline: Deadline) -> bool:
        """Returns whether all parts together have at most `most`."""
        known: dict[bytes, Patterns] = {}
        for seen in self.seen:
            deadline.check()
            if (key := seen.tobytes()) not in known:
                known[key] = Patterns.of([self.features[feature] for feature in seen], self.size)
                most -= known[key].of_item.nbytes // 8
            self.patterns.append(known[key])
            if (most := most - self.block.scenarios * len(known[key].examples)) < 0:
                return False
        return True

    def on_features(self, slopes: Floats) -> Floats:
        """Cuts on the links, one in each row, as cuts on (the features, then the constant)."""
        cuts = self.links.at_states(slopes)
        return np.column_stack([*(cuts[:, own].min(axis=1) for own in self._members), cuts[:, -1]])

    def point(self, number: int) -> Floats:
        """A state of a class, followed by 1."""
        return np.append(self.states.at([self.classes.examples[number]]), 1.0)
