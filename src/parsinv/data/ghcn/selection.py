"""From GHCN records and the station list to the study's observations."""

from collections import Counter

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import Clock, check_span
from parsinv.data.geography.frame import in_box, wrap
from parsinv.data.ghcn.records import HOUR, Records, Station
from parsinv.data.gridding import Cells
from parsinv.data.observations import Column, Observations, Sites
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

_LABELS = {
    "TMAX": "daily maximum temperature",
    "TMIN": "daily minimum temperature",
    "TAVG": "daily mean temperature",
    "PRCP": "daily precipitation",
}
_FILTERS = {
    "other_country": "data.country",
    "outside_period": "the period from data.start to data.end",
    "quality_flag": "dropping flagged values",
    "multi_day_total": "dropping totals of several days",
    "presumed_zero": "data.presumed_zero",
    "unknown_station": "the station list, data.stations,",
    "outside_bbox": "data.bbox (west, south, east, north)",
    "missing_elevation": "the need for an elevation in model.covariates",
    "too_few_days": "data.min_days_per_year",
}
_UNASKED = {
    "unknown_station": (
        "are left out for want of a position",
        "Set data.stations to a ghcnd-stations.txt that lists them.",
    ),
    "missing_elevation": (
        "are left out for want of an elevation",
        "Add it to the station list, or take elevation out of model.covariates.",
    ),
}
_EMPTY_DAYS = 7  # Files usually lag by a few days; a week is worth a word.
_NOWHERE = Station(np.nan, np.nan, np.nan, "")


def _nothing_left(settings: Ghcn, dropped: Counter[str], lack: str) -> InputError:
    for reason in reversed(_FILTERS):
        if dropped[reason]:
            return InputError(
                f"{_FILTERS[reason]} left nothing: it removed the last {dropped[reason]:,} "
                f"{settings.element} values. Change that setting or the files."
            )
    if not lack and dropped["missing_value"]:
        lack = f"all {dropped['missing_value']:,} are empty or in data.missing"
    return InputError(
        f"data.files hold no {settings.element} values{lack and ': '}{lack}. Check data.element "
        "and the files."
    )


def _warn_of_empty_ends(days: Array, with_values: Array) -> None:
    first, last = with_values.min(), with_values.max()
    if max(first, len(days) - 1 - last) >= _EMPTY_DAYS:
        log.warning(
            "The period is %s to %s, but the values only cover %s to %s, so results for the other "
            "days rest on no data. Add files, or change data.start and data.end.",
            *days[[0, -1, first, last]],
        )


def select(
    records: Records, listed: dict[str, Station], settings: Ghcn, needs_elevation: bool
) -> Observations:
    """The station list wins over positions in the data files.

    To align days, the result also has the day after the period and any hours: see `alignment`.
    """
    stations = [listed.get(i) or records.stations.get(i, _NOWHERE) for i in records.ids]
    place = np.array([(s.lon, s.lat, s.elevation) for s in stations]).reshape(-1, 3)
    place[:, 0] = wrap(place[:, 0])
    dropped, counts = records.dropped.copy(), np.bincount(records.station, minlength=len(stations))
    keep = np.ones(len(stations), bool)

    def drop(reason: str, wrong: Array) -> None:
        dropped[reason] += int(counts[keep & wrong].sum())
        lost = records.ids[keep & wrong]
        keep[wrong] = False
        if not keep.any():
            raise _nothing_left(settings, dropped, records.lack)
        if reason in _UNASKED and len(lost):
            log.warning(
                "%s of the stations, with %s values, %s: %s. %s",
                *(f"{len(lost):,}", f"{dropped[reason]:,}", _UNASKED[reason][0]),
                ", ".join(lost[:3]) + ", …" * (len(lost) > 3),
                _UNASKED[reason][1],
            )

    if settings.aligns and settings.end:
        within = records.day <= np.datetime64(settings.end).astype(int)
        drop("outside_period", np.bincount(records.station[within], minlength=len(keep)) == 0)
    drop("unknown_station", np.isnan(place[:, 0]))
    if settings.bbox:
        drop("outside_bbox", ~in_box(place[:, :2], settings.bbox, True))
    if needs_elevation:
        drop("missing_elevation", np.isnan(place[:, 2]))

    rows = keep[records.station]
    day = records.day[rows]
    first = np.datetime64(settings.start or int(day.min()), "D")
    last = np.datetime64(settings.end or int(day.max()), "D")
    ends = np.array([first, last])
    check_span(
        int((last - first).astype(int)) + 1, ends[0], ends[1], "Set data.start and data.end."
    )
    if first == last:
        raise InputError(
            f"every value is on {first}, and a space-time model needs at least two days."
        )
    days = np.arange(first, last + 1 + int(settings.aligns))
    gridded = np.flatnonzero(keep)
    number = np.cumsum(keep, dtype=np.int32) - 1
    day -= int(first.astype(int))
    cells = Cells(days, records.ids[keep], day, number[records.station[rows]])
    refuse_in = "data.files" if settings.duplicates == "error" else None
    value = cells.merge(records.value[rows], dropped, refuse_in)
    if dropped["repeated_different"]:
        log.warning(
            "%s values differ from another for the same station and day, and are averaged with it. "
            "Remove overlapping files, or set data.duplicates to error to see the first.",
            f"{dropped['repeated_different']:,}",
        )
    hour = None if records.hour is None else cells.merge(records.hour[rows])
    time, site = cells.time_index, cells.site_index
    del cells, day

    period = days[days <= last]
    new_year = np.unique(period.astype("datetime64[Y]"), return_index=True)[1]
    stops = np.append(new_year[1:], len(period)).astype(time.dtype)
    years = np.split(site, np.searchsorted(time, stops))[:-1]
    yearly = np.array([np.bincount(year, minlength=len(gridded)) for year in years])
    counts[gridded], fewest = np.bincount(site, minlength=len(gridded)), yearly.min(axis=0)
    drop(
        "too_few_days", np.isin(np.arange(len(keep)), gridded[fewest < settings.min_days_per_year])
    )
    if settings.max_stations:
        order = np.random.default_rng(settings.seed).permutation(np.flatnonzero(keep))
        drop("not_in_subset", np.isin(np.arange(len(keep)), order[settings.max_stations :]))

    names, states = np.array([(station.name, station.state) for station in stations])[keep].T
    times = days.astype("datetime64[s]")
    if not (kept := keep[gridded]).all():
        rows, number = kept[site], np.cumsum(kept, dtype=np.int32) - 1
        time, site, value = time[rows], number[site[rows]], value[rows]
        hour = None if hour is None else hour[rows]
    _warn_of_empty_ends(days, time)
    columns = {"elevation": Column("site", place[keep, 2])}
    if hour is not None:
        columns[HOUR] = Column("row", hour)
    return Observations(
        time,
        site,
        value,
        times,
        Clock("days", str(times[0])),
        Sites(records.ids[keep], place[keep, :2], True, names, states),
        _LABELS[settings.element],
        "mm" if settings.rain else "degC",
        columns,
        dropped,
    )
