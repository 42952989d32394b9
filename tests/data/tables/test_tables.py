"""An ordinary file gives the same observations as a clean one, and an ambiguous one is refused."""

import contextlib
import csv
import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import grid
from hypothesis import given, settings
from hypothesis import strategies as st

from parsinv import InputError
from parsinv.data.tables.table import read_tables
from parsinv.study.sources import Table

IDS, DAYS = ["007", "07", "Zürich"], pd.date_range("2020-02-27", periods=5)
VALUE = np.array([[1234.5, -0.25, 3], [4, np.nan, 6.5], [7, 8, 9], [10, 11, 12], [13, 14, 15]])
CLEAN = pd.DataFrame(
    {
        "site": IDS * 5,
        "time": DAYS.repeat(3),
        "lon": [-3.5, 4.25, 8.5] * 5,
        "lat": [50.5, 51, 47.25] * 5,
        "value": VALUE.ravel(),
    }
)
TEXT = CLEAN.to_csv(index=False)


def read(folder, content, covariates=(), **options):
    path = folder / "table"
    if callable(content):
        content(path)
    else:
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_tables(Table(source="table", files=[path], **options), covariates)


def assert_clean(data):
    np.testing.assert_array_equal(grid(data), VALUE)
    np.testing.assert_array_equal(data.times, DAYS)
    np.testing.assert_array_equal(data.sites.coordinates, CLEAN[["lon", "lat"]][:3])
    assert data.sites.ids.tolist() == IDS


@settings(max_examples=120)
@given(
    form=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (",", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y%m%d",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%Y",
            "%B %d, %Y",
            "%Y-%m-%dT%H:%M:%SZ",
            "%a %d %b %Y",
            "%m/%d/%Y %I:%M %p",
        ]
    ),
    missing=st.sampled_from(["", "NA", "n/a", "NaN", "-9999", "-", "#N/A", "NULL"]),
    title=st.sampled_from(["", "Station export\n\n", "# site, time and value\n"]),
    header=st.sampled_from([str, str.upper, " {} ".format]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    blank=st.sampled_from(["", "\n", "  \n"]),
    seed=st.integers(0, 9),
)
def test_any_way_of_saving(
    tmp_path_factory, form, encoding, ending, dates, missing, title, header, quoting, blank, seed
):
    table = (
        CLEAN.sample(frac=1, random_state=seed)
        .sample(frac=1, axis=1, random_state=seed)
        .rename(columns=header)
    )
    text = table.to_csv(
        index=False,
        sep=form[0],
        decimal=form[1],
        date_format=dates,
        na_rep=missing,
        quoting=quoting,
    )
    text = title + text.replace("\n", "\n" + blank, 3) + blank
    assert_clean(
        read(tmp_path_factory.mktemp("saved"), text.replace("\n", ending).encode(encoding))
    )


@settings(max_examples=150)
@given(st.integers(0, len(TEXT) - 1), st.binary(max_size=3), st.integers(0, 3))
def test_damage_never_crashes(tmp_path_factory, place, junk, cut):
    raw = TEXT.encode()
    with contextlib.suppress(InputError):
        data = read(tmp_path_factory.mktemp("damaged"), raw[:place] + junk + raw[place + cut :])
        assert np.isfinite(data.value).sum() >= 12


def workbook(path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"notes": ["see the next sheet"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)


def station_netcdf(path, ragged=False):
    places = CLEAN.groupby("site")[["lon", "lat"]].first().to_xarray()
    if ragged:
        rows = CLEAN.sort_values("site")
        places.assign(
            count=("site", [5] * 3, {"sample_dimension": "obs"}),
            time=("obs", rows.time),
            value=("obs", rows.value),
        ).to_netcdf(path)
    else:
        places.assign(value=CLEAN.set_index(["site", "time"]).value.to_xarray()).to_netcdf(path)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode()),
        CLEAN.to_parquet,
        CLEAN.set_index("site").to_parquet,
        workbook,
        station_netcdf,
        lambda path: station_netcdf(path, ragged=True),
        TEXT.replace("1234.5", '"1,234.5"').replace("-0.25", "−0.25") + TEXT,
        CLEAN.assign(lon=CLEAN.lon % 360),
        TEXT.replace("ü", "u\u0308", 2),
        b"# \xff\n" + TEXT.encode(),
    ],
    ids=[
        "gzip",
        "parquet",
        "parquet index",
        "xlsx",
        "netcdf",
        "ragged netcdf",
        "typeset, twice",
        "0 to 360",
        "decomposed accents",
        "a stray byte",
    ],
)
def test_other_containers(tmp_path, content):
    assert_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    ("times", "unit", "model"),
    [
        (
            [
                "2020-03-29 00:00+01:00",
                "2020-03-29 01:00+01:00",
                "2020-03-29 03:00+02:00",
                "2020-03-29 05:00+02:00",
            ],
            "hours",
            range(5),
        ),
        (
            [
                "2020-03-28 00:00+01:00",
                "2020-03-29 00:00+01:00",
                "2020-03-30 00:00+02:00",
                "2020-04-01 00:00+02:00",
            ],
            "days",
            range(5),
        ),
        (["2019-11", "2019-12", "2020-01", "2020-03"], "months", range(5)),
        (["2019-11-30", "2019-12-31", "2020-01-31", "2020-03-31"], "months", range(5)),
        (["2020-02-21", "2020-02-28", "2020-03-06", "2020-03-20"], "days", range(0, 35, 7)),
        ([2001, 2002, 2003, 2005], "", range(2001, 2006)),
        ([0.1, 0.2, 0.3, 0.5], "", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ([0.1, 0.27, 0.9, 1.33], "", [0.1, 0.27, 0.9, 1.33]),
    ],
)
def test_kinds_of_time_keep_their_gaps(tmp_path, times, unit, model):
    data = read(tmp_path, CLEAN[:12].assign(time=np.repeat(times, 3)))
    assert data.clock.unit == unit
    np.testing.assert_allclose(data.clock.to_model(data.times), model)
    np.testing.assert_array_equal(grid(data)[[0, 1, 2, -1]], VALUE[:4])


