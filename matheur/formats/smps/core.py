"""The core file: one deterministic program in MPS."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from matheur.errors import InputError, warn
from matheur.formats.smps.records import Line, Section, only
from matheur.model.coefficients import parameter_name

SECTIONS = ("OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
# Type of bound -> the lower and upper bound that it sets. None leaves one alone, and GIVEN is the line's.
GIVEN = math.nan
BOUNDS: dict[str, tuple[float | None, float | None]] = {
    "LO": (GIVEN, None),
    "UP": (None, GIVEN),
    "FX": (GIVEN, GIVEN),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
    "LI": (GIVEN, None),
    "UI": (None, GIVEN),
}


class Entry(NamedTuple):
    """A place in the program that holds a number."""

    kind: str  # matrix, cost, rhs, range, lower or upper
    row: str = ""
    column: str = ""

    def __str__(self) -> str:
        return parameter_name(self.kind, *filter(None, (self.row, self.column)))


@dataclass
class Core:
    name: str = ""
    sense: Literal["minimize", "maximize"] = "minimize"
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)  # name -> N, L, G or E
    columns: dict[str, bool] = field(default_factory=dict)  # name -> whether it is integer
    values: dict[Entry, float] = field(default_factory=dict)
    sets: dict[str, str] = field(default_factory=dict)  # RHS, RANGES or BOUNDS -> the name of its set

    def value(self, entry: Entry) -> float:
        return self.values.get(entry, math.inf if entry.kind == "upper" else 0.0)

    def coefficient_at(self, row: str, column: str) -> Entry:
        return Entry("cost", column=column) if row == self.objective else Entry("matrix", row, column)


def parse_core(sections: list[Section]) -> Core:
    titles = [section.header.fields[1:2] for section in sections if section.name == "NAME"]
    core = Core(name="".join(titles[-1]))
    for section in only(sections, SECTIONS, "core"):
        match section.name:
            case "ROWS":
                _read_rows(section, core)
            case "COLUMNS":
                _read_columns(section, core)
            case "RHS" | "RANGES":
                _read_sides(section, core)
            case "BOUNDS":
                _read_bounds(section, core)
            case _:
                _read_objective(section, core)
    if not core.columns:
        raise InputError("it has no columns; a core file needs the sections ROWS and COLUMNS")
    _default_bounds(core)
    return core


def _read_objective(section: Section, core: Core) -> None:
    words = [*section.header.fields[1:], *(word for line in section.lines for word in line.fields)]
    given = " ".join(words)
    if section.name == "OBJNAME":
        if core.rows:
            section.header.fail("OBJNAME must come before ROWS")
        core.objective = given
    elif given.upper() in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
        core.sense = "maximize" if given.upper().startswith("MAX") else "minimize"
    else:
        section.header.fail(f"OBJSENSE is {given[:40]!r}; it must be MIN or MAX")


def _read_rows(section: Section, core: Core) -> None:
    for line in section.lines:
        line.expect([2], "type row")
        kind, row = line.known(line.fields[0].upper(), "type of row", ("N", "L", "G", "E")), line.fields[1]
        if row in core.rows:
            line.fail(f"row {row!r} is defined twice; names must differ")
        core.rows[row] = kind
        if kind == "N" and not core.objective:
            core.objective = row
    if core.rows.get(core.objective) != "N":
        section.header.fail(f"the objective {core.objective} is missing; give it a row of type N")


def _read_columns(section: Section, core: Core) -> None:
    integer = False
    for line in section.lines:
        words = [word.upper().strip("'\"") for word in line.fields[-2:]]
        if words[:-1] == ["MARKER"] and line.fields[-2] not in core.rows:
            integer = line.known(words[-1], "marker", ("INTORG", "INTEND")) == "INTORG"
            continue
        line.expect([3, 5], "column row value [row value]")
        column = line.fields[0]
        core.columns.setdefault(column, integer)
        for row, value in line.pairs(1):
            _set(
                core, line, core.coefficient_at(line.known(row, "row", core.rows), column), line.value(value)
            )


def _read_sides(section: Section, core: Core) -> None:
    for line in section.lines:
        line.expect([2, 3, 4, 5], "set row value [row value]")
        named = len(line.fields) % 2
        _require_one_set(core, section, line, line.fields[0] if named else "")
        for row, field_ in line.pairs(named):
            kind = core.rows[line.known(row, "row", core.rows)]
            value = line.value(
                field_, finite=section.name == "RANGES" or kind == "E" or row == core.objective
            )
            if value == {"L": -math.inf, "G": math.inf}.get(kind):
                line.fail(f"row {row!r} can never hold; give it a finite right-hand side")
            _set(core, line, Entry("rhs" if section.name == "RHS" else "range", row), value)


def _read_bounds(section: Section, core: Core) -> None:
    for line in section.lines:
        kind, *rest = line.fields
        if (kind := kind.upper()) not in BOUNDS:
            line.fail(f"bounds of type {kind[:40]} are not supported; use one of {', '.join(BOUNDS)}")
        valued = GIVEN in BOUNDS[kind]
        line.expect([3, 4] if valued else [2, 3, 4], "type set column value")
        # The set's name may be left out, and a value may follow a type that needs none.
        has_value = (
            valued
            or len(rest) == 3
            or (len(rest) == 2 and rest[1] not in core.columns and rest[0] in core.columns)
        )
        value = line.value(rest.pop(), finite=False) if has_value else 0.0
        column = line.known(rest.pop(), "column", core.columns)
        _require_one_set(core, section, line, "".join(rest))
        core.columns[column] |= kind in ("BV", "LI", "UI")
        for side, bound, absurd in zip(("lower", "upper"), BOUNDS[kind], (math.inf, -math.inf), strict=True):
            if bound is GIVEN and value == absurd:
                line.fail(f"no value of {column!r} can meet this bound; give a finite one")
            if bound is not None:
                core.values[Entry(side, column=column)] = value if bound is GIVEN else bound


def _set(core: Core, line: Line, entry: Entry, value: float) -> None:
    # A repeated right-hand side is harmless, but some solvers add up repeated coefficients.
    if entry in core.values and (entry.column or core.values[entry] != value):
        line.fail(f"{entry} is given twice; keep one value")
    core.values[entry] = value


def _require_one_set(core: Core, section: Section, line: Line, name: str) -> None:
    if name and (first := core.sets.setdefault(section.name, name)).upper() != name.upper():
        line.fail(f"a second {section.name} set {name!r} is not supported; keep only it or {first!r}")


def _default_bounds(core: Core) -> None:
    """Apply the two conventions of MPS on which solvers differ, and say so."""
    binary, unbounded = [], []
    for column, integer in core.columns.items():
        lower, upper = Entry("lower", column=column), Entry("upper", column=column)
        if lower in core.values:
            continue
        if integer and upper not in core.values:
            core.values[upper] = 1.0
            binary.append(column)
        elif core.value(upper) < 0:
            core.values[lower] = -math.inf
            unbounded.append(column)
    if binary:
        warn(
            f"{len(binary)} integer column(s) without bounds, such as {binary[0]!r}, are binary; PL frees one"
        )
    if unbounded:
        warn(f"{len(unbounded)} column(s) with a negative UP, such as {unbounded[0]!r}, get no lower bound")
