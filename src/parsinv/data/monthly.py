"""`data.monthly`: from daily values to the means of the months that lack few of them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock, describe
from parsinv.data.observations import Column, Observations
from parsinv.errors import InputError
from parsinv.study.sources import Monthly


def monthly_means(data: Observations, rule: Monthly, least_months: int = 2) -> Observations:
    """Days beyond the data's period count as missing. Covariates are averaged with the values."""
    days = (
        (data.times + data.clock.spelling.shift).astype("datetime64[D]")
        if data.clock.unit
        else None
    )
    if days is None or data.clock.unit != "days" or data.repeats or len(set(days)) < len(days):
        raise InputError("data.monthly needs one value a day at a site, with dates. Remove it.")
    data, months = data.take(np.isfinite(data.value)), days.astype("datetime64[M]")
    axis, sites = np.arange(months[0], months[-1] + 1), len(data.sites.ids)
    cell = (months - axis[0]).astype(np.int64)[data.time_index] * sites + data.site_index
    cells, cell = np.unique_inverse(cell)
    month, site = np.divmod(cells, sites)
    length = np.diff(np.append(axis, axis[-1] + 1).astype("datetime64[D]")).astype(int)[month]
    # One bit for each day of the month, which is set if the day has no value.
    bits = 2.0 ** (days - months).astype(int)[data.time_index]
    lacking = (2**length - 1) - np.bincount(cell, bits).astype(np.int64)
    count, runs = np.bincount(cell), lacking
    for _ in range(min(rule.max_consecutive, 31)):
        runs = runs & (runs >> 1)
    kept = (length - count <= rule.max_missing) & (runs == 0)
    if len(seen := np.unique(month[kept])) < least_months:
        raise InputError(
            f"data.monthly: from {describe(days[0])} to {describe(days[-1])}, {len(seen)} months "
            f"have enough days at any site, and {least_months} are needed. Add days, or raise "
            "max_missing and max_consecutive."
        )

    def mean(values: Array) -> Array:
        return (np.bincount(cell, values) / count)[kept]

    columns = {}
    for name, column in data.columns.items():
        columns[name] = column if column.by == "site" else Column("row", mean(data.column(name)))
        levelled = name in data.factors and column.by != "site"
        if levelled and (mean(data.column(name) ** 2) > columns[name].values ** 2).any():
            raise InputError(
                f"data.monthly: {name} changes within a month. Remove it from the model."
            )
    times = axis[seen[0] : seen[-1] + 1]
    return replace(
        data,
        time_index=(month[kept] - seen[0]).astype(np.int32),
        site_index=site[kept].astype(np.int32),
        value=mean(data.value),
        times=times.astype("datetime64[s]"),
        clock=Clock(
            "months", str(times[0]), replace(Clock().spelling, order=data.clock.spelling.order)
        ),
        label=f"monthly mean of {data.label}",
        columns=columns,
        factors={name: replace(f, of_time=False) for name, f in data.factors.items()},
        dropped=data.dropped + Counter(in_incomplete_month=int(count[~kept].sum())),
    )
