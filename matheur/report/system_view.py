"""An energy system's results by stage, as few and small tables for the page and the terminal."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from matheur.domains.energy.results.tables import by_stage, energy_tables
from matheur.domains.pypsa.tables import network_tables
from matheur.formats.tables.units import parse_unit
from matheur.model.problem import Problem
from matheur.presentation.answers import scale_for, value_cells
from matheur.presentation.labels import energy_unit, policy_unit, stage_name, stage_years, unit_of
from matheur.presentation.layout import amount, span
from matheur.result import Result

FEW_BUSES = 16  # the page folds a longer table away


class Topic(NamedTuple):
    heading: str
    note: str
    table: pd.DataFrame


def system_tables(result: Result, prices: bool | None = None) -> dict[str, pd.DataFrame]:
    """Those of the energy model or of a PyPSA network, and none for another model."""
    return energy_tables(result, prices) or network_tables(result, prices)


def topics(problem: Problem, tables: Mapping[str, pd.DataFrame]) -> Iterator[Topic]:
    """`tables` are those of `system_tables`."""
    power = unit_of(problem, "capacity")
    energy = f" ({energy_unit(power)})" if energy_unit(power) else ""
    if "capacity_by_stage" in tables:
        own = tables["capacity_by_stage"]
        stores = f"{energy_unit(power)} stored".lstrip()
        names = [f"{name} ({stores})" if measure == "energy" else name for measure, name in own.index]
        heading = "Capacity in service" + (f" ({power})" if power else "")
        yield Topic(
            heading,
            "Expected over the futures, with what exists."
            + " Load shedding, and capacity that is free or unlimited, are left out."
            * ("pypsa" in problem.metadata),
            _staged(problem, own, names, "technology"),
        )
    if "energy_by_stage" in tables:
        own = tables["energy_by_stage"]
        note = (
            "Expected over futures and scenarios. A store's supply was generated before, so it counts twice."
        )
        scale, unit = _energy_scale(own, power)
        shown = _staged(problem, own / scale, _names(own), "technology")
        yield Topic(f"Energy supplied in a period{unit}", note, shown)
    if "policies" in tables:
        note = (
            "Amounts are for one period, undiscounted, and ranges are over the futures. A shadow price is "
            "the cost of tightening the limit by one unit."
        )
        yield Topic("Policies", note, _policies(problem, tables["policies"]))
    if "reliability" in tables:
        yield Topic(
            "Reliability", "Expected in one period.", _reliability(problem, tables["reliability"], energy)
        )
    own = tables.get("curtailment_by_stage")
    if "energy" in tables:
        own = by_stage(tables["energy"], ["technology"], "curtailed")
    if own is not None and own.any(axis=None):
        note = "What could have been generated at no cost, and was not."
        scale, unit = _energy_scale(own, power)
        shown = _staged(problem, own / scale, list(own.index), "technology")
        yield Topic(f"Curtailment in a period{unit}", note, shown)
    if "prices" in tables:
        own = by_stage(tables["prices"], ["carrier", "zone"], "mean")
        note = f"The expected mean over time, in the {tables['prices']['basis'].iloc[0]}."
        factor, unit = _price_unit(unit_of(problem, problem.objective), power)
        yield Topic(
            f"Prices ({unit})" if unit else "Prices",
            note,
            _staged(problem, factor * own, _names(own), "zone"),
        )
    yield from _network_prices(problem, tables)


def _network_prices(problem: Problem, tables: Mapping[str, pd.DataFrame]) -> Iterator[Topic]:
    if "prices_by_stage" in tables:
        own = tables["prices_by_stage"].round(6)
        note = "The expected mean over time of marginal_price, undiscounted."
        if len(own) > FEW_BUSES:
            means = _cells(problem, own.groupby("carrier", sort=False).mean())
            yield Topic("Prices by carrier", f"{note} All of a carrier's buses weigh the same.", means)
        yield Topic("Prices", note, _cells(problem, own.set_axis(pd.Index(_names(own), name="bus"))))
    if "shadow_prices_by_stage" in tables:
        note = "The expected cost of tightening a limit by one unit. Only investment periods discount it."
        own = tables["shadow_prices_by_stage"].round(6)
        yield Topic("Shadow prices of global constraints", note, _cells(problem, own))


def _energy_scale(values: pd.DataFrame, power: str) -> tuple[float, str]:
    scale, unit = scale_for(values.to_numpy().max(), energy_unit(power))
    return scale, unit and f" ({unit})"


def _price_unit(cost: str, power: str) -> tuple[float, str]:
    """A factor on prices, and their unit then. Markets quote them by the MWh, whatever a case counts in."""
    if not cost or not energy_unit(power):
        return 1.0, ""
    if (price := parse_unit(f"{cost}/{power}")) and [a.kind for a in price.atoms] == ["money", "power"]:
        money, watts = price.atoms
        if money.currency and (factor := money.size * 1e6 / watts.size) != 1:
            return factor, f"{money.currency.upper()}/MWh"
    return 1.0, f"{cost}/{energy_unit(power)}"


def _names(table: pd.DataFrame) -> list[str]:
    """Labels for an index of carrier and name. A lone carrier goes without saying."""
    several = table.index.get_level_values(0).nunique() > 1
    return [f"{name} ({carrier})" if several else name for carrier, name in table.index]


def _staged(problem: Problem, values: pd.DataFrame, names: list[str], kind: str) -> pd.DataFrame:
    """Rows that are 0 throughout are left out."""
    shown = values.set_axis(pd.Index(names, name=kind)).rename_axis(columns=None)
    return _cells(problem, shown[shown.any(axis=1)])


def _cells(problem: Problem, values: pd.DataFrame) -> pd.DataFrame:
    """`values` has a column for each stage, or else columns that are named already."""
    stages = [own if isinstance(own, str) else stage_name(problem, k) for k, own in enumerate(values, 1)]
    return value_cells(values).set_axis(stages, axis=1).reset_index()


def _reliability(problem: Problem, table: pd.DataFrame, unit: str) -> pd.DataFrame:
    once = table.drop_duplicates(["node", "carrier"])  # each zone repeats the system's hours
    parts = {
        f"demand{unit}": by_stage(table, ["carrier"], "demand"),
        f"unserved{unit}": by_stage(table, ["carrier"], "unserved"),
        "hours with a loss of load": by_stage(once, ["carrier"], "system_loss_of_load_hours"),
    }
    values = pd.concat(parts).swaplevel().round(6)
    return _cells(problem, values.set_axis(pd.Index(_names(values), name="")))


def _policies(problem: Problem, table: pd.DataFrame) -> pd.DataFrame:
    dated = bool(stage_years(problem))

    def extent(values: pd.Series, unit: str = "") -> str:
        known = values.dropna().round(9)
        return "" if known.empty else span(known.min(), known.max(), unit, digits=4)

    rows = [
        {
            "policy": policy,
            "stage": stage_name(problem, stage) if dated else amount(stage),
            "side": "at most" if side == "max" else "at least",
            "limit": extent(own["limit"], policy_unit(problem, own["type"].iloc[0])),
            "reached": extent(own["value"], policy_unit(problem, own["type"].iloc[0])),
            **({"shadow price": extent(own["shadow_price"])} if "shadow_price" in own else {}),
        }
        for (policy, side, stage), own in table.groupby(["policy", "side", "stage"])
    ]
    return pd.DataFrame(rows)
