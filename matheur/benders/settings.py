"""The figures that steer Benders decomposition, each with its reason. None bears on whether a cut holds."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class BendersSettings:
    # The L-shaped method.
    step: float = 0.7  # of the way from the last point evaluated to the LP's solution: in-out stabilisation
    nudge: float = 1e-3  # of the way to an inner point; enough to break ties among duals
    pool_rounds: int = 4  # of taking known cuts from the pools, before new ones are worth more
    stall: int = 3  # iterations without a higher bound
    iterations: int = 150  # in one call; the next round goes on
    sample: int = 16  # nodes of a block that are evaluated in an iteration; the others share their cuts
    probes: int = 2  # nodes of a block on which the clusters are compared with all scenarios

    # Subproblems, by their columns.
    task_columns: tuple[int, int] = (15_000, 120_000)  # each task starts from no basis, and ends unsplit
    basis_columns: float = 2500  # a smaller LP goes on faster from the factors of the one before it
    joint_columns: float = 3000  # for each target: so many are one LP, and more are solved under prices
    joint_targets: int = 8  # fewer count as so many: from its last basis, such an LP beats any prices

    # Relax-and-fix.
    window_rounds: int = 4  # of solving a window and adding the cuts that its solution violates
    window_time: float = 0.1  # of the time that is left, after which a window takes its best solution
    attempts: int = 3  # at one stage, while the whole tree likes a fixing less than its window did
    undos: int = 12  # of fixings that prove infeasible; each solves more of the tree whole
