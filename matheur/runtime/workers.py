"""Run tasks through joblib, with large data sent to each worker once.

A task's result must depend on its arguments alone. It can then run here, in a worker, or once more after
a worker was lost, and the search stays the same.
"""

import contextlib
import importlib
import math
import os
import pickle
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import joblib
from joblib.externals.loky import get_reusable_executor, process_executor
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from matheur.errors import warn
from matheur.runtime.address_space import THREAD, claim_blas_buffers, room
from matheur.runtime.processes import is_alive
from matheur.runtime.work import charge, metered

T = TypeVar("T")
Outcome = tuple[Any, float, list[float]]  # a task's result, its seconds and its counted work

START_AFTER = 0.25  # seconds of work done here before workers are worth starting
WORTH_SENDING = 0.03  # seconds of work in one batch of tasks; joblib polls for results every 10 ms
RETRIES = 3

_cache: dict[str, dict[str, Any]] = {}  # in each process: by owner, then by key
_MAX_OWNERS = 4
_thread_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds
_watching = False
_has_local_workers = threading.Event()


class _Missing(Exception):
    """A worker has not seen some shared data."""


@dataclass(frozen=True)
class Shared(Generic[T]):
    """A small stand-in for data that many tasks need."""

    owner: str
    key: str
    path: str
    data: T | None = None  # only for a worker that can find it neither in its cache nor on disk

    def get(self) -> T:
        if self.key not in _cache.get(self.owner, ()):
            data = self.data
            if data is None:
                try:
                    with open(self.path, "rb") as file:
                        data = pickle.load(
                            file
                        )  # written by the parent, in a folder that only it can write to
                except (OSError, EOFError, pickle.UnpicklingError):
                    raise _Missing from None
            _receive(self.owner, self.key, data)
        return _cache[self.owner][self.key]


def _receive(owner: str, key: str, data: Any) -> None:
    _cache.setdefault(owner, {})[key] = data
    for stale in [name for name in _cache if name not in Workers.owners and name != owner][:-_MAX_OWNERS]:
        _cache.pop(stale, None)


def run_task(function: Callable[..., Any], arguments: Sequence[Any], parent: int | None = None) -> Outcome:
    """Call a function here, on behalf of the process `parent`."""
    global _watching
    if parent not in (None, os.getpid()) and not _watching:
        _watching = True
        process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # loky would take the data that we keep for a leak
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    begun = time.perf_counter()
    work: list[float] = []
    try:
        # joblib gives a worker's BLAS the cores over `n_jobs`, and the last digits of its sums follow suit.
        with metered(work.append), _thread_pools().limit(limits=1):
            result = function(*(a.get() if isinstance(a, Shared) else a for a in arguments))
    except _Missing:
        return _Missing, 0.0, []
    return result, time.perf_counter() - begun, work


def _end_with(parent: int) -> None:
    """Leave no worker behind a parent that was killed."""
    while is_alive(parent):
        time.sleep(0.5)
    os._exit(0)


def _warm_up(module: str) -> None:
    importlib.import_module(module)
    claim_blas_buffers()


