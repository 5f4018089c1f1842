"""The L-shaped method (Van Slyke and Wets, 1969) on clustered scenarios.

    solve the master's LP  ->  solve subproblems near its solution  ->  add their cuts  ->  repeat

A subproblem is the mean of a cluster, whose duals are feasible for each of its members. So its cuts hold
for the original scenarios, however poor the clusters are, and each unfixed LP gives a bound. Subproblems
are solved between the last point and the LP's solution: the in-out method of Ben-Ameur and Neto (2007).
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from matheur.benders.aggregation import are_twins, deaggregated, with_singletons
from matheur.benders.master import Master
from matheur.benders.oracle import Oracle, misses
from matheur.benders.subproblem import SubproblemOptions, SubproblemSolution
from matheur.engine.highs import Answer
from matheur.engine.mip import solve_mip
from matheur.errors import SolverError
from matheur.model.fields import Floats, Ints
from matheur.program.linear import LinearModel
from matheur.program.program import Program, Role
from matheur.runtime.run import Run

MAX_POOL_ROUNDS = 50  # beyond the usual, while feasibility cuts or lazy rows still rule the solution out
MAX_REPEATS = 20  # of one solution: in-out has reached it by then, so its cuts are lost in tolerances
MAX_LEAP = 500  # clusters from a few, in one split: k-means takes time for each
SAME_LINK = 1e-12  # relative
FEASIBILITY_KEY = "obstacles"  # in a checkpoint, since format 1


class Unbounded(Exception):
    """Cuts cannot bound the problem. Only explicit scenarios can tell whether it is unbounded."""


class LShaped:
    """A master and the clusters that feed it."""

    def __init__(self, program: Program, run: Run, oracle: Oracle) -> None:
        self.program, self.run, self.oracle, self.labels = program, run, oracle, oracle.labels
        self.master = Master(program, oracle.pools)
        self.options = SubproblemOptions(run.deadline, max(run.gap, 1e-7) / 20)
        self.size = 1.0  # of the objective, as far as it is known
        self.settings, self.sample = oracle.settings, oracle.settings.sample
        self._tolerance = 0.0  # to which the LP was last solved; cuts need be no finer
        self.values: Floats | None = None  # the last solution of the unfixed LP
        self._centre: Floats | None = None
        self._earlier: dict[int, list[Ints]] = defaultdict(list)  # by block: its clusters before each split
        self._last_cut: dict[int, tuple[Floats, Ints, float]] = {}  # by node: links, clusters, tolerance
        self._random = np.random.default_rng(run.seed)
        model = program.model
        self._boxed = program.column_role != Role.RISK
        self._boxed[list(self.master.cost_columns.values())] = False
        finite = np.abs(
            np.concatenate([model.lower, model.upper, *(o.link_offset for o in program.operations.values())])
        )
        self._radius = 2 * finite[finite < 1e9].max(initial=50.0)

    @property
    def is_exact(self) -> bool:
        return all(
            self.labels[b].max() + 1 == len(self.labels[b]) for b in self.program.by_block(self.master.nodes)
        )

    @contextmanager
    def coarsened(self, most: int) -> Iterator[None]:
        """Learn for a while from earlier clusters, where a block now has more than `most`."""
        self.labels = copy(self.oracle.labels)
        for number, earlier in self._earlier.items():
            few = [labels for labels in (*earlier, self.labels[number]) if labels.max() < most]
            self.labels[number] = few[-1] if few else self.labels[number]
        try:
            yield
        finally:
            self.labels = self.oracle.labels

    def on(self, master: Master) -> "LShaped":
        """The same, to `solve_lp` on another master of this program."""
        other = copy(self)
        other.master, other._boxed = master, np.pad(self._boxed, (0, len(master.lower) - len(self._boxed)))
        return other

    def solve_lp(
        self, model: LinearModel | None = None, rounds: int | None = None, tolerance: float = 0.0
    ) -> Answer:
        """The master's LP within the bounds of `model`, tightened from the pools.

        While cuts do not yet bound it, it is solved within a box, and proves nothing.
        """
        master, before = self.master, np.empty(0)
        rounds = self.settings.pool_rounds if rounds is None else rounds
        while True:
            own = master.model() if model is None else self.master_within(model)
            answer = master.solve_lp(self.run.deadline, own)
            if answer.verdict == "unbounded":
                answer = self._in_box(own)
            elif master.uncut and answer.values is not None:
                answer = replace(answer, bound=-np.inf)
            rounds -= 1
            if answer.values is None or rounds < -MAX_POOL_ROUNDS or np.array_equal(answer.values, before):
                return answer
            before = answer.values
            rise = master.separate(answer.values).sum()
            if rise <= tolerance * self.size or (rounds <= 0 and rise < np.inf):
                return answer

    def master_within(self, model: LinearModel) -> LinearModel:
        """The master as it stands, within the bounds of `model` too."""
        own = self.master.model()
        return replace(
            own, lower=np.maximum(own.lower, model.lower), upper=np.minimum(own.upper, model.upper)
        )

    def _in_box(self, model: LinearModel) -> Answer:
        while self._radius < 1e12:
            lower = np.where(self._boxed & np.isinf(model.lower), -self._radius, model.lower)
            upper = np.where(self._boxed & np.isinf(model.upper), self._radius, model.upper)
            answer = self.master.solve_lp(self.run.deadline, replace(model, lower=lower, upper=upper))
            if answer.values is not None:
                return replace(answer, bound=-np.inf)
            self._radius *= 100
        raise Unbounded

    def generate_cuts(
        self, values: Floats, nodes: Iterable[int] | None = None, *, nudge: bool = False
    ) -> tuple[float, dict[int, Floats]]:
        """Evaluate the clusters of a sample of the nodes, and give the pools their cuts.

        Returns an estimate of how much that raised the objective at `values`, had all the nodes been
        evaluated, and the links of the nodes that missed their targets.
        """
        if self._centre is not None and nudge:
            # At a 0-1 point many duals are optimal. Just inside it, those that hold up best elsewhere win.
            values = values + self.settings.nudge * (self._centre - values)
        links = {n: own for n, own in self.master.links(values, nodes).items() if not self._is_cut_at(n, own)}
        everyone, links = list(links), {node: links[node] for node in self._sampled(links, self.sample)}
        before = self.master.floors(links)
        solutions = self._solve_subproblems(links, self.labels)
        missed = {
            n: links[n]
            for n, solution in solutions.items()
            if misses(self.program.block_of(n), solution, links[n])
        }
        for node in (n for n, solution in solutions.items() if solution.has_cut and n not in missed):
            self._last_cut[node] = (
                links[node],
                self.labels[self.program.operations[node].block],
                self._tolerance,
            )
        if any(solution.feasibility_cuts for solution in solutions.values()):
            return np.inf, missed
        return self._scaled_up(self.master.floors(links) - before, list(links), everyone), missed

    def cut_off(self, values: Floats) -> None:
        """Make cuts at a whole point and, if that cannot be operated, also further inside for its costs."""
        if self.generate_cuts(values, nudge=True)[0] == np.inf and self._centre is not None:
            self.generate_cuts(values + self.settings.inward * (self._centre - values))

    def _is_cut_at(self, node: int, links: Floats) -> bool:
        """Whether the node was last evaluated at these links, on these clusters, and as finely."""
        if node not in self._last_cut:
            return False
        last, labels, tolerance = self._last_cut[node]
        is_same = labels is self.labels[self.program.operations[node].block] and tolerance <= self._tolerance
        return is_same and bool((np.abs(links - last) <= SAME_LINK * np.abs(last)).all())

    def with_real_stock(self, values: Floats, nodes: Iterable[int]) -> Floats:
        """The values with the stock that these nodes' clusters really hand on, in place of their targets."""
        program, values = self.program, values.copy()
        links = {
            n: own
            for n, own in self.master.links(values, nodes).items()
            if program.block_of(n).exact_target.any()
        }
        for node, solution in self._solve_subproblems(links, self.labels).items():
            if solution.has_cut:
                stock = program.block_of(node).exact_target
                values[program.operations[node].outputs[1:][stock]] = solution.outputs[1:][stock]
        return values

    def _solve_subproblems(
        self, links: Mapping[int, Floats], labels: Mapping[int, Ints] | None
    ) -> dict[int, SubproblemSolution]:
        options = replace(self.options, tolerance=max(self.options.tolerance, self._tolerance / 2))
        solutions = self.oracle.solve(self.program, links, options, labels)
        if any(solution.unbounded for solution in solutions.values()):
            raise Unbounded
        return solutions

    def _by_twins(self, nodes: Iterable[int]) -> dict[int, list[int]]:
        """The nodes, by the first of the blocks that have the same clusters as theirs, and should."""
        groups: dict[int, list[int]] = {}
        for number, members in self.program.by_block(nodes).items():
            groups.setdefault(next((b for b in groups if self._are_twins(b, number)), number), []).extend(
                members
            )
        return groups

    def _are_twins(self, one: int, other: int) -> bool:
        blocks, labels = self.program.blocks, self.labels
        return are_twins(blocks[one], blocks[other]) and np.array_equal(labels[one], labels[other])

    def _sampled(
        self, nodes: Iterable[int], count: int, groups: Mapping[int, list[int]] | None = None
    ) -> list[int]:
        """Up to `count` nodes of each block or group, drawn by their weight in the objective."""
        chosen = []
        for members in (groups or self.program.by_block(nodes)).values():
            weights = self.master.weights[members]
            keys = self._random.exponential(size=len(members)) / (weights + 0.1 * weights.mean() + 1e-300)
            chosen += [members[k] for k in np.argsort(keys)[:count]]
        return sorted(chosen)

    def _scaled_up(self, by_node: Floats, some: list[int], everyone: list[int]) -> float:
        weights = self.master.weights
        return float(
            np.nan_to_num(by_node[some], nan=np.inf, posinf=np.inf).sum()
            * (weights[everyone].sum() / (weights[some].sum() or 1) or 1)
        )

    def converge(
        self,
        tolerance: float,
        model: LinearModel | None = None,
        cutoff: float = np.inf,
        iterations: int | None = None,
    ) -> Answer:
        """Add cuts from the clusters until the LP's solution is within a relative `tolerance` on them.

        Without the bounds of a `model`, each LP proves a bound. It ends early once the LP passes `cutoff`.
        """
        point = self._first_point() if model is None and self.values is None else None
        settled, bounds, self._tolerance = False, [], tolerance
        repeats, before, (short, long) = 0, np.empty(0), self.settings.steps
        step = short
        for left in range(iterations or self.settings.iterations, -1, -1):
            answer = self.solve_lp(model, tolerance=tolerance / 4)
            if model is None:
                self.run.prove(answer.bound, certified=self.master.is_certified)
                self.values = answer.values
            if answer.values is None or settled or not left or answer.bound >= cutoff or self.run.done:
                return answer
            repeats, before = (repeats + 1) * np.array_equal(answer.values, before), answer.values
            if repeats > MAX_REPEATS and answer.bound > -np.inf:
                return answer
            self.size = max(abs(answer.objective), 1e-3)
            bounds.append(answer.bound)
            if model is None and point is not None and self._has_stalled(bounds, point):
                return answer
            if self.run.is_pressed and len(bounds) > 1 and answer.bound > -np.inf:
                return answer
            self.master.prune(12)
            exactly = point is None or not self.master.nodes
            point = answer.values if point is None else step * answer.values + (1 - step) * point
            try:
                gain, missed = self.generate_cuts(point)
            except SolverError:
                if exactly:
                    raise
                point = None  # an inner point is only a choice, and the LP's solution may be easier
                continue
            if not exactly:
                self.master.support(point)
            rise = self.master.separate(answer.values).sum()
            was_short, step = step == short and not exactly, short
            if max(gain, rise) > tolerance * self.size:
                continue
            if was_short and self.estimate(point) - answer.objective > tolerance * self.size:
                step = long  # the cuts are right so far out, and may be right all the way
            elif missed and not exactly:
                point = None
            elif answer.bound == -np.inf:
                self._radius, point = 100 * self._radius, None
            else:
                settled = not self.enforce_targets(missed)
        return answer

    def enforce_targets(self, missed: Mapping[int, Floats]) -> bool:
        """Of nodes whose clusters have missed them at these links. Returns whether anything changed."""
        return bool(missed) and self.oracle.enforce_targets(self.program, missed, self.options, self.labels)

    def estimate(self, values: Floats) -> float:
        """The objective at these values, with each node's operational cost as high as its cuts say."""
        master, costs = self.master, list(self.master.cost_columns.values())
        stated = master.weights[master.nodes] @ values[costs]
        return self.program.model.value(values) - stated + master.floors(master.links(values)).sum()

    def _has_stalled(self, bounds: list[float], point: Floats) -> bool:
        """Whether the bound has stood still near the value of the last point evaluated, or anywhere for long.

        Steep cuts can be far off at the LP's solution, and yet move its value little.
        """
        error, (briefly, for_long) = self._tolerance * self.size, self.settings.stall
        flat = sum(bound >= bounds[-1] - error > -np.inf for bound in bounds[:-1])
        return flat >= for_long or (flat >= briefly and self.estimate(point) - bounds[-1] <= briefly * error)

    def _first_point(self) -> Floats | None:
        """A point between building nothing and building everything, with the outputs that it gives."""
        program, model = self.program, self.master.model().relaxed()
        bounded = (program.column_role == Role.DECISION) & np.isfinite(model.upper) & (model.upper > 0)
        if not self.master.nodes or (least := self.solve_lp(rounds=1).values) is None:
            return None
        generous = np.divide(-1, model.upper, out=np.zeros(model.width), where=bounded)
        most = solve_mip(replace(model, cost=generous), self.run.deadline).values
        point = least if most is None else 0.7 * least + 0.3 * most
        links = self.master.links(point)
        for node, vector in links.items():
            block, targets = program.block_of(node), program.operations[node].outputs[1:]
            loose = np.flatnonzero(~block.exact_target & np.isinf(model.upper[targets]))
            vector[block.links - block.targets + loose] = 1e9
        for node, solution in self._solve_subproblems(links, self.labels).items():
            if solution.has_cut:
                point[program.operations[node].outputs[1:]] = solution.outputs[1:]
        self._centre = point
        return point

    def probe(self, values: Floats) -> tuple[float, dict[int, Floats], dict[int, SubproblemSolution]]:
        """Evaluate all scenarios at a few nodes. Returns what the clusters seem to hide, and the evidence."""
        coarse = [
            n
            for n in self.master.nodes
            if np.bincount(self.labels[self.program.operations[n].block]).max() > 1
        ]
        count = max(self.settings.probes, len(coarse) // 30)
        links = self.master.links(values, self._sampled(coarse, count, self._by_twins(coarse)))
        self._solve_subproblems(links, self.labels)
        before = self.master.floors(links)
        solutions = self._solve_subproblems(links, None)
        if any(solution.feasibility_cuts for solution in solutions.values()):
            return np.inf, links, solutions
        return self._scaled_up(self.master.floors(links) - before, list(links), coarse), links, solutions

    def deaggregate(self, links: Mapping[int, Floats], exact: Mapping[int, SubproblemSolution]) -> None:
        """Split the clusters whose cuts fall short of the `exact` solutions, or that hid inoperable ones."""
        for number, nodes in self._by_twins(n for n in exact if exact[n].inoperable).items():
            alone = np.concatenate([exact[node].inoperable for node in nodes])
            self._split(number, with_singletons(self.labels[number], alone))
        links = {
            node: links[node] for node in self._sampled(exact, self.settings.sample) if exact[node].has_cut
        }
        coarse = self._solve_subproblems(links, self.labels)
        for number, nodes in self._by_twins(n for n in links if coarse[n].has_cut).items():
            block, labels = self.program.blocks[number], self.labels[number]
            if labels.max() + 1 < len(labels):
                weights = self.master.weights[nodes] + 1e-12
                slopes = np.array([exact[node].slopes.sum(axis=1) for node in nodes])
                vectors = np.array([links[node] for node in nodes])
                shortfall = np.einsum(
                    "nsl,nl->ns", slopes - [coarse[n].slopes.sum(axis=1) for n in nodes], vectors
                )
                # What each link is worth in each scenario.
                duals = slopes * np.sqrt(weights)[:, None, None] * np.abs(vectors).mean(axis=0)
                duals = np.hstack(list(duals)) / np.maximum(block.probabilities, 1e-12)[:, None]
                errors, least = weights @ np.abs(shortfall), block.scenarios // self.settings.probe_iterations
                self._split(
                    number, deaggregated(block, labels, errors, duals, self.run.seed, min(least, MAX_LEAP))
                )

    def _split(self, number: int, labels: Ints) -> None:
        for twin in [other for other in self.labels if self._are_twins(number, other)]:
            self._earlier[twin].append(self.labels[twin])
            self.labels[twin] = labels

    def state(self) -> dict[str, Any]:
        """The cuts and clusters, for a checkpoint. They are filed by their block's content."""
        state: dict[str, Any] = {}
        for number, labels in self.labels.items():
            pool, key = self.oracle.pools[number], self.program.blocks[number].digest
            state |= {
                f"{key}/cuts": pool.cuts,
                f"{key}/{FEASIBILITY_KEY}": pool.feasibility_cuts,
                f"{key}/clusters": labels,
            }
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        for number, pool in enumerate(self.oracle.pools) if state else ():
            block = self.program.blocks[number]
            for key, links in ((block.digest, block.links), *block.looser):
                if f"{key}/clusters" in state and not len(pool.cuts):
                    new = np.full(block.links - links, links - block.targets)  # links that its cuts lack
                    pool.cuts, pool.feasibility_cuts = (
                        np.insert(state.get(f"{key}/{kind}", np.empty((0, links))), new, 0.0, axis=1)
                        for kind in ("cuts", FEASIBILITY_KEY)
                    )
                    self.labels[number] = state[f"{key}/clusters"]
