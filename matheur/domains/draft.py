"""A problem while a model states it: assets become elements, and nodes' budgets become rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from matheur.domains.assets import Asset, check_periods, element_of, times
from matheur.domains.budgets import BUDGET, SPENDING_LIMIT, greatest_outlay, spending_limits, values_at
from matheur.domains.uncertainty import Uncertainty
from matheur.formats.tables import Row
from matheur.model.coefficients import Coefficient, Coefficients, parameters_in
from matheur.model.elements import Element
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.model.statements import (
    Activity,
    Operation,
    OperationalConstraint,
    Sense,
    StrategicConstraint,
    Strategy,
    Variable,
)
from matheur.model.tree import Tree


class Draft:
    def __init__(self, tree: Tree, uncertainty: Uncertainty) -> None:
        self.tree, self.uncertainty = tree, uncertainty
        self.elements: list[Element] = []
        self.variables: list[Variable] = []
        self.rules: list[StrategicConstraint] = []
        self.activities: list[Activity] = []
        self.constraints: list[OperationalConstraint] = []
        self.metadata: dict[str, Any] = {}
        self.checks: dict[str, Any] = {"lifetimes": True}  # for verification/doubts.py
        self.idle_settings: list[str] = []  # those that were set and have nothing to act on
        self._taken: set[tuple[str, str]] = set()
        self.derived: list[dict[str, float]] = [{} for _ in tree.nodes]  # further parameters of each node

    def asset(self, name: str, row: Mapping[str, Any], element: str | None = None) -> Asset:
        """Add what a row of an asset table describes. Capacity that never changes needs no element."""
        check_periods(row, sum(self.tree.periods))
        availability = times(row["availability"], self.uncertainty.undisrupted(name))
        made = element_of(element or name, row)
        if made.capacity * made.units == 0 and made.retirement is None and not made.upkeep:
            return Asset(None, made.existing, availability)
        self.elements.append(made)
        if row["max_new"] == math.inf:
            self.checks.setdefault("unlimited", []).append(made.name)
        if isinstance(row, Row):
            self.describe(made, technology=next(iter(row)), place=name)  # the first column says what it is
        return Asset(made, made.existing, availability)

    def describe(self, element: Element, **facts: str | None) -> None:
        """Note what summaries group an element by: its `technology`, `place` and `measure`."""
        self.metadata.setdefault("elements", {})[element.name] = {k: v for k, v in facts.items() if v}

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
        name = self.unique("row", name)
        self.constraints.append(
            OperationalConstraint(name=name, activities=activities, sense=sense, rhs=rhs, **terms)
        )

    def limit(self, name: str, activities: Coefficients, asset: Asset, share: Coefficient) -> None:
        """Keep a sum of activities at or below `share` times an asset's capacity."""
        if asset.element is None:
            self.row(name, activities, "<=", times(asset.existing, share))
        else:
            self.row(name, activities, "<=", 0.0, capacity={asset.element.name: times(-1.0, share)})

    def rule(self, name: str, sense: Sense, rhs: Coefficient, **terms: Any) -> None:
        self.rules.append(StrategicConstraint(name=name, sense=sense, rhs=rhs, **terms))

    def derive(self, name: str, values: Iterable[float]) -> Coefficient:
        """A coefficient with a value for each node: a new parameter, unless all are the same."""
        listed = [float(value) for value in values]
        if len(set(listed)) == 1:
            return listed[0]
        for parameters, value in zip(self.derived, listed, strict=True):
            parameters[name] = value
        return name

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
            self.metadata.setdefault("derived", {})[rule] = names

    def problem(self, name: str, description: str, risk: Sequence[RiskProfile]) -> Problem:
        if any(BUDGET in node.parameters for node in self.tree.nodes):
            self._add_budget()
        sets = self.uncertainty.sets_for(self.tree)
        nodes = [
            replace(node, parameters={**node.parameters, **derived}, scenarios=sets[stage - 1][0])
            for node, derived, stage in zip(self.tree.nodes, self.derived, self.tree.stage, strict=True)
        ]
        described = {"description": description} if description else {}
        # The formulation's own, which would mean nothing to a planner in a summary.
        auxiliary = {"parameters": list(self.derived[0]), "variables": [v.name for v in self.variables]}
        return Problem(
            replace(self.tree, nodes=nodes),
            self.elements,
            dict(sets),
            Operation(self.activities, self.constraints),
            strategy=Strategy(self.rules, self.variables),
            risk=risk,
            name=name,
            metadata={**described, **self.metadata, "checks": self.checks, "auxiliary": auxiliary},
        )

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
