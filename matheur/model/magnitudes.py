"""How large each quantity and row of a problem typically is, whatever units it was written in.

Sizes are fitted so that the terms of each row are alike, by least squares on logarithms (Curtis and Reid,
1972):

    minimise  the sum over entries of (log |coefficient| + log size of column - log size of row)^2

That leaves one factor open in each connected part. The sides that force something to happen, such as
demand, settle it. Limits count only where nothing forces, since 1e9 may stand for no limit at all. An
integer's coefficient counts as a limit, for the same reason.

Round-off would pull the sizes apart, so entries, sides and prices that cannot matter take no part.
Restating a row or a quantity in another unit multiplies its size by just that factor. But a part
keeps the user's units if the fit would leave its numbers further from 1 than they were written.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from matheur.model.coefficient_graph import NEGLIGIBLE, VOID, CoefficientGraph
from matheur.model.fields import ROUND_OFF, Flags, Floats, Ints
from matheur.model.fitting import fitted, largest, parts, quantiles
from matheur.model.prices import Prices, prices_of
from matheur.model.problem import Problem
from matheur.model.reach import balanced, imbalances, lost_uses, within_reach
from matheur.model.round_off import CERTAIN, MANY, ROUNDS, TRACE, Reader, is_trace, real_prices, real_sides
from matheur.model.stand_ins import NO_LIMIT

ORDINARY = (0.25, 1024.0)  # sizes that solvers' tolerances suit as they are
CENTRE = 32.0  # to which any other size is scaled
SAME_ORDER = 1e3  # limits up to so many times the lowest are taken to be meant
CONTRADICTION = 3.0  # a size that the rows rule out outweighs a limit and a price that seem to bear it out

Fit = tuple[Floats, Flags]  # log sizes, and the entries that they were fitted to


def unit_for(size: Any) -> Any:
    """The power of two by which a quantity of this size is divided. Ordinary sizes keep their unit."""
    ordinary = (size >= ORDINARY[0]) & (size <= ORDINARY[1])
    return np.where(ordinary, 1.0, np.exp2(np.round(np.log2(size / CENTRE))))


def floor_for(size: Any) -> Any:
    """The least that counts as a row's largest term in its tolerance: 1 at ordinary sizes."""
    return np.maximum(unit_for(size), np.minimum(1.0, size))


@dataclass(frozen=True, eq=False)
class Sizes:
    """A number for each quantity and row, in the problem's own order."""

    activities: Floats
    elements: Floats
    variables: Floats  # as `Problem.variable_names`
    constraints: Floats
    strategic_constraints: Floats


@dataclass(frozen=True, eq=False)
class Magnitudes(Sizes):
    """Typical sizes. That of an integer, or of a binary element's level, is 1."""

    capacities: Floats  # of each element's, as operation sees it
    floors: Sizes  # the least that counts as the largest term in the verifier's tolerance
    prices: Mapping[str, Prices]  # by function
    largest_limit: float  # over its row's size


_known: "WeakKeyDictionary[Problem, Magnitudes]" = WeakKeyDictionary()


def magnitudes(problem: Problem) -> Magnitudes:
    if problem not in _known:
        _known[problem] = _magnitudes(CoefficientGraph(problem))
    return _known[problem]


def _magnitudes(graph: CoefficientGraph) -> Magnitudes:
    problem, (logs, matters) = graph.problem, _best_fit(graph)
    sizes = np.exp(_with_visible_earnings(graph, logs, matters))
    sizes[: graph.columns][graph.integer] = 1.0
    sizes = np.where(_is_worsened(graph, matters, unit_for(sizes)), sizes.clip(*ORDINARY), sizes)

    extent = graph.sides[graph.forces | (graph.sides < NO_LIMIT)].max(initial=1.0)
    floors = np.minimum(floor_for(sizes), _most_floors(graph, extent))
    prices = {f: _prices(graph, f, sizes, graph.slacks(matters), extent) for f in problem.functions}
    kinds = problem.operation.activities, problem.elements, problem.variable_names
    ends = np.cumsum([*map(len, (*kinds, problem.operation.constraints, problem.strategy.constraints))])
    activities, elements, variables, constraints, strategic, _ = np.split(sizes, ends)
    least, most = Sizes(*np.split(floors, ends)[:-1]), np.max(graph.sides / sizes[graph.vertex], initial=0)
    capacities = elements * [element.capacity_per_level or 1.0 for element in problem.elements]
    return Magnitudes(
        activities, elements, variables, constraints, strategic, capacities, least, prices, float(most)
    )


