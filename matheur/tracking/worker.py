"""The process that talks to MLflow. It reads a `Logbook`'s entries, one JSON object to a line.

It ends at the end of its input, and prints the experiment's name. If it fails, it prints the cause and
exits with 1.
"""

import json
import math
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

from matheur.runtime.processes import is_alive
from matheur.tracking.store import open_client, require_answer, sqlite_file

KEY_TAG = "matheur.key"
_BATCH = 100  # the most parameters that MLflow takes at once
_LONGEST_VALUE = 6000


class Writer:
    """Carries out entries. Each public method but `flush` is one kind of entry."""

    def __init__(self, uri: str, experiment: str, experiment_id: str) -> None:
        self.client = open_client(uri)
        self.experiment = experiment_id or self._experiment(experiment, sqlite_file(uri))
        self.name: str = self.client.get_experiment(self.experiment).name
        self.ids: dict[str, str] = {}  # the logbook's name of each open run -> MLflow's
        self.pending: dict[str, list[Any]] = {}  # metrics that are not sent yet

    def start(
        self,
        run: str,
        name: str,
        parameters: dict[str, Any],
        tags: dict[str, str],
        parent: str | None,
        again: str,
    ) -> None:
        from mlflow.entities import Param

        if parent:
            tags["mlflow.parentRunId"] = self.ids.get(parent, parent)
        for earlier in (
            self.client.search_runs([self.experiment], f"tags.`{KEY_TAG}` = '{run}'") if again else ()
        ):
            if again == "continue":
                self.ids[run] = earlier.info.run_id
                self.client.update_run(self.ids[run], "RUNNING")
                return
            if again == "skip" and earlier.info.status in ("FINISHED", "FAILED"):
                return
            self.client.delete_run(earlier.info.run_id)  # cut short while it was being logged
        created = self.client.create_run(self.experiment, tags={**tags, KEY_TAG: run}, run_name=name[:250])
        self.ids[run] = created.info.run_id
        items = [Param(key, str(value)[:_LONGEST_VALUE]) for key, value in _legal(parameters).items()]
        for first in range(0, len(items), _BATCH):
            self.client.log_batch(self.ids[run], params=items[first : first + _BATCH])

    def metrics(self, run: str, values: dict[str, float | None], step: int, time: float) -> None:
        from mlflow.entities import Metric

        self.pending.setdefault(run, []).extend(
            Metric(key, value, int(1000 * time), step)
            for key, value in _legal(values).items()
            if value is not None and math.isfinite(value)  # MLflow would store infinity as 1.8e308
        )

    def end(self, run: str, status: str, tags: dict[str, str], files: list[str]) -> None:
        self.flush()
        identity = self.ids[run]
        for key, value in _legal(tags).items():
            self.client.set_tag(identity, key, value[:_LONGEST_VALUE])
        for file in filter(os.path.isfile, files):
            self.client.log_artifact(identity, file)
        self.client.set_terminated(identity, status)
        del self.ids[run]

    def flush(self) -> None:
        while self.pending:
            run, metrics = self.pending.popitem()
            self.client.log_batch(self.ids[run], metrics=metrics)

    def _experiment(self, name: str, store: Path | None) -> str:
        from mlflow.exceptions import MlflowException

        if (found := self.client.get_experiment_by_name(name)) is None:
            artifacts = store and (store.parent / "mlruns").as_uri()
            try:
                return str(self.client.create_experiment(name, artifacts))
            except MlflowException:
                if (found := self.client.get_experiment_by_name(name)) is None:  # or another solve was first
                    raise
        return str(found.experiment_id)


def _legal(values: dict[str, Any]) -> dict[str, Any]:
    """The same values, under distinct names that MLflow accepts."""
    legal: dict[str, Any] = {}
    for given, value in values.items():
        name = re.sub(r"[^\w\-. ]+|^\.+", "_", given)[:240]
        while name in legal:
            name += "_"
        legal[name] = value
    return legal


def _read(lines: Iterable[bytes], entries: "SimpleQueue[Any]") -> None:
    for line in lines:
        if line.endswith(b"\n"):
            entries.put(json.loads(line))
    entries.put(None)


def serve(uri: str, experiment: str, experiment_id: str, caller: int) -> str:
    entries: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_read, args=(sys.stdin.buffer, entries), daemon=True).start()
    require_answer(uri)
    import mlflow  # noqa: F401  (now, while the problem is still being read)

    writer = None  # bad input makes no entry, and so leaves no store behind
    while entry := entries.get():
        if entry.get("again") and not is_alive(caller):
            continue  # a killed study logs the rest when it is resumed, which may be now
        writer = writer or Writer(uri, experiment, experiment_id)
        kind = entry.pop("kind")
        if kind == "start" or entry["run"] in writer.ids:
            getattr(writer, kind)(**entry)
        if entries.empty():
            writer.flush()
    while writer and writer.ids:  # the solve was killed
        writer.end(next(iter(writer.ids)), "KILLED", {}, [])
    return writer.name if writer else ""


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # yield to the solve; any lower, and a busy machine would keep the solve waiting for us
    report = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # MLflow prints links
    uri, name, identity = (
        os.environ.get(f"MLFLOW_{key}", "") for key in ("TRACKING_URI", "EXPERIMENT_NAME", "EXPERIMENT_ID")
    )
    code = 1
    try:
        said = serve(uri, name, identity, int(sys.argv[1]))
        code = 0
        report.write(said.encode(errors="replace"))
    except Exception as error:
        report.write((" ".join(f"{error}".split())[:400] or repr(error)).encode(errors="replace"))
    finally:
        os._exit(code)  # unloading MLflow takes a noticeable time


if __name__ == "__main__":
    main()
