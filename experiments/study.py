"""What the studies on public data share: their command line, and how they solve and report."""

import argparse
from pathlib import Path

import pandas as pd

import matheur as mh
from matheur.methods.registry import method_named


def parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds the folders of public data")
    parser.add_argument("--method", default="fix-and-lazy")
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, default=600, metavar="SECONDS")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="save the result here")
    parser.add_argument("--write", type=Path, metavar="FILE", help="write the problem file, and do not solve")
    return parser


def run(problem: mh.Problem, arguments: argparse.Namespace) -> None:
    print(problem)
    if arguments.write:
        mh.write_problem(problem, arguments.write)
        return
    method = method_named(
        arguments.method, gap=arguments.gap, time_limit=arguments.time_limit, n_jobs=arguments.jobs
    )
    result = mh.solve(problem, method)
    print(result.summary())
    if result.solution is not None:
        plan = result.plan.iloc[:7].T
        with pd.option_context("display.max_rows", None, "display.width", 160, "display.max_columns", 8):
            print(plan[plan.any(axis=1)].round(2))
    if arguments.out:
        result.save(arguments.out)
