"""Make a plan from an interior-point iterate, with its own operation or with a better one."""

from collections.abc import Callable

import numpy as np

from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.oracle import Trial, log_unclustered, offer_plan
from matheur.benders.pieces.rounding import nearest, nearest_in
from matheur.benders.pieces.trust_region import TrustRegion
from matheur.benders.pieces.whole_lp import WholeLP
from matheur.interior_point.solver import Iterate
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel
from matheur.program.program import Role
from matheur.runtime.deadline import Deadline
from matheur.runtime.run import Run

DOWN_WEIGHT = 50.0  # on rounding down, where the rest of the point cannot make up for it
SLIVERS = (1e-2, 2e-3, 5e-4, 1e-4, 1e-5)  # of a typical value: the sizes up to which they are dropped
SPARE = 0.15  # of an iterate's error: the worth of capacity that can go before load is lost
BEST = 5e-7  # of the objective: an operation that is proved so near to its least cost is the best
EARLY_ERROR = 5e-3  # and so near is enough for an early plan


def own_plan(
    whole: WholeLP, model: LinearModel, iterate: Iterate, deadline: Deadline
) -> tuple[Floats, dict[int, Floats]] | None:
    """An iterate's strategic values and its own operation, which is wasteful, but needs no solve."""
    projected = whole.method.projected(iterate)
    values = nearest(whole.program, model, whole.values(projected), deadline, DOWN_WEIGHT)
    operation = None if values is None else whole.operation(projected, values)
    return None if values is None or operation is None else (values, operation)


class IteratePlans:
    """Operates the capacities of iterates at least cost, and offers the plans to a run.

    Parameters
    ----------
    whole : WholeLP
    run : Run
    uncut : PieceMaster
        Takes the cuts that prove an operation the best.
    region : callable
        Gives the search over pieces. Cutting a long chain takes a while, and is often not needed.
    is_cut : bool
        Whether that cuts the chains.

    Attributes
    ----------
    is_linked : bool
        Whether the pieces depend on more than capacities.
    goes_on_alone : bool
        Whether each LP is operated by the interior-point method, and not in pieces by the simplex method.
    """

    def __init__(
        self, whole: WholeLP, run: Run, uncut: PieceMaster, region: Callable[[], TrustRegion], is_cut: bool
    ) -> None:
        self._whole, self._run, self._uncut, self._region = whole, run, uncut, region
        self._program = program = whole.program
        has_targets = any(program.block_of(node).targets for node in program.operations)
        self.is_linked, self.goes_on_alone = is_cut or has_targets, is_cut and not has_targets
        self._outcomes: dict[tuple[int, bytes, bool], bool] = {}

    def operate(
        self, model: LinearModel, iterate: Iterate, drops_slivers: bool = True, is_early: bool = False
    ) -> Trial | None:
        """Offer a plan with about an iterate's capacities. Returns the trial, if pieces were operated."""
        if drops_slivers and (values := self._without_slivers(model, iterate)) is not None:
            if not self.goes_on_alone:
                return self.operate_pieces(model, iterate, values)
            if self._operate_alone(iterate, values, is_early):
                return None
        values = self._nearest(model, self._whole.values(iterate), DOWN_WEIGHT if is_early else 1.0)
        if values is None or (self.goes_on_alone and self._operate_alone(iterate, values, is_early)):
            return None
        return self.operate_pieces(model, iterate, values)

    def _nearest(self, model: LinearModel, values: Floats, down_weight: float = 1.0) -> Floats | None:
        return nearest(self._program, model, values, self._run.deadline, down_weight)

    def _without_slivers(self, model: LinearModel, iterate: Iterate) -> Floats | None:
        """An iterate's strategic values, less the largest slivers that its operation can spare."""
        own, is_decision = self._whole.values(iterate), self._program.column_role == Role.DECISION
        prices = np.abs(model.cost) * is_decision
        if (whole := self._nearest(model, own) if model.integer.any() else own) is None:
            return None
        for size in SLIVERS:
            values = self._nearest(self._whole.without_slivers(iterate, model, size), own)
            if values is not None and prices @ np.abs(values - whole) <= SPARE * iterate.error:
                return values
        return None

    def _operate_alone(self, iterate: Iterate, values: Floats, is_early: bool) -> bool:
        """Returns whether each LP has found an operation."""
        if (key := (iterate.number, values.tobytes(), is_early)) in self._outcomes:
            return self._outcomes[key]
        program, run = self._program, self._run
        weight = sum(program.model.cost[own.outputs[0]] for own in program.operations.values())
        size = min(abs(iterate.objective), abs(run.objective)) / (abs(weight) or 1.0)
        error = size * (EARLY_ERROR if is_early else BEST)
        operation, is_best = self._whole.best_operation(iterate, values, error, self._uncut)
        if operation is not None:
            offer_plan(program, run, values, operation, is_best=is_best and not is_early)
            log_unclustered(program, run, "evaluate")
        return self._outcomes.setdefault(key, operation is not None)

    def operate_pieces(self, model: LinearModel, iterate: Iterate, values: Floats) -> Trial | None:
        """By the simplex method, at these strategic values and the iterate's linking variables."""
        region, whole = self._region(), self._whole
        point = whole.point(whole.method.projected(iterate) if self.is_linked else iterate, region.master)
        moved = whole.values(iterate) != values
        point[: len(values)][moved] = values[moved]
        if (found := nearest_in(region.master, region.master.within(model), point)) is None:
            return None
        trial = region.evaluate(found, np.inf)
        region.log("evaluate")
        return trial
