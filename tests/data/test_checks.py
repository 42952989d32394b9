"""Likely codes and misplaced sites are named, and honest data pass."""

import numpy as np
import pytest
from helpers import run_stages, station_table

from parsinv.artifacts import netcdf, observations
from parsinv.base.progress import keeping_warnings
from parsinv.data.checks.codes import likely_codes, likely_codes_in_amounts
from parsinv.data.checks.places import check_places
from parsinv.data.observations import Sites

HONEST = {
    "warmth": lambda rng, n: rng.normal(13, 2, n).round(1),
    "frost": lambda rng, n: rng.normal(0, 4, n).round(),
    "rain": lambda rng, n: (rng.gamma(0.6, 12, n) * (rng.uniform(size=n) < 0.3)).round(1),
    "skewed": lambda rng, n: rng.lognormal(0, 2, n),
    "detection limit": lambda rng, n: np.maximum(rng.lognormal(0, 1, n).round(2), 0.5),
    "saturated": lambda rng, n: np.minimum(rng.normal(90, 10, n).round(), 99),
    "counts": lambda rng, n: rng.negative_binomial(0.5, 0.05, n).astype(float),
    "presence": lambda rng, n: rng.integers(2, size=n).astype(float),
    "pressure": lambda rng, n: rng.normal(1010, 5, n).round(1),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_values_pass(kind):
    rng = np.random.default_rng(0)
    assert not any(likely_codes(HONEST[kind](rng, n)) for n in (100, 3000) for _ in range(50))


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("warmth", {"-998": 1, "9999.9": 2}),
        ("warmth", {"99.9": 1}),
        ("warmth", {"5537.7": 1}),
        ("warmth", {"100000000000000000000": 4}),
        ("warmth", {"-99": 900}),
        ("rain", {"-9": 3, "999.9": 1}),
        ("skewed", {"-99": 1}),
        ("presence", {"99": 7}),
        ("pressure", {"0": 5}),
    ],
)
def test_codes_are_counted(kind, codes):
    honest = HONEST[kind](np.random.default_rng(1), 500)
    values = np.append(honest, np.repeat([*map(float, codes), np.nan], [*codes.values(), 2]))
    assert likely_codes(values) == codes


@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
def test_the_advice_drops_the_codes(tmp_path, transform):
    table = station_table()
    table["value"] += 10
    table.loc[[3, 40], "value"], table.loc[7, "wind"] = 9999.9, -998
    table.loc[table.site == "s002", "height"] = 8888
    table.to_csv(tmp_path / "a.csv", index=False)
    data = {"source": "table", "files": [str(tmp_path / "a.csv")], "transform": transform}

    def said(**more):
        settings = {"name": "a", "data": data | {"columns": {"x": "x", "y": "y"}} | more}
        run_stages(settings | {"model": {"covariates": ["wind", "height"]}}, tmp_path, ["ingest"])
        return [w for w in netcdf.stored_warnings(tmp_path / observations.NAME) if "likely" in w]

    value, wind, height = said()
    assert value.startswith("value has")
    assert "9999.9 (2 times)" in value
    assert "add 9999.9 to data.missing" in value
    assert "-998 (1 time)" in wind
    assert "8888 (1 site)" in height
    assert not said(missing=[9999.9, -998, 8888])


def said_of(places, geographic=True):
    with keeping_warnings() as said:
        check_places(Sites(np.array([f"s{i}" for i in range(len(places))]), places, geographic))
    return said


def test_misplaced_sites_are_named():
    places = np.random.default_rng(0).uniform([-9, 52], [-7, 54], (12, 2))
    assert not said_of(places)
    places[3], places[5] = 0, (8, 53)
    zero, far = said_of(places)
    assert "unknown position: s3." in zero
    assert "sites: s5 at (8, 53)." in far
    metres = np.array([[0, 0], [4, 51], [5, 52], [5, 50], [6, 51]]) * 1e5
    assert "sites: s0 at (0, 0)." in said_of(metres, geographic=False)[0]


def test_islands_grids_and_the_date_line_pass():
    rng = np.random.default_rng(0)
    continents = rng.uniform([-120, 10], [140, 60], (200, 2))
    assert not said_of(np.vstack([continents, [[-109.4, -27.1], [-12.3, -37.1], [0, -90]]]))
    assert not said_of(np.vstack([rng.uniform([177, -19], [180, -16], (9, 2)), [[-179, -17]]]))
    grid = np.mgrid[-2:3, -2:3].reshape(2, -1).T.astype(float)
    assert not said_of(grid)
    assert not said_of(grid[12:], geographic=False)


def test_long_tails_of_counts_and_catches_are_no_codes():
    rng = np.random.default_rng(0)
    for size, spread in [(60, 1.5), (300, 2.0), (2000, 2.5)] * 30:
        counts = rng.poisson(np.exp(rng.normal(-1, spread, size))).astype(float)
        assert likely_codes_in_amounts(counts) == {}
        assert likely_codes_in_amounts(counts * rng.gamma(2, 1, size)) == {}
    counts = rng.poisson(4, 500).astype(float)
    assert likely_codes_in_amounts(np.r_[counts, 9999]) == {"9999": 1}
    assert likely_codes_in_amounts(np.r_[counts, 99, 99, 99]) == {"99": 3}
