"""What the questions share: solves that pool their cuts and their time, and the record of the answer."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matheur.analysis import Analysis, digest_of
from matheur.errors import InputError, SolverError, warn
from matheur.methods.fix_and_lazy.reoptimization import Reoptimization
from matheur.model.corrections import earlier_rules
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.stand_ins import unlimited
from matheur.presentation.exhibit import Exhibit
from matheur.presentation.free import free_elements
from matheur.presentation.labels import auxiliary
from matheur.program.compile import CompiledProblem
from matheur.program.units import Units
from matheur.result import FIXED, Result
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Run
from matheur.runtime.supervisor import TIME_LIMIT
from matheur.runtime.workers import Workers
from matheur.solving import solve_restricted
from matheur.studies.plans.intervals import losses
from matheur.verification.verify import verify

GAP = 0.0025  # the answers are differences of optima, which the usual 1% would hide
CUT_SHORT = "Some solves were cut short, so the answer is less exact than was asked."
WITHOUT_RISK = "The limits on risk are left out."

Decided = tuple[Floats, Floats]  # the levels and variables of a tree's first nodes, and NaN where open
Restriction = Callable[[CompiledProblem], CompiledProblem]


@dataclass(eq=False, kw_only=True)
class _Decision(Run):
    """A search that also ends once its bound is above `cutoff`, or a plan is within `enough`."""

    cutoff: float = math.inf  # in the user's units, signed so that lower is better
    enough: float = -math.inf

    @property
    def done(self) -> bool:
        unit = abs(self.scale)
        return super().done or self.bound * unit > self.cutoff or self.objective * unit <= self.enough


class Inquiry:
    """Solves variants of a problem: with fixings, with one more row, or on another tree."""

    def __init__(
        self, problem: Problem, gap: float | None, time_limit: float | None, n_jobs: int | None
    ) -> None:
        self.started, self.problem = time.monotonic(), problem
        self.method = Reoptimization(gap=GAP if gap is None else gap, time_limit=time_limit, n_jobs=n_jobs)
        self.deadline, self.is_cut_short = Deadline(self.method.time_limit), False
        self.left = 1  # about how many solves are to come, which share the time
        self._units = Units.of(problem)  # the same for all, or their blocks would differ
        self.unit = abs(self._units.functions[problem.objective])

    @property
    def settings(self) -> dict[str, Any]:
        return {"gap": self.method.gap, "time_limit": self.method.time_limit}

    def solve(
        self,
        problem: Problem | None = None,
        restrict: Restriction = lambda program: program,
        *,
        cutoff: float = math.inf,
        enough: float = -math.inf,
        figures_only: bool = True,
    ) -> Result:
        """It may end once the loss is proved above `cutoff`, or is found within `enough`."""
        problem, method = problem or self.problem, self.method
        # More than an even share, since the first solves need far more than most.
        seconds = self.deadline.remaining * min(1.0, 2 / math.sqrt(self.left))
        self.left = max(1, self.left - 1)
        unknown: dict[str, Any] = {"objective": None, "bound": None, "solution": None}
        result = Result(
            problem=problem, method=method.name, settings={}, status="no-plan", seconds=0, **unknown
        )
        if seconds <= 0:
            self.is_cut_short = True
            return result
        # Only a plan near the bound shows that what stands in for no limit has no hand in that bound.
        cutoff = math.inf if (has_stand_ins := unlimited(problem).any()) else cutoff
        run = _Decision(method.gap, Deadline(seconds), Workers(method.n_jobs), cutoff=cutoff, enough=enough)
        try:
            result = solve_restricted(problem, restrict, method, run, self._units, figures_only=figures_only)
        except SolverError as error:
            warn(f"one solve failed, so the answer is less exact: {error}")
        if result.reason.startswith("interrupted"):
            self.deadline.cancel()
        self.is_cut_short |= result.reason.startswith(("interrupted", TIME_LIMIT))
        return replace(result, bound=None) if has_stand_ins and result.status == "no-plan" else result

    def optimum(self, result: Result) -> Floats:
        """The interval that holds the problem's optimal loss, within the gap. A result may show it."""
        known = np.array([-np.inf, np.inf])
        if result.problem is self.problem:
            known = np.where([FIXED in result.settings, False], known, losses(result))
            if known[1] - known[0] <= self.method.gap * abs(known[1]):
                return known
        found = losses(self.solve())
        return np.array([max(known[0], found[0]), min(known[1], found[1])])

    def analysis(self, question: str, result: Result, exhibit: Exhibit, **parts: Any) -> Analysis:
        if self.is_cut_short:
            exhibit = replace(exhibit, note=f"{CUT_SHORT} {exhibit.note}")
        parts["settings"] = {**parts.get("settings", {}), **self.settings}
        return Analysis(
            question=question,
            seconds=time.monotonic() - self.started,
            result_digest=digest_of(result),
            exhibit=exhibit,
            **parts,
        )


def checked(result: Result) -> Result:
    """Refuse what has no plan, and a result whose figures are not those of its problem."""
    if not isinstance(result, Result):
        raise InputError(
            f"this takes a Result, not a {type(result).__name__}; get one from solve or read_result"
        )
    result.plan  # noqa: B018 - it says why there is none
    assert result.solution is not None
    if rules := earlier_rules(result.problem):
        raise InputError(
            f"the result was solved under an earlier rule: {rules}; solve again, and ask about that"
        )
    if result.outcomes is None and (
        result.solution.operation is None or not verify(result.problem, result).ok
    ):
        raise InputError(
            "the result does not hold for its problem, which has changed since it was saved, or its folder "
            "lacks the operation; solve again, or price the plan anew with evaluate"
        )
    return result


def keeping(problem: Problem, decided: Decided) -> Restriction:
    """Fix what was decided. Free capacity and auxiliary variables are no decisions, and stay open."""
    hidden, rest = auxiliary(problem, "variables"), ((0, len(problem.tree.nodes) - len(decided[0])), (0, 0))
    masks = free_elements(problem), np.array([name in hidden for name in problem.variable_names], bool)
    fixed = [
        np.pad(np.where(m, np.nan, x), rest, constant_values=np.nan)
        for m, x in zip(masks, decided, strict=True)
    ]
    return lambda program: program.with_fixed(*fixed)


def today_of(result: Result) -> Decided:
    assert result.solution is not None
    return result.solution.levels[:1], result.solution.variables[:1]
