"""Numbers with sensible digits, and text and tables that fit a terminal."""

import math
import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len, chop_cells

USUAL_WIDTH = 80  # where no terminal says its own
WIDTHS = (40, 120)  # narrower holds no table, and wider is hard to read
GAP = "  "
_NUMBER = re.compile(r"[-+]?[\d.]|-?$|infeasible$|not known$")
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_PREFIXED = {
    "million t": "Mt",
    "billion t": "Gt",
    "million kg": "kt",
    "million MWh": "TWh",
    "billion kWh": "TWh",
    "million kWh": "GWh",
}


def terminal_width() -> int:
    return min(max(shutil.get_terminal_size((USUAL_WIDTH, 0)).columns, WIDTHS[0]), WIDTHS[1])


def figure(value: float | None, digits: int = 7) -> str:
    """A number with thousands separators and about `digits` significant digits."""
    if value is None or not math.isfinite(value):
        return "-"
    rounded = float(f"{value:.{digits}g}") + 0.0  # 999.96 has four digits before the point too
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e15 else f"{rounded:,.{digits}g}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "-"
    return f"{share:,.0%}" if share >= 0.9995 else f"{round(100 * share, 4):.3g}%"


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """A figure with its unit. From ten million on, it is in words."""
    scale, word = next((large for large in _LARGE if large[0] <= abs(value)), (1, ""))
    if not 1e7 <= abs(value) < 1e15:
        scale, word = 1, ""
    return f"{figure(value / scale, digits)} {scaled_unit(word, unit)}".rstrip()


def column_scale(size: float, billions_from: float) -> tuple[float, str]:
    """What to divide a row or a column of this size by, and the word for that."""
    if not 1e7 <= size < 1e15:
        return 1.0, ""
    return (1e9, "billion") if size >= billions_from else (1e6, "million")


def scaled_unit(word: str, unit: str) -> str:
    """Such as "million EUR", or "Mt" for a million tonnes."""
    joined = f"{word} {unit}".strip()
    return _PREFIXED.get(joined, joined)


def span(low: float, high: float, unit: str = "", digits: int = 3) -> str:
    first, last = (amount(end, "", digits) for end in (low, high))
    if first == last:
        return amount(high, unit, digits)
    return f"{first} to {last} {unit}".rstrip()


def listed(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def printable(text: str) -> str:
    """Names come from files, and must not send commands to a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def numeric(cells: Sequence[str]) -> bool:
    """Whether a column holds figures, which stand flush right."""
    return all(map(_NUMBER.match, cells))


def wrap(text: str, width: int, label: str = "") -> list[str]:
    """Lines under a hanging label. A word is never broken, so a path or a name can still be copied."""
    lines = [
        part
        for line in map(printable, text.split("\n"))
        for part in textwrap.wrap(
            line,
            width - len(label),
            subsequent_indent=" " * (len(line) - len(line.lstrip())),
            break_long_words=False,
            break_on_hyphens=False,
        )
        or [""]
    ]
    return [((" " * len(label) if k else label) + line).rstrip() for k, line in enumerate(lines)]


def table_lines(rows: Sequence[Sequence[str]], width: int, right: Sequence[bool]) -> Iterator[str]:
    """Rows in columns. Long texts wrap, and columns that still do not fit follow in a table below."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = _widths([max(map(cell_len, column)) for column in zip(*cells, strict=True)], right, width)
    parts = [[0]]
    for column in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[k] + len(GAP) for k in parts[-1]) + widths[column] > width:
            parts.append([0])
        parts[-1].append(column)
    for position, part in enumerate(parts):
        yield from [""] if position else []
        for row in cells:
            pieces = [_pieces(row[k], widths[k]) for k in part]
            for line in range(max(map(len, pieces))):
                texts = [own[line] if line < len(own) else "" for own in pieces]
                yield GAP.join(
                    _pad(t, widths[k], right[k]) for t, k in zip(texts, part, strict=True)
                ).rstrip()


def _widths(natural: list[int], right: Sequence[bool], width: int) -> list[int]:
    """Narrow the widest columns of text, but none below a quarter of the line."""
    widths = [min(own, (width - len(GAP)) // 2) if f else own for own, f in zip(natural, right, strict=True)]
    texts = [k for k, flush in enumerate(right) if not flush]
    while texts and sum(widths) + len(GAP) * (len(widths) - 1) > width:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= width // 4:
            break
        widths[widest] = min(widths[widest] - 1, width)
    return widths


def _pieces(cell: str, width: int) -> list[str]:
    if cell_len(cell) <= width:
        return [cell]
    return [piece for line in wrap(cell, width) for piece in chop_cells(line, width)]


def _pad(text: str, width: int, right: bool) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space
