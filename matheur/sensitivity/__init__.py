"""How the objective changes with the right-hand sides of some rows.

A small problem is solved as one LP in which continuous capacity is free. Its prices are long-run: they pay
for what is built. In a large one the strategic rows get such prices by decomposition, with integer operation
relaxed. Its operational rows get short-run prices, one node at a time and with all of the plan fixed.
A fixed plan often can only just meet a cap, whose dual is then arbitrary. So there each limit on an
expectation is replaced by its long-run price, and risk profiles are left out.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from matheur.errors import SolverError
from matheur.methods.duals import reduced_costs
from matheur.model.fields import Floats
from matheur.model.problem import Problem
from matheur.model.solution import Solution
from matheur.program.assemble import Assembly
from matheur.sensitivity.probes import Probed

MAX_WHOLE_LP = 60_000  # activities over all nodes and scenarios: an LP of this size takes seconds
PRECISION = 1e-6  # the gap of a decomposed LP


def is_small(problem: Problem) -> bool:
    sets = map(problem.scenarios_at, range(len(problem.tree.nodes)))
    return len(problem.operation.activities) * sum(len(own) * own.periods for own in sets) <= MAX_WHOLE_LP


class Duals:
    """Derivatives of the objective for the `strategic` and the `operational` rows of these names."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        strategic: Sequence[str],
        operational: Sequence[str],
        n_jobs: int | None,
    ) -> None:
        self.problem, self.solution, self.n_jobs = problem, solution, n_jobs
        self.rows = strategic, operational
        self.long_run = is_small(problem)

    @cached_property
    def strategic(self) -> Floats:
        """Node x row."""
        if self.long_run:
            return self._probed.strategic(self._whole[1])
        probed = Probed(self.problem, self.solution, self.rows[0], ())
        costs = reduced_costs(replace(probed.program, model=probed.restricted()), PRECISION, self.n_jobs)
        if costs is None:
            raise SolverError("the plan's LP has no optimum to take prices from")
        return probed.strategic(costs)

    def operational(self, node: int) -> Floats:
        """Scenario x period x row."""
        if self.long_run:
            return self._probed.operational(*self._whole, node)
        limits = {row.name for row in self.problem.strategy.constraints if row.expected}
        prices = {k: abs(self.strategic[node, k]) for k, name in enumerate(self.rows[0]) if name in limits}
        return self._probed.operational(*self._probed.solved([node], self._probed.around(node, prices)), node)

    @cached_property
    def _probed(self) -> Probed:
        problem = self.problem.replace(risk=()) if self.problem.risk and not self.long_run else self.problem
        return Probed(problem, self.solution, *self.rows)

    @cached_property
    def _whole(self) -> tuple[Assembly, Floats]:
        return self._probed.solved(self._probed.program.operations, self._probed.restricted())
