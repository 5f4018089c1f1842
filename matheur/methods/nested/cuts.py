"""Cuts on a subtree's value as a function of its state, after Zou, Ahmed and Sun (2019).

A cut is a vector (a, b, slope) for `a * value >= b + slope @ state`. A feasibility cut has a = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from matheur.benders.level_method import LevelMethod
from matheur.engine.highs import Solver
from matheur.engine.lifting import lifted
from matheur.engine.mip import descent
from matheur.methods.subtrees.submodel import SubmodelOptions, solve_submodel
from matheur.methods.subtrees.whole import reaches
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows

KINDS = ("benders", "strengthened", "integer", "lagrangean")  # from the cheapest to the dearest
LAGRANGEAN_STEPS = 8
VIOLATION = 1e-6  # of a feasibility cut that rules a state out
MAX_SAMPLES = 200


class CostToGo:
    """The cuts of all subtrees that are identical, and some solutions that were seen in them."""

    def __init__(self, name: str, size: int) -> None:
        self.name = name
        self.cuts = np.empty((0, 2 + size))
        self.samples = np.empty((0, 1 + size))  # a value, then its state

    def floor(self, state: Floats) -> float:
        """The least value that the cuts allow at a state."""
        return max((height(cut, state) for cut in self.cuts), default=-np.inf)

    def add(self, cuts: Sequence[Floats], state: Floats, tolerance: float) -> int:
        """Keep the cuts that say something new at a state. Returns how many do."""
        before = len(self.cuts)
        for cut in sorted(cuts, key=lambda cut: -height(cut, state)):
            if height(cut, state) > self.floor(state) + tolerance:
                self.cuts = np.vstack([self.cuts, cut])
        return len(self.cuts) - before


def height(cut: Floats, state: Floats) -> float:
    """The least value that a cut allows at a state: infinite if it rules the state out."""
    side = float(cut[1] + cut[2:] @ state)
    return side if cut[0] else np.inf if side > VIOLATION else -np.inf


@dataclass(eq=False)
class Separation:
    """Finds cuts at one state. `model` has copies of the state in the columns `copies`."""

    model: LinearModel
    copies: Ints
    state: Floats
    options: SubmodelOptions
    samples: Floats  # as in `CostToGo`; those found here are appended

    def benders(self) -> Floats | None:
        """From the LP's duals at the state."""
        lift = self.options.lift
        solver = Solver(lifted(self._at_state(self.model), lift).relaxed())
        if (verdict := solver.solve_lp(self.options.deadline)) == "optimal":
            slope = solver.dual()[1][self.copies] / lift
            return np.concatenate([[1, solver.bound / lift - slope @ self.state], slope])
        return self._distance() if verdict == "infeasible" else None

    def _distance(self) -> Floats:
        """A feasibility cut, from the distance to the nearest state at which the LP is feasible."""
        model, count = self.model, len(self.copies)
        identity, zeros = sparse.eye_array(count), np.zeros(2 * count)
        ties = sparse.hstack([sparse.eye_array(model.width, format="csr")[self.copies], identity, -identity])
        elastic = LinearModel(
            np.append(np.zeros(model.width), zeros + 1),
            np.append(model.lower, zeros),
            np.append(model.upper, zeros + np.inf),
            np.zeros(ties.shape[1], dtype=bool),
            Rows.stack([model.rows, Rows(ties.tocsr(), self.state, self.state)], ties.shape[1]),
        )
        solver = Solver(elastic)
        if solver.solve_lp(self.options.deadline) != "optimal":
            return self._nowhere()
        slope = solver.dual()[0][len(model.rows) :]
        return np.concatenate([[0, solver.bound - slope @ self.state], slope])

    def _nowhere(self) -> Floats:
        """The cut of a subtree that is infeasible at every state."""
        return np.concatenate([[0.0, 1.0], np.zeros(len(self.copies))])

    def strengthened(self, cut: Floats, level: LevelMethod | None = None) -> Floats:
        """The cut with this slope that lies as high as integers allow, with the copies set free."""
        cost = cut[0] * self.model.cost
        cost[self.copies] = -cut[2:]
        priced = replace(self.model, cost=cost)
        answer = solve_submodel(
            priced, self.options if cut[0] else replace(self.options, tolerance=VIOLATION, lift=1.0)
        )
        if answer.values is not None:
            sample = np.append(self.model.cost @ answer.values, answer.values[self.copies])
            self.samples = np.vstack([self.samples, sample])[-MAX_SAMPLES:]
            if level:
                level.add(0, self._pieces(sample[None], cut[0]))
        elif level and answer.verdict == "unbounded":
            ray = descent(priced, self.options.deadline)
            level.restrict(np.append(cut[0] * self.model.cost @ ray, -ray[self.copies]))
        if answer.verdict == "infeasible":
            return self._nowhere()
        return np.concatenate([[cut[0], max(cut[1], answer.bound)], cut[2:]])

    def _pieces(self, samples: Floats, weight: float) -> Floats:
        """What each sample allows a cut to reach at the state, as a function of its slope."""
        return np.column_stack([weight * samples[:, 0], self.state - samples[:, 1:]])

    def lagrangean(self, start: Floats, ceiling: float) -> Floats:
        """The highest cut at the state that a few steps from the slope of `start` find."""
        weight, best = start[0], start
        level = LevelMethod(start[2:], 1 / reaches(self.model, np.zeros(self.model.width))[self.copies])
        if len(self.samples):
            level.add(0, self._pieces(self.samples, weight))
        else:
            best = self.strengthened(start, level)
        evaluated, tolerance = True, self.options.tolerance if weight else VIOLATION
        for _ in range(LAGRANGEAN_STEPS):
            if height(best, self.state) >= ceiling - tolerance:
                break
            moves = level.advance(ceiling, tolerance, evaluated=evaluated)
            cut = self.strengthened(np.concatenate([[weight, -np.inf], level.trial]), level)
            evaluated = cut[1] > -np.inf
            best = max(best, cut, key=lambda cut: height(cut, self.state))
            if not moves:
                break
        return best

    @property
    def is_binary(self) -> bool:
        lower, upper = self.model.lower[self.copies], self.model.upper[self.copies]
        return bool(((upper <= lower) | (self.model.integer[self.copies] & (upper - lower <= 1))).all())

    def integer(self, cut: Floats, value: float) -> Floats:
        """A valid cut lifted to `value` at this 0-1 state alone, after Laporte and Louveaux."""
        lower, upper = self.model.lower[self.copies], self.model.upper[self.copies]
        toward = np.where(self.state > lower, 1.0, -1.0) * (upper > lower)
        here = np.concatenate([[0, 1 - toward @ self.state], toward])  # 1 at the state, at most 0 elsewhere
        return here if value == np.inf else cut + max(0.0, value - height(cut, self.state)) * here

    def _at_state(self, model: LinearModel) -> LinearModel:
        return model.fixed(self.copies, self.state)


