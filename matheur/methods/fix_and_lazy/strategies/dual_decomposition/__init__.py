"""Dual decomposition (Carøe and Schultz, 1996) by tree node: a bound that knows each node's whole units.

Each node has a MIP with its own rows and operation, and a copy of every strategic column that these refer
to. A column's cost is shared out among its copies as *prices*. For any prices with the right sums,

    the optimum  >=  the sum over subproblems of the least (cost of operation + prices @ copies),

since each plan gives every subproblem a solution, and their values add up to the plan's. The first prices
come from the duals of the master's LP, so the first bound is at least the LP's. A bundle method moves them.
Where the tree has one node, each scenario gets a MIP, and pays its share of each cost at first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from matheur.engine.big_m import propagated
from matheur.engine.certificates import FAR
from matheur.engine.effort import PLAIN_BRANCHING, cut_round_work, lp_work, node_work, presolve_work
from matheur.engine.highs import Answer, Options
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.engine.mip import sum_of_bounds
from matheur.engine.options import BRANCHING_OPTIONS
from matheur.methods.fix_and_lazy.strategies.dual_decomposition.bundle import Bundle
from matheur.methods.fix_and_lazy.strategies.dual_decomposition.subproblems import (
    Subproblem,
    splits_scenarios,
    subproblems,
)
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.model.fields import Floats
from matheur.program.block import indicator
from matheur.program.linear import LinearModel
from matheur.runtime.deadline import Deadline


class DualDecomposition(SearchStrategy):
    name = "dual-decomposition"

    def obstacle(self) -> str:
        search, program, size = self.search, self.search.program, self.search.structure.size
        if not size.integers:
            return "there are no integers"
        if len(program.parent) == 1 and not splits_scenarios(program):
            return "the tree has one node, whose scenarios cannot be solved apart"
        return "" if search.full_mip_fits else "explicit scenarios do not fit in memory"

    def expected_work(self) -> float:
        program, tuning = self.search.program, self.search.tuning
        count = program.block_of(0).scenarios if splits_scenarios(program) else 1
        sizes = np.bincount(
            program.row_node + 1, np.diff(program.model.rows.matrix.indptr), len(program.parent) + 1
        )
        for node in program.operations:
            sizes[node + 1] += program.block_of(node).nonzeros * program.block_of(node).scenarios / count
        # A node's MIP over many integer operations uses all its branches.
        is_hard = self.search.structure.has_integer_operation and count == 1
        work = is_hard * tuning.price_branches * PLAIN_BRANCHING * sum(map(node_work, sizes))
        work += sum(
            presolve_work(size) + lp_work(size) + tuning.cut_rounds * cut_round_work(size) for size in sizes
        )
        return tuning.start_up + tuning.price_iterations * count * work

    def steps(self) -> Iterator[None]:
        search, program, run, tuning = self.search, self.search.program, self.search.run, self.search.tuning
        if not splits_scenarios(program) and search.relaxed is None:
            yield from search.relaxing()
        model = replace(program.model, lower=search.master.lower)
        lower, upper = propagated(model)
        parts = subproblems(program, replace(model, lower=lower, upper=upper))
        owners = np.repeat(np.arange(len(parts)), [len(part.columns) for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        if (prices := self._first_prices(parts)) is None:
            return
        weights = np.array([np.append(program.weight, 1.0)[part.node] * part.share for part in parts])
        # Another price on a column without bounds could leave its subproblem unbounded.
        ranges = np.where(model.integer, 1.0, upper - lower)[columns]
        moves = ((upper - lower < FAR) & (lower < upper) & (np.bincount(columns, minlength=model.width) > 1))[
            columns
        ]
        scales = (weights[owners] + tuning.least_weight * weights.mean())[moves] / ranges[moves] ** 2
        bundle = Bundle(owners[moves], columns[moves], scales, prices[moves], len(parts))
        models, lift = (
            [run.workers.share(part.model) for part in parts],
            lift_for(program, program.operations),
        )
        options = {**BRANCHING_OPTIONS, "mip_max_nodes": tuning.price_branches, "random_seed": run.seed}
        ends = np.cumsum([len(part.columns) for part in parts])[:-1]
        priced, firsts = np.unique(columns, return_index=True)
        proved: list[float] = []  # the best so far, by iteration
        while not run.done:
            prices[moves] = bundle.trial
            # The bound rests on these sums alone, whatever the bundle or the probabilities have rounded.
            prices[firsts] += (model.cost - np.bincount(columns, prices, model.width))[priced]
            errors = tuning.price_error * self._to_gain() * weights / weights.sum()
            tasks = [
                (own, paid, lift, run.deadline, {**options, "mip_abs_gap": error})
                for own, paid, error in zip(models, np.split(prices, ends), errors.tolist(), strict=True)
            ]
            answers: list[Answer] = []
            # The first iteration may prove far dearer than expected, so it can be paused.
            size = len(tasks) if proved else -(-len(tasks) // tuning.price_pauses)
            for first in range(0, len(tasks), size):
                if first:
                    yield
                answers += run.workers.map(_solve, tasks[first : first + size])
            # Whether the program is infeasible or unbounded is left to the strategies that can say why.
            if np.isfinite(bound := sum_of_bounds([answer.bound for answer in answers]) + model.offset):
                run.prove(bound)
                run.log("prices")
                proved.append(max([bound, *proved[-1:]]))
            run.deadline.check()
            if any(answer.values is None for answer in answers):
                return
            copies = np.concatenate([answer.values for answer in answers if answer.values is not None])[moves]
            paid = np.bincount(owners[moves], prices[moves] * copies, len(parts))
            bundle.advance(
                np.array([answer.objective for answer in answers]) - paid, copies, self._to_gain() / 4
            )
            if bundle.promised <= tuning.price_gain * self._to_gain():
                return
            # It keeps its turn if it will soon lead: the scheduler sees no gain below the best bound.
            recent = proved[-1 - tuning.price_patience :] or [-np.inf]
            if not recent[-1] < run.bound <= 2 * recent[-1] - recent[0]:
                yield

    def _to_gain(self) -> float:
        """The absolute gap, as far as integers are likely to be the cause of it."""
        run = self.search.run
        size = max((abs(value) for value in (run.objective, run.bound) if np.isfinite(value)), default=1.0)
        return min(run.objective - run.bound, self.search.tuning.weak_lp * size)

    def _first_prices(self, parts: list[Subproblem]) -> Floats | None:
        """A node pays for a column what its rows do in the master's LP, and its own node the rest."""
        search, program, master = self.search, self.search.program, self.search.master
        cost, count = program.model.cost, len(program.parent) + 1  # the last is for the rows of no node
        if count == 2:
            return np.concatenate([part.share * cost[part.columns] for part in parts])
        search.l_shaped.converge(search.fine_tolerance)  # heuristics may have left it with other cuts
        if search.l_shaped.solve_lp().values is None or master.uncut:
            return None
        duals = master.duals()[0]  # of the rows that this LP had
        by_node = (
            indicator(master.row_node[: len(duals)] % count, count, duals) @ master.rows.matrix[: len(duals)]
        )
        columns = np.concatenate([part.columns for part in parts])
        nodes = np.concatenate([np.full(len(part.columns), part.node % count) for part in parts])
        paid = by_node[nodes, columns]
        rest = cost - np.bincount(columns, paid, len(cost))
        return paid + rest[columns] * (program.column_node[columns] % count == nodes)


def _solve(model: LinearModel, prices: Floats, lift: float, deadline: Deadline, options: Options) -> Answer:
    """Of the solution, only the copies come back."""
    answer = solve_lifted(
        replace(model, cost=np.append(prices, model.cost[len(prices) :])), lift, deadline, options
    )
    return answer if answer.values is None else replace(answer, values=answer.values[: len(prices)])
