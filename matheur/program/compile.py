"""From a `Problem` to its `Program`, and from the program's values back to a `Solution`."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from matheur.model.coefficients import evaluate
from matheur.model.elements import Element
from matheur.model.fields import Floats, Ints
from matheur.model.problem import Problem
from matheur.model.risk import ECSD, TSD, CVaR, over_paths
from matheur.model.solution import Solution
from matheur.model.statements import applies_in
from matheur.program.block import indicator
from matheur.program.builder import Expressions, Linear, ModelBuilder
from matheur.program.linear import Rows
from matheur.program.program import NodeOperation, Program, Role
from matheur.program.risk import add_path_profile, add_scenario_profile
from matheur.program.stages import Stage
from matheur.program.template import Link, Shape, Template
from matheur.program.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class CompiledProblem(Program):
    """A program that also knows which of its columns are the problem's decisions."""

    units: Units
    level_matrix: sparse.csr_array  # (node, element) x column
    variable_columns: Ints  # node x variable; -1 where the node lacks it
    operation_shapes: Sequence[tuple[int, ...]]  # by node: scenarios, periods, activities

    @cached_property
    def built_columns(self) -> Ints:
        """By (node, element): the column of all that was built. A level is that, less what has retired."""
        return (self.level_matrix > 0) @ np.arange(self.model.width)

    def solution(self, values: Floats, operation: Mapping[int, Floats]) -> Solution:
        levels = (self.level_matrix @ values).reshape(len(self.parent), -1)
        variables = np.append(values * self.column_units, np.nan)[self.variable_columns]
        return Solution(
            levels + 0.0, variables, _Activities(operation, self.operation_shapes, self.units.activities)
        )

    def operation_units(self, node: int) -> Floats:
        """The user's value of 1 in each column of a node's operation, scenario after scenario."""
        (scenarios, periods, activities), width = self.operation_shapes[node], self.block_of(node).width
        surpluses = np.ones(width - periods * activities)
        return np.tile(np.append(np.tile(self.units.activities, periods), surpluses), scenarios)

    def columns_for(self, levels: Floats) -> Floats:
        """The strategic values that give these levels (node x element), and NaN where they are open."""
        values = np.full(self.model.width, np.nan)
        own = self.built_columns
        for depth in range(self.depth.max() + 1):
            slots = np.flatnonzero(np.repeat(self.depth == depth, levels.shape[1]))
            values[own[slots]] = 0
            values[own[slots]] = levels.ravel()[slots] - self.level_matrix[slots] @ values
            values[own[slots]] /= self.column_units[own[slots]]
        return values

    def with_fixed(self, levels: Floats, variables: Floats) -> "CompiledProblem":
        """The program with rows that fix some levels and variables, each given by node. NaN stays open."""
        slots = np.flatnonzero(~np.isnan(levels.ravel()))
        nodes, positions = np.nonzero(~np.isnan(variables) & (self.variable_columns >= 0))
        columns = np.append(self.built_columns[slots], self.variable_columns[nodes, positions])
        units = self.column_units[columns]
        own = self.level_matrix[slots] / units[: len(slots), None]
        matrix = sparse.vstack([own, indicator(columns[len(slots) :], self.model.width).T], format="csr")
        values = np.append(levels.ravel()[slots], variables[nodes, positions]) / units
        # Another solver's 1 + 1e-7 or -1e-9 must not make the plan infeasible.
        clean = np.clip(
            np.where(self.model.integer[columns], np.round(values), values),
            self.model.lower[columns],
            self.model.upper[columns],
        )
        values = np.where(np.abs(clean - values) <= 1e-6 * np.maximum(1, np.abs(values)), clean, values)
        names = [f"the plan's value of {self.column_names[c]!r}" for c in columns]
        return self._with_rows(Rows(matrix, values, values), self.column_node[columns], names)

    def with_root_row(self, weights: Floats, least: float) -> "CompiledProblem":
        """The program in which a weighted sum of the root's levels, and then its variables, has a floor."""
        elements = len(weights) - self.variable_columns.shape[1]
        row, held = weights[:elements] @ self.level_matrix[:elements], self.variable_columns[0] >= 0
        columns = self.variable_columns[0, held]
        row[columns] += weights[elements:][held] * self.column_units[columns]
        size = np.abs(row).max()
        rows = Rows.at_least(row[None] / size, np.array([least / size]))
        return self._with_rows(rows, np.zeros(1, dtype=np.int64), ["the floor on today's decisions"])

    def with_most_built(self, most: Floats) -> "CompiledProblem":
        """The program with a ceiling on all that is built by each node (node x element). NaN is none."""
        slots = np.flatnonzero(~np.isnan(most.ravel()))
        columns = self.built_columns[slots]
        upper = most.ravel()[slots] / self.column_units[columns]
        upper = np.where(self.model.integer[columns], np.floor(upper + 1e-6), upper)
        rows = Rows(
            sparse.csr_array(indicator(columns, self.model.width).T), np.full(len(slots), -np.inf), upper
        )
        names = [f"the ceiling on {self.column_names[c]!r}" for c in columns]
        return self._with_rows(rows, self.column_node[columns], names)

    def _with_rows(self, rows: Rows, nodes: Ints, names: Sequence[str]) -> "CompiledProblem":
        return replace(
            self,
            model=self.model.with_rows(rows),
            row_node=np.append(self.row_node, nodes),
            row_names=[*self.row_names, *names],
            lazy=np.append(self.lazy, np.zeros(len(rows), dtype=bool)),
        )


