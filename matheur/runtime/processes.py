"""The one way to start a process, and to end it with all that it started.

A child is a Python module with a pipe as its standard input. Ctrl-C reaches only the parent, which
decides what ends. If the parent is killed, the child's guard ends it: this module, run as a small
process that waits for its own pipe from the parent to close. A thread in the child would not do, since
some solvers never let go of the GIL.

`multiprocessing` and loky keep neither promise, and the first would run the user's script again.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import psutil

# A group of its own keeps Ctrl-C from a process.
_OWN_GROUP: dict[str, Any]
if sys.platform == "win32":
    _OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_GROUP = {"process_group": 0}


class Child(subprocess.Popen[bytes]):
    """A process from `start_module`. Always pass it to `kill_tree`, even once it has ended."""

    stdin: IO[bytes]
    guard: "Child | None" = None
    released = False


def start_module(
    module: str, environment: Mapping[str, str], *arguments: str, guarded: bool = True, **streams: Any
) -> Child:
    """Run a module with this process's import path, and without the working folder on it.

    A child that is not `guarded` may outlive its parent, and must end by itself when its input does.
    """
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    child = Child(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": path, **environment},
        **_OWN_GROUP,
        **streams,
    )
    if guarded:
        try:
            child.guard = start_module(
                __name__,
                {},
                str(child.pid),
                guarded=False,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        except BaseException:
            kill_tree(child)
            raise
    return child


def kill_tree(child: Child) -> None:
    """End a child, all that it started and its guard, and wait for it."""
    if child.released:  # its number may be another's by now
        return
    if child.poll() is None:
        _kill(child.pid)
    _kill_orphans(child.pid)
    child.wait()
    if child.guard:
        with child.guard:
            child.guard.kill()
    child.released = True


@contextmanager
def suspended(child: Child) -> Iterator[None]:
    """Take the processor from a child for a while. Its guard can still end it."""
    with suppress(psutil.Error):
        psutil.Process(child.pid).suspend()
    try:
        yield
    finally:
        with suppress(psutil.Error):
            psutil.Process(child.pid).resume()


def descendants(pid: int) -> list[psutil.Process]:
    try:
        return psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        return []


def kill_descendants(pid: int) -> None:
    for process in descendants(pid):
        with suppress(psutil.Error):
            process.kill()


def is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _kill(pid: int) -> None:
    """The root goes first, so that it can neither replace its descendants nor report their loss."""
    with suppress(psutil.NoSuchProcess):
        for process in [psutil.Process(pid), *descendants(pid)]:
            with suppress(psutil.Error):
                process.kill()


def _kill_orphans(pid: int) -> None:
    """End what a child had started before it crashed. Only a system with process groups still knows."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _guard(pid: int) -> None:
    sys.stdin.buffer.read()
    _kill(pid)
    _kill_orphans(pid)


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
