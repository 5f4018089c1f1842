"""Follow the interior-point method, and turn its iterates into bounds and plans when they have earned it.

An iterate is neither primal nor dual feasible, so its objectives prove nothing. For a bound, its duals are
checked and become one Benders cut for each scenario, and the master's LP is solved over these. For a plan,
it is projected onto the equations, and the pieces are operated at its capacities and linking variables.
Both cost several iterations, so the iterate's duality gap decides when they are tried.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import Trial
from matheur.benders.pieces.rounding import nearest
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.trust_region import ROUNDS, Steps, TrustRegion
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.errors import SolverError
from matheur.interior_point.solver import Iterate
from matheur.model.fields import Floats
from matheur.program.chains import Chain
from matheur.program.linear import LinearModel
from matheur.program.pieces import cut_block

ROUGHLY_FEASIBLE = 1e-3  # of a typical value; early iterates are far inside their limits
LEVEL = 0.9  # an infeasibility that falls to no less than this share in a step has levelled off
FIRST_BOUND = 2.0  # times the tolerance: the gap of the first iterate whose cuts may be good enough
POLISH = 1.15  # by so much an iterate's gap may pass the tolerance, since its pieces' optima cost less
WASTE = 0.15  # of an iterate's gap: at least so much is saved by operating its capacities at least cost
SHORTFALL = 0.6  # of an iterate's gap: about so far its bound lies below its objective
PROGRESS = 0.8  # to this share the gap must fall between two bounds
EXHAUSTED = 0.02  # of the tolerance: an iterate's gap at which the method has nothing more to give
DOWN_WEIGHT = 50.0  # on rounding down, where the rest of the point cannot make up for it
RETRY = 10.0  # by so much the gap must fall before another early plan
NEARLY_WHOLE = 0.05
ROUGH_GAP = 0.05  # above it, the end is so far that an early plan pays
# For each try at rounding: how nearly the LP is solved, in tolerances, and the weight on rounding down.
# Too much capacity costs its price at most, and too little can cost lost load.
ROUNDINGS = ((3.0, 5.0), (0.5, 1.0))
LAST_CALL = 0.7  # of a time limit: the iterate is operated however far it is from the optimum


class CentralPath:
    """Leads a search whose whole LP fits in memory."""

    def __init__(self, region: TrustRegion, chains: Mapping[int, Chain], settings: PieceSettings) -> None:
        self.region, self.master, self.run = region, region.master, region.run
        self.whole = WholeLP(self.master, chains, self.run.workers.local_cores, settings.interior_point)
        # An iterate's duals agree across the cuts in time. So one cut for a whole chain proves as much as
        # one for each piece, in a master that is far smaller and has no nearly parallel rows.
        program = self.master.program
        partitions = {number: cut_block(program.blocks[number], chain, 1) for number, chain in chains.items()}
        self._uncut = PieceMaster(program, partitions, self.run.deadline)
        self._is_linked = any(partition.linking_count for partition in self.master.partitions.values())
        self._feasibility, self._late = settings.feasibility, False

    def rough_point(self, gap: float) -> Steps[Floats | None]:
        for iterate in self.whole.iterates(self.master.base):
            if iterate.gap <= gap and iterate.infeasibility <= self._feasibility:
                return self.whole.point(iterate, self.master)
            yield
        return None

    def solve(self, model: LinearModel, tolerance: float) -> Steps[Trial | None]:
        """Operate a point near the optimum of the master's `model`, with open integers rounded.

        Returns None if the method fails, as it does where there is no optimum.
        """
        open_ = model.integer & (model.lower < model.upper)
        if not open_.any():
            return (yield from self._follow(model, tolerance, operate=True))[1]
        # An iterate's duals prove far more than its gap says, so a rough relaxation is often enough.
        trial, followed = None, np.empty(0)
        for share, down_weight in ROUNDINGS:
            relaxed, _ = yield from self._follow(model, share * tolerance, operate=False)
            if relaxed is None or self.run.done:
                return trial
            if (point := nearest(self.master, model, relaxed, down_weight)) is None:
                continue
            is_whole = np.abs(relaxed - point)[open_].max() <= NEARLY_WHOLE
            # Unlinked pieces can be operated at any capacities, sooner than a path with integers is followed.
            if is_whole or not self._is_linked:
                trial = self._operate(model, point) or trial
            is_new = not np.array_equal(followed, point[open_])
            if is_new and not self.run.done and (not is_whole or share == ROUNDINGS[-1][0]):
                followed = point[open_]
                _, held = yield from self._follow(model.fixed(open_, followed), tolerance / 2, operate=True)
                trial = held or trial
            if self.run.done:
                return trial
        assert relaxed is not None
        return trial or self._operate(model.relaxed(), relaxed)

    def _follow(
        self, model: LinearModel, tolerance: float, operate: bool
    ) -> Steps[tuple[Floats | None, Trial | None]]:
        """A point within `tolerance` of the LP's optimum, or as near as it gets; and the last trial."""
        run, unfixed, trial, last = self.run, model is self.master.base, None, None
        bound_at, is_operated = FIRST_BOUND * tolerance, False
        infeasibility = again_at = np.inf
        # Of unlinked pieces, only an iterate's strategic columns are used, and `nearest` mends these.
        is_lenient = operate and not unfixed and not self._is_linked
        # With integers to round up, a later iterate's own operation is hardly cheaper than the first's.
        for iterate in self._iterates(model, tolerance, improve=unfixed and operate):
            yield
            if run.done:
                return None, None
            # Rounding errors can hold the infeasibility up for good. The projection mends that.
            is_level, infeasibility = iterate.infeasibility > LEVEL * infeasibility, iterate.infeasibility
            size = max(abs(iterate.objective), 1e-9)
            left = (iterate.objective - run.bound) / size
            proves = operate and not unfixed and left <= run.gap
            if (
                is_lenient
                and left - WASTE * min(iterate.gap, ROUGH_GAP) <= run.gap
                and infeasibility <= NEARLY_WHOLE
            ):
                trial, is_lenient = self._operate(model, self.whole.point(iterate, self.master)), False
                if run.done:
                    return None, trial
                continue
            if infeasibility > (ROUGHLY_FEASIBLE if is_level else self._feasibility):
                continue
            last, is_operated = iterate, False
            suffices = unfixed and iterate.objective - SHORTFALL * iterate.gap * size >= run.goal
            if iterate.gap > bound_at and not proves and not (suffices and iterate.gap <= again_at):
                continue
            bound, again_at = self._bound(model, iterate, tolerance), PROGRESS * iterate.gap
            gap, is_over = (iterate.objective - bound) / size, iterate.gap <= EXHAUSTED * tolerance
            if not operate:
                is_over |= gap <= tolerance
            elif not run.done and (gap <= POLISH * tolerance or is_over or proves):
                trial, is_operated = self._operate(model, self._point(iterate)), True
                # A trial's merit is not enough: its plan may have been refused.
                is_over |= run.plan is not None and run.objective - bound <= tolerance * abs(run.objective)
            if run.done or (not unfixed and bound >= run.objective):
                point = self.whole.point(iterate, self.master)
                return point, trial or Trial(point, np.inf)
            if is_over:
                break
            bound_at = iterate.gap * np.clip(tolerance / max(gap, 1e-300), 0.3, PROGRESS)
        if last is None or last.gap > 1 or run.verdict:
            return None, trial
        point = self._point(last)
        if operate and not is_operated:
            self._bound(model, last, tolerance)
            trial = self._operate(model, point)
        if not run.done:  # for the search that goes on from here
            self.whole.add_cuts(last, self.master)
        return point, trial

    def _iterates(self, model: LinearModel, tolerance: float, improve: bool) -> Iterator[Iterate]:
        """The method's iterates, with a plan made from one where none is known or time runs out."""
        plan_at = np.inf
        for iterate in self.whole.iterates(model):
            last_call = not self._late and self.run.deadline.has_used(LAST_CALL)
            is_wanted = self.run.plan is None or (improve and iterate.gap > ROUGH_GAP)
            is_due = last_call or (is_wanted and iterate.gap <= plan_at)
            if is_due and iterate.infeasibility <= ROUGHLY_FEASIBLE:
                self._late |= last_call
                self._early_plan(model, iterate, tolerance, polish=last_call)
                plan_at = iterate.gap / RETRY
            yield iterate
        if self.whole.farkas is not None and self.run.plan is None:
            self.run.farkas = self.whole.farkas
            self.run.prove(np.inf, certified=True)

    def _early_plan(self, model: LinearModel, iterate: Iterate, tolerance: float, polish: bool) -> None:
        """For a search that is stopped. The iterate's own operation is wasteful, but needs no solve."""
        self._bound(model, iterate, tolerance)
        projected = self.whole.projected(iterate)
        point = self.whole.point(projected, self.master)
        if not polish and (whole := nearest(self.master, model, point, DOWN_WEIGHT)) is not None:
            self.region.oracle.offer(whole, self.whole.operation(projected))
            self.region.log("evaluate")
        if polish or self.run.plan is None:
            self._operate(model, point, DOWN_WEIGHT)

    def _point(self, iterate: Iterate) -> Floats:
        return self.whole.point(self.whole.projected(iterate), self.master)

    def _bound(self, model: LinearModel, iterate: Iterate, tolerance: float) -> float:
        """What an iterate's cuts, and the earlier ones, prove of the strategic columns within `model`."""
        uncut, strategic = self._uncut, slice(self.master.program.model.width)
        self.whole.add_cuts(iterate, uncut)
        lower, upper = uncut.base.lower.copy(), uncut.base.upper.copy()
        lower[strategic], upper[strategic] = model.lower[strategic], model.upper[strategic]
        try:
            bound = uncut.solve(lower, upper, tolerance * abs(iterate.objective) / 10, ROUNDS[1]).bound
        except SolverError:  # early duals can be wild, and later ones will do
            return -np.inf
        if model is self.master.base:
            self.run.prove(bound, certified=True)
        self.region.log("relax")
        return bound

    def _operate(self, model: LinearModel, point: Floats, down_weight: float = 1.0) -> Trial | None:
        if (found := nearest(self.master, model, point, down_weight)) is None:
            return None
        trial = self.region.evaluate(found, np.inf)
        self.region.log("evaluate")
        return trial
