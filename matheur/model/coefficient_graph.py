"""The sizes of a problem's entries, sides and prices, as they were written."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from matheur.model.coefficients import Coefficient, evaluate
from matheur.model.elements import VALUE_FIELDS, as_credited
from matheur.model.fields import ROUND_OFF, Flags, Floats
from matheur.model.fitting import largest
from matheur.model.problem import Problem
from matheur.model.stand_ins import NO_LIMIT

VOID = 1e-12  # no unit makes every number of a row smaller
NEGLIGIBLE = np.log(1e-5)  # of its row's largest term
MAX_NODES = 200  # searched for a value of a coefficient that is 0 at the first few


class CoefficientGraph:
    """Columns and then rows are its vertices, and the entries of continuous columns its edges.

    A *side* is a right-hand side, a bound, or an integer's coefficient. It either *forces* something to
    happen, as demand does, or is a limit. The entries and the objective's prices are held as logarithms.
    """

    def __init__(self, problem: Problem) -> None:
        stated = _Statements(problem)
        self.problem, self.vertices, self.integer = problem, stated.vertices, stated.integer
        self.columns, self.activities = len(stated.integer), len(stated.activity)
        self.senses, self.ranges, self.prices = np.array(stated.senses), stated.ranges, stated.prices()
        entries, sides = (np.array(x, dtype=float).reshape(-1, 3) for x in (stated.entries, stated.sides))
        row, column = entries[:, :2].T.astype(np.int64)
        sizes, whole = np.abs(entries[:, 2]), self.integer[column]
        vertex = np.append(sides[:, 0].astype(np.int64), row[whole])
        limits, forces = np.append(sides[:, 1], sizes[whole]), np.pad(sides[:, 2] > 0, (0, whole.sum()))
        # A row that has cancelled, as a dependent one does, must not be scaled up into a constraint.
        is_void = largest(np.append(row, vertex), np.append(sizes, limits), self.vertices) < VOID

        edges, kept = ~whole & (sizes > 0) & ~is_void[row], (limits > 0) & ~is_void[vertex]
        self.row, self.column, self.entries = row[edges], column[edges], np.log(sizes[edges])
        self.is_positive, self._whole_columns = entries[edges, 2] > 0, column[whole & (sizes > ROUND_OFF)]
        self.vertex, self.sides, self.forces = vertex[kept], limits[kept], forces[kept]
        self.is_meant = ~self.forces & ((self.sides < NO_LIMIT) | (self.vertex >= self.columns))

        costs = self.prices[problem.objective]
        whole = self.integer[costs[:, 0].astype(np.int64)] | (costs[:, 2] > 0)
        self.priced, self.costs = costs[~whole, 0].astype(np.int64), np.log(costs[~whole, 1])
        self.earns, self.charges = costs[~whole, 3] > 0, np.log(costs[whole, 1])

    def shares(self, logs: Floats) -> Floats:
        """The logarithm of each entry's term over its row's size, at these log sizes."""
        return self.entries + logs[self.column] - logs[self.row]

    def slacks(self, matters: Flags) -> Flags:
        """The activities that have at most one entry that matters. Their price may be a penalty."""
        in_rows = np.bincount(np.append(self.column[matters], self._whole_columns), minlength=self.columns)
        return (in_rows <= 1) & (np.arange(self.columns) < self.activities)

    @cached_property
    def in_equation(self) -> Flags:
        return self.senses[self.row - self.columns] == "=="

    @cached_property
    def blocks(self) -> Flags:
        """The entries whose row stops their column from growing."""
        return self.senses[self.row - self.columns] != np.where(self.is_positive, ">=", "<=")

    @cached_property
    def is_penalty(self) -> Flags:
        """Of the prices, those of slacks, whatever is taken for round-off."""
        of_column = largest(self.column, self.entries, self.columns)[self.column]
        return self.slacks(self.entries > of_column + NEGLIGIBLE)[self.priced]

    def large_term(self, logs: Floats, matters: Flags) -> float:
        """The logarithm of a term of the objective that is above its round-off, and is no slack's."""
        terms = np.append((self.costs + logs[self.priced])[~self.slacks(matters)[self.priced]], self.charges)
        return float(np.quantile(terms, 0.8, method="higher")) if len(terms) else 0.0


