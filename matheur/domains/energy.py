"""Generation, storage and transmission planning. docs/energy.md gives the mathematics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import matheur as mh
from matheur.domains.assets import ASSET_COLUMNS, ZERO, asset_faults, plus, times
from matheur.domains.domain import Domain
from matheur.domains.draft import Draft
from matheur.domains.power_flow import LINES, Balances, add_lines
from matheur.domains.uncertainty import SERIES, Uncertainty, cut_samples, disruptions_of, listed_samples
from matheur.formats.tables import Column, Row, Schema, Table
from matheur.model.fields import choice, number, whole


@dataclass(frozen=True, kw_only=True)
class EnergySettings:
    """A series over time is cut into scenarios of `scenario_length`, each of `scenario_periods` periods.

    The steps of a period stand for `period_hours` in all. A battery sees each last `step_hours`.
    """

    period_hours: float = 8760.0
    scenario_length: str | int = "day"
    scenario_periods: int = 1
    step_hours: float | None = None

    def __post_init__(self) -> None:
        number(self.period_hours, "period_hours", 1e-9)
        whole(self.scenario_periods, "scenario_periods", 1)
        if self.step_hours is not None:
            number(self.step_hours, "step_hours", 1e-9)
        if not isinstance(self.scenario_length, int):
            choice(self.scenario_length, "scenario_length", ("day", "week", "year"))


def _overfull(row: Row) -> Iterator[tuple[str, str]]:
    if row["initial"] > row["volume"]:
        yield "initial", f"it must be at most the volume, {row['volume']:g}"


def _plants(name: str, key: str, unlike: list[str], *columns: Column, rules: Any = ()) -> Schema:
    own = Column(key, required=True, aliases=["name"], unlike=unlike)
    zone = Column("zone", required=True, refers=["zones"], aliases=["bus"])
    cost = Column("marginal_cost", "product", default=ZERO, varies=True)
    return Schema(name, [own, zone, cost, *columns, *ASSET_COLUMNS], key=[key], rules=[asset_faults, *rules])


SCHEMAS = (
    SERIES,
    Schema(
        "zones",
        [
            Column("zone", required=True, aliases=["name", "bus"]),
            Column("demand", "product", required=True, least=0, varies=True),
            Column("unserved_cost", "product", least=0, varies=True),
            Column("carbon_price", "product", default=ZERO, varies=True),
        ],
        key=["zone"],
        required=True,
    ),
    LINES,
    _plants(
        "generators",
        "generator",
        ["lines"],
        Column("emissions", "product", default=ZERO, varies=True),
        Column("min_output", "number", default=0.0, least=0, most=1),
    ),
    _plants(
        "batteries",
        "battery",
        ["lines", "generators"],
        Column("hours", "number", required=True, least=0),
        Column("efficiency", "number", default=1.0, least=1e-3, most=1),
    ),
    _plants(
        "reservoirs",
        "reservoir",
        ["lines", "generators", "batteries"],
        Column("volume", "number", required=True, least=0),
        Column("initial", "number", default=0.0, least=0),
        Column("inflow", "product", required=True, least=0, varies=True),
        rules=[_overfull],
    ),
    disruptions_of(["generators", "batteries", "reservoirs", "lines"]),
)


def state(tree: mh.Tree, tables: Mapping[str, Table], settings: EnergySettings) -> Draft:
    series = tables["series"]
    if any(series.columns["time"]):
        samples, step_hours = cut_samples(series, settings.scenario_length, int(settings.scenario_periods))
    else:
        samples, step_hours = listed_samples(series), 1.0
    draft = Draft(tree, Uncertainty(samples, tables["disruptions"]))
    steps = range(draft.uncertainty.steps)
    hours = settings.period_hours / len(steps)
    zones = {row["zone"]: row for row in tables["zones"]}
    balances: Balances = {zone: [{} for _ in steps] for zone in zones}

    for row in tables["generators"]:
        _add_generator(draft, row, zones[row["zone"]], balances[row["zone"]], hours)
    for row in tables["batteries"]:
        _add_battery(draft, row, balances[row["zone"]], hours, settings.step_hours or step_hours)
    for row in tables["reservoirs"]:
        _add_reservoir(draft, row, balances[row["zone"]], hours)
    add_lines(draft, tables["lines"], balances, hours)

    must_run = {row["zone"] for row in tables["generators"] if row["min_output"]}
    for zone, row in zones.items():
        for step, supply in enumerate(balances[zone]):
            demand = draft.uncertainty.in_step(times(row["demand"]), step)
            if row["unserved_cost"] is not None:
                cost = draft.uncertainty.in_step(times(hours, row["unserved_cost"]), step)
                values = {"cost": cost, "unserved": hours}
                supply[draft.activity(f"unserved[{zone},{step}]", upper=demand, values=values)] = 1.0
            if zone in must_run:
                supply[draft.activity(f"surplus[{zone},{step}]")] = -1.0
            draft.row(f"balance[{zone},{step}]", supply, "==", demand)
    return draft


def _add_generator(draft: Draft, row: Row, zone: Row, balance: list[dict[str, float]], hours: float) -> None:
    name, in_step = row["generator"], draft.uncertainty.in_step
    asset = draft.asset(name, row)
    for step, supply in enumerate(balance):
        emissions = in_step(times(hours, row["emissions"]), step)
        running = in_step(times(hours, row["marginal_cost"]), step)
        values = {
            "cost": plus(running, times(emissions, in_step(zone["carbon_price"], step))),
            "emissions": emissions,
        }
        share = in_step(asset.availability, step)
        output = draft.activity(f"output[{name},{step}]", within=asset, share=share, values=values)
        supply[output] = 1.0
        if row["min_output"]:
            draft.limit(f"min_output[{name},{step}]", {output: -1.0}, asset, times(-row["min_output"], share))


def _add_battery(
    draft: Draft, row: Row, balance: list[dict[str, float]], hours: float, step_hours: float
) -> None:
    name, in_step = row["battery"], draft.uncertainty.in_step
    asset = draft.asset(name, row)
    one_way = row["efficiency"] ** 0.5
    stored = [
        draft.activity(f"stored[{name},{step}]", within=asset, share=row["hours"])
        for step in range(len(balance))
    ]
    for step, supply in enumerate(balance):
        share, cost = in_step(asset.availability, step), in_step(times(hours, row["marginal_cost"]), step)
        charge = draft.activity(f"charge[{name},{step}]", within=asset, share=share)
        output = draft.activity(f"output[{name},{step}]", within=asset, share=share, values={"cost": cost})
        supply.update({charge: -1.0, output: 1.0})
        # The first step follows the last, so a period ends with the charge that it began with.
        change = {stored[step]: 1.0, stored[step - 1]: -1.0} if len(stored) > 1 else {}
        flows = {charge: -step_hours * one_way, output: step_hours / one_way}
        draft.row(f"storage[{name},{step}]", change | flows, "==", 0.0)


def _add_reservoir(draft: Draft, row: Row, balance: list[dict[str, float]], hours: float) -> None:
    name, in_step = row["reservoir"], draft.uncertainty.in_step
    asset = draft.asset(name, row)
    stock = draft.activity(f"stock[{name}]", upper=row["volume"], initial=row["initial"])
    outflows = {stock: 1.0, draft.activity(f"spill[{name}]"): 1.0}
    for step, supply in enumerate(balance):
        share, cost = in_step(asset.availability, step), in_step(times(hours, row["marginal_cost"]), step)
        output = draft.activity(f"output[{name},{step}]", within=asset, share=share, values={"cost": cost})
        supply[output], outflows[output] = 1.0, hours
    inflow = plus(*(in_step(times(hours, row["inflow"]), step) for step in range(len(balance))))
    draft.row(f"water[{name}]", outflows, "==", inflow, previous={stock: times(-1.0, draft.stock_share())})


ENERGY = Domain("energy", SCHEMAS, EnergySettings, state)
