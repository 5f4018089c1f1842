"""Ask how nodes' operation responds to strategic values, through the workers, and keep the cuts."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from matheur.benders.cuts import CutPool
from matheur.benders.subproblem import (
    SubproblemOptions,
    SubproblemSolution,
    solve_by_pricing,
    solve_jointly,
    solve_separately,
)
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block
from matheur.program.parts import MAX_CUT_ENTRIES, Parts
from matheur.program.program import Program
from matheur.runtime.workers import Workers

POOL_BYTES = 300 << 20  # for the multicuts of all pools
TASK_COLUMNS = 120_000  # at most this much operation in one task, and
MIN_TASK_COLUMNS = 15_000  # at least this much, since each task starts from no basis
# Scenarios under targets are solved as one LP up to this many columns for each target, and else by prices.
JOINT_COLUMNS = 3000
MAX_PENALTY_GROWTH = 1e4


class Oracle:
    """Evaluates the blocks of a program. Programs that have the same blocks can share one."""

    def __init__(
        self,
        blocks: Sequence[Block],
        workers: Workers,
        cut_entries: int = MAX_CUT_ENTRIES,
        multicut_bytes: int = POOL_BYTES,
    ) -> None:
        self.blocks, self.workers, self._cut_entries = blocks, workers, cut_entries
        self.pools = [CutPool(block, multicut_bytes // len(blocks)) for block in blocks]
        self.penalties = [_first_penalties(block) for block in blocks]
        self.labels: dict[int, Ints] = {}  # by block: the clusters that searches have settled on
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
        share = total / self.workers.count / (1 if total < 8 * MIN_TASK_COLUMNS * self.workers.count else 3)
        task_size = np.clip(share, MIN_TASK_COLUMNS, TASK_COLUMNS)

        tasks: list[tuple[Any, ...]] = []
        places: list[tuple[list[int], Ints]] = []
        for number, nodes in groups.items():
            block, own, (shared, parts) = self.blocks[number], clusters[number], self._share(number)
            pieces = int(np.ceil(sizes[number] * len(nodes) / task_size - 1e-9))
            # Without targets, a task takes a few clusters through many nodes: these LPs are most alike.
            cluster_pieces = 1 if block.targets else min(pieces, int(own.max()) + 1)
            for some in np.array_split(nodes, min(len(nodes), -(-pieces // cluster_pieces))):
                vectors = np.array([links[node] for node in some])
                for chosen in np.array_split(np.arange(own.max() + 1), cluster_pieces):
                    members = np.flatnonzero((own >= chosen[0]) & (own <= chosen[-1]))
                    places.append((some.tolist(), members))
                    if not block.targets:
                        tasks.append(
                            (
                                solve_separately,
                                shared,
                                parts,
                                members,
                                own[members] - chosen[0],
                                vectors,
                                options,
                            )
                        )
                    elif sizes[number] <= JOINT_COLUMNS * block.targets or (
                        options.operate and block.integer.any()
                    ):
                        tasks.append((solve_jointly, shared, own, vectors, self.penalties[number], options))
                    else:
                        guess = [
                            self._prices.get(program.node_names[n], np.zeros(block.targets)) for n in some
                        ]
                        tasks.append(
                            (solve_by_pricing, shared, own, vectors, self.penalties[number], guess, options)
                        )

        pieces_of: dict[int, list[tuple[Ints, SubproblemSolution]]] = defaultdict(list)
        for (nodes, members), found in zip(
            places, self.workers.map(_apply, tasks, total, options.operate), strict=True
        ):
            for node, solution in zip(nodes, found, strict=True):
                pieces_of[node].append((members, solution))
        solutions = {node: _joined(pieces_of.pop(node)) for node in links}
        if options.feasibility:
            return solutions
        for number, nodes in groups.items():
            self.pools[number].add([solutions[node] for node in nodes])
        self._prices |= {program.node_names[n]: r.prices for n, r in solutions.items() if len(r.prices)}
        return solutions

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
        any(part.unbounded for part in parts),
    )


def _first_penalties(block: Block) -> Floats:
    """For each target, a price well above what meeting it is likely to cost."""
    sizes = abs(block.outputs.at(0))
    typical = [
        np.median(sizes[[row]].data) if sizes[[row]].nnz else 1.0 for row in range(1, 1 + block.targets)
    ]
    return 10 * max(10.0, sizes[[0]].max()) / np.array(typical)
