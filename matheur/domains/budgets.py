"""The row that limits each node's investment, and how a built problem follows new parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from matheur.domains.assets import times
from matheur.errors import InputError
from matheur.model.coefficients import Coefficient, Coefficients, Formula, evaluate, parameters_in
from matheur.model.derived import rows_derived_from
from matheur.model.elements import Element
from matheur.model.problem import Problem
from matheur.model.stand_ins import BUDGET, SPENDING_LIMIT
from matheur.model.tree import Tree

# Rows that the budgets imply. They only tighten a relaxation.
SO_FAR, BY_STATION = "budget so far", "budget["


def values_at(tree: Tree, value: Coefficient) -> list[float]:
    """A coefficient's value at each node."""
    for node in tree.nodes:
        if missing := [name for name in parameters_in(value) if name not in node.parameters]:
            raise InputError(f"node {node.name!r} has no value for {missing[0]!r}; give it one")
    return [float(evaluate(value, node.parameters)) for node in tree.nodes]


def greatest_outlay(elements: Sequence[Element], increase: Coefficients, charges: Coefficients) -> Formula:
    """What a node would spend on all that it may build."""
    sizes = {element.name: element.max_increase for element in elements}
    return Formula("sum", (*(times(cost, sizes[name]) for name, cost in increase.items()), *charges.values()))


def spending_limits(tree: Tree, outlay: Coefficient) -> list[float]:
    """Each node's budget. Where it has none, the greatest `outlay` stands for no limit."""
    pairs = zip(tree.nodes, values_at(tree, outlay), strict=True)
    return [node.parameters.get(BUDGET, most) for node, most in pairs]


def with_parameters(problem: Problem, parameters: Mapping[str, float]) -> Problem:
    """The problem with these values at every node, and the rows that were worked out from the old ones."""
    tree, stale = problem.tree.with_parameters(parameters), rows_derived_from(parameters, problem.metadata)
    rows = []
    for row in problem.strategy.constraints:
        if row.name not in stale:
            rows.append(row)
        elif row.name == BUDGET:
            limits = spending_limits(tree, greatest_outlay(problem.elements, row.increase, row.variables))
            pairs = zip(tree.nodes, limits, strict=True)
            nodes = [replace(n, parameters={**n.parameters, SPENDING_LIMIT: limit}) for n, limit in pairs]
            tree = replace(tree, nodes=nodes)
            rows.append(replace(row, rhs=SPENDING_LIMIT))
        elif not row.name.startswith((SO_FAR, BY_STATION)):
            name = next(
                name for name in parameters if row.name in rows_derived_from([name], problem.metadata)
            )
            raise InputError(
                f"the row {row.name!r} was worked out from {name!r} when the problem was built; vary the "
                f"source's own argument instead, which for a case is arguments.parameters.{name}"
            )
    return problem.replace(tree=tree, strategy=replace(problem.strategy, constraints=rows))
