"""Try to refute a bound, or a verdict of infeasible, before a result rests on it.

Branch and bound cannot be certified, and a solver that one scaling misleads is seldom misled in the same
way by another. So the model is solved once more, briefly and from the best plan, with its columns in the
user's units and each row divided by its largest number. That scaling owes nothing to the fitted sizes.
Presolve is left out, since it can make the same mistake in any scaling.
A solution below the bound refutes it. An attempt that finds none proves nothing, and changes nothing.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.engine.big_m import BIG
from matheur.engine.highs import Answer, Options
from matheur.engine.lifting import lifted, lowered
from matheur.engine.mip import polished, solve_mip
from matheur.engine.options import SMALL_MIP_OPTIONS, options_for
from matheur.engine.traces import has_traces
from matheur.errors import SolverError
from matheur.methods.full import conclude, plan_of
from matheur.model.coefficient_graph import VOID
from matheur.model.fields import ROUND_OFF, Floats
from matheur.program.assemble import Assembly, assemble
from matheur.program.compile import CompiledProblem
from matheur.program.linear import LinearModel, Rows
from matheur.program.summary import summarize
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import OVERSHOOT, WITHDRAWN, Plan, Run

SMALL = 20_000  # nonzeros, up to which the full MIP is tested in place of the model that gave the bound
NODES = 20  # of branch and bound: the root's heuristics and a dive
SECONDS, SHARE = 0.25, 0.03  # an attempt may take these seconds, or this share of the search's
VERDICT = 10  # times as long for a verdict, where there is no plan to start from
MARGIN = 1e-4  # of its value, by which a solution must be below the bound: less may be gained from tolerances
SHIFT = 4.0  # of all continuous columns, so that the scaling differs even where no unit was changed
OBJECTIVE = 1024.0  # to which the plan's terms are scaled


def refute(program: CompiledProblem, run: Run, verifier: Callable[[Plan], Plan] | None) -> None:
    """If the claim with which a search ends proves false, withdraw it and raise `SolverError`."""
    has_claim = run.verdict == "infeasible" or (run.verdict is None and run.bound > -np.inf)
    if not has_claim or run.deadline.remaining <= 0:
        return
    model = assemble(program) if summarize(program).nonzeros <= SMALL else run.relaxation
    if model is None or not model.width:
        return
    bound = np.inf if run.verdict else run.bound
    sizes = np.abs(model.rows.matrix.data)
    if run.certified >= bound and not ((sizes > BIG) | ((sizes > 0) & (sizes < 1 / BIG))).any():
        return  # duals prove it, and no trace can have a hand in them
    seconds = max(SECONDS, SHARE * (time.monotonic() - run.started))
    deadline = run.deadline.within(seconds * (VERDICT if run.verdict else 1))
    options: Options = {**SMALL_MIP_OPTIONS, "presolve": "off", "mip_rel_gap": 0.0, "mip_max_nodes": NODES}
    try:
        values = _solve_rescaled(program, model, run, deadline, options, bound).values
    except SolverError:
        return
    if values is None:
        return
    bar = bound - MARGIN * abs(model.value(values)) - OVERSHOOT * (np.abs(model.cost) @ np.abs(values))
    if not model.value(values) < bar:
        return
    values, plan = model.cleaned(values), None
    if isinstance(model, Assembly) and len(model.first_column) == len(program.operations) and verifier:
        if (plan := _verified(model, values, verifier, run.deadline)) is None:
            return
        value = plan.objective
    else:  # no plan, but a solution of the very model that the solver was given
        sound = polished(model, values, run.deadline)
        value = np.inf if sound is None else model.value(sound)
    if value < bar:
        run.withdraw(value)
        if plan is not None:
            run.offer(plan)
        claim = "the verdict of infeasible" if bound == np.inf else f"the bound {bound * run.scale:.10g}"
        raise SolverError(
            f"a solution of {value * run.scale:.10g} in other units refutes {claim}, {WITHDRAWN}"
        )


def _verified(
    model: Assembly, values: Floats, verifier: Callable[[Plan], Plan], deadline: Deadline
) -> Plan | None:
    """The plan of a solution. The other scaling's tolerances may be too coarse, and then it is polished."""
    with suppress(SolverError):
        return verifier(plan_of(model, values))
    with suppress(SolverError):
        if (sound := polished(model, values, deadline)) is not None:
            return verifier(plan_of(model, sound))
    return None


def solve_as_written(program: CompiledProblem, run: Run) -> None:
    """Solve the full MIP in the other scaling."""
    model = assemble(program)
    answer = _solve_rescaled(program, model, run, run.deadline, options_for(model, run.gap), run.goal)
    # Traces mislead more in this scaling, so with them it only replaces a bound that is missing or withdrawn.
    is_intact = run.bound > -np.inf and not any(fault.endswith(WITHDRAWN) for fault in run.faults)
    if is_intact and has_traces(model) and answer.verdict != "unbounded":
        answer = replace(answer, verdict="stopped", bound=-np.inf)
    conclude(model, answer, run, "search")


def _solve_rescaled(
    program: CompiledProblem, model: LinearModel, run: Run, deadline: Deadline, options: Options, goal: float
) -> Answer:
    """What goes in and comes out is in the model's own units. Its first columns are the strategic ones."""
    nodes = list(model.first_column) if isinstance(model, Assembly) else []
    units, start = np.ones(model.width), np.full(model.width, np.nan)
    own = np.concatenate([program.column_units, *map(program.operation_units, nodes)])
    units[: len(own)] = own
    columns = np.where(model.integer, 1.0, SHIFT / units)
    if (plan := run.plan) is not None:
        start[: len(own)] = np.concatenate([plan.values, *(plan.operation[node].ravel() for node in nodes)])
    terms = np.abs(model.cost) @ np.abs(np.nan_to_num(start))
    lift = float(_power_of_two(OBJECTIVE / terms)) if terms > 0 else 1.0
    other = lifted(_rescaled(model, columns), lift)
    start = np.where(model.integer, start, np.nan)  # the solver works the rest out anew
    answer = lowered(solve_mip(other, deadline, options, start=start, goal=lift * goal), lift)
    return answer if answer.values is None else replace(answer, values=answer.values * columns)


def _rescaled(model: LinearModel, columns: Floats) -> LinearModel:
    """The model in which 1 of a column is `columns` of the old, and no entry or equation's side is over 1."""
    matrix = sparse.csr_array(model.rows.matrix * columns)
    continuous, whole = (
        abs(matrix * kind).max(axis=1).toarray().ravel() for kind in (~model.integer, model.integer)
    )
    # A row of mere round-off stays as it is.
    largest = np.where(continuous > ROUND_OFF * whole.clip(max=1), continuous, whole.clip(max=1))
    sides = np.where(model.rows.lower == model.rows.upper, np.abs(model.rows.lower), 0)
    largest = np.maximum(largest, sides)
    factor = 1 / _power_of_two(np.where(largest > VOID, largest, 1.0))
    rows = Rows(
        sparse.csr_array(matrix * factor[:, None]), model.rows.lower * factor, model.rows.upper * factor
    )
    bounds = model.lower / columns, model.upper / columns
    return LinearModel(model.cost * columns, *bounds, model.integer, rows, model.offset)


def _power_of_two(size: Floats) -> Floats:
    return np.exp2(np.round(np.log2(size)))
