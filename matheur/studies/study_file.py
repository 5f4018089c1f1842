"""A study file, format 1: the arguments of `sweep`, as TOML."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matheur.cases import read_profile
from matheur.errors import InputError
from matheur.formats.case import Keys, read_settings, sound_keys
from matheur.formats.text import FilePath
from matheur.model.risk import RiskProfile
from matheur.sources import EXAMPLE
from matheur.studies.grid import Grid

_SECTION = (dict, "a section")
KEYS: Keys = {
    "format": (int, "a whole number"),
    "source": (str, "a text in quotes"),
    "method": _SECTION,
    "arguments": _SECTION,
    "grid": _SECTION,
}


def read_study(file: FilePath) -> Grid:
    path = Path(file)
    written = read_settings(path, {})
    try:
        study, faults = sound_keys(written, KEYS)
        faults += [f"{key} is missing; add it" for key in ("source", "grid") if key not in written]
        if faults:
            raise InputError(*faults)
        risk = study["grid"].pop("risk", None)
        axes = dict(_dotted(study["grid"])) | ({} if risk is None else {"risk": _risk(risk)})
        source = study["source"] if study["source"].startswith(EXAMPLE) else path.parent / study["source"]
        return Grid(source, axes, study.get("method"), dict(_dotted(study.get("arguments", {}))))
    except InputError as error:
        raise error.within(path) from None


def _dotted(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _risk(sets: Any) -> dict[str, list[RiskProfile]]:
    lists = sets.values() if isinstance(sets, dict) else [None]
    if not all(isinstance(each, list) and all(isinstance(one, dict) for one in each) for each in lists):
        raise InputError("grid.risk: head each profile [[grid.risk.NAME]], and write risk.NAME = [] for none")
    profiles: dict[str, list[RiskProfile]] = {}
    for name, sections in sets.items():
        try:
            profiles[name] = [read_profile(section) for section in sections]
        except InputError as error:
            raise error.within(f"grid.risk.{name}") from None
    return profiles
