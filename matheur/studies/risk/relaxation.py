"""The least change to risk profiles that cannot be met."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from matheur.errors import InputError, SolverError
from matheur.methods.base import Method
from matheur.methods.registry import method_named
from matheur.model.discounting import undiscounted
from matheur.model.elements import VALUE_FIELDS
from matheur.model.problem import Problem
from matheur.model.risk import CVaR, RiskProfile, over_paths
from matheur.model.statements import Activity, Operation, OperationalConstraint, Strategy, Variable
from matheur.program.compile import compile_problem
from matheur.result import Result
from matheur.solving import Decisions, solve
from matheur.studies.steps import uninterrupted
from matheur.verification.timeline import period_weights

_LOOSENESS = "looseness"  # the objective: 1, plus each shift over the size of its threshold
ROOM = 1e-5  # the least that is added to a shift, over that size, since solvers need some interior


@dataclass(frozen=True, eq=False)
class Relaxation:
    """What `relax_profiles` found.

    Attributes
    ----------
    problem : Problem
        With profiles that can be met.
    table : DataFrame
        Each threshold, as stated and as relaxed.
    total : float
        The sum of the shifts, each over the size of its threshold.
    least : float
        No total below this can be met.
    plan : mapping
        Levels that meet the relaxed profiles, whatever they cost. They are a good `start`.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> wish = mh.TSD("cost", stage=1, threshold=-4, max_surplus=0)
    >>> relaxed = mh.relax_profiles(problem.replace(risk=wish), "full")
    >>> mh.solve(relaxed.problem, "full", start=relaxed.plan).status
    'solved'
    """

    problem: Problem
    table: pd.DataFrame
    total: float
    least: float
    plan: Decisions


def relax_profiles(problem: Problem, method: Method | str | None = None) -> Relaxation:
    """Shift the thresholds of TSD and ECSD and the limits of CVaR as little as lets all be met.

    Parameters
    ----------
    problem : Problem
        It must be feasible without its profiles.
    method : Method or str, optional
        By default fix-and-lazy. Its gap is about how far `total` may be from the least.

    Returns
    -------
    Relaxation

    Notes
    -----
    A profile on a whole stage gets one shift for all its nodes. The search takes several times as long as an
    ordinary solve. With a time limit, it gives the best relaxation found by then.

    Examples
    --------
    No plan costs less than -3, so a threshold of -4 must move.

    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> wish = mh.TSD("cost", stage=1, threshold=-4, max_surplus=0)
    >>> mh.relax_profiles(problem.replace(risk=wish), "full").table["relaxed"].round(1).tolist()
    [-3.0]
    """
    method = method if isinstance(method, Method) else method_named(method or "fix-and-lazy")
    limited = {k: profile for k, profile in enumerate(problem.risk) if _edge(profile) is not None}
    if not limited:
        raise InputError("the problem has no risk profile with a limit, so there is nothing to relax")
    elastic, units = _elastic(problem, limited)
    result = uninterrupted(solve(elastic, method))
    if result.status == "infeasible":
        raise InputError(f"the problem is infeasible without its risk profiles too: {result.reason}")
    if result.solution is None:
        raise SolverError(f"no relaxation was found: {result.reason}")
    sizes = np.array([_size(profile) for profile in limited.values()])
    shares = result.solution.variables[0, -len(limited) :] * units / sizes
    least = max(0.0, (result.bound or 0) - 1)
    if least < ROOM and shares.any() and _can_be_met(problem, method, result):
        shares[:] = 0
    shares = np.where(shares > 1e-9, shares + max(ROOM, method.gap / 10), 0)

    profiles, rows = list(problem.risk), []
    for (k, profile), shift in zip(limited.items(), shares * sizes, strict=True):
        profiles[k] = _with_edge(profile, _edge(profile) + problem.sign(profile.function) * shift)
        rows.append((profile.label, _edge(profile), _edge(profiles[k]), shift))
    table = pd.DataFrame(rows, columns=["profile", "stated", "relaxed", "shift"])
    total = float(shares.sum())
    return Relaxation(
        problem.replace(risk=profiles), table, total, min(least, total), result.plan.to_dict("index")
    )


def _can_be_met(problem: Problem, method: Method, start: Result) -> bool:
    return uninterrupted(solve(problem, replace(method, gap=0.99), start=start)).solution is not None


def _edge(profile: RiskProfile) -> Any:
    return profile.limit if isinstance(profile, CVaR) else profile.threshold


def _with_edge(profile: RiskProfile, edge: float, **changes: Any) -> RiskProfile:
    changes["limit" if isinstance(profile, CVaR) else "threshold"] = edge
    return replace(profile, **changes)


def _size(profile: RiskProfile) -> float:
    return abs(_edge(profile)) or getattr(profile, "max_surplus", 0) or 1.0


def _elastic(problem: Problem, limited: dict[int, RiskProfile]) -> tuple[Problem, list[float]]:
    """The problem of the least shifts, whose last variables they are, and the unit of each.

    Each profile gets its own copy of its function, less its shift. That is an ordinary problem, so any
    method solves it and the verifier checks it.
    """
    copies = {f"{profile.function} (profile {k + 1})": profile for k, profile in limited.items()}

    in_rows = {function for row in problem.strategy.constraints for function in row.expected}

    def copied(item: Any, keys: tuple[str, ...] = ("values",)) -> Any:
        changes = {
            key: {
                name: (problem.sign(p.function), getattr(item, key)[p.function])
                for name, p in copies.items()
                if p.function in getattr(item, key)
            }
            | {function: value for function, value in getattr(item, key).items() if function in in_rows}
            for key in keys
        }
        return replace(item, **changes)

    tree, rows = problem.tree, list(problem.operation.constraints)
    elements = [copied(element, VALUE_FIELDS) for element in problem.elements]
    activities = [copied(activity) for activity in problem.operation.activities]
    variables = [copied(variable) for variable in problem.strategy.variables]
    one = Variable(_LOOSENESS, lower=1, upper=1, values={_LOOSENESS: 1 / tree.discount[0]}, stages=[1])
    plain = problem.replace(
        elements=elements,
        operation=Operation(activities, rows),
        strategy=Strategy(problem.strategy.constraints, variables := [*variables, one]),
        risk=(),
        objective=_LOOSENESS,
        sense="minimize",
    )
    # A shift counts in units of its function's typical coefficient, which keeps the arrays well scaled.
    typical = {
        function: 10 * compile_problem(plain.replace(objective=name)).scale
        for function, name in {profile.function: name for name, profile in copies.items()}.items()
    }
    # An activity's value counts this many times in a scenario of the node.
    counts = {True: _LOOSENESS, False: f"undiscounted {_LOOSENESS}"}
    nodes = [
        replace(
            node,
            parameters={
                **node.parameters,
                **{name: 1 / period_weights(problem, stage, d).sum() for d, name in counts.items()},
            },
        )
        for node, stage in zip(tree.nodes, tree.stage, strict=True)
    ]
    profiles = []
    for name, profile in copies.items():
        shift, unit = f"shift of {name}", typical[profile.function]
        values = {_LOOSENESS: unit / _size(profile) / tree.discount[0]}
        discounted = profile.function not in undiscounted(problem)
        if over_paths(profile):
            values[name] = -unit / (tree.discount[0] if discounted else 1)
        else:
            activities.append(Activity(shift, values={name: -unit}))
            terms: dict[str, Any] = {"activities": {shift: -1}, "variables": {shift: counts[discounted]}}
            rows.append(OperationalConstraint(**terms, sense="==", rhs=0))
        variables.append(Variable(shift, values=values, stages=[1]))
        changes = {"weight": 0} if isinstance(profile, CVaR) else {}
        edge = problem.sign(profile.function) * _edge(profile)
        profiles.append(_with_edge(profile, edge, function=name, discounted=discounted, **changes))
    elastic = plain.replace(
        tree=replace(tree, nodes=nodes),
        operation=Operation(activities, rows),
        strategy=Strategy(problem.strategy.constraints, variables),
        risk=profiles,
    )
    return elastic, [typical[profile.function] for profile in copies.values()]
