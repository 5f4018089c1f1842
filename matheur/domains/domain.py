"""What the ready models have in common: tables and settings in, a `Problem` out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import matheur as mh
from matheur.domains.draft import Draft
from matheur.formats.tables import Schema, Source, Table, TableOptions, read_tables
from matheur.model.fields import unknown
from matheur.model.risk import RiskProfile


@dataclass(frozen=True)
class Domain:
    """A model's tables, the dataclass of its settings, and the function that states it."""

    name: str
    schemas: Sequence[Schema]
    settings: type
    state: Callable[[mh.Tree, Mapping[str, Table], Any], Draft]
    capacity: str = "amount"  # what a capacity measures: "power", or an "amount" of anything

    def settings_from(self, given: Mapping[str, Any]) -> Any:
        known = [field.name for field in fields(self.settings)]
        if faults := [unknown("setting", name, known) for name in given if name not in known]:
            raise mh.InputError(*faults)
        return self.settings(**given)

    def problem(
        self,
        tree: mh.Tree,
        tables: Mapping[str, Source],
        *,
        risk: Sequence[RiskProfile] = (),
        name: str | None = None,
        description: str = "",
        options: TableOptions | None = None,
        **settings: Any,
    ) -> mh.Problem:
        """The problem that `tables` state, each a DataFrame or a file. The model's page lists the columns."""
        chosen = self.settings_from(settings)
        parameters = dict.fromkeys(name for node in tree.nodes for name in node.parameters)
        typed = read_tables(tables, self.schemas, options=options, parameters=parameters)
        return self.state(tree, typed, chosen).problem(name or self.name, description, risk)
