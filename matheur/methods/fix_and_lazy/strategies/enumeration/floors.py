"""Floors: inequalities `coefficients @ columns >= g(state of a node)` that tie the program to the tables.

With C and H the tables of a node's cost and of a function h, and all sums over scenarios k:

    expectation   output >= sum of p_k H_k
    ECSD          expected surplus >= sum of p_k max(0, H_k - threshold), and no H_k is over its cap
    CVaR          mass * value at risk + expected surplus >= the sum of p_k H_k over the worst `mass`
    prerequisite  column >= its position in the state

Each right side rises with H, so a table that is too low only weakens it. Where a low h costs money, cost
and h cannot both be least. Then a table G of cost + price * h gives the same floors with (G - C) / price
as H, times the price and with the cost added on both sides.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from matheur.benders.subproblem import SubproblemOptions
from matheur.methods.fix_and_lazy.strategies.enumeration.projections import Projection, link_range
from matheur.methods.fix_and_lazy.strategies.enumeration.risk_free import RiskFreeProgram
from matheur.methods.fix_and_lazy.strategies.enumeration.state_space import StateSpace
from matheur.methods.fix_and_lazy.strategies.enumeration.tables import Multiple, ValueTable, spans
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.runtime.run import Run

EXCESS = 1e-6  # relative: a state is ruled out only where the verifier would reject it
PRICE_STEP = 2.0  # between the prices that get a table; a price between two of them loses little


class TooLarge(Exception):
    """The tables would not fit in memory."""


@dataclass(eq=False)
class Floor:
    """One inequality of the module's text. A `threshold` makes it ECSD, and a `mass` CVaR."""

    node: int  # whose state it depends on
    coefficients: dict[int, float]  # by column of the program
    function: Multiple
    ceiling: float = np.inf  # the most that the left side can be
    threshold: float | None = None
    cap: float = np.inf
    mass: float | None = None
    cost: Multiple | None = None  # C, if the function is cost + price * h
    price: float = 1.0
    values: Floats = field(default_factory=lambda: np.empty(0))  # by class; infinite where it cannot hold
    version: tuple[int, ...] = ()

    @property
    def tables(self) -> list[ValueTable]:
        return [own.table for own in (self.function, self.cost) if own is not None]

    @property
    def class_of(self) -> Any:
        return self.function.table.projection.classes.of_item

    def tail_values(self, span: slice) -> Floats:
        """The right side of ECSD or CVaR at some classes."""
        weights = self.function.table.probabilities
        outcomes, base = self.function.table.outcomes(self.function.factors, span), np.zeros(1)
        if self.cost is not None:
            costs = self.cost.table.outcomes(self.cost.factors, span)
            outcomes, base = (outcomes - costs) / self.price, weights @ costs
        if self.threshold is None:
            worst = np.argsort(-outcomes, axis=0)
            shares = np.diff(np.cumsum(weights[worst], axis=0).clip(0, self.mass or 0), axis=0, prepend=0)
            return base + self.price * (shares * np.take_along_axis(outcomes, worst, axis=0)).sum(axis=0)
        values = base + self.price * (weights @ np.maximum(0, outcomes - self.threshold))
        capped = outcomes.max(axis=0) > self.threshold + self.cap + EXCESS * max(1, abs(self.threshold))
        return np.where(capped & self.function.table.is_bounded, np.inf, values)


