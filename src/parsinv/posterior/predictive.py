"""What a Gaussian linear predictor implies on the response's scale."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from parsinv.base.arrays import Array
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.quadrature import average
from parsinv.posterior.mixing import mixed_cdf

_CHUNK = 1 << 13  # Targets at once, so that their values at the quadrature's nodes take 5 MB.
_USUAL_SPAN = 5.0  # In logs below the upper bound. Trying it first shortens most searches.
_LARGEST = 2.0**52  # Doubles hold every whole number up to twice this.


@dataclass(frozen=True)
class Predictive:
    """For each target, η ~ N(`link_mean`, `link_sd`²). `theta` is the family's share of θ.

    `site_sd` is that of a new site's unknown effects, and `size` the exposure or the trials.
    The arrays are flat and of one length, and a NaN in them gives a NaN. `mean`, `sd`, `quantile`
    and `exceedance` are of the expected value, over those effects, and the rest of a new
    observation.

    `between` is what was added to `link_sd`² to even out the mesh's lattice. The fit took that for
    the family's own scatter, so a new observation does not get it again.
    """

    family: Likelihood
    theta: Array
    link_mean: Array
    link_sd: Array
    site_sd: Array
    size: Array
    between: Array | float = field(default=0.0, kw_only=True)

    def take(self, rows: Array | slice) -> "Predictive":
        names = self.__dataclass_fields__.keys() - {"family", "theta"}
        columns = {name: getattr(self, name) for name in names}
        taken = {name: x[rows] for name, x in columns.items() if np.ndim(x)}
        taken |= {name: x.take(rows) for name, x in columns.items() if isinstance(x, Predictive)}
        return replace(self, **taken)

    @cached_property
    def whole_sd(self) -> Array:
        """Of η with the site effects, as the family's own scatter adds to it."""
        return np.sqrt(self.link_sd**2 - self.between + self.site_sd**2)

    @cached_property
    def mean(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self.family.link.mean(self.link_mean, self.whole_sd, self.size)

    @property
    def sd(self) -> Array:
        return self._spread(self.link_sd, self.site_sd)

    def quantile(self, probability: float) -> Array:
        return self._given(self.link_mean + self.link_sd * ndtri(probability))

    def exceedance(self, threshold: float) -> Array:
        """The probability that the expected value is above the threshold."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return ndtr((self.link_mean - self._link(threshold)) / self.link_sd)

    @property
    def observation_sd(self) -> Array:
        def variance(eta: Array) -> Array:
            return self.family.variance(self.theta, eta, self.size)

        if self.family.link.identity:
            return np.sqrt(self.whole_sd**2 + variance(self.link_mean))
        with np.errstate(invalid="ignore"):
            own = average(variance, self.link_mean, self.whole_sd, 2 * self.family.link.exponential)
        return np.hypot(np.sqrt(own), self._spread(self.whole_sd, np.zeros(len(own))))

    def observation_cdf(self, y: Array | float) -> Array:
        """The probability of y or less. `y` is one number, or one for each target."""
        y = np.broadcast_to(np.asarray(y, float), self.link_mean.shape)
        if self.family.name == "gaussian":
            return ndtr((y - self.link_mean) / self.observation_sd)
        return self._by_chunks(
            lambda p, rows: mixed_cdf(p.family, p.theta, y[rows], p.link_mean, p.whole_sd, p.size),
            np.isfinite(y),
        )

    def observation_exceedance(self, threshold: float) -> Array:
        return np.clip(1 - self.observation_cdf(threshold), 0, 1)

    def observation_quantile(self, probability: float) -> Array:
        """The least value whose cdf reaches the probability."""
        if self.family.name == "gaussian":
            return self.link_mean + self.observation_sd * ndtri(probability)
        search = Predictive._least_count if self.family.whole else Predictive._root
        return self._by_chunks(lambda part, _: search(part, probability))

    def observation_draws(self, count: int, rng: np.random.Generator) -> Array:
        """(draw, target). Each target is drawn by itself, not jointly with the others."""
        draws, rows = np.full((count, len(self.size)), np.nan), self._known
        some = self.take(rows)
        eta = rng.normal(some.link_mean, some.whole_sd, (count, len(some.size)))
        draws[:, rows] = self.family.draw(self.theta, eta, some.size, rng)
        return draws

    @property
    def _known(self) -> Array:
        return np.isfinite(self.link_mean + self.whole_sd + self.size)

    def _by_chunks(
        self, compute: Callable[["Predictive", Array], Array], wanted: Array | bool = True
    ) -> Array:
        result, known = np.full(len(self.size), np.nan), np.flatnonzero(self._known & wanted)
        for first in range(0, len(known), _CHUNK):
            rows = known[first : first + _CHUNK]
            result[rows] = compute(self.take(rows), rows)
        return result

    def _given(self, eta: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.family.link.mean(eta, self.site_sd, self.size)

    def _spread(self, sd: Array, site_sd: Array) -> Array:
        """The sd of the expected value, if η has this `sd`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.family.link.spread(self.link_mean, sd, site_sd, self.size, self.mean)

    def _link(self, value: float) -> Array | float:
        """The η at which this is the expected value; infinite if there is none."""
        return self.family.link.solve(value, self.site_sd, self.size)

    def _bounds(self, probability: float) -> tuple[Array, Array]:
        """Cantelli's inequality puts a new observation's quantile strictly between these."""
        odds, sd = np.sqrt(probability / (1 - probability)), 1.01 * self.observation_sd
        return self.mean - sd / odds, self.mean + sd * odds

    def _least_count(self, probability: float) -> Array:
        low, high = self._bounds(probability)
        low, high = np.clip([np.floor(low) - 1, np.ceil(high)], -1, _LARGEST)
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.floor(np.sqrt((low[rows] + 2) * (high[rows] + 2))) - 2
            middle = np.clip(middle, low[rows] + 1, high[rows] - 1)
            reached = self.take(rows).observation_cdf(middle) >= probability
            high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
        return high

    def _root(self, probability: float) -> Array:
        """Amounts are sought by their logarithm. One that is all but zero is zero."""
        from scipy.optimize.elementwise import find_root

        linked, rows = not self.family.link.identity, np.arange(len(self.size))
        value, (low, high) = np.exp if linked else np.asarray, self._bounds(probability)

        def miss(x: Array, rows: Array) -> Array:
            found = self.take(rows.astype(int)).observation_cdf(value(x))
            return ndtri(np.clip(found, 1e-15, 1 - 1e-15)) - ndtri(probability)

        if linked:
            # Markov's inequality is the tighter one where the tail is long.
            high = np.minimum(high, self.mean / (1 - probability))
            low, high = np.log(np.clip([np.maximum(low, 1e-40 * high), high], 1e-300, 1e300))
            rows = rows[self.observation_cdf(0) < probability]
            near = np.maximum(low, high - _USUAL_SPAN)[rows]
            below = miss(near, rows) < 0
            low[rows[below]], high[rows[~below]] = near[below], near[~below]
        root = find_root(miss, (low[rows], high[rows]), args=(rows,), tolerances={"fatol": 1e-5})
        result = np.zeros(len(self.size))
        result[rows] = np.where(root.f_bracket[0] * root.f_bracket[1] > 0, 0, value(root.x))
        return result
