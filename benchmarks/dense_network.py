"""A network as dense as the paper's, in NOAA's format: USHCN's weather at further stations."""

import gzip
import json

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.common import WORK, Settings, artifact, timed, ushcn
from parsinv.base.arrays import Array

_LAPSE = 0.0065
"""°C a metre."""

_NEIGHBOURS, _DEGREES, _METRES = 5, 0.3, 80.0
"""A new station lies about so far from a real one, whose gaps it has, and follows the nearest."""

_OFFSET_SD, _NOISE_SD = 0.8, 1.2
"""Of each station's own offset, and of its values, in °C."""

_CELLS = np.array([f"{tenths:5}   " for tenths in range(-9999, 1000)], "S8")


def dense_network(stations: int, years: str) -> Settings:
    """The study's `data` section. The files are written once."""
    folder = WORK / f"network-{stations}-{years.strip('*') or 'all'}".replace("[", "").strip("]")
    listed = folder / "stations.txt"
    if not listed.exists():
        ids, places, days, values = _simulated(stations, years)
        folder.mkdir(parents=True, exist_ok=True)
        for year in np.unique(days.year):
            text = _dly(ids, days[days.year == year], values[days.year == year])
            (folder / f"{year}.dly.gz").write_bytes(gzip.compress(text, 1))
        lines = (
            f"{i} {y:8.4f} {x:9.4f} {z:6.1f}\n" for i, (x, y, z) in zip(ids, places, strict=True)
        )
        listed.write_text("".join(lines))
    return {"source": "ghcn", "files": [f"{folder}/*.dly.gz"], "stations": str(listed)}


def _simulated(stations: int, years: str) -> tuple[list[str], Array, pd.DatetimeIndex, Array]:
    """The ids, (lon, lat, elevation), the days, and the values by day and station."""
    study, rng = ushcn("network-source", years, 100), np.random.default_rng(0)
    timed("parsinv", "ingest", json.dumps(study))
    with artifact(study, "observations") as real:
        places = np.array([real[name] for name in ("lon", "lat", "elevation")]).T
        days, values = real.time.to_index(), real.value.values + _LAPSE * places[:, 2]
    seen = np.isfinite(values)
    chance = seen.mean(axis=0) ** 3  # So that about 7% of the values are missing, as in the paper.
    parents = rng.choice(len(places), stations, p=chance / chance.sum())
    new = places[parents] + rng.normal(0, [_DEGREES, _DEGREES, _METRES], (stations, 3))
    new[:, 2] = abs(new[:, 2])
    distances, near = KDTree(places[:, :2]).query(new[:, :2], _NEIGHBOURS)
    weights = np.zeros((len(places), stations))
    weights[near, np.arange(stations)[:, None]] = 1 / (distances + _DEGREES) ** 2
    with np.errstate(invalid="ignore"):
        mixed = np.nan_to_num(values) @ weights / (seen @ weights)
    mixed += rng.normal(-_LAPSE * new[:, 2], _OFFSET_SD) + rng.normal(0, _NOISE_SD, mixed.shape)
    mixed[~seen[:, parents]] = np.nan
    return [f"USC{number:08}" for number in range(stations)], new, days, mixed


def _dly(ids: list[str], days: pd.DatetimeIndex, values: Array) -> bytes:
    tenths, year = np.full((len(ids), 12, 31), -9999), days.year[0]
    tenths[:, days.month - 1, days.day - 1] = np.nan_to_num(np.rint(10 * values.T), nan=-9999)
    lines = (
        f"{station}{year}{month + 1:02}TMAX".encode() + cells.tobytes() + b"\n"
        for station, own in zip(ids, _CELLS[tenths + 9999], strict=True)
        for month, cells in enumerate(own)
    )
    return b"".join(lines)
