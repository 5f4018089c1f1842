"""Run mpi-sppy beside fix-and-lazy, on the SMPS problems that it reads: two stages, as SCENARIOS.

It needs `mpirun`, and a Python with `mpi-sppy`, `mpi4py`, `mip` and `highspy`. mpi-sppy runs progressive
hedging with a Lagrangean and an incumbent spoke, as three processes, on HiGHS. HiGHS takes no quadratic
terms in a MIP, so the proximal terms are linearised. Its penalty rho is not tuned to the problem.
"""

import argparse
import csv
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matheur as mh

ITERATION = re.compile(r"^\[\s*[\d.]+\]\s+\d+\s+[A-Z* ]*?(-?[\d.]+|-?inf)\s+(-?[\d.]+|-?inf)\s+\S+%", re.M)


def run_mpi_sppy(files, arguments):
    """The last bound and incumbent that it printed, or None, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        for file, suffix in zip(files, ("cor", "tim", "sto"), strict=True):
            shutil.copy(file, Path(folder, f"problem.{suffix}"))
        command = ["mpirun", "--oversubscribe", "-np", "3", arguments.python, "-u", "-m", "mpi4py"]
        command += ["-m", "mpisppy.generic_cylinders", "--smps-dir", folder]
        command += [
            "--solver-name",
            "appsi_highs",
            "--lagrangian",
            "--xhatshuffle",
            "--max-iterations",
            "10000",
        ]
        command += [
            "--default-rho",
            str(arguments.rho),
            "--linearize-proximal-terms",
            "--rel-gap",
            str(arguments.gap),
        ]
        begun = time.monotonic()
        with open(Path(folder, "log"), "w+") as log:
            process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)
            try:
                process.wait(arguments.time_limit)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGTERM)
                process.wait()
            seconds = time.monotonic() - begun
            log.seek(0)
            text = log.read()
    if rows := ITERATION.findall(text):
        return f"bound {rows[-1][0]}, plan {rows[-1][1]}", seconds
    return next(iter(re.findall(r"^\w+Error.*", text, re.M)), "no iteration finished")[:70], seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds smps/optima.csv")
    parser.add_argument("names", nargs="*", help="by default all that mpi-sppy may read")
    parser.add_argument("--python", default=sys.executable, help="that has mpi-sppy")
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--rho", type=float, default=1)
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS")
    arguments = parser.parse_args()
    folder = arguments.data / "smps"
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        files = [folder / row[key] for key in ("core", "time", "stoch")]
        if b"SCENARIOS" not in files[2].read_bytes() or row["name"] not in (arguments.names or [row["name"]]):
            continue
        if len((problem := mh.read_smps(*files)).tree.nodes) == 1:
            ours = mh.solve(problem, mh.FixAndLazy(gap=arguments.gap, time_limit=arguments.time_limit))
            theirs, seconds = run_mpi_sppy(files, arguments)
            print(f"{row['name']:15} ours {ours.gap:.3%} in {ours.seconds:.1f} s", end="; ")
            print(f"mpi-sppy {theirs} in {seconds:.1f} s", flush=True)
