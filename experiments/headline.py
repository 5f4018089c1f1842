"""Fix-and-lazy against the full MIP, on synthetic twins of the benchmarks, within a budget of time.

Both get every core, and one runs at a time. Fix-and-lazy goes first on all problems. The rest of the budget
goes to the full MIP, which is stopped once it has taken `--ratio` times as long, or has used its share.
The ratio is then a lower limit, and the table says "over". Each method's bound is checked against the
other's plan. The folder gets benchmark.md, benchmark.csv and benchmark.png, and each run's result.
"""

import argparse
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from twins import twin

import matheur as mh
from matheur.program.compile import compile_problem
from matheur.program.summary import summarize
from matheur.report.canvas import chart, legend, style
from matheur.report.search_plots import draw_gaps
from matheur.report.words import figure, percent

PROBLEMS = ["energy-13x24", "supply-31x20", "transit-7x8"]
OURS, FULL = "fix-and-lazy", "full MIP"
MINUTES = 16  # which leaves a fresh clone four to install in
OUR_SHARE = 0.4  # of the budget, at most
LEAST_SHARE = 0.25  # of an equal share of the budget, which is kept for each full MIP still to come
OVERHEAD = 10  # seconds, for a run to start, and to save its result after its limit
ROUNDING = 1e-6  # by which a bound may pass a plan's value


def run(problem, label, method, seconds, arguments):
    print(f"{problem.name}: {label}, for at most {seconds:.0f} s ... ", end="", flush=True)
    out = arguments.out / problem.name / method.name
    ran = mh.compare(problem, {label: method}, gap=arguments.gap, time_limit=seconds, out=out)
    end = ran.table.loc[label]
    print(f"{end['status']} after {figure(end['seconds'], 3)} s, gap {percent(end['gap'])}", flush=True)
    return ran


def race(problems, arguments):
    """For each problem, the table and the history of both methods."""
    budget = 60 * arguments.minutes
    deadline, equal = time.monotonic() + budget, budget / len(problems)
    ours = {p.name: run(p, OURS, mh.FixAndLazy(), OUR_SHARE * equal, arguments) for p in problems}
    took = {name: ran.table["seconds"].fillna(OUR_SHARE * equal).item() for name, ran in ours.items()}
    races = {}
    # The quickest first: there the whole ratio is cheapest to show.
    for done, problem in enumerate(sorted(problems, key=lambda p: took[p.name]), 1):
        kept = (len(problems) - done) * (LEAST_SHARE * equal + OVERHEAD) + OVERHEAD
        seconds = min(arguments.ratio * took[problem.name], deadline - time.monotonic() - kept)
        both = ours[problem.name], run(problem, FULL, mh.Full(), max(seconds, took[problem.name]), arguments)
        races[problem.name] = pd.concat(r.table for r in both), pd.concat(r.history for r in both)
    return {problem.name: races[problem.name] for problem in problems}


def ratio(ours, full):
    """How many times as long the full MIP takes to prove the gap, as far as the runs show it."""
    if ours["status"] != "solved" or full["status"] not in ("solved", "stopped", "no-plan"):
        return "not shown"
    times = full["seconds"] / ours["seconds"]
    return figure(times, 2) if full["status"] == "solved" else f"over {int(times)}"


def contradicts(table):
    best = table["objective"].min()
    return bool(table["bound"].max() > best + ROUNDING * abs(best))


def markdown(problems, races, gap):
    rows = [["problem", "variables", OURS, "its gap", FULL, "its gap", "ratio"], ["---", *["---:"] * 6]]
    for problem in problems:
        ends = [races[problem.name][0].loc[label] for label in (OURS, FULL)]
        cells = [problem.name, f"{summarize(compile_problem(problem)).variables:,}"]
        for end in ends:
            cells.append(f"{figure(end['seconds'], 3)} s")
            cells.append(end["status"] if pd.isna(end["gap"]) else percent(end["gap"]))
        rows.append([*cells, ratio(*ends)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["| " + " | ".join(map(str.rjust, row, widths)) + " |" for row in rows]
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    versions = f"matheur {mh.__version__}, HiGHS {version('highspy')}"
    heading = f"Time to a verified plan within {percent(gap)}, on synthetic data.\n{machine}, {versions}."
    return "\n".join([heading, "", *lines, ""])


def save_plot(races, gap, path):
    columns = min(len(races), 3)
    rows = -(-len(races) // columns)
    with style():
        drawing, panels = chart(3.4 * rows, rows, columns)
        for axes, (name, (table, history)) in zip(panels, races.items(), strict=False):
            legend(axes, *draw_gaps(axes, table, history, gap), loc="best")
            axes.set_title(name)
            axes.set_ylabel("proved gap" if axes.get_subplotspec().is_first_col() else "")
        for axes in panels[len(races) :]:
            axes.remove()
        drawing.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problem", nargs="+", default=PROBLEMS, help="twins, named as in twins/__init__.py")
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic data")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--ratio", type=float, default=100)
    parser.add_argument("--minutes", type=float, default=MINUTES, help="the budget for all runs")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), metavar="FOLDER")
    arguments = parser.parse_args()
    try:
        problems = [twin(name, arguments.seed) for name in dict.fromkeys(arguments.problem)]
        races = race(problems, arguments)
    except mh.InputError as error:
        parser.error(str(error))
    tables = {name: table for name, (table, _) in races.items()}
    text, out = markdown(problems, races, arguments.gap), arguments.out
    (out / "benchmark.md").write_text(text, "utf-8")
    figures = ["status", "objective", "bound", "gap", "seconds", "seconds_to_plan", "peak_memory_mb"]
    pd.concat(tables, names=["problem"])[figures].to_csv(out / "benchmark.csv")
    save_plot(races, arguments.gap, out / "benchmark.png")
    print(f"\n{text}\nWritten to {out}: benchmark.md, benchmark.csv and benchmark.png")
    if wrong := [name for name, table in tables.items() if contradicts(table)]:
        sys.exit(f"error: on {', '.join(wrong)}, one method's bound lies above the other's plan")


if __name__ == "__main__":
    main()
