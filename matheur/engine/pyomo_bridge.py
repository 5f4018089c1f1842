"""Hand a model to Pyomo, and through it to any solver that Pyomo drives."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import LinearExpression, SumExpression
from pyomo.opt import SolverStatus

from matheur.engine.checked_mip import CheckedMIP
from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.isolation import solve_apart
from matheur.engine.mip import solve_mip
from matheur.engine.pyomo_plugins import (
    FAILED,
    NO_CUTOFF,
    NO_OPTIMUM,
    PLUGINS,
    TOO_LARGE,
    Claim,
    Plugin,
    Report,
    figure,
    read_any,
)
from matheur.errors import InputError, SolverError
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline

# A solver's clock leaves out handing the model over and back, which takes some times as long as building it.
HAND_OVER = 3
OVERRUN = 0.05  # of its time limit, by which a solver may end late
PIECE = 500  # terms
WHOLE = 1e-9  # a bound this near a whole number is that number
MET = 1e-7  # a row without entries may be off by this much
GAP_SHARE = 0.99  # of the gap, for a solver whose bound is read from its log; the rest is for rounding


def pyomo_model(
    model: LinearModel,
    columns: Sequence[Any] | None = None,
    rows: Sequence[Any] | None = None,
    *,
    maximize: bool = False,
) -> Any:
    """A `ConcreteModel` with `x`, `rows` and `objective`. `columns` and `rows` are the indices to use."""
    columns = range(model.width) if columns is None else columns
    rows = range(len(model.rows)) if rows is None else rows
    concrete = pyo.ConcreteModel()
    concrete.x = pyo.Var(list(columns))
    variables = [concrete.x[index] for index in columns]
    for variable, lower, upper, integer in zip(
        variables, model.lower, model.upper, model.integer, strict=True
    ):
        variable.domain = pyo.Integers if integer else pyo.Reals
        variable.bounds = _finite(lower), _finite(upper)

    def linear(indices: Any, values: Any) -> Any:
        terms = [variables[index] for index in indices]
        return LinearExpression(constant=0.0, linear_coefs=values.tolist(), linear_vars=terms)

    matrix = model.rows.matrix
    concrete.rows = pyo.Constraint(list(rows))
    for position, index in enumerate(rows):
        span = slice(matrix.indptr[position], matrix.indptr[position + 1])
        lower, upper = model.rows.lower[position], model.rows.upper[position]
        if span.start == span.stop and lower <= 0 <= upper:
            continue
        body = linear(matrix.indices[span], matrix.data[span])
        concrete.rows[index] = (
            (body, float(lower)) if lower == upper else (_finite(lower), body, _finite(upper))
        )
    used = np.flatnonzero(model.cost)
    # In pieces, since some interfaces take a time for one sum that grows with the square of its length.
    pieces = [linear(piece, model.cost[piece]) for piece in np.array_split(used, 1 + len(used) // PIECE)]
    concrete.objective = pyo.Objective(
        expr=SumExpression([model.offset, *pieces]), sense=pyo.maximize if maximize else pyo.minimize
    )
    return concrete


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def solve_with_pyomo(
    model: LinearModel, name: str, gap: float, deadline: Deadline, options: Options
) -> Answer:
    """Solve with the Pyomo solver of this name, under the checks that HiGHS gets. `options` go to it.

    It runs apart, since some solvers keep Python from hearing the clock and Ctrl-C.
    """
    # GLPK refuses an integer column whose bounds are not whole.
    lower = np.where(model.integer, np.ceil(model.lower - WHOLE), model.lower)
    upper = np.where(model.integer, np.floor(model.upper + WHOLE), model.upper)
    model = replace(model.plain(), lower=lower, upper=upper)
    # A solver that is killed would leave its files behind.
    with tempfile.TemporaryDirectory(prefix="matheur-", ignore_cleanup_errors=True) as folder:
        return solve_apart(partial(_checked, model, name, gap, dict(options), folder), deadline)


def _checked(
    model: LinearModel, name: str, gap: float, options: Options, folder: str, deadline: Deadline, watch: Watch
) -> Answer:
    tempfile.tempdir = folder

    def claim(own: LinearModel, strict: bool, relay: Watch | None) -> Answer:
        answer = _solve(own, name, gap, options, deadline)
        if relay:  # the deadline may come before the checks end
            relay(replace(answer, bound=-np.inf))
        return _settled(own, deadline) if answer.verdict == "infeasible" else answer

    return CheckedMIP(model, claim, deadline, gap, watch=watch).solve()


def _settled(model: LinearModel, deadline: Deadline) -> Answer:
    """Whether a model that is said to have no optimum is infeasible, unbounded, or neither."""
    point = solve_mip(replace(model, cost=np.zeros(model.width)), deadline)
    if point.values is None:
        return point if point.verdict == "infeasible" else Answer("stopped")
    relaxed = solve_mip(model.relaxed(), deadline)
    if relaxed.verdict == "unbounded":
        return relaxed
    bound = relaxed.bound if relaxed.verdict == "optimal" else -np.inf
    return Answer("stopped", point.values, model.value(point.values), bound)


def _solve(model: LinearModel, name: str, gap: float, options: Options, deadline: Deadline) -> Answer:
    """The verdict "infeasible" here says only that the solver saw no optimum."""
    begun = time.monotonic()
    # Pyomo's newer interfaces report bounds and take a gap in one way, so they come first.
    modern = next(
        (s for n in (name, f"{name}_direct") if n in SolverFactory and (s := SolverFactory(n)).available()),
        None,
    )
    if modern is None:
        ask = partial(_ask_legacy, *_legacy(name))
    else:
        ask = partial(_ask_modern, modern)
        if name.startswith("xpress"):
            options = {**NO_CUTOFF, **options}
    empty = abs(model.rows.matrix).sum(axis=1) == 0  # some interfaces fail on such a row
    if (model.lower > model.upper).any() or (model.rows[empty].violation(np.zeros(model.width)) > MET).any():
        return Answer("infeasible")
    concrete = pyomo_model(replace(model, rows=model.rows[~empty]))
    if not model.cost.any():  # Pyomo 6.9 fails to hand Gurobi a constant objective
        concrete.zero = pyo.Var(bounds=(0, 0))
        concrete.objective.expr += concrete.zero
    left = (1 - OVERRUN) * deadline.remaining - 1 - HAND_OVER * (time.monotonic() - begun)
    try:
        claim, found = ask(
            concrete, bool(model.integer.any()), gap, None if np.isinf(left) else max(1.0, left), options
        )
    except TimeoutExpired:
        return Answer("stopped")
    except Exception as error:  # each maker has a class of its own
        if TOO_LARGE.search(str(error)):
            raise SolverError(
                f"the model has {len(model.rows):,} rows and {model.width:,} columns, which is more than the "
                f"licence of solver {name!r} allows; use the default solver, or a full licence ({error})"
            ) from error
        if isinstance(error, ApplicationError | RuntimeError):
            raise SolverError(f"solver {name!r} failed: {error}") from error
        raise
    if claim.no_optimum:
        return Answer("infeasible")
    if not found:
        return Answer("stopped", bound=claim.bound)
    values = model.cleaned(np.array([variable.value or 0.0 for variable in concrete.x.values()]))
    return Answer("stopped", values, model.value(values), claim.bound)


def _ask_modern(
    solver: Any, concrete: Any, integer: bool, gap: float, limit: float | None, options: Options
) -> tuple[Claim, bool]:
    """The solver's claim, and whether it left values in `concrete`."""
    results = solver.solve(
        concrete,
        time_limit=limit,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **({"rel_gap": gap} if "rel_gap" in solver.config else {}),
    )
    ending = _unless_failed(results.termination_condition.name)
    lower, upper = figure(results.objective_bound, -np.inf), figure(results.incumbent_objective, np.inf)
    if found := upper < np.inf and results.solution_status.name in ("optimal", "feasible"):
        results.solution_loader.load_vars()
    return read_any(Report(ending, lower, upper, integer)), found