def _most_floors(graph: CoefficientGraph, extent: float) -> Floats:
    """Caps on the verifier's floors that owe nothing to the fitted sizes: 1, or a term as it was written.

    A column's is the least amount that would meet a forcing side, and at most the problem's largest side.
    A row's is the largest term at these amounts, and at most its own side.
    """
    count, is_real = graph.vertices, graph.sides > np.exp(NEGLIGIBLE)
    sides, demands = (
        largest(graph.vertex[own], graph.sides[own], count) for own in (is_real, is_real & graph.forces)
    )
    entries = np.exp(graph.entries)
    amounts = 1 / largest(graph.column, entries / np.abs(demands[graph.row]), count).clip(1 / extent)
    most = np.minimum(largest(graph.row, entries * amounts[graph.column], count), np.abs(sides))
    most[: graph.columns] = amounts[: graph.columns]
    return most.clip(1)


def _best_fit(graph: CoefficientGraph) -> Fit:
    """The best of the first readings, mended as long as that makes it better."""

    def best(*fits: Fit) -> Fit:
        return min(fits, key=lambda fit: _misfit(graph, *fit)) if len(fits) > 1 else fits[0]

    reader = Reader(graph)
    fit = best(*_fits(graph, reader.readings()))
    for _ in range(ROUNDS):
        if fit[1].all() or (better := best(fit, *_mended(graph, reader, *fit))) is fit:
            break
        fit = better
    return fit


def _mended(graph: CoefficientGraph, reader: Reader, logs: Floats, matters: Flags) -> Iterator[Fit]:
    """Fits from the sizes to which the rows would cut the columns down, or let them grow."""
    if _deserves_another_fit(graph, logs) and imbalances(graph, logs).max() > -CERTAIN:
        yield from _fits(graph, [reader.read(balanced(graph, logs))])
    if (reached := within_reach(graph, logs, matters, together=True) | lost_uses(graph, logs, matters)).any():
        grown = logs.copy()
        grown[graph.column[reached]] -= graph.shares(logs)[reached]
        yield from _fits(graph, [reader.read(grown)])
    if (reached := within_reach(graph, logs, matters)).any():
        more = matters | reached | (graph.shares(logs) > CERTAIN)
        yield _log_sizes(graph, more), more


def _fits(graph: CoefficientGraph, readings: Iterable[Flags]) -> Iterator[Fit]:
    """Fits for each reading of what is round-off."""
    limits = largest(graph.vertex, graph.sides, graph.vertices).clip(0)
    reach = graph.entries + np.log(np.where(graph.ranges > ROUND_OFF, graph.ranges, np.inf))[graph.column]
    for matters in readings:
        sizes = np.exp(logs := _log_sizes(graph, matters))
        beside_a_limit = ((sizes < TRACE) & (sizes < TRACE * limits))[graph.row]
        # Where one entry alone sets a column's size, it must not set it beyond any unit.
        is_only = np.bincount(graph.column[matters], minlength=graph.columns)[graph.column] == 1
        most = np.where(is_only, np.minimum(reach, graph.entries - np.log(VOID)), reach)
        out_of_range = most < logs[graph.row] + NEGLIGIBLE
        if (idle := matters & (beside_a_limit | out_of_range)).any():
            logs = _log_sizes(graph, matters := matters & ~idle)
        yield logs, matters
        # A spanning tree joins even parts that only a trace connects, and puts them far apart.
        is_strange = _strangeness(graph, logs) > 0
        links = (is_strange[graph.row] | is_strange[graph.column]) & (graph.entries < np.log(TRACE))
        if (matters & links).any():
            yield _log_sizes(graph, matters & ~links), matters & ~links
        if matters.all() or not _deserves_another_fit(graph, logs):
            return


