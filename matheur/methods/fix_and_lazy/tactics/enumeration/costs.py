"""Lower bounds on each node's own cost at every state, from the cuts of each scenario and part."""

from dataclasses import dataclass, field

import numpy as np

from matheur.benders.subproblem import SubproblemSolution
from matheur.methods.fix_and_lazy.tactics.enumeration.design import Design
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import Block, ScenarioMatrix
from matheur.program.parts import Parts
from matheur.program.program import Program

MAX_TABLE_ENTRIES = 150_000_000
MAX_CUT_ENTRIES = 2_000_000  # see `Parts`: here a cut for each part is worth its size


@dataclass(eq=False)
class _View:
    """The states as a part sees them: only some positions matter to it."""

    positions: Ints
    patterns: Flags  # position x distinct pattern
    of_state: Ints


@dataclass(eq=False)
class _Family:
    """Nodes whose operation is the same but for a positive factor on each part's costs. They share cuts."""

    block: Block
    parts: Parts
    links: Floats  # link x (position, then the constant)
    factors: dict[int, Floats] = field(default_factory=dict)  # by node: for each part
    views: list[_View] = field(default_factory=list)
    floors: list[Floats] = field(default_factory=list)  # for each part: scenario x pattern


class CostTables:
    """`values[node, state]` bounds the node's terms of the objective from below, once `is_bounded`."""

    def __init__(self, program: Program, design: Design) -> None:
        self.program, self.design = program, design
        self.families: list[_Family] = []
        self._family_of: dict[int, _Family] = {}
        self._views: dict[bytes, _View] = {}
        self._exact: list[tuple[int, Ints, float]] = []  # a node, states, and a bound on integer operation
        self.cuts = 0
        for node in program.operations:
            self._join_family(node)

    def fits(self) -> bool:
        """Set up the tables, unless they would be too large."""
        entries = 0
        for family in self.families:
            reach = family.parts.spread(family.block.rhs).pattern().sum(axis=0).reshape(family.parts.cuts, -1)
            for positions in reach @ np.abs(family.links[:, :-1]) > 0:
                family.views.append(self._view(np.flatnonzero(positions)))
                entries += family.block.scenarios * family.views[-1].patterns.shape[1]
                if entries > MAX_TABLE_ENTRIES:
                    return False
        for family in self.families:
            family.floors = [
                np.full((family.block.scenarios, v.patterns.shape[1]), -np.inf) for v in family.views
            ]
        model = self.program.model
        self._investment = np.array([self.design.times(model.cost[own]) for own in self.design.columns])
        self._weights = model.cost[[operation.outputs[0] for operation in self.program.operations.values()]]
        return True

    def _join_family(self, node: int) -> None:
        operation, block = self.program.operations[node], self.program.block_of(node)
        links = np.column_stack(
            [operation.link_matrix[:, self.design.columns[node]].toarray(), operation.link_offset]
        )
        for family in self.families:
            if np.array_equal(links, family.links) and (factors := _cost_factors(block, family)) is not None:
                break
        else:
            self.families.append(family := _Family(block, Parts.of(block, MAX_CUT_ENTRIES), links))
            factors = np.ones(family.parts.cuts)
        family.factors[node], self._family_of[node] = factors, family

    def _view(self, positions: Ints) -> _View:
        if (key := positions.tobytes()) not in self._views:
            states = self.design.states
            codes = np.zeros(states.shape[1], dtype=np.int64)
            for chunk in np.array_split(positions, len(positions) // 40 + 1):
                for position in chunk:
                    codes = 2 * codes + states[position]
                _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
            self._views[key] = _View(positions, states[positions][:, first], codes.astype(np.int32))
        return self._views[key]

    def add_cuts(self, solved: list[tuple[int, int, SubproblemSolution]]) -> None:
        """Take in the solutions of (node, state), keeping the cuts that raise a floor there."""
        for family in self.families:
            own = [(n, state, r) for n, state, r in solved if n in family.factors and r.has_cut]
            if not own:
                continue
            # subproblem x scenario x part x (position, then the constant)
            cuts = np.array([r.slopes / family.factors[n][:, None] for n, _, r in own]) @ family.links
            states = [state for _, state, _ in own]
            points = np.vstack([self.design.states[:, states], np.ones(len(own))])
            values = np.einsum("lspj,jl->psl", cuts, points)
            for part, (view, floors) in enumerate(zip(family.views, family.floors, strict=True)):
                raised = values[part] > floors[:, view.of_state[states]] + 1e-9 * np.abs(values[part])
                for scenario in np.flatnonzero(raised.any(axis=1)):
                    self._raise(floors[scenario], view, cuts[raised[scenario], scenario, part])
        for node, state, solution in solved:
            family = self._family_of[node]
            for feasibility_cut in solution.feasibility_cuts:
                cut = feasibility_cut @ family.links
                ruled_out = self.design.times(cut[:-1]) + cut[-1] > 1e-6
                self._investment[np.ix_(list(family.factors), ruled_out)] = np.inf
            if solution.has_cut and solution.bound > -np.inf:
                view = self._view(np.flatnonzero(family.links[:, :-1].any(axis=0)))
                alike = np.flatnonzero(view.of_state == view.of_state[state])
                self._exact.append((node, alike, solution.bound))

    def _raise(self, floor: Floats, view: _View, cuts: Floats) -> None:
        cuts = np.unique(cuts, axis=0)
        slopes = cuts[:, view.positions]
        used = slopes.any(axis=0)
        np.maximum(floor, (slopes[:, used] @ view.patterns[used] + cuts[:, -1:]).max(axis=0), out=floor)
        self.cuts += len(cuts)

    def values(self) -> Floats:
        operation = np.zeros_like(self._investment)
        for family in self.families:
            nodes, factors = list(family.factors), np.array(list(family.factors.values()))
            totals = [np.nan_to_num(floors.sum(axis=0), neginf=0, copy=False) for floors in family.floors]
            for states in np.array_split(np.arange(operation.shape[1]), operation.shape[1] // 20_000 + 1):
                span = slice(states[0], states[-1] + 1)
                by_part = [
                    total[view.of_state[span]] for total, view in zip(totals, family.views, strict=True)
                ]
                operation[nodes, span] = factors @ np.array(by_part)
        for node, states, bound in self._exact:
            operation[node, states] = np.maximum(operation[node, states], bound)
        ruled_out = operation == np.inf
        operation[ruled_out] = 0
        operation *= self._weights[:, None]
        operation += self._investment
        operation[ruled_out] = np.inf
        return operation

    @property
    def is_bounded(self) -> bool:
        """Whether every part has a cut, so that `values` are bounds."""
        return all(np.isfinite(floors[:, 0]).all() for family in self.families for floors in family.floors)


def _same(first: ScenarioMatrix, second: ScenarioMatrix) -> bool:
    arrays = [
        (m.rows, m.columns, m.values, m.constant.indptr, m.constant.indices, m.constant.data)
        for m in (first, second)
    ]
    return first.shape == second.shape and all(map(np.array_equal, *arrays))


def _cost_factors(block: Block, family: _Family) -> Floats | None:
    """For each part, the block's costs over the family's. None if the two differ in any other way."""
    known = family.block
    if block is known:
        return np.ones(family.parts.cuts)
    alike = _same(block.matrix, known.matrix) and _same(block.rhs, known.rhs)
    if not alike or not np.array_equal(block.probabilities, known.probabilities):
        return None
    everyone, part = np.zeros(block.scenarios, dtype=np.int64), family.parts.columns % family.parts.cuts
    costs, base = (b.outputs.transposed_times(np.ones((1, 1)), everyone) for b in (block, known))
    size, base_size = (np.bincount(part, np.abs(c).sum(axis=0), family.parts.cuts) for c in (costs, base))
    factors = np.divide(size, base_size, out=np.ones(len(size)), where=base_size > 0)
    return factors if factors.all() and np.allclose(costs, base * factors[part], rtol=1e-11, atol=0) else None
