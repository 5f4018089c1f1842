"""The further columns that say when a row is and what it weighs.

A column such as `weight` or `month` is a parameter if some product names it. Only otherwise is it claimed.
"""

import re
from typing import Any

import numpy as np

from matheur.errors import InputError, warn
from matheur.formats.tables import Table
from matheur.formats.tables.units import parse_unit
from matheur.model.fields import Floats

HEADINGS = {
    "year": r"year|yr|weather_?year|climate_?year|jahr|annee|année|año|ano",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|day_of_month|tag|jour|dia|día",
    "day of the year": r"doy|day_?of_?(the_)?year",
    "minute": r"minute|min|minutes",
    "hour": r"he|hr|h|hours|hour_(of_(the_)?(day|year)|beginning|starting)|stunde|heure|hora|ora",
    "step": r"(settlement|trading|time)_?(period|interval|step|index)|interval|slot|(half|quarter)_?hour|t",
    "length": r"(step_|block_)?(duration|length|hours)(_?(h|hrs|hours|min|minutes))?|dauer|dt",
    "weight": (
        r"(day_|scenario_|snapshot_|period_|cluster_|sub_|step_)?weight(ing)?s?(_days)?|objective"
        r"|(n_?|no_|num_|number_(of_)?|represented_)?(days|weeks|occurrences?)(_(represented|per_year))?"
        r"|count|frequency|multiplicity|repeats|repetitions|prob|gewicht(ung)?|anzahl(_tage)?|poids|peso"
    ),
    "label": r"season|week|cluster|(rep|representative|typical)_?(day|week|period)|day_?type",
}
_WHOLES = (1, 12, 52, 100, 365, 366, 8760, 8784)  # what the weights of scenarios tend to sum to


class Roles:
    """A table, and which of its unused columns have been `claimed`, as what."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.claimed: dict[str, str] = {}

    def find(self, role: str) -> list[str]:
        names = [*self.table.unused, *self.table.labels]
        return [name for name in names if name not in self.claimed and re.fullmatch(HEADINGS[role], name)]

    def peek(self, role: str) -> Floats | None:
        """The numbers of the first column that may have a role."""
        found = [name for name in self.find(role) if name in self.table.unused]
        return np.asarray(self.table.columns[found[0]], float) if found else None

    def claim(self, role: str, called: str = "", gaps: bool = False) -> Floats | None:
        if (values := self.peek(role)) is None:
            return None
        name = next(name for name in self.find(role) if name in self.table.unused)
        self.claimed[name] = called or role
        return values if gaps else self.whole(values, name)

    def name_of(self, role: str) -> str:
        return next(name for name, own in self.claimed.items() if own == role)

    def given(self, name: str) -> Floats | None:
        """One of the table's own columns of numbers, unless it is empty."""
        if (
            name not in self.table.titles
            or np.isnan(values := np.array(self.table.columns[name], float)).all()
        ):
            return None
        return self.whole(values, name)

    def scenarios(self) -> list[Any] | None:
        names = self.table.columns["scenario"]
        if None in names and any(names):
            raise InputError(f"{self.table.at(names.index(None), 'scenario')}: the value is missing")
        return names if any(names) else None

    def whole(self, values: Floats, name: str) -> Floats:
        if np.isnan(values).any():
            raise InputError(f"{self.table.at(int(np.isnan(values).argmax()), name)}: the value is missing")
        return values

    def lengths(self) -> Floats | None:
        """Each row's hours, where a column gives them."""
        if (lengths := self.claim("length")) is None:
            return None
        name = self.name_of("length")
        if (lengths <= 0).any():
            at = self.table.at(int((lengths <= 0).argmax()), name)
            raise InputError(f"{at}: a step's length must be above 0; correct it, or delete the row")
        unit = parse_unit(self.table.units.get(name, name.rpartition("_")[2]))
        return lengths * (unit.atoms[0].size if unit and unit.is_time else 1.0)

    def parameters(self) -> list[str]:
        """The columns that stay parameters. The gaps of one that nothing uses must not cost a day."""
        table = self.table
        names = [name for name in table.others if name not in self.claimed]
        return [n for n in names if n not in table.unused or not np.isnan(table.columns[n]).any()]

    def doubt_unused(self, names: list[str], values: Floats, weighted: bool) -> None:
        """Point out an unused column that looks like the weights of these scenarios, or like their times."""
        for name in [name for name in names if name in self.table.unused]:
            own = values[..., names.index(name)].reshape(len(values), -1)
            steady = len(own) > 1 and (own == own[:, :1]).all() and own.min() > 0 and np.ptp(own) > 0
            if steady and not weighted and np.isclose(own[:, 0].sum(), _WHOLES, rtol=2e-3).any():
                remedy = "if it weights the scenarios, head it 'weight'"
            elif (
                len(own) == 1
                and own.size > 1
                and np.isclose(own.sum(), (24, 168, 8760, 8784)).any()
                and own.min() > 0
            ):
                remedy = "if it gives the steps' hours, head it 'duration'"
            elif re.search("weight|probab|duration", name):
                remedy = "for weights, head one column 'weight', and for the steps' hours 'duration'"
            elif (
                len(own) == 1
                and not self.table.times
                and re.fullmatch(HEADINGS["year"] + "|day|season", name)
            ):
                if not np.ptp(own):
                    continue
                remedy = "if it tells the scenarios apart, head it 'scenario'"
            else:
                continue
            warn(f"{self.table.place}, column {name}: no cell names it, so it has no effect; {remedy}")
