"""Follow the interior-point method, and turn its iterates into bounds and plans when they have earned it."""

import numpy as np

from matheur.benders.pieces.box_step import BoxStep
from matheur.benders.pieces.oracle import Trial
from matheur.benders.pieces.rounding import nearest
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.engine.interior_point import Iterate
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel

ROUGHLY_FEASIBLE = (
    1e-3  # of a typical value. Early iterates are so far inside their limits that this will do.
)
NEARLY_FEASIBLE = 1e-5
FIRST_BOUND = 1.6  # times the tolerance: the gap of the first iterate whose cuts may be good enough
POLISH = 1.15  # by so much an iterate's gap may pass the tolerance, since its pieces' optima cost less
EXHAUSTED = 0.02  # of the tolerance: an iterate's gap at which the method has nothing more to give
CAUTION = 50.0  # against rounding down, where the rest of the point cannot make up for it
NEARLY_WHOLE = 0.05
LAST_CALL = 0.7  # of a time limit: the iterate is operated however far it is from the optimum


class CentralPath:
    """Leads a search whose whole LP fits in memory."""

    def __init__(self, whole: WholeLP, steps: BoxStep) -> None:
        self.whole, self.steps, self.master, self.run = whole, steps, steps.master, steps.run
        self._late = False

    def rough_point(self, gap: float) -> Floats | None:
        iterates = self.whole.iterates(self.master.base)
        found = next((i for i in iterates if i.gap <= gap and i.infeasibility <= NEARLY_FEASIBLE), None)
        return None if found is None else self.whole.point(found)

    def solve(self, model: LinearModel, tolerance: float) -> Trial | None:
        """Operate a point near the optimum of the master's `model`, with open integers rounded.

        Returns None if the method fails, as it does where there is no optimum.
        """
        open_ = model.integer & (model.lower < model.upper)
        if not open_.any():
            return self._follow(model, tolerance, operate=True)[1]
        relaxed, trial = self._follow(model, tolerance / 2, operate=False)
        if relaxed is None or self.run.done:
            return trial
        if np.abs(relaxed - np.round(relaxed))[open_].max() <= NEARLY_WHOLE:
            trial = self._operate(model, relaxed)
        if not self.run.done and (point := nearest(self.master, model, relaxed)) is not None:
            trial = self._follow(model.fixed(open_, point[open_]), tolerance / 2, operate=True)[1] or trial
        return trial or (None if self.run.done else self._operate(model.relaxed(), relaxed))

    def _follow(
        self, model: LinearModel, tolerance: float, operate: bool
    ) -> tuple[Floats | None, Trial | None]:
        """A point within `tolerance` of the LP's optimum, or as near as it gets; and the last trial."""
        run, unfixed, trial, last = self.run, model is self.master.base, None, None
        plan_at, bound_at = ROUGHLY_FEASIBLE, FIRST_BOUND * tolerance
        for iterate in self.whole.iterates(model):
            last_call = not self._late and run.deadline.has_used(LAST_CALL)
            if iterate.infeasibility <= plan_at and (run.plan is None or last_call):
                self._late |= last_call
                self._operate(model, self._cut(model, iterate, tolerance)[0], CAUTION)
                plan_at = iterate.infeasibility / 100 if run.plan is None else ROUGHLY_FEASIBLE
            if run.done:
                return None, None
            if iterate.infeasibility > NEARLY_FEASIBLE:
                continue
            last, size = iterate, max(abs(iterate.objective), 1e-9)
            proves = operate and not unfixed and iterate.objective - run.bound <= run.gap * size
            if iterate.gap > bound_at and not proves:
                continue
            point, bound = self._cut(model, iterate, tolerance)
            gap, exhausted = (iterate.objective - bound) / size, iterate.gap <= EXHAUSTED * tolerance
            if not operate and (gap <= tolerance or exhausted):
                return point, None
            if operate and not run.done and (gap <= POLISH * tolerance or exhausted or proves):
                trial, last = self._operate(model, point), None
                if exhausted or (
                    trial and trial.is_met and trial.merit - bound <= tolerance * abs(trial.merit)
                ):
                    break
            if run.done or (not unfixed and bound >= run.objective):
                return point, trial or Trial(point, np.inf)
            bound_at = iterate.gap * np.clip(tolerance / max(gap, 1e-300), 0.3, 0.8)
        if last is None or last.gap > 1:
            return None, trial
        point = self._cut(model, last, tolerance)[0]
        return point, self._operate(model, point) if operate and not run.done else trial

    def _cut(self, model: LinearModel, iterate: Iterate, tolerance: float) -> tuple[Floats, float]:
        """An iterate's point, and the master's bound within `model` once it has the iterate's cuts."""
        point = self.whole.point(iterate)
        self.whole.add_cuts(iterate, point)
        self.master.prune()
        self.master.support(point)
        bound = self.steps.bound(model, tolerance * abs(iterate.objective) / 10).bound
        self.steps.log("relax")
        return point, bound

    def _operate(self, model: LinearModel, point: Floats, caution: float = 1.0) -> Trial | None:
        if (found := nearest(self.master, model, point, caution)) is None:
            return None
        trial = self.steps.evaluate(found, np.inf)
        self.steps.log("evaluate")
        return trial
