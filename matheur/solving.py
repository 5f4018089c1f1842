"""Solve a problem: compile it, run a method, verify the plan."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from matheur.diagnosis.explanation import diagnose
from matheur.diagnosis.stalls import stall
from matheur.engine.repair import repaired
from matheur.errors import InputError, SolverError, warn
from matheur.methods.base import Method
from matheur.methods.best_operation import STEP, operate_at_best
from matheur.methods.registry import method_named
from matheur.model.fields import Floats, number, unknown
from matheur.model.problem import Problem
from matheur.program.compile import CompiledProblem, compile_problem
from matheur.program.units import Units
from matheur.result import FIXED, UNPROVED, Result, Status
from matheur.runtime.checkpoint import Checkpoint, write_checkpoint
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.progress import Iteration, relative_gap
from matheur.runtime.resuming import resumed
from matheur.runtime.run import CLOSED, Plan, Run
from matheur.runtime.storage import OperationStore
from matheur.runtime.supervisor import TIME_LIMIT, supervise
from matheur.runtime.workers import Workers
from matheur.unlimited import UnlimitedSearch
from matheur.verification.doubts import solution_doubts
from matheur.verification.verify import verify

Decisions = Mapping[str, Mapping[str, float]]  # node -> element or variable -> value

UNPROVED_NOTE = (
    "the operation is verified, but not proved to be the best for this plan, so reliability and prices may "
    "be off; a smaller gap narrows the doubt, as does a longer time limit if it was reached"
)
TO_OPERATE = 0.05  # of a time limit: kept from a search that has a plan whose operation may not be the best
_best_operation = ContextVar("best_operation", default=True)


def solve(
    problem: Problem,
    method: Method | str | None = None,
    *,
    callback: Callable[[Iteration], None] | None = None,
    track: bool | str = False,
    start: Result | Decisions | pd.DataFrame | str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Find a plan that is verified on every scenario, with a proved gap.

    Ctrl-C, SIGTERM and the time limit all end the search with the best result so far. The plan then gets
    its best operation, as far as time allows.

    Parameters
    ----------
    problem : Problem
        `load` gives one from a file, a folder or a function.
    method : Method or str, optional
        A method with its settings, or the name of one. By default `FixAndLazy()`.
    callback : callable, optional
        Gets each `Iteration` of the history, in the caller's thread.
    track : bool or str, default False
        Log to MLflow: True, or an experiment's name.
    start : Result, path, DataFrame or mapping, optional
        A plan to try first, which may be of a similar problem: a result, its folder, its `plan`, or
        `{node: {element: level}}`. Names that the problem lacks are skipped.
    checkpoint : path, optional
        A file to which the search is saved as it goes.
    resume : bool, default False
        Go on from `checkpoint`, which any method may have written for this problem.

    Returns
    -------
    Result
        Infeasibility, unboundedness and early stops are in its `status` and `reason`.

    Raises
    ------
    InputError
        If an argument is bad.
    SolverError
        If a solver fails, or no answer stands up to checking.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> result = mh.solve(problem, mh.FixAndLazy(gap=0.001))
    >>> result.status, result.objective, result.bound
    ('solved', -3.0, -3.0)
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a Problem, not a {type(problem).__name__}; "
            "get one from a file, a folder or a function with matheur.load(source), or as a Case's `problem`"
        )
    method = _method(method)
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint file to go on from")
    with ExitStack() as stack:
        listeners = [callback] if callback else []
        if track:
            from matheur.tracking import Tracker

            tracker = stack.enter_context(Tracker(problem, method, track))
            listeners.append(tracker.log_iteration)
        run = _new_run(method)
        units, saved, save = Units.of(problem), None, None
        if checkpoint is not None:
            from matheur.formats.fingerprints import checkpoint_is_of, fingerprints

            if resume:
                units, saved = resumed(Path(checkpoint), partial(checkpoint_is_of, problem), problem)
            save = partial(write_checkpoint, Path(checkpoint), run, fingerprints(problem), units)
        search = UnlimitedSearch(problem, units, compile_problem, method, run)
        _prepare(run, problem, search.program, method)
        if start is not None:
            run.start = search.program.columns_for(_start_levels(problem, start))
        elif saved is not None and saved.start is not None:
            run.start = search.program.columns_for(saved.start)
        if saved is not None:
            _restore(run, saved, search)
        result = _search(problem, search, listeners, save)
        if track:
            tracker.log_result(result)
        return result


def solve_fixed(
    problem: Problem, plan: Decisions, method: Method | str | None = None, variables: Decisions | None = None
) -> Result:
    """Solve with some levels and strategic variables fixed. The bound is that of the fixed problem."""
    method = _method(method)
    levels = _table(problem, plan, [element.name for element in problem.elements], "element")
    values = _table(problem, variables or {}, list(problem.variable_names), "variable")
    result = solve_restricted(problem, lambda own: own.with_fixed(levels, values), method, _new_run(method))
    count = int(np.isfinite(levels).sum() + np.isfinite(values).sum())
    return replace(result, settings={**result.settings, FIXED: count})


@contextmanager
def any_operation() -> Iterator[None]:
    """While it lasts, this thread's solves keep the operation that their search found.

    It is for studies that need only verified values and bounds.
    """
    token = _best_operation.set(False)
    try:
        yield
    finally:
        _best_operation.reset(token)


def solve_restricted(
    problem: Problem,
    restrict: Callable[[CompiledProblem], CompiledProblem],
    method: Method,
    run: Run,
    units: Units | None = None,
    *,
    figures_only: bool = False,
) -> Result:
    """With more strategic rows. Under `figures_only` any operation will do, and nothing is explained."""
    search = UnlimitedSearch(
        problem, units or Units.of(problem), lambda *own: restrict(compile_problem(*own)), method, run
    )
    with any_operation() if figures_only else nullcontext():
        _prepare(run, problem, search.program, method)
        return _search(problem, search, [], None, figures_only)


def _method(method: Method | str | None) -> Method:
    return method if isinstance(method, Method) else method_named(method or "fix-and-lazy")


def _new_run(method: Method) -> Run:
    return Run(method.gap, Deadline(method.time_limit), Workers(method.n_jobs), method.seed)


def _prepare(run: Run, problem: Problem, program: CompiledProblem, method: Method) -> None:
    """Let the run take only plans that pass the verifier, at the verifier's value."""
    is_wanted = _best_operation.get()

    def verified(plan: Plan) -> Plan:
        operation = plan.operation
        verification = verify(problem, program.solution(plan.values, operation))
        if not verification.ok and (nearby := repaired(program, plan.values, operation, run.deadline)):
            operation, verification = nearby, verify(problem, program.solution(plan.values, nearby))
        if not verification.ok:
            faults = "; ".join(map(str, verification.violations[:3]))
            raise SolverError(f"a plan found by {method.name} fails verification: {faults}")
        if not isinstance(operation, OperationStore):
            operation = OperationStore({node: columns.copy() for node, columns in operation.items()})
        value = verification.objective / program.scale
        # What is best under lowered penalties stays so only if it pays none.
        is_best = plan.has_best_operation and value <= plan.objective + CLOSED * abs(value)
        if is_wanted and program.operations and not is_best:
            run.deadline.hold_back(TO_OPERATE)
        return Plan(value, plan.values.copy(), operation, verification.outcomes, is_best)

    run.scale, run.verifier = program.scale, verified


