"""The full MIP as a strategy: one search tree, which is paused between its turns.

It starts from the best plan, and takes no news after that. So what it finds after so much work is the same
however it is paused. With a second core it runs ahead of its turns, and each turn only collects.
"""

import queue
import threading
from collections.abc import Iterator
from contextlib import closing, suppress

import numpy as np

from matheur.engine.effort import cut_round_work, lp_work
from matheur.engine.highs import Answer
from matheur.engine.options import NO_SUB_MIPS
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.tactic import SearchStrategy
from matheur.methods.full import FullSolve, conclude, record
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.work import charge, metered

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
        clusters = {node: np.arange(program.block_of(node).scenarios) for node in program.operations}
        solver = _PausedSolve(solve, run.deadline, runs_ahead=run.workers.local_cores > 1)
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
            if isinstance(solver.outcome, Answer):
                conclude(solve.model, solver.outcome, run, "full")
            elif isinstance(solver.outcome, MemoryError):
                raise SolverError("the full MIP ran out of memory")
            elif solver.outcome is not None:
                raise solver.outcome
        finally:
            with closing(solver):
                for news in solver.last_news() if run.deadline.remaining <= 0 and not run.done else ():
                    record(solve.model, news, run)


class _PausedSolve:
    """A solve in a thread, as a stream of news and of the work between them."""

    def __init__(self, solve: FullSolve, deadline: Deadline, runs_ahead: bool) -> None:
        self.outcome: Answer | BaseException | None = None
        self._outer, self._deadline = deadline, Deadline(deadline.remaining)
        self._queue: queue.Queue[Answer | float | None] = queue.Queue()
        self._runs_ahead, self._go_on = runs_ahead, threading.Semaphore(0)
        self._thread = threading.Thread(target=self._run, args=(solve,), name="matheur-full-mip", daemon=True)
        self._thread.start()

    def _run(self, solve: FullSolve) -> None:
        try:
            with metered(self._worked), suppress(Stop):
                self.outcome = solve(self._deadline, self._queue.put)
        except BaseException as error:
            self.outcome = error
        self._queue.put(None)

    def _worked(self, work: float) -> None:
        self._queue.put(work)
        if not self._runs_ahead and self._deadline.remaining > 0:
            self._go_on.acquire()
        self._deadline.check()

    def messages(self) -> Iterator[Answer | float]:
        while True:
            self._outer.check()
            try:
                message = self._queue.get(timeout=0.05)
            except queue.Empty:
                continue
            if message is None:
                return
            yield message
            if not isinstance(message, Answer):
                self._go_on.release()

    def close(self) -> None:
        self._deadline.cancel()
        self._go_on.release()
        self._thread.join()

    def last_news(self) -> list[Answer]:
        """Of what no turn has collected, the best solution and the best bound."""
        news = [
            message for message in (*self._queue.queue.copy(), self.outcome) if isinstance(message, Answer)
        ]
        return news and [min(news, key=lambda n: n.objective), max(news, key=lambda n: n.bound)]
