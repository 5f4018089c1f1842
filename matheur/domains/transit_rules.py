"""The strategic rows of a transit network: edges form lines, and budgets bound what is built together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from matheur.domains.budgets import BUDGET, BY_STATION, SO_FAR
from matheur.domains.draft import Draft
from matheur.domains.routes import Network
from matheur.model.coefficients import Coefficient
from matheur.model.statements import Variable


def station_element(station: str) -> str:
    return f"station[{station}]"


def edge_element(edge: str) -> str:
    return f"edge[{edge}]"


def track_element(line: str, edge: str) -> str:
    return f"track[{line},{edge}]"


def through_variable(line: str, edges: Sequence[str]) -> str:
    return f"through[{line},{','.join(sorted(edges))}]"


def add_line(draft: Draft, network: Network, line: str) -> None:
    """Make a line's tracks a path. The tracks then decide where it stops and where it runs through."""
    stops: dict[str, float] = {}
    for station, neighbours in network.neighbours.items():
        if not neighbours:
            continue
        stop, edges = f"stop[{line},{station}]", list(neighbours.values())
        through = {pair: through_variable(line, pair) for pair in combinations(edges, 2)}
        draft.variables += [Variable(name, integer=True, upper=1) for name in (stop, *through.values())]
        tracks = {track_element(line, edge): -1 for edge in edges}
        draft.rule(stop, "==", 0, variables=dict.fromkeys([stop, *through.values()], 1), level=tracks)
        draft.rule(
            f"served[{line},{station}]", "<=", 0, variables={stop: 1}, level={station_element(station): -1}
        )
        for edge in edges:
            if onward := {name: 1 for pair, name in through.items() if edge in pair}:
                level = {track_element(line, edge): -1}
                draft.rule(f"onward[{line},{station},{edge}]", "<=", 0, variables=onward, level=level)
        # These follow for 0-1 tracks, but let a search that fixes one variable at a time see it at once.
        draft.rule(f"no_branch[{line},{station}]", ">=", 0, variables={stop: 2}, level=tracks)
        for edge in edges:
            level = {track_element(line, edge): 1}
            draft.rule(f"stops[{line},{station},{edge}]", "<=", 0, variables={stop: -1}, level=level)
        for pair, name in through.items():
            level = {track_element(line, edge): 1 for edge in pair}
            draft.rule(name, "<=", 1, variables={name: -1}, level=level)
        stops[stop] = 1
    tracks = {track_element(line, edge): -1 for edge in network.edges}
    draft.rule(f"one_piece[{line}]", "<=", 1, variables=stops, level=tracks)
    if network.rings is None:
        _forbid_rings_compactly(draft, network, line)
    for ring in network.rings or ():
        inside = {track_element(line, e): 1 for e, ends in network.edges.items() if {*ends[:2]} <= {*ring}}
        draft.rule(f"no_ring[{line},{','.join(ring)}]", "<=", len(ring) - 1, level=inside)


def _forbid_rings_compactly(draft: Draft, network: Network, line: str) -> None:
    """Only in a forest can every edge be shared out to its ends, with less than 1 to each station."""
    for edge in network.edges:
        share = f"share[{line},{edge}]"  # what goes to the edge's start; its end gets the rest
        draft.variables.append(Variable(share, upper=1))
        draft.rule(share, "<=", 0, variables={share: 1}, level={track_element(line, edge): -1})
    for station, neighbours in network.neighbours.items():
        signs = {edge: 1.0 if network.edges[edge][0] == station else -1.0 for edge in neighbours.values()}
        shares = {f"share[{line},{edge}]": sign for edge, sign in signs.items()}
        level = {track_element(line, edge): 1 for edge, sign in signs.items() if sign < 0}
        if shares:
            draft.rule(
                f"no_ring[{line},{station}]", "<=", 1 - 1 / len(network.index), variables=shares, level=level
            )


def order_lines(draft: Draft, network: Network, lines: Sequence[str]) -> None:
    """New lines differ only in name, so at the root they are ordered by their first edge."""
    edges = list(network.edges)
    for first, second in pairwise(lines):
        for position, edge in enumerate(edges):
            level = {track_element(second, edge): 1} | {track_element(first, e): -1 for e in edges[:position]}
            draft.rule(f"order[{second},{edge}]", "<=", 0, level=level, stages=[1])


class Products:
    """Variables for "this station and that element are both built", to multiply the budget by a station.

    Without them, a relaxation buys half of every element with half the money, and carries half of
    everyone. With them, each origin must be able to afford the network that its passengers use.
    """

    def __init__(self, draft: Draft, wanted: bool) -> None:
        self.draft = draft
        self.of: dict[str, dict[str, str]] = defaultdict(dict)  # station -> element -> variable
        self.is_useful = wanted and BUDGET in draft.tree.nodes[0].parameters

    def variable(self, station: str, other: str, ends: Sequence[str] = ()) -> str:
        """The product of two elements' levels. `ends` are the other's stations, if it is an edge."""
        if other not in self.of[station]:
            draft, name = self.draft, f"both[{station},{other}]"
            self.of[station][other] = name
            draft.variables.append(Variable(name, upper=1))
            draft.rule(f"{name} at least", ">=", -1, variables={name: 1}, level={station: -1, other: -1})
            draft.rule(f"{name} needs {other}", "<=", 0, variables={name: 1}, level={other: -1})
            if not ends:
                self.of[other][station] = name
                draft.rule(f"{name} needs {station}", "<=", 0, variables={name: 1}, level={station: -1})
            for end in (end for end in ends if end != station):
                draft.rule(
                    f"{name} needs {end}", "<=", 0, variables={name: 1, self.variable(station, end): -1}
                )
        return self.of[station][other]

    def add_budgets(self, prices: Mapping[str, Coefficient]) -> None:
        """Sum the budgets along each path, in shares of each node's total price, and multiply that row."""
        draft, tree = self.draft, self.draft.tree
        costs = np.array([draft.at_nodes(price) for price in prices.values()]).T  # node x element
        totals = np.maximum(costs.sum(axis=1), 1e-12)
        budgets = np.array([node.parameters.get(BUDGET, np.inf) for node in tree.nodes]) / totals
        # What stands at a node was bought on the path to it, at no less than its lowest share there.
        least = np.array([(costs / totals[:, None])[list(path)].min(axis=0) for path in tree.paths]).round(12)
        allowed = np.array([min(budgets[list(path)].sum(), 1.0) for path in tree.paths]) + 1e-9
        weight = {name: draft.derive(f"share of {name}", least[:, n]) for n, name in enumerate(prices)}
        # This row is implied, but holds a node that a method solves apart from its ancestors.
        draft.rule(SO_FAR, "<=", draft.derive("share allowed", allowed), level=weight)
        draft.rests_on(SO_FAR, BUDGET, *prices.values())
        for n, station in enumerate(prices):
            if products := self.of.get(station):
                variables = {variable: weight[other] for other, variable in products.items()}
                level = {station: draft.derive(f"left after {station}", least[:, n] - allowed)}
                draft.rule(row := f"{BY_STATION}{station}]", "<=", 0, variables=variables, level=level)
                draft.rests_on(row, BUDGET, *prices.values())
