"""Rerun the benchmark: each suite is a table, and a plot of gap against time for each of its problems.

speed      fix-and-lazy against the full MIP on HiGHS, which is stopped once `--ratio` is shown
scale      fix-and-lazy alone, on the larger problems
studies    fix-and-lazy alone, on prices, a grid, whole years and commitment
networks   fix-and-lazy alone, on network designs
methods    our three methods beside the full MIP
rivals     SCIP, plain Benders, and clustering alone
ablation   fix-and-lazy with one thing taken away
workers    one evaluation of a plan on all scenarios, by one worker and by two
cluster    an estimate for 100 workers, from the sizes of their tasks

With `--draws N`, each problem is followed by N other draws of its family (see draws.py), and the slowest
is reported. `--without TACTIC` adds a run that lacks the tactic. Without a folder, the problems are the
synthetic twins of twins/.
"""

import argparse
import os
import platform
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import scaling
from draws import redraw
from twins import twin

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


@dataclass(frozen=True, kw_only=True)
class Without(mh.FixAndLazy):
    """The default, less the tactic of this name and its variants."""

    tactic: str
    full_mip: bool = True  # other tactics would turn it off

    @property
    def tactics(self):
        kind = next(each for each in mh.FixAndLazy.tactics if each.__name__ == self.tactic)
        return tuple(each for each in mh.FixAndLazy.tactics if not issubclass(each, kind))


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
    "studies": (["prices-13x366", "grid-7x52", "seasons-7x8", "commitment-13x24"], DEFAULT),
    "networks": (["transit-7x8-risk", "netdes-30-10-L-01", "netdes-30-20-H-01"], DEFAULT),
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
# For transit-40x8. The bound under them lies above the cost of the plan without them.
BINDING_LIMITS = (
    mh.TSD("cost", stage=4, threshold=11500, max_surplus=1300, max_expected_surplus=142, max_probability=0.3),
    mh.ECSD("cost", node="n3", threshold=3000, max_surplus=400, max_expected_surplus=250),
)
SCALING = {
    "workers": (["energy-13x366"], scaling.measure_two),
    "cluster": (["energy-13x366", "energy-121x366"], scaling.estimate_many),
}


def load(folder, name):
    """A benchmark file, or a problem that is made from the parts of files."""
    if folder is None:
        return twin(name)
    if name == "energy-13x366-risk":
        return load(folder, "energy-13x366").replace(risk=load(folder, "energy-13x24-risk").risk)
    if name == "energy-121x24":
        return load(folder, "energy-121x366").replace(scenarios=load(folder, "energy-13x24").scenarios)
    if name == "transit-40x8-risk":
        return load(folder, "transit-40x8").replace(risk=BINDING_LIMITS)
    found = [path for path in (folder / f"{name}.json", folder / f"{name}.nc") if path.exists()]
    return mh.load(found[0] if found else folder / name)


def compare(problem, methods, arguments, out):
    limits = {"gap": arguments.gap, "time_limit": arguments.time_limit, "ratio": arguments.ratio}
    table = mh.compare(problem, methods, n_jobs=arguments.jobs, out=out, **limits).table
    print(table.drop(columns=["levels_differing", "levels_differing_now", "reason"]).to_string(), flush=True)
    return table


def slowest(tables):
    """Each method's worst draw: the widest gap if some draw is unsolved, and else the longest time."""
    runs = pd.concat(tables, names=["draw"]).reset_index()
    runs["left"] = runs["gap"].fillna(float("inf")).where(runs["status"] != "solved", -1)
    by_method = runs.sort_values(["left", "seconds"]).groupby("method")
    worst = by_method.tail(1).set_index("method")[["draw", "status", "seconds", "gap"]]
    return worst.assign(
        median_seconds=by_method["seconds"].median(),
        solved=by_method["status"].agg(lambda ends: f"{(ends == 'solved').sum()} of {len(ends)}"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmarks", type=Path, nargs="?", help="the folder of benchmark problem files")
    parser.add_argument("--suite", nargs="+", choices=[*SUITES, *SCALING], default=[*SUITES, *SCALING])
    parser.add_argument("--problem", nargs="+", help="in place of each suite's own")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument(
        "--ratio", type=float, default=100, help="stop the others at this many times our time"
    )
    parser.add_argument("--time-limit", type=float, default=1800, metavar="SECONDS")
    parser.add_argument("--jobs", type=int, metavar="N", help="workers, by default one for each core")
    parser.add_argument("--draws", type=int, default=0, metavar="N", help="also solve N other draws")
    tactics = [tactic.__name__ for tactic in mh.FixAndLazy.tactics]
    parser.add_argument("--without", nargs="+", choices=tactics, default=[], help="one run without each")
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
            methods = methods | {f"no {tactic}": Without(tactic=tactic) for tactic in arguments.without}
            out = arguments.out / suite / name
            tables = {0: compare(problem, methods, arguments, out)}
            for seed in range(1, arguments.draws + 1):
                print(f"draw {seed}", flush=True)
                tables[seed] = compare(redraw(problem, seed), methods, arguments, out / f"draw-{seed}")
            if arguments.draws:
                slowest(tables).to_csv(out / "slowest.csv")
                print(f"\nThe slowest draw of {name}, where draw 0 is the problem itself:")
                print(slowest(tables).to_string(), flush=True)


if __name__ == "__main__":
    main()
