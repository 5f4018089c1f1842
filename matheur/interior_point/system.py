"""An LP as a tree of parts, each of which is eliminated into the border of the one above.

A `BorderedSystem` has its own sections as parts, and may have other systems too, in any process. It sums
their terms, eliminates the *private* unknowns of its border, and passes on a term on the *public* ones. So a
year of operation tells the plan only what the capacities need. Sums are taken in one order, and neither the
number of threads nor that of processes changes a digit.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.kkt import DenseFactor, KKTSolver
from matheur.interior_point.limits import Limits
from matheur.interior_point.section_state import Report, SectionState
from matheur.interior_point.work import OPERATION, Effort
from matheur.model.fields import Flags, Floats, Ints
from matheur.runtime.threads import mapped

Action = Callable[..., Report | None]  # a method of `SectionState`


class Tie(NamedTuple):
    """A part's public unknowns are `matrix` times some of those above it."""

    places: Ints
    matrix: sparse.csr_array | None = None  # None for the identity
    weight: float = 1.0  # its unit of the objective, over that above

    def down(self, values: Floats) -> Floats:
        return values[self.places] if self.matrix is None else self.matrix @ values[self.places]

    def up(self, values: Floats) -> Floats:
        return values if self.matrix is None else self.weight * (self.matrix.T @ values)

    def reached(self, is_open: Flags) -> Flags:
        """The part's unknowns that move with the open ones above."""
        return is_open[self.places] if self.matrix is None else abs(self.matrix) @ is_open[self.places] > 0

    def restricted(self, is_open: Flags) -> "Tie":
        """Between the open unknowns of both."""
        own = is_open[self.places]
        matrix = None if self.matrix is None else self.matrix[self.reached(is_open)][:, own]
        return Tie((np.cumsum(is_open) - 1)[self.places[own]], matrix, self.weight)


class Subsystems(NamedTuple):
    """Systems under another. `call` applies a method of `BorderedSystem` to each, with its own arguments."""

    ties: Sequence[Tie]
    effort: Effort
    call: Callable[[Callable[..., Any], Sequence[Sequence[Any]]], list[Any]]


