"""What has changed its meaning since the version of PyPSA that saved a file.

PyPSA reads every file by today's rules. A file of 0.x is restated here, so that it means what it did. Where
no attribute can say that, and for files of 1.x, whose changes PyPSA counts as corrections, there is only a
warning. The sources are PyPSA's release notes up to 1.4, and the optimisation models of 0.20 to 0.35.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.storage import CYCLIC, LEVEL
from matheur.errors import warn
from matheur.model.fields import some


@dataclass(frozen=True)
class Saved:
    """What a file tells, and the network read from it does not."""

    version: str  # empty if it names none
    columns: Collection[str]  # of its static tables, as in `stores_e_cyclic`

    def before(self, *version: int) -> bool:
        own = tuple(map(int, re.findall("[0-9]+", self.version)[:3]))
        return bool(own) and own < version


class Change(NamedTuple):
    since: tuple[int, ...]
    component: Any
    assets: pd.Index
    then: str
    restate: Callable[[], None] | None = None


def keep_meaning(network: Network, saved: Saved, place: object) -> None:
    for kind in (_set_points, _storage, _angles, _ramps, _limits):
        for change in kind(network, saved):
            if not saved.before(*change.since) or not len(change.assets):
                continue
            outcome = "it is read by today's rule, so the optimum may differ"
            if change.restate and saved.before(1):
                change.restate()
                outcome = "it is read that way; for today's rule, open and export it with today's PyPSA"
            named = f"{change.component.name} {some(change.assets.unique(-1))}"
            warn(f"{place}: {named}: in PyPSA {saved.version}, which saved this, {change.then}; {outcome}")


def _where(flags: pd.Series) -> pd.Index:
    return flags.index[flags.to_numpy(bool)]


def _given(component: Any, attribute: str) -> pd.Series:
    """Whether each asset has a value or a series."""
    static = component.static
    return static[attribute].notna() | static.index.isin(_in_series(component, attribute))


def _in_series(component: Any, attribute: str) -> pd.Index:
    return _where(component.dynamic[attribute].notna().any())


def _set(component: Any, assets: pd.Index, **values: Any) -> None:
    for attribute, value in values.items():
        component.static.loc[assets, attribute] = value


def _unset(component: Any, assets: pd.Index, attribute: str) -> None:
    _set(component, assets, **{attribute: np.nan})
    component.dynamic[attribute] = component.dynamic[attribute].drop(columns=assets, errors="ignore")


def _set_points(network: Network, _: Saved) -> Iterator[Change]:
    binding = {"Generator": (0, 21), "Link": (0, 21), "StorageUnit": (1, 1), "Store": (1, 2)}
    for name, since in binding.items():
        c = network.c[name]
        assets = _in_series(c, "p_set")
        yield Change(since, c, assets, "p_set did not bind dispatch", partial(_unset, c, assets, "p_set"))
        assets = _where(c.static["p_set"].notna() & ~c.static.index.isin(c.dynamic["p_set"].columns))
        then = "a p_set that is no series did not bind dispatch"
        yield Change((1, 2, 3), c, assets, then, partial(_unset, c, assets, "p_set"))


def _storage(network: Network, saved: Saved) -> Iterator[Change]:
    """In 0.x either flag ending in `_per_period` cut a run at each period, and the plain one closed it."""
    for name in LEVEL if network.has_investment_periods else ():
        c, cycles, restarts = (
            network.c[name],
            f"{CYCLIC[name]}_per_period",
            f"{LEVEL[name]}_initial_per_period",
        )
        static, cyclic = c.static, c.static[CYCLIC[name]]
        cut = static[cycles] | static[restarts] | (f"{c.list_name}_{cycles}" not in saved.columns)
        assets = _where(cut & cyclic & ~static[cycles])
        then = f"it was cyclic in each investment period, as under {cycles}"
        yield Change((1,), c, assets, then, partial(_set, c, assets, **{cycles: True}))
        assets = _where(cut & ~cyclic & (static[cycles] | ~static[restarts]))
        then = f"it began each investment period at its initial level, as under {restarts}"
        yield Change((1,), c, assets, then, partial(_set, c, assets, **{cycles: False, restarts: True}))


def _angles(network: Network, _: Saved) -> Iterator[Change]:
    for c in (network.c.lines, network.c.transformers):
        assets = _where(np.isfinite(c.static["v_ang_max"]))
        yield Change((1, 4), c, assets, "v_ang_max was no limit", partial(_set, c, assets, v_ang_max=np.inf))
    c, types = network.c.transformers, network.c.transformer_types
    shifting = _where(types.static["phase_shift"] != 0).unique(-1)
    assets = _where((c.static["phase_shift"] != 0) | c.static["type"].isin(shifting))

    def level() -> None:
        for table in (c, types):
            table.static = table.static.assign(phase_shift=0.0)

    yield Change((1, 3), c, assets, "phase_shift did not enter the optimisation", level)


def _ramps(network: Network, _: Saved) -> Iterator[Change]:
    for c in (network.c.generators, network.c.links):
        static, committed = c.static, c.static["committable"]
        rising, falling = _given(c, "ramp_limit_up"), _given(c, "ramp_limit_down")
        for way, switch, limited in (("up", "start_up", rising), ("down", "shut_down", falling)):
            attribute = f"ramp_limit_{switch}"
            assets = _where(static[attribute].notna() & ~limited)
            then = f"{attribute} held only beside a ramp_limit_{way}"
            yield Change((1, 1), c, assets, then, partial(_set, c, assets, **{attribute: np.nan}))
        up, down = static["up_time_before"] > 0, static["down_time_before"] > 0
        assets = _where(committed & (down | ~up) & rising & (static["ramp_limit_start_up"] < 1))
        yield Change((1, 1), c, assets, "ramp_limit_start_up did not hold in the first snapshot")
        assets = _where((rising | falling) & (len(network.investment_periods) > 1))
        yield Change((1, 2, 4), c, assets, "ramp limits also held from one investment period to the next")
        assets = _where(committed & up & down)
        yield Change((1, 4), c, assets, "down_time_before did not override up_time_before")


def _limits(network: Network, _: Saved) -> Iterator[Change]:
    c = network.c.global_constraints
    rules = c.static
    assets = _where((rules["type"] == "tech_capacity_expansion_limit") & rules["investment_period"].isna())
    yield Change((1, 3), c, assets, "it was ignored for want of an investment_period")
    carriers, counted = network.c.carriers.static, set()
    for kind, attribute in zip(rules["type"], rules["carrier_attribute"], strict=True):
        if kind == "operational_limit":
            counted.add(attribute)
        elif kind == "primary_energy" and attribute in carriers:
            counted.update(_where(carriers[attribute].fillna(0) != 0).unique(-1))
    c = network.c.stores
    if (rules["type"] == "primary_energy").any() and not network.has_scenarios:
        own, of_bus = c.static["carrier"], c.static["bus"].map(network.c.buses.static["carrier"])
        assets = _where((own != "") & (own != of_bus) & (own.isin(counted) | of_bus.isin(counted)))
        then = "it counted with the carrier of its bus"
        yield Change((0, 25, 2), c, assets, then, partial(_set, c, assets, carrier=of_bus[assets]))
    for name in LEVEL if network.has_investment_periods else ():
        c = network.c[name]
        assets = _where(c.static["carrier"].isin(counted) & ~c.static[CYCLIC[name]])
        yield Change((1,), c, assets, "a global constraint counted its last level alone, and for one year")
