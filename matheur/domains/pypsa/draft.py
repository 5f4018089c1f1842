"""A problem while a network's components state it. Data that varies becomes scenario parameters."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from matheur import limits
from matheur.domains.builder import Builder
from matheur.domains.pypsa.assets import Asset, NetworkData, Values
from matheur.domains.pypsa.expression import Expression, Term, times
from matheur.domains.pypsa.horizon import Horizon
from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Formula
from matheur.model.scenarios import Scenarios
from matheur.model.statements import (
    Activity,
    Sense,
)
from matheur.model.tree import Tree

PROBABILITY_TOLERANCE = 1e-5  # PyPSA's own


class NetworkDraft(Builder):
    """Takes rows as expressions whose coefficients are arrays."""

    def __init__(self, data: NetworkData, tree: Tree | None, first_year: int | None = None) -> None:
        self.data, self.horizon = data, Horizon(data, tree, first_year)
        super().__init__(self.horizon.tree())
        self.cost_weights = data.horizon_weights("objective", "objective")
        self.capacities: dict[str, Expression] = {}  # by the label of an extendable asset
        self.injections: dict[str, list[Expression]] = defaultdict(list)  # by bus
        self.costs: list[Expression] = []
        self.columns: dict[str, dict[str, Any]] = {}  # each activity's fields, until its values are known
        self.waived: set[str] = set()  # rows that are left out, since `extra_functionality` replaces them
        self._series: dict[str, Values] = {}
        self._names: dict[tuple[Any, ...], str] = {}  # by content, so that equal series are stored once

    def capacity(self, asset: Asset) -> Expression:
        return self.capacities[asset.label] if asset.extendable else Expression.constant(asset[asset.nominal])

    def activity(
        self, name: str, lower: Values = 0.0, upper: Values = np.inf, *, integer: bool = False
    ) -> Expression:
        """A new activity. Its bounds may be infinite, in all snapshots or in some."""
        own, bounds = Expression.of("activities", name), {}
        sides: list[tuple[str, Sense, Values]] = [("lower", ">=", lower), ("upper", "<=", upper)]
        for side, sense, bound in sides:
            limited = bound != (np.inf if side == "upper" else -np.inf)
            bounds[side] = self.coefficient(bound, f"{name}, {side} bound") if np.all(limited) else None
            if not np.all(limited):
                self.require(f"{name}, {side} bound", own, sense, bound, where=limited)
        self.columns[name] = {"integer": integer, **bounds}
        return own

    def per_unit(self, asset: Asset, attribute: str, least: Values, most: Values) -> Expression:
        """An activity between two shares of an asset's capacity, and 0 while the asset does not stand."""
        name, least, most = asset.named(attribute), times(asset.active, least), times(asset.active, most)
        no_floor, no_ceiling = (f"{name}, {side} limit" in self.waived for side in ("lower", "upper"))
        reach = times(asset.active, np.inf)
        if not asset.extendable:
            lower = -reach if no_floor else times(least, asset[asset.nominal])
            return self.activity(name, lower, reach if no_ceiling else times(most, asset[asset.nominal]))
        capacity, one_way = self.capacity(asset), np.all(least >= 0) and not no_floor
        own = self.activity(name, 0.0 if one_way else -np.inf)
        if no_floor or no_ceiling:
            self.require(f"{name}, while it does not stand", own, "==", 0.0, where=~asset.active)
        if np.any(least != 0):
            self.require(f"{name}, lower limit", own, ">=", least * capacity, where=least > -np.inf)
        if one_way and len(capacity.terms) == 1 and np.all(most < np.inf) and not no_ceiling:
            requires = {term.name: self.coefficient(most, f"{name}, per unit") for term in capacity.terms}
            self.columns[name]["requires"] = requires
        else:
            self.require(f"{name}, upper limit", own, "<=", most * capacity, where=most < np.inf)
        return own

    def previous(self, activities: Expression, before: Values = 0.0) -> Expression:
        """The same activities one snapshot earlier, and `before` in the first snapshot."""
        earlier = {term._replace(kind="previous"): values for term, values in activities.terms.items()}
        return ~self.data.first * Expression(earlier) + times(self.data.first, before)

    def hold_to_set_point(self, asset: Asset, attribute: str, expression: Expression) -> None:
        """Fix an expression in the snapshots where an attribute such as `p_set` is given."""
        point = asset[attribute]
        self.require(asset.named(attribute), expression, "==", point, where=asset.active & ~np.isnan(point))

    def charge(self, asset: Asset, attribute: str, expression: Expression) -> None:
        """Add a cost for each weighted snapshot."""
        factors = self.horizon.factors(attribute, asset) if attribute == "marginal_cost" else ()
        scaled = Expression({term._replace(factors=factors): v for term, v in expression.terms.items()})
        self.costs.append(times(self.cost_weights, asset[attribute]) * scaled)

    def require(self, name: str, left: Expression, sense: Sense, right: Any, where: Values = True) -> None:
        """A row in the snapshots `where` it holds. In the others all its coefficients are 0."""
        if np.any(where) and name not in self.waived:
            body = left - right if np.all(where) else where * (left - right)
            self.constraint(name, sense, **self._fields(body, name))

    def limit(self, name: str, left: Expression, sense: Sense, right: Any, stages: Any = None) -> None:
        """A strategic row on capacities, their increases and variables."""
        if name in self.waived:
            return
        fields = self._fields(left - right, name)
        per_level = {element.name: element.capacity_per_level for element in self.elements}
        for source, target in (("capacity", "level"), ("increase", "increase")):
            terms = fields.pop(source, {})
            fields[target] = {k: c if per_level[k] == 1 else (per_level[k], c) for k, c in terms.items()}
        self.rule(name, sense, stages=stages, **fields)

    def coefficient(self, values: Values, name: str, factors: tuple[str, ...] = ()) -> Coefficient:
        """A number, or a number times a scenario parameter, times the node's factors."""
        if not np.isfinite(values).all():
            raise InputError(f"{name}: a coefficient is not finite; look for an infinity or a division by 0")
        if np.ndim(values) == 0 or (values == values.flat[0]).all():
            number = float(np.ravel(values)[0]) + 0.0
            return (number, *factors) if factors and number else number
        size = float(values.flat[np.abs(values).argmax()])
        if not ((values == size) | (values == 0)).all():  # else it is a multiple of a 0-1 series
            size = float(np.sign(size))
        series = values / size + 0.0
        key = (series.shape, series.tobytes())
        if key not in self._names:
            self._names[key] = self._name_for(series, name)
            self._series[self._names[key]] = series
        return self._names[key] if size == 1 and not factors else (size, self._names[key], *factors)

    def bound(self, constants: Expression, name: str) -> Coefficient:
        """The coefficient that an expression without variables comes to."""
        return self._fields(-1.0 * constants, name)["rhs"]

    def years(self) -> Coefficient:
        """How often a node's operation counts."""
        return self.by_stage("years in the stage", self.horizon.lengths.tolist())

    def add_activities(self, functions: Mapping[str, Expression]) -> None:
        """Write the activities out, with their values in these functions."""
        values: dict[str, dict[str, Coefficient]] = defaultdict(dict)
        years = self.years()
        for function, expression in functions.items():
            constant = expression.terms.get(Term("constant"), 0.0)
            if np.any(constant):
                expression = expression + constant * self.activity("one", 1.0, 1.0)
            for name, value in self._fields(expression, function).get("activities", {}).items():
                values[name][function] = value if years == 1 else (years, value)
        self.activities += [Activity(name, values=values[name], **own) for name, own in self.columns.items()]

    def scenario_sets(self) -> list[tuple[str, Scenarios]]:
        """Each stage's set and its name."""
        data, sets = self.data, {}
        limits.SCENARIO_VALUES.check(
            data.shape[0] * data.shape[1] * len(self._series), "the network's series"
        )
        for name, snapshots in zip(self.horizon.sets, self.horizon.snapshots, strict=True):
            if name not in sets:
                sets[name] = Scenarios(
                    {key: np.broadcast_to(v, data.shape)[:, snapshots] for key, v in self._series.items()},
                    data.probabilities,
                    periods=len(snapshots),
                    labels=data.scenarios,
                    probability_tolerance=PROBABILITY_TOLERANCE,
                )
        return [(name, sets[name]) for name in self.horizon.sets]

    def _fields(self, body: Expression, row: str) -> dict[str, Any]:
        """The terms by kind and name, and the constants as `rhs`."""
        parts: dict[tuple[str, str], list[Coefficient]] = defaultdict(list)
        for term, values in body.terms.items():
            if np.any(values):
                values = -values if term.kind == "constant" else values
                name = f"{row}, {term.name or 'constant'}"
                parts[term.kind, term.name].append(self.coefficient(values, name, term.factors))
        fields: dict[str, Any] = {"rhs": 0.0}
        for (kind, name), summands in parts.items():
            value = summands[0] if len(summands) == 1 else Formula("sum", tuple(summands))
            if kind == "constant":
                fields["rhs"] = value
            else:
                fields.setdefault(kind, {})[name] = value
        return fields

    def _name_for(self, series: Values, name: str) -> str:
        first = self.data.first
        common = {"first snapshot": first, "later snapshot": ~first, "last snapshot": first[:, ::-1]}
        name = next((known for known, mask in common.items() if np.array_equal(series, mask)), name)
        return f"{name} ({len(self._series)})" if name in self._series else name
