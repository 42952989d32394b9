"""What a results folder holds, and the times and the region that it covers."""

import json
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from parsinv.artifacts import (
    hyperparameters,
    mesh,
    netcdf,
    noise,
    observations,
    partition,
    posterior,
    projection,
    replacement,
    stage_warnings,
)
from parsinv.artifacts.stage_warnings import Stamp
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe, spread
from parsinv.data.design.regression import chunks
from parsinv.data.geography.frame import wrap
from parsinv.data.geography.systems import System, system_of
from parsinv.errors import InputError
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.meshes.hull import near_sites
from parsinv.model.meshes.projection import locate
from parsinv.model.terms.unknowns import Unknowns
from parsinv.posterior.log_variance import NoiseTerms
from parsinv.posterior.noise import Calibration
from parsinv.posterior.prediction import Posterior
from parsinv.study import Study, parse_study
from parsinv.study.presence import FOLDER as PRESENCE
from parsinv.study.sources import Files

if TYPE_CHECKING:
    from parsinv.data.gridded import Gridded
    from parsinv.data.tables.asked_times import TimeReader


_INLAND = 0.25
"""Of a place's weight, on nodes without a field. Less is within the mesh's error of the shore."""


class Stored:
    """The small parts of a results folder. The field stays on disk."""

    ARTIFACTS = tuple(
        m.NAME for m in (observations, mesh, projection, partition, hyperparameters, posterior)
    )

    def __init__(self, folder: Path) -> None:
        replacement.finish(folder)
        if not (folder / posterior.NAME).is_file():
            raise InputError(
                f"{folder}: no {posterior.NAME} here. Give the results/NAME folder of a finished "
                "study."
            )
        self.folder = folder
        self._status, self._stamps = self._status_now(), self._stamps_now()
        self.data = observations.describe(folder)
        self.domain = mesh.read(folder)
        self.projected = projection.read(folder)
        self.hyperparameters = hyperparameters.read(folder)
        self.sites = self.domain.frame.to_model(self.data.sites.coordinates)
        if self.mixture:
            log.echo(self.mixture)

    @cached_property
    def presence(self) -> Self | None:
        """A hurdle model's other part. The fit itself is that of the positive amounts."""
        return type(self)(self.folder / PRESENCE) if self.family.hurdle else None

    @property
    def whole_folder(self) -> Path:
        """For a presence part, the hurdle model's. Else its own."""
        folder = self.folder.absolute()
        part = folder.name == PRESENCE and (folder.parent / mesh.NAME).exists()
        return folder.parent if part else folder

    @property
    def parts(self) -> list[Self]:
        return [self, *filter(None, [self.presence])]

    @property
    def converged(self) -> bool:
        return all(part.hyperparameters.mode.converged for part in self.parts)

    @property
    def columns(self) -> list[str]:
        """Those of the data that a target needs."""
        return list(dict.fromkeys(n for part in self.parts for n in part.projected.effects.columns))

    @property
    def reference(self) -> dict[str, float]:
        """Their usual values. A presence part has seen all rows, so its own count."""
        return {n: x for part in self.parts for n, x in part.projected.effects.reference().items()}

    def _status_now(self) -> list[tuple[int, int] | None]:
        paths = (self.folder / name for name in self.ARTIFACTS)
        return [(p.stat().st_ino, p.stat().st_ctime_ns) if p.exists() else None for p in paths]

    def _stamps_now(self) -> dict[str, Stamp]:
        return {name: stage_warnings.stamp(self.folder / name) for name in self.ARTIFACTS}

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Refuse what is computed within, if the folder no longer holds this fit throughout."""
        self._refuse_another()
        try:
            yield
        finally:
            self._refuse_another()

    def _refuse_another(self) -> None:
        """The status is quick to read, but also changes when a file is touched or copied."""
        if (status := self._status_now()) != self._status and self._stamps_now() != self._stamps:
            raise InputError(
                f"{self.folder}: the fit there was replaced or removed after it was opened. Open "
                "it again with parsinv.Fit. To keep two fits, give each its own folder or name."
            )
        self._status = status

    @cached_property
    def mixture(self) -> str | None:
        """A warning, if a run went part of the way and left the posterior behind its inputs."""
        record = stage_warnings.read(self.folder, "posterior").get("posterior")
        if not record or not record.changed or posterior.NAME in record.changed:
            return None
        return (
            f"{posterior.NAME} was computed from an earlier {', '.join(record.changed)}, so the "
            "results may mix two fits. Run the study to its end."
        )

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
        return model.share(model.likelihood, self.hyperparameters.typical)

    @property
    def size_column(self) -> str | None:
        """The data's column of exposures or trials."""
        return self.study.size_column if self.family.sized_by else None

    @property
    def knots(self) -> Array:
        """The times of the field's steps."""
        return self.data.clock.from_model(self.projected.time_mesh.knots)

    @property
    def ahead(self) -> Array:
        """The knots of a forecast. One that only closes the data's last step is none."""
        knots, last = self.knots, self.data.times[-1]
        return knots[(knots > last) & (np.count_nonzero(knots >= last) > 1)]

    @property
    def has_field(self) -> bool:
        return not self.hyperparameters.model.field.absent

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
    def system(self) -> System:
        """That of the data's coordinates."""
        return system_of(self.data, self.study.crs)

    @cached_property
    def rasters(self) -> dict[str, "Gridded"]:
        """The columns that are read from rasters. Their paths may start where the study ran."""
        if not self.data.rasters:
            return {}
        from parsinv.data.gridded import open_rasters

        root = self.whole_folder.parent.parent
        found = open_rasters(self.data.rasters, self.study.rasters, self.data, self.system, root)
        for gridded in found.values():
            gridded.refuse_another()
        return found

    @property
    def held(self) -> dict[str, float]:
        """The covariates that a map knows nothing of, at the values that it gives them."""
        return {name: x for name, x in self.reference.items() if name not in self.data.rasters}

    @property
    def changing(self) -> list[str]:
        """The columns of the rasters that change in time."""
        return [name for name, gridded in self.rasters.items() if gridded.timed]

    def predictable(self, times: Array) -> Array:
        """Those of `times` that have a level of each factor of time, and each raster's values."""
        times = self.data.with_levels(times)
        for gridded in self.rasters.values():
            times = times[gridded.covers(times)]
        return times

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
            survey = not self.family.link.identity or model.field.independent
            return spread(self.predictable(self.surveyed if survey else self.data.times))
        times = self.time_reader.listed(cells, key)
        inside = self._covers(times)
        if not inside.all() or not len(times):
            wrong = f"{cells[int(np.argmin(inside))]} is not" if len(times) else "give times"
            raise self._outside(key, wrong)
        if len(unknown := np.setdiff1d(times, self.data.with_levels(times))):
            names = " and ".join(self.data.time_factors)
            raise InputError(
                f"{key}: the data have no level of {names} for {describe(unknown[0])}, so its "
                "effect is unknown. Choose a time with values."
            )
        for gridded in self.rasters.values():
            gridded.require(np.unique(times), f"the times in {key}", "or choose others")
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
        """Which places are within `edges` of the sites' outline. Beyond, the model extrapolates,
        as it does inside a barrier.
        """
        points = self.domain.frame.to_model(coordinates)
        near, own = near_sites(self.sites, points, edges * self.domain.max_edge), self.domain.mesh
        if own.land is not None:
            corners = locate(own, points)[1]
            near &= (corners.weights * own.inland[corners.index]).sum(axis=1) < _INLAND
        return near

    @cached_property
    def unknowns(self) -> Unknowns | None:
        """Those of the lasting terms, if there are any."""
        found, model = self.projected.components, self.hyperparameters.model
        return Unknowns(model, found.term, self.domain.mesh, len(self.sites)) if found else None

    @cached_property
    def noise_terms(self) -> NoiseTerms | None:
        found = self.projected.noise
        return NoiseTerms(found, self.domain.mesh, self.projected.sites) if found else None

    @property
    def knows_sites(self) -> bool:
        """Whether a fitted site has terms of its own, in the mean or in the noise."""
        every = self.unknowns, self.noise_terms and self.noise_terms.unknowns
        return any(unknowns.on_sites.any() for unknowns in every if unknowns)

    @cached_property
    def calibration(self) -> Calibration:
        return noise.read(self.folder)

    @cached_property
    def gap_shift(self) -> Array:
        return noise.read_gap_shift(self.folder)

    def opened(self, mode: bool = False) -> AbstractContextManager[Posterior]:
        return posterior.opened(self.folder, self.unknowns, mode)
