"""Fit the noise's spread and tails to the leave-one-out errors, for `noise.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import noise
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.results.errors.calibration import calibrate
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.fitted import Fitted
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    if not fit.noise_terms:
        raise InputError("calibrate: the fit has no model.noise. Add it, and run the study again.")
    left_out = LeftOut.of(fit)
    found, shift = calibrate(fit, left_out)
    rows, counts = left_out.rows, fit.noise_terms.components.counts
    squares = np.bincount(rows.site_index, (rows.value - left_out.mean) ** 2, len(counts))
    error_sd = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
    noise.write(folder, provenance, fit.data, found, error_sd, shift)
    gain = 1 - np.sqrt(np.average(found.gap_ratio, weights=counts))
    log.info(
        "calibrate: errors have %.2g degrees of freedom at fitted sites, and %.2g at new ones%s",
        *(found.fitted.dof, found.new.dof),
        f"; the sites' habits lower those in gaps by {gain:.0%}" * (shift is not None),
    )
