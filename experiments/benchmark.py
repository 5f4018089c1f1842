"""Rerun the benchmark: each suite is a table, and a plot of gap against time for each of its problems.

speed      fix-and-lazy against the full MIP on HiGHS, which is stopped once `--ratio` is shown
scale      fix-and-lazy alone, on the larger problems
methods    our three methods beside the full MIP
rivals     SCIP, plain Benders, and clustering alone
ablation   fix-and-lazy with one thing taken away
workers    one evaluation of a plan on all scenarios, by one worker and by two
cluster    an estimate for 100 workers, from the sizes of their tasks
"""

import argparse
import os
import platform
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import scaling

import matheur as mh
from matheur.benders.aggregation import first_clusters
from matheur.benders.evaluation import evaluate
from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions
from matheur.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class ClusteringAlone(mh.Full):
    """Solve the MIP of a few representative scenarios, then operate its plan in all of them."""

    name = "clustering-alone"
    clusters: int = 4

    def search(self, program, run):
        blocks = [b.means(first_clusters(b, self.clusters, "kmeans", run.seed)) for b in program.blocks]
        reduced = Run(run.gap, run.deadline.share(0.9), run.workers, run.seed)
        super().search(replace(program, blocks=blocks), reduced)
        run.prove(reduced.bound)  # these clusters are of one kind each, so their means give a bound
        if reduced.plan is not None:
            oracle, effort = (
                Oracle(program.blocks, run.workers),
                SubproblemOptions(run.deadline, run.gap / 20),
            )
            if plan := evaluate(program, oracle, reduced.plan.values, effort).plan:
                run.offer(plan)
        run.log("evaluate")


DEFAULT = {"fix-and-lazy": mh.FixAndLazy()}
SUITES = {
    "speed": (["energy-13x24", "supply-31x20"], DEFAULT | {"full": mh.Full()}),
    "scale": (
        [
            "energy-13x24",
            "energy-13x24-risk",
            "energy-13x366",
            "energy-13x366-risk",
            "energy-121x366",
            "transit-7x8",
            "transit-40x8",
        ],
        DEFAULT,
    ),
    "methods": (
        ["energy-121x24", "supply-31x20"],
        DEFAULT | {"nested": mh.Nested(), "lagrangean": mh.Lagrangean(), "full": mh.Full()},
    ),
    "rivals": (
        ["energy-13x24"],
        DEFAULT
        | {
            "plain Benders": mh.FixAndLazy(clusters=10**9, fix=False, share_cuts=False),
            "clustering alone": ClusteringAlone(),
            "SCIP": mh.Full(solver="scip"),
        },
    ),
    "ablation": (
        ["energy-13x366"],
        DEFAULT
        | {
            "no clustering": mh.FixAndLazy(clusters=10**9),
            "no fixing": mh.FixAndLazy(fix=False),
            "no pool of lazy cuts": mh.FixAndLazy(share_cuts=False),
            "no de-aggregation": mh.FixAndLazy(deaggregate=False),
        },
    ),
}
SCALING = {
    "workers": (["energy-13x366"], scaling.measure_two),
    "cluster": (["energy-13x366", "energy-121x366"], scaling.estimate_many),
}


def load(folder, name):
    """A benchmark file, or one of two problems that combine the parts of two files."""
    if name == "energy-13x366-risk":
        return load(folder, "energy-13x366").replace(risk=load(folder, "energy-13x24-risk").risk)
    if name == "energy-121x24":
        return load(folder, "energy-121x366").replace(scenarios=load(folder, "energy-13x24").scenarios)
    return mh.read_problem(folder / f"{name}.json")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmarks", type=Path, help="the folder of benchmark problem files")
    parser.add_argument("--suite", nargs="+", choices=[*SUITES, *SCALING], default=[*SUITES, *SCALING])
    parser.add_argument("--problem", nargs="+", help="in place of each suite's own")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument(
        "--ratio", type=float, default=100, help="stop the others at this many times our time"
    )
    parser.add_argument("--time-limit", type=float, default=1800, metavar="SECONDS")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), metavar="FOLDER")
    arguments = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, matheur {mh.__version__}")
    for suite in arguments.suite:
        names, methods = (SUITES | SCALING)[suite]
        for name in arguments.problem or names:
            print(f"\n{suite}: {name}", flush=True)
            problem = load(arguments.benchmarks, name)
            if callable(methods):
                methods(problem)
                continue
            limits = {"gap": arguments.gap, "time_limit": arguments.time_limit, "ratio": arguments.ratio}
            table = mh.compare(problem, methods, out=arguments.out / suite / name, **limits).table
            with pd.option_context("display.width", 200, "display.max_columns", None):
                print(table.drop(columns=["levels_differing", "levels_differing_now", "reason"]), flush=True)


if __name__ == "__main__":
    main()
