"""The level method, after Lemaréchal, Nemirovskii and Nesterov, for Lagrangean duals."""

import numpy as np
from scipy.optimize import nnls

from matheur.model.fields import Floats

PATIENCE = 3  # trials without a gain before the level comes down
MAX_PIECES = 40  # of one term
# The terms' values are coordinates of the projection too, but this much cheaper to move than multipliers.
EASE = 30.0


class LevelMethod:
    """Maximises a sum of concave terms, each known only through linear pieces that lie above it.

    A trial is the point nearest to the best one so far at which the pieces promise a certain gain.
    Distances count each multiplier in its `units`. A piece is a constant followed by a slope.
    """

    def __init__(self, start: Floats, units: Floats, terms: int = 1) -> None:
        self.centre = self.trial = start
        self._units = units
        self._pieces = [np.empty((0, 1 + len(start))) for _ in range(terms)]
        self._domain = np.empty((0, 1 + len(start)))
        self.step = np.inf  # the gain that the last trial aimed at
        self._misses = 0

    def add(self, term: int, pieces: Floats) -> None:
        known = np.unique(np.vstack([self._pieces[term], pieces]), axis=0)
        height = np.minimum(_at(known, self.centre), _at(known, self.trial))
        fresh = (known == np.atleast_2d(pieces)[-1]).all(axis=1)
        self._pieces[term] = known[np.lexsort([height, ~fresh])[:MAX_PIECES]]

    def restrict(self, pieces: Floats) -> None:
        """Allow only the points at which these pieces are not negative."""
        self._domain = np.vstack([self._domain, pieces])

    def advance(self, ceiling: float, tolerance: float, *, evaluated: bool = True) -> bool:
        """Choose the next trial, if a gain above `tolerance` seems possible. No value is above `ceiling`.

        The pieces of the last trial must have been added, unless it could not be `evaluated`.
        """
        if not all(map(len, self._pieces)):
            return False
        gain = self._heights(self.trial).sum() - self._heights(self.centre).sum() if evaluated else 0.0
        if gain > 0:
            self.centre = self.trial
        self._misses = 0 if gain > 0.1 * self.step else self._misses + 1
        if gain > 0.5 * self.step:
            self.step *= 2
        elif self._misses >= PATIENCE:
            self.step, self._misses = self.step / 2, 0
        self.step = min(self.step, 0.6 * (ceiling - self._heights(self.centre).sum()))
        while self.step > tolerance:
            if (move := self._projection()) is not None:
                self.trial = self.centre + self._units * move
                return True
            self.step /= 2
        return False

    def restart(self) -> None:
        """Try the best point again, and then aim high again."""
        self.trial, self.step = self.centre, np.inf

    def _heights(self, point: Floats) -> Floats:
        return np.array([_at(pieces, point).min() for pieces in self._pieces])

    def _projection(self) -> Floats | None:
        """The shortest move that gains `step` on the pieces. None if there is none."""
        count, pieces = len(self._pieces), np.vstack([*self._pieces, self._domain])
        owner = np.repeat(np.arange(count + 1), [*map(len, self._pieces), len(self._domain)])
        slopes = pieces[:, 1:] * self._units
        ease = EASE * (np.median(np.linalg.norm(slopes[owner < count], axis=1)) or 1.0)
        slack = _at(pieces, self.centre) - np.append(self._heights(self.centre), 0.0)[owner]
        # Each term gains at most what each of its pieces does, and all together gain the step.
        matrix = np.block(
            [
                [slopes, -ease * np.eye(count + 1, count)[owner]],
                [np.zeros((1, len(self.centre))), np.full((1, count), ease)],
            ]
        )
        move = _least_distance(matrix, np.append(-slack, self.step))
        return None if move is None else move[: len(self.centre)]


def _at(pieces: Floats, point: Floats) -> Floats:
    return pieces[:, 0] + pieces[:, 1:] @ point


def _least_distance(matrix: Floats, sides: Floats) -> Floats | None:
    """The shortest x with `matrix @ x >= sides`, by Lawson and Hanson's reduction to least squares."""
    lengths = np.maximum(np.linalg.norm(matrix, axis=1), 1e-300)
    unit = (sides / lengths).max()
    system = np.vstack([matrix.T / lengths, np.maximum(sides / lengths / unit, -1e7)])
    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        residual = system @ nnls(system, target, maxiter=30 * len(sides))[0] - target
    except RuntimeError:  # it went round in circles, as it does on sets that are nearly empty
        return None
    return None if residual[-1] > -1e-11 else -unit * residual[:-1] / residual[-1]
