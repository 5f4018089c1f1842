import csv

import pandas as pd
import pytest

import matheur as mh
from matheur.formats.text import atomic_file, decode, write_csv, write_text

TEXT = "zone,load\nZürich,1\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding), "file") == TEXT


def test_a_code_page_is_never_guessed_silently():
    with pytest.warns(mh.MatheurWarning, match="file: not UTF-8.*Zürich.*line 2"):
        assert decode(TEXT.encode("cp1252"), "file") == TEXT
    assert decode("Киев".encode("cp1251"), "file", encoding="cp1251") == "Киев"
    with pytest.raises(mh.InputError, match="unknown encoding"):
        decode(b"a", "file", encoding="klingon")
    with pytest.raises(mh.InputError, match="line 2 is not utf-8"):
        decode(TEXT.encode("cp1252"), "file", encoding="utf-8")


def test_an_interrupted_write_changes_nothing(tmp_path):
    write_text(tmp_path / "file", "earlier")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "file") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_spreadsheet_runs_no_cell_of_a_table(tmp_path):
    names = ["=1+1", "+A1", "-A1", " @SUM(A1)", "\tx"]
    table = pd.DataFrame({"=head": names, "value": -1.5, "é": "a\r=b"}, pd.Index(names, name="@key"))
    write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'@key", "'=head", "value", "é"]
    assert rows == [[f"'{name}", f"'{name}", "-1.5", "a\r=b"] for name in names]
