"""The report from the keyboard, on a phone and on paper, in Chromium and in Firefox."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from browser import DOWN, ENTER, LEFT, RIGHT, Report, chromium, firefox
from helpers import FIT, FIXED, Small, command, require, station_table
from laplace_reference import family_case

import parsinv
from parsinv.report.page.render import Chapter, Picture, render
from parsinv.results.checks.verdict import Verdict

pytestmark = pytest.mark.slow
WHOLE = [*FIT, "plot", "report"]
TOWNS = ["Zürich", "Bern", "Boulder CO", "Columbia MO", "Cody WY"]


@pytest.fixture(scope="module", params=[chromium, firefox])
def browser(request):
    with request.param() as opened:
        yield opened


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Named stations on dated days, by longitude and latitude."""
    table = station_table()
    table = table.assign(lon=table.pop("x") - 110, lat=table.pop("y") + 35)
    table["site"] = table.site.replace(dict(zip(sorted(set(table.site)), TOWNS, strict=False)))
    table["time"] = pd.Timestamp("2001-01-01") + pd.to_timedelta(2 * table.time, "D")
    model = {"covariates": [], "fixed": FIXED | {"range_space": 600.0, "range_time": 9.0}}
    small = Small.write(tmp_path_factory.mktemp("read"), table, data={"units": "°C"}, model=model)
    small.settings["mesh"] = {"max_edge": 300.0, "at_sites": False, "time_step": 2}
    del small.settings["model"]["priors"]
    small.run(WHOLE)
    return small


def check_reading(page, small, quantity="mean"):
    """What is read out is the fit's own value, at the place and time that the page names."""
    found = re.match(r"\w+ (\S+) °C\n(\S+)°N (\S+)°W", page.text("map-value"))
    assert found, page.text("map-value")
    value, lat, west = map(float, found.groups())
    target = pd.DataFrame({"lon": [-west], "lat": [lat], "time": [page.text("when")]})
    truth = parsinv.Fit(small.folder).predict(target)
    assert abs(value - truth[quantity].item()) < 0.1 * truth["sd"].item()
    return np.array([-west, lat]), found[1]


def check_in_window(page, selector):
    left, top, right, bottom = page.box(selector)
    width, height = page.run("return [innerWidth, innerHeight]")
    assert 0 <= left < right <= width
    assert 0 <= top < bottom <= height


def legend(page):
    return [page.find(f"#legend .{end}").get_property("textContent") for end in ("low", "high")]


def test_the_keyboard_alone_reads_the_map_and_a_record(browser, small):
    page = Report(browser, small.folder, 1280, 800)
    whole = page.ranges()
    page.tab_to("map-frame")
    page.type("++")
    zoomed, (start, _) = page.ranges(), check_reading(page, small)
    np.testing.assert_allclose(np.ptp(zoomed, axis=1), np.ptp(whole, axis=1) / 4)
    page.type(LEFT * 12 + DOWN * 12)
    assert (page.ranges() < zoomed).all()
    assert (check_reading(page, small)[0] < start - 0.3).all()

    page.type(ENTER)
    sites = small.table.groupby("site")[["lon", "lat"]].first()
    away = (sites - check_reading(page, small)[0]) * [np.cos(np.radians(40)), 1]
    site = np.hypot(away.lon, away.lat).idxmin()
    assert page.text("series-title").startswith(site)
    page.tab_to("series")
    page.type("\ue011" + RIGHT * 2)
    time, observed = re.match(r"(\S+): observed (\S+),", page.text("series-value")).groups()
    row = small.table[(small.table.site == site) & (small.table.time == time)]
    assert time == page.text("when") == "2001-01-05"
    assert observed == "none" if row.empty else abs(float(observed) - row.value.item()) < 0.06
    assert page.errors() == []


def test_a_tap_reads_the_value_and_keeps_the_view(browser, small):
    page = Report(browser, small.folder, 390, 844)
    whole = page.ranges()
    for selector in ("#zoom-in", "#zoom-in"):
        page.press(selector)
    zoomed = page.ranges()
    np.testing.assert_allclose(np.ptp(zoomed, axis=1), np.ptp(whole, axis=1) / 4)
    for selector in ("#map-frame", "#dots", "#map-frame", "#map-frame"):
        page.press(selector)
    check_reading(page, small)
    check_in_window(page, "#map-value")
    np.testing.assert_array_equal(page.ranges(), zoomed)

    middle, across = page.middle("#map-frame"), np.ptp(page.box("#map-frame")[::2]) - 2
    page.stroke(np.linspace(middle, middle + np.array([60, 0]), 4))
    moved = (zoomed - page.ranges())[:, 0] / np.ptp(zoomed[0]) * across
    np.testing.assert_allclose(moved, [60, 0], atol=2)
    page.stroke(*(middle + np.linspace([side * 30, 0], [side * 60, 0], 4) for side in (-1, 1)))
    assert np.ptp(page.ranges()[0]) == pytest.approx(np.ptp(zoomed[0]) / 2, rel=0.05)
    assert page.run("return document.documentElement.scrollWidth") <= 390
    assert page.errors() == []


def test_pointing_reads_beside_the_pointer(browser, small):
    page = Report(browser, small.folder, 1280, 800)
    page.find("#layers [value=sd]").click()
    page.stroke([page.middle("#map-frame")], down=False)
    check_in_window(page, "#map-value")
    place, read = check_reading(page, small, "sd")
    target = pd.DataFrame([[*place, page.text("when")]], columns=["lon", "lat", "time"])
    assert float(read) == pytest.approx(parsinv.Fit(small.folder).predict(target).sd.item(), 0.04)


