"""Strategic paths that are not in the tree, and the tree as it looks from a point on one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from matheur.errors import InputError
from matheur.model.fields import Floats, some
from matheur.model.problem import Problem
from matheur.model.tree import Node, Tree
from matheur.studies.plans.futures import on_nodes

ROUND_OFF = 1e-12  # of a parameter's logarithm or size


@dataclass(frozen=True, eq=False)
class Path:
    """For each stage: the uncertain parameters, and the tree's node that is most like them."""

    name: str
    probability: float
    points: list[Floats]  # as `Process.points`
    nodes: list[int]


class Process:
    """The parameters in which nodes of one stage differ, as points that move along the tree.

    One that is always above 0 moves by ratios, so its point is its logarithm. Any other moves by differences,
    and keeps its sign if the tree's all do. One that is only ever 0 or 1 is an event, and stays so.
    """

    def __init__(self, problem: Problem, given: Tree | None = None) -> None:
        self.problem, self.tree = problem, (tree := problem.tree)
        names = list(dict.fromkeys(name for node in tree.nodes for name in node.parameters))
        values = _table(tree, names)
        firsts = np.searchsorted(tree.stage, tree.stage)
        varies = (np.abs(values - values[firsts]) > 0).any(axis=0)
        others = np.empty((0, len(names))) if given is None else _table(given, names)
        if given is not None:
            varies |= (np.abs(others - values[np.searchsorted(tree.stage, given.stage)]) > 0).any(axis=0)
        self.names = [names[column] for column in np.flatnonzero(varies)]
        seen = np.vstack([values, others])[:, varies]
        self.is_event = (np.isin(seen, (0, 1)) | np.isnan(seen)).all(axis=0) & (seen == 0).any(axis=0)
        self._is_ratio = ~(seen <= 0).any(axis=0)
        self._floor = np.where((seen < 0).any(axis=0), -np.inf, 0.0)
        self._ceiling = np.where((seen > 1).any(axis=0), np.inf, 1.0)  # such as a share
        self.points = self._points_of(values[:, varies])

    def drawn(self, count: int, seed: int) -> Iterator[Path]:
        """Each step is normal, with the mean and covariance of the branches of the nearest node."""
        tree, random = self.tree, np.random.default_rng(seed)
        for number in range(1, count + 1):
            points, nodes = [self.points[0]], [0]
            while children := np.flatnonzero(tree.parent == nodes[-1]).tolist():
                shares = np.array([tree.nodes[child].probability for child in children])
                shares, reached = shares / shares.sum(), self._moved(children, nodes[-1], points[-1])
                # A branch is drawn, for its events and scenarios. The rest is smoothed over all branches.
                child = random.choice(len(children), p=shares)
                mean = shares @ reached
                point = mean + (np.sqrt(shares) * random.normal(size=len(shares))) @ (reached - mean)
                points.append(np.where(self.is_event | np.isnan(point), reached[child], point))
                alike = [c for c in children if self._has_events_of(c, children[child])]
                nodes.append(self._nearest(points[-1], alike))
            yield Path(f"path {number}", 1 / count, points, nodes)

    def along(self, given: Tree) -> Iterator[Path]:
        """The paths of another tree. A parameter that it lacks is the nearest node's."""
        tree, points = self.tree, self._points_of(_table(given, self.names))
        for leaf in np.flatnonzero((given.stage == len(given.periods)) & (given.weight > 0)).tolist():
            own = [self.points[0], *points[list(given.paths[leaf][1:])]]
            nodes = [self._nearest(x, np.flatnonzero(tree.stage == k).tolist()) for k, x in enumerate(own, 1)]
            own = [np.where(np.isnan(x), self.points[node], x) for x, node in zip(own, nodes, strict=True)]
            yield Path(given.names[leaf], float(given.weight[leaf]), own, nodes)

    def parameters(self, point: Floats) -> dict[str, float]:
        values = np.where(self._is_ratio, np.exp(np.where(self._is_ratio, point, 0)), point)
        values = values.clip(self._floor, self._ceiling)
        return {name: float(x) for name, x in zip(self.names, values, strict=True) if not np.isnan(x)}

    def ends_ahead(self, path: Path, stage: int) -> list[int]:
        """The leaves that can be reached from the nearest node at a stage, the likeliest first."""
        tree, here = self.tree, path.nodes[stage - 1]
        leaves = [
            n for n, own in enumerate(tree.paths) if len(own) == len(tree.periods) and own[stage - 1] == here
        ]
        return sorted(leaves, key=lambda leaf: -tree.weight[leaf])

    def seen_from(self, path: Path, stage: int, leaves: Sequence[int]) -> Problem:
        """The path up to a stage, then the nearest node's branches to these leaves, moved to start there."""
        tree, here = self.tree, path.nodes[stage - 1]
        below = sorted({node for leaf in leaves for node in tree.paths[leaf][stage:]})
        shares = np.array([tree.nodes[node].probability for node in below]) + ROUND_OFF
        shares /= np.bincount(tree.parent[below], shares)[tree.parent[below]]
        past, points = (
            path.nodes[:stage],
            [*path.points[:stage], *self._moved(below, here, path.points[stage - 1])],
        )
        nodes: list[Node] = []
        for position, (node, point) in enumerate(zip([*past, *below], points, strict=True)):
            own = tree.nodes[node]
            if not np.allclose(point, self.points[node], ROUND_OFF, ROUND_OFF, equal_nan=True):
                own = replace(own, parameters={**own.parameters, **self.parameters(point)})
            if position >= stage:
                own = replace(own, probability=shares[position - stage])
            nodes.append(replace(own, parent=nodes[-1].name, probability=1) if 0 < position < stage else own)
        used = {str(node.scenarios) for node in nodes}
        return on_nodes(
            self.problem, nodes, {name: own for name, own in self.problem.scenarios.items() if name in used}
        )

    def _points_of(self, values: Floats) -> Floats:
        return np.where(self._is_ratio, np.log(np.where(self._is_ratio, values, 1)), values)

    def _moved(self, nodes: Sequence[int], start: int, point: Floats) -> Floats:
        """The points of a node's descendants, had that node been at another."""
        shift = np.where(self.is_event, 0, np.nan_to_num(point - self.points[start]))
        return self.points[list(nodes)] + shift

    def _has_events_of(self, node: int, other: int) -> bool:
        """And the same scenarios."""
        events, nodes = self.points[[node, other]][:, self.is_event], self.tree.nodes
        return nodes[node].scenarios == nodes[other].scenarios and np.array_equal(
            events[0], events[1], equal_nan=True
        )

    def _nearest(self, point: Floats, nodes: Sequence[int]) -> int:
        points = self.points[list(nodes)]
        spread = np.ptp(np.nan_to_num(points), axis=0)
        distances = np.nan_to_num((points - point) / np.where(spread > 0, spread, np.inf)) ** 2
        return int(nodes[distances.sum(axis=1).argmin()])


def check_paths(given: Tree, problem: Problem) -> None:
    tree = problem.tree
    if len(given.periods) != len(tree.periods):
        raise InputError(f"they have {len(given.periods)} stages; give the problem's {len(tree.periods)}")
    known = {name for node in tree.nodes for name in node.parameters}
    if strays := sorted({name for node in given.nodes for name in node.parameters} - known):
        raise InputError(f"the problem's tree has no parameter {some(strays)}; it has {some(sorted(known))}")


def _table(tree: Tree, names: Sequence[str]) -> Floats:
    rows = [[node.parameters.get(name, np.nan) for name in names] for node in tree.nodes]
    return np.array(rows, dtype=float).reshape(len(rows), len(names))
