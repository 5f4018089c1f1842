"""The energy model's results by stage, as few and small tables for the page and the terminal."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from matheur.domains.energy.results.tables import by_stage
from matheur.formats.tables.units import parse_unit
from matheur.model.problem import Problem
from matheur.presentation.answers import value_cells
from matheur.presentation.labels import energy_unit, unit_of
from matheur.presentation.layout import amount, span


class Topic(NamedTuple):
    heading: str
    note: str
    table: pd.DataFrame


def topics(problem: Problem, tables: Mapping[str, pd.DataFrame]) -> Iterator[Topic]:
    """`tables` are those of `EnergyResults.tables`."""
    power = unit_of(problem, "capacity")
    energy = f" ({energy_unit(power)})" if energy_unit(power) else ""
    if "capacity_by_stage" in tables:
        own = tables["capacity_by_stage"]
        stores = f"{energy_unit(power)} stored".lstrip()
        names = [f"{name} ({stores})" if measure == "energy" else name for measure, name in own.index]
        heading = "Capacity in service" + (f" ({power})" if power else "")
        yield Topic(
            heading, "Expected over the futures, with what exists.", _staged(own, names, "technology")
        )
    if "energy_by_stage" in tables:
        own = tables["energy_by_stage"]
        note = (
            "Expected over futures and scenarios. A store's supply was generated before, so it counts twice."
        )
        yield Topic(f"Energy supplied in a period{energy}", note, _staged(own, _names(own), "technology"))
    if "policies" in tables:
        note = "Ranges are over the futures. A shadow price is the cost of tightening the limit by one unit."
        yield Topic("Policies", note, _policies(tables["policies"]))
    if "reliability" in tables:
        yield Topic("Reliability", "Expected in one period.", _reliability(tables["reliability"], energy))
    if "energy" in tables and tables["energy"]["curtailed"].any():
        own = by_stage(tables["energy"], ["technology"], "curtailed")
        note = "What could have been generated at no cost, and was not."
        yield Topic(f"Curtailment in a period{energy}", note, _staged(own, list(own.index), "technology"))
    if "prices" in tables:
        own = by_stage(tables["prices"], ["carrier", "zone"], "mean")
        note = f"The expected mean over time, in the {tables['prices']['basis'].iloc[0]}."
        factor, unit = _price_unit(unit_of(problem, problem.objective), power)
        yield Topic(
            f"Prices ({unit})" if unit else "Prices", note, _staged(factor * own, _names(own), "zone")
        )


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


def _staged(values: pd.DataFrame, names: list[str], kind: str) -> pd.DataFrame:
    """Rows that are 0 throughout are left out."""
    shown = values.set_axis(pd.Index(names, name=kind)).rename_axis(columns=None)
    return value_cells(shown[shown.any(axis=1)]).add_prefix("stage ").reset_index()


def _reliability(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    once = table.drop_duplicates(["node", "carrier"])  # each zone repeats the system's hours
    parts = {
        f"demand{unit}": by_stage(table, ["carrier"], "demand"),
        f"unserved{unit}": by_stage(table, ["carrier"], "unserved"),
        "hours with a loss of load": by_stage(once, ["carrier"], "system_loss_of_load_hours"),
    }
    values = pd.concat(parts).swaplevel().round(6)
    return value_cells(values.set_axis(pd.Index(_names(values), name=""))).add_prefix("stage ").reset_index()


def _policies(table: pd.DataFrame) -> pd.DataFrame:
    def extent(values: pd.Series) -> str:
        known = values.dropna().round(9)
        return "" if known.empty else span(known.min(), known.max(), digits=4)

    rows = [
        {
            "policy": policy,
            "stage": amount(stage),
            "side": "at most" if side == "max" else "at least",
            "limit": extent(own["limit"]),
            "reached": extent(own["value"]),
            **({"shadow price": extent(own["shadow_price"])} if "shadow_price" in own else {}),
        }
        for (policy, side, stage), own in table.groupby(["policy", "side", "stage"])
    ]
    return pd.DataFrame(rows)
