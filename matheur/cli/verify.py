"""`matheur verify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from matheur.cli import options
from matheur.cli import scenarios as fresh
from matheur.cli.output import Exit, say


def verify(
    source: options.SourceArgument,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds result.json.")],
    scenarios: fresh.Scenarios = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    decimal: fresh.Decimal = None,
    encoding: fresh.Encoding = None,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Check a saved result on every scenario."""
    from matheur.formats.tables import TableOptions
    from matheur.methods.registry import method_named
    from matheur.result import FIXED
    from matheur.saved import read_result
    from matheur.studies.audit import claim_faults, solve_again, value_faults
    from matheur.verification.verify import verify as verify_solution

    arguments = options.source_arguments(arg, tim, sto, sample)
    problem = fresh.load_with(
        source, arguments, scenarios, TableOptions(decimal=decimal, encoding=encoding)
    ).problem
    result = read_result(folder, problem)
    rule = "" if result.problem is problem else ", under the earlier rule by which it was solved"
    problem = result.problem
    if result.solution is None:
        say(f"There is no plan to verify: the status is {result.status!r}.")
        return Exit.NO_PLAN
    faults, unlisted = list(claim_faults(result, folder)), 0
    if result.solution.operation is not None:
        verification = verify_solution(problem, result.solution, result.objective)
        faults += map(str, verification.violations)
        unlisted, value = verification.count - len(verification.violations), verification.objective
    else:
        say("No operation is stored, so it is solved again with the plan fixed.")
        gap = 1e-4 if any(activity.integer for activity in problem.operation.activities) else 1e-6
        again = solve_again(result, method_named("fix-and-lazy", gap=gap, time_limit=time_limit, n_jobs=jobs))
        if not faults and again.reason.startswith(("interrupted", "the time limit")):
            say(f"Not verified: {again.reason}.")
            return Exit.NO_PLAN
        faults += value_faults(result, result.solution, again)
        value = again.objective or 0.0
    if faults:
        say(f"NOT verified: {len(faults) + unlisted} violation(s)", *(f"  {fault}" for fault in faults))
        return Exit.FAILED
    say(f"Verified on every scenario{rule}. The objective is {value:.10g}.")
    if result.bound is not None and result.settings.get(FIXED):
        say("Its bound holds only among plans with the given decisions.")
    return Exit.OK
