"""Search so that no answer rests on a limit of our own making.

Methods do best within finite limits, so the stand-ins are first only moved far from the problem's own sizes.
A plan that needs to come near one, or a verdict of infeasibility, may be the stand-in's doing. Then that
search's bound is withdrawn, and a second runs without them. A ray without them, beside any verified plan,
proves the problem unbounded, with integers too (Meyer, 1974).
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from matheur import limits
from matheur.diagnosis.explanation import SECONDS, listed, refuted
from matheur.diagnosis.farkas_rays import diverging_duals, lone_row
from matheur.diagnosis.rays import growing
from matheur.engine.certificates import proves_infeasible
from matheur.engine.mip import solve_mip
from matheur.errors import SolverError
from matheur.methods.base import Method
from matheur.methods.full import offer_solution
from matheur.model.fields import Floats, Ints
from matheur.model.problem import Problem
from matheur.model.stand_ins import raised, unlimited
from matheur.program.assemble import assemble
from matheur.program.compile import CompiledProblem
from matheur.program.farkas import FarkasRay
from matheur.program.opening import FACTOR, opened, switched, switched_on, trimmed, without_stand_ins
from matheur.program.summary import summarize
from matheur.program.units import Units
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.run import Run
from matheur.safeguards import FALLBACK_MEMORY, search_safely

LEAST_STAND_IN = 1e4  # times an element's typical level: the least that stands in, whatever the user's units
NEAR = 0.1  # of a stand-in; within a gap, a plan may stop well short of a limit that binds
QUICK_COLUMNS = 3000  # of operation: with no more, a ray is looked for before any search

Compiler = Callable[[Problem, Units], CompiledProblem]


class UnlimitedSearch:
    """One method's search of a problem. `program` is the one that it last searched."""

    def __init__(self, problem: Problem, units: Units, compiled: Compiler, method: Method, run: Run) -> None:
        self.units, self.compiled, self.method, self.run = units, compiled, method, run
        self._stated, self._is_open = problem, unlimited(problem)
        self._problem = raised(problem, LEAST_STAND_IN * units.elements / _max_levels(problem))
        self.program = self._limited = compiled(self._problem, units)
        self._limits = np.where(self._is_open, _max_levels(self._problem), np.inf)
        self.cause = ""  # of the verdict, where the proof has shown it

    def is_restricted(self) -> bool:
        """Whether the plan needs to near the stand-ins as they are stated, which release 1.1 kept to."""
        return self._needs_room(self.run, np.where(self._is_open, _max_levels(self._stated), np.inf))

    @cached_property
    def _wider(self) -> Problem:
        return raised(self._problem, FACTOR)

    @cached_property
    def _opened(self) -> CompiledProblem:
        if not self._is_open.any():
            return self._limited
        return opened(self._limited, self.compiled(self._wider, self.units))

    def search(self) -> None:
        run = self.run
        if self._is_open.any() and self._is_quick_and_may_earn() and self._proves_unbounded():
            return
        if run.plan is None and self._accepts(lone_row(self.program)):
            return
        if not self._needs_room(run):
            self._search(lambda units: self.compiled(self._problem, units))
        if run.verdict == "unbounded" or self._is_refuted() or not self._is_open.any():
            return
        if run.verdict is None and not self._needs_room(run):
            return
        _withdraw(run)
        run.deadline.check()
        if run.plan is not None and self._proves_unbounded():
            return
        self.program = self._opened
        under_m = abs(self.program.level_matrix) @ switched(self._limited, self.program) > 0
        under_m = under_m.reshape(len(self.program.parent), -1).any(axis=0)
        self._limits = np.where(under_m, FACTOR * self._limits, np.inf)
        self._search(lambda units: opened(self._limited, self.compiled(self._wider, units)))
        if not self._is_refuted() and run.verdict is None and self._needs_room(run):
            self._proves_unbounded()

    def conclude(self, run: Run) -> None:
        """Leave the run of a search that has ended, or was cut short, no bound that a stand-in may cause."""
        if run.verdict == "infeasible" and self._is_open.any() and self.program is self._limited:
            _withdraw(run)
        elif run.verdict is None and self._needs_room(run) and run.plan is not None:
            _withdraw(run)
            names = listed(repr(self._stated.elements[k].name) for k in self._near(run.plan.values))
            run.reason = f"the plan for {names} nears what stands for no limit; give a limit of your own"

    def _search(self, compiled: Callable[[Units], CompiledProblem]) -> None:
        if not self.run.done:
            search_safely(
                self.method,
                self._stated,
                self.units,
                lambda units: compiled(units) if units.ceilings else self.program,
                self.run,
            )

    def _is_refuted(self) -> bool:
        """Whether a verdict of infeasibility has, or can soon be given, a proof that needs no stand-in."""
        run = self.run
        if run.verdict != "infeasible":
            return False
        deadline = Deadline(min(max(SECONDS, time.monotonic() - run.started), run.deadline.remaining))
        with suppress(Stop, SolverError):
            return self._accepts(run.farkas) or self._accepts(diverging_duals(self._opened, deadline))
        return False

    def _accepts(self, farkas: FarkasRay | None) -> bool:
        if farkas is None:
            return False
        model = without_stand_ins(farkas.model, self._limited, self._opened)
        if not proves_infeasible(model, farkas.ray):
            return False
        self.program, self.run.verdict = self._opened, "infeasible"
        self.cause = refuted(self._stated, FarkasRay(model, farkas.ray))
        return True

    def _near(self, values: Floats, limits: Floats | None = None) -> Ints:
        levels = (self.program.level_matrix @ values).reshape(len(self.program.parent), -1)
        return np.flatnonzero(levels.max(axis=0) > NEAR * (self._limits if limits is None else limits))

    def _columns(self, elements: Ints) -> Ints:
        """Node x element: the column of what has been built."""
        return self.program.built_columns.reshape(len(self.program.parent), -1)[:, elements]

    def _needs_room(self, run: Run, limits: Floats | None = None) -> bool:
        """Whether the plan is near a stand-in, even without the capacity that it does not use."""
        if (plan := run.plan) is None or not len(near := self._near(plan.values, limits)):
            return False
        values = trimmed(self.program, plan.values, plan.operation, self._columns(near).ravel())
        if run.verifier and not np.array_equal(values, plan.values):
            with suppress(SolverError):
                plan = run.plan = run.verifier(replace(plan, values=values))
        return len(self._near(plan.values, limits)) > 0

    def _is_quick_and_may_earn(self) -> bool:
        program = self.program
        if program.model.width + sum(map(program.operation_size, program.operations)) > QUICK_COLUMNS:
            return False
        return not all([*(program.model.cost >= 0), *(b.nonnegative_outputs()[0] for b in program.blocks)])

    def _proves_unbounded(self) -> bool:
        run, program = self.run, self._opened
        if summarize(program).full_mip_bytes > FALLBACK_MEMORY * limits.FULL_MIP_MEMORY.value:
            return False
        if run.plan is not None:
            program = switched_on(self._limited, program, run.plan.values)
        model, elements = assemble(program), np.flatnonzero(self._is_open)
        if not (grows := growing(model, self._columns(elements), run.deadline).any(axis=0)).any():
            return False
        if run.plan is None:
            offer_solution(model, solve_mip(replace(model, cost=0 * model.cost), run.deadline), run)
        if run.plan is None:
            return False
        _withdraw(run)
        names = listed(repr(self._stated.elements[k].name) for k in elements[grows])
        run.verdict = "unbounded"
        self.cause = (
            f"{names} can grow without limit, and the objective improves; give a limit, such as max_new or "
            "p_nom_max, or a higher price"
        )
        return True


def _withdraw(run: Run) -> None:
    run.bound = run.certified = -np.inf
    run.verdict, run.farkas, run.reason, run.state = None, None, "", {}
    run.history[:] = [replace(row, bound=None, gap=None) for row in run.history]


def _max_levels(problem: Problem) -> Floats:
    return np.array([element.max_level or 1.0 for element in problem.elements])
