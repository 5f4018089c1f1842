"""A proximal bundle method for the prices of columns that several subproblems share.

    maximise  the sum over subproblems of the least (cost + prices @ copies) among their known solutions
              - the sum over copies of (price - centre)^2 / (2 * step * scale)
    such that the prices of each column's copies keep their sum.

Its dual mixes each subproblem's solutions so that the mixes agree, and accelerated projected gradients
solve that. An inexact answer only gives other prices, and any prices with the right sums give a bound.
"""

import numpy as np
from scipy import sparse

from matheur.model.fields import Floats, Ints
from matheur.program.block import indicator
from matheur.runtime.work import charge

SOLUTIONS = 30  # of each subproblem; the mix of the last step stands for those that are dropped
GRADIENT_STEPS = 300
POWER_STEPS = 12
MISSES = 3  # trials in a row that gain nothing, or one that loses so many times its promise, halve the step
AGREED = 1e-8  # of the copies' squares: a smaller spread is the solver's tolerance, and moves no price
ENTRY_WORK = 1e-8


class Bundle:
    """Each copy has its subproblem in `owners`, its column in `columns`, and a `scale` for its price."""

    def __init__(self, owners: Ints, columns: Ints, scales: Floats, prices: Floats, count: int) -> None:
        self.centre = self.trial = prices
        self.promised = np.inf  # the gain over the centre that the known solutions see at the trial
        self._owners, self._columns, self._scales = owners, columns, scales
        self._by_owner: sparse.csr_array = indicator(owners, count)
        self._totals = np.bincount(columns, scales)[columns]
        self._costs, self._copies = np.empty((0, count)), np.empty((0, len(owners)))
        self._step, self._misses = 0.0, 0

    def advance(self, costs: Floats, copies: Floats, aim: float) -> None:
        """Take in a solution of each subproblem at the trial prices, and choose the next.

        `costs` leave the prices out. The first step is as long as a gain of `aim` would need.
        """
        self._costs, self._copies = np.vstack([self._costs, costs]), np.vstack([self._copies, copies])
        if not self._step:
            spread = float(copies @ self._direction(copies))
            self._step = aim / spread if spread > AGREED * (self._scales @ np.maximum(1, copies**2)) else 0.0
        elif (gain := self._value(self.trial) - self._value(self.centre)) > 0:
            self.centre, self._misses = self.trial, 0
            self._step *= 2 if gain > self.promised / 2 else 1
        elif (misses := self._misses + 1) < MISSES and gain > -MISSES * self.promised:
            self._misses = misses
        else:
            self._step, self._misses = self._step / 2, 0
        mix = self._best_mix()
        mixed = self._mixed(mix)
        self.trial = self.centre + self._step * self._direction(mixed)
        self.promised = self._value(self.trial) - self._value(self.centre)
        if len(mix) >= SOLUTIONS:
            kept = np.argsort(mix.sum(axis=1), kind="stable")[2:]
            self._costs = np.vstack([self._costs[kept], (mix * self._costs).sum(axis=0)])
            self._copies = np.vstack([self._copies[kept], mixed])

    def _priced(self, prices: Floats) -> Floats:
        """What each known solution pays for its copies, as solution x subproblem."""
        return (self._by_owner @ (self._copies * prices).T).T

    def _value(self, prices: Floats) -> float:
        """An estimate of the Lagrangean, which is never too low."""
        return float((self._costs + self._priced(prices)).min(axis=0).sum())

    def _mixed(self, mix: Floats) -> Floats:
        return np.einsum("kc,kc->c", mix[:, self._owners], self._copies)

    def _direction(self, copies: Floats) -> Floats:
        """Raises the price of each copy that is above its column's mean, and keeps the sums."""
        means = np.bincount(self._columns, self._scales * copies)[self._columns] / self._totals
        return self._scales * (copies - means)

    def _best_mix(self) -> Floats:
        values = self._costs + self._priced(self.centre)
        lengths = 1 / np.maximum(self._step * self._curvatures(), 1e-300)
        mix = ahead = np.eye(len(values))[values.argmin(axis=0)].T
        for count in range(GRADIENT_STEPS):
            slopes = values + self._step * self._priced(self._direction(self._mixed(ahead)))
            with np.errstate(over="ignore"):
                moves = np.minimum(2.0, lengths * (slopes - slopes.min(axis=0)))
            before, mix = mix, _on_simplices(ahead - moves)
            ahead = mix + count / (count + 3) * (mix - before)
        charge(ENTRY_WORK * GRADIENT_STEPS * self._copies.size)
        return mix

    def _curvatures(self) -> Floats:
        """For each subproblem, about the most that a change of its mix can bend the dual."""
        change = np.random.default_rng(0).random(self._costs.shape)
        for _ in range(POWER_STEPS):
            change -= change.mean(axis=0)
            change /= np.maximum(np.linalg.norm(change, axis=0), 1e-300)
            change = self._priced(self._scales * self._mixed(change))
        return 1.2 * np.linalg.norm(change - change.mean(axis=0), axis=0)


def _on_simplices(points: Floats) -> Floats:
    """Each column's nearest point whose entries are at least 0 and sum to 1."""
    ranked = -np.sort(-points, axis=0)
    shifts = (np.cumsum(ranked, axis=0) - 1) / np.arange(1, len(points) + 1)[:, None]
    return np.maximum(0, points - shifts.max(axis=0))
