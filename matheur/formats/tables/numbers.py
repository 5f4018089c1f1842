"""Numbers as people type them: decimal commas, thousands separators, percentages and currency signs."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from matheur.errors import InputError

_DRESSED = re.compile(r"([+-]?)[€$£¥]? ?([+-]?)([\d.,' ]*[\d.,])(e[+-]?\d{1,3})? ?([%€$£¥]?)", re.ASCII)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_LOOKALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# Digits before the decimal mark are plain, or grouped in threes (or in twos, as in India).
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{other}' ])(?:\d{{3}}(?P=by))*\d{{3}}"
        rf"|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
MAX_LENGTH = 400
# Marks for an empty cell among numbers. Among names they are kept: a zone may be called NA.
NO_VALUE = {"na", "n/a", "n/e", "n.a.", "#n/a", "#nv", "n/d", "nan", "null", "none", "-", "–", "—", "--"}


@lru_cache(maxsize=4096)
def readings(cell: str) -> dict[str, float]:
    """What a text means under each decimal mark that makes sense of it."""
    cell = cell.translate(_LOOKALIKES).strip().lower()
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    dressed = _DRESSED.fullmatch(cell) if len(cell) <= MAX_LENGTH else None
    if not dressed or (dressed[1] and dressed[2]):
        return {}
    exponent = int((dressed[4] or "e0")[1:]) - 2 * (dressed[5] == "%")
    found = {}
    for mark, pattern in _DIGITS.items():
        digits = pattern.fullmatch(dressed[3])
        if not digits or not (digits[1] or digits["fraction"]) or (dressed[4] and digits["by"]):
            continue
        whole = re.sub(r"\D", "", digits[1])
        value = float(f"{dressed[1]}{dressed[2]}0{whole}.{digits['fraction'] or 0}e{exponent}")
        if math.isfinite(value):
            found[mark] = value
    return found


def mark_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {next(iter(found)) for found in map(readings, cells) if len(found) == 1}


def is_ambiguous(cell: str) -> bool:
    return len(set(readings(cell).values())) > 1


def parse_number(cell: str, mark: str | None) -> float:
    found = readings(cell)
    if not found:
        raise InputError(f"{cell[:60]!r} is not a number; write it as 1234.5, and any unit in the heading")
    if mark is None and is_ambiguous(cell):
        raise InputError(
            f"{cell!r} may be {min(found.values(), key=abs):g} or {max(found.values(), key=abs):g}; "
            'say which mark is the decimal one, with decimal = "." or "," under [tables]'
        )
    if mark is not None and mark not in found:
        raise InputError(f"{cell!r} is not a number with the decimal mark {mark!r} that [tables] sets")
    return found[mark or next(iter(found))]


def numbers_in(cell: object) -> dict[str, float]:
    """What a cell is under each decimal mark."""
    if isinstance(cell, str):
        return readings(cell)
    return dict.fromkeys(".,", cell) if isinstance(cell, int | float) else {}
