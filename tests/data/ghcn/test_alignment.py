"""Morning readings return to the day that they describe, and withheld values have no say in it."""

import gzip
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIT, load, merged, run_stages

from parsinv import Fit, InputError
from parsinv.artifacts import records
from parsinv.study import parse_study

DAYS = pd.date_range("2011-10-31", "2012-03-01")
PERIOD = {"start": "2011-11-01", "end": "2012-02-29"}
IDS = np.array([f"US{'C' if s < 28 else 'W'}000000{s:02}" for s in range(30)])
_RNG = np.random.default_rng(1)
LON, LAT = _RNG.uniform(-100, -96, 30), _RNG.uniform(38, 41, 30)
TRUE = (100 + _RNG.normal(0, 50, (len(DAYS), 1)) + _RNG.normal(0, 10, (len(DAYS), 30))).round()
LATE = np.arange(30) < 24


def as_dated(late=LATE):
    return np.where(late, np.vstack([np.full(30, np.nan), TRUE[:-1]]), TRUE)


def rows(tenths, hours="", ids=IDS):
    table = pd.DataFrame({"id": np.tile(ids, len(DAYS)), "day": DAYS.repeat(30)})
    table = table.assign(value=tenths.ravel(), hour=np.broadcast_to(hours, tenths.shape).ravel())
    return table.dropna().astype({"value": int})


def long(table, element="TMAX"):
    return "".join(
        f"{r.id},{r.day:%Y%m%d},{element},{r.value},,,7,{r.hour}\n" for r in table.itertuples()
    )


def study(folder, text, ids=IDS, lon=LON, lat=LAT, **changes):
    folder.mkdir(exist_ok=True)
    (folder / "data.csv").write_text(text)
    places = zip(ids, lat, lon, strict=True)
    (folder / "list.txt").write_text(
        "".join(f"{i} {y:8.4f} {x:9.4f}  100.0\n" for i, y, x in places)
    )
    files = {"files": [str(folder / "data.csv")], "stations": str(folder / "list.txt")}
    settings = {
        "name": "aligned",
        "data": {"source": "ghcn", "align_days": True, **files, **PERIOD},
        "mesh": {"nodes": 20, "at_sites": False},
        "model": {
            "covariates": [],
            "fixed": {"range_space": 900, "range_time": 2, "sigma": 5, "noise_sd": 1},
        },
        "inference": {"method": "exact"},
    }
    return merged(settings, changes)


def ingest(folder, text, ids=IDS, **data):
    settings = study(folder, text, ids, data={"source": "ghcn", **data})
    return load(run_stages(settings, folder, ["ingest"]), "observations")


def wide(table, column):
    cells = {"STATION": table.id, "DATE": table.day, "TMAX": table.value}
    return pd.DataFrame(cells | {column: ",,7," + table.hour}).to_csv(index=False)


FORMS = {
    "published": long,
    "spreadsheet": lambda table: long(table).replace(",0700", ",700").replace(",", ";"),
    "header": lambda table: "Title\nID,DATE,ELEMENT,DATA_VALUE,M,Q_FLAG,S,OBS_TIME\n" + long(table),
    "wide": lambda table: wide(table, "TMAX_ATTRIBUTES"),
    "tobs": lambda table: wide(table, "TOBS_ATTRIBUTES"),
}


