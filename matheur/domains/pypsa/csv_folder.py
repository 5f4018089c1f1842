"""PyPSA's CSV folders as people save them.

PyPSA reads commas and UTF-8 alone, takes any word for true, and passes over what it does not know. So each
file is checked and written again in the plain form, and PyPSA reads that copy.
"""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from matheur import limits
from matheur.domains.pypsa.library import Network
from matheur.domains.pypsa.names import marked
from matheur.domains.pypsa.versions import Saved
from matheur.errors import InputError, warn
from matheur.formats.tables.numbers import mark_shown, readings
from matheur.formats.text import read_text, write_text

_NUMBERS = dict.fromkeys(("objective", "stores", "generators", "weightings", "years", "weight"), "float")
_GENERAL = {"snapshots": _NUMBERS, "investment_periods": _NUMBERS, "scenarios": _NUMBERS, "network": {}}
_FLAGS = {
    **dict.fromkeys(("true", "yes", "1", "1.0", "wahr", "vrai"), "True"),
    **dict.fromkeys(("false", "no", "0", "0.0", "falsch", "faux"), "False"),
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?")
_LIKENESS = 0.9  # from here on, an unknown name is taken for a slip in a known one


class _Sheet:
    """A file's rows that are not blank, with their numbers."""

    def __init__(self, path: Path) -> None:
        self.path, text = path, unicodedata.normalize("NFC", read_text(path).rstrip("\x1a"))
        if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's way to name the separator
            text = text[declared.end() :]
        head = next((line for line in text.split("\n") if line.strip()), "")  # may begin with a tab
        self.separator = declared[1] if declared else max(",;\t|", key=head.count)
        limits.TABLE_CELLS.check(text.count(self.separator), path)
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, strict=True)
        try:
            rows = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise InputError(f"{path}, row {reader.line_num}: {error}; check the quotes") from None
        if not rows:
            raise InputError(f"{path}: it is empty; export the network again, or delete the file")
        width = max(k + 1 for k, cell in enumerate(rows[0][1]) if cell.strip())
        width = max(width, 2) if not rows[0][1][0].strip() else width
        self.numbers, self.rows = [number for number, _ in rows], []
        for number, cells in rows:
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{path}, row {number}: it has {len(cells)} cells, and the header in row {rows[0][0]} "
                    f"has {width}; put the header first, and make the rows whole"
                )
            self.rows.append([cell.strip() for cell in cells[:width]])
        self.header = self.rows[0]

    def fault(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.path}, row {self.numbers[row]}, column {self.header[column]}: {message}")

    def convert(self, kinds: Mapping[int, str], first: int = 1) -> None:
        """Spell the numbers and flags in these columns as PyPSA does."""
        cells = [(row, column) for row in range(first, len(self.rows)) for column in kinds]
        marks = {"."}
        if self.separator != ",":
            marks = mark_shown({self.rows[r][c] for r, c in cells if kinds[c] != "boolean"})
        mark = marks.pop() if len(marks) == 1 else None
        for row, column in cells:
            if cell := self.rows[row][column]:
                try:
                    self.rows[row][column] = (
                        _flag(cell) if kinds[column] == "boolean" else _number(cell, mark)
                    )
                except InputError as error:
                    raise self.fault(row, column, str(error)) from None

    def write(self, path: Path) -> None:
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(self.rows)


def _spelled(title: str) -> str:
    return re.sub(r"[\s-]+", "_", title.lower())


def _flag(cell: str) -> str:
    if cell.lower() not in _FLAGS:
        raise InputError(f"{cell[:60]!r} is neither true nor false")
    return _FLAGS[cell.lower()]


def _number(cell: str, mark: str | None) -> str:
    if cell.lower().lstrip("+-") in ("inf", "nan") or (mark == "." and _PLAIN.fullmatch(cell)):
        return cell
    values = {value for own, value in readings(cell).items() if mark in (None, own)}
    if len(values) > 1:
        raise InputError(f"{cell!r} may have a decimal mark or a thousands mark; save the file with commas")
    if not values:
        raise InputError(f"{cell[:60]!r} is not a number; write one such as 1234.5, or leave it blank")
    return repr(values.pop())