def _restore(run: Run, saved: Checkpoint, search: UnlimitedSearch) -> None:
    if saved.plan is not None:
        run.offer(saved.plan)
        if search.is_restricted():
            return
    run.state = saved.state
    with suppress(SolverError):  # a bound that its own plan refutes is proved anew
        run.prove(saved.bound)


def _start_levels(problem: Problem, start: object) -> Floats:
    if isinstance(start, Result):
        start = _levels_by_name(start)
    elif isinstance(start, pd.DataFrame):
        start = {node: levels.dropna().to_dict() for node, levels in start.iterrows()}
    elif isinstance(start, str | os.PathLike):
        from matheur.saved.plan import read_saved

        start = read_saved(start)["plan"]
    if not isinstance(start, Mapping) or not all(hasattr(levels, "items") for levels in start.values()):
        raise InputError("start must be a result, its folder, or {node: {element: level}}")
    table = _table(problem, start, [element.name for element in problem.elements], None)
    if any(map(len, start.values())) and np.isnan(table).all():
        warn("start: none of its pairs of node and element is in this problem, so it gives no level")
    return table


def _levels_by_name(result: Result) -> Decisions:
    if result.solution is None:
        raise InputError(f"start: that result is {result.status!r} and has no plan")
    elements = [element.name for element in result.problem.elements]
    rows = zip(result.problem.tree.names, result.solution.levels, strict=True)
    return {node: dict(zip(elements, levels, strict=True)) for node, levels in rows}


