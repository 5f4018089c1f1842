"""Tracing the rule of one operational period."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from matheur.errors import InputError, within
from matheur.model.elements import Element
from matheur.model.fields import number
from matheur.model.rules.block import BlockReader, Row
from matheur.model.rules.calling import PREVIOUS, call_rule
from matheur.model.rules.symbols import Data, Symbol, Symbols, Term
from matheur.model.scenarios import Scenarios
from matheur.model.statements import Activity, Operation, OperationalConstraint, Strategy
from matheur.model.tree import Tree


class Previous:
    """The rule's `previous`, which notes each activity's initial value."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.initials: dict[str, float] = {}

    def __call__(self, variable: Any, initial: float | None = None) -> Symbol:
        """An activity in the period before. The root's first period sees `initial`, by default 0."""
        if not isinstance(variable, VarData) or variable.model() is not self._model:
            raise InputError(PREVIOUS)
        name = variable.name
        if isinstance(initial, NumericValue):
            raise InputError(
                f"the initial value of {name!r} cannot depend on parameters, capacity or variables; "
                "give a plain number"
            )
        if initial is not None:
            start = number(initial, f"the initial value of {name!r}")
            if (first := self.initials.setdefault(name, start)) != start:
                raise InputError(f"{name!r} starts at both {first:g} and {start:g}; give one value")
        return Symbol(Term("previous", name))


def trace_operation(
    rule: Callable[..., Any],
    tree: Tree,
    elements: Sequence[Element],
    scenario_sets: Mapping[str, Scenarios],
    strategy: Strategy,
    objective: str,
) -> Operation:
    """Call `rule(m, data, capacity)` once, with `previous` and `variables` if it names them."""
    block = BlockReader("activities")
    previous = Previous(block.model)
    parameters = [name for scenarios in scenario_sets.values() for name in scenarios.parameters]
    parameters += {name: None for node in tree.nodes for name in node.parameters}
    capacity = Symbols("element", "capacity", (element.name for element in elements))
    variables = Symbols("strategic variable", "variables", (v.name for v in strategy.variables))
    with within("operation rule"):
        returned = call_rule(
            rule,
            {"m": block.model, "data": Data(parameters), "capacity": capacity},
            {"previous": previous, "variables": variables},
        )
        block.read(returned, objective)
        if returned is None or returned is block.model:
            raise InputError(
                f"it returns no function; end it with `return {{{objective!r}: ...}}`, "
                "or with `return {}` if operation has no value"
            )
        return Operation(
            [
                Activity(name, initial=previous.initials.get(name, 0.0), **vars(c))
                for name, c in block.columns.items()
            ],
            [_constraint(row) for row in block.rows],
        )


def _constraint(row: Row) -> OperationalConstraint:
    fields: dict[str, Any] = defaultdict(dict)
    for term, weight in row.terms.items():
        fields[term.field][term.name] = weight
    return OperationalConstraint(name=row.name, sense=row.sense, rhs=row.rhs, **fields)
