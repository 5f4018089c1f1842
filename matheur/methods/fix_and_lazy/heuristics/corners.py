"""Build as little as the rows allow, or as much.

Such a plan is poor, but it needs no cuts. So it is tried wherever the search is slow to give another.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from matheur.benders.evaluation import Evaluation, evaluate
from matheur.benders.oracle import Oracle
from matheur.engine.effort import LOADING, lp_work
from matheur.engine.mip import solve_mip
from matheur.engine.options import SMALL_MIP_OPTIONS
from matheur.errors import SolverError
from matheur.methods.fix_and_lazy.tactic import Heuristic
from matheur.model.fields import Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Role

NO_TARGET = 1e9
OPTIONS = {**SMALL_MIP_OPTIONS, "mip_rel_gap": 0.1, "mip_max_nodes": 20}


class Corners(Heuristic):
    name = "corners"
    step = "late"

    def applies(self) -> bool:
        return self.search.settings.fix and bool(self.search.master.nodes)

    def expected_work(self) -> float:
        """Enough that one more evaluation on all scenarios is a small part of it."""
        structure, tuning = self.search.structure, self.search.tuning
        least, times = tuning.corner_after
        lps = {n: len(structure.nodes[n]) * block.scenarios for n, block in structure.blocks.items()}
        work = sum(  # the first LP of a block has no basis to start from
            count * LOADING + (1 + (count - 1) * tuning.warm_lp) * lp_work(structure.nonzeros[n])
            for n, count in lps.items()
        )
        return max(least, times * work)

    def apply(self) -> None:
        search, program, run = self.search, self.search.program, self.search.run
        # An oracle of its own: the search's may be in use, and cuts from here are of no help to it.
        oracle = Oracle(program.blocks, run.workers, multicut_bytes=0, settings=search.tuning.benders)
        options = replace(search.l_shaped.options, dives=True, explains=False)
        # Building nothing is quickest to operate, but rarely keeps a limit on risk.
        is_limited = any(block.targets for block in search.structure.blocks.values())
        for generous in (is_limited, not is_limited):
            plan = None
            with suppress(SolverError):  # the search can do without this plan
                if (values := self.corner(generous)) is not None:
                    found = evaluate(program, oracle, values, options)
                    if found.plan is None and generous and (values := self._within_limits(found)) is not None:
                        found = evaluate(program, oracle, values, options)
                    plan = found.plan
            if plan is not None and run.offer(plan):
                search.corner, run.provisional = run.plan, True
                run.log("evaluate")
            if run.plan is not None:
                return

    def corner(self, generous: bool) -> Floats | None:
        """Its decisions, with the stock that the LP hands on, if it is solved, and no other open target."""
        program, model = self.search.program, self.search.program.model
        is_decision = program.column_role == Role.DECISION
        cost = np.where(is_decision, model.cost, 0.0)
        if generous:
            linked = np.isin(np.arange(model.width), np.concatenate([*self.search.structure.linked.values()]))
            grows = is_decision & linked & (model.upper > 0) & (model.upper < NO_TARGET)
            cost = np.divide(-1, model.upper, out=np.zeros(model.width), where=grows)
        values = solve_mip(replace(model, cost=cost, offset=0.0), self.search.run.deadline, OPTIONS).values
        if values is None:
            return None
        stocks = np.zeros(model.width) if self.search.relaxed is None else self.search.relaxed
        for node, operation in program.operations.items():
            targets = operation.outputs[1:]
            values[targets] = np.where(program.block_of(node).exact_target, stocks[targets], NO_TARGET)
        return model.cleaned(values)

    def _within_limits(self, found: Evaluation) -> Floats | None:
        """Its values with targets that keep the rows: the largest common share of the outputs reached."""
        program, model, reached = self.search.program, self.search.program.model, found.values
        is_target = np.zeros(model.width, dtype=bool)
        for node, operation in program.operations.items():
            is_target[operation.outputs[1:]] = ~program.block_of(node).exact_target
        targets = np.flatnonzero(is_target & (model.lower < model.upper) & (reached > 0))
        if not len(targets) or (reached[targets] >= NO_TARGET).any():  # some node could not be operated
            return None
        held = model.integer & (program.column_role == Role.DECISION)
        own, share = model.fixed(held, reached[held]), np.eye(1, model.width + 1, model.width)[0]
        floors = sparse.hstack(
            [sparse.eye_array(model.width, format="csr")[targets], -reached[targets, None]]
        )
        rows = Rows.stack([model.rows, Rows.at_least(floors, np.zeros(len(targets)))], model.width + 1)
        bounds = np.append(own.lower, 0.0), np.append(own.upper, 1.0)
        wide = LinearModel(-share, *bounds, np.append(model.integer, False), rows)
        values = solve_mip(wide, self.search.run.deadline, OPTIONS).values
        return None if values is None else np.where(is_target, values[:-1], reached)
