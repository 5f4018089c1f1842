"""The rate of the interior-point method's factorisation, as a share of LAPACK's on one core.

    python experiments/kernel.py PROBLEM...

LAPACK's rate is that of a dense Cholesky factor of order 4,000. Ours counts the operations of the band's
factor, of the forward solves for the border, and of their Gram matrix, over the time that these take.
"""

import sys
import time

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import matheur as mh
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.interior_point.banded import BandedNormal
from matheur.program.compile import compile_problem
from matheur.program.structure import Structure
from matheur.runtime.deadline import Deadline
from matheur.runtime.workers import Workers

ORDER, ITERATIONS = 4000, 6


def lapack_rate():
    matrix, seconds = np.asfortranarray(np.ones((ORDER, ORDER)) + ORDER * np.eye(ORDER)), []
    for _ in range(3):
        begun = time.process_time()
        lapack.dpotrf(matrix)
        seconds.append(time.process_time() - begun)
    return ORDER**3 / 3 / min(seconds)


def kernel_rate(source):
    """Operations in a second, the kernel's share of an iteration, and an iteration's seconds."""
    program, factor, spent = compile_problem(mh.load(source)), BandedNormal.factor, np.zeros(2)

    def counted(normal, weights, image, helper):
        begun, (height, border), band = time.process_time(), image.shape, normal.bandwidth
        gram = factor(normal, weights, image, helper)
        spent[:] += height * (band**2 + 2 * band * border + border**2), time.process_time() - begun
        return gram

    iterates = WholeLP(program, Structure(program).chains, Workers(1), Deadline()).iterates(program.model)
    for _ in range(ITERATIONS):  # the first take no correctors
        next(iterates)
    BandedNormal.factor, begun = counted, time.process_time()
    try:
        for _ in range(ITERATIONS):
            next(iterates)
    finally:
        BandedNormal.factor = factor
    seconds = time.process_time() - begun
    return spent[0] / spent[1], spent[1] / seconds, seconds / ITERATIONS


if __name__ == "__main__":
    with threadpool_limits(1):
        print(f"LAPACK: {(best := lapack_rate()) / 1e9:.1f} GFLOP/s")
        for source in sys.argv[1:]:
            rate, share, seconds = kernel_rate(source)
            print(f"{source}: {rate / 1e9:.1f} GFLOP/s, {rate / best:.0%} of LAPACK's;", end=" ")
            print(f"{share:.0%} of an iteration of {seconds:.2f} s", flush=True)