def _table(problem: Problem, given: Decisions, names: list[str], kind: str | None) -> Floats:
    """Decisions as node x name, and NaN where none is given. Without a `kind`, unknown names are skipped."""
    column = {name: position for position, name in enumerate(names)}
    table = np.full((len(problem.tree.nodes), len(names)), np.nan)
    for node, values in given.items():
        for name, value in values.items():
            if node in problem.tree.index and name in column:
                table[problem.tree.index[node], column[name]] = number(value, f"{name!r} at node {node!r}")
            elif kind is not None:
                fault = (
                    unknown("node", node, problem.tree.index)
                    if name in column
                    else unknown(kind, name, names)
                )
                raise InputError(f"the plan at node {node!r}: {fault}")
    return table


def _operate(problem: Problem, program: CompiledProblem, run: Run) -> bool:
    """Give the run's plan its best operation, and the history its value. Returns whether that is proved."""
    plan = run.plan
    try:
        return operate_at_best(program, np.array([node.probability for node in problem.tree.nodes]), run)
    except Stop:
        return False
    except SolverError as fault:  # such as a bound that the better operation refutes
        warn(str(fault))
        run.reason = str(fault)
        return False
    finally:
        if run.plan is not plan:
            run.log(STEP)


def _search(
    problem: Problem,
    unlimited: UnlimitedSearch,
    listeners: list[Callable[[Iteration], None]],
    save: Callable[[], bool] | None,
    figures_only: bool = False,
) -> Result:
    program, method, run = unlimited.program, unlimited.method, unlimited.run
    is_wanted, is_late, is_best = _best_operation.get(), False, False

    def report(row: Iteration) -> None:
        for listener in listeners:
            listener(row)

    def search() -> None:
        nonlocal is_late, is_best
        with suppress(Stop):
            unlimited.search()
        is_late = run.deadline.remaining <= 0
        run.deadline.hold_back(0.0)
        if run.verdict is not None and not figures_only:
            run.reason = unlimited.cause or diagnose(problem, unlimited.program, run.verdict, run.deadline)
        elif is_wanted:
            is_best = _operate(problem, unlimited.program, run)

    try:
        cut_short = supervise(search, run, report, save)
    finally:
        if save and (run.plan or run.bound > -np.inf):  # an empty search must not replace an earlier one
            save()
    # A search that was left behind must not change the result under us.
    run = replace(run, history=list(run.history), listener=report)
    unlimited.conclude(run)
    solution = outcomes = None
    objective, bound = run.figures()
    if run.plan is not None and run.verdict is None:
        solution = program.solution(run.plan.values, run.plan.operation)
        outcomes = run.plan.outcomes
        if [(row.objective, row.bound) for row in run.history[-1:]] != [(objective, bound)]:
            run.log("end")
        for doubt in () if figures_only else solution_doubts(problem, solution):
            warn(doubt)
    gap = relative_gap(objective, bound)
    status: Status = run.verdict or (
        "no-plan" if solution is None else "solved" if gap is not None and gap <= method.gap else "stopped"
    )
    cut_short = cut_short or TIME_LIMIT * is_late
    reason = run.reason if run.verdict else "" if status == "solved" else cut_short or run.reason
    is_unproved = is_wanted and solution is not None and bool(program.operations) and not is_best
    if is_unproved and status == "solved":  # any other status says already that the work is unfinished
        warn(UNPROVED_NOTE)
        reason = "" if cut_short == TIME_LIMIT else cut_short  # a study must still learn of Ctrl-C
    seconds = time.monotonic() - run.started
    if reason == TIME_LIMIT:
        reason = "; ".join(filter(None, [reason, stall(run.history, objective, bound, seconds)]))
    return Result(
        problem=problem,
        method=method.name,
        settings=method.settings | ({UNPROVED: True} if is_unproved else {}),
        status=status,
        objective=objective if solution else None,
        bound=bound,
        seconds=seconds,
        solution=solution,
        outcomes=outcomes,
        iterations=tuple(run.history),
        cluster_labels={program.node_names[node]: labels for node, labels in run.clusters.items()},
        reason=reason,
        contributions=run.ledger.rows(solution is not None, bound is not None),
    )
