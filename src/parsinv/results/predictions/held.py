"""Whether it matters that a map or an average holds a covariate at one value.

That is judged on the data's own rows: by how far their predictions move when it is held.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from parsinv.artifacts import observations
from parsinv.base.arrays import Array
from parsinv.base.progress import log, note
from parsinv.base.units import pretty_units
from parsinv.data.observations import Observations
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.design import Design
from parsinv.posterior.predictive import Predictive
from parsinv.results.fitted import Fitted
from parsinv.results.samples import some_rows
from parsinv.results.scales import held_at

_ROWS = 10_000
"""A mean over so many errs by a hundredth of their spread."""

_BIAS = 0.5
"""In posterior sds. With this much, 90% intervals cover 86%."""

_HIGH_GROUND = 100
"""In metres. Below, sea level is a fair stand-in: the air is under 0.7 °C warmer."""


class Held:
    """A fit's covariates without those that are `known`."""

    def __init__(self, fit: Fitted, known: Collection[str] = ()) -> None:
        self._fit = fit
        self._values = {n: x for n, x in fit.held.items() if n not in known}
        self._data = observations.read(fit.folder) if self._values else fit.data

    def warn_of_map(self, key: str, remedy: str) -> None:
        """For the result `key`, whose every place has its own interval."""
        if not self._values:
            return
        rows = self._sample(np.isfinite(self._data.value))
        own, errors = self._predict(rows, []), {}
        for names in self._groups(rows):
            moved = self._predict(rows, names).link_mean - own.link_mean
            errors[names] = float(np.sqrt(np.mean(moved**2)))
        sd, units = float(np.median(own.link_sd)), pretty_units(self._fit.scale().link_axis)
        for names, error in errors.items():
            if error > _BIAS * sd:
                amount = f"{error:.3g} ({units})" if units else f"{error:.3g}"
                finding = f"At the data's places that is off by about {amount}"
                self._warn(key, names, f"{finding}, and the sd is {sd:.2g}", remedy)

    def warn_of_mean(self, key: str, coordinates: Array, times: Array, sd: float) -> None:
        """For a mean over these places and times, with this posterior `sd`."""
        if not self._values:
            return
        fit, data = self._fit, self._data
        used = np.isfinite(data.value)
        during = used & np.isin(data.times, times)[data.time_index]
        used = during if during.any() else used
        sites = np.unique(data.site_index[used])
        nearest = KDTree(fit.sites[sites]).query(fit.domain.frame.to_model(coordinates))[1]
        rows = self._sample(used & np.isin(data.site_index, sites[nearest]))
        own = self._predict(rows, []).mean
        for names in self._groups(rows):
            moved = self._predict(rows, names).mean - own
            # A sample of the rows errs too, so the shift must be clear of that.
            if abs(moved.mean()) > _BIAS * sd + 2 * moved.std() / np.sqrt(len(moved)):
                amount = f"{moved.mean():+.3g} {pretty_units(fit.scale().units)}".strip()
                finding = f"At the region's sites that moves the mean by {amount}"
                remedy = "For the true mean, use total, with cells that have the covariates."
                self._warn(key, names, f"{finding}, and its sd is {sd:.2g}", remedy)

    def _sample(self, used: Array) -> Observations:
        return self._data.take(some_rows(self._data.starts, used, _ROWS, np.random.default_rng(0)))

    def _groups(self, rows: Observations) -> list[tuple[str, ...]]:
        """Elevation has its own remedy. The others are judged together, as are x and x²."""
        heights = rows.column("elevation") if "elevation" in self._values else np.zeros(1)
        high = abs(heights).mean() * self._fit.data.lengths.get("elevation", 1) > _HIGH_GROUND
        others = tuple(name for name in self._values if name != "elevation")
        return [("elevation",)] * bool(high) + [others] * bool(others)

    def _predict(self, rows: Observations, held: Sequence[str]) -> Predictive:
        """With the field of one time, so that little of it is read."""
        fit = self._fit
        columns: dict[str, Array | float] = {n: rows.column(n) for n in rows.columns}
        columns |= {name: self._values[name] for name in held}
        sites, site = np.unique(rows.site_index, return_inverse=True)
        places = fit.place(rows.sites.coordinates[sites])
        targets = fit.targets(places, rows.times[rows.time_index], columns, site)
        middle = np.full(len(site), len(site) // 2)

        def at_one_time(design: Design) -> Design:
            time = Interpolation(design.time.index[middle], design.time.weights[middle])
            presence = design.presence and at_one_time(design.presence)
            return replace(design, time=time, presence=presence)

        return fit.predictive(at_one_time(targets))

    def _warn(self, key: str, names: Sequence[str], finding: str, remedy: str) -> None:
        if "elevation" in names:
            fix = "builtin or a raster" if self._fit.system.crs else "a raster"
            remedy = f"Set {key.partition(':')[0]}.elevation to {fix}."
        how = held_at(list(names), self._fit.data.factors).removeprefix(", ")
        text = f"{key}: the values are {how}. {finding}. {remedy}"
        # Every study gets the maps, whose titles say what is held. The others are deliverables.
        log.warning("%s", note(text, unless=key != "maps"))
