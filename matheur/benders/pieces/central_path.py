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
from matheur.benders.pieces.iterate_plans import IteratePlans, own_plan
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import Trial, log_unclustered, offer_plan
from matheur.benders.pieces.rounding import nearest
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.trust_region import ROUNDS, Steps, TrustRegion
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.errors import SolverError
from matheur.interior_point.solver import Iterate
from matheur.program.chains import Chain
from matheur.program.interpolation import interpolation
from matheur.program.linear import LinearModel
from matheur.program.pieces import uncut_block
from matheur.program.program import Program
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
# Times an iterate's error: a bound so far below its objective needs feasible duals, or an end to clipping.
LAGGING, SPOILT = 1.1, 2.0
CHECKS = (0.4, 3.0)  # the gap at which the second bound on the way is tried, and its fall between later ones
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
    is_cut : bool
        See `IteratePlans` for both.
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
        self._is_cut, self._feasibility, self._unlogged = is_cut, settings.feasibility, 0.0
        self._late = self._lags = False
        self._bounds: dict[int, float] = {}  # by iterate

    @cached_property
    def whole(self) -> WholeLP:
        return self._open.enter_context(self._whole_of(self.program))

    def _whole_of(self, program: Program) -> closing[WholeLP]:
        return closing(WholeLP(program, self._chains, self.run.workers, self.run.deadline, self._settings))

    @cached_property
    def _plans(self) -> IteratePlans:
        return IteratePlans(self.whole, self.run, self._uncut, self._region, self._is_cut)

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
        with self._whole_of(few) as corners:
            iterate = yield from self.rough(corners, EARLY_GAP)
            if iterate and (found := own_plan(corners, few.model, iterate, run.deadline)):
                offer_plan(program, run, found[0], means.operation(found[1]))
                self._log("evaluate")

    def _log(self, step: str, cuts: int = 0) -> None:
        self._unlogged = 0.0
        log_unclustered(self.program, self.run, step, cuts)

    def _tick(self, whole: WholeLP) -> None:
        self._unlogged += whole.iteration_work
        if self._unlogged >= LOG_EVERY:
            self._log("interior")

    def rough(self, whole: WholeLP, gap: float) -> Steps[Iterate | None]:
        """An LP's first iterate that is feasible and within this gap, by its own measure."""
        for iterate in whole.iterates(whole.program.model):
            if iterate.gap <= gap and iterate.infeasibility <= self._feasibility:
                return iterate
            self._tick(whole)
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
        return trial or self._plans.operate_pieces(model.relaxed(), last, self.whole.values(last))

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
            if (values := nearest(self.program, model, relaxed, self.run.deadline, down_weight)) is None:
                continue
            is_whole = np.abs(relaxed - values)[open_].max() <= NEARLY_WHOLE
            # Unlinked pieces can be operated at any capacities, sooner than a path with integers is followed.
            if is_whole or not self._plans.is_linked:
                trial = self._plans.operate(model.fixed(open_, values[open_]), last) or trial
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
        infeasibility, again_at = np.inf, max(CHECKS[0], bound_at)
        # Of unlinked pieces, only an iterate's strategic columns are used, and `nearest` mends these.
        is_lenient = operate and not unfixed and not self._plans.is_linked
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
                trial, is_lenient = self._plans.operate(model, iterate), False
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
                    trial = self._plans.operate(model, iterate)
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
            for drops_slivers in (True, False):  # a narrow gap may have no room for dropping them
                trial = trial if run.done else self._plans.operate(model, last, drops_slivers)
        return Found(last, trial)

    def _iterates(self, model: LinearModel, tolerance: float, improve: bool) -> Iterator[Iterate]:
        """The method's iterates, with a plan and a bound now and then, for a search that is stopped."""
        run, plan_at, infeasibility = self.run, np.inf, np.inf
        check_at = np.inf if model is self.program.model else 0.0
        for iterate in self.whole.iterates(model):
            self._tick(self.whole)
            # Operating a long chain from afar takes longer than waiting for an iterate that is feasible.
            waits = self._plans.goes_on_alone and iterate.infeasibility < LEVEL * infeasibility
            infeasibility = iterate.infeasibility
            if infeasibility <= (self._feasibility if waits else ROUGHLY_FEASIBLE):
                last_call = not self._late and run.deadline.has_used(LAST_CALL)
                is_wanted = run.plan is None or (improve and iterate.gap > ROUGH_GAP)
                is_due = last_call or (is_wanted and iterate.gap <= plan_at)
                self._late |= last_call
                if is_due and not last_call:
                    self._offer_own_plan(model, iterate)
                if last_call or 2 * FIRST_BOUND * tolerance < iterate.gap <= check_at:
                    self._bound(model, iterate, tolerance)
                    check_at = min(CHECKS[0], iterate.gap / CHECKS[1], check_at)
                waits |= self._plans.goes_on_alone and iterate.gap > 1
                if last_call or (is_due and run.plan is None and not waits):
                    self._plans.operate(model, iterate, drops_slivers=False, is_early=True)
                if is_due:
                    plan_at = iterate.gap / (RETRY if run.plan or not (waits or iterate.gap > 1) else 2)
            yield iterate
        if self.whole.farkas is not None and run.plan is None:
            run.farkas = self.whole.farkas
            run.prove(np.inf, certified=True)

    def _offer_own_plan(self, model: LinearModel, iterate: Iterate) -> None:
        # A plan that is hardly better than the run's is not worth its projection and its verification.
        is_news = iterate.objective + NEWS * abs(iterate.objective) < self.run.objective
        if is_news and (found := own_plan(self.whole, model, iterate, self.run.deadline)) is not None:
            offer_plan(self.program, self.run, *found)
            self._log("evaluate")

    def _bound(self, model: LinearModel, iterate: Iterate, tolerance: float) -> float:
        """What an iterate's cuts, and the earlier ones, prove of the strategic columns within `model`."""
        if iterate.number in self._bounds:
            return self._bounds[iterate.number]
        method, added = self.whole.method, self._uncut.added
        bound = -np.inf if self._lags else self._master_bound(model, iterate, tolerance)
        # Clipped duals can promise one asset more than it costs, and the master then builds all that it may.
        self._lags |= iterate.gap <= CHECKS[0] and iterate.objective - bound > LAGGING * iterate.error
        if self._lags:
            bound = self._master_bound(model, method.with_feasible_duals(iterate), tolerance)
            method.is_bold &= iterate.objective - bound <= SPOILT * iterate.error
        if model is self.program.model and bound > -np.inf:
            self.run.prove(bound, certified=True)
        self._log("relax", self._uncut.added - added)
        return self._bounds.setdefault(iterate.number, bound)

    def _master_bound(self, model: LinearModel, iterate: Iterate, tolerance: float) -> float:
        self.whole.add_cuts(iterate, self._uncut)
        within, error = self._uncut.within(model), tolerance * abs(iterate.objective) / 10
        try:
            return self._uncut.solve(within.lower, within.upper, error, ROUNDS[1]).bound
        except SolverError:  # early duals can be wild, and later ones will do
            return -np.inf
