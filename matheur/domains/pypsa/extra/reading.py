"""Reading linopy's labelled arrays as entries."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from matheur import limits
from matheur.domains.pypsa.extra.entries import (
    NONE,
    SIDE,
    Entries,
    Quantity,
    RowName,
    entries_of,
    grouped,
    indexed,
)
from matheur.domains.pypsa.library import Network
from matheur.errors import InputError
from matheur.model.fields import Flags
from matheur.model.statements import Sense

NEGLIGIBLE = 1e-10  # linopy drops a row's coefficients up to this size, and then a row that has none left
_SENSES: dict[str, Sense] = {"<": "<=", "=": "==", ">": ">="}
_TERM = "_term"


class _Cells(NamedTuple):
    """For each cell of an array: its place among the `labels` of the other dimensions, and on these two."""

    labels: list[tuple[str, ...]]
    group: Any
    scenario: Any
    snapshot: Any


def _cells(array: Any, axes: Mapping[str, Any]) -> _Cells:
    places, names, group = {}, [], np.zeros((), int)
    for dimension, grid in zip(array.dims, np.indices(array.shape, sparse=True), strict=True):
        index = array.get_index(dimension)
        found = axes[dimension].get_indexer(index) if dimension in axes and index.is_unique else None
        if found is not None and (found >= 0).all():
            places[dimension] = found[grid]
        else:
            names.append(list(_distinct(index)))
            group = group * len(index) + grid
    parts = (group, places.get("scenario", NONE), places.get("snapshot", NONE))
    return _Cells(list(product(*names)), *(np.broadcast_to(part, array.shape).ravel() for part in parts))


def _distinct(index: Any) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for label in index:
        seen[text := ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)] += 1
        yield text if seen[text] == 1 else f"{text} ({seen[text]})"


def flat(data: Any, field: str) -> Any:
    """A field of a variable's or a constraint's data, with a row for each of its labels."""
    array, sizes = data[field].variable, dict(data["labels"].sizes)
    if _TERM not in array.dims:
        return array.set_dims(sizes).values.ravel()
    terms = array.sizes[_TERM]
    return array.set_dims(sizes | {_TERM: terms}).values.reshape(data["labels"].size, terms)


class Reader:
    """Reads one model. A plain network's stands for the scenario `year`, and a stochastic one's for all."""

    def __init__(
        self, network: Network, model: Any, given: Any, year: int, quantities: dict[Quantity, int]
    ) -> None:
        self.year, self.quantities, self.periods = year, quantities, network.investment_periods
        self.axes = {"snapshot": snapshots_of(network)}
        if network.has_scenarios:
            self.axes["scenario"] = network.scenarios
        self.parts: list[Entries] = []  # the bounds of the variables that are added here
        self.unmet: list[str] = []  # constraints with a row that has no term and does not hold
        size = max(variable.range[1] for _, variable in model.variables.items())
        self._columns = entries_of(0, NONE, np.full(size, NONE), NONE, 0.0)
        for name, variable in model.variables.items():
            self._index(name, variable, "PyPSA" if name in given.variables else "user")
        self._read: dict[str, tuple[Any, dict[RowName, Entries]]] = {}  # each constraint's data and rows

    def recall(self, earlier: "Reader") -> None:
        """Spare the work on constraints that are as they were in an earlier model."""
        if self._columns.tobytes() == earlier._columns.tobytes():
            self._read = earlier._read

    def _number(self, quantity: Quantity) -> int:
        return self.quantities.setdefault(quantity, len(self.quantities))

    def _index(self, name: str, variable: Any, origin: Any) -> None:
        labels, axes = variable.labels, self.axes
        if "scenario" in axes and "snapshot" in labels.dims and "scenario" not in labels.dims:
            values = labels.size * len(axes["scenario"]) * len(axes["snapshot"])
            place = f"the variable {name!r}, whose value in each snapshot is shared by the scenarios"
            limits.SCENARIO_VALUES.check(values, place, "give it the dimension scenario")
            axes = {}
        cells = _cells(labels, axes)
        timed, own = (cells.snapshot >= 0).any(), (cells.scenario >= 0).any()
        varies: Any = "snapshot" if timed else "scenario" if own else "never"
        integer = bool(variable.attrs["integer"] or variable.attrs["binary"])
        numbers = np.array([self._number(Quantity(name, k, varies, integer, origin)) for k in cells.labels])
        if (used := (labels := labels.values.ravel()) >= 0).any():
            scenario = self.year if timed and not own else cells.scenario[used]
            self._columns[labels[used]] = entries_of(
                0, scenario, numbers[cells.group[used]], cells.snapshot[used], 0.0
            )

    def terms(self, labels: Any, values: Any, slot: Any = 0) -> Entries:
        """Entries for variables by their labels. A variable that all scenarios share has none."""
        if len(labels) and (
            labels.max() >= len(self._columns) or self._columns["quantity"][labels].min() < 0
        ):
            raise InputError("it uses a variable that is not in `n.model`; take the variables from there")
        entries = self._columns.take(labels)
        entries["slot"], entries["value"] = slot, values
        return entries

    def rows(self, name: str, constraint: Any) -> dict[RowName, Entries]:
        if name not in self._read or not self._read[name][0].equals(constraint.data):
            self._read[name] = constraint.data, self._rows(name, constraint.data)
        return self._read[name][1]

    def _rows(self, name: str, data: Any) -> dict[RowName, Entries]:
        labels, coefficients = flat(data, "vars"), flat(data, "coeffs")
        signs, sides = flat(data, "sign").astype("U1"), flat(data, "rhs").astype(float)
        endless = ((signs == "<") & (sides == np.inf)) | ((signs == ">") & (sides == -np.inf))
        live = (flat(data, "labels") >= 0) & ~endless
        used = live[:, None] & (labels >= 0) & (np.abs(coefficients) > NEGLIGIBLE)
        if not np.isfinite(sides[live]).all() or not np.isfinite(coefficients[used]).all():
            raise InputError(f"the constraint {name!r} has a number that is not finite; mask its row")
        filled = used.any(axis=1)
        if (live & ~filled & (((signs != "<") & (sides > 0)) | ((signs != ">") & (sides < 0)))).any():
            self.unmet.append(name)
        terms = self.terms(labels[used], coefficients[used], np.nonzero(used)[0])
        return dict(self.arranged(name, data["labels"], terms, signs, sides, filled))

    def arranged(
        self, name: str, array: Any, terms: Entries, signs: Any, sides: Any, live: Flags
    ) -> Iterator[tuple[RowName, Entries]]:
        """The `live` rows by name. The slots of the `terms` are the places of their rows in the array."""
        cells, own = _cells(array, self.axes), terms[terms["scenario"] >= 0]
        last, first = np.full(len(sides), NONE), np.full(len(sides), np.iinfo(np.int32).max)
        np.maximum.at(last, own["slot"], own["scenario"])
        np.minimum.at(first, own["slot"], own["scenario"])
        home = np.where(last >= 0, last, np.where(cells.scenario >= 0, cells.scenario, self.year))
        joint = first < last
        if (joint | ((cells.scenario >= 0) & (home != cells.scenario))).any():
            cells = _cells(array, {})
        rows = np.flatnonzero(live)
        entries = np.concatenate([terms, entries_of(rows, NONE, SIDE, NONE, sides[rows])])
        row = entries["slot"].copy()
        entries["scenario"] = np.where(joint[row], entries["scenario"], home[row])
        entries["slot"] = np.maximum(cells.snapshot[row], 0)
        periods, kinds = self._periods(array), (signs == "=") + 2 * (signs == ">")
        by_snapshot = bool((cells.snapshot >= 0).any())
        for _, places in grouped(np.arange(len(row)), (3 * cells.group + kinds)[row]):
            one = row[places[0]]
            period = NONE if by_snapshot else int(periods[one])
            key = RowName(name, cells.labels[cells.group[one]], _SENSES[signs[one]], by_snapshot, period)
            if joint[one]:
                yield from self._by_scenario(key, entries.take(places))
            else:
                yield key, entries.take(places)

    def _periods(self, array: Any) -> Any:
        if "period" not in array.coords or not len(self.periods):
            return np.full(array.size, NONE)
        return self.periods.get_indexer(array["period"].variable.set_dims(dict(array.sizes)).values.ravel())

    def _by_scenario(self, key: RowName, entries: Entries) -> Iterator[tuple[RowName, Entries]]:
        """A row over several scenarios, as one on variables that each stand for a scenario's part."""
        shared = [entries[entries["scenario"] < 0]]
        for scenario, part in grouped(entries, entries["scenario"]):
            if scenario >= 0:
                labels = (*key.labels, f"part of {self.axes['scenario'][scenario]}")
                number = self._number(
                    Quantity(indexed(key.constraint, labels), (), "never", origin="matheur")
                )
                self.parts.append(entries_of([0, 1], NONE, number, NONE, [-np.inf, np.inf]))
                shared.append(entries_of(0, NONE, number, NONE, 1.0))
                rest = entries_of(0, scenario, [number, SIDE], NONE, [-1.0, 0.0])
                yield key._replace(labels=labels), np.concatenate([part, rest])
        whole = np.concatenate(shared)
        whole["scenario"] = self.year
        yield key, whole


def snapshots_of(network: Network) -> Any:
    """The snapshots as the network's model labels them, and as `optimize()` passes them on."""
    return network.optimize._window.model_index
