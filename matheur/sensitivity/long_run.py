"""Prices that pay for capacity, at any size: duals of the plan's LP with continuous capacity free.

Where a tree is too large for one LP, each node has its own. In it the other nodes operate as in the plan,
and keep at least the plan's capacities.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from matheur.errors import SolverError
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.program.assemble import Assembly
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.workers import Workers
from matheur.sensitivity.long_lp import interior_reduced_costs
from matheur.sensitivity.probes import Probed, simplex_reduced_costs, with_held

MAX_SIMPLEX = 30_000  # columns
MAX_TREE = 1_000_000  # columns of all nodes' operation: an LP of this size takes about a minute
SIMPLEX_SECONDS = 300  # for a larger LP, on which the interior-point method has failed
GIVE = 1e-4  # of a capacity: enough for a solver to see, and too little to move a price


class LongRunDuals:
    """Derivatives of the objective for the `strategic` and the `operational` rows of these names.

    With `held` capacities they are short-run after all, as suits a plan that was given and not chosen.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        strategic: list[str],
        operational: list[str],
        n_jobs: int | None,
        held: bool = False,
    ) -> None:
        self.problem, self.solution, self.n_jobs, self.held = problem, solution, n_jobs, held
        self.rows = strategic, operational
        self._strategic: dict[int, Floats] = {}
        self._operational: dict[int, Floats] = {}

    def at(self, node: int) -> tuple[Floats, Floats]:
        """From a node's LP: node x strategic row, and its own scenario x period x operational row."""
        if node not in self._operational:
            probed = self._probed
            program = probed.program
            size = sum(map(program.operation_size, program.operations))
            whole = not self.held and (size <= MAX_TREE or len(program.operations) == 1)
            nodes = list(program.operations) if whole else [node]
            model = probed.assembled(nodes, self._yielding(self._whole() if whole else self._around(node)))
            costs = self._reduced_costs(model)
            self._strategic |= dict.fromkeys(nodes, probed.strategic(costs))
            self._operational |= {own: probed.operational(model, costs, own) for own in nodes}
            if self.is_solved:
                del self._probed  # it is large, and has done its work
        return self._strategic[node], self._operational[node]

    @property
    def is_solved(self) -> bool:
        return len(self._operational) == len(self.problem.tree.nodes)

    @cached_property
    def _probed(self) -> Probed:
        return Probed(self.problem, self.solution, *self.rows)

    def _whole(self) -> LinearModel:
        model = self._probed.program.model
        return self._probed.restricted() if model.integer.any() else model

    def _around(self, node: int) -> LinearModel:
        program = self._probed.program
        held = (program.column_node != node) & (program.column_role != Role.RISK)
        held[program.built_columns] = False
        held[program.operations[node].outputs] = np.append(False, program.block_of(node).exact_target)
        model = with_held(program.model, held | program.model.integer, self._probed.point)
        units = program.column_units[program.built_columns]
        levels = self.solution.levels.ravel().clip(min=0) / units
        least, most = levels * (1 - 1e-9), np.full(len(levels), np.inf)
        if self.held:  # a little room at no cost, or a plant that is just large enough could earn anything
            most, model.cost[program.built_columns] = levels * (1 + GIVE), 0.0
        floored = ~program.model.integer[program.built_columns]
        floored &= self.held | (program.column_node[program.built_columns] != node)
        return model.with_rows(Rows((program.level_matrix / units[:, None]).tocsr(), least, most)[floored])

    def _yielding(self, model: LinearModel) -> LinearModel:
        """The LP in which a node may give a trace of its parent's capacity back, for what it would cost.

        Where a node needs just what it inherits, any split of the cost between the two is a dual solution.
        This picks the one in which each pays for its own years.
        """
        program, rows = self._probed.program, model.rows
        steps = {f"the step of {e.name!r}": k for k, e in enumerate(self.problem.elements)}
        elements = np.array([steps.get(name, -1) for name in program.row_names], dtype=int)
        own = np.flatnonzero(elements >= 0)
        if not len(own):
            return model
        parents = program.parent[program.row_node[own]]
        columns = program.built_columns.reshape(self.solution.levels.shape)[parents, elements[own]]
        inherited = self.solution.levels[parents, elements[own]].clip(min=0) / program.column_units[columns]
        lower = rows.lower.copy()
        lower[own] -= GIVE * inherited * np.abs(rows.matrix[own, columns])
        return replace(model, rows=replace(rows, lower=lower))

    def _reduced_costs(self, model: Assembly) -> Floats:
        if model.width <= MAX_SIMPLEX:
            return simplex_reduced_costs(model, Deadline())
        if (costs := interior_reduced_costs(model, Workers(self.n_jobs).local_cores)) is not None:
            return costs
        try:
            if model.width <= MAX_TREE:
                return simplex_reduced_costs(model, Deadline(SIMPLEX_SECONDS))
        except Stop:
            pass
        raise SolverError(
            "the plan's LP is too large for the simplex method, and the interior-point method ran short of "
            "memory or of digits"
        )
