"""Ask how nodes' operation responds to strategic values, through the workers, and keep the cuts."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from matheur.benders.cuts import CutPool
from matheur.benders.settings import BendersSettings
from matheur.benders.subproblem import (
    SubproblemOptions,
    SubproblemSolution,
    solve_by_pricing,
    solve_jointly,
    solve_separately,
)
from matheur.benders.warm_starts import WarmStarts
from matheur.model.fields import ROUND_OFF, Floats, Ints
from matheur.program.block import Block
from matheur.program.parts import MAX_CUT_ENTRIES, Parts
from matheur.program.program import Program
from matheur.runtime.workers import Workers

POOL_BYTES = 300 << 20  # for the multicuts of all pools
MAX_PENALTY_GROWTH = 1e4


@dataclass(frozen=True, eq=False)
class _Task:
    """A `call` that solves some `members` of a block at some `nodes`."""

    nodes: list[int]
    members: Ints
    call: tuple[Any, ...]
    keys: Sequence[Hashable] = ()  # under which each node's bases are kept, if they are
    clusters: tuple[Ints, Ints] = (np.empty(0, np.int64), np.empty(0, np.int64))  # that the bases stand for


class Oracle:
    """Evaluates the blocks of a program. Programs that have the same blocks can share one."""

    def __init__(
        self,
        blocks: Sequence[Block],
        workers: Workers,
        cut_entries: int = MAX_CUT_ENTRIES,
        multicut_bytes: int = POOL_BYTES,
        settings: BendersSettings | None = None,
    ) -> None:
        self.settings = settings or BendersSettings()
        self.blocks, self.workers, self._cut_entries = blocks, workers, cut_entries
        self.pools = [CutPool(block, multicut_bytes // len(blocks)) for block in blocks]
        self.penalties = [_first_penalties(block) for block in blocks]
        self.labels: dict[int, Ints] = {}  # by block: the clusters that searches have settled on
        self.columns_solved = 0  # a measure of its work that does not depend on the clock
        self._starts = WarmStarts()
        self._shared: dict[int, tuple[Block, Parts]] = {}
        self._prices: dict[str, Floats] = {}  # by node: the last, as a guess at the next

    def solve(
        self,
        program: Program,
        links: Mapping[int, Floats],
        options: SubproblemOptions,
        labels: Mapping[int, Ints] | None = None,
    ) -> dict[int, SubproblemSolution]:
        """Some nodes' solutions to their links: of each block's clusters `labels`, or of all scenarios."""
        groups = program.by_block(links)
        clusters = {b: np.arange(self.blocks[b].scenarios) if labels is None else labels[b] for b in groups}
        sizes = {b: (int(clusters[b].max()) + 1) * self.blocks[b].width for b in groups}
        total = sum(sizes[number] * len(nodes) for number, nodes in groups.items())
        # Tasks grow in number and in size alike. The workers have no say, or results would depend on them.
        task_size = np.clip(np.sqrt(total * self.settings.task_columns[0]), *self.settings.task_columns)

        tasks: list[_Task] = []
        for number, nodes in groups.items():
            most = min(
                self.settings.inoperable[0], self.settings.inoperable[1] // (1 + self.blocks[number].nonzeros)
            )
            options = replace(options, patience=max(1, most // len(links)))
            own, pieces = clusters[number], int(np.ceil(sizes[number] * len(nodes) / task_size - 1e-9))
            # Without targets, a task takes a few clusters through many nodes: these LPs are most alike.
            cluster_pieces = 1 if self.blocks[number].targets else min(pieces, int(own.max()) + 1)
            for some in np.array_split(nodes, min(len(nodes), -(-pieces // cluster_pieces))):
                own_links = {node: links[node] for node in some.tolist()}
                for chosen in np.array_split(np.arange(own.max() + 1), cluster_pieces):
                    members = np.flatnonzero((own >= chosen[0]) & (own <= chosen[-1]))
                    tasks.append(self._task(program, own_links, members, own[members] - chosen[0], options))

        self.columns_solved += total
        pieces_of: dict[int, list[tuple[Ints, SubproblemSolution]]] = defaultdict(list)
        calls = [task.call for task in tasks]
        for task, found in zip(tasks, self.workers.map(_apply, calls, total, options.operate), strict=True):
            for node, solution in zip(task.nodes, found, strict=True):
                pieces_of[node].append((task.members, solution))
            for key, solution in zip(task.keys, found, strict=False):
                self._starts.put(key, *task.clusters, solution.bases)
        solutions = {node: _joined(pieces_of.pop(node)) for node in links}
        if options.feasibility:
            return solutions
        for number, nodes in groups.items():
            self.pools[number].add([solutions[node] for node in nodes])
        self._prices |= {program.node_names[n]: r.prices for n, r in solutions.items() if len(r.prices)}
        return solutions

    def _task(
        self,
        program: Program,
        links: Mapping[int, Floats],
        members: Ints,
        labels: Ints,
        options: SubproblemOptions,
    ) -> _Task:
        """The task that solves some clusters of a block at some nodes, in the way that suits the block."""
        nodes, vectors = list(links), np.array(list(links.values()))
        number, names = program.operations[nodes[0]].block, [program.node_names[node] for node in nodes]
        block, penalties, (shared, parts) = self.blocks[number], self.penalties[number], self._share(number)
        columns, clusters = block.width, (members, labels)
        most = self.settings.joint_columns * max(block.targets, self.settings.joint_targets)
        call: tuple[Any, ...]
        if not block.targets:
            call = solve_separately, shared, parts, members, labels, vectors, options
        elif (columns := (labels.max() + 1) * block.width) <= most or (
            options.operate and block.integer.any()
        ):
            call = solve_jointly, shared, labels, vectors, penalties, options
            clusters = members[:1], np.zeros(1, dtype=np.int64)  # one LP for all
        else:
            guess = [self._prices.get(name, np.zeros(block.targets)) for name in names]
            return _Task(
                nodes, members, (solve_by_pricing, shared, labels, vectors, penalties, guess, options)
            )
        if columns < self.settings.basis_columns or options.feasibility:
            return _Task(nodes, members, call)
        keys = [(number, name, columns) for name in names]
        return _Task(
            nodes, members, (*call, [self._starts.get(key, *clusters) for key in keys]), keys, clusters
        )

    def enforce_targets(
        self,
        program: Program,
        missed: Mapping[int, Floats],
        options: SubproblemOptions,
        labels: Mapping[int, Ints] | None = None,
    ) -> bool:
        """Act on nodes that missed their targets at these links. Returns whether anything changed.

        Targets that cannot be met get a feasibility cut. Those that can were too cheap to miss.
        """
        changed, too_cheap = False, set()
        for node, solution in self.solve(
            program, missed, replace(options, feasibility=True, operate=False), labels
        ).items():
            number = program.operations[node].block
            cut = (
                solution.cut() / np.abs(solution.prices).max()
                if solution.has_cut and solution.prices.any()
                else None
            )
            if cut is not None and cut @ missed[node] > 1e-6:
                self.pools[number].feasibility_cuts = np.vstack([self.pools[number].feasibility_cuts, cut])
                changed = True
            elif solution.has_cut and not misses(self.blocks[number], solution, missed[node]):
                too_cheap.add(number)
        for number in too_cheap:
            if (self.penalties[number] < MAX_PENALTY_GROWTH * _first_penalties(self.blocks[number])).all():
                self.penalties[number], changed = 10 * self.penalties[number], True
        return changed

    def _share(self, number: int) -> tuple[Block, Parts]:
        if number not in self._shared:
            block = self.blocks[number]
            parts = Parts.whole(block) if block.targets else Parts.of(block, self._cut_entries)
            self._shared[number] = self.workers.share(block), self.workers.share(parts)
        return self._shared[number]


def misses(block: Block, solution: SubproblemSolution, links: Floats) -> bool:
    """Whether a solution fails to meet its targets."""
    if not block.targets or not solution.has_cut:
        return False
    targets = links[-block.targets :]
    excess = solution.outputs[1:] - targets
    return bool(
        (np.where(block.exact_target, np.abs(excess), excess) > 1e-7 * np.maximum(1, np.abs(targets))).any()
    )


def batches(program: Program, nodes: Iterable[int], columns: int) -> Iterable[list[int]]:
    """Split nodes so that the operation of one batch has about this many columns."""
    nodes = list(nodes)
    size, rest = max(1, columns // max(map(program.operation_size, nodes), default=1)), iter(nodes)
    return iter(lambda: list(islice(rest, size)), [])


def _apply(function: Any, *arguments: Any) -> list[SubproblemSolution]:
    return function(*arguments)


def _joined(pieces: list[tuple[Ints, SubproblemSolution]]) -> SubproblemSolution:
    """One solution from those of disjoint sets of scenarios."""
    if len(pieces) == 1:
        return pieces[0][1]
    order = np.argsort(np.concatenate([members for members, _ in pieces]))
    parts = [solution for _, solution in pieces]
    columns = [part.columns for part in parts if part.columns is not None]
    return SubproblemSolution(
        np.concatenate([part.slopes for part in parts])[order],
        parts[0].prices,
        np.sum([part.outputs for part in parts], axis=0),
        sum(part.bound for part in parts),
        np.concatenate(columns)[order] if len(columns) == len(parts) else None,
        [cut for part in parts for cut in part.feasibility_cuts],
        [scenario for part in parts for scenario in part.inoperable],
        any(part.unbounded for part in parts),
    )


def _first_penalties(block: Block) -> Floats:
    """For each target, a price well above what meeting it is likely to cost."""
    sizes = abs(block.outputs.at(0))
    rows = (sizes[[row]].data for row in range(1, 1 + block.targets))
    real = (own[own > ROUND_OFF * own.max(initial=1.0)] for own in rows)
    typical = [np.median(own) if len(own) else 1.0 for own in real]
    return 10 * max(10.0, sizes[[0]].max()) / np.array(typical)
