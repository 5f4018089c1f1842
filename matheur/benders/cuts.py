"""Cuts, and the pool in which a block keeps them for all the nodes that have it.

A block's *links* are all that its right-hand sides depend on: capacities, parameters, and the constant 1.
So duals that are feasible at one node are feasible at every other, and a cut is just a slope on the links.
"""

from dataclasses import dataclass

import numpy as np

from matheur.benders.subproblem import SubproblemSolution
from matheur.model.fields import Flags, Floats
from matheur.program.block import Block

COMBINED = 24  # how many of the best multicuts a cut is combined from


@dataclass(frozen=True, eq=False)
class Cut:
    """An inequality on one node's links that holds for every plan."""

    node: int
    slope: Floats


@dataclass(frozen=True, eq=False)
class OptimalityCut(Cut):
    """`slope @ links` is at most the node's expected operational cost, or a group's share of it."""

    column: int  # of that cost, in the master


class FeasibilityCut(Cut):
    """`slope @ links` is at most 0 wherever the node can be operated."""


class CutPool:
    """The slopes of a block's optimality `cuts` and `feasibility_cuts`, stacked to be priced all at once.

    A solution gives a *multicut*: one cut for each scenario and part. Taking the best of several multicuts in
    each scenario and part gives one row that is as tight, at the point asked for, as all their rows.
    """

    def __init__(self, block: Block, max_bytes: int) -> None:
        self.cuts = np.empty((0, block.links))
        self.feasibility_cuts = np.empty((0, block.links))
        self._multicuts: dict[int, Floats] = {}  # by cut, the least recently useful first
        self._max_bytes = max_bytes
        self._targets = slice(block.links - block.targets, None)
        self._never_negative = block.nonnegative_outputs()[1:]

    @property
    def has_multicuts(self) -> bool:
        return bool(self._multicuts)

    def add(self, solutions: list[SubproblemSolution]) -> None:
        useful = [solution for solution in solutions if solution.has_cut]
        for number, solution in enumerate(useful, len(self.cuts)):
            if solution.slopes.size > self.cuts.shape[1]:
                self._multicuts[number] = solution.slopes.reshape(-1, self.cuts.shape[1])
                if len(self._multicuts) * solution.slopes.nbytes > self._max_bytes:
                    del self._multicuts[next(iter(self._multicuts))]
        self.cuts = np.vstack([self.cuts, *(solution.cut() for solution in useful)])
        if new := {cut.tobytes(): cut for solution in solutions for cut in solution.feasibility_cuts}:
            self.feasibility_cuts = np.vstack([self.feasibility_cuts, *new.values()])

    def best(self, links: Floats) -> Floats:
        """The tightest cut at each row of `links`. None at all from an empty pool."""
        if not len(self.cuts):
            return self.cuts
        values = links @ self.cuts.T
        slopes = self.cuts[values.argmax(axis=1)]
        if len(self._multicuts) > 1:
            numbers = np.array(list(self._multicuts))
            ranked = numbers[np.argsort(-values[:, numbers], axis=1, kind="stable")[:, :COMBINED]]
            for row, (vector, chosen) in enumerate(zip(links, ranked.tolist(), strict=True)):
                combined = self._combined(chosen, vector)
                if combined @ vector > slopes[row] @ vector:
                    slopes[row] = combined
                self._multicuts[chosen[0]] = self._multicuts.pop(chosen[0])
        return slopes

    def best_by_scenario(self, links: Floats, scenarios: int) -> Floats:
        """Each scenario's share of the tightest cut, as scenario x link. The block must have no targets."""
        multicuts = list(self._multicuts.values())
        tightest = np.argmax([multicut @ links for multicut in multicuts], axis=0)
        slopes = np.empty_like(multicuts[0])
        for rank in np.unique(tightest):
            slopes[tightest == rank] = multicuts[rank][tightest == rank]
        return slopes.reshape(scenarios, -1, len(links)).sum(axis=1)

    def _combined(self, chosen: list[int], links: Floats) -> Floats:
        """The best cut from these multicuts that has the prices of the first."""
        multicuts, prices = [self._multicuts[number] for number in chosen], -self.cuts[chosen, self._targets]
        mixes = _mixes(prices, self._never_negative) if prices.any() else np.eye(len(chosen))
        shares = mixes[np.argmax(mixes @ np.array([multicut @ links for multicut in multicuts]), axis=0)].T
        combined = np.sum(
            [shares[rank] @ multicuts[rank] for rank in np.flatnonzero(shares.any(axis=1))], axis=0
        )
        combined[self._targets] = -prices[0]
        return combined


def _mixes(prices: Floats, never_negative: Flags) -> Floats:
    """Convex mixes of two multicuts each (mix x multicut) that hold at the first multicut's prices.

    A multicut bounds a scenario's cost plus its priced outputs. So does a mix, at the mixed prices, and at
    any higher price on an output that is never negative.
    """
    room = np.hstack([prices[0] - prices, (prices - prices[0])[:, ~never_negative]])  # must mix to at least 0
    first, second = np.nonzero(np.outer((room < 0).any(axis=1), np.ones(len(prices))))
    lack, spare = room[first], room[second]
    with np.errstate(divide="ignore", invalid="ignore"):
        # As much of the first as the second can make up for.
        share = np.where(lack < 0, np.where(spare > 0, spare / (spare - lack), 0.0), 1.0).min(axis=1)
    mixed = share[:, None] * lack + (1 - share[:, None]) * spare
    valid = (share > 0) & (mixed >= -1e-13 * np.abs(prices).max()).all(axis=1)
    single, share = np.eye(len(prices)), share[valid, None]
    return np.vstack(
        [single[(room >= 0).all(axis=1)], share * single[first[valid]] + (1 - share) * single[second[valid]]]
    )
