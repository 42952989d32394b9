"""Predict every gap in the stations' records, for `gaps.nc`."""

from collections import Counter
from pathlib import Path

import numpy as np

from parsinv.artifacts import netcdf, observations, predictions
from parsinv.artifacts.netcdf import Provenance, put
from parsinv.base.progress import log
from parsinv.inference.regression import chunks
from parsinv.results.fitted import Fitted, warn_unusable
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    data, unusable, total = fit.data, Counter[str](), 0
    sizes = {"time": len(data.times), "site": len(data.sites.ids)}
    with netcdf.create(folder / "gaps.nc", provenance, featureType="timeSeries") as file:
        put(file, "time", "time", data.times)
        place = observations.put_coordinates(file, data.sites)
        for name in predictions.QUANTITIES:
            netcdf.declare(
                file,
                name,
                sizes,
                coordinates=place,
                **predictions.attributes(name, data.label, data.units),
            )
        for times in chunks(range(sizes["time"]), sizes["site"]):
            gaps = np.isnan(observations.read(folder, times).value)
            total += int(gaps.sum())
            for name, values in fit.at_sites(times, gaps, unusable).items():
                file[name][times] = values
    warn_unusable(unusable, total)
    log.info("gaps: predicted %s missing values", f"{total - unusable.total():,}")
