"""Save a result, so that the folder holds the earlier one or the new one, and never a mixture."""

import json
import math
import os
import platform
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matheur import limits
from matheur.errors import InputError, warn
from matheur.formats.fingerprints import fingerprints
from matheur.formats.strict_json import dump_json
from matheur.formats.text import FilePath, read_text, write_csv, write_text
from matheur.result import Result
from matheur.saved import arrays
from matheur.saved.origin import outline
from matheur.saved.record import inputs_and_figures
from matheur.saved.schema import FILE_NAME, FORMAT
from matheur.version import __version__

_TABLES = ("history", "clusters", "plan", "builds", "variables", "totals", "costs", "risk", "profiles")
_DRAFT = ".matheur-saving-"


def write_result(result: Result, folder: FilePath) -> Path:
    """Write everything into a draft folder first, and then move it into place."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(f"{_DRAFT}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        earlier = _earlier_tables(folder)
        with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=folder) as name:
            draft = Path(name)
            _write_tables(tables := result.tables(), draft, folder, earlier)
            _write_arrays(result, draft)
            write_text(draft / FILE_NAME, dump_json(_document(result, tables, sorted(os.listdir(draft)))))
            _commit(draft, folder, earlier)
    except (OSError, InputError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        raise InputError(f"{folder}: the result cannot be saved: {cause.strerror or cause}") from cause
    return folder


def _earlier_tables(folder: Path) -> set[str]:
    """The tables that belong to the result in the folder. Any other file of such a name is the user's."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        return {f"{name}.csv" for name in _TABLES} & set(json.loads(read_text(folder / FILE_NAME))["files"])
    return set()


def _write_tables(tables: Mapping[str, pd.DataFrame], draft: Path, folder: Path, earlier: set[str]) -> None:
    for name, table in tables.items():
        file = f"{name}.csv"
        if table.empty and name not in ("plan", "builds", "history"):
            continue
        if file not in earlier and os.path.lexists(folder / file):
            warn(f"{folder / file} is no part of a result, so it was kept, and this table was not saved")
        else:
            write_csv(table, draft / file)


def _write_arrays(result: Result, draft: Path) -> None:
    if result.solution is None:
        return
    operation = result.solution.operation
    if operation is not None and arrays.operation_bytes(result.problem) <= limits.SAVED_OPERATION.value:
        try:
            return arrays.write_operation(result.problem, operation, draft)
        except InputError as error:  # the plan is worth more than its operation, which can be solved again
            if not isinstance(error.__cause__, OSError):
                raise
            warn(f"{draft.parent}: the operation was left out: {error.__cause__.strerror}")
    if result.outcomes is not None:
        arrays.write_outcomes(result.outcomes, draft)


def _commit(draft: Path, folder: Path, earlier: set[str]) -> None:
    """At every step, `result.json` has its arrays, and each table beside it is its own."""
    archives = set(filter(arrays.ARCHIVE_NAME.fullmatch, os.listdir(draft)))
    for name in archives:
        os.replace(draft / name, folder / name)
    for name in earlier:
        (folder / name).unlink(missing_ok=True)
    os.replace(draft / FILE_NAME, folder / FILE_NAME)
    for name in os.listdir(draft):
        os.replace(draft / name, folder / name)
    for name in set(filter(arrays.ARCHIVE_NAME.fullmatch, os.listdir(folder))) - archives:
        with suppress(PermissionError):  # Windows keeps a file that is open; the next save removes it
            (folder / name).unlink()


def _document(result: Result, tables: Mapping[str, pd.DataFrame], files: list[str]) -> dict[str, Any]:
    plan, variables = None, {}
    if result.solution is not None:
        plan = dict(zip(result.problem.tree.names, _records(result.plan), strict=True))
        own = zip(result.problem.tree.names, _records(result.variables), strict=True)
        variables = {node: values for node, values in own if values}
    libraries = {name: version(name) for name in ("highspy", "numpy", "scipy", "scikit-learn", "pyomo")}
    document = {
        "format": FORMAT,
        **{key: getattr(result, key) for key in ("status", "objective", "bound", "gap", "seconds", "reason")},
        "problem": result.problem.name,
        **fingerprints(result.problem),
        "method": result.method,
        "settings": result.settings,
        "versions": {"matheur": __version__, "python": platform.python_version(), **libraries},
        "files": files,
        "tree": outline(result.problem),
        "plan": plan,
        "variables": variables,
        "iterations": [asdict(row) for row in result.iterations],
        "statistics": [asdict(row) for row in result.contributions],
        "clusters": result.cluster_labels,
        **inputs_and_figures(result, tables),
    }
    return _strict(document)


def _records(table: Any) -> list[dict[str, float]]:
    names = list(table.columns)
    rows = table.to_numpy().tolist()
    return [{name: x for name, x in zip(names, row, strict=True) if not math.isnan(x)} for row in rows]


def _strict(value: Any) -> Any:
    """Plain JSON data, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else repr(value)
