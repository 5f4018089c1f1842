"""Rows below a table that are no part of it: a legend, or the sums of its columns."""

import math
from typing import Any

from matheur.errors import warn
from matheur.formats.tables.headings import Rows
from matheur.formats.tables.numbers import numbers_in
from matheur.formats.tables.stamps import holds_times

TOTALS = ("total", "totals", "sum", "grand total", "summe", "gesamt")
ROUNDING = 1e-3  # of a sum that is shown with few digits


def without_footer(body: Rows, place: str, *, prose: bool, sums: bool) -> Rows:
    """The rows above the lines of `prose` and the row of `sums`, where the table may have these."""
    end = len(body)
    while prose and end and _is_prose(body[end - 1][1]):
        end -= 1
    if end < len(body):
        warn(f"{place}, row {body[end][0]}: from here on it is text, and skipped; start such rows with '# '")
    if sums and end > 1 and _sums_up(body[end - 1][1], body[: end - 1]):
        end -= 1
        warn(f"{place}, row {body[end][0]}: skipped, since it holds the sums of the rows above; delete it")
    return body[:end]


def _is_prose(cells: list[Any]) -> bool:
    return len(cells) == 1 and " " in str(cells[0]) and not holds_times(cells) and not numbers_in(cells[0])


def _sums_up(cells: list[Any], above: Rows) -> bool:
    filled = {position: cell for position, cell in enumerate(cells) if cell is not None}
    sums = {n: cell for n, cell in filled.items() if str(cell).lower().rstrip(":") not in TOTALS}
    if not sums or len(sums) == len(filled):
        return False

    def is_sum(position: int, mark: str) -> bool:
        total = sum(numbers_in(row[position]).get(mark, 0) for _, row in above if position < len(row))
        return math.isclose(numbers_in(sums[position]).get(mark, math.nan), total, rel_tol=ROUNDING)

    return any(all(is_sum(position, mark) for position in sums) for mark in ".,")
