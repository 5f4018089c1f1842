"""Check each node's operation, (8)-(12), and value it."""

from weakref import WeakKeyDictionary

import numpy as np

from matheur.model.availability import operation_as_read
from matheur.model.fields import Floats, Ints
from matheur.model.magnitudes import magnitudes
from matheur.model.problem import Problem
from matheur.model.statements import row_label
from matheur.model.times import time_of
from matheur.verification.outcomes import PARTS, Outcomes
from matheur.verification.rows import Row, Rows, bound_rows, fractional, function_rows, without_traces
from matheur.verification.timeline import Timeline, discounted_functions, period_weights
from matheur.verification.violations import Findings, Violation


class _Statements:
    """A problem's operation as rows. A search verifies many plans, so these are built once."""

    def __init__(self, problem: Problem) -> None:
        operation = operation_as_read(problem)
        activities, constraints = operation.activities, operation.constraints
        names = {
            "activities": [activity.name for activity in activities],
            "previous": list(dict.fromkeys(name for row in constraints for name in row.previous)),
            "capacity": [element.name for element in problem.elements],
            "variables": problem.variable_names,
        }
        keys = [(kind, name) for kind, group in names.items() for name in group]
        column = {key: position for position, key in enumerate(keys)}
        constant = len(column)

        rows, least = [], magnitudes(problem).floors
        row_floors, floors = least.constraints.tolist(), least.activities.tolist()
        for position, row in enumerate(constraints):  # (11), (12)
            terms = [(column[kind, name], c) for kind in names for name, c in getattr(row, kind).items()]
            rows.append(
                Row(row_label(row, position), [*terms, (constant, row.rhs)], row.sense, row_floors[position])
            )
        for position, activity in enumerate(activities):
            rows += bound_rows(activity, "activity", position, constant, floors[position])
            for name, share in activity.requires.items():  # (8), (9), which imply (10)
                label = f"the limit that element {name!r} sets on activity {activity.name!r}"
                rows.append(
                    Row(label, [(position, -1.0), (column["capacity", name], share)], ">=", floors[position])
                )
        self.rows = Rows(rows)
        self.functions = function_rows(problem, dict(enumerate(activity.values for activity in activities)))
        self.discounted = discounted_functions(problem)
        self.whole = [position for position, activity in enumerate(activities) if activity.integer]
        self.whole_labels = [f"integrality of activity {activities[k].name!r}" for k in self.whole]
        self.carried = [column["activities", name] for name in names["previous"]]


_statements: "WeakKeyDictionary[Problem, _Statements]" = WeakKeyDictionary()


class OperationCheck:
    """Takes the nodes one at a time, parents first. The cases of its rows are scenario x period."""

    def __init__(self, timeline: Timeline, variables: Floats, outcomes: Outcomes, findings: Findings) -> None:
        self.timeline, self.variables, self.outcomes, self.findings = timeline, variables, outcomes, findings
        self.problem = problem = timeline.problem
        if problem not in _statements:
            _statements[problem] = _Statements(problem)
        self.stated = _statements[problem]
        # What each node hands to its children; the root's parent is -1.
        self.stock = {-1: np.array([problem.operation.activities[k].initial for k in self.stated.carried])}

    def visit(self, node: int, operation: Floats) -> None:
        """Check and value one node's operation, given as scenario x period x activity."""
        tree, scenarios = self.problem.tree, self.problem.scenarios_at(node)
        stated = self.stated
        count, periods, _ = operation.shape
        stage = int(tree.stage[node])
        previous = np.zeros((count, periods, len(stated.carried)))
        previous[:, 1:] = operation[:, :-1, stated.carried]
        if stage <= tree.graph_stages + 1:
            previous[:, 0] = self.stock[tree.parent[node]]
        if stage <= tree.graph_stages:
            self.stock[node] = scenarios.probabilities @ operation[:, -1, stated.carried]
        capacity = self.timeline.capacity(node)
        blocks = [operation, previous, capacity, self.variables[node], np.array([-1.0])]
        columns = np.empty((sum(block.shape[-1] for block in blocks), count * periods))
        filling = np.moveaxis(columns.reshape(-1, count, periods), 0, -1)
        np.concatenate([np.broadcast_to(b, (count, periods, b.shape[-1])) for b in blocks], 2, out=filling)

        seen = scenarios.seen_from(tree.nodes[node].parameters)
        fractions = fractional(columns[stated.whole])
        columns[stated.whole] = without_traces(columns[stated.whole])
        self._report(node, stated.rows.labels, *stated.rows.violated(seen, columns))
        self._report(node, stated.whole_labels, *fractions)

        # The second term of (2)
        weights = np.array([period_weights(self.problem, stage, d) for d in stated.discounted])[:, None]
        outcomes = self.outcomes
        plain, largest = (x.reshape(-1, count, periods) for x in stated.functions.sums(seen, columns))
        totals, largest = plain * weights, largest * weights
        if outcomes.plain_by_scenario is not None:
            repeats = period_weights(self.problem, stage, discounted=False)
            outcomes.plain_by_scenario[node][:] = (plain * repeats).sum(axis=2).T
        outcomes.by_scenario[node][:] = totals.sum(axis=2).T
        outcomes.scenario_terms[node][:] = largest.max(axis=2).T
        outcomes.by_node[node, :, PARTS.index("operation")] = totals.sum(axis=2) @ scenarios.probabilities
        expected = (largest.max(axis=2) * scenarios.probabilities).max(axis=1)
        outcomes.node_terms[node] = np.maximum(outcomes.node_terms[node], expected)

    def _report(self, node: int, labels: list[str], row: Ints, case: Ints, excess: Floats) -> None:
        scenarios, first = self.problem.scenarios_at(node), int(self.timeline.start[node])

        def describe(k: int) -> Violation:
            scenario, period = divmod(int(case[k]), scenarios.periods)
            where = self.problem.tree.names[node], scenarios.labels[scenario], first + period
            time = time_of(self.problem, node, scenario, period, labels[row[k]])
            return Violation(labels[row[k]], float(excess[k]), *where, time)

        self.findings.add_many(excess, describe)
