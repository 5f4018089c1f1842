import subprocess
import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest

import matheur as mh
from matheur.formats.tables import Column, Schema, read_table

SCHEMA = Schema("plants", [Column("plant", required=True), Column("size", "number"), Column("since", "time")])
SHEET = "xl/worksheets/sheet1.xml"


def workbook(path, *rows, edit=None):
    """Save rows under a title and a header. `edit` turns the sheet's XML into chunks of bytes."""
    book = openpyxl.Workbook()
    book.active.title = "Plants"
    for row in (["Our plants"], [], [None, "Plant", "Size", "Since"], *([None, *row] for row in rows)):
        book.active.append(row)
    book.active["B4"].number_format = "000"
    book.create_sheet("Notes").append(["anything"])
    book.save(path)
    if edit:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in parts.items():
                with archive.open(name, "w") as entry:
                    entry.writelines(edit(content) if name == SHEET else [content])
    return path


def test_a_sheet_gives_what_it_shows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [7, 1.234, datetime(2030, 1, 2)], [], ["NA", "2,5", "13/01/2030"])
    table = read_table(path, SCHEMA)
    assert table.index.tolist() == [4, 6]
    assert table.to_dict("list") == {
        "plant": ["007", "NA"],
        "size": [1.234, 2.5],
        "since": [datetime(2030, 1, 2), datetime(2030, 1, 13)],
    }


def test_a_formula_gives_its_stored_value_or_a_fault(tmp_path):
    with pytest.raises(mh.InputError) as caught:
        read_table(workbook(tmp_path / "a.xlsx", ["a", "=2*3"], ["b", "#DIV/0!"]), SCHEMA)
    assert "sheet Plants, row 4, column size: a formula without a stored value" in caught.value.messages[0]
    assert "row 5, column size: the cell shows the error #DIV/0!" in caught.value.messages[1]

    def calculate(xml):
        return [xml.replace(b"<v />", b"<v>6</v>").replace(b"<v></v>", b"<v>6</v>")]

    assert (
        read_table(workbook(tmp_path / "b.xlsx", ["a", "=2*3"], edit=calculate), SCHEMA)["size"].item() == 6
    )


def test_a_damaged_workbook_is_bad_input(tmp_path):
    path = workbook(tmp_path / "a.xlsx", ["a", 1], edit=lambda xml: [xml[:-40]])
    for content in (path.read_bytes(), path.read_bytes()[:500], b"plant,size"):
        path.write_bytes(content)
        with pytest.raises(mh.InputError, match="cannot be read as a workbook"):
            read_table(path, SCHEMA)


def padded(megabytes):
    return lambda xml: [xml, *[b" " * 10**6] * megabytes]


def with_entities(xml):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return [
        f'<!DOCTYPE worksheet [<!ENTITY e0 "x">{entities}]>'.encode(),
        xml.replace(b"<v>1<", b"<v>&e10;<"),
    ]


def with_wide_rows(xml):
    rows = "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(5, 50_000))
    return [xml.replace(b"</sheetData>", rows.encode() + b"</sheetData>")]


CAPPED = """
import resource, sys, psutil, openpyxl
from matheur import InputError
from matheur.formats.tables import Column, Schema, read_table
room = psutil.Process().memory_info().vms + 200 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        print(read_table(path, Schema("plants", [Column("plant")])))
    except InputError as error:
        print(repr(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on a process's memory")
def test_bombs_are_refused_under_a_cap_on_memory_and_time(tmp_path, monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_TABLE_CELLS", "1000000")
    bombs = {
        "MATHEUR_MAX_WORKBOOK_SIZE": padded(510),
        "MATHEUR_MAX_WORKBOOK_PACKING": padded(20),
        "cannot be read as a workbook": with_entities,
        "MATHEUR_MAX_TABLE_CELLS": with_wide_rows,
    }
    paths = [workbook(tmp_path / f"{n}.xlsx", ["a", 1], edit=edit) for n, edit in enumerate(bombs.values())]
    assert max(path.stat().st_size for path in paths) < 10**6
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    for line, cause in zip(done.stdout.splitlines(), bombs, strict=True):
        assert cause in line
