"""Joint samples on the response's scale: at targets, and of sums over many places."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from parsinv.assembly import prepare
from parsinv.backends.factored.backend import Factored
from parsinv.backends.iterative.sampling import Sampler
from parsinv.backends.method import JOINT_SAMPLES
from parsinv.base.arrays import Array
from parsinv.inference.factor_samplers import FactorSampler, MixtureSampler, ModeSampler
from parsinv.inference.machine import check_draws
from parsinv.inference.posterior import engine_at
from parsinv.linalg.parallel import Team
from parsinv.posterior.design import Design
from parsinv.posterior.prediction import Draw
from parsinv.posterior.tailed_predictive import TailedPredictive
from parsinv.results.fitted import Fitted, Places
from parsinv.results.variation import variation

_NUMBERS_AT_ONCE = 1 << 22
"""Draws × cells in memory, 32 MB. The design is built again for each such batch."""


@contextmanager
def sampler(
    fit: Fitted, world: Team, rough: bool = False
) -> Iterator[Sampler | FactorSampler | None]:
    """None on ranks that are left over."""
    study = fit.study.with_native_backend()
    with prepare(study, fit.folder, world) as setup, fit.opened() as moments:
        if setup is None:
            yield None
            return
        found, way = fit.hyperparameters, setup.method.plan.mixture
        source, theta = found.weigh(setup.source), found.mode.theta
        if found.mixing and way:
            yield MixtureSampler(Factored(source, Team(), way), setup.team, moments, found.mixing)
        elif source.model.factored:
            backend = Factored(source, Team(), setup.method.plan.factoring)
            covariance = found.mode.covariance * (study.inference.hyperparameters == "integrate")
            yield ModeSampler(backend, setup.team, moments, theta, covariance)
        else:
            with fit.opened(mode=not source.model.gaussian) as mode:
                engine = engine_at(source, setup.team, setup.method, theta, mode)
            yield Sampler(engine, theta, moments, rough)


def sample_targets(
    fit: Fitted, targets: Design, coordinates: Array, count: int, seed: int, observations: bool
) -> Array:
    """(sample, target), of the expected value or of new `observations`. NaN where unusable.

    Without a link, the draws are stretched about their mean to the sd that `predict` gives.
    """
    usable, signal = targets.usable, _signal(fit, targets, len(fit.knots))
    with sampler(fit, Team()) as found:
        assert found is not None
        eta = np.array([signal(draw) for draw in found.draws(count, seed)])
    size, values = np.broadcast_to(targets.size, len(usable))[usable], np.full(eta.shape, np.nan)
    rng = np.random.default_rng([seed, JOINT_SAMPLES, 2])
    unseen = _unseen_effects(fit, targets, coordinates, count, rng) if observations else 0.0
    if fit.noise_terms or (fit.study.model.fills_between_nodes and fit.family.link.identity):
        mean, sd, between = fit.moments(targets)
        wide, scale = fit.distribution(targets, mean, sd, between), variation(fit, targets).scale
        own = np.sqrt(wide.link_sd**2 - observations * wide.between)
        eta = wide.link_mean + (eta - mean) * own / sd + scale * unseen
        if observations and isinstance(wide, TailedPredictive):
            return wide.observations_about(eta, rng)
    else:
        eta += unseen
    if observations:
        values[:, usable] = fit.family.draw(fit.family_theta, eta[:, usable], size, rng)
    else:
        site_sd = fit.site_sd(targets)[usable]
        values[:, usable] = fit.family.link.mean(eta[:, usable], site_sd, size)
    return values


def _signal(fit: Fitted, design: Design, knots: int) -> Callable[[Draw], Array]:
    """From a draw whose field has so many `knots`, or a stack of them, to the linear predictor."""
    nodes, unknowns = len(fit.domain.mesh.nodes), fit.unknowns
    columns = knots * nodes + (unknowns.size if unknowns else 0)
    latent = design.on_latent(knots, nodes, unknowns).matrix(columns)
    return lambda draw: (
        (latent @ draw.latent.T + design.covariates @ draw.effects.T).T + design.offset
    )


def _unseen_effects(
    fit: Fitted, targets: Design, coordinates: Array, count: int, rng: np.random.Generator
) -> Array | float:
    """New sites at the same coordinates are one site."""
    place = np.unique(np.nan_to_num(coordinates), axis=0, return_inverse=True)[1].ravel()
    total: Array | float = 0.0
    for sd, level in fit.unseen(targets):
        which = place if level is None else np.unique_inverse(level).inverse_indices
        total += sd * rng.standard_normal((count, which.max() + 1))[:, which]
    return total


class Sum(NamedTuple):
    """Of the expected value at one `time`, times `weights`, over the places `rows`."""

    places: Places
    rows: Array
    columns: Mapping[str, Array | float]
    weights: Array
    time: Array

    def targets(self, fit: Fitted) -> Design:
        """Without the habits of any sites among them, which are not part of a draw."""
        times = np.repeat(self.time, len(self.rows))
        return replace(fit.targets(self.places, times, self.columns, self.rows), time_index=None)


def sample_sums(
    fit: Fitted, sums: Sequence[Sum], count: int, seed: int, world: Team
) -> tuple[Array, Array] | None:
    """Their posterior means, which need no samples, and draws by (sample, sum).

    A sum falls to the rank that holds the knot before its time. None on ranks that are left over.
    """
    times = fit.data.clock.to_model(np.array([one.time for one in sums]))
    knots = fit.projected.time_mesh.locate(times).index[:, 0]
    check_draws(count, len(sums))
    mean, draws = np.zeros(len(sums)), np.zeros((count, len(sums)))
    with sampler(fit, world) as found:
        if found is None:
            return None
        rows, stream = found.rows, found.draws(count, seed)
        own = np.flatnonzero((knots >= rows.start) & (knots < rows.stop)).tolist()
        for i in own:
            mean[i] = sums[i].weights @ fit.predictive(sums[i].targets(fit)).mean
        numbers = max(rows.longest * len(fit.domain.mesh.nodes), *(len(one.rows) for one in sums))
        batch = max(1, _NUMBERS_AT_ONCE // numbers)
        for first in range(0, count, batch):
            some = Draw(*map(np.array, zip(*islice(stream, batch), strict=True)))
            field = np.concatenate([some.field, rows.halo(some.field, 1)[1]], axis=1)
            for i in own:
                near = some._replace(field=field[:, knots[i] - rows.start :][:, :2])
                design = sums[i].targets(fit).counted_from(knots[i])
                eta = _signal(fit, design, 2)(near)
                values = fit.family.link.mean(eta, fit.site_sd(design), np.ones(1))
                draws[first : first + batch, i] = values @ sums[i].weights
        for i in own if fit.noise_terms else []:
            draws[:, i] = rescaled(fit, sums[i].targets(fit), sums[i].weights, mean[i], draws[:, i])
        return rows.team.sum(mean), rows.team.sum(draws)


def rescaled(fit: Fitted, targets: Design, weights: Array, mean: float, draws: Array) -> Array:
    """The draws of a weighted sum, stretched by the mean scale of `model.noise` over its parts."""
    scales = np.broadcast_to(variation(fit, targets).scale, len(weights))
    return mean + (draws - mean) * np.average(scales, weights=weights)


def described(mean: Array, draws: Array) -> dict[str, Array]:
    """The mean with the draws' sd, 95% limits and median."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="median_unbiased")
    sd, median = draws.std(axis=0, ddof=1), np.median(draws, axis=0)
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "median": median}
