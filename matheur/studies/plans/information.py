"""What it is worth to plan for uncertainty, and what it would be worth to be rid of it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from matheur.errors import InputError, warn
from matheur.methods.base import Method
from matheur.model.fields import Floats, choice, whole
from matheur.model.problem import Problem
from matheur.presentation.free import free_elements
from matheur.result import Result
from matheur.solving import solve
from matheur.studies.plans.futures import (
    Foresight,
    branches,
    futures,
    obstacle_to_foresight,
    risk_neutral,
    simplifications,
    usual_foresight,
)
from matheur.studies.plans.intervals import Interval, excess, losses
from matheur.studies.steps import solve_with, uninterrupted


@dataclass(frozen=True)
class InformationValue:
    """Proved intervals, each as (low, high). They are single points where the solves have no gap.

    Parameters
    ----------
    vss : interval or None
        The value of the stochastic solution. None if the mean-value problem gave no plan.
    evpi : interval
        The expected value of perfect information.
    optimum : interval
        The problem's own.
    mean_value_plan : interval or None
        The objective when the mean-value problem's plan is followed.
    wait_and_see : interval
        The objective under perfect information.
    foresight : {"path", "scenarios"}
        What that information tells.
    vss_tree : interval or None
        The value of the tree alone: the loss from planning for the mean path, with all scenarios.
    vss_scenarios : interval or None
        The value of the scenarios alone: the loss from planning on the tree, for each node's mean scenario.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")
    >>> demand, exact = mh.Scenarios({"demand": [2, 6]}), mh.Full(gap=0, n_jobs=1)
    >>> tree, operation = mh.Tree([mh.Node("now")], [1]), mh.Operation(activities, [meet])
    >>> problem = mh.Problem(tree, [plant], demand, operation)
    >>> [round(end, 6) for end in mh.information_value(problem, exact).wait_and_see]
    [8.0, 8.0]
    """

    vss: Interval | None  # the value of the stochastic solution
    evpi: Interval  # the expected value of perfect information
    optimum: Interval
    mean_value_plan: Interval | None  # the objective when the mean-value problem's plan is followed
    wait_and_see: Interval
    foresight: Foresight
    vss_tree: Interval | None = None
    vss_scenarios: Interval | None = None


def information_value(
    problem: Problem,
    method: Method | str | None = None,
    *,
    stages: int = 1,
    foresight: Foresight | None = None,
) -> InformationValue:
    """The value of the stochastic solution and of perfect information, for a risk-neutral planner.

    Parameters
    ----------
    problem : Problem
        Its risk profiles are left out, with a warning.
    method : Method or str, optional
        As in `solve`.
    stages : int, default 1
        The mean-value problem's plan is followed in this many first stages.
    foresight : {"path", "scenarios"}, optional
        Perfect information tells the strategic path, or also the scenarios of its nodes, which is the default
        if the tree does not branch.

    Returns
    -------
    InformationValue

    Notes
    -----
    The mean-value problem has one node and one scenario for each stage, with each parameter at its
    expectation, period by period. `vss` is infinite if its plan is infeasible. Where it has several plans
    within the gap, the figure is for the one found. Neither figure is negative, in a maximisation too.

    "path" takes a solve for each leaf, and leaves operational scenarios uncertain, as a coming year's
    weather is. "scenarios" takes one for each combination, up to 2,000, and is not available where a node
    inherits an expected stock.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")
    >>> demand, exact = mh.Scenarios({"demand": [2, 6]}), mh.Full(gap=0, n_jobs=1)
    >>> tree, operation = mh.Tree([mh.Node("now")], [1]), mh.Operation(activities, [meet])
    >>> problem = mh.Problem(tree, [plant], demand, operation)
    >>> value = mh.information_value(problem, exact)
    >>> round(value.vss[0], 6), round(value.evpi[0], 6)
    (1.0, 4.0)
    """
    whole(stages, "stages", 1, len(problem.tree.periods))
    if problem.risk:
        warn("VSS and EVPI are those of the problem without its risk profiles")
    problem = risk_neutral(problem)
    foresight = foresight or usual_foresight(problem)
    choice(foresight, "foresight", ("path", "scenarios"))
    if foresight == "scenarios" and (obstacle := obstacle_to_foresight(problem)):
        raise InputError(f"foresight is 'scenarios', but {obstacle}; use 'path'")

    def solved(some: Problem) -> Result:
        return uninterrupted(solve(some, method))

    if (stochastic := solved(problem)).status in ("infeasible", "unbounded"):
        raise InputError(f"the problem is {stochastic.status}, so nothing can be valued: {stochastic.reason}")
    optimum, sign = losses(stochastic), problem.sign(problem.objective)
    foreseen = np.sum(
        [own.probability * losses(solved(own.problem(problem))) for own in futures(problem, foresight)], 0
    )

    @cache
    def following(simpler: Problem) -> Floats | None:
        if simpler is problem:
            return optimum
        if (solution := solved(simpler).solution) is None:
            return None
        stage = problem.tree.stage[:, None]
        nodes = np.arange(len(stage)) if branches(simpler) else stage[:, 0] - 1
        plan = [np.where(stage <= stages, x[nodes], np.nan) for x in (solution.levels, solution.variables)]
        return losses(solve_with(problem, np.where(free_elements(problem), np.nan, plan[0]), plan[1], method))

    def value(simpler: Problem) -> Interval | None:
        followed = following(simpler)
        return (0.0, 0.0) if simpler is problem else None if followed is None else excess(followed, optimum)

    def own(losses: Floats) -> Interval:
        low, high = sorted(sign * losses)
        return float(low), float(high)

    without = simplifications(problem)
    followed = following(without["both"])
    return InformationValue(
        value(without["both"]),
        excess(optimum, foreseen),
        own(optimum),
        None if followed is None else own(followed),
        own(foreseen),
        foresight,
        value(without["tree"]),
        value(without["scenarios"]),
    )
