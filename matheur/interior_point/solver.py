"""An interior-point method for LPs that are long chains with a border.

It is Mehrotra's predictor-corrector method with Gondzio's centrality correctors, on

    minimise c u   subject to   E u = b (duals y),   G u - s = h,  s >= 0 (duals w).

Each iteration takes a Newton step towards the central path, on which all products s w are equal. The step
length keeps s and w positive, and the residuals of the rows fall in proportion to it.

A general solver spends its time on a sparse factorisation that does not know the chain; see `kkt`.
Sections meet only in sums over the border, which are taken in one order. So threads share the sections
out, and their number changes no digit.
The iterates are only guesses, feasible in neither sense. Whoever wants a plan or a bound must make one.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from matheur.interior_point.banded import Singular
from matheur.interior_point.bordered_form import BorderedForm, Section
from matheur.interior_point.kkt import SchurComplement
from matheur.interior_point.settings import Settings, Status
from matheur.interior_point.work import OPERATION
from matheur.model.fields import Floats, Ints
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge

TO_BOUNDARY = 0.9  # the share of the longest step length that is taken; nearer, later steps get short
CORRECTORS = (2, 6)  # for a narrow chain, and for a broad one, whose factorisation costs many solves
BROAD = 120  # bandwidth and border
# Times the predictor's step length: the weight of its second-order term, which would swamp a short step.
SECOND_ORDER = 3.0
LONG_STEP = 0.8  # a step length that needs no corrector
CENTRAL = (0.1, 10.0)  # products of slack and dual, over their target, that a corrector leaves alone
PROJECTIONS, NEAR_LIMIT = 3, 1e-4  # each gains several digits; a smaller slack counts as this one
# The border's inequalities weigh this share of the chains' in the barrier. Unweighted, the many of
# operation push all capacities up, and the steps grow shorter with every scenario.
BORDER_SHARE = 0.05
DIVERGED = 10.0  # one objective over the other; early duals of a feasible LP may pass it, but hardly so far

Point = tuple[Floats, Floats, Floats, Floats]  # a section's u, y, s and w
Terms = Sequence[Floats]  # each section's part of a vector on the border
Solve = Callable[[Terms], Floats]  # from those of the right-hand side to the border's step


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point on the way."""

    form: BorderedForm
    points: Sequence[Point]
    objective: float
    gap: float  # between the primal and the dual objective, with what infeasibility may hide, relatively
    infeasibility: float  # the largest, relative to a typical value
    diverges: bool = False  # the dual objective has left the primal far behind, as on an infeasible LP

    @cached_property
    def values(self) -> Floats:
        """Of the model's columns."""
        form, scaled = self.form, np.zeros(len(self.form.value_units))
        for section, point in zip(form.sections, self.points, strict=True):
            scaled[section.columns] = point[0]
        return form.fixed + (scaled * form.value_units)[: form.width]

    @cached_property
    def duals(self) -> Floats:
        """Of the model's rows; 0 for those that only bound a column."""
        duals = np.zeros(self.form.height + 1)
        for section, (_, y, _, w) in zip(self.form.sections, self.points, strict=True):
            np.add.at(duals, section.inequality_rows, w * section.inequality_units)
            duals[section.equation_rows] = y * self.form.dual_units[section.equation_rows]
        return duals[:-1]

    def mixed(self, other: "Iterate", share: float) -> "Iterate":
        """A start with this share of an earlier iterate, after Skajaa, Andersen and Ye (2013)."""
        points = []
        for own, theirs in zip(self.points, other.points, strict=True):
            u, y, s, w = ((1 - share) * a + share * b for a, b in zip(own, theirs, strict=True))
            points.append((u, y, s, w))
        return replace(self, points=points)


