"""The dense model with lasting terms, written from their formulas alone."""

from dataclasses import dataclass

import numpy as np
from helpers import LIMITS, PROBABILITIES, covariates_of, points_of
from numpy.linalg import inv, slogdet, solve
from reference import finite_elements, in_space, log_prior
from scipy.linalg import block_diag

SD_PRIOR = {"above": 2.0, "probability": 0.1}
RANGE_PRIOR = {"below": 3.0, "probability": 0.2}


def parameter_names(terms):
    return [
        f"{term.replace(':', '_')}_{part}"
        for term in terms
        for part in (["sd"] if term.startswith("site") else ["sd", "range"])
    ]


def priors_for(terms):
    return {n: SD_PRIOR if n.endswith("sd") else RANGE_PRIOR for n in parameter_names(terms)}


def matern_precision(nodes, faces, sd, reach):
    kappa_squared, (mass, stiffness) = 8 / reach**2, finite_elements(nodes, faces)
    variance = 1 / (4 * np.pi * kappa_squared)
    if nodes.shape[1] == 3:
        area, k = np.sum(nodes[0] ** 2), np.arange(1_000_000.0)
        terms = (2 * k + 1) / (4 * np.pi * area * (kappa_squared + k * (k + 1) / area) ** 2)
        variance = terms.sum()
    operator = kappa_squared * mass + stiffness
    return variance / sd**2 * operator @ solve(mass, operator)


@dataclass
class DenseLasting:
    """The unknowns of `base`, which is fitted to `table`, and then those of each term.

    A term's factors are columns of the table, or `time` about its middle.
    """

    base: object
    table: object
    terms: list

    def __post_init__(self):
        self.ids = np.unique(self.table.site)
        self.design = self.rows(self.table)

    def factor(self, term, table):
        table = table.assign(time=table.time - (self.table.time.min() + self.table.time.max()) / 2)
        return table[term.split(":")[1:]].prod(axis=1).to_numpy()

    def rows(self, table):
        base, points = self.base, points_of(table)
        named = table.site.to_numpy(str)[:, None] == self.ids.astype(str)
        on_mesh = in_space(base.nodes, base.faces, points)
        own = [
            self.factor(term, table)[:, None] * (named if term.startswith("site") else on_mesh)
            for term in self.terms
        ]
        return np.hstack([base.rows(points, table.time.to_numpy(), covariates_of(table)), *own])

    def prior(self, theta):
        values, blocks = iter(np.exp(theta[4:])), [self.base.prior(theta)]
        for term in self.terms:
            if term.startswith("site"):
                blocks.append(np.eye(len(self.ids)) / next(values) ** 2)
            else:
                mesh = self.base.nodes, self.base.faces
                blocks.append(matern_precision(*mesh, next(values), next(values)))
        return block_diag(*blocks)

    def posterior(self, theta):
        tau = np.exp(theta[3])
        covariance = inv(self.prior(theta) + tau * self.design.T @ self.design)
        return tau * covariance @ (self.design.T @ self.base.values), covariance

    def marginal(self, theta):
        signal = self.design @ solve(self.prior(theta), self.design.T)
        return signal + np.exp(-theta[3]) * np.eye(len(signal))

    def log_prior(self, theta):
        total = log_prior(theta[:4], LIMITS, PROBABILITIES)
        for prior, value in zip(priors_for(self.terms).values(), np.exp(theta[4:]), strict=True):
            ratio = value / prior["above"] if "above" in prior else prior["below"] / value
            scaled = -np.log(prior["probability"]) * ratio
            total += np.log(scaled) - scaled
        return total

    def log_posterior(self, theta):
        covariance, y = self.marginal(theta), self.base.values
        return self.log_prior(theta) - (slogdet(covariance)[1] + y @ solve(covariance, y)) / 2