def _ask_legacy(
    solver: Any,
    known: Plugin | None,
    concrete: Any,
    integer: bool,
    gap: float,
    limit: float | None,
    options: Options,
) -> tuple[Claim, bool]:
    seconds, log = limit and int(limit), ""
    if known:
        # Given `timelimit`, Pyomo would kill the solver a second later, and lose a plan that is on its way.
        ours = {known.gap: GAP_SHARE * gap, **known.options, **({known.seconds: seconds} if seconds else {})}
        path = Path(tempfile.gettempdir(), "solver.log")
        results = solver.solve(concrete, load_solutions=False, options={**ours, **options}, logfile=str(path))
        log = path.read_text(errors="replace")
    else:
        results = solver.solve(concrete, load_solutions=False, timelimit=seconds, options=options)
    ending, problem = str(results.solver.termination_condition), results.problem
    report = Report(
        ending, figure(problem.lower_bound, -np.inf), figure(problem.upper_bound, np.inf), integer, log
    )
    found = len(results.solution) > 0 and ending not in (*NO_OPTIMUM, "intermediateNonInteger")
    if known and known.library:
        found = found and len(results.solution(0).variable) > 0
        results.solver.status = SolverStatus.ok  # or Pyomo would refuse to load the plan
    else:
        _unless_failed(ending)
    if found:
        with LoggingIntercept(module="pyomo"):  # it warns of any plan that is short of the optimum
            concrete.solutions.load_from(results)
    return (known.read if known else read_any)(report), found


def _unless_failed(ending: str) -> str:
    if ending in FAILED:
        raise RuntimeError(f"it ended with {ending!r}; the default solver can say more")
    return ending


def _legacy(name: str) -> tuple[Any, Plugin | None]:
    """The solver's program, or else its Python library, with what we know of that plugin."""
    with LoggingIntercept(module="pyomo"):
        for tried in (name, f"{name}_direct"):
            known = next((plugin for plugin in PLUGINS if tried in plugin.names), None)
            own = known.names[0] if known else tried
            if own in pyo.SolverFactory and (solver := pyo.SolverFactory(own)).available(
                exception_flag=False
            ):
                return solver, known
    raise InputError(f"solver {name!r} is not available to Pyomo; install it, or name another")
