"""Value tables: a lower bound on a function of operation, in every scenario and at every state.

A Benders cut of one scenario and part holds at all states. Its table keeps the highest cut at each of the
part's patterns, so that a state's bound is a sum of look-ups. Functions that differ by a factor on each
part have the same duals, and share a table: all nodes do, where only the demands grow.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from matheur.benders.oracle import Oracle
from matheur.benders.subproblem import SubproblemOptions, SubproblemSolution
from matheur.methods.fix_and_lazy.strategies.enumeration.projections import MAX_CUT_ENTRIES, Projection
from matheur.model.fields import Floats, Ints
from matheur.program.block import Block
from matheur.program.program import NodeOperation, Program
from matheur.runtime.workers import Workers

NUDGE = 1e-4  # towards the centre: at a 0-1 point many duals are optimal, and this picks strong ones
LEAST_WEIGHT = 1e-3  # of the mean probability: cuts come weighted, and a cap holds at probability 0 too
RISE = 1e-9  # relative; a cut that raises its table less is not kept
VIOLATION = 1e-6  # of a feasibility cut
CHUNK = 500_000  # numbers that are summed at once, so that they stay in the cache
BATCH_BYTES = 200 << 20  # of cuts on their way from the workers


class Unbounded(Exception):
    """A function has no least value."""


class ValueTable:
    """Lower bounds on the least cost of a block, as part x scenario x pattern."""

    def __init__(self, block: Block, projection: Projection, clusters: Ints, workers: Workers) -> None:
        self.probabilities, self.projection, self.clusters = block.probabilities, projection, clusters
        self.block = replace(block, probabilities=block.probabilities + LEAST_WEIGHT / block.scenarios)
        self.bounds = [np.full((block.scenarios, len(p.examples)), -np.inf) for p in projection.patterns]
        self.infeasible = np.zeros(projection.size, dtype=bool)  # by class
        self.version = self.cuts = 0
        self._oracle = Oracle([self.block], workers, MAX_CUT_ENTRIES, multicut_bytes=0)
        self._solved: dict[int, int] = {}  # by class: how thoroughly, see `refine`
        # Rows of (part, scenario, cut on the features). A feasibility cut has part -1.
        self._kept = sparse.csr_array((0, len(projection.features) + 3))
        self._centre = np.array(
            [own.mean() for own in map(projection.states.bit, range(projection.states.width))]
        )
        digest = hashlib.sha256(self.block.digest.encode() + projection.links.tobytes())
        self._key = f"{digest.hexdigest()[:32]}/state cuts of {len(self.bounds)} x {self._kept.shape[1]}"

    @property
    def is_bounded(self) -> bool:
        """Whether every scenario and part has a cut. Until then, missing ones count as 0."""
        return all(np.isfinite(bounds[:, 0]).all() for bounds in self.bounds)

    def factors_for(self, function: Floats) -> Floats | None:
        """For each part, a function (scenario x column) over the table's. None if it is no such multiple."""
        parts, everyone = self.projection.parts, np.zeros(self.block.scenarios, dtype=np.int64)
        part, own = parts.columns % parts.cuts, self.block.outputs.transposed_times(np.ones((1, 1)), everyone)
        size, own_size = (np.bincount(part, np.abs(f).sum(axis=0), parts.cuts) for f in (function, own))
        factors = np.divide(size, own_size, out=np.ones(len(size)), where=own_size > 0)
        return factors if np.allclose(function, own * factors[part], rtol=1e-11, atol=0) else None

    def refine(
        self, classes: Iterable[int], depth: int, program: Program, options: SubproblemOptions
    ) -> bool:
        """Cut at these classes: on clusters at depth 0, on all scenarios at 1, and with whole integers at 2.

        Returns whether any of them had not been solved so thoroughly before.
        """
        new = [number for number in dict.fromkeys(classes) if self._solved.get(number, -1) < depth]
        self._solved |= dict.fromkeys(new, depth)
        projection, nudge = self.projection, NUDGE * (depth < 2)
        size = max(1, BATCH_BYTES // (8 * self.block.scenarios * len(self.bounds) * self.block.links))
        for batch in (new[first : first + size] for first in range(0, len(new), size)):
            points = [(1 - nudge) * projection.point(c) + nudge * np.append(self._centre, 1) for c in batch]
            links = dict(enumerate(projection.links.upper @ point for point in points))
            alone = NodeOperation(0, sparse.csr_array((0, 0)), np.empty(0), np.empty(0, dtype=np.int64))
            operations, names = dict.fromkeys(links, alone), [f"state {number}" for number in links]
            copies = replace(program, blocks=[self.block], operations=operations, node_names=names)
            labels = None if depth else {0: self.clusters}
            solutions = self._oracle.solve(copies, links, replace(options, operate=depth == 2), labels)
            if any(solution.unbounded for solution in solutions.values()):
                raise Unbounded
            self._take(
                sparse.vstack([self._new_cuts(batch[k], found) for k, found in solutions.items()], "csr")
            )
            for number, solution in zip(batch, solutions.values(), strict=True):
                if depth == 2 and solution.has_cut and projection.links.is_exact:
                    self._take_integer_bound(number, solution)
        return bool(new)

    def _new_cuts(self, number: int, solution: SubproblemSolution) -> sparse.csr_array:
        """A solution's feasibility cuts, or else those of its cuts that raise the table at their class."""
        projection = self.projection
        if solution.feasibility_cuts:
            cuts = projection.on_features(np.array(solution.feasibility_cuts))
            return sparse.csr_array(np.column_stack([np.full((len(cuts), 2), -1), cuts]))
        slopes = solution.slopes.reshape(-1, self.block.links)
        scenarios, parts = np.divmod(np.arange(len(slopes)), len(self.bounds))
        cuts = projection.on_features(slopes) / self.block.probabilities[scenarios, None]
        values = cuts @ np.append(projection.features[:, number], 1.0)
        raised = values - RISE * np.abs(values) > self._at(number).T.ravel()
        return sparse.csr_array(np.column_stack([parts, scenarios, cuts])[raised])

    def _at(self, number: int) -> Floats:
        """The bounds at one class, as part x scenario."""
        return np.array(
            [b[:, p.of_item[number]] for b, p in zip(self.bounds, self.projection.patterns, strict=True)]
        )

    def _take(self, rows: sparse.csr_array) -> None:
        by_class, table = self.projection.by_class, rows.toarray()
        for part in np.unique(table[:, 0]).astype(int):
            own = table[table[:, 0] == part]
            cuts, which = np.unique(own[:, 2:], axis=0, return_inverse=True)
            used = np.flatnonzero(cuts[:, :-1].any(axis=0))
            examples = self.projection.patterns[part].examples if part >= 0 else np.arange(len(by_class))
            for span in spans(len(examples), len(used) + len(cuts)):
                values = cuts[:, used] @ by_class.take(examples[span], axis=0)[:, used].astype(float).T
                values += cuts[:, -1:]
                if part < 0:
                    self.infeasible[span] |= (values > VIOLATION).any(axis=0)
                    continue
                for scenario, cut in zip(own[:, 1].astype(int), which, strict=True):
                    bounds = self.bounds[part][scenario, span]
                    np.maximum(bounds, values[cut], out=bounds)
        self._kept = sparse.vstack([self._kept, rows], format="csr")
        self.cuts, self.version = self.cuts + len(table), self.version + (len(table) > 0)

    def _take_integer_bound(self, number: int, solution: SubproblemSolution) -> None:
        """No part can be further from its best integer operation than all of them together are."""
        if solution.bound == np.inf:
            self.infeasible[number], self.version = True, self.version + 1
        if solution.columns is None or not self.block.integer.any():
            return
        parts, everyone = self.projection.parts, np.zeros(self.block.scenarios, dtype=np.int64)
        terms = self.block.outputs.transposed_times(np.ones((1, 1)), everyone) * solution.columns
        costs = np.array([np.bincount(parts.columns % parts.cuts, own, parts.cuts) for own in terms]).T
        costs = costs - max(0.0, solution.outputs[0] - solution.bound) / self.block.probabilities
        for bounds, patterns, own in zip(self.bounds, self.projection.patterns, costs, strict=True):
            bounds[:, patterns.of_item[number]] = np.maximum(bounds[:, patterns.of_item[number]], own)
        self.version += 1

    def means(self, factors: Floats) -> Floats:
        """The expectations of some multiples (multiple x part) of the parts, as multiple x class."""
        return self._summed(factors, [self.probabilities @ _finite(bounds) for bounds in self.bounds])

    def outcomes(self, factors: Floats, span: slice) -> Floats:
        """One multiple of the parts at some classes, as scenario x class."""
        total = np.zeros((self.block.scenarios, span.stop - span.start))
        for factor, bounds, patterns in zip(factors, self.bounds, self.projection.patterns, strict=True):
            total += factor * _finite(bounds).take(patterns.of_item[span], axis=1)
        return total

    def _summed(self, factors: Floats, by_pattern: list[Floats]) -> Floats:
        total = np.empty((len(factors), self.projection.size))
        for span in spans(total.shape[1], len(by_pattern) // 8):
            looked_up = np.empty((len(by_pattern), span.stop - span.start))
            for row, values, patterns in zip(looked_up, by_pattern, self.projection.patterns, strict=True):
                values.take(patterns.of_item[span], out=row, mode="clip")
            total[:, span] = factors @ looked_up
        return total

    def state(self) -> dict[str, Any]:
        """The cuts, for a checkpoint. They are filed by the block's content, and hold for any list."""
        return {f"{self._key}/{name}": getattr(self._kept, name) for name in ("data", "indices", "indptr")}

    def restore(self, state: Mapping[str, Any]) -> None:
        if f"{self._key}/data" in state:
            data, indices, starts = (state[f"{self._key}/{name}"] for name in ("data", "indices", "indptr"))
            self._take(
                sparse.csr_array((data, indices, starts), shape=(len(starts) - 1, self._kept.shape[1]))
            )
            self.cuts = 0


@dataclass(frozen=True, eq=False)
class Multiple:
    """A function, as a factor on each part of a table."""

    table: ValueTable
    factors: Floats


def _finite(bounds: Floats) -> Floats:
    return bounds if np.isfinite(bounds[:, 0]).all() else np.nan_to_num(bounds, neginf=0)


def spans(count: int, height: int) -> list[slice]:
    size = max(1, CHUNK // max(1, height))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
