"""Run PyPSA on HiGHS beside matheur, on the same networks, one after the other.

    python experiments/pypsa_comparison.py network.nc --solvers hipo ipm simplex --time-limit 600
    python experiments/pypsa_comparison.py network.nc --solvers --tree

Times include reading the network, and not imports. For an interior-point method, the time at which its own
gap passes --gap is given too; it has neither a feasible plan nor a proved bound by then. HiPO needs
`highspy[extras]==1.16.0`, older than ours, so name another environment with --python. Without it the run is
not counted.
"""

import argparse
import logging
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

# HiPO stalls on a year in dollars and MW unless it is scaled.
SCALED = {"user_objective_scale": -8, "user_bound_scale": -10}
SOLVERS = {"hipo": SCALED, "ipm": SCALED, "simplex": {}}
# The primal and dual objectives, the two infeasibilities, the gap and the time.
ITERATION = re.compile(r"\s*\d+\*?(?:\s+-?\d\.\d+e[-+]\d+){4}\s+(\d\.\d+e[-+]\d+)\s+[\d.]+s?\s*")
TSD_SHARE = 0.8  # of the worst path's emissions in the plan without the limit


def optimize(path, solver, threads):
    """PyPSA's run, in a process of its own, since only a kill stops HiGHS on time."""
    import pypsa

    logging.disable(logging.WARNING)
    pypsa.options.general.allow_network_requests = False
    print("imported")
    network = pypsa.Network(path)
    _, condition = network.optimize(
        multi_investment_periods=network.has_investment_periods,
        include_objective_constant=False,
        solver_options={
            "solver": "ipx" if solver == "ipm" else solver,
            "threads": threads,
            **SOLVERS[solver],
        },
        io_api="direct",
    )
    print(f"outcome: {condition} {network.objective}")


def run_pypsa(path, solver, arguments):
    command = [arguments.python, "-u", __file__, path, "--child", solver, "--jobs", str(arguments.jobs)]
    begun, outcome, passed, cpu, memory = time.monotonic(), "unfinished", "", 0.0, 0
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        (timer := threading.Timer(arguments.time_limit, process.kill)).start()
        used_hipo, line = False, ""
        for line in process.stdout:
            cpu, memory = sum(process.cpu_times()[:2]), max(memory, process.memory_info().rss)
            used_hipo |= "Running HiPO" in line
            if iteration := ITERATION.fullmatch(line):
                now = f"; own gap passed at {time.monotonic() - begun:.0f} s ({cpu:.0f} CPU)"
                passed = (passed or now) if float(iteration[1]) <= arguments.gap else ""
                if passed and arguments.until_gap:
                    process.kill()
            elif line.strip() == "imported":
                begun = time.monotonic()
            elif line.startswith("outcome: "):
                outcome = line.removeprefix("outcome: ").strip()
        timer.cancel()
    if process.returncode > 0:
        return f"failed: {line.strip()[:100]}"
    if solver == "hipo" and not used_hipo:
        return "HiPO did not start; install highspy[extras]==1.16.0, or allow more time"
    return f"{outcome} at {time.monotonic() - begun:.1f} s ({cpu:.0f} CPU), {memory / 1e9:.1f} GB{passed}"


def run_matheur(path, method, arguments, **options):
    import pypsa  # noqa: F401

    import matheur as mh

    begun, cpu = time.monotonic(), time.process_time()
    gap = 1e-7 if method == "full" else arguments.gap
    settings = {"gap": gap, "time_limit": arguments.time_limit, "n_jobs": arguments.jobs}
    result = mh.solve(
        mh.from_pypsa(path, **options), (mh.Full if method == "full" else mh.FixAndLazy)(**settings)
    )
    seconds = f"{time.monotonic() - begun:.1f} s ({time.process_time() - cpu:.0f} CPU without workers)"
    return result, f"{result.status}, plan {result.objective}, bound {result.bound} at {seconds}"


def on_a_tree(path, arguments):
    """Seven nodes on which demand and costs change, and then with a limit on the paths' emissions."""
    import matheur as mh

    tree = mh.tree_from_branching([2, 2], growth={"demand": [1.0, 1.2], "capital_cost": [1.0, 0.85]})
    neutral, line = run_matheur(path, "fix-and-lazy", arguments, tree=tree)
    yield "7 nodes", line
    if neutral.objective is not None:
        worst = neutral.risk.query("function == 'emissions' and over == 'paths'")["worst"].iloc[-1]
        limit = mh.TSD("emissions", stage=3, threshold=TSD_SHARE * worst, max_surplus=0)
        yield "7 nodes, TSD", run_matheur(path, "fix-and-lazy", arguments, tree=tree, risk=limit)[1]


def compare(path, arguments):
    for method in arguments.methods:
        yield method, run_matheur(path, method, arguments)[1]
    if arguments.tree:
        yield from on_a_tree(path, arguments)
    for solver in arguments.solvers:
        yield f"PyPSA, {solver}", run_pypsa(path, solver, arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path, nargs="+", help=".nc files or CSV folders")
    parser.add_argument("--methods", nargs="*", choices=["fix-and-lazy", "full"], default=["fix-and-lazy"])
    parser.add_argument("--solvers", nargs="*", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--tree", action="store_true", help="also on 7 nodes, with and without a TSD limit")
    parser.add_argument("--gap", type=float, default=0.01, help="of fix-and-lazy; full solves to 1e-7")
    parser.add_argument("--until-gap", action="store_true", help="stop PyPSA once its own gap passes --gap")
    parser.add_argument("--time-limit", type=float, default=1200, metavar="SECONDS")
    parser.add_argument("--jobs", type=int, default=2, help="matheur's workers, and HiGHS's threads")
    parser.add_argument("--python", default=sys.executable, help="that runs PyPSA")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for path in arguments.networks:
        if arguments.child:
            optimize(path, arguments.child, arguments.jobs)
            continue
        for name, line in compare(path, arguments):
            print(f"{path.stem:20} {name:15} {line}", flush=True)
