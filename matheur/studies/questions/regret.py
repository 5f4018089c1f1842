"""What if we are wrong? Each plan's first decisions against each future."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from matheur.analysis import Analysis
from matheur.errors import InputError, within
from matheur.model.fields import Floats, text, unknown
from matheur.model.problem import Problem
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart, interval
from matheur.presentation.labels import unit_of
from matheur.presentation.layout import amount
from matheur.result import Result
from matheur.saved.plan import PlanSource, read_plan
from matheur.studies.plans import futures as made
from matheur.studies.plans.futures import Future
from matheur.studies.plans.intervals import excess, losses
from matheur.studies.questions.inquiry import WITHOUT_RISK, Decided, Inquiry, checked, keeping, today_of
from matheur.studies.questions.tracking import tracked

MAX_FUTURES = 12  # the solves grow with the square of their number
OURS, MEAN = "this plan", "mean forecast"


def regret(
    result: Result,
    plans: Mapping[str, PlanSource] | None = None,
    *,
    futures: Sequence[str] | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    track: bool | str = False,
) -> Analysis:
    """How much worse than hindsight today's decisions of several plans are, in each future.

    The plans are the result's, the mean forecast's, each future's own and yours. A future is a path of the
    tree or, where the tree does not branch, a scenario. The mean forecast is the mean of these futures.
    Later decisions are made again, knowing the future.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave. Its problem's risk profiles are left out.
    plans : mapping, optional
        Plans of your own by name, in any form that `evaluate` takes. Only their roots count, so a result
        may be of another tree.
    futures : sequence of str, optional
        The names of the paths' last nodes, or of scenarios. By default all, or of more than 12, so many from
        the result's best to its worst.
    gap : float, default 0.0025
        The relative gap of each solve.
    time_limit, n_jobs, track
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `plan` and `future`, with that future's `probability`, and the
        `objective` and `bound` of its solve. `regret` is how much worse that objective is than the best one
        found for the future. The true regret is proved to lie between `regret_low` and `regret_high`. All
        three are infinite where the plan is infeasible. The table "plans" has each plan's root.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")
    >>> tree, operation = mh.Tree([mh.Node("now")], [1]), mh.Operation(activities, [meet])
    >>> result = mh.solve(mh.Problem(tree, [plant], mh.Scenarios({"demand": [2, 6]}), operation), "full")
    >>> mh.regret(result, gap=0).table.query("plan == 'this plan'")["regret"].round(6).tolist()
    [8.0, 0.0]
    """
    problem = made.risk_neutral(checked(result).problem)
    everything = list(made.futures(problem, made.usual_foresight(problem)))
    chosen, own_plans = _chosen(result, everything, futures), _read(plans or {}, result.problem)
    inquiry = Inquiry(problem, gap, time_limit, n_jobs)
    inquiry.left = (len(chosen) + len(own_plans) + 2) * len(chosen) + 1
    worlds = [future.problem(problem) for future in chosen]
    hindsight = [inquiry.solve(world) for world in worlds]
    for future, best in zip(chosen, hindsight, strict=True):
        if best.status == "unbounded":
            raise InputError(
                f"known in advance, the future {future.name!r} is unbounded; limit what pays in it"
            )
    mean = made.simplifications(problem)["tree" if made.branches(problem) else "scenarios"]
    solved = {MEAN: inquiry.solve(mean)}
    solved |= {f"best for {future.name}": own for future, own in zip(chosen, hindsight, strict=True)}
    if taken := own_plans.keys() & {OURS, *solved}:
        raise InputError(f"plans: {min(taken)!r} is the name of another plan; choose another")
    todays = {OURS: today_of(result), **own_plans}
    todays |= {name: today_of(own) for name, own in solved.items() if own.solution is not None}

    rows, sign = [], problem.sign(problem.objective)
    for future, world, best in zip(chosen, worlds, hindsight, strict=True):
        known = {} if best.solution is None else {_key(today_of(best)): losses(best)}
        for today in todays.values():
            if _key(today) not in known:
                known[_key(today)] = losses(inquiry.solve(world, keeping(world, today)))
        optimum = np.minimum(losses(best), min(high for _, high in known.values()))
        for name, today in todays.items():
            low, high = own = known[_key(today)]
            found = (
                excess(np.full(2, high), np.full(2, optimum[1]))[1]
                if high < np.inf or low == high
                else np.nan
            )
            figures = (sign * x + 0.0 if np.isfinite(x) else np.nan for x in (high, low))
            rows.append((name, future.name, future.probability, *figures, found, *excess(own, optimum)))
    columns = ["plan", "future", "probability", "objective", "bound", "regret", "regret_low", "regret_high"]
    table = pd.DataFrame(rows, columns=columns)
    table = pd.concat([own for _, own in table.groupby("plan", sort=False)], ignore_index=True)

    names = [*(element.name for element in problem.elements), *problem.variable_names]
    roots = pd.DataFrame([np.hstack(today)[0] for today in todays.values()], columns=names)
    roots.insert(0, "plan", list(todays), allow_duplicates=True)
    by_plan = _by_plan(table, len(chosen) == len(everything))
    notes = [
        "Regret is what a plan costs in a future, less the best that could be done knowing that future. "
        "Today's decisions are kept, and later ones are made again. The ranges are proved.",
        f"These are {len(chosen)} of {len(everything):,} futures." * (len(chosen) < len(everything)),
        WITHOUT_RISK * bool(result.problem.risk),
    ]
    analysis = inquiry.analysis(
        "regret",
        result,
        _exhibit(table, by_plan, unit_of(problem, problem.objective), " ".join(filter(None, notes))),
        figures={
            f"{key}.{plan}": by_plan[key][plan] for key in ("expected", "worst") for plan in by_plan.index
        },
        frames={"regret": table, "plans": roots},
    )
    return tracked(analysis, result, track)


def _key(today: Decided) -> bytes:
    return (np.hstack(today) + 0.0).tobytes()


def _read(plans: Mapping[str, PlanSource], problem: Problem) -> dict[str, Decided]:
    if not isinstance(plans, Mapping):
        raise InputError("plans must map a name to each plan, as in {'ministry': 'their_plan.csv'}")
    todays = {}
    for name, source in plans.items():
        with within(f"plan {text(name, 'the name of a plan')!r}"):
            levels, variables = read_plan(source, problem, today=True)
            if np.isnan(np.append(levels[0], variables[0])).all():
                raise InputError(f"it decides nothing at the root, {problem.tree.names[0]!r}")
        todays[name] = levels[:1], variables[:1]
    return todays


def _chosen(result: Result, everything: list[Future], names: Sequence[str] | None) -> list[Future]:
    known = {future.name: future for future in everything}
    if names is not None:
        names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        if strays := [unknown("future", name, known) for name in names if name not in known]:
            raise InputError(*strays).within("futures")
    if names:
        return [known[name] for name in names]
    if len(everything) <= MAX_FUTURES:
        return everything
    outcomes = result._outcomes()

    def value(future: Future) -> float:
        operation = [
            outcomes.by_scenario[n][s, 0] for n, s in zip(future.nodes, future.scenarios, strict=False)
        ]
        return float(sum(operation) if operation else outcomes.by_node[list(future.nodes), 0].sum())

    ranked = sorted(everything, key=value)
    return [ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, MAX_FUTURES)]


def _by_plan(table: pd.DataFrame, is_whole: bool) -> pd.DataFrame:
    """The expected and the worst regret, each with its proved ends."""
    rows = {}
    for plan, own in table.groupby("plan", sort=False):
        figures: Floats = own[["regret", "regret_low", "regret_high"]].to_numpy()
        expected = own["probability"].to_numpy() @ figures if is_whole else np.full(3, np.nan)
        worst = own["future"].iloc[np.nan_to_num(figures[:, 0], posinf=np.inf).argmax()]
        rows[plan] = *expected, *figures.max(axis=0), worst
    columns = [f"{kind}{end}" for kind in ("expected", "worst") for end in ("", "_low", "_high")]
    return pd.DataFrame(rows.values(), list(rows), [*columns, "future"])


def _exhibit(table: pd.DataFrame, by_plan: pd.DataFrame, unit: str, note: str) -> Exhibit:
    scale = Scale(table["regret"], unit)
    kinds = ["expected", "worst"] if by_plan["expected_low"].notna().any() else ["worst"]
    cells = [["decisions of", *(scale.heading(f"{kind} regret") for kind in kinds), "worst in"]]
    grid, stretches = [["decisions of", *table["future"].unique()]], []
    for plan, own in table.groupby("plan", sort=False):
        row = by_plan.loc[str(plan)]
        spans = (scale.cell(row[f"{kind}_low"], row[f"{kind}_high"]) for kind in kinds)
        cells.append([str(plan), *spans, str(row["future"]) if row["worst"] > 0 else ""])
        grid.append([str(plan), *map(scale.cell, own["regret"])])
        marks: list[Stretch] = [(0, row["worst"], "pale"), (0, row["expected"], "solid")]
        stretches.append(marks)
    ours, safest = by_plan.loc[OURS], by_plan["worst"].fillna(np.inf).idxmin()
    among = "" if len(kinds) > 1 else f" in the {len(grid[0]) - 1} futures that were tried"
    worst = interval(ours["worst_low"], ours["worst_high"], unit)
    finding = (
        f"This plan's worst regret{among} is {worst}"
        + f", in {ours['future']}" * bool(ours["worst"] > 0)
        + "."
    )
    if ours["worst_low"] == np.inf:
        finding = f"This plan is infeasible in {ours['future']}."
    elif by_plan["worst"][safest] < ours["worst"]:
        finding += f" The least that was found is {amount(by_plan['worst'][safest], unit)}, with '{safest}'."
    return Exhibit(
        "What if we are wrong?",
        finding,
        cells,
        chart(stretches),
        {"solid": "expected regret", "pale": "worst regret"} if len(kinds) > 1 else {"pale": "worst regret"},
        note,
        {scale.heading("Regret in each future, as found"): grid},
    )
