"""The state of fix-and-lazy, and its steps: cluster, relax, evaluate, cut, de-aggregate and bound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matheur.benders.aggregation import Clusters
from matheur.benders.evaluation import Evaluation, evaluate
from matheur.benders.l_shaped import LShaped, Unbounded
from matheur.benders.oracle import Oracle, misses
from matheur.benders.relax_and_fix import Depth, relax_and_fix
from matheur.engine.mip import polished, solve_mip
from matheur.methods.fix_and_lazy.master_mip import MasterMIP
from matheur.methods.fix_and_lazy.tactic import NOTICEABLE, Step, Tactic
from matheur.model.fields import Flags, Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.run import Run

# The error that a step may leave starts at the gap asked for, and shrinks in each round.
TIGHTENING, TIGHTEST = 0.6, 0.02
TOLERANCES = (1e-7, 0.05)  # finer than the solver's is in vain, and coarser gives poor plans
FINE = 1 / 8  # of that error, for each LP, since several add up
ROUGH = 1 / 4  # of what clusters hide, for an LP on them: they are about to be split
HIDDEN = 0.3  # of that error, for what clusters or relaxed integers hide
# Of that error, what clusters may hide before they are split. The first plan may well leave them more room.
BEFORE_A_GOOD_PLAN, WITH_A_GOOD_PLAN = 1.0, 0.5
MAX_SPLITS = 12  # in one round; enough to grow from 4 clusters to 200,000
LEFT_BY_A_SPLIT = 0.4  # of what the clusters hid: each split makes 2.5 times as many
REPAIRS = 4  # evaluations of one set of integers, while its continuous part proves infeasible or poor
MASTER_SOLVES = 3  # in one round, while solutions only exploit missing cuts
MASTER_BRANCHES = 200  # nodes of branch and bound in the first round; doubled in each
MASTER_SOLUTIONS = 5  # the best so many of a master MIP are cut off
MASTER_PATIENCE = 40  # solutions in which a cut may be slack: a MIP returns to old places


@dataclass(frozen=True)
class Settings:
    """See `FixAndLazy`."""

    clusters: int = 4
    clusterer: Any = "kmeans"
    fix: bool = True
    deaggregate: bool = True
    full_mip: bool = False


class Search:
    """One run of fix-and-lazy, as its tactics see it.

    Parameters
    ----------
    program : Program
        What is solved.
    run : Run
        Where plans and bounds go.
    tactics : sequence of Tactic classes
        Each is made once for this search.
    settings : Settings, optional
        The switches of `FixAndLazy`.
    oracle : Oracle, optional
        Solves subproblems and keeps their cuts. Searches of programs with the same blocks can share one.

    Attributes
    ----------
    round : int
        The loop's round, from 0.
    relaxed : ndarray or None
        The strategic values in the last solution of the master's LP.
    evaluation : Evaluation or None
        What came of the last candidate that was operated on all scenarios.

    Examples
    --------
    >>> import matheur as mh
    >>> from matheur.extend import Tactic
    >>> class Count(Tactic):
    ...     step = "start"
    ...
    ...     def apply(self):
    ...         print("round", self.search.round)
    >>> class Mine(mh.FixAndLazy):
    ...     tactics = (Count, *mh.FixAndLazy.tactics)
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([2]), [plant]), Mine())
    round 0
    """

    def __init__(
        self,
        program: Program,
        run: Run,
        tactics: Sequence[type[Tactic]],
        settings: Settings | None = None,
        oracle: Oracle | None = None,
    ) -> None:
        self.program, self.run, self.settings = program, run, settings or Settings()
        oracle = oracle or Oracle(program.blocks, run.workers)
        known = oracle.labels
        oracle.labels = Clusters(program.blocks, self.settings.clusters, self.settings.clusterer, run.seed)
        oracle.labels.update(known)
        self.l_shaped = LShaped(program, run, oracle)
        self.l_shaped.restore(run.state)
        self.master = self.l_shaped.master
        self.master_mip = MasterMIP(self.master, run)
        self.round = self.idle_rounds = 0
        self.evaluation: Evaluation | None = None
        self.dives = False  # whether candidates get their integer operation by rounding; see `IntegerCuts`
        self._logged_cuts = 0
        self._tactics = [tactic(self) for tactic in tactics]

    @property
    def relaxed(self) -> Floats | None:
        return self.l_shaped.values

    @property
    def tolerance(self) -> float:
        """The relative error that one step may leave."""
        return max(TOLERANCES[0], max(TIGHTEST, TIGHTENING**self.round) * min(self.run.gap, TOLERANCES[1]))

    @property
    def fine_tolerance(self) -> float:
        return FINE * self.tolerance

    @property
    def allowance(self) -> float:
        """How much of the objective clusters or relaxed integers may hide."""
        return HIDDEN * self.tolerance * self.l_shaped.size

    def apply_tactics(self, step: Step) -> None:
        for tactic in self._tactics:
            if tactic.step == step:
                tactic.take_turn()

    def gain_since(self, objective: float, bound: float) -> float:
        """How far the gap has closed since the run had these figures."""
        run = self.run
        return (objective - run.objective if run.plan else 0) + (
            run.bound - bound if run.bound > bound else 0
        )

    def is_noticeable(self, gain: float) -> bool:
        return gain > NOTICEABLE * min(self.run.objective - self.run.bound, self.l_shaped.size)

    def log(self, step: str, fixings: int = 0) -> None:
        """Add a row to the history, and the cuts and clusters to what a checkpoint holds."""
        l_shaped, run, explicit = self.l_shaped, self.run, self.master_mip.explicit
        run.state = {**run.state, **l_shaped.state()}
        run.clusters = {
            node: np.arange(len(labels)) if node in explicit else labels
            for node, operation in self.program.operations.items()
            if (labels := l_shaped.labels.get(operation.block)) is not None
        }
        run.log(step, fixings=fixings, cuts=self.master.added - self._logged_cuts)
        self._logged_cuts = self.master.added

    def relax(self) -> None:
        """Bound by the LP, on clusters that are split until they hide little."""
        l_shaped, run, splits = self.l_shaped, self.run, self.settings.deaggregate
        hidden = 0.0 if l_shaped.is_exact or not splits or run.history else np.inf
        for _ in range(MAX_SPLITS):
            # There is no use in solving on clusters much more exactly than they stand for the scenarios.
            answer = l_shaped.converge(max(self.fine_tolerance, min(0.01, ROUGH * hidden)))
            self.log("relax")
            if answer.values is None or run.done or run.is_pressed:
                break
            clusters = dict(l_shaped.labels)
            self.apply_tactics("relax")
            if run.done:
                break
            if any(l_shaped.labels[block] is not labels for block, labels in clusters.items()):
                continue
            if not splits or (l_shaped.is_exact and hidden == 0):
                break
            rough, hidden = hidden > self.tolerance, 0.0
            if not l_shaped.is_exact:
                estimate, links, solutions = l_shaped.probe(answer.values)
                hidden = estimate / l_shaped.size
                if hidden > self.tolerance * (WITH_A_GOOD_PLAN if self.round else BEFORE_A_GOOD_PLAN):
                    l_shaped.deaggregate(links, solutions)
                    hidden *= LEFT_BY_A_SPLIT * (not l_shaped.is_exact)
                    continue
            if not rough:
                break
        if self.round and self.relaxed is not None:
            self.master.pin(self.relaxed)

    def try_start(self, start: Floats) -> None:
        """Evaluate a plan in which NaN is open or, if it does not fit, the best with its integers."""
        model, known = self.program.model, ~np.isnan(start)
        depth = Depth(lookahead=7, integers=100, branches=200, tolerance=self.tolerance)
        for columns in (known, known & model.integer):
            fixed = relax_and_fix(self.l_shaped, model.fixed(columns, model.cleaned(start)[columns]), depth)
            if fixed is not None and self.try_integers(fixed):
                return

    def try_integers(self, fixed: LinearModel) -> bool:
        """Find the best continuous values for fixed integers, and evaluate them if the clusters like them.

        `fixed` is `program.model` with every integer column fixed. Returns whether that gave a plan.
        """
        l_shaped, run = self.l_shaped, self.run
        margins, found = np.zeros(fixed.width), False
        for _ in range(REPAIRS):
            cutoff = run.objective - self.tolerance / 20 * l_shaped.size
            answer = l_shaped.converge(self.fine_tolerance, fixed, cutoff)
            if answer.values is None or answer.objective >= cutoff or run.done:
                break
            values = self._with_margins(fixed, answer.values, margins) if margins.any() else answer.values
            evaluation = self.evaluate(fixed.cleaned(values))
            feasible = evaluation.plan is not None
            found |= feasible
            # Where the clusters were far too hopeful, the new cuts will move the continuous part.
            close = run.objective - answer.objective <= self.tolerance * l_shaped.size
            if (feasible and close) or self.master_mip.explicit or run.done:
                break
            if not feasible:
                # Optima sit exactly on their risk limits, where cuts that are a little low mislead.
                excess = np.where(self._limited_outputs(), evaluation.values - values, 0)
                margins = np.where(excess > 0, margins + 0.5 * excess + 1e-7 * np.abs(values), margins)
        return found

    def _limited_outputs(self) -> Flags:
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

    def evaluate(self, values: Floats, known: Mapping[int, Floats] | None = None) -> Evaluation:
        """Operate a candidate on all scenarios, cut it off, and split the clusters that misled."""
        l_shaped, program, run = self.l_shaped, self.program, self.run
        options = replace(l_shaped.options, dives=self.dives)
        self.evaluation = evaluation = evaluate(program, l_shaped.oracle, values, options, known)
        links, solutions = evaluation.links, evaluation.solutions
        if any(solution.unbounded for solution in solutions.values()):
            raise Unbounded
        if evaluation.plan is not None:
            run.offer(evaluation.plan)
        elif missed := {n: links[n] for n in links if misses(program.block_of(n), solutions[n], links[n])}:
            l_shaped.oracle.enforce_targets(program, missed, l_shaped.options)
        if not run.done:
            misled = self.master.separate(values).sum() > self.allowance
            self.apply_tactics("cut")
            if not self.master.uncut:
                run.prove(l_shaped.solve_lp(rounds=8, tolerance=self.tolerance / 50).bound)
            if not run.done and self.settings.deaggregate and misled and not l_shaped.is_exact:
                l_shaped.deaggregate(links, solutions)
        self.log("evaluate")
        return evaluation

    def bound(self) -> bool:
        """Solve the master MIP, and try its solution. Returns whether it was solved to the end."""
        master, master_mip, run = self.master, self.master_mip, self.run
        if master.uncut - master_mip.explicit:
            return True
        self.l_shaped.solve_lp(rounds=10, tolerance=self.tolerance / 20)
        if run.plan is not None:
            master.support(run.plan.values)
            master.pin(run.plan.values)
        for _ in range(MASTER_SOLVES):
            master.prune(MASTER_PATIENCE)
            model, rise = master_mip.model(), 0.0
            answer, found = master_mip.solve(
                model, self._master_gap(), MASTER_BRANCHES << min(self.round, 20)
            )
            values = None if answer.values is None else polished(model, answer.values, run.deadline)
            for other in () if run.done else found[-MASTER_SOLUTIONS:]:
                self.l_shaped.generate_cuts(other, nudge=True)
                rise = master.separate(other).sum()
                master.pin(other)
            self.log("bound")
            run.deadline.check()
            # While the solution only exploits cuts that were missing, it is not worth evaluating.
            if values is None or run.done or master_mip.explicit or answer.objective + rise <= run.objective:
                break
        if values is not None and not run.done:
            strategic, integer = model.strategic(values), self.program.model.integer
            if master_mip.explicit:
                self.evaluate(strategic, model.operation(values))
            else:
                self.try_integers(self.program.model.fixed(integer, strategic[integer]))
        return answer.verdict == "optimal"

    def _master_gap(self) -> float:
        """Loose at first: early masters are wrong by more than their last percent."""
        run = self.run
        present = (run.objective - run.bound) / self.l_shaped.size if run.plan else 0.05
        return max(min(self.tolerance, run.gap) / 2, min(0.02, present / 5))
