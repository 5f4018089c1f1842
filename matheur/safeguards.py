"""Run any method so that steep penalties and failed checks cannot spoil its answer.

A penalty of 1e9 that is never paid still enters every cut and risk row, and leaves no digits for the
prices that matter. So penalties are first lowered to a ceiling. That lowers the functions' values for
every operation, which is a relaxation: its bounds hold. The verifier values each plan at the true prices.
Only where the best plan pays a lowered price is the ceiling raised, and the search run again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from matheur import limits
from matheur.engine.traces import with_room_for_integers, without_traces
from matheur.errors import SolverError, warn
from matheur.methods.base import Method
from matheur.methods.full import Full
from matheur.methods.refutation import refute, solve_as_written
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.program.compile import CompiledProblem
from matheur.program.room import with_room
from matheur.program.summary import summarize
from matheur.program.units import Units
from matheur.runtime.run import OVERSHOOT, WITHDRAWN, Plan, RelaxedRun, Run

RAISE = 1e3  # of a ceiling that proved too low; few searches, and each still well scaled
WORTH_LOWERING = 100.0  # times the ceiling: a lesser penalty costs few digits, and may well be paid
FALLBACK_MEMORY = 0.25  # of the limit on the full MIP: a larger one would not finish


def search_safely(
    method: Method, problem: Problem, units: Units, compiled: Callable[[Units], CompiledProblem], run: Run
) -> None:
    """Search until the run is done, or say why not. It raises `SolverError` only if it holds no plan."""
    for ceilings in _ceilings(problem, units):
        relaxed, faults = RelaxedRun.of(run), len(run.faults)
        _search(method, compiled(replace(units, ceilings=ceilings)), relaxed, run.verifier)
        run.reason, run.farkas = relaxed.reason, relaxed.farkas
        run.verdict = "infeasible" if relaxed.verdict == "infeasible" and run.plan is None else run.verdict
        is_paid = run.objective > relaxed.objective + OVERSHOOT * abs(relaxed.objective)
        if run.done or not (is_paid or relaxed.done or len(run.faults) > faults):
            return
        run.faults.clear()  # a plan may well break a limit at the true prices
    _search(method, compiled(units), run, run.verifier)
    if run.faults and not run.done:
        if run.plan is None:
            raise SolverError(run.faults[0])
        run.reason = run.faults[0]


def _ceilings(problem: Problem, units: Units) -> Iterator[dict[str, float]]:
    """Ever higher ceilings, by function, as long as some penalty is above one."""
    prices, factor = magnitudes(problem).prices, 1.0
    while ceilings := {
        f: factor * prices[f].ceiling
        for f in units.functions
        if prices[f].steepest > WORTH_LOWERING * factor * prices[f].ceiling
    }:
        yield ceilings
        factor *= RAISE


def _search(
    method: Method, program: CompiledProblem, run: Run, verifier: Callable[[Plan], Plan] | None
) -> None:
    """One search and, if that fails a check, the full MIP: without presolve, and then in another scaling."""
    model, blocks = with_room_for_integers(without_traces(program.model)), with_room(program)
    if model is not program.model or blocks != list(program.blocks):
        program = replace(program, model=model, blocks=blocks)

    def attempt(search: Callable[[CompiledProblem, Run], None]) -> None:
        try:
            search(program, run)
        except SolverError as error:
            run.faults.insert(0, str(error))

    attempt(method.search)
    is_own = isinstance(method, Full) and bool(method.solver or method.options)
    fits = summarize(program).full_mip_bytes <= FALLBACK_MEMORY * limits.FULL_MIP_MEMORY.value
    for fallback in (Full(options={"presolve": "off"}).search, solve_as_written):
        was_done = run.done
        attempt(partial(refute, verifier=verifier))
        if run.done or not run.faults:
            return
        if is_own or not fits:
            if run.faults[0].endswith(WITHDRAWN):
                warn(run.faults[0])
            return
        warn(f"{run.faults[0]}; the full MIP takes over from {method.name}")
        if was_done:  # a scaling that has misled a solver once is not used again
            return attempt(solve_as_written)
        attempt(fallback)
