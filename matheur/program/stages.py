"""The strategic side of one stage: step variables, the user's variables, their rows and their values."""

from bisect import bisect_right
from collections.abc import Mapping
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from matheur.model.coefficients import Coefficient, evaluate
from matheur.model.discounting import undiscounted
from matheur.model.elements import Element, as_credited
from matheur.model.fields import Floats, Ints
from matheur.model.problem import Problem
from matheur.model.statements import Terms, applies_in, row_label
from matheur.program.builder import Linear, ModelBuilder
from matheur.program.units import Units


class Stage:
    """Writes (3)-(7) for all nodes of a stage. The stage before must have been written."""

    def __init__(self, problem: Problem, units: Units, builder: ModelBuilder, before: "Stage | None") -> None:
        tree = problem.tree
        self.problem, self.builder, self.units = problem, builder, units
        self._unit = dict(zip((e.name for e in problem.elements), units.elements.tolist(), strict=True))
        self.variable_unit = dict(zip(problem.variable_names, units.variables.tolist(), strict=True))
        self.path: list[Stage] = [*(before.path if before else []), self]
        self.number = len(self.path)
        self.nodes = np.flatnonzero(tree.stage == self.number)
        self.periods = tree.periods_of(self.number)
        self.start = self.periods[0]
        self.undiscounted = undiscounted(problem)
        self.is_last = self.number == len(tree.periods)
        self._starts = [stage.start for stage in self.path]
        self._ancestors = np.array([tree.paths[node] for node in self.nodes])
        self._parameters = _ParameterArrays([tree.nodes[node].parameters for node in self.nodes.tolist()])
        self._elements = {element.name: element for element in problem.elements}
        self._earliest: dict[str, int] = before._earliest if before else _earliest_starts(problem)

        # The columns count all that was ever built. Levels differ from them once something retires.
        self.built = {element.name: self._step_columns(element) for element in problem.elements}
        self.expands = {e.name: self._impulse_columns(e) for e in problem.elements if _has_impulse(e)}
        self.variables = {
            variable.name: builder.columns(
                self.nodes,
                variable.name,
                -np.inf if variable.lower is None else self.value_of(variable.lower),
                np.inf if variable.upper is None else self.value_of(variable.upper),
                integer=variable.integer,
                unit=self.variable_unit[variable.name],
            )
            for variable in problem.strategy.variables
            if applies_in(variable, self.number)
        }
        self._step_rows()
        self._precedence_rows()
        self.user_rows(None)

    def value_of(self, coefficient: Coefficient) -> Any:
        return evaluate(coefficient, self._parameters)

    def inherited(self, stage: int, values: Any) -> Any:
        """Of the values for an earlier stage's nodes, each node's ancestor's."""
        return values[self._ancestors[:, stage - 1] - self.path[stage - 1].nodes[0]]

    def stage_at(self, period: float) -> int:
        """The last stage so far that starts by `period`, or 0: the node of (1)."""
        return bisect_right(self._starts, period)

    def built_by(self, element: Element, stage: int) -> Linear:
        if stage == 0:
            return Linear()
        columns = self.inherited(stage, self.path[stage - 1].built[element.name])
        return self._unit[element.name] * Linear.of(columns)

    def increase(self, element: Element, stage: int) -> Linear:
        return self.built_by(element, stage) - self.built_by(element, stage - 1)

    def level(self, element: Element, stage: int) -> Linear:
        _, retired, _ = self.service(element, self._starts[stage - 1])
        return self.built_by(element, stage) - self.built_by(element, retired)

    def service(self, element: Element, period: int) -> tuple[int, int, bool]:
        """The last stages whose increases have arrived and have retired, and whether the existing stands."""
        arrival = period - element.latency
        existing = element.has_existing and period < (element.retirement or np.inf)
        return self.stage_at(arrival), self.stage_at(arrival - (element.lifetime or np.inf)), existing

    def capacity(self, element: Element, period: int) -> Linear:
        """The capacity available in a period, (1)."""
        arrived, retired, existing = self.service(element, period)
        built = self.built_by(element, arrived) - self.built_by(element, retired)
        return element.capacity_per_level * built + existing * element.existing

    def variable(self, name: str, stage: int) -> Linear:
        owner = next(earlier for earlier in reversed(self.path[:stage]) if name in earlier.variables)
        return self.variable_unit[name] * Linear.of(self.inherited(owner.number, owner.variables[name]))

    def discount(self, function: str, period: int) -> float:
        return 1.0 if function in self.undiscounted else self.problem.tree.discount[period - 1]

    def period_weights(self, function: str) -> Floats:
        """What each operational period counts for in (2)."""
        tree = self.problem.tree
        factors = np.array([self.discount(function, t) for t in self.periods])
        factors = factors if tree.discounting == "period" else np.full(len(factors), factors[0])
        return factors if self.number <= tree.graph_stages else factors.sum(keepdims=True)

    def value(self, function: str) -> Linear:
        """A function's discounted value at each node, without operation: the first term of (2)."""
        parts = [
            self.discount(function, self.start)
            * self.value_of(variable.values[function])
            * self.variable(variable.name, self.number)
            for variable in self.problem.strategy.variables
            if function in variable.values and applies_in(variable, self.number)
        ]
        for element in map(as_credited, self.problem.elements):
            for values, quantity in (
                (element.values, self._discounted_increase),
                (element.fixed_charge, self._discounted_impulse),
                (element.upkeep, self._discounted_service),
                (element.salvage if self.is_last else {}, self._discounted_remainder),
            ):
                if function in values:
                    parts.append(self.value_of(values[function]) * quantity(element, function))
            if self.is_last and function in element.salvage_at_cost:
                parts.append(self._discounted_remainder(element, function, element.salvage_at_cost[function]))
        return Linear.total(parts)

    def _discounted_increase(self, element: Element, function: str) -> Linear:
        return self.discount(function, self.start) * self.increase(element, self.number)

    def _discounted_impulse(self, element: Element, function: str) -> Linear:
        return self.discount(function, self.start) * self._impulse(element)

    def _discounted_service(self, element: Element, function: str) -> Linear:
        parts = []
        periods = self.problem.tree.operational_periods(self.number)
        for period, weight in zip(periods, self.period_weights(function), strict=True):
            arrived, retired, existing = self.service(element, period)
            level = self.built_by(element, arrived) - self.built_by(element, retired)
            parts.append(
                weight * (level + (element.existing / element.capacity_per_level if existing else 0))
            )
        return Linear.total(parts)

    def _discounted_remainder(self, element: Element, function: str, price: Coefficient = 1.0) -> Linear:
        """What is left of the increases' lives at the horizon, as a credit at each one's own price."""
        parts, life = [], element.lifetime
        for stage in self.path:
            used = self.periods.stop - stage.start - element.latency
            share = 1.0 if life is None else float(np.clip(1 - used / life, 0, 1))
            paid = stage.value_of(price)
            paid = self.inherited(stage.number, paid) if np.ndim(paid) else paid
            parts.append(share * paid * self.increase(element, stage.number))
        return -self.discount(function, self.periods[-1]) * Linear.total(parts)

    def _impulse(self, element: Element) -> Linear:
        """1 where the element expands, else 0."""
        if element.name in self.expands:
            return Linear.of(self.expands[element.name])
        return self.increase(element, self.number)

    def _max_increase(self, element: Element) -> float:
        last = sum(self.problem.tree.periods) - element.latency
        return element.max_increase if self._earliest[element.name] <= self.start <= last else 0

    def _step_columns(self, element: Element) -> Ints:
        lives = 1 if element.lifetime is None else self.number
        upper = min(lives * element.max_level, sum(stage._max_increase(element) for stage in self.path))
        return self.builder.columns(
            self.nodes,
            element.name,
            0,
            upper,
            integer=element.type == "binary",
            unit=self._unit[element.name],
        )

    def _impulse_columns(self, element: Element) -> Ints:
        possible = self._max_increase(element) > 0
        return self.builder.columns(self.nodes, f"{element.name} expands", 0, possible, integer=True)

    def _step_rows(self) -> None:
        for element in self.problem.elements:
            rows = partial(self.builder.rows, unit=self._unit[element.name])
            name, most = f"the step of {element.name!r}", self._max_increase(element)
            increase = self.increase(element, self.number)
            if element.name in self.expands:  # (5)
                least = 1.0 if element.type == "binary" else element.min_step
                rows(self.nodes, name, increase - least * self._impulse(element), lower=0)
                rows(self.nodes, name, increase - most * self._impulse(element), upper=0)
            elif self.number > 1:  # (3)
                implied = most == element.max_level
                rows(self.nodes, name, increase, 0, np.inf if implied else most)
            if element.lifetime is not None:
                level = self.level(element, self.number)
                rows(self.nodes, f"the capacity of {element.name!r}", level, upper=element.max_level)

    def _precedence_rows(self) -> None:
        for rule in self.problem.precedence:
            before, after = self._elements[rule.before], self._elements[rule.after]
            name = f"precedence of {rule.before!r} before {rule.after!r}"
            increase, unit = self.increase(after, self.number), self._unit[after.name]
            arrived, retired, existing = self.service(before, self.start)
            if rule.ratio is not None:  # (6)
                unit = self.units.capacities[self.problem.elements.index(after)]
                added = after.capacity_per_level * increase
                excesses = [added - rule.ratio * self.capacity(before, self.start)]
            elif existing:
                continue
            else:  # (4)
                available = self.built_by(before, arrived) - self.built_by(before, retired)
                impulse = after.name in self.expands
                unit = 1.0 if impulse else unit
                excesses = [
                    self._impulse(after) - available if impulse else increase - after.max_increase * available
                ]
                if after.type == "continuous" and before.lifetime is None and not before.has_existing:
                    # Implied for whole units, and much tighter for fractions of one.
                    excess = self.level(after, self.number) - after.max_level * available
                    excesses.append(unit / self._unit[after.name] * excess)
            for excess in excesses:
                self.builder.rows(self.nodes, name, excess, upper=0, unit=unit)

    def user_rows(self, expected: Mapping[str, Linear] | None) -> None:
        """The rows without `expected` terms, or, given the functions' expectations, those with them."""
        for position, row in enumerate(self.problem.strategy.constraints):
            if applies_in(row, self.number) and bool(row.expected) == (expected is not None):  # (7)
                groups = {self.number: row, **row.ancestors}
                body = Linear.total([part for e, terms in groups.items() for part in self._terms(terms, e)])
                body += Linear.total([c * (expected or {}).get(f, Linear()) for f, c in row.expected.items()])
                rhs = self.value_of(row.rhs)
                lower, upper = -np.inf if row.sense == "<=" else rhs, np.inf if row.sense == ">=" else rhs
                self.builder.rows(
                    self.nodes,
                    row_label(row, position),
                    body,
                    lower,
                    upper,
                    lazy=row.lazy,
                    unit=self.units.strategic_constraints[position],
                )

    def _terms(self, terms: Terms, stage: int) -> list[Linear]:
        value, elements = self.value_of, self._elements
        return [
            *(value(c) * self.level(elements[name], stage) for name, c in terms.level.items()),
            *(value(c) * self.increase(elements[name], stage) for name, c in terms.increase.items()),
            *(value(c) * self.variable(name, stage) for name, c in terms.variables.items()),
        ]


def _earliest_starts(problem: Problem) -> dict[str, int]:
    """The first period in which each element's predecessors can be available (section 2.4)."""
    elements = {element.name: element for element in problem.elements}
    needs: dict[str, list[str]] = {name: [] for name in elements}
    for rule in problem.precedence:
        if not elements[rule.before].has_existing:
            needs[rule.after].append(rule.before)
    earliest: dict[str, int] = {}
    for name in TopologicalSorter(needs).static_order():
        earliest[name] = max((earliest[other] + elements[other].latency for other in needs[name]), default=1)
    return earliest


def _has_impulse(element: Element) -> bool:
    """Whether the model needs a 0-1 column that tells an expansion from none."""
    if element.type == "binary":
        return bool(element.fixed_charge) and element.units > 1
    return bool(element.fixed_charge) or element.min_step > 0


class _ParameterArrays(dict[str, Floats]):
    """Each parameter's values over some nodes, gathered on first use."""

    def __init__(self, nodes: list[Mapping[str, float]]) -> None:
        self._nodes = nodes

    def __missing__(self, name: str) -> Floats:
        return self.setdefault(name, np.array([parameters[name] for parameters in self._nodes]))
