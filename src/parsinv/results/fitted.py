"""A finished fit, as the stages after the posterior see it."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parsinv.artifacts import (
    hyperparameters,
    mesh,
    netcdf,
    observations,
    partition,
    posterior,
    projection,
)
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe, spread
from parsinv.data.covariates import Circumstances
from parsinv.data.frame import wrap
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.inference.prediction import Posterior, Targets, predict
from parsinv.inference.predictive import Predictive
from parsinv.inference.regression import chunks
from parsinv.inference.root_predictive import RootPredictive
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.likelihoods.censored import Censored
from parsinv.model.meshes.hull import near_sites
from parsinv.model.meshes.projection import Interpolation, locate
from parsinv.model.terms.unknowns import Unknowns
from parsinv.results.scales import Scale, held_at, quantities
from parsinv.study import Study, parse_study
from parsinv.study.results import NO_LEVELS, Levels
from parsinv.study.sources import Files

if TYPE_CHECKING:
    from parsinv.data.tables.asked_times import TimeReader

_ROWS_AT_ONCE = 1 << 18


class Places(NamedTuple):
    """For each place: its easting and northing, its face, its row of A_s, the covariates that
    follow from where it is, and the fitted site that it is, or -1.
    """

    east_north: Array
    faces: Array
    space: Interpolation
    columns: dict[str, Array]
    site: Array


def warn_unusable(unusable: Counter[str], total: int) -> None:
    if unusable.total():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in unusable.items() if count)
        log.warning("%s of %s targets are NaN: %s.", f"{unusable.total():,}", f"{total:,}", reasons)


class Fitted:
    """The small parts of a results folder. The field stays on disk."""

    ARTIFACTS = tuple(
        m.NAME for m in (observations, mesh, projection, partition, hyperparameters, posterior)
    )

    def __init__(self, folder: Path) -> None:
        if not (folder / posterior.NAME).is_file():
            raise InputError(
                f"{folder}: no {posterior.NAME} here. Give the results/NAME folder of a finished "
                "study."
            )
        self.folder = folder
        self.data = observations.describe(folder)
        self.domain = mesh.read(folder)
        self.projected = projection.read(folder)
        self.hyperparameters = hyperparameters.read(folder)
        self.sites = self.domain.frame.to_model(self.data.sites.coordinates)

    @cached_property
    def study(self) -> Study:
        """The settings that made the posterior."""
        with netcdf.opened(self.folder / posterior.NAME) as file:
            return parse_study(json.loads(file.settings), str(self.folder / posterior.NAME))

    @property
    def family(self) -> Likelihood:
        return self.hyperparameters.model.likelihood.at(self.family_theta)

    @property
    def family_theta(self) -> Array:
        model = self.hyperparameters.model
        return model.share(model.likelihood, self.hyperparameters.mode.theta)

    @property
    def size_column(self) -> str | None:
        """The data's column of exposures or trials."""
        return self.study.size_column if self.family.sized_by else None

    @property
    def knots(self) -> Array:
        """The times of the field's steps."""
        return self.data.clock.from_model(self.projected.time_mesh.knots)

    @property
    def period(self) -> Array:
        """The first and the last time that can be predicted."""
        return self.knots[[0, -1]]

    @cached_property
    def surveyed(self) -> Array:
        """The data's times that have a value."""
        seen = np.zeros(len(self.data.times), bool)
        with observations.opened(self.folder) as read:
            for rows in map(read, chunks(range(len(seen)), len(self.sites))):
                seen[rows.time_index[np.isfinite(rows.value)]] = True
        return self.data.times[seen]

    @cached_property
    def time_reader(self) -> "TimeReader":
        from parsinv.data.tables.asked_times import TimeReader

        source = self.study.data if isinstance(self.study.data, Files) else Files()
        return TimeReader(self.data.clock, self.data.times, source.date_format, source.decimal)

    def times(self, cells: Sequence[object] | None, key: str) -> Array:
        """The times that a setting lists; by default four, spread over the data's period.

        A survey's years without values are passed over.
        """
        if cells is None:
            model = self.hyperparameters.model
            survey = self.family.link != "identity" or model.field.independent
            return spread(self.data.with_levels(self.surveyed if survey else self.data.times))
        times = self.time_reader.listed(cells, key)
        inside = self._covers(times)
        if not inside.all() or not len(times):
            wrong = f"{cells[int(np.argmin(inside))]} is not" if len(times) else "give times"
            raise self._outside(key, wrong)
        if len(unknown := np.setdiff1d(times, self.data.with_levels(times))):
            names = " and ".join(n for n, factor in self.data.factors.items() if factor.of_time)
            raise InputError(
                f"{key}: the data have no level of {names} for {describe(unknown[0])}, so its "
                "effect is unknown. Choose a time with values."
            )
        return times

    def span(self, cell: object, key: str) -> Array:
        """The first and the last moment of a time in a setting. A bare date lasts its day."""
        ends = self.time_reader.span(cell, key)
        if not (self._covers(ends).any() or ends[0] <= self.period[0] <= ends[1]):
            raise self._outside(key, f"{cell} is not")
        return ends

    def _covers(self, times: Array) -> Array:
        return self.projected.time_mesh.locate(self.data.clock.to_model(times)).inside

    def _outside(self, key: str, wrong: str) -> InputError:
        first, last = (describe(time) for time in self.period)
        return InputError(f"{key}: {wrong} within the fit's period, {first} to {last}.")

    def box(self, bbox: Sequence[float] | None) -> Array:
        """West, south, east, north, with east beyond 180° if it has to be. Default: the sites'."""
        frame, (x, y) = self.domain.frame, self.data.sites.coordinates.T
        if bbox is None:
            x = wrap(x, frame.centre[0]) if frame.centre else x
            pad = 0.02 * max(np.ptp(x), np.ptp(y), 1e-3)
            around = np.array([x.min() - pad, y.min() - pad, x.max() + pad, y.max() + pad])
            return np.array([-180.0, -90, 180, 90]) if frame.radius else around
        box = np.array(bbox, float)
        if box[2] < box[0] and not frame.geographic:
            raise InputError(f"bbox: west, {box[0]:g}, is above east, {box[2]:g}.")
        box[2] += 360 * (box[2] < box[0])
        return box

    def near(self, coordinates: Array, edges: float = 0.5) -> Array:
        """Which places are within `edges` of the sites' outline. Beyond, the model extrapolates."""
        points = self.domain.frame.to_model(coordinates)
        return near_sites(self.sites, points, edges * self.domain.max_edge)

    @cached_property
    def unknowns(self) -> Unknowns | None:
        """Those of the lasting terms, if there are any."""
        found, model = self.projected.components, self.hyperparameters.model
        return Unknowns(model, found.term, self.domain.mesh, len(self.sites)) if found else None

    def opened(self, mode: bool = False) -> AbstractContextManager[Posterior]:
        return posterior.opened(self.folder, self.unknowns, mode)

    def place(self, coordinates: Array, site: Array | None = None) -> Places:
        """`site` is each place's index among the data's sites, or -1. By default none is one."""
        points = self.domain.frame.to_model(coordinates)
        return self._places(coordinates, points, locate(self.domain.mesh, points), site)

    def _places(
        self,
        coordinates: Array,
        points: Array,
        located: tuple[Array, Interpolation],
        site: Array | None,
    ) -> Places:
        projected, columns = self.projected, {}
        factors = ":".join([*projected.effects.names, *projected.terms]).split(":")
        if "coast" in factors and "coast" not in projected.effects.columns:
            from parsinv.data.terrain import coast

            columns["coast"] = coast(coordinates)
        fitted = np.full(len(points), -1)
        if site is not None and projected.components:
            fitted = np.where(projected.components.counts[site] > 0, site, -1)
        return Places(self.domain.frame.east_north(points), *located, columns, fitted)

    def circumstances(
        self,
        places: Places,
        times: Array,
        columns: Mapping[str, Array | float],
        rows: Array | slice = slice(None),
    ) -> Circumstances:
        """The places `rows` at `times`, with the data's `columns` there."""
        given = {name: np.asarray(x) for name, x in columns.items()}
        given |= {name: x[rows] for name, x in places.columns.items()}
        return Circumstances(places.east_north[rows], times, self.data.clock, given, self.data)

    def targets(
        self,
        places: Places,
        times: Array,
        columns: Mapping[str, Array | float],
        rows: Array | slice = slice(None),
    ) -> Targets:
        """Target r is at the place `rows[r]` and at `times[r]`, with the covariates `columns`."""
        at, projected = self.circumstances(places, times, columns, rows), self.projected

        def table(columns: list[Array]) -> Array:
            every = (np.broadcast_to(x, len(times)) for x in columns)
            return np.column_stack([np.zeros((len(times), 0)), *every])

        return Targets(
            places.faces[rows],
            Interpolation(places.space.index[rows], places.space.weights[rows]),
            projected.time_mesh.locate(self.data.clock.to_model(times)),
            table(projected.effects.evaluate(at)),
            table(projected.components.evaluate(at) if projected.components else []),
            places.site[rows],
        )

    def site_sd(self, targets: Targets) -> Array:
        """Of the unknown effects of each new site, on the link's scale. Else 0."""
        if not self.unknowns:
            return np.zeros(len(targets.site))
        own = self.unknowns.new_site_variance(self.hyperparameters.mode.theta, targets.factors)
        return np.sqrt(own * (targets.site < 0))

    def predictive(self, targets: Targets) -> Predictive:
        """The distributions of the expected value and of a new observation at each target."""
        with self.opened() as fit:
            mean, sd = predict(fit, self.domain.mesh, targets)
        size = np.broadcast_to(targets.size, len(mean))
        family, known = self.family, (self.family_theta, mean, sd, self.site_sd(targets), size)
        if isinstance(family, Censored):
            return RootPredictive(family, *known)
        return Predictive(family, *known)

    def predict(
        self, targets: Targets, unusable: Counter[str] | None = None, levels: Levels = NO_LEVELS
    ) -> dict[str, Array]:
        """The variables of a `Layout`. Targets that get NaN are counted in `unusable`.

        At a new site, `mean` averages over the site effects, and only `observation_sd` has their
        spread.
        """
        found = self.predictive(targets)
        if unusable is not None:
            unusable.update(targets.faults())
        results = quantities(found, levels)
        if self.family.link != "identity":
            with self.opened(mode=True) as mode:
                results["link_mean"] = predict(mode, self.domain.mesh, targets)[0]
        return results

    def site_targets(self, rows: Observations) -> Targets:
        """At the time and the site of each row, with its columns and its exposure or trials."""
        times, columns = rows.times[rows.time_index], {n: rows.column(n) for n in rows.columns}
        targets = self.targets(self._site_places, times, columns, rows.site_index)
        return replace(targets, size=columns.get(self.size_column or "", 1.0))

    def at_sites(
        self, rows: Observations, unusable: Counter[str] | None = None
    ) -> dict[str, Array]:
        """`predict` at the `site_targets`."""
        results: dict[str, Array] = {}
        for first in range(0, max(len(rows.value), 1), _ROWS_AT_ONCE):
            some = rows.take(part := slice(first, first + _ROWS_AT_ONCE))
            for name, values in self.predict(self.site_targets(some), unusable).items():
                results.setdefault(name, np.empty(len(rows.value)))[part] = values
        return results

    @cached_property
    def _site_places(self) -> Places:
        located, every = (self.projected.faces, self.projected.sites), np.arange(len(self.sites))
        return self._places(self.data.sites.coordinates, self.sites, located, every)

    def repeated(
        self, places: Places, times: Array, columns: Mapping[str, Array | float]
    ) -> Targets:
        """Every place for each of `times` in turn."""
        count = len(places.faces)
        tiled = {n: np.tile(np.broadcast_to(x, count), len(times)) for n, x in columns.items()}
        rows = np.tile(np.arange(count), len(times))
        return self.targets(places, np.repeat(times, count), tiled, rows)

    def scale(self, note: str = "") -> Scale:
        """Of values for one unit of exposure or one trial."""
        return Scale(self.family, self.data.label, self.data.units, self.size_column, note)

    def reference_note(self) -> str:
        return self.reference_scale().label

    def reference_scale(self, known: Sequence[str] = ()) -> Scale:
        """It notes how a surface treats the covariates that it has no values for."""
        columns = [name for name in self.projected.effects.columns if name not in known]
        return self.scale(held_at(columns, self.data.factors))
