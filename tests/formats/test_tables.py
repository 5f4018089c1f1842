import re
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matheur as mh
from matheur.formats.tables import Column, Schema, TableOptions, read_table, read_tables
from matheur.formats.tables.sources import Survey

PLANTS = Schema(
    "plants",
    [
        Column("plant", required=True),
        Column("unit_size", "number", required=True, least=0),
        Column("share", "number", default=1.0, most=1),
    ],
    key=["plant"],
)
CLEAN = "plant,unit_size,share\nNA,1200.5,0.25\n007,30,\nCórdoba,0.125,1\n"
EXPECTED = {"plant": ["NA", "007", "Córdoba"], "unit_size": [1200.5, 30, 0.125], "share": [0.25, 1, 1]}
NUMBERS = Schema("numbers", [Column("id"), Column("value", "number")])
TIMES = Schema("times", [Column("time", "time"), Column("value", "number")])


@pytest.fixture
def read(tmp_path):
    def read(content, schema=PLANTS, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, schema, options=TableOptions(**options)).to_dict("list")

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", "\t").encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ó", "o\u0301"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Plants, as of May\nshare\n\n" + CLEAN + ",,\n\n",
        "# plant, unit_size, share\n" + CLEAN.replace("007", "# an old one\n007"),
        ' Plant ;UNIT SIZE (MW);;Share;Note\nNA;1.200,5;;25 %;x\n;;;;\n"007";30;;\nCórdoba\xa0;0,125;;100%',
        ',plant,unit-size,share\n0,NA,"1,200.50",25%\n1,007,3e1,\n2,Córdoba,.125,1.\n',
        "share\tplant\tunit_size\n0.25\tNA\t1 200.5\n\t007\t€30\n1\tCórdoba\t0.125",
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, content):
    assert read(content) == EXPECTED


def test_a_code_page_is_named_by_an_option_or_a_warning(read):
    with pytest.warns(mh.MatheurWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == EXPECTED
    assert read("plant,unit_size\nŁódź,1".encode("cp1250"), encoding="cp1250")["plant"] == ["Łódź"]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234.567", 1234567),
        ("1,234,567.5", 1234567.5),
        ("12,34,567", 1234567),
        ("1'234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("−3,5", -3.5),
        ("(12)", -12),
        ("1.5-", -1.5),
        ("１２．５", 12.5),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,234E+03", 1234),
        ("7 %", 0.07),
        ("-$5", -5),
    ],
)
def test_spellings_of_numbers(read, cell, value):
    assert read(f"id;value\na;{cell}", NUMBERS)["value"] == [value]


@pytest.mark.parametrize(
    "cell", ["1,23,4", "1.2.3", "12 34", "inf", "1e999", "1_000", "--1", ".", "5 MW", "#DIV/0!"]
)
def test_what_is_no_number_is_refused(read, cell):
    with pytest.raises(mh.InputError, match=r"row 2, column value: .* is not a number"):
        read(f"id;value\na;{cell}", NUMBERS)


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_an_ambiguous_number_takes_evidence_or_an_option(read, cell, point, comma):
    table = f"id;value\na;{cell}\n"
    with pytest.raises(mh.InputError, match=r"row 2, column value: .* may be 1.234 or 1234.*decimal ="):
        read(table, NUMBERS)
    with pytest.raises(mh.InputError, match="may be"):
        read(table + "b;0.5\nc;0,5", NUMBERS)
    for mark, value in ((".", point), (",", comma)):
        assert read(table, NUMBERS, decimal=mark)["value"] == [value]
        assert read(table + f"b;0{mark}5", NUMBERS)["value"] == [value, 0.5]


def test_between_commas_a_point_is_decimal_and_this_is_said(read):
    with pytest.warns(mh.MatheurWarning, match="decimal point"):
        assert read("id,value\na,1.234", NUMBERS)["value"] == [1.234]
    with pytest.raises(mh.InputError, match="decimal mark ','"):
        read("id,value\na,0.5", NUMBERS, decimal=",")


@pytest.mark.parametrize(
    "cell",
    [
        "2030-01-31 18:00",
        "2030-01-31T18:00:00",
        "2030/1/31 18:00",
        "31/01/2030 18:00",
        "1/31/2030 6:00 PM",
        "31.01.30 18:00",
        "31-Jan-2030 18:00",
        '"January 31, 2030 6pm"',
    ],
)
def test_spellings_of_times(read, cell):
    assert read(f"time,value\n{cell},1", TIMES)["time"] == [datetime(2030, 1, 31, 18)]


def test_an_ambiguous_date_takes_evidence_or_an_option(read):
    table = "time,value\n01/02/2030,1\n"
    with pytest.raises(mh.InputError, match=r"row 2, column time: .*day_first"):
        read(table, TIMES)
    assert read(table, TIMES, day_first=False)["time"] == [datetime(2030, 1, 2)]
    assert read(table + "13/02/2030 24:00,1", TIMES)["time"] == [datetime(2030, 2, 1), datetime(2030, 2, 14)]


