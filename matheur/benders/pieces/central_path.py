"""Follow the interior-point method, and turn its iterates into bounds and plans when they have earned it.

An iterate is neither primal nor dual feasible, so its objectives prove nothing. For a bound, its duals are
checked and become one Benders cut for each scenario, and the master's LP is solved over these. For a plan,
its capacities are held and operated. Both cost several iterations, so its duality gap decides when.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matheur.benders.pieces.estimates import needs_of
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import Trial, offer_plan
from matheur.benders.pieces.rounding import nearest, nearest_in
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.trust_region import ROUNDS, Steps, TrustRegion
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.errors import SolverError
from matheur.interior_point.solver import Iterate
from matheur.model.fields import Floats
from matheur.program.chains import Chain
from matheur.program.interpolation import interpolation
from matheur.program.linear import LinearModel
from matheur.program.pieces import uncut_block
from matheur.program.program import Program, Role
from matheur.runtime.run import Run

ROUGHLY_FEASIBLE = 1e-3  # of a typical value; early iterates are far inside their limits
EXACT = 1e-9
LEVEL = 0.9  # an infeasibility that falls to no less than this share in a step has levelled off
FIRST_BOUND = 2.0  # times the tolerance: the gap of the first iterate whose cuts may be good enough
POLISH = 1.2  # by so much an iterate's gap may pass the tolerance, since its pieces' optima cost less
WASTE = 0.15  # of an iterate's gap: at least so much is saved by operating its capacities at least cost
SHORTFALL = 0.6  # of an iterate's gap: about so far its bound lies below its objective
PROGRESS = 0.85  # to this share the gap must fall between two bounds
EXHAUSTED = 0.02  # of the tolerance: an iterate's gap at which the method has nothing more to give
DOWN_WEIGHT = 50.0  # on rounding down, where the rest of the point cannot make up for it
RETRY = 10.0  # by so much the gap must fall before another early plan
NEARLY_WHOLE = 0.05
ROUGH_GAP = 0.05  # above it, the end is so far that an early plan pays
# For each try at rounding: how nearly the LP is solved, in tolerances, and the weight on rounding down.
# Too much capacity costs its price at most, and too little can cost lost load.
ROUNDINGS = ((3.0, 5.0), (0.5, 1.0), (0.5, 0.3))
LAST_CALL = 0.7  # of a time limit: the iterate is operated however far it is from the optimum
NEWS = 0.1  # by so much an early plan must promise to beat the run's
# A solve of so much work is preceded by that of its corner nodes, if they are so small a share, to this gap.
WORTH_INTERPOLATING, FEW_CORNERS, EARLY_GAP = 60.0, 0.4, 0.5
SLIVERS = (1e-2, 2e-3, 5e-4, 1e-4, 1e-5)  # of a typical value: the sizes up to which they are dropped
SPARE = 0.15  # of an iterate's error: the worth of capacity that can go before load is lost
LAGGING = 1.1  # times an iterate's error: a bound so far below its objective is spoilt by clipping
CHECKS = (0.4, 2.0)  # the gap at which a bound is first tried on the way, and its fall between two
BEST = 5e-7  # of the objective: an operation that is proved so near to its least cost is the best
EARLY_ERROR = 5e-3  # and so near is enough for an early plan
LOG_EVERY = 2.0  # units of work, after which an iteration gets a row of the history


class Found(NamedTuple):
    """Where following the path has led."""

    iterate: Iterate | None = None
    trial: Trial | None = None  # the last that the pieces have operated


class CentralPath:
    """Leads a search whose whole LP fits in memory. Its models are versions of the program's own.

    Parameters
    ----------
    program : Program
    run : Run
    chains : mapping
    settings : PieceSettings
    region : callable
        Gives the search over pieces. Cutting a long chain takes a while, and is often not needed.
    is_cut : bool
        Whether that cuts the chains.
    """

    def __init__(
        self,
        program: Program,
        run: Run,
        chains: Mapping[int, Chain],
        settings: PieceSettings,
        region: Callable[[], TrustRegion],
        is_cut: bool,
    ) -> None:
        self.program, self.run, self._region = program, run, region
        self._chains, self._settings, self._open = chains, settings, ExitStack()
        self.close = self._open.close
        # An iterate's duals agree across the cuts in time. So one cut for a whole chain proves as much as
        # one for each piece, in a master that is far smaller and has no nearly parallel rows.
        self._uncut = PieceMaster(program, {n: uncut_block(program.blocks[n]) for n in chains}, run.deadline)
        has_targets = any(program.blocks[number].targets for number in chains)
        self._is_linked, self._goes_on_alone = is_cut or has_targets, is_cut and not has_targets
        self._feasibility, self._late, self._unlogged = settings.feasibility, False, 0.0

    @cached_property
    def whole(self) -> WholeLP:
        run = self.run
        return self._open.enter_context(
            closing(WholeLP(self.program, self._chains, run.workers, run.deadline, self._settings))
        )

    def interpolate(self) -> Steps[None]:
        """Offer an early plan for a large tree, from the operation of a few of its nodes."""
        program, run = self.program, self.run
        if run.plan is not None or (work := needs_of(program, self._chains).work) < WORTH_INTERPOLATING:
            return
        self._log("interior")
        if any(program.model.integer[own.link_matrix.indices].any() for own in program.operations.values()):
            return  # a mean of whole units is none
        few = (means := interpolation(program)).program
        if needs_of(few, self._chains).work > FEW_CORNERS * work:
            return
        with closing(CentralPath(few, run, self._chains, self._settings, self._region, False)) as path:
            if (iterate := (yield from path.rough(EARLY_GAP))) and (
                found := path._own_plan(few.model, iterate)
            ):
                offer_plan(program, run, found[0], means.operation(found[1]))
                self._log("evaluate")

    def _log(self, step: str, cuts: int = 0) -> None:
        program, self._unlogged = self.program, 0.0
        self.run.clusters = {n: np.arange(program.block_of(n).scenarios) for n in program.operations}
        self.run.log(step, cuts=cuts)

    def _tick(self) -> None:
        self._unlogged += self.whole.iteration_work
        if self._unlogged >= LOG_EVERY:
            self._log("interior")

    def rough(self, gap: float) -> Steps[Iterate | None]:
        """The first iterate that is feasible and within this gap, by its own measure."""
        for iterate in self.whole.iterates(self.program.model):
            if iterate.gap <= gap and iterate.infeasibility <= self._feasibility:
                return iterate
            self._tick()
            yield
        return None

    def solve(self, model: LinearModel, tolerance: float) -> Steps[Trial | None]:
        """Operate a point near the optimum of `model`, with open integers rounded.

        Unless the run is then done, it returns a trial from which the pieces can go on. None means that the
        method has failed, as it does where there is no optimum.
        """
        last, trial = yield from self._solve(model, tolerance)
        if self.run.done or last is None:
            return trial
        self.whole.add_piece_cuts(last, self._region().master)
        return trial or self._operate_pieces(model.relaxed(), last, self.whole.values(last))

    def _solve(self, model: LinearModel, tolerance: float) -> Steps[Found]:
        open_ = model.integer & (model.lower < model.upper)
        if not open_.any():
            return (yield from self._follow(model, tolerance, operate=True))
        # An iterate's duals prove far more than its gap says, so a rough relaxation is often enough.
        trial, followed = None, np.empty(0)
        for share, down_weight in ROUNDINGS:
            last, _ = yield from self._follow(model, share * tolerance, operate=False)
            if last is None or self.run.done:
                return Found(None, trial)
            relaxed = self.whole.values(last)
            if (values := self._nearest(model, relaxed, down_weight)) is None:
                continue
            is_whole = np.abs(relaxed - values)[open_].max() <= NEARLY_WHOLE
            # Unlinked pieces can be operated at any capacities, sooner than a path with integers is followed.
            if is_whole or not self._is_linked:
                trial = self._operate(model.fixed(open_, values[open_]), last) or trial
            is_new = not np.array_equal(followed, values[open_])
            if is_new and not self.run.done and (not is_whole or share == ROUNDINGS[-1][0]):
                followed = values[open_]
                _, held = yield from self._follow(model.fixed(open_, followed), tolerance / 2, operate=True)
                trial = held or trial
            if self.run.done:
                break
        return Found(last, trial)

    def _follow(self, model: LinearModel, tolerance: float, operate: bool) -> Steps[Found]:
        """To an iterate within `tolerance` of the LP's optimum, or as near as it gets."""
        run, unfixed, trial, last = self.run, model is self.program.model, None, None
        bound_at = FIRST_BOUND * tolerance
        infeasibility = again_at = np.inf
        # Of unlinked pieces, only an iterate's strategic columns are used, and `nearest` mends these.
        is_lenient = operate and not unfixed and not self._is_linked
        # With integers to round up, a later iterate's own operation is hardly cheaper than the first's.
        for iterate in self._iterates(model, tolerance, improve=unfixed and operate):
            yield
            if run.done:
                return Found()
            # Rounding errors can hold the infeasibility up for good. The projection mends that.
            is_level, infeasibility = iterate.infeasibility > LEVEL * infeasibility, iterate.infeasibility
            size = max(abs(iterate.objective), 1e-9)
            left, waste = (iterate.objective - run.bound) / size, WASTE * min(iterate.gap, ROUGH_GAP)
            proves = operate and not unfixed and left <= run.gap
            if is_lenient and left - waste <= run.gap and infeasibility <= NEARLY_WHOLE:
                trial, is_lenient = self._operate(model, iterate), False
                if run.done:
                    return Found()
                continue
            if infeasibility > (ROUGHLY_FEASIBLE if is_level else self._feasibility):
                continue
            last = iterate
            suffices = unfixed and iterate.objective - SHORTFALL * iterate.error >= run.goal
            if iterate.gap > bound_at and not proves and not (suffices and iterate.gap <= again_at):
                continue
            bound, again_at = self._bound(model, iterate, tolerance), PROGRESS * iterate.gap
            # Under a steep penalty even a slight infeasibility is dear, so it goes on while that falls.
            gap = (iterate.objective - bound) / size
            is_over = iterate.gap <= EXHAUSTED * tolerance and (is_level or infeasibility <= EXACT)
            if not operate:
                is_over |= gap <= tolerance
            elif not run.done and (gap <= POLISH * tolerance or proves) and not is_over:
                if iterate.objective < run.objective:  # else it is the bound that must get better
                    trial = self._operate(model, iterate)
                # A trial's merit is not enough: its plan may have been refused.
                if run.plan is not None and run.objective - bound <= tolerance * abs(run.objective):
                    return Found(iterate, trial)
            if run.done or (not unfixed and bound >= run.objective):
                return Found(iterate, trial)
            if is_over:
                break
            bound_at = iterate.gap * np.clip(
                (POLISH if operate else 1) * tolerance / max(gap, 1e-300), 0.3, PROGRESS
            )
        if last is None or last.gap > 1 or run.verdict:
            return Found(None, trial)
        if operate:
            self._bound(model, last, tolerance)
            for drops_slivers in (True, False):
                trial = trial if run.done else self._operate(model, last, drops_slivers=drops_slivers)
        return Found(last, trial)

    def _iterates(self, model: LinearModel, tolerance: float, improve: bool) -> Iterator[Iterate]:
        """The method's iterates, with a plan made from one where none is known or time runs out."""
        plan_at, infeasibility, check_at = np.inf, np.inf, CHECKS[0] * (model is self.program.model)
        for iterate in self.whole.iterates(model):
            last_call = not self._late and self.run.deadline.has_used(LAST_CALL)
            is_wanted = self.run.plan is None or (improve and iterate.gap > ROUGH_GAP)
            is_due = last_call or (is_wanted and iterate.gap <= plan_at)
            # Operating a long chain from so far off takes as long as waiting for a feasible iterate.
            waits = self._goes_on_alone and self._feasibility < iterate.infeasibility < infeasibility / 2
            infeasibility = iterate.infeasibility
            self._tick()
            if is_due and infeasibility <= ROUGHLY_FEASIBLE and not waits:
                self._late |= last_call
                self._early_plan(model, iterate, tolerance, polish=last_call)
                check_at = min(check_at, iterate.gap / CHECKS[1] if iterate.gap <= check_at else np.inf)
                plan_at = iterate.gap / (RETRY if self.run.plan or iterate.gap <= 1 else 2)
            elif 2 * FIRST_BOUND * tolerance < iterate.gap <= check_at and infeasibility <= ROUGHLY_FEASIBLE:
                self._bound(model, iterate, tolerance)
                check_at = iterate.gap / CHECKS[1]
            yield iterate
        if self.whole.farkas is not None and self.run.plan is None:
            self.run.farkas = self.whole.farkas
            self.run.prove(np.inf, certified=True)

    def _early_plan(self, model: LinearModel, iterate: Iterate, tolerance: float, polish: bool) -> None:
        """For a search that is stopped. The iterate's own operation is wasteful, but needs no solve."""
        # A plan that is hardly better than the run's is not worth its projection and its verification.
        is_news = iterate.objective + NEWS * abs(iterate.objective) < self.run.objective
        if is_news and not polish and (found := self._own_plan(model, iterate)) is not None:
            offer_plan(self.program, self.run, *found)
            self._log("evaluate")
        self._bound(model, iterate, tolerance)
        is_far = self._goes_on_alone and iterate.gap > 1  # a later iterate's own plan comes as soon
        if polish or (self.run.plan is None and not is_far):
            self._operate(model, iterate, drops_slivers=False, is_early=True)

    def _own_plan(self, model: LinearModel, iterate: Iterate) -> tuple[Floats, dict[int, Floats]] | None:
        projected = self.whole.projected(iterate)
        values = self._nearest(model, self.whole.values(projected), DOWN_WEIGHT)
        operation = None if values is None else self.whole.operation(projected, values)
        return None if values is None or operation is None else (values, operation)

    def _bound(self, model: LinearModel, iterate: Iterate, tolerance: float) -> float:
        """What an iterate's cuts, and the earlier ones, prove of the strategic columns within `model`."""
        uncut, added = self._uncut, self._uncut.added
        self.whole.add_cuts(iterate, uncut)
        within = uncut.within(model)
        try:
            bound = uncut.solve(
                within.lower, within.upper, tolerance * abs(iterate.objective) / 10, ROUNDS[1]
            ).bound
        except SolverError:  # early duals can be wild, and later ones will do
            return -np.inf
        # Clipped duals can promise one asset more than it costs, and the master then builds all that it may.
        self.whole.method.is_bold &= iterate.objective - bound <= LAGGING * iterate.error
        if model is self.program.model:
            self.run.prove(bound, certified=True)
        self._log("relax", uncut.added - added)
        return bound

    def _nearest(self, model: LinearModel, values: Floats, down_weight: float = 1.0) -> Floats | None:
        return nearest(self.program, model, values, self.run.deadline, down_weight)

    def _without_slivers(self, model: LinearModel, iterate: Iterate) -> Floats | None:
        """An iterate's strategic values, less the largest slivers that its operation can spare."""
        own, is_decision = self.whole.values(iterate), self.program.column_role == Role.DECISION
        prices = np.abs(model.cost) * is_decision
        if (whole := self._nearest(model, own) if model.integer.any() else own) is None:
            return None
        for size in SLIVERS:
            values = self._nearest(self.whole.without_slivers(iterate, model, size), own)
            if values is not None and prices @ np.abs(values - whole) <= SPARE * iterate.error:
                return values
        return None

    def _operate(
        self, model: LinearModel, iterate: Iterate, drops_slivers: bool = True, is_early: bool = False
    ) -> Trial | None:
        """Offer a plan with about an iterate's capacities, operated at least cost."""
        program, own = self.program, self.whole.values(iterate)
        values = self._without_slivers(model, iterate) if drops_slivers else None
        if values is None and (values := self._nearest(model, own, DOWN_WEIGHT if is_early else 1.0)) is None:
            return None
        if self._goes_on_alone:
            weight = sum(program.model.cost[own.outputs[0]] for own in program.operations.values())
            size = min(abs(iterate.objective), abs(self.run.objective)) / (abs(weight) or 1.0)
            error = size * (EARLY_ERROR if is_early else BEST)
            operation, is_best = self.whole.best_operation(iterate, values, error, self._uncut)
            if operation is not None:
                offer_plan(program, self.run, values, operation, is_best=is_best and not is_early)
                self._log("evaluate")
                return None
            if not np.array_equal(values, own) and drops_slivers:
                return self._operate(model, iterate, drops_slivers=False)
        return self._operate_pieces(model, iterate, values)

    def _operate_pieces(self, model: LinearModel, iterate: Iterate, values: Floats) -> Trial | None:
        """By the simplex method, at these strategic values and the iterate's linking variables."""
        region, width = self._region(), self.program.model.width
        point = self.whole.point(self.whole.projected(iterate) if self._is_linked else iterate, region.master)
        moved = self.whole.values(iterate) != values
        point[:width][moved] = values[moved]
        if (found := nearest_in(region.master, region.master.within(model), point)) is None:
            return None
        trial = region.evaluate(found, np.inf)
        region.log("evaluate")
        return trial
