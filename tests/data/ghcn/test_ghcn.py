"""Every form of GHCN-Daily gives the same observations; real files give their known results."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import load, real_data, run_stages
from hypothesis import given
from hypothesis import strategies as st
from server import DAYS, ELEVATION, IDS, LAT, LON, TENTHS, by_year, station_list

from parsinv import InputError
from parsinv.data.ghcn import long
from parsinv.data.ghcn.stations import read_stations

LONG = by_year(2011) + by_year(2012)


def ingest(folder, files, stations=None, covariates=None, **data):
    study = {
        "name": "x",
        "data": {"source": "ghcn", "files": files, "stations": stations, **data},
        "model": {"covariates": covariates},
    }
    return load(run_stages(study, folder, ["ingest"]), "observations")


def generated(folder, *contents, **data):
    (folder / "stations.txt").write_text(station_list())
    files = [folder / f"file{n}" for n in range(len(contents))]
    for file, content in zip(files, contents, strict=True):
        file.write_bytes(content.encode() if isinstance(content, str) else content)
    return ingest(folder, files, **{"stations": folder / "stations.txt"} | data)


def dropped(observations):
    return {reason: count for reason, count in observations.dropped.to_series().items() if count}


def dly(tenths=TENTHS, flagged=()):
    lines = []
    for s, station in enumerate(IDS):
        for month in ("201112", "201201"):
            cells = {
                d.day: f"{tenths[t, s]:5d} {'I' if (t, s) in flagged else ' '}7"
                for t, d in enumerate(DAYS)
                if f"{d:%Y%m}" == month
            }
            lines.append(
                f"{station}{month}TMAX"
                + "".join(cells.get(day, "-9999   ") for day in range(1, 32))
            )
    return "\n".join(lines) + "\n"


def wide(value, order="STATION NAME LATITUDE LONGITUDE ELEVATION DATE TMAX", **more):
    place = {"LATITUDE": LAT, "LONGITUDE": LON, "ELEVATION": ELEVATION, "STATION": IDS}
    table = pd.DataFrame({name: np.tile(x, len(DAYS)) for name, x in place.items()})
    table = table.assign(
        NAME="SOMEWHERE, KS US",
        DATE=DAYS.repeat(len(IDS)),
        TMAX=[value(x) for x in TENTHS.ravel()],
        **more,
    )
    return table[[*order.split(), *more]].to_csv(index=False, quoting=1)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


ACCESS = "STATION DATE LATITUDE LONGITUDE ELEVATION NAME TMAX"
FORMS = {
    "by_year": [LONG],
    "with a header": ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + LONG],
    "saved by a spreadsheet": [LONG.replace(",", ";").replace("\n", "\r\n").encode("utf-16")],
    "under a title": ["sep=,\nMy stations,,,,,,,\n\n" + LONG],
    "dates as floats": [re.sub(r",(\d{8}),", r",\1.0,", LONG)],
    "dates with an exponent": [re.sub(r",(\d)(\d{7}),", r",\1.\2E+07,", LONG)],
    "dly": [dly()],
    "dly from Windows, trimmed": [
        "\ufeff" + "\r\n".join(line.rstrip() for line in dly().splitlines())
    ],
    "access": [wide("{:5d}".format, ACCESS, TMAX_ATTRIBUTES=",,7")],
    "Climate Data Online in °C": [wide(lambda x: f"{x / 10:.1f}")],
    "a mix, gzipped and zipped": [
        gzip.compress(by_year(2011).encode()),
        zipped(a=gzip.compress(dly().encode()), readme="hello"),
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree(tmp_path, form):
    data = generated(tmp_path, *FORMS[form])
    np.testing.assert_array_equal(data.value, TENTHS / 10)
    np.testing.assert_array_equal(data.time, DAYS)
    np.testing.assert_array_equal([data.lon, data.lat, data.elevation], [LON, LAT, ELEVATION])


@given(st.integers(0, 99), st.sets(st.tuples(st.integers(1, 13), st.integers(0, 11)), max_size=20))
def test_flagged_values_are_dropped_and_counted(tmp_path_factory, seed, flagged):
    tenths = np.random.default_rng(seed).integers(-900, 601, TENTHS.shape)
    cells = np.random.default_rng(seed).permutation(list(np.ndindex(tenths.shape))).tolist()
    rows = "".join(
        f"{IDS[s]},{DAYS[t]:%Y%m%d},TMAX,{tenths[t, s]},,{'0' * ((t, s) in flagged)},7,\n"
        for t, s in cells
    )
    expected = np.where(
        [[(t, s) in flagged for s in range(12)] for t in range(15)], np.nan, tenths / 10
    )
    for content in (dly(tenths, flagged), rows):
        data = generated(tmp_path_factory.mktemp("flags"), content)
        np.testing.assert_array_equal(data.value, expected)
        assert dropped(data).get("quality_flag", 0) == len(flagged)


def test_a_wide_file_places_its_stations_and_flags_its_values(tmp_path):
    flags = np.where(np.arange(TENTHS.size) == 13, "H,I,7", "H,,7,0700")
    data = generated(tmp_path, wide("{:5d}".format, ACCESS, TMAX_ATTRIBUTES=flags), stations=None)
    assert (dropped(data), np.isnan(data.value[1, 1])) == ({"quality_flag": 1}, True)
    np.testing.assert_array_equal(data.lon, LON)


def test_units_that_cannot_be_told_are_asked_for(tmp_path):
    cool = wide(lambda x: 50 + x // 10)
    with pytest.raises(InputError, match=r"Set data\.units to fahrenheit or tenths_celsius"):
        generated(tmp_path, cool)
    np.testing.assert_allclose(
        generated(tmp_path, cool, units="fahrenheit").value, (18 + TENTHS // 10) / 1.8, atol=0.051
    )


def with_strays(content, *strays):
    """The first rows' TMAX, the last column, replaced."""
    head, *rows = content.splitlines()
    for n, stray in enumerate(strays):
        rows[n] = f"{rows[n].rpartition(',')[0]},{stray}"
    return "\n".join([head, *rows]) + "\n"


