"""The full MIP as a strategy: one search tree, which is paused between its turns.

It starts from the best plan, and takes no news after that. So what it finds after so much work is the same
however it is paused. With a second core it runs ahead of its turns, and each turn only collects.
"""

from collections.abc import Iterator
from contextlib import closing

from matheur.engine.effort import cut_round_work, lp_work
from matheur.engine.highs import Answer
from matheur.engine.options import NO_SUB_MIPS
from matheur.methods.fix_and_lazy.paused_solve import PausedSolve
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.methods.full import FullSolve, conclude, record
from matheur.program.program import unclustered
from matheur.runtime.work import charge

LOG_EVERY = 0.05  # of its work so far, and one unit more: a row of the history for a bound alone


class FullMIP(SearchStrategy):
    name = "full-mip"

    def obstacle(self) -> str:
        search = self.search
        if not search.settings.full_mip:
            return "it is turned off"
        needed = search.structure.size.full_mip_bytes
        return "" if search.full_mip_fits else f"it would need about {needed / 1e9:.3g} GB of memory"

    def expected_work(self) -> float:
        size = self.search.structure.size
        rounds = self.search.tuning.cut_rounds if size.integers else 0
        return lp_work(size.nonzeros) + rounds * cut_round_work(size.nonzeros)

    def steps(self) -> Iterator[None]:
        program, run = self.search.program, self.search.run
        self.search.apply_tactics("full")
        if run.done:
            return
        has_help = self.search.incumbent is not None  # from our heuristics
        solve = FullSolve(program, run, {"threads": 1, **(NO_SUB_MIPS if has_help else {})})
        clusters = unclustered(program)
        solver = PausedSolve(solve, run.deadline, runs_ahead=run.workers.local_cores > 1)
        work = log_at = 0.0
        try:
            for message in solver.messages():
                if isinstance(message, Answer):
                    is_news = message.bound > run.bound and work >= log_at
                    if record(solve.model, message, run) or is_news or run.done:
                        run.clusters, log_at = clusters, (1 + LOG_EVERY) * work + 1
                        run.log("full")
                else:
                    work += message
                    charge(message)
                if run.done or not isinstance(message, Answer):
                    yield
            run.clusters = clusters
            if (answer := solver.answer()) is not None:
                conclude(solve.model, answer, run, "full")
        finally:
            with closing(solver):
                for news in solver.last_news() if run.deadline.remaining <= 0 and not run.done else ():
                    record(solve.model, news, run)
