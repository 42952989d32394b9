"""Tables as networks publish them: each form of the same data gives the same observations."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import grid

import parsinv
from parsinv import InputError
from parsinv.data.tables.degrees import degrees
from parsinv.data.tables.table import observations_from, read_tables
from parsinv.data.tables.tabular import from_table
from parsinv.study.sources import Table

STATIONS = pd.DataFrame(
    {
        "site": ["ABE", "BRA", "COL"],
        "lon": [-3.5, 0.25, 11.35],
        "lat": [-0.5, 2.75, 4.1],
        "height": [10.0, 250, 40],
    }
)
ANGLES = {"lon": ["3°30'W", "E 0 15", "11d21m00s"], "lat": ["-0°30'", "2:45:00N", "4°06′00″ N"]}
DAYS = pd.date_range("2020-02-27", periods=4)
VALUE = np.array([[1.5, 2, 3], [4, 5, 6.5], [7, 8, 9], [10, np.nan, 12]])
LONG = pd.DataFrame({"site": [*STATIONS.site] * 4, "time": DAYS.repeat(3), "value": VALUE.ravel()})
JOINED = LONG.merge(STATIONS)
WIDE = LONG.pivot_table("value", "time", "site").reset_index()


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(name, table):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / name).write_text(text, "utf-8")
        return name

    def read(*tables, stations=None, covariates=(), **keys):
        files = [save(f"{'abc'[i]}.csv", table) for i, table in enumerate(tables)]
        listing = None if stations is None else save("stations.csv", stations)
        return read_tables(Table(source="table", files=files, stations=listing, **keys), covariates)

    return read


def assert_right(data):
    np.testing.assert_array_equal(grid(data), VALUE)
    np.testing.assert_array_equal(data.times, DAYS)
    np.testing.assert_array_equal(data.sites.coordinates, STATIONS[["lon", "lat"]])
    assert data.sites.ids.tolist() == STATIONS.site.tolist()


def with_units(table, units):
    return table.to_csv(index=False).replace("\n", f"\n{units}\n", 1)


@pytest.mark.parametrize("seed", range(24))
def test_no_form_or_order_changes_the_observations(read, caplog, seed):
    rng = np.random.default_rng(seed)
    stations = STATIONS.assign(**ANGLES) if rng.integers(2) else STATIONS
    table, keys = [LONG.merge(stations), LONG, WIDE][seed % 3], {}
    if seed % 3:
        named = stations.rename(columns={"site": rng.choice(["site", "Code", "WMO"])})
        keys["stations"] = named.assign(name=["x", "y", "z"]).sample(frac=1, random_state=rng)
    if rng.integers(2):
        parts = {"Year": table.time.dt.year, "Month": table.time.dt.month, "Day": table.time.dt.day}
        table, keys["columns"] = table.drop(columns="time").assign(**parts), {"time": [*parts]}
    if rng.integers(2):
        table = pd.concat([table.assign(depth=5), table[::-1].assign(depth=20)])
        keys["where"] = {"depth": 5.0}
    table = table.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    data = read(*[table] * rng.integers(1, 3), covariates=["height"], **keys)
    assert_right(data)
    assert data.columns["height"].values.tolist() == [10, 250, 40]
    assert not caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_replicates_get_their_mean_in_any_order_and_from_overlapping_files(read, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 5, (3, 12)) / 10
    table = pd.concat(JOINED.assign(value=v, monitor=i) for i, v in enumerate(values))
    first, shuffled = grid(read(table)), table.sample(frac=1, random_state=rng)
    np.testing.assert_allclose(first.ravel(), values.mean(axis=0))
    for files in ([shuffled], [table, shuffled], [shuffled[:25], shuffled[10:]]):
        np.testing.assert_array_equal(grid(read(*files)), first)


@pytest.mark.parametrize("labels", [{}, {"monitor": [1, 2, 3]}])
def test_equal_replicates_both_count(read, caplog, labels):
    first = JOINED.loc[[0, 0, 0]].assign(value=[10, 10, 16], height=[1, 1, 7], **labels)
    data = read(pd.concat([first, JOINED[1:]]), covariates=["height"])
    assert (data.value[0], data.column("height")[0]) == (12, 3)
    assert "10, 10, 16 for site ABE at 2020-02-27" in caplog.text


@pytest.mark.parametrize(
    ("name", "levels", "line"),
    [
        ("parameter", ("no2", "o3"), "{parameter: o3}"),
        ("Depth (m)", (0.5, 2.5), '{"Depth (m)": "2.5"}'),
        ("Stoff", ("Blei", "Zink"), "{Stoff: Zink}"),
        ("sensor", ("air", "soil"), "{sensor: soil}"),
    ],
)
def test_different_things_are_refused(read, name, levels, line):
    other = JOINED.assign(value=JOINED.value + 60, **{name: levels[1]})
    table = pd.concat([JOINED.assign(**{name: levels[0]}), other]).assign(row=range(24))
    with pytest.raises(InputError) as caught:
        read(table)
    assert f"{name!r}, which holds '{levels[0]}', '{levels[1]}'" in str(caught.value)
    assert f"`where: {line}`" in str(caught.value)
    assert_right(read(table, where={name: levels[0]}))
    np.testing.assert_array_equal(grid(read(table, duplicates="pool")), VALUE + 30)


def test_different_things_in_other_forms(read, caplog):
    wide = pd.concat([WIDE.assign(gas="a"), WIDE.assign(gas="b", ABE=0)])
    with pytest.raises(InputError, match="column 'gas'"):
        read(wide, stations=STATIONS)
    hours = [JOINED.assign(hour=hour, value=hour) for hour in (6, 18)]
    with pytest.raises(InputError, match=r"column 'hour'.*data\.columns\.time"):
        read(*hours)
    read(JOINED.assign(Unit=["ppb", "ppb", "ppm"] * 4))
    assert "the column unit holds ppb, ppm" in caplog.text


def test_where(read, caplog):
    table = JOINED.assign(level=["5", "5.0", "05"] * 4, gas=["NO2", "no2", "o3"] * 4, ok=True)
    for where in ({"level": 5}, {"gas": "no2", "ok": True}, {"site": ["ABE", "BRA", "X"]}):
        np.testing.assert_array_equal(grid(read(table, where=where)), VALUE[:, :2])
    assert "has site 'X'" in caplog.text
    with pytest.raises(InputError, match=r"no row has gas 'so2'.*'NO2', 'no2', 'o3'"):
        read(table, where={"gas": "so2"})
    with pytest.raises(InputError, match=r"no column 'gaz'. Did you mean 'gas'.*data\.where"):
        read(table, where={"gaz": "no2"})
    by_station = read(JOINED, stations=STATIONS[:2].assign(land=["a", "b"]), where={"land": "b"})
    assert by_station.sites.ids.tolist() == ["BRA"]
    assert "the sites COL were left out" in caplog.text


@pytest.mark.parametrize(
    ("missing", "kept"), [("M", [1e20, 3]), (["M", "1e20"], [3]), ([], [-9999, 1e20, 3])]
)
def test_missing_codes_add_to_the_defaults(read, missing, kept):
    cells = ["M" if missing else "", -9999, 1e20, 3] + [""] * 8
    assert read(JOINED.assign(value=cells), missing=missing).value.tolist() == kept


def test_dropped_rows_are_given_by_file_line_and_column(read, caplog):
    table = JOINED.astype({"time": str})
    table.loc[1, "lat"], table.loc[2, "time"], table.loc[3, "value"] = np.nan, "", np.inf
    table.loc[4:, "height"] = np.nan
    read(JOINED[:6], table, covariates=["height"])
    assert caplog.messages == [
        "1 row was dropped for an infinite value: b.csv, line 5, column value.",
        "1 row was dropped for a missing time: b.csv, line 4, column time.",
        "1 row was dropped for a missing coordinate: b.csv, line 3, column lat.",
        "7 rows were dropped for a missing covariate: b.csv, line 6, column height; "
        "b.csv, line 7, column height; b.csv, line 8, column height; ….",
    ]


@pytest.mark.parametrize(
    ("table", "stations", "sites", "warning"),
    [
        (
            LONG,
            STATIONS[:2],
            2,
            "4 rows were dropped for a site that data.stations does not list: "
            "'COL' (a.csv, line 4,",
        ),
        (WIDE, STATIONS[:2], 2, "the columns COL were left out"),
        (LONG, STATIONS.assign(lat=[1, 2, None]), 2, "stations.csv, line 4, column lat."),
        (JOINED, STATIONS.assign(lat=[-0.5, 2.75, 5]), 3, "disagree on lat at COL: 4.1 in a.csv"),
        (LONG, STATIONS.assign(site=["abe", "BRA", "COL"]), 3, "ABE as abe"),
    ],
    ids=range(5),
)
def test_what_a_station_file_lacks_is_said(read, caplog, table, stations, sites, warning):
    np.testing.assert_array_equal(grid(read(table, stations=stations)), VALUE[:, :sites])
    assert warning in caplog.text


def test_headings_are_ids(read, caplog, tmp_path):
    wide, stations = WIDE.rename(columns={"COL": "Co\u0308l"}), STATIONS.replace("COL", "Cöl")
    np.testing.assert_array_equal(grid(read(wide, stations=stations)), VALUE)
    assert not caplog.text
    (tmp_path / "stations.csv").write_bytes(stations.to_csv(index=False).encode("cp1252"))
    wide.rename(columns={"BRA": ""}).to_csv("a.csv", index=False)
    read_tables(Table(source="table", files="a.csv", stations="stations.csv"), [])
    assert caplog.text.count("Windows-1252") == 1
    assert "without a heading were left out: number 3" in caplog.text
    wide.rename(columns={wide.columns[-1]: ""}).to_csv("a.csv", index=False)
    read_tables(Table(source="table", files="a.csv", stations="stations.csv"), [])
    assert "without a heading were left out: number 4" in caplog.text


def test_a_station_file_may_repeat_a_row_or_hold_only_covariates(read):
    assert_right(read(LONG, stations=pd.concat([STATIONS, STATIONS])))
    table, heights = JOINED.drop(columns="height"), STATIONS[["site", "height"]]
    assert read(table, stations=heights, covariates=["height"]).column("height")[1] == 250


def test_units(read):
    text = with_units(JOINED, ",UTC,ug m-3,degrees_east,degrees_north,m")
    assert_right(data := read(text + text))
    assert data.units == "ug m-3"
    assert read(text, units="µg/m³", transform="log").units == "log(µg/m³)"
    stations = with_units(STATIONS, ",deg,deg,m")
    assert read(with_units(WIDE, ",[kn],[kn],[kn]"), stations=stations).units == "kn"
    assert read(JOINED.assign(unit="ppb")).units == "ppb"
    assert_right(read(JOINED.assign(a="m", b="s").rename(columns=dict.fromkeys("ab", "Unit"))))
    with pytest.raises(InputError, match="the units ppb, ug m-3"):
        read(text, text.replace("ug m-3", "ppb"))


@pytest.mark.parametrize(
    ("text", "latitude", "expected"),
    [
        ("11°21'E", False, 11.35),
        ("10d15'W", False, -10.25),
        ("52d16'56.791\"N", True, 52 + 16 / 60 + 56.791 / 3600),
        ("33° 52,5' S", True, -33.875),
        ("S33 52 30", True, -33.875),
        ("33d52m30s", True, 33.875),
        ("33d52m30sS", True, -33.875),
        ("-0:30", False, -0.5),
        ("073-45-36W", False, -73.76),
        ("46.5°", True, 46.5),
        ("46.5 s", True, -46.5),
    ],
)
def test_degrees(text, latitude, expected):
    assert degrees(text, latitude) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("table", "stations", "message"),
    [
        (LONG, None, "file of their own, give it as data.stations"),
        (WIDE, None, "a column for each station.*data.stations"),
        (WIDE, STATIONS.assign(site=[*"xyz"]), "none is an id in stations.csv"),
        (LONG, STATIONS.assign(site=[*"xyz"]), r"lists none of the data's sites \(ABE, BRA, COL"),
        (WIDE.assign(BRA=[1, "x", 2, 3]), STATIONS, "line 3, column BRA: 'x' is not a number"),
        (WIDE.rename(columns={"BRA": "ABE"}), STATIONS, "ABE heads more than one column"),
        (LONG, pd.concat([STATIONS, STATIONS.assign(lat=1)]), "line 5, column lat.*from line 2"),
        (LONG, STATIONS.drop(columns="lat"), "stations.csv: no column 'lat'"),
        (
            LONG,
            STATIONS.rename(columns={"site": "a"}).assign(b=["COL", "ABE", "BRA"]),
            "station_id",
        ),
        (JOINED.assign(lon="46°58'N"), None, "line 2, column lon.*is a latitude.*swapped"),
        (JOINED.assign(lat="46°78'N"), None, "minutes and seconds up to 60"),
        (JOINED.assign(lat="4658N"), None, "Set degrees and minutes apart"),
        (JOINED.assign(lon="-8.5W"), None, "both a minus sign and W"),
        (JOINED.assign(value="<0.5"), None, "is a limit"),
    ],
    ids=range(14),
)
def test_refusals_name_the_true_cause(read, table, stations, message):
    with pytest.raises(InputError, match=message):
        read(table, stations=stations)


def cf_dataset(layout):
    """The same data under names that only their attributes explain."""
    rows = JOINED.dropna()
    place, along = "station", "obs"
    stations, times, values, extra = STATIONS, rows.time, rows.value, {}
    if layout == "orthogonal":
        along, times, values = ("station", "t"), DAYS, VALUE.T
    elif layout == "incomplete":
        along, values = ("station", "obs"), VALUE.T
        times = np.where(np.isnan(values), np.datetime64("NaT", "s"), DAYS.to_numpy())
    elif layout == "contiguous":
        rows = rows.sort_values("site")
        times, values = rows.time, rows.value
        extra = {"size": ("station", [4, 3, 4], {"sample_dimension": "obs"})}
    elif layout == "indexed":
        index = STATIONS.site.searchsorted(rows.site)
        extra = {"index": ("obs", index, {"instance_dimension": "station"})}
    else:
        place, stations = "obs", rows
    dataset = xr.Dataset(
        {
            "name": (place, stations.site.to_numpy("S5"), {"cf_role": "timeseries_id"}),
            "east": (place, stations.lon, {"standard_name": "longitude"}),
            "north": (place, stations.lat, {"units": "degrees_north"}),
            "t": ("t" if layout == "orthogonal" else along, times, {"standard_name": "time"}),
            "tas": (along, values, {"units": "K"}),
            **extra,
        }
    )
    dataset.tas.encoding = {"_FillValue": -77, "dtype": "int16", "scale_factor": 0.5}
    return dataset


def from_python(table, **keys):
    reader = partial(from_table, table, "the table")
    return observations_from([reader], Table(source="table", **keys), [])


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed", "point"])
def test_cf_layouts(tmp_path, caplog, layout):
    cf_dataset(layout).to_netcdf(path := tmp_path / "stations.nc")
    for data in (
        read_tables(Table(source="table", files=[path]), []),
        from_python(cf_dataset(layout)),
        from_python(xr.load_dataset(path, decode_cf=False)),
    ):
        assert_right(data)
        assert (data.label, data.units) == ("tas", "K")
    assert not caplog.text


def test_cf_single_series_and_further_dimensions(tmp_path):
    dataset = cf_dataset("orthogonal")
    for station in range(3):
        dataset.isel(station=station).to_netcdf(tmp_path / f"{station}.nc")
    assert_right(read_tables(Table(source="table", files=[tmp_path / "*.nc"]), []))
    with pytest.raises(InputError, match=r"data\.columns\.value to one of tas, other"):
        from_python(dataset.assign(other=dataset.tas))
    deep = dataset.assign(tas=dataset.tas + xr.DataArray([0, 9], {"z": np.float32([0.1, 2])}))
    with pytest.raises(InputError, match="column 'z'"):
        from_python(deep, columns={"value": "tas"})
    assert_right(from_python(deep, columns={"value": "tas"}, where={"z": 0.1}))


def test_a_fit_keeps_the_units_and_reads_targets_like_the_data(tmp_path):
    STATIONS.assign(**ANGLES).to_csv(tmp_path / "stations.csv", index=False)
    fixed = {"range_space": 900, "range_time": 2, "sigma": 3, "noise_sd": 1}
    fit = parsinv.fit(
        pd.concat([pd.DataFrame([dict.fromkeys(STATIONS.site, "kn")]), WIDE.astype({"time": str})]),
        data={"stations": tmp_path / "stations.csv"},
        mesh={"max_edge": 600},
        model={"fixed": fixed},
    )
    decimal, angles = (
        fit.predict(s.assign(time=DAYS[0])) for s in (STATIONS, STATIONS.assign(**ANGLES))
    )
    np.testing.assert_array_equal(angles["mean"], decimal["mean"])
    assert np.isfinite(decimal["mean"]).all()
    assert decimal["mean"].units == "kn"
