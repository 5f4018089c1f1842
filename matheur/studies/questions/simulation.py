"""Does it hold in futures that we did not model? Plan again, stage by stage, along fresh paths."""

from typing import Any

import numpy as np
import pandas as pd

from matheur.analysis import Analysis
from matheur.errors import InputError, within
from matheur.model.fields import Floats, whole
from matheur.model.problem import Problem
from matheur.model.tree import Tree
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart, interval
from matheur.presentation.labels import stage_name
from matheur.presentation.layout import amount, percent
from matheur.presentation.reliance.dispatch import Dispatch
from matheur.presentation.reliance.penalties import Penalty, penalties_of
from matheur.result import Result
from matheur.studies.plans.futures import risk_neutral
from matheur.studies.questions.fresh_paths import Path, Process, check_paths
from matheur.studies.questions.inquiry import WITHOUT_RISK, Inquiry, checked, keeping, today_of
from matheur.studies.questions.tracking import tracked

QUANTILES = {"least": 0.0, "p10": 0.1, "median": 0.5, "p90": 0.9, "most": 1.0}


def simulate(
    result: Result,
    paths: int | Tree | Problem = 30,
    *,
    seed: int = 0,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    track: bool | str = False,
) -> Analysis:
    """Estimate how today's decisions fare on strategic paths that are not in the tree.

    Along each path, today's decisions are kept. At each later stage the rest is planned again, on the
    branches of the tree's nearest node, moved to start from where the path is. So no decision sees the
    path's future.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave. Its problem's risk profiles are left out.
    paths : int, Tree or Problem, default 30
        So many are drawn: each step is normal, with the mean and covariance of the nearest node's branches,
        in logarithms for a parameter that is always above 0. Or else the paths of another tree.
    seed : int, default 0
        For the draws.
    gap : float, default 0.0025
        The relative gap of each solve.
    time_limit, n_jobs, track
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `path`, with its `probability` and `status`: "operated", "infeasible" in
        `failed_stage`, or "unfinished". `shortfall` says what penalties it pays, and there is a column for
        the total of each function, as in `Result.totals`. The table "spread" has their mean and quantiles
        over the operated paths, and "paths" each path's parameters. All of it is an estimate.

    Examples
    --------
    >>> import matheur as mh
    >>> result = mh.solve(mh.example("supply", size="small"), mh.Full(n_jobs=1))
    >>> mh.simulate(result, 2, n_jobs=1).table["status"].tolist()
    ['operated', 'operated']
    """
    problem = risk_neutral(checked(result).problem)
    inquiry, stages = Inquiry(problem, gap, time_limit, n_jobs), len(problem.tree.periods)
    process, fresh = _fresh(problem, paths, whole(seed, "seed", 0))
    inquiry.left = len(fresh) * (stages - 1)
    outcomes = [_follow(inquiry, process, path, result) for path in fresh]
    table = pd.DataFrame(
        [(path.name, path.probability, *own[:3]) for path, own in zip(fresh, outcomes, strict=True)],
        columns=["path", "probability", "status", "failed_stage", "shortfall"],
    ).astype({"failed_stage": float})
    stated = result.totals.reindex(problem.functions)
    totals = np.array([np.full(len(stated), np.nan) if own[3] is None else own[3] for own in outcomes])
    names = [f"{function} (total)" if function in table else function for function in problem.functions]
    table[names] = totals
    spread = _spread(stated, totals, table["probability"].to_numpy())
    steps = [
        (path.name, stage, problem.tree.names[node], name, value)
        for path in fresh
        for stage, (node, point) in enumerate(zip(path.nodes, path.points, strict=True), 1)
        for name, value in process.parameters(point).items()
    ]
    finished = table[table["status"] != "unfinished"]
    shares = {
        kind: float(finished["probability"] @ own / finished["probability"].sum())
        if len(finished)
        else np.nan
        for kind, own in (
            ("infeasible", finished["status"] == "infeasible"),
            ("shortfall", finished["shortfall"] != ""),
        )
    }
    keys = ["mean", *QUANTILES]
    analysis = inquiry.analysis(
        "simulate",
        result,
        _exhibit(result.problem, finished, spread, shares),
        settings={"paths": len(fresh), "seed": seed},
        figures={f"share.{kind}": share for kind, share in shares.items()}
        | {f"{key}.{row['function']}": row[key] for row in spread.to_dict("records") for key in keys},
        frames={
            "simulation": table,
            "spread": spread,
            "paths": pd.DataFrame(steps, columns=["path", "stage", "nearest_node", "parameter", "value"]),
        },
    )
    return tracked(analysis, result, track)


def _fresh(problem: Problem, paths: int | Tree | Problem, seed: int) -> tuple[Process, list[Path]]:
    if len(problem.tree.periods) == 1:
        raise InputError(
            "the problem has one stage, and so no paths; try the plan on fresh scenarios with evaluate"
        )
    if isinstance(paths, Tree | Problem):
        given = paths if isinstance(paths, Tree) else paths.tree
        with within("paths"):
            check_paths(given, problem)
        return (process := Process(problem, given)), list(process.along(given))
    count, process = whole(paths, "paths", 1), Process(problem)
    if len(problem.tree.nodes) == len(problem.tree.periods):
        raise InputError("the tree does not branch, so no paths can be drawn from it; give paths of your own")
    return process, list(process.drawn(count, seed))


