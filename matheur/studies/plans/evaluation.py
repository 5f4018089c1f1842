"""Price a given plan, or list where it fails."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from matheur.errors import InputError
from matheur.formats.tables import TableOptions
from matheur.methods.base import Method
from matheur.model.fields import number, unknown
from matheur.model.problem import Problem
from matheur.model.risk import CVaR
from matheur.model.scenarios import Scenarios
from matheur.model.times import with_scenarios_of
from matheur.result import Result
from matheur.saved.plan import PlanSource, read_plan
from matheur.studies.plans.violations import element_violations, row_violations
from matheur.studies.steps import solve_with
from matheur.verification.timeline import variables_held
from matheur.verification.verify import verify
from matheur.verification.violations import Violation


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a plan costs, and where it fails. `evaluate` returns it.

    Parameters
    ----------
    result : Result
        The solve with the plan fixed, so its bound holds for this plan alone. If only risk limits stand in
        the way, it is the solve without them.
    violations : DataFrame
        A row for each breach: node, scenario, period, constraint and amount, and `time` where the
        scenarios have dates.
    open_decisions : int
        How many decisions the plan left to the solver.

    Notes
    -----
    `violations` lists the first of these kinds that occurs. Only with the last is the plan priced.

    1. The elements' rules: bounds, whole units, windows, steps and precedence, up to 100.
    2. The user's constraints, when the plan is operated to break them least in all. Where either of two
       could give way, one is listed.
    3. One conflict between the plan and the bounds of activities.
    4. The risk limits that the best operation without limits breaks.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> problem = mh.Problem(mh.Tree([mh.Node("now")], [1]), [plant])
    >>> evaluation = mh.evaluate(problem, {"now": {"plant": 10}}, mh.Full(n_jobs=1))
    >>> evaluation.feasible, float(evaluation.violations["amount"].max())
    (False, 1.0)
    """

    result: Result
    violations: pd.DataFrame  # node, scenario, period, constraint, amount
    open_decisions: int

    @property
    def feasible(self) -> bool:
        """Whether an operation was found that meets all constraints and risk profiles."""
        return self.result.solution is not None and self.violations.empty

    @property
    def objective(self) -> float | None:
        """The plan's verified value, or None if it could not be priced."""
        return self.result.objective

    @property
    def leans_on(self) -> list[str]:
        """A few sentences on the penalties that the plan pays, and the limits that it reaches."""
        return self.result.leans_on

    def __repr__(self) -> str:
        return "\n".join(
            [*self.leans_on, f"Evaluation({self.result!r}, {len(self.violations)} violation(s))"]
        )

    def confidence_interval(self, level: float = 0.95, *, function: str | None = None) -> tuple[float, float]:
        """Student's interval for the expected value of a function, if each scenario set is a random sample.

        It is an estimate, and fair only on scenarios that played no part in choosing the plan.

        Parameters
        ----------
        level : float, default 0.95
            The confidence.
        function : str, optional
            By default the objective's, without CVaR terms.

        Returns
        -------
        tuple of float
            The low end and the high end.

        Notes
        -----
        The tree is taken as exact. Nodes that share a set err together, so their values are first added
        scenario by scenario. The margins of sets of different sizes or weights are added, which errs on the
        wide side. It is approximate where the sample also steers decisions: an expected stock, a risk limit,
        or a level that the plan left open.
        """
        problem, outcomes = self._priced().problem, self.result.outcomes
        function, level = function or problem.objective, number(level, "level", 0.5, 0.999999)
        if function not in problem.functions:
            raise InputError(unknown("function", function, problem.functions))
        assert outcomes is not None
        # Nodes that share a sample err together, so their values are summed scenario by scenario. That is
        # also sound for separate samples of one size, and right if they were drawn together.
        totals: dict[bytes, Any] = defaultdict(float)
        for node, weight in enumerate(problem.tree.weight):
            seen = outcomes.over_scenarios(problem, function, node)
            if np.count_nonzero(seen.probabilities) > 1:
                totals[seen.probabilities.tobytes()] += weight * seen.values
        if not totals:
            raise InputError("a confidence interval needs a sample, but no node has two possible scenarios")
        margin = 0.0
        for key, values in totals.items():  # margins add, which holds whatever the samples' correlation
            weights = np.frombuffer(key)
            freedom = 1 / (weights @ weights) - 1
            variance = weights**2 @ (values - weights @ values) ** 2 * (freedom + 1) / freedom
            margin += stats.t.ppf((1 + level) / 2, freedom) * np.sqrt(variance)
        mean = problem.tree.weight @ outcomes.by_node[:, problem.functions.index(function)].sum(axis=1)
        return float(mean - margin), float(mean + margin)

    def marginal_values(self) -> pd.DataFrame:
        """Node x element: how much the objective gains from one more unit of capacity in service there.

        The unit is free, and the node's probability and discount are included, so a column's sum is the
        worth of a unit throughout the tree. These are duals, with integer operation relaxed.

        They are taken just past the plan's capacities, so they say little about a whole unit of a binary
        element, and they leave out the effect on strategic rows and precedence. Where two elements are of use
        only together, their joint worth may be credited to either.
        """
        from matheur.studies.plans.marginal import marginal_values

        result = self._priced()
        assert result.solution is not None
        return marginal_values(result.problem, result.solution, result.settings.get("n_jobs"))

    def _priced(self) -> Result:
        if self.result.solution is None:
            raise InputError(
                f"this plan has no price: its status is {self.result.status!r}; see `violations`"
            )
        return self.result


