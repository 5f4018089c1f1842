"""The figures that steer Benders decomposition, each with its reason. None bears on whether a cut holds."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class BendersSettings:
    # The L-shaped method.
    # In-out stabilisation: of the way from the last point evaluated to the LP's solution. The long step
    # follows a point at which the cuts were already right.
    steps: tuple[float, float] = (0.25, 0.8)
    nudge: float = 1e-3  # of the way to an inner point; enough to break ties among duals
    inward: float = 0.2  # of that way, from a point that cannot be operated to one that mostly can
    pool_rounds: int = 4  # of taking known cuts from the pools, before new ones are worth more
    stall: tuple[int, int] = (3, 25)  # iterations without a higher bound: near a point's value, and anywhere
    iterations: int = 150  # in one call; the next round goes on
    sample: int = 16  # nodes of a block that are evaluated in an iteration; the others share their cuts
    probes: int = 2  # nodes of a block on which the clusters are compared with all scenarios
    probe_iterations: int = 50  # with clusters so few that these cost less than that, a split is wasted

    # Subproblems, by their columns.
    task_columns: tuple[int, int] = (15_000, 120_000)  # each task starts from no basis, and ends unsplit
    basis_columns: float = 2500  # a smaller LP goes on faster from the factors of the one before it
    # Inoperable clusters that give feasibility cuts, over all nodes: so many, with so many entries in all.
    inoperable: tuple[int, int] = (20, 60_000)
    joint_columns: float = 3000  # for each target: so many are one LP, and more are solved under prices
    joint_targets: int = 8  # fewer count as so many: from its last basis, such an LP beats any prices

    # Diving.
    dive_share: float = 0.2  # of the fractional columns, rounded in one step: some 30 steps in all
    dive_iterations: tuple[int, int] = (4, 2)  # of cuts, at the start and in each step
    dive_steps: int = 20  # at most, and two more for each integer
    dive_setbacks: int = 3  # steps that pass the cutoff; so near to it, a dive rarely ends below

    # Local branching.
    neighbours: int = 6  # in one search; so many refuted ones say that the radius is too large for the cuts
    neighbour_branches: int = 50  # any better neighbour will do, and the first dives find one

    # Relax-and-fix.
    window_rounds: int = 4  # of solving a window and adding the cuts that its solution violates
    window_time: float = 0.1  # of the time that is left, after which a window takes its best solution
    attempts: int = 3  # at one stage, while the whole tree likes a fixing less than its window did
    undos: int = 12  # of fixings that prove infeasible; each solves more of the tree whole
