"""The targets' own columns come back beside their predictions."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from helpers import station_table

import parsinv
from parsinv.results.predictions.targets import predict_file
from parsinv.study.results import Levels

SIX_DIGITS = 5e-6
PLAIN = {"time": [5, 1, 3], "x": [4, 6.5, 5], "y": [5, 5, 3], "height": [-0.5, 0, 1]}
HEADER = ["id", "time", "x", "y", "height", "note", "note", "", "a/b c"]
ROWS = [
    ["007", "5", "4.0", "5", "-0.50", 'say "hi", twice', "NA", "u", "1.10"],
    ["1e3", "1", "6.5", "5", "0", "two\nlines", "", "v", "Zürich"],
    ["", "3", "5", "3", "+1", "a;b", "-3,7", "w", ""],
]


@pytest.fixture(scope="module")
def fit():
    fixed = {"range_space": 5, "range_time": 3, "sigma": 1, "noise_sd": 0.3}
    return parsinv.fit(
        station_table(),
        data={"columns": {"x": "x", "y": "y"}},
        mesh={"nodes": 30},
        model={"covariates": ["height"], "fixed": fixed},
        inference={"method": "exact"},
    )


def written(fit, folder, rows, name, **levels):
    with (folder / "t.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    predict_file(fit.folder, folder / "t.csv", folder / name, levels=Levels(**levels))
    return folder / name


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_csv_repeats_every_cell_and_then_predicts(fit, tmp_path):
    levels = {"quantiles": [0.05, 0.5], "thresholds": [2]}
    found = cells(written(fit, tmp_path, [HEADER, *ROWS], "p.csv", **levels))
    assert [row[:9] for row in found] == [HEADER, *ROWS]
    table = pd.DataFrame([row[9:] for row in found[1:]], columns=found[0][9:]).astype(float)
    alone = fit.predict(PLAIN)
    np.testing.assert_allclose(table["mean"], alone["mean"], SIX_DIGITS)
    np.testing.assert_allclose(table["expected_quantile_0.5"], alone["mean"], SIX_DIGITS)
    low = alone["mean"] - 1.6448536 * alone.observation_sd
    np.testing.assert_allclose(table["observation_quantile_0.05"], low, SIX_DIGITS, atol=1e-6)
    assert list(table)[-3:] == ["expected_exceedance_2", "observation_exceedance_2", "extrapolated"]


def test_rows_that_are_passed_over_do_not_shift_the_labels(fit, tmp_path):
    rows = [["Targets"], HEADER, ROWS[0], [""] * 9, HEADER, *ROWS[1:]]
    table = pd.read_csv(written(fit, tmp_path, rows, "p.csv"))
    assert list(table.iloc[:, 7]) == ["u", "v", "w"]
    np.testing.assert_allclose(table["mean"], fit.predict(PLAIN)["mean"], SIX_DIGITS)


def test_parquet_has_distinct_names_and_keeps_ids_as_text(fit, tmp_path):
    table = pd.read_parquet(written(fit, tmp_path, [HEADER, *ROWS], "p.parquet"))
    assert list(table)[5:10] == ["note", "note_2", "column_8", "a/b c", "mean"]
    assert list(table["id"]) == ["007", "1e3", ""]
    assert list(table["height"]) == PLAIN["height"]
    np.testing.assert_array_equal(table["mean"], fit.predict(PLAIN)["mean"])


def test_netcdf_gains_the_labels(fit, tmp_path):
    found = xr.load_dataset(written(fit, tmp_path, [HEADER, *ROWS], "p.nc"))
    labels = {"id": 0, "note": 5, "note_2": 6, "column_8": 7, "a_b_c": 8}
    assert set(found.coords) == {*labels, "time", "x", "y", "extrapolated"}
    for name, place in labels.items():
        assert list(found[name].values) == [row[place] for row in ROWS]
    assert found["a_b_c"].long_name == "a/b c"


def test_a_column_named_like_a_prediction_replaces_none(fit, tmp_path):
    own = pd.DataFrame(PLAIN | {"mean": [7, 8, 9], "target": list("abc")})
    table = pd.read_csv(written(fit, tmp_path, [list(own), *own.to_numpy()], "p.csv"))
    found, alone = fit.predict(own), fit.predict(PLAIN)
    assert list(table["mean"]) == list(found["target_mean"]) == [7, 8, 9]
    assert list(found["target_target"]) == list("abc")
    np.testing.assert_allclose(table["predicted_mean"], alone["mean"], SIX_DIGITS)
    np.testing.assert_array_equal(found["mean"], alone["mean"])


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "-1e3*2"])
def test_a_formula_stays_text(fit, tmp_path, text):
    rows = [[*PLAIN, text], [5, 4, 5, "-5e-1", text]]
    header, row = cells(written(fit, tmp_path, rows, "p.csv"))
    assert (header[4], row[4], row[3]) == (f"'{text}", f"'{text}", "-5e-1")


def test_typed_sources_keep_their_values(fit, tmp_path):
    long = [2**53 + 1, None, 7]
    pq.write_table(pa.table(PLAIN | {"id": long}), tmp_path / "t.parquet")
    book = openpyxl.Workbook()
    for row in [[*PLAIN, "id"], *zip(*PLAIN.values(), ["007", None, 7], strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    own = PLAIN | {"id": ["007", "", "7"]}
    xr.Dataset({name: ("row", x) for name, x in own.items()}).to_netcdf(tmp_path / "t.nc")
    for source, first in {"t.parquet": str(long[0]), "t.xlsx": "007", "t.nc": "007"}.items():
        for output in ("p.csv", "p.nc", f"{source}.parquet"):
            predict_file(fit.folder, tmp_path / source, tmp_path / output)
        assert [row[4] for row in cells(tmp_path / "p.csv")] == ["id", first, "", "7"]
        assert list(xr.load_dataset(tmp_path / "p.nc")["id"]) == [first, "", "7"]
    assert pq.read_table(tmp_path / "t.parquet.parquet")["id"].to_pylist() == long


@pytest.mark.parametrize(("name", "words"), [("t.csv", "is an input"), ("p.xls", r"\.parquet or")])
def test_a_bad_output_is_refused(fit, tmp_path, name, words):
    with pytest.raises(parsinv.InputError, match=words):
        written(fit, tmp_path, [HEADER, *ROWS], name)
    assert cells(tmp_path / "t.csv") == [HEADER, *ROWS]
