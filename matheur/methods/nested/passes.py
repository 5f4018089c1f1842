"""The loop of nested decomposition: forward for a plan and a bound, backward for cuts."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from matheur.engine.run import Run
from matheur.methods.decomposition.submodel import Care, solve_submodel
from matheur.methods.decomposition.whole import Relaxed, WholeTree
from matheur.methods.nested.allowances import with_allowances
from matheur.methods.nested.cuts import KINDS, Separation, separate
from matheur.methods.nested.submodels import Submodel, submodels
from matheur.model.fields import Floats
from matheur.program.program import Program

Blocks = list[list[Submodel]]

RELAXED_PASSES = 15
STEP = 0.5  # of the way from the LP's solution to a relaxed pass's, where that pass cuts
ROUNDS = 3  # of solving a block and adding the operational cuts that its solutions violate
STALLED = 0.2  # cuts that lift the futures by less than this share of the gap call for a dearer kind
PATIENCE = 25  # whole passes in which the gap must shrink by
PROGRESS = 0.02  # this share
SEARCH_AFTER = 8  # whole passes without a plan


class Passes:
    """One run of nested decomposition."""

    def __init__(
        self, program: Program, run: Run, first_stages: Sequence[int], kinds: Sequence[str], paths: int
    ) -> None:
        self.run, self.first_stages, self.kinds, self.paths = run, first_stages, kinds, paths
        self.tree = WholeTree(with_allowances(program), run, program.model.width)
        self.blocks: Blocks = []
        self._random = np.random.default_rng(run.seed)
        self._branches = 300  # nodes of branch and bound in a submodel
        self._root_solved = False
        self._new_cuts = 0

    def solve(self) -> None:
        tree, run = self.tree, self.run
        if (relaxed := tree.relax()) is None:
            return
        tree.try_start()
        self.blocks = submodels(tree, self.first_stages)
        self._first_cuts(relaxed)
        self._relaxed_passes(relaxed.values)
        dearest, gaps = 1, []
        for number in count():
            if run.done:
                return
            plan, solved = self._forward(self.blocks)
            tree.complete(np.where(tree.decisions, plan, np.nan))
            if run.plan is None and number == SEARCH_AFTER:
                tree.find_any_plan()
            self._log("forward")
            if run.done:
                return
            kinds = self.kinds[:dearest]
            lift = self._backward(solved, plan, kinds)
            for _ in range(min(3, (len(self.blocks[-1]) - 1) // self.paths)):
                values, solved = self._forward(self._sample())
                self._backward(solved, values, kinds)
            self._log(kinds[-1])
            gaps.append(run.objective - run.bound)
            slow = number >= PATIENCE and gaps[-1] >= (1 - PROGRESS) * gaps[-1 - PATIENCE]
            if slow or lift < STALLED * tree.open_gap:
                # Once the continuous decisions are tuned, the later blocks may do better with other integers.
                first = tree.decisions & np.isin(tree.column_node, self.blocks[0][0].nodes)
                tree.complete(np.where(first, plan, np.nan))
                if dearest == len(self.kinds) and (
                    slow or (self._root_solved and lift <= 1e-3 * tree.open_gap)
                ):
                    break
                self._branches += self._branches // 2 * (not self._root_solved)
                dearest = min(dearest + 1, len(self.kinds))
        if run.plan is None and not run.done:
            tree.find_any_plan()
        if not run.done:
            run.reason = "the cuts stalled, and a duality gap remains; larger stage_blocks would narrow it"

    def _log(self, step: str) -> None:
        state = {f"nested/{s.future.name}": s.future.cuts for block in self.blocks[1:] for s in block}
        self.tree.log(step, state, cuts=self._new_cuts)
        self._new_cuts = 0

    def _care(self) -> Care:
        tree = self.tree
        tolerance = max(tree.open_gap / 50, tree.size * self.run.gap / 10)
        return tree.care(min(tolerance, tree.open_gap / 10) / len(self.blocks), self._branches)

    def _first_cuts(self, relaxed: Relaxed) -> None:
        """Bound each future by the duals of the whole tree's LP. Together these cuts give its bound."""
        tree, program = self.tree, self.tree.program
        costs = np.bincount(tree.column_node, tree.model.cost * relaxed.values, len(program.parent))
        for submodel in (submodel for block in self.blocks[1:] for submodel in block):
            future, nodes = submodel.future, program.subtree(submodel.nodes[0])
            if not len(future.cuts):
                future.cuts = self.run.state.get(f"nested/{future.name}", future.cuts)
            rows = np.flatnonzero(np.isin(relaxed.row_node, nodes))
            slope = -(relaxed.duals[rows] @ relaxed.rows.matrix[rows])[submodel.state]
            side = costs[nodes].sum() - slope @ relaxed.values[submodel.state]
            cut = np.concatenate([[submodel.weight, side], slope]) / submodel.weight
            future.cuts = np.unique(np.vstack([future.cuts, cut]), axis=0)

    def _relaxed_passes(self, centre: Floats) -> None:
        """Learn the futures around the LP's solution with LPs alone, before any MIP relies on them."""
        for _ in range(RELAXED_PASSES):
            values, solved = self._forward(self._sample(), relaxed=True)
            between = STEP * values + (1 - STEP) * centre
            if self._backward(solved, between, KINDS[:1]) <= self._care().tolerance:
                break
        self._log("relaxed passes")

    def _sample(self) -> Blocks:
        """The submodels along a few paths, drawn by their weight."""
        weights = np.array([submodel.weight for submodel in self.blocks[-1]])
        drawn = np.argsort(self._random.exponential(size=len(weights)) / weights)[: self.paths]
        sample = [[self.blocks[-1][number] for number in sorted(drawn)]]
        for block in reversed(self.blocks[:-1]):
            below = set(sample[0])
            sample.insert(0, [submodel for submodel in block if not below.isdisjoint(submodel.children)])
        return sample

    def _forward(self, blocks: Blocks, *, relaxed: bool = False) -> tuple[Floats, Blocks]:
        """Solve each submodel at the state it is handed. Returns the values, and the submodels reached.

        The values are NaN from wherever a submodel has no solution.
        """
        values, reached = np.full(self.tree.model.width, np.nan), [blocks[0]]
        for following in [*blocks[1:], []]:
            solved = self._solve_block(reached[-1], values, relaxed)
            handed = {child for submodel in solved for child in submodel.children}
            reached.append([submodel for submodel in following if submodel in handed])
        self.tree.prune(10 * ROUNDS * len(blocks))
        return values, reached[:-1]

    def _solve_block(self, block: list[Submodel], values: Floats, relaxed: bool) -> list[Submodel]:
        """Put the submodels' solutions into `values`. Returns those that have one."""
        tree, run, care = self.tree, self.run, self._care()
        todo, failed = block, set()
        for _ in range(ROUNDS):
            models = [s.model(tree).fixed(s.positions(s.state), values[s.state]) for s in todo]
            tasks = [(model.relaxed() if relaxed else model, care) for model in models]
            answers = run.workers.map(solve_submodel, tasks, sum(model.width for model in models), relaxed)
            for submodel, answer in zip(todo, answers, strict=True):
                if answer.values is None:
                    failed.add(submodel)
                else:
                    values[submodel.columns] = answer.values[: len(submodel.columns)]
                if submodel is self.blocks[0][0]:
                    run.prove(submodel.weight * answer.bound + tree.model.offset)
                    self._root_solved = answer.verdict != "stopped"
            todo = [submodel for submodel in todo if submodel not in failed]
            if not todo or run.done:
                break
            nodes = [node for submodel in todo for node in submodel.nodes]
            rise = tree.refine(np.nan_to_num(values), nodes, learn=not relaxed)
            todo = [s for s in todo if rise[s.nodes].sum() > 3 * s.weight * care.tolerance]
        return [submodel for submodel in block if submodel not in failed]

    def _backward(self, blocks: Blocks, values: Floats, kinds: Sequence[str]) -> float:
        """Add cuts at the states in `values`, last block first. Returns how far they lifted the futures."""
        tree, care, lift = self.tree, self._care(), 0.0
        for block in reversed(blocks[1:]):
            distinct = list({(s.future, values[s.state].tobytes()): s for s in block}.values())
            before = [s.future.floor(values[s.state]) for s in block]
            tasks = [
                (
                    Separation(s.model(tree), s.positions(s.state), values[s.state], care, s.future.samples),
                    s.future.cuts,
                    kinds,
                )
                for s in distinct
            ]
            found = self.run.workers.map(separate, tasks, kind=tuple(kinds))
            for submodel, (cuts, samples) in zip(distinct, found, strict=True):
                self._new_cuts += submodel.future.add(cuts, values[submodel.state], care.tolerance / 100)
                if not submodel.children:  # elsewhere a sample's value rises with the cuts below it
                    submodel.future.samples = samples
            for submodel, floor in zip(block, before, strict=True):
                if floor < np.inf:
                    lift += submodel.weight * (submodel.future.floor(values[submodel.state]) - floor)
        return lift
