"""The rules that versions up to 1.6.1 had wrong, so that what they stored still opens.

Such a result is of another problem than the one that its case gives today. That problem is built again by
the earlier rules, and only the stored fingerprint can say that it is the one.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from matheur.errors import InputError, MatheurWarning
from matheur.model.coefficients import parameters_in
from matheur.model.elements import Element, as_credited
from matheur.model.tree import Tree

if TYPE_CHECKING:
    from matheur.model.problem import Problem

_SALVAGE = "salvage was a share of the price in the last stage, and not of what was paid"
_KEY = "earlier_rules"  # of the metadata of a problem that was built by them


@dataclass(frozen=True)
class _Recipe:
    rules: list[str]
    build: Callable[[], "Problem"]
    changes: Mapping[str, Any] = field(default_factory=dict)


_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_AS_BEFORE = ContextVar("as before", default=False)
_RECIPES: "WeakKeyDictionary[Problem, _Recipe]" = WeakKeyDictionary()  # apart, since they do not pickle


def corrects(earlier_rule: str) -> bool:
    """Whether today's rule applies. Ask only where it gives another problem than the earlier one."""
    if (noted := _NOTED.get()) is not None and earlier_rule not in noted:
        noted.append(earlier_rule)
    return not _AS_BEFORE.get()


@contextmanager
def noting() -> Iterator[list[str]]:
    """The earlier rules that are corrected within."""
    rules: list[str] = []
    token = _NOTED.set(rules)
    try:
        yield rules
    finally:
        _NOTED.reset(token)


def remember(problem: "Problem", rules: list[str], build: Callable[[], "Problem"]) -> None:
    """Keep the call that built a problem, and the earlier rules that were corrected in it."""
    _RECIPES[problem] = _Recipe(rules, build)


def hand_on(problem: "Problem", copy: "Problem", changes: Mapping[str, Any]) -> None:
    """Let a changed copy be built by the earlier rules too, unless it has an operation of its own."""
    if (recipe := _RECIPES.get(problem)) and not changes.keys() & {"operation", "scenarios"}:
        _RECIPES[copy] = replace(recipe, changes={**recipe.changes, **changes})


def by_earlier_rules(problem: "Problem") -> "Problem | None":
    """The problem that an earlier version made of the same input, if that is another."""
    rules: list[str] = []
    with warnings.catch_warnings(action="ignore", category=MatheurWarning):
        if recipe := _RECIPES.get(problem):
            token = _AS_BEFORE.set(True)
            try:
                problem, rules = recipe.build().replace(**recipe.changes), recipe.rules
            except InputError:  # it refused this input, and so stored nothing
                return None
            finally:
                _AS_BEFORE.reset(token)
        elements = tuple(map(as_credited, problem.elements))
        if any(salvage_varies(element, problem.tree) for element in elements):
            rules = [_SALVAGE, *rules]
            elements = tuple(map(with_plain_salvage, elements))
        if not rules:
            return None
        checks = problem.metadata.section("checks")
        caveats = [*checks.names("caveats"), f"this problem is built by an earlier rule: {'; '.join(rules)}"]
        notes = {_KEY: rules, "checks": {**checks, "caveats": caveats}}
        return problem.replace(elements=elements, metadata={**problem.metadata, **notes})


def salvage_varies(element: Element, tree: Tree) -> bool:
    """Whether `with_plain_salvage` would change the element's worth, as a price changes along a path."""
    names = {name for value in element.salvage_at_cost.values() for name in parameters_in(value)}
    return not element.salvage and any(
        node.parameters[name] != tree.nodes[parent].parameters[name]
        for name in names
        for node, parent in zip(tree.nodes[1:], tree.parent[1:], strict=True)
    )


def with_plain_salvage(element: Element) -> Element:
    """The element with its `salvage_at_cost` as its `salvage`, unless it has both."""
    if element.salvage or not element.salvage_at_cost:
        return element
    return replace(element, salvage=element.salvage_at_cost, salvage_at_cost={})


def earlier_rules(problem: "Problem") -> str:
    """The earlier rules by which a problem was built, or nothing."""
    return "; ".join(problem.metadata.names(_KEY))
