"""Times in several columns or as numbers, and times that are asked for, read like the data's."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parsinv import InputError
from parsinv.data.tables.asked_times import TimeReader
from parsinv.data.tables.dates import read_times
from parsinv.data.tables.table import observations_from
from parsinv.data.tables.tabular import from_table
from parsinv.study.sources import Table


def sheet(columns):
    return from_table(columns, "t.csv", list(columns))


def read(columns, date_format=None):
    columns = columns if isinstance(columns, dict) else {"time": columns}
    return read_times(sheet(columns), list(columns), date_format)


def same(times, expected):
    np.testing.assert_array_equal(times, np.array(expected, "datetime64[s]"))


def reader(*files, date_format=None):
    """For data with these times."""
    files = [file if isinstance(file, dict) else {"time": file} for file in files]
    settings = Table(source="table", columns={"time": list(files[0])}, date_format=date_format)
    tables = [pd.DataFrame(file).assign(lon=1, lat=2, value=3) for file in files]
    data = observations_from([partial(from_table, t, "d.csv") for t in tables], settings, [])
    return TimeReader(data.clock, data.times, date_format)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"a": [61, 78], "b": [1, 12], "c": [2, 31]}, ["1961-01-02", "1978-12-31"]),
        ({"yr": [99, 0], "mo": ["Dec", "february"], "dy": [1, 29]}, ["1999-12-01", "2000-02-29"]),
        ({"Day": [3, 4], "Month": [1, None], "Year": [2020] * 2}, ["2020-01-03", "NaT"]),
        ({"year": [2020], "month": [2], "day": [29], "hour": [24]}, ["2020-03-01"]),
        (dict(zip("abcefg", np.c_[[2020, 2, 3, 4, 5, 6]], strict=True)), ["2020-02-03T04:05:06"]),
        ({"year": [2020, 2021], "month": [12, 1]}, ["2020-12", "2021-01"]),
        ({"year": [2020, 2021], "doy": [3, 4]}, ["2020-01-03", "2021-01-04"]),
        ({"year": [2020, 2021], "n": [366, 1]}, ["2020-12-31", "2021-01-01"]),
        ({"date": ["13/01/2020"], "at": ["7:30 pm"]}, ["2020-01-13T19:30"]),
        ({"date": [20200113] * 2, "at": [30, 2400]}, ["2020-01-13T00:30", "2020-01-14"]),
        ({"date": pd.to_datetime(["2020-01-13"]), "hour": [7]}, ["2020-01-13T07"]),
        (["13/01/61", "14/01/78"], ["1961-01-13", "1978-01-14"]),
        (["13/Jan/1970", "2022-01-14"], ["1970-01-13", "2022-01-14"]),
        ([2020366, 2021001], ["2020-12-31", "2021-01-01"]),
        ([202012.0, 202101.0], ["2020-12", "2021-01"]),
        ([20210228, 20210301], ["2021-02-28", "2021-03-01"]),
    ],
)
def test_forms_of_time(columns, expected):
    same(read(columns), expected)


def test_a_format_applies_to_the_date_beside_an_hour():
    same(read({"date": ["01/02/2020"], "hour": [24]}, "%m/%d/%Y"), ["2020-01-03"])
    same(read({"date": ["01 02 2020"], "hour": [7]}, "%d %m %Y"), ["2020-02-01T07"])
    same(read({"a": [2], "b": [2020]}, "%m %Y"), ["2020-02"])
    same(read({"date": [43888], "hour": [6]}, "excel"), ["2020-02-27T06"])


@pytest.mark.parametrize(
    "numbers", [[1999, 2000, 2001], [0, 1, 2], [2020.25, 2020.5, 2021], range(100_000, 100_200)]
)
def test_years_and_steps_stay_numbers(numbers):
    assert read(list(numbers)).tolist() == list(numbers)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([210227, 210228, 210301], 'may be 2021-02-27. Set data.date_format to "%y%m%d"'),
        ([27022021, 28022021, 1032021], '"%d%m%Y"'),
        ([2020.11, 2020.12, 2021.01], "a year and a month"),
        ([202051, 202052, 202101], "a year and a week"),
        ([2021365, 2021366], "row 2, column time"),
        (
            {"y": [2021] * 2, "m": [2, 2], "d": [28, 29]},
            "row 2, column d: '29' is no day of 2021-02",
        ),
        ({"year": [2021], "month": [13]}, "column month: '13' is no month"),
        ({"month": [1], "day": [2]}, "do not make up a time"),
        ({"date": ["2021-01-01"], "hour": [25]}, "column hour: '25' is no time of day"),
    ],
)
def test_doubtful_times_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


def test_a_stray_time_is_named(caplog):
    days = pd.date_range("2021-03-01", periods=9).astype(str).tolist()
    reader(days)
    assert not caplog.text
    reader([*days, "2012-03-10"])
    assert "the time 2012-03-10 lies far from the rest" in caplog.text


def test_files_share_one_rule_for_offsets():
    both = reader(["2021-03-01 00:00-08:00"], ["2021-03-01 06:00-08:00", "2021-03-01 12:00-08:00"])
    same(both.times, ["2021-03-01T08", "2021-03-01T14", "2021-03-01T20"])


def march(clock, days=(13, 14, 15)):
    return [f"2021-03-{day}{clock}" for day in days]


HOURLY = march("T06:00-08:00") + march("T12:00-08:00") + march("T18:00-08:00")
DAY_FIRST = ["13/03/2021", "14/03/2021"]


@pytest.mark.parametrize(
    ("data", "asked", "expected"),
    [
        (HOURLY, "2021-03-14T00:00:00-08:00", "2021-03-14T08"),
        (march(" 07:00"), "2021-03-13", "2021-03-13T07"),
        (march(" 07:00"), "2021-03-20", "2021-03-20T07"),
        (march(" 07:00"), "2021-03-14 00:00", "2021-03-14"),
        (march(" 07:00"), pd.Timestamp("2021-03-14"), "2021-03-14T07"),
        (march(" 24:00"), "2021-03-14", "2021-03-15"),
        (march(" 19:00-08:00"), "2021-03-14", "2021-03-15T03"),
        (march(" 07:00") + march(" 08:00") + march(" 09:00"), "2021-03-14", "2021-03-14T08"),
        (march(" 00:00-08:00"), "2021-03-15T00:00-07:00", "2021-03-15"),
        (march(" 00:00-08:00"), "2021-03-14T08:00Z", "2021-03-14"),
        (march(""), "2021-03-14T00:00+01:00", "2021-03-14"),
        (DAY_FIRST, "03/04/2021", "2021-04-03"),
        (DAY_FIRST, "03/25/2021", "2021-03-25"),
        (["03/13/2021", "03/14/2021"], "03/04/2021", "2021-03-04"),
        (["13/03/61", "14/03/61", "15/03/61"], "03/04/62", "1962-04-03"),
        ([2020366, 2021001], "2021060", "2021-03-01"),
    ],
)
def test_a_time_is_read_like_the_datas_whatever_the_other_rows(data, asked, expected):
    times = reader(data)
    for others in ([], ["2021-03-14T05:00-08:00"], ["2021-03-15", "NA"]):
        same(times.column(sheet({"time": [asked, *others]}), "time")[:1], [expected])


def test_other_rows_cannot_turn_day_and_month():
    with pytest.raises(InputError, match=r"item 2.*not in the data's order, %d/%m/%Y"):
        reader(DAY_FIRST).listed(["03/04/2021", "03/25/2021"], "plots.days")


def test_the_datas_format_and_parts_apply():
    by_format = reader(["01.02.2021", "02.02.2021"], date_format="%d.%m.%Y")
    same(
        by_format.listed(["03.02.2021", "4/2/2021", "2021-02-05"], "days"),
        np.arange(3) * 86400 + np.datetime64("2021-02-03", "s"),
    )
    same(
        reader([44256, 44257], date_format="excel").listed([44258, "2021-03-04"], "days"),
        ["2021-03-03", "2021-03-04"],
    )
    by_parts = reader({"year": [2021] * 2, "n": [40, 41]})
    same(by_parts.column(sheet({"year": [2021], "n": [3]}), ["year", "n"]), ["2021-01-03"])
    with pytest.raises(InputError, match="is a date, but the data's times were read as numbers"):
        reader([1, 2]).listed(["2021-03-01"], "days")


def test_a_bare_date_lasts_its_local_day():
    same(reader(HOURLY).span("2021-03-14", "end"), ["2021-03-14T08", "2021-03-15T07:59:59"])


def test_a_time_without_the_datas_offset_is_pointed_out(caplog):
    same(reader(HOURLY).listed(["2021-03-14 12:00"], "days"), ["2021-03-14T12"])
    assert "has no offset and is read as UTC" in caplog.text


@given(st.lists(st.integers(0, 71), min_size=1, max_size=4), st.integers(-11, 12), st.booleans())
def test_any_spelling_of_an_instant(hours, zone, typed):
    utc = pd.Timestamp("2021-03-13", tz="UTC") + pd.to_timedelta(hours, "h")
    local = utc.tz_convert(f"{zone:+03}:00")
    asked = local if typed else local.strftime("%d %b %Y %I:%M %p %z")
    same(reader(HOURLY).column(sheet({"time": asked}), "time"), utc.tz_localize(None))
