"""The strategic scenario tree and its time horizon (section 2.2 of the paper)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from matheur.errors import InputError
from matheur.model.coefficients import parameter_name
from matheur.model.fields import (
    Floats,
    FrozenDict,
    Ints,
    assign,
    choice,
    distribution,
    number,
    require_distinct,
    text,
    unknown,
    whole,
)

MAX_PERIODS = 1_000_000


class Unstated(int):
    """A default that can be told from the same number given on purpose."""


_NO_GRAPH_STAGES = Unstated(0)


def flat_parameters(given: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Parameters by flat name: the key `("volume", 0)` and a list `volume` both give `volume[0]`."""

    def entries(name: str, index: tuple[Any, ...], value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, float | str) or not np.iterable(value):
            yield parameter_name(name, *index), value
            return
        for key, part in value.items() if hasattr(value, "items") else enumerate(value):
            yield from entries(name, (*index, *_parts(key)), part)

    for key, value in given.items():
        name, *index = _parts(key)
        yield from entries(str(name), tuple(index), value)


def _parts(key: Any) -> list[Any]:
    return [part for own in key for part in _parts(own)] if isinstance(key, tuple) and key else [key]


@dataclass(frozen=True)
class Node:
    """A strategic node.

    Parameters
    ----------
    name
        Unique in its tree.
    parent
        The parent's name, or None at the root.
    probability
        Given the parent.
    parameters
        Numbers by name. A key such as `("volume", 0)`, a list or a mapping gives an indexed parameter,
        which a rule finds as `data["volume", 0]`.
    scenarios
        The name of its scenario set.

    Examples
    --------
    >>> import matheur as mh
    >>> mh.Node("root", parameters={"volume": [3, 4]}).parameters
    {'volume[0]': 3.0, 'volume[1]': 4.0}
    """

    name: str
    parent: str | None = None
    probability: float = 1.0
    parameters: Mapping[Any, Any] = field(default_factory=dict)
    scenarios: str | None = None

    def __post_init__(self) -> None:
        place = f"node {text(self.name, 'the name of a node')!r}"
        named = list(flat_parameters(self.parameters))
        values = {name: number(value, f"{place}: parameter {name!r}") for name, value in named}
        if len(values) < len(named):
            require_distinct((name for name, _ in named), f"{place}: parameter")
        assign(
            self,
            probability=number(self.probability, f"{place}: probability", 0, 1),
            parameters=FrozenDict(values),
        )