def evaluate(
    problem: Problem,
    plan: PlanSource,
    method: Method | str | None = None,
    *,
    scenarios: Scenarios | pd.DataFrame | Mapping[str, Scenarios | pd.DataFrame] | None = None,
    options: TableOptions | None = None,
) -> Evaluation:
    """Operate a plan at its best in every scenario.

    Parameters
    ----------
    problem : Problem
        What the plan is for.
    plan : Result, path, DataFrame or mapping
        A result or its folder, a table of levels (a DataFrame, or a CSV or Excel file), or a mapping from
        node to element to level. What it leaves out is chosen optimally. A result from another tree is
        refused, unless it holds only today's decisions.
    method : Method or str, optional
        As in `solve`.
    scenarios : Scenarios, DataFrame or mapping, optional
        Fresh scenarios in place of the problem's, or of its sets of these names.
    options : TableOptions, optional
        How a file of levels is read.

    Returns
    -------
    Evaluation

    Notes
    -----
    A wide table has a column `node` and one for each element or variable, like a result's `plan.csv`. A long
    one has the columns `node`, `element` and `level`. A level is all that stands or is being built, and not
    the increase. What the plan leaves open is chosen to the method's gap.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "continuous", 9, values={"cost": 2})
    >>> activities = [mh.Activity("make", requires={"plant": 1}), mh.Activity("buy", values={"cost": 5})]
    >>> meet = mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs="demand")
    >>> demand, exact = mh.Scenarios({"demand": [2, 6]}), mh.Full(gap=0, n_jobs=1)
    >>> tree, operation = mh.Tree([mh.Node("now")], [1]), mh.Operation(activities, [meet])
    >>> problem = mh.Problem(tree, [plant], demand, operation)
    >>> round(mh.evaluate(problem, {"now": {"plant": 4}}, exact).objective, 6)
    13.0
    """
    if isinstance(scenarios, Mapping):
        if strays := [name for name in scenarios if name not in problem.scenarios]:
            raise InputError(*(unknown("scenario set", name, problem.scenarios) for name in strays))
        scenarios = {**problem.scenarios, **scenarios}
    if scenarios is not None:
        problem = with_scenarios_of(problem, scenarios)
    levels, variables = read_plan(plan, problem, options)
    result = solve_with(problem, levels, variables, method)
    found: list[Violation] = []
    if result.status == "infeasible" and not (found := element_violations(problem, levels)):
        terms = [replace(p, limit=None) for p in problem.risk if isinstance(p, CVaR) and p.weight]
        if terms != list(problem.risk):
            free = solve_with(problem.replace(risk=terms), levels, variables, method)
            if free.solution is not None:
                result, found = free, list(verify(problem, free.solution).violations)
        if result.solution is None:
            found = list(row_violations(problem, levels, variables, method))
            found = found or [Violation(result.reason, np.nan)]
    table = pd.DataFrame(
        [(v.node, v.scenario, v.period, v.what, v.amount) for v in found],
        columns=["node", "scenario", "period", "constraint", "amount"],
    )
    if any(v.time for v in found):
        table["time"] = [v.time for v in found]
    unset = np.isnan(levels).sum() + (np.isnan(variables) & variables_held(problem)).sum()
    return Evaluation(result, table.astype({"period": "Int64", "amount": float}), int(unset))
