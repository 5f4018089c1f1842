"""Solutions and their outcomes as labelled tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from matheur.errors import InputError
from matheur.model.fields import Floats, Ints, unknown
from matheur.model.problem import Problem
from matheur.model.risk import CVaR
from matheur.presentation.labels import is_discounted
from matheur.verification.outcomes import PARTS, Distribution, Outcomes
from matheur.verification.risk import objective_terms, profile_figures, statistics
from matheur.verification.timeline import Timeline, variables_held


def plan_table(problem: Problem, levels: Floats) -> pd.DataFrame:
    elements = pd.Index([element.name for element in problem.elements], name="element")
    return pd.DataFrame(levels + 0.0, pd.Index(problem.tree.names, name="node"), elements)


def variable_table(problem: Problem, variables: Floats) -> pd.DataFrame:
    values = np.where(variables_held(problem), variables + 0.0, np.nan)
    nodes = pd.Index(problem.tree.names, name="node")
    return pd.DataFrame(values, nodes, pd.Index(problem.variable_names, name="variable"))


def build_table(problem: Problem, levels: Floats) -> pd.DataFrame:
    timeline = Timeline(problem, levels)
    node, element = np.nonzero(timeline.expands)
    increase = timeline.increases[node, element]
    return _nodes(problem, node).assign(
        element=_pick([e.name for e in problem.elements], element),
        increase=increase,
        capacity=increase * timeline.capacity_per_level[element],
        level=levels[node, element],
        start=timeline.start[node],
        in_service=(timeline.start[node] + timeline.latency[element]).astype(int),
    )


def cost_table(problem: Problem, outcomes: Outcomes) -> pd.DataFrame:
    shown = np.count_nonzero(outcomes.by_node, axis=0) > 0  # a part that is 0 at every node is left out
    shown[0, PARTS.index("operation")] |= not shown[0].any()
    node, function, part = np.nonzero(np.broadcast_to(shown, outcomes.by_node.shape))
    terms = list(objective_terms(problem, outcomes))
    table = _nodes(problem, np.array([*node, *(term.node for term in terms)])).assign(
        function=[*_pick(problem.functions, function), *[problem.objective] * len(terms)],
        part=[*_pick(PARTS, part), *(f"CVaR of {term.function}" for term in terms)],
        value=np.append(outcomes.by_node[node, function, part], [term.value for term in terms]) + 0.0,
    )
    return table.assign(expected=table["probability"] * table["value"])


def risk_table(problem: Problem, outcomes: Outcomes, level: float) -> pd.DataFrame:
    tree, rows = problem.tree, []
    stages = range(1, len(tree.periods) + 1)

    def pooled(function: str, stage: int) -> Distribution:
        nodes = np.flatnonzero(tree.stage == stage).tolist()
        own = [outcomes.over_scenarios(problem, function, node) for node in nodes]
        return Distribution(
            np.concatenate([each.values for each in own]),
            np.concatenate([w * each.probabilities for w, each in zip(tree.weight[nodes], own, strict=True)]),
            np.concatenate([each.largest_terms for each in own]),
        )

    for function in problem.functions:
        seen = {("paths", stage): outcomes.over_paths(problem, function, stage) for stage in stages}
        seen |= {("scenarios", stage): pooled(function, stage) for stage in stages}
        for (over, stage), distribution in seen.items():
            figures = statistics(distribution, problem.sign(function), level)
            rows.append({"function": function, "over": over, "stage": stage, **figures, "level": level})
    return pd.DataFrame(rows)


def profile_table(problem: Problem, outcomes: Outcomes) -> pd.DataFrame:
    rows = [
        (
            figure.profile.label,
            None if figure.node is None else problem.tree.names[figure.node],
            *((None, p.level) if isinstance(p := figure.profile, CVaR) else (p.threshold, None)),
            figure.name,
            figure.value,
            figure.limit,
            figure.met,
            is_discounted(problem, figure.profile.function),
        )
        for figure in profile_figures(problem, outcomes)
    ]
    table = pd.DataFrame(
        rows,
        columns=["profile", "node", "threshold", "level", "figure", "value", "limit", "met", "discounted"],
    )
    numbers = dict.fromkeys(("threshold", "level", "value", "limit"), float)
    return table.astype({**numbers, "met": bool, "discounted": bool})


def cluster_table(problem: Problem, labels: Mapping[str, Ints]) -> pd.DataFrame:
    rows = []
    for node, clusters in labels.items():
        scenarios = problem.scenarios_at(problem.tree.index[node])
        rows += [
            (node, *row) for row in zip(scenarios.labels, scenarios.probabilities, clusters, strict=True)
        ]
    return pd.DataFrame(rows, columns=["node", "scenario", "probability", "cluster"])


def operation_table(
    problem: Problem, operation: Sequence[Floats], node: str, scenario: object
) -> pd.DataFrame:
    tree = problem.tree
    if node not in tree.index:
        raise InputError(f"operation: {unknown('node', node, tree.index)}")
    position = tree.index[node]
    labels = problem.scenarios_at(position).labels
    if scenario is not None and str(scenario) not in labels:
        raise InputError(f"operation at node {node!r}: {unknown('scenario', str(scenario), labels)}")
    periods = tree.operational_periods(tree.stage[position])
    index = pd.MultiIndex.from_product([labels, periods], names=["scenario", "period"])
    activities = pd.Index([activity.name for activity in problem.operation.activities], name="activity")
    table = pd.DataFrame(operation[position].reshape(len(index), len(activities)) + 0.0, index, activities)
    return table if scenario is None else table.xs(str(scenario))


def _nodes(problem: Problem, nodes: Ints) -> pd.DataFrame:
    tree = problem.tree
    return pd.DataFrame(
        {"node": _pick(tree.names, nodes), "stage": tree.stage[nodes], "probability": tree.weight[nodes]}
    )


def _pick(names: Sequence[str], positions: Ints) -> list[str]:
    return [names[position] for position in positions]
