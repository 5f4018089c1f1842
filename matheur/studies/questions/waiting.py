"""What does waiting cost? The optimum without one of today's builds, now or for ever."""

from itertools import compress

import numpy as np
import pandas as pd

from matheur.analysis import Analysis
from matheur.model.fields import Flags
from matheur.model.problem import Problem
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart, interval
from matheur.presentation.labels import standing, unit_of
from matheur.presentation.layout import amount
from matheur.result import Result
from matheur.studies.plans.intervals import excess, losses
from matheur.studies.questions.decisions import Decision, Groups, todays_decisions
from matheur.studies.questions.inquiry import Inquiry, Restriction, checked
from matheur.studies.questions.tracking import tracked

COSTS = ["delay_low", "delay_high", "forbid_low", "forbid_high"]


def waiting_cost(
    result: Result,
    *,
    groups: Groups | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    track: bool | str = False,
) -> Analysis:
    """What it costs to delay each of today's builds by a stage, or to forbid it, with all else planned anew.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave.
    groups : sequence or mapping, optional
        As in `ranges`. By default each element and variable that the result's root has above 0.
    gap : float, default 0.0025
        The relative gap of each solve. An interval is about twice this share of the objective wide.
    time_limit, n_jobs, track
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `element`, variable or group, with what is `planned` today, as in
        `ranges`. The optimum is worse by between `delay_low` and `delay_high` if none is built today, and by
        between `forbid_low` and `forbid_high` if none ever is. Both ends are proved, and both are infinite
        where no plan is left.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -4})
    >>> tree = mh.tree_from_branching([1], discount=[1, 0.75])
    >>> table = mh.waiting_cost(mh.solve(mh.Problem(tree, [plant]), "full"), gap=0).table
    >>> table[["delay_low", "forbid_low"]].round(6).to_numpy().tolist()
    [[1.0, 4.0]]
    """
    problem, solution = checked(result).problem, result.solution
    assert solution is not None
    inquiry, decisions = Inquiry(problem, gap, time_limit, n_jobs), todays_decisions(problem, groups)
    if groups is None:
        decisions = [one for one in decisions if one.is_built(one.in_plan(solution))]
    inquiry.left, nodes = 1 + 2 * len(decisions), len(problem.tree.nodes)
    optimum, found = inquiry.optimum(result), []
    for decision in decisions:
        delayed = inquiry.solve(problem, _without(problem, decision.weights != 0, 1))
        delay = forbid = losses(delayed)
        members = _with_vintages(problem, decision)
        if delayed.status != "infeasible" and nodes > 1 and not _has_none(delayed, members):
            forbid = losses(inquiry.solve(problem, _without(problem, members, nodes)))
        # Forbidding restricts delaying, and that the problem itself.
        found.append([(delay[0], min(delay[1], forbid[1])), (max(delay[0], forbid[0]), forbid[1])])
        optimum[1] = min(optimum[1], delay[1], forbid[1])

    rows = [
        (
            one.name,
            one.in_plan(solution),
            *(x for own in pair for x in excess(np.array(own), optimum)),
            one.capacity,
            one.unit,
        )
        for one, pair in zip(decisions, found, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["element", "planned", *COSTS, "capacity", "unit"])
    analysis = inquiry.analysis(
        "waiting",
        result,
        _exhibit(table, unit_of(problem, problem.objective)),
        figures={f"{key}.{row['element']}": row[key] for row in table.to_dict("records") for key in COSTS},
        frames={"waiting": table},
    )
    return tracked(analysis, result, track)


def _with_vintages(problem: Problem, decision: Decision) -> Flags:
    """Its members, and the elements that stand for the same assets of a network in other stages."""
    members = decision.weights != 0
    assets = [problem.metadata.text("assets", element.name) for element in problem.elements]
    members[: len(assets)] |= np.isin(assets, list(filter(None, compress(assets, members))))
    return members


def _without(problem: Problem, members: Flags, nodes: int) -> Restriction:
    """By so many first nodes, no member has more than stands already, and a variable is 0."""
    sizes = [element.capacity_per_level or 1.0 for element in problem.elements]
    held = (np.arange(len(problem.tree.nodes))[:, None] < nodes) & members
    most = np.where(held[:, : len(sizes)], np.divide(standing(problem), sizes), np.nan)
    zeros = np.where(held[:, len(sizes) :], 0.0, np.nan)
    return lambda program: program.with_most_built(most).with_fixed(most * np.nan, zeros)


def _has_none(result: Result, members: Flags) -> bool:
    """Whether its plan never has any, so that it answers the question of forbidding too."""
    if result.solution is None:
        return False
    decided = np.hstack([result.solution.levels, np.nan_to_num(result.solution.variables)])
    return not decided[:, members].any()


def _exhibit(table: pd.DataFrame, unit: str) -> Exhibit:
    rows = table.sort_values(["delay_low", "delay_high"], ascending=False, kind="stable").to_dict("records")
    scale = Scale(table[COSTS], unit)
    cells, stretches = (
        [["build", "today", scale.heading("cost to delay"), scale.heading("cost to forbid")]],
        [],
    )
    for row in rows:
        delay, forbid = (row["delay_low"], row["delay_high"]), (row["forbid_low"], row["forbid_high"])
        today = amount(row["planned"] * row["capacity"], row["unit"])
        cells.append([row["element"], today, scale.cell(*delay), scale.cell(*forbid)])
        marks: list[Stretch] = [(0, delay[1], "pale"), (0, delay[0], "solid")]
        stretches.append(marks)
    finding = "Nothing is built today, so nothing can wait."
    if rows:
        first, last = rows[0], min(rows, key=lambda row: row["delay_high"])
        cost = interval(first["delay_low"], first["delay_high"], unit)
        finding = f"Delaying {first['element']} " + (
            "leaves no feasible plan." if first["delay_low"] == np.inf else f"costs {cost}."
        )
        if last is not first and last["delay_high"] < np.inf:
            finding += f" Delaying {last['element']} costs {interval(-np.inf, last['delay_high'], unit)}."
    return Exhibit(
        "What does waiting cost?",
        finding,
        cells,
        chart(stretches),
        {"solid": "a delay costs at least this", "pale": "and at most this"},
        "Each cost is a proved interval. All else is planned anew, so other builds may step in.",
    )
