"""The loop of the Lagrangean method: solve the clusters, recover a plan, move the multipliers."""

from itertools import count

import numpy as np

from matheur.benders.level_method import LevelMethod
from matheur.engine.highs import Answer
from matheur.engine.mip import descent, sum_of_bounds
from matheur.methods.lagrangean.clusters import Cluster, Split, split
from matheur.methods.subtrees.submodel import solve_submodel
from matheur.methods.subtrees.whole import PROGRESS, WholeTree, is_slow
from matheur.model.fields import Floats
from matheur.program.program import Program
from matheur.runtime.run import Run

PATIENCE = 12  # iterations in which the gap must shrink
LEARNERS = 6  # clusters that get new operational cuts in an iteration; the others share them
SEARCH_AFTER = 4  # iterations without a plan


class Ascent:
    """One run of cluster Lagrangean decomposition."""

    def __init__(self, program: Program, run: Run, break_stage: int) -> None:
        self.program, self.run, self.break_stage = program, run, break_stage
        self.tree = WholeTree(program, run, program.model.width)

    def solve(self) -> None:
        tree, run = self.tree, self.run
        if (relaxed := tree.relax()) is None:
            return
        tree.try_start()
        dual = split(tree, relaxed, self.break_stage)
        key = f"lagrangean/{self.break_stage}/{len(dual.start)} multipliers"
        level = LevelMethod(run.state.get(key, dual.start), dual.units, 1 + len(dual.clusters))
        level.add(len(dual.clusters), dual.constant)
        level.restrict(np.eye(dual.spanning, len(dual.constant), 1))
        gaps: list[float] = []
        for number in count():
            if run.done:
                return
            answers = self._solve_clusters(dual, level, number)
            if tree.is_due(number):
                self._recover(dual, answers, number)
            gaps.append(run.objective - run.bound)
            stalled = run.done or is_slow(gaps, PATIENCE) or not self._move(level, answers)
            if stalled:
                self._recover(dual, answers, number)
            if run.plan is None and (stalled or number == SEARCH_AFTER):
                tree.find_any_plan()
            tree.log("multipliers", {key: level.centre}, cuts=len(answers))
            if stalled and not run.done:
                run.reason = "the multipliers stalled, and a duality gap remains"
                if self.break_stage > 1:
                    run.reason += "; an earlier break_stage would narrow it"
                return

    def _move(self, level: LevelMethod, answers: list[Answer]) -> bool:
        """Choose the next multipliers. Returns whether they may raise the bound."""
        gap, mip_gap = self.tree.open_gap, sum(answer.objective - answer.bound for answer in answers)
        if level.advance(self.run.bound + gap, 1e-3 * gap, evaluated=mip_gap < np.inf):
            return True
        level.restart()  # clusters that were solved loosely may yet prove more at the best multipliers
        return mip_gap > PROGRESS * gap

    def _solve_clusters(self, dual: Split, level: LevelMethod, number: int) -> list[Answer]:
        """Prove the bound of the trial multipliers, and give the level method what was found."""
        tree, run = self.tree, self.run
        multipliers = level.trial.copy()
        multipliers[: dual.spanning] = np.maximum(0, multipliers[: dual.spanning])
        tolerance = min(level.step / 4, tree.open_gap / (10 + 5 * number), tree.size * max(run.gap, 1e-3) / 4)
        models = [cluster.model(tree, multipliers) for cluster in dual.clusters]
        tasks = [
            (model, tree.submodel_options(tolerance * cluster.share, 300 * (1 + number)))
            for cluster, model in zip(dual.clusters, models, strict=True)
        ]
        answers = run.workers.map(solve_submodel, tasks)
        bounds = [answer.bound for answer in answers]
        run.prove(np.inf if np.inf in bounds else sum_of_bounds([*bounds, dual.constant @ [1, *multipliers]]))
        for term, (cluster, model, answer) in enumerate(zip(dual.clusters, models, answers, strict=True)):
            if answer.verdict == "unbounded":
                level.restrict(cluster.piece(descent(model, run.deadline)))
            elif answer.values is not None and not run.done:
                learn = (term - number * LEARNERS) % len(answers) < LEARNERS
                level.add(term, self._piece(cluster, answer.values, learn))
        tree.prune(8 * len(answers))
        return answers

    def _piece(self, cluster: Cluster, solution: Floats, learn: bool) -> Floats:
        """A cluster's solution as a piece, at the operational cost that new cuts give it."""
        tree = self.tree
        values = np.zeros(tree.model.width)
        values[cluster.columns] = solution
        rise = np.nan_to_num(tree.refine(values, cluster.nodes, learn=learn), posinf=0.0)
        shared = cluster.nodes[: self.break_stage]
        rise[shared] *= cluster.share / np.maximum(cluster.share, self.program.weight[shared])
        piece = cluster.piece(solution)
        piece[0] += rise.sum()
        return piece

    def _recover(self, dual: Split, answers: list[Answer], number: int) -> None:
        """Make plans that follow one cluster, another each time, and the heaviest that agree with it."""
        tree = self.tree
        solved = [(c, a.values) for c, a in zip(dual.clusters, answers, strict=True) if a.values is not None]
        if not solved or self.run.done:
            return
        solved.sort(key=lambda pair: -pair[0].share)
        decisions, start = tree.decisions, np.full(tree.model.width, np.nan)
        for cluster, solution in [solved[number % len(solved)], *solved]:
            for nodes in [*([node] for node in cluster.nodes[: self.break_stage]), cluster.nodes]:
                own = decisions[cluster.columns] & np.isin(tree.column_node[cluster.columns], nodes)
                columns = cluster.columns[own]
                if (np.abs(start[columns] - solution[own]) > 0.5).any():
                    break
                start[columns] = solution[own]
        tree.complete(start)
        # With other continuous decisions and risk allowances, a subtree may need other integers.
        shared = self.program.depth[tree.column_node] < self.break_stage
        tree.complete(np.where(shared, start, np.nan))