class Workers:
    """A pool that starts only once there has been enough work to pay for it.

    Build it in the user's thread, where their `joblib.parallel_config` is in force.
    """

    owners: set[str] = set()  # noqa: RUF012 - the pools of this process

    def __init__(self, n_jobs: int | None = 1) -> None:
        backend, configured = get_active_backend()
        self._backend = backend
        self.client = getattr(backend, "client", None)  # Dask's
        self.is_local = type(backend).__name__ == "LokyBackend"
        self.parent = os.getpid() if self.is_local else None  # with which local workers end
        self.count = int(backend.effective_n_jobs(n_jobs or configured or -1))
        self._owner = uuid.uuid4().hex
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._unsent: list[Shared[Any]] = []
        self._pace: dict[Any, float] = {}  # by kind of task: seconds for each unit of size
        self._spent = 0.0
        self._starter: threading.Thread | None = None
        self._parallel: joblib.Parallel | None = None
        self._busy = False
        self._closed = False
        self.on_close: list[Callable[[], Any]] = []
        self.owners.add(self._owner)
        self._forget = weakref.finalize(self, _forget, self._owner)

    @property
    def local_cores(self) -> int:
        """How many threads a single solver may use here."""
        return int(min(self.count, joblib.cpu_count(), max(1, room() / THREAD)))

    def share(self, data: T) -> T:
        """Give a stand-in to pass to `map` in place of `data`. It is good for nothing else."""
        if self.count == 1:
            return data
        key = uuid.uuid4().hex
        _receive(self._owner, key, data)
        self._unsent.append(Shared(self._owner, key, self._path(key)))
        return self._unsent[-1]  # type: ignore[return-value]

    def _path(self, key: str) -> str:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(
                prefix="matheur-", ignore_cleanup_errors=True
            )
        except OSError:
            return ""
        return os.path.join(self._folder.name, key)

    def map(
        self, function: Callable[..., T], tasks: Sequence[Sequence[Any]], size: float = 0, kind: Any = None
    ) -> list[T]:
        """`function(*task)` for each task. `size` measures all this work against other calls of a `kind`."""
        size, kind = size or len(tasks), (function, kind)
        outcomes: list[Outcome] = []
        while len(outcomes) < len(tasks):
            rest = tasks[len(outcomes) :]
            expected = self._pace.get(kind, math.inf if self._parallel else 0) * size * len(rest) / len(tasks)
            if len(rest) > 1 and expected > WORTH_SENDING and self._ready(expected, function.__module__):
                outcomes += self._remote(function, rest)
            else:
                outcomes.append(run_task(function, rest[0]))
                self._spent += outcomes[-1][1]
            self._pace[kind] = sum(seconds for _, seconds, _ in outcomes) / size * len(tasks) / len(outcomes)
        charge(
            sum(sum(work) for _, _, work in outcomes)
        )  # only now, so that it is the same wherever they ran
        return [result for result, _, _ in outcomes]

    def _ready(self, expected: float, module: str) -> bool:
        """Whether workers can take tasks now. They start in the background while the work goes on here."""
        if self.count == 1 or self._closed or self._spent + expected < START_AFTER:
            return False
        if self._starter is None:
            self._starter = threading.Thread(target=self._start, args=(module,), daemon=True)
            self._starter.start()
        if expected > 8 * START_AFTER or not self.is_local:
            self._starter.join()
        return self._parallel is not None

    def _start(self, module: str) -> None:
        # Killed with more tasks waiting than its queue holds, loky prints a traceback.
        ahead = "2 * n_jobs" if self.is_local else "all"
        parallel = joblib.Parallel(
            self.count, backend=self._backend, batch_size=1, pre_dispatch=ahead, max_nbytes=None
        )
        with contextlib.suppress(
            BrokenExecutor, OSError, RuntimeError
        ):  # without workers, the work is done here
            parallel.__enter__()
            if self.is_local:
                _has_local_workers.set()
            parallel(joblib.delayed(run_task)(_warm_up, (module,), self.parent) for _ in range(self.count))
            self._parallel = parallel

    def _remote(self, function: Callable[..., Any], tasks: Sequence[Sequence[Any]]) -> list[Outcome]:
        while self._unsent:
            self._publish(self._unsent.pop())
        outcomes = self._send(function, tasks)
        if missed := [number for number, (result, _, _) in enumerate(outcomes) if result is _Missing]:
            loaded = [
                [Shared(a.owner, a.key, "", a.get()) if isinstance(a, Shared) else a for a in tasks[number]]
                for number in missed
            ]
            for number, outcome in zip(missed, self._send(function, loaded), strict=True):
                outcomes[number] = outcome
        return outcomes

    def _publish(self, shared: Shared[Any]) -> None:
        if self.client is not None:
            self.client.run(_receive, shared.owner, shared.key, shared.get(), on_error="ignore")
            return
        with contextlib.suppress(OSError), open(shared.path, "wb") as file:  # on a full disk, tasks carry it
            pickle.dump(shared.get(), file, protocol=pickle.HIGHEST_PROTOCOL)

    def _send(self, function: Callable[..., Any], tasks: Sequence[Sequence[Any]]) -> list[Outcome]:
        for _ in range(RETRIES):
            if self._closed or self._parallel is None:
                break
            self._busy = True
            try:
                return self._parallel(joblib.delayed(run_task)(function, task, self.parent) for task in tasks)
            except Exception as error:
                # Dask retries by itself, and gives up with KilledWorker.
                if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                    raise
                if not self._closed:
                    warn("a worker was lost; its tasks are run again")
            finally:
                self._busy = False
        return [run_task(function, task) for task in tasks]

    def close(self) -> None:
        """Let go of the shared data, and end the local workers if they are still at work."""
        self._closed = True
        while self.on_close:
            self.on_close.pop()()
        if self._starter is not None:
            self._starter.join(timeout=3)
        if self._busy and self.is_local:
            end_local_workers()
        elif self._parallel is not None and not self._busy:
            self._parallel.__exit__(None, None, None)
        if self._folder is not None:
            self._folder.cleanup()


def _forget(owner: str) -> None:
    Workers.owners.discard(owner)
    _cache.pop(owner, None)


def end_local_workers() -> None:
    """Kill joblib's worker processes, which otherwise wait for more work."""
    if _has_local_workers.is_set():
        _has_local_workers.clear()
        get_reusable_executor(reuse=True).shutdown(wait=True, kill_workers=True)
        # loky's feeder frees a semaphore as it ends. Cut off by Python's exit, it is reported as a leak.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(0.2)
