"""The stoch file: independent entries, independent blocks, or scenarios."""

import math
from dataclasses import dataclass, field

from matheur.errors import InputError
from matheur.formats.smps.core import Core, Entry
from matheur.formats.smps.periods import Periods, looks_ahead
from matheur.formats.smps.records import Line, Section, only
from matheur.model.fields import unknown

ROOT = "ROOT"
SIDES = {"LO": ("lower",), "UP": ("upper",), "FX": ("lower", "upper"), "LI": ("lower",), "UI": ("upper",)}
Changes = dict[Entry, float]


@dataclass
class Block:
    """Entries that are revealed together in `stage`, independently of all others."""

    place: str
    stage: int
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[Changes] = field(
        default_factory=list
    )  # each after the first lists how it differs from that


@dataclass
class Scenario:
    """A path that leaves its parent's in `stage`, and has its values but for `changes`."""

    parent: str  # empty for the core file's own path
    probability: float
    stage: int
    changes: Changes = field(default_factory=dict)


@dataclass
class Stoch:
    blocks: dict[object, Block] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)


def parse_stoch(sections: list[Section], core: Core, periods: Periods) -> Stoch:
    reader = _Reader(core, periods)
    read = {"INDEP": reader.independent, "BLOCKS": reader.blocks, "SCENARIOS": reader.scenarios}
    for section in only(sections, read, "stoch"):
        reader.mode = "REPLACE"
        for word in map(str.upper, section.header.fields[1:]):
            if word in ("REPLACE", "ADD", "MULTIPLY"):
                reader.mode = word
            elif word != "DISCRETE":
                section.header.fail(f"{section.name} {word[:40]} is not supported; list DISCRETE outcomes")
        read[section.name](section)
        if reader.stoch.blocks and reader.stoch.scenarios:
            section.header.fail("SCENARIOS mixed with INDEP or BLOCKS is not supported; use one kind")
    if not reader.stoch.blocks and not reader.stoch.scenarios:
        raise InputError("it gives no outcome; list some under INDEP, BLOCKS or SCENARIOS")
    return reader.stoch


class _Reader:
    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.periods = core, periods
        self.stoch = Stoch()
        self.mode = "REPLACE"

    def independent(self, section: Section) -> None:
        for line in section.lines:
            width = 4 if self._is_bound(line) else 3
            line.expect([width + 1, width + 2], "column row value [period] probability")
            changes = self._changes(Line(line.number, line.fields[:width]), {})
            entry = next(iter(changes))
            named = len(line.fields) == width + 2
            stage = self.periods.named(line, line.fields[width]) if named else 1
            # Nothing can be revealed at the root, so a first period there is as good as none.
            stage = stage if stage > 1 else self.periods.of(entry)
            self._outcome(line, entry, str(entry), stage).update(changes)

    def blocks(self, section: Section) -> None:
        for opening, lines in self._groups(section, "BL"):
            opening.expect([4], "BL block period probability")
            name, stage = opening.fields[1], self.periods.named(opening, opening.fields[2])
            changes = self._outcome(opening, (name, stage), f"block {name!r}", stage)
            for line in lines:
                self._changes(line, changes)

    def scenarios(self, section: Section) -> None:
        scenarios = self.stoch.scenarios
        for opening, lines in self._groups(section, "SC"):
            opening.expect([5], "SC scenario parent probability period")
            _, name, parent, probability, period = opening.fields
            if parent not in scenarios and parent.strip("'\"").upper() == ROOT:
                parent = ""
            else:
                opening.known(parent, "earlier scenario", scenarios)
            if name in scenarios:
                opening.fail(f"scenario {name!r} is defined twice; names must differ")
            stage = self.periods.named(opening, period)
            scenarios[name] = Scenario(parent, _probability(opening, probability), stage)
            for line in lines:
                self._changes(line, scenarios[name].changes)

    def _outcome(self, line: Line, key: object, label: str, stage: int) -> Changes:
        """A new outcome, with the line's last field as its probability."""
        block = self.stoch.blocks.setdefault(key, Block(f"line {line.number}: {label}", stage))
        if block.stage != stage:
            line.fail(f"{label} had another period before; give all its outcomes the same")
        block.probabilities.append(_probability(line, line.fields[-1]))
        block.outcomes.append({})
        return block.outcomes[-1]

    def _groups(self, section: Section, code: str) -> list[tuple[Line, list[Line]]]:
        """Each line that opens with `code`, and the lines under it."""
        groups: list[tuple[Line, list[Line]]] = []
        for line in section.lines:
            first, second, *_ = *line.fields, ""
            if first.upper() == code and not (first in self.core.columns and second in self.core.rows):
                groups.append((line, []))
            elif groups:
                groups[-1][1].append(line)
            else:
                line.fail(f"this entry belongs to no outcome; open one with a line that begins with {code}")
        return groups

    def _is_bound(self, line: Line) -> bool:
        kind, *rest = line.fields
        return (
            kind.upper() in SIDES
            and len(rest) > 2
            and rest[1] in self.core.columns
            and rest[0] not in self.core.rows
        )

    def _changes(self, line: Line, changes: Changes) -> Changes:
        """Add the line's entries, with their final values, to `changes`."""
        if self._is_bound(line):
            line.expect([4], "type set column value")
            kind, _, column, given = line.fields
            found = [(Entry(side, column=column), given) for side in SIDES[kind.upper()]]
        else:
            line.expect([3, 5], "column row value [row value]")
            found = [(self._entry(line, row), given) for row, given in line.pairs(1)]
        for entry, given in found:
            value, base = line.value(given), self.core.value(entry)
            value = {"REPLACE": value, "ADD": base + value, "MULTIPLY": base * value}[self.mode]
            if not math.isfinite(value):
                line.fail(f"{entry} is infinite in the core file; give it a finite value there")
            if fault := looks_ahead(entry, self.periods):
                line.fail(fault)
            if changes.setdefault(entry, value) != value:
                line.fail(f"{entry} is given twice in one outcome; keep one value")
        return changes

    def _entry(self, line: Line, row: str) -> Entry:
        core, name = self.core, line.fields[0]
        line.known(row, "row", core.rows)
        if name not in core.columns:
            if name.upper() in ("RHS", core.sets.get("RHS", "RIGHT").upper()):
                return Entry("rhs", row)
            if name.upper() in ("RANGES", core.sets.get("RANGES", "").upper()):
                return Entry("range", row)
            line.fail(unknown("column or set", name, [core.sets.get("RHS", "RHS"), *core.columns]))
        return core.coefficient_at(row, name)


def _probability(line: Line, field: str) -> float:
    if not 0 <= (probability := line.value(field)) <= 1:
        line.fail(f"a probability is {probability:g}; it must lie between 0 and 1")
    return probability
