"""A dense Laplace approximation. Densities are SciPy's, and their derivatives differences."""

from dataclasses import dataclass

import numpy as np
from helpers import PRIORS, Small, station_table
from lasting_reference import DenseLasting, priors_for
from numpy.linalg import inv, slogdet, solve
from scipy import special, stats

OWN = {
    "student": {"noise_sd": 0.5, "dof": 5.0},
    "poisson": {},
    "negative_binomial": {"size": 3.0},
    "binomial": {},
    "gamma": {"shape": 4.0},
    "tweedie": {"dispersion": 1.5, "power": 1.4},
    "censored": {"noise_sd": 0.5},
}


def log_density(name, y, eta, size, own):
    mean = size * np.exp(eta)
    if name == "student":
        return stats.t.logpdf(y, own[1], eta, own[0] * np.sqrt(1 - 2 / own[1]))
    if name == "poisson":
        return stats.poisson.logpmf(y, mean)
    if name == "negative_binomial":
        return stats.nbinom.logpmf(y, own[0], own[0] / (own[0] + mean))
    if name == "binomial":
        return stats.binom.logpmf(y, size, special.expit(eta))
    if name == "gamma":
        return stats.gamma.logpdf(y, own[0], scale=mean / own[0])
    if name == "lognormal":
        return stats.lognorm.logpdf(y, own[0], scale=mean * np.exp(-(own[0] ** 2) / 2))
    if name == "censored":
        root = np.sqrt(np.maximum(y, 0.1))
        seen = stats.norm.logpdf(root, eta, own[0]) - np.log(2 * root)
        return np.where(y >= 0.1, seen, stats.norm.logcdf(root, eta, own[0]))
    (phi, p), events = own, np.arange(1, 70).reshape(-1, *[1] * np.ndim(mean))
    rate, scale = mean ** (2 - p) / (phi * (2 - p)), phi * (p - 1) * mean ** (p - 1)
    sums = stats.gamma.logpdf(y + (y == 0), events * (2 - p) / (p - 1), scale=scale)
    return np.where(y > 0, special.logsumexp(stats.poisson.logpmf(events, rate) + sums, 0), -rate)


def family_case(root, name, terms=(), steps=7, sites=14, **changes):
    """Some rows are repeated, and those of most families have a size."""
    rng, table = np.random.default_rng(3), station_table(sites, steps)
    table = table.iloc[np.r_[0 : len(table), 0:9]].reset_index(drop=True)
    size, eta = rng.integers(1, 5, len(table)), (table.value.to_numpy() - 2) * 0.8
    mean = size * np.exp(eta)
    value = {
        "student": eta + 0.3 * rng.standard_t(3, len(eta)),
        "poisson": rng.poisson(mean),
        "negative_binomial": rng.poisson(rng.gamma(3, mean / 3)),
        "binomial": rng.binomial(size, special.expit(eta)),
        "gamma": rng.gamma(4, mean / 4),
        "tweedie": rng.gamma(1.5 * rng.poisson(mean**0.6), mean**0.4 / 1.5),
        "censored": np.maximum(eta + 0.5 * rng.normal(size=len(eta)), 0) ** 2,
    }[name]
    table = table.assign(value=value.astype(float), n=1 if name == "student" else size)
    own = {n: 0.6 if n.endswith("sd") else 9.0 for n in priors_for(terms)}
    fixed = {"range_space": 7.0, "range_time": 6.0, "sigma": 1.2} | OWN[name] | own
    small = Small.write(root, table, **changes)
    small.settings["model"] |= {"family": name, "terms": list(terms), "fixed": fixed}
    small.settings["model"]["priors"] = {n: PRIORS[n] for n in ("range_space", "sigma")}
    if name == "censored":
        small.settings["model"]["detection_limit"] = 0.1
    elif name != "student":
        small.settings["data"]["columns"]["trials" if name == "binomial" else "exposure"] = "n"
    return small


@dataclass
class DenseLaplace:
    """Hyperparameters are given by name."""

    small: Small

    def __post_init__(self):
        model, table = self.small.settings["model"], self.small.table
        self.name, self.gaussian = (
            model["family"],
            DenseLasting(self.small.dense(), table, model["terms"]),
        )
        self.design, self.y, self.size = self.gaussian.design, table.value.values, table.n.values

    def prior(self, values):
        lasting = [values[name] for name in priors_for(self.gaussian.terms)]
        field = [values[name] for name in ("range_space", "range_time", "sigma")]
        return self.gaussian.prior(np.log([*field, 1, *lasting]))

    def derivatives(self, eta, values, sd=None):
        """The log density, its slope and the weight, by five-point differences."""
        if sd is not None:
            nodes, shares = np.polynomial.hermite_e.hermegauss(15)
            found = [self.derivatives(eta + node * sd, values) for node in nodes]
            return np.tensordot(shares / shares.sum(), found, 1)
        own, h = [values[name] for name in OWN[self.name]], 5e-3
        f = [log_density(self.name, self.y, eta + k * h, self.size, own) for k in range(-2, 3)]
        slope = np.dot([1, -8, 0, 8, -1], f) / (12 * h)
        weight = np.dot([1, -16, 30, -16, 1], f) / (12 * h**2)
        if self.name == "student":
            weight[:] = (own[1] + 1) / (own[1] + 3) / (own[0] ** 2 * (1 - 2 / own[1]))
        return np.array([f[2], slope, weight])

    def mode(self, values, sd=None, start=None):
        """It and the precision there."""
        prior, a = self.prior(values), self.design
        x = np.zeros(len(prior)) if start is None else start.copy()
        for _ in range(400):
            _, slope, weight = self.derivatives(a @ x, values, sd)
            precision = prior + a.T @ (weight[:, None] * a)
            step = solve(precision, a.T @ slope - prior @ x)
            x += step / max(1, abs(a @ step).max())
            if abs(step).max() < 1e-9:
                return x, precision
        raise AssertionError("no mode")

    def posterior(self, values):
        """The mode, the variational mean and the covariance."""
        mode, precision = self.mode(values)
        covariance = inv(precision)
        sd = np.sqrt(np.sum(self.design @ covariance * self.design, axis=1))
        return mode, mode if self.name == "student" else self.mode(values, sd, mode)[0], covariance

    def expected_fit(self, values):
        """The log density as a function of other values, averaged over this posterior."""
        mode, _, covariance = self.posterior(values)
        sd = np.sqrt(np.mean(np.sum(self.design @ covariance * self.design, axis=1)))
        return lambda other: self.derivatives(self.design @ mode, other, sd)[0].sum()

    def log_likelihood(self, values, start=None):
        (x, precision), prior = self.mode(values, start=start), self.prior(values)
        fit = self.derivatives(self.design @ x, values)[0].sum()
        return fit + (slogdet(prior)[1] - slogdet(precision)[1] - x @ prior @ x) / 2
