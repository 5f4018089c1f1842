"""Tracing the rule of one operational period."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo.core.base.var import VarData

from matheur.errors import InputError
from matheur.model.elements import Element
from matheur.model.fields import number
from matheur.model.rules.block import BlockReader, Row
from matheur.model.rules.calling import call_rule
from matheur.model.rules.symbols import Data, Symbol, Symbols, Term
from matheur.model.scenarios import Scenarios
from matheur.model.statements import Activity, Operation, OperationalConstraint, Strategy
from matheur.model.tree import Tree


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
    initials: dict[str, float] = {}

    def previous(variable: Any, initial: float | None = None) -> Symbol:
        """An activity in the period before. The root's first period sees `initial`, by default 0."""
        if not isinstance(variable, VarData) or variable.model() is not block.model:
            raise InputError("previous() takes one variable of m, such as previous(m.stock[depot])")
        name = variable.name
        if initial is not None:
            start = number(initial, f"the initial value of {name!r}")
            if initials.setdefault(name, start) != start:
                raise InputError(f"{name!r} starts at both {initials[name]:g} and {start:g}; give one value")
        return Symbol(Term("previous", name))

    parameters = [name for scenarios in scenario_sets.values() for name in scenarios.parameters]
    parameters += {name: None for node in tree.nodes for name in node.parameters}
    capacity = Symbols("element", "capacity", (element.name for element in elements))
    variables = Symbols("strategic variable", "variables", (v.name for v in strategy.variables))
    try:
        returned = call_rule(
            rule,
            {"m": block.model, "data": Data(parameters), "capacity": capacity},
            {"previous": previous, "variables": variables},
        )
        block.read(returned, objective)
        return Operation(
            [Activity(name, initial=initials.get(name, 0.0), **vars(c)) for name, c in block.columns.items()],
            [_constraint(row) for row in block.rows],
        )
    except InputError as error:
        raise error.within("operation rule") from None


def _constraint(row: Row) -> OperationalConstraint:
    fields: dict[str, Any] = defaultdict(dict)
    for term, weight in row.terms.items():
        fields[term.field][term.name] = weight
    return OperationalConstraint(name=row.name, sense=row.sense, rhs=row.rhs, **fields)