ODD = TENTHS.copy()
ODD[0, :2] = 9999, -901
ODD_ROWS = [(IDS[s], DAYS[t], value) for (t, s), value in np.ndenumerate(ODD)]
ODD_LONG = "".join(f"{i},{day:%Y%m%d},TMAX,{value},,,7,\n" for i, day, value in ODD_ROWS)
CELSIUS, FAHRENHEIT = wide(lambda x: f"{x / 10:.1f}"), wide(lambda x: f"{32 + 0.18 * x:.2f}")
IMPOSSIBLE = {
    "by_year": (ODD_LONG, None),
    "saved by a spreadsheet": (ODD_LONG.replace(",", ";"), None),
    "dly": (dly(ODD), None),
    "access": (with_strays(wide("{:5d}".format, ACCESS), 9999, -901), None),
    "tenths": (with_strays(wide(str), 9999, 999.9), "tenths_celsius"),
    "°C": (with_strays(CELSIUS, 9999, 99.9), None),
    "°F": (with_strays(FAHRENHEIT, 9999, 200), "fahrenheit"),
    "API": (
        "station,date,datatype,value\n"
        + "".join(f"GHCND:{i},{day:%F},TMAX,{value}\n" for i, day, value in ODD_ROWS),
        "tenths_celsius",
    ),
}


@pytest.mark.parametrize("form", IMPOSSIBLE)
def test_impossible_values_are_dropped_counted_and_named(tmp_path, form):
    content, units = IMPOSSIBLE[form]
    data = generated(tmp_path, content, units=units)
    np.testing.assert_array_equal(data.value, np.where(ODD == TENTHS, TENTHS / 10, np.nan))
    assert dropped(data) == {"impossible_value": 2}
    assert re.search(f"2 impossible TMAX values .* at {IDS[0]} on 2011-12-25", data.warnings)