@pytest.mark.parametrize(
    "cell", ["18:00", "March", "47514", "2030-13-01", "30/02/2030", "2030-01-01 10:00 XYZ"]
)
def test_an_incomplete_or_impossible_date_is_refused(read, cell):
    with pytest.raises(mh.InputError, match="is not a date"):
        read(f"time,value\n{cell},1", TIMES)


def test_all_faults_come_at_once_by_row_and_column(read):
    with pytest.raises(mh.InputError) as caught:
        read("Title\n\nplant,unit_size,shar\na,-1,1\nb,,1\na,x,1\nc,1,5,1\n")
    expected = [
        "row 7: 4 cells under 3 headings",
        "row 3, column 3: unknown column 'shar'; did you mean 'share'",
        "row 4, column unit_size: -1 is too small",
        "row 5, column unit_size: the value is missing",
        "row 6, column unit_size: 'x' is not a number",
        "row 6, column plant: 'a' is already in row 4",
    ]
    for message, part in zip(caught.value.messages, expected, strict=True):
        assert f"table.csv, {part}" in message


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "no header was found"),
        ("plant\na", "the column 'unit_size' is missing"),
        ("plant,unit_size,Unit Size\na,1,2", "there twice"),
        ("plant,,unit_size\na,7,2", "values without a heading"),
        ("plant,unit_size,share\na,1,95", "or written as 95%"),
        ("plant,unit_size,share (%)\na,1,101", "101% is too large; it must be at most 100%"),
        ('plant,unit_size\n"a,1\nb,2', "row 2: a quote is opened"),
        ("plant,unit_size\na,1\0", "not a text file"),
        ("plant,unit_size\n" + "".join(f"p{n},x\n" for n in range(50)), "and 40 more below"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(read, content, fault):
    with pytest.raises(mh.InputError, match=fault):
        read(content)


@pytest.mark.parametrize(
    ("row", "doubt"),
    [
        ("x,1,n/a", "row 5, column share: 'n/a' is read as an empty cell"),
        ("Total,1230.6,", "sums the others"),
    ],
)
def test_a_doubtful_row_is_pointed_out(read, row, doubt):
    with pytest.warns(mh.MatheurWarning, match=doubt):
        assert read(CLEAN + row)["share"][-1] == 1


def test_a_frame_reads_like_a_file():
    frame = pd.DataFrame({"Unit Size": [1200.5, 30, 0.125], "share": [0.25, None, 1]}, EXPECTED["plant"])
    assert read_table(frame, PLANTS).to_dict("list") == EXPECTED
    assert read_table(pd.DataFrame({"plant": [7.0], "unit_size": [1]}), PLANTS)["plant"].tolist() == ["7"]


def test_products_name_parameters_and_names_refer_to_tables():
    series = Schema("series", [Column("step")], others=Column("", "number", varies=True))
    columns = [
        Column("plant", refers=["plants"]),
        Column("output", "product", least=0, varies=True),
        Column("cost", "product"),
    ]

    def read(**row):
        frames = {"series": {"NA": [1], "net": [-1]}, "plants": EXPECTED, "uses": [row]}
        tables = {name: pd.DataFrame(data) for name, data in frames.items()}
        return next(
            iter(read_tables(tables, [series, PLANTS, Schema("uses", columns)], parameters=["Price"])["uses"])
        )

    assert read(plant="NA", output="NA", cost="2 * price * 50%") == {
        "plant": "NA",
        "output": (1.0, "na"),
        "cost": (1.0, "Price"),
    }
    for row, fault in [
        ({"plant": "Cordoba"}, "did you mean 'Córdoba'"),
        ({"cost": "2 * prize"}, "did you mean 'Price'"),
        ({"cost": "net"}, "varies by scenario"),
        ({"output": "net"}, "cannot be negative, but is at table 'series', row 1, column net"),
    ]:
        with pytest.raises(mh.InputError, match=re.escape(fault)):
            read(**row)


def test_a_folder_s_misspelt_doubled_and_unknown_tables_are_reported(tmp_path):
    for name in (
        "Plants.CSV",
        "plants.txt",
        "lnes.csv",
        "old.xls",
        "budget 2030.csv",
        "_draft.csv",
        "~$a.xlsx",
    ):
        (tmp_path / name).write_text(CLEAN)
    with pytest.warns(mh.MatheurWarning, match="budget 2030.csv: skipped"):
        survey = Survey(tmp_path, ["plants", "lines"])
    assert survey.sources == {"plants": tmp_path / "Plants.CSV"}
    parts = ["did you mean 'lines'", "save it as .xlsx", "is also in"]
    for fault, part in zip(survey.faults, parts, strict=True):
        assert part in fault


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(-1e12, 1e12), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]))
def test_any_formatted_number_reads_back(value, marks):
    cell = f"{value:,.3f}".translate(str.maketrans({",": marks[0], ".": marks[1]}))
    table = read_table(pd.DataFrame({"value": [cell]}), NUMBERS, options=TableOptions(decimal=marks[1]))
    assert table["value"].item() == float(f"{value:.3f}")
