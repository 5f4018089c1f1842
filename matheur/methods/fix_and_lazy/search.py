"""The state of fix-and-lazy, and its steps: cluster, relax, evaluate, cut, de-aggregate and bound."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matheur import limits
from matheur.benders.aggregation import Clusters
from matheur.benders.evaluation import Evaluation, evaluate
from matheur.benders.l_shaped import LShaped, Unbounded
from matheur.benders.oracle import Oracle, misses
from matheur.benders.relax_and_fix import Depth, relax_and_fix
from matheur.engine.mip import polished, solve_mip
from matheur.errors import InputError
from matheur.methods.fix_and_lazy.master_mip import MasterMIP
from matheur.methods.fix_and_lazy.scheduler import Scheduler
from matheur.methods.fix_and_lazy.strategies.benders import Benders
from matheur.methods.fix_and_lazy.strategies.full_mip import FullMIP
from matheur.methods.fix_and_lazy.tactic import SearchStrategy, Step, Tactic, name_of
from matheur.methods.fix_and_lazy.tuning import Tuning
from matheur.model.fields import Flags, Floats
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.program.structure import Structure
from matheur.runtime.run import Plan, Run


@dataclass(frozen=True)
class Settings:
    """See `FixAndLazy`."""

    clusters: int = 4
    clusterer: Any = "kmeans"
    fix: bool = True
    deaggregate: bool = True
    full_mip: bool = False
    strategy: str = "auto"
    tuning: Tuning = Tuning()  # noqa: RUF009 - it is frozen


class Search:
    """One run of fix-and-lazy, as its plug-ins see it.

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
        The round of Benders decomposition, from 0.
    structure : Structure
        Facts about the program, such as `has_integer_operation`, `carries_stock` and `time_steps`.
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
        self.structure, self.tuning = Structure(program), self.settings.tuning
        oracle = oracle or Oracle(program.blocks, run.workers, settings=self.tuning.benders)
        known = oracle.labels
        oracle.labels = Clusters(program.blocks, self.settings.clusters, self.settings.clusterer, run.seed)
        oracle.labels.update(known)
        self.l_shaped = LShaped(program, run, oracle)
        self.l_shaped.restore(run.state)
        self.master = self.l_shaped.master
        memory = self.tuning.master_memory * limits.FULL_MIP_MEMORY.value
        self.scheduler, room = Scheduler(self), memory / max(1, self.structure.size.full_mip_bytes)
        self.master_mip = MasterMIP(self.master, run, room, self.scheduler.in_turns)
        self.round = self.idle_rounds = self.relaxations = 0
        self.has_relaxed = False  # whether the LP's bound is known, up to the round's error
        self.evaluation: Evaluation | None = None
        self.root_bound = np.inf  # the certified bound before any branching
        self.corner: Plan | None = None  # see `Corners`
        self.dives = False  # whether candidates get their integer operation by rounding; see `IntegerCuts`
        self._logged_cuts = 0
        self.benders = Benders(self)
        self.tactics = [self.benders, *(tactic(self) for tactic in tactics)]

    def solve(self) -> None:
        """Search until the gap is proved, or say why it cannot be."""
        run, forced = self.run, self.settings.strategy
        chosen = [t for t in self.tactics if t.step == "own" and forced in ("auto", name_of(t))]
        if forced != "auto" and not chosen[0].applies():
            obstacle = chosen[0].obstacle() if isinstance(chosen[0], SearchStrategy) else ""
            raise InputError(f"strategy {forced!r} cannot run: {obstacle or 'it does not apply'}")
        full_mip = next((t for t in chosen if isinstance(t, FullMIP) and t.applies()), None)
        with threadpool_limits(1):  # the workers have the cores
            with suppress(Unbounded):
                self.apply_tactics("start")
            self.scheduler.solve(full_mip, [t for t in chosen if not isinstance(t, FullMIP)])
        if run.done:
            return
        run.deadline.check()
        is_general = forced in ("auto", Benders.name)
        if full_mip or (is_general and self.master_mip.is_exact):
            run.reason = "the gap asked for is finer than the solver's tolerances"
        elif is_general:
            run.reason = "cuts no longer raise the bound, and explicit scenarios do not fit in memory"
        else:
            run.reason = f"strategy {forced!r} has no more to give, and no other was allowed"

    def outlook(self) -> list[str]:
        """In plain words: the strategies in the order in which they would join, and why others cannot."""
        strategies = [t for t in self.tactics if isinstance(t, SearchStrategy) and t.step == "own"]
        able = sorted((t.expected_work(), name_of(t)) for t in strategies if t.applies())
        starts = [
            f"{name} {'may join' if k else 'starts'}: it needs about {float(f'{work:.1g}'):,g} s."
            for k, (work, name) in enumerate(able)
        ]
        obstacles: dict[str, list[str]] = {}
        for strategy in (t for t in strategies if not t.applies()):
            obstacles.setdefault(strategy.obstacle(), []).append(name_of(strategy))
        unable = [f"{' and '.join(names)} cannot run: {why}." for why, names in obstacles.items()]
        return [" ".join([*starts, *unable])]

    @property
    def relaxed(self) -> Floats | None:
        return self.l_shaped.values

    @property
    def tolerance(self) -> float:
        """The relative error that one step may leave."""
        tuning, (least, most) = self.tuning, self.tuning.errors
        return max(least, max(tuning.tightest, tuning.tightening**self.round) * min(self.run.gap, most))

    @property
    def fine_tolerance(self) -> float:
        return self.tuning.fine * self.tolerance

    @property
    def allowance(self) -> float:
        """How much of the objective clusters or relaxed integers may hide."""
        return self.tuning.hidden * self.tolerance * self.l_shaped.size

    @property
    def full_mip_fits(self) -> bool:
        return (
            self.structure.size.full_mip_bytes <= self.tuning.full_mip_memory * limits.FULL_MIP_MEMORY.value
        )

    @property
    def incumbent(self) -> Plan | None:
        """The best plan, unless it is only a corner, which is no place to search from."""
        return None if self.run.plan is self.corner else self.run.plan

    @property
    def lp_bound(self) -> float:
        """The certified bound, less what branching has added to it."""
        return min(self.run.certified, self.root_bound)

    @property
    def open_gap(self) -> float:
        """The relative gap, and at most 1."""
        objective, bound = self.run.objective, self.run.bound
        return (objective - bound) / abs(objective) if objective - bound < abs(objective) else 1.0

    @property
    def is_far(self) -> bool:
        """Whether there is no plan, or a gap that finer cuts and clusters are unlikely to close."""
        return self.open_gap >= self.tuning.far

    @property
    def is_poor(self) -> bool:
        """Whether the gap is several times the one asked for."""
        times, least = self.tuning.poor
        return self.open_gap >= max(times * self.run.gap, least)

    @property
    def is_coarse(self) -> bool:
        """Whether rounding the LP's solution up would cost much."""
        if (relaxed := self.relaxed) is None:
            return False
        model, tuning = self.program.model, self.tuning
        added = np.where(model.integer, np.ceil(relaxed - tuning.fraction) - relaxed, 0.0)
        return bool(model.cost @ added > tuning.coarse_units * abs(model.value(relaxed)))

    def apply_tactics(self, step: Step) -> None:
        for tactic in self.tactics:
            if tactic.step == step:
                tactic.take_turn()

    def gain_since(self, objective: float, bound: float) -> float:
        """How far the gap has closed since the run had these figures."""
        run = self.run
        return (objective - run.objective if run.plan else 0) + (
            run.bound - bound if run.bound > bound else 0
        )

    def is_noticeable(self, gain: float) -> bool:
        return gain > self.tuning.noticeable * min(self.run.objective - self.run.bound, self.l_shaped.size)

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
        for _ in self.relaxing():
            pass

    def relaxing(self) -> Iterator[None]:
        """`relax`, with a pause after each split."""
        l_shaped, run, tuning, splits = self.l_shaped, self.run, self.tuning, self.settings.deaggregate
        hidden = 0.0 if l_shaped.is_exact or not splits or self.relaxations else np.inf
        for _ in range(tuning.splits):
            # There is no use in solving on clusters much more exactly than they stand for the scenarios.
            answer = l_shaped.converge(max(self.fine_tolerance, min(0.01, tuning.rough * hidden)))
            self.relaxations += 1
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
                share = tuning.split_after_a_plan if self.round else tuning.split_before_a_plan
                if hidden > share * self.tolerance:
                    l_shaped.deaggregate(links, solutions)
                    hidden *= tuning.left_by_a_split * (not l_shaped.is_exact)
                    yield
                    continue
            if not rough:
                break
        self.has_relaxed = self.relaxed is not None and not run.is_pressed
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

    def try_integers(self, fixed: LinearModel, tolerance: float = 0.0) -> bool:
        """Find the best continuous values for fixed integers, and evaluate them if the clusters like them.

        `fixed` is `program.model` with every integer column fixed. A `tolerance` allows a larger relative
        error than the round's own. Returns whether that gave a plan.
        """
        l_shaped, run = self.l_shaped, self.run
        margins, found = np.zeros(fixed.width), False
        for _ in range(self.tuning.repairs):
            cutoff = run.objective - self.tolerance / 20 * l_shaped.size
            answer = l_shaped.converge(max(self.fine_tolerance, tolerance), fixed, cutoff)
            if answer.values is None or answer.objective >= cutoff or run.done:
                break
            values = self._with_margins(fixed, answer.values, margins) if margins.any() else answer.values
            evaluation = self.evaluate(fixed.cleaned(values))
            feasible = evaluation.plan is not None
            found |= feasible
            # Where the clusters were far too hopeful, the new cuts will move the continuous part.
            close = run.objective - answer.objective <= max(self.tolerance, tolerance) * l_shaped.size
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
        if run.plan is not None and self.is_far:  # the last digits of an integer operation can wait
            options = replace(options, branches=self.tuning.operation_branches << min(self.round, 10))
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
        master, master_mip, run, tuning = self.master, self.master_mip, self.run, self.tuning
        if master.uncut - master_mip.explicit:
            return True
        self.l_shaped.solve_lp(rounds=10, tolerance=self.tolerance / 20)
        if run.plan is not None:
            master.support(run.plan.values)
            master.pin(run.plan.values)
        for _ in range(tuning.master_solves):
            master.prune(tuning.master_patience)
            model, rise = master_mip.model(), 0.0
            answer, found = master_mip.solve(
                model, self.master_gap, tuning.master_branches << min(self.round, 20)
            )
            values = None if answer.values is None else polished(model, answer.values, run.deadline)
            for other in () if run.done else map(model.strategic, found[-tuning.master_solutions :]):
                self.l_shaped.cut_off(other)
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

    @property
    def master_gap(self) -> float:
        """Loose at first: early masters are wrong by more than their last percent."""
        run = self.run
        present = (run.objective - run.bound) / self.l_shaped.size if run.plan else 0.05
        return max(min(self.tolerance, run.gap) / 2, min(0.02, present / 5))
