"""The whole, uncut LP for the interior-point method: the plan's columns here, and operation in the workers.

An iterate says where to look: its capacities, and its stocks and shares at the cuts. Its duals, restricted
to a piece, are checked like any others, so a poor iterate gives a weak cut and never a false one.

Each LP's barrier is weighted as its cost is in the objective. An unlikely year is then solved as closely as a
likely one, and a tree takes about as many iterations as one year.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from matheur.benders.pieces.estimates import (
    CUT_WORK,
    ITERATIONS,
    NARROW,
    SETUP_WORK,
    memory_for,
    needs_of,
    scenario_groups,
)
from matheur.benders.pieces.master import PieceMaster
from matheur.benders.pieces.node_lp import Facts, NodeLP, Operated, ScenarioGroup, node_lps
from matheur.benders.pieces.settings import PieceSettings
from matheur.benders.pieces.subproblem import PieceLP, restricted_duals
from matheur.engine.farkas import farkas_ray
from matheur.interior_point.bordered_form import BorderedForm
from matheur.interior_point.limits import Limits
from matheur.interior_point.solver import InteriorPoint, Iterate
from matheur.interior_point.system import BorderedSystem, Tie
from matheur.interior_point.work import Effort
from matheur.model.fields import Flags, Floats, Ints
from matheur.program.assemble import Assembly, assemble
from matheur.program.block import indicator
from matheur.program.chains import Chain
from matheur.program.farkas import FarkasRay
from matheur.program.linear import LinearModel, Rows
from matheur.program.program import Program, Role
from matheur.runtime.deadline import Deadline
from matheur.runtime.residents import Residents
from matheur.runtime.work import charge
from matheur.runtime.workers import Workers

SECTIONS, SECTION_COLUMNS = 4, 60_000  # a lone chain is split into at most so many, of at least this size
SHORT, LONG_SLACK = 48, 10.0  # past so many time steps stocks grow large, and need so much more initial slack
CENTRAL_GAP = 0.3  # the last iterate above it is still far from all limits
CENTRAL_SHARES = (0.05, 0.6)  # of that one in the start with integers held; the rest is the last iterate
# The plan's inequalities weigh this share of operation's in the barrier. Unweighted, the many of
# operation push all capacities up, and the steps grow shorter with every scenario.
PLAN_SHARE = 0.05
SLIVER = 0.05  # the share of its price that a build does not earn back
LEAST_WEIGHT = 1e-3  # of the mean, in the barrier


class _Place(NamedTuple):
    """Where a `NodeLP` belongs."""

    node: int
    scenarios: Ints
    group: ScenarioGroup

    @property
    def probability(self) -> float:
        """The mean of its scenarios'."""
        return float(self.group.block.probabilities.mean())


class _Operation(NamedTuple):
    """The `Subsystems` under the plan."""

    ties: Sequence[Tie]
    effort: Effort
    call: Callable[..., list[Any]]


