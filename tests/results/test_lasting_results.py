"""The climate, the trend, the anomalies and the site effects, against the dense posterior."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIXED, PRIORS, Small, load, station_table
from lasting_reference import DenseLasting, parameter_names
from reference import Dense

import parsinv
from parsinv.data.geography import terrain
from parsinv.report.mapper import Mapper
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.lasting import Parts, periods
from parsinv.results.predictions.site_effects import write_csv
from parsinv.study import parse_study
from parsinv.workflow.table import STAGES

TERMS = ["site:time", "site", "surface", "surface:time"]
DAYS = 200 * np.arange(12)
DATES = np.datetime64("2003-01-10") + DAYS


def with_cycle(table):
    days = (DATES[table.step] - np.datetime64("2000-01-01")).astype(float)
    angle = 2 * np.pi * days / 365.25
    return table.assign(day=DAYS[table.step], sin=np.sin(angle), cos=np.cos(angle))


class Dated(DenseLasting):
    """Its tables count `time` in decades. The effects are those of `covariates`."""

    @staticmethod
    def covariates(t):
        return np.column_stack([t.day**0, t.day, t.height, t.height * t.sin, t.height * t.cos])

    def rows(self, table):
        rows, base = super().rows(table.assign(wind=0.0)), self.base
        own = rows[:, base.size + 3 :]
        field = base.rows(table[["x", "y"]].to_numpy(), table.day, self.covariates(table))
        return np.hstack([field, own])


def in_decades(table):
    table = with_cycle(table)
    return table.assign(time=table.day / 3652.5)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    table = station_table(steps=len(DAYS)).rename(columns={"time": "step"})
    table["site"] = table.site.replace({"s003": "=1+1", "s004": "<b>"})
    table["value"] += 3 * (table.site == "=1+1") + 0.02 * table.x * table.step
    own = {n: 0.6 if n.endswith("sd") else 9.0 for n in parameter_names(TERMS)}
    small = Small.write(
        tmp_path_factory.mktemp("dated"),
        table.assign(time=DATES[table.step]),
        mesh={"time_step": 200},
        model={
            "terms": TERMS,
            "covariates": ["time", "height", "height:annual"],
            "fixed": FIXED | own | {"range_time": 900.0},
            "priors": PRIORS,
        },
        inference={"method": "exact"},
        plots={"days": [str(DATES[3])], "dpi": 30},
    )
    small.run()
    small.run(["plot", "lasting", "report"])
    table = in_decades(table)
    data = table[["x", "y"]].to_numpy(), table.day, Dated.covariates(table), table.value.to_numpy()
    dense = Dated(Dense.on_mesh_of(small.folder, "121", 1.0 * DAYS, *data, 0.05), table, TERMS)
    return small, dense, *dense.posterior(load(small.folder, "hyperparameters").theta.values)


def test_the_stored_maps(case):
    small, dense, mean, covariance = case
    stored, size = load(small.folder, "lasting"), dense.base.size
    cells = stored.anomaly_mean[0].to_series().dropna().sample(5, random_state=0).index
    month = pd.DatetimeIndex(DATES).month
    for y, x in cells:
        place = {"x": x, "y": y, "site": "", "height": small.table.height.mean()}
        every = in_decades(pd.DataFrame({"step": range(len(DAYS)), **place}))
        rows, field = dense.rows(every), np.arange(len(mean)) < size
        later = dense.rows(every.assign(time=every.time + 1, day=every.day + 3652.5))
        cell = stored.sel(x=x, y=y)
        wanted = [
            ("anomaly", cell.isel(time=0), rows[3] * field),
            ("climate", cell.sel(period="whole period"), rows.mean(0) * ~field),
            ("trend", cell, (later - rows)[0] * ~field),
        ]
        for name in cell.period.values[1:]:
            first = pd.Timestamp(f"1 {name.split()[0]} 2000").month
            season = rows[(month - first) % 12 < 3].mean(0)
            wanted.append(("climate", cell.sel(period=name), season * ~field))
        assert len(wanted) > 3
        for name, found, row in wanted:
            assert found[f"{name}_mean"] == pytest.approx(row @ mean, abs=1e-6), name
            assert found[f"{name}_sd"] == pytest.approx(np.sqrt(row @ covariance @ row), rel=1e-6)


def test_products_of_covariates_are_predicted(case):
    small, dense, mean, covariance = case
    targets = small.table.sample(9, random_state=1).assign(height=np.linspace(-2, 2, 9))
    found, rows = parsinv.Fit(small.folder).predict(targets), dense.rows(in_decades(targets))
    np.testing.assert_allclose(found["mean"], rows @ mean, atol=1e-6)
    np.testing.assert_allclose(found.sd**2, np.diag(rows @ covariance @ rows.T), rtol=1e-6)


def test_site_effects_come_oddest_first(case):
    small, dense, mean, covariance = case
    found, sites = parsinv.Fit(small.folder).site_effects, len(dense.ids)
    first, sd = dense.base.design.shape[1], np.sqrt(np.diag(covariance))
    for prefix, start in (("site:time_", first), ("", first + sites)):
        for name, values in (("mean", mean), ("sd", sd)):
            expected = values[start : start + sites]
            np.testing.assert_allclose(found[prefix + name][dense.ids], expected, atol=1e-6)
    assert found.index[0] == "=1+1"
    assert abs(found["mean"] / found.sd).is_monotonic_decreasing
    assert found["count"].to_dict() == small.table.site.value_counts().to_dict()
    written = pd.read_csv(small.folder / "site_effects.csv")
    assert written.site.tolist() == ["'=1+1", *found.index[1:]]
    np.testing.assert_allclose(written["mean"], found["mean"], 1e-5)


def test_text_in_the_file_stays_text(tmp_path):
    texts = ["+1", "-2", "@a", " =b", "\tc", "a=b"]
    table = pd.DataFrame({"name": texts, "mean": -1.0}, pd.Index(texts, name="site"))
    write_csv(table, tmp_path / "sites.csv")
    found = pd.read_csv(tmp_path / "sites.csv")
    assert found.site.tolist() == found.name.tolist() == [*(f"'{t}" for t in texts[:-1]), "a=b"]
    assert (found["mean"] == -1).all()


def test_the_report_and_the_declared_files(case):
    small = case[0]
    page = (small.folder / "report.html").read_text("utf-8")
    assert "per decade" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "shrunk" not in page
    made = STAGES["lasting"].makes(parse_study(small.settings, "study"))
    assert "maps/trend.png" in made
    assert all((small.folder / name).exists() for name in made)


def test_a_trend_without_its_mean_is_called_shrunk(tmp_path):
    own = {"surface_time_sd": 0.1, "surface_time_range": 9.0}
    small = Small.write(tmp_path, model={"terms": ["surface:time"], "fixed": FIXED | own})
    fit = parsinv.Fit(small.run(inference={"method": "exact"}))
    assert any("Add time to model.covariates" in warning for warning in fit.warnings)
    assert "site_effects.csv" not in STAGES["lasting"].makes(parse_study(small.settings, "study"))
    with pytest.raises(parsinv.InputError, match=r"Add site to model\.terms"):
        _ = fit.site_effects


def test_ghcn_is_mapped_at_the_ground(tmp_path):
    rng = np.random.default_rng(0)
    lon, lat, height = rng.uniform([-108, 37, 1200], [-103, 41, 3000], (12, 3)).T
    ids = [f"USC{number:08}" for number in range(12)]
    (tmp_path / "stations.txt").write_text(
        "".join(
            f"{id} {y:8.4f} {x:9.4f} {z:6.1f} CO PLACE\n"
            for id, x, y, z in zip(ids, lon, lat, height, strict=True)
        )
    )
    (tmp_path / "2012.csv").write_text(
        "".join(
            f"{id},2012070{day},TMAX,{350 - 0.065 * z + rng.normal():.0f},,,7,\n"
            for day in range(1, 7)
            for id, z in zip(ids, height, strict=True)
        )
    )
    files = {"files": [str(tmp_path / "2012.csv")], "stations": str(tmp_path / "stations.txt")}
    fixed = FIXED | {"range_space": 300.0, "site_sd": 0.1}
    settings = {
        "name": "hills",
        "data": {"source": "ghcn", **files},
        "mesh": {"nodes": 40},
        "model": {"terms": ["site"], "covariates": ["elevation"], "fixed": fixed},
        "inference": {"method": "exact"},
    }
    fit = Fitted(Small(tmp_path, None, settings).run())
    places = np.array([[-106.3, 39.1], [-103.5, 39.0]])
    expected = 35 - 0.0065 * terrain.elevation(places)
    assert np.ptp(expected) > 8
    assert list(periods(fit)) == ["whole period"]
    np.testing.assert_allclose(Parts(fit, places).climate()["mean"][0], expected, atol=0.5)
    mapper = Mapper(fit, fit.study.plots)
    drawn = mapper.fitted(fit.data.times[:1]).axes[0].images[0].get_array().ravel()
    assert abs(drawn - (35 - 0.0065 * terrain.elevation(mapper.pixels))).max() < 1


def test_an_effect_that_a_surface_mimics_is_not_to_be_dropped(tmp_path):
    own = {"surface_time_sd": 2.0, "surface_time_range": 100.0}
    model = {"terms": ["surface:time"], "covariates": ["time"], "fixed": FIXED | own}
    fit = parsinv.Fit(Small.write(tmp_path, model=model).run(inference={"method": "exact"}))
    (warning,) = (text for text in fit.notes if "Confounded with a lasting surface" in text)
    assert "time" in warning
    assert "Drop" not in warning
