"""Read the study's source into `observations.nc`."""

from functools import partial
from pathlib import Path

import numpy as np

from parsinv.artifacts import observations, records
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.data.covariates import effect_names
from parsinv.data.ghcn import download
from parsinv.data.observations import Observations
from parsinv.data.source import read_source
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    source = {key: provenance.settings[key] for key in ("name", "data")}
    data, files = read_source(study, partial(records.read_or_extract, folder, source))
    save(study, folder, provenance, data, {file: download.checksum(file) for file in files})


def save(
    study: Study,
    folder: Path,
    provenance: Provenance,
    data: Observations,
    checksums: dict[str, str],
) -> None:
    effect_names(study.covariates, list(data.columns))
    observations.write(folder, provenance, data, checksums)
    log.info(
        "ingest: %s values at %s sites and %s times, %s to %s",
        *(
            f"{count:,}"
            for count in (np.isfinite(data.value).sum(), len(data.sites.ids), len(data.times))
        ),
        *(describe(time) for time in data.times[[0, -1]]),
    )
    if reasons := [
        f"{count:,} {reason.replace('_', ' ')}" for reason, count in data.dropped.items() if count
    ]:
        log.info("  left out or merged: %s", ", ".join(reasons))
