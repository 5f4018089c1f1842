"""Risk profiles for those who do not know which thresholds to type."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from matheur.errors import InputError
from matheur.model.discounting import undiscounted
from matheur.model.fields import choice, distribution, number, unknown, whole
from matheur.model.problem import Problem
from matheur.model.risk import ECSD, TSD
from matheur.result import Result
from matheur.verification.outcomes import Distribution
from matheur.verification.risk import value_at_risk

Over = Literal["paths", "scenarios"]


def profiles_from(
    reference: Result,
    function: str,
    *,
    cut: float,
    quantile: float = 0.8,
    over: Over | None = None,
    stage: int | None = None,
    node: str | None = None,
) -> list[TSD | ECSD]:
    """Profiles that cut a result's expected excess over one of its own quantiles.

    No outcome may be worse than the result's worst.

    Parameters
    ----------
    reference : Result
        Usually that of the risk-neutral problem.
    function : str
        The function whose outcomes are limited.
    cut : float
        The share of the expected excess to be cut, from 0 to 1.
    quantile : float, default 0.8
        Of the result's outcomes. It becomes the threshold.
    over : {"paths", "scenarios"}, optional
        "paths" gives TSD, and "scenarios" gives ECSD. The default is "paths", unless `node` is given.
    stage : int, optional
        By default the last.
    node : str, optional
        One node, in place of a stage.

    Returns
    -------
    list of TSD or ECSD
        One TSD profile, or an ECSD profile for each node.

    Notes
    -----
    With few outcomes the quantile may be the worst. There is then nothing to cut, which is an error.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 10, values={"cost": 2})
    >>> operation = mh.Operation(
    ...     [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 3, "bought": 1})],
    ...     [mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")],
    ... )
    >>> demand = mh.Scenarios({"demand": [4, 8]})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant], demand, operation)
    >>> neutral = mh.solve(problem, "full")
    >>> profiles = mh.profiles_from(neutral, "bought", cut=0.5, quantile=0.4, over="scenarios")
    >>> round(neutral.objective, 6), round(mh.solve(problem.replace(risk=profiles), "full").objective, 6)
    (14.0, 15.0)
    """
    problem, profiles = reference.problem, []
    cut, quantile = number(cut, "cut", 0, 1), number(quantile, "quantile", 0, 1)
    sign, excess = problem.sign(function), 0.0
    for make in _makers(problem, function, over, stage, node, each_node=True):
        seen = outcomes_at(reference, function, make.keywords.get("stage"), make.keywords.get("node"))
        losses = sign * seen.values
        edge = value_at_risk(losses, seen.probabilities, quantile)
        surplus = np.maximum(losses - edge, 0)
        excess += (expected := float(seen.probabilities @ surplus))
        limits = {"max_surplus": surplus.max(), "max_expected_surplus": (1 - cut) * expected}
        profiles.append(make(threshold=sign * edge, **limits))
    if cut and not excess:
        raise InputError(
            f"no outcome of {function!r} is worse than its quantile {quantile:g}, so there is no excess to "
            "cut; lower the quantile, or take the outcomes of another stage"
        )
    return profiles


def profiles_dominating(
    problem: Problem,
    function: str,
    benchmark: Any,
    probabilities: Any = None,
    *,
    order: Literal[1, 2] = 2,
    over: Over | None = None,
    stage: int | None = None,
    node: str | None = None,
) -> list[TSD | ECSD]:
    """Profiles that hold just if a function's outcomes stochastically dominate a benchmark.

    Parameters
    ----------
    problem : Problem
        The problem that they are for.
    function : str
        The function whose outcomes are limited.
    benchmark : array-like
        The benchmark's values.
    probabilities : array-like, optional
        Of those values, by default equal.
    order : {1, 2}, default 2
        Under second order no risk-averse planner would prefer the benchmark, and under first order none at
        all. First order needs "paths".
    over : {"paths", "scenarios"}, optional
        "paths" gives TSD, and "scenarios" gives ECSD. The default is "paths", unless `node` is given.
    stage : int, optional
        By default the last.
    node : str, optional
        One node, in place of a stage.

    Returns
    -------
    list of TSD or ECSD
        One for each distinct value.

    Notes
    -----
    At every threshold, second order limits the expected surplus to the benchmark's, and first order the
    probability of excess. Each profile of first order adds a 0-1 variable for each node of the stage.
    Summarise a large sample by a few quantiles first.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> profiles = mh.profiles_dominating(problem, "cost", [10, 30], [0.75, 0.25])
    >>> [(profile.threshold, profile.max_expected_surplus) for profile in profiles]
    [(10.0, 5.0), (30.0, 0.0)]
    """
    (make,) = _makers(problem, function, over, stage, node, each_node=False)
    if whole(order, "order", 1, 2) == 1 and make.func is ECSD:
        raise InputError("first-order dominance limits probabilities, which only TSD does; use over='paths'")
    sign = problem.sign(function)
    losses = sign * np.array([number(value, "a benchmark value") for value in np.ravel(benchmark).tolist()])
    if probabilities is None:
        probabilities = np.ones(len(losses)) / max(1, len(losses))
    if not len(losses) or np.shape(probabilities) != losses.shape:
        raise InputError("benchmark: give at least one value, and as many probabilities as values, or none")
    weights = distribution(probabilities, "benchmark")
    losses, weights = losses[weights > 0], weights[weights > 0]
    profiles = []
    for edge in np.unique(losses):
        surplus = np.maximum(losses - edge, 0)
        limits = {"max_surplus": surplus.max(), "max_expected_surplus": weights @ surplus}
        if order == 1:
            limits["max_probability"] = min(1.0, weights @ (surplus > 0))
        profiles.append(make(threshold=sign * edge, **limits))
    return profiles


def outcomes_at(result: Result, function: str, stage: int | None, node: str | None) -> Distribution:
    """A function's outcomes over the scenarios of `node`, or else over the paths to `stage`."""
    problem, outcomes = result.problem, result._outcomes()
    if node is None:
        return outcomes.over_paths(problem, function, stage or 0)
    return outcomes.over_scenarios(problem, function, problem.tree.index[node])


def _makers(
    problem: Problem,
    function: str,
    over: Over | None,
    stage: int | None,
    node: str | None,
    *,
    each_node: bool,
) -> Iterator[partial[Any]]:
    """For each stage or node that the arguments ask for, a profile that lacks only its limits."""
    tree, over = problem.tree, over or ("paths" if node is None else "scenarios")
    choice(over, "over", ("paths", "scenarios"))
    if function not in problem.functions:
        raise InputError(unknown("function", function, problem.functions))
    # A new profile keeps a function undiscounted, even if it replaces the profile that made it so.
    discounted = False if function in undiscounted(problem) else None
    if node is not None:
        if stage is not None or over == "paths":
            raise InputError(f"node {node!r} has scenarios and no paths; give either a node or a stage")
        if node not in tree.index:
            raise InputError(unknown("node", node, tree.index))
        yield partial(ECSD, function, node=node, discounted=discounted)
        return
    stage = len(tree.periods) if stage is None else whole(stage, "stage", 1, len(tree.periods))
    if over == "scenarios" and each_node:
        for n in np.flatnonzero(tree.stage == stage):
            yield partial(ECSD, function, node=tree.names[n], discounted=discounted)
    else:
        yield partial(TSD if over == "paths" else ECSD, function, stage=stage, discounted=discounted)
