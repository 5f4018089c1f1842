"""Starting Python modules as processes, and ending them with all that they started."""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import psutil


def start_module(
    module: str, environment: Mapping[str, str], *arguments: str, **streams: Any
) -> "subprocess.Popen[bytes]":
    """Run a module with this process's import path, and with a pipe as its standard input.

    It gets a process group of its own, so Ctrl-C reaches only the caller, which decides what ends.
    """
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": path, **environment},
        process_group=0,
        **streams,
    )


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_descendants(pid: int) -> None:
    for process in descendants(pid):
        with suppress(psutil.Error):
            process.kill()


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is None:
        kill_descendants(process.pid)
        process.kill()
    process.wait()
