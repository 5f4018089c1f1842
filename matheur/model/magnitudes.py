"""How large each quantity and row of a problem typically is, whatever units it was written in.

Sizes are fitted so that the terms of each row are alike, by least squares on logarithms (Curtis and Reid,
1972):

    minimise  the sum over entries of (log |coefficient| + log size of column - log size of row)^2

That leaves one factor open in each connected part. The sides that force something to happen, such as
demand, settle it. Limits count only where nothing forces, since 1e9 may stand for no limit at all. An
integer's coefficient counts as a limit, for the same reason.

Restating a row or a quantity in another unit multiplies its size by just that factor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from matheur.model.coefficients import Coefficient, evaluate
from matheur.model.elements import VALUE_FIELDS
from matheur.model.fields import Flags, Floats, Ints
from matheur.model.prices import Prices, prices_of
from matheur.model.problem import Problem

ORDINARY = (0.25, 1024.0)  # sizes that solvers' tolerances suit as they are
CENTRE = 32.0  # to which any other size is scaled
NO_LIMIT = 1e9  # as users write it
SAME_ORDER = 1e3  # limits up to so many times the lowest are taken to be meant
OUTLIER = np.log(8)  # an entry further than this from its fit, such as sunshine at dawn, loses weight
FIT_STEPS = 100  # of conjugate gradients; a size need only be right to a factor of two
MAX_NODES = 200  # searched for a value of a coefficient that is 0 at the first few


def unit_for(size: Any) -> Any:
    """The power of two by which a quantity of this size is divided. Ordinary sizes keep their unit."""
    ordinary = (size >= ORDINARY[0]) & (size <= ORDINARY[1])
    return np.where(ordinary, 1.0, np.exp2(np.round(np.log2(size / CENTRE))))


def floor_for(size: Any) -> Any:
    """The least that counts as a row's largest term in its tolerance: 1 at ordinary sizes."""
    return np.maximum(unit_for(size), np.minimum(1.0, size))


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """Typical sizes, in the problem's own order. That of an integer, or of a binary element's level, is 1."""

    activities: Floats
    elements: Floats
    variables: Floats  # as `Problem.variable_names`
    constraints: Floats
    strategic_constraints: Floats
    prices: Mapping[str, Prices]  # by function
    largest_limit: float  # over its row's size


_known: "WeakKeyDictionary[Problem, Magnitudes]" = WeakKeyDictionary()


def magnitudes(problem: Problem) -> Magnitudes:
    if problem not in _known:
        _known[problem] = _Graph(problem).magnitudes()
    return _known[problem]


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
            if not found and len(self._rest) > len(self._first):
                found = [*self._values(coefficient, operational, self._rest)]
            values = np.concatenate(found) if found else np.zeros(1)
            known = float(np.abs(values).mean()), bool(values.max() > 0), bool(values.min() < 0)
            self._known[coefficient, operational] = known
        return known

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


