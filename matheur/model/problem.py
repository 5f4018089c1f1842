"""The planning problem, as the user states it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from matheur.errors import InputError, warn
from matheur.model.checks import check_problem
from matheur.model.corrections import hand_on
from matheur.model.derived import stale_rows
from matheur.model.doubts import doubts, silenced, warn_of_doubts
from matheur.model.elements import VALUE_FIELDS, Element, Precedence
from matheur.model.fields import FrozenDict, Ints, assign, choice, require_distinct, text, unknown
from matheur.model.metadata import Metadata
from matheur.model.risk import TSD, RiskProfile
from matheur.model.scenarios import Scenarios
from matheur.model.statements import Operation, Strategy
from matheur.model.tree import Node, Tree

Rule = Callable[..., Any]
ScenarioData: TypeAlias = Scenarios | pd.DataFrame


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A capacity expansion problem, (2)-(18). It is checked when it is built, and never changes.

    Parameters
    ----------
    tree : Tree
        The strategic nodes, at which capacity is built.
    elements : sequence of Element, optional
        What can be built.
    scenarios : Scenarios or DataFrame, or a mapping to them, optional
        The operational scenarios: one set for all nodes, or a set for each name that the nodes give.
        By default operation is certain.
    operation : callable or Operation, optional
        One period of one scenario: a Pyomo rule, or the statements that such a rule is traced to.
    strategy : callable or Strategy, optional
        A node's own variables and constraints, such as budgets, in the same two forms.
    precedence : sequence of Precedence, optional
        Which elements need others first.
    risk : TSD, ECSD or CVaR, or a sequence of them, optional
        The risk profiles. Without any, the problem is risk neutral.
    objective : str, default "cost"
        The function whose expected value is optimised.
    sense : {"minimize", "maximize"}, default "minimize"
        Which way it is optimised.
    name : str, default "problem"
        For summaries, reports and MLflow.
    metadata : mapping, optional
        Plain JSON data that travels with the problem, and has no effect on it.

    Examples
    --------
    Capacity costs 2 a unit. Demand is 4 or 8, and what is not made is bought at 3.

    >>> import pandas as pd
    >>> import pyomo.environ as pyo
    >>> import matheur as mh
    >>> def operate(m, data, capacity):
    ...     m.buy = pyo.Var(within=pyo.NonNegativeReals)
    ...     m.balance = pyo.Constraint(expr=capacity["plant"] + m.buy >= data["demand"])
    ...     return 3 * m.buy
    >>> plant = mh.Element("plant", "continuous", 10, values={"cost": 2})
    >>> demand = pd.DataFrame({"demand": [4, 8]})
    >>> problem = mh.Problem(mh.tree_from_branching([]), [plant], demand, operate)
    >>> round(mh.solve(problem, "full").objective, 6)
    14.0
    """

    tree: Tree
    elements: tuple[Element, ...]
    scenarios: Mapping[str, Scenarios]
    operation: Operation
    strategy: Strategy
    precedence: tuple[Precedence, ...]
    risk: tuple[RiskProfile, ...]
    objective: str
    sense: Literal["minimize", "maximize"]
    name: str
    metadata: Metadata

    def __init__(
        self,
        tree: Tree,
        elements: Sequence[Element] = (),
        scenarios: ScenarioData | Mapping[str, ScenarioData] | None = None,
        operation: Operation | Rule | None = None,
        *,
        strategy: Strategy | Rule | None = None,
        precedence: Sequence[Precedence] = (),
        risk: RiskProfile | Sequence[RiskProfile | Sequence[RiskProfile]] = (),
        objective: str = "cost",
        sense: Literal["minimize", "maximize"] = "minimize",
        name: str = "problem",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        choice(sense, "sense", ("minimize", "maximize"))
        require_distinct((element.name for element in elements), "element")
        tree, sets = _attach_scenarios(tree, scenarios)
        traced = callable(operation), callable(strategy)
        if callable(strategy):
            from matheur.model.rules import trace_strategy  # Pyomo is slow to import

            strategy = trace_strategy(strategy, tree, elements, objective)
        strategy = strategy or Strategy()
        if callable(operation):
            from matheur.model.rules import trace_operation

            operation = trace_operation(operation, tree, elements, sets, strategy, objective)
        assign(
            self,
            tree=tree,
            elements=tuple(elements),
            scenarios=FrozenDict(sets),
            operation=operation or Operation(),
            strategy=strategy,
            precedence=tuple(precedence),
            risk=tuple(_profiles(risk)),
            objective=text(objective, "objective"),
            sense=sense,
            name=text(name, "the name of the problem"),
            metadata=Metadata(metadata or {}),
        )
        check_problem(self)
        warn_of_doubts(self, *traced)

    def __repr__(self) -> str:
        return (
            f"Problem({self.name!r}: {len(self.tree.nodes)} nodes, {len(self.elements)} elements, "
            f"{len(self.operation.activities)} activities, {len(self.risk)} risk profiles)"
        )

    def _repr_html_(self) -> str:
        from matheur.presentation.overview import problem_html

        return problem_html(self)

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some arguments changed, such as `problem.replace(risk=[...])`.

        Parameters
        ----------
        **changes
            Any of the arguments of `Problem`.

        Returns
        -------
        Problem
        """
        with silenced(self._doubts):
            changed = replace(self, **changes)
        hand_on(self, changed, changes)
        if "tree" in changes and "strategy" not in changes:
            for message in stale_rows(self.tree, changed.tree, self.metadata):
                warn(message)
        return changed

    @cached_property
    def _doubts(self) -> frozenset[str]:
        """What was said when this problem was built, and is not said again of its copies."""
        return frozenset(doubts(self))

    @cached_property
    def functions(self) -> tuple[str, ...]:
        """The names of all functions, the objective first."""
        mappings = [getattr(element, key) for element in self.elements for key in VALUE_FIELDS]
        mappings += [variable.values for variable in self.strategy.variables]
        mappings += [activity.values for activity in self.operation.activities]
        return tuple(dict.fromkeys([self.objective, *(name for values in mappings for name in values)]))

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable.name for variable in self.strategy.variables))

    def sign(self, function: str) -> int:
        """1 where high values of the function are bad, and -1 where they are good."""
        return -1 if function == self.objective and self.sense == "maximize" else 1

    def scenarios_at(self, node: int) -> Scenarios:
        return self.scenarios[str(self.tree.nodes[node].scenarios)]

    def nodes_of(self, profile: RiskProfile) -> Ints:
        """The nodes that a risk profile addresses."""
        if isinstance(profile, TSD) or profile.node is None:
            return np.flatnonzero(self.tree.stage == profile.stage)
        return np.array([self.tree.index[profile.node]])

    def to_pyomo(self) -> Any:
        """The full MIP in Pyomo, in the problem's own units.

        Returns
        -------
        pyomo.environ.ConcreteModel
            It has `objective`, and `x` and `rows` indexed by (name, node, scenario).
        """
        from matheur.named_mip import to_pyomo

        return to_pyomo(self)


def _profiles(given: Any) -> Iterator[RiskProfile]:
    """One profile, or lists of them: `profiles_from` gives a list, which is easily put in another."""
    if isinstance(given, RiskProfile):
        yield given
    elif np.iterable(given) and not isinstance(given, str | Mapping):
        for part in given:
            yield from _profiles(part)
    else:
        raise InputError(f"risk holds {given!r}; give a list of TSD, ECSD or CVaR profiles")


def _attach_scenarios(tree: Tree, given: Any) -> tuple[Tree, dict[str, Scenarios]]:
    """Name the scenario sets, and give every node the name of its own."""
    if given is None:
        lengths = [len(tree.operational_periods(stage)) for stage in tree.stage]
        nodes = [replace(n, scenarios=f"certain-{k}") for n, k in zip(tree.nodes, lengths, strict=True)]
        return replace(tree, nodes=nodes), {f"certain-{k}": Scenarios(periods=k) for k in lengths}
    sets = {}
    for name, data in (given if isinstance(given, Mapping) else {"all": given}).items():
        if not isinstance(data, ScenarioData):
            raise InputError(f"scenarios[{name!r}] is no scenario set; wrap arrays as Scenarios({{...}})")
        sets[name] = data if isinstance(data, Scenarios) else Scenarios(data)

    def set_of(node: Node) -> str:
        if node.scenarios in sets:
            return str(node.scenarios)
        if len(sets) == 1 and (node.scenarios is None or not isinstance(given, Mapping)):
            return next(iter(sets))
        raise InputError(f"node {node.name!r}: {unknown('scenario set', node.scenarios, sets)}")

    if all(node.scenarios in sets for node in tree.nodes):
        return tree, sets
    return replace(tree, nodes=[replace(node, scenarios=set_of(node)) for node in tree.nodes]), sets
