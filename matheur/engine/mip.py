"""Solve one MIP within a deadline that holds, and clean its solution."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from matheur.engine.deadline import Deadline, Stop
from matheur.engine.highs import Answer, Options, Watch, solve_here
from matheur.errors import MatheurError, SolverError
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows

# HiGHS does not look at the clock in presolve or in a root LP. Past this many nonzeros these can take
# seconds, so the model goes to a process that can be ended.
ISOLATION_SIZE = 150_000
_SERVER = [sys.executable, "-P", "-c", "from matheur.engine.mip import serve; serve()"]
# Ends the server's group once the parent's pipe closes. A thread could not, while a solver holds the GIL.
_WATCHDOG = [sys.executable, "-I", "-S", "-c", "import os; os.read(0, 1); os.killpg(0, 9)"]


def solve_mip(
    model: LinearModel,
    deadline: Deadline,
    options: Options | None = None,
    *,
    start: Floats | None = None,
    watch: Watch | None = None,
    goal: float = np.inf,
) -> Answer:
    """Solve a MIP or an LP with these HiGHS options.

    `start` is a known solution, with NaN where it is not known. `watch` is told of each better solution
    or bound on the way. The solve ends early once its bound reaches `goal`.
    """
    plain = model.plain()
    if model.rows.matrix.nnz <= ISOLATION_SIZE:
        return solve_here(plain, deadline, options, start=start, watch=watch, goal=goal)
    return solve_apart(partial(solve_here, plain, options=options, start=start, goal=goal), deadline, watch)


def solve_apart(solve: Callable[..., Answer], deadline: Deadline, watch: Watch | None = None) -> Answer:
    """Call `solve(deadline=..., watch=...)` in a process of its own, which is ended at the deadline."""
    best = Answer("stopped")
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    process = subprocess.Popen(
        _SERVER, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    )
    relay = threading.Thread(target=_relay, args=(process, (solve, deadline), messages), daemon=True)
    relay.start()
    try:
        while deadline.remaining > 0:
            with contextlib.suppress(queue.Empty):
                kind, message = messages.get(timeout=0.05)
                if kind == "error":
                    raise message
                if kind == "answer":
                    return replace(message, bound=max(message.bound, best.bound))
                best = replace(
                    message if message.values is not None else best, bound=max(message.bound, best.bound)
                )
                if watch:
                    watch(message)
        return best
    finally:
        process.kill()
        with contextlib.suppress(OSError, AttributeError):  # Windows has no groups
            os.killpg(process.pid, signal.SIGKILL)  # a solver that is a program of its own
        relay.join()
        with contextlib.suppress(OSError):
            process.communicate()


def _relay(process: "subprocess.Popen[bytes]", request: Any, messages: "queue.SimpleQueue[Any]") -> None:
    assert process.stdin and process.stdout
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

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    if os.name == "posix":
        subprocess.Popen(_WATCHDOG)
    else:
        threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        _send(("answer", solve(deadline=deadline, watch=lambda news: _send(("news", news), pipe))), pipe)
    except Stop:
        _send(("answer", Answer("stopped")), pipe)
    except MatheurError as error:
        _send(("error", error), pipe)
    except MemoryError:
        _send(("error", SolverError("the solver ran out of memory")), pipe)
    except Exception as error:  # Pyomo's interfaces raise all kinds
        _send(("error", SolverError(f"the solver failed: {error!r}")), pipe)


def polished(model: LinearModel, values: Floats, deadline: Deadline) -> Floats | None:
    """A MIP solution with exactly whole values, and rows that hold for them. None if there is none.

    A solver may leave 1e-7 in a 0-1 column and use it to open a large capacity. Then the continuous
    columns are solved for again.
    """
    clean = model.cleaned(values)
    matrix = model.rows.matrix
    size = np.maximum(1.0, abs(matrix) @ np.abs(clean) / np.maximum(1, np.diff(matrix.indptr)))
    if not (model.rows.violation(clean) > 2e-7 * size).any():
        return clean
    answer = solve_mip(model.fixed(model.integer, clean[model.integer]).relaxed(), deadline)
    return None if answer.values is None else model.cleaned(answer.values)


def descent(model: LinearModel, deadline: Deadline) -> Floats:
    """A direction in which an unbounded model improves for ever."""

    def cone(limits: Floats, free: float) -> Floats:
        return np.where(np.isfinite(limits), 0.0, free)

    rows = Rows(model.rows.matrix, cone(model.rows.lower, -np.inf), cone(model.rows.upper, np.inf))
    box = cone(model.lower, -1.0), cone(model.upper, 1.0)
    direction = solve_here(LinearModel(model.cost, *box, model.relaxed().integer, rows), deadline).values
    if direction is None:  # 0 is feasible, so only time can have run out
        raise Stop
    return direction
