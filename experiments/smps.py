"""Solve the public SMPS problems with the default method, and compare with their known optima.

    python experiments/smps.py DATA [NAME ...]

DATA is the folder that holds smps/optima.csv. The exit code is 1 if a bound or an objective in any
iteration fails to bracket the optimum, or if the gap is not proved in time.
"""

import argparse
import csv
import sys
from pathlib import Path

import numpy as np

import matheur as mh

TOLERANCE = 5e-6  # some optima are known to six digits only
ROW = "{:<18} {:>16} {:>16} {:>16} {:>8} {:>8}  {}"


def verdict(result: mh.Result, optimum: float) -> str:
    """All problems of the collection are minimised."""
    slack = TOLERANCE * abs(optimum)
    bounds = np.array([*result.history["bound"], result.bound], dtype=float)
    objectives = np.array([*result.history["objective"], result.objective], dtype=float)
    if (bounds > optimum + slack).any():
        return "WRONG: a bound is above the optimum"
    if (objectives < optimum - slack).any():
        return "WRONG: an objective is below the optimum"
    return result.status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help="problems to solve; by default all")
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each problem")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    folder = options.data / "smps"
    if not (folder / "optima.csv").is_file():
        parser.error(f"{options.data} holds no smps/optima.csv")
    rows = {row["name"]: row for row in csv.DictReader((folder / "optima.csv").read_text().splitlines())}
    if strangers := [name for name in options.names if name not in rows]:
        parser.error(f"unknown problems {strangers}; known are {', '.join(rows)}")

    method = mh.FixAndLazy(gap=options.gap, time_limit=options.time_limit, n_jobs=options.jobs)
    print(ROW.format("problem", "bound", "optimum", "objective", "gap", "seconds", "verdict"))
    verdicts = []
    for name in options.names or rows:
        optimum = float(rows[name]["optimum"])
        try:
            result = mh.solve(
                mh.read_smps(*(folder / rows[name][f] for f in ("core", "time", "stoch"))), method
            )
        except mh.MatheurError as error:
            verdicts.append("failed")
            print(f"{name:<18} FAILED: {error}", flush=True)
            continue
        verdicts.append(verdict(result, optimum))
        figures = [
            "-" if value is None else f"{value:.10g}" for value in (result.bound, optimum, result.objective)
        ]
        gap = "-" if result.gap is None else f"{result.gap:.3%}"
        print(ROW.format(name, *figures, gap, f"{result.seconds:.1f}", verdicts[-1]), flush=True)
    print(f"{verdicts.count('solved')} of {len(verdicts)} proved to {options.gap:.2%} around their optimum")
    return int(set(verdicts) != {"solved"})


if __name__ == "__main__":
    sys.exit(main())
