"""What travels with a network's problem: labels and a map for the report, and the network itself."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from matheur.domains.pypsa.assets import Asset
from matheur.domains.pypsa.horizon import Horizon
from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.understood import understood

ORIGIN = "pypsa"


class Origin(str):
    """A network's name that also holds the network, for `to_pypsa`.

    As JSON and when pickled it is plain text, so that files stay data and workers never load PyPSA.
    """

    network: Network

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self


def metadata_of(horizon: Horizon, owners: Mapping[str, Asset], functions: Iterable[str]) -> dict[str, Any]:
    data = horizon.data
    origin = Origin(data.network.name)
    origin.network = data.network
    metadata: dict[str, Any] = {
        ORIGIN: origin,
        "assets": {name: asset.label for name, asset in owners.items()},
        "quantities": [name for name in functions if name == "emissions" or name.startswith("energy[")],
        "units": {"capacity": "MW", "emissions": "t"},
        "elements": {name: _description(asset) for name, asset in owners.items()},
        "understood": understood(horizon),
    }
    buses = data.table("Bus")
    places = np.column_stack([buses.static("x")[0], buses.static("y")[0]]).astype(float)
    if np.isfinite(places).all() and len(np.unique(places, axis=0)) > 1:
        stations = {
            str(bus): {"x": x, "y": y} for bus, (x, y) in zip(buses.names, places.tolist(), strict=True)
        }
        edges = [
            {"from": b.bus("bus0"), "to": b.bus("bus1")} | ({"element": b.label} if b.label in owners else {})
            for b in data.assets("Line", "Transformer", "Link")
            if stations[b.bus("bus0")] != stations[b.bus("bus1")]
        ]
        metadata["network"] = {"stations": stations, "edges": edges}
    return metadata


def _description(asset: Asset) -> dict[str, Any]:
    place = asset.bus() if asset.table.has("bus") else f"{asset.bus('bus0')} - {asset.bus('bus1')}"
    technology = f"{asset.carrier} {asset.component}" if asset.component != "Generator" else asset.carrier
    unit = "MWh" if asset.component == "Store" else "MW"
    unit = f"modules of {asset.module:g} {unit}" if asset.module else unit
    labels = {"technology": technology.strip() or asset.component, "place": place, "unit": unit}
    standing = float(np.min(asset[asset.nominal]))
    return labels | ({"standing": standing} if 0 < standing < np.inf else {})
