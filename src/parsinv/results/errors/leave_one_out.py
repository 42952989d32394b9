"""Each fitted value's distribution given all the others, without fitting again.

Dividing a value's own likelihood out of the posterior of its linear predictor leaves the cavity.
With the weight w, the variance v and the leverage h = w v, that has the variance v / (1 - h), and
its mean lies that times the likelihood's slope below the posterior's. At a fixed θ this is exact
for the Gaussian family, and else as good as the Laplace approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parsinv.artifacts import netcdf, observations, posterior, projection
from parsinv.backends.responses import Responses
from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.linalg.parallel import Team
from parsinv.posterior.design import Design
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.predictive import Predictive
from parsinv.results.fitted import Fitted

_ROWS_AT_ONCE = 1 << 17
"""Bounds the design in memory to some tens of MB."""

_MOST_LEVERAGE = 1 - 1e-6
"""A value that alone decides an effect has the leverage 1, and next to no prediction."""

_LEAST_LEARNT = 0.05
"""Of an effect's prior variance. Less is within the error of its posterior one."""


@dataclass(frozen=True)
class LeftOut:
    """For each of the `rows`: the linear predictor's posterior mean, `fitted`, and its `mean` and
    `sd` without that row. `presence` has the same of a hurdle model's other part.
    """

    rows: Observations
    fitted: Array
    leverage: Array
    mean: Array
    sd: Array
    presence: "LeftOut | None" = None

    @classmethod
    def of(cls, fit: Fitted, every: int = 1) -> "LeftOut":
        """Of the values that the fit used, at one in `every` of the times that have any."""
        rows = observations.read(fit.folder)
        rows = rows.take(np.isfinite(rows.value) & ~projection.read_withheld(fit.folder, rows))
        chosen = np.flatnonzero(
            np.cumsum(np.diff(rows.time_index, prepend=-1) > 0) % every == 1 % every
        )
        rows, found = rows.take(chosen), np.empty((4, len(chosen)))
        for part, targets in _parts(fit, rows):
            found[:, part] = _cavity(fit, targets, rows.take(part), chosen[part])
        fitted, leverage, mean, sd = found
        presence = cls.of(fit.presence, every) if fit.presence else None
        return cls(rows, fitted, leverage, mean, sd, presence)

    def predictives(self, fit: Fitted) -> Iterator[tuple[slice, Predictive]]:
        """Their distributions, some rows at a time."""
        for part, targets in _parts(fit, self.rows):
            yield part, self._predictive(fit, targets, part)

    def _predictive(self, fit: Fitted, targets: Design, part: slice) -> Predictive:
        found = fit.distribution(targets, self.mean[part], self.sd[part])
        if self.presence and fit.presence and targets.presence:
            other = self.presence._predictive(fit.presence, targets.presence, part)
            return HurdlePredictive.of(other, found)
        return found


def _parts(fit: Fitted, rows: Observations) -> Iterator[tuple[slice, Design]]:
    for first in range(0, len(rows.value), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        yield part, fit.site_targets(rows.take(part))


def _cavity(fit: Fitted, targets: Design, rows: Observations, numbers: Array) -> list[Array]:
    """`numbers` are the rows' places among all that the fit used."""
    found, theta = fit.hyperparameters, fit.family_theta
    if found.at_mode is None:
        mean, sd, _ = fit.moments(targets)
    else:
        (mean, sd), model = found.at_mode[:, numbers], found.model
        mean, theta = mean + targets.offset, model.share(model.likelihood, found.mode.theta)
    size, mode = np.broadcast_to(targets.size, len(mean)), mean
    where = rows.time_index, rows.site_index
    fitted = (rows.value > 0) | (not fit.family.hurdle)
    value = np.where(fitted, rows.value, 1)
    seen = blurred = Responses(fit.family, value, size, Team(), np.ones(len(mean)), *where)
    if not fit.family.link.identity:  # The mean balances the slope's average, not its value.
        mode, blurred = fit.at_mode(targets), seen.blurred(sd**2)
    level = np.where(fitted, found.noise.sites[rows.site_index] if found.noise else 1.0, np.inf)
    leverage = np.minimum(seen.derivatives(theta, mode).weight / level * sd**2, _MOST_LEVERAGE)
    variance = sd**2 / (1 - leverage)
    slope = blurred.derivatives(theta, mean).slope / level
    return [mean, leverage, mean - variance * slope, np.sqrt(variance)]


def without_sites(fit: Fitted, found: LeftOut) -> LeftOut:
    """Nearly the same for leaving out each value's whole site: its own effects are unknown too.

    A site's effect with the prior variance P, and the posterior mean m and variance V, is like a
    residual of the leverage V / P. The site's other values still bear on the field.
    """
    components, unknowns = fit.projected.components, fit.unknowns
    if not (components and unknowns):
        return found
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        means, sds = (netcdf.get(file, f"lasting_{part}") for part in ("mean", "sd"))
    priors, rows = unknowns.new_site_sds(fit.hyperparameters.typical), found.rows
    mean, variance = found.mean.copy(), found.sd**2
    for k in np.flatnonzero(unknowns.on_sites):
        own = slice(*unknowns.starts[k : k + 2])
        learnt = (1 - (sds[own] / priors[k]) ** 2).clip(_LEAST_LEARNT)[rows.site_index]
        factor = components.profiles[k, rows.time_index] * components.weights[k, rows.site_index]
        known = learnt > _LEAST_LEARNT
        mean -= known * factor * means[own][rows.site_index] / learnt
        variance += known * (factor * priors[k]) ** 2 / learnt
    return replace(found, mean=mean, sd=np.sqrt(variance))