class _SectionState:
    """A section's side of an iteration. What it returns is summed, or the least is taken, over all."""

    def __init__(self, section: Section, settings: Settings, barrier_weight: float = 1.0) -> None:
        self.barrier_weight = barrier_weight  # its products s w aim at so many times the target
        self.section, self.e, self.g = section, section.equations, section.inequalities
        self.kkt = settings.kkt_solver(section)
        self.point: Point
        self.projected: Point

    def factor_start(self, helper: Executor | None) -> tuple[Floats, Floats]:
        """For a point near all rows. An inequality that is far away, such as 1e9, does not pull."""
        floors = self.section.floors
        weights = 1 / (1 + np.maximum(0, -floors)) ** 2
        schur = self.kkt.factor(weights, helper)
        return schur, self.kkt.reduce(self.g.T @ (weights * np.maximum(floors, 0)), self.section.sides)

    def start(self, border: Floats, slack: float) -> None:
        u, y = self.kkt.expand(border[self.section.border])
        s = np.abs(self.g @ u - self.section.floors) + slack
        self.point = u, 0 * y, s, self.barrier_weight * slack**2 / s

    def factor_projection(self, helper: Executor | None) -> tuple[Floats, Floats]:
        """For the least move onto the equations. What is near a limit stays, and nothing is quite free."""
        u, _, s, _ = self.projected = self.point
        weights = 1 + 1 / (s * s + NEAR_LIMIT**2)
        schur, short = self.kkt.factor(weights, helper), self.section.floors + s - self.g @ u
        return schur, self.kkt.reduce(self.g.T @ (weights * short), self.section.sides - self.e @ u)

    def project(self, border: Floats) -> Floats:
        """Make that move, and aim the next at what it has left."""
        u, y, s, w = self.projected
        u = u + self.kkt.expand(border[self.section.border])[0]
        self.projected = u, y, s, w
        return self.kkt.reduce(0 * u, self.section.sides - self.e @ u)

    def residuals(self) -> tuple[Floats, float, Floats]:
        """Its terms of the objective and the errors; its infeasibility; that of the border's equations."""
        section, (u, y, s, w) = self.section, self.point
        self._dual_residual = section.cost - self.e.T @ y - self.g.T @ w
        primal = self._primal_residual = section.sides - self.e @ u
        slack = self._slack_residual = section.floors + s - self.g @ u
        terms = np.array([section.cost @ u, s @ w, self._dual_residual @ u, primal @ y, slack @ w])
        off = max(np.abs(primal[: section.height]).max(initial=0), (slack - s).max(initial=0))
        return terms, off, np.append(np.zeros(len(u) - section.inner), primal[section.height :])

    def predict(self, helper: Executor | None) -> tuple[Floats, Floats]:
        _, _, s, w = self.point
        self._weights = w / s
        return self.kkt.factor(self._weights, helper), self._aim(-w)

    def _aim(self, change: Floats) -> Floats:
        """Seek the direction in which the products s w change by s x `change`, to first order."""
        self._change = change
        side = self.g.T @ (change + self._weights * self._slack_residual) - self._dual_residual
        return self.kkt.reduce(side, self._primal_residual)

    def find(self, border: Floats) -> tuple[float, float]:
        """Complete that direction. Returns the longest primal and dual step lengths."""
        du, dy = self.kkt.expand(border[self.section.border])
        ds = self.g @ du - self._slack_residual
        dw = self._change - self._weights * ds
        self._found = du, dy, ds, dw
        return _step_length(self.point[2], ds), _step_length(self.point[3], dw)

    def accept(self) -> None:
        self._step = self._found

    def _products(self, primal: float, dual: float) -> Floats:
        return (self.point[2] + primal * self._step[2]) * (self.point[3] + dual * self._step[3])

    def complementarity(self, primal: float, dual: float) -> float:
        """The sum of the products s w after steps of these lengths."""
        return float(self._products(primal, dual).sum())

    def correct(self, target: float, damping: float) -> Floats:
        """Mehrotra's corrector: aim at the target, less so much of the predictor's second-order term."""
        (_, _, s, w), (_, _, ds, dw) = self.point, self._step
        return self._aim((self.barrier_weight * target - damping * ds * dw) / s - w)

    def centre(self, target: float, primal: float, dual: float) -> Floats:
        """Gondzio's corrector: mend the products that would be far off after longer steps than these."""
        reached = self._products(min(1, 1.5 * primal + 0.1), min(1, 1.5 * dual + 0.1))
        low, high = (self.barrier_weight * target * share for share in CENTRAL)
        return self._aim(
            self._change + np.maximum(np.clip(reached, low, high) - reached, -high) / self.point[2]
        )

    def move(self, primal: float, dual: float) -> None:
        (u, y, s, w), (du, dy, ds, dw) = self.point, self._step
        self.point = u + primal * du, y + dual * dy, s + primal * ds, w + dual * dw
        del self._step, self._found, self._change


