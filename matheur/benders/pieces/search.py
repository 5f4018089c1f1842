"""Solve a program with continuous operation by Benders decomposition over pieces of time.

With the strategic columns x and the linking variables v between the pieces (`program.pieces`), it is

    minimise c x + the sum over nodes, scenarios and pieces of probability x Q(x, v),

where Q is the least cost of one piece. Q is convex, so `master` bounds it by cuts that `subproblem` has
checked, and every bound is a master's. Every plan comes from `oracle`, which checks it on the uncut blocks.
The rest only chooses where to look: `central_path` if the whole LP fits in memory, and `trust_region` if it
does not or the path fails. The relaxation comes first, then integers by `rounding`, then the master MIP.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from matheur.benders.pieces.branching import branch_and_bound
from matheur.benders.pieces.central_path import CentralPath
from matheur.benders.pieces.estimates import interior_point_work
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import PieceOracle, Trial, log_unclustered
from matheur.benders.pieces.rounding import dive, nearest, nearest_in
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.trust_region import Steps, TrustRegion
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.model.fields import Floats
from matheur.program.chains import Chain
from matheur.program.pieces import cut_block
from matheur.program.program import Program
from matheur.runtime.run import Run
from matheur.runtime.work import charge

WARM_RADIUS, COLD_RADIUS = 0.15, 1.0  # of the first box: round a coarse solution, and round nothing
COARSE_GAP = 0.03  # a coarse model is wrong by more than this anyway
RELAXED_SHARE = 0.6  # of the gap, for the relaxation; the rest is for what integers add
TOLERANCES = (1e-7, 0.05)
CUTTING_WORK = 5e-7  # for each nonzero of a block
IDLE_ROUNDS = 2  # after which the pieces have nothing more to give
BRANCHES = 200  # of the master MIP in the first round; doubled in each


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
    settings : PieceSettings, optional
    """

    def __init__(
        self,
        program: Program,
        run: Run,
        chains: Mapping[int, Chain],
        counts: Mapping[int, int] | None = None,
        settings: PieceSettings | None = None,
    ) -> None:
        self.settings = settings = settings or PieceSettings()
        self.program, self.run, self.chains = program, run, chains
        lps = sum(program.block_of(node).scenarios for node in program.operations)
        self.counts = counts or {n: _piece_count(chain, lps, settings) for n, chain in chains.items()}
        self._path: CentralPath | None = None
        if interior_point_work(program, chains, settings.memory, run.workers) < np.inf:
            is_cut = max(self.counts.values()) > 1
            self._path = CentralPath(program, run, chains, settings, lambda: self.region, is_cut)
        self._logged_cuts = 0

    @cached_property
    def master(self) -> PieceMaster:
        blocks, chains = self.program.blocks, self.chains
        partitions = {n: cut_block(blocks[n], chain, self.counts[n]) for n, chain in chains.items()}
        master = PieceMaster(self.program, partitions, self.run.deadline)
        master.restore(self.run.state)
        charge(CUTTING_WORK * sum(blocks[number].nonzeros for number in chains))
        return master

    @cached_property
    def region(self) -> TrustRegion:
        return TrustRegion(PieceOracle(self.master, self.run), WARM_RADIUS, self._log)

    def _log(self, step: str) -> None:
        run, added = self.run, self.master.added
        run.state = {**run.state, **self.master.state()}
        log_unclustered(self.program, run, step, added - self._logged_cuts)
        self._logged_cuts = added

    def steps(self) -> Steps[None]:
        """Search until the gap is proved or it stalls. Raises `Undecided` if the pieces cannot go on.

        It yields after each interior-point iterate, box step and round. Others may then improve the run's
        plan and bound.
        """
        try:
            yield from self._search()
        finally:
            if self._path is not None:
                self._path.close()

    def _search(self) -> Iterator[None]:
        run, model = self.run, self.program.model
        tolerance = float(np.clip(run.gap * (RELAXED_SHARE if model.integer.any() else 0.98), *TOLERANCES))
        yield from self._try_start(tolerance)
        yield from self._path.interpolate() if self._path else ()
        centre = (yield from self._path.solve(model, tolerance)) if self._path and not run.done else None
        if run.done:
            return
        centre, base, integer = (
            centre or (yield from self._first_trial()),
            self.master.base,
            self.master.base.integer,
        )
        idle = 0
        tried: set[bytes] = set()
        for number in count():
            yield
            objective, bound, known = run.objective, run.bound, len(tried)
            if centre is None or run.done:
                return
            if (centre := (yield from self.region.converge(base, centre, tolerance))) is None:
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
        """Operate the user's start, with the best linking variables and the best of what it leaves open."""
        start, model = self.run.start, self.program.model
        if start is None or not len(known := np.flatnonzero(~np.isnan(start))):
            return
        given = model.fixed(known, model.cleaned(np.nan_to_num(start))[known])
        if (values := nearest(self.program, given, np.zeros(model.width), self.run.deadline)) is None:
            return
        given = given.fixed(model.integer, values[model.integer])
        if self._path and ((yield from self._path.solve(given, tolerance)) or self.run.done):
            return
        given = self.master.within(given)
        if (point := nearest_in(self.master, given, np.zeros(given.width))) is not None:
            self.region.radius = COLD_RADIUS
            yield from self.region.converge(given, self.region.evaluate(point), tolerance)
            self.region.radius = WARM_RADIUS
            self._log("evaluate")

    def _first_trial(self) -> Steps[Trial | None]:
        point = (yield from self._coarse_point()) if self.run.plan is None else self._plan_point()
        if point is None:
            self.region.radius, point = COLD_RADIUS, np.zeros(self.master.base.width)
        if (point := nearest_in(self.master, self.master.base, point)) is None:
            return None
        trial = self.region.evaluate(point)
        self._log("evaluate")
        return trial

    def _plan_point(self) -> Floats:
        plan, master, point = self.run.plan, self.master, np.zeros(self.master.base.width)
        assert plan is not None
        point[: len(plan.values)] = plan.values
        for node, operation in self.program.operations.items():
            point[master.linking[node]] = master.partitions[operation.block].linking_at(plan.operation[node])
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
        coarse = PieceSearch(replace(program, blocks=blocks), run, self.chains, self.counts, self.settings)
        if (found := (yield from coarse._rough_point())) is None:
            return None
        point, bases = np.zeros(self.master.base.width), coarse.region.oracle.bases
        point[: program.model.width] = found[: program.model.width]
        for node in program.operations:
            own = np.zeros(program.block_of(node).scenarios, dtype=np.int64)
            point[self.master.linking[node]] = found[coarse.master.linking[node]][own]
            pairs = zip(self.master.costs[node].flat, coarse.master.costs[node][own].flat, strict=True)
            self.region.oracle.bases |= {int(fine): bases.get(int(rough)) for fine, rough in pairs}
        return point

    def _rough_point(self) -> Steps[Floats | None]:
        base, region = self.master.base, self.region
        if self._path is not None:
            with closing(self._path) as path:
                if (iterate := (yield from path.rough(path.whole, COARSE_GAP))) is not None:
                    return path.whole.point(iterate, self.master)
        if (point := nearest_in(self.master, base, np.zeros(base.width))) is None:
            return None
        region.radius = COLD_RADIUS
        trial = yield from region.converge(base, region.evaluate(point), COARSE_GAP)
        return None if trial is None else trial.point

    def _dive(self, centre: Trial, tolerance: float) -> Floats | None:
        box = self.region.box(self.master.base, centre.point, max(self.region.radius, WARM_RADIUS))
        return dive(self.master, *box, tolerance * abs(centre.merit) / 10)

    def _complete(self, point: Floats, tolerance: float) -> Steps[None]:
        """Find the best continuous values for a point's integers."""
        base, region = self.master.base, self.region
        fixed, radius = base.fixed(base.integer, point[base.integer]), region.radius
        strategic = self.program.model.with_integers(point[: self.program.model.width])
        if not (self._path and (yield from self._path.solve(strategic, tolerance))) and not self.run.done:
            trial = region.evaluate(point)
            self._log("evaluate")
            yield from region.converge(fixed, trial, tolerance)
        region.radius = radius

    def _master_mip(self, tolerance: float, branches: int) -> Floats | None:
        """Bound by the master with its integers, and return a good solution of it."""
        run, master = self.run, self.master
        if master.uncut.any():
            return None
        size = abs(run.bound) if np.isfinite(run.bound) else 0.0
        bound, point = branch_and_bound(master, tolerance * size / 10, branches, run.goal)
        if bound < np.inf:  # the loop has the last word on infeasibility
            run.prove(bound, certified=True)
        self._log("bound")
        if point is None and not run.done:
            options = {"mip_rel_gap": tolerance / 2, "mip_max_nodes": branches}
            point = solve_lifted(master.model(), lift_for(self.program, ()), run.deadline, options).values
            run.deadline.check()
        return None if point is None else master.base.cleaned(point)


def _piece_count(chain: Chain, lps: int, settings: PieceSettings) -> int:
    most = len(chain.rows) / settings.piece_rows, chain.length / settings.piece_steps
    return int(max(1, min(*most, settings.max_pieces / lps)))