class WholeLP:
    """The LP of a program with all operation explicit. Close it to free the workers."""

    def __init__(
        self,
        program: Program,
        chains: Mapping[int, Chain],
        workers: Workers,
        deadline: Deadline,
        settings: PieceSettings | None = None,
    ) -> None:
        self.program, self._deadline, settings = program, deadline, settings or PieceSettings()
        method = settings.interior_point
        if max(chain.length for chain in chains.values()) > SHORT:
            method = replace(method, initial_slack=LONG_SLACK * method.initial_slack)
        self._plan, self._output_rows = plan, _ = _plan_side(program)
        self._is_shared = np.arange(len(plan.rows)) >= len(program.model.rows)
        limits = Limits.of(
            plan.rows, plan.lower, plan.upper, np.zeros(plan.width, dtype=bool), self._is_shared
        )
        self._is_open, offsets = limits.lower < limits.upper, self._links(limits.fixed)
        self._places = self._place(chains, offsets, method)

        needs, sizes = (
            needs_of(program, chains),
            np.array([p.group.block.scenarios * p.group.block.nonzeros for p in self._places]),
        )
        recipes = [(place.group, offsets[place.node]) for place in self._places]
        self._lps = Residents(
            workers, deadline, node_lps, recipes, needs.work * (1 + sizes) / (1 + sizes).sum()
        )
        self.close = self._lps.close
        memory = memory_for(workers, needs.lps) if settings.memory is None else settings.memory
        self._system, self._unit = self._tied(limits, is_sparing=needs.memory > memory)
        self._method = InteriorPoint(self._system, method, self._unit)
        self.iteration_work = needs.work / ITERATIONS
        self._central: Iterate | None = None
        self._last: Iterate | None = None  # of the LP without fixings, which goes on from it
        self.farkas: FarkasRay | None = None
        charge(SETUP_WORK * sum(program.blocks[n].scenarios * program.blocks[n].nonzeros for n in chains))

    def _links(self, values: Floats) -> dict[int, Floats]:
        return {node: operation.links(values) for node, operation in self.program.operations.items()}

    def _place(
        self, chains: Mapping[int, Chain], offsets: Mapping[int, Floats], settings: Any
    ) -> list[_Place]:
        """The LPs, with those that share matrices side by side."""
        program, places = self.program, []
        is_lone = sum(len(scenario_groups(program.block_of(node))) for node in program.operations) == 1
        for number, nodes in program.by_block(program.operations).items():
            block, chain = program.blocks[number], chains[number]
            border = chain.border | _seams(chain) if is_lone else chain.border
            is_used = np.bincount(block.rhs.pattern().indices, minlength=block.links) > 0
            kinds: dict[tuple[bytes, bytes], list[int]] = {}
            for node in nodes:
                is_open = is_used & (abs(program.operations[node].link_matrix) @ self._is_open > 0)
                kinds.setdefault((is_open.tobytes(), (self._output_rows[node] >= 0).tobytes()), []).append(
                    node
                )
            for scenarios in scenario_groups(block):
                part = replace(block.subset(scenarios), column_names=(), row_names=())
                for (links, rows), alike in kinds.items():
                    is_open, outputs = np.frombuffer(links, bool), np.flatnonzero(np.frombuffer(rows, bool))
                    group = ScenarioGroup(
                        part, border, chain.spanning, is_open, outputs, offsets[alike[0]], settings
                    )
                    places += [_Place(node, scenarios, group) for node in alike]
        return places

    def _tied(self, limits: Limits, is_sparing: bool) -> tuple[BorderedSystem, float]:
        """The plan's system above the LPs, and its unit of the objective."""
        program, plan, places = self.program, self._plan, self._places
        facts: list[Facts] = self._each(NodeLP.facts)
        maps = [self._map(place, own) for place, own in zip(places, facts, strict=True)]
        rows = [self._output_rows[place.node][place.group.outputs] for place in places]
        sums = [
            _scaled(
                plan.rows.matrix[own],
                1 / (fact.output_units / len(program.block_of(place.node).probabilities)),
            )
            for place, fact, own in zip(places, facts, rows, strict=True)
        ]
        entries = sparse.vstack([*maps, *sums], format="coo")
        with np.errstate(invalid="ignore"):
            logs = np.bincount(entries.col, np.log(np.abs(entries.data)), plan.width)
            units = np.exp(-logs / np.bincount(entries.col, minlength=plan.width))
        everything = np.ones(plan.width, dtype=bool)
        form = BorderedForm(
            plan.rows.matrix, limits, everything, self._is_shared, self._is_shared, units=units
        )

        totals = [program.operations[place.node].outputs[0] for place in places]
        probabilities = np.array([place.probability for place in places])
        weights, chances = (
            program.model.cost[totals] * probabilities,
            program.weight[[p.node for p in places]],
        )
        importance = np.abs(weights) if weights.any() else chances * probabilities
        importance = np.maximum(importance / (importance.mean() or 1.0), LEAST_WEIGHT)
        costs = np.abs(plan.cost * form.column_units[: plan.width])[self._is_open]
        priced = importance @ [fact.priced for fact in facts] + np.count_nonzero(costs)
        unit = float((np.abs(weights) @ [fact.costs for fact in facts] + costs.sum()) / max(1, priced)) or 1.0
        direct = np.where([self._output_rows[place.node][0] < 0 for place in places], weights, 0.0)
        self._importance = importance
        self._lps.call(
            NodeLP.prepare, [(own, is_sparing, self._lps.threads) for own in direct / importance / unit]
        )

        ties, columns = [], form.border_columns
        for place, fact, links, own, weight in zip(places, facts, maps, rows, importance, strict=True):
            links.resize((links.shape[0], len(form.column_units)))
            used = np.unique(links.indices)
            factors = place.probability * fact.output_units / form.row_units[own] / weight
            blocks = [links[:, used] * form.column_units[used], sparse.diags_array(factors)]
            at = np.append(
                np.searchsorted(columns, used), len(columns) + np.searchsorted(form.border_rows, own)
            )
            ties.append(Tie(at, sparse.csr_array(sparse.block_diag(blocks)), weight))
        below = _Operation(ties, Effort.total([fact.effort for fact in facts]), self._lps.call)
        solvers = [places[0].group.settings.kkt_solver(section) for section in form.sections]
        system = BorderedSystem(form, solvers, limits, plan.cost / unit, below=below)
        system.constant += plan.offset / unit

        extra = np.full(len(form.column_units) - plan.width, -1)
        nodes = np.concatenate(
            [program.column_node, extra, program.row_node, np.full(self._is_shared.sum(), -1)]
        )
        shares = np.append(program.weight, program.weight.mean())[nodes[form.sections[-1].sources]]
        total = PLAN_SHARE * importance @ [fact.inequalities for fact in facts]
        system.states[-1].barrier = np.maximum(1.0, total * shares / (shares.sum() or 1.0))
        return system, unit

    def _map(self, place: _Place, facts: Facts) -> sparse.csr_array:
        """From the open strategic columns to an LP's scaled links."""
        links = self.program.operations[place.node].link_matrix[place.group.is_open]
        return _scaled(sparse.csr_array(links * self._is_open), 1 / facts.link_units)

    def _each(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._lps.call(method, [arguments] * len(self._places))

    def _at(self, method: Callable[..., Any], iterate: Iterate, values: Floats, *more: Any) -> list[Any]:
        """A method of each LP, for an iterate and the links at these strategic values."""
        links = self._links(values)
        return self._lps.call(method, [(iterate.number, links[place.node], *more) for place in self._places])

    def _by_node(self, parts: Sequence[Floats]) -> dict[int, Floats]:
        """The LPs' arrays, each with a row for each of its scenarios, joined."""
        found: dict[int, list[Floats]] = {node: [] for node in self.program.operations}
        for place, part in zip(self._places, parts, strict=True):
            found[place.node].append(part)
        return {node: np.concatenate(own) for node, own in found.items()}

    def iterates(self, bounds: LinearModel) -> Iterator[Iterate]:
        """Of the LP with the strategic columns that this version of the program's model fixes.

        They end with a `farkas` if their duals prove that LP infeasible without any fixing.
        """
        base, last = self.program.model, self._last
        held = np.flatnonzero((bounds.lower == bounds.upper) & (base.lower < base.upper))
        start = [] if last is None else [(last.number, 1.0)]
        if len(held) and last is not None:
            # The farther integers must move, the more central the start must be, or the steps jam.
            move = np.abs(self.values(last)[held] - bounds.lower[held])[bounds.integer[held]].max(initial=0)
            share = float(np.clip(move, *CENTRAL_SHARES))
            start = [(last.number, 1 - share), ((self._central or last).number, share)]
        model: Assembly | None = None
        for iterate in self._method.iterates(self._deadline, (held, bounds.lower[held]), start):
            # The large matrix is written out, and kept only while the duals diverge.
            model = (model or assemble(self.program)) if iterate.diverges and not len(held) else None
            charge(0.0 if model is None else CUT_WORK * model.rows.matrix.nnz)
            if model is not None and (ray := farkas_ray(model, self._duals(iterate, model))) is not None:
                self.farkas = FarkasRay(model, ray)
                return
            if not len(held) and bounds.integer.any():
                self._last = iterate
                self._central = iterate if iterate.gap > CENTRAL_GAP else self._central
            yield iterate

    def _duals(self, iterate: Iterate, model: Assembly) -> Floats:
        """Of the rows of the full model."""
        own, found = self._system.duals(iterate.number), self._each(NodeLP.row_duals, iterate.number)
        by_node = self._by_node(
            [weight * duals for weight, (duals, _) in zip(self._importance, found, strict=True)]
        )
        parts = [own[~self._is_shared]]
        for node, kept in model.kept_rows.items():
            parts.append(
                np.append(by_node[node], np.append(own, 0.0)[np.roll(self._output_rows[node], -1)])[kept]
            )
        return self._unit * np.concatenate(parts)

    def projected(self, iterate: Iterate) -> Iterate:
        """See `InteriorPoint.projected`. Dependent linking variables can be met only if they agree."""
        return self._method.projected(iterate)

    def values(self, iterate: Iterate) -> Floats:
        """The strategic columns. The nodes' costs are 0, unless rows hold them."""
        return self._system.values(iterate.number)

    def without_slivers(self, iterate: Iterate, model: LinearModel) -> LinearModel:
        """A version of the program's model, held to the limits on decisions that an iterate all but reaches.

        An interior point builds a little of everything. A sliver is told by its reduced cost, which is a
        real share of its price. That of a build which pays is next to 0.
        """
        state, first, strategic = (
            self._system.states[-1],
            len(self._system.form.column_units),
            self.program.model,
        )
        sources, entries = state.section.sources, abs(state.g)
        is_decision = np.append(
            self.program.column_role == Role.DECISION, np.zeros(first - model.width, bool)
        )
        prices = np.abs(state.cost) * is_decision[state.section.columns]
        price = (entries.power(-1) * prices).max(axis=1).toarray().ravel() if entries.nnz else 0.0 * sources
        is_simple = (np.diff(entries.indptr) <= 2) & (entries @ ~is_decision[state.section.columns] == 0)
        is_reached = is_simple & (price > 0) & (state.points[iterate.number][3] >= SLIVER * price)
        gap = np.full(first - model.width, np.nan)
        lower, upper = (
            np.concatenate([own, gap, of_rows])
            for own, of_rows in ((model.lower, strategic.rows.lower), (model.upper, strategic.rows.upper))
        )
        below, above = (sources[is_reached & (state.section.signs == sign)] for sign in (1, -1))
        upper[below] = lower[below]
        lower[above] = upper[above]
        rows = Rows(strategic.rows.matrix, lower[first:], upper[first:])
        return replace(model, lower=lower[: model.width], upper=upper[: model.width], rows=rows)

    def point(self, iterate: Iterate, master: PieceMaster) -> Floats:
        """An iterate as a point of any master of the program."""
        program, point = self.program, np.zeros(master.base.width)
        point[: program.model.width] = self.values(iterate)
        for node, columns in self._by_node(self._each(NodeLP.columns, iterate.number)).items():
            block, operation = program.block_of(node), program.operations[node]
            point[operation.outputs[0]] = block.probabilities @ block.outputs.times(columns)[:, 0]
            point[master.linking[node]] = master.partitions[operation.block].linking_at(columns)
        return point

    def operation(self, iterate: Iterate, values: Floats) -> dict[int, Floats] | None:
        """An iterate's own, if it holds at these strategic values."""
        return self._joined(self._at(NodeLP.operation, iterate, values))

    def best_operation(
        self, iterate: Iterate, values: Floats, error: float, uncut: PieceMaster
    ) -> tuple[dict[int, Floats] | None, bool]:
        """The operation at these strategic values, and whether each scenario's is proved within `error`.

        The LPs go on from an iterate, each on its own, so they must have no targets. Their cuts go to `uncut`.
        """
        found: list[Operated | None] = self._at(
            NodeLP.best_operation, iterate, values, error / 2, self._deadline
        )
        links, is_best = self._links(values), True
        for place, own in zip(self._places, found, strict=True):
            if own is not None:
                self._pool(uncut, place, own.cuts)
                least = [-np.inf if cut is None else cut @ links[place.node] for cut in own.cuts]
                is_best &= bool((own.outputs[:, 0] - least <= error).all())
        return self._joined(found), is_best

    def _joined(self, found: Sequence[Operated | None]) -> dict[int, Floats] | None:
        parts = [own.columns for own in found if own is not None]
        return self._by_node(parts) if len(parts) == len(found) else None

    def add_cuts(self, iterate: Iterate, uncut: PieceMaster) -> None:
        """Give a master of uncut blocks a cut for each node and scenario. The workers check them."""
        point = np.zeros(uncut.base.width)
        point[: self.program.model.width] = values = self.values(iterate)
        for place, cuts in zip(self._places, self._at(NodeLP.cuts, iterate, values), strict=True):
            self._pool(uncut, place, cuts)
        uncut.prune()
        uncut.support(point)
        charge(CUT_WORK * self.program.operation_nonzeros)

    def _pool(self, uncut: PieceMaster, place: _Place, cuts: Sequence[Floats | None]) -> None:
        uncut.pools[self.program.operations[place.node].block][0].add_bounding(cuts, place.scenarios)

    def add_piece_cuts(self, iterate: Iterate, master: PieceMaster) -> None:
        """Give a master a cut for each of its pieces and scenarios."""
        point = self.point(iterate, master)
        links = master.links(point)
        for place, prices in zip(self._places, self._each(NodeLP.prices, iterate.number), strict=True):
            node, number = place.node, self.program.operations[place.node].block
            for pool in master.pools[number] if prices is not None else ():
                linking = point[pool.linking[pool.nodes.index(node), place.scenarios]]
                lp = PieceLP(pool.piece, place.scenarios)
                lp = lp.at(np.hstack([np.tile(links[node], (len(linking), 1)), linking]))
                pool.add_bounding(
                    lp.cuts(restricted_duals(prices, master.partitions[number], lp)), place.scenarios
                )
        master.prune()
        master.support(point)
        charge(CUT_WORK * self.program.operation_nonzeros)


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


def _seams(chain: Chain) -> Flags:
    """Columns without which a narrow chain falls into a few sections, for the threads and their caches.

    A broad chain stays whole, since its stocks would swell the border.
    """
    count = min(SECTIONS, len(chain.border) // SECTION_COLUMNS) if chain.breadth <= NARROW else 1
    if count < 2:
        return chain.border
    return (indicator(chain.cut(count), count) @ chain.pattern > 0).sum(axis=0) > 1
