"""What `model.noise` makes of the prediction at each target."""

from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.posterior.design import Design
from parsinv.results.stored import Stored


class Variation(NamedTuple):
    """`level` multiplies the noise's variance, and `scale` every sd. The mean gets a `shift`, and
    the error of a new observation has `dof` degrees of freedom. The defaults change nothing.
    """

    level: Array | float = 1.0
    scale: Array | float = 1.0
    shift: Array | float = 0.0
    dof: Array | None = None


def variation(fit: Stored, targets: Design) -> Variation:
    terms, levels, factors = fit.noise_terms, fit.hyperparameters.noise, targets.noise_factors
    if not (terms and levels and factors is not None):
        return Variation()
    found, site, time = fit.calibration, targets.site, targets.time_index
    # Where sites have no terms of their own, to name one changes nothing.
    where, fitted = (targets.space, site, factors), (site >= 0) & fit.knows_sites
    variance, shift = terms.at(found.new.coefficients, *where), np.zeros(len(site))
    if fitted.any():
        variance = np.where(fitted, terms.at(found.fitted.coefficients, *where), variance)
        if time is not None and fit.gap_shift.size:
            shift = np.where(fitted & (time >= 0), fit.gap_shift[time, site], np.nan)
            variance *= np.where(np.isnan(shift), 1, found.gap_ratio[site])
    dof = np.where(fitted, found.fitted.dof, found.new.dof)
    return Variation(levels.at(terms, *where), np.sqrt(variance), np.nan_to_num(shift), dof)
