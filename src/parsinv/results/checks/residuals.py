"""Randomised quantile residuals (Dunn and Smyth 1996) of the values that a fit used.

At the posterior mean they would be too narrow, since the fit leans towards each value. So each is
taken at one posterior draw of its linear predictor. If the model is right, that draw and the value
are distributed as the truth and the value are, which makes the residual standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from parsinv.artifacts import observations, projection
from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.predictive import Predictive
from parsinv.results.fitted import Fitted
from parsinv.results.samples import some_rows
from parsinv.scoring.family_scores import randomised_pit

_FARTHEST = 1e-9
"""The least tail probability, about six sd out."""


@dataclass(frozen=True)
class Residuals:
    """For each of the `rows`: its predictive distribution, the linear predictor that was `drawn`,
    and the residual's `value`. A hurdle model adds a drawn chance of being `present`.
    """

    rows: Observations
    predictive: Predictive
    drawn: Array
    value: Array
    present: Array | float = 1.0

    @property
    def expected(self) -> Array:
        return self.present * self.predictive.family.mean(self.drawn, self.predictive.size)

    @property
    def of_amounts(self) -> Array:
        """The positive values' residuals under the amount's own distribution."""
        found, y = self.predictive, self.rows.value
        pit = found.family.cdf(found.theta, y, self.drawn, found.size)[y > 0]
        return ndtri(pit.clip(_FARTHEST, 1 - _FARTHEST))

    @property
    def chance_of_zero(self) -> Array:
        found = self.predictive
        return found.family.cdf(found.theta, np.zeros(len(self.drawn)), self.drawn, found.size)


def quantile_residuals(fit: Fitted, most: int) -> Residuals:
    """Of at `most` so many rows. The same fit always gets the same ones."""
    data, rng = observations.read(fit.folder), np.random.default_rng([fit.study.inference.seed, 1])
    used = np.isfinite(data.value) & ~projection.read_withheld(fit.folder, data)
    rows = data.take(some_rows(data.starts, used, most, rng))
    found = fit.predictive(fit.site_targets(rows))
    own, present, family = found, np.ones(()), found.family
    if isinstance(found, HurdlePredictive):
        own, logit = found.amount, found.presence
        present = expit(rng.normal(logit.link_mean, logit.link_sd))
    drawn = rng.normal(own.link_mean, own.link_sd)

    def cdf(y: Array) -> Array:
        return 1 - present + present * family.cdf(found.theta, y, drawn, found.size)

    pit = randomised_pit(family, cdf, rows.value, rng)
    return Residuals(rows, found, drawn, ndtri(pit.clip(_FARTHEST, 1 - _FARTHEST)), present)