class _Graph:
    """Columns and rows are its vertices, and the entries of continuous columns its edges."""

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
        self.entries: list[tuple[int, int, float]] = []  # row, column, size
        self.sides: list[tuple[int, float, bool]] = []  # vertex, size, whether it forces
        self._add_constraints()
        self._add_columns()

    def _side(self, vertex: int, side: Coefficient | None, sense: str, operational: bool) -> None:
        if side:
            size, positive, negative = self.sample(side, operational)
            self.sides.append((vertex, size, (positive and sense != "<=") or (negative and sense != ">=")))

    def _terms(self, terms: Mapping[str, Coefficient], index: Mapping[str, int], operational: bool) -> None:
        for name, c in terms.items():
            size = abs(c) if isinstance(c, float) else self.sample(c, operational)[0]
            if operational and index is self.element:
                size *= self.problem.elements[index[name] - len(self.activity)].capacity_per_level
            self.entries.append((self.vertices, index[name], size))

    def _add_constraints(self) -> None:
        for row in self.problem.operation.constraints:
            self._terms(row.activities, self.activity, True)
            self._terms(row.previous, self.activity, True)
            self._terms(row.capacity, self.element, True)
            self._terms(row.variables, self.variable, True)
            self._side(self.vertices, row.rhs, row.sense, True)
            self.vertices += 1
        for rule in self.problem.strategy.constraints:
            for part in (rule, *rule.ancestors.values()):
                self._terms(part.level, self.element, False)
                self._terms(part.increase, self.element, False)
                self._terms(part.variables, self.variable, False)
            # Beside an expectation, whose size is not known here, a side is all that there is to go by.
            self._side(self.vertices, rule.rhs, "==" if rule.expected else rule.sense, False)
            self.vertices += 1

    def _add_columns(self) -> None:
        problem = self.problem
        for column, activity in enumerate(problem.operation.activities):
            self._side(column, activity.lower, ">=", True)
            self._side(column, activity.upper, "<=", True)
            self._side(column, activity.initial, "<=", True)
            for name, share in activity.requires.items():
                self.entries.append((self.vertices, column, 1.0))
                self._terms({name: share}, self.element, True)
                self.vertices += 1
        for element in problem.elements:
            for limit in (element.capacity, element.min_step, element.max_step, element.existing):
                self._side(self.element[element.name], limit, "<=", False)
        for variable in problem.strategy.variables:
            self._side(self.variable[variable.name], variable.lower, ">=", False)
            self._side(self.variable[variable.name], variable.upper, "<=", False)

    def magnitudes(self) -> Magnitudes:
        problem, columns = self.problem, len(self.integer)
        entries, sides = (np.array(x, dtype=float).reshape(-1, 3) for x in (self.entries, self.sides))
        entries = entries[entries[:, 2] > 0]
        row, column = entries[:, :2].T.astype(np.int64)
        whole = self.integer[column]
        logs, part = _fitted(row[~whole], column[~whole], np.log(entries[~whole, 2]), self.vertices)

        terms = np.column_stack([row, entries[:, 2], np.zeros(len(row))])[whole]
        sides = np.vstack([sides[sides[:, 1] > 0], terms])
        vertex, forces = sides[:, 0].astype(np.int64), sides[:, 2] > 0
        shifts, count = np.log(sides[:, 1]) - logs[vertex], part.max(initial=-1) + 1
        forced = _quantiles(part[vertex[forces]], shifts[forces], count, 0.5)
        meant = ~forces & ((sides[:, 1] < NO_LIMIT) | (vertex >= columns))
        limited = _lowest_order(part[vertex[meant]], shifts[meant], count)
        as_written = -_quantiles(part, logs, count, 0.5)
        logs += np.where(np.isnan(forced), np.where(np.isnan(limited), as_written, limited), forced)[part]

        values = self._values()
        if problem.objective in values:
            logs -= self._excess(logs, part, ~np.isnan(forced), values[problem.objective])[part]
        sizes = np.exp(logs)
        sizes[:columns][self.integer] = 1.0
        in_rows = np.bincount(column, minlength=columns)
        counts = [len(self.activity), len(self.element), len(self.variable)]
        counts += [len(problem.operation.constraints), len(problem.strategy.constraints)]
        activities, elements, variables, constraints, strategic, _ = np.split(sizes, np.cumsum(counts))
        prices = {f: self._prices(values.get(f, np.empty((0, 3))), sizes, in_rows) for f in problem.functions}
        largest = float(np.max(sides[:, 1] / sizes[vertex], initial=0))
        return Magnitudes(activities, elements, variables, constraints, strategic, prices, largest)

    def _values(self) -> dict[str, Floats]:
        """For each function its prices, as rows of: column, size, and whether it is paid once."""
        values: dict[str, list[tuple[int, float, bool]]] = {}

        def note(column: int, prices: Mapping[str, Coefficient], once: bool = False) -> None:
            for function, price in prices.items():
                if size := self.sample(price, column < len(self.activity))[0]:
                    values.setdefault(function, []).append((column, size, once))

        for column, activity in enumerate(self.problem.operation.activities):
            note(column, activity.values)
        for element in self.problem.elements:
            for key in VALUE_FIELDS:
                note(self.element[element.name], getattr(element, key), key == "fixed_charge")
        for variable in self.problem.strategy.variables:
            note(self.variable[variable.name], variable.values)
        return {function: np.array(rows, dtype=float) for function, rows in values.items()}

    def _excess(self, logs: Floats, part: Ints, is_forced: Flags, values: Floats) -> Floats:
        """By how much each part that nothing forces is too large to be paid for: its limits are not meant."""
        column = values[:, 0].astype(np.int64)
        keep = ~self.integer[column] & (values[:, 2] == 0)
        column, terms = column[keep], np.log(values[keep, 1]) + logs[column[keep]]
        if not (paid := is_forced[part[column]]).any():
            return np.zeros(len(is_forced))
        excess = _quantiles(part[column], terms, len(is_forced), 0.0) - np.quantile(terms[paid], 0.25)
        return np.where(is_forced, 0.0, np.fmax(0.0, excess - np.log(SAME_ORDER)))

    def _prices(self, values: Floats, sizes: Floats, in_rows: Ints) -> Prices:
        column, once = values[:, 0].astype(np.int64), values[:, 2] > 0
        amounts, operational = np.where(once, 1.0, sizes[column]), column < len(self.activity)
        return prices_of(
            values[:, 1] * amounts,
            values[:, 1] * unit_for(amounts),
            operational=operational,
            continuous=~self.integer[column] & ~once,
            slack=operational & (in_rows[column] <= 1),
        )


def _fitted(row: Ints, column: Ints, logs: Floats, vertices: int) -> tuple[Floats, Ints]:
    """The vertices' log sizes, up to a constant in each connected part, and the part of each."""
    edges = np.arange(len(row))
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(row)), (np.tile(edges, 2), np.append(row, column))),
        shape=(len(row), vertices),
    )
    fit, weights, part = np.zeros(vertices), np.ones(len(row)), None
    for _ in range(3):
        laplacian = sparse.csr_array(incidence.T @ (incidence * weights[:, None]))
        part = connected_components(laplacian, directed=False)[1] if part is None else part
        if not len(row):
            break
        jacobi = sparse.diags_array(1 / np.maximum(laplacian.diagonal(), 1e-6))
        fit = cg(laplacian, incidence.T @ (weights * logs), fit, atol=1e-3, maxiter=FIT_STEPS, M=jacobi)[0]
        weights = OUTLIER / np.maximum(OUTLIER, np.abs(incidence @ fit - logs))
        if weights.min() == 1:
            break
    return fit, np.asarray(part, dtype=np.int64)


def _quantiles(groups: Ints, values: Floats, count: int, share: float) -> Floats:
    """Each group's value at this share of their order, and NaN for an empty group."""
    sizes = np.bincount(groups, minlength=count)
    places = np.cumsum(sizes) - sizes + np.round(share * (sizes - 1) + 1e-9).astype(np.int64)
    ordered = np.append(values[np.lexsort([values, groups])], np.nan)
    return ordered[np.where(sizes > 0, places, -1)]


def _lowest_order(groups: Ints, logs: Floats, count: int) -> Floats:
    """Each group's median of the values near its lowest, but for a tenth that may be mere traces."""
    near = logs <= _quantiles(groups, logs, count, 0.1)[groups] + np.log(SAME_ORDER)
    return _quantiles(groups[near], logs[near], count, 0.5)
