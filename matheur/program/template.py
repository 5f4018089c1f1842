"""The operational template: (8)-(12) for one period, and the blocks made from it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from matheur.model.availability import operation_as_read
from matheur.model.coefficient_graph import VOID
from matheur.model.coefficients import Coefficient, Formula, evaluate, parameters_in
from matheur.model.discounting import undiscounted
from matheur.model.fields import Flags, Floats, Ints
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios
from matheur.model.statements import row_label
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.names import TimedNames
from matheur.program.units import Units

TRACE_VALUE = 1e-5  # of a function's unit: a lower bound whose term is below 0 by less is round-off


class Link(NamedTuple):
    """What a link holds: a strategic quantity, times a factor that depends on the node alone."""

    kind: str  # "constant", "capacity", "variable", "stock", "threshold" or "max_surplus"
    name: Any = None
    factor: Coefficient = 1.0
    period: int = 0  # for a capacity: the first operational period in which it has this value


@dataclass(frozen=True)
class Shape:
    """All that a block depends on, beside the scenarios and the node's parameters."""

    weights: tuple[float, ...]  # of the operational periods
    capacity_periods: tuple[tuple[int, ...], ...]  # for each element, the values of `Link.period`
    stocks: tuple[int, ...]  # the activities whose last value is handed on
    functions: tuple[str, ...]  # whose expectation has a target
    surpluses: tuple[tuple[str, bool, str], ...]  # function, whether it has a cap, and a name


class _Entries:
    """Entries of one period: a number times a coefficient that is evaluated once for all that share it."""

    def __init__(self, entries: Sequence[tuple[int, int, float, Coefficient]]) -> None:
        distinct: dict[Coefficient, int] = {1.0: 0}
        table = [
            (row, column, scale * c, 0)
            if isinstance(c, float)
            else (row, column, scale, distinct.setdefault(c, len(distinct)))
            for row, column, scale, c in entries
        ]
        columns = np.array(table, dtype=float).reshape(-1, 4).T
        self.rows, self.columns, self._which = columns[[0, 1, 3]].astype(np.int64)
        self._scales = columns[2]
        self._distinct = list(distinct)
        self.parameters = {name for c in distinct for name in parameters_in(c)}

    def placed(
        self, seen: Mapping[str, Any], scenarios: Scenarios, rows: Any, columns: Ints, factor: Any = 1.0
    ) -> "_Piece":
        """The entries of all periods, at places given as period x entry. A negative column drops one."""
        table = np.empty((len(self._distinct), len(scenarios), scenarios.periods))
        for position, coefficient in enumerate(self._distinct):
            table[position] = evaluate(coefficient, seen)
        scales = np.broadcast_to(factor * self._scales, columns.shape)
        first = scales * table[:, 0].T[:, self._which]
        varies = (table != table[:, :1]).any(axis=1).T[:, self._which] & (columns >= 0)
        period, entry = np.nonzero(varies)
        varying = (scales[varies, None] * table[self._which[entry], :, period]).T
        keep = varies | ((first != 0) & (columns >= 0))
        rows = np.broadcast_to(rows, columns.shape)
        return _Piece(rows[keep], columns[keep], first[keep], varies[keep], varying)


class _Piece(NamedTuple):
    rows: Ints
    columns: Ints
    first: Floats  # the values in the first scenario
    varies: Flags
    varying: Floats


def _single(row: int, column: int, value: float, scenarios: int) -> _Piece:
    arrays = np.array([row]), np.array([column]), np.array([value]), np.array([False])
    return _Piece(*arrays, np.empty((scenarios, 0)))


def _matrix(pieces: list[_Piece], shape: tuple[int, int]) -> ScenarioMatrix:
    rows, columns, first, varies, varying = (np.concatenate(p, axis=-1) for p in zip(*pieces, strict=True))
    constant = sparse.csr_array((first[~varies], (rows[~varies], columns[~varies])), shape=shape)
    constant.eliminate_zeros()
    return ScenarioMatrix(constant, rows[varies], columns[varies], np.ascontiguousarray(varying))


