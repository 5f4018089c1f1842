"""An energy system while it is stated: what each asset can do, and what it adds to the zones' balances."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from matheur.domains.assets import Asset
from matheur.domains.draft import Draft
from matheur.domains.energy.retirement import may_retire, with_early_retirement
from matheur.domains.energy.settings import EnergySettings
from matheur.domains.energy.steps import Family, Steps
from matheur.formats.tables import Row, Table
from matheur.model.coefficients import Coefficient, evaluate, parameters_in
from matheur.model.fields import Floats
from matheur.model.metadata import Labels

ELECTRICITY = "electricity"
_NAMED_FOR_THEIR_KIND = ("battery", "reservoir", "line")  # the others are their own technology by default


class Bus(NamedTuple):
    """A carrier at a zone. Each has a balance."""

    zone: str
    carrier: str

    @property
    def label(self) -> str:
        return self.zone if self.carrier == ELECTRICITY else f"{self.zone} {self.carrier}"


def carrier_of(name: str | None) -> str:
    return (name or ELECTRICITY).casefold()


@dataclass(frozen=True, eq=False)
class Plant:
    """A row of an asset table. `kind` is its first column. A line has two `zones`."""

    kind: str
    row: Row
    zones: tuple[str, ...]
    carrier: str

    @property
    def name(self) -> str:
        return str(self.row[self.kind])

    @property
    def technology(self) -> str:
        return str(self.row["technology"] or (self.kind if self.kind in _NAMED_FOR_THEIR_KIND else self.name))

    @property
    def bus(self) -> Bus:
        return Bus(self.zones[0], self.carrier)


@dataclass(frozen=True, eq=False)
class Size:
    """A capacity of a plant. A store has up to three `part`s, and a line one for each circuit."""

    plant: Plant
    asset: Asset
    part: str = ""

    @property
    def technology(self) -> str:
        return f"{self.plant.technology} {self.part}".strip()

    @property
    def measure(self) -> str:
        return "energy" if self.plant.kind == "store" and not self.part else "power"


@dataclass(frozen=True)
class Flow:
    """A bus gains `factor` times an activity."""

    plant: Plant
    bus: Bus
    family: Family
    factor: Coefficient
    gives: bool


@dataclass(frozen=True)
class Output:
    """What a generator, converter or reservoir runs at."""

    plant: Plant
    family: Family
    emissions: Coefficient = 0.0


@dataclass
class Balance:
    """What a bus needs, and the activities that make up for a lack or take a surplus."""

    demand: Coefficient
    row: str = ""  # how the names of its rows begin
    unserved: Family | None = None
    surplus: Family | None = None


@dataclass
class System:
    draft: Draft
    steps: Steps
    settings: EnergySettings
    tables: Mapping[str, Table]
    sizes: list[Size] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    balances: dict[Bus, Balance] = field(default_factory=dict)
    must_run: set[Bus] = field(default_factory=set)
    # By zone and direction: the activities that hold a reserve, with the power that a unit of each gives.
    reserves: dict[tuple[str, str], list[tuple[Family, Coefficient]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    opposed: list[tuple[Plant, Family, Family]] = field(default_factory=list)  # would burn energy together
    waste_may_pay: bool = False  # something can make a price negative

    def size(
        self,
        plant: Plant,
        cells: Mapping[str, Any] | None = None,
        *,
        part: str = "",
        element: str | None = None,
    ) -> Asset:
        """Add a capacity, as the plant's row describes it, or else as `cells` do."""
        element = element or f"{plant.name} {part}".strip()
        asset = self.draft.asset(plant.name, cells or plant.row, element, plant.row)
        if may_retire(cells or plant.row):
            asset = with_early_retirement(self.draft, plant.name, plant.row, asset, self.settings)
        self.sizes.append(size := Size(plant, asset, part))
        labels: Labels = {"place": " - ".join(plant.zones), "measure": size.measure}
        if asset.element is not None:
            named = plant.row["technology"] or plant.kind in _NAMED_FOR_THEIR_KIND
            self.draft.describe(asset.element, {"technology": size.technology, **labels} if named else labels)
        if asset.retired is not None:
            self.draft.describe(asset.retired, {"technology": f"{size.technology} retired", **labels})
        return asset

    def give(self, plant: Plant, bus: Bus, family: Family, factor: Coefficient = 1.0) -> None:
        self.flows.append(Flow(plant, bus, family, factor, True))

    def take(self, plant: Plant, bus: Bus, family: Family, factor: Coefficient = -1.0) -> None:
        self.flows.append(Flow(plant, bus, family, factor, False))

    def at_nodes(self, value: Coefficient) -> Iterator[Floats]:
        """A coefficient's values at each node, over all scenarios and steps. NaN if a parameter is absent."""
        samples, used = self.draft.uncertainty.samples, set(parameters_in(value))
        series = {name: samples.values[..., k] for k, name in enumerate(samples.names) if name in used}
        for node in self.draft.tree.nodes:
            seen = {name: node.parameters.get(name, np.nan) for name in used} | series
            yield np.asarray(evaluate(value, seen))

    def lowest(self, value: Coefficient) -> float:
        return (
            value if isinstance(value, float) else float(np.min([own.min() for own in self.at_nodes(value)]))
        )
