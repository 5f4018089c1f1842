"""The `[settings]` of a case whose model is `pypsa`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matheur.domains.pypsa.problem import from_pypsa
from matheur.errors import InputError
from matheur.formats.case import Keys, sound_keys
from matheur.model.problem import Problem
from matheur.model.risk import RiskProfile
from matheur.model.tree import Tree

SETTINGS: Keys = {
    "network": (str, "the name of a .nc file or of a CSV folder, in quotes"),
    "weather": (dict[str, str], 'a section that gives each year its file or folder, as in 2019 = "2019.nc"'),
    "probabilities": (dict[str, float], "a section that gives each weather year a number"),
    "functions": (list[str], "a list of names"),
    "linearized_unit_commitment": (bool, "true or false"),
}


def network_problem(
    folder: Path, settings: Mapping[str, Any], tree: Tree | None, risk: Sequence[RiskProfile], name: str
) -> Problem:
    """The problem of a case. Its files are named from the case's folder."""
    options, faults = sound_keys(settings, SETTINGS)
    if "network" not in settings:
        faults.append('network is missing; name its file or CSV folder, as in network = "network.nc"')
    if faults:
        raise InputError(*faults).within("[settings]")
    if "weather" in options:
        options["weather"] = {label: folder / file for label, file in options["weather"].items()}
    return from_pypsa(folder / options.pop("network"), tree=tree, risk=risk, **options).replace(name=name)
