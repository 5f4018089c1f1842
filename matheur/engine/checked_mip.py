"""Solve an LP or a MIP in this process, and take no more of the solver's word than must be.

A MIP's bound cannot be certified. So the solver sees only well-scaled models, and its bound is refused
where its own solution fails the rows once rounded. Rows whose big Ms cannot be cut down are left out,
which is a relaxation. Either way we then branch on the offending integer column ourselves, and the bound
is the least over the branches.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from matheur.engine.big_m import BigRows, propagated, without_far_limits
from matheur.engine.certificates import FAR
from matheur.engine.highs import Answer, Options, Solver, Verdict, Watch
from matheur.engine.traces import has_traces, presolve_for, without_dust
from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.model.magnitudes import ORDINARY
from matheur.program.linear import LinearModel, Rows
from matheur.runtime.deadline import Deadline, Stop

START_NODES = 500  # of branch and bound, to complete a partial start
VIOLATION = 2e-6  # of a row's terms, once integers are rounded: twice the solver's own tolerance
SAME_VALUE = 1e-6  # relative: a solution that is mended at this cost was sound
MAX_BRANCHES = 2000  # of our own; each is a MIP
STRICT: Options = {"mip_feasibility_tolerance": 1e-8, "presolve": "off"}


def solve_here(
    model: LinearModel,
    deadline: Deadline,
    options: Options | None = None,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    goal: float = np.inf,
) -> Answer:
    """Solve with HiGHS. `engine.mip.solve_mip` describes the arguments."""
    options = options or {}
    if model.width == 0:
        if (model.rows.violation(np.empty(0)) > 1e-7).any():
            return Answer("infeasible", bound=np.inf)
        return Answer("optimal", np.empty(0), model.offset, model.offset)
    if (model.lower > model.upper + 1e-7).any():
        return Answer("infeasible", bound=np.inf)
    model = replace(model, upper=np.maximum(model.lower, model.upper))
    if not model.integer.any():
        return _solve_lp(model, deadline, options)
    starts = [] if start is None else [_whole_start(model, start, deadline, options)]

    def claim(own: LinearModel, strict: bool, relay: Watch | None) -> Answer:
        whole = starts.pop() if starts else None  # it would draw each of our own branches to one place

        def solve(chosen: Options) -> Answer:
            return Solver(own, chosen).solve_mip(deadline, whole, relay, goal)

        if strict:
            return solve({**options, **STRICT})
        presolve = presolve_for(own)
        answer = solve({**presolve, **options})
        # The strict solve that confirms a verdict has no presolve either, and would only repeat this one.
        return solve(options) if presolve and answer.verdict == "infeasible" else answer

    gaps = float(options.get("mip_rel_gap", 1e-4)), float(options.get("mip_abs_gap", 1e-6))
    return CheckedMIP(model, claim, deadline, *gaps, watch, goal).solve()


def _solve_lp(model: LinearModel, deadline: Deadline, options: Options | None = None) -> Answer:
    solver = Solver(model, options)
    try:
        verdict = solver.solve_lp(deadline)
    except Stop:
        return Answer("stopped")
    if verdict == "optimal":
        return Answer(verdict, solver.primal(), solver.objective, solver.bound)
    return Answer(verdict, bound=np.inf if verdict == "infeasible" else -np.inf)


def _whole_start(model: LinearModel, start: Floats, deadline: Deadline, options: Options) -> Floats | None:
    """A start in which every integer is set, if one is quickly found.

    HiGHS would complete it too, but it reports the bounds of that fixed model as if they were the MIP's.
    """
    known = model.integer & (start == np.round(start))
    if (known == model.integer).all():
        return start
    if not known.any():
        return None
    brief = {**options, "mip_max_nodes": START_NODES}
    return solve_here(model.fixed(known, start[known]), deadline, brief).values


def _violations(model: LinearModel, values: Floats) -> Floats:
    """Of each row, in units of what is allowed. Big Ms are summed apart, and buy no tolerance."""
    rows, flows = model.rows, np.where(model.integer, 0.0, values)
    whole = rows.matrix @ (values - flows)
    size = abs(rows.matrix) @ np.abs(flows) + np.minimum(np.abs(whole), ORDINARY[1])
    rest = Rows(rows.matrix, rows.lower - whole, rows.upper - whole)
    return rest.violation(flows) / (VIOLATION * np.maximum(1.0, size))


def _passes_a_limit(model: LinearModel, values: Floats | None) -> bool:
    """Whether a solution needs the far limits that were left out."""
    return values is not None and bool(
        np.abs(np.append(values, model.rows.matrix @ values)).max() > FAR
        and (
            _violations(model, values).max(initial=0) > 1
            or ((values > model.upper) | (values < model.lower)).any()
        )
    )


@dataclass(eq=False)
class CheckedMIP:
    """One MIP. `claim(model, strict, watch)` is any solver's answer for a well-scaled model."""

    model: LinearModel
    claim: Callable[[LinearModel, bool, Watch | None], Answer]
    deadline: Deadline
    relative_gap: float
    absolute_gap: float = 0.0
    watch: Watch | None = None
    goal: float = np.inf

    def __post_init__(self) -> None:
        self._best = Answer("stopped")

    def solve(self) -> Answer:
        order = count()
        branches: list[tuple[float, int, LinearModel]] = []
        closed, finished = np.inf, True
        bound = -np.inf
        try:
            branches.append((bound, next(order), self._tightened(self.model, search=True)))
            while branches and branches[0][0] < self._cutoff and (number := next(order)) < 3 * MAX_BRANCHES:
                bound, _, model = branches[0]
                answer, split = self._solve_branch(model, streams=number == 1)
                if answer.verdict == "unbounded" and split is None:
                    return answer
                heapq.heappop(branches)
                bound = max(bound, answer.bound)
                if split is None or bound >= self._cutoff:
                    closed, finished = min(closed, bound), finished and answer.verdict != "stopped"
                    continue
                for half in _halves(model, *split):
                    heapq.heappush(branches, (bound, next(order), self._tightened(half)))
                self._tell(replace(self._best, bound=min(closed, branches[0][0], self._best.objective)))
        except Stop:
            closed, finished = min(closed, bound), False
        finished = finished and not (branches and branches[0][0] < self._cutoff)
        bound = min(closed, self._best.objective, *(branch[0] for branch in branches[:1]))
        if bound == np.inf:
            return Answer("infeasible", bound=np.inf)
        verdict: Verdict = "optimal" if finished and self._best.values is not None else "stopped"
        return Answer(verdict, self._best.values, self._best.objective, bound)

    @property
    def _cutoff(self) -> float:
        """The bound from which a branch is not worth opening."""
        best = self._best.objective
        gap = max(self.relative_gap * abs(best), self.absolute_gap) if best < np.inf else 0.0
        return min(self.goal, best - gap)

    def _tell(self, news: Answer) -> None:
        if self.watch and (news.values is not None or np.isfinite(news.bound)):
            self.watch(news)

    def _tightened(self, model: LinearModel, *, search: bool = False) -> LinearModel:
        """The model with smaller Ms. It keeps every solution that is better than the best one known."""
        if (big := BigRows.of(model)) is None:
            return model
        model = big.tightened(*propagated(model))
        if search and (big := BigRows.of(model)) is not None:
            guess = self.claim(
                without_far_limits(without_dust(big.guessed())), False, self._relay(None)
            ).values
            if guess is not None and self._keep(guess) < np.inf:
                self._tell(self._best)
                lower, upper = big.bounds_below(self._best.objective, self.deadline)
                return big.tightened(*propagated(replace(model, lower=lower, upper=upper)))
        return model

    def _solve_branch(
        self, model: LinearModel, streams: bool, faint_too: bool = True
    ) -> tuple[Answer, tuple[int, float] | None]:
        """What is proved of a branch, and the column and value at which to split it, if it must be."""
        big = BigRows.of(model)
        safe = without_dust(_without_fixed(model if big is None else big.rest), faint_too)
        for strict in (False, True):
            answer = self._claimed(safe, strict, self._relay(safe) if streams and not strict else None)
            if answer.verdict in ("infeasible", "unbounded"):
                if (verdict := self._confirmed(safe, answer, strict)) is None:
                    continue
                if verdict.verdict == "unbounded" and big is not None:
                    columns = big.rows.matrix.indices[big.is_big]
                    column = int(columns[(model.lower < model.upper)[columns]][0])
                    return verdict, (column, float(np.clip(0, model.lower[column], model.upper[column])))
                return verdict, None
            if answer.values is None:
                return answer, None
            rounded = model.cleaned(answer.values)
            value = self._keep(answer.values)
            if value <= answer.objective + SAME_VALUE * max(1.0, abs(answer.objective)):
                return answer, None
            if strict and has_traces(safe):
                break  # at this tolerance, traces can rule out plans that would verify
            if _violations(safe, rounded).max(initial=0) <= 1:  # it breaks only what was left out or loosened
                if big is not None or value == np.inf:
                    return answer, _offender(model, rounded, answer.values)
                if answer.verdict == "stopped" or answer.bound >= self._cutoff:
                    return answer, None
                if faint_too:  # some faint entry is real, and has a price
                    return self._solve_branch(model, streams=False, faint_too=False)
            self.deadline.check()
        # The solver's bound is refused, and the LP's takes its place.
        relaxed = self._relaxed(safe)
        refused, values = Answer("stopped", bound=relaxed.bound), answer.values
        if values is not None and has_traces(safe):  # each branch would take them at their word
            return refused, None
        if values is None and (values := relaxed.values) is not None:
            self._keep(values)
        return refused, None if values is None else _offender(model, model.cleaned(values), values)

    def _claimed(self, model: LinearModel, strict: bool, watch: Watch | None) -> Answer:
        """The solver's answer. It sees far limits only where the answer needs them."""
        loose = without_far_limits(model)
        answer = self.claim(loose, strict, watch)
        if loose is not model and (answer.verdict == "unbounded" or _passes_a_limit(model, answer.values)):
            answer = self.claim(model, True, None)  # presolve is what far limits mislead most
            # Values near 1e9 lack the digits for its tolerances, so it may lose solutions.
            if answer.verdict == "infeasible" or self._is_refuted(model, answer):
                return Answer("unbounded")  # a doubt, which the LP settles
        return answer

    def _is_refuted(self, model: LinearModel, answer: Answer) -> bool:
        """Whether the answer's own integers allow a value below its bound."""
        if answer.values is None:
            return False
        best = self._relaxed(_without_fixed(model.with_integers(answer.values)))
        least = answer.bound - SAME_VALUE * max(1.0, abs(answer.bound))
        return best.verdict == "unbounded" or best.objective < least

    def _relay(self, safe: LinearModel | None) -> Watch | None:
        """Pass on a solver's sound solutions, and its bounds on `safe` until it shows an unsound one."""
        trusted = safe is not None

        def relay(news: Answer) -> None:
            nonlocal trusted
            if news.values is not None:
                rounded = self.model.cleaned(news.values)
                trusted = trusted and _violations(safe or self.model, rounded).max(initial=0) <= 1
                if _violations(self.model, rounded).max(initial=0) <= 1:
                    self._tell(news)
            elif trusted:
                self._tell(replace(news, bound=min(news.bound, self._best.objective)))

        return relay if self.watch else None

    def _keep(self, values: Floats) -> float:
        """Keep the solution with these integers, if there is one and it is the best. Returns its value."""
        model = self.model
        rounded: Floats | None = model.cleaned(values)
        assert rounded is not None
        if _violations(model, rounded).max(initial=0) > 1:
            rounded = self._relaxed(_without_fixed(model.with_integers(values))).values
        if rounded is None:
            return np.inf
        if (value := model.value(rounded)) < self._best.objective:
            self._best = Answer("stopped", rounded, value)
        return value

    def _relaxed(self, model: LinearModel) -> Answer:
        try:
            return _solve_lp(model.relaxed(), self.deadline)
        except SolverError:
            return Answer("stopped")

    def _confirmed(self, model: LinearModel, answer: Answer, strict: bool) -> Answer | None:
        """A verdict of infeasible or unbounded that the LP bears out, or that a second solve repeats."""
        relaxed = self._relaxed(model)
        if relaxed.verdict == "infeasible":
            return relaxed
        if relaxed.verdict == "unbounded":  # with rational data the MIP is then unbounded, if it has a point
            any_point = self._claimed(replace(model, cost=np.zeros(model.width)), strict, None)
            if any_point.values is not None:
                return relaxed
            answer = any_point
        self.deadline.check()
        return answer if strict and answer.verdict == "infeasible" else None


