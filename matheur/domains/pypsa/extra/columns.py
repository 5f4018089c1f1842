"""The model's variables in our terms, with the bounds and the costs that the function gave them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import Asset, Values, condensed
from matheur.domains.pypsa.attributes import NOMINAL
from matheur.domains.pypsa.draft import NetworkDraft
from matheur.domains.pypsa.expression import Expression
from matheur.domains.pypsa.extra.calls import Calls, Nodes
from matheur.domains.pypsa.extra.entries import BOUNDS, COSTS, SIDE, Entries, Quantity, grouped
from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.statements import Sense, Variable

# PyPSA's variables that are activities of the same name.
_ACTIVITIES = re.compile(
    r"p|s|e|p_dispatch|p_store|state_of_charge|spill|status|start_up|shut_down|phase_shift|loss|maintenance"
    r"|maintenance_start|p(\d+|_primary)_piecewise"
)
_SIDES: list[tuple[str, Sense, float]] = [("lower", ">=", -np.inf), ("upper", "<=", np.inf)]


class Columns:
    """Turns entries into expressions. Call `finish` once the rows have been stated."""

    def __init__(self, draft: NetworkDraft, calls: Calls) -> None:
        self.draft, self.calls, self.quantities = draft, calls, list(calls.quantities)
        self.operational = np.array([q.varies != "never" for q in self.quantities] + [False])  # and SIDE
        self.stages: dict[int, int] = {}  # on a tree of investment periods: where a variable is first needed
        self.operated: set[int] = set()  # and the variables that operation sees there
        self.shown: list[str] = []  # the user's own strategic variables
        self.operating_costs = Expression()
        self._assets = {asset.label: asset for asset in draft.data.assets(*NOMINAL)}
        self._taken = {"one", *draft.columns, *(variable.name for variable in draft.variables)}
        self._flags: dict[Nodes, str] = {}
        self._known = {SIDE: Expression.constant(-1.0)}
        self._shared: dict[int, dict[Nodes, list[Values]]] = {}
        bounds = {nodes: dict(grouped(e, e["quantity"])) for nodes, e in calls.versions([BOUNDS]).items()}
        for number in sorted({number for own in bounds.values() for number in own}):
            ranges = {nodes: self._range(number, own.get(number)) for nodes, own in bounds.items()}
            self._add(number, ranges)

    def new_name(self, name: str) -> str:
        while name in self._taken:
            name += "'"
        self._taken.add(name)
        return name

    def asset_of(self, number: int) -> Asset | None:
        if number == SIDE or (quantity := self.quantities[number]).origin != "PyPSA":
            return None
        return self._assets.get(f"{quantity.variable.partition('-')[0]} {', '.join(quantity.labels)}")

    def of(self, number: int) -> Expression:
        if number not in self._known:
            self._known[number] = self._counterpart(self.quantities[number], self.asset_of(number))
        return self._known[number]

    def pinned(self, number: int, snapshot: int) -> int:
        """A new quantity, which has in all snapshots the value that an operational one has in this."""
        draft, new = self.draft, len(self.quantities)
        name = self.new_name(f"{self.quantities[number].name} in snapshot {snapshot + 1}")
        self.quantities.append(Quantity(name, (), "scenario", origin="matheur"))
        self.operational = np.insert(self.operational, new, True)
        self._known[new] = own = draft.activity(name, -np.inf)
        self._hold(name, own)
        draft.require(name, own, "==", self.of(number), np.arange(draft.data.shape[1])[None] == snapshot)
        return new

    def by_snapshot(self, entries: Entries, snapshots: Any) -> Expression:
        """The sum of the entries, each at its place among the `snapshots`, less the right-hand sides."""
        entries = entries.copy()
        entries["snapshot"] = snapshots
        return Expression.total(
            self._dense(own) * self.of(k) for k, own in grouped(entries, entries["quantity"])
        )

    def once(self, entries: Entries) -> Expression:
        """The same for entries that are not operational."""
        pairs = zip(entries["value"].tolist(), entries["quantity"].tolist(), strict=True)
        return Expression.total(value * self.of(number) for value, number in pairs)

    def blend(self, versions: Mapping[Nodes, Expression]) -> Expression:
        """What is each version at its own nodes. A term that differs takes a 0-1 parameter of the nodes."""
        terms = {}
        for term in dict.fromkeys(term for version in versions.values() for term in version.terms):
            alike: list[tuple[Values, list[int]]] = []
            for nodes, version in versions.items():
                values = version.terms.get(term, 0.0)
                if (same := next((own for v, own in alike if np.all(v == values)), None)) is None:
                    alike.append((values, same := []))
                same += nodes
            for values, own in alike:
                if np.any(values):
                    flag = (self._flag(tuple(sorted(own))),) if len(alike) > 1 else ()
                    terms[term._replace(factors=(*term.factors, *flag))] = values
        return Expression(terms)

    def finish(self) -> None:
        """Add the strategic variables and all strategic costs, and work out the `operating_costs`."""
        draft, versions = self.draft, self.calls.versions([COSTS])
        operating, strategic = {}, {}
        for nodes, costs in versions.items():
            own = costs[is_own := self.operational[costs["quantity"]]]
            operating[nodes] = self.by_snapshot(own, own["snapshot"] % draft.data.shape[1])
            strategic[nodes] = self.once(costs[~is_own])
        prices: dict[tuple[str, str], list[Coefficient]] = {}
        for term, value in self.blend(strategic).terms.items():
            prices.setdefault((term.kind, term.name), []).append((float(value), *term.factors))
        for position, element in enumerate(draft.elements):
            if added := prices.get(("capacity", element.name)):
                price = (element.capacity_per_level, self._annuities(element.lifetime), _sum(added))
                values = {f: _sum([value, price]) for f, value in element.values.items()}
                draft.elements[position] = replace(element, values=values)
        for number, ranges in self._shared.items():
            (term,) = self.of(number).terms
            self._declare(number, term.name, ranges, prices.get(("variables", term.name)))
        self.operating_costs = self.blend(operating)

    def _dense(self, entries: Entries) -> Values:
        scenarios, snapshots = shape = self.draft.data.shape
        places = entries["scenario"].astype(int) * snapshots + entries["snapshot"]
        values = np.bincount(places, entries["value"], scenarios * snapshots).reshape(shape)
        return condensed(values[:1] if (values == values[0]).all() else values)

    def _flag(self, nodes: Nodes) -> str:
        if nodes not in self._flags:
            self._flags[nodes] = name = f"extra_functionality, version {len(self._flags) + 1}"
            self.draft.derive(name, np.isin(np.arange(len(self.draft.tree.nodes)), nodes))
            self.draft.notes["derived"] = {"extra_functionality": list(self.draft.horizon.parameters)}
        return self._flags[nodes]

    def _counterpart(self, quantity: Quantity, asset: Asset | None) -> Expression:
        draft, attribute = self.draft, quantity.variable.partition("-")[2]
        if asset and attribute in (asset.nominal, "n_mod"):
            return (1 / asset.module if attribute == "n_mod" else 1.0) * draft.capacity(asset)
        if asset and _ACTIVITIES.fullmatch(attribute) and (name := asset.named(attribute)) in draft.columns:
            # Switches are whole by themselves only while nothing rewards them.
            draft.columns[name]["integer"] |= quantity.integer
            return Expression.of("activities", name)
        if asset and attribute == "loss":  # of a branch without resistance
            return Expression()
        raise InputError(
            f"it uses PyPSA's variable {quantity.variable!r}, which matheur's model does not have; "
            "state the same with dispatch, capacities and variables of your own"
        )

    def _range(self, number: int, entries: Entries | None) -> list[Values]:
        """The lower and the upper bound. Both are 0 where there is no such variable."""
        if entries is None:
            return [0.0, 0.0]
        lower, upper = (entries[entries["slot"] == slot] for slot in (0, 1))
        if (varies := self.quantities[number].varies) == "never":
            return [lower["value"].max(), upper["value"].min()]
        if varies == "snapshot":
            return [self._dense(lower), self._dense(upper)]
        count = self.draft.data.shape[0]
        return [np.bincount(e["scenario"], e["value"], count)[:, None] for e in (lower, upper)]

    def _add(self, number: int, ranges: dict[Nodes, list[Values]]) -> None:
        draft, quantity = self.draft, self.quantities[number]
        name = self.new_name(quantity.name)
        if quantity.varies == "never":
            self._known[number], self._shared[number] = Expression.of("variables", name), ranges
            self.shown += [name] * (quantity.origin == "user")
            return
        widest = _widest(ranges)
        self._known[number] = own = draft.activity(name, *widest, integer=quantity.integer)
        for row, body, sense in self._narrower(name, own, ranges):
            draft.require(row, body, sense, 0.0)
        if quantity.varies == "scenario":
            if draft.horizon.by_period:
                raise InputError(
                    f"the variable {quantity.variable!r} has one value in each scenario for all investment "
                    "periods, which a tree decides one by one; give it the dimension snapshot, or no scenario"
                )
            self._hold(name, own)

    def _hold(self, name: str, own: Expression) -> None:
        self.draft.require(f"{name}, one value", own, "==", self.draft.previous(own), ~self.draft.data.first)

    def _narrower(
        self, name: str, own: Expression, ranges: dict[Nodes, list[Values]]
    ) -> list[tuple[str, Expression, Sense]]:
        """Rows for the bounds that differ between nodes."""
        rows = []
        for k, ((side, sense, endless), widest) in enumerate(zip(_SIDES, _widest(ranges), strict=True)):
            if any(np.any(bounds[k] != widest) for bounds in ranges.values()):
                versions = {nodes: (b[k] != endless) * (own - b[k]) for nodes, b in ranges.items()}
                rows.append((f"{name}, {side} bound at the node", self.blend(versions), sense))
        return rows

    def _declare(
        self, number: int, name: str, ranges: dict[Nodes, list[Values]], added: list[Coefficient] | None
    ) -> None:
        draft = self.draft
        stages = [self.stages.get(number, 1)] if draft.horizon.by_period else None
        lower, upper = (float(bound) if np.isfinite(bound) else None for bound in _widest(ranges))
        values = dict.fromkeys(("cost", "investment"), (draft.years(), _sum(added))) if added else {}
        integer = self.quantities[number].integer
        draft.variables.append(
            Variable(name, integer=integer, lower=lower, upper=upper, values=values, stages=stages)
        )
        if number in self.operated and stages != [1]:  # a row must find it in every stage
            draft.variables.append(Variable(name, upper=0.0, stages=[1]))
        for row, body, sense in self._narrower(name, self.of(number), ranges):
            draft.limit(row, body, sense, 0.0, stages)

    def _annuities(self, lifetime: int | None) -> Coefficient:
        """How often an increase pays what the function adds to its annuity, at its own node's discount."""
        horizon = self.draft.horizon
        if self.draft.data.periods:
            return 1.0
        life = horizon.stages if lifetime is None else lifetime // self.draft.data.shape[1]
        shares = [horizon.weights[k : k + life].sum() / horizon.discount[k] for k in range(horizon.stages)]
        return self.draft.by_stage(f"annuities for {life} stages", shares)


def _widest(ranges: dict[Nodes, list[Values]]) -> list[Values]:
    lower, upper = (np.broadcast_arrays(*side) for side in zip(*ranges.values(), strict=True))
    return [np.min(lower, axis=0), np.max(upper, axis=0)]


def _sum(parts: list[Coefficient]) -> Coefficient:
    return parts[0] if len(parts) == 1 else Formula("sum", tuple(parts))
