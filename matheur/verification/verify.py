"""Check a solution against the problem as the user stated it.

Nothing here is shared with the code that builds models for the methods, so a fault there shows here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from matheur.errors import InputError
from matheur.model.corrections import earlier_rules
from matheur.model.fields import Floats
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.model.stand_ins import with_room
from matheur.verification.operation_checks import OperationCheck
from matheur.verification.outcomes import Outcomes
from matheur.verification.plan_checks import Stage, check_elements
from matheur.verification.risk import objective_terms, profile_figures
from matheur.verification.rows import TOLERANCE
from matheur.verification.timeline import Timeline, variables_held, variables_seen
from matheur.verification.violations import Findings, Violation

LARGEST = 1e100  # a value beyond it stands for infinity
NEGLIGIBLE = 1e-6  # of the objective's floor as a row: an optimum can be far below its typical terms


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The verdict on a solution. `verify` returns it, and it is true if nothing is violated.

    Attributes
    ----------
    violations : tuple of Violation
        Up to a hundred of them.
    count : int
        The number of all.
    objective : float
        Recomputed from the solution, with CVaR terms. NaN if values are missing.
    outcomes : Outcomes or None
        Internal: the arrays behind a result's `costs` and `risk`. Their layout may change.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> verdict = mh.verify(problem, mh.solve(problem), objective=-4)
    >>> verdict.ok, verdict.count, verdict.objective
    (False, 1, -3.0)
    """

    violations: tuple[Violation, ...]
    count: int
    objective: float
    outcomes: Outcomes | None

    @property
    def ok(self) -> bool:
        return self.count == 0

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Verification({self.count} violation(s), objective={self.objective:.10g})"

    def __str__(self) -> str:
        if self.ok:
            return f"Verified on every scenario. The objective is {self.objective:.10g}."
        rest = self.count - len(self.violations)
        lines = [*map(str, self.violations), *([f"and {rest} more"] if rest else [])]
        return "\n  ".join([f"{self.count} violation(s):", *lines])


class Solved(Protocol):
    """A `Result`, which this package must not import."""

    @property
    def solution(self) -> Solution | None: ...

    @property
    def objective(self) -> float | None: ...


@np.errstate(all="ignore")  # what overflows is reported as a violation
def verify(problem: Problem, solution: Solution | Solved, objective: float | None = None) -> Verification:
    """Check a plan and its operation on every scenario, against the problem as it was stated.

    It cannot check a bound, which rests on the method's proof.

    Parameters
    ----------
    problem : Problem
        What the plan is for.
    solution : Solution or Result
        A `Result` stands for its solution, and by default for its objective too. If it was solved under an
        earlier rule, that objective is checked by that rule, and the one returned is by today's.
    objective : float, optional
        The value that the solution is said to have.

    Returns
    -------
    Verification

    Notes
    -----
    A row, a bound, a threshold and the objective may each be missed by 1e-6 of their largest term or
    typical size, and a whole number by 1e-6. Only the surplus beyond that counts towards a risk profile's
    limits, since optima often sit exactly on a threshold.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([1]), [plant])
    >>> print(mh.verify(problem, mh.solve(problem)))
    Verified on every scenario. The objective is -3.
    """
    if not isinstance(solution, Solution):
        if not isinstance(held := getattr(solution, "solution", None), Solution):
            raise InputError(
                "there is no solution to verify; give a result that has a plan, or its `solution`"
            )
        own = getattr(solution, "problem", problem)
        if objective is None and earlier_rules(own) and not earlier_rules(problem):
            # Its objective is claimed under the rule by which it was solved. Its plan must suit both.
            claimed = verify(own, held, solution.objective)
            return verify(problem, held) if claimed.ok else claimed
        return verify(problem, held, solution.objective if objective is None else objective)
    if solution.operation is None:
        raise InputError("the solution's operation was not stored; solve again with its plan fixed")
    problem, findings = with_room(problem, solution.levels), Findings()
    outcomes = _check_decisions(problem, solution, solution.operation, findings)
    if outcomes is None:
        return Verification(tuple(findings.kept), findings.count, np.nan, None)
    _check_risk(problem, outcomes, findings)

    weight = problem.tree.weight
    value = float(weight @ outcomes.by_node[:, 0].sum(axis=1))  # (2)
    value += sum(float(weight[term.node]) * term.value for term in objective_terms(problem, outcomes))
    floor = NEGLIGIBLE * magnitudes(problem).prices[problem.objective].floor
    tolerance = TOLERANCE * max(floor, abs(value), (weight * outcomes.node_terms[:, 0]).max())
    if not np.isfinite(outcomes.by_node).all():
        findings.add(Violation("a function's value overflows; state the problem in larger units", np.nan))
    elif objective is not None and not abs(objective - value) <= tolerance:
        claim = f"the claim of an objective of {objective:.10g}, where the solution gives {value:.10g},"
        findings.add(Violation(claim, abs(objective - value) if np.isfinite(objective) else np.inf))
    return Verification(tuple(findings.kept), findings.count, value, outcomes)