def _summands(coefficient: Coefficient) -> Iterator[Coefficient]:
    if isinstance(coefficient, Formula) and coefficient.operator == "sum":
        for part in coefficient.arguments:
            yield from _summands(part)
    else:
        yield coefficient


def _factors(coefficient: Coefficient) -> Iterator[Coefficient]:
    if isinstance(coefficient, tuple):
        for part in coefficient:
            yield from _factors(part)
    else:
        yield coefficient


def _lower(problem: Problem, position: int) -> Coefficient | None:
    """An activity's lower bound. One that no solver can tell from 0 is 0, even at a steep price."""
    lower = problem.operation.activities[position].lower
    if isinstance(lower, float) and lower and abs(lower) <= VOID * magnitudes(problem).activities[position]:
        return 0.0
    return lower


def _price(problem: Problem, units: Units, function: str, position: int) -> Coefficient:
    """An activity's coefficient in a function, lowered to the function's ceiling if that is a relaxation."""
    price = problem.operation.activities[position].values[function]
    if function not in units.ceilings or not isinstance(lower := _lower(problem, position), float):
        return price
    sizes, sign = magnitudes(problem), problem.sign(function)
    size = float(sizes.activities[position])
    if -lower / size * sizes.prices[function].steepest > TRACE_VALUE * sizes.prices[function].unit:
        return price
    most = float(units.ceilings[function] / size)
    if isinstance(price, float):
        return sign * min(sign * price, most)
    return Formula("min" if sign > 0 else "max", (price, sign * most))


