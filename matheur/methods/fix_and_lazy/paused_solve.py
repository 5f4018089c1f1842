"""A MIP solve in a thread, as a stream of its news and of the work between them."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from matheur.engine.highs import Answer, Watch
from matheur.errors import SolverError
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.work import metered

Solve = Callable[[Deadline, Watch], Answer]


class PausedSolve:
    """Unless it `runs_ahead`, the solver waits after its work until the next message is asked for."""

    def __init__(self, solve: Solve, deadline: Deadline, runs_ahead: bool = False) -> None:
        self.outcome: Answer | BaseException | None = None
        self._outer, self._deadline = deadline, Deadline(deadline.remaining)
        self._queue: queue.Queue[Answer | float | None] = queue.Queue()
        self._runs_ahead, self._go_on = runs_ahead, threading.Semaphore(0)
        self._thread = threading.Thread(target=self._run, args=(solve,), name="matheur-mip", daemon=True)
        self._thread.start()

    def _run(self, solve: Solve) -> None:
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

    def answer(self) -> Answer | None:
        """Once the messages have ended. None if the solve was stopped before it had one."""
        if isinstance(self.outcome, MemoryError):
            raise SolverError("a MIP ran out of memory")
        if isinstance(self.outcome, BaseException):
            raise self.outcome
        return self.outcome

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
