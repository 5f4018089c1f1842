"""Enumerate the 0-1 points of `matrix @ x <= upper` through a decision diagram.

The columns are decided one at a time, in an order that sweeps the network. Partial points that leave the
same room in every open row have the same completions, and become one vertex of the diagram. A backward
pass removes the dead ends, so that enumerating the paths costs little more than writing them down.

Long packing rows would keep all partial points apart, so they stay out of the diagram. The tightest, such
as a budget, are carried along the paths. The others filter the result. A long row of mixed signs, such as
"a line is in one piece", would show a dead end only near the last column. A surrogate row, which adds local
rows to it until the signs cancel, shows it at once.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from matheur.engine.highs import Solver
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline

TOLERANCE = 1e-7  # of a row whose largest coefficient is 1
SHORT_ROW = 8  # entries; a longer packing row stays open for much of the sweep
LOCAL_ROW = 24  # entries; a longer row says nothing about which columns are neighbours
FOLLOWER = 0.5  # of the rows of its busiest neighbour: a column in fewer is likely to be decided by others
CARRIED_ROWS = 3  # each costs an array as long as the list
MAX_VERTICES = (100_000, 500_000)  # of one layer: each order gets a short try before any gets a long one
GRAINS = 2.0**40  # in a row's largest coefficient; rounding down to them loosens it far less than TOLERANCE
OVERSHOOT = 3  # times as many points as are wanted may exist before the filters
SAMPLE = 50_000  # paths, from which their number is estimated
SAMPLES = 4  # that must all say too many: one can be far off

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")


@dataclass(frozen=True, eq=False)
class States:
    """0-1 points of one width, with eight positions to a byte."""

    octets: NDArray[np.uint8]  # byte x state
    width: int

    def __len__(self) -> int:
        return self.octets.shape[1]

    def at(self, states: Ints | list[int]) -> NDArray[np.uint8]:
        """Some of the points, as position x state."""
        return np.unpackbits(self.octets[:, states], axis=0, count=self.width, bitorder="little")

    def bit(self, position: int | np.integer) -> NDArray[np.uint8]:
        """One position of every point."""
        return (self.octets[position >> 3] >> int(position & 7)) & 1

    def times(self, vector: Floats) -> Floats:
        """A linear function's value at every point."""
        total = np.zeros(len(self))
        for octet, part in zip(self.octets, np.pad(vector, (0, -self.width % 8)).reshape(-1, 8), strict=True):
            if part.any():
                total += (_BITS @ part).take(octet)
        return total


@dataclass(frozen=True, eq=False)
class _Layer:
    column: int
    successor: Ints  # value x vertex: the vertex of the next layer, or -1


def prerequisites(matrix: Floats) -> Flags:
    """The columns that others need, and that only packing rows limit: a station, for the edges at it."""
    packing = (matrix >= 0).all(axis=1)
    needed = (matrix < 0).any(axis=0) & ~(matrix[~packing] > 0).any(axis=0)
    # Where a row can choose between two of them, neither has a least value.
    choices = (matrix[:, needed] < 0).sum(axis=1) > 1
    return needed & ~(matrix[choices] < 0).any(axis=0)


