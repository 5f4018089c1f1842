"""Dynamic programming over the states, best first, so that most of them are never opened.

    V_n(s) = c_n(s) + the sum over children m of min { V_m(t) : t may follow s }

Each V starts from a bound in which a child need not keep what its parent built. Opening a state replaces
that by the true minimum over its successors, and only states whose bound is still the least are opened.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from matheur.methods.fix_and_lazy.strategies.enumeration.state_space import StateSpace
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline

SUPERSET_BYTES = 400 << 20  # of lists of successors that are remembered


class _Exhausted(Exception):
    """A search has opened as many states as it may."""


@dataclass(frozen=True, eq=False)
class _Coupling:
    """A row between a node and its parent, such as a budget: `own[state] + parent[its state] <= upper`."""

    own: Floats
    order: Ints  # of the states, by `own`
    parent: Floats
    upper: float
    reach: Ints  # for each parent's state, how many states in that order it allows


class Recursion:
    """Lower bounds on the cost of each subtree, by the state of its top node. Searching only raises them."""

    def __init__(self, program: Program, space: StateSpace, deadline: Deadline) -> None:
        self.program, self.space, self.deadline = program, space, deadline
        shape = len(program.parent), len(space.states)
        self.subtree = np.zeros(shape)
        self._given_parent = np.full(shape, -np.inf)  # the best subtree, by the parent's state
        self._settled = np.zeros(shape, dtype=bool)  # where searching would not raise `subtree`
        self._effort = 0
        self._steps = np.flatnonzero(space.steps & ~space.minimal)
        self._having = np.zeros(
            (len(self._steps), -(-shape[1] // 64)), dtype=np.uint64
        )  # a bit for each state
        for words, position in zip(self._having, self._steps, strict=True):
            bits = np.packbits(space.states.bit(position) > 0, bitorder="little")
            words.view(np.uint8)[: len(bits)] = bits
        self._supersets: dict[int, Ints] = {}
        self._superset_bytes = 0

        @cache
        def activity(direction: bytes) -> tuple[Floats, Ints]:
            values = space.states.times(np.frombuffer(direction))
            return values, np.argsort(values, kind="stable")

        self._forbidden: list[Flags] = []
        self._couplings: list[list[_Coupling]] = []
        for rows in space.transitions:
            forbidden, couplings = np.zeros(shape[1], dtype=bool), []
            for own, parent, upper in zip(rows.own, rows.parent, rows.upper, strict=True):
                if not parent.any():
                    forbidden |= space.states.times(own) > upper
                    continue
                # Budgets differ from node to node by a price. Scaled alike, they share their arrays.
                size = max(np.abs(own).max(), np.abs(parent).max())
                (values, order), (before, ascending) = (
                    activity((np.round(v / size, 12) + 0.0).tobytes()) for v in (own, parent)
                )
                upper = upper / size + 1e-12 * len(own)
                reach = np.empty(shape[1], dtype=np.int32)  # a search in order stays in the cache
                reach[ascending] = np.searchsorted(values[order], upper - before[ascending], side="right")
                couplings.append(_Coupling(values, order, before, upper, reach))
            self._forbidden.append(forbidden)
            self._couplings.append(couplings)

    def update(self, own_costs: Floats) -> None:
        """Start again from new bounds on the nodes' own costs, which are never lower than the last."""
        self.subtree = own_costs
        self._settled[:] = False
        for node in reversed(range(len(own_costs))):
            values, best = self.subtree[node], self._given_parent[node]
            values[self._forbidden[node]] = np.inf
            self._settled[node] = not self.program.children[node]
            if (parent := self.program.parent[node]) >= 0:
                # As if a node could give up what its parent built, and spend that again.
                np.maximum(best, values.min(), out=best)
                for row in self._couplings[node]:
                    least = np.append(np.inf, np.minimum.accumulate(values[row.order]))
                    np.maximum(best, least[row.reach], out=best)
                self.subtree[parent] += best

    def forget(self) -> None:
        """Drop what was derived from earlier costs, so that the next may be lower."""
        self._given_parent[:] = -np.inf

    def search(self, cutoff: float, effort: int) -> bool:
        """Find the best root state, or show none is below `cutoff`. Returns whether `effort` sufficed."""
        self._effort = effort
        try:
            self._best_of(0, np.flatnonzero(self.subtree[0] < cutoff), cutoff)
        except _Exhausted:
            return False
        return True

    def descend(self, root_state: int) -> list[int] | None:
        """A state for each node, stage by stage the most promising. None at a dead end."""
        states = [root_state]
        for node, parent in list(enumerate(self.program.parent))[1:]:
            options = self._successors(node, states[parent])
            if not np.isfinite(self.subtree[node, options]).any():
                return None
            states.append(int(options[self.subtree[node, options].argmin()]))
        return states

    def roots(self, count: int) -> list[int]:
        """The most promising root states, and the best of those that are settled."""
        values = self.subtree[0]
        finite = np.flatnonzero(np.isfinite(values))
        ranked = finite[np.argsort(values[finite], kind="stable")]
        return list(dict.fromkeys([*ranked[self._settled[0, ranked]][:1].tolist(), *ranked[:count].tolist()]))

    def allows(self, node: int, parent_states: Ints, states: Ints) -> Flags:
        """Whether each of a node's `states` may follow each of its parent's, as parent's state x state."""
        before, after = (
            self.space.states.at(own)[self._steps].astype(float) for own in (parent_states, states)
        )
        allowed = before.T @ (1 - after) == 0
        for row in self._couplings[node]:
            allowed &= row.own[states] <= row.upper - row.parent[parent_states, None]
        return allowed

    def _best_of(self, node: int, options: Ints, cutoff: float) -> float:
        """A lower bound on the best of these states, which is exact if it is below `cutoff`."""
        values, settled = self.subtree[node], self._settled[node]
        bounds = values[options]
        cutoff = min(cutoff, bounds[settled[options]].min(initial=np.inf))
        if not len(promising := np.flatnonzero(bounds < cutoff)):
            return float(bounds.min(initial=np.inf))
        for state in options[promising[np.argsort(bounds[promising], kind="stable")]].tolist():
            if values[state] >= cutoff:
                break
            self._open(node, state, cutoff)
            cutoff = min(cutoff, values[state])
        return float(values[options].min())

    def _open(self, node: int, state: int, cutoff: float) -> None:
        """Raise a state's bound until it is exact or reaches `cutoff`."""
        self._effort -= 1
        if self._effort < 0:
            raise _Exhausted
        self.deadline.check()
        values = self.subtree[node]
        for child in self.program.children[node]:
            known = self._given_parent[child, state]
            allowed = cutoff - (values[state] - known)
            best = self._best_of(child, self._successors(child, state), allowed)
            if best > known:
                self._given_parent[child, state] = best
                values[state] += best - known
            if best >= allowed:
                values[state] = max(values[state], cutoff)  # it is so but for rounding
                return
        self._settled[node, state] = True

    def _successors(self, node: int, parent_state: int) -> Ints:
        options = self._superset(parent_state)
        for row in self._couplings[node]:
            options = options[row.own[options] <= row.upper - row.parent[parent_state]]
        return options

    def _superset(self, state: int) -> Ints:
        """The states that keep all that this one has built."""
        if state not in self._supersets:
            if self._superset_bytes > SUPERSET_BYTES:
                self._supersets, self._superset_bytes = {}, 0
            bits = np.bitwise_and.reduce(
                self._having[self.space.states.at([state])[self._steps, 0] > 0], axis=0
            )
            words = np.flatnonzero(bits)
            inside = np.flatnonzero(np.unpackbits(bits[words].view(np.uint8), bitorder="little"))
            states = 64 * words[inside >> 6] + (inside & 63)
            self._supersets[state] = states[states < self.subtree.shape[1]].astype(np.int32)
            self._superset_bytes += 4 * len(states)
        return self._supersets[state]
