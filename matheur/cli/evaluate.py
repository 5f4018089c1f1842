"""`matheur evaluate`."""

import json
import math
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from matheur.cli import options
from matheur.cli import scenarios as fresh
from matheur.cli.output import Exit, say, say_table
from matheur.errors import InputError

if TYPE_CHECKING:
    from matheur.model.problem import Problem
    from matheur.studies.plans.evaluation import Evaluation
    from matheur.studies.plans.information import InformationValue

FORMAT = 1
SHOWN = 12  # rows of a table in the terminal


def evaluate(
    source: options.SourceArgument,
    plan: Annotated[
        Path | None,
        Argument(metavar="PLAN", help="A result's folder, or a CSV or Excel table of levels by node."),
    ] = None,
    scenarios: fresh.Scenarios = None,
    confidence: Annotated[
        float | None,
        Option(
            "--confidence", metavar="LEVEL", help="The scenarios are a sample: give this interval, e.g. 0.95."
        ),
    ] = None,
    marginal: Annotated[bool, Option("--marginal", help="Give the marginal value of capacity.")] = False,
    information: Annotated[bool, Option("--information", help="Give VSS and EVPI. Needs no PLAN.")] = False,
    method: Annotated[str | None, Option("--method", metavar="NAME", help="As for solve.")] = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    out: options.Out = None,
    decimal: fresh.Decimal = None,
    encoding: fresh.Encoding = None,
    arg: options.Arguments = None,
    tim: options.Tim = None,
    sto: options.Sto = None,
    sample: options.Sample = None,
) -> Exit:
    """Price a plan or list where it fails, and value capacity and information."""
    from matheur.formats.tables import TableOptions
    from matheur.formats.text import write_csv, write_text
    from matheur.model.fields import number
    from matheur.studies.plans.evaluation import evaluate as evaluate_plan
    from matheur.studies.plans.information import information_value

    if plan is None and (marginal or confidence is not None or not information):
        raise InputError("give a PLAN to evaluate; only --information needs none")
    if confidence is not None:
        number(confidence, "--confidence", 0.5, 0.999999)
    reading = TableOptions(decimal=decimal, encoding=encoding)
    loaded = fresh.load_with(source, options.source_arguments(arg, tim, sto, sample), scenarios, reading)
    chosen = loaded.method(**options.given(name=method, gap=gap, time_limit=time_limit, n_jobs=jobs))
    problem = loaded.problem
    folder = out or options.default_folder(source, "-evaluate")
    options.require_writable(folder)

    saved: dict[str, Any] = {"format": FORMAT, "files": []}

    def save(name: str | None = None, table: Any = None) -> None:
        if name is not None:
            write_csv(table, folder / name)
            saved["files"].append(name)
        write_text(folder / "evaluation.json", json.dumps(_strict(saved), indent=2) + "\n")

    code = Exit.OK
    if plan is not None:
        evaluation = evaluate_plan(problem, plan, chosen, options=reading)
        result = evaluation.result
        saved |= {"feasible": evaluation.feasible, "open_decisions": evaluation.open_decisions}
        saved |= {key: getattr(result, key) for key in ("status", "objective", "bound", "gap")}
        saved["leans_on"] = evaluation.leans_on
        code = _say_evaluation(evaluation, saved["leans_on"])
        kept = _save_result(evaluation, problem, _free_folder(folder, plan, source))
        saved["result"] = kept.relative_to(folder).as_posix()
        save("violations.csv", evaluation.violations)
        if result.solution is not None and confidence is not None:
            interval = evaluation.confidence_interval(confidence)
            saved |= {"confidence": confidence, "confidence_interval": interval}
            say(f"The {100 * confidence:g}% confidence interval of its expected value is {_span(interval)}.")
        if result.solution is not None and marginal:
            save("marginal_values.csv", values := evaluation.marginal_values())
            _say_marginal_values(values.sum().sort_values(ascending=False))
        save()
    if information:
        saved |= asdict(value := information_value(problem, chosen))
        _say_information(value)
        save()
    say("", f"Written to {folder}: {', '.join(['evaluation.json', *saved['files']])}")
    if plan is not None and result.solution is not None and evaluation.feasible:
        say(f"The plan and its operation are saved as a result in {kept}.")
    return code


