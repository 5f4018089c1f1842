"""Seeded synthetic twins of the benchmark families: their sizes and formulations, on drawn data.

A name is `family-NODESxSCENARIOS`, such as `energy-13x24`, and `-risk` after it adds TSD and ECSD limits.
A network design is `netdes-PLACES-SCENARIOS`. Anything further in a name only changes the seed.
"""

import re
import zlib

import numpy as np

import matheur as mh
from twins import networks, power, supply

FAMILIES = {
    "energy": power.energy,
    "prices": power.prices,
    "commitment": power.commitment,
    "grid": power.grid,
    "seasons": power.seasons,
    "supply": supply.supply,
    "transit": networks.transit,
    "netdes": networks.netdes,
}
LIMITS = {"energy": power.limits, "transit": networks.limits}


def twin(name: str, seed: int = 0) -> mh.Problem:
    parts = re.fullmatch(r"([a-z]+)-([1-9]\d*)[x-]([1-9]\d*)(.*?)(-risk)?", name)
    if not parts or parts[1] not in (LIMITS if parts[5] else FAMILIES):
        raise mh.InputError(
            f"there is no twin {name!r}; name one as FAMILY-13x24, with a family of {', '.join(FAMILIES)}; "
            f"-risk may follow {' or '.join(LIMITS)}"
        )
    family, size, scenarios, rest, risk = parts.groups()
    random = np.random.default_rng([seed, zlib.crc32(rest.encode())])
    problem = FAMILIES[family](random, int(size), int(scenarios))
    return problem.replace(name=name, risk=LIMITS[family](problem) if risk else ())
