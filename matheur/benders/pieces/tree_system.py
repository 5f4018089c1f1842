"""A program's whole LP as the interior-point method takes it: the plan here, and operation in the workers.

Each LP's barrier is weighted as its cost is in the objective. An unlikely year is then solved as closely as a
likely one, and a tree takes about as many iterations as one year.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from matheur.benders.pieces.estimates import NARROW, memory_for, needs_of, scenario_groups
from matheur.benders.pieces.node_lp import Facts, NodeLP, ScenarioGroup, node_lps
from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.limits import Limits
from matheur.interior_point.settings import Settings
from matheur.interior_point.system import BorderedSystem, Subsystems, Tie
from matheur.interior_point.work import Effort
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.block import indicator
from matheur.program.chains import Chain
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program
from matheur.runtime.deadline import Deadline
from matheur.runtime.residents import Residents
from matheur.runtime.workers import Workers

SECTIONS, SECTION_COLUMNS = 4, 60_000  # a chain is split into at most so many, of at least this size
THIN = 32  # rows in a level, up to which the time goes into vectors, and shorter ones stay in the cache
# The plan's inequalities weigh this share of operation's in the barrier. Unweighted, the many of
# operation push all capacities up, and the steps grow shorter with every scenario.
PLAN_SHARE = 0.02
LEAST_WEIGHT = 1e-3  # of the mean, in the barrier


class Place(NamedTuple):
    """Where a `NodeLP` belongs."""

    node: int
    scenarios: Ints
    group: ScenarioGroup

    @property
    def probability(self) -> float:
        """The mean of its scenarios'."""
        return float(self.group.block.probabilities.mean())


class TreeSystem:
    """Builds the LPs, and ties them to the plan.

    Attributes
    ----------
    system : BorderedSystem
        The plan's, with the LPs below it.
    unit : float
        The objective for a scaled one of 1.
    lps : Residents
    places : list of Place
        Of each LP.
    weights : ndarray
        Each LP's unit of the objective, over `unit`.
    output_rows : dict
        By node: the plan's row on each output, or -1.
    """

    def __init__(
        self,
        program: Program,
        chains: Mapping[int, Chain],
        workers: Workers,
        deadline: Deadline,
        settings: Settings,
        memory: float | None = None,
    ) -> None:
        self._program, self._settings, self.needs = program, settings, needs_of(program, chains)
        plan, self.output_rows = _plan_side(program)
        self._plan, is_shared = plan, np.arange(len(plan.rows)) >= len(program.model.rows)
        limits = Limits.of(plan.rows, plan.lower, plan.upper, np.zeros(plan.width, dtype=bool), is_shared)
        self._is_open = limits.lower < limits.upper
        constants = {node: own.links(limits.fixed) for node, own in program.operations.items()}
        self.places = list(self._places(chains, constants))
        sizes = np.array(
            [1 + place.group.block.scenarios * place.group.block.nonzeros for place in self.places]
        )
        recipes = [(place.group, constants[place.node]) for place in self.places]
        self.lps = Residents(workers, deadline, node_lps, recipes, self.needs.work * sizes / sizes.sum())

        facts: list[Facts] = self.lps.call(NodeLP.facts, [()] * len(recipes))
        units, is_border = self._column_units(facts), np.ones(plan.width, dtype=bool)
        form = BorderedForm(plan.rows.matrix, limits, is_border, is_shared, is_shared, units=units)
        costs = self._weigh(form, facts)
        is_sparing = self.needs.memory > (memory_for(workers, self.needs.lps) if memory is None else memory)
        self.lps.call(NodeLP.prepare, [(cost, is_sparing, self.lps.threads) for cost in costs])

        ties = [self._tie(form, *own) for own in zip(self.places, facts, self.weights, strict=True)]
        below = Subsystems(ties, Effort.total([fact.effort for fact in facts]), self.lps.call)
        solvers = [settings.kkt_solver(section) for section in form.sections]
        self.system = BorderedSystem(form, solvers, limits, plan.cost / self.unit, below=below)
        self.system.constant += plan.offset / self.unit
        self.system.states[-1].barrier = self._plan_barrier(form, facts)

    def _places(self, chains: Mapping[int, Chain], constants: Mapping[int, Floats]) -> Iterator[Place]:
        """Those that share matrices come side by side."""
        program = self._program
        for number, nodes in program.by_block(program.operations).items():
            block, chain = program.blocks[number], chains[number]
            border = chain.border | _seams(chain, NARROW if self.needs.lps == 1 else THIN)
            is_used = np.bincount(block.rhs.pattern().indices, minlength=block.links) > 0
            kinds: dict[tuple[bytes, bytes], list[int]] = {}
            for node in nodes:
                is_open = is_used & (abs(program.operations[node].link_matrix) @ self._is_open > 0)
                kinds.setdefault((is_open.tobytes(), (self.output_rows[node] >= 0).tobytes()), []).append(
                    node
                )
            for scenarios in scenario_groups(block):
                part = replace(block.subset(scenarios), column_names=(), row_names=())
                for (links, rows), alike in kinds.items():
                    public = np.frombuffer(links, bool), np.flatnonzero(np.frombuffer(rows, bool))
                    group = ScenarioGroup(
                        part, border, chain.spanning, *public, constants[alike[0]], self._settings
                    )
                    yield from (Place(node, scenarios, group) for node in alike)

    def _links(self, place: Place, facts: Facts) -> sparse.csr_array:
        """From the open strategic columns to an LP's scaled links."""
        links = self._program.operations[place.node].link_matrix[place.group.is_open]
        return _scaled(sparse.csr_array(links * self._is_open), 1 / facts.link_units)

    def _rows(self, place: Place) -> Ints:
        return self.output_rows[place.node][place.group.outputs]

    def _column_units(self, facts: Sequence[Facts]) -> Floats:
        """The move of each strategic column that the LPs feel as a typical value. NaN if none feels it."""
        effects, width = [], self._plan.width
        for place, own in zip(self.places, facts, strict=True):
            count = self._program.block_of(place.node).scenarios
            sums = _scaled(self._plan.rows.matrix[self._rows(place)], count / own.output_units)
            effects += [self._links(place, own), sums]
        entries = sparse.vstack(effects, format="coo")
        with np.errstate(invalid="ignore"):
            logs = np.bincount(entries.col, np.log(np.abs(entries.data)), width)
            return np.exp(-logs / np.bincount(entries.col, minlength=width))

    def _weigh(self, form: BorderedForm, facts: Sequence[Facts]) -> Floats:
        """Set the weights, and the unit in which a typical cost is 1. Returns each LP's factor on costs."""
        program, plan, nodes = self._program, self._plan, [place.node for place in self.places]
        probabilities = np.array([place.probability for place in self.places])
        factors = program.model.cost[[program.operations[node].outputs[0] for node in nodes]] * probabilities
        weights = np.abs(factors) if factors.any() else program.weight[nodes] * probabilities
        self.weights = np.maximum(weights / (weights.mean() or 1.0), LEAST_WEIGHT)
        costs = np.abs(plan.cost * form.column_units[: plan.width])[self._is_open]
        priced = self.weights @ [fact.priced for fact in facts] + np.count_nonzero(costs)
        total = np.abs(factors) @ [fact.costs for fact in facts] + costs.sum()
        self.unit = float(total / max(1, priced)) or 1.0
        is_direct = [self.output_rows[node][0] < 0 for node in nodes]
        return np.where(is_direct, factors, 0.0) / self.weights / self.unit

    def _tie(self, form: BorderedForm, place: Place, facts: Facts, weight: float) -> Tie:
        links, rows, columns = self._links(place, facts), self._rows(place), form.border_columns
        used = np.unique(links.indices)
        factors = place.probability * facts.output_units / form.row_units[rows] / weight
        matrix = sparse.block_diag([links[:, used] * form.column_units[used], sparse.diags_array(factors)])
        places = np.append(
            np.searchsorted(columns, used), len(columns) + np.searchsorted(form.border_rows, rows)
        )
        return Tie(places, sparse.csr_array(matrix), weight)

    def _plan_barrier(self, form: BorderedForm, facts: Sequence[Facts]) -> Floats:
        """The weight of each of the plan's inequalities, by its node's probability."""
        program, first = self._program, len(form.column_units)
        nodes = np.full(first + form.height, -1)
        nodes[: form.width], nodes[first : first + len(program.row_node)] = (
            program.column_node,
            program.row_node,
        )
        shares = np.append(program.weight, program.weight.mean())[nodes[form.sections[-1].sources]]
        total = PLAN_SHARE * self.weights @ [fact.inequalities for fact in facts]
        return np.maximum(1.0, total * shares / (shares.sum() or 1.0))


