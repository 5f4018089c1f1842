"""What a result's folder tells without its problem: the keys of `result.json`, and its tables."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from matheur.errors import InputError
from matheur.formats.fingerprints import fingerprints
from matheur.formats.strict_json import read_json
from matheur.formats.text import FilePath, read_text
from matheur.presentation.inputs import input_figures
from matheur.result import Result
from matheur.saved.schema import FILE_NAME, FORMAT, RESULT_FILE

# The tables that are read, with the columns of text and of numbers that each must have.
_COLUMNS = {
    "builds": (["element"], ["stage", "probability", "capacity"]),
    "variables": (["node"], []),
    "costs": (["function", "part"], ["expected"]),
    "totals": (["function", "unit"], ["expected"]),
    "risk": (["function", "over"], ["stage", "worst", "CVaR"]),
    "profiles": (["profile", "figure"], ["value"]),
}
_INERT = r"^'(?=\s*[-=+@\t\r])"  # the quote that keeps a spreadsheet from running a name


@dataclass(frozen=True)
class Record:
    facts: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]


def record_of(source: Result | FilePath) -> Record:
    if isinstance(source, Result):
        facts = {key: getattr(source, key) for key in ("status", "objective", "bound", "seconds", "settings")}
        facts |= fingerprints(source.problem)
        tables = {name: own.reset_index() if own.index.name else own for name, own in source.tables().items()}
        return Record({**facts, "inputs": input_figures(source.problem)}, tables)
    path = Path(source) if Path(source).is_file() else Path(source, FILE_NAME)
    facts = read_json(path, RESULT_FILE, FORMAT)
    own = [path.with_name(f"{name}.csv") for name in _COLUMNS if f"{name}.csv" in facts.get("files", ())]
    return Record(facts, {file.stem: _table(file) for file in own if file.exists()})


def _table(path: Path) -> pd.DataFrame:
    (texts, numbers), content = _COLUMNS[path.stem], io.StringIO(read_text(path))
    try:
        table = pd.read_csv(content, dtype=str, keep_default_na=False)
        table.columns = table.columns.str.replace(_INERT, "", regex=True)
        numbers = numbers or list(table.columns[1:])
        names = table[texts].apply(lambda column: column.str.replace(_INERT, "", regex=True))
        return names.join(table[numbers].replace("", "nan").astype(float))
    except (ValueError, KeyError):
        raise InputError(
            f"{path}: is no longer as it was saved; read the result with read_result, and save it again"
        ) from None