class Floors(Sequence[Floor]):
    """The floors of all nodes' outputs, and the tables behind them."""

    def __init__(
        self, free: RiskFreeProgram, space: StateSpace, clusters: Mapping[int, Ints], run: Run, memory: float
    ) -> None:
        self.free, self.program, self.space = free, free.program, space
        self.clusters, self.run = clusters, run
        self.tables: list[ValueTable] = []
        self._floors: list[Floor] = []
        self._projections: dict[bytes, list[Projection]] = defaultdict(list)
        self._room = int(memory / 8)  # entries, of all tables
        self._priced: set[tuple[int, int, float]] = set()
        self._sights = {node: list(self._sights_of(node)) for node in free.operations}
        for node, operation in self.program.operations.items():
            for output in range(len(operation.outputs)):
                self._add(node, output)

    def __len__(self) -> int:
        return len(self._floors)

    def __getitem__(self, index: Any) -> Any:
        return self._floors[index]

    @property
    def is_bounded(self) -> bool:
        return all(table.is_bounded for table in self.tables)

    def _sights_of(self, node: int) -> Iterable[tuple[int, Projection]]:
        """The nodes whose columns an operation sees, with its projection of their states."""
        operation = self.free.operations[node]
        block = self.free.blocks[operation.block].block
        for seen in np.unique(self.program.column_node[operation.link_matrix.indices]).tolist() or [node]:
            links = link_range(self.program, self.space, operation, seen)
            known = self._projections[links.tobytes()]
            if not (alike := [own for own in known if _alike(own.block, block)]):
                known += (alike := [Projection(block, links, self.space)])
                if not alike[0].find_patterns(self._room, self.run.deadline):
                    raise TooLarge
            yield seen, alike[0]

    def _multiple(self, number: int, function: Floats, projection: Projection) -> Multiple:
        """A function of a block's operation, in a table that exists if there is one."""
        for table in self.tables:
            if table.projection is projection and (factors := table.factors_for(function)) is not None:
                return Multiple(table, factors)
        entries = len(function) * sum(len(patterns.examples) for patterns in projection.patterns)
        if entries > self._room:
            raise TooLarge
        self._room -= entries
        block = self.free.blocks[number].minimising(function)
        self.tables.append(table := ValueTable(block, projection, self.clusters[number], self.run.workers))
        table.restore(self.run.state)
        return Multiple(table, np.ones(len(table.bounds)))

    def _add(self, node: int, output: int, price: float | None = None) -> None:
        operation = self.program.operations[node]
        own, column = self.free.blocks[operation.block], int(operation.outputs[output])
        coefficients, ceiling = {column: 1.0}, self.program.model.upper[column]
        kind: dict[str, Any] = {}
        if (surplus := own.surpluses.get(output)) is not None:
            threshold = surplus.threshold @ operation.link_offset
            if (tail := self.free.tail_of(node, output)) is None:
                kind = {"threshold": threshold}
                if surplus.cap is not None and price is None:
                    kind["cap"] = surplus.cap @ operation.link_offset
            elif threshold == 0 and 0 < tail.mass <= own.block.probabilities.sum() * (1 + 1e-12):
                coefficients[tail.column], ceiling, kind = (
                    tail.mass * tail.unit,
                    tail.limit,
                    {"mass": tail.mass},
                )
            else:
                return
        function = own.functions[output]
        if price is not None:
            coefficients = {int(operation.outputs[0]): 1.0} | {c: price * v for c, v in coefficients.items()}
            function, ceiling = own.functions[0] + price * function, np.inf
        for seen, projection in self._sights[node]:
            if price is not None and kind:
                kind |= {
                    "cost": self._multiple(operation.block, own.functions[0], projection),
                    "price": price,
                }
            multiple = self._multiple(operation.block, function, projection)
            self._floors.append(Floor(seen, coefficients, multiple, ceiling, **kind))

    def add_trade_offs(self, node: int, prices: Floats) -> bool:
        """Add floors for the prices that a node's targets had. Returns whether any is new and fits."""
        before = len(self)
        for output in (1 + np.flatnonzero(prices > 0)).tolist():
            price = PRICE_STEP ** np.round(np.log(prices[output - 1]) / np.log(PRICE_STEP))
            if (node, output, price) not in self._priced:
                self._priced.add((node, output, price))
                try:
                    self._add(node, output, price)
                except TooLarge:
                    break
        return len(self) > before

    def refine(self, plans: Sequence[Sequence[int]], depth: int, options: SubproblemOptions) -> bool:
        """Cut the tables at the states of these plans. Returns whether any was new at this `depth`."""
        classes: dict[ValueTable, list[int]] = defaultdict(list)
        for floor in self:
            for table in floor.tables:
                classes[table] += [int(floor.class_of[states[floor.node]]) for states in plans]
        news = [table.refine(own, depth, self.program, options) for table, own in classes.items()]
        self.run.state = {
            **self.run.state,
            **{k: v for table in self.tables for k, v in table.state().items()},
        }
        self.update()
        return any(news)

    def update(self) -> None:
        """Bring the floors' values up to their tables."""
        stale = [floor for floor in self if floor.version != tuple(table.version for table in floor.tables)]
        for table in self.tables:
            plain = [f for f in stale if f.function.table is table and f.threshold is None and f.mass is None]
            means = table.means(np.array([f.function.factors for f in plain])) if plain else ()
            for floor, values in zip(plain, means, strict=True):
                floor.values = values
        for floor in stale:
            self.run.deadline.check()
            table = floor.function.table
            if floor.threshold is not None or floor.mass is not None:
                pieces = spans(table.projection.size, table.block.scenarios)
                floor.values = np.concatenate([floor.tail_values(span) for span in pieces])
            size = max(1.0, abs(floor.ceiling), abs(floor.threshold or 0))
            too_high = (floor.values > floor.ceiling + EXCESS * size) & table.is_bounded
            floor.values[too_high | table.infeasible] = np.inf
            floor.version = tuple(table.version for table in floor.tables)

    def priced(self, node: int, prices: Floats) -> Floats:
        """The priced sum of a node's floors at each state. Infinite where one cannot hold."""
        totals: dict[Projection, Floats] = {}
        for floor, price in zip(self, prices, strict=True):
            if floor.node == node:
                holds: Flags = np.isfinite(floor.values)
                term = np.multiply(price, floor.values, out=np.full(len(holds), np.inf), where=holds)
                projection = floor.function.table.projection
                totals[projection] = totals.get(projection, 0) + term
        by_state = (total.take(projection.classes.of_item) for projection, total in totals.items())
        return sum(by_state, np.zeros(len(self.space.states)))


def _alike(first: Block, second: Block) -> bool:
    """Whether two blocks differ in their costs alone."""

    def arrays(block: Block) -> list[Any]:
        def of(m: ScenarioMatrix) -> list[Any]:
            return [
                m.shape,
                m.rows,
                m.columns,
                m.values,
                m.constant.indptr,
                m.constant.indices,
                m.constant.data,
            ]

        return [block.probabilities, block.equality, block.integer, *of(block.matrix), *of(block.rhs)]

    return all(map(np.array_equal, arrays(first), arrays(second)))
