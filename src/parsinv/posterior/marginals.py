"""The posterior's means and covariances at a fixed θ, as far as predictions need them."""

from dataclasses import dataclass, replace

from parsinv.base.arrays import Array
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.posterior.lasting import LastingPosterior
from parsinv.posterior.prediction import Draw


@dataclass(frozen=True)
class LastingMarginals:
    """`cross` is the covariance of e with v's own, by time step and slot. `probes` gave both."""

    posterior: LastingPosterior
    sd: Array
    cross: Array
    probes: int


@dataclass(frozen=True)
class Marginals:
    """On a rank's time steps: u = mean - Σ_j loading[j] (β_j - effect_mean[j]) + e.

    e is independent of β, and `inverse` holds entries of its covariance.
    `worst_error` is the largest relative standard error of e's sd near the sites, on any rank.
    A Laplace approximation also has its `mode`. `spread` is a stack whose outer products are the
    part of e's covariance that comes from θ.
    """

    mean: Array
    sd: Array
    sd_error: Array
    loading: Array
    inverse: SelectedInverse
    effect_mean: Array
    effect_covariance: Array
    worst_error: float
    lasting: LastingMarginals | None
    mode: Draw | None = None
    spread: Draw | None = None

    @property
    def centre(self) -> Draw:
        lasting = self.lasting.posterior.mean if self.lasting else self.effect_mean[:0]
        return Draw(self.mean, lasting, self.effect_mean)

    def moved(self, mean: Draw, mode: Draw | None) -> "Marginals":
        lasting = self.lasting and replace(
            self.lasting, posterior=replace(self.lasting.posterior, mean=mean.lasting)
        )
        return replace(self, mean=mean.field, effect_mean=mean.effects, lasting=lasting, mode=mode)

    def on_steps(self, own: slice) -> "Marginals":
        """A rank's share of those on all steps."""
        inverse = replace(
            self.inverse,
            same=self.inverse.same[own],
            following=self.inverse.following[own],
            error=self.inverse.error[own],
        )
        return replace(
            self,
            mean=self.mean[own],
            sd=self.sd[own],
            sd_error=self.sd_error[own],
            loading=self.loading[:, own],
            inverse=inverse,
            lasting=self.lasting and replace(self.lasting, cross=self.lasting.cross[own]),
            mode=self.mode and self.mode._replace(field=self.mode.field[own]),
            spread=self.spread and self.spread._replace(field=self.spread.field[:, own]),
        )