def _deserves_another_fit(graph: CoefficientGraph, logs: Floats) -> bool:
    return len(graph.entries) <= MANY or bool(_strangeness(graph, logs).any())


def _log_sizes(graph: CoefficientGraph, matters: Flags) -> Floats:
    logs, part = fitted(graph.row[matters], graph.column[matters], graph.entries[matters], graph.vertices)
    sides, group, count = graph.sides, part[graph.vertex], part.max(initial=-1) + 1
    shifts = np.log(sides) - logs[graph.vertex]

    def below(others: Flags) -> Floats:
        return np.exp(largest(group[others], shifts[others], count)[group] - shifts)

    is_lone = (np.bincount(part) == 1)[group]
    of_integers = is_lone & (graph.vertex >= graph.columns)
    is_real = real_sides(sides, below(graph.forces | (sides < NO_LIMIT)), graph.forces, of_integers)
    is_real &= ~is_lone | of_integers | (sides > TRACE)  # a column in no row has nothing to compare with
    forces, meant = graph.forces & is_real & (below(graph.forces) < 1 / ROUND_OFF), graph.is_meant & is_real
    forced = quantiles(group[forces], shifts[forces], count, 0.5)
    limited = _lowest_order(group[meant], shifts[meant], count)
    as_written = -quantiles(part, logs, count, 0.5)
    logs += np.where(np.isnan(forced), np.where(np.isnan(limited), as_written, limited), forced)[part]
    return logs - _excess(graph, logs, part, ~np.isnan(forced))[part]


def _lowest_order(groups: Ints, logs: Floats, count: int) -> Floats:
    """Each group's median of the values near its lowest, but for a tenth that may be mere traces."""
    near = logs <= quantiles(groups, logs, count, 0.1)[groups] + np.log(SAME_ORDER)
    return quantiles(groups[near], logs[near], count, 0.5)


def _excess(graph: CoefficientGraph, logs: Floats, part: Ints, is_forced: Flags) -> Floats:
    """By how much each part that nothing forces is too large to be paid for: its limits are not meant."""
    terms = graph.costs + logs[graph.priced]
    is_real = ~is_trace(np.exp(terms), np.exp(terms.max(initial=0) - terms))
    group, terms, costs = part[graph.priced[is_real]], terms[is_real], ~graph.earns[is_real]
    if not (paid := is_forced[group]).any():
        return np.zeros(len(is_forced))
    excess = quantiles(group[costs], terms[costs], len(is_forced), 0.0) - np.quantile(terms[paid], 0.25)
    return np.where(is_forced, 0.0, np.fmax(0.0, excess - np.log(SAME_ORDER)))


def _with_visible_earnings(graph: CoefficientGraph, logs: Floats, matters: Flags) -> Floats:
    """A column in no row goes as far as it earns. A small lower bound must not hide its price."""
    is_lone = np.isin(graph.priced, graph.vertex[graph.forces]) & ~np.isin(
        graph.priced, graph.column[matters]
    )
    column, costs = graph.priced[is_lone & graph.earns], graph.costs[is_lone & graph.earns]
    visible = np.minimum(graph.large_term(logs, matters) + CERTAIN - costs, np.log(graph.ranges[column]))
    return np.maximum(logs, largest(column, visible, len(logs)))


