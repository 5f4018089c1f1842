"""Time a PyPSA network on a tree with weather years, against the same network as one plain year.

    python experiments/pypsa_trees.py network.nc --branches 3 3 --years 3 --jobs 2 1 --dask 2

Stages last ten years. On each branch demand grows by up to 25%, and capital costs fall by up to 20%.
Weather year k has the availabilities and inflows of the network, k weeks later. A time runs from the problem
in memory to a verified plan within the gap. Memory is the peak of resident sets, summed over all processes.
"""

import argparse
import logging
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil
import pypsa

import matheur as mh

YEARS_IN_A_STAGE, WEEKS = 10, 52
WEATHER = ("p_max_pu", "inflow")


def tree_of(branches):
    steps = np.linspace(0, 1, max(branches))
    growth = {"demand": (1 + 0.25 * steps**1.3).tolist(), "capital_cost": (1 - 0.2 * steps).tolist()}
    stages = [YEARS_IN_A_STAGE] * (len(branches) + 1)
    return mh.tree_from_branching(
        branches, stages, growth=growth, discount=mh.discount_factors(0.05, sum(stages))
    )


def weather_of(network, years):
    week = len(network.snapshots) // WEEKS
    series = {
        f"{component.list_name}_t.{name}": frame
        for component in network.components
        for name, frame in component.dynamic.items()
        if name in WEATHER and not frame.empty
    }
    return {
        f"year {k}": {
            name: pd.DataFrame(np.roll(frame.to_numpy(), k * week, axis=0), frame.index, frame.columns)
            for name, frame in series.items()
        }
        for k in range(years)
    }


@contextmanager
def peak_memory():
    """Gives the peak of all processes together, and that of the largest one but this."""
    peaks, done, me = [0, 0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.5):
            with suppress(psutil.Error):
                sizes = [process.memory_info().rss for process in (me, *me.children(recursive=True))]
                peaks[:] = max(peaks, [sum(sizes), max(sizes[1:], default=0)])

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        done.set()


def timed(name, problem, jobs, arguments, plain=None):
    with peak_memory() as peaks:
        begun = time.monotonic()
        result = mh.solve(
            problem, mh.FixAndLazy(gap=arguments.gap, n_jobs=jobs, time_limit=arguments.time_limit)
        )
        seconds = time.monotonic() - begun
    first = result.history.dropna(subset="objective").seconds.min()
    ratios = f" ({seconds / plain:.1f} and {first / plain:.1f} plain years)" if plain else ""
    memory = f"{peaks[0] / 1e9:.1f} GB, {peaks[1] / peaks[0]:.0%} of it in one worker"
    print(f"{name}: {result!r} in {seconds:.1f} s, a plan at {first:.1f} s{ratios}; {memory}", flush=True)
    return seconds


def main(arguments):
    logging.disable(logging.WARNING)
    plain = timed("plain year", mh.from_pypsa(arguments.network), 2, arguments)
    weather = weather_of(pypsa.Network(arguments.network), arguments.years) if arguments.years > 1 else None
    problem = mh.from_pypsa(arguments.network, tree=tree_of(arguments.branches), weather=weather)
    for jobs in arguments.jobs:
        timed(f"tree, n_jobs={jobs}", problem, jobs, arguments, plain)
    for count in arguments.dask:
        from distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with Client(n_workers=count, **local), joblib.parallel_config(backend="dask"):
            timed(f"tree, {count} Dask worker(s)", problem, None, arguments, plain)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", type=Path)
    parser.add_argument(
        "--branches", type=int, nargs="+", default=[3, 3], help="children of a node, by stage"
    )
    parser.add_argument("--years", type=int, default=3, help="of weather")
    parser.add_argument("--jobs", type=int, nargs="*", default=[2], help="a run with each number of workers")
    parser.add_argument("--dask", type=int, nargs="*", default=[], help="and on a local cluster of each size")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=3600, metavar="SECONDS")
    main(parser.parse_args())
