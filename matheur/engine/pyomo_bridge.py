"""Hand a model to Pyomo, and through it to any solver that Pyomo drives."""

import re
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import LinearExpression, SumExpression

from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.isolation import solve_apart
from matheur.errors import InputError, SolverError
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline

# A solver's clock leaves out handing the model over and back, which takes some times as long as building it.
HAND_OVER = 3
OVERRUN = 0.05  # of its time limit, by which a solver may end late
PIECE = 500  # terms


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
    """Solve with the Pyomo solver of this name. `options` go to it as they are.

    It runs apart, since some solvers keep Python from hearing the clock and Ctrl-C.
    """
    return solve_apart(partial(_solve, model.plain(), name, gap, dict(options)), deadline)


def _solve(
    model: LinearModel, name: str, gap: float, options: dict[str, Any], deadline: Deadline, watch: Watch
) -> Answer:
    begun = time.monotonic()
    concrete = pyomo_model(model)
    left = (1 - OVERRUN) * deadline.remaining - 1 - HAND_OVER * (time.monotonic() - begun)
    limit = None if np.isinf(left) else max(1.0, left)
    # Pyomo's newer interfaces report bounds and take a gap in one way, so they come first.
    modern = next(
        (s for n in (name, f"{name}_direct") if n in SolverFactory and (s := SolverFactory(n)).available()),
        None,
    )
    try:
        if modern is not None:
            settings = {"rel_gap": gap} if "rel_gap" in modern.config else {}
            results = modern.solve(
                concrete,
                time_limit=limit,
                solver_options=options,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                **settings,
            )
            ending, bound = results.termination_condition.name, results.objective_bound
            if found := results.incumbent_objective is not None and results.solution_status.name in (
                "optimal",
                "feasible",
            ):
                results.solution_loader.load_vars()
        else:
            results = _legacy(name).solve(
                concrete, load_solutions=False, timelimit=limit and int(limit), options=options
            )
            ending, bound = str(results.solver.termination_condition), results.problem.lower_bound
            if found := len(results.solution) > 0 and not re.search(
                "infeasible|unbounded|NonInteger", ending
            ):
                concrete.solutions.load_from(results)
    except (ApplicationError, RuntimeError) as error:
        raise SolverError(f"solver {name!r} failed: {error}") from error
    if ending in ("provenInfeasible", "infeasible"):
        return Answer("infeasible", bound=np.inf)
    if ending == "unbounded":
        return Answer("unbounded")
    if ending in (
        "infeasibleOrUnbounded",
        "error",
        "internalSolverError",
        "solverFailure",
        "licensingProblems",
    ):
        raise SolverError(f"solver {name!r} ended with {ending!r}; the default solver can say more")
    bound = float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else -np.inf
    if not found:
        return Answer("stopped", bound=bound)
    values = model.cleaned(np.array([variable.value or 0.0 for variable in concrete.x.values()]))
    return Answer("stopped", values, model.value(values), bound)


def _legacy(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
        if solver is None or not solver.available(exception_flag=False):
            raise InputError(f"solver {name!r} is not available to Pyomo; install it, or name another")
    return solver
