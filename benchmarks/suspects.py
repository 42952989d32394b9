"""Errors planted in NOAA's records, and the values that NOAA itself has flagged."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import WORK, Rows, Settings, artifact, whole_workflow
from benchmarks.uncertainty import in_folds, varying

_CASES = [("TMAX", "2009"), ("TMIN", "2012"), ("TMAX", "2016")]
_KINDS, _EACH = ("spike", "units", "step", "stuck", "misplaced"), 25
_DAY = pd.Timedelta(days=1)


def _read(path: str, element: str) -> pd.DataFrame:
    """Every value of a `.dly` file, in tenths of °C, with its quality flag."""
    rows = []
    for line in gzip.decompress(Path(path).read_bytes()).decode().splitlines():
        cells = [line.ljust(269)[21 + 8 * day :][:8] for day in range(31)]
        rows += [
            (line[:11], f"{line[11:17]}{day:02}", int(cell[:5]), cell[6].strip())
            for day, cell in enumerate(cells, 1)
            if line[17:21] == element and int(cell[:5]) != -9999
        ]
    table = pd.DataFrame(rows, columns=["site", "time", "value", "flag"])
    return table.assign(time=pd.to_datetime(table.time))


def _plant(table: pd.DataFrame, places: dict[str, str]) -> Iterator[tuple[str, str, pd.Series]]:
    """Changes `table` and `places`, at stations with full records. Yields kind, site and times."""
    rng, counts = np.random.default_rng(0), table[table.flag == ""].site.value_counts().sort_index()
    sites = rng.choice(counts.index[counts > 340], (len(_KINDS), _EACH), replace=False)
    where = pd.DataFrame({s: [float(x[12:20]), float(x[21:30])] for s, x in places.items()}).T
    for kind, site in (
        (kind, site) for kind, some in zip(_KINDS, sites, strict=True) for site in some
    ):
        own = table.index[(table.site == site) & (table.flag == "")]
        first, sign = rng.integers(60, len(own) - 60), rng.choice([-1, 1])
        if kind == "spike":
            table.loc[own := own[first : first + 1], "value"] += sign * rng.integers(100, 201)
        elif kind == "units":
            own = own[table.time[own].dt.month == rng.integers(1, 13)]
            table.loc[own, "value"] = (1.8 * table.value[own] + 320).round().astype(int)
        elif kind == "step":
            table.loc[own[first:], "value"] += sign * rng.integers(30, 51)
            own = own[first : first + 1]
        elif kind == "stuck":
            own = own[first : first + rng.integers(10, 31)]
            table.loc[own, "value"] = table.value[own[0]]
        else:
            km = 111 * np.hypot(*((where - where.loc[site]) * [1, 0.78]).to_numpy().T)
            lat, lon = where.iloc[rng.choice(np.flatnonzero((km > 300) & (km < 1000)))] + 0.1
            places[site] = f"{places[site][:12]}{lat:8.4f} {lon:9.4f}{places[site][30:]}"
        yield kind, site, table.time[own]


def _listed(study: Settings) -> pd.DataFrame:
    """Each row's ends are a day wider, since alignment may have moved a value."""
    whole_workflow(study, only="suspects.csv")
    found = pd.read_csv(
        WORK / "results" / study["name"] / "suspects.csv", parse_dates=["start", "end"]
    )
    return found.assign(start=found.start - _DAY, end=found.end + _DAY)


def _holds(found: pd.DataFrame, kind: str, site: str, times: pd.Series) -> bool:
    """With the right kind; a step within a week, and a stretch by more than half."""
    own = found[(found.site == site) & (found.kind == kind)]
    if kind == "step":
        return bool((abs(pd.concat([own.start, own.end]) - times.iloc[0]) <= 8 * _DAY).any())
    within = [times.between(*ends) for ends in zip(own.start, own.end, strict=True)]
    return bool(np.any(within, axis=0).mean() > 0.5)


def suspects(quick: bool) -> Rows:
    for element, year in _CASES[:1] if quick else _CASES:
        name = f"{element}-{year}"
        found = _listed(clean := varying(in_folds(element, year, quick)))
        with artifact(clean, "observations") as data:
            values, sites = int(data.value.count()), data.sizes["site"]
        flagged = found.groupby("kind")["count"].agg(["size", "sum"])
        counts = ", ".join(
            f"{k} {n} ({v / values:.2%} of values)" for k, (n, v) in flagged.iterrows()
        )
        yield f"{name}, untouched: {values:,} values at {sites:,} stations", counts

        table, lines = _read(clean["data"]["files"][0], element), Path(clean["data"]["stations"])
        places = {line[:11]: line for line in lines.read_text("utf-8").splitlines()}
        planted = list(_plant(table, places))
        rows = "\n".join(
            f"{s},{t:%Y%m%d},{element},{v},,,," for s, t, v, _ in table.itertuples(False)
        )
        files = {f"planted-{name}.csv": rows, f"planted-{name}.txt": "\n".join(places.values())}
        for file, text in files.items():
            (WORK / file).write_text(text + "\n", "utf-8")
        data = clean["data"] | dict(zip(("files", "stations"), files, strict=True))
        found = _listed(clean | {"name": f"planted-{name}", "data": data, "validation": None})
        hits = pd.Series([_holds(found, *one) for one in planted], [kind for kind, *_ in planted])
        yield f"{name}, of {_EACH} planted", ", ".join(f"{k} {hits[k].sum()}" for k in _KINDS)

        theirs = table[(table.flag != "") & ~table.site.isin([site for _, site, _ in planted])]
        pairs = theirs.reset_index().merge(
            found[found.kind.isin(["spike", "stuck", "units"])], on="site"
        )
        ours = theirs.index.isin(pairs["index"][pairs.time.between(pairs.start, pairs.end)])
        by_flag = pd.Series(ours).groupby(theirs.flag.to_numpy()).agg(["sum", "size"])
        shares = ", ".join(f"{flag} {n} of {of}" for flag, (n, of) in by_flag.iterrows())
        yield f"{name}, NOAA's flags", f"{ours.sum():,} of {len(ours):,} found: {shares}"
