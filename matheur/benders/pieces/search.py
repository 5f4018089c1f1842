"""Solve a program by its pieces: the relaxation first, then integers by rounding, then by the master MIP."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from matheur.benders.pieces.box_step import BoxStep, Steps
from matheur.benders.pieces.central_path import CentralPath
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import PieceOracle, Trial
from matheur.benders.pieces.rounding import dive, nearest
from matheur.benders.pieces.whole_lp import WholeLP, interior_point_work
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.model.fields import Floats
from matheur.program.chains import Chain
from matheur.program.pieces import cut_block
from matheur.program.program import Program
from matheur.runtime.run import Run
from matheur.runtime.work import charge

PIECE_ROWS = 1500  # a longer piece is slow to solve, and shorter ones make the master large
PIECE_STEPS = 6  # at least, or its ports outweigh it
MAX_PIECES = 1000  # over all nodes and scenarios
WARM_RADIUS, COLD_RADIUS = 0.15, 1.0  # of the first box: round a coarse solution, and round nothing
COARSE_GAP = 0.03  # a coarse model is wrong by more than this anyway
RELAXED_SHARE = 0.6  # of the gap, for the relaxation; the rest is for what integers add
TOLERANCES = (1e-7, 0.05)
CUTTING_WORK = 5e-7  # for each nonzero of a block
IDLE_ROUNDS = 2  # after which the pieces have nothing more to give
BRANCHES = 200  # of the master MIP in the first round; doubled in each
MASTER_SOLVES = 3  # in one round, while solutions only exploit cuts that wait in the pool


class PieceSearch:
    """Reports plans and bounds of a program with continuous operation to a run.

    Parameters
    ----------
    program : Program
    run : Run
    chains : mapping
        By block, its chain.
    counts : mapping, optional
        By block, its number of pieces.
    """

    def __init__(
        self,
        program: Program,
        run: Run,
        chains: Mapping[int, Chain],
        counts: Mapping[int, int] | None = None,
    ) -> None:
        self.program, self.run, self.chains = program, run, chains
        lps = sum(program.block_of(node).scenarios for node in program.operations)
        self.counts = counts or {n: _piece_count(chain, lps) for n, chain in chains.items()}
        cuttings = {n: cut_block(program.blocks[n], chain, self.counts[n]) for n, chain in chains.items()}
        self.master = PieceMaster(program, cuttings, run.deadline)
        self.master.restore(run.state)
        self.box_step = BoxStep(PieceOracle(self.master, run), WARM_RADIUS, self._log)
        self._path: CentralPath | None = None
        if interior_point_work(program, chains) < np.inf:
            self._path = CentralPath(
                WholeLP(self.master, chains, run.workers.local_cores), self.box_step, chains
            )
        self._logged_cuts = 0
        charge(CUTTING_WORK * sum(program.blocks[number].nonzeros for number in chains))

    def _log(self, step: str) -> None:
        run, added = self.run, self.master.added
        run.state = {**run.state, **self.master.state()}
        run.clusters = {n: np.arange(self.program.block_of(n).scenarios) for n in self.program.operations}
        run.log(step, cuts=added - self._logged_cuts)
        self._logged_cuts = added

    def solve(self) -> None:
        for _ in self.steps():
            pass

    def steps(self) -> Iterator[None]:
        """Search until the gap is proved or it stalls. Raises `Undecided` if the pieces cannot go on.

        It yields after each interior-point iterate, box step and round. Others may then improve the run's
        plan and bound.
        """
        run, base, integer = self.run, self.master.base, self.master.base.integer
        tolerance = float(np.clip(run.gap * (RELAXED_SHARE if integer.any() else 0.98), *TOLERANCES))
        yield from self._try_start(tolerance)
        centre = (yield from self._path.solve(base, tolerance)) if self._path and not run.done else None
        if centre is None and not run.done:
            centre = yield from self._first_trial()
        idle = 0
        tried: set[bytes] = set()
        for number in count():
            yield
            objective, bound, known = run.objective, run.bound, len(tried)
            if centre is None or run.done:
                return
            if (centre := (yield from self.box_step.converge(base, centre, tolerance))) is None:
                return
            self._log("relax")
            if integer.any() and not run.done:
                point = self._dive(centre, tolerance) if number == 0 else None
                point = self._master_mip(tolerance, BRANCHES << min(number, 12)) if point is None else point
                if point is not None and not run.done:
                    tried.add(point[integer].tobytes())
                    yield from self._complete(point, tolerance / 2)
            least = TOLERANCES[0] * max(abs(centre.merit), 1e-6) if np.isfinite(centre.merit) else 0.0
            moved = run.objective < objective - least or run.bound > bound + least or len(tried) > known
            if (idle := 0 if moved else idle + 1) >= IDLE_ROUNDS:
                return
            tolerance = max(TOLERANCES[0], min(tolerance, max(tolerance / 2, run.gap / 20)))

    def _try_start(self, tolerance: float) -> Steps[None]:
        """Operate the user's start, at the best ports and with the best of what it leaves open."""
        start, base = self.run.start, self.master.base
        if start is None or not len(known := np.flatnonzero(~np.isnan(start))):
            return
        given = base.fixed(known, self.program.model.cleaned(np.nan_to_num(start))[known])
        if (point := nearest(self.master, given, np.zeros(base.width))) is None:
            return
        given = given.fixed(base.integer, point[base.integer])
        if not (self._path and (yield from self._path.solve(given, tolerance))):
            self.box_step.radius = COLD_RADIUS
            yield from self.box_step.converge(given, self.box_step.evaluate(point), tolerance)
            self.box_step.radius = WARM_RADIUS
            self._log("evaluate")

    def _first_trial(self) -> Steps[Trial | None]:
        point = (yield from self._coarse_point()) if self.run.plan is None else self._plan_point()
        if point is None:
            self.box_step.radius, point = COLD_RADIUS, np.zeros(self.master.base.width)
        if (point := nearest(self.master, self.master.base, point)) is None:
            return None
        trial = self.box_step.evaluate(point)
        self._log("evaluate")
        return trial

    def _plan_point(self) -> Floats:
        plan, master, point = self.run.plan, self.master, np.zeros(self.master.base.width)
        assert plan is not None
        point[: len(plan.values)] = plan.values
        for node, operation in self.program.operations.items():
            point[master.ports[node]] = master.cuttings[operation.block].ports_at(plan.operation[node])
        return point

    def _coarse_point(self) -> Steps[Floats | None]:
        """The solution on one scenario, whose search reports to a run of its own."""
        program, blocks = self.program, list(self.program.blocks)
        if all(blocks[number].scenarios == 1 for number in self.chains):
            return None
        for number in self.chains:  # a mean of years has no calm weeks, so one real year stands for all
            likeliest = blocks[number].probabilities.argmax(axis=0, keepdims=True)
            blocks[number] = replace(blocks[number].subset(likeliest), probabilities=np.ones(1))
        run = Run(COARSE_GAP, self.run.deadline, self.run.workers)
        coarse = PieceSearch(replace(program, blocks=blocks), run, self.chains, self.counts)
        if (found := (yield from coarse._rough_point())) is None:
            return None
        point, bases = np.zeros(self.master.base.width), coarse.box_step.oracle.bases
        point[: program.model.width] = found[: program.model.width]
        for node in program.operations:
            own = np.zeros(program.block_of(node).scenarios, dtype=np.int64)
            point[self.master.ports[node]] = found[coarse.master.ports[node]][own]
            pairs = zip(self.master.costs[node].flat, coarse.master.costs[node][own].flat, strict=True)
            self.box_step.oracle.bases |= {int(fine): bases.get(int(rough)) for fine, rough in pairs}
        return point

    def _rough_point(self) -> Steps[Floats | None]:
        base, box_step = self.master.base, self.box_step
        if self._path and (point := (yield from self._path.rough_point(COARSE_GAP))) is not None:
            return point
        if (point := nearest(self.master, base, np.zeros(base.width))) is None:
            return None
        box_step.radius = COLD_RADIUS
        trial = yield from box_step.converge(base, box_step.evaluate(point), COARSE_GAP)
        return None if trial is None else trial.point

    def _dive(self, centre: Trial, tolerance: float) -> Floats | None:
        box = self.box_step.box(self.master.base, centre.point, max(self.box_step.radius, WARM_RADIUS))
        return dive(self.master, *box, tolerance * abs(centre.merit) / 10)

    def _complete(self, point: Floats, tolerance: float) -> Steps[None]:
        """Find the best continuous values for a point's integers."""
        base, box_step = self.master.base, self.box_step
        fixed, radius = base.fixed(base.integer, point[base.integer]), box_step.radius
        if not (self._path and (yield from self._path.solve(fixed, tolerance))) and not self.run.done:
            trial = box_step.evaluate(point)
            self._log("evaluate")
            yield from box_step.converge(fixed, trial, tolerance)
        box_step.radius = radius

    def _master_mip(self, tolerance: float, branches: int) -> Floats | None:
        """Bound by the master with its integers, and return its solution."""
        run, master, point = self.run, self.master, None
        for _ in range(0 if master.uncut.any() else MASTER_SOLVES):
            options = {"mip_rel_gap": tolerance / 2, "mip_max_nodes": branches}
            lift = lift_for(self.program, ())
            answer = solve_lifted(model := master.model(), lift, run.deadline, options, goal=run.goal)
            if answer.bound < np.inf:  # the loop has the last word on infeasibility
                run.claim(answer.bound, model)
            self._log("bound")
            run.deadline.check()
            if answer.values is None or run.done:
                return None
            point = master.base.cleaned(answer.values)
            if master.separate(answer.values) <= tolerance * abs(answer.objective) / 2:
                break
        return point


def _piece_count(chain: Chain, lps: int) -> int:
    return int(max(1, min(len(chain.rows) / PIECE_ROWS, chain.length / PIECE_STEPS, MAX_PIECES / lps)))