def write_plain_copy(folder: Path, copy: Path, network: Network) -> Saved:
    """The copy's names are `marked`. `network` is an empty one, which tells the components' attributes."""
    version, columns = "", set()
    tables = {component.list_name: component.defaults for component in network.components.values()}
    if (folder / "crs.json").is_file():
        write_text(copy / "crs.json", read_text(folder / "crs.json"))
    if (folder / "meta.json").is_file():
        write_text(copy / "meta.json", read_text(folder / "meta.json"))
    lengths: dict[Path, int] = {}  # of the series, and of the snapshots
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() != ".csv" or path.name.startswith((".", "~")):
            continue
        table, _, attribute = path.stem.lower().partition("-")
        if table not in tables and table not in _GENERAL:
            _doubt(path, table, [*tables, *_GENERAL])
            continue
        target = copy / f"{path.stem.lower()}.csv"
        if table in ("shapes", "sub_networks"):
            write_text(target, read_text(path))
            continue
        sheet = _Sheet(path)
        if attribute.endswith("-pw"):
            _convert_curves(sheet)
            sheet.write(target)
            continue
        if attribute and table in tables:
            if attribute.rstrip("0123456789") not in [a.rstrip("01") for a in tables[table].index]:
                _doubt(path, attribute, list(tables[table].index))
                write_text(target, read_text(path))
                continue
            _convert_series(sheet)
            sheet.header[1:] = map(marked, sheet.header[1:])
        elif table in tables:
            _convert_static(sheet, tables[table])
            columns |= {f"{table}_{title}" for title in sheet.header}
        else:
            sheet.header[:] = map(_spelled, sheet.header)
            sheet.convert({k: "float" for k, title in enumerate(sheet.header) if title in _GENERAL[table]})
            if table == "network" and len(sheet.rows) > 1:
                version = dict(zip(sheet.header, sheet.rows[1], strict=True)).get("pypsa_version", "")
        sheet.write(target)
        if attribute or table == "snapshots":
            lengths[path] = len(sheet.rows) - 1
    wanted = next((length for path, length in lengths.items() if path.stem.lower() == "snapshots"), None)
    for path, length in lengths.items():
        if wanted is not None and length != wanted:
            raise InputError(
                f"{path}: it has {length} rows, and snapshots.csv {wanted}; give each snapshot one"
            )
    return Saved(version, columns)


def read_series(path: Path) -> pd.DataFrame:
    """A file such as `generators-p_max_pu.csv`: the snapshots, and then a column for each asset."""
    _convert_series(sheet := _Sheet(path))
    values = [[float(cell or "nan") for cell in row[1:]] for row in sheet.rows[1:]]
    return pd.DataFrame(values, columns=sheet.header[1:])


def _convert_series(sheet: _Sheet) -> None:
    names, labels = sheet.header[1:], [row[0] for row in sheet.rows[1:]]
    if sheet.header[0] == "scenario":
        raise InputError(f"{sheet.path}: PyPSA cannot read scenarios from CSV files; export to netCDF")
    if not names:
        raise InputError(f"{sheet.path}: it has one column; give the snapshots, and then one for each asset")
    if twice := [name for k, name in enumerate(names) if name in names[:k]]:
        raise InputError(f"{sheet.path}: {twice[0]!r} has two columns; keep one")
    # PyPSA matches rows to snapshots by position, whatever their labels.
    numbers = list(map(int, labels)) if all(map(str.isdecimal, labels)) else []
    if numbers != sorted(numbers) and len(set(numbers)) == len(numbers):
        raise InputError(f"{sheet.path}: its rows are out of order; sort them as in snapshots.csv")
    sheet.convert(dict.fromkeys(range(1, len(sheet.header)), "float"))


def _convert_curves(sheet: _Sheet) -> None:
    """A piecewise attribute has two rows of headings: the assets, and each one's two axes."""
    if len(sheet.rows) < 2 or _spelled(sheet.rows[1][0]) != "attribute":
        raise InputError(f"{sheet.path}: its second row must begin with 'attribute', as PyPSA writes it")
    sheet.convert(dict.fromkeys(range(1, len(sheet.header)), "float"), first=2)
    sheet.header[1:] = map(marked, sheet.header[1:])
    sheet.rows[1][:] = map(_spelled, sheet.rows[1])


def _convert_static(sheet: _Sheet, defaults: pd.DataFrame) -> None:
    known: dict[str, Any] = defaults["type"].to_dict()
    kinds, texts = {}, set()
    for column, title in enumerate(sheet.header):
        spelled = _spelled(title)
        stem = spelled.rstrip("0123456789")
        if attribute := next((name for name in (spelled, stem, f"{stem}1") if name in known), None):
            sheet.header[column] = spelled
            if known[attribute] not in ("string", "geometry"):
                kinds[column] = known[attribute]
            elif known[attribute] == "string":
                texts.add(spelled)
            for row in sheet.rows[1:] if known[attribute] == "boolean" else ():
                row[column] = row[column] or str(defaults["default"][attribute])
        elif column:
            bare = re.sub(r"_*[(\[].*", "", spelled)  # without a unit
            _doubt(f"{sheet.path}, column {title!r}", bare, [a for a in known if a not in sheet.header])
    if twice := [title for k, title in enumerate(sheet.header) if title in sheet.header[:k]]:
        raise InputError(f"{sheet.path}: the column {twice[0]!r} is there twice; keep one")
    if "scenario" in sheet.header[:1]:
        raise InputError(f"{sheet.path}: PyPSA cannot read scenarios from CSV files; export to netCDF")
    sheet.convert(kinds)
    if "name" in sheet.header:
        first = sheet.header.index("name")
        for row in sheet.rows:
            row.insert(0, row.pop(first))
    elif sheet.header[0] in known:
        raise InputError(f"{sheet.path}: the column 'name' is missing; put it first")
    seen = set()
    for position, (name, *_) in enumerate(sheet.rows[1:], 1):
        if not name or name in seen:
            raise sheet.fault(position, 0, f"{name!r} is blank or is there twice; give each row its own name")
        seen.add(name)
    for column in (k for k, title in enumerate(sheet.header) if k == 0 or title in texts):
        for row in sheet.rows[1:]:
            row[column] = marked(row[column])


def _doubt(place: object, name: str, known: list[str]) -> None:
    if close := difflib.get_close_matches(name, known, 1, _LIKENESS):
        warn(f"{place}: PyPSA does not read this; if you mean {close[0]!r}, name it so")
