"""What the static maps show beside their values."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIXED, Small, station_table
from surveys import fit_survey, survey

import parsinv
from parsinv.report.mapper import Mapper
from parsinv.results.fitted import Fitted
from parsinv.study.schema import PlotSettings


def panels(figure):
    return [axes for axes in figure.axes if axes.images]


@pytest.fixture(scope="module", params=[-8, 176])
def small(request, tmp_path_factory):
    """A dozen stations around an empty middle, with a summer and a winter."""
    table = station_table(sites=12, steps=4)
    turn = 2 * np.pi * pd.factorize(table.site)[0] / 12
    table = table.drop(columns=["x", "y"]).assign(
        lon=request.param + 5 * np.cos(turn), lat=50 + 3 * np.sin(turn)
    )
    table["value"] += 30 * (table.time > 1)
    table = table.drop(table.index[table.time == 3][:4])
    model = {"covariates": [], "fixed": FIXED | {"range_space": 600.0, "sigma": 20.0}}
    small = Small.write(tmp_path_factory.mktemp("maps"), table, model=model)
    small.settings["mesh"] = {"max_edge": 150.0, "at_sites": False}
    del small.settings["model"]["priors"]
    small.run()
    return small


def test_ticks_stand_at_the_degrees_that_they_name(small):
    axes = panels(parsinv.Fit(small.folder).plot([0]))[0]
    (west, _), (south, _) = axes.get_xlim(), axes.get_ylim()
    for k, axis in enumerate((axes.xaxis, axes.yaxis)):
        assert len(axis.get_ticklabels()) >= 2
        for at, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True):
            point = (west, at) if k else (at, south)
            true = axes.projection.as_geodetic().transform_point(*point, axes.projection)[k]
            degrees, _, side = label.get_text().partition("°")
            named = float(degrees) * (-1 if side in ("W", "S") else 1)
            assert abs((true - named + 180) % 360 - 180) < 0.01


def test_seasons_get_their_own_colours_and_their_own_sites(small):
    fit = parsinv.Fit(small.folder)
    winter, summer, *sds = panels(fit.plot([0, 3]))
    assert winter.images[0].norm.vmax < summer.images[0].norm.vmin
    assert sds[0].images[0].norm.vmax == sds[1].images[0].norm.vmax
    counts = small.table.dropna().groupby("time").size()
    assert counts[[0, 3]].min() < 12
    assert [len(axes.collections[0].get_offsets()) for axes in sds] == counts[[0, 3]].tolist()


def test_a_few_sites_show_the_land_around_them(small):
    mapper = Mapper(Fitted(small.folder), PlotSettings())
    centre = np.array([small.table.lon.max() - 5, 50])
    away = (mapper.pixels - centre + 180) % 360 - 180
    radius = np.hypot(*(away / [5, 3]).T)
    assert mapper.shown[(radius > 0.6) & (radius < 1.15)].all()
    assert not mapper.shown[radius > 1.45].any()


@pytest.mark.parametrize(("level", "rows"), [(0.5, 3), (7, 2)])
def test_a_chance_that_is_certain_everywhere_gets_no_map(tmp_path, level, rows):
    fit = fit_survey(survey("poisson", 0, rows=200, level=level), "poisson", tmp_path, 1.0)
    assert len(panels(fit.plot([0]))) == rows