class Template:
    """Turns a problem's operation into blocks, and gives nodes with equal data the same block.

    A node's parameters that only multiply right-hand sides become links. Nodes that differ in these
    alone then share a block, and with it their cuts.
    """

    def __init__(self, problem: Problem, units: Units) -> None:
        self.problem = problem
        operation = operation_as_read(problem)
        activities, constraints = operation.activities, operation.constraints
        column = {activity.name: position for position, activity in enumerate(activities)}
        self._carried = {(column[name], c) for row in constraints for name, c in row.previous.items()}
        self.blocks: list[Block] = []
        self.links: list[list[Link]] = []  # for each block, without its targets
        self._known: dict[Hashable, int] = {}
        self._splits: dict[tuple[str, ...], tuple[_Entries, list[Link]]] = {}
        self._row_names: list[str] = []
        self._equality: list[bool] = []
        self._floors: list[float] = []
        self._rhs: list[tuple[int, str, Any, float, Coefficient]] = []
        own: list[tuple[int, int, float, Coefficient]] = []
        previous: list[tuple[int, int, float, Coefficient]] = []

        def new_row(name: str, floor: float, equality: bool = False) -> int:
            self._floors.append(floor)
            self._row_names.append(name)
            self._equality.append(equality)
            return len(self._equality) - 1

        unit, row_unit = units.activities.tolist(), units.constraints.tolist()
        floors = magnitudes(problem).floors
        self.link_units: dict[tuple[str, Any], float] = {
            ("constant", None): 1.0,
            **{
                ("capacity", e.name): u
                for e, u in zip(problem.elements, units.capacities.tolist(), strict=True)
            },
            **{
                ("variable", n): u
                for n, u in zip(problem.variable_names, units.variables.tolist(), strict=True)
            },
            **{("stock", position): unit[position] for position, _ in self._carried},
        }

        def add_side(row: int, kind: str, name: Any, scale: float, coefficient: Coefficient) -> None:
            self._rhs.append((row, kind, name, scale * self.link_units[kind, name], coefficient))

        for position, constraint in enumerate(constraints):  # (11), (12)
            floor = floors.constraints[position] / row_unit[position]
            row = new_row(row_label(constraint, position), floor, constraint.sense == "==")
            scale = (-1.0 if constraint.sense == "<=" else 1.0) / row_unit[position]
            own += [(row, column[n], scale * unit[column[n]], c) for n, c in constraint.activities.items()]
            previous += [(row, column[n], scale * unit[column[n]], c) for n, c in constraint.previous.items()]
            add_side(row, "constant", None, scale, constraint.rhs)
            for kind, terms in (("capacity", constraint.capacity), ("variable", constraint.variables)):
                for n, c in terms.items():
                    add_side(row, kind, n, -scale, c)
            for n, c in constraint.previous.items():
                add_side(row, "stock", column[n], -scale, c)
        for position, activity in enumerate(activities):
            limits = [("the lower bound", "constant", None, 1.0, _lower(problem, position))]
            limits += [("the upper bound", "constant", None, -1.0, activity.upper)]
            for label, kind, name, sign, limit in [
                *limits,
                *(
                    (f"the need for {e!r}", "capacity", e, -1.0, c) for e, c in activity.requires.items()
                ),  # (8), (9)
            ]:
                if limit is not None:
                    row = new_row(
                        f"{label} of {activity.name!r}", floors.activities[position] / unit[position]
                    )
                    own.append((row, position, sign, 1.0))
                    add_side(row, kind, name, sign / unit[position], limit)
        # The period before lies one period's width to the left.
        self._matrix = _Entries(own + [(row, j - len(activities), a, c) for row, j, a, c in previous])
        self._values = {
            function: _Entries(
                [
                    (0, j, unit[j] / scale, _price(problem, units, function, j))
                    for j, a in enumerate(activities)
                    if function in a.values
                ]
            )
            for function, scale in units.functions.items()
        }

    def has_values(self, function: str) -> bool:
        return len(self._values[function].rows) > 0

    @property
    def stocks(self) -> tuple[int, ...]:
        """The activities whose `previous` value stands in some row."""
        return tuple(sorted({position for position, _ in self._carried}))

    def stocks_read_by(self, nodes: Iterable[int]) -> tuple[int, ...]:
        """The activities whose `previous` value counts in the first period of some of these nodes."""
        read: set[int] = set()
        for node in nodes:
            if not (open_terms := [(position, c) for position, c in self._carried if position not in read]):
                break
            seen = self.problem.scenarios_at(node).seen_from(self.problem.tree.nodes[node].parameters)
            first = {name: value[:, 0] if np.ndim(value) else value for name, value in seen.items()}
            read |= {position for position, c in open_terms if np.any(evaluate(c, first))}
        return tuple(sorted(read))

    def block_for(self, node: int, shape: Shape) -> int:
        """The number of a node's block, which is made if no earlier node has it."""
        scenarios, stated = self.problem.scenarios_at(node), self.problem.tree.nodes[node]
        rhs, sources = self._split(scenarios)
        functions = {self.problem.objective, *shape.functions, *(surplus[0] for surplus in shape.surpluses)}
        tables = [self._matrix, rhs, *(self._values[function] for function in functions)]
        used = frozenset(p for p in stated.parameters.items() if any(p[0] in t.parameters for t in tables))
        key = (stated.scenarios, shape, used)
        if key not in self._known:
            self._known[key] = len(self.blocks)
            self._build(scenarios, scenarios.seen_from(stated.parameters), shape, rhs, sources)
        return self._known[key]

    def _split(self, scenarios: Scenarios) -> tuple[_Entries, list[Link]]:
        """Split each right-hand side into a link, which takes the node's factors, and the rest."""
        if scenarios.parameters not in self._splits:
            random = set(scenarios.parameters)
            sources: dict[Link, int] = {Link("constant"): 0}
            entries = []
            for row, kind, name, sign, coefficient in self._rhs:
                for summand in _summands(coefficient):
                    scale, of_node, rest = sign, [], []
                    for factor in _factors(summand):
                        if isinstance(factor, float):
                            scale *= factor
                        elif random.isdisjoint(parameters_in(factor)):
                            of_node.append(factor)
                        else:
                            rest.append(factor)
                    if scale:
                        source = sources.setdefault(Link(kind, name, tuple(of_node) or 1.0), len(sources))
                        entries.append((row, source, scale, tuple(rest) or 1.0))
            self._splits[scenarios.parameters] = _Entries(entries), list(sources)
        return self._splits[scenarios.parameters]

    def _timed_links(self, sources: list[Link], shape: Shape, periods: int) -> tuple[dict[Link, int], Ints]:
        """A block's links, and the one for each period and source. -1 where a period does not see it."""
        changes = dict(zip((e.name for e in self.problem.elements), shape.capacity_periods, strict=True))
        links: dict[Link, int] = {}
        numbers = np.empty((periods, len(sources)), dtype=np.int64)
        for period in sorted({0}.union(*changes.values())):
            for slot, link in enumerate(sources):
                if link.kind == "capacity" and period in changes[link.name]:
                    numbers[period:, slot] = links.setdefault(link._replace(period=period), len(links))
                elif period == 0:
                    numbers[:, slot] = links.setdefault(link, len(links))
        numbers[1:, [link.kind == "stock" for link in sources]] = -1
        return links, numbers

    def _build(
        self, scenarios: Scenarios, seen: Mapping[str, Any], shape: Shape, rhs: _Entries, sources: list[Link]
    ) -> None:
        problem, count, periods = self.problem, len(scenarios), scenarios.periods
        height, width = len(self._equality), len(problem.operation.activities)
        period = np.arange(periods)[:, None]
        places = period * height + self._matrix.rows, period * width + self._matrix.columns
        matrix = [self._matrix.placed(seen, scenarios, *places)]
        links, numbers = self._timed_links(sources, shape, periods)
        right = [rhs.placed(seen, scenarios, period * height + rhs.rows, numbers[:, rhs.columns])]

        def function_row(function: str, row: int, sign: float) -> list[_Piece]:
            entries = self._values[function]
            weights = 1.0 if function in undiscounted(problem) else np.array(shape.weights)[:, None]
            return [entries.placed(seen, scenarios, row, period * width + entries.columns, sign * weights)]

        row_names = TimedNames(self._row_names, periods)
        column_names = TimedNames([activity.name for activity in problem.operation.activities], periods)
        stocks = shape.stocks
        outputs = function_row(problem.objective, 0, 1.0)
        outputs += [_single(1 + k, (periods - 1) * width + j, 1.0, count) for k, j in enumerate(stocks)]
        for k, function in enumerate(shape.functions, 1 + len(stocks)):
            outputs += function_row(function, k, 1.0)
        targets = len(stocks) + len(shape.functions)
        for k, (function, capped, name) in enumerate(shape.surpluses):  # (17)
            row, column, targets = len(row_names), len(column_names), targets + 1
            column_names += [f"surplus of {name}"]
            row_names += [name] * (2 + capped)
            outputs.append(_single(targets, column, 1.0, count))
            matrix += function_row(function, row, -1.0)
            matrix += [_single(row, column, 1.0, count), _single(row + 1, column, 1.0, count)]
            right.append(_single(row, links.setdefault(Link("threshold", k), len(links)), -1.0, count))
            if capped:
                matrix.append(_single(row + 2, column, -1.0, count))
                right.append(
                    _single(row + 2, links.setdefault(Link("max_surplus", k), len(links)), -1.0, count)
                )

        column_names += [] if column_names else ["nothing"]  # rows on capacities alone still need a column
        equality, integer = np.zeros(len(row_names), dtype=bool), np.zeros(len(column_names), dtype=bool)
        equality[: height * periods] = np.tile(self._equality, periods)
        integer[: width * periods] = np.tile([a.integer for a in problem.operation.activities], periods)
        self.links.append(list(links))
        block = Block(
            scenarios.probabilities,
            _matrix(matrix, (len(row_names), len(column_names))),
            _matrix(right, (len(row_names), len(links) + targets)),
            equality,
            _matrix(outputs, (1 + targets, len(column_names))),
            np.arange(targets) < len(stocks),
            integer,
            column_names,
            row_names,
            floors=np.pad(np.tile(self._floors, periods), (0, len(row_names) - height * periods)),
        )
        self.blocks.append(block)