@dataclass(frozen=True, eq=False)
class _Activities(Sequence[Floats]):
    """The activities among the blocks' columns, node by node and on demand."""

    columns: Mapping[int, Floats]
    shapes: Sequence[tuple[int, ...]]
    units: Floats

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, node: Any) -> Any:
        shape = self.shapes[node]
        if shape[2] == 0:
            return np.empty(shape)
        return self.columns[range(len(self))[node]][:, : shape[1] * shape[2]].reshape(shape) * self.units


def compile_problem(
    problem: Problem, units: Units | None = None, *, unread_stocks: bool = False
) -> CompiledProblem:
    """The arrays of (2)-(18), by default in the units that suit solvers.

    With `unread_stocks`, a node also hands on stocks that no child reads, as checkpoints of format 1 assume.
    """
    return _Compiler(problem, units or Units.of(problem), unread_stocks).compile()


def _service_changes(stage: Stage, element: Element, periods: range) -> tuple[int, ...]:
    """The positions among `periods` at which an element's capacity takes a new value, 0 first."""

    def progress(period: int) -> tuple[int, int, bool]:  # never falls with time
        arrived, retired, existing = stage.service(element, period)
        return arrived, retired, not existing

    changes = [0]
    while (change := bisect_right(periods, progress(periods[changes[-1]]), key=progress)) < len(periods):
        changes.append(change)
    return tuple(changes)