class InteriorPoint:
    """Solves one LP, or that LP with some border columns held.

    Attributes
    ----------
    status : Status
        Why the last call of `iterates` ended.
    """

    def __init__(self, form: BorderedForm, settings: Settings, threads: int = 1) -> None:
        self.form, self.settings, self._threads, self.status = form, settings, threads, Status.UNSOLVED
        *chains, border = form.sections
        inner = sum(len(section.floors) for section in chains)
        weight = max(1.0, BORDER_SHARE * inner / max(1, len(border.floors)))
        self._states = [
            *(_SectionState(section, settings) for section in chains),
            _SectionState(border, settings, weight),
        ]
        self._total_weight = inner + weight * len(border.floors)
        self._correctors = CORRECTORS[max(state.kkt.breadth for state in self._states) > BROAD]
        sizes = [section.inner for section in form.sections]
        self._is_divided = 3 * max(sizes) <= 2 * sum(sizes)  # else the threads help within the one section
        self._pool: ThreadPoolExecutor | None = None
        counts = [(state.kkt.size, state.e.nnz + state.g.nnz) for state in self._states]
        self._factor_work = OPERATION * form.border_size**3 + sum(size.factor_work(n) for size, n in counts)
        self._solve_work = sum(size.solve_work(nonzeros) for size, nonzeros in counts)

    def iterates(
        self, deadline: Deadline, held: tuple[Ints, Floats] | None = None, start: Iterate | None = None
    ) -> Iterator[Iterate]:
        """Ever better points, until the method stalls, as it does on an infeasible or unbounded LP.

        `held` are border columns and their values. `start` is an earlier iterate, not too near its optimum.
        The held columns' reduced costs count as dual residuals, so `gap` then levels off above 0.
        """
        form, self.status = self.form, Status.UNSOLVED
        columns, values = held or (np.empty(0, dtype=np.int64), np.empty(0))
        known = np.isin(columns, form.border_columns)
        self._held = np.searchsorted(form.border_columns, columns[known])
        self._deadline, goals = deadline, (values / form.value_units[columns])[known]
        try:
            with ThreadPoolExecutor(self._threads) as self._pool:
                self._begin(start)
                self.status = (yield from self._follow(goals)) if self._total_weight else Status.UNSOLVED
        except Singular:
            self.status = Status.NUMERICAL_ERROR
        finally:
            self._pool = None

    def _follow(self, goals: Floats) -> Generator[Iterate, None, Status]:
        form, settings, window = self.form, self.settings, self.settings.stall_iterations
        errors: list[float] = []
        stalled = None  # what the last iterate suggests, should there be no other
        for _ in range(settings.max_iterations):
            terms, offs, across = zip(*self._each(_SectionState.residuals), strict=True)
            objective, products, *hidden = np.sum(terms, axis=0)
            excess = hidden[1] + hidden[2] - hidden[0] - products  # the dual objective less the primal
            objective, error = objective + form.constant, products + np.abs(hidden).sum()
            self._missing = goals - self._states[-1].point[0][self._held]
            off = max(*offs, np.abs(np.append(self._sum(across), self._missing)).max(initial=0))
            errors.append(error + off * abs(objective))
            if not np.isfinite(errors[-1]):
                return stalled or Status.NUMERICAL_ERROR
            if min(errors[-window:]) > 0.9 * min(errors[:-window] or [np.inf]):
                return stalled or Status.INSUFFICIENT_PROGRESS
            points, size = [state.point for state in self._states], max(abs(objective), 1e-9)
            diverges = excess > DIVERGED * size
            yield Iterate(form, points, objective * form.objective_unit, error / size, off, diverges)
            if max(error / size, off) <= settings.tolerance:
                return Status.SOLVED
            falls = -objective > DIVERGED * max(1.0, abs(objective + excess))
            stalled = Status.PRIMAL_INFEASIBLE if diverges else Status.DUAL_INFEASIBLE if falls else None
            with np.errstate(all="ignore"):
                self._advance(products)
        return Status.MAX_ITERATIONS

    def _begin(self, start: Iterate | None) -> None:
        if start is not None:
            for state, point in zip(self._states, start.points, strict=True):
                state.point = point
            return
        solve, sides = self._factor(_SectionState.factor_start, self._held[:0], np.empty(0))
        self._each(_SectionState.start, solve(sides), self.settings.initial_slack)

    def projected(self, iterate: Iterate) -> Iterate:
        """The iterate that was just yielded, moved so that its equations hold to the last digits.

        The KKT system is too ill-conditioned to give more than about six.
        """
        if iterate.points[0] is not self._states[0].point or self._pool is None:  # the method has gone on
            return iterate
        try:
            solve, sides = self._factor(_SectionState.factor_projection, self._held, 0 * self._missing)
        except Singular:
            return iterate
        for _ in range(PROJECTIONS):
            sides = self._each(_SectionState.project, solve(sides))
        points = [state.projected for state in self._states]
        return replace(iterate, points=points) if all(np.isfinite(p[0]).all() for p in points) else iterate

    def _factor(self, eliminate: Callable[..., Any], held: Ints, moves: Floats) -> tuple[Solve, Terms]:
        """Eliminate the sections, and factor their Schur complement. The `held` columns make `moves`."""
        helper = self._pool if self._threads > 1 and not self._is_divided else None
        terms, sides = zip(*self._each(eliminate, helper), strict=True)
        schur = np.zeros((self.form.border_size, self.form.border_size))
        for section, term in zip(self.form.sections, terms, strict=True):
            schur[np.ix_(section.border, section.border)] += term
        pull = schur[:, held] @ moves
        schur[held], schur[:, held], schur[held, held] = 0, 0, 1
        border = SchurComplement(schur, len(self.form.border_columns))
        charge(self._factor_work)

        def solve(terms: Terms) -> Floats:
            charge(self._solve_work)
            side = self._sum(terms) - pull
            side[held] = moves
            return border.solve(side)

        return solve, sides

    def _advance(self, products: float) -> None:
        solve, sides = self._factor(_SectionState.predict, self._held, self._missing)

        def step_lengths(terms: Terms) -> Floats:
            return np.min(self._each(_SectionState.find, solve(terms)), axis=0)

        def accept() -> None:
            for state in self._states:
                state.accept()

        lengths = step_lengths(sides)
        accept()
        predicted = sum(self._each(_SectionState.complementarity, *np.minimum(1, lengths)))
        target = products / self._total_weight * min(1.0, predicted / products) ** 3
        lengths = step_lengths(
            self._each(_SectionState.correct, target, min(1.0, SECOND_ORDER * lengths.min()))
        )
        accept()
        for _ in range(self._correctors):
            if lengths.min() > LONG_STEP:
                break
            longer = step_lengths(self._each(_SectionState.centre, target, *lengths))
            if not longer.sum() > 1.01 * lengths.sum():
                break
            lengths = longer
            accept()
        self._each(_SectionState.move, *(TO_BOUNDARY * lengths))

    def _each(self, action: Callable[..., Any], *arguments: Any) -> list[Any]:
        def act(state: _SectionState) -> Any:
            self._deadline.check()
            with np.errstate(all="ignore"):  # an LP without an optimum overflows, and then stalls
                return action(state, *arguments)

        parallel = self._pool is not None and self._threads > 1 and self._is_divided
        return list((self._pool.map if parallel and self._pool else map)(act, self._states))

    def _sum(self, terms: Terms) -> Floats:
        total = np.zeros(self.form.border_size)
        for section, term in zip(self.form.sections, terms, strict=True):
            total[section.border] += term
        return total


def _step_length(point: Floats, direction: Floats) -> float:
    """The longest step that keeps a positive point from going negative, as far as it matters."""
    return 1 / max(TO_BOUNDARY, -(direction / point).min(initial=0))
