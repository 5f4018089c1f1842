"""The whole MIP on one solver: the baseline."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from matheur import limits
from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.lifting import lift_for, lifted, lowered, solve_lifted
from matheur.engine.mip import polished, refined
from matheur.engine.options import options_for
from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.model.fields import Floats, FrozenDict, assign
from matheur.program.assemble import Assembly, assemble
from matheur.program.program import Program
from matheur.program.summary import summarize
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Plan, Run

CUTOFFS = {"objective_bound", "objective_target"}  # HiGHS would call what they cut off infeasible


@dataclass(frozen=True, kw_only=True)
class Full(Method):
    """Solve (2)-(18) as one MIP.

    Parameters
    ----------
    gap, time_limit, n_jobs, seed
        As in `Method`.
    solver : str, optional
        The name of a Pyomo solver, such as "scip", "cbc" or "glpk". By default HiGHS is called directly.
    options : mapping, optional
        They go to the solver as they are. It sees a rescaled objective that is minimised, so never give it a
        cutoff or an absolute gap.

    Notes
    -----
    A Pyomo solver runs in a process of its own and reports only at its end. So it is given a little less
    than the time limit, and Ctrl-C loses what it had found. It gets no `seed`, `n_jobs` or `start`. Solvers
    on Pyomo's newer interface get `gap`, and so do GLPK, CBC, SCIP, and the packages of CPLEX and Xpress.
    For any other, set it in `options`.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> mh.solve(problem, mh.Full(gap=1e-6)).objective
    -3.0
    """

    name: ClassVar[str] = "full"

    solver: str | None = None
    options: Options = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.options, Mapping):
            raise InputError(f"options is {self.options!r}; it must map the solver's option names to values")
        if cutoffs := CUTOFFS & set(self.options):
            raise InputError(f"options: {min(cutoffs)} would act on a rescaled objective; set gap instead")
        assign(self, options=FrozenDict(self.options))

    def search(self, program: Program, run: Run) -> None:
        memory = summarize(program).full_mip_bytes
        limits.FULL_MIP_MEMORY.check(memory, "the full MIP's estimated memory", "solve by fix-and-lazy")
        if self.solver is None:
            _solve_with_highs(program, run, self.options)
        else:
            from matheur.engine.pyomo_bridge import solve_with_pyomo

            model, lift = assemble(program), lift_for(program, program.operations)
            # Some solvers divide by the bound, and then this is the same gap.
            answer = solve_with_pyomo(
                lifted(model, lift), self.solver, run.gap / (1 + run.gap), run.deadline, self.options
            )
            conclude(model, lowered(answer, lift), run, "search")
        if not run.done:
            run.reason = "the solver ended at a limit or a tolerance of its own"


class FullSolve:
    """The whole program, ready for HiGHS to solve from the run's plan. The solve does not touch the run."""

    def __init__(self, program: Program, run: Run, options: Options) -> None:
        self.model = model = assemble(program)
        self._lift, self._goal, self._start = lift_for(program, program.operations), run.goal, None
        self._options = {**options_for(model, run.gap), "random_seed": run.seed, **options}
        if (known := run.plan.values if run.plan else run.start) is not None:
            self._start = np.full(model.width, np.nan)
            self._start[: len(known)] = np.where(program.model.integer, known, np.nan)
            if run.plan and model.integer[len(known) :].any():  # else it would take a MIP to find these again
                operation = np.concatenate([run.plan.operation[node].ravel() for node in model.first_column])
                self._start[len(known) :] = np.where(model.integer[len(known) :], operation, np.nan)

    def __call__(self, deadline: Deadline, watch: Watch) -> Answer:
        return solve_lifted(
            self.model, self._lift, deadline, self._options, start=self._start, watch=watch, goal=self._goal
        )


def _solve_with_highs(program: Program, run: Run, options: Options) -> None:
    solve, logged = FullSolve(program, run, {"threads": run.workers.local_cores, **options}), time.monotonic()

    def watch(news: Answer) -> None:
        nonlocal logged
        is_due = time.monotonic() - logged > max(1.0, 0.05 * (logged - run.started))
        if record(solve.model, news, run) or is_due:
            logged = time.monotonic()
            run.log("search")

    conclude(solve.model, solve(run.deadline, watch), run, "search")


def conclude(model: Assembly, answer: Answer, run: Run, step: str) -> None:
    """Pass a solver's last word on the whole program on to the run."""
    record(model, answer, run)
    if answer.verdict == "unbounded" or (answer.verdict == "infeasible" and run.plan is None):
        run.verdict = answer.verdict
    run.log(step)


def record(model: Assembly, answer: Answer, run: Run) -> bool:
    """Pass a solver's news on to the run. Returns whether it held a better plan."""
    run.claim(answer.bound, model)
    return offer_solution(model, answer, run)


def offer_solution(model: Assembly, answer: Answer, run: Run) -> bool:
    """Offer a solution of the whole program as a plan. Returns whether it is the best so far."""
    if answer.values is None or answer.objective >= run.objective:
        return False
    if (values := polished(model, answer.values, run.deadline)) is None:
        return False
    faults, before = len(run.faults), run.objective
    is_best = run.offer(plan_of(model, values))
    # The verifier may allow less than the solver's tolerance, and a repair leaves strategic rows alone.
    values = refined(model, values, run.deadline) if len(run.faults) > faults else None
    if values is not None and model.value(values) < before:
        del run.faults[faults:]
        is_best |= run.offer(plan_of(model, values))
    return is_best


def plan_of(model: Assembly, values: Floats) -> Plan:
    """The plan in a solution of a model in which every node is explicit."""
    return Plan(model.value(values), model.strategic(values), model.operation(values))
