"""Problems made from another: one future of its tree, or all futures at their mean."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from matheur.model.doubts import silenced
from matheur.model.fields import Floats, distribution
from matheur.model.problem import Problem
from matheur.model.scenarios import Scenarios
from matheur.model.tree import Node
from matheur.studies.steps import carries_stock, reweighted

MAX_FUTURES = 2000  # of paths with a scenario at each node, each of which takes a solve

Foresight = Literal["path", "scenarios"]


@dataclass(frozen=True)
class Future:
    """What a clairvoyant might learn: a path, and perhaps the scenario at each of its nodes."""

    name: str
    probability: float
    nodes: Sequence[int]
    scenarios: Sequence[int] = ()

    def problem(self, whole: Problem) -> Problem:
        sets = list(map(whole.scenarios_at, self.nodes))
        known = [reweighted(own, np.ones(1), [s]) for own, s in zip(sets, self.scenarios, strict=False)]
        return _on_path(whole, [whole.tree.nodes[node] for node in self.nodes], known or sets)


def risk_neutral(problem: Problem) -> Problem:
    """Without profiles, and with probabilities that sum to 1, as the paths' weights must."""
    tolerances = (own.probability_tolerance for own in problem.scenarios.values())
    if not problem.risk and max(problem.tree.probability_tolerance, *tolerances) <= 1e-6:
        return problem
    sets = {
        name: reweighted(old, distribution(old.probabilities, f"set {name!r}"))
        for name, old in problem.scenarios.items()
    }
    return problem.replace(tree=replace(problem.tree, probability_tolerance=1e-6), scenarios=sets, risk=())


def branches(problem: Problem) -> bool:
    return len(problem.tree.nodes) > len(problem.tree.periods)


def usual_foresight(problem: Problem) -> Foresight:
    return "path" if branches(problem) or obstacle_to_foresight(problem) else "scenarios"


def obstacle_to_foresight(problem: Problem) -> str:
    tree = problem.tree
    if carries_stock(problem):
        return "a node inherits an expected stock, which has no meaning once the scenarios are known"
    if any(row.expected for row in problem.strategy.constraints):
        return "a row limits an expectation, which has no meaning once the scenarios are known"
    count = sum(
        math.prod(len(problem.scenarios_at(n)) for n in tree.paths[leaf]) for leaf in _leaves(problem)
    )
    return f"that takes more than {MAX_FUTURES:,} solves" if count > MAX_FUTURES else ""


def futures(problem: Problem, foresight: Foresight) -> Iterator[Future]:
    """Those that can happen. A path has the name of its last node."""
    tree = problem.tree
    for leaf in _leaves(problem):
        path, weight = tree.paths[leaf], float(tree.weight[leaf])
        if foresight == "path":
            yield Future(tree.names[leaf], weight, path)
            continue
        sets = list(map(problem.scenarios_at, path))
        for chosen in itertools.product(*(np.flatnonzero(own.probabilities).tolist() for own in sets)):
            pairs = list(zip(sets, chosen, strict=True))
            labels = [own.labels[s] for own, s in pairs if len(own) > 1]
            name = " / ".join([tree.names[leaf]] * branches(problem) + labels) or tree.names[leaf]
            yield Future(name, weight * math.prod(own.probabilities[s] for own, s in pairs), path, chosen)


def simplifications(problem: Problem) -> dict[str, Problem]:
    """The problem without the uncertainty of each name. One that lacks it stays the same object."""
    path, mean = _with_mean_path(problem), _with_mean_scenarios(problem)
    return {"tree": path, "scenarios": mean, "both": mean if path is problem else _with_mean_scenarios(path)}


def _with_mean_path(problem: Problem) -> Problem:
    """One node for each stage, with the mean of its nodes' parameters and all their scenarios."""
    if not branches(problem):
        return problem
    tree, nodes, sets = problem.tree, [], []
    for stage in range(1, len(tree.periods) + 1):
        members = np.flatnonzero(tree.stage == stage).tolist()
        parameters = [tree.nodes[node].parameters for node in members]
        names = _common(parameters)
        means = tree.weight[members] @ np.array([[own[name] for name in names] for own in parameters])
        nodes.append(Node(f"stage {stage}", parameters=dict(zip(names, means, strict=True))))
        sets.append(_pooled(problem, members))
    return _on_path(problem, nodes, sets)


def _with_mean_scenarios(problem: Problem) -> Problem:
    """The same tree, with one scenario for each node: the mean of its own."""
    if all(len(own) == 1 for own in problem.scenarios.values()):
        return problem
    sets = {}
    for position, node in enumerate(problem.tree.nodes):
        own = problem.scenarios_at(position)
        seen = own.seen_from(node.parameters)
        means = {name: (own.probabilities @ seen[name])[None] for name in own.parameters}
        sets[node.name] = Scenarios(means, periods=own.periods)
    return on_nodes(problem, [replace(node, scenarios=node.name) for node in problem.tree.nodes], sets)


def on_nodes(problem: Problem, nodes: Sequence[Node], sets: Mapping[str, Scenarios]) -> Problem:
    with silenced():
        return problem.replace(
            tree=replace(problem.tree, nodes=nodes), scenarios=sets, strategy=problem.strategy
        )


def _on_path(problem: Problem, nodes: Sequence[Node], sets: Sequence[Scenarios]) -> Problem:
    """The problem on a single path of these nodes, each with its own scenarios."""
    chain = [
        replace(node, parent=nodes[k - 1].name if k else None, probability=1, scenarios=node.name)
        for k, node in enumerate(nodes)
    ]
    return on_nodes(problem, chain, {node.name: own for node, own in zip(chain, sets, strict=True)})


def _leaves(problem: Problem) -> list[int]:
    tree = problem.tree
    return np.flatnonzero((tree.stage == len(tree.periods)) & (tree.weight > 0)).tolist()


def _pooled(problem: Problem, members: Sequence[int]) -> Scenarios:
    """The scenarios of several nodes as one set. Those with the same values become one."""
    tree, sets = problem.tree, list(map(problem.scenarios_at, members))
    if all(own is sets[0] for own in sets):
        return sets[0]
    seen = [own.seen_from(tree.nodes[node].parameters) for own, node in zip(sets, members, strict=True)]
    operational = {name for own in sets for name in own.parameters}
    names, periods = [name for name in _common(seen) if name in operational], sets[0].periods
    blocks: list[Floats] = [np.empty((len(own), periods, len(names))) for own in sets]
    for block, own in zip(blocks, seen, strict=True):
        for column, name in enumerate(names):
            block[:, :, column] = own[name]
    weights = np.concatenate(
        [tree.weight[n] * own.probabilities for n, own in zip(members, sets, strict=True)]
    )
    first: dict[bytes, int] = {}
    values = np.concatenate(blocks)
    twins = [first.setdefault(scenario.tobytes(), k) for k, scenario in enumerate(values)]
    kept = list(first.values())
    data = {name: values[kept, :, column] for column, name in enumerate(names)}
    return Scenarios(data, np.bincount(twins, weights)[kept], periods=periods)


def _common(parameters: Sequence[Mapping[str, Any]]) -> list[str]:
    """The parameters that all nodes have. No coefficient can use the others."""
    return [name for name in parameters[0] if all(name in own for own in parameters)]
