"""Nested Benders decomposition, for a multistage LP that is too large to solve whole."""

from collections.abc import Iterator

from matheur.benders.nested import MAX_STAGES, NestedBenders
from matheur.engine.effort import LOADING, lp_work
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.program.structure import spans_stages
from matheur.runtime.run import Plan


class NestedLP(SearchStrategy):
    name = "nested-benders"

    def obstacle(self) -> str:
        program = self.search.program
        if program.operations or program.model.integer.any():
            return "it is for strategic LPs"
        if not 1 <= program.depth.max() < MAX_STAGES:
            return f"it takes from 2 to {MAX_STAGES} stages"
        return "some rows span a stage" if spans_stages(program) else ""

    def expected_work(self) -> float:
        tuning, nodes = self.search.tuning, len(self.search.program.parent)
        each = LOADING + tuning.warm_lp * lp_work(self.search.structure.size.nonzeros / nodes)
        return tuning.start_up + tuning.benders_iterations * nodes * each

    def steps(self) -> Iterator[None]:
        """Single paths are followed while they raise the bound, for at most the work of a whole pass."""
        search, program, run = self.search, self.search.program, self.search.run
        nested, idle = NestedBenders(program, run.deadline, run.seed), 0
        while idle < search.tuning.idle_passes:
            gap, cuts = run.objective - run.bound, nested.cuts
            limit, flat, everywhere = nested.solves + len(program.parent), 0, False
            while not everywhere:
                everywhere = nested.solves >= limit or flat >= search.tuning.flat_paths
                if (bound := nested.go_through(everywhere=everywhere)) is None:
                    return  # whether it is infeasible, the whole LP tells
                flat = (flat + 1) * (bound - run.bound <= search.fine_tolerance * abs(bound))
                run.prove(bound, certified=True)
            run.offer(Plan(program.model.value(nested.values), nested.values.copy(), {}))
            run.log("pass", cuts=nested.cuts - cuts)
            idle = (idle + 1) * (run.objective - run.bound >= gap)
            yield
