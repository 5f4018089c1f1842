"""From the tables to the draft of a problem."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from matheur.domains.domain import Domain
from matheur.domains.draft import Draft
from matheur.domains.energy import plants, storage
from matheur.domains.energy.chronology import samples_of
from matheur.domains.energy.columns import ASSET_TABLES
from matheur.domains.energy.layout import describe
from matheur.domains.energy.lines import LINES, add_lines
from matheur.domains.energy.policies import POLICIES, add_policies
from matheur.domains.energy.reserves import RESERVES, add_reserves
from matheur.domains.energy.settings import EnergySettings
from matheur.domains.energy.steps import Steps
from matheur.domains.energy.system import System
from matheur.domains.energy.units import is_committed
from matheur.domains.energy.zones import ZONES, add_balances
from matheur.domains.series import SERIES
from matheur.domains.uncertainty import Uncertainty, disruptions_of
from matheur.formats.tables import Table
from matheur.model.tree import Tree

SCHEMAS = (
    SERIES,
    ZONES,
    LINES,
    plants.GENERATORS,
    storage.BATTERIES,
    plants.RESERVOIRS,
    plants.CONVERTERS,
    plants.CONVERTER_FLOWS,
    storage.STORAGE,
    RESERVES,
    POLICIES,
    disruptions_of(ASSET_TABLES),
)
_PLANTS = {
    "generators": plants.add_generator,
    "batteries": storage.add_battery,
    "reservoirs": plants.add_reservoir,
    "converters": plants.add_converter,
    "storage": storage.add_store,
}


@contextmanager
def _without_collection() -> Iterator[None]:
    """A year of hours is a million objects and no garbage. Looking for some doubles the time to state it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def state(tree: Tree, tables: Mapping[str, Table], settings: EnergySettings) -> Draft:
    samples = samples_of(tables, settings)
    draft = Draft(tree, Uncertainty(samples, tables["disruptions"]))
    steps = Steps(
        draft, samples.step_weights(settings.period_hours), samples.step_lengths(settings.step_hours)
    )
    system = System(draft, steps, settings, tables)
    for table, add in _PLANTS.items():
        for row in tables[table]:
            add(system, row)
    add_lines(system)
    add_balances(system)
    add_reserves(system)
    describe(system, add_policies(system))
    steps.write()
    draft.idle_settings = _idle_settings(system)
    assets = {size.plant for size in system.sizes if size.plant.kind != "line" or size.asset.element}
    draft.has_rivals = len(assets) > 1
    return draft


def _idle_settings(system: System) -> list[str]:
    tables, settings = system.tables, system.settings
    needs = {
        "scenario_length": tables["series"],
        "scenario_periods": tables["series"],
        "commitment": any(is_committed(output.plant.row) for output in system.outputs),
        "reserve_hours": tables["reserves"],
        "one_way": tables["lines"] or tables["batteries"] or tables["storage"],
    }
    usual = EnergySettings()
    return [
        name for name, met in needs.items() if not met and getattr(settings, name) != getattr(usual, name)
    ]


ENERGY = Domain("energy", SCHEMAS, EnergySettings, state, capacity="power")
