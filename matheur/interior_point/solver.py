"""An interior-point method for LPs that are long chains with a border.

It is Mehrotra's predictor-corrector method with Gondzio's centrality correctors, on

    minimise c u   subject to   E u = b (duals y),   G u - s = h,  s >= 0 (duals w).

A general solver spends its time on a sparse factorisation that does not know the chain; see `newton`.
Sections meet only in sums over the border, so threads share them out, and their number changes no result.
The iterates are only guesses, feasible in neither sense. Whoever wants a plan or a bound must make one.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from matheur.interior_point.banded import Singular
from matheur.interior_point.bordered_form import BorderedForm, Section
from matheur.interior_point.newton import BorderSystem, NewtonSystem
from matheur.interior_point.work import OPERATION
from matheur.model.fields import Floats, Ints
from matheur.runtime.deadline import Deadline
from matheur.runtime.work import charge

MAX_ITERATIONS = 400
TO_BOUNDARY = 0.9  # the share of the longest step that is taken; nearer, later steps get short
CORRECTORS = (2, 6)  # for a narrow chain, and for a broad one, whose factorisation costs many solves
BROAD = 120  # bandwidth and border
# Times the predictor's step: the weight of its second-order term, which swamps a short step if it is whole.
TRUST = 3.0
LONG_STEP = 0.8  # needs no corrector
CENTRAL = (0.1, 10.0)  # products of slack and dual, over their target, that a corrector leaves alone
PROJECTIONS, NEAR_LIMIT = 3, 1e-4  # each gains several digits; a smaller slack counts as this one
# The border's limits weigh this share of the chains' in the barrier. Unweighted, the many limits of
# operation push all capacities up, and the steps grow shorter with every scenario.
BORDER_SHARE = 0.05
LEAD = 10.0  # times the primal objective; early duals of a feasible LP may pass it, but hardly by so much
STALL = 20  # iterations in which the error must fall by a tenth

Point = tuple[Floats, Floats, Floats, Floats]  # a section's u, y, s and w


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
            np.add.at(duals, section.limit_rows, w * section.limit_units)
            duals[section.equation_rows] = y * self.form.dual_units[section.equation_rows]
        return duals[:-1]

    def mixed(self, other: "Iterate", share: float) -> "Iterate":
        """A start with this share of an earlier iterate, after Skajaa, Andersen and Ye (2013)."""
        points = []
        for own, theirs in zip(self.points, other.points, strict=True):
            u, y, s, w = ((1 - share) * a + share * b for a, b in zip(own, theirs, strict=True))
            points.append((u, y, s, w))
        return replace(self, points=points)


class _Walker:
    """A section's side of an iteration. What it returns is summed, or the least is taken, over all."""

    def __init__(self, section: Section, emphasis: float) -> None:
        self.emphasis = emphasis  # its products of slack and dual aim at so many times the common target
        self.section, self.e, self.g = section, section.equations, section.limits
        self.system = NewtonSystem(self.e, self.g, section.height, section.inner)
        self.point: Point
        self.projected: Point

    def factor_start(self) -> tuple[Floats, Floats]:
        """For a point near the equations and limits. One that is far away, such as 1e9, does not pull."""
        floors = self.section.floors
        weights = 1 / (1 + np.maximum(0, -floors)) ** 2
        schur = self.system.factor(weights)
        return schur, self.system.reduce(self.g.T @ (weights * np.maximum(floors, 0)), self.section.sides)

    def start(self, border: Floats, room: float) -> None:
        u, y = self.system.expand(border[self.section.border])
        s = np.abs(self.g @ u - self.section.floors) + room
        self.point = u, 0 * y, s, self.emphasis * room**2 / s

    def factor_projection(self) -> tuple[Floats, Floats]:
        """For the least move onto the equations. What is near a limit stays, and nothing is quite free."""
        u, _, s, _ = self.projected = self.point
        weights = 1 + 1 / (s * s + NEAR_LIMIT**2)
        schur, short = self.system.factor(weights), self.section.floors + s - self.g @ u
        return schur, self.system.reduce(self.g.T @ (weights * short), self.section.sides - self.e @ u)

    def project(self, border: Floats) -> Floats:
        """Make that move, and aim the next at what it has left."""
        u, y, s, w = self.projected
        u = u + self.system.expand(border[self.section.border])[0]
        self.projected = u, y, s, w
        return self.system.reduce(0 * u, self.section.sides - self.e @ u)

    def measure(self) -> tuple[Floats, float, Floats]:
        """Its terms of the objective and the errors; its infeasibility; that of the border's equations."""
        section, (u, y, s, w) = self.section, self.point
        self._dual = section.cost - self.e.T @ y - self.g.T @ w
        self._primal, self._short = section.sides - self.e @ u, section.floors + s - self.g @ u
        terms = np.array([section.cost @ u, s @ w, self._dual @ u, self._primal @ y, self._short @ w])
        off = max(np.abs(self._primal[: section.height]).max(initial=0), (self._short - s).max(initial=0))
        return terms, off, np.append(np.zeros(len(u) - section.inner), self._primal[section.height :])

    def predict(self) -> tuple[Floats, Floats]:
        _, _, s, w = self.point
        self._weights = w / s
        return self.system.factor(self._weights), self._aim(-w)

    def _aim(self, change: Floats) -> Floats:
        """Seek the direction in which the products s w change by s x `change`, to first order."""
        self._change = change
        return self.system.reduce(
            self.g.T @ (change + self._weights * self._short) - self._dual, self._primal
        )

    def find(self, border: Floats) -> tuple[float, float]:
        """Complete that direction. Returns the longest primal and dual steps."""
        du, dy = self.system.expand(border[self.section.border])
        ds = self.g @ du - self._short
        dw = self._change - self._weights * ds
        self._found = du, dy, ds, dw
        return _reach(self.point[2], ds), _reach(self.point[3], dw)

    def accept(self) -> None:
        self._step = self._found

    def _products(self, primal: float, dual: float) -> Floats:
        return (self.point[2] + primal * self._step[2]) * (self.point[3] + dual * self._step[3])

    def promise(self, primal: float, dual: float) -> float:
        return float(self._products(primal, dual).sum())

    def correct(self, target: float, trust: float) -> Floats:
        return self._aim(
            (self.emphasis * target - trust * self._step[2] * self._step[3]) / self.point[2] - self.point[3]
        )

    def centre(self, target: float, primal: float, dual: float) -> Floats:
        """Mend the products that would be far off after longer steps than these."""
        reached = self._products(min(1, 1.5 * primal + 0.1), min(1, 1.5 * dual + 0.1))
        low, high = (self.emphasis * target * share for share in CENTRAL)
        return self._aim(
            self._change + np.maximum(np.clip(reached, low, high) - reached, -high) / self.point[2]
        )

    def move(self, primal: float, dual: float) -> None:
        (u, y, s, w), (du, dy, ds, dw) = self.point, self._step
        self.point = u + primal * du, y + dual * dy, s + primal * ds, w + dual * dw
        del self._step, self._found, self._change


