"""What the ready models have in common: tables and settings in, a `Problem` out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from matheur.domains.budgets import BUDGET
from matheur.domains.draft import Draft
from matheur.domains.time_units import warn_of_time_units
from matheur.domains.understood import understood, warn_of_growth_rates, warn_of_idle_parameters
from matheur.errors import InputError
from matheur.formats.tables import Schema, Source, Table, TableOptions, Tables, read_tables
from matheur.formats.tables.parameters import values_in
from matheur.model.corrections import noting
from matheur.model.fields import unknown
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.model.tree import Tree


@dataclass(frozen=True)
class Domain:
    """A model's tables, the dataclass of its settings, and the function that states it."""

    name: str
    schemas: Sequence[Schema]
    settings: type
    state: Callable[[Tree, Mapping[str, Table], Any], Draft]
    capacity: str = "amount"  # what a capacity measures: "power", or an "amount" of anything

    def settings_from(self, given: Mapping[str, Any]) -> Any:
        known = [field.name for field in fields(self.settings)]
        if faults := [unknown("setting", name, known) for name in given if name not in known]:
            raise InputError(*faults)
        return self.settings(**given)

    def problem(
        self,
        tree: Tree,
        tables: Mapping[str, Source],
        *,
        risk: Sequence[RiskProfile] = (),
        name: str | None = None,
        description: str = "",
        options: TableOptions | None = None,
        **settings: Any,
    ) -> Problem:
        """The problem that the tables state. `energy_problem` describes the arguments."""
        chosen = self.settings_from(settings)
        typed = read_tables(
            tables, self.schemas, options=options, parameters=values_in(tree), capacity=self.capacity
        )
        return self.draft(tree, typed, chosen).problem(name or self.name, description, risk)

    def draft(self, tree: Tree, tables: Tables, settings: Any, skipped: Sequence[str] = ()) -> Draft:
        """What the tables state, with an account of them in its metadata. `skipped` are other files."""
        tables.unused = [name for name in tables.unused if name != BUDGET]
        warn_of_idle_parameters(tables, self.schemas)
        warn_of_growth_rates(tables, values_in(tree))
        for schema in self.schemas:
            warn_of_time_units(
                tables[schema.name], schema, sum(tree.periods), getattr(settings, "period_hours", None)
            )
        with noting() as rules:
            draft = self.state(tree, tables, settings)
        if rules:
            draft.corrected = rules, partial(self.draft, tree, tables, settings, skipped)
        draft.notes["understood"] = understood(
            tables, draft.uncertainty.samples, skipped, draft.idle_settings
        )
        if tables.units:
            money = {"investment": tables.units["cost"]} if "cost" in tables.units else {}
            draft.notes["units"] = draft.notes.get("units", {}) | money | tables.units
        return draft
