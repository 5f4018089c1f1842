"""Check the strategic decisions, (3)-(7), and value them."""

from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from matheur.model.elements import as_credited
from matheur.model.fields import Floats, Ints
from matheur.model.magnitudes import floor_for, magnitudes
from matheur.model.problem import Problem
from matheur.model.statements import applies_in, row_label
from matheur.verification.outcomes import PARTS, Outcomes
from matheur.verification.rows import TOLERANCE, Row, Rows, allowance, bound_rows, fractional, function_rows
from matheur.verification.timeline import Timeline, discounted_functions, period_weights
from matheur.verification.violations import Findings, Violation


def check_elements(timeline: Timeline, findings: Findings) -> None:
    """Bounds, whole units, start windows, steps and precedence."""
    problem, levels, increases = timeline.problem, timeline.levels, timeline.increases
    elements = problem.elements
    floors = magnitudes(problem).floors.elements
    slack = allowance(levels, increases, floors)
    rises, everything = increases > slack, range(len(elements))

    def require(rule: str, excess: Floats, tolerance: Any = slack, columns: Any = everything) -> None:
        node, column = np.nonzero(excess > tolerance)
        amounts = excess[node, column]
        findings.add_many(
            amounts,
            lambda k: Violation(
                f"{rule} of element {elements[columns[column[k]]].name!r}",
                float(amounts[k]),
                problem.tree.names[node[k]],
            ),
        )

    binary = np.array([element.type == "binary" for element in elements], dtype=bool)
    start = timeline.start[:, None]
    closed = (start < _earliest_starts(problem)) | (start > timeline.horizon - timeline.latency)
    require("the lower bound 0 on the level", -levels)
    require("the upper bound on the level", levels - [element.max_level for element in elements])
    require("integrality", np.abs(levels - levels.round()) * binary, TOLERANCE)
    require("the rule that nothing built is removed, on the level", -increases)
    require("the start window", increases * closed)
    require("max_step", (increases - [element.max_increase for element in elements]) * ~binary)
    require("min_step", ([element.min_step for element in elements] - increases) * (rises & ~binary))  # (5)

    if not problem.precedence:
        return
    firsts = [range(period, period + 1) for period in timeline.start]
    built = np.vstack([timeline.built(node, first) for node, first in enumerate(firsts)])
    existing = np.vstack([timeline.existing(first) for first in firsts])
    position = {element.name: k for k, element in enumerate(elements)}
    for rule in problem.precedence:
        before, after = [position[rule.before]], [position[rule.after]]
        label = f"the precedence of {rule.before!r} over the increase"
        if rule.ratio is None:  # (4)
            absent = (built[:, before] < 0.5) & (existing[:, before] == 0)
            require(label, increases[:, after] * absent, slack[:, after], after)
        else:  # (6)
            size, allowed = timeline.capacity_per_level[after], rule.ratio * (built + existing)[:, before]
            floor = np.where(binary[after], floor_for(size + (size == 0)), floors[after])
            tolerance = allowance(size * levels[:, after], allowed, floor)
            require(label, size * increases[:, after] - allowed, tolerance, after)


def _earliest_starts(problem: Problem) -> Floats:
    """The paper's κ for each element. A predecessor with existing capacity does not delay it."""
    elements = {element.name: element for element in problem.elements}
    predecessors: dict[str, list[str]] = {name: [] for name in elements}
    for rule in problem.precedence:
        if not elements[rule.before].has_existing:
            predecessors[rule.after].append(rule.before)
    earliest: dict[str, int] = {}
    for name in TopologicalSorter(predecessors).static_order():
        earliest[name] = max((earliest[p] + elements[p].latency for p in predecessors[name]), default=1)
    return np.array([earliest[name] for name in elements], dtype=float)


