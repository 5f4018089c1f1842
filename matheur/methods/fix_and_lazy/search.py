"""The loop of fix-and-lazy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matheur.engine.evaluation import evaluate
from matheur.engine.highs import Answer, Options, Watch
from matheur.engine.lifting import lift_for, solve_lifted
from matheur.engine.mip import polished, solve_mip
from matheur.engine.oracle import Oracle, misses
from matheur.engine.run import Plan, Run
from matheur.methods.fix_and_lazy.bounding import Bounding
from matheur.methods.fix_and_lazy.clusters import first_clusters
from matheur.methods.fix_and_lazy.fixing import Depth, fix_by_stage
from matheur.methods.fix_and_lazy.listing import search_by_listing
from matheur.methods.fix_and_lazy.reduction import Reduction, Unbounded
from matheur.methods.full import options_for
from matheur.model.fields import Floats
from matheur.program.assemble import Assembly
from matheur.program.linear import LinearModel, Rows
from matheur.program.parts import Parts
from matheur.program.program import Program, Role

REPAIRS = 4  # evaluations of one set of integers, while its continuous part proves infeasible or poor
FIXING_CLUSTERS = 64  # of a node, at first: fixing asks at many points, and needs only their order
MASTER_SOLVES = 3  # in one round
PATIENCE = 3  # rounds without progress before scenarios become explicit


@dataclass(frozen=True)
class Tactics:
    """See `FixAndLazy`."""

    clusters: int = 4
    clusterer: Any = "kmeans"
    fix: bool = True
    deaggregate: bool = True


class Search:
    """One run of fix-and-lazy. Searches of programs with the same blocks can share an `oracle`."""

    def __init__(
        self, program: Program, run: Run, tactics: Tactics | None = None, oracle: Oracle | None = None
    ) -> None:
        self.tactics = tactics = tactics or Tactics()
        self.program, self.run = program, run
        oracle = oracle or Oracle(program.blocks, run.workers)
        used = program.by_block(program.operations)
        for number in used.keys() - oracle.labels.keys():
            oracle.labels[number] = first_clusters(
                program.blocks[number], tactics.clusters, tactics.clusterer, run.seed
            )
        self.reduction = Reduction(program, run, oracle)
        self.reduction.restore(run.state)
        self.master = self.reduction.master
        self.bounding = Bounding(self.master)
        self._precision = 1.0  # shrinks from round to round
        self._logged_cuts = 0

    @property
    def tolerance(self) -> float:
        """The relative error that one step may leave."""
        return max(1e-7, self._precision * min(self.run.gap, 0.05))

    def solve(self) -> None:
        with threadpool_limits(1):  # the workers have the cores
            try:
                self._rounds()
            except Unbounded:
                self.bounding.make_explicit(self.master.nodes)
            while self.bounding.is_exact and not self.run.done and self._solve_exactly():
                pass
        if not self.run.done and self.bounding.is_exact:
            self.run.reason = "the gap asked for is finer than the solver's tolerances"
        elif not self.run.done:
            self.run.reason = "cuts no longer raise the bound, and explicit scenarios do not fit in memory"

    def _rounds(self) -> None:
        """Relax, fix and bound, ever more thoroughly, until the gap is proved or cuts give no more."""
        run, idle, next_fixing = self.run, 0, 0 if self.tactics.fix else np.inf
        # Integer operation and independent parts are the marks of network design, whose LP is weak.
        weak = any(block.integer.any() or Parts.of(block).cuts > 1 for block in self.program.blocks[:1])
        for number in count():
            if self.tactics.fix and number == (0 if weak and run.start is None else 1):
                search_by_listing(self.program, run, self.reduction.labels)
            if run.done:
                return
            objective, bound = run.objective, run.bound
            self.relax()
            if number and self.reduction.values is not None:
                self.master.pin(self.reduction.values)
            if number == 0 and run.start is not None and not run.done:
                self.try_start(run.start)
            if number >= next_fixing and not run.done:
                self._fix(number)
                next_fixing = number + 1 if self._gained(objective, run.bound) else 2 * number + 1
            if run.done or (self.bounding.is_exact and self.master.nodes):
                return
            finished = (number > 0 or run.plan is None) and self._bound(number)
            idle = idle + 1 if finished and not self._gained(objective, bound) else 0
            stuck = idle >= PATIENCE and not run.done and not self.bounding.make_explicit(self.master.nodes)
            if stuck and (idle > 3 * PATIENCE or self.bounding.is_exact):
                return
            self._precision = max(0.02, 0.6 * self._precision)

    def _gained(self, objective: float, bound: float) -> bool:
        """Whether the run has come noticeably nearer its end since it had these."""
        run = self.run
        gain = (objective - run.objective if run.plan else 0) + (
            run.bound - bound if run.bound > bound else 0
        )
        return gain > 0.02 * min(run.objective - run.bound, self.reduction.size)

    def _log(self, step: str, fixings: int = 0) -> None:
        reduction, run, explicit = self.reduction, self.run, self.bounding.explicit
        run.state = reduction.state()
        run.clusters = {
            node: np.arange(len(labels)) if node in explicit else labels
            for node, operation in self.program.operations.items()
            for labels in [reduction.labels[operation.block]]
        }
        run.log(step, fixings=fixings, cuts=self.master.added - self._logged_cuts)
        self._logged_cuts = self.master.added

    def relax(self) -> None:
        """Bound by the LP, on clusters that are split until they hide little."""
        reduction, run = self.reduction, self.run
        hidden = 0.0 if reduction.is_exact or not self.tactics.deaggregate or run.history else np.inf
        for _ in range(12):
            # There is no use in solving on clusters much more exactly than they stand for the scenarios.
            answer = reduction.converge(max(self.tolerance / 8, min(0.01, hidden / 8)))
            self._log("relax")
            if answer.values is None or run.done or run.is_pressed:
                return
            if not self.tactics.deaggregate or (reduction.is_exact and hidden == 0):
                return
            rough, hidden = hidden > self.tolerance, 0.0
            if not reduction.is_exact:
                estimate, links, responses = reduction.probe(answer.values)
                hidden = estimate / reduction.size
                if hidden > self.tolerance / 2:
                    reduction.deaggregate(links, responses)
                    hidden *= 0.4 * (not reduction.is_exact)
                    continue
            if not rough:
                return

    def _fix(self, number: int) -> None:
        """Fix step variables stage by stage. In every other round, first those where plan and LP agree."""
        model, run, relaxed = self.program.model, self.run, self.reduction.values
        if relaxed is None or self.master.uncut:
            return
        if number % 2 and run.plan is not None:
            agreed = model.integer & (np.abs(run.plan.values - relaxed) < 0.01)
            model = model.fixed(agreed, run.plan.values[agreed])
        growth = 2 ** min(number, 8)
        depth = Depth(7 * growth, 30 * growth, 200 * growth, self.tolerance / 8)
        with self.reduction.coarsened(FIXING_CLUSTERS * growth):
            fixed = fix_by_stage(self.reduction, model, depth)
        self._log("fix", 0 if fixed is None else int(model.integer.sum()))
        if fixed is not None:
            self._try(fixed)

    def try_start(self, start: Floats) -> None:
        """Evaluate the user's plan, or if it no longer fits, the best with its integers."""
        model, known = self.program.model, ~np.isnan(start)
        for columns in (known, known & model.integer):
            given = model.fixed(columns, model.cleaned(start)[columns])
            fixed = fix_by_stage(self.reduction, given, Depth(7, 100, 200, self.tolerance))
            if fixed is not None and self._try(fixed):
                return

    def _try(self, fixed: LinearModel) -> bool:
        """Find the best continuous values for fixed integers, and evaluate them if the clusters like them."""
        reduction, run = self.reduction, self.run
        margins, found = np.zeros(fixed.width), False
        for _ in range(REPAIRS):
            cutoff = run.objective - self.tolerance / 20 * reduction.size
            answer = reduction.converge(self.tolerance / 8, fixed, cutoff)
            if answer.values is None or answer.objective >= cutoff or run.done:
                break
            values = self._with_margins(fixed, answer.values, margins) if margins.any() else answer.values
            feasible, reached = self._evaluate(fixed.cleaned(values))
            found |= feasible
            # Where the clusters were far too hopeful, the new cuts will move the continuous part.
            close = run.objective - answer.objective <= self.tolerance * reduction.size
            if (feasible and close) or self.bounding.explicit or run.done:
                break
            if feasible:
                continue
            # Optima sit exactly on their risk limits, where cuts that are a little low mislead.
            excess = np.where(self._limited_outputs(), reached - values, 0)
            margins = np.where(excess > 0, margins + 0.5 * excess + 1e-7 * np.abs(values), margins)
        return found

    def _limited_outputs(self) -> np.ndarray:
        limited = self.program.column_role == Role.OUTPUT
        for node, operation in self.program.operations.items():
            limited[operation.outputs[1:][self.program.block_of(node).exact_target]] = False
        return limited

    def _with_margins(self, fixed: LinearModel, values: Floats, margins: Floats) -> Floats:
        """The best values that would still be feasible if the outputs were higher by their margins."""
        master = self.master
        shift = np.where(master.is_cut, 0, master.rows.matrix @ margins)
        rows = Rows(master.rows.matrix, master.rows.lower - shift, master.rows.upper - shift)
        model = replace(fixed, rows=rows, lower=fixed.lower - margins, upper=fixed.upper - margins)
        safer = solve_mip(model.relaxed(), self.run.deadline).values
        return values if safer is None else safer + margins

    def _evaluate(self, values: Floats, known: Mapping[int, Floats] | None = None) -> tuple[bool, Floats]:
        """Step 4, and what follows from it. Returns whether the plan is feasible, and the outputs reached."""
        reduction, program, run = self.reduction, self.program, self.run
        evaluation = evaluate(program, reduction.oracle, values, reduction.effort, known)
        links, responses = evaluation.links, evaluation.responses
        if any(response.unbounded for response in responses.values()):
            raise Unbounded
        if evaluation.plan is not None:
            run.offer(evaluation.plan)
        elif missed := {n: links[n] for n in links if misses(program.block_of(n), responses[n], links[n])}:
            reduction.oracle.enforce_targets(program, missed, reduction.effort)
        if not run.done:
            hidden = self.master.separate(values).sum()
            allowance = 0.3 * self.tolerance * reduction.size
            self.bounding.close_integer_gaps(evaluation, allowance if evaluation.plan else allowance / 10)
            if not self.master.uncut:
                run.prove(reduction.solve_lp(rounds=8, tolerance=self.tolerance / 50).bound)
            if not run.done and self.tactics.deaggregate and hidden > allowance and not reduction.is_exact:
                reduction.deaggregate(links, responses)
        self._log("evaluate")
        return evaluation.plan is not None, evaluation.values

    def _bound(self, number: int) -> bool:
        """Solve the master MIP, and try its solution. Returns whether it was solved to the end."""
        master, run, integer = self.master, self.run, self.program.model.integer
        if master.uncut - self.bounding.explicit:
            return True
        self.reduction.solve_lp(rounds=10, tolerance=self.tolerance / 20)
        if run.plan is not None:
            master.support(run.plan.values)
            master.pin(run.plan.values)
        for _ in range(MASTER_SOLVES):
            master.prune(40)
            model = self.bounding.model()
            found: list[Floats] = []
            answer = self._solve_master(model, number, found)
            values = None if answer.values is None else polished(model, answer.values, run.deadline)
            rise = 0.0
            for other in () if run.done else found[-5:]:
                self.reduction.learn(other, nudge=True)
                rise = master.separate(other).sum()
                master.pin(other)
            self._log("bound")
            run.deadline.check()
            # While the solution only exploits cuts that were missing, it is not worth evaluating.
            if (
                values is None
                or run.done
                or self.bounding.explicit
                or answer.objective + rise <= run.objective
            ):
                break
        if values is not None and not run.done:
            if self.bounding.explicit:
                self._evaluate(model.strategic(values), model.operation(values))
            else:
                self._try(self.program.model.fixed(integer, model.strategic(values)[integer]))
        return answer.verdict == "optimal"

    def _solve_master(self, model: Assembly, number: int, found: list[Floats]) -> Answer:
        """Prove what the model proves, and put its solutions in `found`, the best last."""
        run = self.run
        # Loosely at first: early masters are wrong by more than their last percent.
        present = (run.objective - run.bound) / self.reduction.size if run.plan else 0.05
        gap = max(min(self.tolerance, run.gap) / 2, min(0.02, present / 5))
        options = {
            **options_for(model, gap),
            "mip_max_nodes": 200 * 2 ** min(number, 20),
            "random_seed": run.seed,
        }

        def watch(news: Answer) -> None:
            if news.values is not None:
                found.append(model.strategic(news.values))
            run.prove(news.bound)

        answer = self._solve(model, options, watch)
        if answer.verdict == "unbounded":
            raise Unbounded
        watch(answer)
        return answer

    def _solve(self, model: Assembly, options: Options, watch: Watch) -> Answer:
        """Solve a relaxation of the program, starting from the best plan."""
        run, start = self.run, None
        if (plan := run.plan) is not None:
            operation = (plan.operation[node].ravel() for node in model.first_column)
            start = np.concatenate([plan.values, *operation]).clip(model.lower, model.upper)
        lift = lift_for(self.program, model.first_column)
        return solve_lifted(model, lift, run.deadline, options, start=start, watch=watch, goal=run.goal)

    def _solve_exactly(self) -> bool:
        """The limit of the method: every node explicit. Returns whether lazy rows call for another solve."""
        master, run, model = self.master, self.run, self.bounding.model()
        added = master.added

        def watch(news: Answer) -> None:
            run.prove(news.bound)
            if news.values is None or (values := polished(model, news.values, run.deadline)) is None:
                return
            strategic = model.strategic(values)
            violated = master.waiting & (self.program.model.rows.violation(strategic) > 1e-7)
            broken.append(violated)
            if not violated.any() and run.offer(
                Plan(model.value(values), strategic, model.operation(values))
            ):
                self._log("explicit")

        broken: list[np.ndarray] = []
        options = {**options_for(model, run.gap), "random_seed": run.seed, "threads": run.workers.local_cores}
        answer = self._solve(model, options, watch)
        watch(answer)
        if answer.verdict == "unbounded" and not master.waiting.any():
            run.verdict = "unbounded"
        master.activate(
            master.waiting
            if answer.verdict == "unbounded"
            else np.any([np.zeros_like(master.waiting), *broken], axis=0)
        )
        self._log("explicit")
        run.deadline.check()
        return master.added > added
