"""Which columns, or which other file, tell the sites and their places."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from parsinv.data.guessing.names import called
from parsinv.data.guessing.sample import Sample, read_sample
from parsinv.errors import InputError

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".nc", ".gz", ".zip"}
_TRIED = 12
_LARGEST_LIST = 20 << 20


@dataclass(frozen=True)
class StationFile:
    """`sites` are the columns of data with the ids in `key` or, if `wide`, are named by them."""

    path: str
    sample: Sample
    key: str
    sites: list[str]
    wide: bool


def coordinate_pairs(sample: Sample) -> list[dict[str, str]]:
    """The ways to fill in `lon` and `lat`, or `x` and `y`, likeliest first."""
    pairs = []
    for roles in (("lon", "lat"), ("x", "y")):
        first, second = (called(role, sample.names) for role in roles)
        for east, north in zip(first, second, strict=False):
            if east != north and len(sample.cells(east)) and len(sample.cells(north)):
                planar = (abs(sample.numbers(north)) > 360).mean() > 0.5
                pairs.append(dict(zip("xy" if planar else roles, (east, north), strict=True)))
    return pairs


def site_columns(sample: Sample, coordinates: list[str], taken: list[str]) -> list[str]:
    """The columns whose cells go with the places, nearly one to one. Likely names come first."""
    frame = pd.DataFrame({i: sample.sheet.distinct(n)[0] for i, n in enumerate(coordinates)})
    place = frame.groupby([0, 1]).ngroup()
    named, found = called("site", sample.names), []
    for name in dict.fromkeys([*named, *sample.names[:50]]):
        if name in (*coordinates, *taken) or (name not in named and sample.is_numeric(name)):
            continue
        ids = pd.Series(sample.sheet.distinct(name)[0])
        pairs = len(pd.concat([ids, place], axis=1).drop_duplicates())
        if pairs <= 1.5 * min(ids.nunique(), place.nunique()):
            found.append(name)
    return found


def beside(path: str) -> list[str]:
    """The files in the same folder that might list stations, those so named first."""
    files = [
        other
        for other in sorted(Path(path).parent.iterdir())
        if other.suffix.lower() in _SUFFIXES and other.name != Path(path).name and other.is_file()
    ]
    words = ("station", "site", "meta", "loc", "coord", Path(path).name.split(".")[0].lower())
    files.sort(key=lambda other: -sum(word in other.name.lower() for word in words))
    return [str(other) for other in files[:_TRIED] if other.stat().st_size <= _LARGEST_LIST]


def find_station_file(data: Sample, path: str, given: str | None, taken: list[str]) -> StationFile:
    if given:
        if found := _match(data, given, taken):
            return found
        raise InputError(
            f"{given}: no column has one row for each of the stations in {path}, with columns for "
            "lon and lat, or x and y, beside it. Check --stations."
        )
    for other in beside(path):
        with suppress(InputError):
            if found := _match(data, other, taken):
                return found
    raise InputError(
        f"{path}: no columns look like lon and lat, or x and y, and no file beside it places its "
        "stations. Name one with --stations, or rename the columns."
    )


def _match(data: Sample, path: str, taken: list[str]) -> StationFile | None:
    listed = read_sample(path)
    if not (pairs := coordinate_pairs(listed)):
        return None
    keys = [name for name in listed.names if name not in pairs[0].values()]
    free = [name for name in data.names if name not in taken]
    for key in dict.fromkeys([*called("site", keys), *keys]):
        ids = set(listed.cells(key))
        if 2 * len(ids) <= len(listed.sheet.lines):
            continue
        if len(columns := [name for name in free if name in ids]) > max(1, len(free) // 3):
            return StationFile(path, listed, key, columns, wide=True)
        ordered = dict.fromkeys([*called("site", free), *free[:50]])
        shares = {name: data.cells(name).isin(ids).mean() for name in ordered}
        if columns := [name for name, share in shares.items() if share > 0.5]:
            return StationFile(path, listed, key, columns, wide=False)
    return None
