"""An interior-point method for LPs that are long chains with a border.

It is Mehrotra's predictor-corrector method with Gondzio's centrality correctors, on

    minimise c u   subject to   E u = b (duals y),   G u - s = h,  s >= 0 (duals w).

Each iteration takes a Newton step towards the central path, on which all products s w are equal. The step
length keeps s and w positive, and the residuals of the rows fall in proportion to it.

Over a year, a few scarce hours would keep every dual step short. So that step goes further, and the few duals
that would turn negative are clipped. A bound must charge that residual to the column's other limit, so the
step goes only as far as this costs less than the duality gap.

A general solver spends its time on a sparse factorisation that does not know the chain; see `kkt`.
This module sees only sums and step lengths. The long vectors stay with the parts of a `system`.
The iterates are only guesses, feasible in neither sense. Whoever wants a plan or a bound must make one.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from matheur.interior_point.banded import Singular
from matheur.interior_point.section_state import TO_BOUNDARY, Mix, Report, SectionState
from matheur.interior_point.settings import Settings, Status
from matheur.interior_point.system import Action, BorderedSystem
from matheur.model.fields import Floats, Ints
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge

CORRECTORS = (2, 6)  # for a narrow chain, and for a broad one, whose factorisation costs many solves
BROAD = 120  # bandwidth and border
# Times the predictor's step length: the weight of its second-order term, which would swamp a short step.
SECOND_ORDER = 3.0
LONG_STEP = 0.8  # a step length that needs no corrector
CENTRING = 0.3  # the target is at most this share of the mean product, however short the predictor's step
OVERSHOOTS = (1.3, 1.6, 2, 3, 4, 6, 9, 14, 20)  # times the dual step that keeps every dual positive
FULL_STEP = 0.98  # one that is as good as Newton's own, and goes so near to the boundary
PROJECTIONS = 3  # each gains several digits
DIVERGED = 10.0  # one objective over the other; early duals of a feasible LP may pass it, but hardly so far


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point on the way. The system keeps it under its number for as long as this object lives."""

    number: int
    objective: float
    error: float  # between the primal and the dual objective, with what infeasibility may hide
    infeasibility: float  # the largest, relative to a typical value
    diverges: bool = False  # the dual objective has left the primal far behind, as on an infeasible LP

    @property
    def gap(self) -> float:
        return self.error / max(abs(self.objective), 1e-9)