def _check_decisions(
    problem: Problem, solution: Solution, operation: Sequence[Floats], findings: Findings
) -> Outcomes | None:
    tree, held = problem.tree, variables_held(problem)
    levels, variables = (np.asarray(x, dtype=float) for x in (solution.levels, solution.variables))
    if variables.shape == held.shape:
        variables = np.where(held, variables, 0.0)
    elements = [element.name for element in problem.elements]
    fault = _malformed(levels, "element", elements, {"node": tree.names})
    fault = fault or _malformed(variables, "variable", problem.variable_names, {"node": tree.names})
    if not fault and len(operation) != len(tree.nodes):
        fault = Violation(f"the operation covers {len(operation)} nodes of {len(tree.nodes)}", np.nan)
    if fault:
        findings.add(fault)
        return None

    timeline, variables = Timeline(problem, levels), variables_seen(problem, variables)
    outcomes = Outcomes.zeros(problem)
    check_elements(timeline, findings)

    check = OperationCheck(timeline, variables, outcomes, findings)
    activities = [activity.name for activity in problem.operation.activities]
    for node, name in enumerate(tree.names):
        values = np.asarray(operation[node], dtype=float)
        axes = {
            "scenario": problem.scenarios_at(node).labels,
            "period": tree.operational_periods(tree.stage[node]),
        }
        if fault := _malformed(values, "activity", activities, axes, node=name):
            findings.add(fault)
            return None
        check.visit(node, values)
    for number in range(1, len(tree.periods) + 1):  # after operation, whose expectations rows may limit
        stage = Stage(timeline, variables, number)
        stage.check(findings, outcomes)
        stage.value(outcomes)
    return outcomes


def _malformed(
    values: Floats, kind: str, names: Sequence[str], axes: Mapping[str, Sequence[Any]], **where: Any
) -> Violation | None:
    """A wrong shape, or the first value that is no usable number. The last axis runs over `names`."""
    shape = (*map(len, axes.values()), len(names))
    if values.shape != shape:
        layout = " x ".join([*axes, kind])
        return Violation(f"the {kind} values have shape {values.shape}; {layout} is {shape}", np.nan, **where)
    if values.min(initial=0) > -LARGEST and values.max(initial=0) < LARGEST:
        return None
    *place, column = position = np.argwhere(~(np.abs(values) < LARGEST))[0]
    where |= {axis: labels[k] for (axis, labels), k in zip(axes.items(), place, strict=True)}
    what = f"{kind} {names[column]!r} is {values[tuple(position)]:g}; it must be a number of ordinary size"
    return Violation(what, np.nan, **where)


def _check_risk(problem: Problem, outcomes: Outcomes, findings: Findings) -> None:
    """(13)-(18), and limits on CVaR."""
    for figure in profile_figures(problem, outcomes):
        if figure.met or figure.limit is None:
            continue
        node, scenario = figure.node, None
        if figure.worst is not None and node is None:
            node = problem.nodes_of(figure.profile)[figure.worst]
        elif figure.worst is not None and node is not None:
            scenario = problem.scenarios_at(node).labels[figure.worst]
        what = f"the limit of {figure.limit:g} on the {figure.name} of {figure.profile.label}"
        name = None if node is None else problem.tree.names[node]
        findings.add(Violation(what, abs(figure.value - figure.limit), name, scenario))
