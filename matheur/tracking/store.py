"""Where runs are kept, and opening that place with MLflow."""

import os
import re
import shutil
import socket
import sys
import tempfile
import urllib.error
import urllib.request
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

LOCAL_STORE = "mlflow.db"  # MLflow's own default, so its tools find the runs without being told
PROBE_SECONDS = 3
_UNCHOSEN = "0"  # the experiment in which MLflow opens a run if it is told of none

# MLflow sends telemetry unless told not to, and by default retries a failing server for minutes.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


def mlflow_environment() -> dict[str, str]:
    """Our defaults for MLflow's settings, where the user has not chosen."""
    return {name: os.environ.get(name, value) for name, value in _DEFAULTS.items()}


def tracking_uri() -> str:
    """The store. Ours is named from the working folder, whose own name may be more than a URL can hold."""
    if "mlflow" in sys.modules and (users_experiment() or users_run()):
        return str(sys.modules["mlflow"].get_tracking_uri())  # the one in which their IDs mean something
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{LOCAL_STORE}"


def users_run() -> Any:
    """The `RunInfo` of the run that the caller has opened with `mlflow.start_run`, if any."""
    run = getattr(sys.modules.get("mlflow"), "active_run", lambda: None)()
    return run and run.info


def users_experiment() -> str:
    """The ID of the experiment that the caller has chosen through MLflow, or nothing."""
    if (run := users_run()) and run.experiment_id != _UNCHOSEN:
        return str(run.experiment_id)
    return os.environ.get("MLFLOW_EXPERIMENT_ID", "")  # which `mlflow.set_experiment` sets


def without_password(text: str) -> str:
    return re.sub(r"(://[^/\s:@]*):[^/\s]*@", r"\1:***@", text)


def sqlite_file(uri: str) -> Path | None:
    if not uri.startswith("sqlite:///") or "?" in uri:
        return None
    from sqlalchemy.engine import make_url  # MLflow opens it so, and only some versions decode "%20"

    return Path(make_url(uri).database or "").absolute()


def require_answer(uri: str) -> None:
    """Raise within seconds if `uri` names a server that does not answer."""
    if not uri.startswith(("http://", "https://")):
        return
    address = re.sub(r"://[^/]*@", "://", uri).rstrip("/")
    try:
        urllib.request.urlopen(f"{address}/health", timeout=PROBE_SECONDS).close()
    except OSError as error:
        # A refusal or a doubtful certificate is an answer: MLflow has the settings to deal with it.
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if isinstance(cause, ConnectionError | TimeoutError | socket.gaierror):
            raise ConnectionError(f"the server does not answer ({cause})") from None


def open_client(uri: str) -> Any:
    from mlflow import MlflowClient

    if (file := sqlite_file(uri)) and not file.exists():
        _create(file)
    return MlflowClient(uri)


def _create(file: Path) -> None:
    """Build a store aside and link it into place: a half-built one would refuse every later run."""
    import sqlite3

    from mlflow import MlflowClient
    from sqlalchemy.engine import URL

    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{file.name}.{os.getpid()}.part")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        built = Path(scratch, "store.db")
        MlflowClient(str(URL.create("sqlite", database=built.as_posix()))).search_experiments(max_results=1)
        try:
            with closing(sqlite3.connect(built)) as source, closing(sqlite3.connect(draft)) as copy:
                source.backup(copy)
            with suppress(FileExistsError):  # another solve was first
                os.link(draft, file)
        except OSError:  # a file system without links
            shutil.move(draft, file)
        finally:
            draft.unlink(missing_ok=True)
