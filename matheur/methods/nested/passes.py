"""The loop of nested decomposition: forward for a plan and a bound, backward for cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from matheur.methods.nested.allowances import with_allowances
from matheur.methods.nested.cuts import KINDS, Separation, separate
from matheur.methods.nested.submodels import Submodel, submodels
from matheur.methods.subtrees.submodel import SubmodelOptions, solve_submodel
from matheur.methods.subtrees.whole import Relaxed, WholeTree, is_slow
from matheur.model.fields import Floats
from matheur.program.program import Program
from matheur.runtime.run import Run

Blocks = list[list[Submodel]]

RELAXED_PASSES = 15
STEP = 0.5  # of the way from the LP's solution to a relaxed pass's, where that pass cuts
SAMPLED_PASSES = 3  # at most, between two passes over the whole tree
ROUNDS = 4  # of solving a block and adding the operational cuts that its solutions violate
STALLED = 0.2  # cuts that lift the futures by less than this share of the gap call for a dearer kind
PATIENCE = 25  # whole passes in which the gap must shrink
SEARCH_AFTER = 8  # whole passes without a plan


@dataclass(eq=False)
class Forward:
    """What a forward step found."""

    values: Floats  # NaN from wherever a submodel has no solution
    reached: Blocks = field(default_factory=list)  # the submodels that were handed a state
    value: float = 0.0  # an estimate of the objective at `values`
    unresolved: float = 0.0  # how much operational cuts still left open in the submodels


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
        self._candidate: Forward | None = None
        self._new_cuts = 0

    def solve(self) -> None:
        tree, run = self.tree, self.run
        if (relaxed := tree.relax()) is None:
            return
        tree.try_start()
        self.blocks = submodels(tree, self.first_stages)
        self._first_cuts(relaxed)
        self._relaxed_passes(relaxed.values)
        self._whole_passes()
        if run.plan is None:
            tree.find_any_plan()
        if not run.done:
            run.reason = "the cuts stalled, and a duality gap remains; larger stage_blocks would narrow it"

    def _whole_passes(self) -> None:
        tree, run = self.tree, self.run
        dearest, gaps = 1, []
        for number in count():
            if run.done:
                return
            forward = self._forward(self.blocks)
            self._recover(forward, number)
            self._log("forward")
            if run.done:
                return
            kinds = self.kinds[:dearest]
            lift = forward.unresolved + self._backward(forward.reached, forward.values, kinds)
            for _ in range(min(SAMPLED_PASSES, (len(self.blocks[-1]) - 1) // self.paths)):
                sampled = self._forward(self._sample())
                self._backward(sampled.reached, sampled.values, kinds)
            self._log(kinds[-1])
            gaps.append(run.objective - run.bound)
            slow = is_slow(gaps, PATIENCE)
            if slow or lift < STALLED * tree.open_gap:
                self._complete(forward, self.blocks)
                # Once the continuous decisions are tuned, the later blocks may do better with other integers.
                self._complete(forward, self.blocks[:1])
                if dearest == len(self.kinds) and (
                    slow or (self._root_solved and lift <= 1e-3 * tree.open_gap)
                ):
                    return
                dearest = min(dearest + 1, len(self.kinds))
                self._branches += 0 if self._root_solved else self._branches // 2

    def _recover(self, forward: Forward, number: int) -> None:
        """Complete the best candidate so far, if that is due or may end the search."""
        tree, run = self.tree, self.run
        best = self._candidate = min(forward, self._candidate or forward, key=lambda pass_: pass_.value)
        if tree.is_due(number) or best.value - run.bound <= run.gap * tree.size:
            self._complete(best, self.blocks)
            self._candidate = None
        if run.plan is None and number == SEARCH_AFTER:
            tree.find_any_plan()

    def _complete(self, forward: Forward, blocks: Blocks) -> None:
        """Make a plan that has the integers of these blocks."""
        tree, nodes = self.tree, [node for block in blocks for submodel in block for node in submodel.nodes]
        tree.complete(np.where(tree.decisions & np.isin(tree.column_node, nodes), forward.values, np.nan))

    def _log(self, step: str) -> None:
        state = {f"nested/{s.cost_to_go.name}": s.cost_to_go.cuts for block in self.blocks[1:] for s in block}
        self.tree.log(step, state, cuts=self._new_cuts)
        self._new_cuts = 0

    def _options(self) -> SubmodelOptions:
        tree = self.tree
        tolerance = max(tree.open_gap / 50, tree.size * self.run.gap / 10)
        return tree.submodel_options(min(tolerance, tree.open_gap / 10) / len(self.blocks), self._branches)

    def _first_cuts(self, relaxed: Relaxed) -> None:
        """Bound each future by the duals of the whole tree's LP. Together these cuts give its bound."""
        tree, program = self.tree, self.tree.program
        costs = np.bincount(tree.column_node, tree.model.cost * relaxed.values, len(program.parent))
        for submodel in (submodel for block in self.blocks[1:] for submodel in block):
            future, nodes = submodel.cost_to_go, program.subtree(submodel.nodes[0])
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
            forward = self._forward(self._sample(), relaxed=True)
            between = STEP * forward.values + (1 - STEP) * centre
            if self._backward(forward.reached, between, KINDS[:1]) <= self._options().tolerance:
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

    def _forward(self, blocks: Blocks, *, relaxed: bool = False) -> Forward:
        """Solve each submodel at the state that it is handed."""
        tree = self.tree
        forward, block = Forward(np.full(tree.model.width, np.nan)), blocks[0]
        for following in [*blocks[1:], []]:
            forward.reached.append(block)
            handed = {
                child for solved in self._solve_block(block, forward, relaxed) for child in solved.children
            }
            block = [submodel for submodel in following if submodel in handed]
        forward.value = np.nan_to_num(
            forward.value + tree.model.value(forward.values), nan=np.inf, posinf=np.inf
        )
        tree.prune(5 * ROUNDS * len(blocks))
        return forward

    def _solve_block(self, block: list[Submodel], forward: Forward, relaxed: bool) -> list[Submodel]:
        """Put the submodels' solutions into the pass. Returns those that have one.

        A MIP seeks out the places where operational cuts are too low. So each solution is priced anew,
        and the best of several rounds goes on.
        """
        tree, run, options, values = self.tree, self.run, self._options(), forward.values
        todo, best, gaps = block, dict[Submodel, tuple[float, float, Floats]](), {}
        for _ in range(ROUNDS):
            models = [s.model(tree).fixed(s.positions(s.state), values[s.state]) for s in todo]
            tasks = [(model.relaxed() if relaxed else model, options) for model in models]
            answers = run.workers.map(solve_submodel, tasks, sum(model.width for model in models), relaxed)
            solved = {}
            for submodel, answer in zip(todo, answers, strict=True):
                if answer.values is not None:
                    values[submodel.columns] = answer.values[: len(submodel.columns)]
                    solved[submodel] = submodel.weight * answer.objective
                if submodel is self.blocks[0][0]:
                    run.prove(submodel.weight * answer.bound + tree.model.offset)
                    self._root_solved = answer.verdict != "stopped"
            if not solved:
                break
            nodes = [node for submodel in solved for node in submodel.nodes]
            rises = tree.refine(np.nan_to_num(values), nodes, learn=not relaxed)
            for submodel, value in solved.items():
                rise = rises[submodel.nodes].sum()
                if submodel not in best or value + rise <= best[submodel][0]:
                    best[submodel] = value + rise, rise, values[submodel.columns]
                gaps[submodel] = best[submodel][0] - value
            if run.done or not (todo := [s for s in solved if gaps[s] > 3 * s.weight * options.tolerance]):
                break
        for submodel, (_, rise, own) in best.items():
            values[submodel.columns] = own
            forward.value += rise
        forward.unresolved += sum(gaps.values())
        return list(best)

    def _backward(self, blocks: Blocks, values: Floats, kinds: Sequence[str]) -> float:
        """Add cuts at the states in `values`, last block first. Returns how far they lifted the futures."""
        tree, options, lift = self.tree, self._options(), 0.0
        for block in reversed(blocks[1:]):
            distinct = list({(s.cost_to_go, values[s.state].tobytes()): s for s in block}.values())
            before = [s.cost_to_go.floor(values[s.state]) for s in block]
            tasks = [
                (
                    Separation(
                        s.model(tree), s.positions(s.state), values[s.state], options, s.cost_to_go.samples
                    ),
                    s.cost_to_go.cuts,
                    kinds,
                )
                for s in distinct
            ]
            found = self.run.workers.map(separate, tasks, kind=tuple(kinds))
            for submodel, (cuts, samples) in zip(distinct, found, strict=True):
                self._new_cuts += submodel.cost_to_go.add(
                    cuts, values[submodel.state], options.tolerance / 100
                )
                if not submodel.children:  # elsewhere a sample's value rises with the cuts below it
                    submodel.cost_to_go.samples = samples
            for submodel, floor in zip(block, before, strict=True):
                if floor < np.inf:
                    lift += submodel.weight * (submodel.cost_to_go.floor(values[submodel.state]) - floor)
        return lift
