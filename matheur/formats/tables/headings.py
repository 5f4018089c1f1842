"""A heading's name and unit, and which row of a table holds the headings."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any, TypeAlias

from matheur.formats.tables.schema import Schema, plain_name
from matheur.formats.tables.units import parse_unit
from matheur.model.coefficients import parameter_name

HEADER_SEARCH = 50  # rows that may stand above the header
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description", "source"}

Rows: TypeAlias = list[tuple[int, list[Any]]]

_BRACKETS = r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)"


def one_line(title: object) -> str:
    return " ".join(str(title)[:200].split())


def heading(title: object, known: Collection[str] = ()) -> str:
    """A heading as a column's name, without its unit."""
    return split_heading(title, known)[0]


def split_heading(title: object, known: Collection[str] = ()) -> tuple[str, str]:
    """A heading's name and unit. After a name that is `known`, the unit needs no brackets: `existing MW`."""
    text = one_line(title)
    bracketed = [square or round_ for square, round_ in re.findall(_BRACKETS, text)]
    unit = next((inside for inside in reversed(bracketed) if parse_unit(inside)), "")
    bare = re.sub(rf"(?<=\S) *(?:{_BRACKETS})$", "", text)
    if plain_name(bare) in known or unit:
        return plain_name(bare), unit
    if percent := re.fullmatch(r"(.*?\w)(?:,? in)?[ _,]*%", bare):
        return plain_name(percent[1]), "%"
    for gap in re.finditer(r"[ _,]+(?:in[ _])?", bare if known else ""):
        name, rest = plain_name(bare[: gap.start()]), bare[gap.end() :]
        if name in known and (found := parse_unit(rest)) and not found.foreign and not found.is_time:
            return name, rest
    return plain_name(bare), ""


def split_indexed(title: object) -> tuple[str, str] | None:
    """The name and unit of a heading such as `Demand[North] [%]`, or None if it has no index."""
    text, unit = str(title).strip(), ""
    last = re.search(rf"(?:{_BRACKETS}|(%))$", text)
    if last and _is_ratio(inside := last[1] or last[2] or last[3] or ""):
        text, unit = text[: last.start()].rstrip(), inside
    found = re.fullmatch(r"([^\[\]]+)\[(.+)\]", text)
    return (parameter_name(plain_name(found[1]), found[2].strip()), unit) if found else None


def _is_ratio(text: str) -> bool:
    unit = parse_unit(text)
    return unit is not None and all(atom.kind in ("percent", "share") for atom in unit.atoms)


def is_remark(title: object) -> bool:
    return str(title).startswith("#") or heading(title) in REMARKS


def header_of(rows: Rows, schema: Schema) -> tuple[int, int]:
    """Which row is the header, and how many of the schema's columns it names."""
    known = schema.by_heading.keys()
    scores = [
        (len(known & {heading(cell, known) for cell in cells if isinstance(cell, str)}), len(cells))
        for _, cells in rows[:HEADER_SEARCH]
    ]
    if not scores:
        return 0, 0
    if most := max(scores)[0]:
        return max(range(len(scores)), key=scores.__getitem__), most
    # Titles are narrower than the table. Where its last cells are often empty, so are its rows.
    usual = Counter(width for _, width in reversed(scores)).most_common(1)[0][0]
    return next(n for n, (_, width) in enumerate(scores) if width >= max(usual, min(2, max(scores)[1]))), 0