@pytest.mark.parametrize("form", FORMS)
def test_hours_in_each_form(tmp_path, form):
    hours = np.where(LATE, "0700", np.where(np.arange(30) % 2, "2400", "1700"))
    found = ingest(tmp_path, FORMS[form](rows(as_dated(), hours)), units="tenths_celsius")
    np.testing.assert_array_equal(found.value, TRUE[1:-1] / 10)
    assert (found.align_basis == 1).all()
    np.testing.assert_array_equal(found.align_hour[0], hours.astype(int) // 100)
    np.testing.assert_array_equal(found.align_moved, np.outer([60, 61], LATE))
    dropped = found.dropped.to_series()
    assert (dropped.moved_out_of_period, dropped.outside_period) == (24, 12)


def test_a_change_of_hour_and_rows_without_one(tmp_path):
    late = np.zeros(TRUE.shape, bool)
    late[10:50, 0] = True
    tenths, hours = as_dated(late), np.where(late, "0700", "2400")
    tenths[10, 0], hours[20, 0], hours[30, 0] = 555, "", "9999"
    found = ingest(tmp_path, long(rows(tenths, hours)))
    expected = TRUE / 10
    expected[49, 0] = np.nan
    np.testing.assert_array_equal(found.value, expected[1:-1])
    assert found.dropped.sel(reason="moved_onto_another") == 1


@pytest.mark.parametrize("element", ["TMAX", "TAVG"])
def test_a_late_majority_is_inferred_from_two_anchors(tmp_path, element):
    found = ingest(tmp_path, long(rows(as_dated()), element), element=element)
    np.testing.assert_array_equal(found.value, TRUE[1:-1] / 10)
    assert (found.align_basis == 2).all()
    assert (found.align_day_before[:, LATE] > 0.9).all()
    assert (found.align_same_day[:, ~LATE] > 0.9).all()


def test_minima_stay(tmp_path):
    found = ingest(tmp_path, long(rows(as_dated(), "0700"), "TMIN"), element="TMIN")
    np.testing.assert_array_equal(found.value, as_dated()[1:-1] / 10)


def test_without_an_anchor_nothing_moves_and_one_hour_is_enough(tmp_path, caplog):
    ids = np.char.replace(IDS, "USW", "USC")
    with caplog.at_level(logging.WARNING, "parsinv"):
        found = ingest(tmp_path, long(rows(as_dated(), ids=ids)), ids)
    np.testing.assert_array_equal(found.value, as_dated()[1:-1] / 10)
    assert "60 of 60 station-years could not be tested" in caplog.text
    found = ingest(tmp_path, long(rows(as_dated(), ["0700", *[""] * 29], ids)), ids)
    np.testing.assert_array_equal(found.value, TRUE[1:-1] / 10)


def test_stations_without_clear_evidence_stay(tmp_path):
    tenths = as_dated()
    tenths[:, 0], tenths[15:, 1] = np.random.default_rng(0).integers(0, 200, len(DAYS)), np.nan
    tenths[:, 2] = 70
    found = ingest(tmp_path, long(rows(tenths)))
    np.testing.assert_array_equal(found.value[:, :3], tenths[1:-1, :3] / 10)
    assert found.align_basis[:, :3].values.tolist() == [[3, 4, 4], [3, 0, 4]]


def test_a_late_airport_does_not_hold_its_region_back(tmp_path):
    """A line of stations, 1,700 km long, which the weather crosses in two days. The airports at
    its ends are on time; the one in the middle and all volunteers are late.
    """
    rng, lon = np.random.default_rng(3), np.linspace(-110, -90, 30)
    hourly = np.convolve(rng.normal(0, 10, 24 * len(DAYS) + 71), np.ones(24), "valid")
    true = hourly[24 * np.arange(len(DAYS))[:, None] + np.linspace(48, 0, 30).astype(int)]
    true = (100 + true + rng.normal(0, 5, true.shape)).round()
    ids = np.array([f"US{'W' if s in (0, 15, 29) else 'C'}000000{s:02}" for s in range(30)])
    late = ~np.isin(np.arange(30), (0, 29))
    dated = np.where(late, np.vstack([np.full(30, np.nan), true[:-1]]), true)
    settings = study(tmp_path, long(rows(dated, ids=ids)), ids, lon=lon, lat=np.full(30, 39.0))
    found = load(run_stages(settings, tmp_path, ["ingest"]), "observations")
    np.testing.assert_array_equal(found.value.sel(site=ids), true[1:-1] / 10)


def test_the_neighbours_overrule_a_stated_hour(tmp_path, caplog):
    hours = np.where(LATE, "0700", "2400")
    hours[0], hours[24] = "2400", "0700"
    with caplog.at_level(logging.INFO, "parsinv"):
        found = ingest(tmp_path, long(rows(as_dated(), hours)))
    np.testing.assert_array_equal(found.value, TRUE[1:-1] / 10)
    assert np.flatnonzero(found.align_basis[1] == 2).tolist() == [0, 24]
    assert "2 moved by their neighbours" in caplog.text
    assert "2 on time in spite of a morning hour" in caplog.text


def test_an_airport_that_runs_ahead_is_named_and_moves_nobody(tmp_path, caplog):
    tenths = TRUE.copy()
    tenths[:, 29] = np.roll(TRUE[:, 29], -1)
    ids = np.array([f"US{'C' if s < 25 else 'W'}000000{s:02}" for s in range(30)])
    with caplog.at_level(logging.WARNING, "parsinv"):
        found = ingest(tmp_path, long(rows(tenths, ids=ids)), ids)
    np.testing.assert_array_equal(found.value, tenths[1:-1] / 10)
    assert "aligned neighbours: USW00000029 in 2011, USW00000029 in 2012." in caplog.text


def test_each_year_is_judged_alone(tmp_path):
    days = pd.date_range("2011-01-01", "2012-12-31")
    true = np.random.default_rng(2).integers(0, 300, len(days))
    changed = np.where(days.year == 2012, np.roll(true, 1), true)
    tables = [
        pd.DataFrame({"id": IDS[s], "day": days, "value": x, "hour": ""})
        for s, x in ((0, changed), (28, true), (29, true))
    ]
    found = ingest(tmp_path, long(pd.concat(tables)), start="2011-01-01", end="2012-12-31")
    assert found.align_moved.values.tolist() == [[0, 0, 0], [365, 0, 0]]
    np.testing.assert_array_equal(found.value[:, 0], np.append(true[:-1] / 10, np.nan))


def test_an_extracted_year_keeps_its_hours(tmp_path):
    table = rows(as_dated(), np.where(LATE, "0700", ""))
    (tmp_path / "2012.csv.gz").write_bytes(gzip.compress(long(table).encode()))
    ghcn = parse_study(study(tmp_path, ""), "study").data
    records.extract(tmp_path, {}, ghcn, 2012, str(tmp_path / "2012.csv.gz"))
    year = records.read(tmp_path, 2012)
    np.testing.assert_array_equal(year.hour, np.where(LATE[year.station], 700, np.nan))


@pytest.mark.slow
@pytest.mark.parametrize("withhold", ["stations", "blocks", "values"])
def test_withheld_values_change_nothing_in_the_fit(tmp_path, withhold):
    def fitted(name, tenths):
        validation = {"withhold": withhold, "fraction": 0.2, "seed": 1}
        settings = study(tmp_path / name, long(rows(tenths)), validation=validation)
        folder = run_stages(settings, tmp_path / name, FIT)
        return (load(folder, n) for n in ("observations", "projection", "posterior"))

    data, projected, posterior = fitted("first", as_dated())
    withheld, moved = projected.withheld.values == 1, data.align_moved.values.any(axis=0)
    assert moved.sum() >= 20
    assert 0.15 < withheld.mean() < 0.25
    if withhold == "blocks":
        assert (withheld.any(axis=1) == withheld.all(axis=1)).all()
    time, site = np.nonzero(withheld)
    tenths = as_dated()
    tenths[time + 1 + moved[site], site] = np.random.default_rng(0).integers(-500, 500, len(time))
    other, other_projected, other_posterior = fitted("second", tenths)
    xr.testing.assert_equal(other_posterior, posterior)
    fit_sites = ~withheld.all(axis=0)
    xr.testing.assert_equal(other.align_same_day[:, fit_sites], data.align_same_day[:, fit_sites])
    changed = other.value.values != data.value.values
    assert changed[other_projected.withheld == 1].mean() > 0.9


def test_a_fold_is_aligned_without_its_stations(tmp_path):
    """With one anchor, the fold that withholds it has none, and so must leave the days alone."""
    ids = np.array([*np.char.replace(IDS[:-1], "USW", "USC"), IDS[-1]])
    settings = study(tmp_path, long(rows(as_dated(), ids=ids)), ids, validation={"folds": 2})
    found = load(run_stages(settings, tmp_path, [*FIT, "folds"]), "folds")
    np.testing.assert_array_equal(load(tmp_path, "observations").value, TRUE[1:-1] / 10)
    fold = found.target_fold.values.reshape(-1, 30)
    expected = np.where(fold == fold[0, -1], as_dated()[1:-1], TRUE[1:-1]) / 10
    np.testing.assert_array_equal(found.observed, expected.ravel())


@pytest.mark.parametrize("align", [False, True])
def test_a_losing_model_is_told_what_it_has_not_tried(tmp_path, align):
    settings = study(tmp_path, long(rows(as_dated())), data={"align_days": align}, validation={})
    settings["model"]["fixed"]["sigma"] = 0.001
    warnings = Fit(run_stages(settings, tmp_path, [*FIT, "validate"])).warnings
    loss = next(warning for warning in warnings if "loses" in warning)
    assert "model.terms: climate" in loss
    assert ("data.align_days: true" in loss) != align


def test_validation_after_an_alignment_without_it_is_refused(tmp_path):
    settings = study(tmp_path, long(rows(as_dated())))
    run_stages(settings, tmp_path, ["ingest", "mesh"])
    with pytest.raises(InputError, match="Run ingest again"):
        run_stages(settings | {"validation": {}}, tmp_path, ["project"])
