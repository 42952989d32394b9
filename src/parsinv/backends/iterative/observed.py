"""The observations that touch a rank's steps, held in memory to be weighed again and again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parsinv.backends.iterative.problem import Problem, load_problem
from parsinv.backends.iterative.reduction import touching
from parsinv.backends.iterative.vectors import Vectors
from parsinv.backends.responses import Responses
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import normal_run
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.design import Design
from parsinv.posterior.lasting import LastingPosterior
from parsinv.posterior.prediction import Moments, Posterior, predict


class Observed:
    def __init__(self, source: Source, team: Team) -> None:
        self.source, self.unknowns, nodes = source, source.unknowns, len(source.mesh.nodes)
        self.rows = rows = source.rows(team)
        _, times, mine = touching(source, rows)
        self.batch = batch = source.read.whole(times)
        time, site = batch.time_index, batch.site_index
        counted = mine[time].astype(float)
        self.responses = Responses.of(source.model.likelihood, batch, team, counted)
        self._first = int(team.sum(np.bincount(time, counted, len(mine)))[: times.start].sum())
        self.covariates = source.regression.basis.T @ batch.covariates
        self._vectors = Vectors.of(source, rows)
        self.shape = self._vectors.shape

        self._on_field = self._design().on_field(nodes).matrix((self.shape[0] + 2) * nodes)
        if (found := source.components) and self.unknowns:
            distinct, profile = np.unique(found.profiles, axis=0, return_inverse=True)
            index = site[:, None] * len(distinct) + np.arange(len(distinct))
            by_site = Interpolation(index, distinct.T[time])
            self._on_profiles = by_site.matrix(len(source.faces) * len(distinct))
            self._on_sites = self.unknowns.by_site(source.sites, found.weights, profile)

    def _design(self) -> Design:
        """On the rank's steps with one more on each side. It is too large to keep."""
        return self.source.design(self.batch).counted_from(self.rows.start - 1)

    def start(self) -> Array:
        """Least squares, with nothing in the field."""
        v, effects = np.zeros((1, self._vectors.lasting)), -self.source.effect_mean
        return self._vectors.join(np.zeros((1, *self.shape)), v, effects[None])[0]

    def _widened(self, values: Array) -> Array:
        before, after = self.rows.halo(values, 1)
        return np.concatenate([before, values, after], axis=-2)

    def signal(self, x: Array) -> Array:
        u, v, effects = self._vectors.split(x)
        eta = effects @ self.covariates
        for row, field in zip(eta, self._widened(u), strict=True):
            row += self._on_field @ field.ravel()
        if self.unknowns:
            eta += (self._on_profiles @ (self._on_sites @ v.T)).T
        return eta

    def gather(self, values: Array) -> Array:
        u = np.array([row @ self._on_field for row in values]).reshape(
            len(values), -1, self.shape[1]
        )
        once, team = values * self.responses.counted, self.rows.team
        v = team.sum(once @ self._on_profiles @ self._on_sites) if self.unknowns else once[:, :0]
        return self._vectors.join(u[:, 1:-1], v, team.sum(once @ self.covariates.T))

    def noise(self, key: tuple[int, ...]) -> Array:
        """White noise at the observations, which depends on `key` alone."""
        return normal_run(key, self._first, len(self.batch.value))

    def weighed(self, weights: Array, values: Array | None = None) -> Problem:
        """The Gaussian problem in which the observations have these weights and `values`."""
        batch = self.batch
        stack = batch.stack if values is None else np.vstack([batch.covariates, values])

        def read(times: slice) -> Batch:
            own = slice(*np.searchsorted(batch.time_index, [times.start, times.stop]))
            indices = batch.time_index[own], batch.site_index[own]
            return Batch(*indices, stack[:, own], weight=weights[own])

        source = replace(self.source, read=Reader(read, self.source.read.starts))
        logs = np.log(weights)
        count, first, second = self.responses.total(logs ** np.arange(3)[:, None])
        unevenness = float(np.sqrt(max(second / count - (first / count) ** 2, 0)))
        return replace(load_problem(source, self.rows.team), unevenness=unevenness)

    def variances(
        self, own: Moments, covariance: Array, lasting: LastingPosterior | None = None
    ) -> Array:
        """Of the linear predictors, from the moments on the rank's steps and the effects'
        `covariance`, which may have no rows.
        """
        wide = [None if part is None else self._widened(part) for part in own]
        design = self._design()
        design = replace(design, covariates=design.covariates[:, : len(covariance)])
        posterior = Posterior(_sliced(wide), np.zeros(len(covariance)), covariance, lasting)
        return np.nan_to_num(predict(posterior, self.source.mesh, design)[1]) ** 2


def _sliced(parts: list[Array | None]) -> Callable[[slice], Moments]:
    def moments(steps: slice) -> Moments:
        mean, loading, same, following = (p[..., steps, :] for p in parts[:4] if p is not None)
        return Moments(
            mean, loading, same, following, None if parts[4] is None else parts[4][steps]
        )

    return moments
