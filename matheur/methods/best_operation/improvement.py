"""Improve on a known solution of an LP or a MIP, and tell how much may be left to gain."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from matheur.engine.highs import Answer, Options, Solver
from matheur.engine.mip import polished, solve_mip
from matheur.engine.options import NO_SUB_MIPS, SMALL_MIP_OPTIONS
from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.work import metered

PRECISION = 1e-6  # of the terms of its cost: an operation this near to a bound is the best
NOISE = 1e-11  # of them: a lesser gain is a tie, which the known solution wins
FEW_INTEGERS = 1e-3  # of the columns: a MIP solver would spend its time on the root's LP
LP_OPTIONS: Options = {"simplex_dual_edge_weight_strategy": 1}
MIP_OPTIONS: Options = {**SMALL_MIP_OPTIONS, **NO_SUB_MIPS, "mip_rel_gap": PRECISION / 2, "mip_abs_gap": 1e-9}


def is_gain(cost: Floats, old: Floats, new: Floats) -> bool:
    return bool(cost @ (old - new) > NOISE * (np.abs(cost) @ np.abs(old)))


def _size(model: LinearModel, values: Floats) -> float:
    return max(float(np.abs(model.cost) @ np.abs(values)), 1e-2)


def _fractions(values: Floats) -> Floats:
    return np.abs(values - values.round()).round(9)


@dataclass(eq=False)
class Improvement:
    """`state` gives the model and the known solution anew, since there may be too many to hold."""

    state: Callable[[], tuple[LinearModel, Floats]]
    keep: Callable[[Floats], None]  # takes each better solution
    gap: float = np.inf  # relative to the terms of the cost

    def by_lp(self, deadline: Deadline) -> None:
        """The best solution with the known one's integers. The relaxation bounds the rest.

        A few integers in a large LP, as under a limit on a probability, are branched on from its basis.
        """
        model, known = self.state()
        solver, whole = Solver(model.relaxed(), LP_OPTIONS), np.flatnonzero(model.integer)
        if solver.solve_lp(deadline) != "optimal":
            return
        bound, values = solver.bound, solver.primal()
        if _fractions(values[whole]).any():
            solver.set_bounds(whole, known[whole].round(), known[whole].round())
            values = solver.primal() if solver.solve_lp(deadline) == "optimal" else known
        known = self._settle(model, known, model.cleaned(values), bound)
        if self.gap <= PRECISION or not 0 < len(whole) <= FEW_INTEGERS * model.width:
            return
        branches, least = [(model.lower[whole], model.upper[whole])], np.inf
        while branches:
            if self.gap <= PRECISION:
                return
            solver.set_bounds(whole, *(limits := branches.pop()))
            if solver.solve_lp(deadline) != "optimal":  # it is infeasible, since the relaxation is bounded
                continue
            values = solver.primal()
            if not (fractions := _fractions(values[whole])).any():
                known = self._settle(model, known, model.cleaned(values), bound)
            if not fractions.any() or solver.bound >= model.value(known) - PRECISION / 2 * _size(
                model, known
            ):
                least = min(least, solver.bound)
                continue
            split = np.arange(len(whole)) == fractions.argmax()
            branches.append((limits[0], np.where(split, np.floor(values[whole]), limits[1])))
            branches.append((np.where(split, np.ceil(values[whole]), limits[0]), limits[1]))
        self._settle(model, known, known, least)

    def by_mip(self, deadline: Deadline, meter: Callable[[float], None]) -> None:
        """Search the integers, until `meter` raises `Stop`."""
        model, known = self.state()
        news = [Answer("stopped")]
        with suppress(Stop, SolverError), metered(meter):
            news.append(solve_mip(model, deadline, MIP_OPTIONS, start=known, watch=news.append))
        best = min(news, key=lambda answer: answer.objective).values
        best = None if best is None else polished(model, best, deadline)
        bound = news[-1].bound if news[-1].verdict == "optimal" else -np.inf
        self._settle(model, known, known if best is None else best, bound)

    def _settle(self, model: LinearModel, known: Floats, values: Floats, bound: float) -> Floats:
        if is_gain(model.cost, known, values):
            self.keep(known := values)
        self.gap = min(self.gap, (model.value(known) - bound) / _size(model, known))
        return known
