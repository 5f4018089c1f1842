"""Where to look for the cause of infeasibility, from small excerpts of a program to large ones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from matheur.benders.scenario_lp import ScenarioLP
from matheur.diagnosis.conflicts import Excerpt
from matheur.engine.checked_mip import solve_here
from matheur.engine.mip import solve_mip
from matheur.model.fields import Flags, Floats
from matheur.program.block import Block
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline, Stop

MAX_COLUMNS = 30_000  # of the operation in one excerpt


class Suspects:
    """Finds an infeasible excerpt of a program, without writing out more than a small part of it."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self.program, self.deadline = program, deadline
        self._plain: Flags = abs(program.model.rows.matrix) @ (program.column_role == Role.RISK) == 0
        self._lps: dict[int, ScenarioLP] = {}

    def infeasible(self) -> Excerpt | None:
        """The strategic rows, or else these with some scenarios, a node, the whole tree or a path."""
        program = self.program
        with suppress(Stop):
            if found := self._among_scenarios(self.deadline.share(0.5)):
                return found
        leaves = [node for node, children in enumerate(program.children) if not children]
        groups = [[node] for node in program.operations if program.block_of(node).targets]
        for nodes in [*groups, range(len(program.parent)), *map(self._path, leaves)]:
            operated = [node for node in nodes if node in program.operations]
            if sum(map(program.operation_size, operated)) <= MAX_COLUMNS:
                scenarios = {node: range(program.block_of(node).scenarios) for node in operated}
                excerpt = Excerpt.of(program, self._above(nodes), scenarios)
                if excerpt.point(self.deadline) is None:
                    return excerpt
        return None

    def _path(self, node: int) -> list[int]:
        parent = int(self.program.parent[node])
        return [*(self._path(parent) if parent >= 0 else ()), node]

    def _above(self, nodes: Iterable[int]) -> Flags:
        """The strategic rows on the paths to some nodes, and those that span a stage."""
        return np.isin(self.program.row_node, [-1, *(above for node in nodes for above in self._path(node))])

    def _among_scenarios(self, deadline: Deadline) -> Excerpt | None:
        """Build generously, find a scenario that still cannot be operated, and require it too; and so on."""
        program, model = self.program, self.program.model
        bounded = (program.column_role == Role.DECISION) & np.isfinite(model.upper) & (model.upper > 0)
        generous = np.divide(-1, model.upper, out=np.zeros(model.width), where=bounded)
        taken: dict[int, list[int]] = {}
        while True:
            excerpt = Excerpt.of(program, self._plain, taken)
            cost = np.append(generous, np.zeros(excerpt.model.width - model.width))
            answer = solve_mip(replace(excerpt.model, cost=cost), deadline, {"mip_rel_gap": 0.2})
            if answer.values is None:
                return excerpt if answer.verdict == "infeasible" else None
            failing = self._inoperable(answer.values[: model.width], taken, deadline)
            if not (pairs := list(islice(failing, 1 + len(taken)))):
                return None
            for node, scenario in pairs:
                alone = Excerpt.of(program, self._plain & self._above([node]), {node: [scenario]})
                if alone.point(deadline) is None:
                    return alone
                taken.setdefault(node, []).append(scenario)

    def _inoperable(
        self, values: Floats, taken: Mapping[int, Sequence[int]], deadline: Deadline
    ) -> Iterator[tuple[int, int]]:
        """Nodes and scenarios that cannot be operated at these values. All nodes' hardest are tried first."""
        program = self.program
        links = {node: operation.links(values) for node, operation in program.operations.items()}
        groups = program.by_block(links)
        orders = {b: _hardest_first(program.blocks[b], links[nodes[-1]]) for b, nodes in groups.items()}
        for scenarios in zip_longest(*orders.values()):
            for (number, nodes), scenario in zip(groups.items(), scenarios, strict=True):
                if scenario is None:
                    continue
                block = program.blocks[number]
                if number not in self._lps:
                    self._lps[number] = ScenarioLP(block, deadline)
                lp, free, rhs = self._lps[number], np.zeros(block.width), block.rhs.at(scenario)
                for node in (n for n in nodes if scenario not in taken.get(n, ())):
                    limits = lp.layout.limits((rhs @ links[node])[None])
                    verdict = lp.solve(scenario, limits, 0, free)
                    if verdict == "optimal" and block.integer.any():
                        verdict = solve_here(lp.layout.model(scenario, limits, 0, free), deadline).verdict
                    if verdict == "infeasible":
                        yield node, scenario


def _hardest_first(block: Block, links: Floats) -> list[int]:
    """The scenarios by turns with the most demanding row, and with the most demanding rows on the whole."""
    sides = block.rhs.times(links)
    deviation = sides - sides.mean(axis=0)
    scores = np.where(block.equality, np.abs(deviation), deviation) / (sides.std(axis=0) + 1e-9)
    orders = np.argsort([-scores.max(axis=1, initial=0), -scores.sum(axis=1)], axis=1, kind="stable")
    return list(dict.fromkeys(orders.T.ravel().tolist()))