def test_repeats_moves_and_missing_cells_are_counted(tmp_path, caplog):
    table = CLEAN.assign(height=5.0 + np.arange(15))
    table.loc[6, "lat"], table.loc[7, "height"], table.loc[8, "value"], table.loc[12, "lon"] = (
        np.nan,
        np.nan,
        np.inf,
        -3.0,
    )
    data = read(tmp_path, pd.concat([table, table[:1], table[2:3].assign(value=5)]), ["height"])
    assert +data.dropped == dict.fromkeys(
        [
            "missing_value",
            "infinite_value",
            "missing_coordinate",
            "missing_covariate",
            "repeated_equal",
            "repeated_different",
        ],
        1,
    )
    assert data.sites.ids.tolist() == ["007", "007#2", "07", "Zürich"]
    np.testing.assert_array_equal(
        grid(data)[[0, 2, 4]], [[1234.5, np.nan, -0.25, 4], [np.nan] * 4, [np.nan, 13, 14, 15]]
    )
    assert "change position" in caplog.text


AMBIGUOUS = CLEAN.assign(time=np.repeat([f"0{day}/02/2020" for day in range(1, 6)], 3))
GROUPED = "time;lon;lat;value\n1;1;1;1,234\n2;1;1;2,500\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            AMBIGUOUS,
            {},
            r"line 2, column time: .* may be 2020-02-01 or 2020-01-02. Set data.date_format",
        ),
        (GROUPED, {}, r"line 2, column value.*data.decimal"),
        (TEXT.replace("6.5", "6.5 mm"), {}, r"line 7, column value: '6.5 mm' is not a number"),
        (TEXT.replace("6.5", "6,5"), {}, "line 7: 6 cells where the header has 5"),
        (TEXT.replace("2020-03-01", "2020-02-30", 1), {}, "line 11, column time"),
        (TEXT.replace("value", "valeu"), {}, "no column 'value'. Did you mean 'valeu'"),
        (CLEAN.assign(lon=CLEAN.lat, lat=CLEAN.lon - 100), {}, "line 2, column lat.*swapped"),
        (
            CLEAN.assign(value=CLEAN.value.clip(0)),
            {"transform": "log"},
            r"line 3, column value.*has no log",
        ),
        (
            TEXT + "007,2020-02-27,-3.5,50.5,1\n",
            {"duplicates": "error"},
            "site 007 has the values 1 and 1234.5 at 2020-02-27",
        ),
        (CLEAN[:0], {}, "no rows"),
        ("", {}, "empty"),
        (b"PAR1 not really", {}, "damaged"),
    ],
    ids=range(12),
)
def test_refusals_name_the_place_and_the_fix(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content, **options)
    assert str(tmp_path / "table") in str(caught.value)


def test_a_key_settles_what_is_ambiguous(tmp_path):
    assert len(read(tmp_path, AMBIGUOUS, date_format="%d/%m/%Y").times) == 5
    assert read(tmp_path, GROUPED, decimal=",").value.ravel().tolist() == [1.234, 2.5]
    assert (
        read(
            tmp_path, TEXT.replace("Zürich", "Łódź").encode("cp1250"), encoding="cp1250"
        ).sites.ids[2]
        == "Łódź"
    )
    assert_clean(
        read(
            tmp_path, CLEAN.assign(time=np.repeat(np.arange(43888, 43893), 3)), date_format="excel"
        )
    )


def test_a_spreadsheets_day_numbers(tmp_path, caplog):
    table = CLEAN.assign(time=(CLEAN.time - pd.Timestamp("1899-12-30")).dt.days)
    assert_clean(read(tmp_path, table, date_format="excel"))
    assert read(tmp_path, table, date_format="number").times[0] == 43888
    assert not caplog.text
    read(tmp_path, table)
    assert "set data.date_format to excel" in caplog.text