def test_a_stray_does_not_change_the_units_but_a_tail_does(tmp_path):
    warm = with_strays(wide(lambda x: 70 + x // 10), 200)
    data = generated(tmp_path, warm, units="fahrenheit")
    assert data.value[1, 0] == pytest.approx((38 + TENTHS[1, 0] // 10) / 1.8, abs=0.051)
    tail = with_strays(wide(lambda x: min(x, 140)), 145, 150)
    assert generated(tmp_path, tail, units="fahrenheit").value[0, 1] == 15


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(InputError, match="line 2, column ID"):
        generated(tmp_path, "A title\n" + LONG[11:])


def test_a_file_of_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(long, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(long, "_GROUP_ROWS", 7)
    monkeypatch.delattr(long, "read_long")
    np.testing.assert_array_equal(generated(tmp_path, LONG).value, TENTHS / 10)


def test_filters(tmp_path):
    assert generated(tmp_path, LONG, element="TMIN").value[0, 0] == (TENTHS[0, 0] - 90) / 10
    assert (
        generated(tmp_path, LONG.replace("TMIN", "TAVG"), element="TAVG").value.count()
        == TENTHS.size
    )
    boxed = generated(tmp_path, LONG, bbox=[260, 30, 300, 50], start="2012-01-01", end="2012-01-10")
    np.testing.assert_array_equal(boxed.value[:8], TENTHS[7:, LON >= -100] / 10)
    assert boxed.sizes["time"] == 10
    short = generated(tmp_path, LONG.split("\n", 1)[1], min_days_per_year=7)
    assert (short.site.values.tolist(), dropped(short)) == (IDS[1:], {"too_few_days": 14})
    assert generated(tmp_path, LONG, max_stations=5).sizes["site"] == 5
    (tmp_path / "list").write_text(
        station_list().replace(f"{ELEVATION[1]:6.1f}", "-999.9").split("\n", 1)[1]
    )
    assert dropped(generated(tmp_path, LONG, stations=tmp_path / "list")) == {
        "unknown_station": 15,
        "missing_elevation": 15,
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LONG.replace("20111226", "20111232", 1), {}, "line 25, column DATE"),
        (LONG[:-15], {}, "line 360"),
        (dly()[:-40], {}, "line 24.*cut short"),
        (gzip.compress(LONG.encode())[:-99], {}, "damaged or cut short"),
        ("<html>Not found</html>", {}, "no form of GHCN-Daily"),
        ("", {}, "is empty"),
        (LONG.replace("20111226", "99991226", 1), {}, "2,9.* time steps"),
        (LONG, {"bbox": [35, -105, 42, -95]}, "data.bbox .* left nothing"),
        (LONG, {"element": "TAVG"}, "no TAVG values"),
        (dly(TENTHS + 2732), {}, "every TMAX value is outside -90 to 60 °C"),
        (wide(lambda x: x + 2732), {}, "no air temperature"),
    ],
    ids=range(11),
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        generated(tmp_path, content, **options)


def real(folder, *names, **data):
    formats = real_data("ghcn-formats")
    return ingest(
        folder, [formats / name for name in names], formats / "ghcnd-stations.txt.zip", [], **data
    )


def test_the_real_station_list():
    stations = read_stations(str(real_data("ghcn-formats/ghcnd-stations.txt.zip")))
    assert (len(stations), sum(np.isnan(s.elevation) for s in stations.values())) == (
        129_657,
        4_619,
    )
    assert stations["USC00042319"].elevation == -59.1


@pytest.mark.parametrize(
    ("pattern", "days", "expected"),
    [("2012", 0, (1002, 340_244)), ("20*", 0, (1134, 4_125_915)), ("20*", 201, (742, 3_168_136))],
)
def test_real_dly_years(tmp_path, pattern, days, expected):
    folder = real_data("ushcn")
    data = ingest(
        tmp_path,
        [folder / f"{pattern}.dly.gz"],
        folder / "ghcnd-stations.txt",
        min_days_per_year=days,
    )
    assert (data.sizes["site"], data.value.count()) == expected


def test_real_by_year_and_by_station(tmp_path):
    data = real(tmp_path, "2017-05/*.csv.gz", country="US")
    assert data.value.count() + dropped(data).get("unknown_station", 0) == 23_678
    with pytest.raises(InputError, match=r"data\.country left nothing"):
        real(tmp_path, "1800.csv", country="US")
    data = real(tmp_path, "USW00004956.csv.gz", "US1MNHS0001.csv.gz")
    assert (data.site.values.tolist(), data.value.sel(time="2013-12-05").item()) == (
        ["USW00004956"],
        -3.8,
    )


def test_real_exports(tmp_path):
    export = real(tmp_path, "death_valley_2021_full.csv").value
    original = real(tmp_path, "USC00042319.dly.gz").value.sel(time=export.time)
    assert export.count() == 364
    assert abs(export - original).max() <= 0.05
    data = ingest(tmp_path, [real_data("ghcn-formats/us_temp_2022.csv.gz")], units="fahrenheit")
    assert (dropped(data)["missing_value"], data.value.count()) == (1096, 11_990 - 1096)
    assert real(tmp_path, "Seattle2014.csv").value.sel(time="2014-01-01") == 7.2
    with pytest.raises(InputError, match="not daily"):
        real(tmp_path, "gsom_USW00094728.csv.gz")
