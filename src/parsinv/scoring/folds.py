"""Which rows each fold leaves out of its fit, and which of those it is scored on."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.observations import Observations, Sites
from parsinv.errors import InputError
from parsinv.model.meshes.sphere import EARTH_RADIUS_KM
from parsinv.study.schema import ValidationSettings

_REGIONS = 30
"""Squares over the sites' box by default: a tenth are then three, and each is far wider than the
sites' spacing.
"""


def squares(sites: Sites, size: float | None) -> Array:
    """Numbers the square that holds each site. On the Earth they have equal areas."""
    points = sites.coordinates
    if sites.geographic:
        lon, lat = np.radians(points).T
        turned = np.angle(np.exp(1j * lon) / np.exp(1j * lon).sum())
        points = EARTH_RADIUS_KM * np.column_stack([turned * np.cos(lat), lat])
    sides = np.ptp(points, axis=0)
    size = size or max(np.sqrt(sides.prod() / _REGIONS), sides.max() / _REGIONS) or 1.0
    return np.unique(
        (points - points.min(axis=0)) // (size * (1 + 1e-9)), axis=0, return_inverse=True
    )[1].ravel()


def origins(data: Observations, settings: ValidationSettings) -> Array:
    """The last time that each forecast knows: one block before the end and, with folds,
    others back to the middle of the times with values.
    """
    seen, count = np.unique(data.time_index[np.isfinite(data.value)]), int(settings.folds or 1)
    last, length = len(seen) - 1 - settings.block_length, settings.block_length
    first = min(len(seen) // 2, last - (count - 1) * length)
    if first < 1:
        raise InputError(
            f"validation: {count} × {length} times to forecast leave under two of the {len(seen)} "
            "to fit. Lower block_length or folds."
        )
    return seen[np.linspace(last, first, count).astype(int)[::-1]]


class Folds:
    """Of stations or regions, with each site's fold in `of_site`; of forecasts from `origins`; or
    from the data's `column`.
    """

    def __init__(
        self, data: Observations, settings: ValidationSettings, column: str | None
    ) -> None:
        self._column, self._length = column, settings.block_length
        self.of_site: Array | None = None
        self.origins: Array | None = None
        if column:
            self.count = len(data.factors[column].levels)
        elif settings.withhold == "future":
            self._seen, self.origins = (
                np.unique(data.time_index[np.isfinite(data.value)]),
                origins(data, settings),
            )
            self.count = len(self.origins)
        else:
            self.of_site = _dealt(data, settings)
            self.count = int(self.of_site.max()) + 1

    def out(self, data: Observations, k: int) -> Array:
        if self.of_site is not None:
            return self.of_site[data.site_index] == k
        if self.origins is not None:
            return data.time_index > self.origins[k]
        return data.column(str(self._column)) == k

    def scored(self, data: Observations, k: int) -> Array:
        rows = self.out(data, k) & np.isfinite(data.value)
        if self.origins is None:
            return rows
        return rows & (
            data.time_index <= self._seen[self._seen > self.origins[k]][self._length - 1]
        )


def _dealt(data: Observations, settings: ValidationSettings) -> Array:
    """-1 for a site without values. There are no more folds than stations or regions."""
    seen, regions = (
        np.unique(data.site_index[np.isfinite(data.value)]),
        settings.withhold == "regions",
    )
    group = squares(data.sites, settings.region_size) if regions else np.arange(len(data.sites.ids))
    if len(groups := np.unique(group[seen])) < 2:
        kind = "region" if regions else "station"
        raise InputError(f"validation.folds: withholding the only {kind} leaves nothing to fit.")
    by_group, fold = np.full(group.max() + 1, -1), np.full(len(group), -1, np.int32)
    order = np.random.default_rng(settings.seed).permutation(groups)
    by_group[order] = np.arange(len(groups)) % int(settings.folds or 1)
    fold[seen] = by_group[group[seen]]
    return fold
