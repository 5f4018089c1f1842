"""List all 0-1 points that satisfy some rows, if they are few enough."""

import numpy as np
from numpy.typing import NDArray

from matheur.model.fields import Flags, Floats
from matheur.runtime.deadline import Deadline

SAMPLE = 2000
TOLERANCE = 1e-7


def enumerate_states(matrix: Floats, upper: Floats, most: int, deadline: Deadline) -> Flags | None:
    """The points with `matrix @ x <= upper`, as column x point. None if there seem to be more than `most`.

    Partial points grow by one column at a time, all at once, as bits of machine words.
    """
    room = upper + TOLERANCE - np.minimum(matrix, 0).sum(axis=1)  # with every open column at its best
    if (order := _order(matrix, room, most)) is None:
        return None
    width = matrix.shape[1]
    word, bit = np.arange(width) // 64, np.uint64(1) << (np.arange(width) % 64).astype(np.uint64)
    points = np.zeros((word.max(initial=0) + 1, int((room >= 0).all())), dtype=np.uint64)
    decided = np.zeros(width, dtype=bool)

    def used(row: Floats) -> Floats:
        """How much of a row's room each point's decided columns have taken."""
        total = np.full(points.shape[1], -np.minimum(row[decided], 0).sum())
        for value, index in {(row[j], word[j]) for j in np.flatnonzero(decided & (row != 0))}:
            mask = np.bitwise_or.reduce(bit[decided & (row == value) & (word == index)])
            total += value * np.bitwise_count(points[index] & mask)
        return total

    for column in order:
        deadline.check()
        allowed = np.ones((2, points.shape[1]), dtype=bool)  # to be 0, to be 1
        for row, left in zip(matrix, room - np.abs(matrix[:, column]), strict=True):
            if row[column] and np.abs(row[decided]).sum() > left:
                allowed[int(row[column] > 0)] &= used(row) <= left
        ones = points[:, allowed[1]]
        ones[word[column]] |= bit[column]
        points, decided[column] = np.hstack([points[:, allowed[0]], ones]), True
        if points.shape[1] > 8 * most:
            return None
    if points.shape[1] > most:
        return None
    return np.array([points[index] & mask > 0 for index, mask in zip(word, bit, strict=True)])


def _order(matrix: Floats, room: Floats, most: int) -> list[int] | None:
    """An order of the columns that keeps the list short, from a rehearsal on a sample of it."""
    random, order, size = np.random.default_rng(0), [], 1.0
    left = room[None].copy()
    entries = [[np.flatnonzero(sign * column > 0) for column in matrix.T] for sign in (-1, 1)]
    sizes, touched = np.abs(matrix), np.zeros(len(matrix))
    shares = (matrix != 0) / np.maximum(1, (matrix != 0).sum(axis=1, keepdims=True))

    def allowed(column: int, value: int) -> NDArray[np.bool_]:
        rows = entries[value][column]
        return (left[:, rows] >= sizes[rows, column]).all(axis=1)

    open_columns = list(range(matrix.shape[1]))
    while open_columns and len(left):
        growth = [sum(allowed(column, value).mean() for value in (0, 1)) for column in open_columns]
        # Columns that are forced come first. Else those that bring rows nearest to being decided.
        score = np.where(np.array(growth) <= 1, -1e9, 0) + growth - (touched @ (matrix != 0))[open_columns]
        order.append(column := open_columns.pop(int(np.argmin(score))))
        grown = [
            left[allowed(column, value)] - sizes[:, column] * (sign * matrix[:, column] > 0)
            for value, sign in enumerate((-1, 1))
        ]
        size *= sum(map(len, grown)) / len(left)
        if size > 8 * most:
            return None
        left, touched = np.vstack(grown), touched + shares[:, column]
        left = left[random.permutation(len(left))[:SAMPLE]]
    return order + open_columns if size <= 2 * most else None
