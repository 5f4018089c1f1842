"""Tracing the rule of a strategic node, stage by stage."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from matheur.errors import InputError, within
from matheur.model.elements import Element
from matheur.model.fields import whole
from matheur.model.rules.block import BlockReader, Column, Row
from matheur.model.rules.calling import call_rule
from matheur.model.rules.symbols import Data, Symbols
from matheur.model.statements import StrategicConstraint, Strategy, Terms, Variable
from matheur.model.tree import Tree


class StageNode:
    """What a strategy rule sees of any node of one stage.

    `level` and `increase` give symbols by element, `m` is the node's block, and `periods` are the
    stage's. `parent` is None at the root.
    """

    def __init__(self, m: Any, periods: range, elements: Sequence[str], parent: "StageNode | None") -> None:
        self.m = m
        self.periods = periods
        self.parent = parent
        self.stage: int = parent.stage + 1 if parent else 1
        self.level = Symbols("element", "level", elements, self.stage)
        self.increase = Symbols("element", "increase", elements, self.stage)
        self._lazy: set[int] = set()

    def ancestor(self, stage: int) -> "StageNode":
        """The node of that stage on the path from the root, which may be this one."""
        node, stage = self, whole(stage, "the ancestor's stage", 1, self.stage)
        while node.parent and node.stage > stage:
            node = node.parent
        return node

    def lazy(self, constraint: Any) -> None:
        """Let methods hold back a constraint, or all of an indexed one, until a plan violates it."""
        if getattr(constraint, "ctype", None) is not pyo.Constraint or constraint.model() is not self.m:
            raise InputError("lazy() takes a constraint of m, such as node.lazy(m.no_subtour)")
        self._lazy.add(id(constraint))


def trace_strategy(
    rule: Callable[..., Any], tree: Tree, elements: Sequence[Element], objective: str = "cost"
) -> Strategy:
    """Call `rule(m, data, node)` once for each stage. What several stages repeat is stated once."""
    names = [element.name for element in elements]
    blocks: list[BlockReader] = []
    snapshots: list[dict[str, Any]] = []
    node = None
    # Each statement's content -> the statement as first read, and the stages that repeat it.
    columns: dict[Any, tuple[str, Column, list[int]]] = {}
    rows: dict[Any, tuple[Row, list[int]]] = {}
    for stage in range(1, len(tree.periods) + 1):
        block = BlockReader("variables", stage, blocks[-1:])
        blocks.append(block)
        node = StageNode(block.model, tree.periods_of(stage), names, node)
        peers = (n for n, own in zip(tree.nodes, tree.stage, strict=True) if own == stage)
        data = Data({name: None for peer in peers for name in peer.parameters}, stage)
        with within(f"strategy rule in stage {stage}"):
            returned = call_rule(rule, {"m": node.m, "data": data, "node": node}, {})
            _refuse_changes(blocks[:-1], snapshots)
            block.read(returned, objective, node._lazy)
            snapshots.append(block.snapshot())
        for name, c in block.columns.items():
            content: Any = (name, c.integer, c.lower, c.upper, *c.values.items())
            columns.setdefault(content, (name, c, []))[2].append(stage)
        for row in block.rows:
            row.terms = {t._replace(stage=0) if t.stage == stage else t: w for t, w in row.terms.items()}
            content = (row.name, row.sense, row.rhs, row.lazy, *row.terms.items())
            rows.setdefault(content, (row, []))[1].append(stage)

    def unless_all(stages: list[int]) -> list[int] | None:
        return None if len(stages) == len(blocks) else stages

    return Strategy(
        [_constraint(row, unless_all(stages)) for row, stages in rows.values()],
        [Variable(name, stages=unless_all(stages), **vars(c)) for name, c, stages in columns.values()],
    )


def _refuse_changes(ancestors: Sequence[BlockReader], snapshots: Sequence[dict[str, Any]]) -> None:
    """An ancestor's block has been read, so whatever is stated on it now would be lost."""
    for stage, (block, before) in enumerate(zip(ancestors, snapshots, strict=True), 1):
        now = block.snapshot()
        if changed := [name for name in now | before if now.get(name) != before.get(name)]:
            raise InputError(
                f"it changes {changed[0]!r} on the block of stage {stage}, which is stated already; "
                "put a constraint on m instead, which may use an ancestor's variables"
            )


def _constraint(row: Row, stages: list[int] | None) -> StrategicConstraint:
    """A row whose terms on the node itself have stage 0."""
    by_stage: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(dict))
    for term, weight in row.terms.items():
        by_stage[term.stage][term.field][term.name] = weight
    own = by_stage.pop(0, {})
    ancestors = {stage: Terms(**fields) for stage, fields in by_stage.items()}
    return StrategicConstraint(
        name=row.name, sense=row.sense, rhs=row.rhs, lazy=row.lazy, stages=stages, ancestors=ancestors, **own
    )
