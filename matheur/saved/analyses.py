"""An analysis's folder: `analysis.json`, which holds all of it, and its tables as CSV."""

import json
import math
import os
import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import TypeAdapter, with_config
from typing_extensions import TypedDict

from matheur.analysis import Analysis
from matheur.errors import InputError, warn
from matheur.formats.strict_json import dump_json, read_json
from matheur.formats.text import FilePath, read_text, write_csv, write_text
from matheur.presentation.exhibit import Exhibit
from matheur.version import __version__

FORMAT = 1
FILE_NAME = "analysis.json"
_TABLE_NAME = re.compile(r"[a-z][a-z\d_-]*")

Number = float | Literal["inf", "-inf"] | None  # JSON has no infinity, and null stands for NaN


class _Table(TypedDict):
    columns: list[str]
    floats: list[bool]
    rows: list[list[str | bool | int | float | None]]


@with_config({"allow_inf_nan": False})
class _File(TypedDict):
    format: float
    question: str
    result_digest: str
    seconds: float
    settings: dict[str, Any]
    figures: dict[str, Number]
    exhibit: Exhibit
    tables: dict[str, _Table]


_SCHEMA = TypeAdapter(_File)


def write_analysis(analysis: Analysis, folder: FilePath) -> Path:
    folder, earlier = Path(folder), set[str]()
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        earlier = set(filter(_TABLE_NAME.fullmatch, json.loads(read_text(folder / FILE_NAME))["files"]))
    files = [
        name for name in analysis.frames if name in earlier or not os.path.lexists(folder / f"{name}.csv")
    ]
    for name in analysis.frames.keys() - files:
        warn(f"{folder / name}.csv is no part of an analysis, so it was kept, and this table was not saved")
    document = {
        "format": FORMAT,
        **{key: getattr(analysis, key) for key in ("question", "result_digest", "seconds")},
        "version": __version__,
        "settings": dict(analysis.settings),
        "figures": {name: _plain(value) for name, value in analysis.figures.items()},
        "files": files,
        "exhibit": asdict(analysis.exhibit),
        "tables": {name: _record(table) for name, table in analysis.frames.items()},
    }
    write_text(folder / FILE_NAME, dump_json(document))
    for name in earlier:  # no table of the earlier analysis may stand beside this one
        (folder / f"{name}.csv").unlink(missing_ok=True)
    for name in files:
        write_csv(analysis.frames[name], folder / f"{name}.csv")
    return folder


def read_analysis(folder: FilePath) -> Analysis:
    """Read what `Analysis.save` or a command wrote.

    Parameters
    ----------
    folder : str or path
        The analysis's folder, or its `analysis.json`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import matheur as mh
    >>> plant = mh.Element("plant", "binary", 1, values={"cost": -3})
    >>> result = mh.solve(mh.Problem(mh.tree_from_branching([]), [plant]), "full")
    >>> mh.read_analysis(mh.ranges(result).save("ranges")).table["least"].tolist()
    [1.0]
    """
    path = Path(folder) if os.path.isfile(folder) else Path(folder, FILE_NAME)
    saved = read_json(path, _SCHEMA, FORMAT)
    exhibit = saved["exhibit"]
    try:
        frames = {name: _frame(name, table) for name, table in saved["tables"].items()}
        if not frames or len(exhibit.chart) != len(exhibit.cells) - 1:
            raise ValueError("a table or a row of the chart is missing")
        if any(len(set(map(len, cells))) != 1 for cells in (exhibit.cells, *exhibit.details.values())):
            raise ValueError("the rows of a table differ in length")
    except ValueError as error:
        raise InputError(f"{path}: is damaged ({error}); ask the question again") from None
    return Analysis(
        **{key: saved[key] for key in ("question", "result_digest", "seconds", "settings")},
        figures={name: math.nan if x is None else float(x) for name, x in saved["figures"].items()},
        frames=frames,
        exhibit=exhibit,
    )


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _record(table: pd.DataFrame) -> _Table:
    return {
        "columns": list(map(str, table.columns)),
        "floats": [kind.kind == "f" for kind in table.dtypes],
        "rows": [list(map(_plain, row)) for row in table.astype(object).to_numpy().tolist()],
    }


def _frame(name: str, record: _Table) -> pd.DataFrame:
    if not _TABLE_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is no name of a table")
    kinds = {
        k: float for k, (_, own) in enumerate(zip(record["columns"], record["floats"], strict=True)) if own
    }
    table = pd.DataFrame(record["rows"], columns=range(len(record["columns"])))
    return table.astype(kinds).set_axis(record["columns"], axis=1)
