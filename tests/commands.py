"""Small problems with known optima, misbehaving methods, and ways to run the command line."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import psutil
from typer.testing import CliRunner

import matheur as mh
from matheur.cli.app import app

ROOT = Path(__file__).resolve().parents[1]
CONFORMANCE = ROOT / "tests" / "conformance"


def shop(price=8.0, plant="plant", sense="minimize", **options):
    """Demand is 10 or 20, times `growth`. Making costs 1, and buying 30.

    At a price of 8 it is best to build 20, for 175 in all. At 20 it is best to build 10, for 360.
    """
    sign = 1 if sense == "minimize" else -1
    operation = mh.Operation(
        [
            mh.Activity("make", requires={plant: 1}, values={"cost": sign}),
            mh.Activity("buy", values={"cost": 30 * sign}),
        ],
        [mh.OperationalConstraint(activities={"make": 1, "buy": 1}, sense="==", rhs=["demand", "growth"])],
    )
    return mh.Problem(
        mh.Tree([mh.Node("now", parameters={"growth": 1})], [1]),
        [mh.Element(plant, "continuous", 100, values={"cost": sign * price})],
        mh.Scenarios({"demand": [10, 20]}),
        operation,
        sense=sense,
        **options,
    )


@dataclass(frozen=True, kw_only=True)
class Stuck(mh.Full):
    """Finds the best plan, proves nothing, and then neither returns nor listens."""

    name: ClassVar[str] = "stuck"

    def search(self, program, run):
        run.prove = lambda bound: None
        super().search(program, run)
        del run.prove
        time.sleep(600)


@dataclass(frozen=True, kw_only=True)
class Timid(mh.Full):
    """Builds 5 of the shop's plant, and proves nothing."""

    name: ClassVar[str] = "timid"

    def search(self, program, run):
        run.prove = lambda bound: None
        super().search(program.with_fixed(np.array([[5.0]]), np.empty((1, 0))), run)
        del run.prove


@dataclass(frozen=True, kw_only=True)
class Crash(mh.Full):
    """Its process dies if the seed is 1."""

    name: ClassVar[str] = "crash"

    def search(self, program, run):
        if self.seed == 1:
            os._exit(70)
        super().search(program, run)


@dataclass(frozen=True, kw_only=True)
class Hog(mh.Full):
    """Starts a process that holds 600 MB."""

    name: ClassVar[str] = "hog"

    def search(self, program, run):
        code = "import time; held = b'x' * 600_000_000; time.sleep(600)"
        subprocess.run([sys.executable, "-c", code], check=False)


def run(*arguments):
    """Run a command in this process. An exception that escapes it fails the test."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def started(*arguments, module="matheur", **options):
    """Run a command as a user would, and leave nothing of it behind."""
    process = psutil.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, **options},
        env={**os.environ, "PYTHONPATH": str(ROOT)},
    )
    with process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                for member in [*process.children(recursive=True), process]:
                    member.kill()


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.05)
    return value


def gone(processes):
    def ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
