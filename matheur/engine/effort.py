"""The work of HiGHS, from counts alone.

Each formula is a fit to times measured on the suite, with the array work round each call, and is good to a
factor of about 3.
"""

from matheur.program.linear import LinearModel

LOADING = 4e-4  # of any model
PLAIN_BRANCHING = 0.25  # of a node's usual work, without sub-MIPs, strong branching and cuts
INTERIOR_ITERATIONS = 40  # of a usual solve


def lp_work(nonzeros: float) -> float:
    """To solve an LP from nothing."""
    return 7.8e-8 * nonzeros**1.6


def cut_round_work(nonzeros: float) -> float:
    """Of a round of cuts at a MIP's root, with the heuristics between rounds."""
    return 1.2e-5 * nonzeros


def node_work(nonzeros: float) -> float:
    """Of a node of branch and bound."""
    return 1e-4 + 1.5e-6 * nonzeros


def mip_iteration_work(model: LinearModel) -> float:
    """Of a simplex iteration in branch and bound, with all that is done between them."""
    return 2e-6 * (model.rows.matrix.nnz * mip_size(model)) ** 0.25


def presolve_work(nonzeros: float) -> float:
    return 1e-3 + 4e-6 * nonzeros


def mip_size(model: LinearModel) -> int:
    """The nonzeros that count for a MIP. A few dense rows, such as cuts, cost far less than their entries."""
    return min(model.rows.matrix.nnz, 2 * (model.width + len(model.rows)))


def simplex_work(model: LinearModel, iterations: int) -> float:
    return iterations * (2e-5 + 2e-9 * (model.width + len(model.rows)))


def dense_work(nonzeros: int, iterations: int) -> float:
    """What cuts add to that: their rows leave the basis no sparsity."""
    return 1e-9 * nonzeros * iterations


def interior_work(model: LinearModel) -> float:
    """Of one iteration."""
    return lp_work(model.rows.matrix.nnz) / INTERIOR_ITERATIONS


def checking_work(model: LinearModel) -> float:
    """To set up an LP's solve, and to check its answer."""
    return 4e-4 + 3e-7 * model.rows.matrix.nnz
