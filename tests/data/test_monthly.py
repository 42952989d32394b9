"""Monthly means of daily values, and the daily cycle of hourly ones."""

import numpy as np
import pandas as pd
import pytest
from gis import network, sections, study
from helpers import load, run_stages

import parsinv


def means(tmp_path, table, rule):
    settings = study(tmp_path, table, {"monthly": rule, "files": [str(tmp_path / "table.csv")]})
    return load(run_stages(settings, tmp_path / "fit", ["ingest"]), "observations")


@pytest.mark.parametrize("rule", [True, {"max_missing": 3, "max_consecutive": 1}])
def test_a_month_counts_if_it_lacks_few_days(tmp_path, rule):
    table = network(130, 8, "2020-01-03")
    day = table.time.dt.day
    table = table[
        ~((table.site == "s01") & day.between(27, 31) | (table.site == "s02") & (day % 3 == 0))
    ]
    most, run = (10, 4) if rule is True else rule.values()

    def mean(month):
        lacking = "".join("x" if np.isnan(x) else " " for x in month)
        return (
            month.mean()
            if lacking.count("x") <= most and "x" * (run + 1) not in lacking
            else np.nan
        )

    daily = table.pivot(index="time", columns="site", values="value")
    expected = daily.reindex(pd.date_range("2020-01-01", "2020-05-31")).resample("MS").agg(mean)
    found = means(tmp_path, table, rule)
    assert 4 < expected.isna().sum().sum() - 8 < 28
    np.testing.assert_allclose(found.value.reindex(time=expected.index), expected)
    assert found.time_unit == "months"
    kept = daily.resample("MS").count().where(expected.notna()).sum().sum()
    assert found.dropped.sel(reason="in_incomplete_month") == len(table) - kept


def test_too_few_months_or_days(tmp_path):
    with pytest.raises(parsinv.InputError, match="1 months have enough days"):
        means(tmp_path, network(35, 5), True)
    with pytest.raises(parsinv.InputError, match="one value a day"):
        means(tmp_path, network(35, 5).assign(time=lambda t: t.time.dt.day_of_year), True)


def test_the_daily_cycle_is_its_sine_and_cosine():
    table = network(30, 8)
    hour = 3 * (table.time - table.time[0]).dt.days
    with pytest.raises(parsinv.InputError, match="several times a day"):
        parsinv.fit(table, **sections(covariates=["daily"]))
    angle = 2 * np.pi * hour / 24
    table = table.assign(
        time=table.time[0] + pd.to_timedelta(hour, "h"), s=np.sin(angle), c=np.cos(angle)
    )
    built_in, own = (
        parsinv.fit(table, **sections(covariates=names)) for names in (["daily"], ["s", "c"])
    )
    assert list(built_in.effects.index) == ["intercept", "daily_sin", "daily_cos"]
    np.testing.assert_allclose(built_in.effects, own.effects, atol=1e-6)
    np.testing.assert_allclose(
        built_in.predict(table[["site", "time"]])["mean"], own.predict(table)["mean"], atol=1e-6
    )
