"""Run a solver in a process of its own, which can be ended whatever the solver is doing."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

from matheur.engine.highs import Answer, Watch
from matheur.errors import MatheurError, SolverError
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.processes import Child, kill_tree, start_module, suspended
from matheur.runtime.work import charge, metered

_SERVER = "matheur.engine.isolation"
REPORT_EVERY = 0.1  # units of work
LONG_SILENCE = 0.05  # of the time that is left


def solve_apart(solve: Callable[..., Answer], deadline: Deadline, watch: Watch | None = None) -> Answer:
    """Call `solve(deadline=..., watch=...)` in a process of its own, which is ended at the deadline.

    HiGHS tells nothing during a root LP, which could use up a whole time limit. So the seconds of a long
    silence are charged in advance, with the process suspended. Without a time limit no silence is long.
    """
    best, advance = Answer("stopped"), 0.0
    patience, heard = LONG_SILENCE * deadline.remaining, time.monotonic()
    messages: queue.Queue[Any] = queue.Queue()  # a SimpleQueue can overstay its timeout for ever
    process = start_module(_SERVER, {}, stdout=subprocess.PIPE)
    relay = threading.Thread(target=_relay, args=(process, (solve, deadline), messages), daemon=True)
    relay.start()
    try:
        while deadline.remaining > 0:
            if (silence := time.monotonic() - heard) > patience:
                with suspended(process):
                    charge(silence)
                advance, heard = advance + silence, time.monotonic()
            with contextlib.suppress(queue.Empty):
                kind, message = messages.get(timeout=0.05)
                if kind == "error":
                    raise message
                if kind == "work":  # the solver waits meanwhile, so whoever meters it can pause it
                    charge(max(0.0, message - advance))
                    advance, heard = 0.0, time.monotonic()
                    with contextlib.suppress(OSError):  # the relay tells of a process that has ended
                        _send(None, process.stdin)
                    continue
                if kind == "answer":
                    return replace(message, bound=max(message.bound, best.bound))
                best = replace(
                    message if message.values is not None else best, bound=max(message.bound, best.bound)
                )
                if watch:
                    watch(message)
        return best
    finally:
        kill_tree(process)
        relay.join()
        with contextlib.suppress(OSError):
            process.communicate()


def _relay(process: Child, request: Any, messages: "queue.Queue[Any]") -> None:
    assert process.stdout
    try:
        _send(request, process.stdin)
        while True:
            messages.put(pickle.load(process.stdout))
    except (EOFError, OSError, pickle.UnpicklingError):
        lost = "the solver's process ended without an answer; it may have run out of memory"
        messages.put(("error", SolverError(lost)))


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, protocol=pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """The other end of `solve_apart`."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # anything that a solver prints must stay out of the pipe
    solve, deadline = pickle.load(sys.stdin.buffer)
    unreported = 0.0

    def report(work: float) -> None:
        nonlocal unreported
        if (unreported := unreported + work) >= REPORT_EVERY:
            _send(("work", unreported), pipe)
            unreported = 0.0
            pickle.load(sys.stdin.buffer)

    try:
        with metered(report):
            answer = solve(deadline=deadline, watch=lambda news: _send(("news", news), pipe))
        _send(("answer", answer), pipe)
    except Stop:
        _send(("answer", Answer("stopped")), pipe)
    except MatheurError as error:
        _send(("error", error), pipe)
    except MemoryError:
        _send(("error", SolverError("the solver ran out of memory")), pipe)
    except Exception as error:  # Pyomo's interfaces raise all kinds
        _send(("error", SolverError(f"the solver failed: {error!r}")), pipe)


if __name__ == "__main__":
    serve()
