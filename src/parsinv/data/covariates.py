"""Covariates: columns of the data, and those that follow from place and time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock, is_dated
from parsinv.data.observations import Column, Observations
from parsinv.errors import InputError

DERIVED = ("northing", "easting", "annual", "time")

_YEAR_DAYS = 365.25


def effect_names(covariates: list[str], columns: list[str]) -> list[str]:
    """The intercept, then the covariates in order. A column wins over a derived covariate."""
    names = ["intercept"]
    for name in covariates:
        if name not in columns and name not in DERIVED:
            known = ", ".join([*columns, *DERIVED])
            raise InputError(f"model.covariates: the data have no {name!r}. Choose from {known}.")
        names += (
            ["annual_sin", "annual_cos"] if name == "annual" and name not in columns else [name]
        )
    return names


@dataclass(frozen=True)
class Effects:
    """The fixed effects. Each covariate enters as (x - centre) / scale.

    Those in `columns` come from the data; where a map has none, they take the value `typical`.
    """

    names: list[str]
    columns: list[str]
    centre: Array
    scale: Array
    typical: Array

    def evaluate(
        self, east_north: Array, times: Array, clock: Clock, columns: Mapping[str, Array]
    ) -> list[Array]:
        """One array for each effect; `east_north[..., 0]`, `times` and `columns` broadcast."""
        raw = [
            columns[name] if name in self.columns else _derive(name, east_north, times, clock)
            for name in self.names
        ]
        return [(x - c) / s for x, c, s in zip(raw, self.centre, self.scale, strict=True)]

    def covariates(self, data: Observations, east_north: Array) -> list[Column]:
        """Each effect's covariate for `data`, whose sites are at `east_north`."""
        by = {"intercept": "", "easting": "site", "northing": "site"}
        by |= {name: data.columns[name].by for name in self.columns}
        given = {name: column.values for name, column in data.columns.items()}
        values = self.evaluate(east_north, data.times, data.clock, given)
        return [Column(by.get(name, "time"), x) for name, x in zip(self.names, values, strict=True)]

    def reference(self) -> dict[str, float]:
        """Sea level, and the mean of every other column."""
        typical = dict(zip(self.names, self.typical.tolist(), strict=True))
        return {name: 0.0 if name == "elevation" else typical[name] for name in self.columns}


def _derive(name: str, east_north: Array, times: Array, clock: Clock) -> Array:
    if name == "intercept":
        return np.ones([1] * times.ndim)
    if name in ("easting", "northing"):
        return east_north[..., int(name == "northing")]
    if name == "time":
        return clock.to_model(times)
    if not is_dated(times):
        raise InputError("model.covariates: annual needs dates, and the times are numbers.")
    if clock.unit == "months":
        times = clock.from_model(np.nan_to_num(clock.to_model(times)))
    days = (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    return (np.sin if name == "annual_sin" else np.cos)(2 * np.pi * days / _YEAR_DAYS)
