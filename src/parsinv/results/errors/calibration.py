"""The spread and the tails of `model.noise`, fitted to the leave-one-out errors."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.posterior.noise import Calibration, Spread
from parsinv.results.errors.habits import gap_corrections
from parsinv.results.errors.leave_one_out import LeftOut, without_sites
from parsinv.results.fitted import Fitted


def calibrate(fit: Fitted, found: LeftOut) -> tuple[Calibration, Array | None]:
    """With what the sites' habits add in their gaps, by (time, site), if they have any."""
    terms, levels, rows = fit.noise_terms, fit.hyperparameters.noise, found.rows
    assert terms
    assert levels
    where, noise = (rows.time_index, rows.site_index), fit.hyperparameters.observation_sd(0.0) ** 2
    variance = found.sd**2 + noise * levels.sites[rows.site_index]
    fitted = Spread.fit(terms, *where, (rows.value - found.mean) / np.sqrt(variance), own=True)
    variance *= terms.at_sites(fitted.coefficients, *where)
    shift, ratio = gap_corrections(fit, found, np.sqrt(variance))
    return Calibration(fitted, spread_at_new_sites(fit, without_sites(fit, found)), ratio), shift


def spread_at_new_sites(fit: Fitted, alone: LeftOut) -> Spread:
    """From the errors without the sites' own terms."""
    terms, levels, rows = fit.noise_terms, fit.hyperparameters.noise, alone.rows
    assert terms
    assert levels
    factors, noise = terms.components.weights.T, fit.hyperparameters.observation_sd(0.0) ** 2
    regional = levels.at(terms, terms.sites, np.full(len(factors), -1), factors)
    z = (rows.value - alone.mean) / np.sqrt(alone.sd**2 + noise * regional[rows.site_index])
    return Spread.fit(terms, rows.time_index, rows.site_index, z, own=False)
