"""The full MIP in the problem's own units, with a label for each column and row."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

from matheur import limits
from matheur.model.problem import Problem
from matheur.program.assemble import Assembly, assemble, column_names, in_user_units, row_names
from matheur.program.compile import compile_problem
from matheur.program.summary import summarize
from matheur.program.units import Units

Label = tuple[str, str, str]  # name, node, scenario; the last two may be empty


def named_mip(problem: Problem) -> tuple[Assembly, Iterator[Label], Iterator[Label]]:
    program = compile_problem(problem, Units.stated(problem))
    limits.FULL_MIP_MEMORY.check(summarize(program).full_mip_bytes, "the full MIP's estimated memory")
    model = in_user_units(assemble(program))
    scenarios = {name: problem.scenarios_at(node).labels for node, name in enumerate(problem.tree.names)}

    def labels(names: Iterable[tuple[str, str, int | None]]) -> Iterator[Label]:
        return ((name, node, "" if at is None else scenarios[node][at]) for name, node, at in names)

    return model, labels(column_names(model)), labels(row_names(model))


def distinct(names: Iterable[Any], numbered: Callable[[Any, int], Any] = "{}~{}".format) -> list[Any]:
    """The names, with a number added to each repeat."""
    taken: dict[Any, None] = {}
    copies: dict[Any, Iterator[int]] = {}
    for name in names:
        free = name
        while free in taken:
            free = numbered(name, next(copies.setdefault(name, count(2))))
        taken[free] = None
    return list(taken)


def to_pyomo(problem: Problem) -> Any:
    """A `ConcreteModel` with `objective`, and `x` and `rows` indexed by (name, node, scenario)."""
    from matheur.engine.pyomo_bridge import pyomo_model  # Pyomo is slow to import

    def numbered(label: Label, copy: int) -> Label:
        return f"{label[0]}~{copy}", label[1], label[2]

    model, columns, rows = named_mip(problem)
    maximize = problem.sense == "maximize"
    return pyomo_model(model, distinct(columns, numbered), distinct(rows, numbered), maximize=maximize)
