"""Plants, depots and markets with several products. docs/supply.md gives the mathematics."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from matheur.domains.assets import ASSET_COLUMNS, ZERO, Asset, asset_faults, plus, times
from matheur.domains.domain import Domain
from matheur.domains.draft import Draft
from matheur.domains.series import SCENARIOS, listed_samples
from matheur.domains.uncertainty import Uncertainty, disruptions_of
from matheur.errors import warn
from matheur.formats.tables import Column, Row, Schema, Table
from matheur.formats.tables.schema import differing
from matheur.model.coefficients import Coefficient, parameters_in
from matheur.model.tree import Tree

Terms = dict[Any, dict[str, float]]
MAX_NAMED = 5  # rows that warnings name


@dataclass(frozen=True, kw_only=True)
class SupplySettings:
    """The supply model takes everything from its tables."""


def _cost(name: str) -> Column:
    return Column(name, "product", default=ZERO, varies=True, unit="money/capacity")


_PRODUCT = Column("product", required=True, refers=["products"])
SCHEMAS = (
    SCENARIOS,
    Schema(
        "products",
        [
            Column("product", required=True, aliases=["name"]),
            Column("size", "number", default=1.0, least=1e-9),
            _cost("holding_cost"),
        ],
        key=["product"],
        required=True,
    ),
    Schema(
        "plants",
        [Column("plant", required=True, aliases=["name"]), *ASSET_COLUMNS],
        key=["plant"],
        required=True,
        rules=[asset_faults],
    ),
    Schema(
        "production",
        [
            Column("plant", required=True, refers=["plants"]),
            _PRODUCT,
            _cost("cost"),
            Column("capacity_use", "number", default=1.0, least=1e-9),
        ],
        key=["plant", "product"],
        required=True,
    ),
    Schema(
        "depots",
        [
            Column("depot", required=True, aliases=["name"], unlike=["plants"]),
            Column("storage", "number", default=0.0, least=0),
            _cost("handling_cost"),
            *ASSET_COLUMNS,
        ],
        key=["depot"],
        rules=[asset_faults],
    ),
    Schema(
        "stock",
        [
            Column("depot", required=True, refers=["depots"]),
            _PRODUCT,
            Column("initial", "number", required=True, least=0, unit="capacity"),
        ],
        key=["depot", "product"],
    ),
    Schema(
        "demand",
        [
            Column("market", required=True, unlike=["plants", "depots"]),
            _PRODUCT,
            Column("demand", "product", required=True, least=0, varies=True, unit="capacity"),
            Column("lost_sale_cost", "product", least=0, varies=True, unit="money/capacity"),
        ],
        key=["market", "product"],
        required=True,
    ),
    Schema(
        "lanes",
        [
            Column("from", required=True, refers=["plants", "depots"]),
            Column("to", required=True, refers=["depots", "demand"]),
            Column("product", refers=["products"]),
            Column("cost", "product", default=ZERO, least=0, varies=True, unit="money/capacity"),
            Column("capacity", "product", least=0, varies=True, unit="capacity", unlimited=True),
        ],
        key=["from", "to", "product"],
        required=True,
        rules=[differing("from", "to", "a lane must join two different places")],
    ),
    disruptions_of(["plants", "depots"]),
)


def state(tree: Tree, tables: Mapping[str, Table], settings: SupplySettings) -> Draft:
    draft = Draft(tree, Uncertainty(listed_samples(tables["scenarios"]), tables["disruptions"]))
    _warn_of_dead_ends(tables)
    products = {row["product"]: row for row in tables["products"]}
    depots = {row["depot"]: row for row in tables["depots"]}
    markets = {(row["market"], row["product"]): row for row in tables["demand"]}
    sites = {row["plant"]: draft.asset(row["plant"], row) for row in tables["plants"]}
    sites |= {depot: draft.asset(depot, row) for depot, row in depots.items()}
    gains: Terms = defaultdict(dict)  # (place, product) -> activity -> what it brings there
    loads: Terms = defaultdict(dict)  # site -> activity -> the capacity that it takes

    for row in tables["production"]:
        made = draft.activity(f"make[{row['plant']},{row['product']}]", values={"cost": times(row["cost"])})
        gains[row["plant"], row["product"]][made] = 1.0
        loads[row["plant"]][made] = row["capacity_use"]

    offered = {*gains, *((depot, product) for depot in depots for product in products)}
    special = {(row["from"], row["to"], row["product"]) for row in tables["lanes"]}
    for row in tables["lanes"]:
        start, end, lane = row["from"], row["to"], {}
        others = (product for product in products if (start, end, product) not in special)
        for product in others if row["product"] is None else [row["product"]]:
            if (start, product) not in offered or not (end in depots or (end, product) in markets):
                continue
            cost = plus(row["cost"], depots[start]["handling_cost"] if start in depots else 0.0)
            shipped = draft.activity(f"ship[{start},{end},{product}]", values={"cost": cost})
            gains[start, product][shipped], gains[end, product][shipped] = -1.0, 1.0
            lane[shipped] = products[product]["size"]
            if end not in depots:
                _tighten(draft, shipped, sites[start], times(markets[end, product]["demand"]))
        if start in depots:
            loads[start] |= lane
        if lane and row["capacity"] not in (None, (math.inf,)):
            draft.row(f"lane[{start},{end},{row['product'] or 'all'}]", lane, "<=", times(row["capacity"]))

    for site, load in loads.items():
        draft.limit(f"capacity[{site}]", load, sites[site], sites[site].availability)
    for row in tables["production"]:
        draft.row(f"balance[{row['plant']},{row['product']}]", gains[row["plant"], row["product"]], "==", 0.0)
    initial = {(row["depot"], row["product"]): row["initial"] for row in tables["stock"]}
    for depot, row in depots.items():
        _add_depot(draft, row, sites[depot], products, gains, initial)
    for (market, product), row in markets.items():
        if row["lost_sale_cost"] is not None:
            values = {"cost": times(row["lost_sale_cost"]), "lost_sales": 1.0}
            gains[market, product][draft.activity(f"lost[{market},{product}]", values=values)] = 1.0
        draft.row(f"demand[{market},{product}]", gains[market, product], "==", times(row["demand"]))
    return draft


def _warn_of_dead_ends(tables: Mapping[str, Table]) -> None:
    """Point out demand that no chain of lanes brings its product to, and lanes that carry nothing."""
    sources = [(row["plant"], row["product"]) for row in tables["production"]]
    sources += [(row["depot"], row["product"]) for row in tables["stock"] if row["initial"]]
    onward = defaultdict(list)
    for row in tables["lanes"]:
        onward[row["from"], row["product"]].append(row["to"])
    reached, pending = set(sources), list(sources)
    while pending:
        place, product = pending.pop()
        ends = {(end, product) for end in (*onward[place, product], *onward[place, None])} - reached
        reached |= ends
        pending += ends
    cut_off = [
        row
        for row in tables["demand"]
        if (row["market"], row["product"]) not in reached and row["demand"][0] > 0
    ]
    for row in cut_off[:MAX_NAMED]:
        fate = "cannot be met" if row["lost_sale_cost"] is None else "is always lost"
        warn(
            f"{row.at('market')}: no lane brings {row['product']!r} to {row['market']!r} from a plant that "
            f"makes it, so this demand {fate} ({len(cut_off)} such row(s)); add a lane or correct the name"
        )
    takers = {(row["market"], row["product"]) for row in tables["demand"]}
    depots = set(tables["depots"].columns["depot"])
    idle = [
        row
        for row in tables["lanes"]
        if row["product"] is not None
        and (
            (row["from"], row["product"]) not in reached
            or not (row["to"] in depots or (row["to"], row["product"]) in takers)
        )
    ]
    if idle:
        warn(
            f"{idle[0].at('product')}: the lane carries nothing, "
            f"since {idle[0]['product']!r} is not to be had "
            f"at its start or not wanted at its end ({len(idle)} such row(s)); correct the row, or delete it"
        )


def _tighten(draft: Draft, shipped: str, site: Asset, demand: Coefficient) -> None:
    """Ship no more than the demand times the units that stand: the strong row of facility location.

    A demand that differs by node is left out, since nodes could then not share their cuts.
    """
    element, in_scenarios = site.element, draft.uncertainty.samples.names
    is_candidate = element is not None and element.type == "binary" and not element.existing
    if element is not None and is_candidate and all(name in in_scenarios for name in parameters_in(demand)):
        draft.limit(f"open_{shipped}", {shipped: 1.0}, site, times(demand, 1 / element.capacity))


def _add_depot(
    draft: Draft,
    row: Row,
    asset: Asset,
    products: Mapping[str, Row],
    gains: Terms,
    initial: Mapping[tuple[str, str], float],
) -> None:
    depot, held = row["depot"], {}
    for product, details in products.items():
        at, balance, previous = f"{depot},{product}", gains[depot, product], {}
        if row["storage"] or initial.get((depot, product)):
            values = {"cost": times(details["holding_cost"])}
            stock = draft.activity(f"stock[{at}]", initial=initial.get((depot, product), 0.0), values=values)
            # An inherited stock may not fit, as when the depot retires.
            balance |= {stock: -1.0, draft.activity(f"discard[{at}]"): -1.0}
            held[stock], previous[stock] = details["size"], draft.stock_share()
        if balance:
            draft.row(f"balance[{at}]", balance, "==", 0.0, previous=previous)
    if held:
        draft.limit(f"storage[{depot}]", held, asset, row["storage"])


SUPPLY = Domain("supply", SCHEMAS, SupplySettings, state)
