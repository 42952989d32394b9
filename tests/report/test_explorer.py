"""The report's explorer, in a real browser and against `Fit.predict`."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from browser import END, RIGHT, Report, chromium
from helpers import FIT, FIXED, Small, station_table
from laplace_reference import OWN, family_case

import parsinv
from parsinv.report.explorer import chapter as explorer
from parsinv.report.explorer import series as explorer_series
from parsinv.report.explorer.packing import pack
from parsinv.report.figures.canvas import Canvas
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.lasting import Parts

slow = pytest.mark.slow
WHOLE = [*FIT, "plot", "report"]
LASTING = [*FIT, "plot", "lasting", "report"]
SITES = "#map .scatterlayer .trace:nth-last-child(2) .point"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def in_data_coordinates(folder, x, y):
    fit = Fitted(folder)
    projection = Canvas(fit.domain.frame, fit.data.sites.coordinates, 1).projection
    if projection is None:
        return {"x": x, "y": y}
    lon, lat, _ = projection.as_geodetic().transform_points(projection, x, y).T
    return {"lon": lon, "lat": lat}


def check_map(page, small, spread="sd"):
    """The mean and the sd at the time that the page names."""
    x, y, mean = (values[::37] for values in page.layer("mean"))
    sd, time = page.layer("sd")[2][::37], page.text("when")
    time = float(time.removeprefix("t = ")) if time.startswith("t") else pd.Timestamp(time)
    held = Fitted(small.folder).projected.effects.reference()
    targets = pd.DataFrame(in_data_coordinates(small.folder, x, y)).assign(time=time, n=1, **held)
    truth = parsinv.Fit(small.folder).predict(targets)
    assert len(mean) > 100
    np.testing.assert_allclose(sd, truth[spread], rtol=0.03)
    np.testing.assert_array_less(abs(mean - truth["mean"]), 0.07 * truth["sd"])
    return truth


def check_series(page, small, band="observation_quantile"):
    """Of the chosen site, at the times when it has a value."""
    site = page.run("return document.getElementById('site').selectedOptions[0].text")
    rows = small.table[small.table.site == site].sort_values("time", kind="stable")
    traces = page.traces("series")
    mean, observed, withheld = (np.array(trace["y"], float) for trace in traces[-3:])
    observed = np.fmax(observed, withheld)
    if bars := traces[0].get("error_y"):
        ends = [mean - np.array(bars["arrayminus"], float), mean + np.array(bars["array"], float)]
    else:
        ends = [np.array(trace["y"], float) for trace in traces[:2]]
    seen = np.isfinite(observed)
    truth = parsinv.Fit(small.folder).predict(rows.assign(n=1), quantiles=[0.025, 0.975])
    times = np.array(traces[-1]["x"])[seen]
    shown = pd.Series(times).astype(rows.time.dtype)
    pd.testing.assert_series_equal(shown, rows.time, check_index=False, check_names=False)
    close = {"atol": float(np.ptp(truth[band].values, axis=0).mean()) / 30}
    np.testing.assert_allclose(observed[seen], rows.value / rows.get("n", 1), **close)
    np.testing.assert_allclose(mean[seen], truth["mean"], **close)
    np.testing.assert_allclose(np.array(ends)[:, seen], truth[band], **close)
    assert page.errors() == []


@slow
@pytest.mark.parametrize("width", [1100, 360])
def test_exploring_a_fit_whose_names_are_markup(browser, tmp_path, width):
    table = station_table()
    table["site"] = "</script><!--<img src=x onerror=alert(1)><b>&amp;" + table.site
    small = Small.write(tmp_path, table, data={"units": "<i>u</i>"}, mesh={"time_step": 2})
    page = Report(browser, small.run(WHOLE), width)
    page.slide(END)
    assert page.text("when") == "t = 9"  # Between two of the field's steps.
    check_map(page, small)
    assert page.text("map-title").endswith("(<i>u</i>)")

    other = (int(page.find("#site").get_property("value")) + 5) % 14
    page.press(f"{SITES}:nth-child({other + 1})")
    page.wait(lambda: page.text("map-value").endswith(sorted(set(table.site))[other]))
    assert page.find("#site").get_property("value") == str(other)
    check_series(page, small)
    page.press("#series .scatterlayer .trace:nth-last-child(2) .point")
    page.wait(lambda: page.text("when") == "t = 0")
    assert page.text("series-value").startswith("t = 0: observed ")
    page.find("#play").click()
    page.wait(lambda: page.text("when") not in ("t = 0", "t = 1"))
    page.find("#play").click()

    assert page.run("return document.querySelectorAll('b, i, img[onerror]').length") == 0
    assert page.run("return document.documentElement.scrollWidth") <= width
    assert page.errors() == []
    # Even a data URL, which needs no network, is refused.
    assert page.run("return fetch('data:,x').then(() => 'fetched', () => 'refused')") == "refused"


@slow
def test_lasting_terms_on_dated_longitudes_and_latitudes(browser, tmp_path):
    table = station_table(steps=24)
    table = table.assign(lon=table.pop("x") + 5, lat=table.pop("y") + 42)
    table["time"] = pd.Timestamp("2001-01-01") + pd.to_timedelta(20 * table.time, "D")
    own = {"site_sd": 0.5, "surface_annual_sd": 0.5, "surface_range": 600.0}
    model = {"terms": ["site", "surface:annual"], "covariates": ["height", "annual"]}
    model["fixed"] = FIXED | own | {"range_space": 600.0, "range_time": 90.0}
    small = Small.write(tmp_path, table, model=model, inference={"method": "exact"})
    small.settings["mesh"] = {"max_edge": 300.0, "at_sites": False, "time_step": 20}
    del small.settings["model"]["priors"]
    page = Report(browser, small.run(LASTING))
    page.slide(RIGHT)
    check_map(page, small)
    check_series(page, small)

    x, y, anomaly = (values[::37] for values in page.layer("anomaly"))
    places = pd.DataFrame(in_data_coordinates(small.folder, x, y)).to_numpy()
    times = np.array([page.text("when")], "datetime64[s]")
    truth = Parts(Fitted(small.folder), places).anomaly(times)["mean"][0]
    np.testing.assert_allclose(anomaly, truth, atol=0.02)


@slow
def test_noise_that_varies(browser, tmp_path):
    table = station_table(steps=24)
    table["value"] *= np.where(table.time > 12, 3, 1) * np.where(table.x > 5, 2, 1)
    model = {"noise": ["site", "surface", "surface:time"], "terms": ["site"]}
    small = Small.write(tmp_path, table, model=model, inference={"hyperparameters": "integrate"})
    page = Report(browser, small.run([*FIT, "calibrate", "suspects", "plot", "lasting", "report"]))
    check_map(page, small)
    page.slide(END)
    check_map(page, small)
    check_series(page, small)


@slow
def test_a_sphere_with_a_forecast(browser, tmp_path):
    small = Small.write(tmp_path, station_table(sphere=True), mesh={"forecast": 2})
    page = Report(browser, small.run(WHOLE))
    page.slide(END)
    assert page.text("when") == "t = 11"
    check_map(page, small)
    check_series(page, small)


@slow
@pytest.mark.parametrize("name", OWN)
def test_every_family(browser, tmp_path, name):
    terms = ["site"] * (name in ("poisson", "binomial"))
    small = family_case(tmp_path, name, terms)
    if name == "censored":
        small.table["n"] = 1
    page = Report(browser, small.run(LASTING if terms else WHOLE))
    truth = check_map(page, small, "sd" if name == "student" else "link_sd")
    whole = name in ("student", "censored")
    check_series(page, small, "observation_quantile" if whole else "expected_quantile")
    assert ("an observation" in page.text("series")) == whole
    if name == "censored":
        np.testing.assert_allclose(page.layer("chance")[2][::37], truth["chance"], atol=0.01)


@slow
def test_a_survey_whose_sites_never_repeat(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer_series, "_SMALL_GRID", 0)
    monkeypatch.setattr(explorer_series, "MOST_SITES", 50)
    table, rng = station_table(), np.random.default_rng(1)
    table[["x", "y", "time"]] += rng.uniform(0, 0.9, (len(table), 3)).round(3)
    table["site"] = [f"haul{row:03}" for row in table.index]
    small = Small.write(tmp_path, table, mesh={"time_step": 1})
    page = Report(browser, small.run(WHOLE))
    assert f"A random 50 of the {len(table)} sites" in page.text("chapter-1")
    check_map(page, small)
    page.find("#site").send_keys(END)
    page.settle()
    check_series(page, small)


@slow
def test_thinning_is_stated_and_keeps_the_values(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "_SERIES_TIMES", 4)
    small = Small.write(tmp_path, validation={"withhold": "values", "fraction": 0.4})
    page = Report(browser, small.run([*FIT, "validate", "plot", "report"]))
    for part in ("maps", "series"):
        assert f"the {part} show one time in 3: 4 of 10" in page.text("chapter-1")
    page.slide(RIGHT)
    check_map(page, small)
    small.table = small.table[small.table.time % 3 == 0]
    check_series(page, small)
    data = page.run(
        "return unpackAll(JSON.parse(document.getElementById('explorer-data').textContent))"
        ".then(data => Array.from(data.series.withheld))"
    )
    assert 0 < sum(data) < len(small.table)


@slow
def test_packed_numbers_come_back(browser, tmp_path):
    page = Report(browser, Small.write(tmp_path).run(WHOLE))
    assert re.search(r"plotly\.js v.*?MIT license", browser.page_source, re.DOTALL)
    for values in ([], [np.nan, -3.2, np.nan, 70000.1, 0], [5e12, -5e12, 5e12]):
        packed = pack(np.array(values), 0.1)
        found = page.run("return unpack(arguments[0]).then(x => Array.from(x))", packed)
        np.testing.assert_allclose(np.array(found, float), values, atol=1e-9)


@pytest.mark.parametrize("cycle", [7, 12, 24])
def test_numbers_that_do_not_compress_are_thinned_to_the_budget(cycle):
    noise = np.random.default_rng(0).normal(size=(4383, 40))
    content, stride = explorer.thinned(
        lambda times: pack(noise[times], 1e-4), np.arange(4383), 1, cycle, 90_000
    )
    assert 45_000 < len(json.dumps(content)) <= 90_000
    assert len(set(np.arange(0, 4383, stride) % cycle)) == cycle
