"""From tables with one row for each site and time to observations."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import is_dated, time_axis
from parsinv.data.containers import members
from parsinv.data.covariates import DERIVED
from parsinv.data.frame import wrap
from parsinv.data.gridding import Cells
from parsinv.data.observations import Column, Observations, Sites
from parsinv.data.paths import expand
from parsinv.data.tables.dates import read_times
from parsinv.data.tables.numbers import read_numbers
from parsinv.data.tables.sheet import Sheet, plain
from parsinv.data.tables.tabular import read_sheet
from parsinv.errors import InputError
from parsinv.study.sources import Table


def wanted_columns(settings: Table, covariates: Sequence[str]) -> tuple[list[str], list[str]]:
    """The required columns and the optional ones."""
    columns = settings.columns
    required = [columns.time, columns.value, *columns.coordinates]
    factors = [part.strip() for name in covariates if ":" in name for part in name.split(":")]
    doubtful = [name for name in covariates if name in (*DERIVED, *factors) or ":" in name]
    required += [name for name in covariates if name not in doubtful]
    optional = [n for n in doubtful if n not in DERIVED or plain(n) != plain(columns.time)]
    (required if columns.site else optional).append(columns.site or "site")
    return list(dict.fromkeys(required)), optional


def read_tables(settings: Table, covariates: Sequence[str]) -> Observations:
    files = [member for path in expand(settings.files, "data.files") for member in members(path)]
    wanted = wanted_columns(settings, covariates)
    return observations_from(
        [read_sheet(file, settings, *wanted) for file in files], settings, covariates
    )


def check_lon_lat(sheet: Sheet, lon: str, lat: str, numbers: dict[str, Array]) -> None:
    for name, limit in ((lat, 90), (lon, 360)):
        wrong = np.isfinite(numbers[name]) & (abs(numbers[name]) > limit)
        if wrong.any():
            swapped = name == lat and not (abs(numbers[lon]) > 90).any()
            fix = "Are lon and lat swapped" if swapped else "Should they be x and y"
            raise sheet.fault(
                int(np.argmax(wrong)), name, f"is beyond ±{limit}°. {fix} in data.columns?"
            )


def _rows(sheet: Sheet, settings: Table, covariates: Sequence[str]) -> pd.DataFrame:
    """Typed columns: site, time, value, x, y, and the covariates by their number."""
    columns, (x, y) = settings.columns, settings.columns.coordinates
    times = read_times(sheet, columns.time, settings.date_format, settings.decimal)
    names = list(dict.fromkeys([columns.value, x, y, *covariates]))
    planar = [x, y] if columns.x else []
    numbers = read_numbers(sheet, names, settings.decimal, settings.missing, planar)
    if not planar:
        check_lon_lat(sheet, x, y, numbers)
        numbers[x] = wrap(numbers[x])
    value = numbers[columns.value]
    if settings.transform != "none":
        wrong = np.isfinite(value) & (value <= 0 if settings.transform == "log" else value < 0)
        if wrong.any():
            raise sheet.fault(
                int(np.argmax(wrong)),
                columns.value,
                f"has no {settings.transform} ({wrong.sum():,} such values). Change "
                "data.transform, or list the value in data.missing.",
            )
        value = getattr(np, settings.transform)(np.where(np.isinf(value), np.inf, value))
    site = columns.site or "site"
    ids = sheet.text(site) if site in sheet.columns else ""
    fixed = {"site": ids, "time": times, "value": value, "x": numbers[x], "y": numbers[y]}
    return pd.DataFrame(fixed | {str(i): numbers[name] for i, name in enumerate(covariates)})


def observations_from(
    sheets: Sequence[Sheet], settings: Table, covariates: Sequence[str]
) -> Observations:
    origin = sheets[0].origin + (f" and {len(sheets) - 1} more" if len(sheets) > 1 else "")
    present = [name for name in covariates if all(name in sheet.columns for sheet in sheets)]
    present = [n for n in present if n not in DERIVED or plain(n) != plain(settings.columns.time)]
    parts = [_rows(sheet, settings, present) for sheet in sheets if len(sheet.lines)]
    if not parts:
        raise InputError(f"{origin}: there are no rows under the header.")
    if len({is_dated(part["time"].to_numpy()) for part in parts}) > 1:
        raise InputError(
            f"{origin}: some files have dates and some numbers for times. Use one kind."
        )
    rows, dropped = pd.concat(parts, ignore_index=True), Counter[str]()
    del parts

    def drop(reason: str, wrong: pd.Series) -> None:
        dropped[reason] += int((wrong & rows["value"].notna()).sum())
        rows.loc[wrong, "value"] = np.nan

    dropped["missing_value"] = int(rows["value"].isna().sum())
    drop("infinite_value", np.isinf(rows["value"]))
    timed, placed = np.isfinite(rows["time"].to_numpy()), np.isfinite(rows[["x", "y"]]).all(axis=1)
    drop("missing_time", ~timed)
    drop("missing_coordinate", ~placed)
    drop("missing_covariate", ~np.isfinite(rows[[str(i) for i in range(len(present))]]).all(axis=1))
    if rows["value"].isna().all():
        reasons = ", ".join(
            f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items() if n
        )
        raise InputError(
            f"{origin}: no usable row ({reasons}). Check data.columns and model.covariates."
        )
    rows = rows[timed & placed]

    site, sites = _sites(rows, geographic=not settings.columns.x)
    distinct, time = np.unique(rows["time"].to_numpy(), return_inverse=True)
    clock, axis, place = time_axis(distinct, origin)
    cells = Cells(axis, sites.ids, place[time], site)
    value = cells.merge(
        rows["value"].to_numpy(), dropped, origin if settings.duplicates == "error" else None
    )
    columns = {
        name: _compact(cells.merge(rows[str(i)].to_numpy()), cells.site_index, len(sites.ids))
        for i, name in enumerate(present)
    }
    label, units = settings.columns.value, settings.units or ""
    if settings.transform != "none":
        label, units = f"{settings.transform} {label}", units and f"{settings.transform}({units})"
    data = Observations(
        cells.time_index,
        cells.site_index,
        value,
        axis,
        clock,
        sites,
        label,
        units,
        columns,
        dropped,
    )
    by_row = [column.values for column in columns.values() if column.by == "row"]
    return data.take(np.any([np.isfinite(x) for x in (value, *by_row)], axis=0))


def _sites(rows: pd.DataFrame, geographic: bool) -> tuple[Array, Sites]:
    """A site is an id at one position, so an id that moves becomes `id`, `id#2` and so on."""
    groups = rows.groupby(["site", "x", "y"], sort=True)
    places = groups["time"].min().reset_index()
    turn = places.groupby("site")["time"].rank(method="first").astype(int)
    named = places["site"] != ""
    ids = places["site"].where(named & (turn == 1), places["site"] + "#" + turn.astype(str))
    if len(moved := places["site"][named & (turn == 2)]):
        log.warning(
            "%d sites change position, such as %s. Each position is a site of its own.",
            len(moved),
            moved.iloc[0],
        )
    return groups.ngroup().to_numpy(), Sites(
        ids.to_numpy(str), places[["x", "y"]].to_numpy(), geographic
    )


def _compact(values: Array, site_index: Array, sites: int) -> Column:
    """A column that never changes at any site is kept by site, so that it also covers the gaps."""
    known, by_site = np.isfinite(values), np.full(sites, np.nan)
    by_site[site_index[known]] = values[known]
    constant = (by_site[site_index] == values)[known].all()
    return Column("site", by_site) if constant else Column("row", values)