def _misfit(graph: CoefficientGraph, logs: Floats, matters: Flags) -> float:
    """How badly sizes agree with the sides and the prices, the rows, and the user's units."""
    # A trace beside a row's real limit is one at any size, and many of them must not outvote it.
    limits = np.where(graph.forces, 0.0, graph.sides)
    stands_out = limits > TRACE * largest(graph.vertex, limits, graph.vertices)[graph.vertex]
    sides = (np.log(graph.sides) - logs[graph.vertex])[graph.forces | (graph.is_meant & stands_out)]
    terms = np.append(graph.costs + logs[graph.priced], graph.charges) - graph.large_term(logs, matters)
    terms = np.where(np.pad(graph.is_penalty, (0, len(graph.charges))), terms.clip(max=0), terms)
    oddities = np.concatenate([sides, terms, graph.shares(logs).clip(0), 2 * _strangeness(graph, logs)])
    too_large = largest(graph.row, imbalances(graph, logs), len(logs)).clip(0)
    too_small = sum(within_reach(graph, logs, matters, together=both).sum() for both in (False, True))
    too_small += CONTRADICTION * lost_uses(graph, logs, matters).sum()  # its limit's imbalance speaks for it
    contradictions = _distances(-too_large).sum() + too_small * _distances(np.array(NEGLIGIBLE))
    return _distances(oddities).sum() + CONTRADICTION * contradictions


def _strangeness(graph: CoefficientGraph, logs: Floats) -> Floats:
    """By how much sizes lie further apart than units usually put them. A misread entry does that."""
    has_entries = np.bincount(np.append(graph.row, graph.column), minlength=len(logs)) > 0
    middle = np.median(logs[has_entries]) if has_entries.any() else 0.0
    middle = np.clip(middle, np.log(TRACE), np.log(NO_LIMIT))  # most of them may be misread
    return has_entries * (np.abs(logs - middle) + NEGLIGIBLE).clip(0)


def _is_worsened(graph: CoefficientGraph, matters: Flags, units: Floats) -> Flags:
    """The vertices of the parts whose numbers are worse conditioned in these units than as written."""
    part = parts(graph.row[matters], graph.column[matters], len(units))
    # Where a demand sets the sizes of continuous columns, limits may lie far above them.
    is_set = np.isin(part, np.intersect1d(part[graph.vertex[graph.forces]], part[graph.row[matters]]))
    real = graph.forces | (graph.is_meant & ~is_set[graph.vertex])

    def disorder(logs: Floats) -> Any:
        sides = np.log(graph.sides / CENTRE) - logs[graph.vertex]
        distances = _distances(np.append(graph.shares(logs), sides[real]))
        return np.bincount(part[np.append(graph.row, graph.vertex[real])], distances, len(units))

    as_written = np.zeros(len(units))
    # A solver would overlook a tiny entry on a quantity that can grow until it matters.
    is_hidden = matters & within_reach(graph, as_written, graph.entries > np.log(TRACE))
    return (disorder(np.log(units)) > disorder(as_written))[part] & ~np.isin(part, part[graph.row[is_hidden]])


def _distances(logs: Floats) -> Floats:
    """How far numbers lie from the ordinary ones near 1. A negligible one is no worse for being smaller."""
    return (np.abs(logs.clip(NEGLIGIBLE)) - np.log(ORDINARY[1] / CENTRE)).clip(0)


def _prices(graph: CoefficientGraph, function: str, sizes: Floats, slacks: Flags, extent: float) -> Prices:
    values = graph.prices[function]
    column, once = values[:, 0].astype(np.int64), values[:, 2] > 0
    amounts = np.where(once, 1.0, sizes[column])
    terms, slack = values[:, 1] * amounts, slacks[column]
    real = real_prices(terms, column, slack, is_objective=function == graph.problem.objective)
    prices = prices_of(
        terms[real],
        (values[:, 1] * unit_for(amounts))[real],
        operational=column[real] < graph.activities,
        continuous=(~graph.integer[column] & ~once)[real],
        slack=slack[real],
    )
    return replace(prices, floor=min(prices.floor, values[:, 1].max(initial=1.0) * extent))
