"""Totals of every family with a link, against a sampler of the exact posterior at a fixed θ."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from surveys import TRUTH, by_mcmc, fit_survey, survey

OWN = {
    "poisson": {},
    "negative_binomial": {"size": 2.0},
    "binomial": {},
    "gamma": {"shape": 1.5},
    "lognormal": {"log_sd": 0.8},
    "tweedie": {"dispersion": 2.0, "power": 1.5},
    "delta_gamma": {"shape": 1.5},
    "delta_lognormal": {"log_sd": 0.8},
}


@pytest.mark.slow
@pytest.mark.parametrize("family", OWN)
def test_the_mean_and_the_interval(tmp_path, family):
    table, x = survey(family, 4, rows=300, sigma=0.8, level=0.0), np.linspace(0.5, 9.5, 8)
    cells = pd.DataFrame({"x": x.repeat(8), "y": np.tile(x, 8), "depth": np.sin(np.arange(64))})
    fixed = TRUTH | {"sigma": 0.8} | OWN[family]
    fit = fit_survey(table, family, tmp_path, model={"fixed": fixed})
    found = fit.total(cells, times=[2], samples=2000).squeeze()

    cells, own, plain = cells.assign(time=2), list(OWN[family].values()), family.split("delta_")[-1]
    eta = by_mcmc(table[(table.value > 0) | (plain == family)], cells, plain, own, 0.8)
    values = expit(eta) if family == "binomial" else np.exp(eta)
    if plain != family:
        present = table.assign(value=np.sign(table.value), n=1)
        values *= expit(by_mcmc(present, cells, "binomial", [], 0.8))[::-1]
    totals = values.sum(axis=1)
    assert found["mean"] == pytest.approx(totals.mean(), rel=0.03)
    ends = [found.lower, found.upper]
    np.testing.assert_allclose(ends, np.quantile(totals, [0.025, 0.975]), rtol=0.06)
