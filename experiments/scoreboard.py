"""Run problems of the suite, and score the runs against each other.

    python experiments/scoreboard.py quick
    python experiments/scoreboard.py tuned --files BENCHMARKS --runs default fb89c69

A run is a method of variants.py, such as `default`, `full` or `without-relax-and-fix`, or a git commit,
whose default method is meant. Runs go one after another, each in a process of its own and with the same
cores. The tables show all runs that the folder holds, so a baseline is measured once. The exit code is 1 if
a bound passed a known plan.
"""

import argparse
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import suite
from score_tables import filled, markdown
from variants import variants

import matheur as mh

ROOT = Path(__file__).resolve().parents[1]
# It runs under another commit's matheur, and so uses only what every release has.
UNDER_A_COMMIT = (
    "import pickle, sys, matheur; entry, files, settings = pickle.load(sys.stdin.buffer); "
    "matheur.compare(entry.load(files), ['fix-and-lazy'], **settings)"
)


def measure(run, entry, arguments):
    out, limit = arguments.out / run / entry.name, arguments.time_limit or entry.time_limit
    if arguments.resume and (out / "comparison.csv").exists():
        return
    ours = read(arguments.out, ["default"], entry) if run != "default" and arguments.ratio else None
    if ours is not None and ours.table["status"].item() == "solved":
        limit = min(limit, arguments.ratio * ours.table["seconds"].item())
    settings = {"gap": entry.gap, "time_limit": limit, "n_jobs": arguments.jobs, "out": out.absolute()}
    print(f"{entry.name}: {run} ... ", end="", flush=True)
    if method := variants().get(run):
        mh.compare(entry.load(arguments.files), [method], **settings)
    else:
        _measure_commit(run, entry, arguments.files, settings)
    end = read(arguments.out, [run], entry).table.loc[run]
    print(f"{end['status']} after {end['seconds']:.1f} s", flush=True)


def _measure_commit(commit, entry, files, settings):
    archive = subprocess.run(["git", "archive", commit, "matheur"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as tree:
        subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree], check=True)
        subprocess.run(
            [sys.executable, "-P", "-c", UNDER_A_COMMIT],
            input=pickle.dumps((entry, files, settings)),
            env={**os.environ, "PYTHONPATH": os.pathsep.join([tree, str(ROOT / "experiments")])},
            check=True,
        )


def is_commit(name):
    command = ["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{name}^{{commit}}"]
    return "/" not in name and subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


def read(out, runs, entry):
    """The finished runs of a problem as one comparison, or None."""
    folders = {run: out / run / entry.name for run in runs}
    folders = {run: folder for run, folder in folders.items() if (folder / "comparison.csv").exists()}
    if not folders:
        return None
    table, history = (
        pd.concat(pd.read_csv(folder / name).assign(method=run) for run, folder in folders.items())
        for name in ("comparison.csv", "history.csv")
    )
    history = history.astype(dict.fromkeys(("seconds", "objective", "bound", "gap"), float))
    return mh.Comparison(
        table.set_index("method"), history, pd.DataFrame(), entry.gap, sense=entry.sense or "minimize"
    )


def score(out, sets):
    """A scoreboard for each set that has runs."""
    runs = sorted((path.name for path in out.glob("*") if path.is_dir()), key=lambda r: (r != "default", r))
    boards = {}
    for title, entries in sets.items():
        found = {entry.name: own for entry in entries if (own := read(out, runs, entry)) is not None}
        known = {e.name: e.best_known for e in entries if e.name in found and e.best_known is not None}
        if found:
            boards[title] = mh.scoreboard(found, known)
    return boards


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "names", nargs="*", help=f"problems, or sets: {', '.join(suite.SETS)}; by default all"
    )
    parser.add_argument("--files", type=Path, metavar="FOLDER", help="the benchmark files")
    parser.add_argument("--runs", nargs="*", default=["default", "full"], help="none only prints the tables")
    parser.add_argument("--draws", type=int, default=0, metavar="N", help="add N fresh draws of each problem")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="cores for every run; by default 1")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="in place of each problem's own")
    parser.add_argument("--ratio", type=float, help="stop other runs at so many times the default's time")
    parser.add_argument("--resume", action="store_true", help="do not repeat runs that the folder holds")
    parser.add_argument("--out", type=Path, default=Path("results/scoreboard"), metavar="FOLDER")
    parser.add_argument("--page", type=Path, metavar="FILE", help="renew the tables in docs/performance.md")
    arguments = parser.parse_args()
    if strays := [run for run in arguments.runs if run not in variants() and not is_commit(run)]:
        parser.error(f"{strays[0]!r} is neither a commit nor one of {', '.join(variants())}")
    try:
        sets = suite.select(arguments.names or list(suite.SETS), arguments.draws)
        for entry in (entry for entries in sets.values() for entry in entries):
            for run in arguments.runs:
                measure(run, entry, arguments)
    except mh.InputError as error:
        parser.error(str(error))
    if not (boards := score(arguments.out, sets)):
        parser.error(f"{arguments.out} holds no runs of these problems")
    machine = (
        f"{platform.system()} {platform.machine()}, matheur {mh.__version__}, HiGHS {version('highspy')}"
    )
    text, table = markdown(boards), pd.concat({t: board.table for t, board in boards.items()}, names=["set"])
    (arguments.out / "scoreboard.md").write_text(text, "utf-8")
    table.to_csv(arguments.out / "scoreboard.csv")
    if arguments.page:
        arguments.page.write_text(filled(arguments.page.read_text("utf-8"), boards), "utf-8")
    print(f"\n{text}\n{machine}. Written to {arguments.out}: scoreboard.md and scoreboard.csv")
    if wrong := [f"{run} on {name}" for _, name, run in table.index[table["wrong_bound"]]]:
        sys.exit(f"error: a bound lies above a known plan: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
