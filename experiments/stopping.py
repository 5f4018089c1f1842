"""Measure how promptly `matheur solve` ends after a signal or its time limit, under each method."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from matheur.methods.registry import METHODS


def stop(source, method, how, after):
    """Seconds from the signal or the limit to the command's end, its status, and processes left behind."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "matheur",
            "solve",
            source,
            "--method",
            method,
            "--gap",
            "0",
            "--out",
            "out",
        ]
        command += ["--time-limit", str(after)] if how == "limit" else []
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        due = time.monotonic() + after
        time.sleep(after - 0.2)
        family = process.children(recursive=True)
        time.sleep(max(0, due - time.monotonic()))
        if how != "limit":
            process.send_signal(signal.Signals[how])
        process.wait()
        late = time.monotonic() - due
        left = 0
        for child in psutil.wait_procs(family, timeout=1)[1]:
            with suppress(psutil.NoSuchProcess):
                left += child.status() != psutil.STATUS_ZOMBIE
        return late, json.loads(Path(folder, "out", "result.json").read_text())["status"], left


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a problem that is too hard to finish")
    parser.add_argument("--after", type=float, default=10, metavar="SECONDS")
    parser.add_argument("--method", nargs="+", default=list(METHODS))
    arguments = parser.parse_args()
    source = str(Path(arguments.source).resolve()) if Path(arguments.source).exists() else arguments.source
    for method in arguments.method:
        for how in ("SIGINT", "SIGTERM", "limit"):
            late, status, left = stop(source, method, how, arguments.after)
            print(f"{method:13} {how:8} {late:4.1f} s  {status:8} {left} processes left", flush=True)
