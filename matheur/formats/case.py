"""Case folders as files: the keys of `case.toml`, format 1, and the commented cases to start from."""

import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from matheur.errors import InputError
from matheur.formats.text import FilePath, read_text
from matheur.model.fields import unknown

FORMAT = 1

Keys = Mapping[str, tuple[Any, str]]  # key -> its type, and how to describe that
_TEXT, _SECTION = (str, "a text in quotes"), (dict, "a section")
_WHOLE, _NUMBER = (int, "a whole number"), (float, "a number")
_PER_BRANCH = list[float] | list[list[float]]
_BY_PARAMETER = (dict[str, _PER_BRANCH], "a section that gives each parameter a list of numbers")

TOP: Keys = {
    "format": _WHOLE,
    "model": _TEXT,
    "name": _TEXT,
    "description": _TEXT,
    "horizon": _SECTION,
    "tree": _SECTION,
    "parameters": (dict[str, float], "a section of numbers"),
    "settings": _SECTION,
    "risk": (list[dict], "sections headed [[risk]]"),
    "method": _SECTION,
    "tables": _SECTION,
    "units": (dict[str, str], 'a section of texts, such as cost = "M€"'),
}
HORIZON: Keys = {
    "periods": (list[int], "a list of whole numbers, one for each stage"),
    "graph_stages": _WHOLE,
    "discount_rate": (float, "a number such as 0.05"),
    "discount": (list[float], "a list of numbers, one for each period"),
    "discounting": _TEXT,
}
TREE: Keys = {
    "branching": (list[int | list[str]], "a list with a number or a list of names for each later stage"),
    "probabilities": (_PER_BRANCH, "a list of numbers, or one such list for each later stage"),
    "growth": _BY_PARAMETER,
    "values": _BY_PARAMETER,
}
TABLES: Keys = {
    "encoding": _TEXT,
    "decimal": _TEXT,
    "day_first": (bool, "true or false"),
    "stamps": _TEXT,
    "max_gap": (str, 'a duration such as "6h"'),
}


def read_settings(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    content = read_text(path)
    try:
        settings = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        culprit = content.split("\n")[int(line[1]) - 1][:60] if line else ""
        remedy = f"; correct {culprit!r}" if culprit else ""
        raise InputError(f"{path}: this is not TOML: {str(error)[:200]}{remedy}") from None
    if settings.get("format", FORMAT) not in (FORMAT, str(FORMAT)):  # a text is a fault of its type
        raise InputError(f"{path}: format is {settings['format']!r}; this version reads format {FORMAT}")
    for key, value in overrides.items():
        _override(settings, key, deepcopy(value))
    return settings


def _override(settings: Any, key: str, value: Any) -> None:
    """Set a dotted key. The entries of a list count from 1, like stages: `risk.1.threshold`."""
    parts = key.split(".")
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth])
        slot: int | str = part
        if isinstance(settings, list):
            if part not in map(str, range(1, len(settings) + 1)):
                raise InputError(f"override {key!r}: {above} has {len(settings)} entries, counted from 1")
            slot = int(part) - 1
        elif not isinstance(settings, dict):
            raise InputError(f"override {key!r}: {above} is a value, not a section")
        elif depth == 1 and above == "parameters" and part not in settings:
            raise InputError(f"override {key!r}: {unknown('parameter', part, settings)}")
        else:
            settings.setdefault(part, {})
        if depth == len(parts) - 1:
            settings[slot] = value.item() if hasattr(value, "item") else value  # a NumPy number
        settings = settings[slot]


def sound_keys(section: Mapping[str, Any], keys: Keys) -> tuple[dict[str, Any], list[str]]:
    """The entries that are known and of the right type, and what is wrong with the others."""
    sound, faults = {}, []
    for key, value in section.items():
        if key not in keys:
            faults.append(unknown("key", key, keys))
            continue
        try:
            sound[key] = TypeAdapter(keys[key][0]).validate_python(value, strict=True)
        except ValidationError:
            faults.append(f"{key} is {str(value)[:60]!r}; it must be {keys[key][1]}")
    return sound, faults


def write_template(model: str, folder: FilePath) -> list[Path]:
    """Write a commented case that solves as it stands.

    Parameters
    ----------
    model
        "energy", "transit", "supply" or "pypsa".
    folder
        A new or empty folder.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> from matheur.formats.case import write_template
    >>> write_template("supply", "my-chain")[0].name
    'case.toml'
    """
    templates = files("matheur") / "templates"
    if model not in (models := sorted(entry.name for entry in templates.iterdir() if entry.is_dir())):
        raise InputError(unknown("model", model, models))
    target = Path(folder)
    try:
        if target.exists() and (
            not target.is_dir() or any(not p.name.startswith(".") for p in target.iterdir())
        ):
            raise InputError(f"{folder} is already there and is not an empty folder; choose another name")
        return sorted(_copy(templates / model, target))
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None


def _copy(source: Traversable, target: Path) -> list[Path]:
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        return [path for inner in source.iterdir() for path in _copy(inner, target / inner.name)]
    with open(target, "xb") as file:
        file.write(source.read_bytes())
    return [target]