def _without_fixed(model: LinearModel) -> LinearModel:
    """The model with its fixed integers moved into the rows' sides, and their big Ms with them."""
    if not (fixed := model.integer & (model.lower == model.upper)).any():
        return model
    rows, shift = model.rows, model.rows.matrix @ np.where(fixed, model.lower, 0.0)
    matrix = rows.matrix.copy()
    matrix.data[fixed[matrix.indices]] = 0
    matrix.eliminate_zeros()
    return replace(
        model, rows=replace(rows, matrix=matrix, lower=rows.lower - shift, upper=rows.upper - shift)
    )


def _offender(model: LinearModel, rounded: Floats, values: Floats) -> tuple[int, float] | None:
    """The open integer column that has most to do with the rows that `rounded` violates, and its value."""
    violations = _violations(model, rounded)
    weights = (violations * (violations > 1)) @ abs(model.rows.matrix) + np.abs(
        model.cost * (values - rounded)
    )
    weights *= model.integer & (model.lower < model.upper)
    if (leaks := weights * np.abs(values - rounded)).any():
        weights = leaks
    return (column := int(weights.argmax()), float(rounded[column])) if weights.any() else None


def _halves(model: LinearModel, column: int, value: float) -> list[LinearModel]:
    """The models with a column below a whole value, at it, and above it, as far as its bounds allow."""
    halves = []
    for low, high in ((model.lower[column], value - 1), (value, value), (value + 1, model.upper[column])):
        if low <= high:
            lower, upper = model.lower.copy(), model.upper.copy()
            lower[column], upper[column] = low, high
            halves.append(replace(model, lower=lower, upper=upper))
    return halves
