"""Run a search in a thread, so that signals and the time limit are heard whatever the solver is doing."""

import contextlib
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from matheur.runtime.address_space import OutOfMemory, claim_blas_buffers, is_shortage, shortage
from matheur.runtime.deadline import Stop
from matheur.runtime.progress import Iteration
from matheur.runtime.run import Run

TIME_LIMIT = "the time limit was reached"
GRACE = 1.5  # seconds for which a search may overrun before it is left behind
CHECKPOINT_SHARE = 0.03  # of the wall time

_left_behind: list[threading.Thread] = []


def abandoned() -> bool:
    """Whether a search that would not stop is still running. A program should then leave by `os._exit`."""
    return any(thread.is_alive() for thread in _left_behind)


def supervise(
    search: Callable[[], None],
    run: Run,
    callback: Callable[[Iteration], None],
    checkpoint: Callable[[], bool] | None = None,
) -> str:
    """Run `search` until it ends or must. Returns why it was cut short, or nothing.

    `callback` and `checkpoint` are called in this thread.
    """
    claim_blas_buffers()
    # Not a SimpleQueue, whose `get` waits for ever if its timeout passes while a signal is being handled.
    events: queue.Queue[Any] = queue.Queue()
    run.listener = events.put

    def work() -> None:
        try:
            with contextlib.suppress(Stop):
                search()
            events.put(None)
        except BaseException as error:
            events.put(error)

    thread = threading.Thread(target=work, name="matheur-search", daemon=True)
    saving, unsaved, give_up = 0.0, False, None
    with _signals(run) as received:
        thread.start()
        try:
            while give_up is None or time.monotonic() < give_up:
                try:
                    event = events.get(timeout=0.05)
                except queue.Empty:
                    event = ...
                if event is None:
                    break
                if isinstance(event, BaseException):
                    if is_shortage(event):
                        raise OutOfMemory(shortage()) from event
                    raise event
                now, unsaved = time.monotonic(), unsaved or event is not ...
                give_up = (give_up or now + GRACE) if run.deadline.remaining <= 0 else None
                if (
                    checkpoint
                    and give_up is None
                    and unsaved
                    and not run.done
                    and saving < 0.05 + CHECKPOINT_SHARE * (now - run.started)
                ):
                    # Before the row is shown, so that a restart holds what the user last saw.
                    checkpoint = checkpoint if checkpoint() else None
                    saving, unsaved = saving + time.monotonic() - now, False
                if event is not ...:
                    callback(event)
            else:
                _left_behind.append(thread)
            timed_out = run.deadline.remaining <= 0
        finally:
            run.deadline.cancel()
            run.workers.close()
            thread.join(0.5)
    return f"interrupted by {received[0]}" if received else TIME_LIMIT if timed_out else ""


@contextlib.contextmanager
def _signals(run: Run) -> Iterator[list[str]]:
    """While it lasts, Ctrl-C and SIGTERM end the search and are noted."""
    received: list[str] = []

    def handle(number: int, frame: Any) -> None:
        received.append(signal.Signals(number).name)
        run.deadline.cancel()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