class Stage:
    """The nodes of one stage, as the cases of the user's strategic rows and of the functions' values."""

    def __init__(self, timeline: Timeline, variables: Floats, stage: int) -> None:
        self.timeline, self.variables, self.stage = timeline, variables, stage
        self.problem = problem = timeline.problem
        self.nodes: Ints = np.flatnonzero(problem.tree.stage == stage)
        self.own = [variable for variable in problem.strategy.variables if applies_in(variable, stage)]
        self.element = {element.name: k for k, element in enumerate(problem.elements)}
        self.variable = {name: k for k, name in enumerate(problem.variable_names)}

    def check(self, findings: Findings, outcomes: Outcomes) -> None:
        """The user's strategic rows, (7), and the bounds and integrality of the user's variables."""
        tree, count = self.problem.tree, len(self.element)
        # Columns: -1, then the levels, increases and variables of each stage on the path, then expectations.
        state = np.hstack([self.timeline.levels, self.timeline.increases, self.variables])
        paths = np.array([tree.paths[node] for node in self.nodes])
        columns = np.vstack([np.full(len(paths), -1.0), *(state[ancestors].T for ancestors in paths.T)])
        expectation = {name: len(columns) + k for k, name in enumerate(self.problem.functions)}
        columns = np.vstack([columns, outcomes.by_node[self.nodes, :, PARTS.index("operation")].T])

        def column(stage: int, kind: int, position: int) -> int:
            return 1 + (stage - 1) * state.shape[1] + kind * count + position

        rows, floors = [], magnitudes(self.problem).floors
        for position, row in enumerate(self.problem.strategy.constraints):
            if applies_in(row, self.stage):
                terms = [
                    (column(stage, kind, (self.variable if kind == 2 else self.element)[name]), coefficient)
                    for stage, part in {self.stage: row, **row.ancestors}.items()
                    for kind, group in enumerate((part.level, part.increase, part.variables))
                    for name, coefficient in group.items()
                ]
                terms += [(expectation[name], coefficient) for name, coefficient in row.expected.items()]
                floor = float(floors.strategic_constraints[position])
                rows.append(Row(row_label(row, position), [*terms, (0, row.rhs)], row.sense, floor))
        for variable in self.own:
            position = self.variable[variable.name]
            floor = float(floors.variables[position])
            rows += bound_rows(variable, "variable", column(self.stage, 2, position), 0, floor)
        checked = Rows(rows)
        parameters = self._parameters(checked, self.nodes)
        self._report(findings, checked.labels, *checked.violated(parameters, columns))

        whole = [variable.name for variable in self.own if variable.integer]
        values = self.variables[self.nodes][:, [self.variable[name] for name in whole]].T
        self._report(findings, [f"integrality of variable {name!r}" for name in whole], *fractional(values))

    def _report(self, findings: Findings, labels: list[str], row: Ints, case: Ints, excess: Floats) -> None:
        names = self.problem.tree.names
        findings.add_many(
            excess, lambda k: Violation(labels[row[k]], float(excess[k]), names[self.nodes[case[k]]])
        )

    def value(self, outcomes: Outcomes) -> None:
        """Fill in every part but operation: the first term of (2), and its extensions."""
        flags = discounted_functions(self.problem)
        for discounted in set(flags.tolist()):
            self._value(outcomes, np.flatnonzero(flags == discounted), discounted)

    def _value(self, outcomes: Outcomes, functions: Ints, discounted: bool) -> None:
        problem, timeline, nodes = self.problem, self.timeline, self.nodes
        tree, increases, cells = problem.tree, timeline.increases[nodes], np.ix_(nodes, functions)
        first, last = (
            (tree.discount[timeline.start[nodes[0]] - 1], tree.discount[-1]) if discounted else (1.0, 1.0)
        )
        weights = period_weights(problem, self.stage, discounted)
        # The part, the elements' field that prices it, the amounts, and the nodes whose parameters it sees.
        terms: list[tuple[str, str, Any, Ints]] = [
            ("investment", "values", first * np.hstack([increases, self.variables[nodes]]), nodes),
            ("fixed charge", "fixed_charge", first * timeline.expands[nodes], nodes),
            ("upkeep", "upkeep", np.array([weights @ timeline.in_service(node) for node in nodes]), nodes),
        ]
        if self.stage == len(tree.periods):
            left = -last * np.array([timeline.left_at_horizon(n) for n in nodes])
            terms.append(("salvage", "salvage", left.sum(axis=1), nodes))
            if any(element.salvage_at_cost for element in problem.elements):
                builders = np.array([tree.paths[node] for node in nodes]).T
                terms += [("salvage", "salvage_at_cost", left[:, k], own) for k, own in enumerate(builders)]
        elements = list(map(as_credited, problem.elements))
        for part, key, amount, seen in terms:
            prices = {k: getattr(element, key) for k, element in enumerate(elements)}
            if key == "values":
                prices |= {len(self.element) + self.variable[v.name]: v.values for v in self.own}
            rows = function_rows(problem, prices)
            totals, largest = rows.sums(self._parameters(rows, seen), amount.T)
            outcomes.by_node[:, :, PARTS.index(part)][cells] += totals[functions].T
            outcomes.node_terms[cells] = np.maximum(outcomes.node_terms[cells], largest[functions].T)

    def _parameters(self, rows: Rows, nodes: Ints) -> dict[str, Floats]:
        given = [self.problem.tree.nodes[node].parameters for node in nodes]
        return {name: np.array([parameters[name] for parameters in given]) for name in rows.parameters}
