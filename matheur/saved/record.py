"""What a result's folder tells without its problem: what went in, and the main figures that came out."""

import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from matheur.errors import InputError
from matheur.formats.fingerprints import fingerprints
from matheur.formats.strict_json import read_json
from matheur.formats.text import FilePath, read_text
from matheur.presentation.inputs import INCIDENTAL, input_figures
from matheur.result import Result
from matheur.saved.schema import FILE_NAME, FORMAT, RESULT_FILE

# The tables that give the figures of a folder from before 1.7, with their columns of text and of numbers.
_COLUMNS = {
    "builds": (["element"], ["stage", "probability", "capacity"]),
    "variables": (["node"], []),
    "costs": (["function", "part"], ["expected"]),
    "risk": (["function", "over"], ["stage", "worst", "CVaR"]),
    "profiles": (["profile", "figure"], ["value"]),
}
_INERT = r"^'(?=\s*[-=+@\t\r])"  # the quote that keeps a spreadsheet from running a name


Figures = dict[str, dict[str, float]]  # by section and item


def record_of(source: Result | FilePath) -> Mapping[str, Any]:
    """The keys of `result.json` by which results are compared."""
    if isinstance(source, Result):
        facts = {key: getattr(source, key) for key in ("status", "objective", "bound", "seconds", "settings")}
        return facts | fingerprints(source.problem) | inputs_and_figures(source, source.tables())
    path = Path(source) if Path(source).is_file() else Path(source, FILE_NAME)
    if "figures" in (saved := read_json(path, RESULT_FILE, FORMAT)):
        return dict(saved)
    own = [path.with_name(f"{name}.csv") for name in _COLUMNS if f"{name}.csv" in saved.get("files", ())]
    return {**saved, "figures": _figures({file.stem: _table(file) for file in own if file.exists()}, {})}


def inputs_and_figures(result: Result, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    inputs = input_figures(result.problem)
    return {"inputs": inputs, "figures": _figures(tables, inputs)}


def _figures(tables: Mapping[str, pd.DataFrame], inputs: Mapping[str, Any]) -> Figures:
    """A section is there only if its table is."""
    figures = {}
    if "builds" in tables:
        built = _builds(tables["builds"], tables.get("variables", pd.DataFrame()))
        figures["builds"] = {
            f"{name} {when}": x for name, when, x in built if f"{name}: {INCIDENTAL}" not in inputs
        }
    if len(costs := tables.get("costs", pd.DataFrame())):
        objective = costs["function"].iloc[0]
        parts = costs[costs["function"] == objective].groupby("part", sort=False)["expected"].sum()
        figures["cost"] = {f"{objective}: {part}": total for part, total in parts.items()}
        for function, row in tables.get("totals", pd.DataFrame()).iloc[1:].iterrows():
            figures["cost"][f"{function} ({row['unit']})" if row["unit"] else str(function)] = row["expected"]
        figures["risk"] = dict(_risks(tables, objective))
    return {
        section: {item: float(x) for item, x in own.items() if math.isfinite(x)}
        for section, own in figures.items()
    }


def _builds(builds: pd.DataFrame, variables: pd.DataFrame) -> Iterator[tuple[Any, str, float]]:
    expected, is_now = builds["probability"] * builds["capacity"], builds["stage"] == 1
    for when, rows in (("now", is_now), ("later, expected", ~is_now)):
        totals = expected[rows].groupby(builds["element"][rows], sort=False).sum()
        yield from ((element, when, total) for element, total in totals.items())
    for row in variables.select_dtypes("number").head(1).to_dict("records"):
        yield from ((name, "now", value) for name, value in row.items())


def _risks(tables: Mapping[str, pd.DataFrame], objective: str) -> Iterator[tuple[str, float]]:
    if (risk := tables.get("risk")) is not None:
        last = risk[(risk["function"] == objective) & (risk["stage"] == risk["stage"].max())]
        for row in last.to_dict("records"):
            for figure in ("worst", "CVaR"):
                yield f"{figure} {objective} over the last stage's {row['over']}", row[figure]
    if (profiles := tables.get("profiles")) is not None:
        for (profile, name), values in profiles.groupby(["profile", "figure"], sort=False)["value"]:
            yield f"{profile}: {name}", values.max()


def _table(path: Path) -> pd.DataFrame:
    (texts, numbers), content = _COLUMNS[path.stem], io.StringIO(read_text(path))
    try:
        table = pd.read_csv(content, dtype=str, keep_default_na=False)
        table.columns = table.columns.str.replace(_INERT, "", regex=True)
        # Only a variable that a node lacks is blank.
        figures = table[numbers] if numbers else table.iloc[:, 1:].replace("", "nan")
        names = table[texts].apply(lambda column: column.str.replace(_INERT, "", regex=True))
        return names.join(figures.astype(float))
    except (ValueError, KeyError):
        raise InputError(
            f"{path}: is no longer as it was saved; read the result with read_result, and save it again"
        ) from None