def _free_folder(folder: Path, plan: Path, source: str) -> Path:
    """The folder, or one within it where a result would replace an input, or the result of a solve."""
    from matheur.result import FIXED
    from matheur.saved.plan import folder_of
    from matheur.saved.schema import FILE_NAME

    while (held := folder / FILE_NAME).exists() or (folder / "plan.csv").exists():
        is_input = folder.samefile(folder_of(plan)) or held.resolve() in (
            plan.resolve(),
            Path(source).resolve(),
        )
        with suppress(OSError, ValueError, LookupError, TypeError):
            if not is_input and json.loads(held.read_bytes())["settings"][FIXED]:
                break
        folder /= "evaluated"
    return folder


def _save_result(evaluation: "Evaluation", problem: "Problem", folder: Path) -> Path:
    """A plan that fails is saved as infeasible, so that no earlier one passes for it."""
    result = evaluation.result
    if result.solution is not None and not evaluation.feasible:  # it was priced without its risk limits
        unpriced: dict[str, Any] = dict.fromkeys(("objective", "bound", "solution", "outcomes"))
        reason = "no operation of this plan meets the risk limits"
        result = replace(
            result, problem=problem, status="infeasible", reason=reason, iterations=(), **unpriced
        )
    return result.save(folder)


def _strict(value: Any) -> Any:
    """JSON has no infinity, so that is written as text."""
    if isinstance(value, dict):
        return {key: _strict(part) for key, part in value.items()}
    if isinstance(value, tuple):
        return [end if math.isfinite(end) else str(end) for end in value]
    return value


def _span(interval: tuple[float, float]) -> str:
    from matheur.report.words import figure

    ends = [figure(end) if math.isfinite(end) else "-" * (end < 0) + "infinite" for end in interval]
    return " to ".join(dict.fromkeys(ends))


def _say_evaluation(evaluation: "Evaluation", leans_on: list[str]) -> Exit:
    from matheur.report.words import figure, percent, verdict
    from matheur.result import UNPROVED
    from matheur.verification.violations import Violation

    result, violations = evaluation.result, evaluation.violations
    if leans_on:
        say(*leans_on)
    if evaluation.open_decisions:
        say(f"The plan leaves {evaluation.open_decisions:,} decision(s) open, for the solver to choose.")
    if result.solution is not None:
        aside = "" if evaluation.feasible else "Without its risk limits, "
        proof = "not proved" if result.gap is None else f"proved within {percent(result.gap)}"
        if not evaluation.open_decisions and not result.settings.get(UNPROVED):
            proof = "proved"
        text = f"{aside}the plan's {result.problem.objective} is {figure(result.objective)}"
        say(f"{text[0].upper()}{text[1:]}, verified on every scenario; its best operation is {proof}.")
    if not violations.empty:
        say(f"The plan is NOT feasible: {len(violations):,} violation(s), the largest first.")
        for row in violations.sort_values("amount", ascending=False, kind="stable")[:SHOWN].to_dict(
            "records"
        ):
            places = (
                None if (own := row.get(k)) != own else own for k in ("node", "scenario", "period", "time")
            )
            say(f"  {Violation(row['constraint'], row['amount'], *places)}")
        return Exit.NO_OPTIMUM
    if result.solution is None:
        say(verdict(result))
        return Exit.NO_PLAN if result.status == "no-plan" else Exit.NO_OPTIMUM
    return Exit.OK


def _say_marginal_values(totals: Any) -> None:
    from matheur.report.words import figure

    say("", "What one more unit of capacity, in service at every node, is worth:")
    say_table([[f"  {name}", figure(round(value, 9), 5)] for name, value in totals[:SHOWN].items()] or [[""]])


def _say_information(value: "InformationValue") -> None:
    known = "the path" if value.foresight == "path" else "the scenarios"
    rows = {
        "Optimum": value.optimum,
        "With the mean-value problem's first stage": value.mean_value_plan,
        "Value of the stochastic solution": value.vss,
        "  of the tree alone": value.vss_tree,
        "  of the scenarios alone": value.vss_scenarios,
        f"With {known} known in advance": value.wait_and_see,
        "Value of perfect information": value.evpi,
    }
    say("")
    say_table([[name, "no mean-value plan" if span is None else _span(span)] for name, span in rows.items()])
