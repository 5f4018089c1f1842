"""Mend and improve a plan by the master MIP, held near it: an asymmetric local branching.

    the master, and   the sum over integer decisions of max(0, centre - value) <= radius

Cuts are too low far from where they were made, so the master alone builds too little, in another way each
time. Here it may add what it likes, but give up only a few units. With a radius of 0 it adds until the risk
limits hold and shortages end. A few clusters sift the neighbours, and the rest are operated in all scenarios.
The row is a restriction, so this proves nothing. After Fischetti and Lodi (2003).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.engine.mip import solve_mip
from matheur.engine.options import BRANCHING_OPTIONS
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role


class LocalBranching(Heuristic):
    name = "local-branching"

    def applies(self) -> bool:
        """To a poor or infeasible candidate, where cuts can tell what another would cost."""
        search = self.search
        return (
            search.settings.fix
            and search.is_far
            and (search.run.plan or search.evaluation) is not None
            and not (search.master.uncut or search.master_mip.explicit)
            and not search.structure.has_integer_operation
            and bool(search.program.model.integer.any())
        )

    def apply(self) -> None:
        search, run, tuning = self.search, self.search.run, self.search.tuning
        first, scheduler = run.plan or search.evaluation, search.scheduler
        assert first is not None
        centre, radius, best, record = first.values, 0, run.objective, run.objective
        misses, limit = 0, (1 + tuning.neighbour_patience) * scheduler.own_work
        while misses < tuning.neighbours and scheduler.own_work <= limit and search.is_far and not run.done:
            if run.plan and run.objective < best:  # another strategy has found it meanwhile
                centre, best = run.plan.values, run.objective
            objective, cutoff = run.objective, best - search.fine_tolerance * search.l_shaped.size
            if (values := self._best_neighbour(centre, radius, cutoff)) is not None:
                if (value := self._on_clusters(values, cutoff)) < cutoff or best == np.inf:
                    centre, best = values, value
            elif best == run.objective:
                if radius >= self._units(centre).sum():
                    return
                radius = 2 * radius + 1
            misses += 1
            is_last = misses == tuning.neighbours or scheduler.own_work > limit
            # Clusters may be trusted to ask for more, but they flatter a plan that gives something up.
            if best < run.objective and (radius or values is None or is_last):
                search.try_integers(search.program.model.with_integers(centre))
                centre, best = centre if run.plan is None else run.plan.values, run.objective
            if best < record or run.objective < objective:
                record, misses = min(record, best), 0
                limit = (1 + tuning.neighbour_patience) * scheduler.own_work
            if run.plan:  # until then, this is the shortest way to one
                scheduler.give_way()

    def _units(self, values: Floats) -> Floats:
        """In each integer decision, those that could be given up."""
        model, roles = self.search.program.model, self.search.program.column_role
        counts = model.integer & (roles == Role.DECISION) & np.isfinite(model.lower)
        return np.where(counts, np.round(values) - model.lower, 0.0)

    def _on_clusters(self, values: Floats, cutoff: float) -> float:
        """An estimate of what a plan with these integers costs. The cuts that it takes stay in the master."""
        search, l_shaped = self.search, self.search.l_shaped
        with l_shaped.coarsened(search.tuning.neighbour_clusters):
            l_shaped.generate_cuts(values, nudge=True)
            answer = l_shaped.converge(search.tolerance, search.program.model.with_integers(values), cutoff)
        search.master.pin(values)
        return answer.objective

    def _best_neighbour(self, centre: Floats, radius: int, cutoff: float) -> Floats | None:
        search, run, master = self.search, self.search.run, self.search.master
        master.support(centre)
        model = master.model()
        built = np.flatnonzero(self._units(centre) > 0)
        near = _within(model, built, np.round(centre[built]), radius)
        start = np.append(centre, np.zeros(len(built))).clip(near.lower, near.upper)
        options = {
            **BRANCHING_OPTIONS,
            "mip_max_nodes": search.tuning.neighbour_branches,
            "mip_rel_gap": search.tolerance,
            "random_seed": run.seed,
        }
        try:
            answer = solve_mip(near, run.deadline, options, start=start, goal=cutoff)
        except SolverError:  # the search can do without this neighbour
            return None
        run.deadline.check()
        if answer.values is None or answer.objective >= cutoff:
            return None
        return answer.values[: model.width]


def _within(model: LinearModel, columns: Ints, centre: Floats, radius: int) -> LinearModel:
    """The model with a column for what each of these falls short of the centre, and a cap on their sum."""
    count, rows = len(columns), model.rows
    chosen, zeros = sparse.eye_array(model.width, format="csr")[columns], np.zeros(count)
    matrix = [[rows.matrix, None], [chosen, sparse.eye_array(count)], [None, -np.ones((1, count))]]
    sides = np.concatenate([rows.lower, centre, [-radius]]), np.append(rows.upper, np.full(count + 1, np.inf))
    return replace(
        model,
        cost=np.append(model.cost, zeros),
        lower=np.append(model.lower, zeros),
        upper=np.append(model.upper, zeros + radius),
        integer=np.append(model.integer, zeros > 0),
        rows=Rows(sparse.block_array(matrix, format="csr"), *sides),
    )