def test_sites_are_found_by_any_word(browser, small):
    page = Report(browser, small.folder)
    for query, found in (("BOULDER", [2]), ("zurich", [0]), ("co", [2, 4, 3]), ("xyz", [])):
        page.find("#search").clear()
        page.find("#search").send_keys(query)
        page.settle()
        listed = page.run("return [...document.getElementById('site').options].map(o => o.text)")
        assert listed == [TOWNS[k] for k in found]
        assert page.text("series-title").startswith(TOWNS[found[0] if found else 2])


def test_a_typed_date_and_a_link_to_the_view(browser, small):
    page = Report(browser, small.folder)
    for typed, shown, said in (
        ("2001-1-7", "2001-01-07", ""),
        ("2001-02-30", "2001-01-07", "Write it like 2001-01-07."),
        ("2001-01-12 06:00", "2001-01-13", "That is the nearest time with a map."),
    ):
        page.run("document.activeElement.blur(); document.getElementById('date').focus()")
        page.type(typed + ENTER)
        assert (page.text("when"), page.text("date-fault")) == (shown, said)
    page.find("#layers [value=sd]").click()
    page.find("#search").send_keys("zurich")
    page.find("#map-frame").send_keys("+")
    page.find("#rescale").click()

    def view():
        page.settle()
        return [page.text(name) for name in ("when", "map-title", "series-title")], legend(page)

    before, ranges = view(), page.ranges()
    page.wait(lambda: "fit=1" in page.run("return location.hash"))
    page = Report(browser, small.folder, link=page.run("return location.hash"))
    assert view() == before
    np.testing.assert_allclose(page.ranges(), ranges, atol=1)
    page = Report(browser, small.folder, link="#layer=x&time=<b>&view=NaN_1_2&site=%00")
    assert page.text("map-title").startswith("value")


def test_the_colours_fit_the_view_and_mark_what_lies_beyond(browser, tmp_path):
    page = Report(browser, family_case(tmp_path, "poisson", []).run(WHOLE))
    page.find("#rescale").click()
    x, y, mean = page.layer("mean")
    assert legend(page)[1].startswith("≥ ")
    most = re.search(r"to ([\d.,]+\d)", page.text("map-span"))[1].replace(",", "")
    assert float(most) == pytest.approx(mean.max(), rel=0.01)
    page.find("#map-frame").send_keys("+++")
    page.settle()
    (west, east), (south, north) = page.ranges()
    seen = mean[(x >= west) & (x <= east) & (y >= south) & (y <= north)]
    assert seen.max() < 0.9 * mean.max()
    assert page.traces("map")[0]["zmax"] == pytest.approx(seen.max(), rel=0.02)


def printed(page, folder):
    """The text of each page."""
    require(shutil.which("pdftotext"), "pdftotext is not installed")
    page.print(folder / "report.pdf")
    return command("pdftotext", "-layout", "report.pdf", "-", cwd=folder).stdout.split("\f")[:-1]


def test_the_whole_map_is_printed(browser, small, tmp_path):
    page = Report(browser, small.folder, 1280, 800)
    explored = next(text for text in printed(page, tmp_path) if "This map runs" in text)
    for end in legend(page):
        assert end.split()[-1] in explored
    assert "Jan 17" in explored  # The label that stands furthest to the right.
    assert "Play" not in explored


@pytest.fixture
def tables(small, tmp_path):
    """A page of long tables, each followed by a picture."""
    picture = Picture((small.folder / "maps" / "mesh.png").read_bytes(), "A caption.")
    rows = [
        [str(1900 + k), "1,238,450", "-1,238,450", "1,100,000 to 1,400,000"] for k in range(120)
    ]
    header = ["Year", "Mean (kg)", "Median", "95% interval"]
    chapters = [
        Chapter(f"Chapter {k}", "", [[header, *rows[:k]]] * bool(k), [picture])
        for k in (9, 0, 120, 20, 1)
    ]
    page = render("a study", Verdict("A headline.", [], []), True, chapters)
    (tmp_path / "report.html").write_text(page, "utf-8")
    return tmp_path


def test_printed_tables_keep_their_headers_and_headings_their_chapters(browser, tables):
    pages = printed(Report(browser, tables, 1280, 800), tables)
    with_rows = [text for text in pages if "1,238,450" in text]
    assert sum("Chapter" not in text for text in with_rows) >= 2
    assert all("Mean (kg)" in text for text in with_rows)
    assert not [text for text in pages if re.search(r"Chapter \d+\s*$", text)]


def test_a_phone_shows_whole_numbers(browser, tables):
    page = Report(browser, tables, 390, 844)
    boxes = page.run("""
        return [...document.querySelector('table').querySelectorAll('td')].flatMap(cell =>
          [...cell.textContent.matchAll(/\\S+/g)].map(({0: word, index}) => {
            const range = new Range();
            range.setStart(cell.firstChild, index);
            range.setEnd(cell.firstChild, index + word.length);
            const lines = [...range.getClientRects()].filter(r => r.width);
            return [lines.length, range.getBoundingClientRect().right];
          }))""")
    lines, right = np.array(boxes).T
    assert (lines == 1).all()
    assert right.max() <= page.box(".tables div")[2]
