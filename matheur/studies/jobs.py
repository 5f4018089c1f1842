"""One solve in a process of its own, so that its crash or its memory cannot harm the study."""

import signal
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import cloudpickle
import psutil

from matheur.errors import InputError
from matheur.methods.base import Method
from matheur.model.problem import Problem
from matheur.runtime.processes import descendants, kill_tree, start_module
from matheur.studies import records
from matheur.studies.records import Record
from matheur.studies.worker import PROGRESS

POLL_SECONDS = 0.1
OVERTIME = 60.0  # seconds past its time limit, for starting and saving, after which a run is killed
LOG = "log.txt"
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Job:
    """A running solve that writes its result and its record to `folder`. `method.n_jobs` must be positive."""

    def __init__(self, problem: Problem, method: Method, folder: Path) -> None:
        self.folder, self.cores = folder, method.n_jobs or 1
        self.peak_memory = 0
        self._cpu_seconds: dict[int, float] = {}  # by process, since some end before the run does
        self._allowed = None if method.time_limit is None else 1.05 * method.time_limit + OVERTIME
        task = cloudpickle.dumps((problem, method, folder.absolute()))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for stale in (records.FILE, PROGRESS, "result.json"):
                (folder / stale).unlink(missing_ok=True)
            with open(folder / LOG, "wb") as log:
                threads = dict.fromkeys(_THREAD_SETTINGS, str(self.cores))
                self._process = start_module(
                    "matheur.studies.worker", threads, stdout=log, stderr=subprocess.STDOUT
                )
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
        self._started = time.monotonic()
        with suppress(OSError), self._process.stdin as pipe:  # `poll` tells why the process ended
            pipe.write(task)

    @property
    def cpu_seconds(self) -> float:
        return sum(self._cpu_seconds.values())

    def measure(self) -> None:
        """Sample the resident memory and the processor time of the process and all its workers."""
        total = 0
        for pid in (self._process.pid, *(process.pid for process in descendants(self._process.pid))):
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                total += process.memory_info().rss
                self._cpu_seconds[pid] = sum(process.cpu_times()[:2])
        self.peak_memory = max(self.peak_memory, total)

    def poll(self) -> Record | None:
        """The record, once the run has ended. Raises `KeyboardInterrupt` if the run was told to stop."""
        if (code := self._process.poll()) is None:
            if self._allowed is not None and time.monotonic() - self._started > self._allowed:
                return self.abort("out-of-time", "it overran its time limit, and was ended")
            return None
        self.kill()
        if record := Record.read(self.folder):
            return record
        if code in (0, -signal.SIGINT, -signal.SIGTERM):
            raise KeyboardInterrupt
        if code == -9:
            return self.abort("failed", "its process was killed, as the system does when memory runs out")
        return self.abort("failed", f"its process ended with code {code}; see {self.folder / LOG}")

    def abort(self, status: str, reason: str) -> Record:
        self.kill()
        if not (record := Record.read(self.folder)):
            record = Record.cut_short(
                status, reason, self.folder / PROGRESS, time.monotonic() - self._started
            )
            record.write(self.folder)
        return record

    def kill(self) -> None:
        kill_tree(self._process)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other studies out of a folder. SQLite's lock is portable, and dies with its process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / ".lock", timeout=0)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot be written: {getattr(error, 'strerror', error)}") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode=OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            raise InputError(
                f"{folder}: another study is running there ({error}); wait, or choose another"
            ) from None
        yield
