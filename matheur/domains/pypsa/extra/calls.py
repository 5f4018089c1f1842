"""Calling the function once for each weather year, and each set of factors that nodes of the tree have.

Most of a call's time would go into building PyPSA's rows, which few functions look at. So if the function
does the same on a model that has the variables alone, the further nodes get such a model.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from matheur.domains.pypsa.assets import NetworkData
from matheur.domains.pypsa.attributes import HONOURED, NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.extra.changes import Changes, changes_between
from matheur.domains.pypsa.extra.entries import BOUNDS, COSTS, ENTRY, Entries, Quantity, RowName
from matheur.domains.pypsa.extra.reading import Reader, snapshots_of
from matheur.domains.pypsa.library import Network, copy_of
from matheur.domains.pypsa.nodes import lookup, scale
from matheur.domains.pypsa.outputs import scale_curves
from matheur.errors import InputError, warn
from matheur.model.fields import some

ExtraFunctionality: TypeAlias = Callable[[Network, Any], object]
Nodes: TypeAlias = tuple[int, ...]


class _Case(NamedTuple):
    """How the network differs at a node."""

    factors: tuple[tuple[str, float], ...] = ()  # those that are not 1
    absent: frozenset[tuple[str, str]] = frozenset()  # assets that are not extendable, and out of service


@dataclass
class Calls:
    """What the function changed. Equal entries are one object, which makes them quick to compare."""

    quantities: dict[Quantity, int] = field(default_factory=dict)
    changes: dict[Nodes, list[Changes]] = field(default_factory=dict)  # one for each year

    @property
    def years(self) -> int:
        return len(next(iter(self.changes.values())))

    def __iter__(self) -> Iterator[Changes]:
        return (changes for years in self.changes.values() for changes in years)

    @property
    def constraints(self) -> list[str]:
        """The names of those that the function added or edited."""
        names = (key.constraint for changes in self for key in changes.entries if key not in (BOUNDS, COSTS))
        return list(dict.fromkeys(names))

    @property
    def waived(self) -> set[str]:
        return set.union(*(changes.waived for changes in self))

    def versions(self, keys: Sequence[RowName]) -> dict[Nodes, Entries]:
        """These rows in all years, for each set of nodes at which they are the same. Slots count the keys."""
        parts: dict[Any, list[tuple[int, Entries]]] = {}
        nodes: dict[Any, Nodes] = {}
        for own, years in self.changes.items():
            found = [(k, c.entries[key]) for c in years for k, key in enumerate(keys) if key in c.entries]
            parts[identity := tuple((k, id(entries)) for k, entries in found)] = found
            nodes[identity] = (*nodes.get(identity, ()), *own)
        versions = {}
        for identity, found in parts.items():
            versions[nodes[identity]] = joined = np.concatenate([np.empty(0, ENTRY), *(e for _, e in found)])
            joined["slot"] += np.repeat(np.array([k for k, _ in found], int), [len(e) for _, e in found])
        return versions


def call_everywhere(
    function: ExtraFunctionality, given: Network, draft: NetworkDraft, options: Mapping[str, Any]
) -> Calls:
    """`given` is the network before weather years and outages, and `options` are those of `optimize()`."""
    data, calls, pool = draft.data, Calls(), dict[bytes, Entries]()
    cases: dict[_Case, Nodes] = {}
    for position, node in enumerate(draft.tree.nodes):
        factors = tuple((name, value) for name, value in sorted(node.parameters.items()) if value != 1)
        passing = (a for a in data.assets(*NOMINAL) if a.service and not a.extendable)
        absent = ((a.component, a.name) for a in passing if not a.in_stages[draft.tree.stage[position] - 1])
        case = _Case(factors, frozenset(absent))
        cases[case] = (*cases.get(case, ()), position)
    apart = data.network.has_scenarios and not given.has_scenarios
    for year, label in enumerate(data.scenarios if apart else [""]):
        network = _year(given, data.network, label) if apart else data.network
        weights = data.probabilities if network.has_scenarios else data.probabilities[year]
        caller = _Caller(function, network, options, year, weights, calls.quantities, pool)
        for case, nodes in cases.items():
            places = [f"at node {draft.tree.names[nodes[0]]!r}"] * (len(cases) > 1)
            place = " ".join(["extra_functionality", *places, *[f"in {label!r}"] * apart])
            try:
                changes = caller.changes_at(case, alone=len(cases) == 1)
            except InputError as error:
                raise error.within(place) from None
            except Exception as error:
                error.add_note(f"This arose in {place}.")
                raise
            calls.changes.setdefault(nodes, []).append(changes)
    _check_waived(calls, data)
    if unmet := list(dict.fromkeys(name for changes in calls for name in changes.unmet)):
        warn(
            f"extra_functionality: the constraint {some(unmet)} has a row without variables that does not "
            "hold; as in PyPSA, that row is dropped"
        )
    return calls


def _check_waived(calls: Calls, data: NetworkData) -> None:
    waived = calls.waived
    if odd := waived - set.intersection(*(changes.waived for changes in calls)):
        raise InputError(
            f"extra_functionality: it edits or removes PyPSA's rows for {some(sorted(odd))} at some nodes or "
            "in some years only; do so in all, or add a constraint of your own"
        )
    for asset in data.assets(*NOMINAL):
        if asset.service and any(name.startswith(asset.named("")) for name in waived):
            raise asset.fault(
                "extra_functionality edits or removes its rows, and it stands in some stages only, which "
                "is not supported; add a constraint of your own"
            )


def _year(given: Network, merged: Network, label: str) -> Network:
    """One scenario as a plain network, which keeps what the user has attached, such as `n.config`."""
    year = copy_of(given)
    for name in HONOURED:
        if (source := merged.c[name]).static.empty:
            continue
        year.c[name].static = source.static.xs(label, level="scenario")
        for attribute, frame in source.dynamic.items():
            own = frame.loc[:, frame.columns.get_level_values(0) == label]
            year.c[name].dynamic[attribute] = own.set_axis(own.columns.get_level_values(-1), axis=1)
    return year


def _at(network: Network, case: _Case) -> Network:
    own = copy_of(network)
    if case.factors:
        scale(NetworkData(own), dict(case.factors))
        scale_curves(NetworkData(own), dict(case.factors))
    for name in {component for component, _ in case.absent}:
        component, gone = own.c[name], {asset: 0.0 for kind, asset in case.absent if kind == name}
        for attribute in component.static.columns.intersection([NOMINAL[name], "inflow"]):
            component.static.loc[lookup(gone, component.static.index, 1.0) == 0, attribute] = 0.0
            if (series := component.dynamic.get(attribute)) is not None and not series.empty:
                component.dynamic[attribute] = series * lookup(gone, series.columns, 1.0)
    return own


@dataclass
class _Caller:
    """Calls the function on one year's network."""

    function: ExtraFunctionality
    network: Network
    options: Mapping[str, Any]
    year: int
    weights: Any
    quantities: dict[Quantity, int]
    pool: dict[bytes, Entries]
    reader: Reader | None = None  # the last call's
    unscaled: Changes | None = None
    bare: tuple[Network, Any] | None = None  # a network as after `create_model`, and its variables

    def changes_at(self, case: _Case, alone: bool) -> Changes:
        if self.unscaled is None and not alone:
            self.unscaled = self._try_bare()
        if self.unscaled is not None and case == _Case():
            return self.unscaled
        if self.bare is not None:
            return self._call(_at(self.bare[0], case), self.bare[1])
        return self._call(network := _at(self.network, case), self._model(network))

    def _try_bare(self) -> Changes:
        model = self._model(network := copy_of(self.network))
        changes = self._call(copy_of(network), model)
        model.remove_constraints(list(model.constraints))
        model.remove_objective()
        try:
            again = self._call(copy_of(network), model)
        except Exception:  # it has missed one of PyPSA's rows
            return changes
        same = {k: id(e) for k, e in changes.entries.items()} == {k: id(e) for k, e in again.entries.items()}
        if same and not changes.waived:
            self.bare = network, model
        return changes

    def _model(self, network: Network) -> Any:
        try:
            return network.optimize.create_model(
                multi_investment_periods=network.has_investment_periods,
                include_objective_constant=False,
                consistency_check=False,
                **self.options,
            )
        except (ValueError, TypeError, KeyError, NotImplementedError) as error:
            raise InputError(f"PyPSA cannot build the model that the function needs: {error}") from None

    def _call(self, network: Network, model: Any) -> Changes:
        network._model = model.copy()  # PyPSA has no setter for it
        self.function(network, snapshots_of(network))
        reader = Reader(network, network.model, model, self.year, self.quantities)
        if self.reader is not None:
            reader.recall(self.reader)
        self.reader, changes = reader, changes_between(model, network.model, reader, self.weights)
        for key, entries in changes.entries.items():
            changes.entries[key] = self.pool.setdefault(sha256(entries.view(np.uint8)).digest(), entries)
        return changes
