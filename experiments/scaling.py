"""What workers give: measured for two, and estimated from the sizes of the tasks for many.

python experiments/scaling.py PROBLEM
"""

import sys
import time

import numpy as np

import matheur as mh
from matheur.benders.evaluation import evaluate
from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions
from matheur.program.compile import compile_problem
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Run
from matheur.runtime.workers import Workers

REPEATS = 7


class Rehearsal(Workers):
    """Splits the work for many workers, but does it here and times each task."""

    def __init__(self, count):
        super().__init__(1)
        self.count, self.batches = count, []

    def share(self, data):
        return data

    def map(self, function, tasks, size=0, kind=None):
        timed = [_timed(function, *task) for task in tasks]
        self.batches.append([seconds for _, seconds in timed])
        return [result for result, _ in timed]

    def makespan(self, batch):
        """When a batch would end, if each task went to the first free worker."""
        busy = np.zeros(self.count)
        for seconds in batch:
            busy[busy.argmin()] += seconds
        return busy.max()


def _timed(function, *arguments):
    begun = time.perf_counter()
    return function(*arguments), time.perf_counter() - begun


def measure_two(problem):
    program, seconds = _timed(compile_problem, problem)
    print(f"compile: {seconds:.2f} s")
    for count in (1, 2):
        result = mh.solve(problem, mh.FixAndLazy(n_jobs=count))
        print(f"whole solve, {count} worker(s): {result.seconds:.2f} s")
    values = np.nan_to_num(program.columns_for(result.solution.levels))
    oracles = [Oracle(program.blocks, Workers(count)) for count in (1, 2)]
    # In turns, so that both meet the same noise. The first turn starts the workers.
    turns = [
        [
            _timed(evaluate, program, oracle, values, SubproblemOptions(Deadline(), 1e-4))[1]
            for oracle in oracles
        ]
        for _ in range(1 + REPEATS)
    ]
    one, two = np.median(turns[1:], axis=0)
    print(f"one evaluation: {one:.2f} s by one worker, {two:.2f} s by two: {one / two:.2f} times as fast")
    oracles[1].workers.close()


def estimate_many(problem, count=100):
    program, workers = compile_problem(problem), Rehearsal(count)
    _, total = _timed(mh.FixAndLazy().search, program, Run(0.01, workers=workers))
    tasks = np.concatenate(workers.batches)
    serial, parallel = total - tasks.sum(), sum(map(workers.makespan, workers.batches))
    print(f"split for {count} workers: {len(tasks)} tasks in {len(workers.batches)} batches")
    print(f"tasks: {tasks.sum():.1f} s in all, median {np.median(tasks):.3f} s, longest {tasks.max():.2f} s")
    print(f"estimate, without the network: {parallel:.1f} s in tasks and {serial:.1f} s outside them")


if __name__ == "__main__":
    problem = mh.load(sys.argv[1])
    measure_two(problem)
    estimate_many(problem)