def _follow(
    inquiry: Inquiry, process: Process, path: Path, result: Result
) -> tuple[str, Any, str, Floats | None]:
    """A path's status, the stage in which it failed, the penalties that it pays, and its totals."""
    decided, stages = today_of(result), len(path.nodes)

    def planned(stage: int, leaves: list[int]) -> Result:
        seen = process.seen_from(path, stage, leaves)
        return inquiry.solve(seen, keeping(seen, decided), figures_only=stage < stages)

    for stage in range(2, stages + 1):
        found = planned(stage, leaves := process.ends_ahead(path, stage))
        if found.status == "infeasible" and len(leaves) > 1:  # it provides for the branches that it still can
            kept: list[int] = []
            for leaf in leaves:
                if (tried := planned(stage, [*kept, leaf])).solution is not None:
                    found, kept = tried, [*kept, leaf]
        if found.solution is None:
            return (
                ("infeasible", stage, "", None)
                if found.status == "infeasible"
                else ("unfinished", None, "", None)
            )
        decided = found.solution.levels[:stage], found.solution.variables[:stage]
    assert found.solution is not None
    paid = "; ".join(
        penalty.action for penalty in _paid(Dispatch(found.problem, found.solution, found.objective or 0.0))
    )
    return "operated", None, paid, found.totals["expected"].to_numpy()


def _paid(dispatch: Dispatch) -> list[Penalty]:
    penalties = penalties_of(dispatch)
    for own in dispatch.by_node() if penalties else ():
        for penalty in penalties:
            penalty.take(own)
    return [penalty for penalty in penalties if penalty.peak[0] > 0]


def _spread(stated: pd.DataFrame, totals: Floats, weights: Floats) -> pd.DataFrame:
    known, rows = ~np.isnan(totals[:, 0]), []
    totals, weights = totals[known], weights[known]
    for column, (function, own) in enumerate(stated.iterrows()):
        figures = [np.nan] * (1 + len(QUANTILES))
        if known.any():
            values, levels = totals[:, column], list(QUANTILES.values())
            figures = [
                np.average(values, weights=weights),
                *np.quantile(values, levels, weights=weights, method="inverted_cdf"),
            ]
        rows.append((function, own["unit"], own["expected"], *figures))
    return pd.DataFrame(rows, columns=["function", "unit", "in_tree", "mean", *QUANTILES])


def _exhibit(
    problem: Problem, finished: pd.DataFrame, spread: pd.DataFrame, shares: dict[str, float]
) -> Exhibit:
    rows = [
        row for row in spread.dropna().to_dict("records") if row["in_tree"] or row["least"] or row["most"]
    ]
    keys = {"in_tree": "in the tree", "mean": "fresh mean", "least": "least", "most": "most"}
    cells, stretches = [["total", *keys.values()]], []
    for row in rows:
        scale = Scale([row[key] for key in keys], row["unit"])
        cells.append([scale.heading(row["function"]), *(scale.cell(row[key]) for key in keys)])
        marks: list[Stretch] = [(row["least"], row["most"], "pale"), (row["p10"], row["p90"], "solid")]
        stretches.append([*marks, (row["in_tree"], row["in_tree"], "point")])
    sentences = [f"An estimate from {len(finished):,} fresh path{'s' * (len(finished) != 1)}."]
    if not np.isnan((first := spread.iloc[0])["mean"]):
        spanned = interval(first["least"], first["most"], first["unit"], proved=False)
        sentences.append(
            f"The {first['function']} is {spanned}, "
            f"with a mean of {amount(first['mean'])}, against {amount(first['in_tree'])} in the tree."
        )
    if shares["infeasible"] > 0:
        stage = stage_name(problem, int(finished["failed_stage"].min()))
        sentences.append(
            f"In {percent(shares['infeasible'])} of them no feasible plan is left, first in {stage}."
        )
    if shares["shortfall"] > 0:
        usual = finished["shortfall"][finished["shortfall"] != ""].mode()[0].replace(";", " and")
        sentences.append(
            f"In {percent(shares['shortfall'])} the plan leans on a penalty, most often {usual}."
        )
    if shares["infeasible"] == shares["shortfall"] == 0:
        sentences.append("None fails, and none pays a penalty.")
    return Exhibit(
        "Does it hold in futures that we did not model?",
        " ".join(sentences),
        cells,
        chart(stretches, shared=False, zero=False),
        {"point": "expected in the tree", "solid": "the middle 80% of fresh paths", "pale": "all"},
        "Today's decisions are kept, and each later stage is planned again as the path unfolds. The figures "
        "leave out infeasible paths." + f" {WITHOUT_RISK}" * bool(problem.risk),
    )