class BorderedSystem:
    """An LP's numbers in a form, and the state of the method on it.

    Parameters
    ----------
    form : BorderedForm
    solvers : sequence of KKTSolver
        One for each section. Other systems may share them.
    limits : Limits
    cost : ndarray
        Of the model's columns, per unit of the scaled objective.
    is_public : ndarray, optional
        Flags those of the border's unknowns. By default there are none.
    below : Subsystems, optional
    """

    def __init__(
        self,
        form: BorderedForm,
        solvers: Sequence[KKTSolver],
        limits: Limits,
        cost: Floats,
        is_public: Flags | None = None,
        below: Subsystems | None = None,
    ) -> None:
        self.form, self.fixed, self.below = form, limits.fixed, below
        numbers = zip(form.sections, solvers, form.right_hand_sides(limits), strict=True)
        self.states = [SectionState(section, kkt, *sides, np.empty(0)) for section, kkt, sides in numbers]
        self.set_cost(cost)
        self.is_public = np.zeros(form.border_size, dtype=bool) if is_public is None else is_public
        self.is_column = np.arange(form.border_size) < len(form.border_columns)
        self._ties = [*(Tie(section.border) for section in form.sections), *(below.ties if below else ())]
        self._private = self._pull = np.empty(
            0
        )  # its private step is the one, less the public times the other
        self.use(None)

    def set_cost(self, cost: Floats, constant: float = 0.0) -> None:
        self.constant = constant + cost @ self.fixed
        for state, own in zip(self.states, self.form.costs(cost), strict=True):
            state.cost = own

    def copied(self) -> Self:
        """With the same points, to go on from them on its own."""
        twin = copy(self)
        twin.states = [copy(state) for state in self.states]
        for state in twin.states:
            state.points = dict(state.points)
        return twin

    def use(self, threads: Executor | None) -> None:
        """Share the sections out among threads. If one is most of the work, a thread helps within it."""
        sizes = [section.inner for section in self.form.sections]
        is_divided = 3 * max(sizes) <= 2 * sum(sizes)
        self.threads, self._threads = threads, threads if is_divided else None
        for state in self.states:
            state.helper = None if is_divided else threads

    @property
    def effort(self) -> Effort:
        """Of the whole tree from here down."""
        own = [
            Effort.of(state.kkt.size, state.e.nnz + state.g.nnz, state.kkt.breadth) for state in self.states
        ]
        border = Effort(OPERATION * self.form.border_size**3, 0.0, 0)
        return Effort.total([*own, border, *([self.below.effort] if self.below else [])])

    def values(self, number: int) -> Floats:
        """Of the model's columns, at a point."""
        return self.fixed + self.form.values([state.points[number] for state in self.states])

    def duals(self, number: int) -> Floats:
        return self.form.duals([state.points[number] for state in self.states])

    def _each(
        self, action: Action, method: Callable[..., Any], arguments: Sequence[Sequence[Any]], *first: Any
    ) -> list[Report]:
        """The `action` on each section, and the `method` on each system below."""
        own, others = arguments[: len(self.states)], arguments[len(self.states) :]
        reports = mapped(self._threads, lambda state, given: state.act(action, *given), self.states, own)
        return reports + (
            self.below.call(method, [(*first, *given) for given in others]) if self.below else []
        )

    def hold(self, shift: Floats | None, is_open: Flags) -> None:
        """Move the public columns by `shift`, and from now on only the open ones."""
        whole, flags = np.zeros(len(self.is_public)), ~self.is_public
        whole[self.is_public], flags[self.is_public] = 0.0 if shift is None else shift, is_open
        self.hold_border(None if shift is None else whole, flags)

    def hold_border(self, shift: Floats | None, is_open: Flags) -> None:
        """The same for any unknowns of the border."""
        self._is_open, self._open_ties = is_open, [tie.restricted(is_open) for tie in self._ties]
        arguments = [(None if shift is None else tie.down(shift), tie.reached(is_open)) for tie in self._ties]
        self._each(SectionState.hold, BorderedSystem.hold, arguments)

    def residuals(self, number: int, in_use: Collection[int]) -> Report:
        """As `SectionState.residuals`."""
        arguments = [(number, in_use)] * len(self._ties)
        reports = self._each(SectionState.residuals, BorderedSystem.residuals, arguments)
        _, side, sums, least = _summed(reports, self._ties, len(self.is_public))
        assert side is not None
        own, values = np.where(self._is_open & ~self.is_public, side, 0.0), self.states[-1].point[0]
        sums[0] += self.constant
        sums[2] += own[self.is_column] @ values
        return Report(
            None, side[self.is_public], sums, min(least, -np.abs(own[~self.is_column]).max(initial=0))
        )

    def act(self, action: Action, step: Floats | None, *arguments: Any) -> Report:
        """Have every section do something, for which it first gets its part of any `step` on the border."""
        is_public, ties = self.is_public[self._is_open], self._open_ties
        if step is None:
            given = [arguments] * len(self.states) + [(None, *arguments)] * (len(ties) - len(self.states))
        else:
            whole = np.zeros(len(is_public))
            whole[is_public], whole[~is_public] = step, self._private - step @ self._pull
            given = [(tie.down(whole), *arguments) for tie in ties]
        reports = self._each(action, BorderedSystem.act, given, action)
        schur, side, sums, least = _summed(reports, ties, len(is_public))
        if schur is not None:
            private = schur[np.ix_(~is_public, ~is_public)] if is_public.any() else schur
            across, schur = schur[np.ix_(is_public, ~is_public)], schur[np.ix_(is_public, is_public)]
            self._factor = DenseFactor(private, self.is_column[self._is_open & ~self.is_public])
            self._pull = self._factor.solve(across)
            schur -= self._pull @ across.T
        if side is not None:
            self._private = self._factor.solve(side[~is_public])
            side = side[is_public] - self._pull @ side[~is_public]
        return Report(schur, side, sums, least)


def _summed(reports: Sequence[Report], ties: Sequence[Tie], size: int) -> Report:
    schur = None if reports[0].schur is None else np.zeros((size, size))
    side = None if reports[0].side is None else np.zeros(size)
    with np.errstate(all="ignore"):
        for report, tie in zip(reports, ties, strict=True):
            if schur is not None and report.schur is not None:
                schur[np.ix_(tie.places, tie.places)] += tie.up(tie.up(report.schur).T) / tie.weight
            if side is not None and report.side is not None:
                side[tie.places] += tie.up(report.side)
        sums = sum(tie.weight * report.sums for report, tie in zip(reports, ties, strict=True))
    return Report(schur, side, sums, np.min([report.least for report in reports], axis=0))
