"""A finished fit, as the stages after the posterior see it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.design.covariates import Averaged, Circumstances
from parsinv.data.observations import Observations
from parsinv.model.formula.bases import MODEL_TIME
from parsinv.model.likelihoods.censored import Censored
from parsinv.model.meshes.projection import Interpolation, locate
from parsinv.posterior.design import Design
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.prediction import predict
from parsinv.posterior.predictive import Predictive
from parsinv.posterior.root_predictive import RootPredictive
from parsinv.posterior.tailed_predictive import TailedPredictive
from parsinv.results.scales import Scale, held_at, quantities
from parsinv.results.stored import Stored
from parsinv.results.variation import variation
from parsinv.study.results import NO_LEVELS, Levels

TARGETS_AT_ONCE = 1 << 18
"""It bounds the design in memory to some tens of MB."""


class Places(NamedTuple):
    """For each place: its coordinates, its easting and northing, its face, its row of A_s, the
    covariates that follow from where it is, and the fitted site that it is, or -1. `presence` has
    the same places in a hurdle model's other part.
    """

    coordinates: Array
    east_north: Array
    faces: Array
    space: Interpolation
    columns: dict[str, Array]
    site: Array
    presence: "Places | None" = None

    def take(self, rows: Array | slice) -> "Places":
        space = Interpolation(self.space.index[rows], self.space.weights[rows])
        columns = {name: x[rows] for name, x in self.columns.items()}
        where = self.coordinates[rows], self.east_north[rows], self.faces[rows]
        presence = self.presence.take(rows) if self.presence else None
        return Places(*where, space, columns, self.site[rows], presence)


def columns_at(
    columns: Mapping[str, Array | float], rows: Array | slice
) -> dict[str, Array | float]:
    """Those of some places. One that is held stays a number."""
    return {name: np.asarray(x)[rows] if np.ndim(x) else x for name, x in columns.items()}


def warn_unusable(unusable: Counter[str], total: int) -> None:
    if unusable.total():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in unusable.items() if count)
        log.warning("%s of %s targets are NaN: %s.", f"{unusable.total():,}", f"{total:,}", reasons)


class Fitted(Stored):
    """It predicts at places and times."""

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
        if projected.uses("coast") and "coast" not in projected.effects.columns:
            from parsinv.data.geography.terrain import coast

            columns["coast"] = coast(coordinates, self.study.model.lakes)
        fitted = np.full(len(points), -1)
        if site is not None and (terms := projected.components or projected.noise):
            fitted = np.where(terms.counts[site] > 0, site, -1)
        other = self.presence
        presence = other._places(coordinates, points, located, site) if other else None
        east_north = self.domain.frame.east_north(points)
        return Places(coordinates, east_north, *located, columns, fitted, presence)

    def circumstances(
        self,
        places: Places,
        times: Array,
        columns: Mapping[str, Array | float],
        rows: Array | slice = slice(None),
    ) -> Circumstances:
        """The places `rows` at `times`, with the data's `columns` there. Rasters give what
        those lack.
        """
        given = {n: x[rows] for n, x in places.columns.items() if n not in self.data.rasters}
        given = {name: np.asarray(x) for name, x in columns.items()} | given
        for name in self.data.rasters:
            if (lacking := np.isnan(own := given.get(name, np.array(np.nan)))).any():
                given[name] = np.where(lacking, self._from_raster(name, places, times, rows), own)
        return Circumstances(places.east_north[rows], times, self.data.clock, given, self.data)

    def _from_raster(self, name: str, places: Places, times: Array, rows: Array | slice) -> Array:
        """One that is fixed in time is read once, and kept with the places."""
        gridded, every = self.rasters[name], np.arange(len(places.faces))
        if gridded.timed:
            return gridded.values(places.coordinates, every[rows], times)
        if name not in places.columns:
            places.columns[name] = gridded.values(places.coordinates, every, every)
        return places.columns[name][rows]

    def targets(
        self,
        places: Places,
        times: Array,
        columns: Mapping[str, Array | float],
        rows: Array | slice = slice(None),
    ) -> Design:
        """Target r is at the place `rows[r]` and at `times[r]`, with the covariates `columns`."""
        when = self.projected.time_mesh.locate(self.data.clock.to_model(times))
        effects = self.projected.effects
        at = self.circumstances(places, times, columns, rows).transformed(effects.transforms)
        design, known = self._design(places, rows, when, at), self.data.times
        if self.projected.noise:
            index = np.searchsorted(known, times).clip(max=len(known) - 1)
            design = replace(design, time_index=np.where(known[index] == times, index, -1))
        if self.presence and places.presence:
            other = self.presence.targets(places.presence, times, columns, rows)
            design = replace(design, presence=other)
        new_levels, slopes = effects.new_levels(at, len(times)), effects.slopes(at, len(times))
        return replace(design, new_levels=new_levels, slopes=slopes)

    def beyond_smooths(
        self, places: Places, times: Array, columns: Mapping[str, Array | float]
    ) -> dict[str, Array]:
        """Which of these targets each smooth extrapolates to, by a clause that says so."""
        transforms, found = self.projected.effects.transforms, {}
        for name, basis in transforms.bases.items():
            if basis.beyond == "line" and basis.argument != MODEL_TIME:
                x = transforms.value(
                    basis.argument, self.circumstances(places, times, columns).factor
                )
                low, high = basis.ends
                where = f"{basis.argument} outside the data's {low:g} to {high:g}"
                clause = f"have {where}, where {name} goes on as a straight line"
                found[clause] = np.broadcast_to((x < low) | (x > high), len(places.faces))
        if self.presence and places.presence:
            return self.presence.beyond_smooths(places.presence, times, columns) | found
        return found

    def averaged(
        self, places: Places, times: Array, columns: Mapping[str, Array | float]
    ) -> Design:
        """All but the field at each place, as a mean over `times`. `columns` may hold a `time`,
        and must hold any raster that changes in time.
        """
        at = Averaged(**vars(self.circumstances(places, times[:, None], columns)))
        at = at.transformed(self.projected.effects.transforms)
        none = np.zeros((len(places.faces), 2))
        return self._design(places, slice(None), Interpolation(none.astype(int), none), at)

    def _design(
        self, places: Places, rows: Array | slice, when: Interpolation, at: Circumstances
    ) -> Design:
        found, noise, count = self.projected.components, self.projected.noise, len(when.index)
        return Design(
            places.faces[rows],
            Interpolation(places.space.index[rows], places.space.weights[rows]),
            when,
            self.projected.effects.matrix(at, count),
            found.matrix(at, count) if found else np.zeros((count, 0)),
            places.site[rows],
            noise_factors=noise.matrix(at, count) if noise else None,
            offset=self.projected.effects.offset(at),
        )

    def unseen(self, targets: Design) -> Iterator[tuple[Array, Array | None]]:
        """The effects that the data say nothing of: those of new sites, and of new levels. Each
        comes as its prior sd at every target, and its column of `new_levels` if it has one.
        """
        model, theta = self.hyperparameters.model, self.hyperparameters.typical
        if self.unknowns:
            sds = self.unknowns.new_site_sds(theta)
            for sd, factor in zip(sds, targets.factors.T, strict=True):
                yield sd * factor * (targets.site < 0), None
        if targets.new_levels is not None and targets.slopes is not None:
            groups, sd_of = self.study.model.groups, model.parameters.by_name(theta)
            for term, level, by in zip(groups, targets.new_levels.T, targets.slopes.T, strict=True):
                yield sd_of[term.sd.name] * by * (level != 0), level

    def site_sd(self, targets: Design) -> Array:
        """Of all `unseen` effects together, on the link's scale."""
        return np.sqrt(sum((sd**2 for sd, _ in self.unseen(targets)), np.zeros(len(targets.site))))

    def predictive(self, targets: Design) -> Predictive:
        """The distributions of the expected value and of a new observation at each target."""
        found = self.distribution(targets, *self.moments(targets))
        if self.presence and targets.presence:
            return HurdlePredictive.of(self.presence.predictive(targets.presence), found)
        return found

    def moments(self, targets: Design) -> tuple[Array, Array, Array]:
        """The linear predictor's mean and sd on the mesh, and the variance that evens its lattice.

        A fitted site has none of the last, since its own values tell what the mesh misses there.
        """
        between, new = np.zeros(len(targets.site)), (targets.site < 0) | (not self.knows_sites)
        wanted = between if self.study.model.fills_between_nodes and new.any() else None
        with self.opened() as fit:
            return *predict(fit, self.domain.mesh, targets, wanted), between * new

    def distribution(
        self, targets: Design, mean: Array, sd: Array, between: Array | float = 0.0
    ) -> Predictive:
        """From such `moments`."""
        family, theta, size = self.family, self.family_theta, np.broadcast_to(targets.size, len(sd))
        varying = variation(self, targets)
        sd, site_sd = (
            varying.scale * np.sqrt(sd**2 + between),
            varying.scale * self.site_sd(targets),
        )
        if family.link.identity:  # The noise cannot have taken up more than itself.
            noise = varying.level * family.variance(theta, mean, size)
            between = np.minimum(between, noise)
        known = theta, mean + varying.shift, sd, site_sd, size
        between = varying.scale**2 * between
        if varying.dof is not None:
            noise_sd = varying.scale * np.sqrt(noise)
            return TailedPredictive(family, *known, noise_sd, varying.dof, between=between)
        if isinstance(family, Censored):
            return RootPredictive(family, *known, between=between)
        return Predictive(family, *known, between=between)

    def predict(
        self, targets: Design, unusable: Counter[str] | None = None, levels: Levels = NO_LEVELS
    ) -> dict[str, Array]:
        """The variables of a `Variables`. Targets that get NaN are counted in `unusable`.

        `mean` averages over the `unseen` effects, and only `observation_sd` has their spread.
        """
        found = self.predictive(targets)
        if unusable is not None:
            unusable.update(targets.faults())
        results = quantities(found, levels)
        if not self.family.link.identity:
            results["link_mean"] = self.at_mode(targets)
        if self.presence and targets.presence:
            results["link_mean"] -= np.log1p(np.exp(-self.presence.at_mode(targets.presence)))
        return results

    def at_mode(self, targets: Design) -> Array:
        """The linear predictor at the latent mode."""
        with self.opened(mode=True) as mode:
            return predict(mode, self.domain.mesh, targets)[0]

    def site_targets(self, rows: Observations) -> Design:
        """At the time and the site of each row, with its columns and its exposure or trials."""
        times, columns = rows.times[rows.time_index], {n: rows.column(n) for n in rows.columns}
        targets = self.targets(self._site_places, times, columns, rows.site_index)
        return replace(targets, size=columns.get(self.size_column or "", 1.0))

    def at_sites(
        self, rows: Observations, unusable: Counter[str] | None = None
    ) -> dict[str, Array]:
        """`predict` at the `site_targets`."""
        results: dict[str, Array] = {}
        for first in range(0, max(len(rows.value), 1), TARGETS_AT_ONCE):
            some = rows.take(part := slice(first, first + TARGETS_AT_ONCE))
            for name, values in self.predict(self.site_targets(some), unusable).items():
                results.setdefault(name, np.empty(len(rows.value)))[part] = values
        return results

    @cached_property
    def _site_places(self) -> Places:
        located, every = (self.projected.faces, self.projected.sites), np.arange(len(self.sites))
        return self._places(self.data.sites.coordinates, self.sites, located, every)

    def repeated(
        self, places: Places, times: Array, columns: Mapping[str, Array | float]
    ) -> Design:
        """Every place for each of `times` in turn."""
        count = len(places.faces)
        tiled = {n: np.tile(np.broadcast_to(x, count), len(times)) for n, x in columns.items()}
        rows = np.tile(np.arange(count), len(times))
        return self.targets(places, np.repeat(times, count), tiled, rows)

    def scale(self, note: str = "") -> Scale:
        """Of values for one unit of exposure or one trial."""
        return Scale(self.family, self.data.label, self.data.units, self.size_column, note)

    def reference_scale(self, known: Sequence[str] = ()) -> Scale:
        """It notes how a surface treats the covariates that it has no values for."""
        columns = [name for name in self.held if name not in known]
        return self.scale(held_at(columns, self.data.factors))
