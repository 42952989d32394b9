"""A variance whose logarithm has terms like those of the mean: by site, by region and by season.

Squared errors are summed by site and run of times. The logarithm of each mean square is nearly
Gaussian, and a wild value moves it little, so the terms are a small linear mixed model. Their sds
come from MacKay's fixed point of its marginal likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.special import digamma, polygamma

from parsinv.base.arrays import Array, Sparse
from parsinv.data.design.components import Components
from parsinv.linalg.operators.dissection import Cholesky, Dissection
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.model import Model
from parsinv.model.terms.unknowns import Unknowns

_RUN_TIMES, _FEWEST_RUNS, _MOST_RUNS = 30, 12, 144
"""A month of days makes a run. Twelve show a season, and the limit bounds the memory."""

_RANGE = 0.25
"""Of the sites' extent. The data tell only a surface's sd over its range, so one is fixed."""

_USUAL_SD, _MEAN_SD = 0.5, 3.0
"""Of a log variance: a term's sd where the data say nothing, and a vague prior of its mean."""

_ROUNDS, _SETTLED = 12, 0.1
"""The sds are renewed until none of their squares moves by this share."""

_LEAST = 1e-4
"""Of the mean of all squares. Errors of exactly zero count as this, and so have a logarithm."""


@dataclass(frozen=True)
class NoiseTerms:
    """The terms of `model.noise`. Their coefficients are each component's unknowns, then each
    one's mean, and then an intercept.
    """

    components: Components
    mesh: Mesh
    sites: Interpolation

    @cached_property
    def unknowns(self) -> Unknowns:
        model = Model.named("102", self.components.terms)
        return Unknowns(model, self.components.term, self.mesh, len(self.sites.index))

    @cached_property
    def steady(self) -> Array:
        """The components that do not change in time."""
        return np.ptp(self.components.profiles, axis=1) == 0

    @cached_property
    def run(self) -> Array:
        """The run that each of the data's times is in."""
        times = self.components.profiles.shape[1]
        runs = min(times, int(np.clip(times // _RUN_TIMES, _FEWEST_RUNS, _MOST_RUNS)))
        return np.arange(times) * runs // times

    def sums(self, time: Array, site: Array, *values: Array) -> Array:
        """(1 + values, run, site): the count of these rows, and the sum of each of `values`."""
        shape = self.run[-1] + 1, self.unknowns.sites
        cell, size = self.run[time] * shape[1] + site, int(np.prod(shape))
        return np.array([np.bincount(cell, x, size).reshape(shape) for x in (None, *values)], float)

    def rows(self, space: Interpolation, site: Array, factors: Array) -> Interpolation:
        """On the coefficients. The arguments are those of `Unknowns.rows`."""
        own, means = self.unknowns.rows(space, site, factors), np.c_[factors, np.ones(len(site))]
        index = np.broadcast_to(self.unknowns.size + np.arange(means.shape[1]), means.shape)
        return Interpolation(np.hstack([own.index, index]), np.hstack([own.weights, means]))

    def at(self, coefficients: Array, space: Interpolation, site: Array, factors: Array) -> Array:
        """The variance. Where `site` is -1, the sites' own terms are left out."""
        unknowns, logs = self.unknowns, np.full(len(site), coefficients[-1])
        *parts, means = np.split(coefficients, unknowns.starts[1:])
        for own, mean, on_sites, factor in zip(
            parts, means, unknowns.on_sites, factors.T, strict=False
        ):
            if on_sites:
                logs += factor * np.append(own + mean, mean)[site]
            else:
                logs += factor * np.einsum(
                    "rc,rc->r", space.weights, (own + mean).take(space.index)
                )
        return np.exp(logs)

    def at_sites(self, coefficients: Array, time: Array, site: Array, own: bool = True) -> Array:
        """The same on the data's times and sites, with or without their `own` terms."""
        every, found = np.arange(self.unknowns.sites), self.components
        logs = np.full(len(site), coefficients[-1])
        for k, unit in enumerate(np.eye(len(found.term))):
            factors = found.weights.T * unit
            one = self.at(coefficients, self.sites, every if own else 0 * every - 1, factors)
            logs += found.profiles[k, time] * (np.log(one) - coefficients[-1])[site]
        return np.exp(logs)

    def fit(self, counts: Array, mean_squares: Array) -> Array:
        """The coefficients, from (run, site) tables. Cells without a count may hold anything."""
        run, site = np.nonzero(counts)
        half, squares = counts[run, site] / 2, mean_squares[run, site]
        logs = np.log(squares.clip(_LEAST * squares.mean() + 1e-300)) - digamma(half) + np.log(half)
        design, weights = self._design(run, site), 1 / polygamma(1, half)
        centre = np.average(logs, weights=weights)
        coefficients = self._smoothed(design, logs - centre, weights)
        coefficients[-1] += centre
        return coefficients

    def _design(self, run: Array, site: Array) -> Sparse:
        found = self.components
        profiles = np.array([np.bincount(self.run, g) for g in found.profiles])
        factors = (profiles / np.bincount(self.run))[:, run] * found.weights[:, site]
        space = Interpolation(self.sites.index[site], self.sites.weights[site])
        return self.rows(space, site, factors.T).matrix(self.unknowns.size + len(found.term) + 1)

    @cached_property
    def _priors(self) -> tuple[list[Sparse], Sparse]:
        """Each term's precision at its usual sd, and that of the means, on all coefficients."""
        found, terms = self.components, self.unknowns.model.lasting
        sizes, reach = np.array(list(found.sizes().values())), _RANGE * self.sites.extent(self.mesh)
        own = [
            term.prior(np.log([_USUAL_SD / size, reach]), self.mesh, self.unknowns.sites).operators[
                0
            ]
            for term, size in zip(terms, sizes, strict=True)
        ]
        means = sp.diags_array((np.r_[sizes[found.term], 1] / _MEAN_SD) ** 2)

        def alone(term: int) -> Sparse:
            blocks = [own[k] * (k == term) for k in found.term]
            return sp.block_diag([*blocks, means * (term < 0)], "csr")

        return [alone(term) for term in range(len(terms))], alone(-1)

    def _smoothed(self, design: Sparse, values: Array, weights: Array) -> Array:
        """The values scatter by `dispersion` / `weights`. It is over 1 where errors have heavy
        tails, or last for days.
        """
        (terms, means), unknowns = self._priors, self.unknowns
        gram, load = design.T @ sp.diags_array(weights) @ design, design.T @ (weights * values)
        sites = self.sites.points(self.mesh)
        points = np.concatenate([sites if flag else self.mesh.nodes for flag in unknowns.on_sites])
        pattern = sum(map(abs, terms), abs(gram) + means)
        dissection = Dissection(pattern + pattern.T, points)
        sizes = np.bincount(unknowns.term, np.diff(unknowns.starts))
        variances = np.ones(1 + len(terms))
        for _ in range(_ROUNDS):
            dispersion, *scales = variances
            priors = [term / scale for term, scale in zip(terms, scales, strict=True)]
            factor = Cholesky(dissection, sum(priors, gram / dispersion + means))
            x, covariance = factor.solve(load[None] / dispersion)[0], factor.inverse()
            learnt = sizes - [covariance.multiply(prior).sum() for prior in priors]
            freedom = np.r_[
                max(len(values) - covariance.multiply(gram).sum() / dispersion, 0), learnt
            ]
            squares = np.r_[weights @ (values - design @ x) ** 2, [x @ (t @ x) for t in terms]]
            # One made-up observation of each keeps it near its usual size where data are few.
            before, variances = variances, (squares + 1) / (freedom + 1)
            variances[0] = max(variances[0], 1)
            if abs(np.log(variances / before)).max() < _SETTLED:
                break
        return x
