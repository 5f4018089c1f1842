"""The solve's end of the pipe to MLflow. Nothing here waits for MLflow, except `close`."""

import json
import os
import subprocess
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any, Literal, Self, cast

from matheur.errors import warn
from matheur.runtime.processes import Child, kill_tree, start_module
from matheur.tracking.store import (
    mlflow_environment,
    tracking_uri,
    users_experiment,
    users_run,
    without_password,
)

PATIENCE = 60.0  # seconds that a finished solve waits for MLflow, and one more for each run
HURRIED = 2.0  # seconds that an interrupted one waits


class Logbook:
    """MLflow runs of one experiment. `track` is the experiment's name, True for the usual one, or False.

    A failure to log is a warning, never an error.
    """

    def __init__(self, track: bool | str = True) -> None:
        self.uri = tracking_uri()
        named = track if isinstance(track, str) else os.environ.get("MLFLOW_EXPERIMENT_NAME")
        self.experiment = named or "matheur"
        self._experiment_id = "" if isinstance(track, str) else users_experiment()  # it wins over the name
        self.deadline: float | None = None  # on `time.monotonic`, where `close` must not wait for long
        self._entries: SimpleQueue[bytes] = SimpleQueue()
        self._runs = 0
        self._process: Child | None = None
        if track:
            self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None and not issubclass(kind, Exception):
            self.hurry()
        self.close()

    @property
    def active(self) -> bool:
        return self._process is not None

    def start_run(
        self,
        name: str,
        parameters: Mapping[str, Any],
        tags: Mapping[str, str],
        *,
        parent: str | None = None,
        key: str | None = None,
        again: Literal["skip", "continue", "replace"] = "skip",
    ) -> str:
        """Open a run, and return its key. `again` says what to do if a run with that `key` exists."""
        self._runs += 1
        run = key or uuid.uuid4().hex
        if not parent and (outer := users_run()):
            parent = outer.run_id
        self._send(
            "start", run, name=name, parameters=parameters, tags=tags, parent=parent, again=key and again
        )
        return run

    def log_metrics(self, run: str, values: Mapping[str, float | None], step: int = 0) -> None:
        self._send("metrics", run, values=values, step=step, time=time.time())

    def end_run(
        self, run: str, status: str, tags: Mapping[str, str] | None = None, files: Iterable[Path] = ()
    ) -> None:
        """Close a run with one of MLflow's statuses. The files must stay until `close`."""
        self._send("end", run, status=status, tags=tags or {}, files=[str(file.absolute()) for file in files])

    def hurry(self, seconds: float = HURRIED) -> None:
        """Let `close` wait for at most these seconds from now."""
        deadline = time.monotonic() + seconds
        self.deadline = deadline if self.deadline is None else min(self.deadline, deadline)

    def close(self) -> bool:
        """Wait until all is logged, and say whether it was."""
        if (process := self._process) is None:
            return False
        self._entries.put(b"")
        self.hurry(PATIENCE + self._runs)
        try:
            # Ctrl-C here gives up the tracking, and keeps the result.
            with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                process.wait(max(cast(float, self.deadline) - time.monotonic(), 0) if self._runs else 0)
            self._check()
        finally:
            kill_tree(process)
        self._check("it had not finished when the time to wait was over")
        return self._runs > 0 and process.returncode == 0

    def _start(self) -> None:
        settings = {
            "MLFLOW_TRACKING_URI": self.uri,
            "MLFLOW_EXPERIMENT_NAME": self.experiment,
            "MLFLOW_EXPERIMENT_ID": self._experiment_id,
        }
        try:
            self._process = start_module(
                "matheur.tracking.worker",
                {**mlflow_environment(), **settings, "OPENBLAS_NUM_THREADS": "1"},
                str(os.getpid()),
                guarded=False,  # it marks the runs of a killed solve as such
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        except (OSError, ValueError) as error:
            self._warn(str(error))
        else:
            Thread(target=self._feed, args=(self._process.stdin,), daemon=True).start()

    def _feed(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # `_check` tells why the pipe broke
            while entry := self._entries.get():
                pipe.write(entry)
                pipe.flush()

    def _send(self, kind: str, run: str, **content: Any) -> None:
        self._check()
        if self._process:
            self._entries.put(json.dumps({"kind": kind, "run": run, **content}, default=str).encode() + b"\n")

    def _check(self, silence: str = "its process crashed, as it does when memory runs out") -> None:
        """If the process has ended, let go of it, and warn unless it had logged everything."""
        if (process := self._process) is None or process.poll() is None:
            return
        kill_tree(process)
        self._process = None
        self._entries.put(b"")
        with cast(IO[bytes], process.stdout) as output:
            said = output.read().decode(errors="replace").strip()
        if not process.returncode:
            self.experiment = said or self.experiment
        elif self._runs:
            self._warn(said or silence)

    def _warn(self, cause: str) -> None:
        message = f"could not log to MLflow at {self.uri}: {cause}. The result is not affected"
        warn(without_password(message))