@dataclass(frozen=True, repr=False)
class Tree:
    """Strategic nodes over stages of `periods` periods each. Stages and periods count from 1.

    Parameters
    ----------
    nodes
        In any order. They are kept stage by stage, and the arrays here follow that order.
    periods
        The number of periods in each stage.
    graph_stages
        In this many first stages, operation is spelled out period by period and stock is carried.
    discount
        One factor for each period. 1 by default.
    discounting
        With "node", all of a node takes the factor of its first period. With "period", operation and upkeep
        take the factor of their own period.
    probability_tolerance
        Probabilities that sum to 1 within this are used as written.

    Examples
    --------
    >>> import matheur as mh
    >>> tree = mh.Tree([mh.Node("now"), mh.Node("dry", "now", 0.3), mh.Node("wet", "now", 0.7)], [2, 3])
    >>> tree.periods_of(2), tree.weight.tolist()
    (range(3, 6), [1.0, 0.3, 0.7])
    """

    nodes: Sequence[Node]
    periods: Sequence[int]
    _: KW_ONLY
    graph_stages: int = _NO_GRAPH_STAGES
    discount: Sequence[float] = ()
    discounting: Literal["node", "period"] = "node"
    probability_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        periods = tuple(whole(n, f"periods of stage {e}", 1) for e, n in enumerate(self.periods, 1))
        whole(sum(periods), "the total of periods", 1, MAX_PERIODS)
        if not np.iterable(self.discount):
            raise InputError(
                f"discount is {self.discount!r}; give a factor for each period, "
                f"as from a rate with discount_factors(rate, {sum(periods)})"
            )
        discount = tuple(number(d, f"discount of period {t}", 0) for t, d in enumerate(self.discount, 1))
        if discount and (len(discount) != sum(periods) or min(discount) == 0):
            raise InputError(
                f"discount has {len(discount)} factors; give one above 0 for each of {sum(periods)} periods"
            )
        choice(self.discounting, "discounting", ("node", "period"))
        number(self.probability_tolerance, "probability_tolerance", 0, 0.02)
        if not isinstance(self.graph_stages, Unstated):
            assign(self, graph_stages=whole(self.graph_stages, "graph_stages", 0, len(periods)))
        assign(
            self,
            periods=periods,
            discount=discount or (1.0,) * sum(periods),
            nodes=_by_stage(tuple(self.nodes), len(periods), self.probability_tolerance),
        )

    def __repr__(self) -> str:
        return f"Tree({len(self.nodes)} nodes, periods={self.periods}, graph_stages={self.graph_stages})"

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)

    @cached_property
    def index(self) -> Mapping[str, int]:
        return FrozenDict({name: position for position, name in enumerate(self.names)})

    @cached_property
    def parent(self) -> Ints:
        """Each node's parent, and -1 at the root."""
        return np.array([-1 if node.parent is None else self.index[node.parent] for node in self.nodes])

    @cached_property
    def paths(self) -> tuple[tuple[int, ...], ...]:
        """For each node, the nodes from the root down to it."""
        paths: list[tuple[int, ...]] = []
        for position, parent in enumerate(self.parent):
            paths.append((*(paths[parent] if parent >= 0 else ()), position))
        return tuple(paths)

    @cached_property
    def stage(self) -> Ints:
        return np.array([len(path) for path in self.paths])

    @cached_property
    def weight(self) -> Floats:
        """Each node's probability, seen from the root."""
        conditional = np.array([node.probability for node in self.nodes])
        return np.array([conditional[list(path)].prod() for path in self.paths])

    def periods_of(self, stage: int) -> range:
        first = 1 + sum(self.periods[: stage - 1])
        return range(first, first + self.periods[stage - 1])

    def operational_periods(self, stage: int) -> range:
        """The periods that a scenario spells out: all in a graph stage, the first in a tree stage."""
        periods = self.periods_of(stage)
        return periods if stage <= self.graph_stages else periods[:1]

    def with_parameters(self, parameters: Mapping[str, float]) -> "Tree":
        """A copy in which every node has these parameter values."""
        return replace(
            self, nodes=[replace(n, parameters={**n.parameters, **parameters}) for n in self.nodes]
        )


def _by_stage(nodes: tuple[Node, ...], stages: int, tolerance: float) -> tuple[Node, ...]:
    """Check that the nodes form one tree whose leaves all end the horizon, and sort them by stage."""
    require_distinct((node.name for node in nodes), "node")
    names = {node.name: None for node in nodes}
    children: dict[str | None, list[Node]] = defaultdict(list)
    for node in nodes:
        if node.parent is not None and node.parent not in names:
            raise InputError(f"node {node.name!r}: {unknown('parent', node.parent, names)}")
        children[node.parent].append(node)
    if len(children[None]) != 1:
        roots = [node.name for node in children[None]]
        raise InputError(f"nodes: exactly one must have no parent, but {len(roots)} have none: {roots[:8]}")

    ordered: list[Node] = []
    parents: list[str | None] = [None]
    for stage in range(1, stages + 1):
        start = len(ordered)
        for parent in parents:
            if not (siblings := children[parent]):
                raise InputError(
                    f"node {parent!r} is in stage {stage - 1} of {stages} and has no child; "
                    "every path must reach the last stage"
                )
            place = f"root node {siblings[0].name!r}" if parent is None else f"children of node {parent!r}"
            weights = distribution([node.probability for node in siblings], place, tolerance)
            ordered += [
                node if node.probability == weight else replace(node, probability=weight)
                for node, weight in zip(siblings, weights, strict=True)
            ]
        parents = [node.name for node in ordered[start:]]
    if len(ordered) < len(nodes):
        placed = {node.name for node in ordered}
        stray = next(name for name in names if name not in placed)
        raise InputError(
            f"node {stray!r} is not within {stages} stage(s) of the root; "
            "its parents form a cycle, or `periods` needs more stages"
        )
    return tuple(ordered)
