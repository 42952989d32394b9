"""Long tables from the Climate Data Online API, and what GHCN's selection tells the user."""

import json

import numpy as np
import pandas as pd
import pytest

from parsinv import InputError
from parsinv.data.ghcn.forms import read_file
from parsinv.data.ghcn.records import Station
from parsinv.data.ghcn.selection import select
from parsinv.study.sources import Ghcn

IDS = ["USC00000001", "USW00000002", "USC00000003"]
CELSIUS = [20.0, 21.1, 22.2, 25.0, 26.1, 27.2]
HIGHS = pd.DataFrame(
    {
        "date": [f"2019-07-0{day}T00:00:00" for day in (1, 2, 3)] * 2,
        "datatype": "TMAX",
        "station": np.repeat([f"GHCND:{i}" for i in IDS[:2]], 3),
        "attributes": [",,7,0700"] * 3 + [",,W,2400", "H,,W,", ",I,W,2400"],
        "value": CELSIUS,
    }
)
TABLE = pd.concat([HIGHS, HIGHS.assign(datatype="TMIN", value=9.5)])


def read(folder, content, **options):
    path = folder / "answer"
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    settings = Ghcn(source="ghcn", files=[path], **options)
    return read_file(str(path), settings), settings


def split(table):
    parts = table.attributes.str.split(",", expand=True)
    return table.drop(columns="attributes").assign(fl_q=parts[1], fl_t=parts[3])


@pytest.mark.parametrize(
    ("content", "units"),
    [
        (TABLE, None),
        (split(TABLE), None),
        (json.dumps({"metadata": {}, "results": TABLE.to_dict("records")}, indent=1), None),
        (json.dumps([{"results": [row]} for row in TABLE.to_dict("records")]), None),
        (TABLE.to_json(orient="records"), None),
        (HIGHS.assign(value=[200, 211, 222, 250, 261, 272]), None),
        (HIGHS.assign(value=[68, 70, 72, 77, 79, 81]), "fahrenheit"),
    ],
    ids=range(7),
)
def test_values_flags_and_hours(tmp_path, content, units):
    records, _ = read(tmp_path, content, units=units, align_days=True)
    assert records.value.tolist() == CELSIUS[:5]
    assert records.ids[records.station].tolist() == [IDS[0]] * 3 + [IDS[1]] * 2
    assert (records.day - np.datetime64("2019-07-01").astype(int)).tolist() == [0, 1, 2, 0, 1]
    np.testing.assert_array_equal(records.hour, [700, 700, 700, 2400, np.nan])
    assert +records.dropped == {"quality_flag": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HIGHS.assign(value=70), "Set data.units to fahrenheit or tenths_celsius"),
        (HIGHS.assign(date=["2019-05-01", "2019-06-01", "2019-07-01"] * 2), "monthly"),
        (HIGHS.assign(datatype="PRCP"), "no TMAX values: .*answer has only PRCP"),
        (HIGHS.assign(value=-9999), "all 6 are empty or in data.missing"),
        ("STATION,DATE,TEMP\nUSC00000001,2019-07-01,3\n", "no column TMAX, only STATION, DATE, T"),
        ("{}", "holds no results"),
        ('{"results": [{"date"', "not valid JSON"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause(tmp_path, content, message):
    settings = Ghcn(source="ghcn", files=["answer"])
    with pytest.raises(InputError, match=message):
        select(read(tmp_path, content)[0], {}, settings, True)


@pytest.mark.parametrize("mark", ",;")
def test_a_users_codes_add_to_ghcns_own(tmp_path, mark):
    rows = [f"{IDS[0]},2019070{d},TMAX,{v},,,7,\n" for d, v in enumerate([201, -9999, 9999], 1)]
    records, _ = read(tmp_path, "".join(rows).replace(",", mark), missing=["M", "9999"])
    assert records.value.tolist() == [20.1]


def test_what_is_left_out_unasked_is_named(tmp_path, caplog):
    more = [HIGHS[:2].assign(station=IDS[2]), HIGHS[:1].assign(value=21.0)]
    records, settings = read(tmp_path, pd.concat([HIGHS, *more]), end="2019-07-31")
    listed = {IDS[0]: Station(-99, 40, 300, ""), IDS[1]: Station(-98, 41, np.nan, "")}
    assert select(records, listed, settings, True).value.tolist() == [20.5, 21.1, 22.2]
    assert f"2 values, are left out for want of a position: {IDS[2]}" in caplog.text
    assert f"2 values, are left out for want of an elevation: {IDS[1]}" in caplog.text
    assert "1 values differ" in caplog.text
    assert "only cover 2019-07-01 to 2019-07-03" in caplog.text