def separate(separation: Separation, known: Floats, kinds: Sequence[str]) -> tuple[list[Floats], Floats]:
    """Cuts at a state, each kind only if the cheaper ones and the `known` fall short. Then the samples."""
    state, options, base = separation.state, separation.options, separation.benders()
    if base is None:
        return [], separation.samples
    cuts = [base] if "benders" in kinds or not base[0] else []
    if not base[0] or not separation.model.integer.any() or tuple(kinds) == KINDS[:1]:
        return [base], separation.samples
    exact = solve_submodel(separation.model.fixed(separation.copies, state), options)

    def best() -> Floats:
        return max([base, *cuts, *known], key=lambda cut: height(cut, state))

    def falls_short() -> bool:
        return height(best(), state) < exact.bound - options.tolerance

    if "strengthened" in kinds and falls_short():
        cuts.append(separation.strengthened(base))
    if "lagrangean" in kinds and falls_short():
        if exact.verdict == "infeasible":
            cuts.append(separation.lagrangean(np.zeros_like(base), 1.0))
        if falls_short():
            reach = height(best(), state) + max(1.0, abs(height(best(), state)))
            cuts.append(separation.lagrangean(best(), min(exact.objective, reach)))
    if "integer" in kinds and separation.is_binary and falls_short():
        cuts.append(separation.integer(best(), exact.bound))
    return cuts, separation.samples
