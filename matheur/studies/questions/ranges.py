"""How sure is each figure? The least and the most of today's decisions among near-optimal plans."""

from collections.abc import Sequence
from operator import methodcaller

import numpy as np
import pandas as pd

from matheur.analysis import Analysis
from matheur.errors import warn
from matheur.model.fields import number
from matheur.model.prices import TYPICAL_PRICE
from matheur.presentation.exhibit import UNSEEN, Exhibit, Scale, Stretch, chart, interval
from matheur.presentation.layout import listed, percent
from matheur.result import Result
from matheur.runtime.run import CLOSED, OVERSHOOT
from matheur.runtime.supervisor import TIME_LIMIT
from matheur.studies.plans.intervals import losses
from matheur.studies.questions.decisions import Decision, Groups, todays_decisions
from matheur.studies.questions.ends import FINEST, SMALL, End, Probe
from matheur.studies.questions.inquiry import GAP, Inquiry, checked
from matheur.studies.questions.tracking import tracked

GAP_SHARE = 0.25  # of the slack: the default gap
PROBES = 2  # that an end usually needs
MAX_NAMED = 5


def ranges(
    result: Result,
    slack: float = 0.01,
    *,
    groups: Groups | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    track: bool | str = False,
) -> Analysis:
    """The least and the most of each of today's decisions, among plans that cost little more than a result.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave.
    slack : float, default 0.01
        By how much a plan may be worse than the result, as a share of the result's objective.
    groups : sequence or mapping, optional
        What to take in place of each single decision: names of technologies or elements, or patterns such as
        "solar*". A mapping gives each group a name, and one or more of these.
    gap : float, optional
        The relative gap of each solve, by default a quarter of the slack. A smaller one brings each end
        nearer to its bound.
    time_limit : float, optional
        Seconds for all solves. The ends and bounds hold whenever they stop.
    n_jobs : int, optional
        As in `Method`.
    track : bool or str, default False
        Log to MLflow: True, or an experiment's name.

    Returns
    -------
    Analysis
        Its table has a row for each `element`, variable or group. A single element counts in its level, of
        which one is a `capacity` in `unit`; a group counts in capacity. `planned` is the result's value.
        Verified plans reach `least` and `most`, and no plan within the slack passes `least_bound` or
        `most_bound`. `built` is "always" or "never" where that is proved, "sometimes" where plans of both
        kinds were found, and else "unproved". `least_plan` and `most_plan` name the tables that hold these
        plans, and `least_objective` and `most_objective` are their values.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 10, values={"cost": -2})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([]), [plant]), "full")
    >>> mh.ranges(result, 0.1, gap=0).table[["least", "most"]].round(3).to_numpy().tolist()
    [[9.0, 10.0]]
    """
    problem, slack = checked(result).problem, number(slack, "slack", 0)
    if slack >= 1:
        warn(f"slack is {slack:g}, which is {slack:.0%}; for {slack:g}%, give {slack / 100:g}")
    inquiry = Inquiry(problem, min(GAP_SHARE * slack, 4 * GAP) if gap is None else gap, time_limit, n_jobs)
    decisions, cost = todays_decisions(problem, groups), float(losses(result)[1])
    room, scale = slack * abs(cost), max(abs(cost), TYPICAL_PRICE * inquiry.unit)
    limit, cutoff = cost + room + CLOSED * scale, cost + room + OVERSHOOT * scale  # as for any bound
    if slack and room < OVERSHOOT * scale:
        warn(f"the objective is {result.objective:g}, so a slack that is a share of it leaves no room")
    ends = [End(one, direction, room, inquiry.method.gap) for one in decisions for direction in (-1, 1)]
    plans: list[tuple[float | None, pd.DataFrame]] = []

    def take(found: Result) -> None:
        if found.solution is not None and (over := losses(found)[1] - limit) <= 0:
            for end in ends:
                end.offer(end.decision.in_plan(found.solution), over, len(plans))
            plans.append((found.objective, pd.concat([found.plan, found.variables], axis=1)))

    take(result)
    gaps, solve_gap = [], 0.0  # between plan and bound, in each solve that gave both, and as a rule
    # Each end in turn, so that a time limit leaves all alike, and one end's plan may serve another.
    while open_ := [end for end in ends if end.next_value(solve_gap) is not None]:
        inquiry.left = PROBES * len(open_)
        for end in open_:
            if (value := end.next_value(solve_gap)) is None:
                continue
            held = methodcaller("with_root_row", end.direction * end.decision.weights, value)
            found = inquiry.solve(problem, held, cutoff=cutoff, enough=limit)
            low, high = losses(found).tolist()
            take(found)
            is_decided = low > cutoff or high <= limit
            if is_decided or not found.reason.startswith(TIME_LIMIT):  # else it is tried again
                end.probes.append(Probe(value, low - cutoff, high - limit))
            if found.gap is not None:
                gaps.append(min(high - low, inquiry.method.gap * scale))
                solve_gap = float(np.median(gaps))
        if inquiry.deadline.remaining <= 0:
            break

    used = {plan: f"plan-{k}" for k, plan in enumerate(sorted({end.plan for end in ends}), 1)}
    table = _table(result, decisions, ends)
    for side, own in (("least", ends[::2]), ("most", ends[1::2])):
        table[f"{side}_objective"] = [plans[end.plan][0] for end in own]
        table[f"{side}_plan"] = [used[end.plan] for end in own]
    sides = ("least", "most", "least_bound", "most_bound")
    analysis = inquiry.analysis(
        "ranges",
        result,
        _exhibit(table[[one.upper > max(one.lower, one.standing) for one in decisions]], slack),
        settings={"slack": slack},
        figures={f"{side}.{row['element']}": row[side] for row in table.to_dict("records") for side in sides},
        frames={
            "ranges": table,
            **{name: plans[k][1].reset_index(allow_duplicates=True) for k, name in used.items()},
        },
    )
    return tracked(analysis, result, track)