class Sampler:
    """A coefficient's mean absolute value and its signs, from a few nodes that stand for all."""

    def __init__(self, problem: Problem) -> None:
        self._problem, last = problem, len(problem.tree.nodes) - 1
        self._first = list(dict.fromkeys([0, last // 2, last]))
        self._rest = np.unique(np.linspace(0, last, MAX_NODES).astype(int)).tolist()
        self._seen: dict[tuple[int, bool], Mapping[str, Any]] = {}
        self._known: dict[tuple[Coefficient, bool], tuple[float, bool, bool]] = {}

    def __call__(self, coefficient: Coefficient, operational: bool) -> tuple[float, bool, bool]:
        """Its size, whether it is ever positive, and whether it is ever negative."""
        if isinstance(coefficient, float):
            return abs(coefficient), coefficient > 0, coefficient < 0
        if (known := self._known.get((coefficient, operational))) is None:
            found = [*self._values(coefficient, operational, self._first)]
            if len(self._rest) > len(self._first) and all(np.abs(own).max() < ROUND_OFF for own in found):
                found = [*self._values(coefficient, operational, self._rest)]
            values = np.concatenate(found) if found else np.zeros(1)
            if len(values) == 1:  # a year of hours has very many of these, and each reduction takes its time
                most = least = values.item()
                size = abs(most)
            else:
                most, least, size = float(values.max()), float(values.min()), float(np.abs(values).mean())
            trace = ROUND_OFF * max(most, -least)  # of the wrong sign, it would make a limit force
            known = size, most > trace, least < -trace
            self._known[coefficient, operational] = known
        return known

    def signed(self, coefficient: Coefficient, operational: bool) -> float:
        """Its size, negative if it is never positive."""
        size, positive, _ = self(coefficient, operational)
        return size if positive else -size

    def _values(self, coefficient: Coefficient, operational: bool, nodes: list[int]) -> Iterator[Floats]:
        for node in nodes:
            if (node, operational) not in self._seen:
                own = self._problem.tree.nodes[node].parameters
                self._seen[node, operational] = (
                    self._problem.scenarios_at(node).seen_from(own) if operational else own
                )
            try:
                values = np.ravel(evaluate(coefficient, self._seen[node, operational]))
            except KeyError:  # a parameter of other stages only
                continue
            if len(values := values[(values != 0) & np.isfinite(values)]):
                yield values


class _Statements:
    """Walks through a problem, and lists its numbers."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sample = problem, Sampler(problem)
        activities, elements = problem.operation.activities, problem.elements
        self.activity = {activity.name: k for k, activity in enumerate(activities)}
        self.element = {element.name: k for k, element in enumerate(elements, len(activities))}
        first = len(activities) + len(elements)
        self.variable = {name: k for k, name in enumerate(problem.variable_names, first)}
        whole = {variable.name for variable in problem.strategy.variables if variable.integer}
        self.integer: Flags = np.array(
            [a.integer for a in activities]
            + [element.type == "binary" for element in elements]
            + [name in whole for name in self.variable],
            dtype=bool,
        )
        self.vertices = len(self.integer)
        self.entries: list[tuple[int, int, float]] = []  # row, column, size with its sign
        self.senses: list[str] = []  # of the rows
        self.sides: list[tuple[int, float, bool]] = []  # vertex, size, whether it forces
        self.ranges = np.full(self.vertices, np.inf)  # the most that each column's own bounds allow
        self._add_constraints()
        self._add_columns()

    def _side(self, vertex: int, side: Coefficient | None, sense: str, operational: bool) -> float:
        if not side:
            return 0.0
        size, positive, negative = self.sample(side, operational)
        self.sides.append((vertex, size, (positive and sense != "<=") or (negative and sense != ">=")))
        return size

    def _bounds(
        self, column: int, lower: Coefficient | None, upper: Coefficient | None, operational: bool
    ) -> None:
        sizes = self._side(column, lower, ">=", operational), self._side(column, upper, "<=", operational)
        if lower is not None and upper is not None:
            self.ranges[column] = max(sizes)

    def _terms(self, terms: Mapping[str, Coefficient], index: Mapping[str, int], operational: bool) -> None:
        for name, c in terms.items():
            size = c if isinstance(c, float) else self.sample.signed(c, operational)
            if operational and index is self.element:
                size *= self.problem.elements[index[name] - len(self.activity)].capacity_per_level
            self.entries.append((self.vertices, index[name], size))

    def _end_row(self, sense: str) -> None:
        self.senses.append(sense)
        self.vertices += 1

    def _add_constraints(self) -> None:
        for row in self.problem.operation.constraints:
            self._terms(row.activities, self.activity, True)
            self._terms(row.previous, self.activity, True)
            self._terms(row.capacity, self.element, True)
            self._terms(row.variables, self.variable, True)
            self._side(self.vertices, row.rhs, row.sense, True)
            self._end_row(row.sense)
        for rule in self.problem.strategy.constraints:
            for part in (rule, *rule.ancestors.values()):
                self._terms(part.level, self.element, False)
                self._terms(part.increase, self.element, False)
                self._terms(part.variables, self.variable, False)
            # Beside an expectation, whose size is not known here, a side is all that there is to go by.
            self._side(self.vertices, rule.rhs, "==" if rule.expected else rule.sense, False)
            self._end_row(rule.sense)

    def _add_columns(self) -> None:
        problem = self.problem
        for column, activity in enumerate(problem.operation.activities):
            self._bounds(column, activity.lower, activity.upper, True)
            self._side(column, activity.initial, "<=", True)
            for name, share in activity.requires.items():
                self.entries.append((self.vertices, column, -1.0))
                self._terms({name: share}, self.element, True)
                self._end_row(">=")
        for element in problem.elements:
            self.ranges[self.element[element.name]] = element.capacity + element.existing
            for limit in (element.capacity, element.min_step, element.max_step, element.existing):
                self._side(self.element[element.name], limit, "<=", False)
        for variable in problem.strategy.variables:
            self._bounds(self.variable[variable.name], variable.lower, variable.upper, False)

    def prices(self) -> dict[str, Floats]:
        """For each function its prices, as rows of: column, size, whether it is paid once, and earns."""
        values: dict[str, list[tuple[int, float, bool, bool]]] = {f: [] for f in self.problem.functions}

        def note(column: int, prices: Mapping[str, Coefficient], once: bool = False) -> None:
            for function, price in prices.items():
                if size := self.sample.signed(price, column < len(self.activity)):
                    earns = self.problem.sign(function) * size < 0
                    values[function].append((column, abs(size), once, earns))

        for column, activity in enumerate(self.problem.operation.activities):
            note(column, activity.values)
        for element in map(as_credited, self.problem.elements):
            for key in VALUE_FIELDS:
                note(self.element[element.name], getattr(element, key), key == "fixed_charge")
        for variable in self.problem.strategy.variables:
            note(self.variable[variable.name], variable.values)
        return {function: np.array(rows, dtype=float).reshape(-1, 4) for function, rows in values.items()}
