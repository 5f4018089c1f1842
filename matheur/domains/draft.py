"""A problem while a model of tables states it: assets become elements, and nodes' budgets become rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matheur.domains.asset_doubts import Candidate, warn_of_lost_salvage, warn_of_missed_stages
from matheur.domains.assets import Asset, check_periods, element_of, times
from matheur.domains.budgets import BUDGET, SPENDING_LIMIT, greatest_outlay, spending_limits, values_at
from matheur.domains.builder import Builder
from matheur.domains.uncertainty import Uncertainty
from matheur.formats.tables import Row
from matheur.model.coefficients import Coefficient, Coefficients, parameters_in
from matheur.model.corrections import remember
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.model.statements import (
    Activity,
    Sense,
    Variable,
)
from matheur.model.tree import Tree


class Draft(Builder):
    def __init__(self, tree: Tree, uncertainty: Uncertainty) -> None:
        super().__init__(tree)
        self.uncertainty = uncertainty
        self.checks["lifetimes"] = True
        self.idle_settings: list[str] = []  # those that were set and have nothing to act on
        self.has_rivals = True  # an asset competes with something, and so can be at a disadvantage
        # The earlier rules that were corrected in it, and the call that made it.
        self.corrected: tuple[list[str], Callable[[], Draft]] | None = None
        self._candidates: list[Candidate] = []
        self._taken: set[tuple[str, str]] = set()

    def asset(
        self, name: str, row: Mapping[str, Any], element: str | None = None, origin: Row | None = None
    ) -> Asset:
        """Add what a row of an asset table describes. Capacity that never changes needs no element.

        Cells that a model has put together name the row that is their `origin`.
        """
        check_periods(row, sum(self.tree.periods))
        availability = times(row["availability"], self.uncertainty.undisrupted(name))
        made = element_of(element or name, row)
        if made.capacity * made.units == 0 and made.retirement is None and not made.upkeep:
            return Asset(None, made.existing, availability)
        self.element(made, unlimited=row["max_new"] == math.inf)
        if made.max_level and isinstance(source := origin or row, Row):
            self._candidates.append(Candidate(name, source, made))
        if isinstance(row, Row):  # its first column says what it is
            self.describe(made, {"technology": next(iter(row)), "place": name})
        return Asset(made, made.existing, availability)

    def unique(self, kind: str, name: str) -> str:
        """The name, with a number after it if it is taken: names that hold commas can join to the same."""
        free, count = name, 1
        while (kind, free) in self._taken:
            count += 1
            free = f"{name} ({count})"
        self._taken.add((kind, free))
        return free

    def activity(
        self, name: str, *, within: Asset | None = None, share: Coefficient = 1.0, **fields: Any
    ) -> str:
        """Add an activity, which takes at most `share` of the capacity of the asset that it is `within`."""
        if within is not None and within.element is not None:
            fields["requires"] = {within.element.name: share}
        elif within is not None:
            fields["upper"] = times(within.existing, share)
        fields["values"] = {f: value for f, value in fields.get("values", {}).items() if value != 0}
        self.activities.append(Activity(self.unique("activity", name), **fields))
        return self.activities[-1].name

    def row(self, name: str, activities: Coefficients, sense: Sense, rhs: Coefficient, **terms: Any) -> None:
        self.constraint(self.unique("row", name), sense, rhs, activities=activities, **terms)

    def limit(self, name: str, activities: Coefficients, asset: Asset, share: Coefficient) -> None:
        """Keep a sum of activities at or below `share` times an asset's capacity."""
        if asset.element is None:
            self.row(name, activities, "<=", times(asset.existing, share))
        else:
            self.row(name, activities, "<=", 0.0, capacity={asset.element.name: times(-1.0, share)})

    def stock_share(self) -> Coefficient:
        """The share of an inherited stock that one period gets: a tree stage spreads it over all of them."""
        tree = self.tree
        shares = (1 / tree.periods[e - 1] if e == tree.graph_stages + 1 else 1.0 for e in tree.stage)
        return self.derive("stock share", shares)

    def at_nodes(self, value: Coefficient) -> list[float]:
        return values_at(self.tree, value)

    def rests_on(self, rule: str, *values: Coefficient) -> None:
        """Note that a strategic row's numbers were worked out from the parameters in these values."""
        if names := list(dict.fromkeys(name for value in values for name in parameters_in(value))):
            self.notes.setdefault("derived", {})[rule] = names

    def problem(self, name: str, description: str, risk: Sequence[RiskProfile]) -> Problem:
        warn_of_missed_stages(self._candidates, self.tree)
        if self.has_rivals:
            warn_of_lost_salvage(self._candidates, self.tree)
        if any(BUDGET in node.parameters for node in self.tree.nodes):
            self._add_budget()
        if description:
            self.notes["description"] = description
        # The formulation's own, which would mean nothing to a planner in a summary.
        self.notes["auxiliary"] = {
            "parameters": [*self.derived[0]],
            "variables": [v.name for v in self.variables],
        }
        sets = self.uncertainty.sets_for(self.tree)
        if times := self.uncertainty.times:
            self.notes["times"] = {
                "steps": self.uncertainty.steps,
                "sets": {key: times[own] for key, own in sets},
            }
        problem = self.build(name, sets, risk)
        if self.corrected:
            (rules, again), profiles = self.corrected, problem.risk
            remember(problem, rules, lambda: again().problem(name, description, profiles))
        return problem

    def _add_budget(self) -> None:
        increase = {e.name: e.values["investment"] for e in self.elements if "investment" in e.values}
        charges = {}
        for element in (e for e in self.elements if e.fixed_charge):
            # Strategic rows cannot see an element's own indicator of an increase.
            expands = f"expands[{element.name}]"
            charges[expands] = element.fixed_charge["investment"]
            self.variables.append(Variable(expands, integer=True, upper=1))
            self.rule(
                expands, "<=", 0, increase={element.name: 1}, variables={expands: -element.max_increase}
            )
        if not increase and not charges:
            return
        outlay = greatest_outlay(self.elements, increase, charges)
        limit = self.derive(SPENDING_LIMIT, spending_limits(self.tree, outlay))
        self.rule(BUDGET, "<=", limit, increase=increase, variables=charges)
        is_partial = any(BUDGET not in node.parameters for node in self.tree.nodes)
        self.rests_on(BUDGET, BUDGET, outlay if is_partial else 0.0)
