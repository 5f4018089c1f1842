"""The functions' values as people read them: money discounted, and physical amounts as they occur."""

from functools import cached_property

import numpy as np
import pandas as pd

from matheur.model.coefficients import evaluate
from matheur.model.discounting import quantities, undiscounted
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.presentation import tables
from matheur.presentation.labels import is_discounted, unit_of
from matheur.verification.outcomes import PARTS, Outcomes
from matheur.verification.risk import objective_terms
from matheur.verification.timeline import Timeline, period_weights

UPKEEP, SALVAGE, OPERATION = map(PARTS.index, ("upkeep", "salvage", "operation"))


class Totals:
    """`stated` are the outcomes that the objective and the limits on risk see, and `outcomes` those shown."""

    def __init__(self, problem: Problem, levels: Floats, stated: Outcomes) -> None:
        self.problem, self.levels, self.stated = problem, levels, stated
        plain = set(undiscounted(problem))
        self.restated = [f for f in quantities(problem) if f not in plain] if self._can_restate() else []
        self.physical = plain | set(self.restated)

    @cached_property
    def outcomes(self) -> Outcomes:
        problem, tree, stated = self.problem, self.problem.tree, self.stated
        if not self.restated or set(tree.discount) == {1.0}:
            return stated
        columns = [problem.functions.index(function) for function in self.restated]
        by_node, by_scenario = stated.by_node.copy(), [values.copy() for values in stated.by_scenario]
        timeline = Timeline(problem, self.levels)
        for node, stage in enumerate(tree.stage.tolist()):
            periods = period_weights(problem, stage, discounted=False)
            if stated.plain_by_scenario is None:
                by_scenario[node][:, columns] *= periods[0] / period_weights(problem, stage)[0]
            else:
                by_scenario[node][:, columns] = stated.plain_by_scenario[node][:, columns]
            for column, function in zip(columns, self.restated, strict=True):
                parts = by_node[node, column]
                parts[:UPKEEP] /= tree.discount[timeline.start[node] - 1]
                parts[SALVAGE] /= tree.discount[-1]
                parts[OPERATION] = problem.scenarios_at(node).probabilities @ by_scenario[node][:, column]
                if any(upkeep := [element.upkeep.get(function, 0.0) for element in problem.elements]):
                    rates = [evaluate(rate, tree.nodes[node].parameters) for rate in upkeep]
                    parts[UPKEEP] = periods @ timeline.in_service(node) @ rates
        return Outcomes(by_node, by_scenario, stated.node_terms, stated.scenario_terms)

    def is_discounted(self, function: str) -> bool:
        return function not in self.physical

    def shows_discounted(self, function: str) -> bool:
        """Whether the figures shown differ from plain sums, which they do not without a discount rate."""
        return self.is_discounted(function) and is_discounted(self.problem, function)

    def table(self) -> pd.DataFrame:
        """`Result.totals`."""
        problem, functions = self.problem, self.problem.functions
        columns = {
            "expected": problem.tree.weight @ self.outcomes.by_node.sum(axis=2) + 0.0,
            "unit": [unit_of(problem, function) for function in functions],
            "discounted": [self.is_discounted(function) for function in functions],
        }
        return pd.DataFrame(columns, pd.Index(functions, name="function"))

    def parts(self) -> pd.DataFrame:
        """Function x part: the expected value. A part that is 0 throughout is left out."""
        by_node = self.outcomes.by_node
        shown = np.count_nonzero(by_node, axis=(0, 1)) > 0
        shown[OPERATION] |= not shown.any()
        expected = np.tensordot(self.problem.tree.weight, by_node, 1) + 0.0
        return pd.DataFrame(expected, list(self.problem.functions), list(PARTS)).loc[:, shown]

    def risk_terms(self) -> list[float]:
        """What each weighted CVaR adds to the objective."""
        weight = self.problem.tree.weight
        return [weight[term.node] * term.value for term in objective_terms(self.problem, self.stated)]

    def risk(self, level: float = 0.95) -> pd.DataFrame:
        return tables.risk_table(self.problem, self.outcomes, level)

    def _can_restate(self) -> bool:
        """Outcomes that were saved as discounted sums alone give the plain ones only under one factor."""
        stages = range(1, self.problem.tree.graph_stages + 1)
        return self.stated.plain_by_scenario is not None or not any(
            np.ptp(period_weights(self.problem, stage)) for stage in stages
        )
