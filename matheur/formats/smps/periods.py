"""The time file: the stage of each row and column."""

from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass

from matheur.errors import InputError
from matheur.formats.smps.core import Core, Entry
from matheur.formats.smps.records import Line, Section, only


@dataclass
class Periods:
    """The periods of SMPS, which are our stages. They count from 1."""

    names: list[str]
    rows: dict[str, int]
    columns: dict[str, int]

    def named(self, line: Line, name: str) -> int:
        spelled = (
            name if name in self.names else next((n for n in self.names if n.upper() == name.upper()), name)
        )
        return 1 + self.names.index(line.known(spelled, "period", self.names))

    def of(self, entry: Entry) -> int:
        """The stage by which an entry must be known."""
        return self.rows[entry.row] if entry.row else self.columns[entry.column]


def parse_periods(sections: list[Section], core: Core) -> Periods:
    lines: dict[str, list[Line]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    for section in only(sections, lines, "time"):
        lines[section.name] += section.lines
    if not lines["PERIODS"]:
        raise InputError("it names no period; list them in the section PERIODS")
    explicit = bool(lines["ROWS"] or lines["COLUMNS"])
    periods = Periods([], {}, {})
    for line in lines["PERIODS"]:
        line.expect(*(([1, 3], "period") if explicit else ([3], "first-column first-row period")))
        if line.fields[-1] in periods.names:
            line.fail(f"period {line.fields[-1]!r} is defined twice; names must differ")
        periods.names.append(line.fields[-1])
    if explicit:
        periods.rows = _listed(lines["ROWS"], "row", core.rows, periods)
        periods.columns = _listed(lines["COLUMNS"], "column", core.columns, periods)
    else:
        periods.rows = _ranges(lines["PERIODS"], "row", core.rows)
        periods.columns = _ranges(lines["PERIODS"], "column", core.columns)
    # A free row limits nothing, so its entries, the objective's constant among them, can wait.
    periods.rows |= {row: len(periods.names) for row, kind in core.rows.items() if kind == "N"}

    for kind, names, placed in (("row", core.rows, periods.rows), ("column", core.columns, periods.columns)):
        if missing := [name for name in names if name not in placed]:
            raise InputError(f"{kind} {missing[0]!r} has no period; list it in the section {kind.upper()}S")
    for entry, value in core.values.items():
        if value and (fault := looks_ahead(entry, periods)):
            raise InputError(fault)
    return periods


def looks_ahead(entry: Entry, periods: Periods) -> str | None:
    """The fault, if the entry puts a later column in an earlier row."""
    if entry.kind != "matrix" or periods.rows[entry.row] >= periods.columns[entry.column]:
        return None
    return (
        f"row {entry.row!r} of stage {periods.rows[entry.row]} holds column {entry.column!r} of the later "
        f"stage {periods.columns[entry.column]}; move one of them in the time file"
    )


def _listed(lines: list[Line], kind: str, names: Collection[str], periods: Periods) -> dict[str, int]:
    stages: dict[str, int] = {}
    for line in lines:
        line.expect([2], f"{kind} period")
        name, stage = line.known(line.fields[0], kind, names), periods.named(line, line.fields[1])
        if stages.setdefault(name, stage) != stage:
            line.fail(f"{kind} {name!r} is in two periods; keep one")
    return stages


def _ranges(lines: list[Line], kind: str, names: Collection[str]) -> dict[str, int]:
    """Each period runs from its first name, in the core file's order, to the next period's."""
    position = {name: place for place, name in enumerate(names)}
    starts: list[int] = []
    for line in lines:
        name = line.known(line.fields[kind == "row"], kind, position)
        if starts and position[name] < starts[-1]:
            line.fail(f"{kind} {name!r} comes before the previous period's; follow the core file's order")
        starts.append(position[name] if starts else 0)  # the first may name the objective, wherever it is
    return {name: bisect_right(starts, place) for name, place in position.items()}
