"""Objects that stay in the worker that made them, so that large state never travels.

joblib gives a task to whichever worker is free. So each host is an executor with a single worker: a process
of joblib's own pool library, or one worker of the Dask cluster. Little work stays in this process's threads.
"""

import signal
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, Generic, TypeVar

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from matheur.errors import SolverError
from matheur.runtime.allocator import keep_freed_memory
from matheur.runtime.deadline import Deadline, Stop
from matheur.runtime.threads import mapped
from matheur.runtime.work import charge, metered
from matheur.runtime.workers import Workers, run_task

T = TypeVar("T")

WORTH_HOSTING = 40.0  # units of work, below which starting processes and sending them the data does not pay
POLL, ROLL_CALL = 0.05, 20  # seconds between looks at the deadline, and looks between those at a cluster
DROP_WAIT = 1.0  # seconds for a cluster's workers to let go; Dask warns if it closes before

_hosted: dict[str, Sequence[Any]] = {}  # in each worker


class WorkerLost(SolverError):
    """A worker ended, and what it held is gone."""

    def __init__(self) -> None:
        super().__init__("a worker was lost with its part of the LP, perhaps for want of memory")

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerLost, ()


def _make(key: str, make: Callable[..., Sequence[Any]], *arguments: Any) -> None:
    _hosted[key] = make(*arguments)
    keep_freed_memory(True)


def _apply(key: str, method: Callable[..., Any], arguments: Sequence[Sequence[Any]]) -> list[Any] | None:
    if key not in _hosted:  # a new worker has taken the place of ours
        raise WorkerLost
    try:
        return [method(own, *given) for own, given in zip(_hosted[key], arguments, strict=True)]
    except Stop:  # Dask would log it as a failure
        return None


def _drop(key: str) -> None:
    _hosted.pop(key, None)
    keep_freed_memory(bool(_hosted))


def _leave_signals_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _started(count: int) -> list[Executor]:
    """Processes that are ready for data, or none if they cannot be had.

    They inherit a mask that keeps Ctrl-C from them while they import.
    """
    hosts: list[Executor] = []
    mask = getattr(signal, "pthread_sigmask", None)
    before = mask(signal.SIG_BLOCK, [signal.SIGINT]) if mask else ()
    try:
        for _ in range(count):
            hosts.append(ProcessPoolExecutor(1, initializer=_leave_signals_to_the_parent))
        for ready in [host.submit(_drop, "") for host in hosts]:
            ready.result()
    except (OSError, RuntimeError):
        _dismiss(dict(zip(map(str, hosts), hosts, strict=True)), None)
        return []
    finally:
        if mask:
            mask(signal.SIG_SETMASK, before)
    return hosts


def _dismiss(hosts: dict[str, Executor], threads: Executor | None) -> None:
    drops = []
    for key, host in hosts.items():
        with suppress(Exception):  # a cluster that has gone holds nothing
            if isinstance(host, ProcessPoolExecutor):
                host.shutdown(kill_workers=True)
            else:
                drops.append(host.submit(_drop, key))
    wait(drops, DROP_WAIT)
    if threads is not None:
        threads.shutdown(wait=False, cancel_futures=True)


def host_count(workers: Workers, objects: int, work: float) -> int:
    """How many workers share so many objects. With 0, they stay in this process."""
    if work < WORTH_HOSTING or not (workers.client or (workers.is_local and min(workers.count, objects) > 1)):
        return 0
    return min(objects, len(workers.client.nthreads()) if workers.client else workers.count)


class Residents(Generic[T]):
    """One object for each of `recipes`.

    Parameters
    ----------
    workers : Workers
    deadline : Deadline
    make : callable
        Gives the objects for some neighbouring recipes, which it gets as a list. They may share data.
    recipes : sequence
    work : sequence of float
        What each object will do in all.

    Attributes
    ----------
    threads : Executor or None
        Idle threads, for the only object to use.
    """

    def __init__(
        self,
        workers: Workers,
        deadline: Deadline,
        make: Callable[[list[Any]], Sequence[T]],
        recipes: Sequence[Any],
        work: Sequence[float],
    ) -> None:
        self._deadline, self._parent = deadline, workers.parent
        count, cores = host_count(workers, len(recipes), sum(work)), workers.local_cores
        hosts: list[Executor]
        if (client := workers.client) is not None:
            places = sorted(client.nthreads())[:count]
            hosts = [client.get_executor(workers=[place], pure=False) for place in places]
            self._is_there = lambda: set(places) <= set(client.nthreads())
        else:
            hosts = _started(count)
            self._is_there = lambda: True
        self._hosts = {uuid.uuid4().hex: host for host in hosts}
        threads = ThreadPoolExecutor(cores) if cores > 1 and not hosts else None
        self.threads = threads if len(recipes) == 1 else None
        self._threads = None if self.threads else threads
        self.close = weakref.finalize(self, _dismiss, self._hosts, threads)
        workers.on_close.append(self.close)
        middles = (np.cumsum(work) - np.divide(work, 2)) / sum(work)
        ends = np.searchsorted(middles, np.linspace(0, 1, len(hosts) + 1)).tolist()
        self._shares = list(map(slice, ends, ends[1:]))
        self.local: Sequence[T] = () if hosts else make(list(recipes))
        self._send(_make, [(make, list(recipes[share])) for share in self._shares])

    def call(self, method: Callable[..., Any], arguments: Sequence[Sequence[Any]]) -> list[Any]:
        """`method(object, *given)` for each object and its own arguments."""
        if self._hosts:
            found = self._send(_apply, [(method, arguments[share]) for share in self._shares])
            if any(results is None for results in found):
                raise Stop
            return [result for results in found for result in results]
        work: list[list[float]] = [[] for _ in arguments]

        def apply(own: T, given: Sequence[Any], spent: list[float]) -> Any:
            self._deadline.check()
            with metered(spent.append):
                return method(own, *given)

        results = mapped(self._threads, apply, self.local, arguments, work)
        _charge([part for spent in work for part in spent])
        return results

    def _send(self, function: Callable[..., Any], arguments: Sequence[Sequence[Any]]) -> list[Any]:
        try:
            futures: list[Future[Any]] = [
                host.submit(run_task, function, (key, *given), self._parent)
                for (key, host), given in zip(self._hosts.items(), arguments, strict=True)
            ]
            looks = 0
            while wait(futures, POLL).not_done:
                self._deadline.check()
                looks += 1
                if looks % ROLL_CALL == 0 and not self._is_there():  # Dask would wait for it to come back
                    raise WorkerLost
            outcomes = [future.result() for future in futures]
        except Exception as error:
            if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
                self._deadline.check()
                raise WorkerLost from None
            raise
        _charge([part for _, _, work in outcomes for part in work])
        return [result for result, _, _ in outcomes]


def _charge(work: Sequence[float]) -> None:
    if work:  # as one sum in one order, so that it is the same wherever they ran
        charge(sum(work))
