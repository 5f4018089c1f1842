"""Run our own code in the midst of a solve by HiGHS."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from matheur.engine import effort
from matheur.program.linear import LinearModel
from matheur.runtime.work import charge


class Callbacks:
    """Those of one `Highs`. An exception must not pass through HiGHS, so it ends the run and is kept."""

    def __init__(self) -> None:
        self._raised: Exception | None = None

    def subscribe(self, callback: Any, function: Callable[[Any], None], *, can_end: bool = True) -> None:
        def guarded(event: Any) -> None:
            try:
                if self._raised is None:
                    function(event)
            except Exception as error:
                self._raised = error
            if self._raised is not None and can_end:
                event.interrupt()

        callback.subscribe(guarded)

    def reraise(self) -> None:
        """Once the run has ended, raise what ended it."""
        if raised := self._raised:
            self._raised = None
            raise raised

    @contextmanager
    def charging_iterations(self, highs: Any, model: LinearModel) -> Iterator[None]:
        """While it lasts, an LP's work is charged as it is done, so that the solve can be paused."""
        done = {"simplex_iteration_count": 0, "ipm_iteration_count": 0}

        def count(name: str, work: float, event: Any) -> None:
            if (iterations := getattr(event.data_out, name)) > done[name]:
                charge((iterations - done[name]) * work)
                done[name] = iterations

        simplex, interior = effort.simplex_work(model, 1), effort.interior_work(model)
        self.subscribe(highs.cbSimplexInterrupt, partial(count, "simplex_iteration_count", simplex))
        self.subscribe(highs.cbIpmInterrupt, partial(count, "ipm_iteration_count", interior))
        try:
            yield
        finally:
            highs.clearCallbacks()
