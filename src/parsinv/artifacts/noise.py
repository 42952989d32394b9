"""`noise.nc`: what the leave-one-out errors say of the spread, the tails and the sites' habits."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import netcdf, observations, posterior
from parsinv.artifacts.netcdf import Provenance, get, put
from parsinv.artifacts.stage_warnings import stamp
from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.posterior.noise import Calibration, Spread

NAME = "noise.nc"


def write(
    folder: Path,
    provenance: Provenance,
    data: Observations,
    found: Calibration,
    error_sd: Array,
    gap_shift: Array | None,
) -> None:
    about = {"posterior": stamp(folder / posterior.NAME)}
    with netcdf.create(folder / NAME, provenance, format_version=3, **about) as file:
        place, spreads = observations.put_coordinates(file, data.sites), (found.fitted, found.new)
        on_sites = {"coordinates": place, "units": data.units}
        put(file, "kind", "kind", ["fitted", "new"], long_name="kind of site")
        put(file, "dof", "kind", [s.dof for s in spreads], long_name="degrees of freedom of errors")
        label = "of the terms of the log variance"
        put(file, "scale", "kind coefficient", [s.coefficients for s in spreads], long_name=label)
        label = "root mean square of the leave-one-out errors"
        put(file, "error_sd", "site", error_sd, long_name=label, **on_sites)
        label = "variance in gaps, with the habits over without"
        put(file, "gap_ratio", "site", found.gap_ratio, long_name=label, coordinates=place)
        if gap_shift is not None:
            put(file, "time", "time", data.times)
            label = "what the site's habits add in a gap"
            put(file, "gap_shift", "time site", gap_shift, long_name=label, **on_sites)


def read(folder: Path) -> Calibration:
    with netcdf.opened(folder / NAME) as file:
        if file.posterior != stamp(folder / posterior.NAME):
            raise InputError(
                f"{folder / NAME}: left from an earlier fit. Run the study to its end."
            )
        fitted, new = map(Spread, get(file, "scale"), get(file, "dof").tolist())
        return Calibration(fitted, new, get(file, "gap_ratio"))


def read_gap_shift(folder: Path) -> Array:
    """(time, site), NaN where there is no gap. Empty if no habits were learnt."""
    with netcdf.opened(folder / NAME) as file:
        return get(file, "gap_shift") if "gap_shift" in file.variables else np.zeros((0, 0))
