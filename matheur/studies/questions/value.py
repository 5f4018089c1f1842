"""What was the tree worth? The value of the stochastic solution, for the tree and the scenarios apart."""

import numpy as np
import pandas as pd

from matheur.analysis import Analysis
from matheur.presentation.exhibit import Exhibit, Scale, Stretch, chart, interval
from matheur.presentation.labels import unit_of
from matheur.result import Result
from matheur.studies.plans import futures as made
from matheur.studies.plans.intervals import excess, losses
from matheur.studies.questions.inquiry import WITHOUT_RISK, Inquiry, checked, keeping, today_of
from matheur.studies.questions.tracking import tracked

WITHOUT = {
    "tree": "the mean path, with all scenarios",
    "scenarios": "the whole tree, with mean scenarios",
    "both": "the mean path, with mean scenarios",
}


def stochastic_value(
    result: Result,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    n_jobs: int | None = None,
    track: bool | str = False,
) -> Analysis:
    """What is lost if today's decisions are made for the mean of the tree, of the scenarios, or of both.

    Later decisions are made on the whole tree, with all scenarios. `information_value` also gives the value
    of perfect information.

    Parameters
    ----------
    result : Result
        What `solve` or `read_result` gave. Its problem's risk profiles are left out.
    gap : float, default 0.0025
        The relative gap of each solve.
    time_limit, n_jobs, track
        As in `ranges`.

    Returns
    -------
    Analysis
        Its table has a row for each `uncertainty`: "tree", "scenarios" and "both". Its value is proved to
        lie between `low` and `high`, for the simpler plan that was found. Both are infinite if that plan is
        infeasible, and NaN if there is none. The three need not add up.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")
    >>> tree, operation = mh.Tree([mh.Node("now")], [1]), mh.Operation(activities, [meet])
    >>> result = mh.solve(mh.Problem(tree, [plant], mh.Scenarios({"demand": [2, 6]}), operation), "full")
    >>> mh.stochastic_value(result, gap=0).table["low"].round(6).tolist()
    [0.0, 1.0, 1.0]
    """
    problem = made.risk_neutral(checked(result).problem)
    inquiry = Inquiry(problem, gap, time_limit, n_jobs)
    simpler = made.simplifications(problem)
    inquiry.left = 1 + 2 * len(simpler)
    optimum, followed = inquiry.optimum(result), {}
    for own in dict.fromkeys(simpler.values()):
        if own is not problem and (found := inquiry.solve(own)).solution is not None:
            followed[own] = losses(inquiry.solve(problem, keeping(problem, today_of(found))))
            optimum[1] = min(optimum[1], followed[own][1])
    values = {own: excess(cost, optimum) for own, cost in followed.items()} | {problem: (0.0, 0.0)}
    rows = [(name, *values.get(own, (np.nan, np.nan))) for name, own in simpler.items()]
    table = pd.DataFrame(rows, columns=["uncertainty", "low", "high"])

    unit = unit_of(problem, problem.objective)
    scale = Scale(table[["low", "high"]], unit)
    cells = [["uncertainty", scale.heading("its worth"), "against a plan for"]]
    cells += [[name, scale.cell(low, high), WITHOUT[name]] for name, low, high in rows]
    stretches: list[list[Stretch]] = [[(0, high, "pale"), (0, low, "solid")] for _, low, high in rows]
    exhibit = Exhibit(
        "What was the tree worth?",
        " ".join(_sentence(name, low, high, unit) for name, low, high in rows[:2]),
        cells,
        chart(stretches),
        {"solid": "worth at least this", "pale": "and at most this"},
        "Each is what today's decisions of a simpler plan would lose, as a proved interval. "
        "The three need not add up." + f" {WITHOUT_RISK}" * bool(result.problem.risk),
    )
    figures = {
        f"{end}.{name}": x for name, *ends in rows for end, x in zip(("low", "high"), ends, strict=True)
    }
    analysis = inquiry.analysis("value", result, exhibit, figures=figures, frames={"value": table})
    return tracked(analysis, result, track)


def _sentence(name: str, low: float, high: float, unit: str) -> str:
    if np.isnan(low):
        return f"No plan was found without the {name}."
    if low == np.inf:
        return f"A plan made without the {name} is infeasible."
    return f"Planning with the {name} saves {interval(low, high, unit) if high else 'nothing'}."