def _plan_side(program: Program) -> tuple[LinearModel, dict[int, Ints]]:
    """The strategic model with the plan's side of the rows on outputs; and by node, each output's row or -1.

    A node's cost needs a row only if others hold it. Otherwise it goes onto the activities themselves.
    """
    model, rows, numbers = program.model, [program.model.rows], {}
    in_rows, count = np.bincount(model.rows.matrix.indices, minlength=model.width) > 0, len(model.rows)
    for node, operation in program.operations.items():
        block, total = program.block_of(node), operation.outputs[0]
        targets = np.arange(block.links - block.targets, block.links)
        matrix = sparse.vstack([sparse.eye_array(1, model.width, k=total), operation.link_matrix[targets]])
        lower, has_row = (
            np.append(0.0, -operation.link_offset[targets]),
            np.append(in_rows[total], targets >= 0),
        )
        upper = np.where(np.append(False, block.exact_target), lower, np.inf)
        rows.append(Rows(sparse.csr_array(matrix), lower, upper)[has_row])
        numbers[node] = np.where(has_row, count + np.cumsum(has_row) - 1, -1)
        count += len(rows[-1])
    direct = np.array(
        [own.outputs[0] for node, own in program.operations.items() if numbers[node][0] < 0], int
    )
    return replace(model.fixed(direct, 0.0 * direct), rows=Rows.stack(rows, model.width)), numbers


def _scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    scaled = sparse.csr_array(matrix * factors[:, None])
    scaled.eliminate_zeros()
    return scaled


def _seams(chain: Chain, breadth: int) -> Flags:
    """Columns without which a narrow chain falls into a few sections, for the threads and their caches.

    A chain of more than this breadth stays whole, since its stocks would swell the border.
    """
    count = min(SECTIONS, len(chain.border) // SECTION_COLUMNS) if chain.breadth <= breadth else 1
    if count < 2:
        return chain.border
    return (indicator(chain.cut(count), count) @ chain.pattern > 0).sum(axis=0) > 1
