"""Adaptive large-neighbourhood search: take part of the plan back, and redo it.

A trial searches its neighbourhood on a few clusters, by a dive or local branching. What
they put below the best plan is operated in all scenarios. Each kind of trial gets work in proportion to its
recent gains. Every trial is a restriction, so this proves nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from matheur.benders.diving import Order, dive
from matheur.benders.local_branching import branch_locally
from matheur.engine.highs import Answer
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.heuristics.corners import Corners
from matheur.methods.fix_and_lazy.heuristics.neighbourhoods import Neighbourhood, Neighbourhoods
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel
from matheur.program.program import Role
from matheur.runtime.run import WITHDRAWN

if TYPE_CHECKING:
    from matheur.methods.fix_and_lazy.search import Search

# A dive that only rounds up suits capacities that must suffice, and one that rounds both ways fixed charges.
Way = Literal["up", "nearest", "branch"]


@dataclass
class _Kind:
    """A kind of trial, and what it has done."""

    neighbourhood: Neighbourhood
    way: Way
    size: float  # the share of the plan that it takes back
    trials: int = 0
    gain: float = 0.0  # as a share of the objective; older trials count less
    claim: float = 0.0  # the sum of each trial's work over the gain at that time: the least goes next


class NeighbourhoodSearch(Heuristic):
    name = "neighbourhood-search"
    rests = False  # the scheduler limits what it spends in vain

    def __init__(self, search: "Search") -> None:
        super().__init__(search)
        self._random = np.random.default_rng(search.run.seed)
        self._clusters = search.tuning.neighbour_clusters[0]

    @cached_property
    def _draw(self) -> Neighbourhoods:
        return Neighbourhoods(self.search.program, self._random)

    @cached_property
    def _kinds(self) -> list[_Kind]:
        draw, (dived, branched) = self._draw, self.search.tuning.first_sizes
        of_trees = [draw.subtree, draw.stage] if len(self.search.program.parent) > 1 else []
        ways: list[tuple[Way, float, list[Neighbourhood]]] = [
            ("up", dived, [draw.everything]),
            ("nearest", dived, [draw.everything, draw.elements, *of_trees]),
            ("up", dived, [draw.elements, draw.without_a_unit, *of_trees]),
            ("branch", branched, [draw.everything, draw.elements, *of_trees[:1]]),
        ]
        return [_Kind(own, way, size) for way, size, neighbourhoods in ways for own in neighbourhoods]

    @cached_property
    def _generous(self) -> LinearModel:
        """With all built that may be, only targets and risk are open, and there is room to correct them."""
        corner = Corners(self.search).corner(generous=True)
        return self.search.program.model if corner is None else self._draw.at_least(corner)

    @cached_property
    def _corner_turn(self) -> int:
        """Of each two trials without a plan. It is the first where the corners have been tried in vain."""
        return int(self.search.scheduler.work < Corners(self.search).expected_work())

    def applies(self) -> bool:
        search = self.search
        return (
            search.settings.fix
            and search.is_poor
            and search.relaxed is not None
            and not (search.master.uncut or search.master_mip.explicit)
            and bool(search.program.model.integer.any())
        )

    def apply(self) -> None:
        """Dive until there is a plan to search from. From there on it competes with the strategies."""
        search, scheduler = self.search, self.search.scheduler
        limit = (1 + search.tuning.trial_share) * scheduler.own_work
        for _ in range(search.tuning.neighbours):
            if search.incumbent or search.run.done or scheduler.own_work > limit or not self.applies():
                break
            self._gain_of(self._kinds[0])
        scheduler.admit(self, search.tuning.neighbour_trials)

    def steps(self) -> Iterator[None]:
        search, misses = self.search, 0
        while misses < search.tuning.neighbours and self.applies() and not search.run.done:
            kind = min(self._kinds, key=lambda own: own.claim) if search.incumbent else self._kinds[0]
            misses = 0 if self._gain_of(kind) > search.fine_tolerance else misses + 1
            yield

    def _gain_of(self, kind: _Kind) -> float:
        """Make a trial, and book its work and its gain."""
        search, run, tuning = self.search, self.search.run, self.search.tuning
        objective, before = run.objective, search.scheduler.own_work
        try:
            self._try(kind)
        except SolverError as fault:  # the search can do without this trial
            if str(fault).endswith(WITHDRAWN):
                raise
        work = search.scheduler.own_work - before + tuning.least_step
        gain = min(tuning.far, (objective - run.objective) / search.l_shaped.size) if run.plan else 0.0
        if kind is self._kinds[0] and not kind.trials and len(search.program.parent) > 1:
            # The other dive of a whole tree is dearer still, so it waits until smaller trials stop gaining.
            for other in self._kinds:
                if (other.way, other.neighbourhood) == ("nearest", kind.neighbourhood):
                    other.claim = tuning.neighbour_wait * work / tuning.neighbour_prior
        kind.gain, kind.trials = tuning.neighbour_memory * kind.gain + gain, kind.trials + 1
        kind.claim += work / (kind.gain + tuning.neighbour_prior)
        return gain

    def _try(self, kind: _Kind) -> None:
        search = self.search
        l_shaped, tuning, plan = search.l_shaped, search.tuning, search.incumbent
        model, cutoff = search.program.model, np.inf
        tolerance = max(search.fine_tolerance, tuning.neighbour_error * search.open_gap)
        if plan is not None:
            model = kind.neighbourhood(plan.values, kind.size)
            # Cuts do not see what integer operation adds, to this plan or to the next.
            cutoff = (
                min(plan.objective, l_shaped.estimate(plan.values)) - search.fine_tolerance * l_shaped.size
            )
        elif search.run.plan is None and kind.trials % 2 == self._corner_turn:
            model = self._generous
        with l_shaped.coarsened(self._clusters):
            if plan is None or kind.way != "branch":
                answer = self._dive(model, tolerance, cutoff, kind.way, is_plain=not kind.trials)
            else:
                radius = self._draw.units(plan.values, kind.size)
                answer = branch_locally(l_shaped, model, plan.values, radius, tolerance, cutoff)
        if answer.values is None:
            growth = tuning.size_growth if answer.verdict == "infeasible" else 1 / tuning.size_growth
            kind.size = min(1.0, max(tuning.least_size, kind.size * growth))
        elif not self._holds(answer.values, answer.objective, tolerance):
            # The clusters were too hopeful, so later trials get more. The new cuts tell what to add.
            self._clusters = tuning.neighbour_clusters[1]
            with l_shaped.coarsened(self._clusters):
                answer = self._dive(
                    self._draw.at_least(answer.values), tolerance, cutoff, "up", is_plain=True
                )
            if answer.values is not None:
                self._holds(answer.values, answer.objective, tolerance)

    def _holds(self, values: Floats, promised: float, tolerance: float) -> bool:
        """Evaluate a candidate. Returns whether the best plan is now as good as the clusters said of it."""
        search = self.search
        search.try_integers(search.program.model.with_integers(values), tolerance)
        return search.run.done or search.run.objective <= promised + tolerance * search.l_shaped.size

    def _dive(
        self, model: LinearModel, tolerance: float, cutoff: float, way: Way, *, is_plain: bool
    ) -> Answer:
        """In another order each time, so that one neighbourhood gives many plans."""
        program, random = self.search.program, self._random
        ranks = program.depth[program.column_node] * random.integers(2)  # stage by stage, or all at once
        ranks[program.column_role == Role.RISK] = len(program.parent)  # they follow from the decisions
        noise = 0.0 if is_plain else random.random() * self.search.tuning.dive_noise
        down_below = random.uniform(*self.search.tuning.down_below) if way == "nearest" else 0.0
        order = Order(ranks, noise * random.random(len(ranks)), down_below)
        return dive(self.search.l_shaped, model, order, tolerance, cutoff)
