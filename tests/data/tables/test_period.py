"""`data.start` and `data.end` of a table."""

import numpy as np
import pandas as pd
import pytest

from parsinv import InputError
from parsinv.data.tables.table import read_tables
from parsinv.study import load_study

HOURS = pd.date_range("2021-03-01", periods=20, freq="6h")


def read(folder, times, period, covariates=()):
    """Two files, of ten times each at three sites. A value is the number of its time."""
    table = pd.DataFrame({"time": times, "value": range(20), "gear": list("aabbccddee" * 2)})
    table = table.merge(pd.DataFrame({"lon": [7, 8, 9], "lat": [46, 48, 47]}), how="cross")
    table[:30].to_csv(folder / "1.csv", index=False)
    table[30:].to_csv(folder / "2.csv", index=False)
    data = f"{{source: table, files: ['{folder}/*.csv'], {period}}}"
    (folder / "s.yaml").write_text(f"name: s\ndata: {data}")
    study = load_study(folder / "s.yaml")
    assert load_study(study.model_dump_json(exclude_defaults=True)).data == study.data
    return read_tables(study.data, covariates)


@pytest.mark.parametrize(
    ("times", "period", "kept"),
    [
        (HOURS, "start: 2021-03-02, end: 2021-03-03", range(4, 12)),
        (HOURS, "start: 2021-03-04", range(12, 20)),
        (HOURS.strftime("%Y-%m-%dT%H:%M+09:00"), "end: 2021-03-02", range(8)),
        (range(2000, 2020), "start: 2003, end: 2011", range(3, 12)),
    ],
)
def test_both_ends_are_kept_whole(tmp_path, times, period, kept):
    np.testing.assert_array_equal(read(tmp_path, times, period).value, np.repeat(kept, 3))


def test_a_factor_has_only_the_periods_levels(tmp_path):
    data = read(tmp_path, HOURS, "start: 2021-03-02, end: 2021-03-02", ["gear"])
    assert list(data.factors["gear"].levels) == ["c", "d"]


@pytest.mark.parametrize(
    ("times", "period", "message"),
    [
        (HOURS, "start: 2022-01-01", "no row lies between .* run from 2021-03-01"),
        (HOURS, "start: 2021", "data.start: .* are dates"),
        (range(20), "end: 2021-03-01", "data.end: .* are plain numbers"),
    ],
)
def test_a_period_that_cannot_be_meant(tmp_path, times, period, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, times, period)
