"""The sections, lines and fields that the three files of SMPS have in common."""

import math
import re
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple, NoReturn, TypeVar

from matheur.errors import InputError, warn
from matheur.formats.text import FilePath, decode, read_bytes
from matheur.model.fields import unknown

T = TypeVar("T")

INFINITE = 1e20  # as for solvers, anything this large is no limit
TITLES = {"NAME", "TIME", "STOCH"}  # files mix these up
HEADERS = {
    *TITLES,
    *("OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *("PERIODS", "INDEP", "BLOCKS", "SCENARIOS"),
    # These are recognised only to be refused by name.
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS", "NODES", "DISTRIB"),
    *("CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD"),
}
PREAMBLE = {*TITLES, "OBJSENSE", "OBJSENS", "OBJNAME"}  # what comes before the first line of data
OPTIONS = {  # what may follow a header of the stoch file
    *("DISCRETE", "REPLACE", "ADD", "MULTIPLY"),
    *("UNIFORM", "NORMAL", "GAMMA", "BETA", "LOGNORM", "MVNORMAL", "LINTR", "SUB"),
}
NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")


class Line(NamedTuple):
    number: int
    fields: list[str]

    def fail(self, fault: str) -> NoReturn:
        error = LineError(f"line {self.number}: {fault}")
        error.line = self.number
        raise error

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.fields) not in counts:
            self.fail(f"found {' '.join(self.fields)[:80]!r}; the line must read `{form}`")

    def known(self, name: str, kind: str, names: Collection[str]) -> str:
        if name not in names:
            self.fail(unknown(kind, name, names))
        return name

    def value(self, field: str, *, finite: bool = True) -> float:
        if not NUMBER.fullmatch(field):
            self.fail(f"{field[:40]!r} is not a number; write it like 1234.5 or 1.2345e3")
        value = float(field.lower().replace("d", "e"))
        if abs(value) < INFINITE:
            return value
        if finite:
            self.fail(f"{field[:40]} counts as infinite; this value must be below {INFINITE:g} in size")
        return math.copysign(math.inf, value)

    def pairs(self, start: int) -> Iterator[tuple[str, str]]:
        return zip(self.fields[start::2], self.fields[start + 1 :: 2], strict=True)


class LineError(InputError):
    """A fault in one line, which may come from having split it in the wrong format."""

    line: int


class Section(NamedTuple):
    name: str
    header: Line
    lines: list[Line]


def parse_file(path: FilePath, parse: Callable[[list[Section]], T]) -> T:
    """Parse a file in free format or, failing that, in fixed format, whose names may hold spaces."""
    # Comments come in any code page, and need not be decoded.
    text = decode(re.sub(rb"(?m)^\*[^\0\r\n]*", b"*", read_bytes(path)), path)
    faults: list[InputError] = []
    # An indent of the whole file would shift the fixed fields.
    for lines, split in ((text, str.split), (textwrap.dedent(text), _fixed_fields)):
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                parsed = parse(_sections(lines, split))
            except InputError as error:
                faults.append(error)
                continue
        for note in notes:
            warn(f"{path}: {note.message}")
        return parsed
    # The format that got further is the file's.
    raise max(faults, key=lambda fault: getattr(fault, "line", math.inf)).within(path)


def only(sections: list[Section], allowed: Collection[str], kind: str) -> Iterator[Section]:
    """The sections other than the title. Any that is not allowed is refused by name."""
    for section in sections:
        if section.name in allowed:
            yield section
        elif section.name not in TITLES:
            section.header.fail(
                f"section {section.name} is not supported; a {kind} file may hold {', '.join(allowed)}"
            )
        elif section.lines:
            section.lines[0].fail(f"data before the first section; begin one of {', '.join(allowed)}")


def _fixed_fields(line: str) -> list[str]:
    if found := FIXED_FIELDS.fullmatch(line.rstrip().ljust(61)):
        return [field.strip() for field in found.groups() if not field.isspace()]
    return line.split()


def _sections(text: str, split: Callable[[str], list[str]]) -> list[Section]:
    sections = [Section("NAME", Line(0, []), [])]
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.split()) or line.startswith("*") or words[0] == "*":
            continue
        if not _is_header(line, words, sections[-1].name):
            sections[-1].lines.append(Line(number, split(line)))
        elif words[0].upper() == "ENDATA":
            return sections
        else:
            sections.append(Section(words[0].upper(), Line(number, words), []))
    warn("it has no ENDATA; check that the file is complete")
    return sections


def _is_header(line: str, words: list[str], section: str) -> bool:
    """Headers begin in the first column, but in free format so may data, and some files indent both."""
    keyword = words[0].upper()
    if line[0].isspace():
        if section in PREAMBLE:
            return words[0] in HEADERS or (keyword in HEADERS and section != "OBJNAME")
        return words[0] in HEADERS - TITLES and OPTIONS.issuperset(map(str.upper, words[1:]))
    if keyword in TITLES:
        return True
    return keyword in HEADERS and not (len(words) > 2 and NUMBER.fullmatch(words[-1]))
