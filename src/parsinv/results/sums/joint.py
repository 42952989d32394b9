"""Joint samples on the response's scale: at targets, and of sums over many places."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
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

PRESENCE_SEED = 1 << 40
"""Added to a seed, so that a hurdle model's parts are drawn independently."""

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
        # A factor draws faster than the solves. Released families keep their seeded draws.
        hurdle = fit.family.hurdle or fit.whole_folder != fit.folder.absolute()
        factoring = setup.method.plan.posterior
        if found.mixing and way:
            yield MixtureSampler(Factored(source, Team(), way), setup.team, moments, found.mixing)
        elif factoring != "iterative" and (source.model.factored or hurdle):
            backend = Factored(source, Team(), factoring)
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
    if fit.presence and targets.presence:
        rest = coordinates, count, seed + PRESENCE_SEED, observations
        values *= sample_targets(fit.presence, targets.presence, *rest)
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
    """Of the expected value at one `time`, times `weights`, over the places `rows`.

    Weights by (place, k) give k sums.
    """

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
    fit: Fitted, sums: Sequence[Sum], count: int, seed: int, world: Team, squares: bool = False
) -> tuple[Array, Array] | None:
    """Their posterior means, which need no samples, and draws by (sample, sum). With `squares`,
    the last of each one's k sums is of the squared values, and only its draws count.

    A sum falls to the rank that holds the knot before its time. None on ranks that are left over.
    A hurdle model's parts may be shared out differently, so there the first rank does all.
    """
    if fit.presence and world.rank:
        return None
    shape = len(sums), *sums[0].weights.shape[1:]
    check_draws(count, int(np.prod(shape)))
    mean, draws, streams = np.zeros(shape), np.zeros((count, *shape)), list[_Stream]()
    with ExitStack() as stack:
        for k, part in enumerate(fit.parts):
            if (
                found := stack.enter_context(sampler(part, Team() if fit.presence else world))
            ) is None:
                return None
            streams.append(_Stream(part, found, sums, count, seed + k * PRESENCE_SEED))
        rows, knots = streams[0].rows, streams[0].knots
        own = np.flatnonzero((knots >= rows.start) & (knots < rows.stop)).tolist()
        for i in own:
            mean[i] = fit.predictive(sums[i].targets(fit)).mean @ sums[i].weights
        numbers = max(rows.longest * len(fit.domain.mesh.nodes), *(len(one.rows) for one in sums))
        batch = max(1, _NUMBERS_AT_ONCE // numbers)
        for first in range(0, count, batch):
            some = [stream.take(batch) for stream in streams]
            for i in own:
                design, weights = sums[i].targets(fit), sums[i].weights
                values = streams[0].values(some[0], i, design)
                if design.presence:
                    values *= streams[1].values(some[1], i, design.presence)
                draws[first : first + batch, i] = values @ weights
                if squares:
                    draws[first : first + batch, i, -1] = values**2 @ weights[:, -1]
        for i in own if fit.noise_terms else []:
            draws[:, i] = rescaled(fit, sums[i].targets(fit), sums[i].weights, mean[i], draws[:, i])
        return rows.team.sum(mean), rows.team.sum(draws)


class _Stream:
    """One part's draws, a batch at a time. `knots` has that before each sum's time."""

    def __init__(
        self,
        fit: Fitted,
        found: Sampler | FactorSampler,
        sums: Sequence[Sum],
        count: int,
        seed: int,
    ) -> None:
        self._fit, self.rows, self._draws = fit, found.rows, found.draws(count, seed)
        times = fit.data.clock.to_model(np.array([one.time for one in sums]))
        self.knots = fit.projected.time_mesh.locate(times).index[:, 0]

    def take(self, batch: int) -> Draw:
        """With the next rank's first step."""
        some = Draw(*map(np.array, zip(*islice(self._draws, batch), strict=True)))
        return some._replace(
            field=np.concatenate([some.field, self.rows.halo(some.field, 1)[1]], 1)
        )

    def values(self, some: Draw, number: int, design: Design) -> Array:
        """The expected values at the places of the sum with this `number`."""
        fit, knot = self._fit, self.knots[number]
        near = some._replace(field=some.field[:, knot - self.rows.start :][:, :2])
        eta = _signal(fit, design.counted_from(knot), 2)(near)
        return fit.family.link.mean(eta, fit.site_sd(design), np.ones(1))


def rescaled(fit: Fitted, targets: Design, weights: Array, mean: Array, draws: Array) -> Array:
    """The draws of weighted sums, stretched by the mean scale of `model.noise` over their parts."""
    scales = np.broadcast_to(variation(fit, targets).scale, len(weights))
    return mean + (draws - mean) * (scales @ weights) / np.maximum(weights.sum(axis=0), 1e-300)


def described(mean: Array, draws: Array) -> dict[str, Array]:
    """The mean with the draws' sd, 95% limits and median."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="median_unbiased")
    sd, median = draws.std(axis=0, ddof=1), np.median(draws, axis=0)
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "median": median}