class InteriorPoint:
    """Solves one LP, or that LP with some border columns held.

    Parameters
    ----------
    form : BorderedForm
    threads : int
    room : float
        The least slack of the first point, in typical values. Too little stalls, and too much takes steps.
    """

    def __init__(self, form: BorderedForm, threads: int, room: float) -> None:
        self.form, self._threads, self._room = form, threads, room
        *chains, border = form.sections
        inner = sum(len(section.floors) for section in chains)
        emphasis = max(1.0, BORDER_SHARE * inner / max(1, len(border.floors)))
        self._walkers = [*(_Walker(section, 1.0) for section in chains), _Walker(border, emphasis)]
        self._correctors = CORRECTORS[max(walker.system.breadth for walker in self._walkers) > BROAD]
        sizes = [section.inner for section in form.sections]
        self._is_divided = 3 * max(sizes) <= 2 * sum(sizes)  # else the threads help within the one section
        self._pool: ThreadPoolExecutor | None = None
        counts = [(walker.system.size, walker.e.nnz + walker.g.nnz) for walker in self._walkers]
        self._factor_work = OPERATION * form.border_size**3 + sum(size.factor_work(n) for size, n in counts)
        self._solve_work = sum(size.solve_work(nonzeros) for size, nonzeros in counts)

    def iterates(
        self, deadline: Deadline, held: tuple[Ints, Floats] | None = None, start: Iterate | None = None
    ) -> Iterator[Iterate]:
        """Ever better points, until the method stalls, as it does on an infeasible or unbounded LP.

        `held` are border columns and their values. `start` is an earlier iterate, not too near its optimum.
        """
        form = self.form
        errors: list[float] = []
        columns, values = held or (np.empty(0, dtype=np.int64), np.empty(0))
        known = np.isin(columns, form.border_columns)
        self._held = np.searchsorted(form.border_columns, columns[known])
        self._deadline, goals = deadline, (values / form.value_units[columns])[known]
        limits = sum(walker.emphasis * len(walker.section.floors) for walker in self._walkers)
        try:
            with ThreadPoolExecutor(self._threads) as self._pool:
                for walker in self._walkers:
                    walker.system.helper = self._pool if self._threads > 1 and not self._is_divided else None
                self._begin(start)
                while limits and len(errors) < MAX_ITERATIONS:
                    terms, offs, across = zip(*self._each(_Walker.measure), strict=True)
                    objective, products, *hidden = np.sum(terms, axis=0)
                    lead = hidden[1] + hidden[2] - hidden[0] - products  # the dual objective less the primal
                    objective, error = objective + form.constant, products + np.abs(hidden).sum()
                    self._missing = goals - self._walkers[-1].point[0][self._held]
                    off = max(*offs, np.abs(np.append(self._sum(across), self._missing)).max(initial=0))
                    errors.append(error + off * abs(objective))
                    if not np.isfinite(errors[-1]) or min(errors[-STALL:]) > 0.9 * min(
                        errors[:-STALL] or [np.inf]
                    ):
                        return
                    points = [walker.point for walker in self._walkers]
                    size = max(abs(objective), 1e-9)
                    yield Iterate(form, points, objective * form.money, error / size, off, lead > LEAD * size)
                    with np.errstate(all="ignore"):
                        self._advance(products, limits)
        except Singular:
            return
        finally:
            self._pool = None

    def _begin(self, start: Iterate | None) -> None:
        if start is not None:
            for walker, point in zip(self._walkers, start.points, strict=True):
                walker.point = point
            return
        schurs, sides = zip(*self._each(_Walker.factor_start), strict=True)
        border = BorderSystem(self._matrix(schurs), len(self.form.border_columns))
        self._each(_Walker.start, border.solve(self._sum(sides)), self._room)
        charge(self._factor_work + self._solve_work)

    def projected(self, iterate: Iterate) -> Iterate:
        """The iterate that was just yielded, moved so that its equations hold to the last digits.

        The Newton equations are too ill-conditioned to give more than about six.
        """
        if iterate.points[0] is not self._walkers[0].point or self._pool is None:  # the method has gone on
            return iterate
        try:
            schurs, sides = zip(*self._each(_Walker.factor_projection), strict=True)
            solve = self._border_solver(schurs, 0 * self._missing)
        except Singular:
            return iterate
        for _ in range(PROJECTIONS):
            sides = tuple(self._each(_Walker.project, solve(sides)))
        points = [walker.projected for walker in self._walkers]
        return replace(iterate, points=points) if all(np.isfinite(p[0]).all() for p in points) else iterate

    def _border_solver(self, schurs: Sequence[Floats], moves: Floats) -> Callable[[Sequence[Floats]], Floats]:
        """From the sections' terms of the right-hand side to the border's step. Held columns make `moves`."""
        schur, held = self._matrix(schurs), self._held
        pull = schur[:, held] @ moves
        schur[held], schur[:, held], schur[held, held] = 0, 0, 1
        border = BorderSystem(schur, len(self.form.border_columns))
        charge(self._factor_work)

        def solve(terms: Sequence[Floats]) -> Floats:
            charge(self._solve_work)
            side = self._sum(terms) - pull
            side[held] = moves
            return border.solve(side)

        return solve

    def _advance(self, products: float, limits: float) -> None:
        schurs, sides = zip(*self._each(_Walker.predict), strict=True)
        solve = self._border_solver(schurs, self._missing)

        def steps(terms: Sequence[Floats]) -> Floats:
            return np.min(self._each(_Walker.find, solve(terms)), axis=0)

        def accept() -> None:
            for walker in self._walkers:
                walker.accept()

        lengths = steps(sides)
        accept()
        promised = sum(self._each(_Walker.promise, *np.minimum(1, lengths)))
        target = products / limits * min(1.0, promised / products) ** 3
        lengths = steps(self._each(_Walker.correct, target, min(1.0, TRUST * lengths.min())))
        accept()
        for _ in range(self._correctors):
            if lengths.min() > LONG_STEP:
                break
            longer = steps(self._each(_Walker.centre, target, *lengths))
            if not longer.sum() > 1.01 * lengths.sum():
                break
            lengths = longer
            accept()
        self._each(_Walker.move, *(TO_BOUNDARY * lengths))

    def _each(self, action: Callable[..., Any], *arguments: Any) -> list[Any]:
        def act(walker: _Walker) -> Any:
            self._deadline.check()
            with np.errstate(all="ignore"):  # an LP without an optimum overflows, and then stalls
                return action(walker, *arguments)

        parallel = self._pool is not None and self._threads > 1 and self._is_divided
        return list((self._pool.map if parallel and self._pool else map)(act, self._walkers))

    def _sum(self, terms: Sequence[Floats]) -> Floats:
        total = np.zeros(self.form.border_size)
        for section, term in zip(self.form.sections, terms, strict=True):
            total[section.border] += term
        return total

    def _matrix(self, terms: Sequence[Floats]) -> Floats:
        total = np.zeros((self.form.border_size, self.form.border_size))
        for section, term in zip(self.form.sections, terms, strict=True):
            total[np.ix_(section.border, section.border)] += term
        return total


def _reach(point: Floats, direction: Floats) -> float:
    """The longest step that keeps a positive point from going negative, as far as it matters."""
    return 1 / max(TO_BOUNDARY, -(direction / point).min(initial=0))