class InteriorPoint:
    """Solves a system's LP, or that LP with some border columns held. Its public unknowns never move.

    Attributes
    ----------
    status : Status
        Why the last call of `iterates` ended.
    is_bold : bool
        Whether dual steps may go past the boundary, and the target always falls. It can be turned off between
        iterates.
    """

    def __init__(self, system: BorderedSystem, settings: Settings, unit: float = 1.0) -> None:
        """`unit` is the objective for a scaled one of 1."""
        self.system, self.settings, self.status, self.unit = system, settings, Status.UNSOLVED, unit
        self._effort, self._numbers = system.effort, count(1 + max(system.states[0].points, default=0))
        self.is_bold = True
        self._in_use: WeakValueDictionary[int, Iterate] = WeakValueDictionary()

    def iterates(
        self, deadline: Deadline, held: tuple[Ints, Floats] | None = None, start: Mix = ()
    ) -> Iterator[Iterate]:
        """Ever better points, until the method stalls, as it does on an infeasible or unbounded LP.

        `held` are border columns and their values. `start` mixes earlier iterates, after Skajaa, Andersen and
        Ye (2013), and should not be too near their optimum.
        """
        self.status, self._deadline, self._debt = Status.UNSOLVED, deadline, 0.0
        try:
            self._begin(start, *held or (np.empty(0, dtype=np.int64), np.empty(0)))
            self._barrier = self._act(SectionState.weight).sums
            self.status = (yield from self._follow()) if self._barrier else Status.UNSOLVED
        except Singular:
            self.status = Status.NUMERICAL_ERROR

    def _act(self, action: Action, *arguments: Any, solves: bool = False) -> Report:
        self._deadline.check()
        with np.errstate(all="ignore"):
            report = self.system.act(action, np.empty(0) if solves else None, *arguments)
        charge(solves * self._effort.solve + (report.schur is not None) * self._effort.factor)
        return report

    def _begin(self, start: Mix, columns: Ints, values: Floats) -> None:
        system, form = self.system, self.system.form
        system.hold_border(None, ~system.is_public)
        if start:
            self._act(SectionState.load, start)
        else:
            self._act(SectionState.factor_start)
            self._act(SectionState.start, self.settings.initial_slack, solves=True)
        if (known := np.isin(columns, form.border_columns)).any():
            held = np.searchsorted(form.border_columns, columns[known])
            shift, is_open = np.zeros(form.border_size), ~system.is_public
            shift[held] = (values / form.column_units[columns])[known] - system.states[-1].point[0][held]
            is_open[held] = False
            system.hold_border(shift, is_open)

    def _follow(self) -> Generator[Iterate, None, Status]:
        settings, window, unit = self.settings, self.settings.stall_iterations, self.unit
        errors: list[float] = []
        stalled = None  # what the last iterate suggests, should there be no other
        for _ in range(settings.max_iterations):
            with np.errstate(all="ignore"):
                report = self.system.residuals(number := next(self._numbers), set(self._in_use))
            (objective, products, *hidden), off = report.sums, -report.least
            excess = hidden[1] + hidden[2] - hidden[0] - products  # the dual objective less the primal
            error, size = products + np.abs(hidden).sum(), max(abs(objective), 1e-9)
            errors.append(error + off * abs(objective))
            if not np.isfinite(errors[-1]):
                return stalled or Status.NUMERICAL_ERROR
            if min(errors[-window:]) > 0.9 * min(errors[:-window] or [np.inf]):
                return stalled or Status.INSUFFICIENT_PROGRESS
            diverges = excess > DIVERGED * size
            yield self._kept(Iterate(number, objective * unit, error * unit, off, diverges))
            if max(error / size, off) <= settings.tolerance:
                return Status.SOLVED
            falls = -objective > DIVERGED * max(1.0, abs(objective + excess))
            stalled = Status.PRIMAL_INFEASIBLE if diverges else Status.DUAL_INFEASIBLE if falls else None
            with np.errstate(all="ignore"):
                self._advance(products)
        return Status.MAX_ITERATIONS

    def _kept(self, iterate: Iterate) -> Iterate:
        self._in_use[iterate.number] = iterate
        return iterate

    def projected(self, iterate: Iterate, reach: float = 0.0) -> Iterate:
        """An iterate, moved so that its equations hold to the last digits, and perhaps onto its near limits.

        The KKT system is too ill-conditioned to give more than about six. For `reach`, see
        `SectionState.factor_projection`.
        """
        return self._projection(iterate, SectionState.factor_projection, SectionState.project, reach)

    def with_feasible_duals(self, iterate: Iterate) -> Iterate:
        """An iterate without the residual that clipping has left in its duals."""
        return self._projection(iterate, SectionState.factor_duals, SectionState.project_duals)

    def _projection(self, iterate: Iterate, factor: Action, move: Action, *more: float) -> Iterate:
        given = iterate.number, (number := next(self._numbers)), *more
        try:
            self._act(factor, *given)
        except Singular:
            return iterate
        failures = [self._act(move, *given, solves=True).sums for _ in range(PROJECTIONS)]
        return iterate if failures[-1] else self._kept(replace(iterate, number=number))

    def _advance(self, products: float) -> None:
        self._act(SectionState.predict)
        lengths = self._act(SectionState.find, solves=True).least
        predicted = self._act(SectionState.complementarity, *np.minimum(1, lengths)).sums
        target = (
            products / self._barrier * min(CENTRING if self.is_bold else 1.0, (predicted / products) ** 3)
        )
        self._act(SectionState.correct, target, min(1.0, SECOND_ORDER * lengths.min()))
        lengths, is_better = self._act(SectionState.find, solves=True).least, True
        for _ in range(CORRECTORS[self._effort.breadth > BROAD]):
            if lengths.min() > LONG_STEP:
                break
            self._act(SectionState.centre, *np.minimum(1, 1.5 * lengths + 0.1))
            longer = self._act(SectionState.find, solves=True).least
            if not (is_better := longer.sum() > 1.01 * lengths.sum()):
                break
            lengths = longer
        share = FULL_STEP if lengths.min() > FULL_STEP else TO_BOUNDARY
        primal, dual = np.minimum(1, share * lengths)
        bolder = np.minimum(dual * np.array(OVERSHOOTS), LONG_STEP)
        debts = (1 - bolder) * self._debt + self._act(SectionState.overshoot, bolder, is_better).sums
        is_cheap = (debts <= products) & (bolder > dual) & self.is_bold
        bold, self._debt = max(
            zip(bolder[is_cheap], debts[is_cheap], strict=True), default=(dual, (1 - dual) * self._debt)
        )
        self._act(SectionState.move, primal, bold, bold > dual)
