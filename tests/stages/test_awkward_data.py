"""What users of similar tools run into."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import Small, command, station_table

import parsinv
from parsinv import InputError

TABLE = station_table(sites=20, steps=16)
PLANAR = {"data": {"columns": {"x": "x", "y": "y"}}, "model": {"covariates": ["height"]}}


@pytest.fixture(scope="module")
def base():
    return parsinv.fit(TABLE, **PLANAR)


@pytest.mark.parametrize(
    ("length", "scale", "shift"), [(1000, 1, 273.15), (1e-3, 1000, 101_325), (1, 1e-6, 0)]
)
def test_units_only_rescale_the_fit(base, length, scale, shift):
    table = TABLE.assign(
        x=length * (TABLE.x + 500),
        y=length * TABLE.y,
        value=scale * TABLE.value + shift,
        height=length * TABLE.height,
    )
    fit = parsinv.fit(table.sample(frac=1, random_state=0), **PLANAR)
    np.testing.assert_allclose(
        fit.hyperparameters.estimate / [length, 1, scale, scale],
        base.hyperparameters.estimate,
        rtol=1e-4,
    )
    ours, theirs = fit.predict(table), base.predict(TABLE)
    np.testing.assert_allclose((ours["mean"] - shift) / scale, theirs["mean"], atol=1e-4)
    np.testing.assert_allclose(ours.sd / scale, theirs.sd, rtol=1e-4)


def test_stations_on_both_sides_of_180_degrees():
    lon = (TABLE.x - TABLE.x.mean()).round(2)
    tables = [
        TABLE.assign(lon=east, lat=TABLE.y + 50)
        for east in (lon, (lon + 360) % 360 - 180, lon + 180)
    ]
    fits = [parsinv.fit(table) for table in tables]
    for fit, table in zip(fits[1:], tables[1:], strict=True):
        np.testing.assert_allclose(
            fit.hyperparameters.estimate, fits[0].hyperparameters.estimate, rtol=0.02
        )
        np.testing.assert_allclose(
            fit.predict(table)["mean"], fits[0].predict(tables[0])["mean"], atol=0.01
        )
    assert np.ptp(fits[1].grid().lon.values) < 15


def test_the_sd_grows_in_an_empty_week_around_29_february():
    table = station_table(steps=21)
    table = table.assign(time=pd.Timestamp("2020-02-19") + pd.to_timedelta(table.time, "D"))
    fit = parsinv.fit(table[~table.time.between("2020-02-26", "2020-03-03")], **PLANAR)
    days = pd.date_range("2020-02-19", periods=21)
    np.testing.assert_array_equal(fit.field.time, days)
    sd = fit.predict(pd.DataFrame({"time": days, **table.iloc[0][["x", "y", "height"]]})).sd.values
    assert days[sd.argmax()] == pd.Timestamp("2020-02-29")
    assert sd[10] > 2 * sd[3]


@pytest.mark.parametrize(
    "move",
    [
        lambda t: t.assign(
            x=t.x.where(t.site > "s002", 5 + 1e-3 * (t.site == "s002")),
            y=t.y.where(t.site > "s002", 5),
        ),
        lambda t: t.assign(y=2 * t.x),
        lambda t: t[t.site < "s002"],
        lambda t: t.assign(x=t.x.where(t.site > "s000", 5000)),
    ],
    ids=["coincident", "collinear", "two", "outlier"],
)
def test_awkward_sites_are_fitted(move):
    table = move(TABLE)
    fit = parsinv.fit(table, data=PLANAR["data"])
    predicted = fit.predict(table)
    assert fit.converged
    assert np.mean(abs(predicted["mean"] - table.value.values) < 2 * predicted.observation_sd) > 0.9


@pytest.mark.parametrize(
    ("table", "covariates", "message"),
    [
        (TABLE.assign(value=3.0), [], "the response is constant"),
        (TABLE.assign(value=2 * TABLE.wind), ["wind"], "the response is a linear function of wind"),
        (
            TABLE.assign(feet=3.28 * TABLE.height + 1),
            ["height", "wind", "feet"],
            "feet is a linear function of height. Remove",
        ),
        (TABLE.assign(one=7), ["one"], "one is constant"),
        (TABLE, ["annual"], "annual needs dates"),
    ],
    ids=range(5),
)
def test_nothing_to_estimate(table, covariates, message):
    with pytest.raises(InputError, match=message):
        parsinv.fit(table, data=PLANAR["data"], model={"covariates": covariates})


def with_year_9999():
    dates = (pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE.time, "D")).astype(str)
    return TABLE.assign(time=dates.where(TABLE.index != 5, "9999-01-01"))


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (TABLE, {"mesh": {"max_edge": 0.004}}, "mesh.max_edge: 0.004 would need about"),
        (with_year_9999(), {}, "9999-01-01, which would need 2,914,2"),
        (TABLE, {"mesh": {"time_step": 1e-6}}, "15,000,001 time steps"),
        (
            TABLE,
            {
                "data": {
                    "source": "simulated",
                    "files": None,
                    "columns": None,
                    "sites": 10**6,
                    "steps": 10**5,
                }
            },
            "800 GB",
        ),
        (TABLE, {"mesh": {"max_edge": 0.2, "time_step": 0.002}}, "GB a rank"),
    ],
    ids=["max_edge", "year 9999", "time_step", "cells", "memory"],
)
def test_absurd_sizes_are_refused_under_a_cap_and_on_the_terminal(
    tmp_path, table, changes, message
):
    study = Small.write(tmp_path, table, **changes).settings
    study["data"] = {key: value for key, value in study["data"].items() if value}
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    done = command(
        "sh",
        "-c",
        "ulimit -d 2000000; ulimit -t 40; parsinv run study.yaml --cores 1",
        cwd=tmp_path,
        check=False,
    )
    assert done.returncode
    assert message in done.stdout.splitlines()[-1]
    assert "Traceback" not in done.stdout