def enumerate_states(
    matrix: Floats, upper: Floats, most: int, deadline: Deadline, minimal: Flags | None = None
) -> States | None:
    """The points with `matrix @ x <= upper`. None if there seem to be more than `most`.

    The `minimal` columns, which must be `prerequisites`, are 1 only where the others force them to be.
    """
    width = matrix.shape[1]
    minimal = np.zeros(width, dtype=bool) if minimal is None else minimal
    long = np.flatnonzero((matrix >= 0).all(axis=1) & ((matrix > 0).sum(axis=1) > SHORT_ROW))
    long = long[np.argsort(upper[long] / matrix[long].sum(axis=1), kind="stable")]
    carried, filters = long[:CARRIED_ROWS], long[CARRIED_ROWS:]
    weights, limits = matrix[carried], upper[carried] + TOLERANCE
    rest, sides = np.delete(matrix, long, axis=0), np.delete(upper, long)
    for widest, order in product(sorted({min(w, OVERSHOOT * most) for w in MAX_VERTICES}), _orders(rest)):
        layers = _Diagram(rest, sides, weights, limits).layers(order, minimal, widest, deadline)
        if layers is not None:
            break
    else:
        return None

    def listed(sample: float, seed: int = 0) -> States | None:
        if (found := _paths(layers, weights, limits, OVERSHOOT * most, sample, seed, deadline)) is None:
            return None
        words, share = found
        octets = words.astype("<u8", copy=False).view(np.uint8).reshape(len(words), words.shape[1], 8)
        states = States(np.vstack([word.T for word in octets])[: -(-width // 8)].copy(), width)
        kept = _satisfying(states, matrix[filters], upper[filters] + TOLERANCE, deadline)
        return States(np.compress(kept, states.octets, axis=1), width) if kept.sum() <= share * most else None

    # Samples tell in a moment what a list that proves too long would take minutes to.
    if most > SAMPLE and all(listed(SAMPLE, seed) is None for seed in range(SAMPLES)):
        return None
    return listed(np.inf)


class _Diagram:
    """The last layer so far: for each vertex, the room that is left in each open row."""

    def __init__(self, matrix: Floats, upper: Floats, weights: Floats, limits: Floats) -> None:
        unit = np.where(matrix != 0, np.abs(matrix), np.inf).min(axis=1, initial=np.inf).clip(max=1e30)
        sizes = np.abs(matrix) / unit[:, None]
        # With every open column at its best, each column takes room at one of its two values.
        room = (upper + TOLERANCE - np.minimum(matrix, 0).sum(axis=1)) / unit
        if np.allclose(sizes, sizes.round(), rtol=0, atol=1e-12) and sizes.sum(axis=1).max(initial=0) < 2**15:
            sizes, room = sizes.round().astype(np.int16), np.floor(room)
        else:
            # Sums of floats depend on their order, and a row that is just filled would seem to overflow.
            grain = sizes.max(axis=1, initial=1) / GRAINS
            sizes, room = (sizes / grain[:, None]).astype(np.int64), np.floor(room / grain)
        self.matrix, self.sizes, self.weights, self.limits = matrix, sizes, weights, limits
        self.demand = sizes.sum(axis=1).astype(sizes.dtype)  # the most that the open columns can yet take
        self.first_room = room.clip(-1, self.demand).astype(sizes.dtype)
        self.rows = np.empty(0, dtype=np.int64)
        self.surrogates: list[Floats] = []  # weights on the rows
        self.room = np.empty((0, int((room >= 0).all() and (limits >= 0).all())), dtype=sizes.dtype)
        self.spent = np.zeros((len(limits), self.room.shape[1]))  # the least, on a path to the vertex

    def layers(self, order: Ints, minimal: Flags, widest: int, deadline: Deadline) -> list[_Layer] | None:
        pattern = sparse.csr_array(self.matrix != 0).astype(float)
        neighbours = (pattern.T @ pattern).toarray() > 0
        waits_for = (sparse.csr_array(self.matrix < 0).T @ pattern).toarray() > 0
        self.surrogates = self._surrogates(deadline)
        undecided, layers = np.ones(len(minimal), dtype=bool), []
        suspects = undecided.copy()  # of being forced: deciding such a column never widens a layer
        while undecided.any():
            deadline.check()
            ready = undecided & minimal & (waits_for[:, undecided].sum(axis=1) <= 1)
            candidates = order[(undecided & ~minimal)[order]]
            column = int(np.argmax(ready)) if ready.any() else candidates[0]
            for other in () if ready.any() else candidates[suspects[candidates]]:
                suspects[other] = False
                if not self._allowed(other).all(axis=0).any():
                    column = other
                    break
            allowed = self._allowed(column)
            allowed[1] &= ~(allowed[0] & minimal[column])
            undecided[column], suspects = False, suspects | neighbours[column]
            layers.append(self._decide(column, allowed, undecided))
            if self.room.shape[1] > widest:
                return None
        return layers

    def _surrogates(self, deadline: Deadline) -> list[Floats]:
        """For each long row, weights on it and the rows within it: the duals of its least value."""
        used, signed, found = self.matrix != 0, np.sign(self.matrix) * self.sizes, []
        for row in np.flatnonzero(used.sum(axis=1) > LOCAL_ROW):
            inner = np.flatnonzero(~used[:, ~used[row]].any(axis=1) & (used.sum(axis=1) <= LOCAL_ROW))
            scales = self.sizes[inner].max(axis=1, initial=1).astype(float)
            upper = (self.first_room[inner] + np.minimum(signed[inner], 0).sum(axis=1)) / scales
            rows = Rows.at_least(-signed[inner] / scales[:, None], -upper)
            zeros, scale = np.zeros(used.shape[1]), float(self.sizes[row].max())
            solver = Solver(LinearModel(signed[row] / scale, zeros, zeros + 1, zeros > 0, rows))
            if len(inner) and solver.solve_lp(deadline) == "optimal":
                found.append(weights := np.zeros(len(used)))
                weights[inner], weights[row] = np.maximum(0, solver.dual()[0]) / scales, 1 / scale
        return found

    def _is_alive(self, room: NDArray[Any], undecided: Flags) -> Flags:
        """Whether the weighted room of each vertex covers the least that the open columns take of it."""
        alive = np.ones(room.shape[1], dtype=bool)
        for weights in self.surrogates:
            rows = np.flatnonzero(weights * self.demand)
            own, takes = self.matrix[rows][:, undecided], weights[rows, None] * self.sizes[rows][:, undecided]
            need = np.minimum((takes * (own > 0)).sum(axis=0), (takes * (own < 0)).sum(axis=0)).sum()
            unopened, places = np.setdiff1d(rows, self.rows), np.flatnonzero(weights[self.rows])
            need -= weights[unopened] @ self.first_room[unopened] + TOLERANCE
            alive &= weights[self.rows[places]] @ room[places] >= need
        return alive

    def _allowed(self, column: int) -> Flags:
        """Whether each vertex has room for the column to be 0, and to be 1."""
        allowed = np.ones((2, self.room.shape[1]), dtype=bool)
        allowed[1] = (self.spent <= (self.limits - self.weights[:, column])[:, None]).all(axis=0)
        places = dict(zip(self.rows.tolist(), self.room, strict=True))
        for row in np.flatnonzero(self.matrix[:, column]).tolist():
            room = places.get(row, self.first_room[row])
            allowed[int(self.matrix[row, column] > 0)] &= room >= self.sizes[row, column]
        return allowed

    def _decide(self, column: int, allowed: Flags, undecided: Flags) -> _Layer:
        own = np.flatnonzero(self.matrix[:, column])
        new = np.setdiff1d(own, self.rows)
        self.demand[own] -= self.sizes[own, column]
        rows = np.append(self.rows, new)
        still_open = self.demand[rows] > 0
        room = np.vstack([self.room, np.repeat(self.first_room[new, None], self.room.shape[1], axis=1)])
        values, vertices = np.nonzero(allowed)
        self.rows, room = rows[still_open], room[still_open].take(vertices, axis=1)
        for place in np.flatnonzero(self.matrix[self.rows, column]):
            row = self.rows[place]
            room[place, values == (self.matrix[row, column] > 0)] -= self.sizes[row, column]
            np.minimum(room[place], self.demand[row], out=room[place])
        if any(weights[own].any() for weights in self.surrogates):
            alive = self._is_alive(room, undecided)
            values, vertices, room = values[alive], vertices[alive], np.compress(alive, room, axis=1)
        first, merged = _distinct_columns(room)
        spent = self.spent[:, vertices] + self.weights[:, [column]] * values
        self.room, self.spent = room.take(first, axis=1), np.full((len(spent), len(first)), np.inf)
        for least, amounts in zip(self.spent, spent, strict=True):
            np.minimum.at(least, merged, amounts)
        successor = np.full(allowed.shape, -1, dtype=np.int32)
        successor[values, vertices] = merged
        return _Layer(column, successor)


def _distinct_columns(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """One column of each kind, and each column's kind. Sorting hashes is far quicker than sorting columns."""
    hashes = np.einsum("r,rc->c", np.random.default_rng(0).random(len(table)), table)
    _, first, kind = np.unique(hashes, return_index=True, return_inverse=True)
    collided = np.flatnonzero((table.take(first[kind], axis=1) != table).any(axis=0))
    kind[collided] = len(first) + np.arange(len(collided))
    return np.append(first, collided), kind


def _orders(matrix: Floats) -> list[Ints]:
    """The orders to try. The first puts off the columns that mostly follow others, until they are forced."""
    local = sparse.csr_array(matrix[(matrix != 0).sum(axis=1) <= LOCAL_ROW] != 0).astype(float)
    sweep, counts = _sweep(local), local.sum(axis=0)
    follows = counts < FOLLOWER * (((local.T @ local).toarray() > 0) * counts).max(axis=1)
    joined = _together(sweep, matrix)
    first = joined[np.argsort(follows[joined], kind="stable")]
    return [first] if np.array_equal(first, sweep) else [first, sweep]


def _sweep(pattern: sparse.csr_array) -> Ints:
    """The columns in the order of the Fiedler vector, which keeps those of one row close together."""
    adjacency = pattern.T @ (pattern / np.maximum(1, pattern.sum(axis=1))[:, None])
    count, component = connected_components(adjacency, directed=False)
    order, dense = [], adjacency.toarray()
    for members in (np.flatnonzero(component == number) for number in range(count)):
        fiedler = np.linalg.eigh(laplacian(dense[np.ix_(members, members)]))[1][:, min(1, len(members) - 1)]
        order.append(members[np.argsort(np.round(fiedler * np.copysign(1, fiedler[0]), 9), kind="stable")])
    return np.concatenate(order)


def _together(order: Ints, matrix: Floats) -> Ints:
    """The order with a sum and its terms side by side: a total that waits for them doubles every layer."""
    is_sum = ((matrix < 0).sum(axis=1) == 1) & (matrix > 0).any(axis=1)
    mirrored = {(0.0 - row).tobytes() for row in matrix}
    sums = matrix[is_sum & np.array([row.tobytes() in mirrored for row in matrix + 0.0], bool)] != 0
    places = np.argsort(order).astype(float)
    for members in sums[sums.sum(axis=1) <= SHORT_ROW]:
        places[members] = places[members].mean()
    return np.argsort(places, kind="stable")


def _paths(
    layers: list[_Layer],
    weights: Floats,
    limits: Floats,
    most: int,
    sample: float,
    seed: int,
    deadline: Deadline,
) -> tuple[NDArray[np.uint64], float] | None:
    """The diagram's paths that keep the carried rows, as word x path, and the share of them that is listed.

    Whenever they are more than `sample`, a random half is dropped.
    """
    share, random = 1.0, np.random.default_rng(seed)
    # The least that a vertex must yet spend in each row. A row of zeros tells the dead ends, vertex -1 too.
    weights, limits = np.vstack([weights, np.zeros(len(layers))]), np.append(limits, 0)
    needs = [np.tile([0, np.inf], (len(limits), 1))]
    for layer in reversed(layers):
        zero, one = (needs[-1][:, successor] for successor in layer.successor)
        least = np.minimum(zero, one + weights[:, [layer.column]])
        needs.append(np.column_stack([least, np.full(len(limits), np.inf)]))
    vertices = np.flatnonzero((needs.pop() <= limits[:, None]).all(axis=0))
    words = np.zeros((-(-len(layers) // 64), len(vertices)), dtype=np.uint64)
    left = np.repeat(limits[:-1, None], len(vertices), axis=1)
    for layer in layers:
        deadline.check()
        need, weight = needs.pop(), weights[:-1, layer.column]
        alive = need[-1][layer.successor] == 0
        if alive.all(axis=0).any():
            allowed = alive.take(vertices, axis=1)
            for value in (0, 1):
                for row, own in enumerate(left):
                    allowed[value] &= (need[row, layer.successor[value]] + value * weight[row])[
                        vertices
                    ] <= own
            values, paths = np.nonzero(allowed)
            if len(paths) > share * most:
                return None
            if len(paths) > sample:
                half = random.random(len(paths)) < 0.5
                values, paths, share = values[half], paths[half], share / 2
            words, left, vertices = words.take(paths, axis=1), left.take(paths, axis=1), vertices[paths]
            vertices = layer.successor[values, vertices]
        else:
            values, vertices = alive[1][vertices], np.where(alive[1], *layer.successor[::-1])[vertices]
        words[layer.column // 64] |= values.astype(np.uint64) << np.uint64(layer.column % 64)
        for row in np.flatnonzero(weight).tolist():
            left[row] -= weight[row] * values
    return words, share


def _satisfying(states: States, matrix: Floats, upper: Floats, deadline: Deadline) -> Flags:
    kept = np.ones(len(states), dtype=bool)
    for row, limit in zip(matrix, upper, strict=True):
        deadline.check()
        if len(sizes := np.unique(row[row > 0])) > 1 or np.count_nonzero(row) > 255:
            kept &= states.times(row) <= limit
            continue
        count = np.zeros(len(states), dtype=np.uint8)
        for octet, mask in zip(states.octets, np.packbits(row > 0, bitorder="little"), strict=True):
            if mask:
                count += np.bitwise_count(octet & mask)
        kept &= count <= int(np.clip(np.floor(limit / sizes[0]), -1, 255))
    return kept