def _table(result: Result, decisions: Sequence[Decision], ends: Sequence[End]) -> pd.DataFrame:
    assert result.solution is not None
    rows = []
    for decision, least, most in zip(decisions, ends[::2], ends[1::2], strict=True):
        figures = [-least.reached, most.reached, -least.bound, most.bound]
        row = decision.name, decision.in_plan(result.solution), *(x + 0.0 for x in figures)
        rows.append((*row, _built(decision, most.gap, *figures), decision.capacity, decision.unit))
    columns = [
        "element",
        "planned",
        "least",
        "most",
        "least_bound",
        "most_bound",
        "built",
        "capacity",
        "unit",
    ]
    return pd.DataFrame(rows, columns=columns)


def _built(decision: Decision, gap: float, least: float, most: float, low: float, high: float) -> str:
    if (decision.is_built(low) and low > 0) or (decision.is_built(high) and high < 0):
        return "always"
    if decision.is_built(least) or decision.is_built(most):
        return (
            "sometimes"
            if not decision.is_built(least) or not decision.is_built(most) or least < 0 < most
            else "unproved"
        )
    # A probe can rule out any amount above 0, but not all of them at once.
    trace = max(gap, FINEST) * SMALL * decision.typical + decision.noise
    return "never" if high <= decision.standing + trace and low >= -trace else "unproved"


def _exhibit(table: pd.DataFrame, slack: float) -> Exhibit:
    order = {"always": 0, "sometimes": 1, "unproved": 1, "never": 2}
    rows = sorted(table.to_dict("records"), key=lambda row: (order[row["built"]], not row["planned"]))
    cells, stretches = [["decision", "this plan", "verified", "proved limits", "built"]], []
    for row in rows:
        keys = "planned", "least", "most", "least_bound", "most_bound"
        noise = UNSEEN * max(abs(row["least"]), abs(row["most"]))
        planned, least, most, low, high = (
            row[key] * row["capacity"] * (abs(row[key]) > noise) for key in keys
        )
        scale = Scale([least, most], row["unit"])
        spans = scale.cell(planned), scale.cell(least, most, proved=False), scale.cell(low, high)
        cells.append([scale.heading(row["element"]), *spans, row["built"]])
        marks: list[Stretch] = [(low, high, "pale"), (least, most, "solid"), (planned, planned, "point")]
        stretches.append(marks)
    always, never = ([row["element"] for row in rows if row["built"] == kind] for kind in ("always", "never"))
    widest = max(
        rows,
        key=lambda row: (row["most"] - row["least"]) * row["capacity"] * bool(row["planned"]),
        default=None,
    )
    sentences = [
        f"Every plan within {percent(slack)} of this one builds {listed(always, MAX_NAMED)}."
        if always
        else f"Among plans within {percent(slack)} of this one, no single build is proved to be needed.",
        f"None builds {listed(never, MAX_NAMED)}." if never else "",
    ]
    if widest is not None and widest["most"] > widest["least"]:
        reach = interval(
            widest["least"] * widest["capacity"],
            widest["most"] * widest["capacity"],
            widest["unit"],
            proved=False,
        )
        sentences.append(f"The most open is {widest['element']}, which runs from {reach}.")
    return Exhibit(
        "How sure is each figure?",
        " ".join(filter(None, sentences)),
        cells,
        chart(stretches, shared=len({row["unit"] for row in rows}) == 1),
        {"point": "this plan", "solid": "reached by verified plans", "pale": "not ruled out"},
        "Each end is that of another plan, so the ends cannot all be taken together.",
    )
