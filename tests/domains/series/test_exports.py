"""Series as their sources export them, with gaps, weights, weather years and slips."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import matheur as mh
from matheur.domains.series import SERIES
from matheur.formats.tables import delimited, read_tables
from tests.domains.series.reading import loads, read

HOUR = pd.Timedelta(hours=1)
HOURS = pd.date_range("2030-01-14", periods=48, freq="h")
COUNTED = np.arange(48.0).reshape(2, 24)


@pytest.fixture
def series(tmp_path):
    """Writes a header, and a row for each time `t`, with its end `e`, its position `n` and hour `he`."""

    def write(header, row, times=HOURS, edit=str):
        rows = [row.format(t=t, e=t + HOUR, n=n, he=t.hour + 1) for n, t in enumerate(times)]
        (tmp_path / "series.csv").write_text(edit("\n".join([header, *rows, ""])), encoding="utf-8")
        return tmp_path / "series.csv"

    return write


EXPORTS = {
    "ninja": ('# Renewables.ninja\n"# {""lat"": 52.5, ""lon"": 13}"\ntime,local_time,load', "{t},{e},{n}"),
    "entso-e": (
        '"Area","MTU","load [MW]","Marine [MW]"',
        '"BZN|DE","{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M} (CET/CEST)","{n}","n/e"',
    ),
    "time of publication": ("UpdateTime\tDateTime\tload", "2031-01-01 04:02:{n:02}\t{t}.000\t{n}"),
    "UTC before local time": ("beginning_utc,beginning_local,load", "{e},{t},{n}"),
    "hours under any heading": ("OPR_DT,OPR_HR,load", "{t:%Y-%m-%d},{he},{n}"),
    "name of a zone": ("time,load", "{t} Europe/Berlin,{n}"),
    "no year": ("time,load", "{t:%d.%m. %H:%M},{n}"),
    "no year, month by name": ("time,load", "{t:%b %d %H:%M},{n}"),
    "no colon": ("date,time,load", "{t:%Y-%m-%d},{t:%H%M},{n}"),
    "no colon, to 2400": ("date,hour,load", "{t:%Y-%m-%d},{he}00,{n}"),
    "no minutes": ("date,hour,load", "{t:%Y-%m-%d},{t:%I %p},{n}"),
    "dashes for units": ("time,load\n,-", "{t},{n}"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_days(series, name):
    samples, said = read(series(*EXPORTS[name]))
    assert (loads(samples).tolist(), samples.step_lengths(), said) == (COUNTED.tolist(), [1] * 24, [])


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("14 07:00:00", "14 06:59:59", None),
        ("2030-01-15 00", "time,load\n2030-01-15 00", None),
        (",47\n", ",47\n\nSource: our grid operator\n", "row 51: from here on it is text"),
        (",47\n", ",47\nTotal,1128\n", "row 50: skipped, since it holds the sums"),
        (",7\n", ",\n", "interpolated load .* at 2030-01-14 07:00"),
        (",7\n", ",#NV\n", "interpolated load"),
        ("2030-01-14 07:00:00,7\n", "", "interpolated load"),
    ],
)
def test_a_blemish_changes_nothing(series, old, new, doubt):
    samples, said = read(series("time,load", "{t},{n}", edit=lambda text: text.replace(old, new)))
    assert loads(samples).tolist() == COUNTED.tolist()
    assert pd.Series(said, dtype=str).str.contains(doubt or "").tolist() == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("2030-01-14 07", "2031-01-14 07", "row 9, column MTU: 2031-01-14 is far .* correct the year"),
        ("2030-01-15 23", "2300-01-15 23", "row 49, column MTU: 2300-01-15 is far"),
        ("14 08:00", "14 07:00", "row 10, column MTU: .* already in row 9"),
        (":00,", ":00 o'clock,", "row 2, column MTU: .* is not a date"),
        (",47\n", ",47\nTotal,5\n", "row 50, column MTU: 'Total' is not a date"),
    ],
)
def test_a_slip_is_refused_by_its_row(series, old, new, fault):
    with pytest.raises(mh.InputError, match=fault):
        read(series("MTU,load", "{t},{n}", edit=lambda text: text.replace(old, new)))


def test_a_filler_for_missing_values_is_pointed_out(series):
    (said,) = read(series("time,load", "{t},{n}", edit=lambda text: text.replace(",7\n", ",-9999\n")))[1]
    assert "row 9, column load: -9999 is read as a number" in said


@pytest.mark.parametrize("heading", ["weight", "Weight [days]", "n_days", "Gewichtung", "objective"])
def test_representative_days_are_weighted(heading):
    times = HOURS[:24].append(HOURS[:24] + pd.Timedelta(days=180))
    samples, said = read(pd.DataFrame({"time": times, heading: np.repeat([292, 73], 24), "load": range(48)}))
    assert (samples.probabilities.tolist(), said) == (pytest.approx([0.8, 0.2]), [])


def test_weights_under_an_unknown_heading_are_pointed_out():
    samples, (said,) = read(pd.DataFrame({"time": HOURS, "w": np.repeat([292, 73], 24), "load": range(48)}))
    assert samples.probabilities.tolist() == [0.5, 0.5]
    assert "column w: no cell names it" in said


def test_each_weather_year_is_a_scenario():
    times = pd.date_range("2015", "2018", freq="12h", inclusive="left")
    frame = pd.DataFrame({"time": times, "load": times.year})
    for samples, (said,) in (read(frame.assign(scenario=times.year)), read(frame, "year")):
        assert samples.labels == ["2015", "2016", "2017"]
        assert loads(samples).tolist() == [[year] * 730 for year in (2015, 2016, 2017)]
        assert "leap day 2016-02-29 is left out" in said


def test_weather_years_may_share_their_dates():
    frame = pd.DataFrame({"Weather year": np.repeat([1990, 1991], 24), "time": [*HOURS[:24]] * 2})
    samples, said = read(frame.assign(load=range(48)))
    assert (samples.labels, loads(samples).tolist(), said) == (["1990", "1991"], COUNTED.tolist(), [])


def test_investment_years_are_not_taken_for_periods_in_silence():
    frame = pd.DataFrame({"period": np.repeat([2030, 2040], 24), "timestep": [*HOURS[:24]] * 2, "load": 1})
    assert "2030 and 2040 look like calendar years" in read(frame)[1][0]


@pytest.fixture
def long_series(tmp_path, monkeypatch):
    """Two years of 90 columns, joined from a file for each, and streamed in small chunks."""
    monkeypatch.setattr(delimited, "CHUNK", 500_000)
    times = pd.date_range("2029", "2031", freq="h", inclusive="left").strftime("%Y-%m-%d %H:%M")
    header, rest = "time,load," + ",".join(f"wind{n}" for n in range(89)), ",0.25" * 89
    rows = [f"{time},{n}{rest}" for n, time in enumerate(times)]
    (tmp_path / "series.csv").write_text("\n".join([header, *rows[:8760], header, *rows[8760:]]))
    return tmp_path / "series.csv"


def traced(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_long_series_takes_memory_in_proportion(long_series):
    (samples, said), peak = traced(lambda: read(long_series))
    assert (loads(samples).ravel().tolist(), said) == (list(range(17520)), [])
    assert peak < 6 * samples.values.nbytes


def test_a_series_past_the_limit_is_refused_before_it_is_parsed(long_series, monkeypatch):
    monkeypatch.setenv("MATHEUR_MAX_TABLE_CELLS", "1000000")

    def refused():
        with pytest.raises(mh.InputError, match="1,594,411 cells is past the limit"):
            read(long_series)

    assert traced(refused)[1] < long_series.stat().st_size


@pytest.mark.parametrize("header", ["time,load", "load [MW],wind\n", "scenario,step,load\n,,\n"])
def test_a_series_with_only_a_header_is_named(header, tmp_path):
    (tmp_path / "series.csv").write_text(header)
    with pytest.raises(mh.InputError, match=r"series\.csv: it has a header and no rows, but .* use 'load'"):
        read(tmp_path / "series.csv")


def test_a_series_that_nothing_uses_needs_no_rows(tmp_path):
    (tmp_path / "series.csv").write_text("time,wind\n")
    assert not read_tables({"series": tmp_path / "series.csv"}, [SERIES])["series"]
