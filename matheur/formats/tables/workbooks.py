"""The sheets of an Excel workbook, as they are shown."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from matheur import limits
from matheur.errors import InputError
from matheur.formats.tables.grids import FEWER_CELLS, Grid, Percent, Unreadable, grid_of, tidy
from matheur.formats.tables.headings import Rows
from matheur.formats.text import read_bytes

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


def read_workbook(path: Path) -> dict[str, Grid]:
    """The sheets that hold anything. One whose name starts with `_` is not read, and has no rows."""
    import openpyxl  # slow to import

    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile unpacks no more than an entry declares, so the declared sizes can be trusted.
            limits.WORKBOOK_SIZE.check(
                sum(entry.file_size for entry in archive.infolist()), f"{path}, unpacked"
            )
            for entry in archive.infolist():
                if entry.file_size > 10**7:
                    limits.WORKBOOK_PACKING.check(entry.file_size / max(entry.compress_size, 1), path)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        grids = {}
        with closing(values), closing(formulas), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl lists the styles and extensions that it drops
            for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
                place, rows = f"{path}, sheet {sheet.title}", []
                if not sheet.title.startswith("_"):
                    rows = list(tidy(enumerate(_cells(sheet, written), 1), place))
                    _fill_merged(rows, sheet, place)
                grids[sheet.title] = grid_of(rows, place)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            f"{path}: cannot be read as a workbook ({str(error)[:100]}); "
            "save it again as .xlsx, with no password"
        ) from None
    return {title: grid for title, grid in grids.items() if grid.rows or title.startswith("_")}


def _cells(sheet: Any, written: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    written.reset_dimensions()
    for row, formulas in zip(sheet.iter_rows(), written.iter_rows(), strict=True):
        yield [_cell(cell, formula) for cell, formula in zip(row, formulas, strict=True)]


def _cell(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        if formula.data_type == "f" and cell.data_type != "str":
            return Unreadable(
                "a formula without a stored value; open the workbook in a spreadsheet and save it"
            )
        return None
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {cell.value}")
    shown = cell.number_format or ""
    if isinstance(cell.value, int) and re.fullmatch("00+", shown):
        return str(cell.value).zfill(len(shown))  # an id that is shown as 007
    if cell.data_type == "n" and "%" in re.sub(r'"[^"]*"|\\.', "", shown):
        return Percent(cell.value)
    return cell.value


def _fill_merged(rows: Rows, sheet: Any, place: str) -> None:
    """Give a merged cell's value to each row that it spans, and to each column unless it is a title."""
    from openpyxl.utils import range_boundaries

    numbers, count = [number for number, _ in rows], 0
    for reference in _merged_ranges(sheet):
        left, top, right, bottom = range_boundaries(reference)
        spanned = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if not spanned or spanned[0][0] != top or len(first := spanned[0][1]) < left:
            continue
        value = first[left - 1]
        alone = sum(cell is not None for cell in first) == 1
        across = isinstance(value, int | float) and not alone
        right = right if across else left
        limits.TABLE_CELLS.check(count := count + len(spanned) * right, place, FEWER_CELLS)
        for _, cells in spanned if value is not None else ():
            cells += [None] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)


def _merged_ranges(sheet: Any) -> list[str]:
    """openpyxl tells these only of a sheet that it holds whole, with an object for each cell."""
    found: dict[str, None] = {}
    with sheet._get_source() as source:
        end = b""
        while piece := source.read(1 << 20):
            found |= dict.fromkeys(match.decode() for match in _MERGED.findall(end + piece))
            end = piece[-100:]
    return list(found)
