"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from matheur.errors import InputError, warn
from matheur.model.fields import Floats, Ints, assign, number
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.presentation import summary, tables
from matheur.presentation.decisions import Decisions
from matheur.presentation.reliance import leans_on
from matheur.presentation.totals import Totals
from matheur.runtime.progress import Iteration, relative_gap
from matheur.runtime.statistics import Statistic
from matheur.verification.outcomes import Outcomes
from matheur.verification.verify import verify

FIXED = "fixed_decisions"  # a setting of a result whose bound holds only with those decisions
UNPROVED = "operation_not_proved_best"  # a setting of such a result

Status = Literal["solved", "stopped", "no-plan", "infeasible", "unbounded"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A verified plan with a proved bound, or the reason why there is none.

    `solve` and `read_result` make it. Each table is built when it is asked for, so changing one does not
    change the result.

    Attributes
    ----------
    status : {"solved", "stopped", "no-plan", "infeasible", "unbounded"}
        "solved" has proved the gap that was asked for. "stopped" has a plan, and has not.
    reason : str
        Why the solve ended short of its gap, or why there is no plan.
    objective : float or None
        The plan's value on all scenarios, as the verifier finds it.
    bound : float or None
        No plan is better than this.
    seconds : float
        The wall time.
    problem : Problem
        What was solved.
    method : str
        The method's name.
    settings : mapping
        The method's settings.
    solution : Solution or None
        The plan and its operation, as arrays.
    iterations : sequence of Iteration
        The rows of `history`.
    cluster_labels : mapping
        For each node's name, each scenario's last cluster.
    contributions : sequence
        The rows of `statistics`.

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant])
    >>> result = mh.solve(problem, "full")
    >>> result.status, result.objective, result.gap
    ('solved', -3.0, 0.0)
    >>> result.plan["plant"].tolist()
    [1.0]
    """

    problem: Problem
    method: str
    settings: Mapping[str, Any]
    status: Status
    objective: float | None
    bound: float | None
    seconds: float
    solution: Solution | None
    iterations: Sequence[Iteration] = ()
    cluster_labels: Mapping[str, Ints] = field(default_factory=dict)
    reason: str = ""
    outcomes: Outcomes | None = None  # the functions' values; computed on first use if not given
    contributions: Sequence[Statistic] = ()

    @property
    def gap(self) -> float | None:
        """`abs(objective - bound) / max(abs(objective), 1e-10)`, or None without both."""
        return relative_gap(self.objective, self.bound)

    @property
    def plan(self) -> pd.DataFrame:
        """Node x element: the level, which is a number of units or a capacity."""
        return tables.plan_table(self.problem, self._solution().levels)

    @property
    def builds(self) -> pd.DataFrame:
        """A row for each increase: what to build at which node, when it starts and when it is in service.

        The columns are `node`, `stage`, `probability`, `element`, `increase`, the `capacity` that it adds,
        the `level` after it, and the periods of its `start` and of entry `in_service`.
        """
        return tables.build_table(self.problem, self._solution().levels)

    @property
    def variables(self) -> pd.DataFrame:
        """Node x strategic variable, and NaN where the node lacks the variable."""
        return tables.variable_table(self.problem, self._solution().variables)

    @property
    def totals(self) -> pd.DataFrame:
        """Each function's `expected` total over the horizon, its `unit`, and whether it is `discounted`.

        Money is discounted. Physical amounts, such as emissions, are not: they are the functions that
        `metadata["quantities"]` lists, and those that the problem limits undiscounted. No CVaR term is
        included. The index is `function`.
        """
        return self._totals().table()

    @property
    def leans_on(self) -> list[str]:
        """A few sentences on the penalties that the plan pays, and the limits that it reaches."""
        return list(self._leans_on)

    @cached_property
    def _leans_on(self) -> list[str]:
        """It takes a pass over the whole operation, and the summary and the report both ask."""
        if self.solution is None:
            return []
        return leans_on(self.problem, self.solution, self._outcomes() if self._is_valued() else None)

    @property
    def costs(self) -> pd.DataFrame:
        """The discounted `value` of each node, function and part, and its `expected` share.

        The expected shares of the objective's function, CVaR terms included, sum to the objective.
        Physical amounts are discounted here too, unless a limit takes them undiscounted: see `totals`.

        The columns are `node`, `stage`, `probability`, `function`, `part`, `value` and `expected`. The parts
        are investment, fixed charge, upkeep, salvage, operation and CVaR terms.
        """
        return tables.cost_table(self.problem, self._outcomes())

    @property
    def risk(self) -> pd.DataFrame:
        """Mean, deviation, worst case, and VaR and CVaR at 95%, for each function and stage.

        They are taken `over` the paths to the stage's nodes, and over the scenarios of all its nodes. They
        are discounted as `costs` are, which is how the limits on risk see them.

        The columns are `mean`, `deviation`, `worst`, `level`, `VaR` and `CVaR`. VaR is the least value that
        is exceeded with a probability of at most 1 - level. `worst` leaves out outcomes of probability 0.
        """
        return self.risk_at(0.95)

    def risk_at(self, level: float) -> pd.DataFrame:
        """The table `risk`, with VaR and CVaR at another level.

        Parameters
        ----------
        level : float
            From 0 to 0.9999. At 0.99, CVaR is the mean of the worst 1%.

        Returns
        -------
        DataFrame
        """
        return tables.risk_table(self.problem, self._outcomes(), number(level, "level", 0, 0.9999))

    @property
    def profiles(self) -> pd.DataFrame:
        """Each figure of each risk profile, beside its limit.

        The columns are `profile`, `node`, `threshold`, `level`, `figure` (probability, expected surplus,
        largest surplus or CVaR), `value`, `limit`, `met`, and whether the profile counts `discounted` values.
        """
        return tables.profile_table(self.problem, self._outcomes())

    @property
    def clusters(self) -> pd.DataFrame:
        """The cluster that each scenario of each node ended in. Empty for a method that does not cluster."""
        return tables.cluster_table(self.problem, self.cluster_labels)

    @property
    def history(self) -> pd.DataFrame:
        """The best objective, bound and gap after each iteration, and what the method did in it."""
        table = pd.DataFrame(map(astuple, self.iterations), columns=[f.name for f in fields(Iteration)])
        return table.astype(dict.fromkeys(("objective", "bound", "gap"), float))

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each strategy, separator and heuristic that ran. Empty for a method that has none.

        The columns are its `kind`, its `turns`, its counted `work` and its `seconds`, the better `plans` that
        it found, and the `gap_closed` in its turns, counted from a gap of 1. `gave_plan` and `gave_bound`
        mark whose are the result's. A strategy's figures leave out those of the plug-ins that it called.
        """
        columns = [f.name for f in fields(Statistic)]
        return pd.DataFrame(map(astuple, self.contributions), columns=columns).set_index("name")

    def operation(self, node: str, scenario: object = None) -> pd.DataFrame:
        """The activities at a node.

        Parameters
        ----------
        node : str
            The node's name.
        scenario : optional
            The label of one scenario. By default all are given.

        Returns
        -------
        DataFrame
            A column for each activity, by scenario and period, or by period for one scenario.
        """
        return tables.operation_table(self.problem, self._operation(), node, scenario)

    def tables(self) -> dict[str, pd.DataFrame]:
        """All the tables that this result can give, by name. The operation is not among them."""
        names = ["plan", "builds", "variables"] if self.solution is not None else []
        if self._is_valued():
            names += ["totals", "costs", "risk", "profiles"]
        return {name: getattr(self, name) for name in [*names, "clusters", "history"]}

    def summary(self) -> str:
        """The verdict, what to build where and when, the expected values and the risk, as text."""
        return summary.as_text(*self._overview())

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write `result.json`, the tables and the operation. `read_result` reads them back.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier result in it is replaced.

        Returns
        -------
        Path
            The folder.

        Notes
        -----
        The new result is written in full before anything is replaced, so a full disk leaves the earlier one
        as it was. After a kill the folder holds one of the two: some CSV files may be missing, but none
        belongs to the other. Files that are not the earlier result's stay. If one has a table's name, a
        warning says that the table was not saved.
        """
        from matheur.saved.writing import write_result

        return write_result(self, folder)

    def __repr__(self) -> str:
        figures = {
            "objective": (self.objective, ".7g"),
            "bound": (self.bound, ".7g"),
            "gap": (self.gap, ".2%"),
        }
        known = [f"{name}={value:{style}}" for name, (value, style) in figures.items() if value is not None]
        return f"Result({', '.join([self.status, *known, f'{self.seconds:.1f} s'])})"

    def _repr_html_(self) -> str:
        return summary.as_html(*self._overview())

    def _overview(self) -> tuple[str, dict[str, str], dict[str, pd.DataFrame]]:
        title = f"{self.problem.name}: {self.status} ({self.method}, {self.seconds:.1f} s)"
        facts = summary.facts(self.problem, self.objective, self.bound, self.gap, self.reason)
        if self.bound is not None and self.settings.get(FIXED):
            facts["Bound"] += " among plans with the given decisions"
        if self.settings.get(UNPROVED):
            facts["Operation"] = "verified, but not proved to be the best for this plan"
        first = {"Leans on": " ".join(sentences)} if (sentences := self.leans_on) else {}
        return title, first | facts, self._sections()

    def _sections(self) -> dict[str, pd.DataFrame]:
        if self.solution is None:
            return {}
        decisions = Decisions(self.problem, self.solution.levels)
        return summary.sections(decisions, self.variables, self._totals() if self._is_valued() else None)

    def _is_valued(self) -> bool:
        return self.solution is not None and (
            self.outcomes is not None or self.solution.operation is not None
        )

    def _solution(self) -> Solution:
        if self.solution is None:
            raise InputError(f"this result has no plan: its status is {self.status!r}. {self.reason}".strip())
        return self.solution

    def _operation(self) -> Sequence[Floats]:
        if (operation := self._solution().operation) is None:
            raise InputError(
                "this result was saved without its operation; solve again, with `start=` this result, and "
                "raise MATHEUR_MAX_SAVED_OPERATION to keep the operation when saving"
            )
        return operation

    def _totals(self) -> Totals:
        return Totals(self.problem, self._solution().levels, self._outcomes())

    def _outcomes(self) -> Outcomes:
        if self.outcomes is not None:
            return self.outcomes
        self._operation()
        verification = verify(self.problem, self._solution(), self.objective)
        if verification.outcomes is None:
            raise InputError(f"this result cannot be valued: {verification}")
        if not verification.ok:
            warn(f"this result fails verification: {verification}")
        assign(self, outcomes=verification.outcomes)
        return verification.outcomes