class _Compiler:
    def __init__(self, problem: Problem, units: Units, unread_stocks: bool) -> None:
        self.problem, self.units, self.unread_stocks = problem, units, unread_stocks
        self.builder = ModelBuilder()
        self.scales = units.functions
        self.template = Template(problem, units)
        self.operates = bool(problem.operation.activities or problem.operation.constraints)
        self.horizons: dict[str, int] = defaultdict(int)  # the last stage in which a path's value is needed
        for profile in filter(over_paths, problem.risk):
            self.horizons[profile.function] = max(self.horizons[profile.function], profile.stage or 0)
        self.stocks: dict[int, Ints] = {}  # by activity: what the nodes of the last stage written hand on
        self.paths: dict[str, Ints] = {}  # by function: its value along the paths to these nodes
        self.links = Expressions()
        self.link_count = 0
        self.ties: dict[int, tuple[int, slice, Ints]] = {}  # by node: block, link slots, output columns

    def compile(self) -> CompiledProblem:
        problem, stage = self.problem, None
        count, elements = len(problem.tree.nodes), len(problem.elements)
        levels = Expressions()
        variable_index = {name: position for position, name in enumerate(problem.variable_names)}
        variables = np.full((count, len(variable_index)), -1)
        for _ in problem.tree.periods:
            stage = Stage(problem, self.units, self.builder, stage)
            self._add_values(stage, self._add_operation(stage) if self.operates else {})
            for position, element in enumerate(problem.elements):
                levels.add(stage.nodes * elements + position, stage.level(element, stage.number))
            for name, columns in stage.variables.items():
                variables[stage.nodes, variable_index[name]] = columns

        strategic = self.builder.finish()
        width = strategic["model"].width
        links, offsets = self.links.arrays(self.link_count, width)
        activities = len(problem.operation.activities)
        return CompiledProblem(
            parent=problem.tree.parent,
            weight=problem.tree.weight,
            node_names=problem.tree.names,
            blocks=self.template.blocks,
            operations={
                node: NodeOperation(block, links[slots], offsets[slots], outputs)
                for node, (block, slots, outputs) in sorted(self.ties.items())
            },
            scale=self.scales[problem.objective],
            units=self.units,
            level_matrix=levels.arrays(count * elements, width)[0],
            variable_columns=variables,
            operation_shapes=[(*problem.scenarios_at(n).values.shape[:2], activities) for n in range(count)],
            **strategic,
        )

    def _add_values(self, stage: Stage, operation: dict[str, Linear]) -> None:
        """The stage's terms of the objective (2), and the values of paths with their profiles."""
        problem, nodes = self.problem, stage.nodes

        def value(function: str) -> Linear:
            return 1 / self.scales[function] * stage.value(function) + operation.get(function, Linear())

        stage.user_rows({function: self.scales[function] * own for function, own in operation.items()})
        self.builder.minimize(len(nodes), problem.tree.weight[nodes] * value(problem.objective))
        for function, horizon in self.horizons.items():
            if stage.number <= horizon:
                # A running total, so that a node needs its parent's alone: the left of (13).
                name, total = f"{function} along the path", value(function)
                if stage.number > 1:
                    total += Linear.of(stage.inherited(stage.number - 1, self.paths[function]))
                self.paths[function] = self.builder.columns(nodes, name, role=Role.RISK)
                self.builder.rows(nodes, name, Linear.of(self.paths[function]) - total, 0, 0)
        for profile in problem.risk:
            if isinstance(profile, TSD | CVaR) and over_paths(profile) and profile.stage == stage.number:
                function, weights = profile.function, problem.tree.weight[nodes]
                units = self.scales[function], self.scales[problem.objective]
                add_path_profile(self.builder, profile, nodes, weights, self.paths[function], *units)

    def _add_operation(self, stage: Stage) -> dict[str, Linear]:
        """Give each node its block and links. Returns the functions' expected operational values."""
        problem, template, nodes = self.problem, self.template, stage.nodes
        weights = {function: stage.period_weights(function) for function in self.scales}
        children = np.flatnonzero(problem.tree.stage == stage.number + 1).tolist()
        handed_on: tuple[int, ...] = ()
        if children and stage.number <= problem.tree.graph_stages:
            handed_on = template.stocks if self.unread_stocks else template.stocks_read_by(children)
        needed = [function for function, horizon in self.horizons.items() if stage.number <= horizon]
        needed += [
            f for row in problem.strategy.constraints if applies_in(row, stage.number) for f in row.expected
        ]
        limited = tuple(f for f in dict.fromkeys(needed) if f != problem.objective and template.has_values(f))

        def output(name: str, lower: float = -np.inf) -> Ints:
            return self.builder.columns(nodes, name, lower, role=Role.OUTPUT)

        expected = {function: output(f"operational {function}") for function in (problem.objective, *limited)}
        stocks = {}
        for position in handed_on:
            activity = problem.operation.activities[position]
            lower = 0.0 if isinstance(activity.lower, float) and activity.lower >= 0 else -np.inf
            stocks[position] = output(f"expected last {activity.name}", lower)
        shared = np.array([expected[problem.objective], *stocks.values(), *map(expected.get, limited)]).T

        periods = problem.tree.operational_periods(stage.number)
        common = (
            tuple(weights[problem.objective] / weights[problem.objective][0]),
            tuple(_service_changes(stage, element, periods) for element in problem.elements),
            handed_on,
            limited,
        )
        local = [(p, set(problem.nodes_of(p))) for p in problem.risk if not over_paths(p)]
        groups: dict[int, list[int]] = defaultdict(list)
        own_links: list[dict[Link, Linear]] = []
        outputs = []
        for position, node in enumerate(nodes.tolist()):
            profiles = [p for p, addressed in local if node in addressed and isinstance(p, ECSD | CVaR)]
            surpluses = tuple(
                (p.function, isinstance(p, ECSD), f"{type(p).__name__} on {p.function!r}") for p in profiles
            )
            groups[template.block_for(node, Shape(*common, surpluses))].append(position)
            own_links.append({})
            outputs.append(list(shared[position]))
            for number, profile in enumerate(profiles):
                units = (
                    weights[profile.function][0],
                    self.scales[profile.function],
                    self.scales[problem.objective],
                )
                surplus, links = add_scenario_profile(
                    self.builder,
                    profile,
                    node,
                    problem.tree.weight[node],
                    problem.scenarios_at(node).probabilities,
                    *units,
                )
                outputs[-1].append(surplus)
                own_links[-1] |= {Link(kind, number): link for kind, link in links.items()}

        source = self._link_sources(stage)
        for block, members in groups.items():
            count, links_of_block = template.blocks[block].links, template.links[block]
            first = self.link_count + count * np.arange(len(members))
            self.link_count += count * len(members)
            for slot, link in enumerate(links_of_block):
                if link in own_links[members[0]]:
                    for start, member in zip(first, members, strict=True):
                        self.links.add(np.array([start + slot]), own_links[member][link])
                else:
                    self.links.add(first + slot, source(link).among(np.array(members)))
            columns = np.array([outputs[member] for member in members])
            for slot, targets in enumerate(columns.T[1:], len(links_of_block)):
                self.links.add(first + slot, Linear.of(targets))
            for start, member, own in zip(first, members, columns, strict=True):
                self.ties[int(nodes[member])] = block, slice(start, start + count), own
        self.stocks = stocks
        return {f: weights[f][0] * Linear.of(columns) for f, columns in expected.items()}

    def _link_sources(self, stage: Stage) -> Callable[[Link], Linear]:
        elements = {element.name: element for element in self.problem.elements}
        parameters = [self.problem.tree.nodes[node].parameters for node in stage.nodes.tolist()]
        known: dict[Link, Linear] = {}

        def quantity(link: Link) -> Linear:
            unit = self.template.link_units[link.kind, link.name]
            if link.kind == "capacity":
                return 1 / unit * stage.capacity(elements[link.name], stage.start + link.period)
            if link.kind == "variable":
                return 1 / unit * stage.variable(link.name, stage.number)
            if link.kind == "constant":
                return Linear((), 1.0)
            if stage.number == 1:
                return Linear((), self.problem.operation.activities[link.name].initial / unit)
            if link.name in self.stocks:  # the expectation in (11) and (12)
                return Linear.of(stage.inherited(stage.number - 1, self.stocks[link.name]))
            return Linear()

        def factor(link: Link, own: Mapping[str, float]) -> float:
            try:
                return float(evaluate(link.factor, own))
            except KeyError:  # this node's scenarios hold the parameter, so its block lacks the link
                return np.nan

        def source(link: Link) -> Linear:
            if link not in known:
                known[link] = np.array([factor(link, own) for own in parameters]) * quantity(link)
            return known[link]

        return source
