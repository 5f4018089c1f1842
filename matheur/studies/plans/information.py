"""What it is worth to plan for uncertainty, and what it would be worth to be rid of it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from matheur.errors import InputError, warn
from matheur.methods.base import Method
from matheur.model.doubts import silenced
from matheur.model.fields import Floats, choice, distribution, whole
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios
from matheur.model.tree import Node
from matheur.result import Result
from matheur.solving import solve
from matheur.studies.steps import carries_stock, reweighted, solve_with, uninterrupted

MAX_FUTURES = 2000  # of paths with a scenario at each node, each of which takes a solve

Interval = tuple[float, float]
Foresight = Literal["path", "scenarios"]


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
    problem = _risk_neutral(problem)
    obstacle = _obstacle_to_foresight(problem)
    if foresight is None:
        branches = len(problem.tree.nodes) > len(problem.tree.periods)
        foresight = "path" if branches or obstacle else "scenarios"
    choice(foresight, "foresight", ("path", "scenarios"))
    if foresight == "scenarios" and obstacle:
        raise InputError(f"foresight is 'scenarios', but {obstacle}; use 'path'")

    def solved(some: Problem) -> Result:
        return uninterrupted(solve(some, method))

    if (stochastic := solved(problem)).status in ("infeasible", "unbounded"):
        raise InputError(f"the problem is {stochastic.status}, so nothing can be valued: {stochastic.reason}")
    optimum, sign = _losses(stochastic), problem.sign(problem.objective)
    foreseen = np.sum(
        [weight * _losses(solved(future)) for weight, future in _futures(problem, foresight)], 0
    )
    followed = None
    if (mean := solved(_mean_value_problem(problem)).solution) is not None:
        stage = problem.tree.stage[:, None]
        plan = [np.where(stage <= stages, x[stage[:, 0] - 1], np.nan) for x in (mean.levels, mean.variables)]
        followed = _losses(solve_with(problem, plan[0], plan[1], method))

    def own(losses: Floats) -> Interval:
        low, high = sorted(sign * losses)
        return float(low), float(high)

    return InformationValue(
        None if followed is None else _excess(followed, optimum),
        _excess(optimum, foreseen),
        own(optimum),
        None if followed is None else own(followed),
        own(foreseen),
        foresight,
    )


def _losses(result: Result) -> Floats:
    """The interval that holds the optimum, signed so that lower is better."""
    if result.status in ("infeasible", "unbounded"):
        return np.full(2, np.inf if result.status == "infeasible" else -np.inf)
    sign = result.problem.sign(result.problem.objective)
    low = -np.inf if result.bound is None else sign * result.bound
    return np.array([low, np.inf if result.objective is None else sign * result.objective])


def _excess(worse: Floats, better: Floats) -> Interval:
    """The difference of two intervals, which is known not to be negative."""
    with np.errstate(invalid="ignore"):
        low, high = worse - better[::-1]
    return float(np.fmax(0, low)), math.inf if np.isnan(high) else max(0.0, float(high))


def _risk_neutral(problem: Problem) -> Problem:
    """Without profiles, and with probabilities that sum to 1, as the paths' weights must."""
    if problem.risk:
        message = "VSS and EVPI are those of the problem without its risk profiles"
        warn(message)
    sets = {
        name: reweighted(old, distribution(old.probabilities, f"set {name!r}"))
        for name, old in problem.scenarios.items()
    }
    return problem.replace(tree=replace(problem.tree, probability_tolerance=1e-6), scenarios=sets, risk=())


def _on_path(problem: Problem, nodes: Sequence[Node], sets: Sequence[Scenarios]) -> Problem:
    """The problem on a single path of these nodes, each with its own scenarios."""
    chain = [
        replace(node, parent=nodes[k - 1].name if k else None, probability=1, scenarios=node.name)
        for k, node in enumerate(nodes)
    ]
    scenarios = {node.name: own for node, own in zip(chain, sets, strict=True)}
    with silenced():
        return problem.replace(tree=replace(problem.tree, nodes=chain), scenarios=scenarios)


def _leaves(problem: Problem) -> list[int]:
    tree = problem.tree
    return np.flatnonzero((tree.stage == len(tree.periods)) & (tree.weight > 0)).tolist()


def _obstacle_to_foresight(problem: Problem) -> str:
    tree = problem.tree
    if carries_stock(problem):
        return "a node inherits an expected stock, which has no meaning once the scenarios are known"
    if any(row.expected for row in problem.strategy.constraints):
        return "a row limits an expectation, which has no meaning once the scenarios are known"
    count = sum(
        math.prod(len(problem.scenarios_at(n)) for n in tree.paths[leaf]) for leaf in _leaves(problem)
    )
    return f"that takes more than {MAX_FUTURES:,} solves" if count > MAX_FUTURES else ""


def _futures(problem: Problem, foresight: Foresight) -> Iterator[tuple[float, Problem]]:
    """All that a clairvoyant might learn, as its probability and the problem that is then left."""
    tree = problem.tree
    for leaf in _leaves(problem):
        nodes = [tree.nodes[node] for node in tree.paths[leaf]]
        sets = [problem.scenarios_at(node) for node in tree.paths[leaf]]
        if foresight == "path":
            yield tree.weight[leaf], _on_path(problem, nodes, sets)
            continue
        choices = [
            [(p, reweighted(own, np.ones(1), [s])) for s, p in enumerate(own.probabilities) if p > 0]
            for own in sets
        ]
        for chosen in itertools.product(*choices):
            probabilities, known = zip(*chosen, strict=True)
            yield tree.weight[leaf] * math.prod(probabilities), _on_path(problem, nodes, known)


def _mean_value_problem(problem: Problem) -> Problem:
    """One node for each stage, and one scenario for it, with each parameter at its expectation there."""
    tree, nodes, sets = problem.tree, [], []
    for stage in range(1, len(tree.periods) + 1):
        members = np.flatnonzero(tree.stage == stage).tolist()
        weights, periods = tree.weight[members], np.ones(len(tree.operational_periods(stage)))
        strategic = [tree.nodes[node].parameters for node in members]
        operational = []
        for node, parameters in zip(members, strategic, strict=True):
            own = problem.scenarios_at(node)
            seen = own.seen_from(parameters).items()
            operational.append({k: own.probabilities @ v if np.ndim(v) else v * periods for k, v in seen})
        nodes.append(Node(f"stage {stage}", parameters=_means(strategic, weights)))
        means = _means(operational, weights)
        sets.append(Scenarios({name: mean[None] for name, mean in means.items()}, periods=len(periods)))
    return _on_path(problem, nodes, sets)


def _means(parameters: Sequence[Any], weights: Floats) -> dict[str, Any]:
    """Of the parameters that all nodes have. No coefficient can use the others."""
    names = [name for name in parameters[0] if all(name in own for own in parameters)]
    return {name: weights @ np.array([own[name] for own in parameters]) for name in names}
