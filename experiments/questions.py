"""What the questions about a plan cost, as multiples of its solve to 0.1%, in one run with equal cores.

python experiments/questions.py PROBLEM [JOBS]
"""

import sys
import time

import matheur as mh

QUESTIONS = [mh.ranges, mh.regret, mh.waiting_cost, mh.stochastic_value, mh.simulate, mh.earnings]


def main(source, jobs=1):
    problem, method = mh.load(source), mh.FixAndLazy(gap=0.001, n_jobs=int(jobs))
    # The first solve loads libraries and starts workers, which would flatter every ratio.
    result = min((mh.solve(problem, method) for _ in range(2)), key=lambda own: own.seconds)
    print(f"solve: {result.seconds:.1f} s")
    for ask in QUESTIONS:
        begun = time.perf_counter()
        analysis = ask(result, n_jobs=int(jobs))
        seconds = time.perf_counter() - begun
        print(f"{ask.__name__}: {seconds:.1f} s, {seconds / result.seconds:.1f} solves", flush=True)
        if ask is mh.ranges:
            table = analysis.table
            ends = [(table[f"{side}_bound"] - table[side]).abs() for side in ("least", "most")]
            shares = [share for own in ends for share in own / table["most_bound"].abs() if share > 1e-6]
            print(f"  {len(shares)} of {2 * len(table)} ends are open, by up to {max(shares, default=0):.0%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
