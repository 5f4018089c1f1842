"""Pseudo-costs: what branching on a column has raised the bound by, for each unit that it moved the column.

They foretell the next branching on it, and so spare the LPs that would try every candidate.
"""

import numpy as np

from matheur.model.fields import Flags, Floats, Ints

LEAST_RISE = 1e-3  # of the way to the cutoff: a half that gains nothing must not hide the other's gain


class PseudoCosts:
    """A column that was never branched on is taken for an average one, in proportion to its `weights`."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights + 1e-9
        self._sums = np.zeros((2, len(weights)))  # down and up
        self._counts = np.zeros(len(weights))

    def record(self, column: int, value: float, rises: Floats) -> None:
        self._sums[:, column] += rises / _distances(np.array(value))
        self._counts[column] += 1

    def are_known(self, columns: Ints) -> Flags:
        return self._counts[columns] > 0

    def rises(self, columns: Ints, values: Floats) -> Floats:
        """As side x column."""
        usual = self._sums.sum(axis=1, keepdims=True) / max(self._counts @ self._weights, 1e-300)
        guesses = np.where(usual > 0, usual, 1.0) * self._weights[columns]
        means = self._sums[:, columns] / np.maximum(1, self._counts[columns])
        return np.where(self.are_known(columns), means, guesses) * _distances(values)


def scores(rises: Floats, room: float) -> Floats:
    """The product of both sides' rises, as far as there is `room` for them below the cutoff."""
    return np.clip(rises / room, LEAST_RISE, 1).prod(axis=0)


def _distances(values: Floats) -> Floats:
    return np.array([values - np.floor(values), np.ceil(values) - values])
