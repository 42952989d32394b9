"""Forecasts, regions and the user's own folds."""

import numpy as np
import pandas as pd
import pytest
from gis import network, sections
from helpers import load
from scipy.spatial.distance import pdist

import parsinv

slow = pytest.mark.slow


def scored(table, **validation):
    fit = parsinv.fit(table, validation=validation, **sections())
    return fit, load(fit.folder, "validation")


def without(table, rows, targets, forecast=0):
    """Predictions from a fit that never saw these rows."""
    settings = sections()
    settings["mesh"]["forecast"] = forecast
    return parsinv.fit(table.assign(value=table.value.mask(rows)), **settings).predict(targets)[
        "mean"
    ]


@pytest.mark.parametrize("folds", [None, pytest.param(3, marks=slow)])
def test_forecasts_by_lead_against_persistence(folds):
    table = network(24)
    fit, found = scored(table, withhold="future", folds=folds)
    rows = found[["observed", "mean", "baseline", "target_lead"]].to_dataframe()
    origins = rows.time - pd.to_timedelta(rows.target_lead, "D")
    assert origins.dt.day.unique().tolist() == ([13, 17, 21] if folds else [21])
    assert (found.clustered_by, found.clusters) == ("forecast", folds or 1)
    for origin, own in rows.groupby(origins):
        last = table[table.time <= origin].groupby("site").value.last()
        np.testing.assert_allclose(own.baseline, last[own.site])
        np.testing.assert_allclose(
            own["mean"], without(table, table.time > origin, own[["site", "time"]]), atol=1e-4
        )
    for name, predictor in (("mean", "model"), ("baseline", "baseline")):
        squares = ((rows[name] - rows.observed) ** 2).groupby(rows.target_lead).mean()
        np.testing.assert_allclose(found.lead_rmse.sel(predictor=predictor), np.sqrt(squares))
    assert parsinv.compare(fit, fit).difference.abs().max() == 0


@pytest.mark.parametrize("folds", [None, pytest.param(2, marks=slow)])
def test_whole_squares_are_withheld(folds):
    table = network(4, 120)
    found = scored(table, withhold="regions", region_size=60, folds=folds)[1]
    sites = table.groupby("site")[["lon", "lat"]].first()
    out = found.site[found.target_fold == 0] if folds else found.site
    out, km = sites.index.isin(out.values), sites.values * [76, 111]
    close = pdist(km) < 10
    assert pdist(out[:, None])[close].mean() < 0.4 * pdist(out[:, None]).mean()
    assert found.clustered_by == "region"
    if folds:
        assert found.sizes["target"] == len(table)
    else:
        assert np.ptp(km[out], axis=0).max() < 63


@slow
def test_folds_from_a_column():
    table = network(8)
    table["block"] = np.where(table.time.dt.day + (table.lon > 9) > 4, "late", "early")
    fit, found = scored(table, folds="block")
    assert list(fit.effects.index) == ["intercept"]
    rows = found[["mean", "target_fold"]].to_dataframe().merge(table, on=["site", "time"])
    assert (rows.target_fold == (rows.block == "late")).all()
    for name, own in rows.groupby("block"):
        expected = without(table, table.block == name, own[["site", "time"]])
        np.testing.assert_allclose(own["mean"], expected, atol=1e-4)
    with pytest.raises(parsinv.InputError, match="blok"):
        scored(table, folds="blok")
